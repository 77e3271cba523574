//! Tests now and then whether the system is stiff, and changes to the stiff method and back.
//!
//! The measure of stiffness is the step times the system's fastest rate, as a share of the explicit method's stability
//! limit. Near 1, it is stability and not accuracy that holds that method back.
//!
//! In a large system a stiff step may cost as much as hundreds of explicit ones. There the [`Account`] decides too.
//! A run that is not stiff may change to the Taylor series instead, as [`LongRun`] advises.

use super::long_run::LongRun;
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

/// At the edge of its stability, an explicit method takes about this many evaluations for each unit of h times the rate.
const EVALUATIONS_AT_EDGE: f64 = 2.0;
/// A trial of the stiff method may lose the price of this many of its steps, since it starts with short ones.
const TRIAL_STEPS: f64 = 40.0;
/// With explicit work ahead of this many trials, one is made at once.
const TRIALS_WORTH_RISKING: f64 = 10.0;

/// Weighs the stiff method of a large system against the explicit one. All amounts are in explicit evaluations.
///
/// How long the stiff steps would be shows only in a trial. So the work that is lost in trials is kept to about what the
/// explicit method has done between them, and neither choice can then be worse than the other by much.
#[derive(Default)]
struct Account {
    /// The time and the number of attempts at the last test.
    time: f64,
    attempts: u64,
    /// What the explicit method has spent at the edge of its stability since the last trial.
    spent: f64,
    /// What the stiff method has lost, beside the explicit one, since it last did better.
    lost: f64,
    failed_trials: i32,
}

impl Account {
    /// Enters the steps since the last test, and gives their number and what stability asks of an explicit method for them.
    fn enter<K: Kernel>(&mut self, stepper: &Stepper<K>) -> (f64, f64) {
        let distance = (stepper.time() - std::mem::replace(&mut self.time, stepper.time())).abs();
        let steps = stepper.attempts - std::mem::replace(&mut self.attempts, stepper.attempts);
        // A rate that could not be found counts as none.
        (steps as f64, EVALUATIONS_AT_EDGE * distance * stepper.fastest_rate.max(0.0))
    }

    /// Whether a trial is due, with this much explicit work still to do.
    fn allows_trial(&self, price: f64, ahead: f64) -> bool {
        let trial = TRIAL_STEPS * price;
        let is_earned = self.spent >= trial * 2.0_f64.powi(self.failed_trials - 1);
        ahead > 2.0 * trial && (is_earned || self.failed_trials == 0 && ahead > TRIALS_WORTH_RISKING * trial)
    }
}

pub(super) struct Stiffness {
    /// The number of attempts at which the next test is due, and the pause before it.
    next_test: u64,
    pause: u64,
    /// Tests in a row that have favoured the other method, and how many it takes.
    votes: u32,
    quorum: u32,
    /// The direction in which the system changes fastest, as far as it is known.
    mode: Vec<f64>,
    account: Account,
    long_run: LongRun,
}

impl Default for Stiffness {
    fn default() -> Stiffness {
        Stiffness {
            next_test: 2 * SHORTEST_PAUSE,
            pause: SHORTEST_PAUSE,
            votes: 0,
            quorum: FIRST_QUORUM,
            mode: Vec::new(),
            account: Account::default(),
            long_run: LongRun::default(),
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
        if self.account.attempts == 0 {
            self.account.time = stepper.request().start;
        }
        let (steps, explicit_work) = self.account.enter(stepper);
        let (other, favours_other, is_settled) = match stepper.method() {
            Method::First if stiffness < PERHAPS_STIFF && self.long_run.favours_series(stepper) => {
                (Method::Series, true, true)
            }
            Method::Series => (Method::First, LongRun::is_held_back(stepper, size), true),
            Method::First => {
                let is_stiff = stiffness > STIFF && steps_left > STEPS_WORTH_SAVING;
                let is_untried = self.quorum == FIRST_QUORUM;
                let deserves_trial = is_untried && stiffness > PERHAPS_STIFF && steps_left > STEPS_WORTH_A_TRIAL;
                let mut favours_stiff = is_stiff || deserves_trial;
                if favours_stiff {
                    self.account.spent += explicit_work / stiffness.min(1.0);
                    let ahead = steps_left * EVALUATIONS_AT_EDGE * stability_limit;
                    favours_stiff = stepper
                        .run
                        .kernel
                        .price_of_stiff_step()?
                        .is_none_or(|price| self.account.allows_trial(price, ahead));
                }
                (Method::Stiff, favours_stiff, stiffness < SURELY_NOT_STIFF)
            }
            Method::Stiff => match stepper.run.kernel.price_of_stiff_step()? {
                None => (Method::First, stiffness < STIFF, stiffness > SURELY_STIFF),
                Some(price) => {
                    self.account.lost = (self.account.lost + steps * price - explicit_work).max(0.0);
                    (Method::First, self.account.lost > TRIAL_STEPS * price, self.account.lost == 0.0)
                }
            },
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
            let leaves_stiff = stepper.method() == Method::Stiff;
            if leaves_stiff && self.quorum < LARGEST_QUORUM {
                self.quorum += 1;
            }
            self.account.failed_trials += i32::from(leaves_stiff);
            if other == Method::Series {
                self.long_run = LongRun::RuledOut;
            }
            self.account.spent = 0.0;
            self.account.lost = 0.0;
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
