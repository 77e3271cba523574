//! Stepping on the 1973 grid, where h is the range's increment over a power of two.
//!
//! Positions are whole ticks, so every saved point is met exactly. Code may take plain steps, and save their rows,
//! without returning; all else happens here.

use super::contract::*;
use super::{Reason, Run};
use crate::memory::all_finite;

/// A procedure that changes h this often without advancing is going round in a circle.
const MOST_IDLE_RUNS: u32 = 1000;
/// Code returns this many times in a run, so that progress can be shown.
const REPORTS: u64 = 16;

/// What is known of one point.
#[derive(Clone, Copy, Default)]
struct Known {
    time: f64,
    value: bool,
    slope: bool,
    /// It lies a whole number of present steps back.
    spaced: bool,
}

struct Grid<'r, 'a, K> {
    run: &'r mut Run<'a, K>,
    plan: &'r Plan,
    known: Vec<Known>,
    position: u64,
    stride: u64,
    end: u64,
}

pub(super) fn step<K: Kernel>(run: &mut Run<K>, plan: &Plan) -> Result<(), Reason> {
    let mut known = vec![Known::default(); plan.points.len()];
    known[plan.current] = Known { time: run.time, value: true, slope: true, spaced: true };
    let (end, increment) = ((run.request.count as u64 - 1) * TICKS, run.request.increment);
    run.memory()[TICK] = increment / TICKS as f64;
    run.memory()[NEXT_SAVE] = if run.request.keeps_rows { TICKS } else { end } as f64;
    Grid { run, plan, known, position: 0, stride: TICKS, end }.step_to_end()
}

impl<K: Kernel> Grid<'_, '_, K> {
    fn step_to_end(&mut self) -> Result<(), Reason> {
        let plan = self.plan;
        if let Some(initial) = &plan.initial {
            self.attempt(initial)?;
        }
        let (mut multi_step, mut idle_runs) = (None, 0);
        while self.position < self.end {
            let (position, was_starting) = (self.position, multi_step.is_none());
            let resized = self.attempt(multi_step.unwrap_or(&plan.single))?;
            multi_step = plan.multi.as_ref().filter(|multi| !resized && self.has_history_for(multi));
            idle_runs = if self.position > position { 0 } else { idle_runs + 1 };
            let supplied_history = was_starting && multi_step.is_some();
            if idle_runs > MOST_IDLE_RUNS || idle_runs > 0 && !resized && !supplied_history {
                return Err(Reason::Stalled);
            }
            self.run.kernel.report(self.run.time)?;
        }
        Ok(())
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

    /// Runs a segment, keeps what it computed if that is good, and tells whether h changed.
    fn attempt(&mut self, segment: &Segment) -> Result<bool, Reason> {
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
                return Err(Reason::NotFinite);
            }
            self.run.counts.rejected += 1;
            self.resize(0.5, Reason::NotFinite)?;
        } else if factor > 1.0 {
            self.resize(factor, Reason::StepFloor)?;
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn enter(&mut self, segment: &Segment) -> Result<(), Reason> {
        for back in &segment.slopes_read {
            let index = self.plan.current - back;
            if self.known[index].value && !self.known[index].slope {
                self.run.require_slope(self.known[index].time, &self.plan.points[index])?;
                self.known[index].slope = true;
            }
        }
        self.known[self.plan.current + 1..].fill(Known::default());
        let memory = self.run.kernel.memory();
        for (point, known) in self.plan.points.iter().zip(&self.known) {
            memory[point.has_value] = if known.value { flag::STORED } else { flag::ABSENT };
            memory[point.has_slope] = if known.slope { flag::STORED } else { flag::ABSENT };
        }
        memory[POSITION] = self.position as f64;
        memory[STRIDE] = self.stride as f64;
        memory[STEP_SIZE] = self.stride as f64 * memory[TICK];
        memory[PAUSE] = self.end.min(self.position + (self.end / REPORTS).max(4 * TICKS)) as f64;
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

    fn note_assignments(&mut self) {
        for (index, point) in self.plan.points.iter().enumerate() {
            let time = self.time_at(index as i64 - self.plan.current as i64);
            let memory = self.run.kernel.memory();
            let (value, slope) = (memory[point.has_value], memory[point.has_slope]);
            let known = &mut self.known[index];
            if value == flag::ASSIGNED {
                let slope = slope == flag::ASSIGNED || index > self.plan.current && slope == flag::STORED;
                *known = Known { time, value: true, slope, spaced: true };
            } else if slope == flag::ASSIGNED {
                *known = Known { time, value: known.value && known.spaced, slope: true, spaced: true };
            }
        }
    }

    /// Moves to the furthest new value, unless something on the way is not finite.
    fn advance(&mut self) -> Result<bool, Reason> {
        let (current, points) = (self.plan.current, &self.plan.points);
        let furthest = self.known.iter().rposition(|known| known.value).map_or(0, |index| index - current);
        let (position, stride, end) = (self.position, self.stride, self.end);
        let first_saved = self.run.memory()[NEXT_SAVE] as u64;
        let is_saved = |ahead: usize| {
            let position = position + ahead as u64 * stride;
            position.is_multiple_of(TICKS) && (first_saved..=end).contains(&position)
        };
        let segments = [Some(&self.plan.single), self.plan.multi.as_ref()];
        let reads_slope = segments.iter().flatten().any(|segment| segment.slopes_read.contains(&0));
        let goes_on = position + furthest as u64 * stride < end;
        for ahead in 1..=furthest {
            let (point, known) = (points[current + ahead], self.known[current + ahead]);
            if !known.value {
                if is_saved(ahead) {
                    return Err(Reason::Skipped(ahead));
                }
                continue;
            }
            let memory = self.run.memory();
            if !all_finite(&memory[point.value]) || known.slope && !all_finite(&memory[point.slope]) {
                return Ok(false);
            }
            if !known.slope && (is_saved(ahead) || ahead == furthest && reads_slope && goes_on) {
                if !self.run.evaluate(known.time, point.value, point.slope)? {
                    return Ok(false);
                }
                self.known[current + ahead].slope = true;
            }
        }
        for ahead in (1..=furthest).filter(|&ahead| is_saved(ahead)) {
            let point = points[current + ahead];
            self.run.save(self.known[current + ahead].time, point.value, point.slope)?;
            self.run.memory()[NEXT_SAVE] += TICKS as f64;
        }
        let memory = self.run.kernel.memory();
        for index in 0..=current {
            memory.swap(points[index].value, points[index + furthest].value);
            memory.swap(points[index].slope, points[index + furthest].slope);
            self.known.swap(index, index + furthest);
        }
        self.run.counts.steps += furthest as u64;
        memory[STEP_NUMBER] += furthest as f64;
        self.position += furthest as u64 * stride;
        self.run.time = self.time_at(0);
        Ok(true)
    }

    fn resize(&mut self, factor: f64, at_floor: Reason) -> Result<(), Reason> {
        self.stride = (self.stride as f64 * factor) as u64;
        if self.stride == 0 {
            return Err(at_floor);
        }
        self.run.memory()[STEP_NUMBER] = 0.0;
        self.known[..self.plan.current].iter_mut().for_each(|known| known.spaced = false);
        Ok(())
    }
}
