//! What a name stands for, with its subscripts, primes and arguments.

use super::links::{Assumption, FrozenTable, Variable};
use super::{Callable, ConstantScalars, Lowerer, Value, Vocabulary};
use crate::data::{Datum, Dimensions};
use crate::diagnostic::{Diagnostic, Result, counted, error};
use crate::ir::{Id, Kind, Op, Stmt};
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Expr, Named, Reference};
use crate::syntax::kinds::{SPECIAL_FUNCTIONS, built_in_constant, is_built_in_function};
use relmath_runtime::functions::Function;
use relmath_runtime::memory::Buffer;
use relmath_runtime::table::{Rows, Table};
use std::rc::Rc;
use std::sync::Arc;

/// What to write for the ATAN2 of other languages, whose arguments come in the other order.
fn advice_on_angles(call: &Reference) -> Option<String> {
    let to_degrees = match call.name.name.word() {
        "ATAN2" | "ARCTAN2" | "DATAN2" | "ATN2" => "",
        "ATAN2D" | "ATAND2" => "*180/PI",
        _ => return None,
    };
    let arguments = match &call.arguments[..] {
        [y, x] => format!("{}, {}", x.span.excerpt(), y.span.excerpt()),
        _ => "X, Y".to_owned(),
    };
    Some(format!("ATAN takes X first, so write ATAN({arguments}){to_degrees}"))
}

impl<'a> Lowerer<'a> {
    pub fn local(&self, name: Name) -> Option<Value> {
        self.locals[self.frame..].iter().rfind(|local| local.0 == name).map(|local| local.1.clone())
    }

