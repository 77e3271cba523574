//! Searches and copies of all that lies under a node.

use super::{Graph, Id, Kind, Var};
use crate::limits::deeper;
use rustc_hash::{FxHashMap, FxHashSet};

impl Graph {
    /// Visits each node under `root` once, going below a node only when `visit` says so.
    pub fn explore(&self, root: Id, visit: &mut dyn FnMut(Id) -> bool) {
        /// Room for a usual equation, which spares growing.
        const USUAL_NODES: usize = 24;
        let mut seen = FxHashSet::with_capacity_and_hasher(USUAL_NODES, Default::default());
        let mut waiting = Vec::with_capacity(USUAL_NODES);
        waiting.push(root);
        while let Some(id) = waiting.pop() {
            if seen.insert(id) && visit(id) {
                let first = waiting.len();
                waiting.extend(self.children(id));
                waiting[first..].reverse();
            }
        }
    }

    /// Whether any node under `root` passes the test, those of the formulas that it invokes included.
    pub fn reaches(&self, root: Id, test: &dyn Fn(Id) -> bool) -> bool {
        let mut seen = FxHashSet::default();
        let mut waiting = vec![root];
        while let Some(id) = waiting.pop() {
            if test(id) {
                return true;
            }
            let body = if let Kind::Invoke(formula) = self.kind(id) { Some(self.formula(formula).body) } else { None };
            waiting.extend(self.children(id).chain(body).filter(|&next| seen.insert(next)));
        }
        false
    }

    /// Copies `root`, with the nodes that `replace` answers for replaced, and simplifies what changed.
    pub fn rewrite(&mut self, root: Id, replace: &mut dyn FnMut(&mut Graph, Id) -> Option<Id>) -> Id {
        fn copy(
            graph: &mut Graph,
            id: Id,
            replace: &mut dyn FnMut(&mut Graph, Id) -> Option<Id>,
            done: &mut FxHashMap<Id, Id>,
        ) -> Id {
            if let Some(known) = done.get(&id).copied().or_else(|| replace(graph, id)) {
                return known;
            }
            let mut operands = graph.operands(id);
            let operands = &mut operands[..graph.children(id).count()];
            if operands.is_empty() {
                return id;
            }
            for operand in &mut *operands {
                *operand = deeper(|| copy(graph, *operand, replace, done));
            }
            let own_site = graph.site_of(id);
            let site = std::mem::replace(&mut graph.site, own_site);
            let copied = if graph.children(id).eq(operands.iter().copied()) {
                id
            } else {
                graph.simplified(graph.kind(id), operands)
            };
            graph.site = site;
            done.insert(id, copied);
            copied
        }
        copy(self, root, replace, &mut FxHashMap::default())
    }

    /// An offset with each of its subscripts at its lowest. That lies in the same array as all that it can name.
    pub fn lowest_offset(&mut self, offset: Id) -> Option<usize> {
        let is_subscript = |graph: &Graph, id| matches!(graph.kind(id), Kind::Index(_) | Kind::Var(_));
        let lowest = self.rewrite(offset, &mut |graph, id| is_subscript(graph, id).then_some(Id::ZERO));
        self.value(lowest).map(|lowest| lowest as usize)
    }

    /// Copies `root`, with `value` in place of a variable.
    pub fn substitute(&mut self, root: Id, var: Var, value: Id) -> Id {
        self.rewrite(root, &mut |graph, id| {
            if graph.kind(id) == Kind::Var(var) {
                Some(value)
            } else if graph.uses(id, var) {
                None
            } else {
                Some(id)
            }
        })
    }
}
