//! Divides the range into stretches in which the equations do not jump with time.
//!
//! The system can tell whether a span of time may hold a jump. The search asks that of ever shorter spans where the
//! answer is yes, and of ever longer ones where it is no, until it has a jump between two neighbouring doubles.

use super::stepper::Stepper;
use crate::driver::contract::*;
use crate::driver::problem::Reason;

/// A search that needs more questions than this is stuck on bounds that will not tighten.
const MOST_QUESTIONS: u32 = 4000;
/// After a calm span, the next is this much longer.
const GROWTH: f64 = 1.5;
/// So many crowded jumps in a row are an artefact of rounding.
const MOST_CROWDED: u32 = 100;
/// A jump is crowded when it follows the last within this share of the range, or this share of t.
const CROWDED: f64 = 1e-12;
const CROWDED_ROUNDING: f64 = 16.0 * f64::EPSILON;
/// A search that covered this share of the range with half its questions is slow, but not stuck.
const FAIR_PROGRESS: f64 = 2e-4;
/// Each leap past a place that cannot be searched is this much longer than the last, up to a share of the range.
const LEAP_GROWTH: f64 = 4.0;
const LONGEST_LEAP: f64 = 1e-2;
/// A search that gets this many leaps beyond that place has left it behind.
const LEAPS_CLEAR: f64 = 16.0;
/// The equations are evaluated this many doubles away from a jump, since they may round unlike its search.
const CLEARANCE: usize = 3;
/// A stretch is as long as the last if their lengths differ by this share of t.
const LENGTH_ROUNDING: f64 = 4.0 * f64::EPSILON;

/// A span of time with no jump inside it.
pub(super) struct Stretch {
    /// The first time at which the equations are evaluated in it.
    pub first: f64,
    /// Where it ends.
    pub barrier: f64,
}

#[derive(Default)]
pub(super) struct Stretches {
    /// The last time at which the equations are evaluated in the present stretch.
    last: f64,
    /// How many crowded jumps have come in a row.
    crowded: u32,
    /// The length of the last stretch, which data and periodic doses tend to repeat.
    last_length: Option<f64>,
    /// How far the search last went blindly, as a share of the range. Error control alone found the jumps there.
    leap: f64,
}

fn neighbour(time: f64, direction: f64) -> f64 {
    if direction > 0.0 { time.next_up() } else { time.next_down() }
}

/// The nearest time beyond a jump at which the equations are evaluated.
pub(super) fn clear_of(jump: f64, direction: f64) -> f64 {
    (0..CLEARANCE).fold(jump, |time, _| neighbour(time, direction))
}

impl Stretches {
    /// Starts a stretch at the current point that ends no later than `horizon`, and keeps the equations inside it.
    pub fn begin<K: Kernel>(&mut self, stepper: &mut Stepper<K>, horizon: f64) -> Result<Stretch, Reason> {
        let start = stepper.time();
        let mut first = start;
        let mut barrier = horizon;
        self.last = horizon;
        if let Some(routine) = stepper.run.system.time_switches {
            first = clear_of(start, stepper.direction);
            if let Some(jump) = self.first_jump(stepper, routine, horizon)? {
                barrier = jump;
                self.last = clear_of(jump, -stepper.direction);
            }
        }
        if !stepper.is_before(first, self.last) {
            first = start;
            self.last = start;
        }
        stepper.confine(first, self.last);
        Ok(Stretch { first, barrier })
    }

    /// Lets the equations be evaluated at the very start of the present stretch.
    pub fn include_start<K: Kernel>(&self, stepper: &mut Stepper<K>) {
        stepper.confine(stepper.time(), self.last);
    }

    /// The first time after the current point, up to `end`, at which a switch differs from what it was just before.
    fn first_jump<K: Kernel>(
        &mut self,
        stepper: &mut Stepper<K>,
        routine: Routine,
        end: f64,
    ) -> Result<Option<f64>, Reason> {
        let start = stepper.time();
        let range = stepper.request().end() - stepper.request().start;
        // The first two questions bracket the place where a stretch like the last would end.
        let rounding = LENGTH_ROUNDING * (start + self.last_length.unwrap_or(0.0)).abs() * stepper.direction;
        let mut reach = self.last_length.map_or(end - start, |length| length - rounding);
        let mut calm = start;
        let mut calm_halfway = start;
        for question in 0..MOST_QUESTIONS {
            if question == MOST_QUESTIONS / 2 {
                calm_halfway = calm;
            }
            let next = neighbour(calm, stepper.direction);
            let until = if stepper.is_before(calm + reach, next) {
                next
            } else if stepper.is_before(calm + reach, end) {
                calm + reach
            } else {
                end
            };
            if !may_jump(stepper, routine, calm, until)? {
                if until == end {
                    return Ok(None);
                }
                reach = match (self.last_length, question) {
                    (Some(_), 0) => 2.0 * rounding,
                    (Some(length), 1) => length,
                    _ => GROWTH * (until - calm),
                };
                calm = until;
            } else if until == next {
                return Ok(self.note_jump(stepper, until, end));
            } else {
                reach = (until - calm) / 2.0;
            }
        }
        if (calm - start) / range > LEAPS_CLEAR * self.leap {
            self.leap = 0.0;
        }
        // Near a touch the spans shrink with the square of the distance, so what is left is about the late progress.
        let late_progress = (calm - calm_halfway) / range;
        Ok(if late_progress > FAIR_PROGRESS { Some(calm) } else { self.leap_from(stepper, calm, late_progress, end) })
    }

    /// Gives the end of a stretch in which a jump was found: that jump, unless it is one of an endless crowd.
    fn note_jump<K: Kernel>(&mut self, stepper: &Stepper<K>, jump: f64, end: f64) -> Option<f64> {
        let start = stepper.time();
        let range = stepper.request().end() - stepper.request().start;
        if (jump - start).abs() <= (CROWDED_ROUNDING * start.abs()).max(CROWDED * range.abs()) {
            self.crowded += 1;
        } else {
            self.crowded = 0;
            self.leap = 0.0;
        }
        if self.crowded > MOST_CROWDED {
            return self.leap_from(stepper, jump, 0.0, end);
        }
        self.last_length = Some(jump - start);
        Some(jump)
    }

    /// Ends a stretch beyond a place that the search cannot pass, such as where two curves touch.
    fn leap_from<K: Kernel>(&mut self, stepper: &Stepper<K>, time: f64, width: f64, end: f64) -> Option<f64> {
        let range = stepper.request().end() - stepper.request().start;
        self.crowded = 0;
        self.last_length = None;
        self.leap = (LEAP_GROWTH * self.leap.max(width)).clamp(CROWDED, LONGEST_LEAP);
        let beyond = neighbour(time + self.leap * range, stepper.direction);
        stepper.is_before(beyond, end).then_some(beyond)
    }
}

/// Asks the system whether a jump may lie between two times.
fn may_jump<K: Kernel>(stepper: &mut Stepper<K>, routine: Routine, from: f64, until: f64) -> Result<bool, Reason> {
    let memory = stepper.memory();
    memory[ARGUMENT] = from;
    memory[UNTIL] = until;
    match stepper.run.kernel.run(routine) {
        Ok(()) => Ok(stepper.memory()[ANSWER] != 0.0),
        // A span that leaves a table is narrowed, and a single point outside is left for the equations to report.
        Err(Interruption::Trial) => Ok(stepper.is_before(neighbour(from, stepper.direction), until)),
        Err(Interruption::Fatal) => Err(Reason::Interrupted),
    }
}
