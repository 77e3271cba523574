//! Finds the header of a sheet among its titles, settings, comments and units, and lines it up with the data.

use super::cells::{Cell, Quotes, Row, Separator, Splitter};
use super::headings::{self, heads};
use super::sheet::Sheet;
use crate::diagnostic::{Result, counted};
use crate::syntax::ast::Heading;

/// A header has values under it within this many rows, though units and empty cells may come between.
const HEADER_REACH: usize = 50;
/// Words are joined into a heading only up to this many bytes, so that a long line takes no quadratic time.
const LONGEST_HEADING: usize = 200;

/// The two parts of a sheet's first rows.
pub struct Parts<'s, 'a> {
    /// It has one cell for each column.
    pub header: Option<Row<'a>>,
    /// The rows after the header, or from the first of the data.
    pub below: &'s [Row<'a>],
}

/// What speaks for a row as the header, from the weightiest on.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
struct Merit {
    /// How many of the wanted names it has.
    names: usize,
    fits: bool,
    /// It has no values, as a setting such as `Flow,10` has.
    is_text: bool,
    is_no_units: bool,
    is_no_comment: bool,
}

/// Looks through the first rows of a sheet, for the names that a READ wants.
pub struct Search<'s, 'a> {
    pub sheet: &'s Sheet<'a>,
    pub rows: &'s [Row<'a>],
    pub names: &'s [&'s Heading],
    /// How many cells a row of data has at the least: one for an array, and two for a table.
    pub narrowest: usize,
}

/// Whether the cells of a column are 0, 1, 2 and so on, or count from 1.
fn counts_rows<'s, 'a: 's>(rows: impl Iterator<Item = &'s Row<'a>>, column: usize) -> bool {
    let numbers: Option<Vec<usize>> = rows.map(|row| row.cell(column).text.parse().ok()).collect();
    numbers.is_some_and(|numbers| {
        numbers.iter().enumerate().all(|(at, &number)| numbers[0] <= 1 && number == numbers[0] + at)
    })
}

/// The rows that have a value.
pub fn with_values<'s, 'a>(rows: &'s [Row<'a>]) -> impl Iterator<Item = &'s Row<'a>> + Clone {
    rows.iter().filter(|row| !row.is_comment && row.cells.iter().any(Cell::is_value))
}

impl<'s, 'a> Search<'s, 'a> {
    /// The header and the data, or nothing if there are no data. `margin` columns at the left hold only remarks.
    pub fn parts(&self, margin: usize, notes: &mut Vec<String>) -> Result<Option<Parts<'s, 'a>>> {
        let mut misfit = None;
        if let Some((at, header)) = self.named_header() {
            match header {
                Some(header) => return Ok(Some(Parts { header: Some(header), below: &self.rows[at + 1..] })),
                None => misfit = Some(&self.rows[at]),
            }
        }
        let Some(start) = self.first_data(margin) else { return Ok(None) };
        let (above, below) = self.rows.split_at(start);
        let header = self.unnamed_header(above, below);
        if let Some(row) = misfit {
            let cells = counted(below[0].width(), "cell");
            return Err(self
                .sheet
                .fault(row.cell(0), format!("these headings do not fit the rows below, which have {cells}"))
                .help("put two blanks between headings that have a blank in them, or start a title with #"));
        }
        if header.is_none()
            && let Some(title) = above.last().filter(|row| row.filled().count() > 1 && !row.is_comment)
        {
            notes.push(self.sheet.about_row(title.start, "it is taken for a title, so the columns are read in order"));
        }
        Ok(Some(Parts { header, below }))
    }

    fn names_in(&self, row: &Row) -> usize {
        self.names.iter().filter(|name| row.cells.iter().any(|cell| heads(cell, &name.text))).count()
    }

    /// Whether a row is surely data, and no setting such as `CH1,10`.
    fn is_data(&self, row: &Row) -> bool {
        row.starts_with_value() && row.filled().count() >= self.narrowest
    }

    /// The place of the row with the most merit, and that row as a header if it can be made to fit. Of equals it is the
    /// last before the data. After the data, only a row with more of the names starts another table.
    fn named_header(&self) -> Option<(usize, Option<Row<'a>>)> {
        let mut best = None;
        let mut best_merit = Merit::default();
        let mut has_data = false;
        for (at, row) in self.rows.iter().enumerate() {
            if self.is_data(row) {
                has_data = best.is_some();
                continue;
            }
            let near = &self.rows[at + 1..self.rows.len().min(at + 1 + HEADER_REACH)];
            let Some((merit, header)) = self.candidate(row, near) else { continue };
            let is_better =
                if has_data { merit.names > best_merit.names && merit.is_text } else { merit >= best_merit };
            if is_better {
                best = Some((at, header));
                best_merit = merit;
                has_data = false;
            }
        }
        best
    }

