//! Records each step for the equations that read the past, and says where the solution has a break.
//!
//! Where a delay is shorter than the step, the equations read the step itself. They then get a forecast, and the step
//! is taken again with its own result for the forecast until the two agree.

use super::crossings::differ_too_much;
use super::stepper::{Limits, RETREAT, Setback, Stepper};
use crate::driver::contract::*;
use crate::driver::problem::Reason;
use crate::driver::trajectory::{Keeping, NODES, Piece, Reach, Trajectory};

/// A step and its forecast agree when they differ by this share of the error allowed, or by rounding.
const AGREEMENT: f64 = 0.25;
const ROUNDING: f64 = 64.0 * f64::EPSILON;
/// A step is halved after this many passes, or when a pass leaves more than this share of the difference.
const MOST_PASSES: u32 = 10;
const SLOWEST_CONTRACTION: f64 = 0.5;
/// Those passes cost about as much as this many steps, so a step of fewer delays than this is cut to one delay.
const DELAYS_WORTH_ITERATING: f64 = 4.0;
/// The last step's polynomial serves as the forecast for up to this many times its own length.
const LONGEST_EXTRAPOLATION: f64 = 3.0;
/// Without a dense segment, the cubic's slope is tested at this fraction of the step, where its error is greatest. The
/// error of the cubic itself is then this share of the step times that of the slope.
const WORST_SLOPE_AT: f64 = 0.211;
const CUBIC_ERROR: f64 = 0.325;

/// Breaks are followed up to these derivatives, below and from this precision on. Higher ones harm no method.
const HIGHEST_ORDER_IF_FINE: u32 = 7;
const HIGHEST_ORDER_IF_COARSE: u32 = 4;
const COARSE_PRECISION: f64 = 1e-6;
/// Many delays multiply the breaks without end. With this many stops ahead, corners are left to the error control.
const MOST_STOPS_AHEAD: usize = 1000;
/// The search for each stop asks about every delay, so the stops times the delays are bounded too.
const MOST_SEARCHING: usize = 5000;
/// An argument is at a break if it lies within this share of the time, or of the step.
const AT_BREAK: f64 = 1e-9;

/// What has happened at the current point that may leave a break.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Disturbance {
    /// The run starts, or events have fired.
    Jump,
    /// A stretch of time has ended, and z' is still that of its side.
    Barrier,
    /// A switch on the unknowns has been crossed.
    Switch,
}

#[derive(Default)]
pub(super) struct Delays {
    /// The length of the step that the forecast comes from, or zero if it is a tangent.
    forecast_length: f64,
    /// The passes over the present step, and the difference that the last one left.
    passes: u32,
    difference: f64,
    /// What the equations read in the last attempt.
    reach: Reach,
}

fn trajectory<'s, K: Kernel>(stepper: &'s mut Stepper<K>) -> &'s mut Trajectory {
    &mut stepper.memory().trajectory
}

impl Delays {
    /// For a run that has a past to record.
    pub fn new<K: Kernel>(stepper: &mut Stepper<K>) -> Option<Delays> {
        (stepper.run.system.has_delays && trajectory(stepper).keeping != Keeping::Given).then(Delays::default)
    }

    /// A step is about to be tried.
    pub fn prepare<K: Kernel>(&mut self, stepper: &mut Stepper<K>, limits: &mut Limits) {
        limits.show_step_after(0);
        let room = (limits.target() - stepper.time()).abs();
        let mut size = stepper.size.min(stepper.request().maximum_step).min(room);
        let delay = self.reach.shortest_delay;
        if STRETCH * delay < size && size < DELAYS_WORTH_ITERATING * delay {
            size = delay;
            limits.land_on(stepper.time() + stepper.direction * delay);
        }
        if size > LONGEST_EXTRAPOLATION * self.forecast_length {
            self.forecast_tangent(stepper);
        }
        trajectory(stepper).reach = Reach::default();
    }

    fn forecast_tangent<K: Kernel>(&mut self, stepper: &mut Stepper<K>) {
        let current = stepper.current();
        let time = stepper.time();
        let components = std::mem::take(&mut trajectory(stepper).components);
        let memory = &*stepper.memory();
        let points = components.iter().map(|&at| (memory[current.value][at], memory[current.slope][at]));
        trajectory(stepper).forecast = Piece::tangent(time, points.collect::<Vec<_>>().into_iter());
        trajectory(stepper).components = components;
        self.forecast_length = 0.0;
    }

