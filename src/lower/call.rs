//! Calls of functions: built-in ones and tables here, and the deck's formulas in `formula`.

use super::links::LinkedTable;
use super::{Callable, Lowerer, Value};
use crate::data::{Dimensions, length};
use crate::diagnostic::{Diagnostic, Result, counted, error};
use crate::ir::{Effect, Id, Kind, NanGuard, Op, Reduction, Var, Wrt};
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Expr, Junction, Named, Reference};
use relmath_runtime::functions::Function;

/// What a function of any number of arguments, such as SUM, makes of them.
#[derive(Clone, Copy, PartialEq)]
enum Aggregate {
    Plain(Reduction),
    RootMeanSquare,
}

fn wrong_count(call: &Reference, wanted: &str, span: Span) -> Diagnostic {
    error(span, format!("{} takes {wanted}, not {}", call.name.name, call.arguments.len()))
}

/// The entry in the function table that has this name and takes the arguments of the call.
fn built_in(name: Name, call: &Reference, span: Span) -> Result<Function> {
    if let Some(function) = Function::named(&name.text()).find(|function| function.arity() == call.arguments.len()) {
        return Ok(function);
    }
    let wanted: Vec<String> =
        Function::named(&name.text()).map(|function| counted(function.arity(), "argument")).collect();
    if wanted.is_empty() {
        // Only a prime brings one of the special functions here.
        return Err(error(span, format!("{name} takes no prime")));
    }
    Err(wrong_count(call, &wanted.join(" or "), span))
}

