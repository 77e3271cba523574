//! Pieces of syntax that the program writes itself, for equations that a deck only implies.

use super::ast::*;
use crate::name::Name;
use crate::source::Span;

/// No name of a deck's starts with this.
const HIDDEN: char = '@';

/// An expression, with its depth.
pub fn expr(span: Span, kind: ExprKind) -> Expr {
    let mut depth = 0;
    kind.each_child(&mut |child| depth = depth.max(child.depth.saturating_add(1)));
    Expr { span, kind, depth }
}

/// A number.
pub fn number(span: Span, value: f64) -> Expr {
    expr(span, ExprKind::Number(value))
}

/// A name with whatever follows it.
pub fn reference(span: Span, reference: Reference) -> Expr {
    expr(span, ExprKind::Reference(Box::new(reference)))
}

/// A bare name.
pub fn name(span: Span, name: Name) -> Expr {
    reference(span, Reference { name: Named { name, span }, primes: 0, subscripts: Vec::new(), arguments: Vec::new() })
}

/// Operations that are worked from left to right.
pub fn chain(span: Span, first: Expr, rest: Vec<(Operator, Expr)>) -> Expr {
    if rest.is_empty() { first } else { expr(span, ExprKind::Chain(Box::new(first), rest)) }
}

/// The subscripts and the clauses that run through all the elements of an array. No deck can write their variables.
pub fn each_element(span: Span, dimensions: &[usize]) -> (Vec<Expr>, Vec<Clause>) {
    let mut subscripts = Vec::new();
    let mut clauses = Vec::new();
    for (position, &extent) in dimensions.iter().enumerate() {
        let variable = Named { name: Name::new(&format!("{HIDDEN}{position}")), span };
        subscripts.push(name(span, variable.name));
        let [start, end] = [1, extent].map(|value| number(span, value as f64));
        clauses.insert(0, Clause::For(Loop::by_steps(span, variable, (start, end, Increment::Default))));
    }
    (subscripts, clauses)
}

/// Whether an equation has the clauses of [`each_element`], and so is one that the program wrote.
pub fn has_each_element(equation: &Equation) -> bool {
    matches!(equation.clauses.first(), Some(Clause::For(over)) if over.variable.name.text().starts_with(HIDDEN))
}

/// The equation that gives the slope of a function, or of each element of one. `slope` is told the subscripts.
pub fn slope_equation(function: Named, dimensions: &[usize], slope: impl FnOnce(&[Expr]) -> Expr) -> Equation {
    let span = function.span;
    let (subscripts, clauses) = each_element(span, dimensions);
    let right = slope(&subscripts);
    let left = reference(span, Reference { name: function, primes: 1, subscripts, arguments: Vec::new() });
    Equation { span, left, right, clauses }
}
