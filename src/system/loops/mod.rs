//! Rearranges the loops of a system's equations, so that they repeat less work and suit vectors.
//!
//! The statements given to it may run in any order: each stores elements of z' that no other stores or reads.
//! `components` writes out short loops around sums, and `fusing` joins loops over one range, so that the scheduler can
//! share their work. `lifting` computes into arrays what passes would repeat. `peeling` cuts the edges off each range,
//! and leaves an interior with plain subscripts. `quickening` gives powers and the commonest functions cheaper forms,
//! and `staging` applies those to whole arrays. Later passes keep each array filled ahead of its uses.

mod components;
mod fusing;
mod lifting;
mod peeling;
mod quickening;
mod staging;

pub(super) use quickening::inline_exponentials;

use crate::ir::{Graph, Id, Kind, Op, Program, Stmt, Var};
use crate::limits::deeper;
use relmath_runtime::functions::{CheapPower, Function};
use relmath_runtime::memory::Cell;
use rustc_hash::FxHashMap;

/// Statements that store the same values sooner. `fixed` lists the cells whose values the code may rely on.
pub(super) fn rearrange(program: &mut Program, code: Vec<Stmt>, fixed: &[(Cell, f64)]) -> Vec<Stmt> {
    let mut code = components::write_out_loops(&mut program.graph, code);
    components::write_out_sums(program, &mut code);
    quickening::share_divisions(program, &mut code);
    quickening::multiply_out_powers(program, &mut code);
    let code = fusing::fuse(&mut program.graph, code);
    let mut code = lifting::lift(program, code);
    quickening::quicken_calls(program, &mut code);
    let code = peeling::peel(&mut program.graph, code, fixed);
    staging::stage(program, code)
}

/// A loop whose passes may run in any order, and whose count is known and not zero.
#[derive(Clone, Copy)]
struct Counted<'a> {
    counter: Var,
    passes: f64,
    body: &'a [Stmt],
}

impl<'a> Counted<'a> {
    fn of(graph: &Graph, statement: &'a Stmt) -> Option<Counted<'a>> {
        let Stmt::Loop { counter, count, body, independent: true, fold: None } = statement else { return None };
        let passes = graph.value(*count).filter(|&passes| passes >= 1.0)?;
        Some(Counted { counter: *counter, passes, body })
    }
}

/// Whether a node is a call of the mathematical library. MOD is left out, since peeling may well remove it.
fn is_library_call(graph: &Graph, id: Id) -> bool {
    match graph.kind(id) {
        Kind::Op(Op::Call(Function::Mod | Function::Remainder)) => false,
        Kind::Op(Op::Call(Function::Power)) => graph.value(graph.operands(id)[1]).and_then(CheapPower::of).is_none(),
        Kind::Op(op) => !op.is_native(),
        _ => false,
    }
}

/// The distinct nodes of some statements, leaving out those that `wanted` refuses and all that only they lead to.
fn nodes_of(graph: &Graph, statements: &[Stmt], wanted: impl Fn(Id) -> bool) -> Vec<Id> {
    let mut waiting = Vec::new();
    let mut blocks = vec![statements];
    while let Some(block) = blocks.pop() {
        for statement in block {
            waiting.extend(statement.nodes());
            blocks.extend(statement.blocks());
        }
    }
    let mut seen = rustc_hash::FxHashSet::default();
    let mut nodes = Vec::new();
    while let Some(id) = waiting.pop() {
        if wanted(id) && seen.insert(id) {
            nodes.push(id);
            waiting.extend(graph.children(id));
        }
    }
    nodes
}

/// A node with other operands. Unlike [`Graph::rewrite`], this drops nothing that might fail.
fn with_operands(graph: &mut Graph, id: Id, operands: &[Id]) -> Id {
    if graph.children(id).eq(operands.iter().copied()) {
        return id;
    }
    let own_site = graph.site_of(id);
    let site = std::mem::replace(&mut graph.site, own_site);
    let copy = graph.node(graph.kind(id), operands);
    graph.site = site;
    copy
}

/// Copies nodes, with some of the nodes under them replaced. Only nodes that use a counter can be replaced.
struct Replacement(FxHashMap<Id, Id>);

impl Replacement {
    fn new(pairs: impl IntoIterator<Item = (Id, Id)>) -> Replacement {
        Replacement(pairs.into_iter().collect())
    }

    fn apply(&mut self, graph: &mut Graph, id: Id) -> Id {
        if let Some(&known) = self.0.get(&id) {
            return known;
        }
        if graph.free_vars(id).is_empty() {
            return id;
        }
        let copy = match graph.kind(id) {
            // A derivative can put a sum inside a loop with the same counter, which means the sum's own there.
            Kind::Reduce(reduction, counter) if self.0.contains_key(&graph.var(counter)) => {
                let [count, term, _] = graph.operands(id);
                let (fresh, fresh_node) = graph.new_var();
                let old_node = graph.var(counter);
                let term = deeper(|| Replacement::new([(old_node, fresh_node)]).apply(graph, term));
                let [count, term] = [count, term].map(|operand| deeper(|| self.apply(graph, operand)));
                graph.reduce(reduction, fresh, count, term)
            }
            Kind::Var(_) => return id,
            _ => {
                let operands: Vec<Id> = deeper(|| graph.children(id).map(|child| self.apply(graph, child)).collect());
                with_operands(graph, id, &operands)
            }
        };
        self.0.insert(id, copy);
        copy
    }
}
