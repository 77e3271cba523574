//! Goes through the rows of a sheet, checks each, and gathers the wanted columns as numbers.

use super::cells::{Cell, Quotes, Row, Separator};
use super::elapsed::{self, Stamped};
use super::layout::Layout;
use super::marks::{self, Evidence};
use super::numbers::{self, Mark, Spelling};
use super::sheet::Sheet;
use super::times;
use crate::diagnostic::{Diagnostic, Result, counted};
use crate::engine::Stop;

/// The first words of the rows that people put under their data.
const SUMMARIES: [&str; 14] = [
    "total",
    "totals",
    "sum",
    "summe",
    "mean",
    "average",
    "avg",
    "mittelwert",
    "median",
    "min",
    "max",
    "std",
    "sd",
    "count",
];

/// The wanted columns, with one number for each row of data. A missing value is NaN.
pub struct Columns {
    /// The variable, unless arrays are read.
    pub points: Option<Vec<f64>>,
    /// A column for each name.
    pub values: Vec<Vec<f64>>,
    /// The byte at which each row starts.
    pub starts: Vec<usize>,
}

/// What a column holds. Its first value decides.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Numbers,
    Dates,
    ClockTimes,
}

/// One column, while it is gathered.
#[derive(Default)]
struct Gathering<'a> {
    column: usize,
    kind: Option<Kind>,
    values: Vec<f64>,
    /// For each mark, the rows in which it may set decimals or thousands apart.
    doubtful: [Vec<usize>; 2],
    evidence: Evidence<'a>,
    /// The dates or times, for the rows that are not missing.
    stamps: Vec<Stamped<'a>>,
}

impl<'a> Gathering<'a> {
    /// Adds the cell of the next row. `clock` is the cell with the time of a date, if that has its own column.
    fn add(&mut self, sheet: &Sheet, cell: Cell<'a>, clock: Option<Cell<'a>>) -> Result<()> {
        let (kind, value) = if let Some(number) = numbers::parse(cell.text) {
            if !sheet.is_exact(&cell) {
                self.evidence.add(number.spelling, cell);
                if let Spelling::Either(mark) = number.spelling {
                    self.doubtful[mark as usize].push(self.values.len());
                }
            }
            (Kind::Numbers, number.value)
        } else if cell.is_missing() || clock.is_some_and(|clock| clock.is_missing()) {
            self.values.push(f64::NAN);
            return Ok(());
        } else {
            let mut stamp = times::parse(cell.text).ok_or_else(|| self.refusal(sheet, cell))?;
            if let Some(clock) = clock {
                let time = times::parse(clock.text).filter(|time| time.date.is_none() && stamp.clock.is_none());
                stamp.clock =
                    time.ok_or_else(|| sheet.fault(clock, format!("{} is not a clock time", clock.shown())))?.clock;
            }
            self.stamps.push((stamp, cell));
            (if stamp.date.is_some() { Kind::Dates } else { Kind::ClockTimes }, 0.0)
        };
        if *self.kind.get_or_insert(kind) != kind {
            return Err(self.refusal(sheet, cell));
        }
        self.values.push(value);
        Ok(())
    }

    fn refusal(&self, sheet: &Sheet, cell: Cell) -> Diagnostic {
        let expected = match self.kind {
            None | Some(Kind::Numbers) => "a number",
            Some(Kind::Dates) => "a date, as those above it are",
            Some(Kind::ClockTimes) => "a clock time, as those above it are",
        };
        let fault = sheet.fault(cell, format!("{} is not {expected}", cell.shown()));
        if cell.text.contains('"') {
            fault.note("its quotes must stand around the whole cell")
        } else if cell.text.contains(|c: char| c.is_ascii_digit()) {
            fault
        } else {
            fault.help("where there is no value, leave the cell empty or write NA")
        }
    }

    fn finish(mut self, sheet: &Sheet, decimal: Mark, notes: &mut Vec<String>) -> Result<Vec<f64>> {
        for &row in &self.doubtful[decimal.other() as usize] {
            self.values[row] = (1000.0 * self.values[row]).round();
        }
        let times = elapsed::from_first(sheet, &self.stamps, notes)?;
        for (value, time) in self.values.iter_mut().filter(|value| !value.is_nan()).zip(times) {
            *value = time;
        }
        Ok(self.values)
    }
}

