//! The lists of PRINT, PLOT and WRITE. Each item becomes an effect that hands its value to the output.

use super::{Lowerer, Range, Value};
use crate::data::{length, subscript_text};
use crate::diagnostic::{Result, error};
use crate::ir::{Effect, Field, Id, Stmt};
use crate::source::Span;
use crate::syntax::ast::{Expr, Listing, Named};
use relmath_runtime::table::Domain;
use std::sync::Arc;

/// Stands in the place of a text's number, for a line without IN FORM.
const NO_FORM: f64 = -1.0;

/// The columns of a PLOT or WRITE, as lowering finds them.
#[derive(Default)]
pub struct Columns {
    pub headings: Vec<String>,
    /// Past this many columns, arrays are refused.
    pub most: usize,
}

impl Columns {
    /// Adds a heading for each element of an item.
    fn add(&mut self, item: Span, dimensions: &[usize]) -> Result<()> {
        if self.headings.len() + length(dimensions) > self.most {
            return Err(error(item, format!("this makes more columns than the limit of {}", self.most)));
        }
        let text = item.text().split_whitespace().collect::<Vec<_>>().join(" ");
        let (head, tail) = text.split_at(text.find(['(', '\'']).unwrap_or(text.len()));
        for element in 0..length(dimensions) {
            self.headings.push(format!("{head}{}{tail}", subscript_text(dimensions, element)));
        }
        Ok(())
    }
}

impl Lowerer<'_> {
    /// Lowers a PRINT.
    pub(super) fn print(&mut self, listing: &Listing, form: Option<&Expr>, span: Span) -> Result<()> {
        self.over_all(listing, &mut |this, _| {
            this.only_if(&listing.conditions, &mut |this| {
                let form = form.map(|form| this.text(form)).transpose()?;
                for item in &listing.items {
                    this.item(item, None)?;
                }
                this.end_line(form, span);
                Ok(())
            })
        })
    }

    /// Emits an effect that takes one number.
    pub(super) fn emit_effect(&mut self, effect: Effect, argument: Id, span: Span) {
        let effect = self.at(span).effect(effect, &[argument]);
        self.code.push(effect);
    }

    /// Emits the end of a line of items, with the text of its IN FORM if it has one.
    pub fn end_line(&mut self, form: Option<Id>, span: Span) {
        let form = form.unwrap_or_else(|| self.graph().constant(NO_FORM));
        self.emit_effect(Effect::EndLine, form, span);
    }

    /// Emits the values of one item of a list, and with `columns` their headings.
    pub fn item(&mut self, item: &Expr, columns: Option<&mut Columns>) -> Result<()> {
        let (field, id, dimensions) = match self.value(item)? {
            Value::Condition(id) => (Field::Condition, id, None),
            Value::Text(id) => (Field::Text, id, None),
            Value::Array(dimensions, elements) => (Field::Number, elements, Some(dimensions)),
            other => (Field::Number, self.as_number(other, item.span)?, None),
        };
        if let Some(columns) = columns {
            columns.add(item.span, dimensions.as_deref().unwrap_or_default())?;
        }
        let (counter, count) = match (dimensions, self.components()) {
            (Some(dimensions), _) => (self.element_var(), length(&dimensions)),
            (_, Some(components)) if self.is_vector(id) => (components.counter, components.count),
            _ => {
                self.emit_effect(Effect::Item(field), id, item.span);
                return Ok(());
            }
        };
        let effect = self.at(item.span).effect(Effect::Item(field), &[id]);
        let count = self.graph().count(count);
        self.code.push(Stmt::repeat(counter, count, vec![effect]));
        Ok(())
    }

    /// Lowers one line of a list, for each point of its tables if it has FOR ALL. `line` is given the point.
    pub fn over_all(
        &mut self,
        listing: &Listing,
        line: &mut dyn FnMut(&mut Self, Option<Id>) -> Result<()>,
    ) -> Result<()> {
        let Some(variable) = listing.for_all else { return line(self, None) };
        // Which tables give the points is known only once the line is lowered, so it reads the point from a cell.
        let cell = self.program.new_buffer(1)?.cell(0);
        let point = self.graph().cell(cell);
        let earlier_readings = self.deck.readings().len();
        let mut body =
            self.block(|this| this.with_local(variable.name, Value::Number(point), |this| line(this, Some(point))))?;
        let domain = self.shared_domain(earlier_readings, point, variable)?;
        let (counter, row) = self.graph().new_var();
        let count = self.graph().count(domain.count());
        let value = match domain {
            Domain::Even { start, step, .. } => {
                let start = self.graph().constant(start);
                let step = self.graph().constant(step);
                self.range_value(Range { start, step, count }, row)
            }
            Domain::Listed(points) => {
                let points = self.program.adopt(points);
                self.graph().load(points, row)
            }
        };
        body.insert(0, self.graph().store(cell, value));
        self.code.push(Stmt::repeat(counter, count, body));
        Ok(())
    }

    /// Lowers something under conditions, which are listed innermost first.
    pub fn only_if(&mut self, conditions: &[Expr], work: &mut dyn FnMut(&mut Self) -> Result<()>) -> Result<()> {
        let Some((outermost, rest)) = conditions.split_last() else { return work(self) };
        let condition = self.scalar_condition(outermost)?;
        let then = self.block(|this| this.only_if(rest, work))?;
        self.code.push(Stmt::when(condition, then));
        Ok(())
    }

    /// The points of the tables that a line reads at `point` itself, or failing those, of all the tables it reads.
    fn shared_domain(&mut self, earlier_readings: usize, point: Id, variable: Named) -> Result<Domain> {
        let refusal = |message: String| {
            error(variable.span, message).help(format!("give a range instead, as in FOR {}=0 TO 10", variable.name))
        };
        let mut readings = self.deck.readings()[earlier_readings..].to_vec();
        if readings.iter().any(|reading| reading.argument == point) {
            readings.retain(|reading| reading.argument == point);
        }
        let Some((leading, others)) = readings.split_first() else {
            let name = variable.name;
            return Err(refusal(format!("FOR ALL {name} needs a table among the items, to give {name} its values")));
        };
        let first = self.deck.table(leading.table);
        let rows = &first.table.rows;
        for reading in others {
            let other = self.deck.table(reading.table);
            if !Arc::ptr_eq(&other.table.rows, rows) && !other.table.rows.domain.matches(&rows.domain) {
                return Err(refusal(format!(
                    "{} and {} are saved at different points, so FOR ALL cannot serve both",
                    first.name, other.name
                )));
            }
        }
        Ok(self.deck.fixed_rows(leading.table).domain.clone())
    }
}
