//! Runs programs.
//!
//! A [`Machine`] owns a program, and has each routine scheduled into a tape when it is first needed. The `interpreter`
//! runs a tape as `bytecode`. `codegen` translates it for Cranelift, and `native` owns and calls the machine code, which
//! sees only what `context` sets out. Both engines take the same tapes and the same memory, and a [`Tier`] chooses.
//!
//! Machine code shares its longest loops with the threads of the `team`, and leaves `deferred` pieces to the interpreter.
//!
//! Code reaches the outside through a [`Host`], and polls a [`Stop`]. A [`Listing`] shows what was made. In tests,
//! `audit` compares each run with a plain evaluation of the unoptimised program.

#[cfg(test)]
mod audit;
mod bytecode;
mod codegen;
mod context;
mod deferred;
mod host;
mod interpreter;
mod listing;
mod native;
mod stop;
mod team;

pub use host::{Host, NoHost};
pub use listing::{Emit, Listing};
pub use native::share_one_heap;
pub use stop::Stop;
pub use team::{BusyCore, limit_threads};

use crate::diagnostic::{Diagnostic, Result};
use crate::ir::schedule::schedule;
use crate::ir::tape::{self, Instr, Tape, Unit};
use crate::ir::{Fault, Program, Scratch};
use relmath_runtime::driver::contract::Routine;
use relmath_runtime::quick::can_fuse;

use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;

/// Interpreting this many instructions takes about as long as compiling a small routine.
const HOT: f64 = 1e5;
/// Compiling costs in proportion to the tape: each register adds the time of this many interpreted instructions.
const HOT_PER_REGISTER: f64 = 1000.0;

/// Where machine code is wanted at once, the pieces of a routine are still deferred if it has this many.
const MANY_PIECES: usize = 64;

/// When a routine becomes machine code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tier {
    /// Never.
    Interpreted,
    /// Interpreted until that has cost more than compiling would.
    WhenHot,
    /// Interpreted until the instructions that it has really run have cost more than compiling would. Its caller must
    /// keep each run short. A tape with a loop is compiled at once, since only then do both engines round alike.
    WhenProven,
    /// Compiled when it first runs, if not before.
    AtFirstUse,
}

/// A routine or a formula that has its tape.
struct Loaded {
    unit: Unit,
    tape: Rc<Tape>,
    /// The tape as the interpreter runs it, and its registers between runs, once it has been interpreted.
    bytecode: Option<Rc<bytecode::Bytecode>>,
    registers: Option<Vec<f64>>,
    tier: Tier,
    /// The instructions that one run is guessed to take.
    work: f64,
    /// The instructions of the runs so far: that guess, or for `Tier::WhenProven` a count.
    heat: f64,
    /// It calls a formula, which may recurse.
    invokes: bool,
}

impl Loaded {
    fn replace_tape(&mut self, tape: Tape) {
        self.tape = Rc::new(tape);
        self.bytecode = None;
        self.registers = None;
    }
}

/// A program with the code that has been made of it so far.
pub struct Machine {
    pub program: Program,
    pub stop: Stop,
    /// Where the code is shown as it is made, if anywhere.
    pub listing: Option<Listing>,
    /// Whether `Tier::WhenProven` is to be taken as `Tier::AtFirstUse`.
    pub is_eager: bool,
    /// How many times the work so far is expected in all, which makes compiling pay that much sooner.
    pub foresight: f64,
    units: Vec<Loaded>,
    /// The place of each unit in `units`, by which both engines call it.
    numbers: FxHashMap<Unit, usize>,
    /// The unit of each routine that has been loaded, for the driver's frequent calls.
    routine_numbers: Vec<Option<usize>>,
    native: native::Native,
    deferred: deferred::Deferred,
    /// How many interpreted calls are in progress.
    depth: usize,
    #[cfg(test)]
    audit: audit::History,
}

impl Machine {
    /// A machine that has made no code yet.
    pub fn new(program: Program, stop: Stop) -> Machine {
        Machine {
            program,
            stop,
            listing: None,
            is_eager: false,
            foresight: 1.0,
            units: Vec::new(),
            numbers: FxHashMap::default(),
            routine_numbers: Vec::new(),
            native: Default::default(),
            deferred: Default::default(),
            depth: 0,
            #[cfg(test)]
            audit: Default::default(),
        }
    }

