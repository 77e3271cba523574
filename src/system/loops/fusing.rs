//! Joins the loops of equations that run over the same ranges.

use super::{Counted, Replacement, is_library_call, nodes_of};
use crate::ir::{Graph, Id, Kind, Stmt, Var};
use rustc_hash::FxHashMap;

/// A joined body stays within this many nodes and equations, or its values and addresses would not fit in registers.
const MOST_NODES: usize = 400;
const MOST_EQUATIONS: usize = 6;

/// The slowest kind of work in a body. Only like is joined with like, so that no equation loses its vectors.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Work {
    Arithmetic,
    /// Calls, IF clauses, or subscripts that are read from memory.
    Scalar,
    Sums,
}

/// Loops directly inside each other.
struct Nest {
    /// The counter and the passes of each, outermost first.
    loops: Vec<(Var, f64)>,
    body: Vec<Stmt>,
}

impl Nest {
    fn of(graph: &Graph, statement: &Stmt) -> Option<Nest> {
        let mut loops = Vec::new();
        let mut body = std::slice::from_ref(statement);
        while let [only] = body
            && let Some(counted) = Counted::of(graph, only)
        {
            loops.push((counted.counter, counted.passes));
            body = counted.body;
        }
        (!loops.is_empty()).then(|| Nest { loops, body: body.to_vec() })
    }

    fn work(&self, graph: &Graph, nodes: &[Id]) -> Work {
        let work_of = |&id: &Id| match graph.kind(id) {
            Kind::Reduce(..) => Work::Sums,
            Kind::Invoke(_) | Kind::HostCall(_) => Work::Scalar,
            Kind::Index(_) if graph.reads_memory(id) => Work::Scalar,
            _ if is_library_call(graph, id) => Work::Scalar,
            _ => Work::Arithmetic,
        };
        let only_stores = self.body.iter().all(|statement| matches!(statement, Stmt::Store { .. }));
        let least = if only_stores { Work::Arithmetic } else { Work::Scalar };
        nodes.iter().map(work_of).fold(least, Work::max)
    }
}

/// Nests that are to become one.
struct Group {
    /// Where in the code the first of them stood.
    place: usize,
    nests: Vec<Nest>,
    nodes: usize,
}

/// Moves each nest of loops into an earlier one with the same counts, if there is one with room.
pub(super) fn fuse(graph: &mut Graph, code: Vec<Stmt>) -> Vec<Stmt> {
    let mut fused = Vec::new();
    let mut groups: Vec<Group> = Vec::new();
    let mut latest: FxHashMap<(Vec<u64>, Work), usize> = FxHashMap::default();
    for statement in code {
        if let Some(nest) = Nest::of(graph, &statement) {
            let nodes = nodes_of(graph, &nest.body, |id| !graph.free_vars(id).is_empty());
            let key = (nest.loops.iter().map(|&(_, passes)| passes as u64).collect(), nest.work(graph, &nodes));
            if let Some(group) = latest.get(&key).map(|&at| &mut groups[at])
                && group.nodes + nodes.len() <= MOST_NODES
                && group.nests.len() < MOST_EQUATIONS
            {
                group.nodes += nodes.len();
                group.nests.push(nest);
                continue;
            }
            latest.insert(key, groups.len());
            groups.push(Group { place: fused.len(), nests: vec![nest], nodes: nodes.len() });
        }
        fused.push(statement);
    }
    for group in groups {
        if group.nests.len() > 1 {
            fused[group.place] = join(graph, group.nests);
        }
    }
    fused
}

/// One nest that does the work of several.
fn join(graph: &mut Graph, nests: Vec<Nest>) -> Stmt {
    let shared: Vec<(Var, f64)> = nests[0].loops.iter().map(|&(_, passes)| (graph.new_var().0, passes)).collect();
    let mut body = Vec::new();
    for nest in nests {
        let counters = nest.loops.iter().zip(&shared).map(|(own, shared)| (graph.var(own.0), graph.var(shared.0)));
        let mut renaming = Replacement::new(counters);
        for mut statement in nest.body {
            statement.replace_nodes(&mut |id| renaming.apply(graph, id));
            body.push(statement);
        }
    }
    for &(counter, passes) in shared.iter().rev() {
        body = vec![Stmt::independent_loop(counter, graph.constant(passes), body)];
    }
    body.remove(0)
}
