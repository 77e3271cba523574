//! DERIVATIVE and primes: settles what to differentiate by, and what to hold fixed.

use super::{Lowerer, Value};
use crate::diagnostic::{Result, error};
use crate::ir::{Id, Kind, Var, Wrt};
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::Expr;
use relmath_runtime::memory::Buffer;

/// A local name whose value is hidden behind a variable while an expression is differentiated.
struct HeldLocal {
    name: Name,
    value: Id,
    stand_in: Var,
    stand_in_node: Id,
}

impl Lowerer<'_> {
    /// Lowers `DERIVATIVE(expr, by)`.
    pub(super) fn derivative(&mut self, expr: &Expr, by: &Expr) -> Result<Value> {
        let not_a_variable = || {
            error(by.span, "DERIVATIVE differentiates by a scalar or a parameter")
                .help("give its name, as in DERIVATIVE(A*X**2, X)")
        };
        let name = by.reference().ok_or_else(not_a_variable)?.name.name;
        if by.bare_name().is_some()
            && let Some(Value::Number(parameter)) = self.locals.get(name)
        {
            let distinct = self.graph().distinct(parameter);
            let value = self.with_local(name, Value::Number(distinct), |this| this.value(expr))?;
            return self.differentiate(value, Wrt::Node(distinct), 1, expr.span).map(Value::Number);
        }
        // The scalar would be a constant, and nothing can be differentiated by that.
        if self.deck.is_surely_scalar(name) && self.deck.variable(name).is_none() {
            self.deck.scalar_cell(name, self.program);
            self.calls.forget_instances();
        }
        let mut leaf = self.number(by)?;
        // Look past the check that the scalar has been assigned.
        let is_checked = self.deck.variable(name).is_some_and(|variable| variable.defined.is_some());
        if is_checked && self.graph().kind(leaf) == Kind::If {
            leaf = self.graph().operands(leaf)[1];
        }
        let Kind::Load(buffer) = self.graph().kind(leaf) else { return Err(not_a_variable()) };
        // Other subscripts may name the same element.
        let wrt = if by.bare_name().is_some() {
            Wrt::Node(leaf)
        } else {
            Wrt::Element(buffer, self.graph().operands(leaf)[0])
        };
        let held = self.hold_locals(buffer);
        let stand_ins = held.iter().map(|local| (local.name, Value::Number(local.stand_in_node)));
        let mut slope = self.with_locals(stand_ins, |this| this.total_derivative(expr, name, leaf, wrt))?;
        if let Value::Number(id) | Value::Array(_, id) = &mut slope {
            for local in held {
                *id = self.graph().substitute(*id, local.stand_in, local.value);
            }
        }
        Ok(slope)
    }

    /// The parameters that were computed from a buffer, which must be held fixed.
    /// In F(A), X has A's value but is not A.
    fn hold_locals(&mut self, buffer: Buffer) -> Vec<HeldLocal> {
        let mut held: Vec<HeldLocal> = Vec::new();
        if self.is_in_procedure() {
            return held;
        }
        for name in self.locals.names() {
            if let Some(Value::Number(value)) = self.locals.get(name)
                && held.iter().all(|local| local.name != name)
                && self.program.graph.reads(value, buffer)
            {
                let (stand_in, stand_in_node) = self.program.graph.new_var();
                held.push(HeldLocal { name, value, stand_in, stand_in_node });
            }
        }
        held
    }

    /// The derivative of a number, taken `times` times.
    pub(super) fn differentiate(&mut self, value: Value, by: Wrt, times: usize, span: Span) -> Result<Id> {
        let mut result = self.as_number(value, span)?;
        let graph = &self.program.graph;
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