    /// Makes the step in hand the forecast, and sends it back if it has read too different a one.
    pub fn observe<K: Kernel>(&mut self, stepper: &mut Stepper<K>, is_hop: bool) -> Result<(), Setback> {
        let length = (stepper.reached() - stepper.time()).abs();
        let piece = sample(stepper)?;
        if !is_hop && !stepper.has_dense_segment() {
            check_cubic(stepper, &piece)?;
        }
        self.reach = trajectory(stepper).reach;
        let beyond = self.reach.beyond.min(length);
        let difference = if beyond > 0.0 && !is_hop { difference(stepper, &piece, beyond) } else { 0.0 };
        trajectory(stepper).forecast = piece;
        self.forecast_length = length;
        let earlier = std::mem::replace(&mut self.difference, difference);
        self.passes += 1;
        if difference <= AGREEMENT {
            self.passes = 0;
            return Ok(());
        }
        let converges = self.passes < MOST_PASSES && (self.passes <= 2 || difference < SLOWEST_CONTRACTION * earlier);
        if !converges {
            self.passes = 0;
        }
        // The slope of the equations by time, and their Jacobian, may have read the old forecast.
        stepper.memory()[DIFFERENTIATED] = 0.0;
        stepper.memory()[LINEARISED] = 0.0;
        Err(Setback::Retry { size: if converges { length } else { RETREAT * length }, reason: Reason::StepFloor })
    }

    /// The stepper has advanced.
    pub fn keep_step<K: Kernel>(&mut self, stepper: &mut Stepper<K>) -> Result<(), Reason> {
        let time = stepper.time();
        if !trajectory(stepper).extend(time) {
            return Err(Reason::PastTooLong);
        }
        // Inside a step an argument may lead a little. Here, at a point of the solution, it may not.
        if self.reach.shortest_delay < 0.0 {
            let time = stepper.confined(time);
            if !stepper.run.evaluate(time, stepper.current().value, SPARE_SLOPE)? {
                return Err(Reason::Undefined);
            }
        }
        Ok(())
    }

    /// Records the break at the current point, if it is worth following, and tells whether it is.
    pub fn note_break<K: Kernel>(&mut self, stepper: &mut Stepper<K>, cause: Disturbance) -> Result<bool, Reason> {
        let time = stepper.time();
        let arguments = delayed_arguments(stepper);
        let distance = AT_BREAK * time.abs().max((time - stepper.request().start).abs());
        let reached = arguments.iter().filter_map(|&at| trajectory(stepper).order_near(at, distance)).min();
        let order = match (cause, reached) {
            (Disturbance::Jump, _) => 0,
            // A switch of the equations' own may fall on the same instant.
            (Disturbance::Barrier, Some(order)) if order > 0 && slope_jumps(stepper)? => 1,
            (_, Some(order)) => order + 1,
            (_, None) => 1,
        };
        if order <= 1 {
            self.forecast_tangent(stepper);
        }
        let is_coarse = stepper.request().precision >= COARSE_PRECISION;
        let highest = if is_coarse { HIGHEST_ORDER_IF_COARSE } else { HIGHEST_ORDER_IF_FINE };
        let stops_ahead = (trajectory(stepper).breaks_ahead() + 1) * arguments.len();
        let is_affordable = stops_ahead <= MOST_STOPS_AHEAD && stops_ahead * arguments.len() <= MOST_SEARCHING;
        let is_followed = order == 0 || order <= highest && is_affordable;
        if is_followed {
            trajectory(stepper).add_break(order);
        }
        Ok(is_followed)
    }
}

/// The polynomials of the step in hand.
fn sample<K: Kernel>(stepper: &mut Stepper<K>) -> Result<Piece, Setback> {
    let start = stepper.time();
    let length = stepper.reached() - start;
    let mut samples = vec![[0.0; NODES.len()]; trajectory(stepper).components.len()];
    for (node, fraction) in NODES.into_iter().enumerate() {
        let state = match node {
            0 => stepper.current().value,
            _ if fraction == 1.0 => stepper.new_point().value,
            _ => stepper.interpolate(start + fraction * length)?,
        };
        let components = std::mem::take(&mut trajectory(stepper).components);
        let values = &stepper.memory()[state];
        for (sample, &component) in samples.iter_mut().zip(&components) {
            sample[node] = values[component];
        }
        trajectory(stepper).components = components;
    }
    Ok(Piece::through(start, length, samples))
}

