//! Newton's method for the highest derivatives and algebraic unknowns u, at one evaluation of the equations.
//!
//! The code computes residuals and the mass matrix, and asks here what to try next. Each iteration starts from the
//! anchor, which is u at the last point that was kept, or from a forecast by the last few. So a wild trial step cannot
//! lead later ones to another branch.

use super::forecast::Forecast;
use crate::diagnostic::Result;
use crate::solve::matrices::Mass;
use crate::system::Newton;
use relmath_runtime::driver::contract::{ARGUMENT, SLOPE, TIME};
use relmath_runtime::memory::{Memory, all_finite};

/// With every residual within this share of its terms, one more step with a fresh matrix leaves only rounding.
const NEARLY_SOLVED: f64 = 1e-9;
/// The same with an old matrix. A step within this share of u is the last too.
const SOLVED: f64 = 1e-13;
/// Enough to halve the distance to a double root down to rounding, or to climb down an exponential.
const MOST_PASSES: u32 = 200;
const SLOW_PASSES: u32 = 60;
const LEAST_DAMPING: f64 = 1e-12;
/// A larger system keeps its matrix, and so its factors, while each pass gains this much in the sum of squares.
const FEW_UNKNOWNS: usize = 64;
const GOOD_GAIN: f64 = 1e-3;
/// Where the matrix is singular, as that of `Q*|Q|` is at rest, u is moved by this share of its size.
const NUDGE: f64 = 1e-3;
/// A step that changes no unknown by more than this share of itself is taken even if the residuals grow.
const MODEST: f64 = 0.5;

/// The state of the iteration.
pub(in crate::solve) struct Iteration {
    newton: Newton,
    /// Where u starts in z'.
    tail: usize,
    /// The best point so far, the full step from it, and the share of that which is being tried.
    base: Vec<f64>,
    step: Vec<f64>,
    damping: f64,
    /// The sizes of the terms at the best point, and the sum of the squares of its residuals as shares of them.
    weights: Vec<f64>,
    merit: f64,
    passes: u32,
    nudges: u32,
    has_matrix: bool,
    forecast: Forecast,
    /// This iteration started on a forecast, and may still start again from the anchor.
    is_forecast: bool,
    /// The last iteration found no solution.
    pub has_failed: bool,
}

/// What follows a pass.
#[derive(PartialEq)]
enum Next {
    Pass { wants_matrix: bool },
    Solved,
    Failed,
}

fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |most, value| most.max(value.abs()))
}

fn sum_of_squares(residuals: &[f64], weights: &[f64]) -> f64 {
    residuals
        .iter()
        .zip(weights)
        .filter(|(_, weight)| **weight > 0.0)
        .map(|(residual, weight)| (residual / weight).powi(2))
        .sum()
}

impl Iteration {
    pub fn new(newton: Newton, tail: usize) -> Iteration {
        Iteration {
            newton,
            tail,
            base: Vec::new(),
            step: Vec::new(),
            damping: 1.0,
            weights: Vec::new(),
            merit: f64::INFINITY,
            passes: 0,
            nudges: 0,
            has_matrix: false,
            forecast: Forecast::default(),
            is_forecast: false,
            has_failed: false,
        }
    }

    /// Forgets the matrix, so that a run does not depend on the one before.
    pub fn restart(&mut self) {
        self.has_matrix = false;
        self.has_failed = false;
        self.forecast.forget();
    }

    /// Sets u to where the iteration starts.
    pub fn begin(&mut self, memory: &mut Memory) {
        self.begin_at_anchor(memory);
        let (start, time) = (memory[TIME], memory[ARGUMENT]);
        self.is_forecast = self.forecast.extrapolate(start, time, &mut memory[SLOPE][self.tail..]);
    }

    fn begin_at_anchor(&mut self, memory: &mut Memory) {
        let (anchor, slope) = memory.pair(self.newton.anchor, SLOPE);
        slope[self.tail..].copy_from_slice(&anchor[self.tail..]);
        let is_small = slope.len() - self.tail <= FEW_UNKNOWNS;
        self.merit = f64::INFINITY;
        self.passes = 0;
        self.nudges = 0;
        memory[self.newton.wants_matrix] = f64::from(is_small || !self.has_matrix);
    }

    /// Takes the residuals at the present u, and leaves the next u to try, or the solution, or NaN.
    pub fn improve(&mut self, memory: &mut Memory, mass: &mut Mass) -> Result<()> {
        self.passes += 1;
        let mut next = if self.passes > MOST_PASSES { Next::Failed } else { self.pass(memory, mass)? };
        if next == Next::Failed && std::mem::take(&mut self.is_forecast) {
            self.begin_at_anchor(memory);
            next = Next::Pass { wants_matrix: true };
        }
        self.has_failed = next == Next::Failed;
        if self.has_failed {
            self.has_matrix = false;
            memory[SLOPE][self.tail..].fill(f64::NAN);
        }
        memory[self.newton.goes_on] = f64::from(matches!(next, Next::Pass { .. }));
        memory[self.newton.wants_matrix] = f64::from(next == Next::Pass { wants_matrix: true });
        Ok(())
    }

