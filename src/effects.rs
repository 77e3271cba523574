//! What running code asks of the job: to read tables, and to print, plot or write lines.

use crate::diagnostic::{Diagnostic, Result, number};
use crate::engine::Host;
use crate::ir::{Effect, Field};
use crate::name::Name;
use relmath_runtime::memory::Memory;
use relmath_runtime::table::{Doubt, Interpolation, Table};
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

/// A look-up whose value may not be the one that was meant.
#[derive(Clone, Copy)]
pub struct DoubtfulReading {
    pub doubt: Doubt,
    pub table: Name,
    pub point: f64,
}

/// Answers the effects that any program may have.
pub struct Effects<'a> {
    tables: Vec<(Name, Table)>,
    texts: Vec<Arc<str>>,
    interpolation: Interpolation,
    sink: &'a mut dyn Sink,
    entries: Vec<Entry>,
    /// The first look-up whose value may not be the one meant.
    pub doubtful: Option<DoubtfulReading>,
    /// The last refusal was of a look-up outside a table, which a shorter step might avoid.
    pub outside: bool,
}

impl<'a> Effects<'a> {
    /// For a program with these tables and strings.
    pub fn new(
        tables: Vec<(Name, Table)>,
        texts: Vec<Arc<str>>,
        interpolation: Interpolation,
        sink: &'a mut dyn Sink,
    ) -> Self {
        Effects { tables, texts, interpolation, sink, entries: Vec::new(), doubtful: None, outside: false }
    }

    fn look_up(&mut self, table: u32, order: u32, element: f64, point: f64) -> Result<f64> {
        let (name, table) = &self.tables[table as usize];
        let Some(reading) = table.read(order as usize, element as usize, point, self.interpolation) else {
            self.outside = true;
            let first = number(table.rows.domain.point(0));
            let last = number(table.rows.domain.last());
            return Err(Diagnostic::unplaced(format!(
                "{name} is read at {}, outside its table, which runs from {first} to {last}",
                number(point)
            )));
        };
        if let (Some(doubt), None) = (reading.doubt, self.doubtful) {
            self.doubtful = Some(DoubtfulReading { doubt, table: *name, point });
        }
        Ok(reading.value)
    }
}

impl Host for Effects<'_> {
    fn effect(&mut self, _: &mut Memory, effect: Effect, [a, b]: [f64; 2]) -> Result<f64> {
        match effect {
            Effect::Lookup { table, order } => return self.look_up(table, order, a, b),
            Effect::Interval { table } => return Ok(self.tables[table as usize].1.rows.domain.passed(a) as f64),
            Effect::Item(Field::Number) => self.entries.push(Entry::Number(a)),
            Effect::Item(Field::Condition) => self.entries.push(Entry::Condition(a != 0.0)),
            Effect::Item(Field::Text) => self.entries.push(Entry::Text(self.texts[a as usize].clone())),
            Effect::EndLine => {
                let done = self.sink.line(&self.entries, (a >= 0.0).then(|| &self.texts[a as usize]));
                self.entries.clear();
                done?;
            }
            Effect::Pass => self.sink.pass(),
            Effect::Skip => self.sink.skip(a)?,
            Effect::Eject => self.sink.eject()?,
            other => unreachable!("{other:?} belongs to another host"),
        }
        Ok(0.0)
    }
}
