//! Turns a routine into a tape, doing the optimising that Cranelift leaves to its users.
//!
//! The scheduler goes through the routine once, as if running it, but with registers in place of numbers. This file
//! walks the statements. `nodes` evaluates their expressions, and picks cheap or fused forms where `exact` allows it.
//! `loops` writes short loops out, `hoisting` moves inner loops and calls ahead of the others, and `sums` gives long
//! sums one loop.
//!
//! All of them hand instructions to the `emitter`, which shares and folds them and forwards stores to loads. `writes`
//! says what a block may store into, and so what must be forgotten around it.

mod emitter;
pub mod exact;
mod hoisting;
mod loops;
mod nodes;
mod sums;
mod writes;

use super::graph::bit;
use super::tape::{Instr, Reg, Tape, Unit};
use super::{Fold, Graph, Id, Mode, Program, Stmt, Var};
use crate::limits::deeper;
use emitter::Emitter;
use loops::Repetition;
use relmath_runtime::memory::Buffer;
use rustc_hash::{FxHashMap, FxHashSet};
use writes::Writes;

/// Where a node's value is, and the clock when it was computed.
#[derive(Clone, Copy)]
struct Evaluated {
    register: Reg,
    at: u32,
}

struct Scheduler<'a> {
    program: &'a Program,
    graph: &'a Graph,
    mode: Mode,
    /// The processor has a fused multiply-add.
    can_fuse: bool,
    /// The nodes that are evaluated unfused, even in a fast routine.
    exact: FxHashSet<Id>,
    out: Emitter,
    /// The register of each counter and parameter that has a value here.
    vars: FxHashMap<Var, Reg>,
    /// Each alias with the buffer that it stands for, in the routines being written out in place. The innermost comes
    /// last.
    aliases: Vec<(Buffer, Buffer)>,
    /// The nodes that have been evaluated on every path to here.
    evaluated: FxHashMap<Id, Evaluated>,
    /// The same nodes, oldest first, so that those of a block can be forgotten at its end.
    evaluated_order: Vec<Id>,
    /// Ticks at each store. A node's value holds until a buffer that it reads has changed.
    clock: u32,
    /// For each [`bit`] of a buffer, the clock at the last store into it.
    changed: [u32; 64],
    /// The innermost loop that is kept may run in any order, so it runs in vectors unless it holds a branch.
    wants_vectors: bool,
}

/// The optimised tape of a routine or a formula. `can_fuse` says that the processor has a fused multiply-add.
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
        wants_vectors: false,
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
    scheduler.out.finish(&mut tape);
    tape.prune();
    tape
}

impl Scheduler<'_> {
    /// The buffer that a name stands for here.
    fn resolve(&self, buffer: Buffer) -> Buffer {
        self.aliases.iter().rfind(|alias| alias.0 == buffer).map_or(buffer, |alias| alias.1)
    }

    /// Does work that may be skipped or repeated, and then forgets the nodes that it evaluated.
    fn scoped<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.evaluated_order.len();
        let result = deeper(|| work(self));
        for id in self.evaluated_order.drain(outer..) {
            self.evaluated.remove(&id);
        }
        result
    }

    fn with_mode<T>(&mut self, mode: Mode, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.mode, mode);
        let result = work(self);
        self.mode = outer;
        result
    }

    /// Schedules the body of a loop that is kept.
    fn in_loop<T>(&mut self, independent: bool, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.wants_vectors, independent);
        let result = work(self);
        self.wants_vectors = outer;
        result
    }

    /// Gives the instructions of one arm of a branch, with the result of `work`.
    fn branch<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> (Vec<Instr>, T) {
        self.out.open(None);
        let result = self.scoped(work);
        (self.out.close(), result)
    }

    /// Makes stale the evaluated nodes that read any of these buffers.
    fn note_change(&mut self, bits: u64) {
        self.clock += 1;
        for bit in set_bits(bits) {
            self.changed[bit] = self.clock;
        }
    }

    fn store(&mut self, buffer: Buffer, offset: Reg, value: Reg) {
        self.note_change(bit(buffer) | bit(self.resolve(buffer)));
        self.out.store(self.resolve(buffer), offset, value);
    }

    /// Forgets all that is known of the places that may have been stored into.
    fn clobber(&mut self, writes: &Writes) {
        self.note_change(writes.bits);
        self.out.forget(writes);
    }

    fn statements(&mut self, statements: &[Stmt]) {
        for run in statements.chunk_by(|a, b| matches!((a, b), (Stmt::Store { .. }, Stmt::Store { .. }))) {
            self.join_sums_of(run);
            for statement in run {
                self.statement(statement);
            }
        }
    }

    fn statement(&mut self, statement: &Stmt) {
        match statement {
            &Stmt::Store { buffer, offset, value } => {
                let offset = self.value(offset);
                let value = self.value(value);
                self.store(buffer, offset, value);
            }
            Stmt::Evaluate(id) => _ = self.value(*id),
            Stmt::If { condition, then, otherwise } => {
                let condition = self.value(*condition);
                match self.out.truth_of(condition) {
                    Some(holds) => deeper(|| self.statements(if holds { then } else { otherwise })),
                    None => {
                        let [then, otherwise] = [then, otherwise].map(|arm| self.branch(|this| this.statements(arm)).0);
                        self.out.branch(condition, then, otherwise);
                    }
                }
            }
            &Stmt::Loop { counter, count, ref body, independent, fold } => {
                let reduced = fold.map(|fold| loops::Reduced { reduction: fold.reduction, term: fold.term });
                let result = self.repetition(Repetition { counter, count, body, independent, reduced }, count);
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
                for &(alias, target) in aliases {
                    self.out.push(Instr::Bind { alias, target: self.resolve(target) });
                }
                let to = self.out.fresh();
                self.out.push(Instr::Call { to, unit: Unit::Routine(*routine), arguments: Vec::new(), node: Id::ZERO });
                self.clobber(&self.writes_of(std::slice::from_ref(statement)));
            }
            Stmt::Swap(a, b) => {
                self.out.push(Instr::Swap(*a, *b));
                self.clobber(&self.writes_of(std::slice::from_ref(statement)));
            }
            Stmt::Effect(node) => {
                self.host_call(*node);
                self.clobber(&self.writes_of(std::slice::from_ref(statement)));
            }
        }
    }

    /// Adds the aliases of a call, and tells how many there were before.
    fn enter_aliases(&mut self, aliases: &[(Buffer, Buffer)]) -> usize {
        let outer = self.aliases.len();
        let resolved: Vec<_> = aliases.iter().map(|&(alias, target)| (alias, self.resolve(target))).collect();
        self.aliases.extend(resolved);
        outer
    }

    /// What some statements may store into, under the aliases now in force.
    fn writes_of(&self, statements: &[Stmt]) -> Writes {
        Writes::of(self.program, statements, &|buffer| self.resolve(buffer))
    }

    /// Starts the body of a loop. What any pass may store is not known at the start of a pass.
    fn open_loop(&mut self, body: &[Stmt]) {
        let writes = self.writes_of(body);
        self.clobber(&writes);
        self.out.open(Some(writes));
    }
}

/// The positions of the ones, lowest first.
fn set_bits(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        if bits == 0 {
            return None;
        }
        let lowest = bits.trailing_zeros() as usize;
        bits &= bits - 1;
        Some(lowest)
    })
}
