//! ACCURATE: controls the error of the answer, and not just that of each step.
//!
//! It solves again and again, as a rule a thousand times more finely, and takes the difference between the last two
//! runs as a bound on the error of the last. That is a `ladder`. A `careful` run gives each unknown an error floor to
//! suit its scale, which the run before has measured. `comparison` sets two runs side by side, and `shortfall` says
//! what does not hold.
//!
//! Runs can agree and still be wrong, in three known ways. Both may step over a bump, which `skipped` looks for. Both
//! may come to rest by rounding, which `equilibrium` looks for. And both may lose a component below its floor, for
//! which this module climbs a second ladder with far lower floors.

mod careful;
mod comparison;
mod equilibrium;
mod ladder;
mod shortfall;
mod skipped;

pub(super) use careful::{Care, Depth, Scales};
pub(super) use comparison::largest_differences;

use super::problem::{Failed, Goal};
use super::runs::{Finished, Runs};
use crate::diagnostic::{Result, error, number};
use crate::procedure::library::Chooser;
use ladder::{CHEAP_WORK, Checked, Effort, Ladder, step_allowance};

/// A deck of cards is warned of an unknown that is off by this share of its size, which these digits are enough to see.
const FAR_OFF: f64 = 0.01;
const DIGITS_OF_A_ROUGH_CHECK: usize = 4;
/// A plain loss is this many times the difference at which two runs have parted.
const PLAIN_LOSS: f64 = 20.0;
/// Runs that have failed are tried with the lowest floors if together they took no more work than this.
const MOST_FAILED_WORK: f64 = 25.0 * CHEAP_WORK;

impl Runs<'_> {
    /// Solves until the goal's digits hold, or warns of those that do not.
    pub(super) fn accurate(&mut self, initial: &[f64], goal: Goal) -> std::result::Result<Finished, Failed> {
        let Checked { best, comparison, obstacle, previous, .. } = self.refine(initial, goal, Effort::Full)?;
        let layout = &self.compiled.model.layout;
        let warning = obstacle
            .and_then(|obstacle| shortfall::warning(self.problem, layout, [&previous, &best], &comparison, obstacle))
            .or_else(|| self.false_rest(&best, goal, step_allowance(best.finished.counts, false)));
        self.compiled.machine.stop.check()?;
        let mut finished = best.finished;
        finished.rows.estimates = comparison.estimates(warning.is_some());
        finished.procedure = Chooser::Accurate.name().to_owned();
        self.notes.extend(warning);
        Ok(finished)
    }

    /// Warns if an unknown of another method's run is far off. The work of checking is left out of the statistics.
    pub(super) fn check_roughly(&mut self, finished: &Finished, initial: &[f64], goal: Goal) -> Result<()> {
        let counts = self.counts;
        let checked = self.refine(initial, Goal { digits: DIGITS_OF_A_ROUGH_CHECK, ..goal }, Effort::Rough);
        self.counts = counts;
        self.compiled.machine.stop.check()?;
        let span = self.problem.span;
        let advice = "for right digits in place of those of 1973, write USE ACCURATE";
        let Checked { best, comparison, .. } = match checked {
            Ok(checked) => checked,
            Err(failed) => {
                let warning = error(span, "this answer cannot be checked, since ACCURATE finds no solution")
                    .note(format!("ACCURATE stopped because {}", failed.message.message()));
                self.notes.push(warning.help("do not trust it beyond that point").into_warning());
                return Ok(());
            }
        };
        let layout = &self.compiled.model.layout;
        let differences = largest_differences(&finished.rows, &best.finished.rows);
        for unknown in &layout.unknowns {
            let columns = unknown.value_columns();
            let size = best.sizes.peaks[columns.clone()].iter().copied().fold(0.0, f64::max);
            let difference = columns
                .filter(|&column| !comparison.is_only_rounding(column))
                .map(|column| differences[column])
                .fold(0.0, f64::max);
            if difference > (FAR_OFF * size).max(goal.absolute.unwrap_or(0.0)) {
                let name = unknown.name.name;
                let [difference, size] =
                    [difference, size].map(|value| number(format!("{value:.1e}").parse().unwrap_or(value)));
                let warning =
                    error(span, format!("{name} is off by as much as {difference}, where its size is {size}"));
                self.notes.push(warning.help(advice).into_warning());
                break;
            }
        }
        Ok(())
    }

    /// Climbs a ladder, and a deeper one if the floors of the first may have done harm.
    fn refine(&mut self, initial: &[f64], goal: Goal, effort: Effort) -> std::result::Result<Checked, Failed> {
        let ladder = Ladder { initial, goal, effort, depth: Depth::Usual, most_first_steps: u64::MAX };
        let shallow = self.climb(ladder);
        let needs_depth = match &shallow {
            Ok(checked) => self.may_have_lost_a_component(checked, ladder),
            Err(failed) => {
                failed.halt.is_some() && self.counts.evaluations as f64 * initial.len() as f64 <= MOST_FAILED_WORK
            }
        };
        self.compiled.machine.stop.check()?;
        if !needs_depth {
            return shallow;
        }
        let deep =
            self.climb(Ladder { depth: Depth::Whole, most_first_steps: step_allowance(self.counts, true), ..ladder });
        self.compiled.machine.stop.check()?;
        deep.or(shallow)
    }

    /// Whether it matters what a component did below its floor, as it does if it grows back from there.
    fn may_have_lost_a_component(&mut self, checked: &Checked, ladder: Ladder) -> bool {
        let best = &checked.best;
        let is_cheap = self.is_cheap(best);
        if !checked.comparison.meets_goal() {
            let is_worth_it = is_cheap || checked.comparison.is_gross();
            return checked.has_sunk && is_worth_it || is_cheap && ladder.initial.contains(&0.0);
        }
        if !checked.has_sunk {
            return false;
        }
        // Such a quantity may cancel, but it may also be made of what has sunk, as a ratio is.
        if is_cheap && checked.comparison.has_doubtful_quantity() {
            return true;
        }
        let counts = best.finished.counts;
        let most_steps = if is_cheap { step_allowance(counts, true) } else { counts.steps / 2 };
        let care = Care { depth: Depth::Troughs, most_steps, ..ladder.first_care() };
        let mut scales = Scales::guess(ladder.initial).without_raising();
        scales.follow(&best.sizes.peaks);
        let request = self.problem.request.clone();
        let Ok(scout) = self.careful_run(&request, ladder.initial, care, &mut scales) else { return false };
        let [best_rows, scout_rows] = [&best.finished.rows, &scout.finished.rows];
        if is_cheap {
            return checked.comparison.is_contradicted(best_rows, scout_rows);
        }
        // A second ladder would take long, so it needs a plain loss and not what may be the roughness of the scout.
        let differences = largest_differences(scout_rows, best_rows);
        (0..ladder.initial.len())
            .any(|component| checked.comparison.has_parted(component, differences[component] / PLAIN_LOSS))
    }
}
