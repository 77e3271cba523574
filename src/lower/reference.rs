//! What a name stands for, with its subscripts, primes and arguments.
//!
//! A name is looked for among the locals, then in the [`Context`](super::Context), then in the deck, and last among
//! the built-in functions and constants.

use super::links::Variable;
use super::{Callable, Lowerer, Value, Vocabulary};
use crate::data::Datum;
use crate::diagnostic::{Diagnostic, Result, counted, error};
use crate::ir::{Id, Kind, Op};
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Expr, Formula, Named, Reference};
use crate::syntax::kinds::{built_in_constant, is_built_in_function};
use std::rc::Rc;
use std::sync::Arc;

/// The check on a function or an array of which the statements in hand may make a scalar.
pub(super) struct Replacement {
    /// Whether they have done so.
    pub has_happened: Id,
    /// What using the name in the old way then gives.
    pub failure: Id,
}

fn formula_value(formula: &Arc<Formula>) -> Value {
    Value::Function(Callable::Formula { formula: formula.clone(), captured: Rc::new([]), primes: 0 })
}

fn table_value(name: Name) -> Value {
    Value::Function(Callable::Table { name, order: 0, element: None })
}

fn takes_no(what: &str, name: Name, value: &Value, span: Span) -> Diagnostic {
    error(span, format!("{name} is {}, so it takes no {what}", value.noun()))
}

