//! What the names of a system's variable, unknowns and auxiliary quantities mean inside its items.
//!
//! A quantity is no variable: its definition is written out wherever it is read.

use super::clauses::{Wrapper, within};
use super::delays::{Delays, Reader};
use super::items::Items;
use super::layout::{Layout, Member, Quantity};
use crate::data::length;
use crate::diagnostic::{Result, error};
use crate::ir::{Graph, Id, Op, Stmt};
use crate::lower::{Context, Lowerer, Value};
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Clause, Equation, Expr, Named, Reference};
use relmath_runtime::driver::contract::*;
use relmath_runtime::functions::Function;
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::rc::Rc;

/// Gives a system's names their meaning while it is lowered.
pub struct Scope {
    layout: Rc<Layout>,
    /// The value of each quantity, or nothing while it is being lowered.
    quantities: RefCell<FxHashMap<Name, Option<Id>>>,
    /// Lowers readings of the past, where those have a meaning.
    past: Option<RefCell<Reader>>,
}

impl Scope {
    pub fn new(layout: Rc<Layout>) -> Scope {
        Scope { layout, quantities: RefCell::default(), past: None }
    }

    /// The same scope, in which the items may read the past. `earlier` is what other code of theirs reads of it.
    pub fn with_past(self, items: &Items, earlier: Option<Delays>) -> Scope {
        Scope { past: Some(RefCell::new(Reader::new(items, self.layout.clone(), earlier))), ..self }
    }

    /// What has been read of the past so far.
    pub fn delays(&self) -> Option<Delays> {
        self.past.as_ref()?.borrow().found.clone()
    }

    /// A value at the time that a reference names, which is the present unless it has some other argument.
    fn at_argument(&self, lowerer: &mut Lowerer, value: Id, reference: &Reference, span: Span) -> Result<Id> {
        let name = reference.name.name;
        let variable = self.layout.variable;
        let time = match &reference.arguments[..] {
            [] => return Ok(value),
            [only] => lowerer.number(only)?,
            _ => {
                return Err(error(span, format!("{name} is a function of {variable} alone, so it takes one argument")));
            }
        };
        if lowerer.original(time) == lowerer.graph().cell(ARGUMENT) {
            return Ok(value);
        }
        let fault = error(span, format!("{name} is being solved for, so it has a value only at {variable} itself"));
        let Some(past) = &self.past else {
            return Err(fault.help(format!("write {name} or {name}({variable}); to multiply, write {name}*(...)")));
        };
        if !super::clauses::varies(lowerer.graph(), time) && past.borrow().is_left_side(span) {
            return Err(fault.help(format!("give its first value as INITIAL {name} = ...")));
        }
        past.borrow_mut().read(lowerer, &name.primed(reference.primes), value, time, span)
    }

    fn member(&self, lowerer: &mut Lowerer, member: Member, reference: &Reference, span: Span) -> Result<Value> {
        let name = reference.name.name;
        let (dimensions, whole) = match member {
            Member::Unknown(number) => {
                let unknown = &self.layout.unknowns[number];
                if reference.primes > unknown.order() {
                    return Err(error(
                        span,
                        format!(
                            "{} is not known: the equations go up to {}",
                            name.primed(reference.primes),
                            name.primed(unknown.order())
                        ),
                    ));
                }
                let (buffer, start) = unknown.place(reference.primes);
                if unknown.dimensions.is_empty() && reference.subscripts.is_empty() && reference.arguments.is_empty() {
                    return Ok(Value::Number(lowerer.graph().cell(buffer.cell(start))));
                }
                let Value::Array(dimensions, whole) = lowerer.stored_array(unknown.dimensions.clone(), buffer, start)
                else {
                    unreachable!("it is an array")
                };
                (dimensions, whole)
            }
            Member::Quantity(_) if reference.primes > 0 => {
                return Err(error(span, format!("{name} is an auxiliary quantity, and has no derivative")));
            }
            Member::Quantity(number) => {
                (self.layout.quantities[number].dimensions.clone(), self.quantity(lowerer, number, span)?)
            }
        };
        let whole = self.at_argument(lowerer, whole, reference, span)?;
        if reference.subscripts.is_empty() && !dimensions.is_empty() {
            return Ok(Value::Array(dimensions, whole));
        }
        let offset =
            lowerer.with_whole_constants(|lowerer| lowerer.offset(name, &dimensions, &reference.subscripts, span))?;
        Ok(Value::Number(lowerer.element(whole, offset)))
    }

