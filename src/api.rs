//! The library's public face: run a deck, and read what it made.

use crate::data::{Datum, Names, length};
use crate::job::{Job, Options, State};
use crate::name::Name;
use crate::output::console::Console;
use crate::source::File;

/// Runs a deck of free-form text. Plots and files go below the current folder.
///
/// # Errors
/// If the deck has a mistake, or a statement fails.
pub fn run(deck: &str) -> Result<Outcome, Error> {
    let (mut state, mut output, mut messages) = (State::default(), Vec::new(), Vec::new());
    let mut console = Console::new(&mut output, &mut messages);
    let succeeded = crate::limits::with_ample_stack(|| {
        let file = File::free("<deck>", &crate::source::encoding::decode(deck.as_bytes()));
        match crate::syntax::parse(file, &mut Default::default(), crate::dialects::translate_included) {
            Ok(statements) => {
                let result = Job {
                    state: &mut state,
                    options: &Options::default(),
                    console: &mut console,
                    solver: &mut Default::default(),
                }
                .run(&statements);
                console.conclude(result)
            }
            Err(errors) => errors.list.iter().map(|error| console.report(error)).count() == 0,
        }
    });
    let [output, messages] = [output, messages].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    if succeeded { Ok(Outcome { output, messages, names: state.world.names }) } else { Err(Error { output, messages }) }
}

/// What a deck printed, and the values that it left.
pub struct Outcome {
    output: String,
    messages: String,
    names: Names,
}

impl Outcome {
    /// What the deck printed.
    pub fn output(&self) -> &str {
        &self.output
    }

    /// The notes and warnings, as the command would show them.
    pub fn notes(&self) -> &str {
        &self.messages
    }

    /// The value of a scalar. Names ignore case.
    pub fn scalar(&self, name: &str) -> Option<f64> {
        if let Datum::Scalar(value) = self.names.get(&Name::upper(name))? { Some(*value) } else { None }
    }

    /// A table made by SOLVE or READ. Primes after the name, as in `"X'"`, ask for a saved derivative.
    pub fn table(&self, name: &str) -> Option<Table> {
        let function = name.trim_end_matches('\'');
        let Datum::Function(dimensions, Some(table)) = self.names.get(&Name::upper(function))? else { return None };
        let (rows, column, width) = (&table.rows, *table.columns.get(name.len() - function.len())?, length(dimensions));
        let values = rows.values.chunks(rows.width).flat_map(|row| &row[column..column + width]).copied().collect();
        Some(Table { points: (0..rows.domain.count()).map(|row| rows.domain.point(row)).collect(), values })
    }
}

impl std::fmt::Debug for Outcome {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.debug_struct("Outcome").field("output", &self.output).field("notes", &self.messages).finish_non_exhaustive()
    }
}

/// The saved values of one function.
#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    points: Vec<f64>,
    values: Vec<f64>,
}

impl Table {
    /// The values of the independent variable.
    pub fn points(&self) -> &[f64] {
        &self.points
    }

    /// The function at each point. An array function gives all its elements at the first point, then at the next.
    pub fn values(&self) -> &[f64] {
        &self.values
    }
}

/// A deck's failure. It displays as the command would report it, with the line and the advice.
#[derive(Clone)]
pub struct Error {
    output: String,
    messages: String,
}

impl Error {
    /// What the deck printed before it failed.
    pub fn output(&self) -> &str {
        &self.output
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str(self.messages.trim_end())
    }
}

impl std::fmt::Debug for Error {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        std::fmt::Display::fmt(self, out)
    }
}

impl std::error::Error for Error {}
