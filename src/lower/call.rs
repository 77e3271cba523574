//! Calls of built-in functions, tables and formulas.
//!
//! A formula is written out where it is called. One that recurses, or that would make the code too large, becomes a
//! function of the graph, one for each shape of its arguments.

use super::{Callable, Lowerer, Value};
use crate::data::{Datum, Dimensions, length};
use crate::diagnostic::{Result, counted, error};
use crate::ir::{Effect, Fold, FormulaId, Id, Kind, NanGuard, Op, Reduction, Stmt, Var, Wrt};
use crate::limits;
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Expr, ExprKind, Formula, Generator, Junction, Reference, Unary};
use relmath_runtime::driver::contract::{ARGUMENT, STATE};
use relmath_runtime::functions::Function;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// After this many calls have been written out under one outermost call, the rest are made when the code runs.
const WRITTEN_OUT_CALLS: usize = 2000;
/// How many functions of the graph may be under construction, one inside another.
const INSTANCE_DEPTH: usize = 20_000;
/// How many closures and arrays one call's arguments may hold.
const SHAPE_PARTS: usize = 200;

/// One step of a description of arguments that leaves out their numbers.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Part {
    Number,
    Condition,
    Text,
    Array(Dimensions, Id),
    BuiltIn(Name, usize),
    Formula(*const Formula, usize),
    Table(Name, usize, bool),
    /// The number at this position is a system's independent variable.
    Variable(usize),
    /// The number at this position comes from a system's unknowns.
    Unknown(usize),
}

#[derive(Default)]
pub struct Calls {
    active: Vec<Vec<Part>>,
    written_out: usize,
    /// Each with the kind of its result, and which of the lowerer's readings are its own.
    instances: FxHashMap<Vec<Part>, (FormulaId, Part, std::ops::Range<usize>)>,
    instance_depth: usize,
    /// For each parameter of a function that is a `Part::Variable` or a `Part::Unknown`, what was first passed for it.
    originals: FxHashMap<Id, Id>,
}

type Bindings = Vec<(Name, Value)>;

/// Copies a value with each of its numbers passed through `each`, and describes it.
fn map_numbers(value: &Value, parts: &mut Vec<Part>, each: &mut dyn FnMut(Id) -> Id) -> Value {
    let (part, copy) = match value {
        Value::Number(id) => (Part::Number, Value::Number(each(*id))),
        Value::Condition(id) => (Part::Condition, Value::Condition(each(*id))),
        Value::Text(id) => (Part::Text, Value::Text(each(*id))),
        Value::Array(dimensions, elements) => (Part::Array(dimensions.clone(), *elements), value.clone()),
        Value::Function(Callable::BuiltIn { name, primes }) => (Part::BuiltIn(*name, *primes), value.clone()),
        &Value::Function(Callable::Table { name, order, element }) => (
            Part::Table(name, order, element.is_some()),
            Value::Function(Callable::Table { name, order, element: element.map(each) }),
        ),
        Value::Function(Callable::Formula { formula, captured, primes }) => {
            let captured = captured.iter().map(|(name, value)| (*name, map_numbers(value, parts, each))).collect();
            (
                Part::Formula(Arc::as_ptr(formula), *primes),
                Value::Function(Callable::Formula { formula: formula.clone(), captured, primes: *primes }),
            )
        }
    };
    parts.push(part);
    copy
}

impl Calls {
    pub(super) fn is_inside_instance(&self) -> bool {
        self.instance_depth > 0
    }

    pub(super) fn forget_instances(&mut self) {
        self.instances.clear();
    }
}

