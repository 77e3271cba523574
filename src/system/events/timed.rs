//! Conditions whose instants follow from a formula, so that no step need be searched for them.
//!
//! A clock is a comparison that can be solved for t: `T >= TIME<K>`, `(T - 8)/24 < 5` or `T MOD 24 = 0`. A condition
//! is timed if it can turn true only where a clock changes: either all else in it is constant through the run, or it
//! needs an equality among its clocks to hold.

use super::periodic::Periodic;
use super::when::When;
use crate::diagnostic::error;
use crate::ir::{Graph, Id, Kind, Mode, Op, Program, Stmt, Wrt};
use crate::limits::deeper;
use crate::source::Span;
use crate::system::clauses::{Wrapper, varies};
use relmath_runtime::driver::{Trigger, contract::*};
use relmath_runtime::functions::Function;
use relmath_runtime::memory::Buffer;
use rustc_hash::{FxHashMap, FxHashSet};

/// A root that cancels to this share of its terms is taken as zero, which is where a range most often starts.
const CANCELLED: f64 = 4.0 * f64::EPSILON;

/// The deck's scalars and arrays that events assign.
pub(super) struct Changeable {
    /// The buffer of single cells, and the offsets in it.
    cells: (Buffer, FxHashSet<Id>),
    arrays: FxHashSet<Buffer>,
}

impl Changeable {
    pub fn new<'a>(program: &Program, actions: impl Iterator<Item = &'a Stmt>) -> Changeable {
        let mut changeable =
            Changeable { cells: (program.cells(), FxHashSet::default()), arrays: FxHashSet::default() };
        for action in actions {
            match *action {
                Stmt::Store { buffer, offset, .. } if buffer == program.cells() => {
                    _ = changeable.cells.1.insert(offset)
                }
                Stmt::Store { buffer, .. } => _ = changeable.arrays.insert(buffer),
                _ => {}
            }
        }
        changeable
    }

    /// Whether a node keeps its value through a whole run.
    fn is_constant(&self, graph: &Graph, root: Id) -> bool {
        let is_assigned = |id: Id| match graph.kind(id) {
            Kind::Load(buffer) if buffer == self.cells.0 => self.cells.1.contains(&graph.operands(id)[0]),
            Kind::Load(buffer) => self.arrays.contains(&buffer),
            _ => false,
        };
        !varies(graph, root) && !graph.reaches(root, &is_assigned)
    }
}

/// A comparison that can be solved for t.
#[derive(Clone, Copy)]
enum Clock {
    /// One side is linear in t, and the other constant.
    Once { linear: Id, constant: Id },
    /// X MOD P = C, with X linear in t.
    Periodic(Periodic),
}

/// What a condition, or a part of one, is made of.
#[derive(Clone, Copy)]
struct Makeup {
    is_constant: bool,
    /// It changes only where a clock does.
    follows_clocks: bool,
    /// It can hold only where an equality among its clocks does.
    needs_equality: bool,
}

struct Timer<'a> {
    graph: &'a mut Graph,
    changeable: &'a Changeable,
    span: Span,
    time: Id,
    clocks: FxHashMap<Id, Clock>,
    makeups: FxHashMap<Id, Makeup>,
    next_changes: FxHashMap<Id, Id>,
}

/// The routines of a timed event, or nothing if it must be watched.
pub(super) fn lower(program: &mut Program, when: &When, changeable: &Changeable) -> Option<Trigger> {
    let graph = &mut program.graph;
    let is_steady = |wrapper: &Wrapper| match *wrapper {
        Wrapper::If(condition) => changeable.is_constant(graph, condition),
        Wrapper::For(..) => true,
    };
    if !when.wrappers.iter().all(is_steady) {
        return None;
    }
    let mut timer = Timer {
        time: graph.cell(ARGUMENT),
        graph,
        changeable,
        span: when.span,
        clocks: FxHashMap::default(),
        makeups: FxHashMap::default(),
        next_changes: FxHashMap::default(),
    };
    let makeup = timer.makeup(when.condition);
    if !makeup.follows_clocks && !makeup.needs_equality {
        return None;
    }
    let next_change = timer.next_change(when.condition);
    let [before, at, after] = [-1.0, 0.0, 1.0].map(|side| timer.truth_beside_instant(when.condition, side));

    let turns_at = graph.binary(before, Op::Less, at);
    let turns_after = graph.binary(at, Op::Less, after);
    let judge = vec![graph.store(HOLDS_AT, at), graph.store(TURNS_AT, turns_at), graph.store(TURNS_AFTER, turns_after)];
    let judge = when.for_one_instance(graph, judge);
    let answer = vec![graph.store(ANSWER, next_change)];
    let next = [vec![graph.set(ANSWER, f64::MAX)], when.for_one_instance(graph, answer)].concat();
    let next = program.routine(next, Mode::Unfused);
    let judge = program.routine(judge, Mode::Unfused);
    program.titled(next, "the next time of an event");
    program.titled(judge, "the condition of a timed event");
    Some(Trigger::Timed { next, judge })
}