    /// A quantity's value, or for an array function that of the element which the lowerer's variable names.
    fn quantity(&self, lowerer: &mut Lowerer, number: usize, span: Span) -> Result<Id> {
        let quantity = &self.layout.quantities[number];
        let name = quantity.name.name;
        match self.quantities.borrow().get(&name) {
            Some(&Some(value)) => return Ok(value),
            Some(None) => {
                return Err(error(span, format!("{name} is defined in terms of itself"))
                    .also(quantity.name.span, "its definition is here")
                    .help(format!("if {name} is a constant to update, assign it outside the system")));
            }
            None => {}
        }
        self.quantities.borrow_mut().insert(name, None);
        let value = lowerer.without_locals(|lowerer| {
            let mut definitions = quantity.definitions.iter();
            if quantity.dimensions.is_empty() {
                return scalar_quantity(lowerer, &quantity.definitions[0]);
            }
            let element = lowerer.element_var();
            let missing = error(quantity.name.span, format!("element {{}} of {name} has no equation"));
            let element = lowerer.graph().var(element);
            let shown = lowerer.graph().with(element, Op::Add, 1.0);
            let missing = lowerer.graph().fail(missing, shown);
            definitions
                .try_fold(missing, |otherwise, definition| array_quantity(lowerer, quantity, definition, otherwise))
        });
        match &value {
            Ok(value) => self.quantities.borrow_mut().insert(name, Some(*value)),
            Err(_) => self.quantities.borrow_mut().remove(&name),
        };
        value
    }

    /// The statements that store a row's quantities in the results.
    pub fn store_quantities(&self, lowerer: &mut Lowerer) -> Result<Vec<Stmt>> {
        let mut code = Vec::new();
        for (number, quantity) in self.layout.quantities.iter().enumerate() {
            // A sensitivity has no definition of its own.
            if quantity.definitions.is_empty() {
                continue;
            }
            let value = self.quantity(lowerer, number, quantity.name.span)?;
            let counter = lowerer.element_var();
            let graph = lowerer.graph();
            if quantity.dimensions.is_empty() {
                code.push(graph.store(RESULTS.cell(quantity.start), value));
            } else {
                let element = graph.var(counter);
                let count = graph.count(length(&quantity.dimensions));
                let offset = graph.with(element, Op::Add, quantity.start as f64);
                code.push(Stmt::repeat(counter, count, vec![Stmt::Store { buffer: RESULTS, offset, value }]));
            }
        }
        Ok(code)
    }
}

fn scalar_quantity(lowerer: &mut Lowerer, definition: &Equation) -> Result<Id> {
    if definition.clauses.is_empty() && definition.left.bare_name().is_some() {
        return lowerer.number(&definition.right);
    }
    Err(error(definition.span, "an auxiliary quantity has one value, so it takes no subscript and no clause")
        .help("for a choice, write R = A IF condition, ELSE B; for many values, declare R := ARRAY FUNCTION <size>"))
}

