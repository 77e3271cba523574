//! Gets a run across the switches on its unknowns.
//!
//! No error estimate holds for a step that crosses one. Such a step is kept only if its length times the change in z'
//! is within the error allowed. Otherwise the switch is located as in Newton's method: the tangent at the current
//! point forecasts the crossing, a step is aimed just short of that, and so on until a tiny hop along the tangent can
//! cross it. The procedure then never evaluates the equations on both sides in one step.
//!
//! A solution that slides along a switch would cross it at every hop. Unless `sliding` takes it over, the
//! steps are halved there instead, until the jump no longer matters.

use super::stepper::{Limits, RETREAT, Setback, Stepper};
use crate::driver::contract::*;
use crate::driver::problem::{Reason, StateSwitches};
use crate::memory::Buffer;
use std::collections::VecDeque;

/// A step's length times the change in z' may be this many times the error allowed: the mean error is half of it.
const CROSSING_ERROR: f64 = 2.0;
/// The same for a hop, whose errors all lean one way and so must be far smaller.
const HOP_ERROR: f64 = 0.02;
/// A hop is at most this share of a step, since only its two ends are compared.
const LONGEST_HOP: f64 = 1e-3;
/// A step of this many roundings of t is kept whatever it crosses.
const UNSPLITTABLE: f64 = 16.0;
/// The share of the forecast distance by which the first step aims short of a switch, and the bounds for later ones.
const FIRST_MARGIN: f64 = 1.0 / 16.0;
const LEAST_MARGIN: f64 = 1e-6;
const WIDEST_MARGIN: f64 = 0.5;
/// A margin is this many times the error that the forecast is expected to have.
const MARGIN_SAFETY: f64 = 4.0;
/// Newton's method needs three or four forecasts. After this many, the solution is only running beside a switch.
const MOST_FORECASTS: u32 = 16;
/// Enough to split a step down to rounding. Near t = 0 the doubles themselves go on far longer.
const MOST_BISECTIONS: u32 = 64;
/// After this many hops in a row that were too close to matter, switches are not located for a while.
const CROWDED_HOPS: u32 = 3;
/// That lasts until this many steps in a row have crossed nothing.
const CALM_STEPS: u32 = 64;
/// No window is sought that is a smaller part of a step than this.
const NARROWEST_WINDOW: f64 = 1e-12;
/// The search for windows looks at this many regions over the size of the system, within these bounds. A large system
/// is always crossing something, and cannot afford a long search.
const REGION_BUDGET: usize = 400;
const FEWEST_REGIONS: usize = 2;
const MOST_REGIONS: usize = 30;
const BISECTIONS_PER_REGION: usize = 20;

/// A switch that the steps are closing in on.
#[derive(Clone, Copy)]
struct Approach {
    /// The size of the step that ran into it.
    step_size: f64,
    /// When the last forecast was made, and the time of crossing that it gave.
    last_forecast: Option<(f64, f64)>,
    forecasts: u32,
}

/// Two times, as close as can be, between which the tangent crosses a switch.
#[derive(Clone, Copy)]
struct Forecast {
    before: f64,
    after: f64,
}

/// How a step has dealt with the switches.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Passage {
    /// It crossed none.
    Clear,
    /// It was short enough for those that it crossed.
    Stepped,
    Hopped,
}

pub(super) struct Crossings {
    has_table_points: bool,
    approach: Option<Approach>,
    /// The time of the last hop, and z' just after it.
    last_hop: Option<(f64, Vec<f64>)>,
    crowded_hops: u32,
    /// While above zero, switches are not located.
    calm_steps_awaited: u32,
}

impl Crossings {
    pub fn new(switches: StateSwitches) -> Crossings {
        Crossings {
            has_table_points: switches.has_table_points,
            approach: None,
            last_hop: None,
            crowded_hops: 0,
            calm_steps_awaited: 0,
        }
    }

