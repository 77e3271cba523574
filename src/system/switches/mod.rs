//! Finds where a system's equations jump, so that the driver need not leave that to its error control.
//!
//! `pieces` knows which operations jump or peak. For those that depend on time alone, `in_time` builds a routine that
//! tells whether any can lie in a span of time, with the bounds that `intervals` gives. For those that depend on the
//! unknowns, `in_state` builds a number that changes when one is crossed. `features` finds what is steep but smooth.

pub mod features;
mod in_state;
mod in_time;
mod intervals;
mod pieces;

use super::clauses::Wrapper;
use super::explicit::ExplicitForm;
use crate::data::Datum;
use crate::ir::Id;
use crate::lower::Lowerer;
use relmath_runtime::driver::StateSwitches;
use relmath_runtime::driver::contract::Routine;

/// The routines by which the driver finds a system's switches, where it has any.
pub(super) struct Switches {
    pub in_time: Option<Routine>,
    pub in_state: Option<StateSwitches>,
    /// Some switch in time is a jump or a corner, and not just a smooth peak.
    pub has_jump_in_time: bool,
}

/// Looks through the equations and the constraints, and for switches in time through the watched conditions of events.
pub(super) fn find(
    lowerer: &mut Lowerer,
    form: &ExplicitForm,
    constraints: &[(Vec<Wrapper>, Id)],
    conditions: &[(Vec<Wrapper>, Id)],
) -> Switches {
    let has_breaks_in =
        |name| matches!(lowerer.names().get(name), Some(Datum::Function(_, Some(table))) if table.rows.has_breaks());
    let has_breaks: Vec<bool> = lowerer.links().tables.iter().map(has_breaks_in).collect();
    let equations = form.equations.iter().map(|equation| (&equation.wrappers[..], equation.value));
    let equations = equations.chain(constraints.iter().map(|(wrappers, value)| (&wrappers[..], *value)));
    let conditions = conditions.iter().map(|(wrappers, condition)| (&wrappers[..], *condition));
    let in_time = in_time::find(lowerer.program, &has_breaks, equations.clone().chain(conditions));
    let in_state = in_state::find(lowerer.program, &has_breaks, equations);
    Switches { in_time: in_time.routine, in_state, has_jump_in_time: in_time.has_jump }
}