/// The error that the step in hand may have in a component.
fn allowed_error<K: Kernel>(stepper: &mut Stepper<K>, component: usize) -> f64 {
    let ends = [stepper.current().value, stepper.new_point().value];
    let share = stepper.request().precision.max(ROUNDING);
    let memory = stepper.memory();
    let size = memory[ends[0]][component].abs().max(memory[ends[1]][component].abs());
    memory[FLOORS][component].max(share * size)
}

/// How far a step is from the forecast over its first part, as a multiple of the error allowed.
fn difference<K: Kernel>(stepper: &mut Stepper<K>, piece: &Piece, part: f64) -> f64 {
    let times = [0.3, 0.7, 1.0].map(|share| stepper.time() + stepper.direction * share * part);
    let mut largest: f64 = 0.0;
    for slot in 0..trajectory(stepper).components.len() {
        let component = trajectory(stepper).components[slot];
        let allowed = allowed_error(stepper, component);
        let forecast = &trajectory(stepper).forecast;
        for time in times {
            largest = largest.max((piece.value(slot, 0, time) - forecast.value(slot, 0, time)).abs() / allowed);
        }
    }
    largest
}

/// A method of high order may take steps that are too long for a cubic to follow. This sends those back.
fn check_cubic<K: Kernel>(stepper: &mut Stepper<K>, piece: &Piece) -> Result<(), Setback> {
    /// The cubic's error goes with the fourth power of the step. The next step aims at this share of what that allows.
    const SAFETY: f64 = 0.8;
    let step = stepper.reached() - stepper.time();
    let time = stepper.time() + WORST_SLOPE_AT * step;
    let state = stepper.interpolate(time)?;
    let confined = stepper.confined(time);
    if !stepper.run.evaluate(confined, state, SPARE_SLOPE)? {
        return Err(stepper.not_finite_at(time));
    }
    let mut error: f64 = 0.0;
    for slot in 0..trajectory(stepper).components.len() {
        let component = trajectory(stepper).components[slot];
        let defect = piece.value(slot, 1, time) - stepper.memory()[SPARE_SLOPE][component];
        error = error.max(CUBIC_ERROR * (step * defect).abs() / allowed_error(stepper, component));
    }
    let size = SAFETY * step.abs() / error.powf(0.25);
    stepper.size = stepper.size.min(size);
    if error > 1.0 { Err(Setback::Retry { size, reason: Reason::StepFloor }) } else { Ok(()) }
}

/// The distinct times that the delays name at the current point. The routines that look for switches ask about each.
fn delayed_arguments<K: Kernel>(stepper: &mut Stepper<K>) -> Vec<f64> {
    let time = stepper.time();
    let current = stepper.current();
    trajectory(stepper).arguments = Some(Vec::new());
    stepper.memory()[UNTIL] = time;
    let system = stepper.run.system;
    for routine in system.time_switches.into_iter().chain(system.state_switches.map(|switches| switches.side)) {
        // A failure here is one of the equations, which report it themselves.
        _ = stepper.run.call(routine, time, current.value, current.slope);
    }
    let mut arguments = trajectory(stepper).arguments.take().unwrap_or_default();
    arguments.sort_unstable_by(f64::total_cmp);
    arguments.dedup();
    arguments
}

/// Whether z' just beyond the current point differs from what the last step ended with.
fn slope_jumps<K: Kernel>(stepper: &mut Stepper<K>) -> Result<bool, Reason> {
    const ROUNDINGS_BEYOND: f64 = 4.0;
    let current = stepper.current();
    let beyond = stepper.time() + stepper.direction * ROUNDINGS_BEYOND * stepper.shortest();
    let size = stepper.size;
    Ok(stepper.run.evaluate(beyond, current.value, SPARE_SLOPE)?
        && differ_too_much(stepper, [current.slope, SPARE_SLOPE], size, current.value))
}
