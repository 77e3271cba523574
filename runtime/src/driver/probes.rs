//! Looks now and then at how a free-stepping run is going: whether it has become stiff, chatters, or crawls.

use super::Reason;
use super::contract::*;
use super::free::Free;

/// Attempts between two tests for stiffness, at first and at most.
const SOONEST: u64 = 8;
const LATEST_TEST: u64 = 512;
/// The stiff method is worth its compile time only with more explicit steps than this to go.
const STEPS_WORTH_SAVING: f64 = 60.0;
/// With this many to go, it gets one trial on weaker evidence.
const STEPS_WORTH_A_TRIAL: f64 = 10_000.0;
const FIRST_QUORUM: u32 = 2;
/// Attempts between two looks at the pace.
const WINDOW: u64 = 2048;
/// A run that would need more steps than this, and is not speeding up, is given up.
const MOST_STEPS: f64 = 1e10;
const SLOW_WINDOWS: u32 = 100;
/// How many attempts in a row are watched for chatter.
const WATCHED: u64 = 64;
const CHATTERING_WINDOWS: u32 = 8;

pub(super) struct Probes {
    attempts: u64,
    next_test: u64,
    pause: u64,
    /// Tests in a row that have favoured the other method, and how many it takes.
    votes: u32,
    quorum: u32,
    /// The direction in which the system changes fastest, as far as it is known.
    mode: Vec<f64>,
    window_start: f64,
    best_pace: f64,
    slow_windows: u32,
    crossings: u64,
    /// The sides of the switches at the watched steps of this window, and of the last.
    sides: Vec<Option<f64>>,
    earlier_sides: Vec<Option<f64>>,
    chattering: u32,
}

impl Probes {
    pub fn new(start: f64) -> Probes {
        Probes {
            attempts: 0,
            next_test: 2 * SOONEST,
            pause: SOONEST,
            votes: 0,
            quorum: FIRST_QUORUM,
            mode: Vec::new(),
            window_start: start,
            best_pace: 0.0,
            slow_windows: 0,
            crossings: 0,
            sides: Vec::new(),
            earlier_sides: Vec::new(),
            chattering: 0,
        }
    }

    /// How many steps may pass unseen before the next.
    pub fn allowance(&self) -> u64 {
        self.next_test
            .saturating_sub(self.attempts)
            .min((WINDOW - WATCHED).saturating_sub(self.attempts % WINDOW))
            .saturating_sub(1)
    }

    #[inline]
    pub fn after_attempts<K: Kernel>(&mut self, free: &mut Free<K>, count: u64) -> Result<(), Reason> {
        self.attempts += count;
        if self.attempts >= self.next_test {
            self.test_stiffness(free)?;
        }
        if self.attempts % WINDOW >= WINDOW - WATCHED {
            self.watch_pace(free)?;
        }
        Ok(())
    }

    fn test_stiffness<K: Kernel>(&mut self, free: &mut Free<K>) -> Result<(), Reason> {
        free.run.kernel.report(free.run.time)?;
        let Some(limit) = free.run.request.stability_limit else {
            self.next_test = self.attempts + LATEST_TEST;
            return Ok(());
        };
        let size = free.size.min(free.run.request.maximum_step);
        let stiffness = size * self.fastest_rate(free)? / limit;
        let steps_left = (free.run.request.end() - free.run.time).abs() / size;
        // At a fine precision, a stiff system holds an explicit method back well inside its stability limit.
        let change = if free.method == Method::First {
            stiffness > 0.4 && steps_left > STEPS_WORTH_SAVING
                || stiffness > 0.15 && steps_left > STEPS_WORTH_A_TRIAL && self.quorum == FIRST_QUORUM
        } else {
            stiffness < 0.4
        };
        self.votes = if change { self.votes + 1 } else { 0 };
        let far_from_change = if free.method == Method::First { stiffness < 0.2 } else { stiffness > 10.0 };
        let longest = if far_from_change { LATEST_TEST.min(SOONEST + self.attempts / 2) } else { 2 * SOONEST };
        self.pause = if change { SOONEST / 2 } else { (2 * self.pause).min(longest) };
        if self.votes >= self.quorum {
            // Each return to the first method makes the next departure harder, so that they do not alternate.
            self.quorum += u32::from(free.method == Method::Stiff && self.quorum < 64);
            (self.votes, self.pause) = (0, SOONEST);
            free.change_method()?;
        }
        self.next_test = self.attempts + self.pause;
        Ok(())
    }

