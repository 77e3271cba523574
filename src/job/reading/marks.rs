//! Settles whether `1.500` and `1,500` have decimals or thousands, from the other numbers of the file.
//!
//! The columns that are read count most. The others may hold lists or versions that only look like numbers, so they
//! decide only where those leave the question open.

use super::cells::{Cell, Separator};
use super::numbers::{self, Mark, Spelling};
use super::sheet::Sheet;
use crate::diagnostic::{Diagnostic, Result};

/// The first cell of some kind with each mark.
#[derive(Clone, Copy, Default)]
struct Examples<'a>([Option<Cell<'a>>; 2]);

impl<'a> Examples<'a> {
    fn add(&mut self, mark: Mark, cell: Cell<'a>) {
        self.0[mark as usize].get_or_insert(cell);
    }

    fn with(&self, mark: Mark) -> Option<Cell<'a>> {
        self.0[mark as usize]
    }
}

/// What the numbers of some columns show of their decimal mark.
#[derive(Clone, Copy, Default)]
pub struct Evidence<'a> {
    /// Cells that can have only this decimal mark.
    sure: Examples<'a>,
    /// Cells in which this mark may be either.
    doubtful: Examples<'a>,
    /// Some cell surely has thousands marks.
    has_groups: bool,
    /// The column has text too, so what looks like a number in it may be none.
    has_text: bool,
}

impl<'a> Evidence<'a> {
    /// Takes in a number that is read.
    pub fn add(&mut self, spelling: Spelling, cell: Cell<'a>) {
        match spelling {
            Spelling::Whole => {}
            Spelling::Decimal(mark) | Spelling::Grouped(mark) => self.sure.add(mark, cell),
            Spelling::Either(mark) => self.doubtful.add(mark, cell),
        }
        self.has_groups |= matches!(spelling, Spelling::Grouped(_));
    }

    /// Takes in a cell of a column that is not read.
    pub fn add_unread(&mut self, cell: Cell<'a>) {
        let mark = if cell.text.contains(',') { Mark::Comma } else { Mark::Point };
        let is_known =
            self.sure.with(mark).is_some() && cell.text.starts_with(|c: char| c.is_ascii_digit() || c == '-');
        if self.has_text || is_known {
            return;
        }
        match numbers::parse(cell.text) {
            // With points alone, groups are more likely a network address than a number.
            Some(number) if mark == Mark::Point && number.spelling == Spelling::Grouped(Mark::Comma) => {}
            Some(number) => self.add(number.spelling, cell),
            None if cell.is_missing() => {}
            None => *self = Evidence { has_text: true, ..Evidence::default() },
        }
    }

    fn joined(columns: &[Evidence<'a>]) -> Evidence<'a> {
        let first = |examples: fn(&Evidence<'a>) -> Examples<'a>| {
            Examples(
                [Mark::Point, Mark::Comma].map(|mark| columns.iter().find_map(|column| examples(column).with(mark))),
            )
        };
        Evidence {
            sure: first(|column| column.sure),
            doubtful: first(|column| column.doubtful),
            has_groups: columns.iter().any(|column| column.has_groups),
            has_text: false,
        }
    }
}

fn noun(mark: Mark) -> &'static str {
    if mark == Mark::Point { "point" } else { "comma" }
}

fn refusal(sheet: &Sheet, cell: Cell, cause: String) -> Diagnostic {
    sheet
        .fault(cell, format!("{} is ambiguous: {cause}", cell.shown()))
        .help("save the numbers with one decimal mark, and without thousands separators")
}

/// The refusal of a cell whose mark may be either, with another cell that adds to the doubt.
fn either(sheet: &Sheet, cell: Cell, mark: Mark, other: Option<Cell>) -> Diagnostic {
    let fault = refusal(sheet, cell, format!("its {} may mark decimals or thousands", noun(mark)));
    match other {
        Some(other) => fault.note(format!("row {} has {}", sheet.row_number(other.start), other.shown())),
        None => fault,
    }
}

/// The decimal mark of the file, given the evidence of each column that is read, and of each that is not.
pub fn decimal_mark(sheet: &Sheet, columns: &[Evidence], others: &[Evidence], notes: &mut Vec<String>) -> Result<Mark> {
    let read = Evidence::joined(columns);
    let unread = &Evidence::joined(others);
    let mark = match read.sure.0 {
        [Some(point), Some(comma)] => {
            let cause = format!("it has a decimal comma, but {} has a decimal point", point.shown());
            return Err(refusal(sheet, comma, cause));
        }
        [Some(_), None] => Mark::Point,
        [None, Some(_)] => Mark::Comma,
        [None, None] => from_unread(sheet, &read, unread)?,
    };
    // Where columns differ in their marks, one that shows nothing itself could follow either.
    if let Some(against) = unread.sure.with(mark.other()) {
        for column in columns.iter().filter(|column| column.sure.with(mark).is_none()) {
            let is_at_odds =
                mark == Mark::Point || sheet.separator != Separator::Semicolon && read.sure.with(mark).is_none();
            if let Some(cell) = column.doubtful.with(Mark::Point) {
                return Err(either(sheet, cell, Mark::Point, Some(against)));
            } else if is_at_odds && let Some(cell) = column.doubtful.with(Mark::Comma) {
                return Err(either(sheet, cell, Mark::Comma, Some(against)));
            }
        }
    }
    let reason = read.sure.with(mark).or(unread.sure.with(mark));
    match (reason, read.doubtful.with(mark.other()), read.doubtful.with(Mark::Point)) {
        (Some(reason), Some(cell), _) if !read.has_groups && !unread.has_groups => {
            let whole = cell.text.replace(['.', ','], "");
            let note =
                format!("{} is read as {whole}, since {} has a decimal {}", cell.shown(), reason.shown(), noun(mark));
            notes.push(sheet.about_row(cell.start, note));
        }
        (None, _, Some(cell)) if sheet.separator == Separator::Semicolon => {
            notes.push(sheet.about_row(
                cell.start,
                format!("the point in {} is taken to mark decimals, not thousands", cell.shown()),
            ));
        }
        _ => {}
    }
    Ok(mark)
}

/// The decimal mark, when no number that is read shows it for sure.
fn from_unread(sheet: &Sheet, read: &Evidence, unread: &Evidence) -> Result<Mark> {
    // Spreadsheets part cells with semicolons where the comma is decimal.
    let has_semicolons = sheet.separator == Separator::Semicolon;
    match (read.doubtful.0, unread.sure.0) {
        ([None, None], _) => Ok(Mark::Point),
        // Between commas, a quoted `1,5` that is not read may well be a list.
        ([Some(cell), _], [None, Some(other)]) if sheet.separator == Separator::Comma => {
            Err(either(sheet, cell, Mark::Point, Some(other)))
        }
        (_, [_, Some(_)]) => Ok(Mark::Comma),
        ([_, Some(cell)], [Some(other), None]) if has_semicolons => Err(either(sheet, cell, Mark::Comma, Some(other))),
        (_, [Some(_), None]) => Ok(Mark::Point),
        ([Some(cell), None], [None, None]) => match unread.doubtful.with(Mark::Comma) {
            Some(other) if has_semicolons => Err(either(sheet, cell, Mark::Point, Some(other))),
            _ => Ok(Mark::Point),
        },
        ([None, Some(_)], [None, None]) if has_semicolons => Ok(Mark::Comma),
        ([other, Some(cell)], [None, None]) => Err(either(sheet, cell, Mark::Comma, other)),
    }
}