    /// Schedules routines ahead of their first run. No other code may read the `scratch`, so stores into it can be
    /// dropped.
    pub fn load(&mut self, routines: &[Routine], scratch: Option<&Scratch>, tier: Tier) {
        let mut tapes: Vec<Tape> = routines.iter().map(|&routine| self.schedule(Unit::Routine(routine))).collect();
        if let Some(scratch) = scratch {
            Tape::drop_unread(&mut tapes, scratch);
            #[cfg(test)]
            self.audit.note_scratch(scratch);
        }
        for (&routine, tape) in routines.iter().zip(tapes) {
            self.add(Unit::Routine(routine), tape, tier);
        }
    }

    fn schedule(&mut self, unit: Unit) -> Tape {
        #[cfg(test)]
        audit::set_modes(&mut self.program);
        schedule(&self.program, unit, can_fuse())
    }

    /// Compiles in one batch, which costs less than one by one, those routines that their first run would compile.
    pub fn compile_ahead(&mut self, routines: impl IntoIterator<Item = Routine>) {
        let mut numbers: Vec<usize> =
            routines.into_iter().map(|routine| self.number(Unit::Routine(routine), Tier::AtFirstUse)).collect();
        numbers.retain(|&number| self.is_compiled_at_once(self.units[number].tier));
        if !numbers.is_empty() {
            self.compile(&numbers);
        }
    }

    fn is_compiled_at_once(&self, tier: Tier) -> bool {
        tier == Tier::AtFirstUse || tier == Tier::WhenProven && self.is_eager
    }

    /// Takes a finished tape, and gives its unit's number.
    fn add(&mut self, unit: Unit, mut tape: Tape, mut tier: Tier) -> usize {
        tape.guard_memory(&self.program);
        let mut invokes = false;
        let mut has_loop = false;
        tape::each(&tape.code, &mut |instr| {
            invokes |= matches!(instr, Instr::Call { unit: Unit::Formula(..), .. });
            has_loop |= matches!(instr, Instr::Loop { .. });
        });
        // A formula may recurse for long before its first run ends.
        if tier == Tier::WhenProven && (has_loop || invokes) {
            tier = Tier::AtFirstUse;
        }
        if let Some(listing) = &self.listing {
            listing.add_tape(&self.program, unit, &tape, self.is_compiled_at_once(tier));
        }

        let number = self.units.len();
        self.units.push(Loaded {
            unit,
            work: tape.work(),
            tape: Rc::new(tape),
            bytecode: None,
            registers: None,
            tier,
            heat: 0.0,
            invokes,
        });
        self.numbers.insert(unit, number);
        if let Unit::Routine(routine) = unit {
            self.routine_numbers.resize(self.program.routines.len(), None);
            self.routine_numbers[routine.0 as usize] = Some(number);
        }
        number
    }

    /// A unit's number. If the unit is new, it is scheduled and given this tier.
    fn number(&mut self, unit: Unit, tier: Tier) -> usize {
        match self.numbers.get(&unit) {
            Some(&number) => number,
            None => {
                let tape = self.schedule(unit);
                self.add(unit, tape, tier)
            }
        }
    }

    /// Compiles units and all that they call.
    fn compile(&mut self, roots: &[usize]) {
        let mut batch = Vec::new();
        let mut waiting = roots.to_vec();
        let mut seen = FxHashSet::default();
        while let Some(number) = waiting.pop() {
            if self.native.has(number) || !seen.insert(number) {
                continue;
            }
            let tape = self.units[number].tape.clone();
            tape::each(&tape.code, &mut |instr| {
                if let Instr::Call { unit, .. } = instr {
                    let callee = self.number(*unit, Tier::AtFirstUse);
                    if self.listing.is_none() && (!self.is_eager || tape.code.len() >= MANY_PIECES) {
                        self.defer(callee);
                    }
                    waiting.push(callee);
                }
            });
            self.native.may_recurse |= self.units[number].invokes;
            batch.push((number, tape));
        }
        let emit = self.listing.as_ref().map(Listing::emit);
        let Some(texts) = self.native.compile(&batch, &self.numbers, emit) else {
            // The interpreter serves where Cranelift has no back end.
            for (number, _) in batch {
                self.units[number].tier = Tier::Interpreted;
            }
            return;
        };
        if let Some(listing) = &self.listing {
            for ((number, _), text) in batch.iter().zip(texts) {
                listing.add(&self.program.title(self.units[*number].unit), &text);
            }
        }
    }

    /// Gives a stub to a piece of a longer routine, unless it has been compiled or is not plain.
    fn defer(&mut self, number: usize) {
        let loaded = &mut self.units[number];
        if matches!(loaded.unit, Unit::Routine(routine) if self.program.body(routine).is_piece)
            && !self.native.has(number)
            && let Some(stub) = self.deferred.defer(number, &loaded.tape)
        {
            loaded.replace_tape(stub);
        }
    }

