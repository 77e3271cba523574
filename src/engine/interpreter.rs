//! Runs a tape's bytecode.
//!
//! A call goes back through the [`Machine`], which may have machine code for what is called.

use super::bytecode::{self, Bytecode, Step};
use super::{Host, Machine, Tier, native};
use crate::ir::tape::{Address, Instr, Reg, Unit};
use crate::ir::{Fault, Id};
use crate::limits::{self, deeper};
use relmath_runtime::memory::Memory;
use relmath_runtime::quick::can_fuse;
use std::rc::Rc;

/// The heat of one unit of effort. Heat is counted in the instructions of checked code, which come in no runs.
const HEAT_OF_EFFORT: f64 = 0.25;

struct Interpreter<'a> {
    machine: &'a mut Machine,
    host: &'a mut dyn Host,
    /// The tier of the unit in hand, which the units that it calls take over.
    tier: Tier,
    /// How many steps it has taken, and how many instructions in their runs.
    effort: usize,
}

/// Interprets a unit, and gives a formula's result.
pub fn run(machine: &mut Machine, number: usize, arguments: &[f64], host: &mut dyn Host) -> Result<f64, Fault> {
    let unit = &mut machine.units[number];
    let code = unit.bytecode.get_or_insert_with(|| Rc::new(Bytecode::new(&unit.tape, can_fuse()))).clone();
    // Those of the last run serve again, unless that is still going on.
    let mut registers = unit.registers.take().unwrap_or_else(|| bytecode::registers(&unit.tape));
    for (parameter, &argument) in unit.tape.parameters.iter().zip(arguments) {
        registers[parameter.index()] = argument;
    }
    let tier = unit.tier;
    let mut interpreter = Interpreter { machine, host, tier, effort: 0 };
    let result = interpreter.steps(&code, &mut registers);
    let unit = &mut interpreter.machine.units[number];
    unit.registers = Some(registers);
    if tier == Tier::WhenProven {
        unit.heat += HEAT_OF_EFFORT * interpreter.effort as f64;
    }
    result
}

/// Takes the steps that need only registers and memory, from `next` on. Gives the place of the first that needs more.
#[inline]
pub fn plain_steps(
    code: &Bytecode,
    mut next: u32,
    registers: &mut [f64],
    memory: &mut Memory,
    effort: &mut usize,
) -> Result<u32, Fault> {
    loop {
        let step = &code.steps[next as usize];
        next += 1;
        *effort += 1;
        match *step {
            Step::MultiplyAdds(run) => {
                let run = run.of(&code.multiply_adds);
                *effort += run.len();
                native::multiply_add_all(registers, run);
            }
            Step::Loads(run) => {
                for load in run.of(&code.transfers) {
                    let Some(&value) = memory[load.buffer].get(load.offset as usize) else {
                        return Err(Fault::Overrun);
                    };
                    registers[load.register.index()] = value;
                }
                *effort += run.of(&code.transfers).len();
            }
            Step::Stores(run) => {
                for store in run.of(&code.transfers) {
                    let Some(place) = memory[store.buffer].get_mut(store.offset as usize) else {
                        return Err(Fault::Overrun);
                    };
                    *place = registers[store.register.index()];
                }
                *effort += run.of(&code.transfers).len();
            }
            Step::Op { to, op, operands: [a, b, c] } => {
                registers[to.index()] = op.apply([registers[a.index()], registers[b.index()], registers[c.index()]]);
            }
            Step::Move { to, from } => registers[to.index()] = registers[from.index()],
            Step::Check { value, .. } if registers[value.index()].is_finite() => {}
            Step::Jump { target } => next = target,
            Step::JumpIf { condition, holds, target } => {
                if (registers[condition.index()] != 0.0) == holds {
                    next = target;
                }
            }
            _ => return Ok(next - 1),
        }
    }
}

