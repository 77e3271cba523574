//! Places in memory for nodes that have a value in each pass of their loops.

use super::flatten::Loop;
use super::recurrences::refusal;
use crate::diagnostic::{Result, error};
use crate::ir::{Graph, Id, Op, Stmt, Var};
use crate::limits;
use crate::source::Span;
use crate::system::clauses::{Wrapper, wrap_independent};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// Where one node is kept.
#[derive(Clone)]
pub struct Place {
    /// In terms of the counters.
    pub offset: Id,
    /// Those of its loops, outermost first.
    counters: Vec<Var>,
}

/// Gives out the places of one buffer.
pub struct Places<'a> {
    loops: &'a FxHashMap<Var, Loop>,
    /// How long the buffer must be.
    pub length: usize,
    /// A node lies in a loop whose passes have no known bound.
    unbounded: Option<Id>,
}

impl<'a> Places<'a> {
    pub fn new(loops: &'a FxHashMap<Var, Loop>) -> Places<'a> {
        Places { loops, length: 0, unbounded: None }
    }

    /// A new place, for each pass of the loops that these nodes depend on.
    pub fn add(&mut self, graph: &mut Graph, nodes: &[Id]) -> Place {
        let mut counters = Vec::new();
        let mut waiting: Vec<Var> = nodes.iter().flat_map(|&id| graph.free_vars(id)).copied().collect();
        while let Some(counter) = waiting.pop() {
            if !counters.contains(&counter) {
                counters.push(counter);
                waiting.extend(graph.free_vars(self.loops[&counter].count));
            }
        }
        counters.sort_by_key(|counter| self.loops[counter].depth);
        let mut offset = graph.count(self.length);
        let mut passes = 1_usize;
        for &counter in counters.iter().rev() {
            let pass = graph.var(counter);
            let distance = graph.with(pass, Op::Multiply, passes as f64);
            offset = graph.plus(offset, distance);
            match self.loops[&counter].most_passes {
                Some(most) => passes = passes.saturating_mul(most),
                None => self.unbounded = Some(self.loops[&counter].count),
            }
        }
        self.length = self.length.saturating_add(passes);
        Place { offset, counters }
    }

    /// The length of `rows` such buffers, or an error if the places do not fit in them.
    pub fn room(&self, graph: &Graph, rows: usize, span: Span) -> Result<usize> {
        if let Some(count) = self.unbounded {
            let place = graph.trail(graph.site_of(count)).next().unwrap_or(span);
            return Err(refusal(place, "a FOR whose count varies, and whose variable is no subscript"));
        }
        let room = self.length.saturating_mul(rows);
        if room > limits::VALUES {
            let what = format!("a system whose series need more numbers than the limit of {}", limits::VALUES);
            return Err(refusal(span, &what));
        }
        Ok(room)
    }
}

/// Statements for each pass of a place's loops. Those with the same loops share them, and so their work.
#[derive(Default)]
pub struct Passes(BTreeMap<Vec<Var>, Vec<Stmt>>);

impl Passes {
    /// Adds a statement, which must not read what another stores.
    pub fn add(&mut self, place: &Place, statement: Stmt) {
        self.0.entry(place.counters.clone()).or_default().push(statement);
    }

    /// All the statements, in their loops.
    pub fn into_code(self, graph: &mut Graph, loops: &FxHashMap<Var, Loop>, span: Span) -> Vec<Stmt> {
        let mut code = Vec::new();
        for (counters, body) in self.0 {
            let wrapper = |counter: Var| Wrapper::For(counter, bounded_count(graph, loops[&counter], span));
            let wrappers: Vec<Wrapper> = counters.into_iter().map(wrapper).collect();
            code.extend(wrap_independent(&wrappers, body));
        }
        code
    }
}

/// The count of a loop, which fails if it is more than there are places for.
fn bounded_count(graph: &mut Graph, kept: Loop, span: Span) -> Id {
    let most = kept.most_passes.unwrap_or(0);
    let fits = graph.with(kept.count, Op::LessOrEqual, most as f64);
    let place = graph.trail(graph.site_of(kept.count)).next().unwrap_or(span);
    let failure = error(place, format!("this FOR has {{}} passes, but its Taylor coefficients have room for {most}"))
        .help("keep it within the arrays that its variable indexes, or write USE AUTOMATIC");
    let failure = graph.fail(failure, kept.count);
    graph.choose(fits, kept.count, failure)
}
