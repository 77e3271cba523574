//! The commands of the four sibling languages.

use super::arguments::{number, seconds};
use super::{deck, wrong_command_line};
use crate::diagnostic::{self, Result};
use crate::dialects::ode::{self, Scheme};
use crate::dialects::{des, modulef, schorr};
use crate::engine::Stop;
use crate::output::console::Console;
use crate::output::plot::Format;
use crate::source::{File, Form};
use clap::Args;
use std::ffi::OsString;
use std::io::BufReader;
use std::path::{Path, PathBuf};
use std::time::Duration;

fn plot_file(text: &str) -> std::result::Result<PathBuf, String> {
    Format::of(Path::new(text)).map(|_| text.into()).map_err(|fault| fault.message().to_owned())
}

fn positive(text: &str) -> std::result::Result<f64, String> {
    Some(number(text)?).filter(|&value| value > 0.0).ok_or("it must be above zero".to_owned())
}

/// Rewrites numbers such as `-.5` and `-1e-3` in plain decimals, where clap would otherwise take them for flags.
pub fn spell_out_negative_numbers(words: &mut [OsString]) {
    let is_ode = words.get(1).is_some_and(|command| command == "ode");
    for position in 1..words.len() {
        if is_ode || words[position - 1] == "--until" {
            let negative = words[position].to_str().filter(|word| word.starts_with('-'));
            if let Some(value) = negative.and_then(|word| number(word).ok()) {
                words[position] = value.to_string().into();
            }
        }
    }
}

#[derive(Args)]
#[command(disable_help_flag = true, version, args_override_self = true, infer_long_args = true)]
#[command(allow_negative_numbers = true)]
pub struct Ode {
    /// The program; without one, standard input
    file: Option<PathBuf>,
    /// Read this file before standard input
    #[arg(short = 'f', long, value_name = "FILE")]
    input_file: Option<PathBuf>,
    /// Print this many digits, in scientific notation
    #[arg(short, long, value_name = "DIGITS", value_parser = clap::value_parser!(u8).range(2..=19))]
    precision: Option<u8>,
    /// Head the columns with their names
    #[arg(short, long)]
    title: bool,
    /// Runge-Kutta-Fehlberg, the default; with a step, at that fixed step
    #[arg(short = 'R', long, value_name = "STEP", num_args = 0..=1, overrides_with_all = ["adams_moulton", "euler"])]
    runge_kutta: Option<Vec<String>>,
    /// Adams-Moulton; with a step, at that fixed step
    #[arg(short = 'A', long, value_name = "STEP", num_args = 0..=1, overrides_with_all = ["runge_kutta", "euler"])]
    adams_moulton: Option<Vec<String>>,
    /// Euler, at a fixed step [default: 0.1]
    #[arg(short = 'E', long, value_name = "STEP", num_args = 0..=1, conflicts_with_all = ["relative_error_bound", "absolute_error_bound"])]
    euler: Option<Vec<String>>,
    /// The least step, and perhaps the greatest
    #[arg(short = 'h', long, value_names = ["MIN", "MAX"], num_args = 1..=2)]
    step_size_bound: Vec<String>,
    /// The greatest relative error of a step, and perhaps that below which the step grows [default: 1e-8]
    #[arg(short, long, value_names = ["MAX", "MIN"], num_args = 1..=2)]
    relative_error_bound: Vec<String>,
    /// The same for the absolute error
    #[arg(short = 'e', long, value_names = ["MAX", "MIN"], num_args = 1..=2)]
    absolute_error_bound: Vec<String>,
    /// Go on when the least step cannot meet the error bounds
    #[arg(short, long)]
    suppress_error_bound: bool,
    /// Also draw the later columns against the first, as PNG or SVG
    #[arg(long, value_name = "FILE", value_parser = plot_file)]
    plot: Option<PathBuf>,
    /// Print help
    #[arg(long, action = clap::ArgAction::Help)]
    help: Option<bool>,
}

impl Ode {
    /// The numbers after an option. A last word that is no number is the program's file.
    fn numbers(words: &[String], required: usize, file: &mut Option<PathBuf>) -> Vec<f64> {
        let mut values = Vec::new();
        for (position, word) in words.iter().enumerate() {
            match number(word) {
                Ok(value) => values.push(value),
                Err(_) if position >= required && file.is_none() => *file = Some(word.into()),
                Err(reason) => wrong_command_line(&format!("invalid value '{word}': {reason}")),
            }
        }
        values
    }

    /// The least and the greatest error of a step, from the words after `-r` or `-e`.
    fn error_bounds(words: &[String], default: (f64, f64), file: &mut Option<PathBuf>) -> (f64, f64) {
        /// Doubling a step multiplies its error by this.
        const GROWTH: f64 = 32.0;
        match Ode::numbers(words, 1, file)[..] {
            [most, ..] if most <= 0.0 => wrong_command_line("the greatest error of a step must be above zero"),
            [most, least] => (least.clamp(0.0, most), most),
            [most] => (default.0.min(most / GROWTH), most),
            _ => default,
        }
    }

