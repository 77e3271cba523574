//! Finds the nodes that must be rounded operation by operation.
//!
//! Fusing `a*b - c`, or reordering a sum, changes the last bit. That is harmless in a value, but not in what decides
//! a subscript, a count or a branch: the routine that lists a matrix's entries and the one that fills them would then
//! disagree. So all that feeds a decision is computed as written, in every routine.

use crate::ir::{Graph, Id, Program, Stmt};
use rustc_hash::FxHashSet;

/// The nodes that feed a decision in some statements, or in the routines that they write out in place.
pub fn in_statements(program: &Program, statements: &[Stmt]) -> FxHashSet<Id> {
    let mut roots = Vec::new();
    let mut routines = FxHashSet::default();
    let mut blocks = vec![statements];
    while let Some(block) = blocks.pop() {
        for statement in block {
            roots.extend(statement.nodes());
            blocks.extend(statement.blocks());
            if let Stmt::Call { routine, inline: true, .. } = statement
                && routines.insert(*routine)
            {
                blocks.push(&program.body(*routine).statements);
            }
        }
    }
    under(&program.graph, roots)
}

/// The nodes that feed a decision under any of these.
pub fn under(graph: &Graph, mut waiting: Vec<Id>) -> FxHashSet<Id> {
    let mut seen = FxHashSet::default();
    let mut feeding = Vec::new();
    while let Some(id) = waiting.pop() {
        if graph.decides(id) {
            feeding.extend(graph.children(id));
        } else if graph.holds_decision(id) && seen.insert(id) {
            waiting.extend(graph.children(id));
        }
    }
    let mut exact = FxHashSet::default();
    while let Some(id) = feeding.pop() {
        if exact.insert(id) {
            feeding.extend(graph.children(id));
        }
    }
    exact
}