    /// The deck's meaning of a name, which the code from now on relies on.
    pub fn datum(&mut self, name: Name) -> Option<&'a Datum> {
        if matches!(&self.vocabulary, Vocabulary::BuiltIn)
            || matches!(&self.vocabulary, Vocabulary::Frozen(frozen) if frozen.built_in.contains(&name))
        {
            return None;
        }
        let datum = self.names.get(&name);
        if self.baking != ConstantScalars::All && self.assumed.insert(name) {
            self.links.assumptions.push((name, Assumption::about(datum)));
        }
        datum
    }

    pub(super) fn variable(&self, name: Name) -> Option<Variable> {
        (if matches!(self.vocabulary, Vocabulary::BuiltIn) { &self.private } else { &self.links.scalars })
            .get(&name)
            .copied()
    }

    /// Gives a scalar a place in memory, so that statements may assign it.
    pub fn make_assignable(&mut self, name: Name) {
        if self.variable(name).is_some_and(|variable| variable.assigned) {
            return;
        }
        let surely_defined =
            self.baking == ConstantScalars::All && matches!(self.names.get(&name), Some(Datum::Scalar(_)));
        let value = self.variable(name).map_or_else(|| self.program.new_cell(), |variable| variable.value);
        let variable = Variable { value, defined: (!surely_defined).then(|| self.program.new_cell()), assigned: true };
        (if matches!(self.vocabulary, Vocabulary::BuiltIn) { &mut self.private } else { &mut self.links.scalars })
            .insert(name, variable);
    }

    pub fn assign_scalar(&mut self, name: Name, value: Id) {
        self.make_assignable(name);
        let variable = self.variable(name).expect("just made");
        let graph = &mut self.program.graph;
        let stores: Vec<Stmt> = [graph.store(variable.value, value)]
            .into_iter()
            .chain(variable.defined.map(|defined| graph.set(defined, 1.0)))
            .collect();
        self.code.extend(stores);
    }

    /// A scalar as a load, which is what lets its value change or be differentiated by.
    pub(super) fn loaded_scalar(&mut self, name: Name) -> Id {
        let variable = *self.links.scalars.entry(name).or_insert_with(|| Variable {
            value: self.program.new_cell(),
            defined: None,
            assigned: false,
        });
        self.graph().cell(variable.value)
    }

    fn read_variable(&mut self, variable: Variable, name: Named) -> Id {
        let graph = self.graph();
        let value = graph.cell(variable.value);
        let Some(defined) = variable.defined else { return value };
        let failure = error(name.span, format!("{} has no value yet", name.name))
            .help(format!("assign {} before this statement reads it", name.name));
        let (defined, failure) = (graph.cell(defined), graph.fail(failure, Id::ZERO));
        let meanwhile = built_in_constant(name.name).map_or(failure, |value| graph.constant(value));
        graph.choose(defined, value, meanwhile)
    }

    pub fn array_buffer(&mut self, name: Name) -> Buffer {
        *self.links.arrays.entry(name).or_insert_with(|| self.program.adopt(Vec::new()))
    }

    fn meaning(&mut self, reference: &Reference) -> Result<Value> {
        let named @ Named { name, span } = reference.name;
        if let Some(variable) = self
            .variable(name)
            .filter(|variable| reference.is_bare() && (variable.assigned || self.baking == ConstantScalars::All))
        {
            return Ok(Value::Number(self.read_variable(variable, named)));
        }
        let formula = |formula: &Arc<crate::syntax::ast::Formula>| {
            Ok(Value::Function(Callable::Formula { formula: formula.clone(), captured: Rc::new([]), primes: 0 }))
        };
        if let Vocabulary::Frozen(frozen) = &self.vocabulary
            && let Some(frozen) = frozen.formulas.get(&name)
        {
            return formula(frozen);
        }
        if let Some(name) = self.link_frozen_table(name) {
            return Ok(Value::Function(Callable::Table { name, order: 0, element: None }));
        }
        Ok(match self.datum(name) {
            Some(&Datum::Scalar(value)) if self.baking == ConstantScalars::All => {
                Value::Number(self.graph().constant(value))
            }
            Some(&Datum::Scalar(value)) if self.baking == ConstantScalars::Whole && value.fract() == 0.0 => {
                self.links.assumptions.push((name, Assumption::Value(value)));
                Value::Number(self.graph().constant(value))
            }
            Some(Datum::Scalar(_)) => Value::Number(self.loaded_scalar(name)),
            Some(Datum::Array(dimensions, _)) => {
                let buffer = self.array_buffer(name);
                self.stored_array(dimensions.clone(), buffer, 0)
            }
            Some(Datum::Formula(defined)) => return formula(defined),
            Some(Datum::Function(_, Some(_))) => Value::Function(Callable::Table { name, order: 0, element: None }),
            Some(Datum::Function(_, None)) => {
                self.met_undefined.set(true);
                return Err(error(span, format!("{name} is declared, but {}", self.lacks()))
                    .help("define it by a formula, or SOLVE a system for it"));
            }
            Some(other) => return Err(error(span, format!("{name} is {}, and has no value", other.noun()))),
            None if is_built_in_function(name)
                && (reference.subscripts.is_empty() || !reference.arguments.is_empty()) =>
            {
                // A bare GAMMA may be a scalar that is still to come.
                self.met_undefined.set(self.met_undefined.get() || reference.is_bare());
                Value::Function(Callable::BuiltIn { name, primes: 0 })
            }
            None if let Some(value) = built_in_constant(name) => Value::Number(self.graph().constant(value)),
            None => return Err(self.undefined(reference)),
        })
    }

    fn lacks(&self) -> &'static str {
        self.context.as_ref().map_or("has no value", |context| context.lacks())
    }

    /// Whether the line of a name also has it as the lone argument of a table.
    fn is_argument_of_table(&self, Named { name, span }: Named) -> bool {
        let text = span.file.text();
        let start = text[..span.start as usize].rfind('\n').map_or(0, |at| at + 1);
        let line: String = text[start..]
            .chars()
            .take_while(|&c| c != '\n')
            .take(500)
            .filter(|&c| c != '\'')
            .collect::<String>()
            .to_uppercase();
        self.names.iter().any(|(table, datum)| {
            matches!(datum, Datum::Function(_, Some(_))) && line.contains(&format!("{table}({name})"))
        })
    }

    pub fn undefined(&self, reference: &Reference) -> Diagnostic {
        let Named { name, span } = reference.name;
        self.met_undefined.set(true);
        let called = !reference.arguments.is_empty();
        let fault = error(
            span,
            if called { format!("no function is named {name}") } else { format!("{name} {}", self.lacks()) },
        );
        let own = self.context.iter().flat_map(|context| context.names());
        let known = self
            .names
            .keys()
            .copied()
            .chain(self.locals[self.frame..].iter().map(|local| local.0))
            .chain(own)
            .map(Name::text);
        let built_in = Function::ALL
            .iter()
            .flat_map(|function| function.names().iter().copied())
            .chain(SPECIAL_FUNCTIONS)
            .filter(|_| called);
        let plain = name.text().strip_prefix("ARC").map(|rest| format!("A{rest}"));
        let fault = match plain.as_deref().filter(|plain| called && Function::named(plain).next().is_some()) {
            Some(plain) => fault.help(format!("did you mean {plain}?")),
            None if called && let Some(advice) = advice_on_angles(reference) => fault.help(advice),
            None if name.text() == "Π" => fault.help("write PI"),
            None if !called && self.context.is_none() && self.is_argument_of_table(reference.name) => {
                fault.help(format!("to go through the points of the table, end the statement with FOR ALL {name}"))
            }
            None if name.text() == "E" && !called => fault.help("for a power of e, write EXP(X)"),
            None => fault.suggest(name.text(), known.chain(built_in.map(Into::into))),
        };
        match (fault.has_advice(), called) {
            (true, _) => fault,
            (_, true) => {
                fault.help(format!("define {name}(X) = ... or SOLVE for {name} first; to multiply, write {name}*(...)"))
            }
            (_, false) => fault.help(format!("assign it first, as in {name} = 1")),
        }
    }

    /// Where the statements in hand may make a scalar of a function or an array: whether they have, and the failure
    /// of using it in the old way then.
    pub(super) fn replacement(&mut self, Named { name, span }: Named) -> Option<(Id, Id)> {
        let is_the_decks = match &self.context {
            None => true,
            Some(context) => {
                matches!(self.vocabulary, Vocabulary::Deck)
                    && self.lanes.is_some()
                    && self.names.contains_key(&name)
                    && !context.names().contains(&name)
            }
        };
        let assigned = self.variable(name)?.defined.filter(|_| is_the_decks && self.local(name).is_none())?;
        let failure = error(span, format!("{name} is a number by now, so it takes no arguments and no subscript"))
            .help(format!("an assignment to {name} replaces its earlier meaning; give the number another name"));
        Some((self.graph().cell(assigned), self.graph().fail(failure, Id::ZERO)))
    }

    pub(super) fn reference(&mut self, reference: &Reference, span: Span) -> Result<Value> {
        let mut value = self.unguarded_reference(reference, span)?;
        if !reference.is_bare()
            && self.variable(reference.name.name).is_some()
            && let Value::Number(id) | Value::Condition(id) | Value::Text(id) | Value::Array(_, id) = &mut value
            && let Some((is_replaced, failure)) = self.replacement(reference.name)
        {
            *id = self.graph().choose(is_replaced, failure, *id);
        }
        Ok(value)
    }

    fn unguarded_reference(&mut self, reference: &Reference, span: Span) -> Result<Value> {
        let mut value = match self.local(reference.name.name) {
            Some(value) => value,
            None => match self.context.clone().and_then(|context| context.reference(self, reference, span)) {
                Some(own) => return own,
                None => self.meaning(reference)?,
            },
        };
        let name = reference.name.name;
        let misused =
            |value: &Value, what: &str| error(span, format!("{name} is {}, so it takes no {what}", value.noun()));
        if reference.primes > 0 {
            let Value::Function(
                Callable::BuiltIn { primes, .. }
                | Callable::Formula { primes, .. }
                | Callable::Table { order: primes, .. },
            ) = &mut value
            else {
                return Err(misused(&value, "prime")
                    .help(format!("to differentiate by {name}, write DERIVATIVE(expression, {name})")));
            };
            *primes += reference.primes;
        }
        if !reference.subscripts.is_empty() {
            value = match value {
                Value::Array(dimensions, elements) => {
                    let offset = self.offset(name, &dimensions, &reference.subscripts, span)?;
                    Value::Number(self.element(elements, offset))
                }
                Value::Function(Callable::Table { name, order, element: None })
                    if !self.table_dimensions(name).is_empty() =>
                {
                    let dimensions = self.table_dimensions(name);
                    Value::Function(Callable::Table {
                        name,
                        order,
                        element: Some(self.offset(name, &dimensions, &reference.subscripts, span)?),
                    })
                }
                other => return Err(misused(&other, "subscript").help("to compare, put the name in parentheses")),
            };
        }
        if let (&(Value::Number(id) | Value::Array(_, id)), [argument], Some(context)) =
            (&value, &reference.arguments[..], self.context.clone())
            && self.local(name).is_some()
            && let Ok(argument) = self.number(argument)
            && let [id, argument] = [id, argument].map(|id| self.original(id))
            && context.is_read_now(self.graph(), id, argument)
        {
            return Ok(value);
        }
        match value {
            _ if reference.arguments.is_empty() => Ok(value),
            Value::Function(callable) => self.call(&callable, reference, span),
            Value::Array(..) => {
                Err(misused(&value, "arguments").help(format!("subscripts go in angle brackets: {name}<I>")))
            }
            _ if is_built_in_function(name) => {
                Err(misused(&value, "arguments").note(format!("the deck's own {name} hides the built-in function")))
            }
            _ => Err(misused(&value, "arguments").help(format!("to multiply, write {name}*(...)"))),
        }
    }

    /// The name under which the program reads a table that COMPILE froze, if this is one.
    fn link_frozen_table(&mut self, name: Name) -> Option<Name> {
        let Vocabulary::Frozen(frozen) = &self.vocabulary else { return None };
        let (dimensions, table) = frozen.tables.get(&name)?;
        let linked = &mut self.links.frozen_tables;
        let known = linked.iter().find(|(_, known)| known.name == name && Arc::ptr_eq(&known.table.rows, &table.rows));
        // No deck can write a name with a blank in it.
        let alias = known.map_or_else(|| Name::new(&format!("{name} {}", linked.len())), |(&alias, _)| alias);
        linked.entry(alias).or_insert_with(|| FrozenTable {
            name,
            dimensions: dimensions.clone(),
            table: table.clone(),
        });
        Some(alias)
    }

    /// The table that a `Callable` names: what the deck calls it, its dimensions and its values.
    pub(super) fn table(&self, name: Name) -> (Name, Dimensions, Table) {
        match (self.links.frozen_tables.get(&name), self.names.get(&name)) {
            (Some(frozen), _) => (frozen.name, frozen.dimensions.clone(), frozen.table.clone()),
            (_, Some(Datum::Function(dimensions, Some(table)))) => (name, dimensions.clone(), table.clone()),
            _ => unreachable!("the name was found to be a table"),
        }
    }

    /// The rows of a table, on whose points the code from now on relies.
    pub(super) fn fixed_rows(&mut self, name: Name) -> Arc<Rows> {
        let rows = self.table(name).2.rows;
        if !self.links.frozen_tables.contains_key(&name) {
            self.links.assumptions.push((name, Assumption::SameTable(rows.clone())));
        }
        rows
    }

    fn table_dimensions(&self, name: Name) -> Dimensions {
        self.table(name).1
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
            let (index, outer) =
                (graph.node(Kind::Index(extent as u32), &[subscript]), graph.with(offset, Op::Multiply, extent as f64));
            offset = graph.binary(outer, Op::Add, index);
        }
        Ok(offset)
    }
}
