//! Statements and routines, and the memory that they work on.

use super::{Graph, Id, Op, Reduction, Var};
use crate::diagnostic::{Diagnostic, Result};
use relmath_runtime::driver::contract::{CONTROL, CONTROL_CELLS, FIXED_BUFFERS, ROWS, Routine};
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
    /// An `HostCall` node, done for its effect.
    Effect(Id),
    Return,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Mode {
    /// A result that is not finite is a failure at the operation that made it.
    Checked,
    /// Nothing is checked but subscripts. Products are fused into sums, unless they feed a decision.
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
    pub ready_last: Option<Buffer>,
}

pub struct Program {
    pub graph: Graph,
    pub memory: Memory,
    pub routines: Vec<RoutineBody>,
    /// Holds the cells that `new_cell` gives out.
    cells: Buffer,
    /// The buffers whose length is not known when their code is made.
    lists: Vec<Buffer>,
}

pub fn out_of_memory(OutOfMemory(count): OutOfMemory) -> Diagnostic {
    Diagnostic::unplaced(format!("{count} numbers ({} MiB) are past the limit of this machine's memory", count >> 17))
}

impl Default for Program {
    fn default() -> Program {
        let (mut memory, cells) = (Memory::default(), Buffer(FIXED_BUFFERS as u32));
        memory.replace(cells, Vec::new());
        memory.replace(CONTROL, vec![0.0; CONTROL_CELLS]);
        Program { graph: Graph::default(), memory, routines: Vec::new(), cells, lists: vec![ROWS] }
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

    /// A buffer that is given its length at each run. Every store into it is checked.
    pub fn new_list(&mut self) -> Buffer {
        let buffer = self.adopt(Vec::new());
        self.lists.push(buffer);
        buffer
    }

    /// Whether a buffer's length may differ from run to run.
    pub fn is_list(&self, buffer: Buffer) -> bool {
        self.lists.contains(&buffer)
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
        self.routines.push(RoutineBody { statements, mode, resident: Vec::new(), ready_last: None });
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
    /// The nodes that it evaluates itself, leaving out those of the statements inside it.
    pub fn nodes(&self) -> impl Iterator<Item = Id> {
        let nodes = match *self {
            Stmt::Store { offset, value, .. } => [Some(offset), Some(value)],
            Stmt::Evaluate(node) | Stmt::Effect(node) | Stmt::If { condition: node, .. } => [Some(node), None],
            Stmt::Loop { count, fold, .. } => [Some(count), fold.map(|fold| fold.term)],
            Stmt::Repeat(_) | Stmt::Leave | Stmt::Call { .. } | Stmt::Swap(..) | Stmt::Return => [None, None],
        };
        nodes.into_iter().flatten()
    }

    /// The lists of statements directly inside it.
    pub fn blocks(&self) -> impl Iterator<Item = &[Stmt]> {
        let blocks = match self {
            Stmt::If { then, otherwise, .. } => [Some(then), Some(otherwise)],
            Stmt::Loop { body, .. } | Stmt::Repeat(body) => [Some(body), None],
            _ => [None, None],
        };
        blocks.into_iter().flatten().map(Vec::as_slice)
    }

    /// Replaces each node of the statement, and of those inside it.
    pub fn replace_nodes(&mut self, replace: &mut dyn FnMut(Id) -> Id) {
        let mut inner: Vec<&mut Stmt> = Vec::new();
        match self {
            Stmt::Store { offset, value, .. } => {
                *offset = replace(*offset);
                *value = replace(*value);
            }
            Stmt::Evaluate(node) | Stmt::Effect(node) => *node = replace(*node),
            Stmt::If { condition, then, otherwise } => {
                *condition = replace(*condition);
                inner.extend(then.iter_mut().chain(otherwise));
            }
            Stmt::Loop { count, body, fold, .. } => {
                *count = replace(*count);
                if let Some(fold) = fold {
                    fold.term = replace(fold.term);
                }
                inner.extend(body);
            }
            Stmt::Repeat(body) => inner.extend(body),
            Stmt::Leave | Stmt::Call { .. } | Stmt::Swap(..) | Stmt::Return => {}
        }
        for statement in inner {
            crate::limits::deeper(|| statement.replace_nodes(replace));
        }
    }

    pub fn call(routine: Routine) -> Stmt {
        Stmt::Call { routine, aliases: Vec::new(), inline: false }
    }

    pub fn when(condition: Id, then: Vec<Stmt>) -> Stmt {
        Stmt::If { condition, then, otherwise: Vec::new() }
    }

    pub fn repeat(counter: Var, count: Id, body: Vec<Stmt>) -> Stmt {
        Stmt::Loop { counter, count, body, independent: false, fold: None }
    }

    pub fn independent_loop(counter: Var, count: Id, body: Vec<Stmt>) -> Stmt {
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
        Stmt::Effect(self.node(super::Kind::HostCall(effect), arguments))
    }
}