    /// The size of the Jacobian's largest eigenvalue, by two rounds of the power method on finite differences.
    fn fastest_rate<K: Kernel>(&mut self, free: &mut Free<K>) -> Result<f64, Reason> {
        let (point, request, time) = (free.current(), *free.run.request, free.confined(free.run.time));
        let norm = |values: &[f64]| values.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
        let mut growth = 1.0;
        for _ in 0..2 {
            let memory = free.run.memory();
            if !norm(&self.mode).is_normal() {
                self.mode = (0..memory[point.value].len()).map(|at| (1.0 + at as f64 * 2.4).sin()).collect();
            }
            let floor = (request.absolute_precision / request.precision).max(1e-6 * norm(&memory[point.value]));
            let relative = self
                .mode
                .iter()
                .zip(&memory[point.value])
                .fold(0.0, |most: f64, (v, z)| most.max(v.abs() / z.abs().max(floor)));
            let nudge = 1e-7 / relative;
            let (state, nudged) = memory.pair(point.value, SPARE_STATE);
            nudged.iter_mut().zip(state).zip(&self.mode).for_each(|((nudged, z), v)| *nudged = z + nudge * v);
            if !free.run.evaluate(time, SPARE_STATE, SPARE_SLOPE)? {
                self.mode.iter_mut().for_each(|v| *v = -*v);
                return Ok(f64::NAN);
            }
            let (before, memory) = (norm(&self.mode), free.run.memory());
            self.mode
                .iter_mut()
                .zip(&memory[SPARE_SLOPE])
                .zip(&memory[point.slope])
                .for_each(|((v, moved), slope)| *v = (moved - slope) / nudge);
            let after = norm(&self.mode);
            self.mode.iter_mut().for_each(|v| *v /= after);
            growth *= after / before;
        }
        Ok(growth.sqrt())
    }

    fn watch_pace<K: Kernel>(&mut self, free: &mut Free<K>) -> Result<(), Reason> {
        let (time, pace) = (free.run.time, (free.run.time - self.window_start).abs() / WINDOW as f64);
        let steps_left = (free.run.request.end() - time).abs() / pace;
        if free.run.system.state_switches.is_some() {
            // In chatter, the next switch is always only a few steps of the mean size away.
            free.euler_step(8.0 * free.direction * pace);
            let side = free.side(time, free.current().value);
            self.crossings += u64::from(side != free.side(time, SPARE_STATE));
            self.sides.push(side);
        }
        if self.attempts % WINDOW < WINDOW - 1 {
            return Ok(());
        }
        // A solution that climbs a staircase is also near a switch at all times, but never comes back.
        let earlier = std::mem::replace(&mut self.earlier_sides, std::mem::take(&mut self.sides));
        let comes_back = self.earlier_sides.iter().any(|side| earlier.contains(side));
        self.chattering = if 8 * std::mem::take(&mut self.crossings) > 7 * WATCHED && steps_left > 1e5 && comes_back {
            self.chattering + 1
        } else {
            0
        };
        if self.chattering > CHATTERING_WINDOWS {
            return Err(Reason::Chatter);
        }
        let speeding_up = pace > 2.0 * self.best_pace;
        self.best_pace = if speeding_up || steps_left <= MOST_STEPS { pace } else { self.best_pace };
        self.slow_windows = if steps_left > MOST_STEPS && !speeding_up { self.slow_windows + 1 } else { 0 };
        self.window_start = time;
        if self.slow_windows > SLOW_WINDOWS { Err(Reason::Crawling(steps_left)) } else { Ok(()) }
    }
}
