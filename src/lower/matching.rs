//! MATCH, which hands residuals to the FIT around it, and the standard errors that a FIT leaves.

use super::{Lowerer, Value};
use crate::data::{Datum, Dimensions, length};
use crate::diagnostic::{Result, error};
use crate::ir::{Effect, Id, Op, Stmt};
use crate::source::Span;
use crate::syntax::ast::{Expr, Listing, Named, Reference};
use relmath_runtime::functions::Function;

impl Lowerer<'_> {
    /// Lowers a MATCH.
    pub(super) fn matching(&mut self, listing: &Listing, span: Span) -> Result<()> {
        self.over_all(listing, &mut |this, _| {
            this.only_if(&listing.conditions, &mut |this| this.residuals(&listing.items, span))
        })
    }

    /// Emits one residual, or one for each element if arrays are matched.
    fn residuals(&mut self, items: &[Expr], span: Span) -> Result<()> {
        let mut shape: Option<Dimensions> = None;
        let mut values = Vec::new();
        for item in items {
            values.push(match self.value(item)? {
                Value::Array(dimensions, _) if shape.as_ref().is_some_and(|shape| *shape != dimensions) => {
                    return Err(error(item.span, "the arrays of a MATCH must all have one size"));
                }
                Value::Array(dimensions, elements) => {
                    shape = Some(dimensions);
                    elements
                }
                other => self.as_number(other, item.span)?,
            });
        }
        let graph = self.at(span);
        let mut residual = graph.binary(values[0], Op::Subtract, values[1]);
        let [left, right] = [values[0], values[1]].map(|side| graph.call(Function::Abs, &[side]));
        let mut size = graph.binary(left, Op::Max, right);
        if let Some(&sigma) = values.get(2) {
            let refusal = error(items[2].span, "the size after WITHIN must be above zero")
                .help("leave such a point out with an IF, or add a least size");
            let refusal = graph.fail(refusal, Id::ZERO);
            let is_positive = graph.binary(Id::ZERO, Op::Less, sigma);
            let sigma = graph.choose(is_positive, sigma, refusal);
            residual = graph.binary(residual, Op::Divide, sigma);
            size = graph.binary(size, Op::Divide, sigma);
        }
        let effect = graph.effect(Effect::Residual, &[residual, size]);
        match shape {
            Some(dimensions) => {
                let counter = self.element_var();
                let count = self.graph().count(length(&dimensions));
                self.code.push(Stmt::repeat(counter, count, vec![effect]));
            }
            None => self.code.push(effect),
        }
        Ok(())
    }

    /// ERROR(K), if K is a scalar or an array.
    pub(super) fn standard_error(&mut self, argument: &Expr) -> Option<Result<Value>> {
        let reference = argument.reference().filter(|own| own.primes == 0 && own.arguments.is_empty())?;
        let Named { name, span } = reference.name;
        if self.locals.get(name).is_some() || !matches!(self.datum(name)?, Datum::Scalar(_) | Datum::Array(..)) {
            return None;
        }
        let errors = name.standard_error();
        if self.datum(errors).is_none() {
            let refusal = error(argument.span, "ERROR takes the name of a table, or one that a FIT has fitted")
                .note(format!("no FIT has given {name} a standard error"));
            return Some(Err(refusal));
        }
        Some(self.reference(&Reference { name: Named { name: errors, span }, ..reference.clone() }, argument.span))
    }
}
