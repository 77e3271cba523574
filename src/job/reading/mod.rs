//! READ, which makes tables or arrays of the columns of a file, and refuses what could be read in two ways.
//!
//! | Stage | Job |
//! |---|---|
//! | `workbook` | Writes out the first sheet of a workbook as text |
//! | `sheet`, `cells` | Guess the separator, and cut the text into rows and cells |
//! | `header`, `headings`, `layout` | Judge from the first rows where the header, the wanted columns and the data are |
//! | `columns` | Goes through all the rows. `numbers` and `times` read a cell, as far as it can be read alone |
//! | `marks`, `elapsed` | Settle what only a whole column shows: the decimal mark, and the order of day and month |
//! | `results` | Sorts the rows, leaves out those with no value, and makes the tables or arrays |
//!
//! Each stage adds to a list of notes whatever it decided that the user might not expect.

mod cells;
mod columns;
mod elapsed;
mod header;
mod headings;
mod layout;
mod marks;
mod numbers;
mod results;
mod sheet;
mod times;
mod workbook;

use super::runner::Runner;
use crate::data::Datum;
use crate::diagnostic::{self, Result, error};
use crate::engine::Stop;
use crate::source::{self, encoding};
use crate::syntax::ast::{Expr, Read};
use sheet::Sheet;
use std::path::{Path, PathBuf};

impl Runner<'_, '_> {
    pub(super) fn read(&mut self, read: &Read) -> Result<()> {
        let span = read.file.span;
        let path = self.path_to_read(&read.file)?;
        let mut notes = Vec::new();
        let data = read_file(&path, read, &self.state.world.stop, &mut notes)
            .map_err(|fault| fault.or_at(span).also(span, "read here"))?;
        for (name, datum) in read.names.iter().zip(data) {
            self.define(name.name, datum);
        }
        notes.dedup();
        if let Some((first, others)) = notes.split_first() {
            let note = others.iter().fold(error(span, first), |note, other| note.note(other));
            self.state.world.notes.push(note.into_note());
        }
        Ok(())
    }

    /// A file that the job wrote comes first, and then one beside the deck, in the output folder, or in the current one.
    fn path_to_read(&mut self, file: &Expr) -> Result<PathBuf> {
        let name = self.state.world.text(file)?;
        let beside_deck = Path::new(&file.span.file.name()).parent().unwrap_or(Path::new("")).join(&*name);
        let places = [beside_deck.clone(), self.options.folder.join(&*name), Path::new(&*name).to_owned()];
        let written = self.state.written.read_back(&name);
        Ok(written.or_else(|| places.into_iter().find(|place| place.exists())).unwrap_or(beside_deck))
    }
}

/// What each name of a READ stands for.
fn read_file(path: &Path, read: &Read, stop: &Stop, notes: &mut Vec<String>) -> Result<Vec<Datum>> {
    let name = path.to_string_lossy();
    let unreadable = |cause| diagnostic::unreadable(&name, cause);
    let bytes = std::fs::File::open(path).and_then(source::read_bytes).map_err(unreadable)?;
    let workbook = workbook::as_text(&bytes).map_err(unreadable)?;
    let is_workbook = workbook.is_some();
    let text = workbook.unwrap_or_else(|| encoding::decode(&bytes));
    drop(bytes);
    let sheet = if is_workbook { Sheet::of_workbook(&name, &text) } else { Sheet::of_text(&name, &text) };
    let layout = layout::find(&sheet, read, notes)?;
    let columns = columns::gather(&sheet, &layout, stop, notes)?;
    results::data(&sheet, read, &columns, notes)
}
