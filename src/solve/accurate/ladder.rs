//! Runs, each finer than the last, until two agree or no finer one can be made.

use super::careful::{Care, CarefulRun, Depth, Scales};
use super::comparison::Comparison;
use super::shortfall::Obstacle;
use super::skipped::slopes_belie_values;
use crate::solve::problem::{Failed, Goal};
use crate::solve::runs::Runs;
use relmath_runtime::driver::{Counts, Reason, Request};

/// The first run is at one unit of the last digit wanted, but within these bounds: it only has to find the scales.
const COARSEST: f64 = 1e-4;
const FINEST_FIRST: f64 = 1e-8;
/// With more unknowns than this the first run is finer, so that it may agree with the second and save a third.
const MANY_UNKNOWNS: usize = 64;
/// Each run is this much finer than the last. With methods of order 8 that costs a factor of 2.4.
const REFINEMENT: f64 = 1e3;
/// This much finer still gives a run to compare with. It serves where runs are costly, or where the other fails.
const LEAST_REFINEMENT: f64 = 30.0;
/// Two runs that a longest step holds back would have the same error, so each has this share of the last one's.
const SHORTENING: f64 = 0.6;
/// Rounding takes over here. A run this fine is made only if the goal itself needs it.
const FINEST: f64 = 2e-15;
const FINEST_FOR_EXTRA_DIGITS: f64 = 9e-15;
/// Down to here the error of a run still follows its precision.
const CLEAR_OF_ROUNDING: f64 = 1e-12;
/// A run may take this many times the steps of the last, and so many more. Beyond that it is fighting noise.
const STEP_RATIO: u64 = 25;
const SPARE_STEPS: u64 = 3000;
const SPARE_STEPS_IF_CHEAP: u64 = 30_000;
/// Work is counted in evaluations of one component. Up to the first figure a run takes some milliseconds, and is worth
/// repeating for the extra digits. Beyond the second it takes seconds, and is not repeated once it has been checked.
pub const CHEAP_WORK: f64 = 4e6;
const MOST_WORK: f64 = 2e9;
/// An evaluation of the stiff method brings about this much work with it in linear algebra.
const STIFF_WORK: f64 = 6.0;

/// How hard to try.
#[derive(Clone, Copy, PartialEq)]
pub enum Effort {
    /// For the digits of the goal, and two more where that is cheap.
    Full,
    /// For the goal's digits in the unknowns alone.
    Rough,
}

/// What a series of runs is to do.
#[derive(Clone, Copy)]
pub struct Ladder<'a> {
    pub initial: &'a [f64],
    pub goal: Goal,
    pub effort: Effort,
    /// That of the first run, and the least for the others.
    pub depth: Depth,
    pub most_first_steps: u64,
}

/// The best run, and how it compares with the one before.
pub struct Checked {
    pub best: CarefulRun,
    pub previous: CarefulRun,
    pub comparison: Comparison,
    /// Why no finer run was made, if one was wanted.
    pub obstacle: Option<Obstacle>,
    /// Whether a component has sunk to its floor in any of the runs.
    pub has_sunk: bool,
}

impl Ladder<'_> {
    /// How finely its first run goes.
    pub fn first_care(&self) -> Care {
        let one_unit = 0.1_f64.powi(self.goal.digits as i32).clamp(FINEST_FIRST, COARSEST);
        Care {
            precision: if self.initial.len() > MANY_UNKNOWNS { one_unit / LEAST_REFINEMENT } else { one_unit },
            depth: self.depth,
            absolute: self.goal.absolute,
            digits: self.goal.digits,
            most_steps: self.most_first_steps,
        }
    }
}

/// Whether a run may have failed only because its error took it where the equations fail.
fn may_have_strayed(failed: &Failed) -> bool {
    matches!(failed.reason(), Some(Reason::StepFloor | Reason::NotFinite | Reason::Undefined | Reason::PileUp(_)))
}

/// How many steps a run may take, after one of these counts.
pub fn step_allowance(counts: Counts, is_cheap: bool) -> u64 {
    STEP_RATIO * (counts.steps + counts.rejected) + if is_cheap { SPARE_STEPS_IF_CHEAP } else { SPARE_STEPS }
}

