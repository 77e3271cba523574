//! Solves a square system of equations F(x) = 0 with a sparse Jacobian, from a start that may be poor.
//!
//! `newton` is tried first, and solves a linear system in one step. Where it stalls, or the Jacobian is singular,
//! `descent` lowers the sum of squares and hands back to it. If both fail they begin again from other `starts`.
//! `verdict` says whether a point is a root, by tests that do not depend on units, and `matrix` holds the Jacobian.

mod descent;
mod matrix;
mod newton;
mod starts;
#[cfg(test)]
mod tests;
mod verdict;

use crate::linear;
use crate::memory::all_finite;
use descent::Weighting;
use matrix::Matrix;
use starts::Starts;

/// A system with as many equations as unknowns.
pub trait Equations {
    /// The number of unknowns.
    fn size(&self) -> usize;
    /// The row and the column of each entry of the Jacobian. Entries in one place add up.
    fn places(&self) -> Vec<(u32, u32)>;
    /// How many sums, shared by the equations, have a row and a column of their own after those of the unknowns.
    /// The row of a sum holds its slopes, and its column the slopes by it.
    fn shared_sums(&self) -> usize {
        0
    }
    /// Computes F. Outside the domain of the equations, some residual must be infinite or NaN.
    fn residuals(&mut self, point: &[f64], residuals: &mut [f64]);
    /// Computes the Jacobian's entries, in the order of `places`. One that is not finite counts as zero.
    fn jacobian(&mut self, point: &[f64], values: &mut [f64]);
    /// Adds up the sizes of each equation's terms, from which its rounding follows. Without them, a multiple root
    /// whose residual never rounds to zero may be refused. `sizes` holds zeros at first.
    fn term_sizes(&mut self, _point: &[f64], _sizes: &mut [f64]) {}
    /// Whether to give up, as after an interruption or an error that the caller has kept.
    fn is_stopped(&self) -> bool {
        false
    }
}

/// How far from its start a search may look.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// Only Newton's method, from the start as given: cheap to fail, and unlikely to change branch.
    Near,
    /// Every method, and other starts too.
    Anywhere,
}

/// What is known of a root.
#[derive(Clone, Copy, Debug)]
pub struct Root {
    /// Newton's method did not converge quickly to it, so it may be multiple, or one of a continuum.
    pub may_be_singular: bool,
}

/// Why there is no root.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Failure {
    /// None was found. At the best point, this equation has the largest residual.
    NoRoot { equation: usize, residual: f64 },
    /// The equations have no value at any point that was tried. At the start, this one has none.
    Undefined { equation: usize },
    /// The Jacobian or its factors do not fit in memory.
    OutOfMemory,
    /// The equations asked for a stop.
    Stopped,
}

/// A solver for equations whose Jacobians have the same places. It keeps its orderings from one solution to the next.
pub struct Solver {
    matrix: Matrix,
}

impl Solver {
    /// Prepares for these equations.
    pub fn new(equations: &dyn Equations) -> Result<Solver, Failure> {
        Ok(Solver { matrix: Matrix::new(equations.size(), equations.shared_sums(), equations.places())? })
    }

    /// Moves `point` from the start to a root, or on failure to the best point that was seen.
    pub fn solve(&mut self, equations: &mut dyn Equations, point: &mut [f64], reach: Reach) -> Result<Root, Failure> {
        let mut search = Search { equations, matrix: &mut self.matrix, best: None, typical: Vec::new() };
        if let Some((found, root)) = search.run(point, reach)? {
            point.copy_from_slice(&found.x);
            return Ok(root);
        }
        let Some(best) = search.best.take() else {
            let residuals = search.evaluate(point.to_vec())?.residuals;
            let equation = residuals.iter().position(|residual| !residual.is_finite()).unwrap_or(0);
            return Err(Failure::Undefined { equation });
        };
        point.copy_from_slice(&best.x);
        let equation = best.residuals.iter().position(|residual| residual.abs() == best.worst).unwrap_or(0);
        Err(Failure::NoRoot { equation, residual: best.residuals[equation] })
    }
}

