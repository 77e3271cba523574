//! Lets the equations and the quantities be given their values at one point, where they are 0/0.

use crate::diagnostic::Result;
use crate::ir::{Mode, Op, Program, Stmt};
use relmath_runtime::driver::SystemCode;
use relmath_runtime::driver::contract::*;
use relmath_runtime::memory::{Buffer, Cell};

/// The values that stand in for those of the routines.
#[derive(Clone, Copy)]
pub struct Limit {
    /// The t at which they do; NaN for none.
    pub time: Cell,
    pub slopes: Buffer,
    pub quantities: Buffer,
}

impl Limit {
    /// Puts the system's routines inside others that test for that point.
    pub(in crate::system) fn wrap(program: &mut Program, system: &mut SystemCode) -> Result<Limit> {
        let limit = Limit {
            time: program.adopt(vec![f64::NAN]).cell(0),
            slopes: program.new_buffer(system.size)?,
            quantities: program.new_buffer(system.auxiliary.map_or(0, |(_, count)| count))?,
        };
        system.derivative = limit.or_else(program, system.derivative, limit.slopes, SLOPE);
        if let Some((routine, _)) = &mut system.auxiliary {
            *routine = limit.or_else(program, *routine, limit.quantities, RESULTS);
        }
        Ok(limit)
    }

    fn or_else(self, program: &mut Program, routine: Routine, values: Buffer, into: Buffer) -> Routine {
        let count = program.memory[values].len();
        let graph = &mut program.graph;
        let [now, then] = [ARGUMENT, self.time].map(|cell| graph.cell(cell));
        let (counter, offset) = graph.new_var();
        let copy = Stmt::Store { buffer: into, offset, value: graph.load(values, offset) };
        let choice = Stmt::If {
            condition: graph.binary(now, Op::Equal, then),
            then: vec![Stmt::repeat(counter, graph.count(count), vec![copy])],
            otherwise: vec![Stmt::call(routine)],
        };
        let routine = program.routine(vec![choice], Mode::Fast);
        program.titled(routine, "the limit at the first point")
    }
}