    /// As [`Stepper::step`], for a step that crosses no switch carelessly.
    pub fn step<K: Kernel>(&mut self, stepper: &mut Stepper<K>, mut limits: Limits) -> Result<Passage, Setback> {
        limits.show_step_after(0);
        let start = stepper.time();
        let room = (limits.target() - start).abs();
        if let Some(mut approach) = self.approach.take()
            && let Some(forecast) = forecast(stepper, approach.step_size, limits.target())
        {
            if can_hop(stepper, forecast.before, approach.step_size)? && stepper.hop(forecast.after)? {
                stepper.size = stepper.size.max(approach.step_size);
                self.note_hop(stepper);
                return Ok(Passage::Hopped);
            }
            let aim = approach.aim(start, forecast.before);
            if stepper.is_before(start, aim) {
                limits.land_on(aim);
            }
            self.approach = Some(approach);
        }
        let tried = stepper.size.min(stepper.request().maximum_step).min((limits.target() - start).abs());
        let setback = match stepper.step(&limits) {
            Ok(()) if let Some(passage) = self.sound_passage(stepper)? => {
                self.approach = self.approach.filter(|approach| approach.forecasts < MOST_FORECASTS);
                return Ok(passage);
            }
            Ok(()) => Setback::Retry { size: RETREAT * tried, reason: Reason::StepFloor },
            Err(setback) => setback,
        };
        if stepper.is_stuck(&setback) {
            return if force_hop(stepper, room)? { Ok(Passage::Hopped) } else { Err(setback) };
        }
        if let Setback::Retry { reason, .. } = setback
            && self.approach.is_none()
            && self.calm_steps_awaited == 0
            && tangent_crosses(stepper, one_step_ahead(stepper, tried, limits.target()))
        {
            // The switch is to blame, so the step keeps its size and is aimed better.
            self.approach = Some(Approach { step_size: tried, last_forecast: None, forecasts: 0 });
            return Err(Setback::Retry { size: tried, reason });
        }
        Err(setback)
    }

    fn note_hop<K: Kernel>(&mut self, stepper: &mut Stepper<K>) {
        let time = stepper.reached();
        let slope = stepper.new_point().slope;
        let is_crowded = match &self.last_hop {
            Some((last_time, last_slope)) => {
                stepper.memory()[SPARE_SLOPE].copy_from_slice(last_slope);
                let new = stepper.new_point();
                !differ_too_much(stepper, [SPARE_SLOPE, slope], (time - last_time) / CROSSING_ERROR, new.value)
            }
            None => false,
        };
        self.last_hop = Some((time, stepper.memory()[slope].to_vec()));
        self.crowded_hops = if is_crowded { self.crowded_hops + 1 } else { 0 };
        if self.crowded_hops >= CROWDED_HOPS {
            self.calm_steps_awaited = CALM_STEPS;
        }
    }

    /// What the step in hand does, if it crosses no switch or is short enough for those that it does.
    fn sound_passage<K: Kernel>(&mut self, stepper: &mut Stepper<K>) -> Result<Option<Passage>, Reason> {
        let step = stepper.reached() - stepper.time();
        let from = stepper.current();
        let to = stepper.new_point();
        let sides = [stepper.side(stepper.time(), from.value), stepper.side(stepper.reached(), to.value)];
        if sides[0] == sides[1] {
            self.calm_steps_awaited = self.calm_steps_awaited.saturating_sub(1);
            return Ok(Some(Passage::Clear));
        }
        if self.calm_steps_awaited > 0 {
            self.calm_steps_awaited = CALM_STEPS;
        }
        if step.abs() <= UNSPLITTABLE * stepper.shortest() {
            return Ok(Some(Passage::Stepped));
        }
        if differ_too_much(stepper, [from.slope, to.slope], step / CROSSING_ERROR, to.value) {
            return Ok(None);
        }
        Ok(self.hides_no_window(stepper, sides)?.then_some(Passage::Stepped))
    }

    /// The slopes at the ends of a step may agree although a window lies between them, as with 30 < X < 35. This takes
    /// the slope in each region between switches that bisecting the step's chord finds.
    fn hides_no_window<K: Kernel>(&self, stepper: &mut Stepper<K>, sides: [Option<f64>; 2]) -> Result<bool, Reason> {
        let step = stepper.reached() - stepper.time();
        let from = stepper.current();
        let to = stepper.new_point();
        let regions = (REGION_BUDGET / stepper.run.system.size).clamp(FEWEST_REGIONS, MOST_REGIONS);
        let mut known_sides = sides.to_vec();
        // Each part of the step whose ends differ, as the fraction and the side at either end.
        let mut parts = VecDeque::from([[(0.0, sides[0]), (1.0, sides[1])]]);
        for _ in 0..regions * BISECTIONS_PER_REGION {
            let Some([low, high]) = parts.pop_front() else { return Ok(true) };
            if known_sides.len() > regions {
                break;
            }
            let middle = (low.0 + high.0) / 2.0;
            let memory = stepper.memory();
            for at in 0..memory[SPARE_STATE].len() {
                let rise = memory[to.value][at] - memory[from.value][at];
                memory[SPARE_STATE][at] = memory[from.value][at] + middle * rise;
            }
            let time = stepper.confined(stepper.time() + middle * step);
            let side = stepper.side(time, SPARE_STATE);
            if !known_sides.contains(&side) {
                known_sides.push(side);
                if stepper.run.evaluate(time, SPARE_STATE, SPARE_SLOPE)?
                    && differ_too_much(stepper, [from.slope, SPARE_SLOPE], step / CROSSING_ERROR, to.value)
                {
                    return Ok(false);
                }
            }
            for [low, high] in [[low, (middle, side)], [(middle, side), high]] {
                if low.1 != high.1 && high.0 - low.0 > NARROWEST_WINDOW {
                    parts.push_back([low, high]);
                }
            }
        }
        // A table has only so many points, so a small system can afford to look between every two of them.
        Ok(!self.has_table_points || regions == FEWEST_REGIONS)
    }
}

