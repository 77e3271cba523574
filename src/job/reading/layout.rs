//! Settles which columns a READ takes, and where their data start.

use super::cells::{Cell, Row, Separator};
use super::header::{Parts, Search, with_values};
use super::headings::{self, heads};
use super::sheet::Sheet;
use super::times::{self, Stamp};
use crate::diagnostic::{Diagnostic, Result, counted, error};
use crate::syntax::ast::{Heading, Read, ReadAs};

/// Where the wanted values are.
pub struct Layout {
    /// The byte at which the first row of data starts.
    pub start: usize,
    /// The column of the variable, which arrays do not have.
    pub variable: Option<usize>,
    /// The variable's column has dates, and the next one their times.
    pub has_clock_beside: bool,
    /// The column of each name.
    pub columns: Vec<usize>,
    /// How many cells a row may fill.
    pub width: usize,
    /// Text after those cannot have been pushed there by a decimal comma, so it is only a remark.
    pub allows_remarks: bool,
}

/// Finds the columns of a READ in a sheet.
pub fn find(sheet: &Sheet, read: &Read, notes: &mut Vec<String>) -> Result<Layout> {
    let rows = sheet.sample();
    let names: Vec<Heading> = read.names.iter().map(|&name| Heading::of(name)).collect();
    let sought: Vec<&Heading> = names.iter().chain(&read.over).collect();
    let is_table = read.form != ReadAs::Arrays;
    let search = Search { sheet, rows: &rows, names: &sought, narrowest: if is_table { 2 } else { 1 } };
    let margin = margin(&rows);
    let no_data = || no_data(sheet, &rows, is_table);
    let Parts { header, below } = search.parts(margin, notes)?.ok_or_else(no_data)?;
    let Some(header) = header else {
        return by_position(sheet, read, below, margin);
    };
    let variable = match &read.over {
        Some(over) => Some(headings::column(sheet, &header, over, None)?),
        None if is_table => Some(first_column(sheet, &header, below, &names, notes)),
        None => None,
    };
    let columns: Vec<usize> =
        names.iter().map(|name| headings::column(sheet, &header, name, variable)).collect::<Result<_>>()?;
    if let [only] = columns[..]
        && variable == Some(only)
    {
        let heading = header.cell(only);
        notes.push(
            sheet
                .about_row(heading.start, format!("{} heads the variable itself; OVER names another", heading.shown())),
        );
    }
    let wanted: Vec<usize> = variable.iter().chain(&columns).copied().collect();
    let data = &below[first_data(below, &wanted).ok_or_else(no_data)?..];
    let width = header.cells.len();
    let ends_in_value = |row: &Row| row.width() == width && row.cell(width - 1).is_value();
    Ok(Layout {
        start: data[0].start,
        variable,
        has_clock_beside: variable
            .is_some_and(|variable| !columns.contains(&(variable + 1)) && has_clock_beside(&data[0], variable)),
        columns,
        width,
        allows_remarks: sheet.separator != Separator::Comma || with_values(data).any(ends_in_value),
    })
}

fn no_data(sheet: &Sheet, rows: &[Row], is_table: bool) -> Diagnostic {
    let message = format!("{} has no rows of numbers", sheet.name);
    let Some(last) = rows.iter().rfind(|row| !row.is_comment) else {
        return Diagnostic::unplaced(message).note(if rows.is_empty() {
            "it is empty"
        } else {
            "it has only comments"
        });
    };
    let fault = Diagnostic::unplaced(message);
    let cell = last.filled().find(|cell| cell.is_text());
    let fault = match cell.filter(|_| rows.len() > 1) {
        Some(cell) => sheet.fault(*cell, format!("{} is not a number", cell.shown())).note(fault.message()),
        None => fault,
    };
    match (last.filled().count(), cell) {
        (1, None) if is_table => fault.help("a table needs two columns; for one, READ it AS ARRAYS"),
        (1, _) => fault.help("separate its columns with commas, semicolons, tabs or blanks"),
        _ => fault.help("a row needs a number, a date or a time in its first column, or in the one that OVER names"),
    }
}

/// How many columns lie to the left of the data. They are empty, or hold an instrument's settings beside its first rows.
fn margin(rows: &[Row]) -> usize {
    let data: Vec<&Row> = with_values(rows).collect();
    let indent = |row: &&Row| row.cells.iter().take_while(|cell| cell.text.is_empty()).count();
    let margin = data[data.len() / 2..].iter().map(indent).min().unwrap_or(0);
    let first_used = data.iter().map(indent).min().unwrap_or(0);
    if data.iter().any(|row| row.cell(first_used).is_value()) { first_used } else { margin }
}

