//! Interval arithmetic: nodes for the least and the greatest value of a function of time, from `ARGUMENT` to `UNTIL`.
//!
//! The bounds may be loose, but they tighten as the span shrinks.

use super::pieces::{half_periods, piece, reads_unknowns};
use crate::ir::{Effect, Graph, Id, Kind, Op, Reduction};
use crate::limits::deeper;
use relmath_runtime::driver::contract::*;
use relmath_runtime::functions::Function::{self, *};
use rustc_hash::FxHashMap;

/// Builds bounds, and remembers those that it has built.
pub struct Intervals<'a> {
    pub graph: &'a mut Graph,
    /// Which tables were read from files.
    has_breaks: &'a [bool],
    bounds: FxHashMap<Id, [Id; 2]>,
}

impl<'a> Intervals<'a> {
    pub fn new(graph: &'a mut Graph, has_breaks: &'a [bool]) -> Self {
        Intervals { graph, has_breaks, bounds: FxHashMap::default() }
    }

    /// The least and the greatest of some values.
    fn hull(&mut self, values: &[Id]) -> [Id; 2] {
        [Op::Min, Op::Max].map(|op| {
            values[1..].iter().fold(
                values[0],
                |bound, &value| if bound == value { bound } else { self.graph.binary(bound, op, value) },
            )
        })
    }

    /// `wider` where the condition holds, and otherwise `bounds`.
    fn widened(&mut self, bounds: [Id; 2], condition: Id, wider: [Id; 2]) -> [Id; 2] {
        [0, 1].map(|end| self.graph.choose(condition, wider[end], bounds[end]))
    }

    fn holds_zero(&mut self, [low, high]: [Id; 2]) -> Id {
        let below = self.graph.binary(low, Op::LessOrEqual, Id::ZERO);
        let above = self.graph.binary(Id::ZERO, Op::LessOrEqual, high);
        self.graph.binary(below, Op::And, above)
    }

    fn bounds(&mut self, id: Id) -> [Id; 2] {
        if !self.graph.reads(id, CONTROL) {
            return [id, id];
        }
        if let Some(&known) = self.bounds.get(&id) {
            return known;
        }
        let bounds = deeper(|| self.enclose(id));
        self.bounds.insert(id, bounds);
        bounds
    }

    /// The bounds of a node that is taken to be monotonic in the span.
    fn at_ends(&mut self, id: Id) -> [Id; 2] {
        let [start, end] = [ARGUMENT, UNTIL].map(|cell| self.graph.cell(cell));
        let last = self.graph.rewrite(id, &mut |_, node| (node == start).then_some(end));
        self.hull(&[id, last])
    }

    fn enclose(&mut self, id: Id) -> [Id; 2] {
        let [a, b, c] = self.graph.operands(id);
        match self.graph.kind(id) {
            Kind::Op(Op::Call(function @ (Sec | Csc | Cot))) => {
                let divisor = self.graph.call(
                    match function {
                        Sec => Cos,
                        Csc => Sin,
                        _ => Tan,
                    },
                    &[a],
                );
                let quotient = self.graph.binary(Id::ONE, Op::Divide, divisor);
                self.bounds(quotient)
            }
            Kind::Op(op) => self.operation(id, op),
            Kind::Identity(_) => self.bounds(a),
            Kind::If => {
                let [surely, possibly] = self.bounds(a);
                let then = self.bounds(b);
                let otherwise = self.bounds(c);
                let either = self.hull(&[then, otherwise].concat());
                let unsure = self.widened(otherwise, possibly, either);
                self.widened(unsure, surely, then)
            }
            Kind::Reduce(reduction @ (Reduction::Sum | Reduction::Max | Reduction::Min), counter)
                if !self.graph.reads(a, CONTROL) =>
            {
                self.bounds(b).map(|end| self.graph.reduce(reduction, counter, a, end))
            }
            Kind::HostCall(Effect::Breaks) => {
                let counts = self.bounds(a).map(|time| self.graph.node(Kind::HostCall(Effect::Breaks), &[time]));
                self.hull(&counts)
            }
            // Tables run straight between their points, which are switches themselves.
            _ => self.at_ends(id),
        }
    }

