//! Writes rows as CSV, with every digit.

use super::files::{Replacement, unwritable};
use crate::diagnostic::Result;
use crate::world::{Entry, Sink};
use std::path::Path;
use std::sync::Arc;

pub struct CsvFile {
    writer: csv::Writer<std::fs::File>,
    replacement: Replacement,
}

/// A spreadsheet takes a cell that starts like a formula for one, unless an apostrophe comes first.
fn as_text(text: &str) -> String {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']);
    format!("{}{text}", if is_formula { "'" } else { "" })
}

impl CsvFile {
    pub fn create(path: &Path) -> Result<CsvFile> {
        let replacement = Replacement::new(path)?;
        let file = replacement.file.as_file().try_clone().map_err(|cause| unwritable(path, cause))?;
        Ok(CsvFile { writer: csv::WriterBuilder::new().flexible(true).from_writer(file), replacement })
    }

    pub fn header(&mut self, headings: &[String]) -> Result<()> {
        self.writer
            .write_record(headings.iter().map(|heading| as_text(heading)))
            .map_err(|cause| unwritable(self.replacement.path(), cause))
    }

    pub fn finish(mut self) -> Result<()> {
        self.writer.flush().map_err(|cause| unwritable(self.replacement.path(), cause))?;
        self.replacement.finish()
    }
}

impl Sink for CsvFile {
    fn line(&mut self, entries: &[Entry], _: Option<&Arc<str>>) -> Result<()> {
        let cell = |entry: &Entry| match entry {
            Entry::Number(value) => super::digits::every_digit(*value),
            Entry::Condition(holds) => holds.to_string().to_uppercase(),
            Entry::Text(text) => as_text(text),
        };
        self.writer.write_record(entries.iter().map(cell)).map_err(|cause| unwritable(self.replacement.path(), cause))
    }
}
