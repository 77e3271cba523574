//! Finds the header of a sheet among its titles, settings, comments and units, and lines it up with the data.

use super::cells::{Cell, Quotes, Row, Separator, Splitter};
use super::headings::{self, heads};
use super::sheet::Sheet;
use crate::diagnostic::{Result, counted};
use crate::syntax::ast::Heading;

/// A header has values under it within this many rows, though units and empty cells may come between.
const HEADER_REACH: usize = 50;

/// The two parts of a sheet's first rows.
pub struct Parts<'s, 'a> {
    /// It has one cell for each column.
    pub header: Option<Row<'a>>,
    /// The rows after the header, or from the first of the data.
    pub below: &'s [Row<'a>],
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
pub fn counts_rows<'s, 'a: 's>(rows: impl Iterator<Item = &'s Row<'a>>, column: usize) -> bool {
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
        if let Some(at) = self.named_header() {
            let below = &self.rows[at + 1..];
            match self.lined_up(&self.rows[at], below) {
                Some(header) => return Ok(Some(Parts { header: Some(header), below })),
                None => misfit = Some(&self.rows[at]),
            }
        }
        let Some(start) = self.first_data(margin) else { return Ok(None) };
        let (above, below) = self.rows.split_at(start);
        let header = self.unnamed_header(above, below);
        if let Some(row) = misfit
            && header.as_ref().is_none_or(|header| self.names_in(header) == 0)
        {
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

    /// The row that has most of the names. Of several, it is the last before the data, unless that only gives units.
    fn named_header(&self) -> Option<usize> {
        let mut best = None;
        let mut best_merit = (0, false, false);
        let mut has_data = false;
        for (at, row) in self.rows.iter().enumerate() {
            if self.is_data(row) {
                has_data = best.is_some();
                continue;
            }
            if row.is_comment {
                continue;
            }
            let row = self.lined_up_if_blanks(row, at);
            let names = self.names_in(&row);
            let below = &self.rows[at + 1..];
            let Some(next) = (names > 0).then(|| with_values(&below[..below.len().min(HEADER_REACH)]).next()).flatten()
            else {
                continue;
            };
            // A lone word is a title, unless the data are as narrow, or it is their only heading.
            let is_lone = row.filled().count() == 1 && row.cell(0).quotes == Quotes::None && row.width() == 1;
            if is_lone && self.narrowest > 1 && next.width() > 1 {
                continue;
            }
            let merit = (names, row.values() == 0, !headings::is_row_of_units(&row));
            if merit.0 > best_merit.0 && (!has_data || merit.1) || !has_data && merit >= best_merit {
                best = Some(at);
                best_merit = merit;
                has_data = false;
            }
        }
        best
    }

    fn lined_up_if_blanks(&self, row: &Row<'a>, at: usize) -> Row<'a> {
        let is_words = self.sheet.separator == Separator::Blanks && row.values() == 0;
        is_words.then(|| self.lined_up(row, &self.rows[at + 1..])).flatten().unwrap_or_else(|| row.clone())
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
            !row.is_comment && row.width() >= first.width().min(2) && is_wide
        };
        let mut rows = above.iter().rev().filter(is_header).filter_map(|row| self.lined_up(row, below));
        let last = rows.next();
        let plain = match last {
            Some(units) if headings::is_row_of_units(&units) => rows.next().or(Some(units)),
            other => other,
        };
        let mut comments = above.iter().rev().filter(|row| row.is_comment).take(HEADER_REACH);
        let named =
            comments.clone().filter_map(|row| self.comment_as_header(row, below)).find(|row| self.names_in(row) > 0);
        match plain {
            Some(row) if named.is_none() || row.values() == 0 && !headings::is_row_of_units(&row) => Some(row),
            _ => named.or_else(|| self.comment_as_header(comments.next()?, below).filter(|row| row.values() == 0)),
        }
    }

    /// A comment with a cell for each column. Its separator need not be that of the data, as numpy does not see to that.
    fn comment_as_header(&self, comment: &Row<'a>, below: &[Row<'a>]) -> Option<Row<'a>> {
        let first = with_values(below).next()?;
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
                    Some(last) if word.quotes == Quotes::None && belongs(count - 1, last, word) => {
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
