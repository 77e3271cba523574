//! The forms of `PRINT ... IN FORM`.

use super::digits::{Decimal, align_right};
use crate::world::Entry;

/// This many periods in a row make a floating field.
const FLOATING: usize = 6;
/// The columns of a floating field that are not decimals.
const AROUND_DECIMALS: usize = "-0.E 00".len();

/// The place for one value: `___.__` is fixed, and `........` floating.
#[derive(Clone, Copy)]
pub enum Field {
    /// The number of places after the point, if there is a point.
    Fixed {
        width: usize,
        decimals: Option<usize>,
    },
    Floating {
        width: usize,
    },
}

/// Each field with the text before it, and the text after the last.
pub struct Form {
    pub fields: Vec<(String, Field)>,
    pub tail: String,
}

impl Form {
    /// Finds the fields of a form. Any text is a form.
    pub fn parse(mut rest: &str) -> Form {
        let mut form = Form { fields: Vec::new(), tail: String::new() };
        let run = |text: &str, wanted: char| text.len() - text.trim_start_matches(wanted).len();
        while let Some(first) = rest.chars().next() {
            let periods = run(rest, '.');
            let whole = run(rest, '_');
            let field = if periods >= FLOATING {
                Field::Floating { width: periods }
            } else if whole > 0 || rest.starts_with("._") {
                let decimals = (1..FLOATING).contains(&run(&rest[whole..], '.')).then(|| run(&rest[whole + 1..], '_'));
                Field::Fixed { width: whole + decimals.map_or(0, |decimals| decimals + 1), decimals }
            } else {
                form.tail.push(first);
                rest = &rest[first.len_utf8()..];
                continue;
            };
            rest = &rest[field.width()..];
            form.fields.push((std::mem::take(&mut form.tail), field));
        }
        form
    }
}

impl Field {
    fn width(self) -> usize {
        let (Field::Fixed { width, .. } | Field::Floating { width }) = self;
        width
    }

    /// How many significant digits of a number the field shows.
    pub fn digits_shown(self, value: f64) -> usize {
        match self {
            Field::Fixed { decimals, .. } => {
                (value.abs().log10().floor() + 1.0 + decimals.unwrap_or(0) as f64) as usize
            }
            Field::Floating { width } => width.saturating_sub(AROUND_DECIMALS) + 1,
        }
    }

    /// Writes a value to the width of the field. A number that does not fit becomes stars.
    pub fn write(self, entry: &Entry, out: &mut Vec<u8>) {
        let start = out.len();
        let width = self.width();
        let text = match *entry {
            Entry::Text(ref text) => text,
            Entry::Condition(holds) => {
                let word = if holds { "TRUE" } else { "FALSE" };
                if width < "FALSE".len() { &word[..1] } else { word }
            }
            Entry::Number(value) => {
                if value.is_finite() {
                    self.write_number(value, out);
                }
                if out.len() - start > width || !value.is_finite() {
                    out.truncate(start);
                    out.resize(start + width, b'*');
                }
                return align_right(out, start, width);
            }
        };
        out.extend_from_slice(text.as_bytes());
        out.resize(out.len() + width.saturating_sub(text.chars().count()), b' ');
    }

    fn write_number(self, value: f64, out: &mut Vec<u8>) {
        let start = out.len();
        match self {
            Field::Fixed { width, decimals } => {
                let shortest = Decimal::shortest(value);
                let rounded = shortest.rounded(shortest.exponent + 1 + decimals.unwrap_or(0) as i32);
                if value < 0.0 && !rounded.is_zero() {
                    out.push(b'-');
                }
                let first = out.len();
                rounded.write_fixed(decimals.unwrap_or(0), out);
                if decimals == Some(0) {
                    out.push(b'.');
                }
                // The zero before the point gives way if there is no room for it.
                if out.len() - start > width && out[first] == b'0' && decimals.is_some_and(|decimals| decimals > 0) {
                    out.remove(first);
                }
            }
            Field::Floating { width } => {
                let mut decimals = width.saturating_sub(AROUND_DECIMALS);
                // An exponent of three digits takes the place of the last decimal.
                decimals -= usize::from(decimals > 0 && Decimal::significant(value, decimals + 1).exponent.abs() > 99);
                let rounded = Decimal::significant(value, decimals + 1);
                if value < 0.0 {
                    out.push(b'-');
                }
                rounded.write_mantissa(decimals, out);
                if decimals == 0 {
                    out.push(b'.');
                }
                rounded.write_exponent(b'E', b' ', out);
            }
        }
    }
}
