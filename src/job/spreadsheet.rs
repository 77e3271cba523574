//! Reads measured columns from CSV as spreadsheets save it, and refuses what could be read in two ways.
//!
//! [`columns`] guesses the delimiter, passes over the rows above the data, finds each name in the header if there is
//! one, and then reads the rows. Only at the end can it tell whether a comma marked decimals.

use crate::diagnostic::{Diagnostic, Result, counted, error, number};
use crate::source::File;
use crate::syntax::ast::Named;
use csv::StringRecord;
use relmath_runtime::table::{Domain, Rows};

/// Enough rows to get past any heading, when guessing the delimiter.
const SAMPLED_ROWS: usize = 2000;
/// The data start this close below their header, though a row of units may come between.
const HEADER_REACH: usize = 3;

/// How closely a heading must match a name.
#[derive(Clone, Copy, PartialEq)]
enum Likeness {
    Exact,
    /// It may have blanks for underscores, and a unit in brackets.
    Loose,
}

/// Where the wanted values are.
struct Layout {
    /// The column of each name.
    columns: Vec<usize>,
    /// How many cells a row may fill.
    width: usize,
}

struct Sheet<'a> {
    name: &'a str,
    text: &'a str,
    delimiter: u8,
    /// The first cells with a decimal point and with a decimal comma.
    marks: [Option<(StringRecord, usize)>; 2],
    /// Some comma cannot be a thousands separator.
    comma_is_decimal: bool,
}

/// The rows that are not blank.
fn records(text: &str, delimiter: u8) -> impl Iterator<Item = StringRecord> {
    let reader =
        csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    reader.into_records().flatten().filter(|record| record.iter().any(|cell| !cell.trim().is_empty()))
}

/// The number in a cell, which may have a decimal comma.
fn value(cell: &str) -> Option<f64> {
    let cell = cell.trim().trim_matches('"');
    let plain = cell.parse().or_else(|_| cell.replace(',', ".").replace('−', "-").replace(['D', 'd'], "E").parse());
    plain.ok().filter(|value: &f64| value.is_finite())
}

/// Whether a header cell names a column, in any case.
fn heads(cell: &str, name: &str, likeness: Likeness) -> bool {
    let cell = cell.trim().trim_matches('"').to_uppercase();
    let (head, brackets) = cell.split_at(cell.find(['(', '[']).unwrap_or(cell.len()));
    let mut depth = 0;
    // Anything outside the brackets makes it a formula, as in X(T)*2.
    let is_bracketed = |c: char| {
        depth += i32::from("([".contains(c)) - i32::from(")]".contains(c));
        depth > 0 || ")] ".contains(c)
    };
    cell == name
        || likeness == Likeness::Loose && head.trim().replace(' ', "_") == name && brackets.chars().all(is_bracketed)
}

/// Whether a row has a heading for any of the names.
fn is_header(record: &StringRecord, names: &[Named]) -> bool {
    record.iter().any(|cell| names.iter().any(|name| heads(cell, &name.name.text(), Likeness::Loose)))
}

/// A row that is mostly numbers is data even if its first cell is bad; a lone number may be a title.
fn is_data(record: &StringRecord) -> bool {
    let numbers = record.iter().filter_map(value).count();
    let filled = record.iter().filter(|cell| !cell.trim().is_empty()).count();
    let starts_with_number = value(&record[0]).is_some() || record[0].trim().parse::<f64>().is_ok();
    let only_first_is_bad = numbers + 1 == filled && record[0].contains(|c: char| c.is_ascii_digit());
    filled > 1 && (starts_with_number || only_first_is_bad)
}

/// The separator that splits the most rows into cells that start with a number. Only a comma can also be part of
/// a number, so it comes last.
fn delimiter(text: &str) -> u8 {
    let rows = |&delimiter: &u8| {
        records(text, delimiter)
            .take(SAMPLED_ROWS)
            .filter(|record| record.len() > 1 && value(&record[0]).is_some())
            .count()
    };
    [b',', b';', b'\t'].into_iter().max_by_key(rows).unwrap_or(b',')
}

