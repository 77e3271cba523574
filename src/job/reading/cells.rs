//! Cuts text into rows and cells.
//!
//! The `csv` crate would serve for commas alone, but it cannot split at runs of blanks, does not tell where a cell lies,
//! and joins `"2"3` into 23.

use super::{numbers, times};

/// What parts the cells of a row.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Separator {
    Blanks,
    Bar,
    Comma,
    Semicolon,
    Tab,
}

impl Separator {
    /// In rising order of trust: a blank or a comma may also lie inside a cell.
    pub const ALL: [Separator; 5] =
        [Separator::Blanks, Separator::Bar, Separator::Comma, Separator::Semicolon, Separator::Tab];

    fn is(self, byte: u8) -> bool {
        match self {
            Separator::Blanks => byte == b' ' || byte == b'\t',
            Separator::Bar => byte == b'|',
            Separator::Comma => byte == b',',
            Separator::Semicolon => byte == b';',
            Separator::Tab => byte == b'\t',
        }
    }
}

/// How a cell is quoted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Quotes {
    None,
    Closed,
    /// Its quote would take in rows of numbers before it closed.
    Open,
}

/// One cell, without the blanks and quotes around it.
#[derive(Clone, Copy)]
pub struct Cell<'a> {
    pub text: &'a str,
    /// Where the text starts, in bytes of the file.
    pub start: usize,
    pub quotes: Quotes,
}

impl<'a> Cell<'a> {
    /// An empty cell at a place in the file.
    pub fn empty(start: usize) -> Cell<'a> {
        Cell { text: "", start, quotes: Quotes::None }
    }

    /// Where the text ends.
    pub fn end(&self) -> usize {
        self.start + self.text.len()
    }

    /// Whether it holds a number, a date or a clock time.
    pub fn is_value(&self) -> bool {
        numbers::parse(self.text).is_some() || times::parse(self.text).is_some()
    }

    /// Whether it is empty, or says that there is no value.
    pub fn is_missing(&self) -> bool {
        const MARKS: [&str; 11] = ["", "NA", "N/A", "N.A.", "NaN", "-NaN", "NaT", "<NA>", "#N/A", "#NV", "NULL"];
        MARKS.iter().any(|mark| mark.eq_ignore_ascii_case(self.text))
    }

    /// Whether it holds anything else.
    pub fn is_text(&self) -> bool {
        !self.is_missing() && !self.is_value()
    }

    /// The text in backquotes, cut short enough for a message.
    pub fn shown(&self) -> String {
        const LONGEST: usize = 60;
        format!("`{}`", self.text.chars().take(LONGEST).collect::<String>())
    }
}

/// A row that is not blank.
#[derive(Clone, Default)]
pub struct Row<'a> {
    pub cells: Vec<Cell<'a>>,
    /// Its bytes in the file, without the end of the line.
    pub start: usize,
    pub end: usize,
    /// The cells of a comment are those after its mark.
    pub is_comment: bool,
}

impl<'a> Row<'a> {
    /// The cell in a column, which is empty if the row ends before it.
    pub fn cell(&self, column: usize) -> Cell<'a> {
        self.cells.get(column).copied().unwrap_or(Cell::empty(self.end))
    }

    /// The cells that are not empty.
    pub fn filled(&self) -> impl Iterator<Item = &Cell<'a>> {
        self.cells.iter().filter(|cell| !cell.text.is_empty())
    }

    /// How many cells there are, up to the last that is filled.
    pub fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.text.is_empty()).map_or(0, |last| last + 1)
    }

    /// How many numbers, dates and clock times it has.
    pub fn values(&self) -> usize {
        self.cells.iter().filter(|cell| cell.is_value()).count()
    }

    /// Whether its first filled cell is a value.
    pub fn starts_with_value(&self) -> bool {
        !self.is_comment && self.filled().next().is_some_and(Cell::is_value)
    }
}

/// The length of the mark that starts a comment here, if one does. A spreadsheet's errors start with `#` too.
fn comment_mark(text: &str) -> Option<usize> {
    const ERRORS: [&str; 9] = ["#N/A", "#NV", "#DIV/0!", "#VALUE!", "#WERT!", "#REF!", "#NUM!", "#NAME?", "#NULL!"];
    if text.starts_with("% ") {
        return Some(1);
    }
    let is_comment = text.starts_with('#') && !ERRORS.iter().any(|error| text.starts_with(error));
    is_comment.then(|| text.len() - text.trim_start_matches('#').len())
}

/// Gives the rows of a text, one by one.
pub struct Splitter<'a> {
    text: &'a str,
    at: usize,
    separator: Separator,
}

