//! Answers the equations when they read the past.

use crate::diagnostic::{Diagnostic, Result, number};
use crate::system::Model;

use relmath_runtime::driver::contract::ARGUMENT;
use relmath_runtime::driver::{Keeping, Trajectory, Unreadable};
use relmath_runtime::memory::Memory;

/// An empty trajectory for a system.
pub(super) fn trajectory(model: &Model, keeping: Keeping) -> Trajectory {
    let Some(delays) = &model.delays else { return Trajectory::default() };
    let mut trajectory = Trajectory::new(&delays.components, crate::limits::VALUES);
    trajectory.keeping = keeping;
    trajectory
}

/// How the readings of a compiled system have fared.
#[derive(Default)]
pub(super) struct Past {
    /// The last reading failed in a way that a shorter step may avoid.
    pub was_ahead: bool,
    /// A reading has asked for what had been dropped.
    pub was_short: bool,
}

impl Past {
    /// Carries out [`Effect::Past`](crate::ir::Effect::Past).
    #[inline]
    pub fn read(
        &mut self,
        memory: &mut Memory,
        order: u32,
        follows_state: bool,
        [component, time]: [f64; 2],
    ) -> Result<f64> {
        let now = memory[ARGUMENT];
        let reading = memory.trajectory.read(component as usize, order as usize, time, now, follows_state);
        reading.map_err(|cause| match self.refusal(cause, time, now) {
            fault if follows_state && cause == Unreadable::Future => {
                fault.note("if a product is meant, put * before the bracket")
            }
            fault => fault,
        })
    }

    #[cold]
    fn refusal(&mut self, cause: Unreadable, time: f64, now: f64) -> Diagnostic {
        match cause {
            Unreadable::Future => {
                self.was_ahead = true;
                Diagnostic::unplaced(format!(
                    "this reads the future, {} beyond the present",
                    number((time - now).abs())
                ))
                .help("a delayed argument must lie where the SOLVE has already been, or before its start")
            }
            Unreadable::Dropped => {
                self.was_short = true;
                Diagnostic::unplaced(format!("the solution at {} is no longer kept", number(time)))
            }
            Unreadable::NoRun => Diagnostic::unplaced("a delay needs a SOLVE from initial values")
                .help("give every unknown an INITIAL value, and no BOUNDARY"),
        }
    }
}
