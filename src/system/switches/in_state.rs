//! The routine that tells on which side of its switches z lies, as one number that changes when any is crossed.

use super::pieces::{peak, piece};
use crate::ir::{Effect, Graph, Id, Kind, Mode, Op, Program, Stmt};
use crate::limits::deeper;
use crate::system::clauses::{Wrapper, wrap};
use relmath_runtime::driver::{StateSwitches, contract::*};
use relmath_runtime::functions::Function::{Abs, Power};
use rustc_hash::FxHashSet;

/// Each switch weighs this much of the next, so that two which change at once do not cancel, and thousands still count.
const MIXING: f64 = 0.999;

struct Finder<'a> {
    graph: &'a mut Graph,
    /// Which tables were read from files.
    has_breaks: &'a [bool],
    has_table_points: bool,
}

/// Looks through some equations, each inside its clauses.
pub fn find<'a>(
    program: &mut Program,
    has_breaks: &[bool],
    equations: impl Iterator<Item = (&'a [Wrapper], Id)>,
) -> Option<StateSwitches> {
    let mut finder = Finder { graph: &mut program.graph, has_breaks, has_table_points: false };
    let mut code = Vec::new();
    let mut seen = FxHashSet::default();
    for (wrappers, root) in equations {
        // An equation under a clause may never be evaluated, so it speaks for no other.
        let mut own = FxHashSet::default();
        let sides = finder.sides(root, if wrappers.is_empty() { &mut seen } else { &mut own });
        if !sides.is_empty() {
            code.extend(wrap(wrappers, sides));
        }
    }
    if code.is_empty() {
        return None;
    }
    let has_table_points = finder.has_table_points;
    code.insert(0, program.graph.set(ANSWER, 0.0));
    let side = program.routine(code, Mode::Unfused);
    Some(StateSwitches { side: program.titled(side, "the switches on the unknowns"), has_table_points })
}

impl Finder<'_> {
    /// Statements that mix into `ANSWER` the side of each switch under a node, but for those already `seen`.
    fn sides(&mut self, root: Id, seen: &mut FxHashSet<Id>) -> Vec<Stmt> {
        let graph = &*self.graph;
        let mut candidates = Vec::new();
        graph.explore(root, &mut |id| {
            if graph.is_plain(id) || graph.free_vars(id).is_empty() && !seen.insert(id) {
                return false;
            }
            candidates.push(id);
            graph.reads(id, STATE) && !matches!(graph.kind(id), Kind::Reduce(..))
        });
        let mut code = Vec::new();
        let mut pieces = Vec::new();
        for id in candidates {
            let [a, b, _] = self.graph.operands(id);
            match self.graph.kind(id) {
                // Switches between all pairs of elements would cost too many short steps.
                Kind::Reduce(_, counter) if !self.graph.reads(a, STATE) && self.graph.free_vars(id).is_empty() => {
                    let inner = deeper(|| self.sides(b, &mut FxHashSet::default()));
                    if !inner.is_empty() {
                        code.push(Stmt::repeat(counter, a, inner));
                    }
                }
                Kind::Op(op) if op.is_comparison() => {
                    let holds_on_edge = op == Op::LessOrEqual;
                    pieces.extend(self.left_of_window(a, b, if holds_on_edge { Op::Less } else { Op::LessOrEqual }));
                    pieces.extend(self.left_of_window(b, a, if holds_on_edge { Op::LessOrEqual } else { Op::Less }));
                }
                _ => {}
            }
            pieces.extend(piece(self.graph, id, self.has_breaks));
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
            let scaled = self.graph.with(earlier, Op::Multiply, MIXING);
            let mixed = self.graph.binary(scaled, Op::Add, piece);
            code.push(self.graph.store(ANSWER, mixed));
        }
        code
    }

    /// The two sides of a window such as |X - 5| < 1 must differ, or a step could pass it unseen. This gives what holds
    /// on its left side only, if `distance` has that form. `limit op distance` must hold just outside the window.
    fn left_of_window(&mut self, distance: Id, limit: Id, op: Op) -> Option<Id> {
        if !matches!(self.graph.kind(distance), Kind::Op(Op::Call(Abs | Power) | Op::Multiply)) {
            return None;
        }
        let is_left = peak(self.graph, distance)?;
        let is_outside = self.graph.binary(limit, op, distance);
        Some(self.graph.binary(is_outside, Op::And, is_left))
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
