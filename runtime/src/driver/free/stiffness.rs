//! Tests now and then whether the system is stiff, and changes to the stiff method and back.
//!
//! The measure of stiffness is the step times the system's fastest rate, as a share of the explicit method's stability
//! limit. Near 1, it is stability and not accuracy that holds that method back.

use super::observer::Observer;
use super::stepper::{Limits, Stepper};
use crate::driver::contract::*;
use crate::driver::problem::Reason;

/// Attempts between two tests, at first and at most. A test costs two evaluations.
const SHORTEST_PAUSE: u64 = 8;
const LONGEST_PAUSE: u64 = 512;
/// Above this the system is stiff. At a fine precision an explicit method is held back well inside its limit.
const STIFF: f64 = 0.4;
/// The stiff method is worth its compile time only with more explicit steps than this to go.
const STEPS_WORTH_SAVING: f64 = 60.0;
/// Above this, with so many steps to go, the stiff method gets one trial.
const PERHAPS_STIFF: f64 = 0.15;
const STEPS_WORTH_A_TRIAL: f64 = 10_000.0;
/// Beyond these, on the side of the method in use, no change is near and tests may be rare.
const SURELY_NOT_STIFF: f64 = 0.2;
const SURELY_STIFF: f64 = 10.0;
/// How many tests in a row must favour a change, at first and at most.
const FIRST_QUORUM: u32 = 2;
const LARGEST_QUORUM: u32 = 64;

pub(super) struct Stiffness {
    /// The number of attempts at which the next test is due, and the pause before it.
    next_test: u64,
    pause: u64,
    /// Tests in a row that have favoured the other method, and how many it takes.
    votes: u32,
    quorum: u32,
    /// The direction in which the system changes fastest, as far as it is known.
    mode: Vec<f64>,
}

impl Default for Stiffness {
    fn default() -> Stiffness {
        Stiffness {
            next_test: 2 * SHORTEST_PAUSE,
            pause: SHORTEST_PAUSE,
            votes: 0,
            quorum: FIRST_QUORUM,
            mode: Vec::new(),
        }
    }
}

impl<K: Kernel> Observer<K> for Stiffness {
    #[inline]
    fn prepare(&mut self, stepper: &mut Stepper<K>, limits: &mut Limits) -> Result<(), Reason> {
        let Some(stability_limit) = stepper.request().stability_limit else { return Ok(()) };
        if stepper.attempts >= self.next_test {
            self.test(stepper, stability_limit)?;
        }
        limits.show_step_after(self.next_test - stepper.attempts - 1);
        Ok(())
    }
}

impl Stiffness {
    fn test<K: Kernel>(&mut self, stepper: &mut Stepper<K>, stability_limit: f64) -> Result<(), Reason> {
        let size = stepper.size.min(stepper.request().maximum_step);
        stepper.fastest_rate = self.fastest_rate(stepper)?;
        let stiffness = size * stepper.fastest_rate / stability_limit;
        let steps_left = (stepper.request().end() - stepper.time()).abs() / size;
        let (other, favours_other, is_settled) = match stepper.method() {
            Method::First => {
                let is_stiff = stiffness > STIFF && steps_left > STEPS_WORTH_SAVING;
                let is_untried = self.quorum == FIRST_QUORUM;
                let deserves_trial = is_untried && stiffness > PERHAPS_STIFF && steps_left > STEPS_WORTH_A_TRIAL;
                (Method::Stiff, is_stiff || deserves_trial, stiffness < SURELY_NOT_STIFF)
            }
            Method::Stiff => (Method::First, stiffness < STIFF, stiffness > SURELY_STIFF),
        };
        if favours_other {
            self.votes += 1;
            self.pause = SHORTEST_PAUSE / 2;
        } else {
            let settled_pause = LONGEST_PAUSE.min(SHORTEST_PAUSE + stepper.attempts / 2);
            self.votes = 0;
            self.pause = (2 * self.pause).min(if is_settled { settled_pause } else { 2 * SHORTEST_PAUSE });
        }
        if self.votes >= self.quorum {
            // Each return to the first method makes the next departure harder, so that they do not alternate.
            if other == Method::First && self.quorum < LARGEST_QUORUM {
                self.quorum += 1;
            }
            self.votes = 0;
            self.pause = SHORTEST_PAUSE;
            stepper.change_method(other)?;
        }
        self.next_test = stepper.attempts + self.pause;
        Ok(())
    }

    /// The size of the Jacobian's largest eigenvalue, by two rounds of the power method on finite differences.
    fn fastest_rate<K: Kernel>(&mut self, stepper: &mut Stepper<K>) -> Result<f64, Reason> {
        /// No component moves by more than this share of itself: about the root of rounding, as suits a difference.
        const NUDGE: f64 = 1e-7;
        /// A component counts as at least this share of the largest, so that the nudge is not lost in rounding.
        const LEAST_SHARE: f64 = 1e-6;
        let point = stepper.current();
        let request = stepper.request();
        let time = stepper.confined(stepper.time());
        let mut growth = 1.0;
        for _ in 0..2 {
            let memory = stepper.memory();
            if !largest(&self.mode).is_normal() {
                // Any direction without a pattern will do for a start.
                self.mode = (0..memory[point.value].len()).map(|at| (1.0 + at as f64 * 2.4).sin()).collect();
            }
            let least = LEAST_SHARE * largest(&memory[point.value]);
            let sizes = memory[point.value]
                .iter()
                .zip(&memory[FLOORS])
                .map(|(z, floor)| z.abs().max(floor / request.precision).max(least));
            let nudge = NUDGE / self.mode.iter().zip(sizes).map(|(v, size)| v.abs() / size).fold(0.0, f64::max);
            let (state, nudged) = memory.pair(point.value, SPARE_STATE);
            for ((nudged, z), v) in nudged.iter_mut().zip(state).zip(&self.mode) {
                *nudged = z + nudge * v;
            }
            if !stepper.run.evaluate(time, SPARE_STATE, SPARE_SLOPE)? {
                // The next test nudges the other way, which may stay inside the equations' domain.
                for v in &mut self.mode {
                    *v = -*v;
                }
                return Ok(f64::NAN);
            }
            let before = largest(&self.mode);
            let memory = stepper.memory();
            for ((v, moved), slope) in self.mode.iter_mut().zip(&memory[SPARE_SLOPE]).zip(&memory[point.slope]) {
                *v = (moved - slope) / nudge;
            }
            let after = largest(&self.mode);
            for v in &mut self.mode {
                *v /= after;
            }
            growth *= after / before;
        }
        Ok(growth.sqrt())
    }
}

fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |most, value| most.max(value.abs()))
}
