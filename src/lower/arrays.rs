//! Array literals, and the sizes of arrays.
//!
//! A whole array is one node, which gives the element that [`Lowerer::element_var`] names. For a literal that node is a
//! search among its rows, so that a constant subscript folds to the element itself.

use super::{Callable, Lowerer, Value};
use crate::data::{Datum, Dimensions, length};
use crate::diagnostic::{Result, counted, error, number};
use crate::ir::{Id, Op, Stmt};
use crate::limits;
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Expr, Loop};
use relmath_runtime::functions::Function;
use relmath_runtime::memory::Buffer;

/// A list of more constants than this is kept in memory, where a search among them would be slow to compile.
const MOST_SEARCHED: usize = 64;
/// The elements of a shorter array are stored one by one, so that the scheduler can keep them in registers.
const MOST_WRITTEN_OUT: usize = 64;

/// One row of a literal: a number, which has no dimensions, or an array.
struct Row {
    dimensions: Dimensions,
    elements: Id,
}

/// How a message describes a row of these dimensions.
fn shape(dimensions: &[usize]) -> String {
    match dimensions {
        [] => "a single number".to_owned(),
        [count] => format!("a row of {}", counted(*count, "element")),
        _ => format!("an array of {}", dimensions.iter().map(usize::to_string).collect::<Vec<_>>().join(" by ")),
    }
}

/// The dimensions of `count` such rows.
fn stacked(count: f64, row: &[usize], span: Span) -> Result<Dimensions> {
    let total = count * length(row) as f64;
    if total > limits::VALUES as f64 {
        let message =
            format!("this array would hold {} values, more than the limit of {}", number(total), limits::VALUES);
        return Err(error(span, message));
    }
    Ok([count as usize].into_iter().chain(row.iter().copied()).collect())
}

