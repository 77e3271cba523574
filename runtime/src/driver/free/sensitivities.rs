//! Tells the system's routines when the sensitivities in z may have to jump: at events, and across switches.

use super::stepper::Stepper;
use crate::driver::contract::{ANSWER, Kernel};
use crate::driver::problem::{MovingSwitches, Reason, Sensitivities};

impl Sensitivities {
    /// An instant's events are about to fire, and none has yet said how its time moves.
    pub(super) fn open_instant<K: Kernel>(self, stepper: &mut Stepper<K>) {
        stepper.memory()[self.shifts].fill(0.0);
    }

    /// One event has acted. The equations are evaluated at this time.
    pub(super) fn follow_action<K: Kernel>(self, stepper: &mut Stepper<K>, time: f64) -> Result<(), Reason> {
        let current = stepper.current();
        stepper.restart(time)?;
        stepper.run.call(self.after_event, time, current.value, current.slope)?;
        stepper.restart(time)
    }
}

impl MovingSwitches {
    /// Takes the current point's sides as they are, as at the start and after events.
    pub(super) fn note_sides<K: Kernel>(self, stepper: &mut Stepper<K>, time: f64) -> Result<(), Reason> {
        let current = stepper.current();
        Ok(stepper.run.call(self.note, time, current.value, current.slope)?)
    }

    /// A step is about to be taken.
    pub(super) fn before_step<K: Kernel>(self, stepper: &mut Stepper<K>) {
        let slope = stepper.current().slope;
        stepper.memory().copy(slope, self.earlier_slope);
    }

    /// Makes the jumps for the switches that have been crossed since, with the equations taken at this time.
    pub(super) fn follow<K: Kernel>(self, stepper: &mut Stepper<K>, time: f64) -> Result<(), Reason> {
        let current = stepper.current();
        stepper.run.call(self.cross, time, current.value, self.earlier_slope)?;
        if stepper.memory()[ANSWER] != 0.0 { stepper.restart(time) } else { Ok(()) }
    }
}
