//! Finds whether a run's steps have passed over something that its own rows show.
//!
//! A row's values come from the step's interpolant, but its slopes come from the equations. Where a step has cleared a
//! bump that a row lies on, the two disagree.

use super::careful::CarefulRun;
use crate::system::Layout;

/// The change over two increments may differ from Simpson's rule by this share of the rule's terms.
const SHARE_OF_TERMS: f64 = 0.1;
/// Over one step, an interpolant may be off by this many times the precision.
const INTERPOLANT_ERROR: f64 = 1e3;

/// Whether the change in some component is not what its slopes add up to. That is also so where the rows are too far
/// apart to follow the solution, which costs some steps and does no harm.
pub fn slopes_belie_values(layout: &Layout, run: &CarefulRun) -> bool {
    let rows = &run.finished.rows;
    let steps_to_a_row = run.finished.counts.steps as f64 / rows.domain.count() as f64;
    let share_of_size = INTERPOLANT_ERROR * run.precision * steps_to_a_row.min(1.0);
    let slope_columns = layout.slope_columns();
    let sizes = rows.largest_sizes();
    let mut jumps = rows.jumps.instants().iter().map(|jump| jump.next_row).peekable();
    for middle in 1..rows.domain.count().saturating_sub(1) {
        while jumps.next_if(|&next_row| next_row < middle).is_some() {}
        let [first, between, last] = [middle - 1, middle, middle + 1].map(|row| rows.domain.point(row));
        let increment = between - first;
        // Only the row of a STOP is out of step.
        let is_even = ((last - between) / increment - 1.0).abs() < 1e-3;
        if !is_even || jumps.peek().is_some_and(|&next_row| next_row <= middle + 1) {
            continue;
        }
        let [before, here, after] = [middle - 1, middle, middle + 1].map(|row| rows.row(row));
        for (component, &slope) in slope_columns.iter().enumerate() {
            let terms = [before[slope], 4.0 * here[slope], after[slope]].map(|term| term * increment / 3.0);
            let difference = (after[component] - before[component] - terms.iter().sum::<f64>()).abs();
            let least = share_of_size * sizes[component];
            if difference > least && difference > SHARE_OF_TERMS * terms.iter().map(|term| term.abs()).sum::<f64>() {
                return true;
            }
        }
    }
    false
}
