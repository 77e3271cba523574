//! A program: its routines, the graph of their expressions, and the memory that they work on.

use super::{Graph, Kind, Stmt};
use crate::diagnostic::{Diagnostic, Result};
use relmath_runtime::driver::contract::{CONTROL, CONTROL_CELLS, FIXED_BUFFERS, ROWS, Routine};
use relmath_runtime::memory::{Buffer, Cell, Memory, OutOfMemory, zeros};
use rustc_hash::FxHashSet;

/// The fewest statements in a piece of a long routine. Cranelift's time grows faster than a function's length.
const SHORTEST_PIECE: usize = 128;

/// How carefully a routine's arithmetic is done.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Mode {
    /// A result that is not finite is a failure at the operation that made it.
    Checked,
    /// Nothing is checked but subscripts. Products are fused into sums, unless they feed a decision.
    Fast,
    /// As `Fast`, but rounded operation by operation.
    Unfused,
}

/// The statements of a routine, with what the scheduler needs to know of them.
pub struct RoutineBody {
    pub statements: Vec<Stmt>,
    pub mode: Mode,
    /// Small buffers worth keeping in registers throughout.
    pub resident: Vec<Buffer>,
    /// The resident buffer whose values are the last to be computed in each pass of the routine's loop. The next pass
    /// has to wait for them, so sums take them in last.
    pub ready_last: Option<Buffer>,
    /// What it is for, as `--emit` shows it. Empty for a piece of a longer routine.
    pub title: String,
    /// It is such a piece.
    pub is_piece: bool,
}

/// All that lowering makes, and all that the engine needs to run it.
pub struct Program {
    pub graph: Graph,
    pub memory: Memory,
    pub routines: Vec<RoutineBody>,
    /// Holds the cells that `new_cell` gives out.
    cells: Buffer,
    /// The buffers whose length is not known when their code is made.
    lists: Vec<Buffer>,
    /// Arrays that hold values only from one loop to the next. If those are inside an independent loop, its passes do not
    /// share the values, and nothing after it reads them.
    pub stages: FxHashSet<Buffer>,
}

/// The message for an allocation that was refused.
pub fn out_of_memory(OutOfMemory(count): OutOfMemory) -> Diagnostic {
    Diagnostic::unplaced(format!("{count} numbers ({} MiB) are past the limit of this machine's memory", count >> 17))
}

impl Default for Program {
    fn default() -> Program {
        let mut memory = Memory::default();
        let cells = Buffer(FIXED_BUFFERS as u32);
        memory.replace(cells, Vec::new());
        memory.replace(CONTROL, vec![0.0; CONTROL_CELLS]);
        Program {
            graph: Graph::default(),
            memory,
            routines: Vec::new(),
            cells,
            lists: vec![ROWS],
            stages: FxHashSet::default(),
        }
    }
}

impl Program {
    /// A vector of zeros, or an error if memory has no room for it.
    pub fn zeros(count: usize) -> Result<Vec<f64>> {
        zeros(count).map_err(out_of_memory)
    }

    /// A new buffer that holds these values.
    pub fn adopt(&mut self, values: Vec<f64>) -> Buffer {
        let buffer = Buffer(self.memory.buffer_count() as u32);
        self.memory.replace(buffer, values);
        buffer
    }

    /// A new buffer of zeros.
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

    /// A place for one number, which starts as zero.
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

    /// Adds a routine. It is scheduled only when the engine loads it.
    pub fn routine(&mut self, statements: Vec<Stmt>, mode: Mode) -> Routine {
        self.routines.push(RoutineBody {
            statements,
            mode,
            resident: Vec::new(),
            ready_last: None,
            title: String::new(),
            is_piece: false,
        });
        Routine(self.routines.len() as u32 - 1)
    }

    /// Says what a routine is for, in words that a user can follow, and gives the routine back.
    pub fn titled(&mut self, routine: Routine, title: impl Into<String>) -> Routine {
        self.routines[routine.0 as usize].title = title.into();
        routine
    }

    /// What a routine consists of.
    pub fn body(&self, routine: Routine) -> &RoutineBody {
        &self.routines[routine.0 as usize]
    }

    /// A routine for a long list of statements, cut into pieces so that compile time stays in proportion.
    pub fn routine_in_pieces(&mut self, statements: Vec<Stmt>, mode: Mode) -> Routine {
        let mut length = SHORTEST_PIECE;
        // Each piece works out again what it shares with others, so pieces grow until that at most doubles the work.
        let is_long = 2 * length < statements.len();
        let mut marks = Marks { of_nodes: vec![0; if is_long { self.graph.size() } else { 0 }], latest: 0 };
        let whole = if is_long { work(&self.graph, &statements, &mut marks) } else { 0 };
        while 2 * length < statements.len()
            && statements.chunks(length).map(|piece| work(&self.graph, piece, &mut marks)).sum::<usize>() > 2 * whole
        {
            length *= 4;
        }
        if statements.len() <= 2 * length {
            return self.routine(statements, mode);
        }
        let call = |piece: &[Stmt]| {
            let routine = self.routine(piece.to_vec(), mode);
            self.routines[routine.0 as usize].is_piece = true;
            Stmt::call(routine)
        };
        let calls = statements.chunks(length).map(call).collect();
        self.routine(calls, mode)
    }
}

/// For each node, the number of the last count of work that met it.
struct Marks {
    of_nodes: Vec<u32>,
    latest: u32,
}

/// Roughly how many operations the plain stores among these statements take.
fn work(graph: &Graph, statements: &[Stmt], marks: &mut Marks) -> usize {
    marks.latest += 1;
    let mut work = statements.len();
    let mut waiting = Vec::new();
    for statement in statements {
        let Stmt::Store { value, .. } = statement else { continue };
        waiting.push(*value);
        while let Some(id) = waiting.pop() {
            match graph.kind(id) {
                _ if std::mem::replace(&mut marks.of_nodes[id.index()], marks.latest) == marks.latest => {}
                Kind::Reduce(..) => work += graph.cost(id) as usize,
                _ => {
                    work += 1;
                    waiting.extend(graph.children(id));
                }
            }
        }
    }
    work
}
