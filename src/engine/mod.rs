//! Runs programs: by the `interpreter`, or as machine code from `codegen`. Both take the same tapes and the same
//! memory, so either may call the other.

mod codegen;
mod interpreter;
mod native;
mod stop;

pub use native::share_one_heap;
pub use stop::Stop;

use crate::diagnostic::{Diagnostic, Result};
use crate::ir::schedule::schedule;
use crate::ir::tape::{self, Instr, Tape, Unit};
use crate::ir::{Effect, Fault, Program, Scratch};
use relmath_runtime::driver::contract::Routine;
use relmath_runtime::memory::Memory;
use rustc_hash::FxHashMap;
use std::rc::Rc;

/// Interpreting this many instructions takes about as long as compiling a small routine.
const HOT: f64 = 1e5;

/// Whatever gives meaning to a program's effects.
pub trait Host {
    /// It may change what buffers hold, but not replace or exchange them.
    fn effect(&mut self, memory: &mut Memory, effect: Effect, arguments: [f64; 2]) -> Result<f64>;
}

/// For programs that have no effects.
pub struct NoHost;

impl Host for NoHost {
    fn effect(&mut self, _: &mut Memory, effect: Effect, _: [f64; 2]) -> Result<f64> {
        Err(Diagnostic::unplaced(format!("{effect:?} is not available here")))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tier {
    Interpreted,
    /// Interpreted until that has cost more than compiling would.
    WhenHot,
    /// Compiled when it first runs, if not before.
    AtFirstUse,
}

struct Loaded {
    tape: Rc<Tape>,
    /// The registers at the start of a run.
    registers: Vec<f64>,
    tier: Tier,
    work: f64,
    heat: f64,
    /// It calls a formula, which may recurse.
    invokes: bool,
}

pub struct Machine {
    pub program: Program,
    pub stop: Stop,
    units: Vec<Loaded>,
    numbers: FxHashMap<Unit, usize>,
    /// The unit of each routine that has been loaded, for the driver's frequent calls.
    routine_numbers: Vec<Option<usize>>,
    native: native::Native,
    depth: usize,
}

impl Machine {
    pub fn new(program: Program, stop: Stop) -> Machine {
        Machine {
            program,
            stop,
            units: Vec::new(),
            numbers: FxHashMap::default(),
            routine_numbers: Vec::new(),
            native: Default::default(),
            depth: 0,
        }
    }

    /// Makes routines ready to run. Only they read the `scratch`.
    pub fn load(&mut self, routines: &[Routine], scratch: Option<&Scratch>, tier: Tier) {
        let mut tapes: Vec<Tape> = routines
            .iter()
            .map(|&routine| schedule(&self.program, Unit::Routine(routine), native::can_fuse()))
            .collect();
        if let Some(scratch) = scratch {
            Tape::drop_unread(&mut tapes, scratch);
        }
        routines.iter().zip(tapes).for_each(|(&routine, tape)| _ = self.add(Unit::Routine(routine), tape, tier));
    }

    pub fn compile_now(&mut self, routines: impl IntoIterator<Item = Routine>) {
        let numbers: Vec<usize> =
            routines.into_iter().map(|routine| self.number(Unit::Routine(routine), Tier::AtFirstUse)).collect();
        if !numbers.is_empty() {
            self.compile(&numbers);
        }
    }

    fn add(&mut self, unit: Unit, mut tape: Tape, tier: Tier) -> usize {
        tape.guard_memory(&self.program);
        let mut invokes = false;
        tape::each(&tape.code, &mut |instr| invokes |= matches!(instr, Instr::Call { unit: Unit::Formula(..), .. }));
        let registers = tape.constants.iter().map(|constant| constant.unwrap_or(0.0)).collect();
        let number = self.units.len();
        self.units.push(Loaded { work: tape.work(), tape: Rc::new(tape), registers, tier, heat: 0.0, invokes });
        self.numbers.insert(unit, number);
        if let Unit::Routine(routine) = unit {
            self.routine_numbers.resize(self.program.routines.len(), None);
            self.routine_numbers[routine.0 as usize] = Some(number);
        }
        number
    }

    fn number(&mut self, unit: Unit, tier: Tier) -> usize {
        match self.numbers.get(&unit) {
            Some(&number) => number,
            None => self.add(unit, schedule(&self.program, unit, native::can_fuse()), tier),
        }
    }

    /// Compiles units and all that they call.
    fn compile(&mut self, roots: &[usize]) {
        let (mut batch, mut waiting) = (Vec::new(), roots.to_vec());
        let mut seen = rustc_hash::FxHashSet::default();
        while let Some(number) = waiting.pop() {
            if self.native.has(number) || !seen.insert(number) {
                continue;
            }
            let tape = self.units[number].tape.clone();
            tape::each(&tape.code, &mut |instr| {
                if let Instr::Call { unit, .. } = instr {
                    waiting.push(self.number(*unit, Tier::AtFirstUse));
                }
            });
            self.native.may_recurse |= self.units[number].invokes;
            batch.push((number, tape));
        }
        if !self.native.compile(&batch, &self.numbers) {
            // The interpreter serves where Cranelift has no back end.
            batch.iter().for_each(|(number, _)| self.units[*number].tier = Tier::Interpreted);
        }
    }

    pub fn is_compiled(&self, routine: Routine) -> bool {
        self.numbers.get(&Unit::Routine(routine)).is_some_and(|&number| self.native.has(number))
    }

    pub fn run(&mut self, routine: Routine, host: &mut dyn Host) -> std::result::Result<(), Fault> {
        let known = self.routine_numbers.get(routine.0 as usize).copied().flatten();
        let number = known.unwrap_or_else(|| self.number(Unit::Routine(routine), Tier::WhenHot));
        self.call(number, &[], host).map(drop)
    }

    /// As `run`, with any fault explained.
    pub fn execute(&mut self, routine: Routine, host: &mut dyn Host) -> Result<()> {
        self.run(routine, host).map_err(|fault| self.explain(fault))
    }

    pub fn explain(&self, fault: Fault) -> Diagnostic {
        self.stop
            .check()
            .err()
            .filter(|_| matches!(fault, Fault::Stopped))
            .unwrap_or_else(|| self.program.graph.explain(fault))
    }

    fn call(&mut self, number: usize, arguments: &[f64], host: &mut dyn Host) -> std::result::Result<f64, Fault> {
        if !self.native.has(number) {
            let unit = &mut self.units[number];
            unit.heat += unit.work;
            // Compiling costs in proportion to the tape, so a long one must earn more.
            if unit.tier == Tier::Interpreted
                || unit.tier == Tier::WhenHot && unit.heat < HOT + 1000.0 * unit.registers.len() as f64
            {
                return interpreter::run(self, number, arguments, host);
            }
            self.compile(&[number]);
            return self.call(number, arguments, host);
        }
        native::run(self, number, arguments, host)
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
