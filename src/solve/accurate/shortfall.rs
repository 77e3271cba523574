//! The one warning of a SOLVE whose digits do not all hold: which unknown, how many digits, from where, and why.

use super::careful::CarefulRun;
use super::comparison::Comparison;
use crate::diagnostic::{Diagnostic, counted, error};
use crate::solve::problem::Problem;
use crate::system::Layout;

/// The finest runs differ in each step by about 1E-14. If they end this far apart, the system has magnified that.
const SENSITIVE: f64 = 1e-8;

/// Why no finer run was made.
pub enum Obstacle {
    /// The precision has come down to that of the numbers.
    Rounding,
    /// It would take too long.
    Work,
    /// It was tried, and failed in this way.
    Failure(Diagnostic),
}

/// Where a component of z has too few digits.
struct Loss {
    component: usize,
    /// The first such row, and the first in which it has the fewest.
    first_row: usize,
    worst_row: usize,
    fewest_digits: usize,
}

/// How many digits of a value of this size are right to one unit, with this error and that of rounding for print.
fn digits_held(size: f64, error: f64) -> usize {
    (size.log10().floor() + 1.0 - (2.0 * error).log10()).floor() as usize
}

/// The component that is the first to have too few digits, if any has.
fn first_loss([coarse, fine]: [&CarefulRun; 2], comparison: &Comparison) -> Option<Loss> {
    let rows = &fine.finished.rows;
    let credit = comparison.credit();
    let loss_in = |(component, accepted): (usize, f64)| {
        let mut loss: Option<Loss> = None;
        for &[coarse_row, row] in comparison.row_pairs() {
            let difference = (coarse.finished.rows.row(coarse_row)[component] - rows.row(row)[component]).abs();
            let error = if comparison.has_parted(component, difference) { difference } else { difference / credit };
            let digits = digits_held(comparison.scale(rows, row, component), error);
            if error > accepted && digits < comparison.goal.digits {
                let loss =
                    loss.get_or_insert(Loss { component, first_row: row, worst_row: row, fewest_digits: digits });
                if digits < loss.fewest_digits {
                    loss.worst_row = row;
                    loss.fewest_digits = digits;
                }
            }
        }
        loss
    };
    comparison.doubtful_unknowns().filter_map(loss_in).min_by_key(|loss| loss.first_row)
}

/// The warning for the finer of two runs, unless its digits hold after all when they are counted one by one.
pub fn warning(
    problem: &Problem,
    layout: &Layout,
    runs: [&CarefulRun; 2],
    comparison: &Comparison,
    obstacle: Obstacle,
) -> Option<Diagnostic> {
    let wanted = comparison.goal.digits;
    let at = |row: usize| problem.at(runs[1].finished.rows.domain.point(row));
    let message = match (first_loss(runs, comparison), comparison.events.first_miss) {
        (Some(Loss { component, first_row, worst_row, fewest_digits }), _) => {
            let name = layout.component(component).name();
            let fewest = if fewest_digits == 0 { "none".to_owned() } else { format!("only {fewest_digits}") };
            format!(
                "fewer than {} of {name} hold from {}, and {fewest} at {}",
                counted(wanted, "digit"),
                at(first_row),
                at(worst_row)
            )
        }
        (None, Some(time)) => {
            format!("fewer than {} hold in the times of events from {}", counted(wanted, "digit"), problem.at(time))
        }
        (None, None) => return None,
    };
    let warning = error(problem.span, message);
    let is_sensitive = comparison.spread() > SENSITIVE;
    let warning = match obstacle {
        Obstacle::Rounding if is_sensitive => warning
            .note("the solution is sensitive: it magnifies even the rounding of its numbers, as chaos does")
            .help("end the range sooner, or rely only on the general course of what follows"),
        Obstacle::Rounding => warning
            .note("rounding allows no more")
            .help("ask for less with a coarser PRECISION, or give the error that you accept as ABSOLUTE PRECISION"),
        Obstacle::Work if comparison.is_gross() => warning
            .note("the solution is sensitive to small changes, and a finer run would take too long")
            .help("end the range sooner, or rely only on the general course of what follows"),
        Obstacle::Work => warning
            .note("a finer run would take too long")
            .help("for one such run, write USE AUTOMATIC and a fine PRECISION"),
        Obstacle::Failure(failure) => warning
            .note(format!("in a finer run, {}", failure.message()))
            .help("smooth the equations there, or ask for less with a coarser PRECISION"),
    };
    Some(warning.into_warning())
}
