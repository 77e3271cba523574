//! PLOT and WRITE, whose FOR clauses make the rows of one picture or file.
//!
//! `rows` lowers the statement. Its rows then go to a CSV file, or through `curves` to `plotting`.

use super::rows::{lower_rows, under_clauses};
use super::runner::Runner;
use crate::diagnostic::{Diagnostic, Result, counted};
use crate::lower::Columns;
use crate::output::csv::CsvFile;
use crate::output::files;
use crate::output::plot::{Figure, Format};
use crate::syntax::ast::{Expr, Statement, StatementKind};
use std::path::Path;

/// In one file.
const MOST_COLUMNS: usize = 1 << 24;

impl Runner<'_, '_> {
    /// Runs a statement for which `is_one_listing` holds.
    pub(super) fn listing(&mut self, statement: &Statement) -> Result<()> {
        match &under_clauses(statement).0.kind {
            StatementKind::Write { file, .. } => self.write(statement, file),
            StatementKind::Plot { .. } => self.plot(statement),
            _ => unreachable!("`is_one_listing` admits nothing else"),
        }
    }

    fn write(&mut self, statement: &Statement, file: &Expr) -> Result<()> {
        let name = self.state.world.text(file)?;
        let world = &mut self.state.world;
        let path =
            files::below(&self.options.folder, &name, &self.options.tag).map_err(|fault| fault.or_at(file.span))?;
        let mut columns = Columns { headings: Vec::new(), most: MOST_COLUMNS };
        // The headings come from lowering, so it is lowered once for them alone, and that code is thrown away.
        world.execute(&mut Vec::new(), |lowerer| {
            lowerer.block(|lowerer| lower_rows(lowerer, statement, None, &mut columns))
        })?;
        let mut csv = CsvFile::create(&path, &world.stop)?;
        csv.header(&std::mem::take(&mut columns.headings))?;
        world.execute(&mut csv, |lowerer| lower_rows(lowerer, statement, None, &mut columns))?;
        csv.finish()?;
        if let Some(transcript) = self.console.transcript() {
            transcript.file(&path);
        }
        if let Some(warning) = self.state.written.add(&name, path, file.span) {
            world.notes.push(warning);
        }
        Ok(())
    }

    /// Refuses a name after INTO that no picture could be saved under, before the work of making one.
    pub(super) fn check_picture_name(&mut self, into: &Expr) -> Result<()> {
        let name = self.state.world.text(into)?;
        if Path::new(&*name).extension().is_some() {
            Format::of(Path::new(&*name)).map_err(|fault| fault.or_at(into.span))?;
        }
        Ok(())
    }

    /// Saves a picture under the name after INTO, or else under the next number.
    pub(super) fn save_figure(&mut self, figure: &Figure, into: Option<&Expr>) -> Result<()> {
        let options = self.options;
        let in_each_format =
            |stem: &str| options.formats.iter().map(|format| format!("{stem}.{}", format.extension())).collect();
        let names: Vec<String> = match into {
            Some(into) => {
                let name = self.state.world.text(into)?;
                let lacks_format = Path::new(&*name).extension().is_none() && !name.is_empty();
                if lacks_format { in_each_format(&name) } else { vec![name.to_string()] }
            }
            None => {
                self.state.plots += 1;
                in_each_format(&format!("{}-{}", options.stem, self.state.plots))
            }
        };
        // The stem already holds the tag.
        let tag = if into.is_some() { &options.tag } else { "" };
        for (position, name) in names.into_iter().enumerate() {
            let path = Format::of(Path::new(&name)).and_then(|_| files::below(&options.folder, &name, tag));
            let path = path.map_err(|fault| if let Some(into) = into { fault.or_at(into.span) } else { fault })?;
            let format = Format::of(&path)?;
            let bytes = figure.bytes(format)?;
            files::replace(&path, &bytes, &self.state.world.stop)?;
            // A plot in both formats is shown once.
            if position == 0
                && let Some(transcript) = self.console.transcript()
            {
                transcript.plot(&path, format, bytes);
            }
            if format == Format::Png
                && let Some(character) = figure.missing_character()
            {
                let warning = Diagnostic::unplaced(format!(
                    "the font of a PNG has no {character}, so {name} shows a box instead"
                ))
                .help("plot INTO an .svg file, whose text is drawn with the reader's fonts");
                self.state.world.notes.push(warning.into_warning());
            }
            if let Some(into) = into
                && let Some(warning) = self.state.written.add(&name, path, into.span)
            {
                self.state.world.notes.push(warning);
            }
        }
        let hidden = figure.hidden_points();
        if hidden > 0 {
            let note = format!("a logarithmic axis leaves out {} at or below zero", counted(hidden, "point"));
            self.state.world.notes.push(Diagnostic::unplaced(note).into_note());
        }
        Ok(())
    }
}
