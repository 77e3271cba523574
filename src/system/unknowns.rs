//! The unknowns and auxiliary quantities of a system: where they lie in z and in a saved row, and what their names
//! mean inside its equations.

use super::items::Items;
use super::{Wrapper, within, wrap};
use crate::data::{Datum, Dimensions, length, subscript_text};
use crate::diagnostic::{Result, error};
use crate::ir::{Graph, Id, Mode, Op, Stmt};
use crate::limits;
use crate::lower::links::Assumption;
use crate::lower::{Context, Lowerer, Value};
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Clause, Equation, Expr, Named, Reference};
use relmath_runtime::driver::contract::*;
use relmath_runtime::functions::Function;
use relmath_runtime::memory::Buffer;
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

pub struct Unknown {
    pub name: Named,
    pub dimensions: Dimensions,
    /// Where in z each derivative below the highest starts. The last is also where the highest starts in z'.
    pub starts: Vec<usize>,
}

pub struct Quantity {
    pub name: Named,
    pub dimensions: Dimensions,
    definitions: Vec<Arc<Equation>>,
    /// Among the quantities of a row.
    pub start: usize,
}

#[derive(Clone, Copy)]
enum Member {
    Unknown(usize),
    Quantity(usize),
}

pub struct Layout {
    pub variable: Name,
    pub unknowns: Vec<Unknown>,
    pub quantities: Vec<Quantity>,
    members: FxHashMap<Name, Member>,
    pub size: usize,
    /// The slopes of the last this many components are highest derivatives.
    pub highest: usize,
}

impl Unknown {
    pub fn order(&self) -> usize {
        self.starts.len()
    }

    pub fn length(&self) -> usize {
        length(&self.dimensions)
    }

    /// The buffer and the start of a derivative's elements.
    pub fn place(&self, order: usize) -> (Buffer, usize) {
        self.starts.get(order).map_or((SLOPE, self.starts[self.order() - 1]), |&start| (STATE, start))
    }
}

/// The name and the order of each function that the equations differentiate.
pub(super) fn orders(items: &Items, variable: Option<Name>) -> Vec<(Named, usize)> {
    let started = items.started();
    let is_variable = |named: Named| variable.is_none_or(|variable| named.name == variable);
    let (mut found, mut places) = (Vec::<(Named, usize)>::new(), FxHashMap::default());
    for equation in items.equations.iter().chain(&items.quantities) {
        let mut visit = |reference: &Reference| {
            let at_variable = matches!(&reference.arguments[..], [only] if only.bare_name().is_some_and(is_variable));
            if reference.primes > 0
                && (reference.arguments.is_empty() || at_variable && started.contains(&reference.name.name))
            {
                let place = *places.entry(reference.name.name).or_insert(found.len());
                found.extend((place == found.len()).then_some((reference.name, 0)));
                found[place].1 = found[place].1.max(reference.primes);
            }
        };
        equation.each_free(&mut visit);
    }
    found
}

/// The dimensions of a name that a system defines. Used with no subscript, it takes over from an earlier solution.
pub(super) fn dimensions(datum: Option<&Datum>, is_subscripted: bool) -> Dimensions {
    match datum {
        Some(Datum::Function(dimensions, table)) if is_subscripted || table.is_none() || length(dimensions) == 1 => {
            dimensions.clone()
        }
        _ => Dimensions::default(),
    }
}