impl Lowerer<'_> {
    /// Lowers a name with whatever follows it.
    pub fn reference(&mut self, reference: &Reference, span: Span) -> Result<Value> {
        let mut value = self.unguarded_reference(reference, span)?;
        if !reference.is_bare()
            && !matches!(self.names().get(&reference.name.name), Some(Datum::Scalar(_)))
            && let Value::Number(id) | Value::Condition(id) | Value::Text(id) | Value::Array(_, id) = &mut value
            && let Some(replacement) = self.replacement(reference.name)
        {
            *id = self.graph().choose(replacement.has_happened, replacement.failure, *id);
        }
        Ok(value)
    }

    /// The check that a name is still a function or an array, if the statements in hand may assign it.
    pub(super) fn replacement(&mut self, Named { name, span }: Named) -> Option<Replacement> {
        let is_assigned = self.deck.variable(name)?.defined?;
        let is_the_decks = self.context.as_ref().is_none_or(|context| {
            matches!(self.vocabulary(), Vocabulary::Deck)
                && self.is_in_procedure()
                && self.names().contains_key(&name)
                && !context.names().contains(&name)
        });
        if !is_the_decks || self.locals.get(name).is_some() {
            return None;
        }
        let failure = error(span, format!("{name} is a number by now, so it takes no arguments and no subscript"))
            .help(format!("an assignment to {name} replaces its earlier meaning; give the number another name"));
        Some(Replacement {
            has_happened: self.graph().cell(is_assigned),
            failure: self.graph().fail(failure, Id::ZERO),
        })
    }

    fn unguarded_reference(&mut self, reference: &Reference, span: Span) -> Result<Value> {
        let name = reference.name.name;
        let mut value = if let Some(local) = self.locals.get(name) {
            local
        } else if let Some(context) = self.context.clone()
            && let Some(own) = context.reference(self, reference, span)
        {
            return own;
        } else {
            let global = self.global(reference)?;
            self.varied_value(global, reference.name)?
        };
        if reference.primes > 0 {
            match &mut value {
                Value::Function(Callable::BuiltIn { primes, .. } | Callable::Formula { primes, .. }) => {
                    *primes += reference.primes
                }
                Value::Function(Callable::Table { order, .. }) => *order += reference.primes,
                other => {
                    return Err(takes_no("prime", name, other, span)
                        .help(format!("to differentiate by {name}, write DERIVATIVE(expression, {name})")));
                }
            }
        }
        if !reference.subscripts.is_empty() {
            value = self.subscripted(value, reference, span)?;
        }
        if reference.arguments.is_empty() || self.is_parameter_read_now(&value, reference) {
            return Ok(value);
        }
        if let Value::Function(callable) = &value {
            return self.call(callable, reference, span);
        }
        if let Value::Number(id) | Value::Array(_, id) = &mut value
            && self.locals.get(name).is_some()
            && let Some(past) = self.context.clone().and_then(|context| context.read_past(self, *id, reference, span))
        {
            *id = past?;
            return Ok(value);
        }
        let fault = takes_no("arguments", name, &value, span);
        Err(if matches!(value, Value::Array(..)) {
            fault.help(format!("subscripts go in angle brackets: {name}<I>"))
        } else if is_built_in_function(name) {
            fault.note(format!("the deck's own {name} hides the built-in function"))
        } else {
            fault.help(format!("to multiply, write {name}*(...)"))
        })
    }

    /// The meaning of a name that is neither local nor the context's, before its subscripts, primes and arguments.
    fn global(&mut self, reference: &Reference) -> Result<Value> {
        let Named { name, span } = reference.name;
        if let Some(variable) = self.deck.variable(name)
            && reference.is_bare()
            && (variable.assigned || self.deck.runs_at_once())
        {
            return Ok(Value::Number(self.read_variable(variable, reference.name)));
        }
        if let Some(formula) = self.deck.frozen_formula(name) {
            return Ok(formula_value(formula));
        }
        if let Some(alias) = self.deck.link_frozen_table(name) {
            return Ok(table_value(alias));
        }
        let Some(datum) = self.datum(name) else { return self.built_in_name(reference) };
        match datum {
            Datum::Scalar(_) if let Some(history) = self.history(reference) => Ok(history),
            Datum::Scalar(value) => Ok(Value::Number(self.deck.scalar(name, *value, self.program))),
            Datum::Array(dimensions, _) => {
                let buffer = self.deck.array_buffer(name, self.program);
                Ok(self.stored_array(dimensions.clone(), buffer, 0))
            }
            Datum::Formula(formula) => Ok(formula_value(formula)),
            Datum::Function(_, Some(_)) => Ok(table_value(name)),
            Datum::Function(_, None) => {
                self.deck.note_undefined();
                Err(error(span, format!("{name} is declared, but {}", self.lacks()))
                    .help("define it by a formula, or SOLVE a system for it"))
            }
            other => Err(error(span, format!("{name} is {}, and has no value", other.noun()))),
        }
    }

    /// The value of a scalar or an array that the code already has a place for. A scalar that has none yet is NaN.
    pub fn linked_value(&mut self, name: Name) -> Option<Value> {
        if let Some(Variable { value, defined, .. }) = self.deck.variable(name) {
            let graph = self.graph();
            let value = graph.cell(value);
            let Some(defined) = defined else { return Some(Value::Number(value)) };
            let is_defined = graph.cell(defined);
            let undefined = graph.constant(f64::NAN);
            return Some(Value::Number(graph.choose(is_defined, value, undefined)));
        }
        let Some(Datum::Array(dimensions, _)) = self.names().get(&name) else { return None };
        let buffer = *self.links().arrays.get(&name)?;
        Some(self.stored_array(dimensions.clone(), buffer, 0))
    }

    /// The table that `P(T)` reads, if P is a scalar that events have set. While they are setting it, it has none.
    fn history(&mut self, reference: &Reference) -> Option<Value> {
        let name = reference.name.name;
        let is_being_set = self.context.is_some() && self.deck.variable(name).is_some_and(|variable| variable.assigned);
        if reference.arguments.len() != 1 || reference.primes > 0 || is_being_set {
            return None;
        }
        let history = name.history();
        matches!(self.datum(history), Some(Datum::Function(_, Some(_)))).then(|| table_value(history))
    }

    /// The meaning of a name that the deck does not define.
    fn built_in_name(&mut self, reference: &Reference) -> Result<Value> {
        let name = reference.name.name;
        if is_built_in_function(name) && (reference.subscripts.is_empty() || !reference.arguments.is_empty()) {
            // A bare GAMMA may be a scalar that is still to come.
            if reference.is_bare() {
                self.deck.note_undefined();
            }
            return Ok(Value::Function(Callable::BuiltIn { name, primes: 0 }));
        }
        if let Some(value) = built_in_constant(name) {
            return Ok(Value::Number(self.graph().constant(value)));
        }
        self.deck.note_undefined();
        Err(self.undefined(reference))
    }

    fn read_variable(&mut self, variable: Variable, Named { name, span }: Named) -> Id {
        let graph = self.graph();
        let value = graph.cell(variable.value);
        let Some(defined) = variable.defined else { return value };
        let failure = error(span, format!("{name} has no value yet"))
            .help(format!("assign {name} before this statement reads it"));
        let is_defined = graph.cell(defined);
        let failure = graph.fail(failure, Id::ZERO);
        let until_assigned = built_in_constant(name).map_or(failure, |value| graph.constant(value));
        graph.choose(is_defined, value, until_assigned)
    }

    /// The element of an array or an array function that the reference's subscripts name.
    fn subscripted(&mut self, value: Value, reference: &Reference, span: Span) -> Result<Value> {
        if let Value::Array(dimensions, elements) = &value {
            let offset = self.offset(reference.name.name, dimensions, &reference.subscripts, span)?;
            return Ok(Value::Number(self.element(*elements, offset)));
        }
        if let Value::Function(Callable::Table { name, order, element: None }) = value {
            let dimensions = self.deck.table(name).dimensions;
            if !dimensions.is_empty() {
                let offset = self.offset(name, &dimensions, &reference.subscripts, span)?;
                return Ok(Value::Function(Callable::Table { name, order, element: Some(offset) }));
            }
        }
        Err(takes_no("subscript", reference.name.name, &value, span).help("to compare, put the name in parentheses"))
    }

    /// Whether the reference is `P(T)`, where an unknown of a system was passed for the parameter P.
    fn is_parameter_read_now(&mut self, value: &Value, reference: &Reference) -> bool {
        if let Value::Number(id) | Value::Array(_, id) = *value
            && let [argument] = &reference.arguments[..]
            && let Some(context) = self.context.clone()
            && self.locals.get(reference.name.name).is_some()
            && let Ok(argument) = self.number(argument)
        {
            let passed = self.original(id);
            let argument = self.original(argument);
            return context.is_read_now(self.graph(), passed, argument);
        }
        false
    }

    /// The place in storage order of the element that the subscripts name.
    pub fn offset(&mut self, name: Name, dimensions: &[usize], subscripts: &[Expr], span: Span) -> Result<Id> {
        if subscripts.len() != dimensions.len() {
            return Err(error(
                span,
                format!("{name} takes {}, not {}", counted(dimensions.len(), "subscript"), subscripts.len()),
            ));
        }
        let mut offset = Id::ZERO;
        for (subscript, &extent) in subscripts.iter().zip(dimensions) {
            let subscript = self.number(subscript)?;
            let graph = self.at(span);
            let index = graph.node(Kind::Index(extent as u32), &[subscript]);
            let outer = graph.with(offset, Op::Multiply, extent as f64);
            offset = graph.binary(outer, Op::Add, index);
        }
        Ok(offset)
    }
}
