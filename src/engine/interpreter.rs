//! Runs a tape, instruction by instruction.
//!
//! A call goes back through the [`Machine`], which may have machine code for what is called.

use super::{Host, Machine, Tier};
use crate::ir::Fault;
use crate::ir::tape::{Address, Instr, Reg, Unit};
use crate::limits::{self, deeper};

/// Where a block of instructions goes on when it ends.
enum Flow {
    Next,
    Leave,
    Return(f64),
}

struct Interpreter<'a> {
    machine: &'a mut Machine,
    host: &'a mut dyn Host,
    registers: Vec<f64>,
    /// The tier of the unit in hand, which the units that it calls take over.
    tier: Tier,
    /// About how many instructions it has run.
    instructions: usize,
}

/// Interprets a unit, and gives a formula's result.
pub fn run(machine: &mut Machine, number: usize, arguments: &[f64], host: &mut dyn Host) -> Result<f64, Fault> {
    let unit = &machine.units[number];
    let tape = unit.tape.clone();
    let mut registers = unit.registers.clone();
    let tier = unit.tier;
    for (parameter, &argument) in tape.parameters.iter().zip(arguments) {
        registers[parameter.index()] = argument;
    }
    let mut interpreter = Interpreter { machine, host, registers, tier, instructions: 0 };
    let flow = interpreter.nested(&tape.code);
    if tier == Tier::WhenProven {
        interpreter.machine.units[number].heat += interpreter.instructions as f64;
    }
    match flow? {
        Flow::Return(value) => Ok(value),
        Flow::Next | Flow::Leave => Ok(0.0),
    }
}

impl Interpreter<'_> {
    #[inline]
    fn get(&self, register: Reg) -> f64 {
        self.registers[register.index()]
    }

    /// The element `shift` places past an address.
    #[inline]
    fn place(&mut self, at: &Address, shift: i64) -> Result<&mut f64, Fault> {
        let mut offset = at.offset.constant + shift;
        for &(register, stride) in &at.offset.terms {
            offset = offset.wrapping_add((self.get(register) as i64).wrapping_mul(stride));
        }
        match self.machine.program.memory[at.buffer].get_mut(offset as usize) {
            Some(place) => Ok(place),
            None => Err(Fault::Overrun),
        }
    }

    fn nested(&mut self, code: &[Instr]) -> Result<Flow, Fault> {
        if code.is_empty() { Ok(Flow::Next) } else { deeper(|| self.block(code)) }
    }

    /// Runs a loop's body with its counter at each of `count` values.
    fn passes(&mut self, counter: Option<Reg>, count: u64, body: &[Instr]) -> Result<Flow, Fault> {
        for pass in 0..count {
            if self.machine.stop.is_set() {
                return Err(Fault::Stopped);
            }
            if let Some(counter) = counter {
                self.registers[counter.index()] = pass as f64;
            }
            match self.block(body)? {
                Flow::Next => {}
                Flow::Leave => break,
                returned => return Ok(returned),
            }
        }
        Ok(Flow::Next)
    }

    fn block(&mut self, code: &[Instr]) -> Result<Flow, Fault> {
        self.instructions += code.len();
        for instr in code {
            let (to, value) = match instr {
                Instr::Op { to, op, operands } => (to, op.apply(operands.map(|operand| self.get(operand)))),
                Instr::Move { to, from } => (to, self.get(*from)),
                Instr::Fold { to, op, term } => (to, op.apply([self.get(*to), self.get(*term), 0.0])),
                Instr::Load { to, at } => (to, *self.place(at, 0)?),
                Instr::Store { at, from } => {
                    *self.place(at, 0)? = self.get(*from);
                    continue;
                }
                Instr::BoundsTest { first, length } => {
                    self.place(first, 0)?;
                    self.place(first, length - 1)?;
                    continue;
                }
                Instr::Check { value, .. } if self.get(*value).is_finite() => continue,
                Instr::Check { node, operands, .. } => {
                    return Err(Fault::Node(*node, operands.map(|operand| self.get(operand))));
                }
                Instr::Index { to, subscript, extent, node, .. } => match (self.get(*subscript) + 0.5).floor() {
                    index if index >= 1.0 && index <= f64::from(*extent) => (to, index - 1.0),
                    _ => return Err(Fault::Node(*node, [self.get(*subscript), 0.0, 0.0])),
                },
                Instr::Effect { to, effect, arguments, node } => {
                    let arguments = arguments.map(|argument| self.get(argument));
                    let answer = self.host.effect(&mut self.machine.program.memory, *effect, arguments);
                    (to, answer.map_err(|refusal| Fault::Host(*node, refusal))?)
                }
                Instr::Call { to, unit, arguments, node } => (to, self.call(*unit, arguments, *node)?),
                other => match self.control(other)? {
                    Flow::Next => continue,
                    flow => return Ok(flow),
                },
            };
            self.registers[to.index()] = value;
        }
        Ok(Flow::Next)
    }

    /// Runs an instruction that sets no register.
    fn control(&mut self, instr: &Instr) -> Result<Flow, Fault> {
        match instr {
            Instr::If { condition, then, otherwise } => {
                return self.nested(if self.get(*condition) != 0.0 { then } else { otherwise });
            }
            Instr::Loop { counter, count, body, .. } => {
                return deeper(|| self.passes(Some(*counter), self.get(*count) as u64, body));
            }
            Instr::Repeat(body) => return deeper(|| self.passes(None, u64::MAX, body)),
            Instr::Leave => return Ok(Flow::Leave),
            Instr::Return(value) => return Ok(Flow::Return(self.get(*value))),
            Instr::Fail { node, shown } => return Err(Fault::Node(*node, [self.get(*shown), 0.0, 0.0])),
            Instr::Bind { alias, target } => self.machine.program.memory.bind(*alias, *target),
            Instr::Swap(a, b) => self.machine.program.memory.swap(*a, *b),
            _ => unreachable!("`block` runs the instructions that give values"),
        }
        Ok(Flow::Next)
    }

    fn call(&mut self, unit: Unit, arguments: &[Reg], node: crate::ir::Id) -> Result<f64, Fault> {
        if self.machine.stop.is_set() {
            return Err(Fault::Stopped);
        }
        if self.machine.depth >= limits::RECURSION {
            return Err(Fault::Recursion(node));
        }
        let arguments: Vec<f64> = arguments.iter().map(|&argument| self.get(argument)).collect();
        let number = self.machine.number(unit, self.tier);
        self.machine.depth += 1;
        let result = self.machine.call(number, &arguments, self.host);
        self.machine.depth -= 1;
        result
    }
}