    pub fn run(self, console: &mut Console) -> Result<bool> {
        let mut file = self.file;
        let schemes = [
            (Scheme::AdamsMoulton, self.adams_moulton),
            (Scheme::Euler, self.euler),
            (Scheme::RungeKutta, self.runge_kutta),
        ];
        let (scheme, step) = schemes
            .into_iter()
            .find_map(|(scheme, words)| Some((scheme, words?)))
            .unwrap_or((Scheme::RungeKutta, Vec::new()));
        // The range gives a step its direction.
        let step = Ode::numbers(&step, 0, &mut file).pop().map(f64::abs);
        let steps: Vec<f64> = Ode::numbers(&self.step_size_bound, 1, &mut file).into_iter().map(f64::abs).collect();
        if step == Some(0.0) || steps.get(1) == Some(&0.0) {
            wrong_command_line("a step of zero would never reach the end");
        }
        let options = ode::Options {
            scheme,
            step,
            step_bounds: (steps.first().copied().unwrap_or(0.0), steps.get(1).copied().unwrap_or(f64::MAX)),
            relative_bounds: Ode::error_bounds(&self.relative_error_bound, (1e-11, 1e-8), &mut file),
            absolute_bounds: Ode::error_bounds(&self.absolute_error_bound, (f64::MAX, f64::MAX), &mut file),
            has_error_bound: !(self.relative_error_bound.is_empty() && self.absolute_error_bound.is_empty()),
            suppresses_bounds: self.suppress_error_bound,
            digits: self.precision.map(usize::from),
            titles: self.title,
            plot: self.plot,
        };
        if options.step_bounds.0 > options.step_bounds.1 {
            wrong_command_line("the least step of -h is above its greatest");
        }
        let mut program = ode::Program::new(options, console);
        for path in self.input_file.into_iter().chain([file.unwrap_or("-".into())]) {
            if path == Path::new("-") {
                program.read("<stdin>", std::io::stdin().lock())?;
            } else {
                let file = std::fs::File::open(&path).map_err(|cause| diagnostic::unreadable(path.display(), cause))?;
                program.read(&path.to_string_lossy(), BufReader::new(file))?;
            }
        }
        program.finish()
    }
}

#[derive(Args)]
pub struct Diff {
    /// A program; - is standard input
    #[arg(required_unless_present = "equation")]
    file: Option<PathBuf>,
    /// One equation, in which x is independent, y dependent, and other letters constant
    #[arg(short, long, conflicts_with = "file", allow_hyphen_values = true)]
    equation: Option<String>,
    /// Differentiate this many times
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=100))]
    order: u8,
    /// Isolate the highest derivative in each result
    #[arg(long)]
    solve: bool,
}

impl Diff {
    pub fn run(self, console: &mut Console) -> Result<()> {
        let file = self.file.as_ref().map_or_else(
            || Ok(File::free("<equation>", self.equation.as_deref().unwrap_or_default())),
            |path| deck::read(path, Some(Form::Free)),
        )?;
        let is_bare = self.equation.is_some() && !file.text().trim_start().starts_with("begin");
        schorr::derivatives(file, is_bare, self.order.into(), self.solve, |warning| console.report(warning))?
            .iter()
            .try_for_each(|line| console.line(line))
    }
}

#[derive(Args)]
pub struct Fun {
    /// A file of definitions; - is standard input
    file: PathBuf,
    /// Calls to evaluate, such as 'F(1,2,3)'
    #[arg(value_name = "CALL")]
    calls: Vec<String>,
    /// Work in double precision, and not in Modulef's single
    #[arg(long)]
    double: bool,
}

impl Fun {
    pub fn run(self, console: &mut Console) -> Result<()> {
        let mut warnings = Vec::new();
        let definitions = modulef::definitions(deck::read(&self.file, Some(Form::Free))?, &mut warnings);
        warnings.iter().take(crate::limits::ERRORS_SHOWN).for_each(|warning| console.report(warning));
        let definitions = definitions?;
        self.calls.iter().try_for_each(|call| console.line(&modulef::evaluate(&definitions, call, !self.double)?))
    }
}

fn setting(text: &str) -> std::result::Result<(String, f64), String> {
    let (name, value) = text.rsplit_once('=').ok_or("an `=` is missing")?;
    Ok((name.trim().to_owned(), des::expression::literal(value.trim()).ok_or(format!("`{value}` is not a number"))?))
}

#[derive(Args)]
pub struct Des {
    /// The top file of a model
    #[arg(required_unless_present = "expression", requires = "until")]
    model: Option<PathBuf>,
    /// Print the value of one expression
    #[arg(short, long, conflicts_with = "model", allow_hyphen_values = true)]
    expression: Option<String>,
    /// Run until System.X has this value
    #[arg(long, value_name = "X", value_parser = number, allow_negative_numbers = true)]
    until: Option<f64>,
    /// The display interval [default: a hundredth of the run]
    #[arg(long, value_name = "DX", value_parser = positive)]
    every: Option<f64>,
    /// The variables to show [default: all integrals]
    #[arg(long, value_name = "A.B,C.D", value_delimiter = ',')]
    print: Vec<String>,
    /// Give a variable its first value
    #[arg(long, value_name = "A.B=VALUE", value_parser = setting)]
    set: Vec<(String, f64)>,
    /// Start from a saved state
    #[arg(long, value_name = "FILE.ICS")]
    state: Option<PathBuf>,
    /// Also write the columns as CSV
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Also draw the columns, as PNG or SVG
    #[arg(long, value_name = "FILE", value_parser = plot_file)]
    plot: Option<PathBuf>,
    /// End a run that takes longer than this
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    time_limit: Option<Duration>,
}

impl Des {
    pub fn run(self, console: &mut Console) -> Result<()> {
        let Some(model) = self.model else {
            return console.line(&des::evaluate(&self.expression.unwrap_or_default())?);
        };
        let options = des::Options {
            until: self.until.unwrap_or(0.0),
            every: self.every,
            columns: self.print,
            settings: self.set,
            state: self.state,
            csv: self.csv,
            plot: self.plot,
        };
        let stop = Stop::default();
        super::signals::catch();
        stop.within(self.time_limit, || des::run(&model, &options, stop.clone(), console))
    }
}
