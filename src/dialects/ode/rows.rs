//! Turns the points that a scheme prints into the rows that the program asked for.
//!
//! A scheme prints t, then all values, all slopes and all errors.

use super::text;
use crate::diagnostic::{Diagnostic, Result};
use crate::output::console::Console;
use crate::world::{Entry, Sink};
use std::sync::Arc;

/// Times that differ by less than this share are the same.
const ROUNDING: f64 = 1e-14;

fn relative(miss: f64, value: f64) -> f64 {
    if value == 0.0 { 0.0 } else { miss / value.abs() }
}

/// Where a printed column comes from, in a row of t, z, z' and the errors.
pub enum Source {
    Place(usize),
    /// The error at the first place, relative to the value at the second.
    Ratio(usize, usize),
    Constant(f64),
}

/// Takes what a scheme prints.
pub struct Rows<'r, 'a> {
    pub console: &'r mut Console<'a>,
    pub sources: Vec<Source>,
    pub digits: Option<usize>,
    /// Rows are printed once t times the direction has reached this, and at the end.
    pub from: f64,
    pub direction: f64,
    pub end: f64,
    /// What the scheme printed last.
    pub last: Vec<f64>,
    /// All the values printed, if they are to be plotted.
    pub kept: Option<Vec<f64>>,
}

impl Rows<'_, '_> {
    /// The time at which the scheme could not meet the error bounds, if it could not. It then prints t alone.
    pub fn exceeded_at(&self) -> Option<f64> {
        if let [time] = self.last[..] { Some(time) } else { None }
    }
}

impl Sink for Rows<'_, '_> {
    fn line(&mut self, entries: &[Entry], _: Option<&Arc<str>>) -> Result<()> {
        self.last.clear();
        self.last.extend(entries.iter().map(|entry| if let Entry::Number(value) = entry { *value } else { 0.0 }));
        if self.exceeded_at().is_some() {
            return Err(Diagnostic::unplaced("the error limit is exceeded"));
        }
        let row = &self.last;
        let time = self.last[0];
        let is_due = time * self.direction >= self.from - ROUNDING * self.from.abs()
            || (time - self.end).abs() <= ROUNDING * self.end.abs();
        // The driver refuses a step that is not finite, and says why.
        if !is_due || !row.iter().all(|value| value.is_finite()) {
            return Ok(());
        }
        for (position, source) in self.sources.iter().enumerate() {
            let value = match *source {
                Source::Place(at) => row[at],
                Source::Ratio(miss, at) => relative(row[miss], row[at]),
                Source::Constant(value) => value,
            };
            if position > 0 {
                self.console.pending.push(b' ');
            }
            text::write_number(value, self.digits, &mut self.console.pending);
            if let Some(kept) = &mut self.kept {
                kept.push(value);
            }
        }
        self.console.end_line()
    }
}
