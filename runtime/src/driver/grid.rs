//! Stepping on the 1973 grid, where h is the range's increment over a power of two.
//!
//! Positions are whole ticks, so every saved point is met exactly. Code may take plain steps, and save their rows,
//! without returning; all else happens here.

use super::contract::*;
use super::problem::Reason;
use super::run::Run;
use crate::memory::all_finite;

/// A procedure that changes h this often without advancing is going round in a circle.
const MOST_IDLE_RUNS: u32 = 1000;
/// Code returns this many times in a run, so that progress can be shown, but not within this many ticks.
const REPORTS: u64 = 16;
const FEWEST_TICKS_UNSEEN: u64 = 4 * TICKS;
/// A time that passes the end by no more than this share of t has done so only by rounding.
const END_ROUNDING: f64 = 8.0 * f64::EPSILON;

/// What is known of one point.
#[derive(Clone, Copy, Default)]
struct Known {
    time: f64,
    value: bool,
    slope: bool,
    /// It lies a whole number of present steps back.
    spaced: bool,
}

/// What one run of a segment did to h.
#[derive(Clone, Copy, PartialEq)]
enum StepSize {
    Kept,
    Changed,
}

/// A run on the grid that is under way.
pub(super) struct Grid<'r, 'a, K> {
    run: &'r mut Run<'a, K>,
    plan: &'r Plan,
    /// z at the first few points after the start, which takes the place of what the procedure finds there.
    given: &'r [f64],
    /// One for each of the plan's points.
    known: Vec<Known>,
    /// The current point, the step, and the end of the range, all in ticks.
    position: u64,
    stride: u64,
    end: u64,
    /// The multi-step segment, while it has the past values that it reads.
    multi_step: Option<&'r Segment>,
    /// How many segments in a row have not advanced.
    idle_runs: u32,
    /// The equations have failed beyond the end, so they are no longer evaluated there.
    stays_in_range: bool,
}

impl<'r, 'a, K: Kernel> Grid<'r, 'a, K> {
    /// Runs the initial segment at the run's first point.
    pub fn start(run: &'r mut Run<'a, K>, plan: &'r Plan, given: &'r [f64]) -> Result<Self, Reason> {
        let request = run.request;
        let mut known = vec![Known::default(); plan.points.len()];
        known[plan.current] = Known { time: run.time, value: true, slope: true, spaced: true };
        let end = (request.count as u64 - 1) * TICKS;
        run.memory()[TICK] = request.increment / TICKS as f64;
        run.memory()[NEXT_SAVE] = if request.keeps_rows { TICKS } else { end } as f64;
        let mut grid = Grid {
            run,
            plan,
            given,
            known,
            position: 0,
            stride: TICKS,
            end,
            multi_step: None,
            idle_runs: 0,
            stays_in_range: false,
        };
        grid.take_as_end(END_ROUNDING * request.start.abs().max(request.end().abs()));
        if let Some(initial) = &plan.initial {
            grid.attempt(initial)?;
        }
        Ok(grid)
    }

    pub fn has_ended(&self) -> bool {
        self.position >= self.end
    }

    /// Runs the segment whose turn it is.
    pub fn step(&mut self) -> Result<(), Reason> {
        let plan = self.plan;
        let position = self.position;
        let was_starting = self.multi_step.is_none();
        let step_size = self.attempt(self.multi_step.unwrap_or(&plan.single))?;
        self.multi_step =
            plan.multi.as_ref().filter(|multi| step_size == StepSize::Kept && self.has_history_for(multi));
        if self.position > position {
            self.idle_runs = 0;
        } else {
            self.idle_runs += 1;
            let supplied_history = was_starting && self.multi_step.is_some();
            if self.idle_runs > MOST_IDLE_RUNS || step_size == StepSize::Kept && !supplied_history {
                return Err(Reason::Stalled);
            }
        }
        Ok(self.run.kernel.report(self.run.time)?)
    }

    /// From now on the equations are evaluated at the end in place of any time up to this far beyond it.
    fn take_as_end(&mut self, overshoot: f64) {
        let end = self.run.request.end();
        let beyond = end + overshoot.copysign(self.run.request.increment);
        let memory = self.run.memory();
        memory[END] = end;
        memory[OVERSHOOT_LOW] = end.min(beyond);
        memory[OVERSHOOT_HIGH] = end.max(beyond);
    }

    /// The time at which the equations are evaluated for a point.
    fn argument(&mut self, time: f64) -> f64 {
        let memory = self.run.memory();
        if (memory[OVERSHOOT_LOW]..=memory[OVERSHOOT_HIGH]).contains(&time) { memory[END] } else { time }
    }

