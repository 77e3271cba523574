//! The tables that one program reads, and what it learns of their trustworthiness as it does.

use crate::diagnostic::{Diagnostic, Result, number};
use crate::name::Name;
use relmath_runtime::table::{Doubt, Interpolation, Reading, Rows, Table};
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

/// Solves again for what the rows of a SOLVE do not hold. Each method gives nothing for rows of another origin.
pub trait Resolver {
    /// The value of a column at a point between rows.
    fn value(&self, rows: &Arc<Rows>, column: usize, point: f64) -> Result<Option<f64>>;

    /// The largest error in some columns of rows that have no estimates of their own.
    fn error(&self, rows: &Arc<Rows>, columns: Range<usize>) -> Result<Option<f64>>;
}

/// A look-up whose value may not be the one that was meant.
#[derive(Clone, Copy)]
pub struct DoubtfulReading {
    pub doubt: Doubt,
    pub table: Name,
    pub point: f64,
}

/// How many digits of a table hold.
#[derive(Clone, Copy)]
pub struct HeldDigits {
    pub table: Name,
    pub digits: u8,
}

/// A table that a program reads.
pub struct Bound {
    pub name: Name,
    pub table: Table,
    pub manner: Manner,
}

/// How a table is read.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Manner {
    /// By the interpolation that the deck has chosen.
    #[default]
    Chosen,
    /// Exactly, whatever that is.
    Exact,
    /// The same, but a marked instant has the values that its MARK found, on whichever side of a jump they lie.
    Marked,
}

struct Linked {
    name: Name,
    table: Table,
    interpolation: Interpolation,
    manner: Manner,
}

/// A program's tables, by their numbers in it.
pub struct Tables {
    linked: Vec<Linked>,
    resolver: Option<Rc<dyn Resolver>>,
    /// The first look-up whose value may not be the one meant.
    pub doubtful: Option<DoubtfulReading>,
    /// The last refusal was of a look-up outside a table, which a shorter step might avoid.
    pub was_outside: bool,
    /// The least accurate of the tables that have been read since this was last taken.
    fewest_digits: Option<HeldDigits>,
}

impl Tables {
    /// Without a resolver, no table can be read exactly.
    pub fn new(tables: Vec<Bound>, interpolation: Interpolation, resolver: Option<Rc<dyn Resolver>>) -> Tables {
        let link = |Bound { name, table, manner }| Linked {
            name,
            table,
            manner,
            interpolation: if name.is_history() {
                Interpolation::Steps
            } else if manner != Manner::Chosen {
                Interpolation::Exact
            } else {
                interpolation
            },
        };
        let linked = tables.into_iter().map(link).collect();
        Tables { linked, resolver, doubtful: None, was_outside: false, fewest_digits: None }
    }

    /// As [`Tables::look_up`], whatever interpolation the deck has chosen.
    pub fn look_up_exactly(&mut self, table: usize, order: usize, element: usize, point: f64) -> Result<f64> {
        let chosen = self.linked[table].interpolation;
        if !self.linked[table].name.is_history() {
            self.linked[table].interpolation = Interpolation::Exact;
        }
        let value = self.look_up(table, order, element, point);
        self.linked[table].interpolation = chosen;
        value
    }

