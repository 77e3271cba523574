//! Finds where a system's equations jump.
//!
//! For jumps that depend on time alone, it builds a routine that tells by interval arithmetic whether any can lie in
//! a span of time, so that the driver misses none. The peak of a narrow pulse counts as one. For jumps that depend on
//! the unknowns, it builds a number that changes when one is crossed, by which the driver locates them.

use super::{Model, Wrapper, wrap};
use crate::data::Datum;
use crate::ir::{Effect, Graph, Id, Kind, Mode, Op, Reduction, Stmt};
use crate::limits::deeper;
use crate::lower::Lowerer;
use relmath_runtime::driver::{StateSwitches, contract::*};
use relmath_runtime::functions::Function::*;
use rustc_hash::{FxHashMap, FxHashSet};

struct Finder<'a> {
    graph: &'a mut Graph,
    /// Which tables were read from files.
    measured: Vec<bool>,
    bounds: FxHashMap<Id, [Id; 2]>,
    restless: FxHashMap<(Id, bool), Id>,
    /// A jump or a corner has been met, and not just a smooth peak.
    has_jump: bool,
    /// A table from a file is read at an unknown.
    has_table_points: bool,
}

/// A node that keeps its value between jumps and changes at each, if `id` is one that jumps.
fn piece(graph: &mut Graph, id: Id, measured: &[bool]) -> Option<Id> {
    let [a, b, _] = graph.operands(id);
    match graph.kind(id) {
        Kind::Op(op) if op.is_comparison() => Some(id),
        Kind::Op(Op::Call(Floor | Ceil | Trunc | Round | Sign | Count | CountFromNext)) => Some(id),
        Kind::Index(_) => Some(graph.call(Round, &[a])),
        Kind::Op(Op::Call(Mod)) => {
            let size = graph.call(Abs, &[b]);
            let quotient = graph.binary(a, Op::Divide, size);
            Some(graph.call(Floor, &[quotient]))
        }
        Kind::Op(Op::Call(Remainder)) => {
            let quotient = graph.binary(a, Op::Divide, b);
            Some(graph.call(Trunc, &[quotient]))
        }
        Kind::HostCall(Effect::Lookup { table, .. }) if measured[table as usize] => {
            Some(graph.node(Kind::HostCall(Effect::Interval { table }), &[b]))
        }
        _ => None,
    }
}

/// A node that changes at each corner, crest or trough of `id`.
fn peak(graph: &mut Graph, id: Id) -> Option<Id> {
    let [a, b, _] = graph.operands(id);
    match graph.kind(id) {
        Kind::Op(Op::Min | Op::Max) => Some(graph.binary(a, Op::Less, b)),
        Kind::Op(Op::Call(Abs | Power | Cosh)) => Some(graph.binary(a, Op::Less, Id::ZERO)),
        Kind::Op(Op::Multiply) if a == b => Some(graph.binary(a, Op::Less, Id::ZERO)),
        Kind::Op(Op::Call(wave @ (Sin | Cos | Sind | Cosd))) => Some(half_periods(graph, wave, a)),
        _ => None,
    }
}

/// A count that changes at each crest and trough of a wave, and at each pole of a tangent.
fn half_periods(graph: &mut Graph, wave: relmath_runtime::functions::Function, angle: Id) -> Id {
    let turns =
        graph.with(angle, Op::Divide, if matches!(wave, Sin | Cos | Tan) { std::f64::consts::PI } else { 180.0 });
    graph.call(if matches!(wave, Cos | Cosd) { Floor } else { Round }, &[turns])
}

/// Whether a node can turn a gentle peak of its operand into a narrow pulse.
fn sharpens(kind: Kind) -> bool {
    matches!(kind, Kind::Op(op) if op.is_comparison() || matches!(op, Op::Min | Op::Max | Op::Call(Exp | Tanh | Cosh | Sinh)))
}