/// Refuses a row whose cells may not lie under their headings. `values` is how many the first row has.
fn check_shape(sheet: &Sheet, layout: &Layout, row: &Row, values: &mut Option<usize>) -> Result<()> {
    if let Some(column) = row.cells.iter().position(|cell| cell.quotes == Quotes::Open) {
        let message = format!("the quote in column {} is not closed, and takes in the next row", column + 1);
        return Err(sheet.fault(row.cells[column], message));
    }
    if sheet.separator == Separator::Blanks {
        // Counting is slow, and where every column holds values, a full row has nothing out of place.
        if row.cells.len() == layout.width && *values == Some(layout.width) {
            return Ok(());
        }
        let count = row.cells.iter().filter(|cell| !cell.is_text()).count();
        let expected = *values.get_or_insert(count);
        if count != expected {
            return Err(sheet
                .fault(row.cell(0), format!("it has {}, but the first row has {expected}", counted(count, "value")))
                .help("blanks cannot show which cell is empty, so write NA there"));
        }
    }
    let mut extras = row.cells.iter().skip(layout.width).filter(|cell| !cell.text.is_empty());
    match extras.next() {
        Some(extra) if !layout.allows_remarks || extra.is_value() => {
            let fault = sheet.fault(*extra, format!("it has more than {}", counted(layout.width, "cell")));
            Err(fault.help(match sheet.separator {
                Separator::Comma => {
                    "give each column a heading; with decimal commas, separate the columns with semicolons"
                }
                _ => "give each column a heading",
            }))
        }
        _ => Ok(()),
    }
}

/// Whether a row may be a remark or a summary under the data: it starts with a word, and that says so or has no value.
fn is_footer(row: &Row, wanted: &[usize]) -> bool {
    let Some(first) = row.filled().next() else { return false };
    if first.text.starts_with(|c: char| c.is_ascii_digit()) || !first.is_text() {
        return false;
    }
    let word = first.text.split([' ', ':', '.']).next().unwrap_or_default();
    let is_summary = SUMMARIES.iter().any(|summary| summary.eq_ignore_ascii_case(word));
    let has_values = wanted.iter().any(|&column| row.cell(column).is_value());
    !row.cell(wanted[0]).is_value() && (is_summary || !has_values)
}

/// Reads the columns of a layout.
pub fn gather(sheet: &Sheet, layout: &Layout, stop: &Stop, notes: &mut Vec<String>) -> Result<Columns> {
    let wanted: Vec<usize> = layout.variable.iter().chain(&layout.columns).copied().collect();
    let unread_columns: Vec<usize> = (0..layout.width).filter(|column| !wanted.contains(column)).collect();
    let mut columns: Vec<Gathering> =
        wanted.iter().map(|&column| Gathering { column, ..Gathering::default() }).collect();
    let mut unread = vec![Evidence::default(); unread_columns.len()];
    let mut starts = Vec::new();
    let mut values_in_row = None;
    // A row with only a label may lie among the data, so the rest of the file is searched for values only once.
    let mut data_continue_to = 0;
    let mut rows = sheet.rows_from(layout.start);
    let mut row = Row::default();
    while rows.read_into(&mut row) {
        stop.check()?;
        if row.is_comment {
            continue;
        }
        if !starts.is_empty() && row.start >= data_continue_to && is_footer(&row, &wanted) {
            let is_data = |row: &Row| !row.is_comment && row.cell(wanted[0]).is_value();
            match sheet.rows_from(row.start).find(is_data) {
                Some(later) => data_continue_to = later.start,
                None => {
                    notes.push(sheet.about_row(row.start, "it is no data, and ends the table"));
                    break;
                }
            }
        }
        check_shape(sheet, layout, &row, &mut values_in_row)?;
        for (at, column) in columns.iter_mut().enumerate() {
            let clock = (at == 0 && layout.has_clock_beside).then(|| row.cell(column.column + 1));
            let added = column.add(sheet, row.cell(column.column), clock);
            let lacks_variable = at == 0 && layout.variable.is_some() && starts.is_empty();
            added.map_err(|fault| match lacks_variable {
                true => fault.without_help().help("the variable is a number, a date or a time; OVER names its column"),
                false => fault,
            })?;
        }
        for (cell, evidence) in unread_columns.iter().map_while(|&column| row.cells.get(column)).zip(&mut unread) {
            if !sheet.is_exact(cell) {
                evidence.add_unread(*cell);
            }
        }
        starts.push(row.start);
    }
    let evidence: Vec<Evidence> = columns.iter().map(|column| column.evidence).collect();
    let decimal = marks::decimal_mark(sheet, &evidence, &unread, notes)?;
    let mut values: Vec<_> =
        columns.into_iter().map(|column| column.finish(sheet, decimal, notes)).collect::<Result<_>>()?;
    Ok(Columns { points: layout.variable.map(|_| values.remove(0)), values, starts })
}
