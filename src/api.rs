//! The library's public face: the methods of a [`Job`], [`run`] for a single deck, and the plain values that they give.

use crate::data::{Datum, Names, length};
use crate::diagnostic::{Diagnostic, counted};
use crate::dialects::translate_included;
use crate::engine::Stop;
use crate::job::{Job, Options, PRECISION};
use crate::limits;
use crate::name::Name;
use crate::output::console::Console;
use crate::output::transcript::{Piece, Transcript};
use crate::source::encoding;
use crate::store::Store;
use crate::syntax::lexer::continues_name;

/// Runs a deck of free-form text, in a job of its own. Plots and files go below the current folder.
///
/// # Errors
/// If the deck has a mistake, or a statement fails.
pub fn run(deck: &str) -> Result<Outcome, Error> {
    let mut job = Job::new();
    let printout = job.run(deck)?;
    let (state, store) = job.into_state();
    Ok(Outcome { printout, names: state.world.names, _store: store })
}

impl Job {
    /// A job with no names and the standard settings. Its plots and files go below the current folder.
    pub fn new() -> Job {
        Job::with(Options::default(), Stop::default())
    }

    /// Runs more free-form text, which sees the names and settings that earlier texts left.
    ///
    /// # Errors
    /// If the text has a mistake, none of it runs. If a statement fails or is interrupted, what those before it did
    /// stays done. Either way the job can run more.
    pub fn run(&mut self, text: &str) -> Result<Printout, Error> {
        self.stop().reset();
        let mut output = std::io::sink();
        let mut messages = Vec::new();
        let mut console = Console::new(&mut output, &mut messages);
        console.record(Transcript::default());
        let succeeded = limits::with_ample_stack(|| self.run_on(text, &mut console));
        let pieces = console.end_recording();
        let printed =
            pieces.iter().filter_map(|piece| if let Piece::Output(text) = piece { Some(&**text) } else { None });
        let messages = String::from_utf8_lossy(&messages).into_owned();
        let printout = Printout { output: printed.collect(), messages, pieces };
        if succeeded { Ok(printout) } else { Err(Error(printout)) }
    }

    fn run_on(&mut self, text: &str, console: &mut Console) -> bool {
        let file = self.begin_deck(&encoding::decode(text.as_bytes()));
        match self.parse(file, translate_included) {
            Ok(statements) => {
                let result = self.execute(&statements, console);
                self.update_kinds();
                console.conclude(result)
            }
            Err(errors) => {
                for error in &errors.list {
                    console.report(error);
                }
                false
            }
        }
    }

    /// The value of a scalar. Names ignore case.
    pub fn scalar(&self, name: &str) -> Option<f64> {
        scalar(&self.state().world.names, name)
    }

    /// Makes a name a scalar, as an assignment would.
    ///
    /// # Errors
    /// If `name` is not a name, or the value is not finite.
    pub fn set_scalar(&mut self, name: &str, value: f64) -> Result<(), Error> {
        check_assignment(name, &[value])?;
        self.define(name, Datum::Scalar(value));
        Ok(())
    }

    /// A copy of an array of numbers.
    pub fn array(&self, name: &str) -> Option<Array> {
        match look_up(&self.state().world.names, name)? {
            Datum::Array(shape, values) => Some(Array { shape: shape.to_vec(), values: values.clone() }),
            _ => None,
        }
    }

    /// Makes a name an array. `shape` has the extent of each subscript, and in `values` the last changes fastest.
    ///
    /// # Errors
    /// If `name` is not a name, a value is not finite, or the values do not fill the shape exactly.
    pub fn set_array(&mut self, name: &str, shape: &[usize], values: &[f64]) -> Result<(), Error> {
        check_assignment(name, values)?;
        if shape.is_empty() || shape.contains(&0) {
            return Err(refusal(format!("the array {name} needs at least one subscript, and at least one element")));
        }
        let count = shape.iter().try_fold(1_usize, |count, &extent| count.checked_mul(extent));
        if count != Some(values.len()) {
            let given = counted(values.len(), "value");
            return Err(refusal(format!("the array {name} has the shape {shape:?}, but is given {given}")));
        }
        if values.len() > limits::VALUES {
            return Err(refusal(format!("the array {name} has more values than the limit of {}", limits::VALUES)));
        }
        self.define(name, Datum::Array(shape.into(), values.to_vec()));
        Ok(())
    }

    /// A table made by SOLVE or READ. Primes after the name, as in `"X'"`, ask for a saved derivative.
    pub fn table(&self, name: &str) -> Option<Table> {
        table(&self.state().world.names, name)
    }

    /// A handle by which another thread can stop this job's runs.
    pub fn interrupter(&self) -> Interrupter {
        Interrupter(self.stop().clone())
    }
}

impl Default for Job {
    fn default() -> Job {
        Job::new()
    }
}

impl std::fmt::Debug for Job {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.debug_struct("Job").finish_non_exhaustive()
    }
}

fn refusal(message: String) -> Error {
    let messages = Diagnostic::unplaced(message).to_string();
    let pieces = vec![Piece::Error(messages.trim_end().to_owned())];
    Error(Printout { output: String::new(), messages, pieces })
}

