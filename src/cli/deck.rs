//! Reads, checks and lists the decks that the command line names.

use crate::diagnostic::{self, Diagnostic, Result};
use crate::dialects::translate_included;
use crate::limits;
use crate::output::console::Console;
use crate::output::print::PRINTER_COLUMNS;
use crate::source::{self, File, Form};
use crate::syntax::ast::Statement;
use crate::syntax::kinds::Kinds;
use crate::syntax::{self, Errors};
use std::path::Path;

/// Reads a file, or standard input for `-`. Without `form`, its name and its look decide.
pub fn read(path: &Path, form: Option<Form>) -> Result<File> {
    let is_stdin = path == Path::new("-");
    let name = if is_stdin { "<stdin>".into() } else { path.to_string_lossy() };
    let text = if is_stdin { source::read_text(std::io::stdin()) } else { source::read_path(path) };
    let text = text.map_err(|cause| diagnostic::unreadable(&name, cause))?;
    let form = form.unwrap_or_else(|| Form::guess(&name, &text));
    Ok(File::new(&name, text, form))
}

/// Shows a deck's syntax errors, up to the limit.
pub fn report(errors: &Errors, console: &mut Console) {
    for error in errors.list.iter().take(limits::ERRORS_SHOWN) {
        console.report(error);
    }
    if errors.list.len() > limits::ERRORS_SHOWN {
        console.report(
            &Diagnostic::unplaced(format!("only the first {} errors are shown", limits::ERRORS_SHOWN)).into_note(),
        );
    }
}

/// Warns of text that parses, but hardly as its author intends.
pub fn report_lints(file: File, statements: &[Statement], console: &mut Console) {
    for warning in syntax::lints::warnings(file, statements) {
        console.report(&warning);
    }
}

/// Reports what is wrong with a deck without running it, and tells whether it has no errors.
pub fn check(path: &Path, form: Option<Form>, mut kinds: Kinds, console: &mut Console) -> bool {
    let file = match read(path, form) {
        Ok(file) => file,
        Err(unreadable) => return console.conclude(Err(unreadable)),
    };
    match syntax::parse(file, &mut kinds, translate_included) {
        Ok(statements) => {
            report_lints(file, &statements, console);
            true
        }
        Err(errors) => {
            report(&errors, console);
            false
        }
    }
}

/// Prints a deck with its lines numbered, wrapped at the width of a line printer.
pub fn list(file: File, console: &mut Console) -> Result<()> {
    /// Five columns for the number, and two blanks.
    const MARGIN: usize = 7;
    for (position, line) in file.contents().typed.lines().enumerate() {
        let line: Vec<char> = line.trim_end().chars().collect();
        let mut pieces = line.chunks(PRINTER_COLUMNS - MARGIN).map(String::from_iter);
        console.line(format!("{:>5}  {}", position + 1, pieces.next().unwrap_or_default()).trim_end())?;
        for piece in pieces {
            console.line(format!("{:MARGIN$}{piece}", "").trim_end())?;
        }
    }
    console.line("")
}
