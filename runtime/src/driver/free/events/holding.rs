//! Keeps what an event has assigned, while the rest of z is moved on to the constraints.
//!
//! A projection moves every component. So those that the event has set are put back after each, until it leaves them be.

use crate::driver::contract::Kernel;
use crate::driver::free::stepper::Stepper;
use crate::driver::problem::Reason;

/// The assigned values hold when a projection moves them by this share of their size, or of their change.
const HELD: f64 = 1e-12;
/// Values that were typed with few digits, or that have the error of a coarse step, may miss by this share.
const NEARLY_HELD: f64 = 1e-3;
/// Each pass leaves a fixed share of the miss, which is near one only where the constraint allows little else.
const MOST_PASSES: usize = 5000;
const STALLED: f64 = 0.9999;

/// Meets the constraints after the actions of an event. `before` is z as it was until then.
pub(super) fn hold_assigned<K: Kernel>(
    stepper: &mut Stepper<K>,
    time: f64,
    before: &[f64],
    event: usize,
) -> Result<(), Reason> {
    let state = stepper.current().value;
    let after = stepper.memory()[state].iter().copied().enumerate();
    let assigned: Vec<(usize, f64)> = after.filter(|&(at, value)| value != before[at]).collect();
    let size = assigned.iter().fold(0.0, |size: f64, &(at, value)| size.max(value.abs()).max(before[at].abs()));
    // A value that was zero but for the error of the run, as at a wall, has no size of its own.
    let error = stepper.request().precision * before.iter().fold(0.0, |largest: f64, z| largest.max(z.abs()));
    let mut miss = f64::INFINITY;
    for _ in 0..MOST_PASSES {
        for &(at, value) in &assigned {
            stepper.memory()[state][at] = value;
        }
        if !stepper.run.project(time, state)? {
            break;
        }
        let projected = &stepper.memory()[state];
        let moved = assigned.iter().map(|&(at, value)| (projected[at] - value).powi(2)).sum::<f64>().sqrt();
        if moved <= HELD * size {
            return Ok(());
        }
        if moved > STALLED * std::mem::replace(&mut miss, moved) {
            break;
        }
    }
    if miss <= NEARLY_HELD * size + error { Ok(()) } else { Err(Reason::BrokenConstraint(event)) }
}
