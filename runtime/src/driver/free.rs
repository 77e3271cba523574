//! Free stepping: the procedure accepts or rejects each step, and names the next.
//!
//! An accepted step is searched for events, then yields the rows that lie in it, and only then becomes the past. Until
//! that moment the dense segment may still reject it.

use super::contract::*;
use super::events::Watch;
use super::probes::Probes;
use super::switches::Switches;
use super::{Reason, Run};
use crate::memory::{Buffer, all_finite};
use crate::table::Hermite;
use std::rc::Rc;

/// What becomes of a step that gave values that are not finite.
const RETREAT: f64 = 0.5;
const MOST_REJECTIONS_IN_A_ROW: u32 = 5000;

/// Why a step that was accepted cannot be kept after all.
pub(super) enum Setback {
    /// Try again with this step.
    Retry(f64, Reason),
    Fail(Reason),
}

impl From<Reason> for Setback {
    fn from(reason: Reason) -> Setback {
        Setback::Fail(reason)
    }
}

pub(super) struct Free<'r, 'a, K> {
    pub run: &'r mut Run<'a, K>,
    pub plan: Rc<Plan>,
    /// 1 forwards, -1 backwards.
    pub direction: f64,
    /// The size of the next step.
    pub size: f64,
    /// Where the step in hand ends.
    pub reached: f64,
    pub method: Method,
    next_row: usize,
}

/// Returns the time at which an event stopped the run, if one did.
pub(super) fn step<K: Kernel>(run: &mut Run<K>, plan: Rc<Plan>) -> Result<Option<f64>, Reason> {
    let (direction, reached) = (run.request.increment.signum(), run.time);
    Free { run, plan, direction, size: 0.0, reached, method: Method::First, next_row: 1 }.step_to_end()
}

impl<K: Kernel> Free<'_, '_, K> {
    pub fn current(&self) -> Point {
        self.plan.points[0]
    }

    pub fn new_point(&self) -> Point {
        self.plan.points[1]
    }

    pub fn is_before(&self, a: f64, b: f64) -> bool {
        self.direction * a < self.direction * b
    }

    /// A time kept inside the present stretch between switches.
    pub fn confined(&mut self, time: f64) -> f64 {
        let memory = self.run.memory();
        time.max(memory[EARLIEST]).min(memory[LATEST])
    }

    fn step_to_end(&mut self) -> Result<Option<f64>, Reason> {
        let (end, mut switches, mut probes) = (self.run.request.end(), Switches::default(), Probes::new(self.run.time));
        let mut barrier = switches.next_stretch(self, false)?;
        let mut watch = self.run.system.events.map(|events| Watch::new(self, events)).transpose()?;
        self.size = self.first_step(barrier)?;
        self.start_method()?;
        let mut rejections = 0;
        while self.is_before(self.run.time, end) {
            let row = self.next_row;
            // With events, the row at the current point may still be waiting.
            let next = self.run.request.point(row + usize::from(self.coincides(row, self.run.time) && watch.is_some()));
            let stops_at_row =
                self.plan.dense.is_none() && self.is_before(self.run.time, next) && self.is_before(next, barrier);
            let is_plain = watch.is_none() && self.run.system.state_switches.is_none();
            let (allowance, steps) = (if is_plain { probes.allowance() } else { 0 }, self.run.counts.steps);
            self.allow(allowance, if self.is_before(next, barrier) { next } else { barrier });
            let written = self.run.memory()[NEXT_ROW];
            let mut attempt =
                self.attempt(if stops_at_row { next } else { barrier }).and_then(|()| self.complete(watch.as_mut()));
            if let Err(setback) = &attempt {
                (self.next_row, self.run.memory()[NEXT_ROW]) = (row, written);
                // An event may lie on the edge of a root's domain, which no step can reach.
                let reach = 1e5 * self.shortest();
                if self.is_stuck(setback) && watch.as_mut().is_some_and(|watch| watch.is_just_ahead(self, reach)) {
                    (self.size, attempt) = (1e3 * self.shortest(), Ok(true));
                }
            }
            match attempt {
                Err(Setback::Fail(reason)) => return Err(reason),
                Err(Setback::Retry(size, reason)) => {
                    self.size = size;
                    self.run.counts.rejected += 1;
                    rejections = if self.run.counts.steps > steps { 0 } else { rejections + 1 };
                    if size < self.shortest() || rejections > MOST_REJECTIONS_IN_A_ROW {
                        return Err(if size < self.shortest() { reason } else { Reason::Stalled });
                    }
                }
                Ok(fired) => {
                    rejections = 0;
                    if let Some(watch) = &mut watch
                        && (fired || self.run.time == end && watch.is_just_ahead(self, self.instant(end)))
                    {
                        watch.fire(self)?;
                    }
                    let stopped = self.run.memory()[STOPPED] != 0.0;
                    if self.save_at_step_end(stopped)? || stopped {
                        return Ok(stopped.then_some(self.run.time));
                    }
                    if fired || self.run.time == barrier {
                        barrier = switches.next_stretch(self, true)?;
                    }
                }
            }
            probes.after_attempts(self, (self.run.counts.steps - steps).max(1))?;
        }
        Ok(None)
    }

