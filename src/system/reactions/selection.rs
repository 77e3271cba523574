//! Replaces a sum whose only term is that of one pass, as in `SUM FOR I=1 TO N (R<I> IF I + 1 = J, ELSE 0)`, by that term.

use crate::ir::{Graph, Id, Kind, Op, Reduction, Var};
use relmath_runtime::functions::Function;

/// The one pass of a loop in which a condition can hold, if it is an equality that is linear in the counter.
fn only_pass(graph: &mut Graph, condition: Id, counter: Var) -> Option<Id> {
    if graph.kind(condition) != Kind::Op(Op::Equal) {
        return None;
    }
    let [left, right, _] = graph.operands(condition);
    let gap = graph.minus(right, left);
    let pass = graph.var(counter);
    let slope = graph.affine_slope(gap, pass).filter(|slope| *slope != 0.0)?;
    let first_gap = graph.substitute(gap, counter, Id::ZERO);
    let divisor = graph.constant(-slope);
    let pass = graph.over(first_gap, divisor);
    Some(graph.call(Function::Round, &[pass]))
}

/// Does so throughout an expression.
pub(in crate::system) fn select_passes(graph: &mut Graph, root: Id) -> Id {
    graph.rewrite(root, &mut |graph, id| {
        if !graph.has_loop_or_call(id) {
            return Some(id);
        }
        let Kind::Reduce(Reduction::Sum, counter) = graph.kind(id) else { return None };
        let [count, body, _] = graph.operands(id);
        let [condition, _, otherwise] = graph.operands(body);
        if graph.kind(body) != Kind::If || otherwise != Id::ZERO {
            return None;
        }
        let pass = only_pass(graph, condition, counter)?;
        let body = crate::limits::deeper(|| select_passes(graph, body));
        let term = graph.substitute(body, counter, pass);
        let tests = [graph.binary(pass, Op::Less, count), graph.binary(Id::ZERO, Op::LessOrEqual, pass)];
        Some(tests.into_iter().fold(term, |term, test| graph.choose(test, term, Id::ZERO)))
    })
}
