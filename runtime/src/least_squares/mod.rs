//! Nonlinear least squares within bounds, for residuals that may be noisy and may fail to exist.
//!
//! [`fit`] makes up to four `search`es, each from where the last ended and with finer residuals and slopes. What they
//! disagree by tells how many digits hold. A search is Levenberg and Marquardt's method in Moré's trust-region form: it
//! takes the Jacobian from `differences`, and each `step` from the singular values in `linear`. Those also give the
//! `spread` of the answer.
//!
//! The `levenberg-marquardt` crate does not serve here: it has no bounds, and ends at the first trial that fails.

mod differences;
mod linear;
mod search;
mod spread;
mod step;

pub use spread::{Spread, Standing};

use differences::{Differences, Scheme};
use search::{Search, Stage};

/// The first search's precision is this many digits beyond the goal, but within these bounds.
const SPARE_DIGITS: i32 = 2;
const FIRST_PRECISIONS: [f64; 2] = [1e-9, 1e-7];
/// Each search has residuals this much finer than the last, down to where rounding takes over.
const REFINEMENT: f64 = 1e3;
const FINEST: f64 = 1e-14;
/// Forward differences cannot place a minimum more closely than this.
const FINEST_FIRST_TOLERANCE: f64 = 1e-6;
/// The last step, which is taken too, is within this share of a unit in the last digit. Formulas are cheap, and get two
/// more digits.
const LAST_STEP: f64 = 0.01;
const LAST_STEP_IF_COSTLY: f64 = 0.3;
/// A search is counted on to be this much better than the one before, if its slopes or its residuals are far finer.
const GAIN: f64 = 30.0;
/// A value is measured against this share of its standard error, if that is more than its size.
const SHARE_OF_ERROR: f64 = 0.01;
/// A parameter that makes up less than this share of the matched values is a zero, which has no digits.
const ZERO_SHARE: f64 = 1e-9;

/// A parameter that has lost its effect in growing by this factor is on its way to infinity.
const RUNAWAY: f64 = 1e15;

/// What is fitted.
pub trait Model {
    /// The residuals at a point, with no more than about this relative error in the matched values, if it has any there.
    fn residuals(&mut self, point: &[f64], precision: f64) -> Option<Residuals>;

    /// Whether the residuals so far have had errors of that precision, and not only those of rounding.
    fn is_approximate(&self) -> bool;

    /// Whether the fit should end at once.
    fn is_stopped(&self) -> bool;

    /// Is told how far the fit has come, from 0 to 1.
    fn progress(&mut self, share: f64);
}

/// The differences whose squares are summed. A model always gives equally many.
#[derive(Clone, Debug, Default)]
pub struct Residuals {
    /// Each difference.
    pub values: Vec<f64>,
    /// The larger of the two sides that it is the difference of.
    pub sizes: Vec<f64>,
}

/// One end of a parameter's range.
#[derive(Clone, Copy, Debug)]
pub struct Bound {
    /// Infinite if there is no bound.
    pub value: f64,
    /// The parameter may only come near it.
    pub is_strict: bool,
}

/// The values that a parameter may take.
#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    /// The lower end.
    pub lower: Bound,
    /// The upper end.
    pub upper: Bound,
}

impl Bounds {
    /// All values.
    pub const NONE: Bounds = Bounds {
        lower: Bound { value: f64::NEG_INFINITY, is_strict: true },
        upper: Bound { value: f64::INFINITY, is_strict: true },
    };

    /// Whether a value is among them.
    pub fn hold(&self, x: f64) -> bool {
        (x > self.lower.value || x == self.lower.value && !self.lower.is_strict)
            && (x < self.upper.value || x == self.upper.value && !self.upper.is_strict)
    }
}

/// Why no minimum was found.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Obstacle {
    /// The model asked for the end.
    Stopped,
    /// The steps allowed have been taken.
    OutOfSteps,
    /// The sum of squares falls for as long as this parameter grows.
    Runaway(usize),
    /// The model fails in the way that leads down, or all around.
    Wall,
}

/// A fit that found no minimum.
#[derive(Debug)]
pub struct Failure {
    /// Why not.
    pub obstacle: Obstacle,
    /// The best point that it met.
    pub point: Vec<f64>,
    /// The sum of squares there.
    pub sum_of_squares: f64,
}

/// A minimum.
#[derive(Debug)]
pub struct Fitted {
    /// The parameters.
    pub point: Vec<f64>,
    /// The residuals there.
    pub residuals: Residuals,
    /// The length of the matched values, which their errors are a share of.
    pub size: f64,
    /// How well the residuals determine the parameters.
    pub spread: Spread,
    /// Whether a bound is what keeps each parameter from going further.
    pub is_on_bound: Vec<bool>,
    /// The estimated relative error of each parameter's computed value; zero for one that is not determined.
    pub value_doubts: Vec<f64>,
    /// The same for its standard error.
    pub error_doubts: Vec<f64>,
}

