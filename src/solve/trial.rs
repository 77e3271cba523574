//! A SOLVE within one trial of a FIT: a single run at the trial's precision, which the FIT itself checks.
//!
//! The trial before has shown the sizes of the unknowns, and where the tables are read. The run takes its rows at those
//! points from the interpolants of its steps, so that nothing has to be solved again. A point that it could not foresee
//! is read as any other, by `exact`.

use super::accurate::{Care, Depth, Scales};
use super::problem::{Failed, Goal};
use super::runs::{Finished, Runs};
use relmath_runtime::driver::free::Probes;
use std::sync::{Arc, Mutex, PoisonError};

/// Floors stay as they are until an unknown's size is off by this factor, so that near trials take like steps.
const SIZE_DRIFT: f64 = 30.0;
/// A run may take this many times the steps of the last, and so many more. Wild parameters would take far longer.
const STEP_RATIO: u64 = 30;
const SPARE_STEPS: u64 = 30_000;
/// From this precision up, a run only shows the way, and its floors are this many times those of ACCURATE.
const ROUGH: f64 = 1e-8;
const ROUGH_FLOORS: f64 = 1e4;
/// Below this one, unknowns are followed far down as they decay.
const FINE: f64 = 1e-12;
/// A FIT takes about this many runs for each parameter. From so many steps in all, compiling pays, and is done this
/// many times sooner than the work so far would ask.
const RUNS_PER_PARAMETER: u64 = 10;
const MANY_STEPS: u64 = 2500;
const FORESIGHT: f64 = 20.0;
/// The rows at the points that are foreseen hold at most this many numbers.
const MOST_VALUES: usize = 1 << 24;

/// What one SOLVE carries from trial to trial.
#[derive(Default)]
pub struct Trial {
    /// That of the next run.
    pub precision: f64,
    /// They are followed so at any precision, as when the block takes the logarithm of a tail.
    pub is_deep: bool,
    /// How many numbers the FIT moves.
    pub parameters: usize,
    /// The sizes that the floors are set by.
    sizes: Vec<f64>,
    /// The attempts of the latest run.
    steps: Option<u64>,
    /// Those of the latest run.
    pub(super) readings: Option<Arc<Readings>>,
}

/// The rows that a run took between its saved points.
pub(super) struct Readings {
    probes: Probes,
    width: usize,
    /// 1 forwards, and -1 backwards.
    direction: f64,
    /// The points that have been read since.
    asked: Mutex<Vec<f64>>,
}

impl Readings {
    /// The value of a column at a point, if that was foreseen. The next run will foresee it.
    pub fn value(&self, column: usize, point: f64) -> Option<f64> {
        let mut asked = self.asked.lock().unwrap_or_else(PoisonError::into_inner);
        if asked.last() != Some(&point) && asked.len() * self.width < MOST_VALUES {
            asked.push(point);
        }
        let times = &self.probes.times;
        let row = times.partition_point(|time| self.direction * time < self.direction * point);
        let value = self.probes.rows.get(row * self.width + column).filter(|_| times.get(row) == Some(&point))?;
        (!value.is_nan()).then_some(*value)
    }

    /// The points for the next run to foresee, in its order.
    fn next_points(&self, direction: f64) -> Vec<f64> {
        let mut points = self.asked.lock().unwrap_or_else(PoisonError::into_inner).clone();
        if points.is_empty() {
            // The trial may have failed before it came to read.
            points.clone_from(&self.probes.times);
        }
        points.sort_by(|a, b| (direction * a).total_cmp(&(direction * b)));
        points.dedup();
        points
    }
}

impl Runs<'_> {
    /// Solves once, or twice if the sizes of the unknowns prove to be far from those expected.
    pub(super) fn trial(&mut self, initial: &[f64], trial: &mut Trial, goal: Goal) -> Result<Finished, Failed> {
        let request = &self.problem.request;
        let direction = request.increment.signum();
        self.probes = Probes::at(trial.readings.as_ref().map_or(Vec::new(), |last| last.next_points(direction)));
        let is_deep = trial.is_deep || trial.precision < FINE;
        let lift = if trial.precision >= ROUGH && !is_deep { ROUGH_FLOORS } else { 1.0 };
        let care = Care {
            precision: trial.precision,
            depth: if is_deep { Depth::Decays } else { Depth::Usual },
            absolute: goal.absolute,
            digits: goal.digits,
            most_steps: trial.steps.map_or(u64::MAX, |steps| STEP_RATIO * steps + SPARE_STEPS),
        };
        // Only the first search has most of its runs still before it.
        if trial.precision >= ROUGH
            && trial.steps.is_some_and(|steps| steps * RUNS_PER_PARAMETER * (trial.parameters as u64 + 1) >= MANY_STEPS)
        {
            self.compiled.machine.foresight = FORESIGHT;
        }
        let mut run_with = |sizes: &[f64]| {
            let mut scales = Scales::guess(initial);
            scales.follow(&sizes.iter().map(|size| lift * size).collect::<Vec<_>>());
            self.careful_run(request, initial, care, &mut scales)
        };
        let mut run = run_with(&trial.sizes)?;
        let has_drifted = |(&size, &peak): (&f64, &f64)| size > SIZE_DRIFT * peak || peak > SIZE_DRIFT * size;
        if trial.sizes.len() != initial.len() {
            trial.sizes = run.sizes.peaks;
        } else if trial.sizes.iter().zip(&run.sizes.peaks).any(has_drifted) {
            trial.sizes = run.sizes.peaks;
            run = run_with(&trial.sizes)?;
        }
        let counts = run.finished.counts;
        trial.steps = Some(counts.steps + counts.rejected);
        let probes = std::mem::take(&mut self.probes);
        let width = run.finished.rows.width;
        trial.readings = Some(Arc::new(Readings { probes, width, direction, asked: Mutex::default() }));
        Ok(run.finished)
    }
}
