//! Warns of a DERIVATIVE that holds a solution fixed, although that depends on the parameter.

use super::reads::Reads;
use crate::data::{Datum, Names};
use crate::diagnostic::error;
use crate::job::runner::Runner;
use crate::lower::HeldFixed;
use crate::name::Name;
use crate::solve::problem_of;
use relmath_runtime::table::Rows;
use rustc_hash::FxHashSet;

/// Whether the SOLVE of some rows read a name, itself or through other solutions. After a workspace that is not known.
fn depends(rows: &Rows, parameter: Name, names: &Names, seen: &mut FxHashSet<Name>) -> Option<bool> {
    let reads = Reads::at_any_time(&problem_of(rows)?, names);
    let through_table = |name: &Name| match names.get(name) {
        Some(Datum::Function(_, Some(table))) if seen.insert(*name) => {
            crate::limits::deeper(|| depends(&table.rows, parameter, names, seen)) == Some(true)
        }
        _ => false,
    };
    Some(reads.has(parameter) || reads.found.iter().any(through_table))
}

impl Runner<'_, '_> {
    /// Adds to the notes a warning for each parameter of which the last statement's code did so.
    pub(in crate::job) fn warn_of_held_solutions(&mut self) {
        let world = &mut self.state.world;
        let mut warned = Vec::new();
        for HeldFixed { result, rows, parameter, point_moves } in std::mem::take(&mut world.held_fixed) {
            if warned.contains(&parameter)
                || !depends(&rows, parameter, &world.names, &mut FxHashSet::default()).unwrap_or(!point_moves)
            {
                continue;
            }
            warned.push(parameter);
            let message = format!("this DERIVATIVE leaves out how {} changes with {parameter}", result.name);
            let warning =
                error(result.span, message).help(format!("end the SOLVE with WITH SENSITIVITY TO {parameter}"));
            world.notes.push(warning.into_warning());
        }
    }
}
