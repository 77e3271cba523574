//! Turns a routine into a tape, doing the optimising that Cranelift leaves to its users.
//!
//! It runs the routine in the abstract, once. `emitter` shares, folds and hoists the instructions that come out and
//! forwards stores to loads; `nodes` unrolls, fuses and picks cheap forms; `exact` says what may not be fused; `hoisting`
//! moves inner loops and calls; this file walks the statements.

mod emitter;
mod exact;
mod hoisting;
mod nodes;

use super::graph::bit;
use super::tape::{Instr, Reg, Tape, Unit};
use super::{Fold, Graph, Id, Kind, Mode, Program, Reduction, Stmt, Var};
use crate::limits::deeper;
use emitter::{Emitter, Writes};
use relmath_runtime::memory::Buffer;
use rustc_hash::{FxHashMap, FxHashSet};

/// Loops this short are written out, while the tape stays small.
const UNROLLED_PASSES: f64 = 12.0;
const UNROLLED_COST: f64 = 6000.0;
const UNROLLED_TAPE: usize = 20_000;

struct Scheduler<'a> {
    program: &'a Program,
    graph: &'a Graph,
    mode: Mode,
    /// The processor has a fused multiply-add.
    can_fuse: bool,
    /// The nodes that are evaluated unfused, even in a fast routine.
    exact: FxHashSet<Id>,
    out: Emitter,
    vars: FxHashMap<Var, Reg>,
    aliases: Vec<(Buffer, Buffer)>,
    /// Nodes evaluated on every path to here, each with the clock at the time.
    evaluated: FxHashMap<Id, (Reg, u32)>,
    evaluated_order: Vec<Id>,
    /// Ticks at each store. `changed` has the last tick for each of the graph's buffer bits.
    clock: u32,
    changed: [u32; 64],
}

pub fn schedule(program: &Program, unit: Unit, can_fuse: bool) -> Tape {
    let mode = match unit {
        Unit::Routine(routine) => program.body(routine).mode,
        Unit::Formula(_, mode) => mode,
    };
    let exact = match unit {
        _ if mode != Mode::Fast => FxHashSet::default(),
        Unit::Routine(routine) => exact::in_statements(program, &program.body(routine).statements),
        Unit::Formula(formula, _) => exact::under(&program.graph, vec![program.graph.formula(formula).body]),
    };
    let mut scheduler = Scheduler {
        program,
        graph: &program.graph,
        mode,
        can_fuse,
        exact,
        out: Emitter::default(),
        vars: FxHashMap::default(),
        aliases: Vec::new(),
        evaluated: FxHashMap::default(),
        evaluated_order: Vec::new(),
        clock: 0,
        changed: [0; 64],
    };
    let mut tape = Tape::default();
    match unit {
        Unit::Routine(routine) => {
            tape.ready_last = program.body(routine).ready_last;
            scheduler.out.ready_last = tape.ready_last;
            scheduler.statements(&program.body(routine).statements);
            tape.resident = program.body(routine).resident.clone();
        }
        Unit::Formula(formula, _) => {
            let formula = program.graph.formula(formula);
            tape.parameters = formula.parameters.iter().map(|_| scheduler.out.fresh()).collect();
            scheduler.vars.extend(formula.parameters.iter().copied().zip(tape.parameters.iter().copied()));
            let result = scheduler.value(formula.body);
            scheduler.out.push(Instr::Return(result));
        }
    }
    (tape.code, tape.constants) = scheduler.out.finish();
    tape.prune();
    tape
}

/// A loop with the reduction that it may carry.
#[derive(Clone, Copy)]
struct Repetition<'a> {
    counter: Var,
    count: Id,
    body: &'a [Stmt],
    independent: bool,
    fold: Option<(Reduction, Id)>,
}