    /// Compiles the deferred pieces that have become hot.
    fn compile_hot_pieces(&mut self) {
        for number in self.deferred.take_hot() {
            let mut tape = self.schedule(self.units[number].unit);
            tape.guard_memory(&self.program);
            self.units[number].replace_tape(tape);
            self.native.compile(&[(number, self.units[number].tape.clone())], &self.numbers, None);
        }
    }

    /// Whether a routine has machine code.
    pub fn is_compiled(&self, routine: Routine) -> bool {
        self.numbers.get(&Unit::Routine(routine)).is_some_and(|&number| self.native.has(number))
    }

    /// Runs a routine to its end, or to a fault.
    pub fn run(&mut self, routine: Routine, host: &mut dyn Host) -> std::result::Result<(), Fault> {
        let known = self.routine_numbers.get(routine.0 as usize).copied().flatten();
        let number = known.unwrap_or_else(|| self.number(Unit::Routine(routine), Tier::WhenHot));
        #[cfg(test)]
        if audit::is_on() {
            return audit::run(self, routine, number, host);
        }
        self.call(number, &[], host).map(drop)
    }

    /// As `run`, with any fault explained.
    pub fn execute(&mut self, routine: Routine, host: &mut dyn Host) -> Result<()> {
        self.run(routine, host).map_err(|fault| self.explain(fault))
    }

    /// The message for a fault of this machine's.
    pub fn explain(&self, fault: Fault) -> Diagnostic {
        if let Fault::Stopped = fault
            && let Err(reason) = self.stop.check()
        {
            return reason;
        }
        self.program.graph.explain(fault)
    }

    /// Runs a unit by whichever engine its tier calls for.
    fn call(&mut self, number: usize, arguments: &[f64], host: &mut dyn Host) -> std::result::Result<f64, Fault> {
        #[cfg(test)]
        if audit::forces_interpreter() {
            return interpreter::run(self, number, arguments, host);
        }
        if !self.native.has(number) {
            let unit = &mut self.units[number];
            if unit.tier != Tier::WhenProven {
                unit.heat += unit.work;
            }
            let is_hot = unit.heat * self.foresight >= HOT + HOT_PER_REGISTER * unit.tape.constants.len() as f64;
            let is_worth_compiling = match unit.tier {
                Tier::Interpreted => false,
                Tier::WhenHot => is_hot,
                Tier::WhenProven => is_hot || self.is_eager,
                Tier::AtFirstUse => true,
            };
            if !is_worth_compiling {
                return interpreter::run(self, number, arguments, host);
            }
            self.compile(&[number]);
            return self.call(number, arguments, host);
        }
        let mut with_deferred;
        let mut host: &mut dyn Host = &mut *host;
        if !self.deferred.is_empty() {
            self.compile_hot_pieces();
            with_deferred = deferred::WithDeferred { deferred: &mut self.deferred, host };
            host = &mut with_deferred;
        }
        let caller = native::Caller { memory: &mut self.program.memory, host, stop: &self.stop, depth: self.depth };
        self.native.run(number, arguments, caller)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::{Id, Mode, Op, Stmt};

    /// Stores ten values from a cursor, or from a constant, into a buffer of some length.
    fn fill(length: usize, start: f64, has_cursor: bool, tier: Tier) -> std::result::Result<(), Fault> {
        let mut program = Program::default();
        let buffer = program.adopt(vec![0.0; length]);
        let cursor = program.new_cell();
        program.memory[cursor] = start;
        let graph = &mut program.graph;
        let (counter, pass) = graph.new_var();
        let start = if has_cursor { graph.cell(cursor) } else { graph.constant(start) };
        let store = Stmt::Store { buffer, offset: graph.binary(start, Op::Add, pass), value: Id::ONE };
        let code = vec![Stmt::repeat(counter, graph.count(10), vec![store])];
        let routine = program.routine(code, Mode::Checked);
        let mut machine = Machine::new(program, Stop::default());
        machine.load(&[routine], None, tier);
        machine.run(routine, &mut NoHost)
    }

    #[test]
    fn a_store_outside_its_buffer_is_a_fault() {
        for tier in [Tier::Interpreted, Tier::AtFirstUse] {
            for has_cursor in [false, true] {
                assert!(fill(12, 2.0, has_cursor, tier).is_ok());
                for (length, start) in [(11, 2.0), (0, 0.0), (100, -1.0), (100, 1e18)] {
                    assert!(matches!(fill(length, start, has_cursor, tier), Err(Fault::Overrun)), "{length}, {start}");
                }
            }
        }
    }
}