    fn has_history_for(&self, segment: &Segment) -> bool {
        let past = |back: &usize| self.known[self.plan.current - back];
        segment.values_read.iter().map(past).all(|known| known.spaced && known.value)
            && segment.slopes_read.iter().map(past).all(|known| known.spaced && (known.value || known.slope))
    }

    /// The time `steps` present steps from the current point.
    fn time_at(&self, steps: i64) -> f64 {
        let position = self.position as i64 + steps * self.stride as i64;
        self.run.request.start + position as f64 * (self.run.request.increment / TICKS as f64)
    }

    /// Runs a segment, and keeps what it computed if that is good.
    fn attempt(&mut self, segment: &Segment) -> Result<StepSize, Reason> {
        self.enter(segment)?;
        let outcome = self.run.run_segment(segment.routine);
        self.follow_code();
        let outcome = outcome?;
        self.note_assignments();
        let factor = if outcome == Outcome::Resized { self.run.memory()[REQUEST] } else { 1.0 };
        if !is_power_of_two(factor) {
            return Err(Reason::Factor(factor));
        }
        if factor < 1.0 {
            self.run.counts.rejected += 1;
            self.resize(factor, Reason::StepFloor)?;
        } else if outcome == Outcome::NotFinite || !self.advance()? {
            if self.plan.stepping == Stepping::Fixed {
                return self.attempt_within_range(segment);
            }
            self.run.counts.rejected += 1;
            self.resize(0.5, Reason::NotFinite)?;
        } else if factor > 1.0 {
            self.resize(factor, Reason::StepFloor)?;
        } else {
            return Ok(StepSize::Kept);
        }
        Ok(StepSize::Changed)
    }

    /// A starter that takes several steps at once may pass the end, where the equations need not be defined. A fixed
    /// step cannot be halved to avoid that, but the values beyond the end are of no use anyway.
    fn attempt_within_range(&mut self, segment: &Segment) -> Result<StepSize, Reason> {
        let steps_ahead = (self.plan.points.len() - 1 - self.plan.current) as u64;
        if self.stays_in_range || self.position + steps_ahead * self.stride <= self.end {
            return Err(Reason::NotFinite);
        }
        self.stays_in_range = true;
        self.take_as_end(f64::INFINITY);
        self.attempt(segment)
    }

    /// Supplies the slopes that a segment reads, and tells it where it stands.
    fn enter(&mut self, segment: &Segment) -> Result<(), Reason> {
        for back in &segment.slopes_read {
            let index = self.plan.current - back;
            if self.known[index].value && !self.known[index].slope {
                self.run.require_slope(self.known[index].time, &self.plan.points[index])?;
                self.known[index].slope = true;
            }
        }
        self.known[self.plan.current + 1..].fill(Known::default());
        let unseen_ticks = if self.run.request.steps_in_code && self.given_at(1).is_none() {
            (self.end / REPORTS).max(FEWEST_TICKS_UNSEEN)
        } else {
            0
        };
        let memory = self.run.kernel.memory();
        for (point, known) in self.plan.points.iter().zip(&self.known) {
            memory[point.has_value] = if known.value { flag::STORED } else { flag::ABSENT };
            memory[point.has_slope] = if known.slope { flag::STORED } else { flag::ABSENT };
        }
        memory[POSITION] = self.position as f64;
        memory[STRIDE] = self.stride as f64;
        memory[STEP_SIZE] = self.stride as f64 * memory[TICK];
        memory[PAUSE] = self.end.min(self.position + unseen_ticks) as f64;
        memory[LINEARISED] = 0.0;
        memory[DIFFERENTIATED] = 0.0;
        Ok(())
    }

    /// Catches up with the steps that code took by itself, each of which left a value and a slope.
    fn follow_code(&mut self) {
        let position = self.run.memory()[POSITION] as u64;
        let steps = ((position - self.position) / self.stride) as usize;
        self.position = position;
        self.run.counts.steps += steps as u64;
        self.run.time = self.time_at(0);
        let current = self.plan.current;
        let replaced = steps.min(current + 1);
        self.known[..=current].rotate_left(replaced);
        for back in 0..replaced {
            let time = self.time_at(-(back as i64));
            self.known[current - back] = Known { time, value: true, slope: true, spaced: true };
        }
    }

