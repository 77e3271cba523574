//! What an expression lowers to, and the checks that it is of the kind that its place calls for.

use super::Lowerer;
use crate::data::Dimensions;
use crate::diagnostic::{Diagnostic, Result, error};
use crate::ir::{Id, Kind};
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Expr, Formula};
use std::rc::Rc;
use std::sync::Arc;

/// A lowered expression.
#[derive(Clone)]
pub enum Value {
    /// In a procedure this may be a vector: see [`Lowerer::is_vector`].
    Number(Id),
    /// One for true, and zero for false.
    Condition(Id),
    /// The number of a string among the program's texts.
    Text(Id),
    /// A whole array. Its node gives the element at [`Lowerer::element_var`].
    Array(Dimensions, Id),
    Function(Callable),
}

/// A function that has yet to be given its arguments.
#[derive(Clone)]
pub enum Callable {
    BuiltIn {
        name: Name,
        primes: usize,
    },
    /// One of the [`Context`](super::Context)'s functions, such as a procedure's DF.
    Own(Name),
    Formula {
        formula: Arc<Formula>,
        /// The local names that a `FUNCTION(X): ...` uses from where it is written.
        captured: Rc<[(Name, Value)]>,
        primes: usize,
    },
    Table {
        name: Name,
        /// Which derivative is read.
        order: usize,
        /// With no element, an array function gives all of them.
        element: Option<Id>,
    },
}

impl Value {
    /// What a message calls it.
    pub fn noun(&self) -> &'static str {
        match self {
            Value::Number(_) => "a number",
            Value::Condition(_) => "a condition",
            Value::Text(_) => "a string",
            Value::Array(..) => "an array",
            Value::Function(_) => "a function",
        }
    }

    fn mismatch(&self, expected: &str, span: Span) -> Diagnostic {
        error(span, format!("expected {expected}, but {} is {}", span.excerpt(), self.noun()))
    }
}

impl Lowerer<'_> {
    /// Whether a node does nothing but fail, so that it may stand for a value of any kind.
    pub(super) fn is_failure(&self, id: Id) -> bool {
        matches!(self.program.graph.kind(id), Kind::Fail(_))
    }

    /// The node of a value that must be a number.
    pub fn as_number(&self, value: Value, span: Span) -> Result<Id> {
        let mismatch = || value.mismatch("a number", span);
        match &value {
            Value::Number(id) => Ok(*id),
            Value::Array(..) if span.text().starts_with('[') => {
                Err(mismatch().help("square brackets make an array; group with ( and ) at every level"))
            }
            Value::Array(..) => Err(mismatch().help("pick an element with a subscript, as in A<1>")),
            Value::Function(_) => Err(mismatch().help(format!("give it an argument, as in {}(T)", span.excerpt()))),
            Value::Condition(_) => Err(mismatch().help("make a number of it with (1 IF condition, ELSE 0)")),
            Value::Text(_) => Err(mismatch()),
        }
    }

    /// Lowers an expression that must be a number, or in a procedure a vector.
    pub fn number(&mut self, expr: &Expr) -> Result<Id> {
        let value = self.value(expr)?;
        self.as_number(value, expr.span)
    }

    /// Lowers a number that is not one of a procedure's vectors.
    pub fn scalar(&mut self, expr: &Expr) -> Result<Id> {
        let id = self.number(expr)?;
        self.refuse_vector(id, expr.span)?;
        Ok(id)
    }

    /// Lowers an expression that must be a condition.
    pub fn condition(&mut self, expr: &Expr) -> Result<Id> {
        match self.value(expr)? {
            Value::Condition(id) => Ok(id),
            Value::Number(id) if self.is_failure(id) => Ok(id),
            other => Err(other.mismatch("a condition", expr.span).help("compare it, as in X > 0")),
        }
    }

    /// Lowers a condition that is not about a procedure's vectors.
    pub(super) fn scalar_condition(&mut self, expr: &Expr) -> Result<Id> {
        let id = self.condition(expr)?;
        self.refuse_vector(id, expr.span)?;
        Ok(id)
    }

    /// Lowers an expression that must be a string, to its number among the program's texts.
    pub fn text(&mut self, expr: &Expr) -> Result<Id> {
        let fault = match self.value(expr)? {
            Value::Text(id) => return Ok(id),
            other => other.mismatch("a string", expr.span),
        };
        Err(if expr.bare_name().is_some() { fault.help("put text in double quotes") } else { fault })
    }
}
