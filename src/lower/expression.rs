//! Operators, conditions and conditional values. [`Lowerer::value`] is where every expression starts.

use super::locals::Bindings;
use super::{Callable, Lowerer, Value};
use crate::diagnostic::{Diagnostic, Result, error};
use crate::ir::{Id, Op};
use crate::limits::{self, deeper};
use crate::source::Span;
use crate::syntax::ast::*;
use relmath_runtime::functions::Function;
use std::sync::Arc;

/// A case of a conditional value whose condition is not known until the code runs.
struct OpenCase {
    condition: Id,
    value: Value,
    span: Span,
}

impl Lowerer<'_> {
    /// Lowers an expression of any kind.
    pub fn value(&mut self, expr: &Expr) -> Result<Value> {
        deeper(|| match &expr.kind {
            ExprKind::Number(value) => Ok(Value::Number(self.graph().constant(*value))),
            ExprKind::Text(text) => {
                let number = self.deck.add_text(text.clone());
                Ok(Value::Text(self.graph().count(number)))
            }
            ExprKind::Reference(reference) => self.reference(reference, expr.span),
            ExprKind::Unary(Unary::Not, operand) => {
                let operand = self.condition(operand)?;
                Ok(Value::Condition(self.graph().op(Op::Not, &[operand])))
            }
            ExprKind::Unary(unary, operand) => {
                let operand = self.number(operand)?;
                let graph = self.graph();
                Ok(Value::Number(match unary {
                    Unary::Minus => graph.op(Op::Negate, &[operand]),
                    Unary::Abs => graph.call(Function::Abs, &[operand]),
                    _ => operand,
                }))
            }
            ExprKind::Chain(first, rest) => self.chain(first, rest, expr.span).map(Value::Number),
            ExprKind::Relation(first, rest) => self.relation(first, rest).map(Value::Condition),
            ExprKind::Logic(junction, operands) => self.logic(*junction, operands).map(Value::Condition),
            ExprKind::Cases(cases, otherwise) => self.cases(cases, otherwise),
            ExprKind::Generator(generator, over, body) => self.generator(*generator, over, body, expr.span),
            ExprKind::Function(formula) => Ok(self.closure(formula)),
            ExprKind::Array(rows) => self.array_literal(rows, expr.span),
            ExprKind::Tabulation(over, row) => self.tabulation(over, row, expr.span),
        })
    }

    /// The value of `FUNCTION(X): ...`, which keeps the local names that it uses.
    fn closure(&self, formula: &Arc<Formula>) -> Value {
        let mut captured = Bindings::new();
        formula.each_free(&mut |reference| {
            let name = reference.name.name;
            if let Some(value) = self.locals.get(name)
                && captured.iter().all(|(known, _)| *known != name)
            {
                captured.push((name, value));
            }
        });
        Value::Function(Callable::Formula { formula: formula.clone(), captured: captured.into(), primes: 0 })
    }

    /// Whether this is a product in a procedure that a zero of its tableau wipes out. The other factors are then not
    /// lowered, since they may be stages that are still to come.
    fn is_zero_term(&mut self, first: &Expr, rest: &[(Operator, Expr)]) -> bool {
        let Some(context) = self.context.clone().filter(|_| self.is_in_procedure()) else { return false };
        if rest.iter().any(|(operator, _)| *operator != Operator::Multiply) {
            return false;
        }
        [first].into_iter().chain(rest.iter().map(|(_, factor)| factor)).any(|factor| {
            factor.reference().is_some_and(|element| context.is_coefficient(element))
                && self.number(factor).is_ok_and(|coefficient| coefficient == Id::ZERO)
        })
    }

    fn chain(&mut self, first: &Expr, rest: &[(Operator, Expr)], whole: Span) -> Result<Id> {
        if self.is_zero_term(first, rest) {
            return Ok(Id::ZERO);
        }
        let mut result = self.number(first)?;
        for (operator, operand) in rest {
            let right = self.number(operand)?;
            // The zeros of a method's tableau cost nothing.
            if *operator == Operator::Multiply && self.is_in_procedure() && (result == Id::ZERO || right == Id::ZERO) {
                result = Id::ZERO;
                continue;
            }
            let op = match operator {
                Operator::Add => Op::Add,
                Operator::Subtract => Op::Subtract,
                Operator::Multiply => Op::Multiply,
                Operator::Divide => Op::Divide,
                Operator::Mod => Op::Call(Function::Mod),
                Operator::Power => Op::Call(Function::Power),
                Operator::LogBase => Op::Call(Function::LogBase),
            };
            let span = if *operator == Operator::LogBase { whole } else { first.span.to(operand.span) };
            result = self.at(span).binary(result, op, right);
        }
        Ok(result)
    }

    /// Lowers a value that may never be evaluated. Outside a procedure, a mistake in it fails only when it is reached.
    fn skippable(&mut self, expr: &Expr) -> Result<Value> {
        match self.conditionally(|this| this.value(expr)) {
            Err(fault) => self.defer(fault).map(Value::Number),
            value => value,
        }
    }

    /// The same for a number or a condition that `work` lowers.
    pub(super) fn skippable_node(&mut self, work: impl FnOnce(&mut Self) -> Result<Id>) -> Result<Id> {
        self.conditionally(work).or_else(|fault| self.defer(fault))
    }

    /// Turns a mistake into a node that reports it when it is reached, unless it must be reported now.
    fn defer(&mut self, fault: Diagnostic) -> Result<Id> {
        if self.is_in_procedure() || self.program.graph.size() >= limits::OPERATIONS {
            return Err(fault);
        }
        Ok(self.graph().fail(fault, Id::ZERO))
    }

    /// Joins conditions so that each is evaluated only if those before it leave the answer open.
    fn join(&mut self, junction: Junction, conditions: Vec<Id>) -> Id {
        let join = |rest, first| match junction {
            Junction::And => self.graph().choose(first, rest, Id::ZERO),
            Junction::Or => self.graph().choose(first, Id::ONE, rest),
        };
        conditions.into_iter().rev().reduce(join).unwrap_or(Id::ZERO)
    }

    fn relation(&mut self, first: &Expr, rest: &[(Comparison, Expr)]) -> Result<Id> {
        let mut left = self.number(first)?;
        let mut links = Vec::new();
        for (comparison, operand) in rest {
            let right = self.number(operand)?;
            let (a, op, b) = match comparison {
                Comparison::Equal => (left, Op::Equal, right),
                Comparison::Unequal => (left, Op::Unequal, right),
                Comparison::Less => (left, Op::Less, right),
                Comparison::LessOrEqual => (left, Op::LessOrEqual, right),
                Comparison::Greater => (right, Op::Less, left),
                Comparison::GreaterOrEqual => (right, Op::LessOrEqual, left),
            };
            links.push(self.at(first.span.to(operand.span)).binary(a, op, b));
            left = right;
        }
        Ok(self.join(Junction::And, links))
    }

    /// Lowers conditions that are joined by AND or OR.
    pub(super) fn logic(&mut self, junction: Junction, operands: &[Expr]) -> Result<Id> {
        let mut conditions = vec![self.condition(&operands[0])?];
        for operand in &operands[1..] {
            conditions.push(self.skippable_node(|this| this.condition(operand))?);
        }
        Ok(self.join(junction, conditions))
    }

    fn cases(&mut self, cases: &[(Expr, Expr)], otherwise: &Expr) -> Result<Value> {
        let mut open = Vec::new();
        let mut last = otherwise;
        for (condition, value) in cases {
            let condition = if open.is_empty() {
                self.condition(condition)?
            } else {
                self.skippable_node(|this| this.condition(condition))?
            };
            if condition == Id::ONE {
                last = value;
                break;
            }
            if condition != Id::ZERO {
                open.push(OpenCase { condition, value: self.skippable(value)?, span: value.span });
            }
        }
        let mut result = if open.is_empty() { self.value(last)? } else { self.skippable(last)? };
        for case in open.into_iter().rev() {
            result = self.either(case, result)?;
        }
        Ok(result)
    }

    /// The value of a case if its condition holds, and else `otherwise`.
    fn either(&mut self, OpenCase { condition, value: then, span }: OpenCase, otherwise: Value) -> Result<Value> {
        let first = self.failure_as_kind_of(&then, &otherwise);
        let second = self.failure_as_kind_of(&otherwise, &then);
        let graph = self.graph();
        match (first, second) {
            (Value::Number(a), Value::Number(b)) => Ok(Value::Number(graph.choose(condition, a, b))),
            (Value::Condition(a), Value::Condition(b)) => Ok(Value::Condition(graph.choose(condition, a, b))),
            (Value::Text(a), Value::Text(b)) => Ok(Value::Text(graph.choose(condition, a, b))),
            (Value::Array(dimensions, a), Value::Array(others, b)) if dimensions == others => {
                Ok(Value::Array(dimensions, graph.choose(condition, a, b)))
            }
            _ => Err(error(span, format!("one case is {} and another is {}", then.noun(), otherwise.noun()))
                .help("the cases must all be numbers, all conditions or all strings")),
        }
    }

    /// Gives a value that only fails the kind of `other`. Any other value stays as it is.
    fn failure_as_kind_of(&self, value: &Value, other: &Value) -> Value {
        match *value {
            Value::Number(id) if self.is_failure(id) => match other {
                Value::Condition(_) => Value::Condition(id),
                Value::Text(_) => Value::Text(id),
                Value::Array(dimensions, _) => Value::Array(dimensions.clone(), id),
                Value::Number(_) | Value::Function(_) => Value::Number(id),
            },
            _ => value.clone(),
        }
    }
}
