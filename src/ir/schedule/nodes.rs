//! Evaluates nodes into registers, choosing the cheapest exact form of each.

use super::loops::{Reduced, Repetition};
use super::{Evaluated, Scheduler, set_bits};
use crate::ir::tape::{Instr, Reg, Unit};
use crate::ir::{Id, Kind, Mode, Op};
use crate::limits::deeper;
use relmath_runtime::driver::contract::is_power_of_two;
use relmath_runtime::functions::{CheapPower, Function};

/// Two branches with no more operations than this are both computed, and one selected.
const SELECTED_OPERATIONS: usize = 10;
/// The same where a branch would keep a loop from running in vectors.
const SELECTED_FOR_VECTORS: usize = 100;
/// A longer sum than this is no method's formula, and is left in its order.
const REORDERED_TERMS: usize = 32;
/// Terms that are ready within about this many cycles of each other count as ready together, and keep their order.
const LATENCY_GRAIN: u32 = 8;

impl Scheduler<'_> {
    /// The register that holds a node's value, which is computed unless it is at hand.
    pub(super) fn value(&mut self, id: Id) -> Reg {
        if let Some(value) = self.graph.value(id) {
            return self.out.constant(value);
        }
        if let Some(register) = self.at_hand(id) {
            return register;
        }
        let mode = if self.exact.contains(&id) { Mode::Unfused } else { self.mode };
        let register = deeper(|| self.with_mode(mode, |this| this.evaluate(id)));
        self.note_value(id, register);
        register
    }

    /// The register of a node that has been evaluated, if nothing that it reads has changed since.
    pub(super) fn at_hand(&self, id: Id) -> Option<Reg> {
        let known = self.evaluated.get(&id)?;
        set_bits(self.graph.read_bits(id)).all(|bit| self.changed[bit] <= known.at).then_some(known.register)
    }

    /// Records that a node has been evaluated.
    pub(super) fn note_value(&mut self, id: Id, register: Reg) {
        self.evaluated.insert(id, Evaluated { register, at: self.clock });
        self.evaluated_order.push(id);
    }

    fn evaluate(&mut self, id: Id) -> Reg {
        let [a, b, c] = self.graph.operands(id);
        match self.graph.kind(id) {
            Kind::Constant(_) | Kind::List => unreachable!("constants need no evaluation, and lists have no value"),
            Kind::Var(var) => self.vars[&var],
            Kind::Identity(_) => {
                let value = self.value(a);
                self.out.forbid_fusing(value)
            }
            Kind::Load(buffer) => {
                let offset = self.value(a);
                self.out.load(self.resolve(buffer), offset)
            }
            Kind::Op(Op::Add | Op::Subtract) if let Some(sum) = self.weighted_sum(id) => sum,
            Kind::Op(op) => {
                let operands = [a, b, c].map(|operand| self.value(operand));
                let result = self.arithmetic(op, operands);
                self.check(op.can_fail(), result, id, operands);
                result
            }
            Kind::If => self.conditional(a, [b, c]),
            Kind::Reduce(reduction, counter) => {
                let reduced = Some(Reduced { reduction, term: b });
                self.repetition(Repetition { counter, count: a, body: &[], independent: false, reduced }, id)
            }
            Kind::Index(extent) => {
                let subscript = self.value(a);
                self.out.index(subscript, extent, id)
            }
            Kind::Invoke(formula) => {
                let arguments = self.graph.arguments(id).into_iter().map(|argument| self.value(argument)).collect();
                // The formula reads memory by its aliases, even when its caller was written out in place.
                for &(alias, target) in &self.aliases {
                    self.out.push(Instr::Bind { alias, target });
                }
                let to = self.out.fresh();
                self.out.push(Instr::Call { to, unit: Unit::Formula(formula, self.mode), arguments, node: id });
                to
            }
            Kind::HostCall(_) => self.host_call(id),
            Kind::Fail(_) => {
                let shown = self.value(a);
                self.out.push(Instr::Fail { node: id, shown });
                Reg::ZERO
            }
        }
    }

    /// A sum of constant multiples, as in a method's formula, with the term that is ready last added last.
    fn weighted_sum(&mut self, mut id: Id) -> Option<Reg> {
        if self.mode != Mode::Fast {
            return None;
        }
        let graph = self.graph;
        let mut terms = Vec::new();
        while terms.len() < REORDERED_TERMS
            && let Kind::Op(op @ (Op::Add | Op::Subtract)) = graph.kind(id)
        {
            terms.insert(0, (op, graph.operands(id)[1]));
            id = graph.operands(id)[0];
        }
        terms.insert(0, (Op::Add, id));
        let is_load = |id: Id| matches!(graph.kind(id), Kind::Load(_));
        let is_multiple = |id: Id| {
            graph.kind(id) == Kind::Op(Op::Multiply)
                && graph.value(graph.operands(id)[0]).is_some()
                && is_load(graph.operands(id)[1])
        };
        let multiples = terms.iter().filter(|term| is_multiple(term.1)).count();
        if terms.len() < 3 || multiples < 2 || !terms.iter().all(|term| is_multiple(term.1) || is_load(term.1)) {
            return None;
        }
        let mut terms: Vec<(Op, Reg)> = terms.into_iter().map(|(op, term)| (op, self.value(term))).collect();
        let latest = (0..terms.len()).max_by_key(|&at| self.out.latency(terms[at].1) / LATENCY_GRAIN)?;
        terms[latest..].rotate_left(1);
        // A sum starts best with a term that is added.
        let first = terms[..terms.len() - 1].iter().position(|term| term.0 == Op::Add).unwrap_or(0);
        terms[..=first].rotate_right(1);
        Some(terms.into_iter().fold(Reg::ZERO, |sum, (op, term)| self.arithmetic(op, [sum, term, Reg::ZERO])))
    }

    /// Emits the effect of a `HostCall` node, and gives its answer.
    pub(super) fn host_call(&mut self, node: Id) -> Reg {
        let Kind::HostCall(effect) = self.graph.kind(node) else { unreachable!("only a HostCall is an effect") };
        let [a, b, _] = self.graph.operands(node);
        let arguments = [a, b].map(|argument| self.value(argument));
        let to = self.out.fresh();
        self.out.push(Instr::Effect { to, effect, arguments, node });
        to
    }

    /// In checked code, makes `node` fail unless `value` is finite.
    pub(super) fn check(&mut self, can_fail: bool, value: Reg, node: Id, operands: [Reg; 3]) {
        if can_fail && self.mode == Mode::Checked && !self.out.is_surely_finite(value) {
            self.out.push(Instr::Check { value, node, operands });
        }
    }

    /// A branch, or a selection if both arms are cheap and cannot fail.
    fn conditional(&mut self, condition: Id, arms: [Id; 2]) -> Reg {
        let condition = self.value(condition);
        if let Some(holds) = self.out.truth_of(condition) {
            return self.value(arms[usize::from(!holds)]);
        }
        // After a guard, the value is computed in the open, where later code can share it.
        if let Kind::Fail(_) = self.graph.kind(arms[1]) {
            let (failure, _) = self.branch(|this| this.value(arms[1]));
            self.out.branch(condition, Vec::new(), failure);
            return self.value(arms[0]);
        }
        let [(mut then, first), (mut otherwise, second)] = arms.map(|arm| self.branch(|this| this.value(arm)));
        let is_cheap = |instr: &Instr| match instr {
            Instr::Op { op, .. } => op.is_native(),
            Instr::Load { .. } => true,
            _ => false,
        };
        let most = if self.wants_vectors { SELECTED_FOR_VECTORS } else { SELECTED_OPERATIONS };
        if then.len() + otherwise.len() <= most && then.iter().chain(&otherwise).all(is_cheap) {
            self.out.splice(then.into_iter().chain(otherwise));
            return self.out.op(Op::Select, [condition, first, second]);
        }
        let to = self.out.fresh();
        then.push(Instr::Move { to, from: first });
        otherwise.push(Instr::Move { to, from: second });
        self.out.push(Instr::If { condition, then, otherwise });
        to
    }

    /// Emits an operation in the cheapest form that the mode allows.
    pub(super) fn arithmetic(&mut self, op: Op, operands: [Reg; 3]) -> Reg {
        let [a, b, _] = operands;
        match (op, self.out.constant_of(b)) {
            (Op::Call(Function::Power), Some(exponent)) if let Some(recipe) = CheapPower::of(exponent) => {
                self.cheap_power(a, recipe)
            }
            // Only a power of two has an exact reciprocal.
            (Op::Divide, Some(divisor)) if is_power_of_two(divisor.abs()) && (1.0 / divisor).is_normal() => {
                let reciprocal = self.out.constant(1.0 / divisor);
                self.out.op(Op::Multiply, [a, reciprocal, Reg::ZERO])
            }
            (Op::Add | Op::Subtract, _) if self.can_fuse && self.mode == Mode::Fast && a != b && a != Reg::ZERO => {
                self.fused(op, a, b).unwrap_or_else(|| self.out.op(op, operands))
            }
            _ => self.out.op(op, operands),
        }
    }

    fn cheap_power(&mut self, base: Reg, recipe: CheapPower) -> Reg {
        let one = self.out.constant(1.0);
        let power = recipe.build(base, |a, b| match b {
            Some(b) => self.out.op(Op::Multiply, [a, b, Reg::ZERO]),
            None => self.out.op(Op::Call(Function::Sqrt), [a, Reg::ZERO, Reg::ZERO]),
        });
        let power = power.unwrap_or(one);
        if recipe.reciprocal { self.out.op(Op::Divide, [one, power, Reg::ZERO]) } else { power }
    }

    /// A sum with a product in it, as one instruction. Of two products, the one that is ready later is fused.
    fn fused(&mut self, op: Op, a: Reg, b: Reg) -> Option<Reg> {
        let left = self.out.factors(a);
        let right = self.out.factors(b);
        let fuse_right = right.is_some() && (left.is_none() || self.out.latency(b) >= self.out.latency(a));
        let [mut x, mut y] = if fuse_right { right? } else { left? };
        let rest = if fuse_right { a } else { b };
        // Any negation goes on the factor that is ready first.
        if self.out.latency(x) > self.out.latency(y) {
            std::mem::swap(&mut x, &mut y);
        }
        let mut negate = |register| self.out.op(Op::Negate, [register, Reg::ZERO, Reg::ZERO]);
        let operands = match (op, fuse_right) {
            (Op::Subtract, true) => [negate(x), y, rest],
            (Op::Subtract, false) => [x, y, negate(rest)],
            _ => [x, y, rest],
        };
        Some(self.out.op(Op::MultiplyAdd, operands))
    }
}
