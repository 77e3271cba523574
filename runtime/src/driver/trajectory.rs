//! The solution so far, as equations with delays read it: a polynomial for each step, and the breaks between them.
//!
//! A break is a time at which the solution or one of its derivatives jumps. The equations treat it as a switch when a
//! delayed argument reaches it, which makes another break, one derivative higher.

use std::collections::VecDeque;
use std::ops::Range;

/// The fractions of a step at which its interpolant is sampled: Chebyshev's extreme points, for a degree of 8.
pub(super) const NODES: [f64; 9] = [
    0.0,
    0.038_060_233_744_356_62,
    0.146_446_609_406_726_24,
    0.308_658_283_817_455_1,
    0.5,
    0.691_341_716_182_544_9,
    0.853_553_390_593_273_7,
    0.961_939_766_255_643_4,
    1.0,
];
/// Nothing is dropped while the pieces hold fewer numbers than this, so that a delay may grow freely in a short run.
const FREE_ROOM: usize = 1 << 19;
/// Beyond that, the past is kept for this many times the longest delay so far.
const DELAYS_KEPT: f64 = 2.0;
/// The room that a piece takes besides its coefficients, in numbers.
const PIECE_OVERHEAD: usize = 8;
/// Two formulas for one time may differ by this share of it.
const ROUNDING: f64 = 8.0 * f64::EPSILON;
/// An argument that depends on the unknowns may lead the present by this many times its allowed error.
const LEAD_ERRORS: f64 = 10.0;

/// The delayed components over one step, each as a polynomial in Newton's form on [`NODES`].
#[derive(Clone, Default)]
pub(super) struct Piece {
    start: f64,
    /// With its sign.
    length: f64,
    coefficients: Vec<[f64; NODES.len()]>,
}

impl Piece {
    /// The polynomials through these values at the nodes.
    pub fn through(start: f64, length: f64, mut samples: Vec<[f64; NODES.len()]>) -> Piece {
        for order in 1..NODES.len() {
            for node in (order..NODES.len()).rev() {
                let reciprocal = 1.0 / (NODES[node] - NODES[node - order]);
                for differences in &mut samples {
                    differences[node] = (differences[node] - differences[node - 1]) * reciprocal;
                }
            }
        }
        Piece { start, length, coefficients: samples }
    }

    /// The straight lines with these values and slopes.
    pub fn tangent(start: f64, points: impl Iterator<Item = (f64, f64)>) -> Piece {
        let line = |(value, slope)| {
            let mut coefficients = [0.0; NODES.len()];
            coefficients[0] = value;
            coefficients[1] = slope;
            coefficients
        };
        Piece { start, length: 1.0, coefficients: points.map(line).collect() }
    }

    /// The derivative of this order of one polynomial, by Horner's rule.
    #[inline]
    pub fn value(&self, slot: usize, order: usize, time: f64) -> f64 {
        let fraction = (time - self.start) / self.length;
        let terms = self.coefficients[slot].iter().zip(NODES).rev();
        if order == 0 {
            return terms.fold(0.0, |sum, (coefficient, node)| sum * (fraction - node) + coefficient);
        }
        if order >= NODES.len() {
            return 0.0;
        }
        let mut derivatives = [0.0; NODES.len()];
        for (coefficient, node) in terms {
            for at in (1..=order).rev() {
                derivatives[at] = derivatives[at] * (fraction - node) + at as f64 * derivatives[at - 1];
            }
            derivatives[0] = derivatives[0] * (fraction - node) + coefficient;
        }
        derivatives[order] / self.length.powi(order as i32)
    }
}

/// A time at which the derivative of this order jumps. The solution itself has order zero.
#[derive(Clone, Copy)]
pub(super) struct Break {
    pub time: f64,
    pub order: u32,
}

/// Why the past cannot be read at some time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unreadable {
    /// That time has not come.
    Future,
    /// It has been dropped. A run that keeps [`Keeping::All`] can read it.
    Dropped,
    /// No run is stepping through time.
    NoRun,
}

/// What a run does with the trajectory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Keeping {
    /// It keeps what the delays so far suggest that it will need.
    #[default]
    Needed,
    /// It drops nothing.
    All,
    /// It only reads what an earlier run has kept, and so may start anywhere in that run's range.
    Given,
}