impl Sheet<'_> {
    /// An error that shows a row, with one of its cells marked.
    fn fault(&self, record: &StringRecord, column: usize, message: String) -> Diagnostic {
        let start = record.position().map_or(0, |position| position.byte() as usize);
        let start = self.text.len() - self.text[start..].trim_start_matches('\n').len();
        let line = self.text[start..].lines().next().unwrap_or_default();
        let before: usize = record.iter().take(column).map(|cell| cell.len() + 1).sum();
        let cell = record.get(column).unwrap_or_default();
        let at = line
            .get(before..)
            .and_then(|rest| rest.find(cell))
            .map_or(line.len()..line.len(), |at| before + at..before + at + cell.len());
        let row = self.text[..start].matches('\n').count() + 1;
        error(
            File::free(self.name, self.text).span(start + at.start..start + at.end),
            format!("row {row} of {}: {message}", self.name),
        )
    }

    fn number(&mut self, record: &StringRecord, column: usize) -> Result<f64> {
        let cell = record.get(column).unwrap_or_default().trim();
        let Some(value) = value(cell) else {
            let message = if cell.is_empty() {
                format!("column {} is empty", column + 1)
            } else {
                format!("`{}` is not a number", cell.chars().take(60).collect::<String>())
            };
            return Err(self.fault(record, column, message));
        };
        for (mark, first) in ['.', ','].into_iter().zip(&mut self.marks).filter(|(mark, _)| cell.contains(*mark)) {
            first.get_or_insert_with(|| (record.clone(), column));
            let is_grouping = |(whole, rest): (&str, &str)| {
                (1..=3).contains(&whole.len()) && !whole.starts_with('0') && rest.len() == 3
            };
            self.comma_is_decimal |=
                mark == ',' && !cell.trim_start_matches(['-', '+']).split_once(',').is_some_and(is_grouping);
        }
        Ok(value)
    }

    /// A quoted cell may run over several lines, but not over what look like rows of their own.
    fn check_quotes(&self, record: &StringRecord) -> Result<()> {
        let is_row =
            |line: &str| line.split_once(char::from(self.delimiter)).is_some_and(|(first, _)| value(first).is_some());
        match record.iter().position(|cell| cell.lines().skip(1).any(is_row)) {
            Some(column) => Err(self.fault(
                record,
                column,
                format!("the quote in column {} is not closed, and takes in the next row", column + 1),
            )),
            None => Ok(()),
        }
    }

    /// Refuses commas inside numbers, unless they can only mark decimals.
    fn check_commas(&self) -> Result<()> {
        let [point, Some((record, column))] = &self.marks else { return Ok(()) };
        let cell = record[*column].trim();
        let message = match point {
            Some((other, at)) => {
                format!("`{cell}` is ambiguous: it has a comma, but `{}` has a decimal point", other[*at].trim())
            }
            None if self.comma_is_decimal || self.delimiter == b';' => return Ok(()),
            None => format!("`{cell}` is ambiguous: its comma may mark decimals or thousands"),
        };
        Err(self.fault(record, *column, message).help("save the numbers without thousands separators"))
    }

    /// Finds the names in the rows `above` the data. With no header, they take the columns after the first in turn.
    fn locate(&self, above: &[StringRecord], first: &StringRecord, names: &[Named]) -> Result<Layout> {
        let is_wide = |record: &&StringRecord| record.iter().skip(1).any(|cell| !cell.trim().is_empty());
        let rows = || above.iter().filter(is_wide);
        let Some(header) =
            rows().rfind(|record| is_header(record, names)).or(rows().rfind(|record| record.len() >= first.len()))
        else {
            if let Some(extra) = names.get(first.len() - 1) {
                return Err(error(
                    extra.span,
                    format!(
                        "{} has no column for {}: it has {} after the first",
                        self.name,
                        extra.name,
                        counted(first.len() - 1, "column")
                    ),
                ));
            }
            return Ok(Layout { columns: (1..=names.len()).collect(), width: first.len() });
        };
        let column = |name: &Named| {
            let matches = |likeness| {
                (0..header.len())
                    .filter(|&column| heads(&header[column], &name.name.text(), likeness))
                    .collect::<Vec<_>>()
            };
            let mut found = matches(Likeness::Exact);
            if found.is_empty() {
                found = matches(Likeness::Loose);
            }
            match found[..] {
                [column] => Ok(column),
                [] => Err(error(name.span, format!("{} has no column headed {}", self.name, name.name))
                    .suggest(name.name.text(), header.iter().map(str::trim))
                    .note(format!(
                        "its header has {}",
                        header.iter().take(20).map(str::trim).collect::<Vec<_>>().join(", ")
                    ))),
                [_, second, ..] => Err(self.fault(header, second, format!("two columns are headed {}", name.name))),
            }
        };
        Ok(Layout { columns: names.iter().map(column).collect::<Result<_>>()?, width: header.len() })
    }
}

/// The named columns of a file, over its first.
pub fn columns(name: &str, text: &str, names: &[Named]) -> Result<Rows> {
    let mut sheet = Sheet { name, text, delimiter: delimiter(text), marks: [None, None], comma_is_decimal: false };
    let mut rows = records(text, sheet.delimiter).peekable();
    let mut above: Vec<StringRecord> = Vec::new();
    let has_number = |record: &StringRecord| record.iter().any(|cell| value(cell).is_some());
    while let Some(record) = rows.next_if(|record| {
        !(is_data(record)
            || has_number(record) && above.iter().rev().take(HEADER_REACH).any(|row| is_header(row, names)))
    }) {
        above.push(record);
    }
    let Some(first) = rows.peek() else {
        let fault = Diagnostic::unplaced(format!("{name} has no rows of numbers"));
        return Err(match above.last().map(StringRecord::len) {
            None => fault.note("it is empty"),
            Some(1) => fault.help("separate its columns with commas, semicolons or tabs"),
            Some(_) => fault.note("a row needs a plain number in its first column, and a value beside it"),
        });
    };
    let Layout { columns, width } = sheet.locate(&above, first, names)?;
    let mut points = Vec::<f64>::new();
    let mut values = Vec::new();
    for record in rows {
        if let Some(extra) = (width..record.len()).find(|&column| !record[column].trim().is_empty()) {
            return Err(sheet
                .fault(&record, extra, format!("it has more than {}", counted(width, "cell")))
                .help("with decimal commas, separate the columns with semicolons"));
        }
        sheet.check_quotes(&record)?;
        let point = sheet.number(&record, 0)?;
        if let Some(&last) = points.last()
            && (point == last || points.len() > 1 && (point > last) != (points[1] > points[0]))
        {
            let message = if point == last {
                format!("the first column is out of order: it repeats {}", number(point))
            } else {
                format!("the first column is out of order: {} follows {}", number(point), number(last))
            };
            return Err(sheet
                .fault(&record, 0, message)
                .help("sort the rows by their first column; for a jump, use two values that differ slightly"));
        }
        points.push(point);
        for &column in &columns {
            values.push(sheet.number(&record, column)?);
        }
    }
    sheet.check_commas()?;
    Ok(Rows { measured: true, ..Rows::new(Domain::Listed(points), columns.len(), values) })
}
