//! Ranges such as `I=1 TO N`, and the generators that reduce an expression over one.

use super::{Lowerer, Value};
use crate::data::length;
use crate::diagnostic::{Result, error};
use crate::ir::{Id, Op, Reduction, Var};
use crate::source::Span;
use crate::syntax::ast::{Expr, Generator, Increment, Instants, Loop, Values};
use relmath_runtime::functions::Function;

/// In a procedure, a generator this short is written out, so that its terms may call DF.
const WRITTEN_OUT_TERMS: f64 = 32.0;
/// The same for one whose terms pick vectors, as those of a tableau do. The longest published ones have about 50 stages.
const WRITTEN_OUT_STAGES: f64 = 64.0;

/// The values `start + k * step`, for k below `count`; or the elements of an array that have those places.
#[derive(Clone, Copy)]
pub struct Range {
    pub start: Id,
    pub step: Id,
    pub count: Id,
    /// The whole array of an IN.
    pub list: Option<Id>,
}

impl Range {
    /// The whole numbers from 0 to below `count`.
    pub fn below(count: Id) -> Range {
        Range { start: Id::ZERO, step: Id::ONE, count, list: None }
    }
}

impl Lowerer<'_> {
    /// Lowers the array after an IN.
    fn listed_range(&mut self, over: &Loop, array: &Expr) -> Result<Range> {
        let value = self.value(array)?;
        let Value::Array(dimensions, elements) = value else {
            let name = over.variable.name;
            let advice = match value {
                Value::Number(id) if self.is_failure(id) => return Ok(Range::below(id)),
                Value::Function(_) => format!("for the points of a table, write FOR ALL {name}"),
                _ => format!("list the values in square brackets, as in FOR {name} IN [1, 2, 5]"),
            };
            let message = format!("IN takes an array, but {} is {}", array.span.excerpt(), value.noun());
            return Err(error(array.span, message).help(advice));
        };
        Ok(Range { list: Some(elements), ..Range::below(self.graph().count(length(&dimensions))) })
    }

    /// Lowers a range. Without an increment, it goes by 1, or in `parts` equal steps.
    pub fn range(&mut self, over: &Loop, parts: Option<f64>) -> Result<Range> {
        let steps = match &over.values {
            Values::Steps(steps) => steps,
            Values::In(array) => return self.listed_range(over, array),
            Values::Rows(_) => unreachable!("only a generator has FOR ALL for its range"),
        };
        let start = self.scalar(&steps.start)?;
        let end = self.scalar(&steps.end)?;
        let mut second = None;
        let step = match (&steps.increment, parts) {
            (Increment::By(step), _) => self.scalar(step)?,
            (Increment::Next(next), _) => {
                let next = self.scalar(next)?;
                second = Some(next);
                self.at(over.span).binary(next, Op::Subtract, start)
            }
            (Increment::Default, Some(parts)) => {
                let length = self.at(over.span).binary(end, Op::Subtract, start);
                self.graph().with(length, Op::Divide, parts)
            }
            (Increment::Default, None) => Id::ONE,
        };
        let graph = self.at(over.span);
        let count = match second {
            Some(second) => graph.call(Function::CountFromNext, &[start, end, second]),
            None => graph.call(Function::Count, &[start, end, step]),
        };
        if graph.value(count).is_some() {
            return Ok(Range { start, step, count, list: None });
        }
        let still = graph.fail(error(over.span, "the increment of this range is zero, so it never ends"), Id::ZERO);
        let long = graph.fail(error(over.span, "this range has more values than the limit of 9E15"), Id::ZERO);
        let is_still = graph.binary(step, Op::Equal, Id::ZERO);
        let ends = graph.with(count, Op::Less, f64::MAX);
        let failure = graph.choose(is_still, still, long);
        Ok(Range { start, step, count: graph.choose(ends, count, failure), list: None })
    }

    /// The value of a range that is `counter` steps from its start.
    pub fn range_value(&mut self, range: Range, counter: Id) -> Id {
        if let Some(list) = range.list {
            return self.element(list, counter);
        }
        let graph = self.graph();
        let distance = graph.binary(counter, Op::Multiply, range.step);
        let distance = graph.rounded(distance);
        graph.binary(distance, Op::Add, range.start)
    }

    /// A new counter, and the value of the range that it stands for.
    pub fn run_through(&mut self, range: Range) -> (Var, Id) {
        let (counter, node) = self.graph().new_var();
        (counter, self.range_value(range, node))
    }

    /// The largest value that a number takes in the enclosing generators, in a form that a statement can use. Each
    /// generator's first and last pass are tried, so there is an answer only if the number is linear in its counter.
    pub fn largest_in_generators(&mut self, mut number: Id) -> Option<Id> {
        let graph = &mut self.program.graph;
        for &(counter, count) in self.code.generators.iter().rev() {
            let pass = graph.var(counter);
            graph.affine_slope(number, pass)?;
            let last_pass = graph.minus(count, Id::ONE);
            let [first, last] = [Id::ZERO, last_pass].map(|pass| graph.substitute(number, counter, pass));
            number = if first == last { first } else { graph.binary(first, Op::Max, last) };
        }
        self.is_known_to_statements(number).then_some(number)
    }

    /// Lowers an INTEGRAL.
    fn integral(&mut self, over: &Loop, integrand: &Expr, span: Span) -> Result<Value> {
        let instants = if let Values::Rows(instants) = over.values { instants } else { Instants::Saved };
        let written_ends = match &over.values {
            Values::Steps(steps) if over.has_only_ends() => {
                Some([self.scalar(&steps.start)?, self.scalar(&steps.end)?])
            }
            Values::Steps(_) => {
                return Err(error(over.span, "an INTEGRAL chooses its own points, so its range takes no increment")
                    .help("write INTEGRAL FOR X=0 TO 1 (expression)"));
            }
            Values::In(array) => {
                let range = self.listed_range(over, array)?;
                let last = self.graph().minus(range.count, Id::ONE);
                Some([Id::ZERO, last].map(|place| self.range_value(range, place)))
            }
            Values::Rows(_) => None,
        };
        let (variable, point) = self.graph().new_var();
        let earlier_readings = self.deck.readings().len();
        let integrand = self.conditionally(|this| {
            this.with_local(over.variable.name, Value::Number(point), |this| this.scalar(integrand))
        })?;
        let ends =
            written_ends.map_or_else(|| self.ends_of_rows(instants, earlier_readings, point, over.variable), Ok)?;
        Ok(Value::Number(self.at(span).integral(variable, ends, integrand)))
    }

    /// Lowers `SUM FOR I=1 TO N (body)` and its like.
    pub(super) fn generator(&mut self, generator: Generator, over: &Loop, body: &Expr, span: Span) -> Result<Value> {
        let reduction = match generator {
            Generator::Integral => return self.integral(over, body, span),
            Generator::Sum => Reduction::Sum,
            Generator::Product => Reduction::Product,
            Generator::Max => Reduction::Max,
            Generator::Min => Reduction::Min,
            Generator::First | Generator::All | Generator::Some => Reduction::First,
        };
        let is_search = reduction == Reduction::First;
        let term_at = |this: &mut Self, value: Id| {
            this.with_local(over.variable.name, Value::Number(value), |this| {
                if is_search { this.condition(body) } else { this.number(body) }
            })
        };
        if let Values::Rows(instants) = over.values {
            let (rows, term) = self
                .for_all(over.variable, instants, |this, _, point| this.conditionally(|this| term_at(this, point)))?;
            let result = self.reduced(generator, reduction, rows.counter, rows.count, term, span);
            return Ok(
                self.outcome(generator, result, |this| this.graph().substitute(rows.point, rows.counter, result))
            );
        }
        let range = self.with_whole_constants(|this| this.range(over, None))?;
        let known_count = self.graph().value(range.count);
        let is_short = |count| count <= WRITTEN_OUT_TERMS && !self.code.is_conditional();
        let picks_vectors = || self.context.as_ref().is_some_and(|context| context.needs_constant_subscripts(body));
        if let Some(count) = known_count
            && self.is_in_procedure()
            && (is_short(count) || count <= WRITTEN_OUT_STAGES && picks_vectors())
            && !is_search
        {
            let (op, empty) = reduction.step();
            let mut total = self.graph().constant(empty);
            for pass in 0..count as usize {
                let pass = self.graph().count(pass);
                let value = self.range_value(range, pass);
                self.check_size(span)?;
                let term = term_at(self, value)?;
                total = self.at(span).binary(total, op, term);
            }
            return Ok(Value::Number(total));
        }
        let (counter, value) = self.run_through(range);
        self.code.generators.push((counter, range.count));
        let term = if known_count.is_some_and(|count| count > 0.0) {
            self.conditionally(|this| term_at(this, value))
        } else {
            self.skippable_node(|this| term_at(this, value))
        };
        self.code.generators.pop();
        let result = self.reduced(generator, reduction, counter, range.count, term?, span);
        Ok(self.outcome(generator, result, |this| this.range_value(range, result)))
    }

    fn reduced(&mut self, generator: Generator, how: Reduction, counter: Var, count: Id, term: Id, span: Span) -> Id {
        // FOR ALL searches for a value at which the condition fails.
        let term = if generator == Generator::All { self.graph().op(Op::Not, &[term]) } else { term };
        self.at(span).reduce(how, counter, count, term)
    }

    /// The value of a generator whose reduction has this result. `found` gives the value of the pass that a search finds.
    fn outcome(&mut self, generator: Generator, result: Id, found: impl FnOnce(&mut Self) -> Id) -> Value {
        let none_found = self.graph().binary(result, Op::Less, Id::ZERO);
        match generator {
            Generator::All => Value::Condition(none_found),
            Generator::Some => Value::Condition(self.graph().op(Op::Not, &[none_found])),
            Generator::First => {
                let found = found(self);
                let largest = self.graph().constant(f64::MAX);
                Value::Number(self.graph().choose(none_found, largest, found))
            }
            _ => Value::Number(result),
        }
    }
}
