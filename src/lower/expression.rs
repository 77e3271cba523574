//! Operators, conditionals, ranges and generators.

use super::{Callable, Lowerer, Value};
use crate::diagnostic::{Result, error};
use crate::ir::{Id, Op, Reduction, Var};
use crate::limits::{self, deeper};
use crate::source::Span;
use crate::syntax::ast::*;
use relmath_runtime::functions::Function;

/// The values `start + k * step`, for k below `count`.
#[derive(Clone, Copy)]
pub struct Range {
    pub start: Id,
    pub step: Id,
    pub count: Id,
}

/// In a procedure, a generator this short is written out, so that its terms may call DF.
const WRITTEN_OUT_TERMS: f64 = 32.0;

impl Lowerer<'_> {
    pub fn value(&mut self, expr: &Expr) -> Result<Value> {
        deeper(|| match &expr.kind {
            ExprKind::Number(value) => Ok(Value::Number(self.graph().constant(*value))),
            ExprKind::Text(text) => {
                self.links.texts.push(text.clone());
                Ok(Value::Text(self.program.graph.count(self.links.texts.len() - 1)))
            }
            ExprKind::Reference(reference) => self.reference(reference, expr.span),
            ExprKind::Unary(Unary::Not, operand) => {
                let operand = self.condition(operand)?;
                Ok(Value::Condition(self.graph().op(Op::Not, &[operand])))
            }
            ExprKind::Unary(unary, operand) => {
                let (operand, graph) = (self.number(operand)?, self.graph());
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
            ExprKind::Function(formula) => {
                let mut captured: Vec<(crate::name::Name, Value)> = Vec::new();
                formula.each_free(&mut |reference| {
                    let name = reference.name.name;
                    captured.extend(
                        self.local(name)
                            .filter(|_| captured.iter().all(|known| known.0 != name))
                            .map(|value| (name, value)),
                    );
                });
                Ok(Value::Function(Callable::Formula {
                    formula: formula.clone(),
                    captured: captured.into(),
                    primes: 0,
                }))
            }
        })
    }

    fn chain(&mut self, first: &Expr, rest: &[(Operator, Expr)], whole: Span) -> Result<Id> {
        let mut result = self.number(first)?;
        for (operator, operand) in rest {
            let right = self.number(operand)?;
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

    /// Lowers something that may never be evaluated. A mistake in it then fails only when it is reached.
    fn lazily(&mut self, work: impl FnOnce(&mut Self) -> Result<Value>) -> Result<Value> {
        self.laziness += 1;
        let result = work(self);
        self.laziness -= 1;
        match result {
            Err(fault) if self.lanes.is_none() && self.program.graph.size() < limits::OPERATIONS => {
                Ok(Value::Number(self.graph().fail(fault, Id::ZERO)))
            }
            result => result,
        }
    }

    fn lazy_condition(&mut self, work: impl FnOnce(&mut Self) -> Result<Id>) -> Result<Id> {
        let value = self.lazily(|this| work(this).map(Value::Number))?;
        Ok(if let Value::Number(id) = value { id } else { Id::ZERO })
    }

    fn join(&mut self, junction: Junction, conditions: Vec<Id>) -> Id {
        let join = |rest, first| match junction {
            Junction::And => self.graph().choose(first, rest, Id::ZERO),
            Junction::Or => self.graph().choose(first, Id::ONE, rest),
        };
        conditions.into_iter().rev().reduce(join).unwrap_or(Id::ZERO)
    }

    fn relation(&mut self, first: &Expr, rest: &[(Comparison, Expr)]) -> Result<Id> {
        let (mut left, mut links) = (self.number(first)?, Vec::new());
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

    pub(super) fn logic(&mut self, junction: Junction, operands: &[Expr]) -> Result<Id> {
        let mut conditions = vec![self.condition(&operands[0])?];
        for operand in &operands[1..] {
            conditions.push(self.lazy_condition(|this| this.condition(operand))?);
        }
        Ok(self.join(junction, conditions))
    }

    fn cases(&mut self, cases: &[(Expr, Expr)], otherwise: &Expr) -> Result<Value> {
        let (mut open, mut last) = (Vec::new(), otherwise);
        for (condition, value) in cases {
            match if open.is_empty() {
                self.condition(condition)?
            } else {
                self.lazy_condition(|this| this.condition(condition))?
            } {
                Id::ZERO => {}
                Id::ONE => {
                    last = value;
                    break;
                }
                condition => open.push((condition, self.lazily(|this| this.value(value))?, value.span)),
            }
        }
        let mut result = if open.is_empty() { self.value(last)? } else { self.lazily(|this| this.value(last))? };
        for (condition, value, span) in open.into_iter().rev() {
            result = self.either(condition, value, result).map_err(|(then, otherwise)| {
                error(span, format!("one case is {then} and another is {otherwise}"))
                    .help("the cases must all be numbers, all conditions or all strings")
            })?;
        }
        Ok(result)
    }

    fn either(
        &mut self,
        condition: Id,
        then: Value,
        otherwise: Value,
    ) -> std::result::Result<Value, (&'static str, &'static str)> {
        // A failure stands in for a value of any kind.
        let like = |value: &Value, other: &Value| match (value, other) {
            (&Value::Number(id), Value::Condition(_)) if self.is_failure(id) => Value::Condition(id),
            (&Value::Number(id), Value::Text(_)) if self.is_failure(id) => Value::Text(id),
            (&Value::Number(id), Value::Array(dimensions, _)) if self.is_failure(id) => {
                Value::Array(dimensions.clone(), id)
            }
            _ => value.clone(),
        };
        let (arms, graph) = ((like(&then, &otherwise), like(&otherwise, &then)), &mut self.program.graph);
        Ok(match arms {
            (Value::Number(a), Value::Number(b)) => Value::Number(graph.choose(condition, a, b)),
            (Value::Condition(a), Value::Condition(b)) => Value::Condition(graph.choose(condition, a, b)),
            (Value::Text(a), Value::Text(b)) => Value::Text(graph.choose(condition, a, b)),
            (Value::Array(dimensions, a), Value::Array(others, b)) if dimensions == others => {
                Value::Array(dimensions, graph.choose(condition, a, b))
            }
            _ => return Err((then.noun(), otherwise.noun())),
        })
    }

    /// Without an increment, a range goes by 1, or in `parts` equal steps.
    pub fn range(&mut self, over: &Loop, parts: Option<f64>) -> Result<Range> {
        let (start, end) = (self.scalar(&over.start)?, self.scalar(&over.end)?);
        let (step, counter, given) = match (&over.increment, parts) {
            (Increment::By(step), _) => self.scalar(step).map(|step| (step, Function::Count, step))?,
            (Increment::Next(next), _) => {
                let next = self.scalar(next)?;
                (self.at(over.span).binary(next, Op::Subtract, start), Function::CountFromNext, next)
            }
            (Increment::Default, Some(parts)) => {
                let length = self.at(over.span).binary(end, Op::Subtract, start);
                let step = self.graph().with(length, Op::Divide, parts);
                (step, Function::Count, step)
            }
            (Increment::Default, None) => (Id::ONE, Function::Count, Id::ONE),
        };
        let graph = self.at(over.span);
        let count = graph.call(counter, &[start, end, given]);
        if graph.value(count).is_some() {
            return Ok(Range { start, step, count });
        }
        let still = graph.fail(error(over.span, "the increment of this range is zero, so it never ends"), Id::ZERO);
        let long = graph.fail(error(over.span, "this range has more values than the limit of 9E15"), Id::ZERO);
        let (is_still, ends) = (graph.binary(step, Op::Equal, Id::ZERO), graph.with(count, Op::Less, f64::MAX));
        let failure = graph.choose(is_still, still, long);
        Ok(Range { start, step, count: graph.choose(ends, count, failure) })
    }

    pub fn range_value(&mut self, range: Range, counter: Id) -> Id {
        let graph = self.graph();
        let distance = graph.binary(counter, Op::Multiply, range.step);
        let distance = graph.rounded(distance);
        graph.binary(distance, Op::Add, range.start)
    }

    /// A new counter, and the value of the range that it stands for.
    pub fn run_through(&mut self, range: Range) -> (Var, Id) {
        let (counter, node) = self.graph().new_var();
        (counter, self.range_value(range, node))
    }

    fn generator(&mut self, generator: Generator, over: &Loop, body: &Expr, span: Span) -> Result<Value> {
        let range = self.with_whole_constants(|this| this.range(over, None))?;
        let reduction = match generator {
            Generator::Sum => Reduction::Sum,
            Generator::Product => Reduction::Product,
            Generator::Max => Reduction::Max,
            Generator::Min => Reduction::Min,
            Generator::First | Generator::All | Generator::Some => Reduction::First,
        };
        let term = |this: &mut Self, value: Id| {
            this.with_local(over.variable.name, Value::Number(value), |this| {
                if reduction == Reduction::First { this.condition(body) } else { this.number(body) }
            })
        };
        let count = self.graph().value(range.count);
        if let Some(count) = count.filter(|&count| {
            self.lanes.is_some() && self.laziness == 0 && reduction != Reduction::First && count <= WRITTEN_OUT_TERMS
        }) {
            let (op, empty) = reduction.step();
            let mut total = self.graph().constant(empty);
            for pass in 0..count as usize {
                let pass = self.graph().count(pass);
                let value = self.range_value(range, pass);
                let term = term(self, value)?;
                total = self.at(span).binary(total, op, term);
            }
            return Ok(Value::Number(total));
        }
        let (counter, value) = self.run_through(range);
        let mut term = if count.is_some_and(|count| count > 0.0) {
            self.laziness += 1;
            let term = term(self, value);
            self.laziness -= 1;
            term?
        } else {
            self.lazy_condition(|this| term(this, value))?
        };
        if generator == Generator::All {
            term = self.graph().op(Op::Not, &[term]);
        }
        let result = self.at(span).reduce(reduction, counter, range.count, term);
        let none = self.graph().binary(result, Op::Less, Id::ZERO);
        Ok(match generator {
            Generator::All => Value::Condition(none),
            Generator::Some => Value::Condition(self.graph().op(Op::Not, &[none])),
            Generator::First => {
                let (found, largest) = (self.range_value(range, result), self.graph().constant(f64::MAX));
                Value::Number(self.graph().choose(none, largest, found))
            }
            _ => Value::Number(result),
        })
    }
}
