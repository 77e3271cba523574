//! The lines of PRINT, SKIP and EJECT.

use super::console::Console;
use super::digits::{Decimal, align_right};
use super::form::Form;
use crate::diagnostic::{Diagnostic, Result};
use crate::world::{Entry, Sink};
use std::sync::Arc;

/// The width of a line printer, at which a listing wraps.
pub const PRINTER_COLUMNS: usize = 132;
/// This many digits tell any two doubles apart.
pub const MOST_DIGITS: usize = 17;
/// A number with an exponent shows this many more digits than one without.
const EXTRA_DIGITS: usize = 2;
/// A whole number below this is printed in full, since all its digits are exact.
const LARGEST_WHOLE: f64 = 1e15;
/// A number below this gets an exponent, rather than many zeros.
const SMALLEST_FIXED: f64 = 0.01;
/// Lines in one SKIP.
const MOST_SKIPPED: f64 = 1e6;

/// Lays out the rows of a PRINT on the console.
pub struct Printer<'c, 'a> {
    console: &'c mut Console<'a>,
    digits: usize,
    wraps: bool,
    /// The last form, and its text, so that a loop parses it only once.
    form: Option<(Arc<str>, Form)>,
}

/// The digits that go with a precision.
pub fn default_digits(precision: f64) -> usize {
    // The small margin keeps 1E-4 at five digits, however its logarithm rounds.
    (1.0 - precision.log10() - 1e-9).ceil().max(1.0) as usize
}

/// Writes a number in the format that needs no form.
pub fn write_number(value: f64, digits: usize, out: &mut Vec<u8>) {
    if value.abs() < LARGEST_WHOLE && value == (value as i64) as f64 {
        return out.extend_from_slice(itoa::Buffer::new().format(value as i64).as_bytes());
    }
    if !value.is_finite() {
        return out.extend_from_slice(value.to_string().to_uppercase().as_bytes());
    }
    if value < 0.0 {
        out.push(b'-');
    }
    let digits = digits.min(MOST_DIGITS);
    if value.abs() >= SMALLEST_FIXED {
        let rounded = Decimal::significant(value, digits);
        if rounded.exponent < digits as i32 {
            return rounded.write_fixed((digits as i32 - 1 - rounded.exponent) as usize, out);
        }
    }
    let count = (digits + EXTRA_DIGITS).min(MOST_DIGITS);
    let rounded = Decimal::significant(value, count);
    rounded.write_mantissa(count - 1, out);
    rounded.write_exponent(b'E', b'+', out);
}

impl<'c, 'a> Printer<'c, 'a> {
    /// A printer that shows this many digits, and that `wraps` at `PRINTER_COLUMNS` or not at all.
    pub fn new(console: &'c mut Console<'a>, digits: usize, wraps: bool) -> Self {
        Printer { console, digits, wraps, form: None }
    }

    /// Ends the line that began at `start` in the pending output.
    fn end_line(&mut self, start: usize) -> Result<()> {
        if self.wraps && self.console.pending.len() - start > PRINTER_COLUMNS {
            let line: Vec<char> = String::from_utf8_lossy(&self.console.pending.split_off(start)).chars().collect();
            return self.console.lines(line.chunks(PRINTER_COLUMNS).map(String::from_iter));
        }
        self.console.end_line()
    }

    fn plain(&mut self, entries: &[Entry]) -> Result<()> {
        // Room for a sign, a point and an exponent.
        let width = (self.digits + EXTRA_DIGITS).min(MOST_DIGITS) + 6;
        let mut line = self.console.pending.len();
        for (position, entry) in entries.iter().enumerate() {
            if self.wraps && position > 0 && self.console.pending.len() - line + 1 + width > PRINTER_COLUMNS {
                self.end_line(line)?;
                line = self.console.pending.len();
            } else if position > 0 {
                self.console.pending.push(b' ');
            }
            let out = &mut self.console.pending;
            let start = out.len();
            match entry {
                Entry::Number(value) => write_number(*value, self.digits, out),
                Entry::Condition(holds) => out.extend_from_slice(if *holds { b"TRUE" } else { b"FALSE" }),
                Entry::Text(text) => out.extend_from_slice(text.as_bytes()),
            }
            if !matches!(entry, Entry::Text(_)) {
                align_right(out, start, width);
            }
        }
        self.end_line(line)
    }

    fn in_form(&mut self, entries: &[Entry], form: &Form) -> Result<()> {
        if form.fields.is_empty() {
            return Err(Diagnostic::unplaced("this form has no field for the values")
                .help("mark one with underscores, as in ___.__, or with six or more periods"));
        }
        for entries in entries.chunks(form.fields.len()) {
            let out = &mut self.console.pending;
            let start = out.len();
            for ((text, field), entry) in form.fields.iter().zip(entries) {
                out.extend_from_slice(text.as_bytes());
                field.write(entry, out);
            }
            out.extend_from_slice(form.fields.get(entries.len()).map_or(&form.tail, |unfilled| &unfilled.0).as_bytes());
            self.end_line(start)?;
        }
        Ok(())
    }
}

impl Sink for Printer<'_, '_> {
    fn line(&mut self, entries: &[Entry], form: Option<&Arc<str>>) -> Result<()> {
        let Some(text) = form else { return self.plain(entries) };
        let (text, form) = self
            .form
            .take()
            .filter(|known| Arc::ptr_eq(&known.0, text))
            .unwrap_or_else(|| (text.clone(), Form::parse(text)));
        let printed = self.in_form(entries, &form);
        self.form = Some((text, form));
        printed
    }

    fn digits_shown(&self, value: f64, place: usize, has_form: bool) -> usize {
        // A whole number is most often a value that was given, and no digit of it is in doubt.
        if value == (value as i64) as f64 {
            return 0;
        }
        match &self.form {
            Some((_, form)) if has_form => match form.fields.len() {
                0 => 0,
                count => form.fields[place % count].1.digits_shown(value),
            },
            _ if (SMALLEST_FIXED..10.0_f64.powi(self.digits as i32)).contains(&value.abs()) => self.digits,
            _ => (self.digits + EXTRA_DIGITS).min(MOST_DIGITS),
        }
    }

    fn skip(&mut self, lines: f64) -> Result<()> {
        if lines > MOST_SKIPPED {
            return Err(Diagnostic::unplaced(format!("this skips more lines than the limit of {MOST_SKIPPED}")));
        }
        for _ in 0..lines as usize {
            self.console.end_line()?;
        }
        Ok(())
    }

    fn eject(&mut self) -> Result<()> {
        self.console.pending.push(b'\x0c');
        Ok(())
    }
}