impl Layout {
    pub fn new(lowerer: &mut Lowerer, items: &Items, variable: Name) -> Result<Layout> {
        let mut layout = Layout {
            variable,
            unknowns: Vec::new(),
            quantities: Vec::new(),
            members: FxHashMap::default(),
            size: 0,
            highest: 0,
        };
        let subscripted = items.subscripted();
        let mut dimensions_of = |Named { name, span }: Named| {
            let dimensions = match lowerer.names().get(&name) {
                _ if name == variable => {
                    return Err(error(
                        span,
                        format!("{name} is the independent variable, so it cannot be an unknown too"),
                    ));
                }
                Some(Datum::Array(..)) if subscripted.contains(&name) => {
                    return Err(error(span, format!("{name} is an array of numbers, so it cannot be solved for"))
                        .help(format!("declare {name} := ARRAY FUNCTION <size>")));
                }
                datum => dimensions(datum, subscripted.contains(&name)),
            };
            lowerer.assume(name, Assumption::Unknown(dimensions.clone()));
            Ok(dimensions)
        };
        for (name, order) in orders(items, Some(variable)) {
            layout.members.insert(name.name, Member::Unknown(layout.unknowns.len()));
            layout.unknowns.push(Unknown { name, dimensions: dimensions_of(name)?, starts: vec![0; order] });
        }
        for highest in [false, true] {
            for unknown in &mut layout.unknowns {
                let (length, last) = (unknown.length(), unknown.order() - 1);
                for start in &mut unknown.starts[if highest { last..last + 1 } else { 0..last }] {
                    *start = layout.size;
                    layout.size += length;
                    layout.highest += if highest { length } else { 0 };
                }
                if layout.size > limits::VALUES {
                    return Err(error(
                        unknown.name.span,
                        format!("the system has more unknowns than the limit of {}", limits::VALUES),
                    ));
                }
            }
        }
        for definition in &items.quantities {
            let name = definition.left.reference().expect("a quantity is a name").name;
            match layout.members.get(&name.name) {
                Some(Member::Unknown(_)) => {
                    return Err(error(
                        definition.span,
                        format!("{} is an unknown, so it cannot also be set equal to something", name.name),
                    )
                    .help("if this is its initial value, put INITIAL before it"));
                }
                Some(&Member::Quantity(known)) if layout.quantities[known].dimensions.is_empty() => {
                    return Err(error(definition.span, format!("{} has two equations", name.name))
                        .also(layout.quantities[known].name.span, "this is the other"));
                }
                Some(&Member::Quantity(known)) => layout.quantities[known].definitions.push(definition.clone()),
                None => {
                    let start = layout.quantity_count();
                    layout.members.insert(name.name, Member::Quantity(layout.quantities.len()));
                    layout.quantities.push(Quantity {
                        name,
                        dimensions: dimensions_of(name)?,
                        definitions: vec![definition.clone()],
                        start,
                    });
                }
            }
        }
        Ok(layout)
    }

    pub fn unknown(&self, name: Name) -> Option<&Unknown> {
        if let Member::Unknown(number) = self.members.get(&name)? { Some(&self.unknowns[*number]) } else { None }
    }

    pub fn has(&self, name: Name) -> bool {
        self.members.contains_key(&name)
    }

    fn quantity_count(&self) -> usize {
        self.quantities.last().map_or(0, |last| last.start + length(&last.dimensions))
    }

    /// Where z' starts to hold highest derivatives.
    pub fn tail(&self) -> usize {
        self.size - self.highest
    }

    /// A component of z as the deck would write it, with `more` primes.
    pub fn describe(&self, component: usize, more: usize) -> (String, Span) {
        let mut all = self
            .unknowns
            .iter()
            .flat_map(|unknown| unknown.starts.iter().enumerate().map(move |(order, &start)| (unknown, order, start)));
        let holds =
            |&(unknown, _, start): &(&Unknown, usize, usize)| (start..start + unknown.length()).contains(&component);
        let (unknown, order, start) = all.find(holds).expect("every component belongs to an unknown");
        (
            format!(
                "{}{}{}",
                unknown.name.name,
                subscript_text(&unknown.dimensions, component - start),
                "'".repeat(order + more)
            ),
            unknown.name.span,
        )
    }

    /// Each function of a solution, with the columns of its derivatives in a saved row.
    pub fn columns(&self) -> impl Iterator<Item = (Name, Dimensions, Vec<usize>)> {
        let unknowns = self.unknowns.iter().map(|unknown| {
            let highest = unknown.place(unknown.order()).1 + self.highest;
            (unknown.name.name, unknown.dimensions.clone(), unknown.starts.iter().copied().chain([highest]).collect())
        });
        unknowns.chain(self.quantities.iter().map(|quantity| {
            (quantity.name.name, quantity.dimensions.clone(), vec![self.size + self.highest + quantity.start])
        }))
    }
}

/// Gives a system's names their meaning while it is lowered.
pub struct Scope {
    layout: Rc<Layout>,
    /// The value of each quantity, or nothing while it is being lowered.
    quantities: RefCell<FxHashMap<Name, Option<Id>>>,
}

impl Scope {
    pub fn new(layout: Rc<Layout>) -> Scope {
        Scope { layout, quantities: RefCell::default() }
    }

    fn require_variable(&self, lowerer: &mut Lowerer, reference: &Reference, span: Span) -> Result<()> {
        let (name, variable, time) = (reference.name.name, self.layout.variable, lowerer.graph().cell(ARGUMENT));
        match &reference.arguments[..] {
            [] => Ok(()),
            [only] if lowerer.number(only).map(|argument| lowerer.original(argument))? == time => Ok(()),
            [Expr { kind: crate::syntax::ast::ExprKind::Number(_), .. }] => {
                Err(error(span, format!("{name} is being solved for, so it has a value only at {variable} itself"))
                    .help(format!("give its first value as INITIAL {name} = ...")))
            }
            _ => Err(error(span, format!("{name} is being solved for, so it has a value only at {variable} itself"))
                .help(format!("write {name} or {name}({variable}); to multiply, write {name}*(...)"))
                .note("equations with a delay cannot be solved")),
        }
    }

