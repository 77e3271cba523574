//! Sensitivities: the derivatives of a solution by its parameters, from the variational equations.
//!
//! `places` gives z one more copy of the unknowns for each parameter. `tangents` differentiates the equations, the
//! quantities, the initial values and the actions of events along each. The result is an ordinary system, so the
//! methods, ACCURATE and exact reading need know nothing of it.
//!
//! Where the slope f or z itself jumps at a time that moves with a parameter, the sensitivities jump too. `edges` finds
//! the operations that decide such times; `firing` deals with events, and `crossing` with switches.

mod crossing;
mod edges;
mod firing;
mod places;
mod tangents;

pub use places::{Copies, Parameter};
pub use tangents::Tangents;

use super::clauses::Wrapper;
use super::explicit::{Equation, ExplicitForm};
use crate::diagnostic::{Diagnostic, Result, error};
use crate::ir::{Id, Mode, Op, Stmt};
use crate::lower::Lowerer;
use crate::source::Span;
use relmath_runtime::driver::Sensitivities;
use relmath_runtime::driver::contract::SLOPE;
use relmath_runtime::memory::Buffer;

/// A system whose sensitivities are asked for.
pub(super) struct Variational {
    /// Its own equations, without the variational ones.
    form: ExplicitForm,
    /// For each parameter, how fast the time of the present jump moves with it.
    shifts: Buffer,
}

/// The error for a kind of system whose sensitivities are not computed.
pub(super) fn refusal(parameter: &Parameter, kind: &str) -> Diagnostic {
    error(parameter.name.span, format!("sensitivities are not computed for a system {kind}"))
        .help("solve at two values of the parameter with a fine PRECISION, and divide the difference")
}

impl Variational {
    /// Gives nothing if the layout has no sensitivities.
    pub fn new(lowerer: &mut Lowerer, form: &ExplicitForm) -> Result<Option<Variational>> {
        match form.layout.copies.parameters.len() {
            0 => Ok(None),
            count => Ok(Some(Variational { form: form.clone(), shifts: lowerer.program.new_buffer(count)? })),
        }
    }

    /// Where a fault of the whole is reported.
    fn span(&self) -> Span {
        self.form.layout.copies.parameters[0].name.span
    }

    /// The system's equations, and then the variational ones.
    pub fn equations(&self, lowerer: &mut Lowerer) -> Result<ExplicitForm> {
        let mut form = self.form.clone();
        let layout = &self.form.layout;
        for tangent in Tangents::while_running(lowerer, layout, None).each() {
            for equation in &self.form.equations {
                let graph = lowerer.graph();
                let target = equation.target.map(|target| tangent.in_tail(graph, target));
                let value = tangent.of(graph, equation.value);
                form.equations.push(Equation { target, value, divisor: None, ..equation.clone() });
                lowerer.check_size(self.span())?;
            }
        }
        // What events assign keeps its sensitivities between them.
        let held = layout.copies.first_held(layout)..layout.size;
        if !held.is_empty() {
            let graph = lowerer.graph();
            let (counter, pass) = graph.new_var();
            let place = graph.with(pass, Op::Add, held.start as f64);
            let slope = graph.load(SLOPE, place);
            form.equations.push(Equation {
                span: self.span(),
                wrappers: vec![Wrapper::For(counter, graph.count(held.len()))],
                target: (!form.is_coupled).then_some(place),
                value: if form.is_coupled { graph.negative(slope) } else { Id::ZERO },
                divisor: None,
            });
        }
        Ok(form)
    }

    /// The statements that store a row's quantities, with those for their sensitivities.
    pub fn quantities(&self, lowerer: &mut Lowerer, code: Vec<Stmt>) -> Vec<Stmt> {
        Tangents::while_running(lowerer, &self.form.layout, None).interleave(lowerer.graph(), &code)
    }

    /// What the driver calls at jumps.
    pub fn routines(&self, lowerer: &mut Lowerer) -> Result<Sensitivities> {
        let code = self.move_along_slope(lowerer.graph(), Op::Subtract);
        let after_event = lowerer.program.routine(code, Mode::Fast);
        Ok(Sensitivities {
            shifts: self.shifts,
            after_event: lowerer.program.titled(after_event, "the sensitivities after an event"),
            switches: self.crossing(lowerer)?,
        })
    }
}