/// The value that one definition gives the element asked for, or `otherwise` if it is not about that element.
pub(super) fn array_quantity(
    lowerer: &mut Lowerer,
    quantity: &Quantity,
    definition: &Equation,
    otherwise: Id,
) -> Result<Id> {
    let subscripts: &[Expr] = &definition.left.reference().expect("a quantity is a name").subscripts;
    let unclear = || {
        error(
            definition.left.span,
            "each FOR variable must stand alone as one subscript of an auxiliary array function",
        )
    };
    // The subscripts may name FOR variables, which have no meaning yet, so only a wrong number of them counts here.
    let offset = lowerer.offset(quantity.name.name, &quantity.dimensions, subscripts, definition.left.span);
    if subscripts.len() != quantity.dimensions.len() {
        offset?;
    }
    // The subscripts of the element that is asked for.
    let element = lowerer.element_var();
    let graph = lowerer.graph();
    let mut rest = graph.var(element);
    let mut wanted = Vec::new();
    for (position, &extent) in quantity.dimensions.iter().enumerate().rev() {
        let index = if position == 0 { rest } else { graph.with(rest, Op::Call(Function::Mod), extent as f64) };
        wanted.insert(0, graph.with(index, Op::Add, 1.0));
        let quotient = graph.with(rest, Op::Divide, extent as f64);
        rest = graph.call(Function::Floor, &[quotient]);
    }
    let mut wrappers = Vec::new();
    let lowered = within(lowerer, &definition.clauses, &mut wrappers, &mut |lowerer| {
        let given = subscripts
            .iter()
            .map(|subscript| lowerer.with_whole_constants(|lowerer| lowerer.number(subscript)))
            .collect::<Result<Vec<Id>>>()?;
        Ok((given, lowerer.number(&definition.right)?))
    })?;
    let Some((given, mut value)) = lowered else { return Ok(otherwise) };
    let graph = lowerer.graph();
    let mut tests: Vec<Id> =
        given.iter().zip(&wanted).map(|(&given, &wanted)| graph.binary(given, Op::Equal, wanted)).collect();
    for (wrapper, clause) in wrappers.into_iter().rev().zip(&definition.clauses) {
        let (counter, count, over) = match (wrapper, clause) {
            (Wrapper::For(counter, count), Clause::For(over)) => (counter, count, over),
            (condition, _) => {
                tests.push(condition.node());
                continue;
            }
        };
        let position = subscripts
            .iter()
            .position(|subscript| subscript.bare_name().is_some_and(|name| name.name == over.variable.name))
            .ok_or_else(unclear)?;
        if over.steps().is_none() {
            // The pass that reaches the element is searched for in the list.
            let (search, tried) = graph.new_var();
            let listed = graph.substitute(given[position], counter, tried);
            let is_wanted = graph.binary(listed, Op::Equal, wanted[position]);
            let pass = graph.reduce(crate::ir::Reduction::First, search, count, is_wanted);
            for id in tests.iter_mut().chain([&mut value]) {
                *id = graph.substitute(*id, counter, pass);
            }
            tests.push(graph.binary(Id::ZERO, Op::LessOrEqual, pass));
            continue;
        }
        // The subscript is linear in the counter, so two of its values give the pass that reaches the element.
        let [first, second] = [Id::ZERO, Id::ONE].map(|pass| graph.substitute(given[position], counter, pass));
        let last_pass = graph.with(count, Op::Subtract, 1.0);
        let last = graph.substitute(given[position], counter, last_pass);
        let extent = quantity.dimensions[position];
        let is_filtered = definition.clauses.iter().any(|clause| matches!(clause, Clause::If(_)));
        let mut ends = [first, last].into_iter().filter_map(|end| graph.value(end));
        if !is_filtered && let Some(end) = ends.find(|end| !(1.0..=extent as f64).contains(&end.round())) {
            return Err(error(
                subscripts[position].span,
                format!("this subscript reaches {end}, but must lie from 1 to {extent}"),
            ));
        }
        let distance = graph.minus(wanted[position], first);
        let step = graph.minus(second, first);
        let pass = graph.over(distance, step);
        let pass = if step == Id::ONE { pass } else { graph.call(Function::Round, &[pass]) };
        for id in tests.iter_mut().chain([&mut value]) {
            *id = graph.substitute(*id, counter, pass);
        }
        tests.extend([graph.binary(Id::ZERO, Op::LessOrEqual, pass), graph.binary(pass, Op::Less, count)]);
    }
    // An inner clause is tested only within the outer ones.
    let applies = tests.into_iter().fold(Id::ONE, |inner, test| graph.choose(test, inner, Id::ZERO));
    Ok(graph.choose(applies, value, otherwise))
}

impl Context for Scope {
    fn reference(&self, lowerer: &mut Lowerer, reference: &Reference, span: Span) -> Option<Result<Value>> {
        let name = reference.name.name;
        if name == self.layout.variable && reference.is_bare() {
            return Some(Ok(Value::Number(lowerer.graph().cell(ARGUMENT))));
        }
        let member = self.layout.members.get(&name)?;
        Some(self.member(lowerer, *member, reference, span))
    }

    fn is_read_now(&self, graph: &mut Graph, value: Id, argument: Id) -> bool {
        graph.reads(value, STATE) && argument == graph.cell(ARGUMENT)
    }

    fn read_past(&self, lowerer: &mut Lowerer, value: Id, reference: &Reference, span: Span) -> Option<Result<Id>> {
        let has_past = self.past.is_some() && lowerer.graph().reads(value, STATE);
        has_past.then(|| self.at_argument(lowerer, value, reference, span))
    }

    fn check_derivative(&self, by: Name, of: &Expr) -> Result<()> {
        let mut called = None;
        of.each_free(&mut Vec::new(), &mut |reference| {
            if self.layout.has(reference.name.name) && !reference.arguments.is_empty() {
                called.get_or_insert(reference.name);
            }
        });
        match called {
            Some(Named { name, span }) if by == self.layout.variable => {
                Err(error(span, format!("while solving, DERIVATIVE by {by} holds {name} fixed"))
                    .help(format!("write {name}' for its slope, or plain {name} for a partial derivative")))
            }
            _ => Ok(()),
        }
    }

    fn names(&self) -> Vec<Name> {
        self.layout.members.keys().copied().chain([self.layout.variable]).collect()
    }

    fn lacks(&self) -> &'static str {
        "has no value and no equation"
    }
}