impl<'a> Splitter<'a> {
    /// Starts at the byte `at`, where a row begins.
    pub fn new(text: &'a str, at: usize, separator: Separator) -> Splitter<'a> {
        Splitter { text, at, separator }
    }

    /// Puts the next row in `row`, whose memory is used again. Tells whether there was one.
    pub fn read_into(&mut self, row: &mut Row<'a>) -> bool {
        while self.at < self.text.len() {
            row.cells.clear();
            row.start = self.at;
            self.skip_padding();
            let mark = comment_mark(&self.text[self.at..]);
            row.is_comment = mark.is_some();
            if let Some(length) = mark {
                // A quote in a comment must not reach the lines below.
                let end = self.seek(self.at, |byte| byte == b'\n');
                Splitter::new(&self.text[..end], self.at + length, self.separator).cells(&mut row.cells);
                self.at = end;
            } else {
                self.cells(&mut row.cells);
                // A spreadsheet quotes a comment that has a separator in it.
                if let Some(first) = row.cells.first_mut()
                    && let Some(length) = comment_mark(first.text)
                {
                    row.is_comment = true;
                    *first = Cell { quotes: first.quotes, ..self.trimmed(first.start + length, first.end()) };
                }
            }
            row.end = self.at;
            self.at += 1;
            if row.width() > 0 {
                return true;
            }
        }
        false
    }

    fn byte(&self, at: usize) -> u8 {
        self.text.as_bytes().get(at).copied().unwrap_or(b'\n')
    }

    /// The place of the first such byte from `from` on, or else the end of the text.
    fn seek(&self, from: usize, is_wanted: impl Fn(u8) -> bool) -> usize {
        self.text.as_bytes()[from..].iter().position(|&byte| is_wanted(byte)).map_or(self.text.len(), |at| from + at)
    }

    fn is_padding(&self, byte: u8) -> bool {
        byte == b' ' || byte == b'\t' && self.separator != Separator::Tab
    }

    fn skip_padding(&mut self) {
        self.at = self.seek(self.at, |byte| !self.is_padding(byte));
    }

    fn ends_cell(&self, byte: u8) -> bool {
        byte == b'\n' || self.separator.is(byte)
    }

    fn trimmed(&self, start: usize, end: usize) -> Cell<'a> {
        let text = self.text[start..end].trim_start();
        Cell { text: text.trim_end(), start: end - text.len(), quotes: Quotes::None }
    }

    /// Reads up to the end of the row.
    fn cells(&mut self, cells: &mut Vec<Cell<'a>>) {
        if self.separator == Separator::Blanks {
            return self.words(cells);
        }
        loop {
            self.skip_padding();
            cells.push(self.cell());
            if self.byte(self.at) == b'\n' {
                break;
            }
            self.at += 1;
        }
        // A remark may follow the last value.
        if let Some(last) = cells.last_mut()
            && last.quotes == Quotes::None
            && let Some(at) = last.text.bytes().position(|byte| byte == b'#')
            && let value = self.trimmed(last.start, last.start + at)
            && value.text.len() < at
            && value.is_value()
        {
            *last = value;
        }
    }

    /// Reads the cells between blanks. A date and its time are one cell.
    fn words(&mut self, cells: &mut Vec<Cell<'a>>) {
        loop {
            self.skip_padding();
            if self.byte(self.at) == b'\n' || comment_mark(&self.text[self.at..]).is_some() {
                self.at = self.seek(self.at, |byte| byte == b'\n');
                return;
            }
            let word = self.cell();
            if let Some(last) = cells.last_mut()
                && (word.text.contains(':') || word.text.ends_with(['M', 'm']))
                && times::parse(&self.text[last.start..word.end()]).is_some()
            {
                last.text = &self.text[last.start..word.end()];
            } else {
                cells.push(word);
            }
        }
    }

    fn cell(&mut self) -> Cell<'a> {
        let start = self.at;
        let mut quotes = Quotes::None;
        if self.byte(start) == b'"' {
            let close = self.closing_quote(start + 1);
            if self.holds_rows(&self.text[start..close]) {
                quotes = Quotes::Open;
            } else if close < self.text.len() {
                self.at = close + 1;
                let next = self.seek(self.at, |byte| self.ends_cell(byte) || !self.is_padding(byte));
                if self.ends_cell(self.byte(next)) {
                    self.at = next;
                    return Cell { quotes: Quotes::Closed, ..self.trimmed(start + 1, close) };
                }
            }
        }
        // Stray quotes stay in the text, which is then no number.
        self.at = self.seek(self.at, |byte| self.ends_cell(byte));
        Cell { quotes, ..self.trimmed(start, self.at) }
    }

    /// The next quote that is not doubled, or else the end of the text.
    fn closing_quote(&self, mut from: usize) -> usize {
        loop {
            let quote = self.seek(from, |byte| byte == b'"');
            if self.byte(quote + 1) != b'"' {
                return quote;
            }
            from = quote + 2;
        }
    }

    /// A quoted cell may run over several lines, but not over what look like rows of their own.
    fn holds_rows(&self, quoted: &str) -> bool {
        quoted.lines().skip(1).any(|line| {
            let end = line.bytes().position(|byte| self.separator.is(byte));
            end.is_some_and(|end| Cell { text: line[..end].trim(), ..Cell::empty(0) }.is_value())
        })
    }
}

impl<'a> Iterator for Splitter<'a> {
    type Item = Row<'a>;

    fn next(&mut self) -> Option<Row<'a>> {
        let mut row = Row::default();
        self.read_into(&mut row).then_some(row)
    }
}