impl Runs<'_> {
    fn work(&self, run: &CarefulRun) -> f64 {
        let evaluations = run.finished.counts.evaluations as f64 * if run.sizes.was_stiff { STIFF_WORK } else { 1.0 };
        evaluations * self.compiled.model.layout.size as f64 + run.finished.rows.values.len() as f64
    }

    /// Whether a run took so little that more like it will not be felt.
    pub(super) fn is_cheap(&self, run: &CarefulRun) -> bool {
        self.work(run) <= CHEAP_WORK
    }

    /// The first run. One that may have strayed gets a second, finer try.
    fn first_run(&mut self, ladder: Ladder, scales: &mut Scales) -> Result<CarefulRun, Failed> {
        let request = self.problem.request.clone();
        let care = ladder.first_care();
        match self.careful_run(&request, ladder.initial, care, &mut scales.clone()) {
            Err(failed) if may_have_strayed(&failed) => {
                let finer = Care { precision: care.precision / REFINEMENT, ..care };
                self.careful_run(&request, ladder.initial, finer, scales)
            }
            result => result,
        }
    }

    /// Makes the runs of a ladder.
    pub(super) fn climb(&mut self, ladder: Ladder) -> Result<Checked, Failed> {
        let mut request: Request = self.problem.request.clone();
        let mut scales = Scales::guess(ladder.initial);
        let mut best = self.first_run(ladder, &mut scales)?;
        let mut checked: Option<(CarefulRun, Comparison)> = None;
        let mut depth = ladder.depth;
        let mut has_failed = false;
        let mut has_sunk = best.sizes.has_sunk;
        // With so few rows it costs little to let no step pass over one unseen.
        let mut is_held_to_increment = best.finished.counts.steps >= request.count as u64;
        let obstacle = loop {
            let is_cheap = self.is_cheap(&best);
            let has_skipped = !is_held_to_increment && slopes_belie_values(&self.compiled.model.layout, &best);
            is_held_to_increment |= has_skipped;
            request.maximum_step *= SHORTENING;
            if is_held_to_increment {
                request.maximum_step = request.maximum_step.min(request.increment.abs());
            }
            let mut finest = FINEST;
            if let Some((_, comparison)) = &checked
                && !has_skipped
            {
                if comparison.meets_goal() {
                    if ladder.effort == Effort::Rough || comparison.is_settled(is_cheap) {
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
            if is_cheap {
                depth = depth.max(Depth::Decays);
            }
            let is_near = checked.as_ref().is_none_or(|(_, comparison)| comparison.is_near_goal());
            // Two small refinements that have not sufficed are not followed by more.
            let is_early = ladder.first_care().precision < 2.0 * LEAST_REFINEMENT * best.precision;
            let is_frugal = !is_cheap && is_near && is_early && ladder.initial.len() > MANY_UNKNOWNS;
            // The stiff method has a low order, so a large refinement would cost it several times all the runs so far.
            let only_confirms = best.sizes.was_stiff
                && !has_skipped
                && checked.as_ref().is_some_and(|(_, comparison)| comparison.is_near_settled());
            let refinement = if is_frugal || only_confirms || has_failed { LEAST_REFINEMENT } else { REFINEMENT };
            let steps_to_rows = if has_skipped { request.count as u64 } else { 0 };
            let care = Care {
                precision: (best.precision / refinement).max(finest),
                depth,
                most_steps: step_allowance(best.finished.counts, is_cheap) + STEP_RATIO * steps_to_rows,
                ..ladder.first_care()
            };
            scales.follow(&best.sizes.peaks);
            let finer = match self.careful_run(&request, ladder.initial, care, &mut scales) {
                Ok(finer) => finer,
                Err(failed) if failed.halt.is_none() || self.compiled.machine.stop.is_set() => return Err(failed),
                Err(failed) if checked.is_some() => break Some(Obstacle::Failure(failed.message)),
                Err(failed) if refinement == LEAST_REFINEMENT => return Err(failed),
                Err(_) => {
                    has_failed = true;
                    continue;
                }
            };
            has_sunk |= finer.sizes.has_sunk;
            let mut comparison = Comparison::new(&self.compiled.model.layout, [&best, &finer], ladder.goal);
            if let Some((_, earlier)) = &checked
                && finer.precision >= CLEAR_OF_ROUNDING
            {
                comparison.note_convergence(earlier);
            }
            checked = Some((std::mem::replace(&mut best, finer), comparison));
        };
        let (previous, comparison) = checked.expect("the loop ends only after a comparison");
        Ok(Checked { best, previous, comparison, obstacle, has_sunk })
    }
}