impl Scheduler<'_> {
    fn resolve(&self, buffer: Buffer) -> Buffer {
        self.aliases.iter().rfind(|alias| alias.0 == buffer).map_or(buffer, |alias| alias.1)
    }

    /// Does work that may be skipped or repeated, and then forgets the nodes that it evaluated.
    fn scoped<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.evaluated_order.len();
        let result = deeper(|| work(self));
        self.evaluated_order.drain(outer..).for_each(|id| _ = self.evaluated.remove(&id));
        result
    }

    fn with_mode<T>(&mut self, mode: Mode, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.mode, mode);
        let result = work(self);
        self.mode = outer;
        result
    }

    fn branch<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> (Vec<Instr>, T) {
        self.out.open(None);
        let result = self.scoped(work);
        (self.out.close(), result)
    }

    fn note_change(&mut self, bits: u64) {
        self.clock += 1;
        set_bits(bits).for_each(|bit| self.changed[bit] = self.clock);
    }

    fn store(&mut self, buffer: Buffer, offset: Reg, value: Reg) {
        self.note_change(bit(buffer) | bit(self.resolve(buffer)));
        self.out.store(self.resolve(buffer), offset, value);
    }

    fn clobber(&mut self, writes: &Writes) {
        self.note_change(writes.bits);
        self.out.forget(writes);
    }

    fn statements(&mut self, statements: &[Stmt]) {
        statements.iter().for_each(|statement| self.statement(statement));
    }

    fn statement(&mut self, statement: &Stmt) {
        match statement {
            &Stmt::Store { buffer, offset, value } => {
                let (offset, value) = (self.value(offset), self.value(value));
                self.store(buffer, offset, value);
            }
            Stmt::Evaluate(id) => _ = self.value(*id),
            Stmt::If { condition, then, otherwise } => {
                let condition = self.value(*condition);
                match self.out.constant_of(condition) {
                    Some(holds) => deeper(|| self.statements(if holds != 0.0 { then } else { otherwise })),
                    None => {
                        let [then, otherwise] = [then, otherwise].map(|arm| self.branch(|this| this.statements(arm)).0);
                        self.out.push(Instr::If { condition, then, otherwise });
                    }
                }
            }
            &Stmt::Loop { counter, count, ref body, independent, fold } => {
                let result = self.repetition(
                    Repetition {
                        counter,
                        count,
                        body,
                        independent,
                        fold: fold.map(|fold| (fold.reduction, fold.term)),
                    },
                    count,
                );
                if let Some(Fold { into, .. }) = fold {
                    let offset = self.out.constant(into.offset as f64);
                    self.store(into.buffer, offset, result);
                }
            }
            Stmt::Repeat(body) => {
                self.open_loop(body);
                self.scoped(|this| this.statements(body));
                let body = self.out.close();
                self.out.push(Instr::Repeat(body));
            }
            Stmt::Leave => self.out.push(Instr::Leave),
            Stmt::Return => self.out.push(Instr::Return(Reg::ZERO)),
            Stmt::Call { routine, aliases, inline: true } => {
                let outer = self.enter_aliases(aliases);
                // A node that reads an alias means something else on each side of the call.
                let bits = aliases.iter().fold(0, |bits, alias| bits | bit(alias.0));
                self.note_change(bits);
                self.statements(&self.program.body(*routine).statements);
                self.note_change(bits);
                self.aliases.truncate(outer);
            }
            Stmt::Call { routine, aliases, inline: false } => {
                aliases
                    .iter()
                    .for_each(|&(alias, target)| self.out.push(Instr::Bind { alias, target: self.resolve(target) }));
                let to = self.out.fresh();
                self.out.push(Instr::Call { to, unit: Unit::Routine(*routine), arguments: Vec::new(), node: Id::ZERO });
                self.clobber(&Writes::everything());
            }
            Stmt::Swap(a, b) => {
                self.out.push(Instr::Swap(*a, *b));
                self.clobber(&self.writes_of(std::slice::from_ref(statement)));
            }
            Stmt::Effect(node) => {
                self.ask(*node);
                self.clobber(&self.writes_of(std::slice::from_ref(statement)));
            }
        }
    }

    fn enter_aliases(&mut self, aliases: &[(Buffer, Buffer)]) -> usize {
        let (outer, resolved): (usize, Vec<_>) =
            (self.aliases.len(), aliases.iter().map(|&(alias, target)| (alias, self.resolve(target))).collect());
        self.aliases.extend(resolved);
        outer
    }

    fn writes_of(&self, statements: &[Stmt]) -> Writes {
        let mut writes = Writes::default();
        self.gather_writes(statements, &|buffer| self.resolve(buffer), &mut writes);
        writes
    }

    fn gather_writes(&self, statements: &[Stmt], resolve: &dyn Fn(Buffer) -> Buffer, writes: &mut Writes) {
        for statement in statements {
            let mut add = |buffer: Buffer, offset: Option<f64>| {
                writes.add(resolve(buffer), offset.map(|offset| offset as i64), bit(buffer))
            };
            deeper(|| match statement {
                Stmt::Store { buffer, offset, .. } => add(*buffer, self.graph.value(*offset)),
                Stmt::Swap(a, b) => [*a, *b].into_iter().for_each(|buffer| add(buffer, None)),
                Stmt::Effect(node) => {
                    if let Kind::HostCall(effect) = self.graph.kind(*node) {
                        effect.buffer().into_iter().for_each(|buffer| add(buffer, None));
                    }
                }
                _ => {}
            });
            deeper(|| match statement {
                Stmt::If { then, otherwise, .. } => {
                    [then, otherwise].into_iter().for_each(|arm| self.gather_writes(arm, resolve, writes))
                }
                Stmt::Loop { body, fold, .. } => {
                    fold.iter().for_each(|fold| writes.add(fold.into.buffer, Some(fold.into.offset as i64), 0));
                    self.gather_writes(body, resolve, writes);
                }
                Stmt::Repeat(body) => self.gather_writes(body, resolve, writes),
                Stmt::Call { routine, aliases, inline: true } => {
                    let inner = |buffer| {
                        resolve(aliases.iter().find(|alias| alias.0 == buffer).map_or(buffer, |alias| alias.1))
                    };
                    self.gather_writes(&self.program.body(*routine).statements, &inner, writes);
                }
                Stmt::Call { .. } => *writes = Writes::everything(),
                _ => {}
            });
        }
    }

    fn open_loop(&mut self, body: &[Stmt]) {
        let writes = self.writes_of(body);
        self.clobber(&writes);
        self.out.open(Some(writes));
    }

    /// The operations of one pass, or infinity if it must stay a loop.
    fn cost(&self, statements: &[Stmt]) -> f64 {
        let node = |id: Id| f64::from(self.graph.cost(id));
        let one = |statement: &Stmt| match statement {
            Stmt::Store { offset, value, .. } => 1.0 + node(*offset) + node(*value),
            Stmt::Evaluate(id) => node(*id),
            Stmt::If { condition, then, otherwise } => node(*condition) + self.cost(then) + self.cost(otherwise),
            Stmt::Loop { count, body, fold, .. } => {
                self.graph.value(*count).unwrap_or(8.0) * (self.cost(body) + fold.map_or(0.0, |fold| node(fold.term)))
            }
            _ => f64::INFINITY,
        };
        deeper(|| statements.iter().map(one).sum())
    }

    /// Runs a loop and gives the result of its reduction. `node` is blamed for an overflow.
    fn repetition(&mut self, repetition: Repetition, node: Id) -> Reg {
        let Repetition { counter, body, independent, fold, .. } = repetition;
        let count = self.value(repetition.count);
        let (op, start) = fold.map_or(Reduction::Sum, |fold| fold.0).step();
        let start = self.out.constant(start);
        let passes = self.out.constant_of(count);
        let searches = matches!(fold, Some((Reduction::First, _)));
        let cost = || self.cost(body) + fold.map_or(0.0, |fold| f64::from(self.graph.cost(fold.1)));
        let unrolls = |&passes: &f64| {
            let worthwhile = self.mode != Mode::Checked && self.out.size() < UNROLLED_TAPE && passes <= UNROLLED_PASSES;
            passes == 0.0
                || !searches && worthwhile && (passes * cost() <= UNROLLED_COST || independent && body.is_empty())
        };
        let (outer, written_out) = (self.vars.get(&counter).copied(), passes.filter(unrolls));
        // A derivative can put a sum inside its own loop, where what is known of the counter does not hold.
        let known = outer.map(|_| std::mem::take(&mut self.evaluated));
        let result = if let Some(passes) = written_out {
            let terms: Vec<Reg> = (0..passes as usize)
                .filter_map(|pass| {
                    let value = self.out.constant(pass as f64);
                    self.vars.insert(counter, value);
                    self.scoped(|this| {
                        this.statements(body);
                        fold.map(|fold| this.value(fold.1))
                    })
                })
                .collect();
            self.combine(op, &terms, independent).unwrap_or(start)
        } else {
            if passes.is_some() {
                let bits = self.writes_of(body).bits;
                self.vars.remove(&counter);
                self.hoist_from(body, bits);
                fold.filter(|_| !body.iter().any(|statement| self.prints_or_leaves(statement)))
                    .into_iter()
                    .for_each(|fold| self.hoist(fold.1, bits));
            }
            let total = self.out.fresh();
            self.out.push(Instr::Move { to: total, from: start });
            self.open_loop(body);
            let register = self.out.counter(passes);
            self.vars.insert(counter, register);
            let term = self.scoped(|this| {
                this.statements(body);
                fold.map(|fold| this.value(fold.1))
            });
            if let Some(term) = term {
                let found = || vec![Instr::Move { to: total, from: register }, Instr::Leave];
                self.out.push(if searches {
                    Instr::If { condition: term, then: found(), otherwise: Vec::new() }
                } else {
                    Instr::Fold { to: total, op, term }
                });
            }
            let body = self.out.close();
            self.out.push(Instr::Loop { counter: register, count, body, independent });
            self.check(fold.is_some() && op.can_fail(), total, node, [Reg::ZERO; 3]);
            total
        };
        self.vars.remove(&counter);
        if let Some((outer, known)) = outer.zip(known) {
            self.vars.insert(counter, outer);
            self.evaluated = known;
        }
        result
    }

    /// Combines terms from the left, or as a tree where their order is free.
    fn combine(&mut self, op: super::Op, terms: &[Reg], any_order: bool) -> Option<Reg> {
        if terms.len() < 2 {
            return terms.first().copied();
        }
        let (left, right) = terms.split_at(if any_order { terms.len() / 2 } else { terms.len() - 1 });
        let (left, right) = (self.combine(op, left, any_order)?, self.combine(op, right, any_order)?);
        Some(self.arithmetic(op, [left, right, Reg::ZERO]))
    }
}

fn set_bits(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then_some(bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        lowest
    })
}
