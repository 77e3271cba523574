//! Long sums in fast code: their terms may be added in any order, and those with one count share a loop.

use super::Scheduler;
use super::loops::UNROLLED_PASSES;
use crate::ir::tape::{Instr, Reg};
use crate::ir::{Id, Kind, Mode, Op, Reduction, Stmt, Var};
use rustc_hash::FxHashSet;
use std::collections::BTreeMap;

/// A loop that runs in any order is not polled for a stop, so it must end soon.
const MOST_PASSES: f64 = 1e7;
/// More totals than this, with the values that they share, would not fit in registers.
const MOST_JOINED: usize = 6;

/// A `Reduce` node that adds.
#[derive(Clone, Copy)]
struct Sum {
    node: Id,
    counter: Var,
    term: Id,
}

impl Scheduler<'_> {
    /// Whether a sum with this count may take its terms in any order. One that feeds a decision is never fast.
    pub(super) fn may_reorder(&self, count: Id) -> bool {
        let is_long = |passes: f64| passes > UNROLLED_PASSES && passes <= MOST_PASSES;
        self.mode == Mode::Fast && self.graph.value(count).is_some_and(is_long)
    }

    /// Evaluates together the sums of the stores with which some statements start.
    pub(super) fn join_sums_of(&mut self, body: &[Stmt]) {
        let mut values = Vec::new();
        for statement in body {
            let Stmt::Store { value, .. } = statement else { break };
            values.push(*value);
        }
        if self.mode == Mode::Fast && values.iter().any(|&value| self.graph.has_loop_or_call(value)) {
            self.join_sums(values, self.writes_of(body).bits);
        }
    }

    /// Evaluates together the sums that these nodes are sure to need, but for those that read `written` buffers.
    fn join_sums(&mut self, mut waiting: Vec<Id>, written: u64) {
        let graph = self.graph;
        let mut by_count: BTreeMap<Id, Vec<Sum>> = BTreeMap::new();
        let mut seen = FxHashSet::default();
        while let Some(node) = waiting.pop() {
            if !graph.has_loop_or_call(node) || self.exact.contains(&node) || !seen.insert(node) {
                continue;
            }
            let [a, b, _] = graph.operands(node);
            match graph.kind(node) {
                _ if self.at_hand(node).is_some() => {}
                Kind::Reduce(Reduction::Sum, counter)
                    if self.may_reorder(a)
                        && graph.read_bits(node) & written == 0
                        && !self.vars.contains_key(&counter) =>
                {
                    by_count.entry(a).or_default().push(Sum { node, counter, term: b });
                }
                Kind::Reduce(..) => {}
                Kind::If => waiting.push(a),
                _ => waiting.extend(graph.children(node)),
            }
        }
        for (count, sums) in by_count {
            for sums in sums.chunks(MOST_JOINED).filter(|sums| sums.len() > 1) {
                self.joined_loop(count, sums);
            }
        }
    }

    /// Emits one loop with a total for each sum.
    fn joined_loop(&mut self, count: Id, sums: &[Sum]) {
        for sum in sums {
            self.hoist(sum.term, 0);
        }
        let count = self.value(count);
        let totals: Vec<Reg> = sums.iter().map(|_| self.out.fresh()).collect();
        for &total in &totals {
            self.out.push(Instr::Move { to: total, from: Reg::ZERO });
        }
        self.open_loop(&[]);
        let counter = self.out.counter(self.out.constant_of(count));
        self.vars.extend(sums.iter().map(|sum| (sum.counter, counter)));
        self.in_loop(true, |this| this.scoped(|this| this.add_terms(sums, &totals)));
        let body = self.out.close();
        self.out.push(Instr::Loop { counter, count, body, independent: true });
        for (sum, total) in sums.iter().zip(totals) {
            self.vars.remove(&sum.counter);
            self.note_value(sum.node, total);
        }
    }

    /// Schedules one pass of a joined loop.
    fn add_terms(&mut self, sums: &[Sum], totals: &[Reg]) {
        self.join_sums(sums.iter().map(|sum| sum.term).collect(), 0);
        for (sum, &total) in sums.iter().zip(totals) {
            let term = self.value(sum.term);
            self.out.push(Instr::Fold { to: total, op: Op::Add, term });
        }
    }
}
