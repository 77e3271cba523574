//! Computes once, into an array, a costly value that the passes of some loops would repeat.
//!
//! In `SUM FOR J (W<I,J>*TANH(X<J>)) FOR I`, the TANH has far fewer values than there are passes. Its *keys* are the
//! whole numbers that decide it, and the array has an element for each of their values. There are two kinds:
//!
//! - Counters, if every pass is sure to evaluate the node. Filling the array then fails only if the loops would.
//! - Checked subscripts, if nothing else in the node can fail. The checks stay where they were, under their guards,
//!   so this serves inside an IF, in a range that may be empty, and for subscripts that are computed.

use super::{Counted, Replacement, is_library_call, with_operands};
use crate::ir::schedule::exact;
use crate::ir::{Graph, Id, Kind, Mode, Op, Program, Reduction, Stmt, Var};
use crate::limits::deeper;
use relmath_runtime::functions::Function;
use relmath_runtime::memory::Buffer;
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;

/// An array repays its stores and loads if each element is read this often.
const FEWEST_USES: f64 = 2.0;
/// Loops with fewer passes in all are written out by the scheduler, or cost too little to matter.
const FEWEST_PASSES: f64 = 64.0;
/// The most elements of one array: 32 MiB.
const LONGEST_ARRAY: f64 = (1 << 22) as f64;
/// The passes guessed for a range that is not known. Most such ranges are a part of an outer one.
const GUESSED_PASSES: f64 = 8.0;
/// A node with more subscripts than this seldom repeats. The bound keeps the search linear.
const MOST_SUBSCRIPTS: usize = 3;

/// A loop around the node in hand.
#[derive(Clone, Copy)]
struct Around {
    counter: Var,
    passes: Option<f64>,
}

/// A node that holds a whole number from 0 up to `extent`.
#[derive(Clone, Copy, PartialEq)]
struct Key {
    node: Id,
    extent: u32,
}

/// What lies under a node.
#[derive(Clone)]
struct Summary {
    /// It has work that changes from pass to pass, and costs much more than a load.
    is_costly: bool,
    /// Its checked subscripts, if it uses counters in no other way, and nothing else in it can fail.
    subscripts: Option<Rc<[Key]>>,
}

struct Lifter<'a> {
    program: &'a mut Program,
    /// The statements so far, which fill each array ahead of its first use.
    code: Vec<Stmt>,
    summaries: FxHashMap<Id, Summary>,
    /// The counters of the loops that fill arrays. All use the same, so that equal values are equal nodes.
    counters: Vec<Var>,
    /// The array of each value, by its extents and whether it is exact.
    arrays: FxHashMap<(Id, Vec<u32>, bool), Buffer>,
}

/// The search of one outermost statement.
struct Search {
    /// Outermost first.
    loops: Vec<Around>,
    /// The nodes that feed a decision.
    exact: FxHashSet<Id>,
    /// The statement as a whole is rounded operation by operation.
    is_exact: bool,
    /// What has become of each node, where it is sure to be evaluated and where it is not.
    done: FxHashMap<(Id, bool), Id>,
}

/// Adds statements that fill arrays, and makes the others read them.
pub(super) fn lift(program: &mut Program, code: Vec<Stmt>) -> Vec<Stmt> {
    let mut lifter = Lifter {
        program,
        code: Vec::new(),
        summaries: FxHashMap::default(),
        counters: Vec::new(),
        arrays: FxHashMap::default(),
    };
    for statement in code {
        lifter.add(statement, false);
    }
    lifter.code
}

