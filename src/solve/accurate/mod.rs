//! ACCURATE: controls the error of the answer, and not just that of each step.
//!
//! It solves again and again, each time a thousand times more finely, and takes the difference between the last two
//! runs as a bound on the error of the last. A `careful` run gives each unknown an error floor to suit its scale, which
//! the run before has measured. `comparison` sets two runs side by side, and `shortfall` says what does not hold.

mod careful;
mod comparison;
mod shortfall;

pub(super) use careful::{Care, Scales};
pub(super) use comparison::largest_differences;

use super::problem::{Failed, Goal};
use super::runs::{Finished, Runs};
use crate::diagnostic::{Result, error, number};
use crate::procedure::library::Chooser;
use careful::CarefulRun;
use comparison::Comparison;
use relmath_runtime::driver::Reason;
use shortfall::Obstacle;

/// The first run is at one unit of the last digit wanted, but within these bounds: it only has to find the scales.
const COARSEST: f64 = 1e-4;
const FINEST_FIRST: f64 = 1e-8;
/// Each run is this much finer than the last. With methods of order 8 that costs a factor of 2.4.
const REFINEMENT: f64 = 1e3;
/// Where that much finer fails, this much may still give a run to compare with.
const LEAST_REFINEMENT: f64 = 30.0;
/// Rounding takes over here. A run this fine is made only if the goal itself needs it.
const FINEST: f64 = 2e-15;
const FINEST_FOR_EXTRA_DIGITS: f64 = 9e-15;
/// How far below its scale a decaying component is followed, in the second run and in each later one.
const DEPTHS: [f64; 3] = [1e-30, 1e-60, 1e-200];
/// A run may take this many times the steps of the last, and so many more. Beyond that it is fighting noise.
const STEP_RATIO: u64 = 25;
const SPARE_STEPS: u64 = 3000;
const SPARE_STEPS_IF_CHEAP: u64 = 30_000;
/// Work is counted in evaluations of one component. Up to the first figure a run takes some milliseconds, and is worth
/// repeating for the extra digits. Beyond the second it takes seconds, and is not repeated once it has been checked.
const CHEAP_WORK: f64 = 4e6;
const MOST_WORK: f64 = 2e9;
/// An evaluation of the stiff method brings about this much work with it in linear algebra.
const STIFF_WORK: f64 = 6.0;
/// A deck of cards is warned of an unknown that is off by this share of its size, which these digits are enough to see.
const FAR_OFF: f64 = 0.01;
const DIGITS_OF_A_ROUGH_CHECK: usize = 4;

/// How hard to try.
#[derive(Clone, Copy, PartialEq)]
enum Effort {
    /// For the digits of the goal, and two more where that is cheap.
    Full,
    /// For the goal's digits in the unknowns alone.
    Rough,
}

/// The best run, and how it compares with the one before.
struct Checked {
    best: CarefulRun,
    comparison: Comparison,
    /// What kept it from the goal, if it fell short.
    obstacle: Option<Obstacle>,
    previous: CarefulRun,
}

impl Runs<'_> {
    /// Solves until the goal's digits hold, or warns of those that do not.
    pub(super) fn accurate(&mut self, initial: &[f64], goal: Goal) -> std::result::Result<Finished, Failed> {
        let Checked { best, comparison, obstacle, previous } = self.refine(initial, goal, Effort::Full)?;
        let layout = &self.compiled.model.layout;
        let warning = obstacle
            .and_then(|obstacle| shortfall::warning(self.problem, layout, [&previous, &best], &comparison, obstacle));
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
            let columns = unknown.starts[0]..unknown.starts[0] + unknown.length();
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

    fn work(&self, run: &CarefulRun) -> f64 {
        let evaluations = run.finished.counts.evaluations as f64 * if run.sizes.was_stiff { STIFF_WORK } else { 1.0 };
        evaluations * self.compiled.model.layout.size as f64 + run.finished.rows.values.len() as f64
    }

    /// The first run. A coarse step may stray where the equations fail, so a failure gets a second, finer try.
    fn first_run(
        &mut self,
        initial: &[f64],
        goal: Goal,
        scales: &mut Scales,
    ) -> std::result::Result<CarefulRun, Failed> {
        let request = self.problem.request;
        let precision = 0.1_f64.powi(goal.digits as i32).clamp(FINEST_FIRST, COARSEST);
        let care = Care { precision, depth: None, absolute: goal.absolute, digits: goal.digits, most_steps: u64::MAX };
        match self.careful_run(&request, initial, care, &mut scales.clone()) {
            Err(failed)
                if matches!(
                    failed.reason(),
                    Some(Reason::StepFloor | Reason::NotFinite | Reason::Undefined | Reason::PileUp(_))
                ) =>
            {
                let finer = Care { precision: precision / REFINEMENT, ..care };
                self.careful_run(&request, initial, finer, scales)
            }
            result => result,
        }
    }

    fn refine(&mut self, initial: &[f64], goal: Goal, effort: Effort) -> std::result::Result<Checked, Failed> {
        let request = self.problem.request;
        let mut scales = Scales::guess(initial);
        let mut best = self.first_run(initial, goal, &mut scales)?;
        let mut checked: Option<(CarefulRun, Comparison)> = None;
        let mut depths = DEPTHS.into_iter();
        let mut depth = None;
        let mut refinement = REFINEMENT;
        let obstacle = loop {
            let is_cheap = self.work(&best) <= CHEAP_WORK;
            let mut finest = FINEST;
            if let Some((_, comparison)) = &checked {
                let wants_extra = is_cheap && effort == Effort::Full;
                if comparison.meets_goal() {
                    if effort == Effort::Rough || comparison.is_settled(wants_extra) {
                        break None;
                    }
                    finest = FINEST_FOR_EXTRA_DIGITS;
                }
                if best.precision < 2.0 * finest {
                    break Some(Obstacle::Rounding);
                }
                if self.work(&best) > MOST_WORK {
                    break Some(Obstacle::Work);
                }
            }
            // Runs that disagree altogether may have lost a component in a trough.
            if is_cheap || checked.as_ref().is_some_and(|(_, comparison)| comparison.is_gross()) {
                depth = depths.next().or(depth);
            }
            let counts = best.finished.counts;
            let most_steps = STEP_RATIO * (counts.steps + counts.rejected)
                + if is_cheap { SPARE_STEPS_IF_CHEAP } else { SPARE_STEPS };
            let precision = (best.precision / refinement).max(finest);
            let care = Care { precision, depth, absolute: goal.absolute, digits: goal.digits, most_steps };
            scales.follow(&self.compiled.model.layout, &best.sizes.peaks);
            let finer = match self.careful_run(&request, initial, care, &mut scales) {
                Ok(finer) => finer,
                Err(failed) if failed.halt.is_none() || self.compiled.machine.stop.is_set() => return Err(failed),
                Err(failed) if checked.is_some() => break Some(Obstacle::Failure(failed.message)),
                Err(failed) if refinement == LEAST_REFINEMENT => return Err(failed),
                Err(_) => {
                    refinement = LEAST_REFINEMENT;
                    continue;
                }
            };
            let comparison = Comparison::new(&self.compiled.model.layout, [&best, &finer], goal);
            checked = Some((std::mem::replace(&mut best, finer), comparison));
        };
        let (previous, comparison) = checked.expect("the loop ends only after a comparison");
        Ok(Checked { best, comparison, obstacle, previous })
    }
}