impl Lowerer<'_> {
    pub(super) fn call(&mut self, callable: &Callable, reference: &Reference, span: Span) -> Result<Value> {
        let (shown, arguments) = (reference.name.name, &reference.arguments[..]);
        if let Callable::BuiltIn { name, primes: 0 } = callable
            && let Some(special) = self.special(&name.text(), arguments, span)
        {
            return special;
        }
        let mut values = arguments.iter().map(|argument| self.value(argument)).collect::<Result<Vec<_>>>()?;
        let primes = if let Callable::BuiltIn { primes, .. } | Callable::Formula { primes, .. } = callable {
            *primes
        } else {
            0
        };
        if primes > 0 {
            if values.len() != 1 {
                return Err(error(span, "only a function of one argument takes primes")
                    .help("for a partial derivative, write DERIVATIVE(F(X,Y), X)"));
            }
            let argument = self.as_number(values.remove(0), arguments[0].span)?;
            values.push(Value::Number(self.graph().distinct(argument)));
        }
        let first = values[0].clone();
        let numbers = |this: &Self, values: Vec<Value>| {
            values
                .into_iter()
                .zip(arguments)
                .map(|(value, argument)| this.as_number(value, argument.span))
                .collect::<Result<Vec<Id>>>()
        };
        let wrong_count = |wanted: String| error(span, format!("{shown} takes {wanted}, not {}", arguments.len()));
        let result = match callable {
            Callable::BuiltIn { name, .. } => {
                let Some(function) = Function::named(&name.text()).find(|function| function.arity() == values.len())
                else {
                    let wanted: Vec<String> =
                        Function::named(&name.text()).map(|function| counted(function.arity(), "argument")).collect();
                    return Err(if wanted.is_empty() {
                        error(span, format!("{name} takes no prime"))
                    } else {
                        wrong_count(wanted.join(" or "))
                    });
                };
                let numbers = numbers(self, values)?;
                Value::Number(self.at(span).call(function, &numbers))
            }
            Callable::Table { .. } if values.len() != 1 => return Err(wrong_count(counted(1, "argument"))),
            &Callable::Table { name, order, element } => {
                let point = numbers(self, values)?[0];
                self.lookup(name, order, element, point, span)?
            }
            Callable::Formula { formula, .. } if formula.parameters.len() != values.len() => {
                return Err(wrong_count(counted(formula.parameters.len(), "argument"))
                    .also(formula.parameters[0].span, "it is defined here"));
            }
            Callable::Formula { formula, captured, .. } => {
                let bindings = captured
                    .iter()
                    .cloned()
                    .chain(formula.parameters.iter().map(|parameter| parameter.name).zip(values));
                self.formula(formula, bindings.collect(), span)?
            }
        };
        match (primes, first) {
            (1.., Value::Number(argument)) => {
                self.differentiate(result, Wrt::Node(argument), primes, span).map(Value::Number)
            }
            _ => Ok(result),
        }
    }

    pub fn check_size(&self, span: Span) -> Result<()> {
        self.check_room(0, span)
    }

    /// Refuses code that would pass the limit of operations with this many more.
    pub fn check_room(&self, operations: usize, span: Span) -> Result<()> {
        if self.program.graph.size().saturating_add(operations) > limits::OPERATIONS {
            return Err(error(
                span,
                format!("written out, this has more operations than the limit of {}", limits::OPERATIONS),
            ));
        }
        Ok(())
    }

    fn lookup(&mut self, name: Name, order: usize, element: Option<Id>, point: Id, span: Span) -> Result<Value> {
        let (shown, dimensions, table) = self.table(name);
        if order >= table.columns.len() + usize::from(table.rows.measured) {
            let highest = shown.primed(table.columns.len() - 1);
            return Err(error(span, format!("{} is not saved: the table goes up to {highest}", shown.primed(order))));
        }
        let known = self.links.tables.iter().position(|&known| known == name);
        self.links.tables.extend(known.is_none().then_some(name));
        let effect = Effect::Lookup { table: known.unwrap_or(self.links.tables.len() - 1) as u32, order: order as u32 };
        self.readings.push((name, point));
        let whole = element.is_none() && !dimensions.is_empty();
        let counter = self.element_var();
        let element = element.unwrap_or_else(|| if whole { self.graph().var(counter) } else { Id::ZERO });
        let reading = self.at(span).node(Kind::HostCall(effect), &[element, point]);
        Ok(if whole { Value::Array(dimensions, reading) } else { Value::Number(reading) })
    }

    fn special(&mut self, name: &str, arguments: &[Expr], span: Span) -> Option<Result<Value>> {
        Some(match (name, arguments) {
            ("AND" | "ALL", _) => self.logic(Junction::And, arguments).map(Value::Condition),
            ("OR" | "ANY", _) => self.logic(Junction::Or, arguments).map(Value::Condition),
            ("SUM", _) => self.combine(Reduction::Sum, arguments, span, false),
            ("PROD", _) => self.combine(Reduction::Product, arguments, span, false),
            ("MAX", _) => self.combine(Reduction::Max, arguments, span, false),
            ("MIN", _) => self.combine(Reduction::Min, arguments, span, false),
            ("RMS", _) => self.combine(Reduction::Sum, arguments, span, true),
            ("DERIVATIVE", [expr, by]) => self.derivative(expr, by),
            ("DERIVATIVE", _) => {
                Err(error(span, "DERIVATIVE takes an expression and a name").help("write DERIVATIVE(A*X**2, X)"))
            }
            ("ENDPOINT", [table]) => self.endpoint(table),
            ("ENDPOINT", _) => Err(error(span, "ENDPOINT takes the name of one table")),
            _ => return None,
        })
    }

    /// Reduces numbers, the elements of arrays, or the components of a lone vector.
    fn combine(&mut self, reduction: Reduction, arguments: &[Expr], span: Span, mean_square: bool) -> Result<Value> {
        let (mut total, mut terms) = (None, 0);
        for argument in arguments {
            let value = self.value(argument)?;
            let (counter, count, term) = match (&value, self.lanes) {
                (Value::Array(dimensions, elements), _) => (Some(self.element_var()), length(dimensions), *elements),
                (&Value::Number(id), Some(lanes)) if arguments.len() == 1 && self.is_vector(id) => {
                    let drops_nan = matches!(reduction, Reduction::Min | Reduction::Max);
                    let id = if drops_nan { NanGuard::default().require(self.graph(), id) } else { id };
                    (Some(lanes.counter), lanes.count, id)
                }
                _ => (None, 1, self.as_number(value, argument.span)?),
            };
            let term = if mean_square { self.at(span).binary(term, Op::Multiply, term) } else { term };
            let part = counter.map_or(term, |counter| self.reduce_over(reduction, counter, count, term, span));
            total = Some(total.map_or(part, |total| self.at(span).binary(total, reduction.step().0, part)));
            terms += count;
        }
        let (total, graph) = (total.unwrap_or(Id::ZERO), self.at(span));
        if !mean_square {
            return Ok(Value::Number(total));
        }
        let mean = graph.with(total, Op::Multiply, 1.0 / terms as f64);
        Ok(Value::Number(graph.call(Function::Sqrt, &[mean])))
    }

    fn reduce_over(&mut self, reduction: Reduction, counter: Var, count: usize, term: Id, span: Span) -> Id {
        let count = self.graph().count(count);
        if self.laziness == 0 && self.lanes.is_some_and(|lanes| lanes.counter == counter) {
            return self.fold_lanes(reduction, term);
        }
        let (fresh, node) = self.graph().new_var();
        let term = self.graph().substitute(term, counter, node);
        self.at(span).reduce(reduction, fresh, count, term)
    }

    /// Reduces a vector in the same pass as the vector statements before it.
    pub fn fold_lanes(&mut self, reduction: Reduction, term: Id) -> Id {
        let into = self.program.new_cell();
        self.lane_totals.push(into);
        if let Stmt::Loop { fold, .. } = self.lane_loop(term) {
            *fold = Some(Fold { reduction, term, into });
        }
        self.graph().cell(into)
    }

    fn endpoint(&mut self, argument: &Expr) -> Result<Value> {
        if let Value::Function(Callable::Table { name, .. }) = self.value(argument)? {
            let last = self.fixed_rows(name).domain.last();
            return Ok(Value::Number(self.graph().constant(last)));
        }
        Err(error(argument.span, "ENDPOINT takes the name of a table, as in ENDPOINT(Y)"))
    }

    fn formula(&mut self, formula: &Arc<Formula>, bindings: Bindings, span: Span) -> Result<Value> {
        let (mut shape, mut arguments) = (vec![Part::Formula(Arc::as_ptr(formula), 0)], Vec::new());
        for (_, value) in &bindings {
            map_numbers(value, &mut shape, &mut |id| {
                arguments.push(id);
                id
            });
        }
        if shape.len() > SHAPE_PARTS + bindings.len() || self.calls.instance_depth > INSTANCE_DEPTH {
            return Err(error(span, "this recursion passes ever larger functions as arguments, past the limit"));
        }
        self.check_size(span)?;
        shape.extend(self.parts_of_system(&arguments));
        self.calls.written_out = if self.calls.active.is_empty() { 0 } else { self.calls.written_out + 1 };
        let site = self.program.graph.new_site(span, self.caller);
        let caller = self.caller.replace(site);
        let result = if self.calls.written_out < WRITTEN_OUT_CALLS && !self.calls.active.contains(&shape) {
            self.body(formula, bindings, shape)
        } else {
            self.instance(formula, bindings, shape, &arguments).map(|(instance, kind, shared)| {
                arguments.extend(shared.into_iter().map(|var| self.graph().var(var)));
                self.program.graph.site = Some(site);
                let result = self.graph().invoke(instance, &arguments);
                if kind == Part::Condition { Value::Condition(result) } else { Value::Number(result) }
            })
        };
        self.caller = caller;
        result.map_err(|fault| if self.calls.active.len() < 8 { fault.also(span, "in this call") } else { fault })
    }

    /// The independent variable or the unknown that a parameter of a recursive formula stands for; else the node itself.
    pub fn original(&self, id: Id) -> Id {
        self.calls.originals.get(&id).copied().unwrap_or(id)
    }

    /// Which arguments are a system's variable or unknowns. A recursive formula must know that, to read `Y(T)`.
    fn parts_of_system(&mut self, arguments: &[Id]) -> Vec<Part> {
        if self.context.is_none() || self.lanes.is_some() {
            return Vec::new();
        }
        let variable = self.graph().cell(ARGUMENT);
        let part = |(position, &argument): (usize, &Id)| match self.original(argument) {
            original if original == variable => Some(Part::Variable(position)),
            original if self.program.graph.kind(original) == Kind::Load(STATE) => Some(Part::Unknown(position)),
            _ => None,
        };
        arguments.iter().enumerate().filter_map(part).collect()
    }

    fn body(&mut self, formula: &Formula, bindings: Bindings, shape: Vec<Part>) -> Result<Value> {
        self.calls.active.push(shape);
        let result = self.without_locals(|this| {
            this.locals.extend(bindings);
            let result = this.value(&formula.body);
            this.locals.truncate(this.frame);
            result
        });
        self.calls.active.pop();
        result
    }

    /// The function for a shape, the kind of its result, and the variables that its array arguments depend on.
    fn instance(
        &mut self,
        formula: &Formula,
        bindings: Bindings,
        shape: Vec<Part>,
        arguments: &[Id],
    ) -> Result<(FormulaId, Part, Vec<Var>)> {
        let (element, graph) = (self.element_var(), &mut self.program.graph);
        let arrays =
            shape.iter().filter_map(|part| if let Part::Array(_, elements) = part { Some(*elements) } else { None });
        let mut shared: Vec<Var> =
            arrays.flat_map(|elements| graph.free_vars(elements).to_vec()).filter(|&var| var != element).collect();
        shared.sort();
        shared.dedup();
        if let Some((known, kind, readings)) = self.calls.instances.get(&shape) {
            let mut seen = rustc_hash::FxHashSet::default();
            let again: Vec<_> =
                self.readings[readings.clone()].iter().copied().filter(|reading| seen.insert(reading.0)).collect();
            self.readings.extend(again);
            return Ok((*known, kind.clone(), shared));
        }
        let mut parameters = Vec::new();
        let mut parameter = |_| {
            let (var, node) = graph.new_var();
            parameters.push(var);
            node
        };
        let bindings: Bindings =
            bindings.iter().map(|(name, value)| (*name, map_numbers(value, &mut Vec::new(), &mut parameter))).collect();
        let instance = graph.begin_formula([parameters, shared.clone()].concat());
        for part in &shape {
            if let Part::Variable(position) | Part::Unknown(position) = *part {
                let parameter = self.program.graph.formula(instance).parameters[position];
                let parameter = self.graph().var(parameter);
                self.calls.originals.insert(parameter, self.original(arguments[position]));
            }
        }
        let guess = if self.is_condition(&formula.body, &bindings, 4) { Part::Condition } else { Part::Number };
        let earlier = self.readings.len();
        self.calls.instances.insert(shape.clone(), (instance, guess, 0..0));
        (self.laziness, self.calls.instance_depth) = (self.laziness + 1, self.calls.instance_depth + 1);
        let result = self.body(formula, bindings, shape.clone());
        (self.laziness, self.calls.instance_depth) = (self.laziness - 1, self.calls.instance_depth - 1);
        let (body, kind) = match result {
            Ok(Value::Number(id)) if !self.is_vector(id) => (id, Part::Number),
            Ok(Value::Condition(id)) if !self.is_vector(id) => (id, Part::Condition),
            other => {
                let fault = other.err().unwrap_or_else(|| {
                    error(formula.body.span, "a recursive formula must give a number or a condition")
                });
                let failure = self.graph().fail(fault.clone(), Id::ZERO);
                self.graph().end_formula(instance, failure);
                return Err(fault);
            }
        };
        self.graph().end_formula(instance, body);
        self.calls.instances.insert(shape, (instance, kind.clone(), earlier..self.readings.len()));
        Ok((instance, kind, shared))
    }

    /// Whether an expression looks like a condition, which a recursive call must know before its body is lowered.
    fn is_condition(&self, expr: &Expr, bindings: &[(Name, Value)], patience: usize) -> bool {
        match &expr.kind {
            ExprKind::Relation(..)
            | ExprKind::Logic(..)
            | ExprKind::Unary(Unary::Not, _)
            | ExprKind::Generator(Generator::All | Generator::Some, ..) => true,
            ExprKind::Cases(cases, otherwise) => cases
                .iter()
                .map(|case| &case.1)
                .chain([&**otherwise])
                .any(|value| self.is_condition(value, bindings, patience)),
            ExprKind::Reference(reference)
                if let Some(bound) = bindings.iter().rfind(|bound| bound.0 == reference.name.name) =>
            {
                matches!(bound.1, Value::Condition(_))
            }
            ExprKind::Reference(reference) => match self.names.get(&reference.name.name) {
                Some(Datum::Formula(formula)) => patience > 0 && self.is_condition(&formula.body, &[], patience - 1),
                _ => matches!(reference.name.name.word(), "ALL" | "ANY" | "AND" | "OR"),
            },
            _ => false,
        }
    }
}
