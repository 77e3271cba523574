//! Reads and parses the decks that the command line names.

use crate::diagnostic::{self, Diagnostic, Result};
use crate::limits;
use crate::output::console::Console;
use crate::source::{self, File, Form};
use crate::syntax::ast::Statement;
use crate::syntax::kinds::Kinds;
use crate::syntax::{self, Errors};
use std::path::Path;

/// Reads a file, or standard input for `-`. Without `form`, its name and its look decide.
pub fn read(path: &Path, form: Option<Form>) -> Result<File> {
    let (name, text) = if path == Path::new("-") {
        ("<stdin>".into(), source::read_text(std::io::stdin()))
    } else {
        (path.to_string_lossy(), source::read_path(path))
    };
    let text = text.map_err(|cause| diagnostic::unreadable(&name, cause))?;
    let form = form.unwrap_or_else(|| Form::guess(&name, &text));
    Ok(File::new(&name, text, form))
}

pub fn parse(file: File, kinds: &mut Kinds) -> std::result::Result<Vec<Statement>, Errors> {
    syntax::parse(file, kinds, crate::dialects::translate_included)
}

pub fn report(errors: &Errors, console: &mut Console) {
    errors.list.iter().take(limits::ERRORS_SHOWN).for_each(|error| console.report(error));
    if errors.list.len() > limits::ERRORS_SHOWN {
        console.report(
            &Diagnostic::unplaced(format!("only the first {} errors are shown", limits::ERRORS_SHOWN)).into_note(),
        );
    }
}

pub fn check(path: &Path, form: Option<Form>, mut kinds: Kinds, console: &mut Console) -> bool {
    let file = match read(path, form) {
        Ok(file) => file,
        Err(unreadable) => return console.conclude(Err(unreadable)),
    };
    let warnings = parse(file, &mut kinds).map(|statements| syntax::lints::warnings(file, &statements));
    warnings.iter().flatten().for_each(|warning| console.report(warning));
    warnings.inspect_err(|errors| report(errors, console)).is_ok()
}

pub fn list(file: File, console: &mut Console) -> Result<()> {
    let width = crate::output::print::PRINTER_COLUMNS - 7;
    for (number, line) in file.contents().typed.lines().enumerate() {
        let (line, mut margin): (Vec<char>, _) = (line.trim_end().chars().collect(), (number + 1).to_string());
        for piece in line.chunks(width).chain(line.is_empty().then_some(&[][..])) {
            console.line(format!("{:>5}  {}", std::mem::take(&mut margin), String::from_iter(piece)).trim_end())?;
        }
    }
    console.line("")
}
