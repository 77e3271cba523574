//! Keeps an undefined value from vanishing in unchecked code.
//!
//! Arithmetic passes NaN on to the result, where the driver sees it. A comparison or a minimum would drop it.
//! Fusing must not make one up either: `SQRT(R*R - T*T)` at T = R needs both products rounded.

use super::{Graph, Id, Kind, Op, Reduction};
use crate::diagnostic::Diagnostic;
use crate::limits::deeper;
use relmath_runtime::functions::Function::*;
use rustc_hash::FxHashMap;

#[derive(Default)]
pub struct NanGuard {
    /// Whether 0/0 and exact cancellation count. A method's error test should not pay for those.
    is_strict: bool,
    /// The node in hand feeds a function whose domain has an edge.
    needs_exact_zero: bool,
    /// Each node's copy for either need, and whether that may be NaN.
    done: FxHashMap<(Id, bool), (Id, bool)>,
}

impl NanGuard {
    pub fn for_equations() -> NanGuard {
        NanGuard { is_strict: true, ..NanGuard::default() }
    }

    /// A node with the same value, which is NaN or fails if any value that it needs is undefined.
    pub fn propagate(&mut self, graph: &mut Graph, root: Id) -> Id {
        self.visit(graph, root).0
    }

    /// The same, but it fails in place of being NaN.
    pub fn require(&mut self, graph: &mut Graph, root: Id) -> Id {
        let copy = self.visit(graph, root);
        defined(graph, copy)
    }

    fn visit(&mut self, graph: &mut Graph, id: Id) -> (Id, bool) {
        if let Some(&known) = self.done.get(&(id, self.needs_exact_zero)) {
            return known;
        }
        let (kind, exact) = (graph.kind(id), self.needs_exact_zero);
        self.needs_exact_zero |= self.is_strict && self.has_edge(graph, id);
        let mut operands: Vec<(Id, bool)> =
            deeper(|| graph.children(id).map(|child| self.visit(graph, child)).collect());
        self.needs_exact_zero = exact;
        let own_site = graph.site_of(id);
        let site = std::mem::replace(&mut graph.site, own_site);
        let dropped = match kind {
            // The processor's minimum and maximum pass on a NaN in their second operand.
            Kind::Op(Op::Min | Op::Max) => {
                operands.sort_by_key(|operand| operand.1);
                0..1
            }
            Kind::Op(op) if op.is_comparison() => 0..2,
            Kind::Reduce(Reduction::Min | Reduction::Max, _) => 1..2,
            // NaN to the power 0 is 1, and so is 1 to the power NaN.
            Kind::Op(Op::Call(Power)) if graph.value(operands[1].0).is_none_or(|exponent| exponent == 0.0) => 0..2,
            _ => 0..0,
        };
        if exact && may_cancel(graph, id) {
            operands.iter_mut().for_each(|operand| operand.0 = graph.rounded(operand.0));
        }
        operands[dropped].iter_mut().for_each(|operand| *operand = (defined(graph, *operand), false));
        let (ids, inherited): (Vec<Id>, Vec<bool>) = operands.into_iter().unzip();
        let copy = if graph.children(id).eq(ids.iter().copied()) { id } else { graph.node(kind, &ids) };
        graph.site = site;
        let result = (copy, inherited.contains(&true) || self.is_partial(graph, id));
        self.done.insert((id, exact), result);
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

/// A failure that shows NaN is one that a shorter step may cure.
fn defined(graph: &mut Graph, (id, may_be_nan): (Id, bool)) -> Id {
    if !may_be_nan {
        return id;
    }
    let failure = graph.fail(Diagnostic::unplaced("a value is undefined"), id);
    let is_number = graph.binary(id, Op::Equal, id);
    graph.choose(is_number, id, failure)
}