    fn operation(&mut self, id: Id, op: Op) -> [Id; 2] {
        let [a, b, _] = self.graph.operands(id);
        let [a_low, a_high] = self.bounds(a);
        let [b_low, b_high] = self.bounds(b);
        let mut apply = |a, b| self.graph.op(op, &[a, b][..op.arity().min(2)]);
        let pair = match op {
            Op::Add | Op::Min | Op::Max | Op::And | Op::Or => return [apply(a_low, b_low), apply(a_high, b_high)],
            Op::Subtract => return [apply(a_low, b_high), apply(a_high, b_low)],
            Op::Less | Op::LessOrEqual => return [apply(a_high, b_low), apply(a_low, b_high)],
            _ if op.arity() > 2 => return self.at_ends(id),
            _ => [apply(a_low, b_low), apply(a_high, b_high), apply(a_low, b_high), apply(a_high, b_low)],
        };
        let mut corners = self.hull(&pair);
        let straddles = self.holds_zero([a_low, a_high]);
        let anything = self.anything();
        if matches!(op, Op::Call(_)) && op.can_fail() {
            // Loose bounds can leave a function's domain, and NaN would read as "no switch".
            let sum = self.graph.binary(pair[0], Op::Add, pair[1]);
            let is_undefined = self.graph.binary(sum, Op::Unequal, sum);
            corners = self.widened(corners, is_undefined, anything);
        }
        match op {
            Op::Call(BesselJ0 | BesselJ1 | BesselY0 | BesselY1) => {
                // Wherever these wave, their slopes are below 1.
                let width = self.graph.binary(a_high, Op::Subtract, a_low);
                [self.graph.binary(corners[0], Op::Subtract, width), self.graph.binary(corners[1], Op::Add, width)]
            }
            Op::Call(Remainder) => {
                let wraps = self.jumps(id);
                self.widened(corners, wraps, anything)
            }
            Op::Equal | Op::Unequal => {
                let gap =
                    [self.graph.binary(a_low, Op::Subtract, b_high), self.graph.binary(a_high, Op::Subtract, b_low)];
                let meets = self.holds_zero(gap);
                let varies = self.graph.binary(gap[0], Op::Unequal, gap[1]);
                let unsure = self.graph.binary(meets, Op::And, varies);
                self.widened(corners, unsure, [Id::ZERO, Id::ONE])
            }
            Op::Divide => {
                let pole = self.holds_zero([b_low, b_high]);
                self.widened(corners, pole, anything)
            }
            Op::Call(Abs | Power | Cosh) => {
                let at_zero = self.graph.op(op, &[Id::ZERO, b_low][..op.arity()]);
                let wider = self.hull(&[corners[0], corners[1], at_zero]);
                self.widened(corners, straddles, wider)
            }
            Op::Call(Mod) => {
                let wraps = self.jumps(id);
                let size = self.graph.call(Abs, &[b_high]);
                self.widened(corners, wraps, [Id::ZERO, size])
            }
            Op::Call(wave @ (Sin | Cos | Sind | Cosd | Tan | Tand)) => self.wave(wave, [a_low, a_high], corners),
            _ => corners,
        }
    }

    fn anything(&mut self) -> [Id; 2] {
        [f64::MIN, f64::MAX].map(|end| self.graph.constant(end))
    }

    /// The bounds of a wave over a span of angles, given the bounds of its values at the two ends.
    fn wave(&mut self, wave: Function, angles: [Id; 2], at_ends: [Id; 2]) -> [Id; 2] {
        let [first, last] = angles.map(|angle| half_periods(self.graph, wave, angle));
        let turns = self.graph.binary(first, Op::Unequal, last);
        if matches!(wave, Tan | Tand) {
            let anything = self.anything();
            return self.widened(at_ends, turns, anything);
        }
        let minus_one = self.graph.constant(-1.0);
        let is_odd = self.graph.with(first, Op::Call(Mod), 2.0);
        let first_peak = if matches!(wave, Sin | Sind) {
            self.graph.choose(is_odd, minus_one, Id::ONE)
        } else {
            self.graph.choose(is_odd, Id::ONE, minus_one)
        };
        let with_one_peak = self.hull(&[at_ends[0], at_ends[1], first_peak]);
        let second = self.graph.with(first, Op::Add, 1.0);
        let turns_twice = self.graph.binary(second, Op::Less, last);
        let wider = self.widened(with_one_peak, turns_twice, [minus_one, Id::ONE]);
        self.widened(at_ends, turns, wider)
    }

    /// Whether this very node may jump in the span.
    pub fn jumps(&mut self, id: Id) -> Id {
        let piece = piece(self.graph, id, self.has_breaks);
        self.changes(piece)
    }

    /// Whether a node that keeps its value between jumps may change in the span.
    pub fn changes(&mut self, piece: Option<Id>) -> Id {
        let Some(piece) = piece.filter(|&piece| self.graph.reads(piece, CONTROL) && !reads_unknowns(self.graph, piece))
        else {
            return Id::ZERO;
        };
        let [low, high] = self.bounds(piece);
        self.graph.binary(low, Op::Less, high)
    }
}
