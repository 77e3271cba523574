//! Takes one free step at a time: start, step, interpolate, advance and restart.
//!
//! A step that the procedure has accepted is "in hand" until `advance` makes its end the current point. Until then it
//! can be interpolated, and it may still be sent back.

use super::past::Past;
use crate::driver::contract::*;
use crate::driver::problem::{Reason, Request};
use crate::driver::run::Run;
use crate::memory::{Buffer, Memory, all_finite};
use crate::table::Hermite;
use std::rc::Rc;

/// A step that went wrong with no error estimate to go by is tried again at this share of its size.
pub(super) const RETREAT: f64 = 0.5;
/// One rejection shrinks a step to no less than this share, whatever a wild error estimate asks for.
const DEEPEST_CUT: f64 = 1e-6;
/// A step that its interpolant rejects shrinks at least to this share, so that rejections cannot go on for ever.
const SHALLOWEST_CUT: f64 = 0.95;
/// MAXIMUM STEP may be passed by this factor, so that rounding leaves no sliver before a point to land on.
const MAXIMUM_STEP_ROUNDING: f64 = 1.0 + 1e-9;
/// A step of this many roundings of t is short, but safely above nothing.
const FEW_ROUNDINGS: f64 = 4.0;

/// Why a step is not kept.
pub enum Setback {
    /// Try again.
    Retry {
        /// The size to try.
        size: f64,
        /// What to report if no step can be that short.
        reason: Reason,
    },
    /// The run cannot go on.
    Fail(Reason),
}

impl From<Reason> for Setback {
    fn from(reason: Reason) -> Setback {
        Setback::Fail(reason)
    }
}

/// How far the next step may go, and how far code may go by itself.
#[derive(Clone, Copy)]
pub struct Limits {
    direction: f64,
    /// The step ends here if it would reach this far.
    target: f64,
    /// Code takes further steps by itself only while they end short of this time, and at most `unseen_steps`.
    pause: f64,
    unseen_steps: u64,
}

impl Limits {
    /// No step passes this time.
    pub fn land_on(&mut self, time: f64) {
        if self.direction * time < self.direction * self.target {
            self.target = time;
        }
        self.show_step_at(time);
    }

    /// The step that reaches this time is shown to observers.
    pub fn show_step_at(&mut self, time: f64) {
        if self.direction * time < self.direction * self.pause {
            self.pause = time;
        }
    }

    /// At most this many steps pass before the next that is shown to observers.
    pub fn show_step_after(&mut self, steps: u64) {
        self.unseen_steps = self.unseen_steps.min(steps);
    }

    pub(super) fn target(&self) -> f64 {
        self.target
    }
}

/// What gives the solution inside the step in hand.
#[derive(Clone, Copy, PartialEq)]
enum Interpolant {
    /// The procedure's dense segment, or failing that a cubic.
    Procedure,
    /// The straight line of a hop.
    Line,
}

/// A free-stepping procedure at work on a system.
pub struct Stepper<'r, 'a, K> {
    pub(super) run: &'r mut Run<'a, K>,
    plan: Rc<Plan>,
    method: Method,
    /// 1 forwards, -1 backwards.
    pub(super) direction: f64,
    /// The size of the next step.
    pub(super) size: f64,
    /// Where the step in hand ends.
    reached: f64,
    interpolant: Interpolant,
    past: Past,
    /// The clock by which observers space their tests: each step kept, and each call of the code that kept none.
    pub(super) attempts: u64,
    /// The size of the Jacobian's largest eigenvalue when that was last estimated, or zero.
    pub(super) fastest_rate: f64,
}

impl<'r, 'a, K: Kernel> Stepper<'r, 'a, K> {
    /// A stepper at the run's first point. It needs `start` before its first step.
    pub(super) fn new(run: &'r mut Run<'a, K>, plan: Rc<Plan>) -> Self {
        let size = run.system.size;
        run.memory().resize(SPARE_STATE, size);
        run.memory().resize(SPARE_SLOPE, size);
        let mut stepper = Stepper {
            plan,
            method: Method::First,
            direction: run.request.increment.signum(),
            size: 0.0,
            reached: run.time,
            interpolant: Interpolant::Procedure,
            past: Past::default(),
            attempts: 0,
            fastest_rate: 0.0,
            run,
        };
        stepper.confine(stepper.time(), stepper.request().end());
        stepper
    }

