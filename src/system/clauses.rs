//! The FOR and IF clauses of a system's items, which stay loops and tests in its routines.

use crate::diagnostic::Result;
use crate::ir::{Graph, Id, Op, Stmt, Var};
use crate::lower::{Lowerer, Value};
use crate::syntax::ast::Clause;
use relmath_runtime::driver::contract::{CONTROL, SLOPE, STATE};

/// A clause, lowered.
#[derive(Clone, Copy)]
pub(super) enum Wrapper {
    /// The counter, and the number of passes.
    For(Var, Id),
    If(Id),
}

impl Wrapper {
    /// The count or the condition.
    pub fn node(&self) -> Id {
        let (Wrapper::For(_, node) | Wrapper::If(node)) = *self;
        node
    }

    /// The counter and the count, if it is a loop.
    pub fn as_loop(&self) -> Option<(Var, Id)> {
        if let Wrapper::For(counter, count) = *self { Some((counter, count)) } else { None }
    }
}

/// The passes of the loops around a node, by which each pass gets a place of its own in a buffer.
#[derive(Clone, Copy)]
pub(super) struct Passes {
    /// The number of the present one.
    pub number: Id,
    /// How many there are.
    pub count: usize,
}

impl Passes {
    /// Outside any loop.
    pub const ONE: Passes = Passes { number: Id::ZERO, count: 1 };

    /// Inside one more loop, of `count` passes.
    pub fn with_loop(self, graph: &mut Graph, counter: Var, count: f64) -> Passes {
        let earlier = graph.with(self.number, Op::Multiply, count);
        let pass = graph.var(counter);
        Passes { number: graph.binary(earlier, Op::Add, pass), count: self.count * count as usize }
    }
}

/// Puts statements inside their clauses, which are listed outermost first.
pub(super) fn wrap(wrappers: &[Wrapper], body: Vec<Stmt>) -> Vec<Stmt> {
    enclose(wrappers, body, Stmt::repeat)
}

/// As [`wrap`], where no pass reads what another stores, so that passes may be done side by side.
pub(super) fn wrap_independent(wrappers: &[Wrapper], body: Vec<Stmt>) -> Vec<Stmt> {
    enclose(wrappers, body, Stmt::independent_loop)
}

fn enclose(wrappers: &[Wrapper], body: Vec<Stmt>, repeat: fn(Var, Id, Vec<Stmt>) -> Stmt) -> Vec<Stmt> {
    wrappers.iter().rev().fold(body, |body, wrapper| match *wrapper {
        Wrapper::For(counter, count) => vec![repeat(counter, count, body)],
        Wrapper::If(condition) => vec![Stmt::when(condition, body)],
    })
}

/// Lowers something inside its clauses, which are listed innermost first, and adds those to `wrappers`. Gives nothing
/// if they are sure to rule it out.
pub(super) fn within<T>(
    lowerer: &mut Lowerer,
    clauses: &[Clause],
    wrappers: &mut Vec<Wrapper>,
    inner: &mut dyn FnMut(&mut Lowerer) -> Result<T>,
) -> Result<Option<T>> {
    let Some((outermost, rest)) = clauses.split_last() else { return inner(lowerer).map(Some) };
    crate::limits::deeper(|| match outermost {
        Clause::For(over) => {
            let range = lowerer.with_whole_constants(|lowerer| lowerer.range(over, None))?;
            let (counter, value) = lowerer.run_through(range);
            wrappers.push(Wrapper::For(counter, range.count));
            if range.count == Id::ZERO {
                Ok(None)
            } else {
                lowerer.with_local(over.variable.name, Value::Number(value), |lowerer| {
                    within(lowerer, rest, wrappers, inner)
                })
            }
        }
        Clause::If(condition) => {
            let condition = lowerer.with_whole_constants(|lowerer| lowerer.condition(condition))?;
            wrappers.push(Wrapper::If(condition));
            if condition == Id::ZERO { Ok(None) } else { within(lowerer, rest, wrappers, inner) }
        }
    })
}

/// Whether a node depends on the independent variable or the unknowns.
pub(super) fn varies(graph: &Graph, id: Id) -> bool {
    [CONTROL, STATE, SLOPE].into_iter().any(|buffer| graph.reads(id, buffer))
}