impl Lowerer<'_> {
    /// The value of a function at the arguments of `reference`.
    pub(super) fn call(&mut self, callable: &Callable, reference: &Reference, span: Span) -> Result<Value> {
        let arguments = &reference.arguments[..];
        if let Callable::BuiltIn { name, primes: 0 } = callable
            && let Some(special) = self.special(&name.text(), arguments, span)
        {
            return special;
        }
        let mut values = arguments.iter().map(|argument| self.value(argument)).collect::<Result<Vec<_>>>()?;
        let primes = match callable {
            Callable::BuiltIn { primes, .. } | Callable::Formula { primes, .. } => *primes,
            // A table holds its derivatives.
            Callable::Table { .. } | Callable::Own(_) => 0,
        };
        if primes == 0 {
            return self.apply(callable, values, reference, span);
        }
        if values.len() != 1 {
            return Err(error(span, "only a function of one argument takes primes")
                .help("for a partial derivative, write DERIVATIVE(F(X,Y), X)"));
        }
        let argument = self.as_number(values.remove(0), arguments[0].span)?;
        let argument = self.graph().distinct(argument);
        let result = self.apply(callable, vec![Value::Number(argument)], reference, span)?;
        self.differentiate(result, Wrt::Node(argument), primes, span).map(Value::Number)
    }

    /// The value of a function, its primes aside, at arguments that have been lowered.
    fn apply(&mut self, callable: &Callable, mut values: Vec<Value>, call: &Reference, span: Span) -> Result<Value> {
        match callable {
            Callable::BuiltIn { name, .. } => {
                let function = built_in(*name, call, span)?;
                let mut numbers = Vec::new();
                for (value, argument) in values.into_iter().zip(&call.arguments) {
                    numbers.push(self.as_number(value, argument.span)?);
                }
                Ok(Value::Number(self.at(span).call(function, &numbers)))
            }
            &Callable::Own(name) => {
                let mut numbers = Vec::new();
                for (value, argument) in values.into_iter().zip(&call.arguments) {
                    numbers.push(self.as_number(value, argument.span)?);
                }
                let context = self.context.clone().expect("only a context has such functions");
                context.call(self, name, &numbers, span).map(Value::Number)
            }
            &Callable::Table { name, order, element } => {
                if values.len() != 1 {
                    return Err(wrong_count(call, &counted(1, "argument"), span));
                }
                let point = self.as_number(values.remove(0), call.arguments[0].span)?;
                self.lookup(name, order, element, point, span)
            }
            Callable::Formula { formula, captured, .. } => {
                let parameters = &formula.parameters;
                if parameters.len() != values.len() {
                    return Err(wrong_count(call, &counted(parameters.len(), "argument"), span)
                        .also(parameters[0].span, "it is defined here"));
                }
                let mut bindings = captured.to_vec();
                bindings.extend(parameters.iter().map(|parameter| parameter.name).zip(values));
                self.call_formula(formula, bindings, span)
            }
        }
    }

    /// Checks that a table has this derivative, and gives its dimensions.
    fn saved_derivative(&self, name: Name, order: usize, span: Span) -> Result<Dimensions> {
        let LinkedTable { name: shown, dimensions, table } = self.deck.table(name);
        if order >= table.columns.len() + usize::from(table.rows.measured) {
            let highest = shown.primed(table.columns.len() - 1);
            return Err(error(span, format!("{} is not saved: the table goes up to {highest}", shown.primed(order))));
        }
        Ok(dimensions)
    }

    fn lookup(&mut self, name: Name, order: usize, element: Option<Id>, point: Id, span: Span) -> Result<Value> {
        let dimensions = self.saved_derivative(name, order, span)?;
        let effect = Effect::Lookup { table: self.deck.read_table(name, point) as u32, order: order as u32 };
        if order == 0
            && let Some(value) = self.value_in_row(name, point)
        {
            return Ok(Value::Number(value));
        }
        let is_whole_array = element.is_none() && !dimensions.is_empty();
        let counter = self.element_var();
        let element = if is_whole_array { self.graph().var(counter) } else { element.unwrap_or(Id::ZERO) };
        let reading = self.at(span).node(Kind::HostCall(effect), &[element, point]);
        let reading = self.varied_reading(reading, name, span)?;
        Ok(if is_whole_array { Value::Array(dimensions, reading) } else { Value::Number(reading) })
    }

    /// A call of one of the functions that are part of the language, if `name` is one.
    fn special(&mut self, name: &str, arguments: &[Expr], span: Span) -> Option<Result<Value>> {
        Some(match (name, arguments) {
            ("AND" | "ALL", _) => self.logic(Junction::And, arguments).map(Value::Condition),
            ("OR" | "ANY", _) => self.logic(Junction::Or, arguments).map(Value::Condition),
            ("SUM", _) => self.aggregate(Aggregate::Plain(Reduction::Sum), arguments, span),
            ("PROD", _) => self.aggregate(Aggregate::Plain(Reduction::Product), arguments, span),
            ("MAX", _) => self.aggregate(Aggregate::Plain(Reduction::Max), arguments, span),
            ("MIN", _) => self.aggregate(Aggregate::Plain(Reduction::Min), arguments, span),
            ("RMS", _) => self.aggregate(Aggregate::RootMeanSquare, arguments, span),
            ("DERIVATIVE", [expr, by]) => self.derivative(expr, by),
            ("DERIVATIVE", _) => {
                Err(error(span, "DERIVATIVE takes an expression and a name").help("write DERIVATIVE(A*X**2, X)"))
            }
            ("ERROR", [name]) => self.standard_error(name).unwrap_or_else(|| self.error_estimate(name, span)),
            ("ERROR", _) => Err(error(span, "ERROR takes the name of one table")),
            ("SIZE", _) => self.size(arguments, span),
            ("ENDPOINT", [table]) => self.endpoint(table),
            ("ENDPOINT", _) => Err(error(span, "ENDPOINT takes the name of one table")),
            _ => return None,
        })
    }

    /// Reduces numbers, the elements of arrays, or the components of a lone vector.
    fn aggregate(&mut self, aggregate: Aggregate, arguments: &[Expr], span: Span) -> Result<Value> {
        let reduction = match aggregate {
            Aggregate::Plain(reduction) => reduction,
            Aggregate::RootMeanSquare => Reduction::Sum,
        };
        let (op, _) = reduction.step();
        let mut total = None;
        let mut terms = 0;
        for argument in arguments {
            let (mut term, counter, count) = match (self.value(argument)?, self.components()) {
                (Value::Array(dimensions, elements), _) => (elements, Some(self.element_var()), length(&dimensions)),
                (Value::Number(id), Some(components)) if arguments.len() == 1 && self.is_vector(id) => {
                    let drops_nan = matches!(reduction, Reduction::Min | Reduction::Max);
                    let id = if drops_nan { NanGuard::default().require(self.graph(), id) } else { id };
                    (id, Some(components.counter), components.count)
                }
                (value, _) => (self.as_number(value, argument.span)?, None, 1),
            };
            if aggregate == Aggregate::RootMeanSquare {
                term = self.at(span).binary(term, Op::Multiply, term);
            }
            if let Some(counter) = counter {
                term = self.reduce_over(reduction, counter, count, term, span);
            }
            total = Some(match total {
                Some(total) => self.at(span).binary(total, op, term),
                None => term,
            });
            terms += count;
        }
        let mut result = total.unwrap_or(Id::ZERO);
        let graph = self.at(span);
        if aggregate == Aggregate::RootMeanSquare {
            let mean = graph.with(result, Op::Multiply, 1.0 / terms as f64);
            result = graph.call(Function::Sqrt, &[mean]);
        }
        Ok(Value::Number(result))
    }

    fn reduce_over(&mut self, reduction: Reduction, counter: Var, count: usize, term: Id, span: Span) -> Id {
        let count = self.graph().count(count);
        if !self.code.is_conditional() && self.is_component_counter(counter) {
            return self.reduce_vector(reduction, term);
        }
        let (fresh, node) = self.graph().new_var();
        let term = self.graph().substitute(term, counter, node);
        self.at(span).reduce(reduction, fresh, count, term)
    }

    /// ERROR(X): the estimated largest error of a table, or of one of its elements or derivatives.
    fn error_estimate(&mut self, argument: &Expr, span: Span) -> Result<Value> {
        let Value::Function(Callable::Table { name, order, element }) = self.value(argument)? else {
            return Err(error(argument.span, "ERROR takes the name of a table, as in ERROR(Y)"));
        };
        let dimensions = self.saved_derivative(name, order, span)?;
        let effect = Effect::Error { table: self.deck.link_table(name) as u32, order: order as u32 };
        let elements = match element {
            Some(element) => [element, Id::ONE],
            None => [Id::ZERO, self.graph().count(length(&dimensions))],
        };
        Ok(Value::Number(self.at(span).node(Kind::HostCall(effect), &elements)))
    }

    fn endpoint(&mut self, argument: &Expr) -> Result<Value> {
        let Value::Function(Callable::Table { name, .. }) = self.value(argument)? else {
            return Err(error(argument.span, "ENDPOINT takes the name of a table, as in ENDPOINT(Y)"));
        };
        let rows = self.deck.fixed_rows(name);
        let last = self.graph().constant(rows.domain.last());
        self.varied_endpoint(last, Named { name, span: argument.span }, &rows).map(Value::Number)
    }
}