/// What the readings since the last look have reached.
#[derive(Clone, Copy)]
pub(super) struct Reach {
    /// How far the furthest lay beyond the current point.
    pub beyond: f64,
    pub shortest_delay: f64,
}

impl Default for Reach {
    fn default() -> Reach {
        Reach { beyond: 0.0, shortest_delay: f64::INFINITY }
    }
}

/// The past of the components of z that a system delays.
#[derive(Default)]
pub struct Trajectory {
    /// What the next run does with it.
    pub keeping: Keeping,
    /// The delayed components, and for each component of z its slot among them.
    pub(super) components: Vec<usize>,
    slots: Vec<u32>,
    /// It may hold this many numbers.
    room: usize,
    /// 1 forwards, -1 backwards, and 0 before any run.
    direction: f64,
    precision: f64,
    start: f64,
    initial: Vec<f64>,
    /// Each holds up to the start of the next, and the last up to `frontier`.
    pieces: VecDeque<Piece>,
    /// The piece that was read last, which the next reading most often needs too.
    last_read: usize,
    frontier: f64,
    /// Stands for the solution from `frontier` on, where a delay is shorter than the step.
    pub(super) forecast: Piece,
    breaks: VecDeque<Break>,
    dropped_breaks: usize,
    longest_delay: f64,
    pub(super) reach: Reach,
    /// While there is a list, it takes each argument of `breaks_passed`.
    pub(super) arguments: Option<Vec<f64>>,
}

impl Trajectory {
    /// An empty one for these components of z, which may come to hold `room` numbers.
    pub fn new(delayed: &[Range<usize>], room: usize) -> Trajectory {
        let components: Vec<usize> = delayed.iter().cloned().flatten().collect();
        let mut slots = vec![0; components.iter().max().map_or(0, |last| last + 1)];
        for (slot, &component) in components.iter().enumerate() {
            slots[component] = slot as u32;
        }
        Trajectory { components, slots, room, ..Trajectory::default() }
    }

    /// Frees all that it holds of a run.
    pub fn clear(&mut self) {
        let components = std::mem::take(&mut self.components);
        let slots = std::mem::take(&mut self.slots);
        *self = Trajectory { keeping: self.keeping, components, slots, room: self.room, ..Trajectory::default() };
    }

    /// Starts a run from z, unless the past is given.
    pub fn begin(&mut self, start: f64, direction: f64, precision: f64, state: &[f64]) {
        if self.keeping == Keeping::Given {
            return;
        }
        self.clear();
        self.direction = direction;
        self.precision = precision;
        self.start = start;
        self.frontier = start;
        self.initial = self.components.iter().map(|&component| state[component]).collect();
        self.forecast = Piece::tangent(start, self.initial.iter().map(|&value| (value, 0.0)));
    }

    /// How far `time` lies after `other`.
    fn lead(&self, time: f64, other: f64) -> f64 {
        self.direction * (time - other)
    }

    /// The derivative of this order of a component at `time`, for equations that are evaluated at `now`. Before the
    /// start a component keeps its first value. A time that `follows_state` has the errors of the unknowns in it.
    #[inline]
    pub fn read(
        &mut self,
        component: usize,
        order: usize,
        time: f64,
        now: f64,
        follows_state: bool,
    ) -> Result<f64, Unreadable> {
        if self.direction == 0.0 {
            return Err(Unreadable::NoRun);
        }
        let slot = self.slots[component] as usize;
        let delay = self.lead(now, time);
        if delay < 0.0 && self.keeping != Keeping::Given && -delay > self.allowed_lead(now, follows_state) {
            return Err(Unreadable::Future);
        }
        self.reach.shortest_delay = self.reach.shortest_delay.min(delay);
        if self.lead(time, self.start) < 0.0 {
            // A delay that reaches before the start will need the start itself later.
            self.longest_delay = self.longest_delay.max(self.lead(self.frontier, self.start));
            return Ok(if order == 0 { self.initial[slot] } else { 0.0 });
        }
        self.longest_delay = self.longest_delay.max(delay);
        let beyond = self.lead(time, self.frontier);
        if beyond >= 0.0 || time.is_nan() {
            if beyond > ROUNDING * now.abs() {
                self.reach.beyond = self.reach.beyond.max(beyond);
            }
            return Ok(self.forecast.value(slot, order, time));
        }
        let has_begun = |piece: &Piece| self.lead(time, piece.start) >= 0.0;
        let begins_at = |place: usize| self.pieces.get(place).is_some_and(has_begun);
        if !begins_at(self.last_read) || begins_at(self.last_read + 1) {
            self.last_read = self.pieces.partition_point(has_begun).checked_sub(1).ok_or(Unreadable::Dropped)?;
        }
        Ok(self.pieces[self.last_read].value(slot, order, time))
    }