impl Lowerer<'_> {
    fn row(&mut self, expr: &Expr) -> Result<Row> {
        let (dimensions, elements) = match self.value(expr)? {
            Value::Array(dimensions, elements) => (dimensions, elements),
            other => (Dimensions::default(), self.as_number(other, expr.span)?),
        };
        self.refuse_vector(elements, expr.span)?;
        Ok(Row { dimensions, elements })
    }

    /// Lowers `[a, b, c]`, whose rows may be arrays themselves.
    pub(super) fn array_literal(&mut self, written: &[Expr], span: Span) -> Result<Value> {
        let rows = written.iter().map(|row| self.row(row)).collect::<Result<Vec<_>>>()?;
        self.array_of(&rows, &written.iter().map(|row| row.span).collect::<Vec<_>>(), span)
    }

    /// The array of some rows, each of which is written at its place.
    fn array_of(&mut self, rows: &[Row], places: &[Span], span: Span) -> Result<Value> {
        if let Some(odd) = rows.iter().position(|row| row.dimensions != rows[0].dimensions) {
            let message =
                format!("this is {}, but the first is {}", shape(&rows[odd].dimensions), shape(&rows[0].dimensions));
            return Err(error(places[odd], message)
                .also(places[0], "the first is here")
                .help("all rows of an array have one length; fill short ones with zeros"));
        }
        let dimensions = stacked(rows.len() as f64, &rows[0].dimensions, span)?;
        if length(&dimensions) == rows.len()
            && rows.len() > MOST_SEARCHED
            && let Some(values) = rows.iter().map(|row| self.graph().value(row.elements)).collect()
        {
            let buffer = self.program.adopt(values);
            return Ok(self.stored_array(dimensions, buffer, 0));
        }
        Ok(Value::Array(dimensions, self.search_rows(rows, 0)))
    }

    /// The element asked for, if it lies in these rows, the first of which is row number `first` of the array.
    fn search_rows(&mut self, rows: &[Row], first: usize) -> Id {
        let element = self.element_var();
        let element = self.graph().var(element);
        let row_length = length(&rows[0].dimensions);
        if let [only] = rows {
            let in_row = self.graph().with(element, Op::Subtract, (first * row_length) as f64);
            return self.element(only.elements, in_row);
        }
        let middle = rows.len() / 2;
        let below = self.search_rows(&rows[..middle], first);
        let above = self.search_rows(&rows[middle..], first + middle);
        let is_below = self.graph().with(element, Op::Less, ((first + middle) * row_length) as f64);
        self.graph().choose(is_below, below, above)
    }

    /// Lowers `[row FOR K=1 TO N]`.
    pub(super) fn tabulation(&mut self, over: &Loop, row: &Expr, span: Span) -> Result<Value> {
        let range = self.with_whole_constants(|this| this.range(over, None))?;
        let count = match self.graph().value(range.count) {
            Some(0.0) => return Err(error(over.span, "this range is empty, and an array has at least one element")),
            Some(count) => count,
            None => {
                return Err(error(over.span, "the size of an array must be known before its statement runs")
                    .help("give the range limits that are whole numbers, and that do not change here"));
            }
        };
        // In a procedure the rows may pick past points, which takes constant subscripts.
        if self.is_in_procedure() && count <= MOST_WRITTEN_OUT as f64 {
            self.check_size(span)?;
            let mut rows = Vec::new();
            for pass in 0..count as usize {
                let pass = self.graph().count(pass);
                let value = Value::Number(self.range_value(range, pass));
                rows.push(self.with_local(over.variable.name, value, |this| this.row(row))?);
            }
            return self.array_of(&rows, &vec![row.span; rows.len()], span);
        }
        let (counter, value) = self.run_through(range);
        let row =
            self.conditionally(|this| this.with_local(over.variable.name, Value::Number(value), |this| this.row(row)))?;
        let dimensions = stacked(count, &row.dimensions, span)?;
        let row_length = length(&row.dimensions) as f64;
        let element = self.element_var();
        let graph = self.graph();
        let element = graph.var(element);
        let in_row = graph.with(element, Op::Call(Function::Mod), row_length);
        let rows_before = graph.with(element, Op::Divide, row_length);
        let pass = if row_length == 1.0 { element } else { graph.call(Function::Floor, &[rows_before]) };
        let elements = self.element(row.elements, in_row);
        Ok(Value::Array(dimensions, self.graph().substitute(elements, counter, pass)))
    }

    /// Emits the statements that copy the `count` elements of a whole array into a buffer.
    pub fn store_elements(&mut self, buffer: Buffer, elements: Id, count: usize) {
        if count > MOST_WRITTEN_OUT {
            let (counter, offset) = self.graph().new_var();
            let value = self.element(elements, offset);
            let count = self.graph().count(count);
            return self.code.push(Stmt::repeat(counter, count, vec![Stmt::Store { buffer, offset, value }]));
        }
        for at in 0..count {
            let offset = self.graph().count(at);
            let value = self.element(elements, offset);
            self.code.push(Stmt::Store { buffer, offset, value });
        }
    }

    /// Keeps a whole array as it is now, since the statements that go through it may change what it reads.
    pub(super) fn snapshot_of_array(&mut self, elements: Id, count: Id) -> Result<Id> {
        let graph = &self.program.graph;
        let Some(count) = graph.value(count).filter(|_| graph.reads_memory(elements)) else { return Ok(elements) };
        let buffer = self.program.new_buffer(count as usize)?;
        self.store_elements(buffer, elements, count as usize);
        let element = self.element_var();
        let element = self.graph().var(element);
        Ok(self.graph().load(buffer, element))
    }

    /// The element of one of the deck's arrays at this place in storage order.
    pub fn element_of(&mut self, name: Name, offset: Id) -> Value {
        let buffer = self.deck.array_buffer(name, self.program);
        Value::Number(self.graph().load(buffer, offset))
    }

    /// Lowers `SIZE(A)` or `SIZE(A, 2)`.
    pub(super) fn size(&mut self, arguments: &[Expr], span: Span) -> Result<Value> {
        let (array, subscript) = match arguments {
            [array] => (array, Id::ONE),
            [array, subscript] => (array, self.with_whole_constants(|this| this.scalar(subscript))?),
            _ => {
                return Err(error(span, "SIZE takes an array, and may take the number of a subscript")
                    .help("write SIZE(A) or SIZE(A, 2)"));
            }
        };
        let dimensions = self.dimensions_of(array)?;
        let message = format!(
            "{} has {}, so it has no subscript number {{}}",
            array.span.excerpt(),
            counted(dimensions.len(), "subscript")
        );
        let graph = self.at(span);
        let mut size = graph.fail(error(span, message), subscript);
        for (position, &extent) in dimensions.iter().enumerate() {
            let is_asked = graph.with(subscript, Op::Equal, (position + 1) as f64);
            let extent = graph.count(extent);
            size = graph.choose(is_asked, extent, size);
        }
        Ok(Value::Number(size))
    }

    fn dimensions_of(&mut self, array: &Expr) -> Result<Dimensions> {
        let named = array.bare_name().filter(|named| self.locals.get(named.name).is_none());
        if let (Some(named), Some(context)) = (named, self.context.clone())
            && let Some(size) = context.size(self, named)
        {
            return Ok([size?].into());
        }
        let dimensions = match self.value(array) {
            Ok(Value::Array(dimensions, _)) => dimensions,
            Ok(Value::Function(Callable::Table { name, element: None, .. })) => self.deck.table(name).dimensions,
            Ok(Value::Number(id)) if self.is_vector(id) => {
                self.components().map(|components| components.count).into_iter().collect()
            }
            Ok(_) => Dimensions::default(),
            // An array function has its size before it has values.
            Err(fault) => match named.and_then(|named| self.datum(named.name)) {
                Some(Datum::Function(dimensions, None)) => dimensions.clone(),
                _ => return Err(fault),
            },
        };
        if dimensions.is_empty() {
            return Err(error(array.span, format!("{} is not an array, so it has no size", array.span.excerpt())));
        }
        Ok(dimensions)
    }
}