impl Timer<'_> {
    fn is_constant(&self, id: Id) -> bool {
        self.changeable.is_constant(self.graph, id)
    }

    /// The t at which `linear` has a value, if it is a linear function in which t stands once. Undoing the operations
    /// one by one keeps a whole number whole, as in `T/24 = 3`.
    fn solve(&mut self, mut linear: Id, mut value: Id) -> Option<Id> {
        while linear != self.time {
            let [a, b, _] = self.graph.operands(linear);
            let Kind::Op(op) = self.graph.kind(linear) else { return None };
            let is_first = self.graph.reads(a, CONTROL);
            let other = if is_first { b } else { a };
            if !self.is_constant(other) {
                return None;
            }
            value = match (op, is_first) {
                (Op::Negate, _) => self.graph.negative(value),
                (Op::Add, _) => self.graph.binary(value, Op::Subtract, other),
                (Op::Subtract, true) => self.graph.binary(value, Op::Add, other),
                (Op::Subtract, false) => self.graph.binary(other, Op::Subtract, value),
                (Op::Multiply, _) => self.graph.binary(value, Op::Divide, other),
                (Op::Divide, true) => self.graph.binary(value, Op::Multiply, other),
                _ => return None,
            };
            linear = if is_first { a } else { b };
        }
        Some(value)
    }

    fn clock(&mut self, comparison: Id, op: Op) -> Option<Clock> {
        let [a, b, _] = self.graph.operands(comparison);
        if op == Op::Equal
            && let Some(periodic) = Periodic::of(self.graph, a, b)
            && self.is_constant(periodic.period)
            && self.is_constant(periodic.phase)
            && self.solve(periodic.dividend, Id::ZERO).is_some()
        {
            return Some(Clock::Periodic(periodic));
        }
        let (linear, constant) = if self.graph.reads(a, CONTROL) { (a, b) } else { (b, a) };
        (self.is_constant(constant) && self.solve(linear, constant).is_some())
            .then_some(Clock::Once { linear, constant })
    }

    /// Looks through the NOTs, ANDs and ORs of a condition, and notes its clocks.
    fn makeup(&mut self, id: Id) -> Makeup {
        if let Some(&known) = self.makeups.get(&id) {
            return known;
        }
        let [a, b, c] = self.graph.operands(id);
        let makeup = deeper(|| match self.graph.kind(id) {
            Kind::Op(Op::Not) => Makeup { needs_equality: false, ..self.makeup(a) },
            Kind::If => {
                let [condition, then, otherwise] = [a, b, c].map(|part| self.makeup(part));
                Makeup {
                    is_constant: condition.is_constant && then.is_constant && otherwise.is_constant,
                    follows_clocks: condition.follows_clocks && then.follows_clocks && otherwise.follows_clocks,
                    needs_equality: (condition.needs_equality || then.needs_equality) && otherwise.needs_equality,
                }
            }
            Kind::Op(op)
                if op.is_comparison()
                    && let Some(clock) = self.clock(id, op) =>
            {
                self.clocks.insert(id, clock);
                Makeup { is_constant: false, follows_clocks: true, needs_equality: op == Op::Equal }
            }
            _ => {
                let is_constant = self.is_constant(id);
                Makeup { is_constant, follows_clocks: is_constant, needs_equality: id == Id::ZERO }
            }
        });
        self.makeups.insert(id, makeup);
        makeup
    }

    /// Where along the run a linear function has a value: t, times the run's direction.
    fn position(&mut self, linear: Id, value: Id) -> Id {
        let [root, root_of_zero] = [value, Id::ZERO].map(|value| self.solve(linear, value).expect("it is a clock's"));
        let graph = &mut *self.graph;
        let size = graph.call(Function::Abs, &[root]);
        let terms = graph.call(Function::Abs, &[root_of_zero]);
        let rounding = graph.with(terms, Op::Multiply, CANCELLED);
        let has_cancelled = graph.binary(size, Op::Less, rounding);
        let root = graph.choose(has_cancelled, Id::ZERO, root);
        let direction = graph.cell(DIRECTION);
        graph.binary(root, Op::Multiply, direction)
    }

    /// 1 if a linear function rises as the run goes on, and -1 if it falls.
    fn trend(&mut self, linear: Id) -> Id {
        let slope = self.graph.plain_derivative(linear, Wrt::Node(self.time));
        let sign = self.graph.call(Function::Sign, &[slope]);
        let direction = self.graph.cell(DIRECTION);
        self.graph.times(sign, direction)
    }

    /// The position of a periodic clock's root that lies some turns on from the one nearest to t.
    fn periodic_position(&mut self, periodic: Periodic, turns_on: Id) -> Id {
        let nearest = periodic.nearest_turn(self.graph, periodic.dividend);
        let turn = self.graph.binary(nearest, Op::Add, turns_on);
        let value = periodic.root(self.graph, turn);
        self.position(periodic.dividend, value)
    }

    /// A position if it lies after the present instant, and otherwise the alternative.
    fn if_ahead(&mut self, position: Id, alternative: Id) -> Id {
        let instant_end = self.graph.cell(INSTANT_END);
        let is_ahead = self.graph.binary(instant_end, Op::Less, position);
        self.graph.choose(is_ahead, position, alternative)
    }

    /// The first position after the present instant at which a clock in a condition changes.
    fn next_change(&mut self, id: Id) -> Id {
        if let Some(&known) = self.next_changes.get(&id) {
            return known;
        }
        let [a, b, c] = self.graph.operands(id);
        let never = self.graph.constant(f64::MAX);
        let next = deeper(|| match (self.clocks.get(&id).copied(), self.graph.kind(id)) {
            (Some(Clock::Once { linear, constant }), _) => {
                let position = self.position(linear, constant);
                self.if_ahead(position, never)
            }
            (Some(Clock::Periodic(periodic)), _) => self.next_period(periodic),
            (None, Kind::Op(Op::Not)) => self.next_change(a),
            (None, Kind::If) => {
                let [condition, then, otherwise] = [a, b, c].map(|part| self.next_change(part));
                // What a constant condition rules out may not be safe to evaluate.
                if self.makeups[&a].is_constant {
                    return self.graph.choose(a, then, otherwise);
                }
                let either = self.graph.binary(then, Op::Min, otherwise);
                self.graph.binary(condition, Op::Min, either)
            }
            _ => never,
        });
        self.next_changes.insert(id, next);
        next
    }

    fn next_period(&mut self, periodic: Periodic) -> Id {
        let trend = self.trend(periodic.dividend);
        let nearest = self.periodic_position(periodic, Id::ZERO);
        let following = self.periodic_position(periodic, trend);
        let too_short = error(self.span, "this event's period, {}, is too short to tell its instants apart here")
            .help("lengthen the period, or count time from nearer the start of the range");
        let too_short = self.graph.fail(too_short, periodic.period);
        let following = self.if_ahead(following, too_short);
        let next = self.if_ahead(nearest, following);
        // With a period of zero, or an X that stands still, there are no instants.
        let has_instants = self.graph.times(trend, periodic.period);
        let never = self.graph.constant(f64::MAX);
        self.graph.choose(has_instants, next, never)
    }

    fn is_in_instant(&mut self, position: Id) -> Id {
        let [start, end] = [INSTANT_START, INSTANT_END].map(|cell| self.graph.cell(cell));
        let is_late_enough = self.graph.binary(start, Op::LessOrEqual, position);
        let is_early_enough = self.graph.binary(position, Op::LessOrEqual, end);
        self.graph.binary(is_late_enough, Op::And, is_early_enough)
    }

    /// A condition just before the present instant, in it, or just after it, as `side` is -1, 0 or 1. The clocks whose
    /// roots lie in the instant all count as having exactly the same root.
    fn truth_beside_instant(&mut self, condition: Id, side: f64) -> Id {
        let mut truths = FxHashMap::default();
        for (id, clock) in self.clocks.clone() {
            let truth = match clock {
                Clock::Periodic(_) if side != 0.0 => Id::ZERO,
                Clock::Periodic(periodic) => {
                    let position = self.periodic_position(periodic, Id::ZERO);
                    let is_now = self.is_in_instant(position);
                    let is_possible = periodic.is_possible(self.graph);
                    self.graph.binary(is_now, Op::And, is_possible)
                }
                Clock::Once { linear, constant } => {
                    let position = self.position(linear, constant);
                    let is_now = self.is_in_instant(position);
                    let trend = self.trend(linear);
                    let excess = self.graph.with(trend, Op::Multiply, side);
                    let is_first = self.graph.operands(id)[0] == linear;
                    let sides = if is_first { [excess, Id::ZERO] } else { [Id::ZERO, excess] };
                    let beside_root = self.graph.node(self.graph.kind(id), &sides);
                    self.graph.choose(is_now, beside_root, id)
                }
            };
            truths.insert(id, truth);
        }
        self.graph.rewrite(condition, &mut |_, id| truths.get(&id).copied())
    }
}