    /// How far an argument may lie after the present by error alone. The stages of a step are rough, so inside one
    /// that is as far as the step has come.
    fn allowed_lead(&self, now: f64, follows_state: bool) -> f64 {
        let size = now.abs().max(self.lead(now, self.start));
        let error = LEAD_ERRORS * self.precision * size + (now - self.frontier).abs();
        ROUNDING * size + if follows_state { error } else { 0.0 }
    }

    /// Zero before the start, and from there on a count that rises at each break.
    pub fn breaks_passed(&mut self, time: f64) -> usize {
        if let Some(arguments) = &mut self.arguments {
            arguments.push(time);
        }
        if self.lead(time, self.start) < 0.0 {
            return 0;
        }
        1 + self.dropped_breaks + self.breaks.partition_point(|known| self.lead(time, known.time) >= 0.0)
    }

    /// The lowest order among the breaks within a distance of a time.
    pub(super) fn order_near(&self, time: f64, distance: f64) -> Option<u32> {
        let first = self.breaks.partition_point(|known| self.lead(time, known.time) > distance);
        let near = self.breaks.range(first..).take_while(|known| self.lead(known.time, time) <= distance);
        near.map(|known| known.order).min()
    }

    /// How many breaks the delays so far have yet to reach.
    pub(super) fn breaks_ahead(&self) -> usize {
        let is_spent = |known: &Break| self.lead(self.frontier, known.time) > self.longest_delay;
        self.breaks.len() - self.breaks.partition_point(is_spent)
    }

    /// Adds a break at the current point.
    pub(super) fn add_break(&mut self, order: u32) {
        self.breaks.push_back(Break { time: self.frontier, order });
    }

    /// Makes the forecast a part of the past as far as `end`. Tells whether there is room for it.
    pub(super) fn extend(&mut self, end: f64) -> bool {
        self.pieces.push_back(self.forecast.clone());
        self.frontier = end;
        let piece_size = self.components.len() * NODES.len() + PIECE_OVERHEAD;
        while self.keeping == Keeping::Needed
            && self.pieces.len() * piece_size > FREE_ROOM
            && let Some(second) = self.pieces.get(1).map(|piece| piece.start)
            && self.lead(end, second) > DELAYS_KEPT * self.longest_delay
        {
            self.pieces.pop_front();
            while self.breaks.front().is_some_and(|known| self.lead(second, known.time) > 0.0) {
                self.breaks.pop_front();
                self.dropped_breaks += 1;
            }
        }
        self.pieces.len() * piece_size <= self.room
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cubic(time: f64) -> f64 {
        time * time * time - 2.0 * time
    }

    fn add_step(trajectory: &mut Trajectory, start: f64) {
        trajectory.forecast = Piece::through(start, 1.0, vec![NODES.map(|node| cubic(start + node))]);
        assert!(trajectory.extend(start + 1.0));
    }

    #[test]
    fn a_piece_gives_the_derivatives_of_its_polynomial() {
        let piece = Piece::through(3.0, -2.0, vec![NODES.map(|node| cubic(3.0 - 2.0 * node))]);
        for (order, expected) in [cubic(1.5), 4.75, 9.0, 6.0, 0.0].into_iter().enumerate() {
            assert!((piece.value(0, order, 1.5) - expected).abs() < 1e-9, "order {order}");
        }
    }

    #[test]
    fn a_long_run_keeps_a_bounded_past() {
        let mut trajectory = Trajectory::new(std::slice::from_ref(&(0..1)), 2 * FREE_ROOM);
        trajectory.begin(0.0, 1.0, 1e-6, &[0.0]);
        for step in 0..200_000 {
            let now = f64::from(step);
            trajectory.read(0, 0, now - 5.0, now, false).unwrap();
            add_step(&mut trajectory, now);
        }
        assert_eq!(trajectory.read(0, 0, 199_995.0, 2e5, false), Ok(cubic(199_995.0)));
        assert_eq!(trajectory.read(0, 0, 7.0, 2e5, false), Err(Unreadable::Dropped));
    }
}