impl Lifter<'_> {
    /// Adds a statement to the code, after those that fill its arrays.
    fn add(&mut self, mut statement: Stmt, is_exact: bool) {
        if matches!(statement, Stmt::Loop { .. }) {
            let exact = exact::in_statements(self.program, std::slice::from_ref(&statement));
            let mut search = Search { loops: Vec::new(), exact, is_exact, done: FxHashMap::default() };
            self.statement(&mut search, &mut statement, true);
        }
        if is_exact {
            statement = Stmt::call(self.program.routine(vec![statement], Mode::Unfused));
        }
        self.code.push(statement);
    }

    /// `is_sure` says that every pass of the loops around reaches the statement, and that there is a pass.
    fn statement(&mut self, search: &mut Search, statement: &mut Stmt, is_sure: bool) {
        let passes = Counted::of(&self.program.graph, statement).map(|counted| counted.passes);
        match statement {
            Stmt::Store { value, .. } => *value = self.node(search, *value, is_sure),
            Stmt::If { then, .. } => {
                for inner in then {
                    deeper(|| self.statement(search, inner, false));
                }
            }
            Stmt::Loop { counter, body, .. } => {
                search.loops.push(Around { counter: *counter, passes });
                for inner in body {
                    deeper(|| self.statement(search, inner, is_sure && passes.is_some()));
                }
                search.loops.pop();
            }
            _ => {}
        }
    }

    /// A copy of a node, with loads in place of the largest parts that are worth an array.
    fn node(&mut self, search: &mut Search, id: Id, is_sure: bool) -> Id {
        if let Some(&known) = search.done.get(&(id, is_sure)) {
            return known;
        }
        if !self.summary(id).is_costly {
            return id;
        }
        let lifted = self.keys(search, id, is_sure).and_then(|keys| self.read_from_array(search, id, &keys));
        let copy = lifted.unwrap_or_else(|| deeper(|| self.below(search, id, is_sure)));
        search.done.insert((id, is_sure), copy);
        copy
    }

    /// The same, for a node that stays.
    fn below(&mut self, search: &mut Search, id: Id, is_sure: bool) -> Id {
        let graph = &self.program.graph;
        let [a, b, c] = graph.operands(id);
        let operands = match graph.kind(id) {
            // A subscript that came from memory could no longer be proved in range.
            Kind::Load(_) | Kind::Fail(_) => return id,
            Kind::If => vec![self.node(search, a, is_sure), self.node(search, b, false), self.node(search, c, false)],
            Kind::Reduce(reduction, counter) => {
                let passes = graph.value(a);
                // The scheduler moves a sum out of the loops that it does not depend on.
                let left = search.loops.split_off(search.depth(graph, id));
                search.loops.push(Around { counter, passes });
                let term = self.node(search, b, is_sure && passes.is_some() && reduction != Reduction::First);
                search.loops.pop();
                search.loops.extend(left);
                vec![a, term]
            }
            _ => graph.children(id).map(|child| self.node(search, child, is_sure)).collect(),
        };
        with_operands(&mut self.program.graph, id, &operands)
    }

    fn summary(&mut self, id: Id) -> Summary {
        if let Some(known) = self.summaries.get(&id) {
            return known.clone();
        }
        let below: Vec<Summary> = deeper(|| self.program.graph.children(id).map(|child| self.summary(child)).collect());
        let graph = &self.program.graph;
        let subscripts = match graph.kind(id) {
            Kind::Index(extent) if !graph.free_vars(id).is_empty() => Some([Key { node: id, extent }].into()),
            Kind::Constant(_) | Kind::Load(_) | Kind::Op(_) | Kind::Identity(_) => all_subscripts(&below),
            // A subscript that only an arm has must not be checked outside that arm.
            Kind::If => all_subscripts(&below).filter(|all| Some(all) == below[0].subscripts.as_ref()),
            _ => None,
        };
        let is_costly = match graph.kind(id) {
            Kind::Load(_) => is_scattered(graph, id),
            _ => below.iter().any(|summary| summary.is_costly) || !graph.free_vars(id).is_empty() && is_slow(graph, id),
        };
        let summary = Summary { is_costly, subscripts };
        self.summaries.insert(id, summary.clone());
        summary
    }

    /// The keys of a node, if it is worth an array and may have one.
    fn keys(&mut self, search: &Search, id: Id, is_sure: bool) -> Option<Vec<Key>> {
        let subscripts = self.summary(id).subscripts;
        let graph = &mut self.program.graph;
        let loops = &search.loops[..search.depth(graph, id)];
        let passes: f64 = loops.iter().map(|around| around.passes.unwrap_or(GUESSED_PASSES)).product();
        if passes < FEWEST_PASSES || graph.kind(id) == Kind::List {
            return None;
        }
        let repays = |keys: &[Key]| !keys.is_empty() && length(keys) <= LONGEST_ARRAY.min(passes / FEWEST_USES);
        if is_sure {
            let mut counters = Vec::new();
            for around in loops {
                if graph.uses(id, around.counter) {
                    let extent = around.passes.unwrap_or(f64::INFINITY) as u32;
                    counters.push(Key { node: graph.var(around.counter), extent });
                }
            }
            // The numbers differ if a sum has the counter of a loop around it.
            if counters.len() == graph.free_vars(id).len() && repays(&counters) {
                return Some(counters);
            }
        }
        subscripts.filter(|keys| repays(keys)).map(|keys| keys.to_vec())
    }

    /// The load that gives a node's value, unless memory has no room for the array.
    fn read_from_array(&mut self, search: &Search, id: Id, keys: &[Key]) -> Option<Id> {
        let graph = &mut self.program.graph;
        let is_exact = search.is_exact || search.rounding_matters(graph, id);
        while self.counters.len() < keys.len() {
            self.counters.push(graph.new_var().0);
        }
        let own_keys: Vec<Key> =
            keys.iter().zip(&self.counters).map(|(key, &counter)| Key { node: graph.var(counter), ..*key }).collect();
        let value =
            Replacement::new(keys.iter().zip(&own_keys).map(|(key, own)| (key.node, own.node))).apply(graph, id);
        let name = (value, keys.iter().map(|key| key.extent).collect(), is_exact);
        let buffer = match self.arrays.get(&name) {
            Some(&buffer) => buffer,
            None => {
                let buffer = self.program.new_buffer(length(keys) as usize).ok()?;
                let graph = &mut self.program.graph;
                let mut fill = Stmt::Store { buffer, offset: offset(graph, &own_keys), value };
                for (key, &counter) in keys.iter().zip(&self.counters).rev() {
                    fill = Stmt::independent_loop(counter, graph.count(key.extent as usize), vec![fill]);
                }
                self.add(fill, is_exact);
                self.arrays.insert(name, buffer);
                buffer
            }
        };
        let graph = &mut self.program.graph;
        let offset = offset(graph, keys);
        Some(graph.load(buffer, offset))
    }
}

