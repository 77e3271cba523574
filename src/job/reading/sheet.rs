//! A file as rows of cells: what separates them, and how a message points at one.

use super::cells::{Cell, Quotes, Row, Separator, Splitter};
use crate::diagnostic::{Diagnostic, error};
use crate::source::File;

/// Enough rows, besides comments, to get past any heading and to see what the data are like.
const SAMPLED_ROWS: usize = 2000;
/// A sample also ends after this many bytes, so that very wide rows cost little.
const SAMPLED_BYTES: usize = 1 << 20;
/// It has at least this many rows, however wide they are.
const FEWEST_ROWS: usize = 20;
/// Of a long run of comments it keeps only the last, since a header lies near its data.
const SAMPLED_COMMENTS: usize = 50;

/// The text of a file, or of a workbook's first sheet.
pub struct Sheet<'a> {
    pub name: &'a str,
    pub text: &'a str,
    pub separator: Separator,
    is_workbook: bool,
}

impl<'a> Sheet<'a> {
    /// A text file. Its separator is the one under which the rows look most like data.
    pub fn of_text(name: &'a str, text: &'a str) -> Sheet<'a> {
        let with = |separator| Sheet { name, text, separator, is_workbook: false };
        let score = |sheet: &Sheet| sheet.sample().iter().map(|row| sheet.likeness_to_data(row)).sum::<usize>();
        let scored = Separator::ALL.map(|separator| (score(&with(separator)), separator));
        match scored.into_iter().max_by_key(|&(score, _)| score) {
            Some((1.., separator)) => with(separator),
            _ => with(Separator::Tab),
        }
    }

    /// A sheet as `workbook` writes it out.
    pub fn of_workbook(name: &'a str, text: &'a str) -> Sheet<'a> {
        Sheet { name, text, separator: Separator::Tab, is_workbook: true }
    }

    /// Whether a number in this cell was stored as one, so that its point can only mark decimals.
    pub fn is_exact(&self, cell: &Cell) -> bool {
        self.is_workbook && cell.quotes == Quotes::None
    }

    /// The rows from the one that starts at this byte.
    pub fn rows_from(&self, start: usize) -> Splitter<'a> {
        Splitter::new(self.text, start, self.separator)
    }

    /// The first rows, from which the layout is judged.
    pub fn sample(&self) -> Vec<Row<'a>> {
        let mut sample = Vec::new();
        let mut rows = 0;
        let mut bytes = 0;
        let mut comments = 0;
        for row in self.rows_from(0) {
            if !row.is_comment {
                rows += 1;
                bytes += row.end - row.start;
                comments = 0;
            } else if comments < SAMPLED_COMMENTS {
                comments += 1;
            } else {
                sample.remove(sample.len() - comments);
            }
            sample.push(row);
            if rows == SAMPLED_ROWS || rows >= FEWEST_ROWS && bytes > SAMPLED_BYTES {
                break;
            }
        }
        sample
    }

    /// Points for a value, for one at the start of the row, for several, and for nothing but values.
    fn likeness_to_data(&self, row: &Row) -> usize {
        let has_other_separator = |cell: &Cell| {
            cell.quotes == Quotes::None
                && (cell.text.contains([';', '|']) || cell.text.starts_with(',') || cell.text.ends_with(','))
        };
        let is_blanks = self.separator == Separator::Blanks;
        if row.is_comment || row.cells.len() < 2 || is_blanks && row.cells.iter().any(has_other_separator) {
            return 0;
        }
        let values = row.values();
        // One value among words is more likely a title.
        if values == 0 || is_blanks && values == 1 && row.cells.iter().any(Cell::is_text) {
            return 0;
        }
        // A tab is a blank too, so text between tabs must not make blanks look better.
        let is_clean = self.separator == Separator::Tab || !row.cells.iter().any(Cell::is_text);
        1 + 2 * usize::from(row.starts_with_value()) + usize::from(values > 1) + usize::from(is_clean)
    }

    /// The number of the row that holds a byte, as an editor or a spreadsheet shows it.
    pub fn row_number(&self, at: usize) -> usize {
        self.text[..at].matches('\n').count() + 1
    }

    /// A message about the row that holds a byte.
    pub fn about_row(&self, at: usize, message: impl std::fmt::Display) -> String {
        format!("row {} of {}: {message}", self.row_number(at), self.name)
    }

    /// An error that shows a row, with one of its cells marked.
    pub fn fault(&self, cell: Cell, message: impl std::fmt::Display) -> Diagnostic {
        let start = self.text[..cell.start].rfind('\n').map_or(0, |at| at + 1);
        let end = self.text[cell.end()..].find('\n').map_or(self.text.len(), |at| cell.end() + at);
        let line = File::part(self.name, self.text[start..end].to_owned(), self.row_number(start));
        error(line.span(cell.start - start..cell.end() - start), self.about_row(cell.start, message))
    }
}
