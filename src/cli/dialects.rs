//! Runs the commands of the four sibling languages, from the flags in `dialect_arguments`.

use super::arguments::wrong_command_line;
use super::dialect_arguments::{Des, Diff, Fun, Ode};
use super::values::number;
use super::{deck, signals};
use crate::diagnostic::{self, Result};
use crate::dialects::ode::{self, Scheme};
use crate::dialects::{des, modulef, schorr};
use crate::output::console::Console;
use crate::source::{File, Form};
use std::ffi::OsString;
use std::io::BufReader;
use std::path::{Path, PathBuf};

/// GNU ode's own least and greatest relative error of a step.
const RELATIVE_BOUNDS: (f64, f64) = (1e-11, 1e-8);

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

    /// Runs the program, and tells whether all its statements succeeded.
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
            relative_bounds: Ode::error_bounds(&self.relative_error_bound, RELATIVE_BOUNDS, &mut file),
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

impl Diff {
    /// Prints the derivatives.
    pub fn run(self, console: &mut Console) -> Result<()> {
        let file = match &self.file {
            Some(path) => deck::read(path, Some(Form::Free))?,
            None => File::free("<equation>", self.equation.as_deref().unwrap_or_default()),
        };
        let is_bare = self.equation.is_some() && !file.text().trim_start().starts_with("begin");
        let lines =
            schorr::derivatives(file, is_bare, self.order.into(), self.solve, |warning| console.report(warning))?;
        console.lines(lines)
    }
}

impl Fun {
    /// Prints the value of each call.
    pub fn run(self, console: &mut Console) -> Result<()> {
        let mut warnings = Vec::new();
        let definitions = modulef::definitions(deck::read(&self.file, Some(Form::Free))?, &mut warnings);
        for warning in warnings.iter().take(crate::limits::ERRORS_SHOWN) {
            console.report(warning);
        }
        let definitions = definitions?;
        for call in &self.calls {
            console.line(&modulef::evaluate(&definitions, call, !self.double)?)?;
        }
        Ok(())
    }
}

impl Des {
    /// Runs the model, or prints the value of the expression.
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
        let stop = signals::new_stop();
        signals::catch();
        stop.within(self.time_limit, || des::run(&model, &options, stop.clone(), console))
    }
}
