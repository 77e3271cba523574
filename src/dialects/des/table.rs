//! Runs a model from display point to display point, and puts out a row at each: as text, as CSV, and in a plot.

use super::literals::special_name;
use super::model::SystemVariable;
use super::stepper::Stepper;
use crate::diagnostic::{Diagnostic, Result, number};
use crate::limits;
use crate::output::console::Console;
use crate::output::csv::CsvFile;
use crate::output::plot::{Curve, Figure, Legend, Panel};
use crate::output::print::write_number;
use crate::source::Span;
use crate::world::{Entry, Sink};
use std::path::PathBuf;

/// The significant digits of the table.
const DIGITS: usize = 8;
/// The least width of a column: the digits, with room for a sign, a point and an exponent.
const WIDTH: usize = DIGITS + 8;
/// Into how many display intervals a run is cut, unless the command line says.
const INTERVALS: f64 = 100.0;
/// The end gets a row of its own if the last display point is short of it by more than this share of an interval.
const SHORTFALL: f64 = 1e-9;

/// What the command line asks of a run.
pub struct Options {
    /// The time at which the run ends.
    pub until: f64,
    /// The time between rows.
    pub every: Option<f64>,
    /// The variables to show.
    pub columns: Vec<String>,
    /// Values for variables, which override the model's own.
    pub settings: Vec<(String, f64)>,
    /// A saved state to start from.
    pub state: Option<PathBuf>,
    pub csv: Option<PathBuf>,
    pub plot: Option<PathBuf>,
}

/// A variable that the table shows.
pub struct Column {
    pub slot: usize,
    /// It is shown as TRUE or FALSE.
    pub is_logical: bool,
}

/// A variable's value as a cell of the table. A setting may have given even a logical variable some other number.
fn entry(value: f64, is_logical: bool) -> Entry {
    match special_name(value) {
        Some(name) => Entry::Text(name.into()),
        None if is_logical && (value == 0.0 || value == 1.0) => Entry::Condition(value == 1.0),
        None => Entry::Number(value),
    }
}

fn shown(entry: &Entry) -> String {
    match entry {
        Entry::Text(name) => name.to_string(),
        Entry::Condition(holds) => holds.to_string().to_uppercase(),
        Entry::Number(value) => {
            let mut text = Vec::new();
            write_number(*value, DIGITS, &mut text);
            String::from_utf8_lossy(&text).into_owned()
        }
    }
}

fn aligned(cells: &[String], headings: &[String]) -> String {
    let padded = cells.iter().zip(headings).map(|(cell, heading)| format!("{cell:>0$}", heading.len().max(WIDTH)));
    padded.collect::<Vec<_>>().join(" ")
}

/// Tells the stepper the range of the run, and gives the times at which rows are due.
fn display_points(
    stepper: &mut Stepper,
    options: &Options,
    console: &mut Console,
) -> Result<impl Iterator<Item = f64> + use<>> {
    let start = stepper.get(SystemVariable::X);
    if options.until < start {
        let warning = format!("the run starts at System.X = {}, which is past --until", number(start));
        console.report(&Diagnostic::unplaced(warning).into_warning());
    }
    let span = (options.until - start).max(0.0);
    let end = start + span;
    let every = options.every.unwrap_or(span / INTERVALS);
    let points = relmath_runtime::range::count(start, end, every);
    if points > limits::PLOT_POINTS as f64 {
        return Err(Diagnostic::unplaced(format!("--every makes more rows than the limit of {}", limits::PLOT_POINTS)));
    }
    let values = stepper.values();
    values[SystemVariable::InitialX as usize] = start;
    values[SystemVariable::SolutionInterval as usize] = span;
    values[SystemVariable::DisplayInterval as usize] = every;
    stepper.step = every / 2.0;
    let regular = (0..points as usize).map(move |point| (start + point as f64 * every).min(end));
    let is_short = end - (start + (points - 1.0) * every) > SHORTFALL * every;
    let last = if is_short { Some(end) } else { None };
    Ok(regular.chain(last))
}

/// Shows the messages that the model has reached, unless they have been `told` before.
fn tell_messages(stepper: &mut Stepper, messages: &[Span], told: &mut [bool], console: &mut Console) {
    for message in std::mem::take(&mut stepper.answers.said) {
        if told[message] {
            continue;
        }
        told[message] = true;
        let text = messages[message].text().split_whitespace().collect::<Vec<_>>().join(" ");
        let time = number(stepper.get(SystemVariable::X));
        console.report(&Diagnostic::unplaced(format!("by System.X = {time}, the model says: {text}")).into_note());
    }
}

/// Runs a model to its end. The first column is the time.
pub fn tabulate(
    stepper: &mut Stepper,
    options: &Options,
    columns: &[Column],
    messages: &[Span],
    console: &mut Console,
) -> Result<()> {
    let targets = display_points(stepper, options, console)?;
    let headings: Vec<String> = columns.iter().map(|column| stepper.model.slots[column.slot].name.clone()).collect();
    let mut csv = options.csv.as_deref().map(|path| CsvFile::create(path, &stepper.machine.stop)).transpose()?;
    if let Some(csv) = &mut csv {
        csv.header(&headings)?;
    }
    let mut curves = Vec::new();
    if options.plot.is_some() {
        curves.extend(headings[1..].iter().map(|name| Curve::new(name.clone(), Vec::new())));
    }
    stepper.start()?;
    console.line(&aligned(&headings, &headings))?;
    let mut told = vec![false; messages.len()];
    for target in targets {
        stepper.advance_to(target)?;
        tell_messages(stepper, messages, &mut told, console);
        let row: Vec<f64> = columns.iter().map(|column| stepper.values()[column.slot]).collect();
        let entries: Vec<Entry> =
            row.iter().zip(columns).map(|(&value, column)| entry(value, column.is_logical)).collect();
        let cells: Vec<String> = entries.iter().map(shown).collect();
        console.line(&aligned(&cells, &headings))?;
        if let Some(csv) = &mut csv {
            csv.line(&entries, None)?;
        }
        for (curve, &value) in curves.iter_mut().zip(&row[1..]) {
            // A special value leaves a gap in its curve.
            curve.points.push([row[0], if special_name(value).is_some() { f64::NAN } else { value }]);
        }
        if stepper.get(SystemVariable::Stopped) != 0.0 {
            break;
        }
    }
    if let Some(csv) = csv {
        csv.finish()?;
    }
    if let Some(path) = &options.plot {
        let mut plot = Panel { curves, legend: Legend::Always, ..Panel::default() };
        plot.style.axes[0].label = headings[0].clone();
        Figure::from(plot).save(path, &stepper.machine.stop)?;
    }
    Ok(())
}