/// The precision at which a fit for so many digits first asks for residuals.
pub fn first_precision(digits: usize) -> f64 {
    0.1_f64.powi(digits as i32 + SPARE_DIGITS).clamp(FIRST_PRECISIONS[0], FIRST_PRECISIONS[1])
}

/// Finds the least sum of squares near a start that is within the bounds, to so many digits and in at most so many
/// steps. `residuals` are those at the start, at the [`first_precision`].
pub fn fit(
    model: &mut dyn Model,
    start: &[f64],
    residuals: Residuals,
    bounds: &[Bounds],
    digits: usize,
    most_steps: usize,
) -> Result<Fitted, Failure> {
    let unit = 0.1_f64.powi(digits as i32);
    let mut stage = Stage {
        precision: first_precision(digits),
        scheme: Scheme::Forward,
        tolerance: unit.max(FINEST_FIRST_TOLERANCE),
    };
    let differences = Differences::new(start);
    let mut search = Search::new(model, start, residuals, bounds, differences, most_steps);
    let mut fitted = conclude(&mut search, stage, None, unit)?;
    for (finer, scheme) in [Scheme::Central, Scheme::CentralAgain, Scheme::Central].into_iter().enumerate() {
        let precision = (stage.precision / REFINEMENT).max(FINEST);
        let refinement = if search.is_approximate() { stage.precision / precision } else { 1.0 };
        if finer == 2 && refinement < 2.0 {
            break;
        }
        let gain = if finer == 0 || refinement > GAIN { GAIN } else { 1.0 };
        let share = if search.is_approximate() { LAST_STEP_IF_COSTLY } else { LAST_STEP };
        stage = Stage { precision, scheme, tolerance: share * unit };
        fitted = match conclude(&mut search, stage, Some((&fitted, gain)), unit) {
            Ok(finer) => finer,
            // The model cannot be made so fine, so the doubts of the last search stand.
            Err(Failure { obstacle: Obstacle::Wall, .. }) if finer > 0 => break,
            Err(failure) => return Err(failure),
        };
        if fitted.value_doubts.iter().chain(&fitted.error_doubts).all(|&doubt| doubt <= unit) {
            break;
        }
    }
    let has_run_away = |&at: &usize| {
        fitted.spread.standings[at] == Standing::WithoutEffect
            && fitted.point[at].abs() > RUNAWAY * start[at].abs().max(1.0)
    };
    match (0..start.len()).find(has_run_away) {
        Some(parameter) => Err(search.failure(Obstacle::Runaway(parameter))),
        None => Ok(fitted),
    }
}

/// Makes one search, and judges it by the one before, which comes with the gain that is counted on. `unit` is the
/// relative error that is allowed.
fn conclude(search: &mut Search, stage: Stage, earlier: Option<(&Fitted, f64)>, unit: f64) -> Result<Fitted, Failure> {
    let end = search.run(stage).map_err(|obstacle| search.failure(obstacle))?;
    let spread = Spread::new(&end.jacobian, &search.residuals.values);
    let mut value_doubts = vec![0.0; search.point.len()];
    let mut error_doubts = value_doubts.clone();
    for (at, &value) in search.point.iter().enumerate() {
        let Some((earlier, gain)) = earlier else { break };
        let is_zero = value.abs() * end.jacobian.norms[at] <= ZERO_SHARE * end.jacobian.size;
        if spread.standings[at] != Standing::Determined || is_zero {
            continue;
        }
        let error = spread.errors[at];
        let scale = value.abs().max(SHARE_OF_ERROR * error.unwrap_or(0.0));
        if !end.is_on_bound[at] {
            value_doubts[at] = end.untaken[at].abs().max((value - earlier.point[at]).abs() / gain) / scale;
        }
        // An error below the value's last digit comes of exact data, and is mostly rounding.
        if let Some(error) = error.filter(|&error| error > unit * scale) {
            let change = earlier.spread.errors[at].map(|earlier| (error - earlier).abs() / error);
            error_doubts[at] = change.map_or(1.0, |change| change / gain);
        }
    }
    Ok(Fitted {
        point: search.point.clone(),
        residuals: search.residuals.clone(),
        size: end.jacobian.size,
        spread,
        is_on_bound: end.is_on_bound,
        value_doubts,
        error_doubts,
    })
}

/// The Euclidean length of some numbers, whose squares need not fit in a double.
pub fn norm(numbers: impl IntoIterator<Item = f64, IntoIter: Clone>) -> f64 {
    let numbers = numbers.into_iter();
    let largest = numbers.clone().fold(0.0, |largest: f64, number| largest.max(number.abs()));
    if largest == 0.0 || largest.is_infinite() {
        return largest;
    }
    largest * numbers.map(|number| (number / largest).powi(2)).sum::<f64>().sqrt()
}

fn length(vector: &[f64]) -> f64 {
    norm(vector.iter().copied())
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
