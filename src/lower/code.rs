//! The block of statements being built, and what encloses the place where the next one goes.

use super::Lowerer;
use crate::diagnostic::Result;
use crate::ir::{Id, Stmt, Var};
use crate::limits;

/// The statements of the innermost block so far.
#[derive(Default)]
pub struct Code {
    statements: Vec<Stmt>,
    /// The enclosing FOR and DO statements, each with its counter if it has one.
    loops: Vec<Option<Var>>,
    /// The enclosing generators that stay loops, each with its counter and its count.
    pub(super) generators: Vec<(Var, Id)>,
    is_conditional: bool,
    /// The serial numbers of the open blocks, outermost first, and how many there have been.
    blocks: Vec<usize>,
    block_count: usize,
}

/// A place in the code.
pub struct Place {
    blocks: Vec<usize>,
    loops: usize,
}

impl Code {
    /// Appends a statement.
    pub fn push(&mut self, statement: Stmt) {
        self.statements.push(statement);
    }

    /// Appends statements.
    pub fn extend(&mut self, statements: impl IntoIterator<Item = Stmt>) {
        self.statements.extend(statements);
    }

    /// Adds a statement that is unrelated to the vector statements just before it. It goes ahead of them, so that
    /// those that follow can still join their loop.
    pub fn push_before_vector_loop(&mut self, statement: Stmt) {
        let place = self.statements.len() - usize::from(self.ends_in_vector_loop());
        self.statements.insert(place, statement);
    }

    /// Whether the last statement is a loop over vectors that further vector statements may join.
    pub(super) fn ends_in_vector_loop(&self) -> bool {
        matches!(self.last(), Some(Stmt::Loop { independent: true, fold: None, .. }))
    }

    /// The latest statement of the block.
    pub(super) fn last(&self) -> Option<&Stmt> {
        self.statements.last()
    }

    /// The same, to be added to.
    pub(super) fn last_mut(&mut self) -> Option<&mut Stmt> {
        self.statements.last_mut()
    }

    /// The statements of the block so far.
    pub fn statements(&self) -> &[Stmt] {
        &self.statements
    }

    /// The finished block.
    pub(super) fn into_statements(self) -> Vec<Stmt> {
        self.statements
    }

    /// Whether a FOR or DO statement encloses this place, so that later statements may already have run.
    pub fn is_in_loop(&self) -> bool {
        !self.loops.is_empty()
    }

    /// Where the next statement goes.
    pub fn place(&self) -> Place {
        Place { blocks: self.blocks.clone(), loops: self.loops.len() }
    }

    /// Whether this place is reached only from an earlier one, by way of the statements emitted since.
    pub fn follows(&self, earlier: &Place) -> bool {
        self.blocks.starts_with(&earlier.blocks) && self.loops.len() == earlier.loops
    }

    /// Whether a variable is the counter of an enclosing FOR or DO statement.
    pub(super) fn is_counter(&self, var: Var) -> bool {
        self.loops.contains(&Some(var))
    }

    /// Whether the expression in hand may be skipped or repeated, as a case or a generator's term is. A statement
    /// that is emitted for it would run exactly once all the same.
    pub fn is_conditional(&self) -> bool {
        self.is_conditional
    }
}

impl Lowerer<'_> {
    /// The statements that `work` emits.
    pub fn block(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<Vec<Stmt>> {
        let outer = std::mem::take(&mut self.code.statements);
        self.code.block_count += 1;
        self.code.blocks.push(self.code.block_count);
        let result = limits::deeper(|| work(self));
        self.code.blocks.pop();
        let inner = std::mem::replace(&mut self.code.statements, outer);
        result.map(|()| inner)
    }

    /// The statements that `work` emits as the body of a loop.
    pub(super) fn loop_body(
        &mut self,
        counter: Option<Var>,
        work: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<Vec<Stmt>> {
        self.code.loops.push(counter);
        let body = self.block(work);
        self.code.loops.pop();
        body
    }

    /// Lowers a part of an expression that may be skipped or repeated.
    pub(super) fn conditionally<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.code.is_conditional, true);
        let result = work(self);
        self.code.is_conditional = outer;
        result
    }

    /// Keeps a value as it is now, since the statements that use it may change what it reads.
    pub(super) fn snapshot(&mut self, value: Id) -> Id {
        if !self.program.graph.reads_memory(value) {
            return value;
        }
        let cell = self.program.new_cell();
        let store = self.graph().store(cell, value);
        self.code.push(store);
        self.graph().cell(cell)
    }
}