    /// The merit of a row that has some of the names and has values `near` below it, and that row as a header.
    fn candidate(&self, row: &Row<'a>, near: &[Row<'a>]) -> Option<(Merit, Option<Row<'a>>)> {
        // Lining a row up takes time, and most rows are ruled out by the words of the names.
        let text = self.sheet.text[row.start..row.end].to_uppercase();
        let is_mentioned = |name: &&Heading| name.text.to_uppercase().split('_').all(|word| text.contains(word));
        if !self.names.iter().any(is_mentioned) {
            return None;
        }
        let next = with_values(near).next()?;
        let header = if row.is_comment {
            let header = self.comment_as_header(row, near)?;
            if near.iter().take_while(|row| !self.is_data(row)).any(|row| self.outranks_comment(row, near)) {
                return None;
            }
            Some(header)
        } else {
            // A lone word is a title, unless the data are as narrow, or R has quoted it as their only heading.
            if row.width() == 1 && row.cell(0).quotes == Quotes::None && self.narrowest > 1 && next.width() > 1 {
                return None;
            }
            self.lined_up(row, near)
        };
        let cells = header.as_ref().unwrap_or(row);
        let merit = Merit {
            names: self.names_in(cells),
            fits: header.is_some(),
            is_text: cells.values() == 0,
            is_no_units: !headings::is_row_of_units(cells),
            is_no_comment: !row.is_comment,
        };
        (merit.names > 0).then_some((merit, header))
    }

    /// Whether a row under a comment is a header itself, and not units or a title.
    fn outranks_comment(&self, row: &Row<'a>, near: &[Row<'a>]) -> bool {
        let width = with_values(near).last().map_or(0, Row::width);
        let gives_units = headings::is_unit(row.cell(0).text) || headings::is_row_of_units(row);
        !row.is_comment && row.width() >= width && row.values() == 0 && !gives_units
    }

    /// The first row of data, in a sheet with no header that has the names.
    fn first_data(&self, margin: usize) -> Option<usize> {
        let is_data = |row: &Row| {
            self.is_data(row)
                || margin > 0 && !row.is_comment && row.cell(margin).is_value() && row.width() > margin + 1
        };
        let mut start = self.rows.iter().position(is_data)?;
        // Without names, pandas heads its columns `,0,1`.
        let is_indented = |row: &Row| row.cell(margin).text.is_empty();
        if is_indented(&self.rows[start]) && self.rows.get(start + 1).is_some_and(|next| !is_indented(next)) {
            return Some(start + 1);
        }
        // Rows just above belong to the data if they lack a value, as `0,` does, or have a slip in their first cell.
        let is_flawed = |row: &Row| {
            let first = row.cell(margin);
            let has_slip = first.text.starts_with(|c: char| c.is_ascii_digit()) && row.values() > 0;
            let has_no_text = !row.cells.iter().any(Cell::is_text);
            let is_wide = row.cells.len() > 1 && self.sheet.separator != Separator::Blanks;
            !row.is_comment && is_wide && (has_slip || has_no_text)
        };
        while start > 0 && is_flawed(&self.rows[start - 1]) {
            start -= 1;
        }
        Some(start)
    }

    /// The header among the rows above the data: a row that looks like one, or else a comment that fits.
    fn unnamed_header(&self, above: &[Row<'a>], below: &[Row<'a>]) -> Option<Row<'a>> {
        let first = below.first()?;
        let is_header = |row: &&Row| {
            let text = &self.sheet.text[row.start..row.end];
            let is_prose = text.contains(", ") && !self.sheet.text[first.start..first.end].contains(", ");
            let is_next_to_data = !self.sheet.text[row.end..first.start].contains("\n\n");
            let is_wide = row.cells.len() >= first.cells.len() || row.values() == 0 && is_next_to_data && !is_prose;
            let is_setting = row.cell(0).text.ends_with(':') && row.width() == 2 && first.width() > 2;
            !row.is_comment && !is_setting && row.width() >= first.width().min(2) && is_wide
        };
        let mut rows = above.iter().rev().filter(is_header).filter_map(|row| self.lined_up(row, below));
        let last = rows.next();
        let plain = match last {
            Some(units) if headings::is_row_of_units(&units) => rows.next().or(Some(units)),
            other => other,
        };
        let comment = || self.comment_as_header(above.iter().rfind(|row| row.is_comment)?, below);
        plain.or_else(|| comment().filter(|row| row.values() == 0))
    }

    /// A comment with a cell for each column. Its separator need not be that of the data, as numpy does not see to that.
    fn comment_as_header(&self, comment: &Row<'a>, below: &[Row<'a>]) -> Option<Row<'a>> {
        let mut data = with_values(below);
        let first = data.clone().find(|row| row.starts_with_value()).or(data.next())?;
        let fits = |row: &Row| (first.width()..=first.cells.len()).contains(&row.width());
        let split = |separator| Splitter::new(&self.sheet.text[..comment.end], comment.start, separator).next();
        let mut rows = [Separator::Tab, Separator::Semicolon, Separator::Comma].into_iter().filter_map(split);
        let in_words = || {
            let words = split(Separator::Blanks)?;
            // Above data with another separator, words are prose unless they have a name.
            let header = self.joined_words(&words, below).into_iter().find(fits)?;
            (self.sheet.separator == Separator::Blanks || self.names_in(&header) > 0).then_some(header)
        };
        rows.find(fits).or_else(in_words)
    }

    /// The ways to read words as headings: each with the unit after it, or as far as two blanks.
    fn joined_words(&self, words: &Row<'a>, below: &[Row<'a>]) -> [Row<'a>; 2] {
        let text = self.sheet.text;
        let first = with_values(&below[..below.len().min(HEADER_REACH)]).next();
        let join = |belongs: &dyn Fn(usize, &Cell, &Cell) -> bool| {
            let mut cells: Vec<Cell> = Vec::new();
            for word in &words.cells {
                let count = cells.len();
                match cells.last_mut() {
                    Some(last)
                        if word.quotes == Quotes::None
                            && last.text.len() < LONGEST_HEADING
                            && belongs(count - 1, last, word) =>
                    {
                        last.text = &text[last.start..word.end()];
                    }
                    _ => cells.push(*word),
                }
            }
            Row { cells, ..*words }
        };
        let by_units = join(&|column, last, word| {
            let is_open = last.text.rfind(['(', '[']) > last.text.rfind([')', ']']);
            // A date and its time are one cell, which `Date Time` heads.
            let is_stamp = first.is_some_and(|first| first.cell(column).text.contains(' ')) && heads(last, "DATE");
            is_open || word.text.starts_with(['(', '[']) || is_stamp && headings::is_time(word)
        });
        [by_units, join(&|_, last, word| &text[last.end()..word.start] == " ")]
    }

    /// A header with one cell for each column, or nothing if words between blanks cannot be made to fit.
    fn lined_up(&self, header: &Row<'a>, below: &[Row<'a>]) -> Option<Row<'a>> {
        let near = &below[..below.len().min(HEADER_REACH)];
        let data: Vec<&Row> =
            with_values(near).filter(|row| row.starts_with_value() || !headings::is_row_of_units(row)).collect();
        let first = data.first()?;
        if self.sheet.separator != Separator::Blanks {
            let mut header = header.clone();
            if self.lacks_first_heading(&header, &data) {
                header.cells.insert(0, Cell::empty(header.start));
            }
            return Some(header);
        }
        // Words after the last value are a remark. Where the first column counts, it may be that which has no heading.
        let values_end = first.cells.iter().rposition(|cell| !cell.is_text())? + 1;
        let narrowest = data.iter().map(|row| row.width()).filter(|&width| width >= values_end).min()?;
        let may_be_shifted = counts_rows(data.iter().copied(), 0);
        let fits = |width| width == narrowest || (values_end..narrowest).contains(&width) && !may_be_shifted;
        let mut shifted = Vec::new();
        let mut straight = Vec::new();
        for mut way in self.joined_words(header, near) {
            if self.lacks_first_heading(&way, &data) {
                way.cells.insert(0, Cell::empty(header.start));
                shifted.push(way);
            } else if fits(way.width()) {
                straight.push(way);
            }
        }
        let ways = if starts_further_right(header, first) { [shifted, straight] } else { [straight, shifted] };
        ways.into_iter().flatten().next()
    }

    /// Whether the first column holds the names of the rows, to which R and pandas may give no heading.
    fn lacks_first_heading(&self, header: &Row, data: &[&Row]) -> bool {
        let last = header.cells.len();
        if !data.iter().all(|row| row.cells.len() == last + 1) {
            return false;
        }
        // R quotes names and text, but no other numbers.
        let has_quoted_name = |row: &&Row| {
            row.cell(0).quotes == Quotes::Closed && row.cells.iter().any(|cell| cell.quotes == Quotes::None)
        };
        if header.cell(0).quotes == Quotes::Closed && data.iter().all(has_quoted_name) {
            return true;
        }
        let counts = counts_rows(data.iter().copied(), 0);
        let ends_in_value = || data.iter().all(|row| !row.cell(last).is_text()) && data[0].width() > last;
        match self.sheet.separator {
            // The extra cell may as well come of a decimal comma.
            Separator::Comma => false,
            Separator::Blanks if starts_further_right(header, data[0]) => true,
            _ => counts && ends_in_value(),
        }
    }
}

/// Whether a header's first word starts to the right of the first cell of a row.
fn starts_further_right(header: &Row, row: &Row) -> bool {
    header.cell(0).start - header.start >= row.cell(0).end() - row.start
}