/// Refuses what no statement could assign.
fn check_assignment(name: &str, values: &[f64]) -> Result<(), Error> {
    if !name.starts_with(char::is_alphabetic) || !name.chars().all(continues_name) {
        return Err(refusal(format!("`{name}` is not a name")));
    }
    if name.eq_ignore_ascii_case(PRECISION) {
        return Err(refusal("PRECISION is a setting: run a statement such as PRECISION = 1E-8".to_owned()));
    }
    match values.iter().find(|value| !value.is_finite()) {
        Some(value) => Err(refusal(format!("{name} can hold only finite numbers, not {value}"))),
        None => Ok(()),
    }
}

fn look_up<'n>(names: &'n Names, name: &str) -> Option<&'n Datum> {
    // Asking for a name must not make anyone keep it.
    Store::default().enter(|| names.get(&Name::upper(name)))
}

fn scalar(names: &Names, name: &str) -> Option<f64> {
    match look_up(names, name)? {
        Datum::Scalar(value) => Some(*value),
        _ => None,
    }
}

fn table(names: &Names, name: &str) -> Option<Table> {
    let function = name.trim_end_matches('\'');
    let primes = name.len() - function.len();
    let Datum::Function(shape, Some(table)) = look_up(names, function)? else { return None };
    let rows = &table.rows;
    let first = *table.columns.get(primes)?;
    let columns = first..first + length(shape);
    Some(Table {
        points: (0..rows.domain.count()).map(|row| rows.domain.point(row)).collect(),
        shape: shape.to_vec(),
        values: rows.values.chunks(rows.width).flat_map(|row| &row[columns.clone()]).copied().collect(),
    })
}

/// Stops the runs of one job, from any thread.
#[derive(Clone)]
pub struct Interrupter(Stop);

impl Interrupter {
    /// Makes the run that is under way fail soon, with the message `interrupted`. Between runs it has no effect.
    pub fn interrupt(&self) {
        self.0.interrupt();
    }
}

impl std::fmt::Debug for Interrupter {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.debug_struct("Interrupter").finish_non_exhaustive()
    }
}

/// What one run of a job printed.
#[derive(Clone, Debug)]
pub struct Printout {
    output: String,
    messages: String,
    pieces: Vec<Piece>,
}

impl Printout {
    /// What the statements printed.
    pub fn output(&self) -> &str {
        &self.output
    }

    /// The notes and warnings, as the command would show them.
    pub fn notes(&self) -> &str {
        &self.messages
    }

    /// The output, the messages, the plots and the files, in the order in which they came.
    pub fn pieces(&self) -> &[Piece] {
        &self.pieces
    }
}

/// What a deck printed, and the values that it left.
pub struct Outcome {
    printout: Printout,
    names: Names,
    /// Owns the spellings of long names.
    _store: Store,
}

impl Outcome {
    /// What the deck printed.
    pub fn output(&self) -> &str {
        self.printout.output()
    }

    /// The notes and warnings, as the command would show them.
    pub fn notes(&self) -> &str {
        self.printout.notes()
    }

    /// The output, the messages, the plots and the files, in the order in which they came.
    pub fn pieces(&self) -> &[Piece] {
        self.printout.pieces()
    }

    /// The value of a scalar. Names ignore case.
    pub fn scalar(&self, name: &str) -> Option<f64> {
        scalar(&self.names, name)
    }

    /// A table made by SOLVE or READ. Primes after the name, as in `"X'"`, ask for a saved derivative.
    pub fn table(&self, name: &str) -> Option<Table> {
        table(&self.names, name)
    }
}

impl std::fmt::Debug for Outcome {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.debug_struct("Outcome")
            .field("output", &self.output())
            .field("notes", &self.notes())
            .finish_non_exhaustive()
    }
}

/// An array of numbers.
#[derive(Clone, Debug, PartialEq)]
pub struct Array {
    shape: Vec<usize>,
    values: Vec<f64>,
}

impl Array {
    /// The extent of each subscript.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The elements, with the last subscript changing fastest.
    pub fn values(&self) -> &[f64] {
        &self.values
    }
}

/// The saved values of one function.
#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    points: Vec<f64>,
    shape: Vec<usize>,
    values: Vec<f64>,
}

impl Table {
    /// The values of the independent variable.
    pub fn points(&self) -> &[f64] {
        &self.points
    }

    /// The extent of each subscript of an array function; nothing for a plain function.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The function at each point. An array function gives all its elements at the first point, then at the next.
    pub fn values(&self) -> &[f64] {
        &self.values
    }
}

/// A deck's failure. It displays as the command would report it, with the line and the advice.
#[derive(Clone)]
pub struct Error(Printout);

impl Error {
    /// What the deck printed before it failed.
    pub fn output(&self) -> &str {
        self.0.output()
    }

    /// All that the deck put out, in order, which ends with the failure.
    pub fn pieces(&self) -> &[Piece] {
        self.0.pieces()
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str(self.0.messages.trim_end())
    }
}

impl std::fmt::Debug for Error {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        std::fmt::Display::fmt(self, out)
    }
}

impl std::error::Error for Error {}
