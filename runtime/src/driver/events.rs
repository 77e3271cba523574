//! Finds the first instant in a step at which a WHEN condition turns true, and fires the events of that instant.
//!
//! An equality holds when its gap has changed sign since the last change that the search has passed.

use super::contract::*;
use super::free::{Free, Setback};
use super::sampling::{Sample, sides_differ};
use super::{Events, Reason};
use crate::memory::Memory;

/// An event piles up when its intervals have shrunk steadily by this factor.
const SHRINKAGE: f64 = 1e-6;
const MOST_CROWDED: u32 = 50;

/// The recent firings of one event.
#[derive(Clone, Copy, Default)]
struct Rhythm {
    last: Option<f64>,
    interval: f64,
    /// The interval with which the present run of shrinking ones began, and the length of that run.
    longest: f64,
    shrinking: u32,
    crowded: u32,
}

pub(super) struct Watch {
    events: Events,
    /// At the current point, and at the point that the last search got to.
    current: Sample,
    searched: Sample,
    /// The truths just before that point.
    before: Vec<bool>,
    /// The slack of each gap at the current point.
    slack: Vec<f64>,
    rhythms: Vec<Rhythm>,
}

impl Watch {
    pub fn new<K: Kernel>(free: &mut Free<K>, events: Events) -> Result<Watch, Reason> {
        let memory = free.run.memory();
        memory[events.slack].fill(0.0);
        let (slack, rhythms) = (memory[events.slack].to_vec(), vec![Rhythm::default(); memory[events.truths].len()]);
        let (current, searched, before) = Default::default();
        let mut watch = Watch { events, current, searched, before, slack, rhythms };
        watch.current = watch.look_here(free)?;
        Ok(watch)
    }

    fn look_here<K: Kernel>(&self, free: &mut Free<K>) -> Result<Sample, Reason> {
        free.run.memory()[self.events.previous].fill(0.0);
        Ok(self.events.look(free, free.run.time, free.current().value, free.current().slope)?)
    }

    /// Has equalities judged by these gaps from now on. One that has left its slack needs it no more.
    fn judge_by<K: Kernel>(&self, free: &mut Free<K>, gaps: &[f64]) {
        let memory = free.run.memory();
        memory[self.events.previous].copy_from_slice(gaps);
        memory[self.events.slack].iter_mut().zip(gaps).filter(|pair| *pair.1 != 0.0).for_each(|pair| *pair.0 = 0.0);
    }

    /// The first time in the step in hand at which an event turns true.
    pub fn search<K: Kernel>(&mut self, free: &mut Free<K>) -> Result<Option<f64>, Setback> {
        let (events, mut left) = (self.events, self.current.clone());
        free.run.memory()[events.slack].copy_from_slice(&self.slack);
        self.judge_by(free, &left.gaps);
        let (last, mut samples, mut are_stale) = (events.sample(free, free.reached)?, Vec::new(), false);
        events.refine(free, [&left, &last], 0, &mut samples)?;
        samples.push(last);
        samples.sort_by(|a, b| (free.direction * a.time).total_cmp(&(free.direction * b.time)));
        for sample in samples {
            let mut sample = if are_stale { events.sample(free, sample.time)? } else { sample };
            while left.differs(&sample) {
                let [before, after] = events.narrow(free, [left.clone(), sample.clone()])?;
                let after = self.without_leaps(free, [&left, &sample], &before, after)?;
                if after.has_turned_since(&before) {
                    self.searched = self.whole_instant(free, after)?;
                    self.allow_slack(free, [&left, &sample], &before);
                    self.before = before.truths;
                    return Ok(Some(self.searched.time));
                }
                self.judge_by(free, &after.gaps);
                (left, sample) = (events.sample(free, after.time)?, events.sample(free, sample.time)?);
                are_stale = true;
            }
            left = sample;
        }
        self.searched = left;
        Ok(None)
    }

    /// Judges a sample again if a gap has leapt across zero, as that of an angle or a MOD does, and not passed it.
    fn without_leaps<K: Kernel>(
        &self,
        free: &mut Free<K>,
        [first, last]: [&Sample; 2],
        before: &Sample,
        after: Sample,
    ) -> Result<Sample, Setback> {
        let is_narrow = 1e3 * (after.time - before.time).abs() < (last.time - first.time).abs();
        let mut has_leapt = false;
        for (gap, (&from, &to)) in before.gaps.iter().zip(&after.gaps).enumerate().filter(|_| is_narrow) {
            if sides_differ(from, to) && (to - from).abs() > 0.1 * (last.gaps[gap] - first.gaps[gap]).abs() {
                (free.run.memory()[self.events.previous][gap], has_leapt) = (to, true);
            }
        }
        if has_leapt { self.events.sample(free, after.time) } else { Ok(after) }
    }

