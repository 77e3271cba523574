//! The equations solved for their highest derivatives, as the methods need them.
//!
//! When each holds just one, that is done symbolically. Otherwise they are M z' = b, which the code solves as it
//! runs; or they are not linear in them, and it iterates.

use super::clauses::{Wrapper, varies};
use super::layout::Layout;
use super::residuals::{Residual, Survey};
use crate::diagnostic::{Result, error};
use crate::ir::{Graph, Id, Kind};
use crate::source::Span;
use relmath_runtime::driver::contract::CONTROL;
use std::rc::Rc;

/// One equation, for each pass of its clauses.
#[derive(Clone)]
pub(super) struct Equation {
    pub span: Span,
    pub wrappers: Vec<Wrapper>,
    /// Where in z' its highest derivative goes, unless the derivatives are coupled.
    pub target: Option<Id>,
    /// That derivative's value; when coupled, the residual.
    pub value: Id,
    pub divisor: Option<Divisor>,
}

/// The coefficient that an equation was divided by, where that could be zero.
#[derive(Clone, Copy)]
pub(super) struct Divisor {
    pub coefficient: Id,
    /// What to report where it is.
    pub failure: Id,
}

/// z' = f(t, z), or M(t, z) z' = b(t, z).
#[derive(Clone)]
pub(super) struct ExplicitForm {
    pub layout: Rc<Layout>,
    pub equations: Vec<Equation>,
    /// Some equation holds more than one highest derivative.
    pub is_coupled: bool,
    /// Some equation is not linear in them. Such equations count as coupled.
    pub is_nonlinear: bool,
    /// Which elements the equations are for depends on values that may change between runs, or at an event.
    pub has_moving_parts: bool,
}

impl ExplicitForm {
    /// Equations with constraints count as coupled, since their mass matrix serves to meet those.
    pub fn derive(
        graph: &mut Graph,
        layout: Rc<Layout>,
        residuals: &[Residual],
        has_constraints: bool,
    ) -> Result<ExplicitForm> {
        let mut surveys = Vec::new();
        for residual in residuals {
            let survey = residual.survey(graph);
            check_solvable(graph, &layout, residual.span, &survey)?;
            surveys.push(survey);
        }
        let is_nonlinear = surveys.iter().any(|survey| !survey.nonlinear.is_empty());
        let is_coupled = is_nonlinear
            || has_constraints
            || surveys.iter().any(|survey| survey.derivatives.len() > 1 || survey.is_summed);
        let mut equations = Vec::new();
        for (residual, survey) in residuals.iter().zip(surveys) {
            let span = residual.span;
            let wrappers = residual.wrappers.clone();
            if is_coupled {
                equations.push(Equation { span, wrappers, target: None, value: residual.value(graph), divisor: None });
                continue;
            }
            let target = graph.operands(survey.derivatives[0])[0];
            let solved = residual.solved_for(graph, survey.derivatives[0]);
            let divisor = solved
                .coefficient
                .map(|coefficient| Divisor { coefficient, failure: zero_coefficient(graph, &layout, target, span) });
            equations.push(Equation { span, wrappers, target: Some(target), value: solved.value, divisor });
        }
        let shape = |equation: &Equation| {
            equation.wrappers.iter().map(Wrapper::node).chain(equation.target).collect::<Vec<Id>>()
        };
        let has_moving_parts = equations.iter().flat_map(shape).any(|id| graph.may_change(id));
        Ok(ExplicitForm { layout, equations, is_coupled, is_nonlinear, has_moving_parts })
    }

    /// Whether no equation reads t.
    pub fn is_autonomous(&self, graph: &Graph) -> bool {
        !self.equations.iter().any(|equation| graph.reads(equation.value, CONTROL))
    }

    /// About how many operations one evaluation takes.
    pub fn cost(&self, graph: &Graph) -> usize {
        self.equations.iter().map(|equation| equation.cost(graph)).fold(0, usize::saturating_add)
    }
}

impl Equation {
    fn cost(&self, graph: &Graph) -> usize {
        let mut operations = 1_usize;
        graph.explore(self.value, &mut |id| {
            let is_loop = matches!(graph.kind(id), Kind::Reduce(..));
            let own = if is_loop { graph.cost(id) as usize } else { usize::from(graph.value(id).is_none()) };
            operations = operations.saturating_add(own);
            !is_loop
        });
        let passes = |wrapper: &Wrapper| match *wrapper {
            Wrapper::For(_, count) => graph.value(count).unwrap_or(1.0) as usize,
            Wrapper::If(_) => 1,
        };
        self.wrappers.iter().map(passes).fold(operations, usize::saturating_mul)
    }
}

fn check_solvable(graph: &Graph, layout: &Layout, span: Span, found: &Survey) -> Result<()> {
    if found.derivatives.is_empty() {
        let fault = error(span, "this equation holds no highest derivative of an unknown")
            .help("if it is an initial value, put INITIAL before it");
        let has_arrays = layout.unknowns.iter().any(|unknown| unknown.length() > 1 && unknown.order() > 1);
        return Err(if has_arrays {
            fault.note("all elements of an array function have the same order")
        } else {
            fault
        });
    }
    if found.derivatives.iter().any(|&derivative| varies(graph, graph.operands(derivative)[0])) {
        return Err(error(
            span,
            "the subscript of a highest derivative cannot depend on the unknowns or their variable",
        ));
    }
    Ok(())
}

/// The failure of an equation in which the derivative at `target` has a coefficient of zero.
fn zero_coefficient(graph: &mut Graph, layout: &Layout, target: Id, span: Span) -> Id {
    let derivative = match graph.value(target) {
        Some(component) => layout.component(component as usize).slope_name(),
        None => "the highest derivative".to_owned(),
    };
    let failure = error(span, format!("the coefficient of {derivative} is zero, so this equation does not give it"))
        .help("keep the range clear of a point where it vanishes; if it is always zero, leave that term out");
    graph.fail(failure, Id::ZERO)
}
