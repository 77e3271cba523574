//! Tells when a run has proved so long that the Taylor series is worth its compile time, and when to give that up.

use super::stepper::Stepper;
use crate::driver::contract::Kernel;

/// A run of fewer steps than this is not weighed at all, so that it loses no time.
const FEWEST_STEPS: u64 = 4000;
/// At a coarser precision, a series of high order gains too little.
const COARSEST_PRECISION: f64 = 1e-8;
/// The series takes steps about this many times as long as an explicit pair's, and MAXIMUM STEP must allow them.
const STEP_RATIO: f64 = 6.0;
/// Its step times the fastest rate stays below this while accuracy sets the step. At the edge of stability it is 13,
/// since the series asks for half as much again as it takes.
const HELD_BY_STABILITY: f64 = 9.0;

/// What is known of the series in one run.
#[derive(Default)]
pub(super) enum LongRun {
    #[default]
    Unweighed,
    /// It pays with this many explicit steps to go.
    PaysFrom(f64),
    /// It does not suit the system, or has had its turn.
    RuledOut,
}

impl LongRun {
    /// Whether the series should take over from the first method.
    pub fn favours_series<K: Kernel>(&mut self, stepper: &mut Stepper<K>) -> bool {
        let request = stepper.request();
        if stepper.attempts < FEWEST_STEPS || request.precision > COARSEST_PRECISION {
            return false;
        }
        if let LongRun::Unweighed = self {
            *self = stepper.run.kernel.steps_that_repay_series().map_or(LongRun::RuledOut, LongRun::PaysFrom);
        }
        let LongRun::PaysFrom(enough) = *self else { return false };
        let mean_step = (stepper.time() - request.start).abs() / stepper.attempts as f64;
        let steps_left = (request.end() - stepper.time()).abs() / mean_step;
        steps_left > enough && STEP_RATIO * mean_step < request.maximum_step
    }

    /// Whether the series, with steps of this size, has met stiffness.
    pub fn is_held_back<K: Kernel>(stepper: &Stepper<K>, size: f64) -> bool {
        size * stepper.fastest_rate > HELD_BY_STABILITY
    }
}