    /// Takes in the events that only rounding parts from the one found.
    fn whole_instant<K: Kernel>(&self, free: &mut Free<K>, mut found: Sample) -> Result<Sample, Setback> {
        let ahead = free.instant(found.time).min((free.reached - free.run.time).abs() / 100.0);
        let time = found.time + free.direction * ahead;
        if found.truths.len() > 1 && free.is_before(time, free.run.request.end()) {
            let later = self.events.sample(free, time)?;
            if found.adopt(&later) {
                return Ok(Sample { truths: found.truths, ..later });
            }
        }
        Ok(found)
    }

    /// An event is found just past its crossing. If its action turns the motion round, the way back must not count.
    fn allow_slack<K: Kernel>(&self, free: &mut Free<K>, [first, last]: [&Sample; 2], before: &Sample) {
        let memory = free.run.memory();
        for (gap, (&from, &to)) in before.gaps.iter().zip(&self.searched.gaps).enumerate() {
            if sides_differ(from, to) && memory[self.events.previous][gap] != to {
                let is_rounding = (to - from).abs() < 1e-6 * (last.gaps[gap] - first.gaps[gap]).abs();
                memory[self.events.slack][gap] = if is_rounding { 8.0 * (to - from).abs() } else { 2.0 * to.abs() };
            }
        }
    }

    /// Where no step can be taken: tells whether moving on by up to `reach` would set off an event.
    pub fn is_just_ahead<K: Kernel>(&mut self, free: &mut Free<K>, reach: f64) -> bool {
        self.judge_by(free, &self.current.gaps);
        self.before.clone_from(&self.current.truths);
        // A strict comparison that is exactly at its limit is no victim of rounding.
        let time_moves = !self.current.gaps.contains(&0.0);
        (0..8).any(|shortenings| {
            let step = free.direction * reach / f64::from(1 << (2 * shortenings));
            free.euler_step(step);
            let ahead = self.events.look(
                free,
                free.run.time + if time_moves { step } else { 0.0 },
                SPARE_STATE,
                free.current().slope,
            );
            ahead.is_ok_and(|ahead| self.current.adopt(&ahead))
        })
    }

    pub fn commit(&mut self, memory: &Memory) {
        std::mem::swap(&mut self.current, &mut self.searched);
        self.slack.copy_from_slice(&memory[self.events.slack]);
    }

    /// Fires each event that has turned true, and each that those make true, once.
    pub fn fire<K: Kernel>(&mut self, free: &mut Free<K>) -> Result<(), Reason> {
        let (mut fired, point, time) = (vec![false; self.before.len()], free.current(), free.run.time);
        // Past a switch in time, the equations may be undefined.
        let mut slope_time = time;
        if !free.run.evaluate(time, point.value, point.slope)? {
            slope_time = free.confined(time);
            free.run.evaluate(slope_time, point.value, point.slope)?;
        }
        loop {
            let due: Vec<usize> = (0..fired.len())
                .filter(|&event| self.current.truths[event] && !self.before[event] && !fired[event])
                .collect();
            if due.is_empty() {
                return Ok(());
            }
            free.run.memory()[self.events.firing].fill(0.0);
            for event in due {
                (fired[event], free.run.memory()[self.events.firing][event]) = (true, 1.0);
                self.rhythms[event].beat(time).ok_or(Reason::PileUp(event))?;
            }
            free.run.call(self.events.act, time, point.value, point.slope)?;
            free.run.kernel.follow_event()?;
            free.run.require_slope(slope_time, &point)?;
            let after = self.look_here(free)?;
            self.before = std::mem::replace(&mut self.current, after).truths;
        }
    }
}

impl Rhythm {
    /// Notes a firing, unless the event is piling up.
    fn beat(&mut self, time: f64) -> Option<()> {
        let Some(last) = self.last.replace(time) else { return Some(()) };
        let interval = (time - last).abs();
        (self.longest, self.shrinking) =
            if interval < self.interval { (self.longest, self.shrinking + 1) } else { (interval, 0) };
        self.crowded = if interval <= 1e3 * f64::EPSILON * time.abs() { self.crowded + 1 } else { 0 };
        self.interval = interval;
        (self.crowded < MOST_CROWDED && (self.shrinking < 2 || interval > SHRINKAGE * self.longest)).then_some(())
    }
}