impl Finder<'_> {
    fn reads_unknowns(&self, id: Id) -> bool {
        self.graph.reads(id, STATE) || self.graph.reads(id, SLOPE)
    }

    fn hull(&mut self, values: &[Id]) -> [Id; 2] {
        [Op::Min, Op::Max].map(|op| {
            values[1..].iter().fold(
                values[0],
                |bound, &value| if bound == value { bound } else { self.graph.binary(bound, op, value) },
            )
        })
    }

    fn widened(&mut self, bounds: [Id; 2], condition: Id, wider: [Id; 2]) -> [Id; 2] {
        [0, 1].map(|end| self.graph.choose(condition, wider[end], bounds[end]))
    }

    fn holds_zero(&mut self, [low, high]: [Id; 2]) -> Id {
        let (below, above) =
            (self.graph.binary(low, Op::LessOrEqual, Id::ZERO), self.graph.binary(Id::ZERO, Op::LessOrEqual, high));
        self.graph.binary(below, Op::And, above)
    }

    /// The least and the greatest value of a function of time, from `ARGUMENT` to `UNTIL`.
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

    fn at_ends(&mut self, id: Id) -> [Id; 2] {
        let (start, end) = (self.graph.cell(ARGUMENT), self.graph.cell(UNTIL));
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
                let ([surely, possibly], then, otherwise) = (self.bounds(a), self.bounds(b), self.bounds(c));
                let either = self.hull(&[then, otherwise].concat());
                let unsure = self.widened(otherwise, possibly, either);
                self.widened(unsure, surely, then)
            }
            Kind::Reduce(reduction @ (Reduction::Sum | Reduction::Max | Reduction::Min), counter)
                if !self.graph.reads(a, CONTROL) =>
            {
                self.bounds(b).map(|end| self.graph.reduce(reduction, counter, a, end))
            }
            // Tables run straight between their points, which are switches themselves.
            _ => self.at_ends(id),
        }
    }

    fn operation(&mut self, id: Id, op: Op) -> [Id; 2] {
        let [a, b, _] = self.graph.operands(id);
        let ([a_low, a_high], [b_low, b_high]) = (self.bounds(a), self.bounds(b));
        let mut apply = |a, b| self.graph.op(op, &[a, b][..op.arity().min(2)]);
        let pair = match op {
            Op::Add | Op::Min | Op::Max | Op::And | Op::Or => return [apply(a_low, b_low), apply(a_high, b_high)],
            Op::Subtract => return [apply(a_low, b_high), apply(a_high, b_low)],
            Op::Less | Op::LessOrEqual => return [apply(a_high, b_low), apply(a_low, b_high)],
            _ if op.arity() > 2 => return self.at_ends(id),
            _ => [apply(a_low, b_low), apply(a_high, b_high), apply(a_low, b_high), apply(a_high, b_low)],
        };
        let mut corners = self.hull(&pair);
        let (straddles, anything) =
            (self.holds_zero([a_low, a_high]), [f64::MIN, f64::MAX].map(|end| self.graph.constant(end)));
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
                let (meets, varies) = (self.holds_zero(gap), self.graph.binary(gap[0], Op::Unequal, gap[1]));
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
                let (wraps, size) = (self.jumps(id), self.graph.call(Abs, &[b_high]));
                self.widened(corners, wraps, [Id::ZERO, size])
            }
            Op::Call(wave @ (Sin | Cos | Sind | Cosd | Tan | Tand)) => {
                let [first, last] = [a_low, a_high].map(|angle| half_periods(self.graph, wave, angle));
                let (turned, minus_one) = (self.graph.binary(first, Op::Unequal, last), self.graph.constant(-1.0));
                if matches!(wave, Tan | Tand) {
                    return self.widened(corners, turned, anything);
                }
                let (next, rising) = (self.graph.with(first, Op::Add, 1.0), self.graph.with(first, Op::Call(Mod), 2.0));
                let peak = if matches!(wave, Sin | Sind) {
                    self.graph.choose(rising, minus_one, Id::ONE)
                } else {
                    self.graph.choose(rising, Id::ONE, minus_one)
                };
                let (once, twice) =
                    (self.hull(&[corners[0], corners[1], peak]), self.graph.binary(next, Op::Less, last));
                let wider = self.widened(once, twice, [minus_one, Id::ONE]);
                self.widened(corners, turned, wider)
            }
            _ => corners,
        }
    }

    /// Whether this very node may jump in the span.
    fn jumps(&mut self, id: Id) -> Id {
        let piece = piece(self.graph, id, &self.measured);
        self.changes(piece)
    }

    fn changes(&mut self, piece: Option<Id>) -> Id {
        let Some(piece) = piece.filter(|&piece| self.graph.reads(piece, CONTROL) && !self.reads_unknowns(piece)) else {
            return Id::ZERO;
        };
        let [low, high] = self.bounds(piece);
        self.graph.binary(low, Op::Less, high)
    }

    fn any(&mut self, a: Id, b: Id) -> Id {
        if a == Id::ZERO || a == b {
            b
        } else if b == Id::ZERO {
            a
        } else {
            self.graph.choose(a, Id::ONE, b)
        }
    }

    /// Whether anything under a node may jump in the span, or peak if what is above it is `sharp`.
    fn restless(&mut self, id: Id, sharp: bool) -> Id {
        if !self.graph.reads(id, CONTROL) {
            return Id::ZERO;
        }
        if let Some(&known) = self.restless.get(&(id, sharp)) {
            return known;
        }
        let [a, b, c] = self.graph.operands(id);
        let below = sharp || sharpens(self.graph.kind(id));
        let inner = deeper(|| match self.graph.kind(id) {
            Kind::If if !self.reads_unknowns(a) => {
                let [condition, then, otherwise] = [a, b, c].map(|operand| self.restless(operand, below));
                let taken = if then == otherwise { then } else { self.graph.choose(a, then, otherwise) };
                self.any(condition, taken)
            }
            Kind::Reduce(_, counter) if !self.reads_unknowns(a) => {
                match (self.restless(a, below), self.restless(b, below)) {
                    (count, Id::ZERO) => count,
                    (count, term) => {
                        let first = self.graph.reduce(Reduction::First, counter, a, term);
                        let found = self.graph.binary(Id::ZERO, Op::LessOrEqual, first);
                        self.any(count, found)
                    }
                }
            }
            Kind::Reduce(..) => Id::ZERO,
            _ => self.graph.children(id).fold(Id::ZERO, |any, child| {
                let child = self.restless(child, below);
                self.any(any, child)
            }),
        });
        let own = self.jumps(id);
        let peak = peak(self.graph, id).filter(|_| below);
        let peaks = self.changes(peak);
        // A comparison of time with an unknown cannot be foreseen, but it is a switch all the same.
        let compares =
            matches!(self.graph.kind(id), Kind::Op(op) if op.is_comparison() || matches!(op, Op::Min | Op::Max));
        self.has_jump |= own != Id::ZERO || compares;
        let own = self.any(own, peaks);
        let result = self.any(inner, own);
        self.restless.insert((id, sharp), result);
        result
    }

    /// Statements that mix into `ANSWER` the side of each switch on the unknowns.
    fn sides(&mut self, root: Id, seen: &mut FxHashSet<Id>) -> Vec<Stmt> {
        let (graph, mut candidates) = (&*self.graph, Vec::new());
        graph.explore(root, &mut |id| {
            // What equations share is looked at once.
            if graph.free_vars(id).is_empty() && !seen.insert(id) {
                return false;
            }
            candidates.push(id);
            graph.reads(id, STATE) && !matches!(graph.kind(id), Kind::Reduce(..))
        });
        let (mut code, mut pieces) = (Vec::new(), Vec::new());
        for id in candidates {
            let [a, b, _] = self.graph.operands(id);
            match self.graph.kind(id) {
                // Switches between all pairs of elements would cost too many short steps.
                Kind::Reduce(_, counter) if !self.graph.reads(a, STATE) && self.graph.free_vars(id).is_empty() => {
                    let inner = deeper(|| self.sides(b, &mut FxHashSet::default()));
                    code.extend((!inner.is_empty()).then(|| Stmt::repeat(counter, a, inner)));
                }
                // The two sides of a window such as |X - 5| < 1 must differ, or a step could pass it unseen.
                Kind::Op(op) if op.is_comparison() => {
                    for (side, limit) in [(a, b), (b, a)] {
                        let is_even = matches!(self.graph.kind(side), Kind::Op(Op::Call(Abs | Power) | Op::Multiply));
                        let Some(is_left) = peak(self.graph, side).filter(|_| is_even) else { continue };
                        // A point on the edge belongs to the side that the comparison itself gives it.
                        let holds_on_edge = op == Op::LessOrEqual;
                        let edge_is_outside = holds_on_edge == (side == b);
                        let is_outside =
                            self.graph.binary(limit, if edge_is_outside { Op::LessOrEqual } else { Op::Less }, side);
                        pieces.push(self.graph.binary(is_outside, Op::And, is_left));
                    }
                }
                _ => {}
            }
            pieces.extend(piece(self.graph, id, &self.measured));
        }
        let graph = &*self.graph;
        let mut always_evaluated = None;
        pieces.retain(|&piece| {
            graph.reads(piece, STATE)
                && (!graph.has_loop_or_call(piece)
                    || is_safe(graph, piece, always_evaluated.get_or_insert_with(|| unconditional_nodes(graph, root))))
        });
        for piece in pieces {
            self.has_table_points |= matches!(self.graph.kind(piece), Kind::HostCall(Effect::Interval { .. }));
            let earlier = self.graph.cell(ANSWER);
            let scaled = self.graph.with(earlier, Op::Multiply, 0.999);
            let mixed = self.graph.binary(scaled, Op::Add, piece);
            code.push(self.graph.store(ANSWER, mixed));
        }
        code
    }
}