    fn is_stuck(&self, setback: &Setback) -> bool {
        match *setback {
            Setback::Retry(size, _) => size < self.shortest(),
            Setback::Fail(reason) => reason == Reason::StepFloor,
        }
    }

    /// Lets code take up to `steps` steps by itself, short of `pause`.
    fn allow(&mut self, steps: u64, pause: f64) {
        let (shortest, longest) =
            (4.0 * f64::EPSILON * self.run.time.abs().max(pause.abs()), self.run.request.maximum_step);
        let control = &mut self.run.kernel.memory()[CONTROL];
        for (cell, value) in [
            (ALLOWANCE, steps as f64),
            (PAUSE, pause),
            (SHORTEST, shortest),
            (LONGEST, longest),
            (DIRECTION, self.direction),
        ] {
            control[cell.offset] = value;
        }
    }

    /// No step can be shorter, for t would not change.
    pub fn shortest(&self) -> f64 {
        (self.run.time.abs() * f64::EPSILON).max(f64::MIN_POSITIVE / f64::EPSILON)
    }

    /// A size for the first step, from the first two derivatives (Hairer, Nørsett and Wanner, section II.4).
    fn first_step(&mut self, barrier: f64) -> Result<f64, Reason> {
        let (current, request, time) = (self.current(), *self.run.request, self.run.time);
        self.run.need_spares();
        let memory = self.run.memory();
        let norm = |values: &[f64], of: &dyn Fn(usize) -> f64| {
            let scaled = values
                .iter()
                .enumerate()
                .map(|(at, z)| of(at).abs() / request.absolute_precision.max(request.precision * z.abs()));
            scaled.filter(|size| size.is_finite()).fold(0.0, f64::max)
        };
        let (z, slope, span) = (&memory[current.value], &memory[current.slope], (barrier - time).abs());
        let (size, speed) = (norm(z, &|at| z[at]), norm(z, &|at| slope[at]));
        let probe = (if size > 1.0 && speed > 0.0 { 0.01 * size / speed } else { 1e-6 * span }).min(0.01 * span);
        self.euler_step(self.direction * probe);
        let later = self.confined(time + self.direction * probe);
        let finite = self.run.evaluate(later, SPARE_STATE, SPARE_SLOPE)?;
        let memory = self.run.memory();
        let bend = norm(&memory[current.value], &|at| memory[SPARE_SLOPE][at] - memory[current.slope][at]) / probe;
        // The probe's length stands in for the unit of time that the published formula assumes.
        let unit = 100.0 * probe;
        let guess = unit * (0.01 / (speed * unit).max(bend * unit * unit)).powf(0.2).min(1.0);
        Ok((if finite && guess > 0.0 { guess } else { probe }).max(4.0 * self.shortest()))
    }

    /// Sets the spare state to z + h z'.
    pub fn euler_step(&mut self, step: f64) {
        let (current, memory) = (self.current(), self.run.kernel.memory());
        memory.copy(current.value, SPARE_STATE);
        let (slope, state) = memory.pair(current.slope, SPARE_STATE);
        state.iter_mut().zip(slope).for_each(|(z, slope)| *z += step * slope);
    }