impl Search {
    /// How many of the loops a node must stay inside.
    fn depth(&self, graph: &Graph, id: Id) -> usize {
        self.loops.iter().rposition(|around| graph.uses(id, around.counter)).map_or(0, |at| at + 1)
    }

    /// Whether a node holds a sum or a call that feeds a decision, and that might otherwise be rounded differently.
    fn rounding_matters(&self, graph: &Graph, root: Id) -> bool {
        let mut matters = false;
        graph.explore(root, &mut |id| {
            let kind = graph.kind(id);
            let is_sum = matches!(kind, Kind::Op(Op::Add | Op::Subtract) | Kind::Reduce(..) | Kind::Invoke(_));
            matters |= (is_sum || is_library_call(graph, id)) && self.exact.contains(&id);
            !matches!(kind, Kind::Load(_))
        });
        matters
    }
}

/// Whether a node's own work costs much more than a load.
fn is_slow(graph: &Graph, id: Id) -> bool {
    match graph.kind(id) {
        Kind::Reduce(..) | Kind::Invoke(_) | Kind::HostCall(_) | Kind::Op(Op::Divide | Op::Call(Function::Sqrt)) => {
            true
        }
        // Anything but a small whole power takes a root, a division or a call.
        Kind::Op(Op::Call(Function::Power)) => !matches!(graph.value(graph.operands(id)[1]), Some(2.0 | 3.0 | 4.0)),
        _ => is_library_call(graph, id),
    }
}

/// Whether a load runs through elements that are not neighbours, as `R<J,1>` and `U<NEXT<J>>` do. A vector of those has
/// to be put together lane by lane.
fn is_scattered(graph: &Graph, load: Id) -> bool {
    let mut is_scattered = false;
    if graph.free_vars(load).len() == 1 {
        graph.explore(graph.operands(load)[0], &mut |id| {
            let changes = !graph.free_vars(id).is_empty();
            is_scattered |= changes && matches!(graph.kind(id), Kind::Op(Op::Multiply) | Kind::Load(_));
            changes
        });
    }
    is_scattered
}

/// The subscripts of all of a node's operands.
fn all_subscripts(operands: &[Summary]) -> Option<Rc<[Key]>> {
    let mut keys = Vec::new();
    for operand in operands {
        for key in operand.subscripts.as_deref()? {
            if !keys.contains(key) {
                keys.push(*key);
            }
        }
    }
    (keys.len() <= MOST_SUBSCRIPTS).then(|| keys.into())
}

fn length(keys: &[Key]) -> f64 {
    keys.iter().map(|key| f64::from(key.extent)).product()
}

/// The place of an element in its array. The last key runs fastest.
fn offset(graph: &mut Graph, keys: &[Key]) -> Id {
    keys.iter().fold(Id::ZERO, |outer, key| {
        let rows = graph.with(outer, Op::Multiply, f64::from(key.extent));
        graph.binary(rows, Op::Add, key.node)
    })
}
