//! Keeps an undefined value from vanishing in unchecked code.
//!
//! Arithmetic passes NaN on to the result, where the driver sees it. A comparison or a minimum would drop it, so each
//! operand of theirs that may be NaN gets a test. Fusing must not make a NaN up either: `SQRT(R*R - T*T)` at T = R
//! needs both products rounded.

use super::{Graph, Id, Kind, Op, Reduction};
use crate::diagnostic::Diagnostic;
use crate::limits::deeper;
use relmath_runtime::functions::Function::*;
use rustc_hash::FxHashMap;

/// Copies expressions with the tests added. The default serves a procedure's own arithmetic.
#[derive(Default)]
pub struct NanGuard {
    /// Whether 0/0 and exact cancellation count. A method's error test should not pay for those.
    is_strict: bool,
    /// The node in hand feeds a function whose domain has an edge, so a difference that cancels must give zero.
    needs_exact_zero: bool,
    /// The copy of each node, with and without `needs_exact_zero`.
    done: FxHashMap<(Id, bool), Guarded>,
}

/// The copy of a node.
#[derive(Clone, Copy)]
struct Guarded {
    id: Id,
    may_be_nan: bool,
}

impl NanGuard {
    /// The strict guard, for a user's equations.
    pub fn for_equations() -> NanGuard {
        NanGuard { is_strict: true, ..NanGuard::default() }
    }

    /// A node with the same value, which is NaN or fails if any value that it needs is undefined.
    pub fn propagate(&mut self, graph: &mut Graph, root: Id) -> Id {
        self.visit(graph, root).id
    }

    /// As [`NanGuard::propagate`], but the node fails in place of being NaN.
    pub fn require(&mut self, graph: &mut Graph, root: Id) -> Id {
        let copy = self.visit(graph, root);
        tested(graph, copy).id
    }

    fn visit(&mut self, graph: &mut Graph, id: Id) -> Guarded {
        let needs_exact_zero = self.needs_exact_zero;
        if graph.is_plain(id) && !needs_exact_zero {
            return Guarded { id, may_be_nan: false };
        }
        if let Some(&known) = self.done.get(&(id, needs_exact_zero)) {
            return known;
        }
        let kind = graph.kind(id);
        self.needs_exact_zero |= self.is_strict && self.has_edge(graph, id);
        let mut operands: Vec<Guarded> = deeper(|| graph.children(id).map(|child| self.visit(graph, child)).collect());
        self.needs_exact_zero = needs_exact_zero;
        let own_site = graph.site_of(id);
        let site = std::mem::replace(&mut graph.site, own_site);
        // The operands whose NaN the operation would drop.
        let dropped = match kind {
            // The processor's minimum and maximum pass on a NaN in their second operand.
            Kind::Op(Op::Min | Op::Max) => {
                operands.sort_by_key(|operand| operand.may_be_nan);
                0..1
            }
            Kind::Op(op) if op.is_comparison() => 0..2,
            Kind::Reduce(Reduction::Min | Reduction::Max, _) => 1..2,
            // NaN to the power 0 is 1, and so is 1 to the power NaN.
            Kind::Op(Op::Call(Power)) if graph.value(operands[1].id).is_none_or(|exponent| exponent == 0.0) => 0..2,
            _ => 0..0,
        };
        if needs_exact_zero && may_cancel(graph, id) {
            for operand in &mut operands {
                operand.id = graph.rounded(operand.id);
            }
        }
        for operand in &mut operands[dropped] {
            *operand = tested(graph, *operand);
        }
        let ids: Vec<Id> = operands.iter().map(|operand| operand.id).collect();
        let copy = if graph.children(id).eq(ids.iter().copied()) { id } else { graph.node(kind, &ids) };
        graph.site = site;
        let may_be_nan = operands.iter().any(|operand| operand.may_be_nan) || self.is_partial(graph, id);
        let result = Guarded { id: copy, may_be_nan };
        self.done.insert((id, needs_exact_zero), result);
        result
    }

    /// Whether a function's domain has an edge. The scheduler itself keeps exact what feeds a jump.
    fn has_edge(&self, graph: &Graph, id: Id) -> bool {
        matches!(graph.kind(id), Kind::Op(Op::Call(_))) && self.is_partial(graph, id)
    }

    /// Whether finite operands can make this node NaN.
    fn is_partial(&self, graph: &Graph, id: Id) -> bool {
        let second = graph.value(graph.operands(id)[1]);
        match graph.kind(id) {
            Kind::Op(Op::Divide | Op::Call(Mod | Remainder)) => {
                self.is_strict && second.is_none_or(|divisor| divisor == 0.0)
            }
            Kind::Op(Op::Call(Power)) => second.is_none_or(|exponent| exponent.fract() != 0.0),
            Kind::Op(Op::Call(Exp | Atan | Angle | Sinh | Cosh | Tanh | Erf | Erfc)) => false,
            Kind::Op(op @ Op::Call(_)) => op.can_fail(),
            Kind::Invoke(_) => true,
            _ => false,
        }
    }
}

/// Whether a node is a sum or a difference, other than one of squares.
fn may_cancel(graph: &Graph, id: Id) -> bool {
    let is_harmless = |term: Id| match (graph.kind(term), graph.operands(term)) {
        (Kind::Op(Op::Multiply), [a, b, _]) => a == b,
        (Kind::Op(Op::Call(Power)), [_, exponent, _]) => graph.value(exponent) == Some(2.0),
        (kind, _) => kind == Kind::Op(Op::Add),
    };
    graph.kind(id) == Kind::Op(Op::Subtract)
        || graph.kind(id) == Kind::Op(Op::Add) && !graph.children(id).all(is_harmless)
}

/// Makes a node fail where it would be NaN. The failure shows the NaN, which tells the driver to try a shorter step.
fn tested(graph: &mut Graph, node: Guarded) -> Guarded {
    if !node.may_be_nan {
        return node;
    }
    let failure = graph.fail(Diagnostic::unplaced("a value is undefined"), node.id);
    let is_number = graph.binary(node.id, Op::Equal, node.id);
    Guarded { id: graph.choose(is_number, node.id, failure), may_be_nan: false }
}
