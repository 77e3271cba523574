//! Reports a run's progress, and gives up one that chatters along a switch or crawls.

use super::observer::Observer;
use super::stepper::{Limits, Stepper};
use crate::driver::contract::*;
use crate::driver::problem::Reason;

/// Progress is reported after about this many components have been stepped, which takes well under a millisecond.
const COMPONENTS_PER_REPORT: usize = 4096;
/// The pace is measured over a window of this many attempts.
const WINDOW: u64 = 2048;
/// The last this many attempts of each window are watched for chatter.
const WATCHED: u64 = 64;
/// In chatter, the next switch is always within this many steps of the mean size.
const NEARBY_STEPS: f64 = 8.0;
/// So it is in at least this many of the watched attempts.
const CHATTERING_ATTEMPTS: u64 = WATCHED * 7 / 8;
/// Chatter that ends the run within this many steps is put up with.
const BEARABLE_STEPS: f64 = 1e5;
/// Chatter that lasts for more windows than this will not pass.
const CHATTERING_WINDOWS: u32 = 8;
/// A run that would need more steps than this, and has not doubled its pace in so many windows, is given up.
const MOST_STEPS: f64 = 1e10;
const SLOW_WINDOWS: u32 = 100;
/// Equations that iterate may hide a switch, as `V = Q*|Q|` does at rest, and each step costs far more. So their run is
/// given up sooner, once its pace has fallen to a small share of what it was.
const MOST_ITERATED_STEPS: f64 = 2e5;
const STALLED_PACE: f64 = 1e-2;
const STALLED_WINDOWS: u32 = 2;

#[derive(Default)]
pub(super) struct Pace {
    /// The number of attempts at which progress is next reported.
    next_report: u64,
    /// The time, and the number of attempts, at which the present window began.
    window_start: f64,
    attempts_before_window: u64,
    /// The pace that a slow run must double.
    pace_to_beat: f64,
    slow_windows: u32,
    /// The best pace so far, and how many windows in a row have stalled beside it.
    best_pace: f64,
    stalled_windows: u32,
    /// How many watched attempts had a switch nearby.
    near_switch: u64,
    /// The sides of the switches at the watched attempts of this window, and of the last.
    sides: Vec<Option<f64>>,
    earlier_sides: Vec<Option<f64>>,
    chattering_windows: u32,
}

impl<K: Kernel> Observer<K> for Pace {
    #[inline]
    fn prepare(&mut self, stepper: &mut Stepper<K>, limits: &mut Limits) -> Result<(), Reason> {
        if stepper.attempts >= self.next_report {
            let time = stepper.time();
            stepper.run.kernel.report(time)?;
            self.next_report = stepper.attempts + (COMPONENTS_PER_REPORT / stepper.run.system.size).max(1) as u64;
        }
        let attempts = stepper.attempts - self.attempts_before_window;
        if attempts > WINDOW - WATCHED && stepper.run.system.state_switches.is_some() {
            self.look_for_switch(stepper);
        }
        if stepper.attempts > stepper.request().most_steps {
            return Err(Reason::OutOfSteps);
        }
        if attempts >= WINDOW {
            self.end_window(stepper)?;
        }
        let due = self.next_report.min(self.attempts_before_window + WINDOW);
        limits.show_step_after(due - stepper.attempts - 1);
        Ok(())
    }
}

impl Pace {
    pub fn new(start: f64) -> Pace {
        Pace { window_start: start, ..Pace::default() }
    }

    /// The mean size of a step in this window.
    fn pace<K: Kernel>(&self, stepper: &Stepper<K>) -> f64 {
        (stepper.time() - self.window_start).abs() / WINDOW as f64
    }

    fn look_for_switch<K: Kernel>(&mut self, stepper: &mut Stepper<K>) {
        let time = stepper.time();
        stepper.euler_step(stepper.current(), NEARBY_STEPS * stepper.direction * self.pace(stepper));
        let side = stepper.side(time, stepper.current().value);
        if side != stepper.side(time, SPARE_STATE) {
            self.near_switch += 1;
        }
        self.sides.push(side);
    }

    fn end_window<K: Kernel>(&mut self, stepper: &Stepper<K>) -> Result<(), Reason> {
        let pace = self.pace(stepper);
        let steps_left = (stepper.request().end() - stepper.time()).abs() / pace;
        self.window_start = stepper.time();
        self.attempts_before_window = stepper.attempts;

        // A solution that climbs a staircase is also near a switch at all times, but never comes back.
        let comes_back = self.sides.iter().any(|side| self.earlier_sides.contains(side));
        let chatters = self.near_switch > CHATTERING_ATTEMPTS && comes_back && steps_left > BEARABLE_STEPS;
        self.chattering_windows = if chatters { self.chattering_windows + 1 } else { 0 };
        self.earlier_sides = std::mem::take(&mut self.sides);
        self.near_switch = 0;
        if self.chattering_windows > CHATTERING_WINDOWS {
            return Err(Reason::Chatter);
        }

        self.best_pace = self.best_pace.max(pace);
        let iterates = stepper.run.system.anchor.is_some();
        let has_stalled = iterates && pace < STALLED_PACE * self.best_pace && steps_left > MOST_ITERATED_STEPS;
        self.stalled_windows = if has_stalled { self.stalled_windows + 1 } else { 0 };
        if self.stalled_windows > STALLED_WINDOWS {
            return Err(Reason::Crawling(steps_left));
        }

        if steps_left <= MOST_STEPS || pace > 2.0 * self.pace_to_beat {
            self.pace_to_beat = pace;
            self.slow_windows = 0;
        } else {
            self.slow_windows += 1;
        }
        if self.slow_windows > SLOW_WINDOWS { Err(Reason::Crawling(steps_left)) } else { Ok(()) }
    }
}