/// Values of the unknowns, with their residuals.
#[derive(Clone)]
struct Point {
    x: Vec<f64>,
    residuals: Vec<f64>,
    /// The size of the largest residual, which is infinite outside the domain.
    worst: f64,
}

/// The state of one solution.
struct Search<'a> {
    equations: &'a mut dyn Equations,
    matrix: &'a mut Matrix,
    best: Option<Point>,
    /// A size for each unknown, against which steps are measured while it is near zero.
    typical: Vec<f64>,
}

/// A root, if a method found one.
type Outcome = Result<Option<(Point, Root)>, Failure>;

impl Search<'_> {
    fn run(&mut self, start: &[f64], reach: Reach) -> Outcome {
        let mut attempts_left = starts::attempts_for(self.matrix.entries());
        for x in Starts::new(start) {
            self.typical = x.iter().map(|&x| if x == 0.0 { 1.0 } else { x.abs() }).collect();
            let point = self.evaluate(x)?;
            // Far from the start, residuals that are all zero have most likely underflowed.
            if point.worst.is_finite() && (point.x == start || point.worst >= newton::UNDERFLOW) {
                if let Some(found) = self.attempt(point, reach)? {
                    return Ok(Some(found));
                }
                attempts_left -= 1;
            }
            if attempts_left == 0 || reach == Reach::Near {
                break;
            }
        }
        Ok(None)
    }

    /// Tries each method from one start.
    fn attempt(&mut self, start: Point, reach: Reach) -> Outcome {
        let found = self.newton(start.clone())?;
        if found.is_some() || reach == Reach::Near {
            return Ok(found);
        }
        for weighting in [Weighting::Balanced, Weighting::AsWritten] {
            let lowest = self.descend(start.clone(), weighting)?;
            if lowest.x != start.x
                && let Some(found) = self.newton(lowest)?
            {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    /// Computes the residuals at a point, and remembers it if it is the best so far.
    fn evaluate(&mut self, x: Vec<f64>) -> Result<Point, Failure> {
        let mut residuals = vec![f64::NAN; x.len()];
        if all_finite(&x) {
            self.equations.residuals(&x, &mut residuals);
        }
        if self.equations.is_stopped() {
            return Err(Failure::Stopped);
        }
        let worst = if all_finite(&residuals) { largest(residuals.iter().copied()) } else { f64::INFINITY };
        let point = Point { x, residuals, worst };
        if worst < self.best.as_ref().map_or(f64::INFINITY, |best| best.worst) {
            self.best = Some(point.clone());
        }
        Ok(point)
    }

    /// Evaluates the point that lies a multiple of a step away.
    fn evaluate_along(&mut self, from: &Point, step: &[f64], multiple: f64) -> Result<Point, Failure> {
        self.evaluate(from.x.iter().zip(step).map(|(x, step)| x + multiple * step).collect())
    }

    /// The size against which each unknown's step is measured.
    fn scales(&self, point: &Point) -> Vec<f64> {
        point.x.iter().zip(&self.typical).map(|(x, &typical)| x.abs().max(typical)).collect()
    }
}

/// The largest size among some numbers.
fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, |largest, value| largest.max(value.abs()))
}

/// The Euclidean length of a vector in units of `scales`, without overflow. It is infinite if any part is not finite.
fn length(vector: &[f64], scales: &[f64]) -> f64 {
    let scaled = || vector.iter().zip(scales).map(|(value, scale)| value / scale);
    match largest(scaled()) {
        _ if !all_finite(vector) => f64::INFINITY,
        unit if unit == 0.0 || unit.is_infinite() => unit,
        unit => unit * scaled().map(|value| (value / unit).powi(2)).sum::<f64>().sqrt(),
    }
}

/// Whether a matrix has factors. Any failure but its being singular ends the search.
fn is_factored(result: Result<(), linear::Failure>) -> Result<bool, Failure> {
    match result {
        Ok(()) => Ok(true),
        Err(linear::Failure::Singular) => Ok(false),
        Err(linear::Failure::OutOfMemory) => Err(Failure::OutOfMemory),
        Err(linear::Failure::Stopped) => Err(Failure::Stopped),
    }
}
