//! Keeps a step from passing unseen over a smooth bump or a steep rise, such as `EXP(-((X - 5)/.01)**2)`.
//!
//! Far from such a feature the equations are flat, so the error estimate lets the steps grow until one clears it. But
//! the function's argument is not flat. A step over the middle of a feature is therefore halved until that argument
//! changes by so little that the stages must see the function change.

use super::observer::{Observer, Side};
use super::stepper::{Limits, RETREAT, Setback, Stepper};
use crate::driver::contract::*;
use crate::driver::problem::Reason;
use crate::memory::Buffer;

/// The shortest step that is halved, as a share of the range. An argument with a pole would never pass the test.
const SHORTEST_SHARE: f64 = 1e-11;

/// The places where a system's equations may change steeply without a jump.
#[derive(Clone, Copy, Debug)]
pub struct Features {
    /// Stores two numbers for each in `RESULTS`: one that passes through zero at its middle, and the argument.
    pub routine: Routine,
    pub count: usize,
}

impl Features {
    /// An argument may change by this much in a step over the middle. EXP and TANH do all their turning within it.
    pub const WIDEST_CHANGE: f64 = 20.0;
}

/// The observer that sends such steps back.
pub struct Bumps {
    features: Option<Features>,
    /// The routine's results at the current point, and at the end of the step in hand. Empty where it failed.
    here: Vec<f64>,
    ahead: Vec<f64>,
    /// An event has moved the current point since `here` was taken.
    is_stale: bool,
}

impl Bumps {
    /// For a system with these features, if it has any.
    pub fn new(features: Option<Features>) -> Bumps {
        Bumps { features, here: Vec::new(), ahead: Vec::new(), is_stale: true }
    }
}

fn look<K: Kernel>(stepper: &mut Stepper<K>, features: Features, time: f64, state: Buffer, into: &mut Vec<f64>) {
    let time = stepper.confined(time);
    into.clear();
    stepper.run.need_results(2 * features.count);
    // A feature that its clauses rule out stores nothing.
    stepper.memory()[SPARE_RESULTS].fill(0.0);
    if stepper.run.call(features.routine, time, state, stepper.current().slope).is_ok() {
        into.extend_from_slice(&stepper.memory()[SPARE_RESULTS]);
    }
}

impl<K: Kernel> Observer<K> for Bumps {
    #[inline]
    fn prepare(&mut self, stepper: &mut Stepper<K>, limits: &mut Limits) -> Result<(), Reason> {
        let Some(features) = self.features else { return Ok(()) };
        if std::mem::take(&mut self.is_stale) {
            look(stepper, features, stepper.time(), stepper.current().value, &mut self.here);
        }
        limits.show_step_after(0);
        Ok(())
    }

    #[inline]
    fn observe(&mut self, stepper: &mut Stepper<K>, until: f64) -> Result<(), Setback> {
        let Some(features) = self.features else { return Ok(()) };
        let state = stepper.interpolate(until)?;
        look(stepper, features, until, state, &mut self.ahead);
        let is_passed = |([middle, argument], [later_middle, later_argument]): (&[f64; 2], &[f64; 2])| {
            middle.signum() != later_middle.signum() && (later_argument - argument).abs() > Features::WIDEST_CHANGE
        };
        let size = (until - stepper.time()).abs();
        let range = (stepper.request().end() - stepper.request().start).abs();
        let can_shrink = size > SHORTEST_SHARE * range && RETREAT * RETREAT * size > stepper.shortest();
        if can_shrink && self.here.as_chunks().0.iter().zip(self.ahead.as_chunks().0).any(is_passed) {
            return Err(Setback::Retry { size: RETREAT * size, reason: Reason::StepFloor });
        }
        Ok(())
    }

    fn jump(&mut self, _: &mut Stepper<K>, _: Side) {
        self.is_stale = true;
    }

    #[inline]
    fn arrive(&mut self, _: &mut Stepper<K>) -> Result<(), Reason> {
        std::mem::swap(&mut self.here, &mut self.ahead);
        Ok(())
    }
}
