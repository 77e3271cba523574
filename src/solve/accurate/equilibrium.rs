//! Finds an unknown that rounding has put exactly on an equilibrium, which later turns unstable.
//!
//! The true solution leaves again, but every run stays there, so that runs agree. To tell, the unknown is put back a
//! little way towards where it came from, and solved for from there.

use super::careful::{Care, CarefulRun, Depth, Scales};
use crate::diagnostic::{Diagnostic, error, number};
use crate::solve::problem::Goal;
use crate::solve::runs::Runs;
use relmath_runtime::driver::Request;
use relmath_runtime::table::Rows;

/// Values within this share of each other differ only by rounding.
const ROUNDING: f64 = 4.0 * f64::EPSILON;
/// The share by which an unknown is put back, and a precision that resolves that.
const NUDGE: f64 = 1e-8;
const PRECISION: f64 = 1e-11;
/// It has left if it ends this share of its largest size away.
const LEFT: f64 = 1e-3;

/// A component of z that has moved, and then keeps one value to the end.
struct Resting {
    component: usize,
    value: f64,
    first_row: usize,
    /// 1 if it came from above, and -1 if from below.
    side: f64,
}

fn resting(rows: &Rows, component: usize) -> Option<Resting> {
    let last = rows.domain.count() - 1;
    let value = rows.row(last)[component];
    let distance = |row: usize| rows.row(row)[component] - value;
    let last_moving = (0..last).rfind(|&row| distance(row).abs() > ROUNDING * value.abs())?;
    // Nearer than the nudge, the error of a run may have put it on the wrong side.
    let side = distance((0..last).rfind(|&row| distance(row).abs() > NUDGE * value.abs())?).signum();
    (value != 0.0 && last_moving + 1 < last).then_some(Resting { component, value, first_row: last_moving + 1, side })
}

impl Runs<'_> {
    /// The warning for such an unknown, if the run has one.
    pub(super) fn false_rest(&mut self, run: &CarefulRun, goal: Goal, most_steps: u64) -> Option<Diagnostic> {
        // Events may hold an unknown at a value, and would answer a nudge. So may a switch, and a row is no start for a delay.
        if self.has_events() || self.problem.items.needs.sliding || self.compiled.model.delays.is_some() {
            return None;
        }
        let rows = &run.finished.rows;
        let size = self.compiled.model.layout.size;
        let at_rest: Vec<Resting> = (0..size).filter_map(|component| resting(rows, component)).collect();
        // From half way there is less decay left to undo the nudge.
        let row = (at_rest.iter().map(|rest| rest.first_row).max()? + rows.domain.count() - 1) / 2;
        let mut initial = rows.row(row)[..size].to_vec();
        for rest in &at_rest {
            initial[rest.component] += rest.side * NUDGE * rest.value.abs();
        }
        let start = rows.domain.point(row);
        let end = rows.domain.last();
        let request = Request { start, ..self.problem.request.clone() }.up_to(end, 1);
        let care = Care { precision: PRECISION, depth: Depth::Usual, absolute: None, digits: goal.digits, most_steps };
        let mut scales = Scales::guess(&initial);
        self.start_on_branch_of(rows.row(row));
        let nudged = self.careful_run(&request, &initial, care, &mut scales).ok()?.finished.rows;
        let has_left = |rest: &&Resting| {
            (nudged.row(1)[rest.component] - rest.value).abs()
                > (LEFT * run.sizes.peaks[rest.component]).max(goal.absolute.unwrap_or(0.0))
        };
        let rest = at_rest.iter().find(has_left)?;
        let name = self.compiled.model.layout.component(rest.component).name();
        let value = number(rest.value);
        let at = self.problem.at(rows.domain.point(rest.first_row));
        let warning = error(self.problem.span, format!("no digits of {name} can be trusted from {at}"))
            .note(format!("the solution is sensitive: rounding holds it at {value}, which it should later leave"))
            .help(format!("make its distance from {value} the unknown"));
        Some(warning.into_warning())
    }
}
