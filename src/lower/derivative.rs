//! DERIVATIVE and primes: settles what to differentiate by, and what to hold fixed.

use super::{ConstantScalars, Lowerer, Value};
use crate::data::Datum;
use crate::diagnostic::{Result, error};
use crate::ir::{Id, Kind, Var, Wrt};
use crate::source::Span;
use crate::syntax::ast::Expr;
use relmath_runtime::memory::Buffer;

impl Lowerer<'_> {
    pub(super) fn derivative(&mut self, expr: &Expr, by: &Expr) -> Result<Value> {
        let not_a_variable = || {
            error(by.span, "DERIVATIVE differentiates by a scalar or a parameter")
                .help("give its name, as in DERIVATIVE(A*X**2, X)")
        };
        let name = by.reference().ok_or_else(not_a_variable)?.name.name;
        if by.bare_name().is_some()
            && let Some(Value::Number(parameter)) = self.local(name)
        {
            let mark = self.graph().distinct(parameter);
            let value = self.with_local(name, Value::Number(mark), |this| this.value(expr))?;
            return self.differentiate(value, Wrt::Node(mark), 1, expr.span).map(Value::Number);
        }
        if self.baking == ConstantScalars::All
            && matches!(self.names.get(&name), Some(Datum::Scalar(_)))
            && self.variable(name).is_none()
        {
            self.loaded_scalar(name);
            self.calls.forget_instances();
        }
        let mut leaf = self.number(by)?;
        if self.variable(name).is_some_and(|variable| variable.defined.is_some()) && self.graph().kind(leaf) == Kind::If
        {
            leaf = self.graph().operands(leaf)[1];
        }
        let Kind::Load(buffer) = self.graph().kind(leaf) else { return Err(not_a_variable()) };
        // Other subscripts may name the same element.
        let wrt = if by.bare_name().is_some() {
            Wrt::Node(leaf)
        } else {
            Wrt::Element(buffer, self.graph().operands(leaf)[0])
        };
        let (outer, held) = (self.locals.len(), self.hold_locals(buffer));
        let value = self.value(expr);
        self.locals.truncate(outer);
        if let Some(context) = self.context.clone() {
            context.check_derivative(name, expr)?;
        }
        let slope = self.differentiate(value?, wrt, 1, expr.span)?;
        Ok(Value::Number(
            held.into_iter().fold(slope, |slope, (var, value)| self.graph().substitute(slope, var, value)),
        ))
    }

    /// Hides behind variables the parameters that were computed from a buffer: in F(A), X has A's value but is not A.
    fn hold_locals(&mut self, buffer: Buffer) -> Vec<(Var, Id)> {
        let mut held = Vec::new();
        for name in self.locals[self.frame..].iter().map(|local| local.0).collect::<Vec<_>>() {
            if let Some(Value::Number(value)) = self.local(name)
                && self.graph().reads(value, buffer)
                && self.lanes.is_none()
            {
                let (var, node) = self.graph().new_var();
                self.locals.push((name, Value::Number(node)));
                held.push((var, value));
            }
        }
        held
    }

    pub(super) fn differentiate(&mut self, value: Value, by: Wrt, times: usize, span: Span) -> Result<Id> {
        let (mut result, graph) = (self.as_number(value, span)?, &self.program.graph);
        let is_unfinished = |id| matches!(graph.kind(id), Kind::Invoke(formula) if !graph.formula(formula).is_finished);
        if self.calls.is_inside_instance() && graph.reaches(result, &is_unfinished) {
            return Err(error(span, "a recursive formula cannot differentiate a call of itself")
                .help("use a recurrence that needs no derivative"));
        }
        for _ in 0..times {
            result = self.graph().derivative(result, by);
            self.check_size(span)?;
        }
        Ok(result)
    }
}
