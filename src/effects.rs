//! What running code asks of the job: to read tables, and to print, plot or write lines.

use crate::diagnostic::{Diagnostic, Result};
use crate::engine::Host;
use crate::integrals::Integrals;
use crate::ir::{Effect, Field};
use crate::limits;
use crate::tables::{HeldDigits, Tables};
use relmath_runtime::least_squares::Residuals;
use relmath_runtime::memory::Memory;
use std::sync::Arc;

/// One value of a printed line, a plotted point or a written row.
#[derive(Clone, Debug)]
pub enum Entry {
    Number(f64),
    Condition(bool),
    Text(Arc<str>),
}

/// Where the lines of a PRINT, PLOT or WRITE go.
pub trait Sink {
    /// Takes one line, with its IN FORM if it has one.
    fn line(&mut self, entries: &[Entry], form: Option<&Arc<str>>) -> Result<()>;

    /// A pass of a plot's loop begins, which may give no line.
    fn pass(&mut self) {}

    /// How many digits of a number it has just shown, at this place in a line with or without a form.
    fn digits_shown(&self, _value: f64, _place: usize, _has_form: bool) -> usize {
        0
    }

    /// SKIP.
    fn skip(&mut self, _lines: f64) -> Result<()> {
        Ok(())
    }

    /// EJECT.
    fn eject(&mut self) -> Result<()> {
        Ok(())
    }
}

/// Keeps the entries of every line.
impl Sink for Vec<Entry> {
    fn line(&mut self, entries: &[Entry], _: Option<&Arc<str>>) -> Result<()> {
        self.extend_from_slice(entries);
        Ok(())
    }
}

/// Answers the effects that any program may have.
pub struct Effects<'a> {
    pub tables: Tables,
    pub integrals: Integrals,
    /// Those of the MATCHes so far.
    pub residuals: Residuals,
    texts: Vec<Arc<str>>,
    sink: &'a mut dyn Sink,
    /// The line so far.
    entries: Vec<Entry>,
    /// The places in it of the numbers that come from tables, each with the digits that hold there.
    from_tables: Vec<(usize, HeldDigits)>,
    /// The first table of which more digits were shown than hold.
    pub overshown: Option<HeldDigits>,
}

impl<'a> Effects<'a> {
    /// For a program with these tables and strings.
    pub fn new(tables: Tables, texts: Vec<Arc<str>>, sink: &'a mut dyn Sink) -> Self {
        Effects {
            tables,
            integrals: Integrals::default(),
            residuals: Residuals::default(),
            texts,
            sink,
            entries: Vec::new(),
            from_tables: Vec::new(),
            overshown: None,
        }
    }

    fn end_line(&mut self, form: Option<usize>) -> Result<()> {
        let done = self.sink.line(&self.entries, form.map(|form| &self.texts[form]));
        for (place, held) in self.from_tables.drain(..) {
            if let Entry::Number(value) = self.entries[place]
                && self.overshown.is_none()
                && self.sink.digits_shown(value, place, form.is_some()) > usize::from(held.digits)
            {
                self.overshown = Some(held);
            }
        }
        self.entries.clear();
        done
    }
}

impl Host for Effects<'_> {
    fn effect(&mut self, _: &mut Memory, effect: Effect, [a, b]: [f64; 2]) -> Result<f64> {
        if let Effect::Item(field) = effect
            && let Some(held) = self.tables.take_fewest_digits()
            && field == Field::Number
        {
            self.from_tables.push((self.entries.len(), held));
        }
        match effect {
            Effect::Quadrature(request) => return self.integrals.answer(request, [a, b]),
            Effect::Lookup { table, order } if self.integrals.is_busy() => {
                return self.tables.look_up_exactly(table as usize, order as usize, a as usize, b);
            }
            Effect::Lookup { table, order } => {
                return self.tables.look_up(table as usize, order as usize, a as usize, b);
            }
            Effect::Interval { table } => return Ok(self.tables.points_passed(table as usize, a) as f64),
            Effect::Error { table, order } => {
                return self.tables.error(table as usize, order as usize, a as usize..(a + b) as usize);
            }
            Effect::Item(Field::Number) => self.entries.push(Entry::Number(a)),
            Effect::Item(Field::Condition) => self.entries.push(Entry::Condition(a != 0.0)),
            Effect::Item(Field::Text) => self.entries.push(Entry::Text(self.texts[a as usize].clone())),
            Effect::EndLine => self.end_line((a >= 0.0).then_some(a as usize))?,
            Effect::Residual if self.residuals.values.len() >= limits::FIT_RESIDUALS => {
                let message = format!("this FIT has more residuals than the limit of {}", limits::FIT_RESIDUALS);
                return Err(Diagnostic::unplaced(message));
            }
            Effect::Residual => {
                self.residuals.values.push(a);
                self.residuals.sizes.push(b);
            }
            Effect::Pass => self.sink.pass(),
            Effect::Skip => self.sink.skip(a)?,
            Effect::Eject => self.sink.eject()?,
            other => unreachable!("{other:?} belongs to another host"),
        }
        Ok(0.0)
    }
}
