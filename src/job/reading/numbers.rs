//! The number in one cell, with either decimal mark, and with or without marks between its thousands.

use std::borrow::Cow;

/// What sets the decimals apart. The other of the two may set thousands apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    Point,
    Comma,
}

impl Mark {
    /// The other of the two.
    pub fn other(self) -> Mark {
        if self == Mark::Point { Mark::Comma } else { Mark::Point }
    }

    fn sign(self) -> char {
        if self == Mark::Point { '.' } else { ',' }
    }
}

/// What a number shows of the way that its file writes decimals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spelling {
    /// It has neither mark.
    Whole,
    /// It has this mark, which can only be decimal: `0.5`.
    Decimal(Mark),
    /// It has thousands marks that can be nothing else, so this is the decimal mark: `1,500.25` and `1,500,000`.
    Grouped(Mark),
    /// It has this mark, which may be either: `1.500`. Its value takes the mark as decimal.
    Either(Mark),
}

/// A finite number, and how it was written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Number {
    pub value: f64,
    pub spelling: Spelling,
}

/// Marks that only ever set thousands apart: blanks of several widths, and Swiss apostrophes.
const SPACERS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

/// The number in a cell.
pub fn parse(cell: &str) -> Option<Number> {
    let number = match cell.parse() {
        Ok(value) => Number { value, spelling: spelling_with(Mark::Point, cell) },
        Err(_) => parse_local(cell)?,
    };
    number.value.is_finite().then_some(number)
}

/// The spelling of a number that has no other mark than one of these.
fn spelling_with(mark: Mark, text: &str) -> Spelling {
    let digits = text.trim_start_matches(['-', '+']);
    match digits.bytes().position(|byte| char::from(byte) == mark.sign()) {
        None => Spelling::Whole,
        Some(at) if digits.len() == at + 4 && is_grouped(digits, &[mark.sign()]) => Spelling::Either(mark),
        Some(_) => Spelling::Decimal(mark),
    }
}

/// Whether digits are set apart in threes, or as in India, in twos before the last three.
fn is_grouped(digits: &str, marks: &[char]) -> bool {
    let Some((first, rest)) = digits.split_once(marks) else { return false };
    let has = |group: &str, count| group.len() == count && group.bytes().all(|byte| byte.is_ascii_digit());
    let mut groups = rest.rsplit(marks);
    (1..=3).any(|count| has(first, count))
        && !first.starts_with('0')
        && groups.next().is_some_and(|last| has(last, 3))
        && (groups.clone().all(|group| has(group, 3)) || marks == [','] && groups.all(|group| has(group, 2)))
}

/// A number that Rust does not read: with a comma, thousands marks, a typographic minus, or Fortran's D.
fn parse_local(cell: &str) -> Option<Number> {
    if !cell.starts_with(|first: char| first.is_ascii_digit() || "+-−.,".contains(first)) || cell.contains(':') {
        return None;
    }
    let mut text = Cow::from(cell);
    if cell.contains(['−', 'D', 'd']) {
        text = cell.replace('−', "-").replace(['D', 'd'], "E").into();
    }
    for mark in [Mark::Comma, Mark::Point] {
        if !text.contains(mark.other().sign())
            && let Ok(value) = text.replace(',', ".").parse()
        {
            return Some(Number { value, spelling: spelling_with(mark, &text) });
        }
    }
    let digits = text.strip_prefix(['-', '+']).unwrap_or(&text);
    [Mark::Point, Mark::Comma].into_iter().find_map(|mark| {
        let (whole, decimals) = digits.split_once(mark.sign()).unwrap_or((digits, ""));
        let is_spaced = is_grouped(whole, &SPACERS);
        if !is_spaced && !is_grouped(whole, &[mark.other().sign()])
            || !decimals.bytes().all(|byte| byte.is_ascii_digit())
        {
            return None;
        }
        let size: f64 = format!("{}.{decimals}", whole.replace(|c: char| !c.is_ascii_digit(), "")).parse().ok()?;
        let spelling = if is_spaced && whole == digits { Spelling::Whole } else { Spelling::Grouped(mark) };
        Some(Number { value: if text.starts_with('-') { -size } else { size }, spelling })
    })
}

#[cfg(test)]
mod tests {
    use super::{Mark::*, Spelling::*, *};

    #[test]
    fn each_spelling_is_told_apart() {
        let cases = [
            ("-12", -12.0, Whole),
            ("1 500", 1500.0, Whole),
            ("0.500", 0.5, Decimal(Point)),
            ("1.5E3", 1500.0, Decimal(Point)),
            ("−1,5D1", -15.0, Decimal(Comma)),
            ("1234,567", 1234.567, Decimal(Comma)),
            ("-1.500", -1.5, Either(Point)),
            ("12,500", 12.5, Either(Comma)),
            ("1.500,25", 1500.25, Grouped(Comma)),
            ("1.500.000", 1.5e6, Grouped(Comma)),
            ("12,34,567", 1_234_567.0, Grouped(Point)),
            ("-1'500.5", -1500.5, Grouped(Point)),
        ];
        for (text, value, spelling) in cases {
            assert_eq!(parse(text), Some(Number { value, spelling }), "{text}");
        }
        for text in ["", "inf", "1E999", "1,2,3", "28.02.2024", "1 50", "1,50.2", "5%", "1.500,2,5", "--1"] {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