fn has_clock_beside(row: &Row, column: usize) -> bool {
    matches!(
        [column, column + 1].map(|column| times::parse(row.cell(column).text)),
        [Some(Stamp { clock: None, .. }), Some(Stamp { date: None, .. })]
    )
}

/// With no header, the names take the columns in turn: for tables, those after the first.
fn by_position(sheet: &Sheet, read: &Read, data: &[Row], margin: usize) -> Result<Layout> {
    if let Some(over) = &read.over {
        return Err(error(over.span, format!("{} has no header, so no column is headed {}", sheet.name, over.text))
            .help("without OVER, the first column is the variable"));
    }
    let variable = (read.form != ReadAs::Arrays).then_some(margin);
    let has_clock_beside = variable.is_some() && has_clock_beside(&data[0], margin);
    let first = margin + usize::from(variable.is_some()) + usize::from(has_clock_beside);
    let whole = data.iter().find(|row| !row.is_comment && row.filled().count() > 1).unwrap_or(&data[0]);
    let width = whole.cells.len().max(first);
    if let Some(extra) = read.names.get(width - first) {
        let count = counted(width - first, "column");
        let place = if variable.is_some() { " after the first" } else { "" };
        return Err(error(
            extra.span,
            format!("{} has no column for {}: it has {count}{place}", sheet.name, extra.name),
        ));
    }
    let columns = (first..first + read.names.len()).collect();
    let allows_remarks = sheet.separator != Separator::Comma;
    Ok(Layout { start: data[0].start, variable, has_clock_beside, columns, width, allows_remarks })
}

/// The variable's column, where no OVER names it: the first, unless that only numbers the rows and the time follows.
fn first_column(sheet: &Sheet, header: &Row, below: &[Row], names: &[Heading], notes: &mut Vec<String>) -> usize {
    let data = || with_values(below).filter(|row| row.values() > 1 || !row.cells.iter().any(Cell::is_text));
    let is_used =
        |&column: &usize| !header.cell(column).text.is_empty() || data().any(|row| !row.cell(column).text.is_empty());
    let first = (0..header.width()).find(is_used).unwrap_or(0);
    // The rows of a frame that was filtered or sorted keep their old numbers, and R's may have names.
    let labels_rows = |&column: &usize| {
        let is_label = |cell: Cell| cell.text.bytes().all(|byte| byte.is_ascii_digit()) || cell.is_text();
        headings::is_for_row_numbers(header.cell(column).text) && data().all(|row| is_label(row.cell(column)))
    };
    let next = (first..header.width()).find(|column| !labels_rows(column)).unwrap_or(first);
    let heading = header.cell(next);
    if headings::is_time(&heading) && (names.len() > 1 || !heads(&heading, &names[0].text)) {
        return next;
    }
    let is_read = |cell: &Cell| names.iter().any(|name| heads(cell, &name.text));
    let is_clock = |cell: &Cell| heads(cell, "TIME") || heads(cell, "DATE");
    let is_time =
        headings::is_time(&header.cell(first)) || data().any(|row| times::parse(row.cell(first).text).is_some());
    if next > first {
        notes.push(format!(
            "the first column of {} seems to count its rows, and is taken as the variable; OVER names another",
            sheet.name
        ));
    } else if !is_time
        && let Some(time) = header.cells[first..].iter().skip(1).find(|cell| is_clock(cell) && !is_read(cell))
    {
        let [first, time] = [header.cell(first), *time].map(|cell| cell.shown());
        notes.push(format!(
            "the variable of {} is its first column, {first}, and not {time}; OVER names another",
            sheet.name
        ));
    }
    first
}

/// The first row under a header that has data in the wanted columns, and not units or more headings.
fn first_data(rows: &[Row], wanted: &[usize]) -> Option<usize> {
    (0..rows.len()).find(|&at| {
        let row = &rows[at];
        let first = row.cell(wanted[0]);
        let has_slip = first.text.starts_with(|c: char| c.is_ascii_digit()) && !headings::is_unit(first.text);
        let has_data = has_slip || wanted.iter().any(|&column| row.cell(column).is_value());
        !row.is_comment && has_data && !gives_units(row, first, with_values(&rows[at + 1..]).next())
    })
}

/// Whether a row such as `s,1` gives units: its only number is 1, and it has a unit where the next row has no text.
fn gives_units(row: &Row, first: Cell, next: Option<&Row>) -> bool {
    let Some(next) = next else { return false };
    let is_unit = |column: usize| {
        let text = row.cell(column).text;
        headings::is_unit(text) && (text != "-" || first.text != "1") && next.cell(column).is_value()
    };
    row.cells.iter().all(|cell| cell.text == "1" || !cell.is_value())
        && (matches!(first.text, "" | "1") || headings::is_unit(first.text))
        && (0..row.cells.len()).any(is_unit)
}
