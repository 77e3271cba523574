//! READ, which makes tables of the columns of a CSV file.

use super::runner::Runner;
use super::spreadsheet;
use crate::data::{Datum, Dimensions};
use crate::diagnostic::{self, Result};
use crate::source;
use crate::syntax::ast::{Expr, Named};
use relmath_runtime::table::Table;
use std::path::Path;
use std::sync::Arc;

impl Runner<'_, '_> {
    pub(super) fn read(&mut self, names: &[Named], file: &Expr) -> Result<()> {
        let name = self.state.world.text(file)?;
        let beside_deck = Path::new(&file.span.file.name()).parent().unwrap_or(Path::new("")).join(&*name);
        // A file that the job wrote comes first, and then the first of these that exists.
        let places = [beside_deck.clone(), self.options.folder.join(&*name), Path::new(&*name).to_owned()];
        let path = self
            .state
            .written
            .read_back(&name)
            .or_else(|| places.into_iter().find(|place| place.exists()))
            .unwrap_or(beside_deck);
        let text =
            source::read_path(&path).map_err(|cause| diagnostic::unreadable(path.display(), cause).or_at(file.span))?;
        let rows = spreadsheet::columns(&path.to_string_lossy(), &text, names)
            .map_err(|fault| fault.or_at(file.span).also(file.span, "read here"))?;
        let rows = Arc::new(rows);
        for (column, name) in names.iter().enumerate() {
            self.define(
                name.name,
                Datum::Function(Dimensions::default(), Some(Table { rows: rows.clone(), columns: vec![column] })),
            );
        }
        Ok(())
    }
}
