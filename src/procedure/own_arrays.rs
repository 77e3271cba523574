//! The arrays of numbers that a procedure makes by assigning a literal. They are its own, and hide the deck's names.
//!
//! One that is assigned once, from constants, is a table of coefficients and takes no memory. Any other has a buffer.

use super::library::Applied;
use super::scope::Scope;
use crate::data::{Dimensions, length};
use crate::diagnostic::{Result, error};
use crate::ir::{Id, Program, Stmt};
use crate::lower::{Lowerer, Value};
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Expr, Procedure, Reference, StatementKind};
use relmath_runtime::memory::Buffer;
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

/// An array whose first assignment has been lowered.
#[derive(Clone)]
struct OwnArray {
    dimensions: Dimensions,
    /// As in [`Value::Array`].
    elements: Id,
    buffer: Option<Buffer>,
}

/// The arrays of each procedure that a method involves.
pub(super) struct OwnArrays(FxHashMap<(*const Procedure, Name), Option<OwnArray>>);

/// The names to which a procedure assigns an array literal.
pub(super) fn names(procedure: &Procedure) -> FxHashSet<Name> {
    let mut names = FxHashSet::default();
    procedure.each_statement(&mut |statement| {
        if let StatementKind::Assign(target, value) = &statement.kind
            && target.is_bare()
            && value.is_array_literal()
        {
            names.insert(target.name.name);
        }
    });
    names
}

impl OwnArrays {
    pub fn new(involved: &[Applied]) -> OwnArrays {
        let mut arrays = FxHashMap::default();
        for Applied { procedure, .. } in involved {
            arrays.extend(names(procedure).into_iter().map(|name| ((Arc::as_ptr(procedure), name), None)));
        }
        OwnArrays(arrays)
    }
}

fn not_assigned(name: Name, span: Span) -> crate::diagnostic::Diagnostic {
    error(span, format!("{name} has no value yet")).help(format!("put {name} = [...] above this statement"))
}

/// A new array in memory, whose elements are not numbers until they are assigned.
fn stored(lowerer: &mut Lowerer, dimensions: Dimensions) -> Result<OwnArray> {
    let mut values = Program::zeros(length(&dimensions))?;
    values.fill(f64::NAN);
    let buffer = lowerer.program.adopt(values);
    let element = lowerer.element_var();
    let element = lowerer.graph().var(element);
    Ok(OwnArray { dimensions, elements: lowerer.graph().load(buffer, element), buffer: Some(buffer) })
}

impl Scope<'_> {
    fn own_array_key(&self, name: Name) -> (*const Procedure, Name) {
        (Arc::as_ptr(&self.frame().applied.procedure), name)
    }

    /// Whether the procedure in hand has an array of this name.
    pub(super) fn is_own_array(&self, name: Name) -> bool {
        self.own_arrays.borrow().0.contains_key(&self.own_array_key(name))
    }

    /// Reads one of the procedure's arrays, or an element of it, if the reference is to one.
    pub(super) fn own_array(&self, lowerer: &mut Lowerer, reference: &Reference, span: Span) -> Option<Result<Value>> {
        let name = reference.name.name;
        let array = self.own_arrays.borrow().0.get(&self.own_array_key(name))?.clone();
        if lowerer.in_formula() && lowerer.datum(name).is_some() {
            return None;
        }
        let Some(OwnArray { dimensions, elements, .. }) = array else { return Some(Err(not_assigned(name, span))) };
        if reference.is_bare() {
            return Some(Ok(Value::Array(dimensions, elements)));
        }
        if reference.primes > 0 || !reference.arguments.is_empty() {
            return Some(Err(error(span, format!("{name} is an array, and takes only subscripts, as in {name}<I>"))));
        }
        let offset =
            lowerer.with_whole_constants(|lowerer| lowerer.offset(name, &dimensions, &reference.subscripts, span));
        Some(offset.map(|offset| Value::Number(lowerer.element(elements, offset))))
    }

    /// Lowers an assignment to one of the procedure's arrays, or to an element of it, if the target is one.
    pub(super) fn assign_own_array(
        &self,
        lowerer: &mut Lowerer,
        target: &Reference,
        value: &Expr,
    ) -> Option<Result<()>> {
        let array = self.own_arrays.borrow().0.get(&self.own_array_key(target.name.name))?.clone();
        Some(if target.is_bare() {
            self.assign_whole(lowerer, target, array, value)
        } else {
            assign_element(lowerer, target, array, value)
        })
    }

    fn assign_whole(
        &self,
        lowerer: &mut Lowerer,
        target: &Reference,
        known: Option<OwnArray>,
        value: &Expr,
    ) -> Result<()> {
        let name = target.name.name;
        let Value::Array(dimensions, mut elements) = lowerer.value(value)? else {
            return Err(error(
                value.span,
                format!("{name} is an array of this procedure, so its value must be one too"),
            ));
        };
        let element = lowerer.element_var();
        let is_in_loop = lowerer.graph().free_vars(elements).iter().any(|&var| var != element);
        // A statement that is lowered again, in a written-out FOR, may give other constants.
        let is_constant = !lowerer.graph().reads_memory(elements) && !is_in_loop && !lowerer.has_locals();
        let array = match known {
            _ if is_constant && self.assignments[&name] == 1 => OwnArray { dimensions, elements, buffer: None },
            Some(known) if known.dimensions != dimensions => {
                return Err(error(value.span, format!("this array has not the size that {name} was first given")));
            }
            Some(known) if known.buffer.is_some() => known,
            _ => stored(lowerer, dimensions)?,
        };
        if let Some(buffer) = array.buffer {
            let count = length(&array.dimensions);
            // The new elements must all be made from the old ones.
            if lowerer.graph().reads(elements, buffer)
                && let OwnArray { elements: staged, buffer: Some(staging), .. } =
                    stored(lowerer, array.dimensions.clone())?
            {
                lowerer.store_elements(staging, elements, count);
                elements = staged;
            }
            lowerer.store_elements(buffer, elements, count);
        }
        self.own_arrays.borrow_mut().0.insert(self.own_array_key(name), Some(array));
        Ok(())
    }
}

fn assign_element(lowerer: &mut Lowerer, target: &Reference, array: Option<OwnArray>, value: &Expr) -> Result<()> {
    let (name, span) = (target.name.name, target.name.span);
    let Some(OwnArray { dimensions, buffer: Some(buffer), .. }) = array else { return Err(not_assigned(name, span)) };
    let value = lowerer.scalar(value)?;
    let offset = lowerer.with_whole_constants(|lowerer| lowerer.offset(name, &dimensions, &target.subscripts, span))?;
    lowerer.refuse_vector(offset, span)?;
    lowerer.code.push(Stmt::Store { buffer, offset, value });
    Ok(())
}
