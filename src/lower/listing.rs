//! The lists of PRINT, PLOT and WRITE. Each item becomes an effect that hands its value to the output.

use super::{Lowerer, Value};
use crate::data::{length, subscript_text};
use crate::diagnostic::{Result, error};
use crate::ir::{Effect, Field, Id, Stmt};
use crate::source::Span;
use crate::syntax::ast::{Expr, Listing};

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
        match listing.for_all {
            Some(variable) => self.each_row(variable, listing.instants, &mut |this, point| line(this, Some(point))),
            None => line(self, None),
        }
    }

    /// Lowers something under conditions, which are listed innermost first.
    pub fn only_if(&mut self, conditions: &[Expr], work: &mut dyn FnMut(&mut Self) -> Result<()>) -> Result<()> {
        let Some((outermost, rest)) = conditions.split_last() else { return work(self) };
        let condition = self.scalar_condition(outermost)?;
        let then = self.block(|this| this.only_if(rest, work))?;
        self.code.push(Stmt::when(condition, then));
        Ok(())
    }
}