impl Interpreter<'_> {
    fn steps(&mut self, code: &Bytecode, registers: &mut [f64]) -> Result<f64, Fault> {
        let mut next = 0;
        loop {
            next = plain_steps(code, next, registers, &mut self.machine.program.memory, &mut self.effort)?;
            let step = &code.steps[next as usize];
            next += 1;
            match *step {
                Step::Check { other, .. } | Step::Other(other) => {
                    self.other(&code.others[other as usize], registers)?
                }
                Step::FirstPass { counter, count, target } => {
                    if registers[count.index()] >= 1.0 {
                        self.poll()?;
                        registers[counter.index()] = 0.0;
                    } else {
                        next = target;
                    }
                }
                Step::NextPass { counter, count, target } => {
                    let done = registers[counter.index()] + 1.0;
                    if registers[count.index()] >= done + 1.0 {
                        self.poll()?;
                        registers[counter.index()] = done;
                        next = target;
                    }
                }
                Step::Again { target } => {
                    self.poll()?;
                    next = target;
                }
                Step::Return(value) => return Ok(registers[value.index()]),
                _ => unreachable!("the other steps are plain"),
            }
        }
    }

    #[inline]
    fn poll(&self) -> Result<(), Fault> {
        if self.machine.stop.is_set() { Err(Fault::Stopped) } else { Ok(()) }
    }

    /// The element `shift` places past an address.
    #[inline]
    fn place(&mut self, at: &Address, shift: i64, registers: &[f64]) -> Result<&mut f64, Fault> {
        let mut offset = at.offset.constant + shift;
        for &(register, stride) in &at.offset.terms {
            offset = offset.wrapping_add((registers[register.index()] as i64).wrapping_mul(stride));
        }
        match self.machine.program.memory[at.buffer].get_mut(offset as usize) {
            Some(place) => Ok(place),
            None => Err(Fault::Overrun),
        }
    }

    /// Runs an instruction that has no step of its own.
    fn other(&mut self, instr: &Instr, registers: &mut [f64]) -> Result<(), Fault> {
        let get = |register: Reg| registers[register.index()];
        match instr {
            Instr::Load { to, at } => registers[to.index()] = *self.place(at, 0, registers)?,
            Instr::Store { at, from } => *self.place(at, 0, registers)? = get(*from),
            Instr::BoundsTest { first, length } => {
                self.place(first, 0, registers)?;
                self.place(first, length - 1, registers)?;
            }
            Instr::Check { node, operands, .. } => return Err(Fault::Node(*node, operands.map(get))),
            Instr::Index { to, subscript, extent, node, .. } => match (get(*subscript) + 0.5).floor() {
                index if index >= 1.0 && index <= f64::from(*extent) => registers[to.index()] = index - 1.0,
                _ => return Err(Fault::Node(*node, [get(*subscript), 0.0, 0.0])),
            },
            Instr::Effect { to, effect, arguments, node } => {
                let answer = self.host.effect(&mut self.machine.program.memory, *effect, arguments.map(get));
                registers[to.index()] = answer.map_err(|refusal| Fault::Host(*node, refusal))?;
            }
            Instr::Call { to, unit, arguments, node } => {
                let arguments: Vec<f64> = arguments.iter().copied().map(get).collect();
                registers[to.index()] = self.call(*unit, &arguments, *node)?;
            }
            Instr::Fail { node, shown } => return Err(Fault::Node(*node, [get(*shown), 0.0, 0.0])),
            Instr::Bind { alias, target } => self.machine.program.memory.bind(*alias, *target),
            Instr::Swap(a, b) => self.machine.program.memory.swap(*a, *b),
            _ => unreachable!("the other instructions have steps of their own"),
        }
        Ok(())
    }

    fn call(&mut self, unit: Unit, arguments: &[f64], node: Id) -> Result<f64, Fault> {
        self.poll()?;
        if self.machine.depth >= limits::RECURSION {
            return Err(Fault::Recursion(node));
        }
        let number = self.machine.number(unit, self.tier);
        self.machine.depth += 1;
        let result = deeper(|| self.machine.call(number, arguments, self.host));
        self.machine.depth -= 1;
        result
    }
}
