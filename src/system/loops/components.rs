//! Writes out the loops and sums over the components of a vector, so that they share a loop and its work.
//!
//! In `R<I,K>'' = SUM FOR J (...) FOR K=1 TO 3 FOR I`, the distance between two bodies is then computed once.

use super::quickening::rewrite;
use super::{Counted, Replacement, nodes_of};
use crate::ir::{Graph, Id, Kind, Op, Program, Reduction, Stmt};
use crate::limits::deeper;

/// A loop or a sum with at most this many passes is taken to run over components.
const MOST_COMPONENTS: f64 = 4.0;
/// What is written out has at most this many nodes, which bounds the copies of loops inside one another.
const MOST_NODES: usize = 300;

/// Replaces by its terms each short sum that changes in a loop.
pub(super) fn write_out_sums(program: &mut Program, code: &mut [Stmt]) {
    let graph = &program.graph;
    let nodes = nodes_of(graph, code, |id| graph.has_loop_or_call(id));
    rewrite(program, code, nodes, |graph, id| {
        let Kind::Reduce(Reduction::Sum, counter) = graph.kind(id) else { return None };
        let [count, term, _] = graph.operands(id);
        let passes = graph.value(count).filter(|&passes| passes <= MOST_COMPONENTS)?;
        if graph.free_vars(id).is_empty() || graph.cost(id) as usize > MOST_NODES {
            return None;
        }
        let mut sum = Id::ZERO;
        for pass in 0..passes as usize {
            let term = Replacement::new([(graph.var(counter), graph.count(pass))]).apply(graph, term);
            sum = graph.binary(sum, Op::Add, term);
        }
        Some(sum)
    });
}

/// Replaces by its passes each short loop that has a longer sum in it.
pub(super) fn write_out_loops(graph: &mut Graph, code: Vec<Stmt>) -> Vec<Stmt> {
    let mut written = Vec::new();
    for mut statement in code {
        if let Stmt::Loop { body, .. } = &mut statement {
            *body = deeper(|| write_out_loops(graph, std::mem::take(body)));
        }
        let Some(counted) = Counted::of(graph, &statement).filter(|&counted| is_over_components(graph, counted)) else {
            written.push(statement);
            continue;
        };
        for pass in 0..counted.passes as usize {
            let mut replacement = Replacement::new([(graph.var(counted.counter), graph.count(pass))]);
            for mut copy in counted.body.iter().cloned() {
                copy.replace_nodes(&mut |id| replacement.apply(graph, id));
                written.push(copy);
            }
        }
    }
    written
}

fn is_over_components(graph: &Graph, counted: Counted) -> bool {
    if counted.passes > MOST_COMPONENTS {
        return false;
    }
    let nodes = nodes_of(graph, counted.body, |id| !graph.free_vars(id).is_empty());
    let is_long_sum = |&id| {
        matches!(graph.kind(id), Kind::Reduce(..))
            && graph.uses(id, counted.counter)
            && graph.value(graph.operands(id)[0]).is_some_and(|passes| passes > MOST_COMPONENTS)
    };
    nodes.len() <= MOST_NODES && nodes.iter().any(is_long_sum)
}
