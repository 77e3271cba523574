//! Statements and routines, and the memory that they work on.

use super::{Graph, Id, Op, Reduction, Var};
use crate::diagnostic::{Diagnostic, Result};
use relmath_runtime::driver::contract::{CONTROL, CONTROL_CELLS, FIXED_BUFFERS, Routine};
use relmath_runtime::memory::{Buffer, Cell, Memory, OutOfMemory, zeros};

/// What a printed number stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Field {
    Number,
    Condition,
    /// Its value is the string's number.
    Text,
}

/// What code asks of its host. Each comment lists the arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Effect {
    /// Element, and the point at which to read it.
    Lookup {
        table: u32,
        order: u32,
    },
    /// A point. Answers how many of the table's points it has passed.
    Interval {
        table: u32,
    },
    /// The next value of the line or row.
    Item(Field),
    /// The number of the form's string, if there is one.
    EndLine,
    /// A pass of a plot's loop begins.
    Pass,
    /// How many lines.
    Skip,
    Eject,
    /// Row and column of the next entry of a matrix.
    Place,
    /// c, and a number that changes with J. Replaces the buffer's v by the x of (I - c J) x = v.
    SolveShifted(Buffer),
    /// Replaces the tail b of the buffer by the x of M x = b, for the mass matrix M.
    SolveMass(Buffer),
    /// Whatever the host of another language makes of this number.
    Custom(u32),
}

impl Effect {
    pub fn buffer(self) -> Option<Buffer> {
        match self {
            Effect::SolveShifted(buffer) | Effect::SolveMass(buffer) => Some(buffer),
            _ => None,
        }
    }
}

/// A reduction that rides along with a loop.
#[derive(Clone, Copy, Debug)]
pub struct Fold {
    pub reduction: Reduction,
    pub term: Id,
    pub into: Cell,
}

#[derive(Clone, Debug)]
pub enum Stmt {
    Store {
        buffer: Buffer,
        offset: Id,
        value: Id,
    },
    /// For its failure alone.
    Evaluate(Id),
    If {
        condition: Id,
        then: Vec<Stmt>,
        otherwise: Vec<Stmt>,
    },
    /// When `independent`, no pass reads what another stores.
    Loop {
        counter: Var,
        count: Id,
        body: Vec<Stmt>,
        independent: bool,
        fold: Option<Fold>,
    },
    /// Until a `Leave` or a `Return`.
    Repeat(Vec<Stmt>),
    /// Leaves the innermost `Repeat`, with no `Loop` between.
    Leave,
    /// Each pair makes an alias stand for a buffer. A routine that is written out in place has no `Return`.
    Call {
        routine: Routine,
        aliases: Vec<(Buffer, Buffer)>,
        inline: bool,
    },
    Swap(Buffer, Buffer),
    /// An `Ask` node, done for its effect.
    Effect(Id),
    Return,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Mode {
    /// A result that is not finite is a failure at the operation that made it.
    Checked,
    /// Nothing is checked but subscripts, and products are fused into sums.
    Fast,
    /// As `Fast`, but rounded operation by operation.
    Unfused,
}

pub struct RoutineBody {
    pub statements: Vec<Stmt>,
    pub mode: Mode,
    /// Small buffers worth keeping in registers throughout.
    pub resident: Vec<Buffer>,
    /// One of them, which each pass of a loop must wait for.
    pub late: Option<Buffer>,
}

pub struct Program {
    pub graph: Graph,
    pub memory: Memory,
    pub routines: Vec<RoutineBody>,
    /// Holds the cells that `new_cell` gives out.
    cells: Buffer,
}

pub fn out_of_memory(OutOfMemory(count): OutOfMemory) -> Diagnostic {
    Diagnostic::unplaced(format!("{count} numbers ({} MiB) are past the limit of this machine's memory", count >> 17))
}

impl Default for Program {
    fn default() -> Program {
        let (mut memory, cells) = (Memory::default(), Buffer(FIXED_BUFFERS as u32));
        memory.replace(cells, Vec::new());
        memory.replace(CONTROL, vec![0.0; CONTROL_CELLS]);
        Program { graph: Graph::default(), memory, routines: Vec::new(), cells }
    }
}

impl Program {
    pub fn zeros(count: usize) -> Result<Vec<f64>> {
        zeros(count).map_err(out_of_memory)
    }

