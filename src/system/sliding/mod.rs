//! The equations again, in a form that can slide along their switches as Filippov defined it.
//!
//! Where the equations on both sides of a switch lead into it, the solution follows the blend of the two that keeps it
//! on the switch. `surfaces` finds the switches on which that can happen, and `blend` works out the weights. The
//! result is an explicit form like any other, so its Jacobian is exact. Which surfaces hold is for the driver to say.
//!
//! Few systems slide, so one is lowered this way only after a run of the plain form has been pushed back on a switch.

mod blend;
mod surfaces;
mod unrolling;

use super::explicit::{Equation, ExplicitForm};
use crate::diagnostic::Result;
use crate::ir::{Graph, Id, Mode, Program, Stmt};
use blend::Blend;
use relmath_runtime::driver::contract::{RESULTS, STATE};
use relmath_runtime::driver::{Gauge, Surfaces};
use surfaces::Field;

/// A system with more unknowns than this is not written out, and cannot slide.
const MOST_UNKNOWNS: usize = 200;

/// A system that can slide.
pub(super) struct Sliding {
    /// What the driver needs to follow it.
    pub surfaces: Surfaces,
    /// The equations with each surface held on one side or left free, in which the switches are sought.
    pub held: ExplicitForm,
    /// The equations to solve.
    pub blended: ExplicitForm,
    blend: Blend,
}

/// Whether [`Sliding::lower`] is worth trying on a form that has switches on its unknowns.
pub(super) fn is_possible(form: &ExplicitForm) -> bool {
    !form.is_coupled && !form.has_moving_parts && form.layout.size <= MOST_UNKNOWNS
}

impl Sliding {
    /// Gives nothing if there is no switch that the solution could slide along.
    pub fn lower(program: &mut Program, form: &ExplicitForm) -> Result<Option<Sliding>> {
        if !is_possible(form) {
            return Ok(None);
        }
        let Some(equations) = unrolling::equations(&mut program.graph, form) else { return Ok(None) };
        let field = Field::new(&mut program.graph, &form.layout, &equations);
        let found = surfaces::find(&mut program.graph, &field);
        if found.is_empty() {
            return Ok(None);
        }
        let count = found.len();
        let sides = program.new_buffer(2 * count)?;
        let graph = &mut program.graph;
        let blend = Blend::new(graph, found, sides, &field);

        let mut gauges = Vec::new();
        for surface in 0..count {
            for gauge in Gauge::ALL {
                let value = blend.gauge(graph, &field, surface, gauge);
                gauges.push(graph.store(RESULTS.cell(gauge.place(surface)), value));
            }
        }
        let moves = blend.projection(graph, &field);
        let moves = moves.into_iter().map(|(component, value)| graph.store(RESULTS.cell(component), value)).collect();
        let with_values = |graph: &mut Graph, value: &dyn Fn(&mut Graph, Id) -> Id| {
            let changed = |equation: &Equation| Equation {
                span: equation.span,
                wrappers: Vec::new(),
                target: equation.target,
                value: value(graph, equation.value),
                divisor: equation.divisor,
            };
            let equations = equations.iter().map(changed).collect();
            ExplicitForm { layout: form.layout.clone(), equations, ..*form }
        };
        let held = with_values(graph, &|graph, value| blend.held(graph, value));
        let blended = with_values(graph, &|graph, value| blend.blended(graph, value));

        let gauges = program.routine_in_pieces(gauges, Mode::Unfused);
        let projection = program.routine_in_pieces(moves, Mode::Unfused);
        let surfaces = Surfaces {
            count,
            sides,
            gauges: program.titled(gauges, "the state of sliding"),
            projection: program.titled(projection, "the way back to the switches"),
        };
        Ok(Some(Sliding { surfaces, held, blended, blend }))
    }

    /// The statements that store the auxiliary quantities, with those blended too. A force of friction is then the
    /// force that holds the body.
    pub fn blend_quantities(&self, graph: &mut Graph, code: Vec<Stmt>) -> Vec<Stmt> {
        let mut code: Vec<Stmt> = code.into_iter().flat_map(|store| unrolling::stores(graph, store)).collect();
        for store in &mut code {
            if let Stmt::Store { value, .. } = store
                && graph.reads(*value, STATE)
            {
                *value = self.blend.blended(graph, *value);
            }
        }
        code
    }
}