    /// The slope of a solved table's highest derivative, by a difference of exact readings that crosses no jump.
    fn unsaved_slope(&mut self, table: usize, order: usize, element: usize, point: f64) -> Result<f64> {
        /// The step, as a part of the table's range.
        const STEP: f64 = 1e-6;
        let rows = self.linked[table].table.rows.clone();
        let step = STEP * (rows.domain.last() - rows.domain.point(0));
        if self.linked[table].manner == Manner::Marked && rows.marks.row_at(point).is_some() {
            // The mark may lie on either side of a jump, and its own side is the one whose values are nearer.
            let own = self.look_up(table, order - 1, element, point)?;
            let mut slopes = Vec::new();
            for beside in
                [point - step, point + step].into_iter().filter(|&beside| step != 0.0 && rows.domain.holds(beside))
            {
                slopes.push((self.look_up(table, order - 1, element, beside)? - own) / (beside - point));
            }
            return Ok(slopes.into_iter().min_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0));
        }
        let [before, after] = [point - step, point + step].map(|beside| {
            let is_clear = rows.domain.holds(beside) && rows.breaks_passed(beside) == rows.breaks_passed(point);
            if is_clear { beside } else { point }
        });
        let rise = self.look_up(table, order - 1, element, after)? - self.look_up(table, order - 1, element, before)?;
        Ok(if before == after { 0.0 } else { rise / (after - before) })
    }

    /// A derivative of an element of a table, at a point.
    pub fn look_up(&mut self, number_of_table: usize, order: usize, element: usize, point: f64) -> Result<f64> {
        let &Linked { name, ref table, interpolation, manner } = &self.linked[number_of_table];
        if interpolation == Interpolation::Exact && order == table.columns.len() && !table.rows.measured {
            return self.unsaved_slope(number_of_table, order, element, point);
        }
        let marked_row = if manner == Manner::Marked { table.rows.marks.row_at(point) } else { None };
        let reading = match (marked_row, table.columns.get(order)) {
            (Some(row), Some(start)) => Some(Reading { value: row[start + element], doubt: None }),
            _ => table.read(order, element, point, interpolation),
        };
        let Some(mut reading) = reading else {
            self.was_outside = true;
            let first = number(table.rows.domain.point(0));
            let last = number(table.rows.domain.last());
            return Err(Diagnostic::unplaced(format!(
                "{name} is read at {}, outside its table, which runs from {first} to {last}",
                number(point)
            )));
        };
        if let Some(column) = table.columns.get(order).map(|start| start + element) {
            if reading.doubt == Some(Doubt::NotExact)
                && let Some(resolver) = &self.resolver
                && let Some(value) = resolver.value(&table.rows, column, point)?
            {
                reading.value = value;
                reading.doubt = None;
            }
            if let Some(digits) = table.rows.estimates.get(column).and_then(|estimate| estimate.digits)
                && self.fewest_digits.is_none_or(|fewest| digits < fewest.digits)
            {
                self.fewest_digits = Some(HeldDigits { table: name, digits });
            }
        }
        if reading.value.is_nan() {
            return Err(Diagnostic::unplaced(format!("{name} has no value at {}", number(point))));
        }
        if let Some(doubt) = reading.doubt {
            self.doubtful.get_or_insert(DoubtfulReading { doubt, table: name, point });
        }
        Ok(reading.value)
    }

    /// How many of a table's corners and jumps lie at or below this point.
    pub fn points_passed(&self, table: usize, point: f64) -> usize {
        self.linked[table].table.rows.breaks_passed(point)
    }

    /// The estimated largest error of a derivative of some elements of a table.
    pub fn error(&self, table: usize, order: usize, elements: Range<usize>) -> Result<f64> {
        let Linked { name, table, .. } = &self.linked[table];
        let start = table.columns[order.min(table.columns.len() - 1)];
        let columns = start + elements.start..start + elements.end;
        if let Some(estimates) = table.rows.estimates.get(columns.clone()) {
            return Ok(estimates.iter().map(|estimate| estimate.error).fold(0.0, f64::max));
        }
        let error = match &self.resolver {
            Some(resolver) => resolver.error(&table.rows, columns)?,
            None => None,
        };
        error.ok_or_else(|| {
            Diagnostic::unplaced(format!("the error of {name} is not known"))
                .help("ERROR needs a table from a SOLVE of this job, with a system that ACCURATE can solve")
        })
    }

    /// The least accurate of the tables that have been read since the last call.
    pub fn take_fewest_digits(&mut self) -> Option<HeldDigits> {
        self.fewest_digits.take()
    }
}