    /// Hands the current point to the other method.
    pub fn change_method(&mut self) -> Result<(), Reason> {
        self.method = if self.method == Method::First { Method::Stiff } else { Method::First };
        let old = self.current();
        self.plan = self.run.kernel.plan(self.method)?;
        let (new, memory) = (self.current(), self.run.kernel.memory());
        memory.swap(old.value, new.value);
        memory.swap(old.slope, new.slope);
        self.run.state = new.value;
        self.start_method()
    }

    fn start_method(&mut self) -> Result<(), Reason> {
        let (current, memory) = (self.current(), self.run.kernel.memory());
        (memory[current.has_value], memory[current.has_slope]) = (flag::STORED, flag::STORED);
        (memory[LINEARISED], memory[DIFFERENTIATED], memory[STEP_NUMBER]) = (0.0, 0.0, 0.0);
        (memory[TIME], memory[STEP_SIZE]) = (self.run.time, self.direction * self.size);
        if let Some(initial) = &self.plan.initial
            && self.run.run_segment(initial.routine)? == Outcome::Resized
        {
            self.size = self.run.memory()[REQUEST].abs().max(self.shortest());
        }
        Ok(())
    }

    /// Runs the segment for one step towards `target`.
    fn attempt(&mut self, target: f64) -> Result<(), Setback> {
        let (time, new) = (self.run.time, self.new_point());
        let (size, distance) = (self.size.min(self.run.request.maximum_step), (target - time).abs());
        let lands = (size * STRETCH).min(self.run.request.maximum_step * (1.0 + 1e-9)) >= distance;
        self.reached = if lands { target } else { time + self.direction * size.max(self.shortest()) };
        let step = self.reached - time;
        let memory = self.run.memory();
        (memory[TIME], memory[STEP_SIZE]) = (time, step);
        let allowed = memory[ALLOWANCE];
        let outcome = self.run.run_segment(self.plan.single.routine);
        let memory = self.run.kernel.memory();
        // What follows is about the last step that the code tried.
        let taken = (allowed - memory[ALLOWANCE]) as u64;
        let (step, size) = if taken > 0 { (memory[STEP_SIZE], memory[STEP_SIZE].abs()) } else { (step, size) };
        if taken > 0 {
            (self.run.time, self.reached) = (memory[TIME], memory[TIME] + step);
            self.run.counts.steps += taken;
        }
        let outcome = outcome?;
        let memory = self.run.kernel.memory();
        let wanted = if outcome == Outcome::Ended { size } else { memory[REQUEST].abs() };
        // Rounding may have lengthened the step, and a retry must still come out shorter.
        let tried = size.min(step.abs());
        let not_finite = Setback::Retry(RETREAT * tried, Reason::NotFinite);
        match outcome {
            Outcome::NotFinite => return Err(not_finite),
            _ if wanted.is_nan() => return Err(not_finite),
            Outcome::Rejected => {
                return Err(Setback::Retry((wanted * tried / step.abs()).max(1e-6 * tried), Reason::StepFloor));
            }
            _ if memory[new.has_value] == flag::ABSENT => return Err(Reason::Stalled.into()),
            _ if !all_finite(&memory[new.value]) => return Err(not_finite),
            _ => {}
        }
        let sound = if memory[new.has_slope] == flag::ABSENT {
            memory[new.has_slope] = flag::STORED;
            let at = self.confined(self.reached);
            self.run.evaluate(at, new.value, new.slope)?
        } else {
            all_finite(&memory[new.slope])
        };
        if !sound {
            return Err(not_finite);
        }
        if step.abs() > 16.0 * self.shortest()
            && self.run.system.state_switches.is_some()
            && self.straddles_a_jump(step)?
        {
            return Err(Setback::Retry(RETREAT * tried, Reason::StepFloor));
        }
        if !lands && wanted < self.shortest() {
            return Err(Reason::StepFloor.into());
        }
        // A step cut short to land somewhere says little about the size that the solution allows.
        self.size = if step.abs() < size && wanted >= step.abs() { wanted.max(size) } else { wanted };
        Ok(())
    }