/// The nodes that are evaluated whenever `root` is.
fn unconditional_nodes(graph: &Graph, root: Id) -> FxHashSet<Id> {
    let mut nodes = FxHashSet::default();
    let mut waiting = vec![root];
    while let Some(id) = waiting.pop() {
        if nodes.insert(id) {
            let evaluated = if graph.kind(id) == Kind::If { 1 } else { usize::MAX };
            waiting.extend(graph.children(id).take(evaluated));
        }
    }
    nodes
}

/// Whether a node can be evaluated even where the equation leaves it out. A look-up or a recursion there may fail.
fn is_safe(graph: &Graph, root: Id, always_evaluated: &FxHashSet<Id>) -> bool {
    let mut is_safe = true;
    graph.explore(root, &mut |id| {
        let may_fail = matches!(graph.kind(id), Kind::HostCall(Effect::Lookup { .. }) | Kind::Invoke(_));
        let is_in_doubt = graph.has_loop_or_call(id) && !always_evaluated.contains(&id);
        is_safe &= !(may_fail && is_in_doubt);
        is_in_doubt
    });
    is_safe
}

pub(super) fn add(lowerer: &mut Lowerer, model: &mut Model, conditions: &[(Vec<Wrapper>, Id)]) {
    let is_measured =
        |name| matches!(lowerer.names().get(name), Some(Datum::Function(_, Some(table))) if table.rows.measured);
    let measured = lowerer.links().tables.iter().map(is_measured).collect();
    let mut finder = Finder {
        graph: lowerer.graph(),
        measured,
        bounds: FxHashMap::default(),
        restless: FxHashMap::default(),
        has_jump: false,
        has_table_points: false,
    };
    let equations = || model.rows.iter().map(|row| (&row.wrappers, row.value));
    let (mut in_time, mut in_state) = (vec![finder.graph.set(ANSWER, 0.0)], vec![finder.graph.set(ANSWER, 0.0)]);
    for (wrappers, root) in equations().chain(conditions.iter().map(|condition| (&condition.0, condition.1))) {
        let restless = finder.restless(root, false);
        if restless != Id::ZERO {
            in_time.extend(wrap(
                wrappers,
                vec![Stmt::when(restless, vec![finder.graph.set(ANSWER, 1.0), Stmt::Return])],
                false,
            ));
        }
    }
    let mut seen = FxHashSet::default();
    for (wrappers, root) in equations() {
        // An equation under a clause may never be evaluated, so it speaks for no other.
        let mut own = FxHashSet::default();
        in_state.extend(
            Some(finder.sides(root, if wrappers.is_empty() { &mut seen } else { &mut own }))
                .filter(|sides| !sides.is_empty())
                .into_iter()
                .flat_map(|sides| wrap(wrappers, sides, false)),
        );
    }
    model.jumps_in_time = finder.has_jump;
    let has_table_points = finder.has_table_points;
    let mut routine = |code: Vec<Stmt>, title: &str| {
        if code.len() <= 1 {
            return None;
        }
        let routine = lowerer.program.routine(code, Mode::Unfused);
        Some(lowerer.program.titled(routine, title))
    };
    model.system.time_switches = routine(in_time, "the switches in time");
    model.system.state_switches =
        routine(in_state, "the switches on the unknowns").map(|side| StateSwitches { side, has_table_points });
}