    pub fn adopt(&mut self, values: Vec<f64>) -> Buffer {
        let buffer = Buffer(self.memory.buffer_count() as u32);
        self.memory.replace(buffer, values);
        buffer
    }

    pub fn new_buffer(&mut self, length: usize) -> Result<Buffer> {
        Ok(self.adopt(Program::zeros(length)?))
    }

    pub fn new_cell(&mut self) -> Cell {
        let mut values = self.memory.take(self.cells);
        values.push(0.0);
        let cell = self.cells.cell(values.len() - 1);
        self.memory.replace(self.cells, values);
        cell
    }

    /// The buffer of all single cells.
    pub fn cells(&self) -> Buffer {
        self.cells
    }

    pub fn routine(&mut self, statements: Vec<Stmt>, mode: Mode) -> Routine {
        self.routines.push(RoutineBody { statements, mode, resident: Vec::new(), late: None });
        Routine(self.routines.len() as u32 - 1)
    }

    pub fn body(&self, routine: Routine) -> &RoutineBody {
        &self.routines[routine.0 as usize]
    }

    /// A routine for a long list of statements, cut into pieces so that compile time stays in proportion.
    pub fn routine_in_pieces(&mut self, statements: Vec<Stmt>, mode: Mode) -> Routine {
        let mut length = 128;
        // Each piece works out again what it shares with others.
        while 2 * length < statements.len()
            && statements.chunks(length).map(|piece| self.graph.work(piece)).sum::<usize>()
                > 2 * self.graph.work(&statements)
        {
            length *= 4;
        }
        if statements.len() <= 2 * length {
            return self.routine(statements, mode);
        }
        let call = |piece: &[Stmt]| Stmt::call(self.routine(piece.to_vec(), mode));
        let calls = statements.chunks(length).map(call).collect();
        self.routine(calls, mode)
    }
}

impl Stmt {
    pub fn call(routine: Routine) -> Stmt {
        Stmt::Call { routine, aliases: Vec::new(), inline: false }
    }

    pub fn when(condition: Id, then: Vec<Stmt>) -> Stmt {
        Stmt::If { condition, then, otherwise: Vec::new() }
    }

    pub fn repeat(counter: Var, count: Id, body: Vec<Stmt>) -> Stmt {
        Stmt::Loop { counter, count, body, independent: false, fold: None }
    }

    pub fn lanes(counter: Var, count: Id, body: Vec<Stmt>) -> Stmt {
        Stmt::Loop { counter, count, body, independent: true, fold: None }
    }
}

impl Graph {
    /// Roughly how many operations the plain stores among these statements take.
    fn work(&self, statements: &[Stmt]) -> usize {
        let (mut seen, mut work) = (rustc_hash::FxHashSet::default(), statements.len());
        for statement in statements {
            let Stmt::Store { value, .. } = statement else { continue };
            self.explore(*value, &mut |id| {
                let (is_new, is_loop) = (seen.insert(id), matches!(self.kind(id), super::Kind::Reduce(..)));
                work += usize::from(is_new) * if is_loop { self.cost(id) as usize } else { 1 };
                is_new && !is_loop
            });
        }
        work
    }

    pub fn store(&mut self, cell: Cell, value: Id) -> Stmt {
        Stmt::Store { buffer: cell.buffer, offset: self.count(cell.offset), value }
    }

    pub fn set(&mut self, cell: Cell, value: f64) -> Stmt {
        let value = self.constant(value);
        self.store(cell, value)
    }

    pub fn increase(&mut self, cell: Cell, amount: f64) -> Stmt {
        let old = self.cell(cell);
        let new = self.with(old, Op::Add, amount);
        self.store(cell, new)
    }

    pub fn effect(&mut self, effect: Effect, arguments: &[Id]) -> Stmt {
        Stmt::Effect(self.node(super::Kind::Ask(effect), arguments))
    }
}