    fn member(&self, lowerer: &mut Lowerer, member: Member, reference: &Reference, span: Span) -> Result<Value> {
        let name = reference.name.name;
        self.require_variable(lowerer, reference, span)?;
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
            let (element, missing) =
                (lowerer.element_var(), error(quantity.name.span, format!("element {{}} of {name} has no equation")));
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

    /// The routine that computes a row's quantities, and how many there are.
    pub fn quantities_routine(&self, lowerer: &mut Lowerer) -> Result<Option<(Routine, usize)>> {
        let mut code = Vec::new();
        for (number, quantity) in self.layout.quantities.iter().enumerate() {
            let (value, counter) = (self.quantity(lowerer, number, quantity.name.span)?, lowerer.element_var());
            let graph = lowerer.graph();
            if quantity.dimensions.is_empty() {
                code.push(graph.store(RESULTS.cell(quantity.start), value));
            } else {
                let (element, count) = (graph.var(counter), graph.count(length(&quantity.dimensions)));
                let offset = graph.with(element, Op::Add, quantity.start as f64);
                code.extend(wrap(
                    &[Wrapper::For(counter, count)],
                    vec![Stmt::Store { buffer: RESULTS, offset, value }],
                    false,
                ));
            }
        }
        if code.is_empty() {
            return Ok(None);
        }
        let routine = lowerer.program.routine_in_pieces(code, Mode::Checked);
        Ok(Some((lowerer.program.titled(routine, "the auxiliary quantities"), self.layout.quantity_count())))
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
fn array_quantity(lowerer: &mut Lowerer, quantity: &Quantity, definition: &Equation, otherwise: Id) -> Result<Id> {
    let subscripts: &[Expr] = &definition.left.reference().expect("a quantity is a name").subscripts;
    let unclear = || {
        error(
            definition.left.span,
            "each FOR variable must stand alone as one subscript of an auxiliary array function",
        )
    };
    lowerer
        .offset(quantity.name.name, &quantity.dimensions, subscripts, definition.left.span)
        .map(drop)
        .or_else(|fault| if subscripts.len() == quantity.dimensions.len() { Ok(()) } else { Err(fault) })?;
    let (element, graph) = (lowerer.element_var(), lowerer.graph());
    let (mut rest, mut wanted) = (graph.var(element), Vec::new());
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
            (Wrapper::If(condition) | Wrapper::For(_, condition), _) => {
                tests.push(condition);
                continue;
            }
        };
        let position = subscripts
            .iter()
            .position(|subscript| subscript.bare_name().is_some_and(|name| name.name == over.variable.name))
            .ok_or_else(unclear)?;
        // The subscript is linear in the counter, so two of its values give the pass that reaches the element.
        let [first, second] = [Id::ZERO, Id::ONE].map(|pass| graph.substitute(given[position], counter, pass));
        let last_pass = graph.with(count, Op::Subtract, 1.0);
        let (last, extent) = (graph.substitute(given[position], counter, last_pass), quantity.dimensions[position]);
        let is_filtered = definition.clauses.iter().any(|clause| matches!(clause, Clause::If(_)));
        let mut ends = [first, last].into_iter().filter_map(|end| graph.value(end)).filter(|_| !is_filtered);
        if let Some(end) = ends.find(|end| !(1.0..=extent as f64).contains(&end.round())) {
            return Err(error(
                subscripts[position].span,
                format!("this subscript reaches {end}, but must lie from 1 to {extent}"),
            ));
        }
        let (distance, step) = (graph.minus(wanted[position], first), graph.minus(second, first));
        let pass = graph.over(distance, step);
        let pass = if step == Id::ONE { pass } else { graph.call(Function::Round, &[pass]) };
        tests.iter_mut().chain([&mut value]).for_each(|id| *id = graph.substitute(*id, counter, pass));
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

    fn check_derivative(&self, by: Name, of: &Expr) -> Result<()> {
        let mut function = None;
        of.each_free(&mut Vec::new(), &mut |reference| {
            let is_called = self.layout.has(reference.name.name) && !reference.arguments.is_empty();
            function = function.or(is_called.then_some(reference.name));
        });
        function.filter(|_| by == self.layout.variable).map_or(Ok(()), |Named { name, span }| {
            Err(error(span, format!("while solving, DERIVATIVE by {by} holds {name} fixed"))
                .help(format!("write {name}' for its slope, or plain {name} for a partial derivative")))
        })
    }

    fn names(&self) -> Vec<Name> {
        self.layout.members.keys().copied().chain([self.layout.variable]).collect()
    }

    fn lacks(&self) -> &'static str {
        "has no value and no equation"
    }
}