    /// t at the current point.
    pub fn time(&self) -> f64 {
        self.run.time
    }

    /// Where the step in hand ends.
    pub fn reached(&self) -> f64 {
        self.reached
    }

    /// What the run was asked for.
    pub fn request(&self) -> &'a Request {
        self.run.request
    }

    /// The memory that holds the buffers which other methods name.
    pub fn memory(&mut self) -> &mut Memory {
        self.run.memory()
    }

    /// z and z' at the current point.
    pub fn current(&self) -> Point {
        self.plan.points[self.plan.current]
    }

    /// z and z' at the end of the step in hand.
    pub fn new_point(&self) -> Point {
        self.plan.points[self.plan.current + 1]
    }

    /// Which method takes the steps now.
    pub fn method(&self) -> Method {
        self.method
    }

    /// Whether the procedure has an interpolant of its own.
    pub fn has_dense_segment(&self) -> bool {
        self.plan.dense.is_some()
    }

    /// Whether the run reaches `a` before `b`.
    pub fn is_before(&self, a: f64, b: f64) -> bool {
        self.direction * a < self.direction * b
    }

    /// No step can be shorter, for t would not change.
    pub fn shortest(&self) -> f64 {
        (self.time().abs() * f64::EPSILON).max(f64::MIN_POSITIVE / f64::EPSILON)
    }

    /// Whether a setback leaves no step to try.
    pub(super) fn is_stuck(&self, setback: &Setback) -> bool {
        match *setback {
            Setback::Retry { size, .. } => size < self.shortest(),
            Setback::Fail(reason) => reason == Reason::StepFloor,
        }
    }

    /// From now on the equations are evaluated only between these times.
    pub(super) fn confine(&mut self, first: f64, last: f64) {
        let memory = self.memory();
        memory[EARLIEST] = first.min(last);
        memory[LATEST] = first.max(last);
    }

    /// The nearest time at which the equations may be evaluated.
    pub(super) fn confined(&mut self, time: f64) -> f64 {
        let memory = self.memory();
        time.max(memory[EARLIEST]).min(memory[LATEST])
    }

    /// A number that changes when a switch on the unknowns is crossed, if there are any and it can be computed.
    pub(super) fn side(&mut self, time: f64, state: Buffer) -> Option<f64> {
        let routine = self.run.system.state_switches?.side;
        let time = self.confined(time);
        self.run.call(routine, time, state, self.current().slope).ok()?;
        Some(self.memory()[ANSWER])
    }

    /// Sets the spare state to z + h z' at a point.
    pub(super) fn euler_step(&mut self, from: Point, step: f64) {
        let memory = self.memory();
        memory.copy(from.value, SPARE_STATE);
        let (slopes, state) = memory.pair(from.slope, SPARE_STATE);
        for (z, slope) in state.iter_mut().zip(slopes) {
            *z += step * slope;
        }
    }

    /// Limits that let steps go as far as `barrier`.
    pub(super) fn limits(&self, barrier: f64) -> Limits {
        /// Far more than a run takes between two reports, and exact as a double.
        const MANY: u64 = 1 << 40;
        let unseen_steps = if self.request().steps_in_code { MANY } else { 0 };
        Limits { direction: self.direction, target: barrier, pause: barrier, unseen_steps }
    }

    /// Picks the size of a first step towards `barrier`, and runs the procedure's initial segment.
    pub(super) fn start(&mut self, barrier: f64) -> Result<(), Reason> {
        self.size = self.first_step(barrier)?;
        self.start_method()
    }

    /// Computes z' afresh, at this time, after an event or a switch has changed z or the equations.
    pub(super) fn restart(&mut self, time: f64) -> Result<(), Reason> {
        self.past.spoil();
        self.run.require_slope(time, &self.current())
    }

    /// Hands the current point to another method.
    pub(super) fn change_method(&mut self, method: Method) -> Result<(), Reason> {
        let old = self.current();
        self.method = method;
        self.plan = self.run.kernel.plan(method)?;
        let new = self.current();
        self.memory().swap(old.value, new.value);
        self.memory().swap(old.slope, new.slope);
        self.run.state = new.value;
        self.start_method()
    }

    fn start_method(&mut self) -> Result<(), Reason> {
        let current = self.current();
        let memory = self.run.kernel.memory();
        memory[current.has_value] = flag::STORED;
        memory[current.has_slope] = flag::STORED;
        memory[LINEARISED] = 0.0;
        memory[DIFFERENTIATED] = 0.0;
        memory[HAS_KEPT_JACOBIAN] = 0.0;
        memory[STEP_NUMBER] = 0.0;
        memory[TIME] = self.run.time;
        memory[STEP_SIZE] = self.direction * self.size;
        self.past = Past::default();
        if let Some(initial) = &self.plan.initial
            && self.run.run_segment(initial.routine)? == Outcome::Resized
        {
            self.size = self.memory()[REQUEST].abs().max(self.shortest());
            self.past.first_size = Some(self.size);
        }
        self.start_afresh()
    }

    /// Drops the method's past, and runs its restart segment.
    fn start_afresh(&mut self) -> Result<(), Reason> {
        let memory = self.run.kernel.memory();
        self.past.forget(&self.plan, memory);
        memory[STEP_NUMBER] = 0.0;
        memory[TIME] = self.run.time;
        memory[STEP_SIZE] = self.direction * self.size;
        if let Some(restart) = &self.plan.restart
            && self.run.run_segment(restart.routine)? == Outcome::Resized
        {
            self.size = self.memory()[REQUEST].abs().max(self.shortest());
        }
        Ok(())
    }

    /// Starts the method afresh, if it has a past that an event or a switch has made useless.
    pub(super) fn mend_past(&mut self, barrier: f64) -> Result<(), Reason> {
        if !self.past.take_spoilt() {
            return Ok(());
        }
        self.memory()[HAS_KEPT_JACOBIAN] = 0.0;
        if !self.plan.has_past() {
            return Ok(());
        }
        self.size = match self.past.first_size {
            Some(size) => size,
            None => self.first_step(barrier)?.min(self.size),
        };
        self.start_afresh()
    }

    /// The largest of some amounts, one for each component, as a multiple of the error allowed at the current point.
    fn weighted_norm(&mut self, amount: impl Fn(&Memory, usize) -> f64) -> f64 {
        let request = self.request();
        let state = self.current().value;
        let memory = &*self.memory();
        let allowed = |at: usize, z: f64| memory[FLOORS][at].max(request.precision * z.abs());
        let weighted = memory[state].iter().enumerate().map(|(at, &z)| amount(memory, at).abs() / allowed(at, z));
        weighted.filter(|size| size.is_finite()).fold(0.0, f64::max)
    }

    /// A size for the first step, from the first two derivatives (Hairer, Nørsett and Wanner, section II.4).
    fn first_step(&mut self, barrier: f64) -> Result<f64, Reason> {
        /// The trial step changes z by this share of itself, and the first step aims at this share of the error allowed.
        const CAUTION: f64 = 0.01;
        /// The trial step's share of the way to go, when z or z' is too small to give a time scale.
        const BLIND_SHARE: f64 = 1e-6;
        /// One over the order that is assumed of the method.
        const EXPONENT: f64 = 0.2;
        let current = self.current();
        let span = (barrier - self.time()).abs();
        let size = self.weighted_norm(|memory, at| memory[current.value][at]);
        let speed = self.weighted_norm(|memory, at| memory[current.slope][at]);
        let trial = if size > 1.0 && speed > 0.0 { CAUTION * size / speed } else { BLIND_SHARE * span };
        let trial = trial.min(CAUTION * span);
        self.euler_step(current, self.direction * trial);
        let later = self.confined(self.time() + self.direction * trial);
        let is_finite = self.run.evaluate(later, SPARE_STATE, SPARE_SLOPE)?;
        let bend = self.weighted_norm(|memory, at| memory[SPARE_SLOPE][at] - memory[current.slope][at]) / trial;
        // The trial step gives the unit of time that the published formula assumes.
        let unit = (1.0 / CAUTION) * trial;
        let guess = unit * (CAUTION / (speed * unit).max(bend * unit * unit)).powf(EXPONENT).min(1.0);
        let size = if is_finite && guess > 0.0 { guess } else { trial };
        Ok(size.max(FEW_ROUNDINGS * self.shortest()))
    }

    /// Tries a step. If it succeeds it is in hand, and code may have taken others before it, as `limits` allow.
    pub(super) fn step(&mut self, limits: &Limits) -> Result<(), Setback> {
        let longest = self.request().maximum_step;
        let mut size = self.size.min(longest);
        let lands = (size * STRETCH).min(longest * MAXIMUM_STEP_ROUNDING) >= (limits.target - self.time()).abs();
        self.reached = if lands { limits.target } else { self.time() + self.direction * size.max(self.shortest()) };
        self.interpolant = Interpolant::Procedure;
        let mut step = self.reached - self.time();

        self.hand_over(step, limits);
        let outcome = self.run.run_segment(self.past.segment(&self.plan).routine);
        let unseen_steps = limits.unseen_steps - self.memory()[ALLOWANCE] as u64;

        // A procedure that steps by a Taylor series may shorten the step that it was given.
        let was_shortened = self.memory()[STEP_SIZE] != step;
        if unseen_steps > 0 || was_shortened {
            // What follows is about the last step that the code tried.
            step = self.memory()[STEP_SIZE];
            size = step.abs();
            self.run.time = self.memory()[TIME];
            self.reached = self.run.time + step;
            self.run.counts.steps += unseen_steps;
        }

        let wanted = self.check_outcome(outcome?, size, step.abs());
        self.attempts += (unseen_steps + u64::from(wanted.is_ok())).max(1);
        let wanted = wanted?;
        if (!lands || was_shortened) && wanted < self.shortest() {
            return Err(Reason::StepFloor.into());
        }
        // A step cut short to land somewhere says little about the size that the solution allows.
        self.size = if step.abs() < size && wanted >= step.abs() { wanted.max(size) } else { wanted };
        Ok(())
    }

    /// Tells the code what step to take, and how far it may go on by itself.
    fn hand_over(&mut self, step: f64, limits: &Limits) {
        let time = self.time();
        let longest = self.request().maximum_step;
        let control = &mut self.memory()[CONTROL];
        control[TIME.offset] = time;
        control[STEP_SIZE.offset] = step;
        control[ALLOWANCE.offset] = limits.unseen_steps as f64;
        control[PAUSE.offset] = limits.pause;
        control[SHORTEST.offset] = FEW_ROUNDINGS * f64::EPSILON * time.abs().max(limits.pause.abs());
        control[LONGEST.offset] = longest;
    }

    /// Sees that the segment left a finite new point, with its slope, and gives the size that it wants next.
    fn check_outcome(&mut self, outcome: Outcome, size: f64, length: f64) -> Result<f64, Setback> {
        let new = self.new_point();
        let memory = self.run.kernel.memory();
        let wanted = if outcome == Outcome::Ended { size } else { memory[REQUEST].abs() };
        // Rounding may have lengthened the step, and a retry must still come out shorter.
        let tried = size.min(length);
        let not_finite = Setback::Retry { size: RETREAT * tried, reason: Reason::NotFinite };
        if outcome == Outcome::NotFinite || wanted.is_nan() {
            return Err(not_finite);
        }
        if outcome == Outcome::Rejected {
            let size = (wanted * tried / length).max(DEEPEST_CUT * tried);
            return Err(Setback::Retry { size, reason: Reason::StepFloor });
        }
        if memory[new.has_value] == flag::ABSENT {
            return Err(Reason::Stalled.into());
        }
        if !all_finite(&memory[new.value]) {
            return Err(not_finite);
        }
        let has_finite_slope = if memory[new.has_slope] == flag::ABSENT {
            memory[new.has_slope] = flag::STORED;
            let time = self.confined(self.reached);
            self.run.evaluate(time, new.value, new.slope)?
        } else {
            all_finite(&memory[new.slope])
        };
        if has_finite_slope { Ok(wanted) } else { Err(not_finite) }
    }

    /// Takes an Euler step in place of the procedure's, and tells whether the equations are defined where it ends.
    /// No error estimate holds across a switch, so a hop this short is how one is crossed.
    pub(super) fn hop(&mut self, to: f64) -> Result<bool, Reason> {
        let new = self.new_point();
        self.euler_step(self.current(), to - self.time());
        self.memory().copy(SPARE_STATE, new.value);
        self.reached = to;
        self.interpolant = Interpolant::Line;
        self.attempts += 1;
        let time = self.confined(to);
        self.run.evaluate(time, new.value, new.slope)
    }

    /// The buffer that holds z at a time in the step in hand, or an instant beyond it.
    pub fn interpolate(&mut self, time: f64) -> Result<Buffer, Setback> {
        let from = self.current();
        let to = self.new_point();
        if time == self.reached {
            return Ok(to.value);
        }
        if self.is_before(self.reached, time) {
            self.euler_step(to, time - self.reached);
            return Ok(SPARE_STATE);
        }
        if self.interpolant == Interpolant::Line {
            self.euler_step(from, time - self.time());
            return Ok(SPARE_STATE);
        }
        let length = self.reached - self.time();
        let fraction = (time - self.time()) / length;
        let Some((routine, buffer)) = self.plan.dense else {
            let memory = self.memory();
            for at in 0..memory[SPARE_STATE].len() {
                let values = [memory[from.value][at], memory[to.value][at]];
                let slopes = [memory[from.slope][at], memory[to.slope][at]];
                memory[SPARE_STATE][at] = Hermite { values, slopes, length }.value(fraction);
            }
            return Ok(SPARE_STATE);
        };
        self.memory()[FRACTION] = fraction;
        match self.run.run_segment(routine)? {
            Outcome::Rejected => {
                let size = self.memory()[REQUEST].abs().min(SHALLOWEST_CUT * length.abs());
                Err(Setback::Retry { size, reason: Reason::StepFloor })
            }
            Outcome::Ended if all_finite(&self.memory()[buffer]) => Ok(buffer),
            _ => Err(self.not_finite_at(time)),
        }
    }

    /// As `interpolate`, and leaves z' at that time in [`SPARE_SLOPE`].
    pub fn interpolate_with_slope(&mut self, time: f64) -> Result<Buffer, Setback> {
        let state = self.interpolate(time)?;
        if self.run.evaluate(time, state, SPARE_SLOPE)? { Ok(state) } else { Err(self.not_finite_at(time)) }
    }

    /// A step that ends at the troublesome point may pass where the interpolant does not.
    pub(super) fn not_finite_at(&self, time: f64) -> Setback {
        let size = (time - self.time()).abs().min(RETREAT * (self.reached - self.time()).abs());
        Setback::Retry { size, reason: Reason::NotFinite }
    }

    /// Makes a time in the step in hand the current point. Short of the step's end, z' then needs a `restart`.
    pub(super) fn advance(&mut self, until: f64) -> Result<(), Setback> {
        let state = self.interpolate(until)?;
        let current = self.current();
        let new = self.new_point();
        let is_hop = self.interpolant == Interpolant::Line;
        let memory = self.run.kernel.memory();
        if self.plan.current > 0 {
            self.past.push(&self.plan, memory, self.run.time);
        }
        if is_hop {
            self.past.spoil();
        }
        // A procedure may count on having run once for each step number.
        let steps_of_procedure = f64::from(!is_hop);
        memory.swap(current.value, state);
        memory.swap(current.slope, new.slope);
        memory[LINEARISED] = 0.0;
        memory[DIFFERENTIATED] = 0.0;
        memory[STEP_NUMBER] += steps_of_procedure;
        self.run.time = until;
        self.run.counts.steps += 1;
        Ok(())
    }
}
