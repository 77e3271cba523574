//! Divides the range into stretches in which the equations do not jump with time.

use super::Reason;
use super::contract::*;
use super::free::Free;

/// A search that needs more questions than this is stuck on bounds that will not tighten.
const MOST_QUESTIONS: u32 = 4000;
/// So many jumps in a row, each within `CROWDED` of the last, are an artefact of rounding.
const MOST_CROWDED: u32 = 100;
// These are shares of the range.
const CROWDED: f64 = 1e-12;
const FAIR_PROGRESS: f64 = 2e-4;
const LONGEST_LEAP: f64 = 1e-2;

#[derive(Default)]
pub(super) struct Switches {
    crowded: u32,
    /// The length of the last stretch, which data and periodic doses tend to repeat.
    last_length: Option<f64>,
    /// How far the search last went blindly, as a share of the range. Error control alone found the jumps there.
    leap: f64,
}

fn neighbour(time: f64, direction: f64) -> f64 {
    if direction > 0.0 { time.next_up() } else { time.next_down() }
}

impl Switches {
    /// Starts a stretch at the current point, and gives its end. With `resume`, z' there is computed afresh.
    pub fn next_stretch<K: Kernel>(&mut self, free: &mut Free<K>, resume: bool) -> Result<f64, Reason> {
        let (start, end, direction) = (free.run.time, free.run.request.end(), free.direction);
        let routine = free.run.system.time_switches;
        let jump = routine.map(|routine| self.first_jump(free, routine, start, end)).transpose()?.flatten();
        // Compiled equations may round differently from the bounds, so evaluations keep a little away from a jump.
        let inside = |time: f64, towards: f64| (0..3).fold(time, |time, _| neighbour(time, towards));
        let first = if routine.is_some() && resume { inside(start, direction) } else { start };
        let last = jump.map_or(end, |jump| inside(jump, -direction));
        let (first, last) = if free.is_before(first, last) { (first, last) } else { (start, start) };
        let memory = free.run.memory();
        (memory[EARLIEST], memory[LATEST]) = (first.min(last), first.max(last));
        if resume {
            free.run.require_slope(first, &free.plan.points[0])?;
        }
        Ok(jump.unwrap_or(end))
    }

    /// The first time after `start` at which a switch differs from what it was just before.
    fn first_jump<K: Kernel>(
        &mut self,
        free: &mut Free<K>,
        routine: Routine,
        start: f64,
        end: f64,
    ) -> Result<Option<f64>, Reason> {
        let range = end - free.run.request.start;
        let rounding = |length: f64| 4.0 * f64::EPSILON * (start + length).abs() * free.direction;
        let expected = self.last_length.map(|length| (length, rounding(length)));
        let (mut calm, mut reach) = (start, expected.map_or(end - start, |(length, rounding)| length - rounding));
        let mut halfway = start;
        for question in 0..MOST_QUESTIONS {
            halfway = if question == MOST_QUESTIONS / 2 { calm } else { halfway };
            let next = neighbour(calm, free.direction);
            let until = if free.is_before(calm + reach, next) {
                next
            } else if free.is_before(calm + reach, end) {
                calm + reach
            } else {
                end
            };
            let memory = free.run.memory();
            (memory[ARGUMENT], memory[UNTIL]) = (calm, until);
            let restless = match free.run.kernel.run(routine) {
                Ok(()) => free.run.memory()[ANSWER] != 0.0,
                Err(Interruption::Trial) => free.is_before(next, until),
                Err(Interruption::Fatal) => return Err(Reason::Interrupted),
            };
            if restless && until == next {
                let is_crowded =
                    (until - start).abs() <= (16.0 * f64::EPSILON * start.abs()).max(CROWDED * range.abs());
                (self.crowded, self.leap) = if is_crowded { (self.crowded + 1, self.leap) } else { (0, 0.0) };
                if self.crowded > MOST_CROWDED {
                    return Ok(self.leap_from(free, until, range, 0.0));
                }
                self.last_length = Some(until - start);
                return Ok(Some(until));
            }
            if !restless && until == end {
                return Ok(None);
            }
            (calm, reach) = match (restless, expected, question) {
                (true, ..) => (calm, (until - calm) / 2.0),
                (_, Some((_, rounding)), 0) => (until, 2.0 * rounding),
                (_, Some((length, _)), 1) => (until, length),
                _ => (until, 1.5 * (until - calm)),
            };
        }
        let [progress, lately] = [start, halfway].map(|earlier| (calm - earlier) / range);
        if progress > 16.0 * self.leap {
            self.leap = 0.0;
        }
        // Near a touch the steps shrink with the square of the distance, so what is left is about the late progress.
        Ok(if lately > FAIR_PROGRESS { Some(calm) } else { self.leap_from(free, calm, range, lately) })
    }

    /// Ends a stretch beyond a place that the search cannot pass, such as where two curves touch.
    fn leap_from<K: Kernel>(&mut self, free: &Free<K>, time: f64, range: f64, width: f64) -> Option<f64> {
        (self.crowded, self.last_length) = (0, None);
        self.leap = (4.0 * self.leap.max(width)).clamp(CROWDED, LONGEST_LEAP);
        let beyond = neighbour(time + self.leap * range, free.direction);
        free.is_before(beyond, free.run.request.end()).then_some(beyond)
    }
}
