//! Writes rows as CSV, with every digit.

use super::files::{OutputFile, unwritable};
use crate::diagnostic::Result;
use crate::engine::Stop;
use crate::world::{Entry, Sink};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A CSV file being written. Dropping it without `finish` leaves an ordinary file as it was.
pub struct CsvFile {
    writer: csv::Writer<OutputFile>,
    path: PathBuf,
}

/// A spreadsheet takes a cell that starts like a formula for one, unless an apostrophe comes first.
fn as_text(text: &str) -> String {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']);
    format!("{}{text}", if is_formula { "'" } else { "" })
}

impl CsvFile {
    /// Begins to write `path`. `stop` ends a wait for the reader of a FIFO.
    pub fn create(path: &Path, stop: &Stop) -> Result<CsvFile> {
        let writer = csv::WriterBuilder::new().flexible(true).from_writer(OutputFile::create(path, stop)?);
        Ok(CsvFile { writer, path: path.to_owned() })
    }

    /// Writes the row of headings.
    pub fn header(&mut self, headings: &[String]) -> Result<()> {
        self.writer
            .write_record(headings.iter().map(|heading| as_text(heading)))
            .map_err(|cause| unwritable(&self.path, cause))
    }

    /// Puts the file in its place.
    pub fn finish(self) -> Result<()> {
        self.writer.into_inner().map_err(|failure| unwritable(&self.path, failure.error()))?.finish()
    }
}

impl Sink for CsvFile {
    fn line(&mut self, entries: &[Entry], _: Option<&Arc<str>>) -> Result<()> {
        let cell = |entry: &Entry| match entry {
            Entry::Number(value) => super::digits::every_digit(*value),
            Entry::Condition(holds) => holds.to_string().to_uppercase(),
            Entry::Text(text) => as_text(text),
        };
        self.writer.write_record(entries.iter().map(cell)).map_err(|cause| unwritable(&self.path, cause))
    }
}
