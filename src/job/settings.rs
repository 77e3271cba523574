//! What the setting statements set.

use crate::diagnostic::{Diagnostic, Result, error, number};
use crate::output::digits::every_digit;
use crate::output::plot::Style;
use crate::output::print::{MOST_DIGITS, default_digits};
use crate::syntax::ast::{Accuracy, Aspect, Expr, Header, ProcedureName, Scale, Setting};
use crate::world::World;
use relmath_runtime::table::Interpolation;

/// Rounding alone is as large as this.
const FINEST_PRECISION: f64 = 1e-16;

/// The settings in force.
#[derive(Clone)]
pub struct Settings {
    pub precision: f64,
    pub absolute_precision: Option<f64>,
    pub maximum_step: Option<f64>,
    digits: Option<usize>,
    pub plot: Style,
    /// The USE in force, and whether its step is fixed.
    pub procedure: Option<(ProcedureName, bool)>,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings {
            precision: 1e-4,
            absolute_precision: None,
            maximum_step: None,
            digits: None,
            plot: Style::default(),
            procedure: None,
        }
    }
}

/// The value, unless the setting cannot take it.
pub fn checked(accuracy: Accuracy, value: f64) -> Result<f64> {
    let refuse = |rule: &str| Err(Diagnostic::unplaced(format!("{rule}, not {}", number(value))));
    match accuracy {
        Accuracy::Precision if value < FINEST_PRECISION => refuse("PRECISION must be at least 1E-16"),
        Accuracy::AbsolutePrecision if value < 0.0 => refuse("ABSOLUTE PRECISION must be zero or more"),
        Accuracy::MaximumStep if value <= 0.0 => refuse("MAXIMUM STEP must be above zero"),
        _ => Ok(value),
    }
}

impl Settings {
    /// How many digits PRINT shows: those asked for, or else those that go with the precision.
    pub fn digits(&self) -> usize {
        self.digits.unwrap_or_else(|| default_digits(self.precision))
    }

    /// Sets PRECISION, ABSOLUTE PRECISION or MAXIMUM STEP to the value of an expression.
    pub fn set_accuracy(&mut self, accuracy: Accuracy, value: &Expr, world: &mut World) -> Result<()> {
        let value = checked(accuracy, world.number(value)?).map_err(|fault| fault.or_at(value.span))?;
        match accuracy {
            Accuracy::Precision => self.precision = value,
            Accuracy::AbsolutePrecision => self.absolute_precision = Some(value),
            Accuracy::MaximumStep => self.maximum_step = Some(value),
        }
        Ok(())
    }

    /// Runs a setting statement.
    pub fn apply(&mut self, setting: &Setting, world: &mut World) -> Result<()> {
        match setting {
            Setting::Accuracy(accuracy, value) => self.set_accuracy(*accuracy, value, world)?,
            Setting::Digits(count) => match world.number(count)?.round() {
                digits if digits >= 1.0 => self.digits = Some((digits as usize).min(MOST_DIGITS)),
                digits => {
                    return Err(error(count.span, format!("at least 1 digit must be printed, not {}", number(digits))));
                }
            },
            Setting::Interpolation(interpolation) => world.interpolation = Some(*interpolation),
            Setting::Aspect(aspect) => self.plot.has_equal_units = *aspect == Aspect::Equal,
            Setting::Title(text) => self.plot.title = world.text(text)?.to_string(),
            Setting::Label(axis, text) => self.plot.axes[*axis as usize].label = world.text(text)?.to_string(),
            Setting::Scale(axis, scale) => self.plot.axes[*axis as usize].scale = *scale,
            Setting::Range(axis, None) => self.plot.axes[*axis as usize].range = None,
            Setting::Range(axis, Some((from, to))) => {
                let start = world.number(from)?;
                let end = world.number(to)?;
                // Ends that only rounding parts leave no room for ticks. Halving avoids overflow.
                if (start / 2.0 - end / 2.0).abs() <= (1e-15 * start.abs()).max(1e-305) {
                    return Err(error(from.span.to(to.span), "the two ends of an axis must differ"));
                }
                self.plot.axes[*axis as usize].range = Some((start, end));
            }
        }
        Ok(())
    }

    /// Statements that would make these settings.
    pub fn as_statements(&self, interpolation: Option<Interpolation>) -> Vec<String> {
        let quoted = |text: &str| format!("\"{}\"", text.replace('"', "\"\""));
        let mut lines = vec![format!("PRECISION = {}", every_digit(self.precision))];
        if let Some(value) = self.absolute_precision {
            lines.push(format!("ABSOLUTE PRECISION = {}", every_digit(value)));
        }
        if let Some(value) = self.maximum_step {
            lines.push(format!("MAXIMUM STEP = {}", every_digit(value)));
        }
        if let Some(digits) = self.digits {
            lines.push(format!("PRINT {digits} DIGITS"));
        }
        if let Some(interpolation) = interpolation {
            lines.push(format!("INTERPOLATION IS {interpolation:?}").to_uppercase());
        }
        if !self.plot.title.is_empty() {
            lines.push(format!("TITLE IS {}", quoted(&self.plot.title)));
        }
        if self.plot.has_equal_units {
            lines.push("ASPECT IS EQUAL".to_owned());
        }
        for (name, axis) in ["HORIZONTAL", "VERTICAL"].into_iter().zip(&self.plot.axes) {
            if !axis.label.is_empty() {
                lines.push(format!("{name} LABEL IS {}", quoted(&axis.label)));
            }
            if let Some((start, end)) = axis.range {
                lines.push(format!("{name} RANGE IS {} TO {}", every_digit(start), every_digit(end)));
            }
            if axis.scale == Scale::Log {
                lines.push(format!("{name} SCALE IS LOG"));
            }
        }
        if let Some((procedure, fixed)) = self.procedure {
            let segment = match procedure.segment {
                None => "",
                Some(Header::SingleStep) => " SINGLE-STEP",
                Some(_) => " MULTI-STEP",
            };
            let step = if fixed { " WITH FIXED STEP SIZE" } else { "" };
            lines.push(format!("USE {}{segment}{step}", procedure.name.name));
        }
        lines
    }
}
