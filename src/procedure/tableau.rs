//! Makes a method that loops over a tableau as fast as one that is written out.
//!
//! A FOR that picks vectors is lowered once for each pass, so that its subscripts are constants. The elements of the
//! deck's arrays then become constants too, and the zeros among them drop out. The code is made anew when one changes.

use super::scope::Scope;
use crate::data::Datum;
use crate::diagnostic::Result;
use crate::lower::links::Assumption;
use crate::lower::{Lowerer, Value};
use crate::source::Span;
use crate::syntax::ast::{Loop, Reference, Statement};
use crate::syntax::kinds::Role;

/// A longer FOR stays a loop.
const MOST_PASSES: f64 = 64.0;
/// So do all, once a segment has this many passes written out.
const MOST_PASSES_IN_SEGMENT: usize = 5000;

impl Scope<'_> {
    /// Whether a reference picks one of several vectors or coefficients by a subscript that a loop could change.
    pub(super) fn picks_vector(&self, reference: &Reference) -> bool {
        if reference.subscripts.is_empty() {
            return false;
        }
        match self.role(reference.name.name) {
            Some(role) if role.is_indexed_by_step() => {
                let mut has_other_name = false;
                reference.subscripts[0].each_free(&mut Vec::new(), &mut |inner| {
                    has_other_name |=
                        !matches!(self.role(inner.name.name), Some(Role::StepNumber | Role::StepFraction));
                });
                has_other_name
            }
            Some(role) => role.is_list_of_vectors(),
            None => self.is_second_order || self.is_own_array(reference.name.name),
        }
    }

    /// Lowers a FOR statement pass by pass, if it picks vectors and its count is known.
    pub(super) fn written_out_loop(&self, lowerer: &mut Lowerer, over: &Loop, body: &Statement) -> Option<Result<()>> {
        let mut picks = false;
        body.each(&mut |inner| inner.each_reference(&mut |reference| picks |= self.picks_vector(reference)));
        if !picks || self.usage.borrow().passes_written > MOST_PASSES_IN_SEGMENT {
            return None;
        }
        // If the range has a mistake, the ordinary lowering reports it.
        let range = lowerer.with_whole_constants(|lowerer| lowerer.range(over, None)).ok()?;
        let graph = lowerer.graph();
        graph.value(range.start).and(graph.value(range.step))?;
        if range.list.is_some_and(|list| graph.reads_memory(list)) {
            return None;
        }
        let count = graph.value(range.count).filter(|&count| count <= MOST_PASSES)? as usize;
        self.usage.borrow_mut().passes_written += count;
        Some((0..count).try_for_each(|pass| {
            let pass = lowerer.graph().count(pass);
            let value = Value::Number(lowerer.range_value(range, pass));
            lowerer.with_local(over.variable.name, value, |lowerer| lowerer.statement(body))
        }))
    }

    /// An element of one of the deck's arrays as a constant, if its subscripts are known and no run changes it.
    pub(super) fn coefficient(
        &self,
        lowerer: &mut Lowerer,
        reference: &Reference,
        span: Span,
    ) -> Option<Result<Value>> {
        let name = reference.name.name;
        let is_element = !reference.subscripts.is_empty() && reference.primes == 0 && reference.arguments.is_empty();
        let may_change = self.assignments.contains_key(&name) || self.model.event_targets.contains(&name);
        if !is_element || may_change {
            return None;
        }
        let Datum::Array(dimensions, values) = lowerer.datum(name)? else { return None };
        let offset = match lowerer
            .with_whole_constants(|lowerer| lowerer.offset(name, dimensions, &reference.subscripts, span))
        {
            Ok(offset) => offset,
            Err(fault) => return Some(Err(fault)),
        };
        let Some(at) = lowerer.graph().value(offset) else { return Some(Ok(lowerer.element_of(name, offset))) };
        let value = *values.get(at as usize)?;
        lowerer.assume(name, Assumption::Element(at as usize, value));
        Some(Ok(Value::Number(lowerer.graph().constant(value))))
    }
}
