//! Counted loops and reductions: written out pass by pass where they are short, and otherwise kept as loops.

use super::Scheduler;
use crate::ir::graph::GUESSED_PASSES;
use crate::ir::tape::{Instr, Reg};
use crate::ir::{Id, Mode, Op, Reduction, Stmt, Var};
use crate::limits::deeper;

/// A loop is written out if it has at most this many passes, beyond which its values no longer fit in registers.
pub const UNROLLED_PASSES: f64 = 12.0;
/// These two bound compile time: the operations of one loop written out, and the registers of the tape so far.
const UNROLLED_COST: f64 = 6000.0;
const UNROLLED_TAPE: usize = 20_000;

/// A `Loop` statement, or a `Reduce` node as a loop with no statements.
#[derive(Clone, Copy)]
pub struct Repetition<'a> {
    pub counter: Var,
    pub count: Id,
    pub body: &'a [Stmt],
    pub independent: bool,
    pub reduced: Option<Reduced>,
}

/// The term that each pass gives, and how the terms are combined.
#[derive(Clone, Copy)]
pub struct Reduced {
    pub reduction: Reduction,
    pub term: Id,
}

impl Repetition<'_> {
    fn reduction(&self) -> Reduction {
        self.reduced.map_or(Reduction::Sum, |reduced| reduced.reduction)
    }
}

impl Scheduler<'_> {
    /// Schedules a loop, and gives the result of its reduction. `node` is blamed for an overflow.
    pub(super) fn repetition(&mut self, repetition: Repetition, node: Id) -> Reg {
        let counter = repetition.counter;
        let count = self.value(repetition.count);
        let (op, start) = repetition.reduction().step();
        let start = self.out.constant(start);
        // A derivative can put a sum inside a loop with the same counter. What the outer loop knows is then set aside.
        let outer = self.vars.get(&counter).map(|&register| (register, std::mem::take(&mut self.evaluated)));
        let result = match self.out.constant_of(count) {
            Some(passes) if self.should_unroll(repetition, passes) => {
                let terms = self.unroll(repetition, passes as usize);
                self.combine(op, &terms, repetition.independent).unwrap_or(start)
            }
            _ => {
                let total = self.keep_loop(repetition, count, start);
                self.check(repetition.reduced.is_some() && op.can_fail(), total, node, [Reg::ZERO; 3]);
                total
            }
        };
        self.vars.remove(&counter);
        if let Some((register, evaluated)) = outer {
            self.vars.insert(counter, register);
            self.evaluated = evaluated;
        }
        result
    }

    fn should_unroll(&self, repetition: Repetition, passes: f64) -> bool {
        if passes == 0.0 {
            return true;
        }
        // A search leaves its loop early, and checked code seldom runs often enough to repay its size.
        if repetition.reduction() == Reduction::First || self.mode == Mode::Checked {
            return false;
        }
        if passes > UNROLLED_PASSES || self.out.size() >= UNROLLED_TAPE {
            return false;
        }
        let term_cost = repetition.reduced.map_or(0.0, |reduced| f64::from(self.graph.cost(reduced.term)));
        let only_reduces_a_vector = repetition.independent && repetition.body.is_empty();
        only_reduces_a_vector || passes * (self.cost(repetition.body) + term_cost) <= UNROLLED_COST
    }

    /// The operations of one pass, or infinity if it must stay a loop.
    fn cost(&self, statements: &[Stmt]) -> f64 {
        let node = |id: Id| f64::from(self.graph.cost(id));
        let one = |statement: &Stmt| match statement {
            Stmt::Store { offset, value, .. } => 1.0 + node(*offset) + node(*value),
            Stmt::Evaluate(id) => node(*id),
            Stmt::If { condition, then, otherwise } => node(*condition) + self.cost(then) + self.cost(otherwise),
            Stmt::Loop { count, body, fold, .. } => {
                let passes = self.graph.value(*count).unwrap_or(GUESSED_PASSES);
                passes * (self.cost(body) + fold.map_or(0.0, |fold| node(fold.term)))
            }
            _ => f64::INFINITY,
        };
        deeper(|| statements.iter().map(one).sum())
    }

    /// Schedules one pass with the counter in this register, and gives its term.
    fn pass(&mut self, repetition: Repetition, counter: Reg) -> Option<Reg> {
        self.vars.insert(repetition.counter, counter);
        self.scoped(|this| {
            this.statements(repetition.body);
            repetition.reduced.map(|reduced| this.value(reduced.term))
        })
    }

    /// Writes out every pass, and gives their terms.
    fn unroll(&mut self, repetition: Repetition, passes: usize) -> Vec<Reg> {
        let mut terms = Vec::new();
        for pass in 0..passes {
            let counter = self.out.constant(pass as f64);
            terms.extend(self.pass(repetition, counter));
        }
        terms
    }

    /// Emits a `Loop` instruction, and gives the register of its total.
    fn keep_loop(&mut self, repetition: Repetition, count: Reg, start: Reg) -> Reg {
        let body = repetition.body;
        let is_plain_sum = body.is_empty() && repetition.reduction() == Reduction::Sum;
        let independent = repetition.independent || is_plain_sum && self.may_reorder(repetition.count);
        let passes = self.out.constant_of(count);
        // What is hoisted may fail, so the loop must be sure to run.
        if passes.is_some() {
            let written = self.writes_of(body).bits;
            self.vars.remove(&repetition.counter);
            self.hoist_from(body, written);
            if let Some(reduced) = repetition.reduced
                && !body.iter().any(|statement| self.prints_or_leaves(statement))
            {
                self.hoist(reduced.term, written);
            }
        }
        let total = self.out.fresh();
        self.out.push(Instr::Move { to: total, from: start });
        self.open_loop(body);
        let counter = self.out.counter(passes);
        if let Some(term) = self.in_loop(independent, |this| this.pass(repetition, counter)) {
            self.out.push(match repetition.reduction() {
                Reduction::First => {
                    let found = vec![Instr::Move { to: total, from: counter }, Instr::Leave];
                    Instr::If { condition: term, then: found, otherwise: Vec::new() }
                }
                reduction => Instr::Fold { to: total, op: reduction.step().0, term },
            });
        }
        let body = self.out.close();
        self.out.push(Instr::Loop { counter, count, body, independent });
        total
    }

    /// Combines terms from the left, or as a tree where their order is free.
    fn combine(&mut self, op: Op, terms: &[Reg], any_order: bool) -> Option<Reg> {
        if terms.len() < 2 {
            return terms.first().copied();
        }
        let (left, right) = terms.split_at(if any_order { terms.len() / 2 } else { terms.len() - 1 });
        let left = self.combine(op, left, any_order)?;
        let right = self.combine(op, right, any_order)?;
        Some(self.arithmetic(op, [left, right, Reg::ZERO]))
    }
}
