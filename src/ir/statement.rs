//! Statements, which say when nodes are evaluated and where their values go.

use super::{Effect, Graph, Id, Kind, Op, Reduction, Var};
use relmath_runtime::driver::contract::Routine;
use relmath_runtime::memory::{Buffer, Cell};

/// A reduction that a loop computes besides its statements: one term after each pass, and the total stored at the end.
#[derive(Clone, Copy, Debug)]
pub struct Fold {
    pub reduction: Reduction,
    pub term: Id,
    pub into: Cell,
}

/// One step of a routine.
#[derive(Clone, Debug)]
pub enum Stmt {
    Store {
        buffer: Buffer,
        offset: Id,
        value: Id,
    },
    /// Evaluates a node only to see whether it fails.
    Evaluate(Id),
    If {
        condition: Id,
        then: Vec<Stmt>,
        otherwise: Vec<Stmt>,
    },
    /// Runs `count` passes. When `independent`, no pass reads what another stores, so passes and the terms of the fold
    /// may go in any order.
    Loop {
        counter: Var,
        count: Id,
        body: Vec<Stmt>,
        independent: bool,
        fold: Option<Fold>,
    },
    /// Runs its statements again and again, until a `Leave` or a `Return`.
    Repeat(Vec<Stmt>),
    /// Leaves the innermost `Repeat`, with no `Loop` between.
    Leave,
    /// Runs a routine, after making each alias stand for the buffer that it is paired with. A buffer that the routine
    /// stores into must have only one name there. With `inline`, the scheduler writes the routine out in place, and it
    /// must have no `Return`.
    Call {
        routine: Routine,
        aliases: Vec<(Buffer, Buffer)>,
        inline: bool,
    },
    /// Exchanges what two buffers hold, without copying.
    Swap(Buffer, Buffer),
    /// An `HostCall` node, done for its effect.
    Effect(Id),
    Return,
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

    /// A call with no aliases.
    pub fn call(routine: Routine) -> Stmt {
        Stmt::Call { routine, aliases: Vec::new(), inline: false }
    }

    /// An `If` with no other arm.
    pub fn when(condition: Id, then: Vec<Stmt>) -> Stmt {
        Stmt::If { condition, then, otherwise: Vec::new() }
    }

    /// A counted loop whose passes run in order.
    pub fn repeat(counter: Var, count: Id, body: Vec<Stmt>) -> Stmt {
        Stmt::Loop { counter, count, body, independent: false, fold: None }
    }

    /// A counted loop in which no pass reads what another stores.
    pub fn independent_loop(counter: Var, count: Id, body: Vec<Stmt>) -> Stmt {
        Stmt::Loop { counter, count, body, independent: true, fold: None }
    }

    /// The same, for a short loop that is to run in vectors. The scheduler writes out no loop that it might leave, and
    /// then drops the branch that is never taken.
    pub fn vector_loop(counter: Var, count: Id, mut body: Vec<Stmt>) -> Stmt {
        body.push(Stmt::when(Id::ZERO, vec![Stmt::Leave]));
        Stmt::independent_loop(counter, count, body)
    }
}

impl Graph {
    /// The statement `cell = value`.
    pub fn store(&mut self, cell: Cell, value: Id) -> Stmt {
        Stmt::Store { buffer: cell.buffer, offset: self.count(cell.offset), value }
    }

    /// The statement that stores a constant.
    pub fn set(&mut self, cell: Cell, value: f64) -> Stmt {
        let value = self.constant(value);
        self.store(cell, value)
    }

    /// The statement `cell = cell + amount`.
    pub fn increase(&mut self, cell: Cell, amount: f64) -> Stmt {
        let old = self.cell(cell);
        let new = self.with(old, Op::Add, amount);
        self.store(cell, new)
    }

    /// The statement that asks the host for an effect.
    pub fn effect(&mut self, effect: Effect, arguments: &[Id]) -> Stmt {
        Stmt::Effect(self.node(Kind::HostCall(effect), arguments))
    }
}