    /// Reads from the flags what the segment has assigned.
    fn note_assignments(&mut self) {
        for (index, point) in self.plan.points.iter().enumerate() {
            let time = self.time_at(index as i64 - self.plan.current as i64);
            let memory = self.run.kernel.memory();
            let slope_flag = memory[point.has_slope];
            let known = &mut self.known[index];
            if memory[point.has_value] == flag::ASSIGNED {
                let slope = slope_flag == flag::ASSIGNED || index > self.plan.current && slope_flag == flag::STORED;
                *known = Known { time, value: true, slope, spaced: true };
            } else if slope_flag == flag::ASSIGNED {
                *known = Known { time, value: known.value && known.spaced, slope: true, spaced: true };
            }
        }
    }

    /// Whether the point this many steps ahead is one to save.
    fn is_saved(&mut self, ahead: usize) -> bool {
        let position = self.position + ahead as u64 * self.stride;
        position.is_multiple_of(TICKS) && (self.run.memory()[NEXT_SAVE] as u64..=self.end).contains(&position)
    }

    /// The z that is given for the point this many steps ahead, if any is.
    fn given_at(&self, ahead: usize) -> Option<&'r [f64]> {
        let position = self.position + ahead as u64 * self.stride;
        let size = self.run.system.size;
        let first = (position / TICKS).checked_sub(1)? as usize * size;
        self.given.get(first..first + size).filter(|_| position.is_multiple_of(TICKS))
    }

    /// Supplies the slopes that the new points need, and tells whether all of those points are finite.
    fn complete_new_points(&mut self, furthest: usize) -> Result<bool, Reason> {
        let current = self.plan.current;
        let segments = [Some(&self.plan.single), self.plan.multi.as_ref()];
        let reads_slope = segments.iter().flatten().any(|segment| segment.slopes_read.contains(&0));
        let goes_on = self.position + furthest as u64 * self.stride < self.end;
        for ahead in 1..=furthest {
            let point = self.plan.points[current + ahead];
            if let Some(given) = self.given_at(ahead)
                && self.known[current + ahead].value
            {
                self.run.memory()[point.value].copy_from_slice(given);
                self.known[current + ahead].slope = false;
            }
            let known = self.known[current + ahead];
            if !known.value {
                if self.is_saved(ahead) {
                    return Err(Reason::Skipped(ahead));
                }
                continue;
            }
            let memory = self.run.memory();
            if !all_finite(&memory[point.value]) || known.slope && !all_finite(&memory[point.slope]) {
                return Ok(false);
            }
            if self.run.system.needs_every_step() {
                let time = self.argument(known.time);
                if !self.run.project(time, point.value)? || !self.run.evaluate(time, point.value, point.slope)? {
                    return Ok(false);
                }
                self.known[current + ahead].slope = true;
            } else if !known.slope && (self.is_saved(ahead) || ahead == furthest && reads_slope && goes_on) {
                let time = self.argument(known.time);
                if !self.run.evaluate(time, point.value, point.slope)? {
                    return Ok(false);
                }
                self.known[current + ahead].slope = true;
            }
        }
        Ok(true)
    }

    /// Moves to the furthest new value, unless something on the way is not finite.
    fn advance(&mut self) -> Result<bool, Reason> {
        let current = self.plan.current;
        let points = &self.plan.points;
        let furthest = self.known.iter().rposition(|known| known.value).map_or(0, |index| index - current);
        if !self.complete_new_points(furthest)? {
            return Ok(false);
        }
        for ahead in 1..=furthest {
            if self.is_saved(ahead) {
                let point = points[current + ahead];
                self.run.save(self.known[current + ahead].time, point.value, point.slope)?;
                self.run.memory()[NEXT_SAVE] += TICKS as f64;
            }
        }
        let memory = self.run.kernel.memory();
        for index in 0..=current {
            memory.swap(points[index].value, points[index + furthest].value);
            memory.swap(points[index].slope, points[index + furthest].slope);
            self.known.swap(index, index + furthest);
        }
        self.run.counts.steps += furthest as u64;
        memory[STEP_NUMBER] += furthest as f64;
        self.run.anchor_at(&points[current]);
        self.position += furthest as u64 * self.stride;
        self.run.time = self.time_at(0);
        Ok(true)
    }

    fn resize(&mut self, factor: f64, at_floor: Reason) -> Result<(), Reason> {
        self.stride = (self.stride as f64 * factor) as u64;
        if self.stride == 0 {
            return Err(at_floor);
        }
        self.run.memory()[STEP_NUMBER] = 0.0;
        for known in &mut self.known[..self.plan.current] {
            known.spaced = false;
        }
        Ok(())
    }
}