impl Approach {
    /// Where the next step should end, given the time of crossing that is forecast now.
    fn aim(&mut self, now: f64, crossing: f64) -> f64 {
        let margin = match self.last_forecast.replace((now, crossing)) {
            None => FIRST_MARGIN,
            // The last aim was too bold, since its step was not kept.
            Some((then, _)) if then == now => WIDEST_MARGIN,
            // A forecast's error goes with the square of the distance.
            Some((then, earlier)) => {
                let expected_share = ((crossing - earlier) * (crossing - now)).abs() / (earlier - then).powi(2);
                (MARGIN_SAFETY * expected_share).clamp(LEAST_MARGIN, WIDEST_MARGIN)
            }
        };
        self.forecasts += 1;
        now + (1.0 - margin) * (crossing - now)
    }
}

/// Whether two slopes, kept up for this long, would part by more than the error allowed between z and `other_state`.
pub(super) fn differ_too_much<K: Kernel>(
    stepper: &mut Stepper<K>,
    slopes: [Buffer; 2],
    time: f64,
    other_state: Buffer,
) -> bool {
    let request = stepper.request();
    let state = stepper.current().value;
    let memory = &*stepper.memory();
    (0..memory[state].len()).any(|at| {
        let size = memory[state][at].abs().max(memory[other_state][at].abs());
        let allowed = memory[FLOORS][at].max(request.precision * size);
        (time * (memory[slopes[1]][at] - memory[slopes[0]][at])).abs() > allowed
    })
}

/// The time one step of this size ahead, or `target` if that comes first.
fn one_step_ahead<K: Kernel>(stepper: &Stepper<K>, size: f64, target: f64) -> f64 {
    let ahead = stepper.time() + stepper.direction * STRETCH * size;
    if stepper.is_before(ahead, target) { ahead } else { target }
}

fn side_on_tangent<K: Kernel>(stepper: &mut Stepper<K>, time: f64) -> Option<f64> {
    stepper.euler_step(stepper.current(), time - stepper.time());
    stepper.side(time, SPARE_STATE)
}

fn tangent_crosses<K: Kernel>(stepper: &mut Stepper<K>, until: f64) -> bool {
    stepper.side(stepper.time(), stepper.current().value) != side_on_tangent(stepper, until)
}

/// Where the tangent at the current point first crosses a switch, if it does within a step of this size.
fn forecast<K: Kernel>(stepper: &mut Stepper<K>, size: f64, target: f64) -> Option<Forecast> {
    let mut forecast = Forecast { before: stepper.time(), after: one_step_ahead(stepper, size, target) };
    let here = stepper.side(stepper.time(), stepper.current().value);
    if side_on_tangent(stepper, forecast.after) == here {
        return None;
    }
    for _ in 0..MOST_BISECTIONS {
        let middle = forecast.before + (forecast.after - forecast.before) / 2.0;
        if middle == forecast.before || middle == forecast.after {
            break;
        }
        if side_on_tangent(stepper, middle) == here {
            forecast.before = middle;
        } else {
            forecast.after = middle;
        }
    }
    Some(forecast)
}

/// Whether the solution follows its tangent closely enough as far as this time.
fn can_hop<K: Kernel>(stepper: &mut Stepper<K>, to: f64, step_size: f64) -> Result<bool, Reason> {
    let distance = to - stepper.time();
    if distance.abs() <= UNSPLITTABLE * stepper.shortest() {
        return Ok(true);
    }
    if distance.abs() > LONGEST_HOP * step_size {
        return Ok(false);
    }
    let current = stepper.current();
    stepper.euler_step(current, distance);
    let time = stepper.confined(to);
    Ok(stepper.run.evaluate(time, SPARE_STATE, SPARE_SLOPE)?
        && !differ_too_much(stepper, [current.slope, SPARE_SLOPE], distance / HOP_ERROR, SPARE_STATE))
}

/// Where the step has shrunk to nothing, hops on if a switch is the cause, and tells whether it did. That happens when
/// the solution starts from rest on a switch, so that no tangent crosses it.
fn force_hop<K: Kernel>(stepper: &mut Stepper<K>, room: f64) -> Result<bool, Reason> {
    let current = stepper.current();
    let step = stepper.direction * (UNSPLITTABLE * stepper.shortest()).min(room);
    let end = stepper.time() + step;
    let here = stepper.side(stepper.time(), current.value);
    if !stepper.hop(end)? {
        return Ok(false);
    }
    stepper.euler_step(stepper.new_point(), step);
    if stepper.side(end, SPARE_STATE) == here {
        return Ok(false);
    }
    stepper.size = UNSPLITTABLE * step.abs();
    Ok(true)
}
