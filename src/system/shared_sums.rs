//! Finds the sums that many equations share, and numbers them as extra unknowns of the linear system.
//!
//! If m equations read a sum of n unknowns, their Jacobian has m times n entries. With the sum as an unknown it has
//! m + n: a column for the slopes by the sum, and a row for the sum's own slopes. Products and extremes count as sums.

use super::explicit::ExplicitForm;
use crate::ir::{Graph, Id, Kind, Op, Var};
use crate::limits;
use relmath_runtime::driver::contract::STATE;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// With fewer readers or fewer terms than these, the entries saved do not repay a larger matrix.
const MANY_READERS: usize = 8;
const MANY_TERMS: usize = 16;

/// A loop's counter, and the number of its passes.
pub(super) type Loop = (Var, Id);

/// A shared sum. One that uses counters, as the sum over a row of a grid does, is an unknown for each of their values.
pub(super) struct SharedSum {
    /// The loops whose counters it uses. Their counts are constants.
    pub loops: Vec<Loop>,
    /// Its number among the extra unknowns, in terms of those counters.
    pub number: Id,
}

/// The shared sums that have been met, and what it takes to tell others.
#[derive(Default)]
pub(super) struct SharedSums {
    /// How many equations read each node, counted no further than `MANY_READERS`.
    readers: FxHashMap<Id, usize>,
    /// Those whose own rows have not been listed.
    waiting: BTreeMap<Id, SharedSum>,
    /// How many extra unknowns there are, and may be.
    count: usize,
    most: usize,
}

/// The passes of a loop. One whose count is not known is taken to be long.
fn passes(graph: &Graph, count: Id) -> usize {
    graph.value(count).map_or(MANY_TERMS, |passes| passes as usize)
}

/// About how many times an expression reads an unknown.
fn loads(graph: &Graph, root: Id) -> usize {
    let mut total = 0_usize;
    graph.explore(root, &mut |id| {
        let [count, body, _] = graph.operands(id);
        let own = match graph.kind(id) {
            _ if total >= MANY_TERMS || !graph.reads(id, STATE) => 0,
            Kind::Load(STATE) => 1,
            Kind::Reduce(..) => passes(graph, count).saturating_mul(limits::deeper(|| loads(graph, body))),
            _ => return true,
        };
        total = total.saturating_add(own);
        false
    });
    total
}

impl SharedSums {
    /// Prepares for a system's Jacobian. The default, by contrast, shares nothing.
    pub fn of(graph: &Graph, form: &ExplicitForm) -> SharedSums {
        if form.layout.size < MANY_TERMS {
            return SharedSums::default();
        }
        let mut readers = FxHashMap::default();
        for equation in &form.equations {
            graph.explore(equation.value, &mut |id| {
                if !graph.reads(id, STATE) {
                    return false;
                }
                let count = readers.entry(id).or_insert(0);
                let is_counting = *count < MANY_READERS;
                *count += usize::from(is_counting);
                is_counting
            });
        }
        SharedSums { readers, most: form.layout.size, ..SharedSums::default() }
    }

    /// How many extra unknowns there are so far.
    pub fn count(&self) -> usize {
        self.count
    }

    /// Whether a node has been made an unknown, and its row is still to come.
    pub fn is_waiting(&self, id: Id) -> bool {
        self.waiting.contains_key(&id)
    }

    /// Whether many equations are written with this node in them.
    pub fn is_common(&self, id: Id) -> bool {
        self.readers.get(&id) == Some(&MANY_READERS)
    }

    /// The number of the extra unknown for a sum that is read inside these loops, if it deserves one.
    pub fn number(&mut self, graph: &mut Graph, sum: Id, around: &[Loop]) -> Option<Id> {
        let innermost = |&counter: &Var| around.iter().rev().find(|each| each.0 == counter).copied();
        let loops: Vec<Loop> = graph.free_vars(sum).iter().map(innermost).collect::<Option<_>>()?;
        if let Some(known) = self.waiting.get(&sum) {
            return (known.loops == loops).then_some(known.number);
        }
        let repeating = around.iter().filter(|each| !loops.contains(each));
        let readers = repeating.map(|each| passes(graph, each.1)).fold(*self.readers.get(&sum)?, usize::saturating_mul);
        if readers < MANY_READERS || loads(graph, sum) < MANY_TERMS {
            return None;
        }
        let mut number = graph.count(self.count);
        let mut members = 1_usize;
        for &(counter, count) in &loops {
            let pass = graph.var(counter);
            let offset = graph.with(pass, Op::Multiply, members as f64);
            number = graph.plus(number, offset);
            members = members.saturating_mul(graph.value(count)? as usize);
        }
        if members == 0 || members > self.most - self.count {
            return None;
        }
        self.count += members;
        self.waiting.insert(sum, SharedSum { loops, number });
        Some(number)
    }

    /// The next sum to get its row. Operands have smaller ids, so each sum comes after all that read it.
    pub fn take_next(&mut self) -> Option<(Id, SharedSum)> {
        self.waiting.pop_last()
    }
}