    fn pass(&mut self, memory: &mut Memory, mass: &mut Mass) -> Result<Next> {
        let is_fresh = memory[self.newton.wants_matrix] != 0.0;
        self.has_matrix |= is_fresh;
        let residuals = &memory[self.newton.residuals][self.tail..];
        let sizes = &memory[self.newton.sizes][self.tail..];
        let worst =
            residuals.iter().zip(sizes).fold(0.0, |worst: f64, (residual, size)| worst.max(residual.abs() / size));
        let merit = if all_finite(residuals) { sum_of_squares(residuals, &self.weights) } else { f64::NAN };
        let is_first = self.merit == f64::INFINITY;
        let is_better = merit < self.merit || (worst <= NEARLY_SOLVED || self.is_modest()) && !merit.is_nan();
        if is_first && merit.is_nan() {
            return Ok(Next::Failed);
        }
        if !is_first && !is_better {
            return Ok(self.retreat(memory, merit.is_finite()));
        }
        if worst == 0.0 {
            return Ok(Next::Solved);
        }
        let gains_little = !is_first && merit > GOOD_GAIN * self.merit;
        self.weights.clear();
        self.weights.extend_from_slice(sizes);
        self.merit = sum_of_squares(residuals, sizes);
        self.base.clear();
        self.base.extend_from_slice(&memory[SLOPE][self.tail..]);

        mass.solve(memory, self.newton.residuals)?;
        self.step.clear();
        self.step.extend_from_slice(&memory[self.newton.residuals][self.tail..]);
        if !all_finite(&self.step) || is_fresh && self.nudges == 0 && largest(&self.step) == 0.0 {
            return Ok(self.nudge(memory, is_fresh, worst));
        }
        self.damping = 1.0;
        self.move_on(memory);
        // An unknown that is still closing in on zero has no size of its own to be measured against.
        let floor = if self.passes > SLOW_PASSES { f64::EPSILON * self.scale(memory) } else { 0.0 };
        let is_tiny = |(step, base): (&f64, &f64)| step.abs() <= SOLVED * base.abs() + floor;
        if worst <= if is_fresh { NEARLY_SOLVED } else { SOLVED }
            || is_fresh && self.step.iter().zip(&self.base).all(is_tiny)
        {
            return Ok(Next::Solved);
        }
        Ok(Next::Pass { wants_matrix: gains_little || self.base.len() <= FEW_UNKNOWNS })
    }

    /// Residuals of unlike scales, as those of `H*OH = 1E-14` and a balance of charge, cannot judge a short step.
    fn is_modest(&self) -> bool {
        let is_short = |(step, base): (&f64, &f64)| (self.damping * step).abs() <= MODEST * base.abs();
        self.passes <= SLOW_PASSES && self.base.len() <= FEW_UNKNOWNS && self.step.iter().zip(&self.base).all(is_short)
    }

    /// The size of u as a whole.
    fn scale(&self, memory: &Memory) -> f64 {
        largest(&self.base) + largest(&memory[self.newton.anchor][self.tail..])
    }

    fn move_on(&self, memory: &mut Memory) {
        for ((u, base), step) in memory[SLOPE][self.tail..].iter_mut().zip(&self.base).zip(&self.step) {
            *u = base + self.damping * step;
        }
    }

    /// Tries a shorter step. If none will do, the best point may be as good as rounding allows, or the matrix old.
    fn retreat(&mut self, memory: &mut Memory, is_defined: bool) -> Next {
        self.damping *= if self.damping > 0.1 { 0.5 } else { 0.1 };
        let is_large = self.base.len() > FEW_UNKNOWNS;
        if is_defined && self.damping < 0.1 && largest(&self.step) <= SOLVED * self.scale(memory) {
            self.damping = 0.0;
            self.move_on(memory);
            return Next::Solved;
        }
        if is_large && self.nudges == 0 {
            self.nudges += 1;
            self.damping = 0.0;
            self.merit = f64::INFINITY;
        } else if self.damping < LEAST_DAMPING {
            return Next::Failed;
        }
        self.move_on(memory);
        Next::Pass { wants_matrix: true }
    }

    /// Moves off a point where the matrix gives no step.
    fn nudge(&mut self, memory: &mut Memory, is_fresh: bool, worst: f64) -> Next {
        if worst <= SOLVED {
            return Next::Solved;
        }
        self.nudges += u32::from(is_fresh);
        if self.nudges > 2 {
            return Next::Failed;
        }
        if is_fresh {
            let scale = Some(largest(&self.base)).filter(|&scale| scale > 0.0).unwrap_or(1.0);
            for (at, u) in memory[SLOPE][self.tail..].iter_mut().enumerate() {
                *u += NUDGE * if *u == 0.0 { scale } else { *u } * (1.0 + (at as f64).sin() / 2.0);
            }
        }
        self.merit = f64::INFINITY;
        Next::Pass { wants_matrix: true }
    }
}