    /// The buffer that holds z at a time inside the step in hand.
    pub fn interpolate(&mut self, time: f64) -> Result<Buffer, Setback> {
        let (from, to, length) = (self.current(), self.new_point(), self.reached - self.run.time);
        if time == self.reached {
            return Ok(to.value);
        }
        let fraction = (time - self.run.time) / length;
        let Some((routine, buffer)) = self.plan.dense else {
            let memory = self.run.memory();
            for at in 0..memory[SPARE_STATE].len() {
                let ends = |from: Buffer, to: Buffer| [memory[from][at], memory[to][at]];
                memory[SPARE_STATE][at] =
                    Hermite { values: ends(from.value, to.value), slopes: ends(from.slope, to.slope), length }
                        .value(fraction);
            }
            return Ok(SPARE_STATE);
        };
        self.run.memory()[FRACTION] = fraction;
        match self.run.run_segment(routine)? {
            Outcome::Rejected => {
                Err(Setback::Retry(self.run.memory()[REQUEST].abs().min(0.95 * length.abs()), Reason::StepFloor))
            }
            Outcome::Ended if all_finite(&self.run.memory()[buffer]) => Ok(buffer),
            _ => Err(self.not_finite_at(time)),
        }
    }

    /// A step that ends at the troublesome point may pass where the interpolant does not.
    pub fn not_finite_at(&self, time: f64) -> Setback {
        Setback::Retry(
            (time - self.run.time).abs().min(RETREAT * (self.reached - self.run.time).abs()),
            Reason::NotFinite,
        )
    }

    /// How far apart two times may be and still be one instant, given the rounding that gathers in a solution.
    pub fn instant(&self, time: f64) -> f64 {
        let (size, increment) = (time.abs().max(self.run.request.start.abs()), self.run.request.increment.abs());
        (1e-13 * size).min(1e-9 * increment).max((2.0 * f64::EPSILON * size).min(5e-4 * increment))
    }

    /// Whether a row belongs to the instant.
    fn coincides(&self, row: usize, time: f64) -> bool {
        row < self.run.request.count && (self.run.request.point(row) - time).abs() <= 2.0 * self.instant(time)
    }

    /// Saves the rows inside the step, up to any event, and moves there. Tells whether there was an event.
    fn complete(&mut self, mut watch: Option<&mut Watch>) -> Result<bool, Setback> {
        let event = watch.as_deref_mut().map(|watch| watch.search(self)).transpose()?.flatten();
        let until = event.unwrap_or(self.reached);
        while self.is_before(self.run.request.point(self.next_row), until)
            && !(watch.is_some() && self.coincides(self.next_row, until))
        {
            let time = self.run.request.point(self.next_row);
            if time != self.run.time && !self.is_before(time, self.run.time) {
                let state = self.interpolate(time)?;
                if !self.run.evaluate(time, state, SPARE_SLOPE)? {
                    return Err(self.not_finite_at(time));
                }
                self.run.save(time, state, SPARE_SLOPE)?;
            } else {
                self.run.save(time, self.current().value, self.current().slope)?;
            }
            self.next_row += 1;
        }
        let (state, current, new) = (self.interpolate(until)?, self.current(), self.new_point());
        let memory = self.run.kernel.memory();
        memory.swap(current.value, state);
        memory.swap(current.slope, new.slope);
        (memory[LINEARISED], memory[DIFFERENTIATED]) = (0.0, 0.0);
        memory[STEP_NUMBER] += 1.0;
        if event.is_some() {
            // A step far longer than the time between events would be searched again and again.
            self.size =
                self.size.min((4.0 * (until - self.run.time).abs()).max((self.reached - self.run.time).abs() / 4.0));
        }
        self.run.time = until;
        self.run.counts.steps += 1;
        watch.into_iter().for_each(|watch| watch.commit(self.run.memory()));
        Ok(event.is_some())
    }

    /// Saves the row at the current point, if there is one, and tells whether it was the last.
    fn save_at_step_end(&mut self, stopped: bool) -> Result<bool, Reason> {
        let (time, request, current) = (self.run.time, self.run.request, self.current());
        // With events, a row just behind an instant waits for all that happens within rounding of it.
        let is_last = self.next_row + 1 == request.count;
        let due = if self.run.system.events.is_some() {
            is_last && time == request.end()
        } else {
            request.point(self.next_row) == time
        };
        if stopped || due {
            let jumps_here = self.confined(time) != time && self.run.evaluate(time, current.value, SPARE_SLOPE)?;
            self.run.save(time, current.value, if jumps_here { SPARE_SLOPE } else { current.slope })?;
            self.next_row += 1;
        }
        Ok(self.next_row == request.count)
    }
}
