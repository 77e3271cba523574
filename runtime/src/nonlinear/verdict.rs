//! Whether a point where iteration has ended is a root. Each equation is judged against its own rounding.

use super::starts::scatter;
use super::{Failure, Point, Search, largest};

/// A residual within this part of its terms is rounding.
const ROUNDING: f64 = 16.0 * f64::EPSILON;
/// Where Newton's step is below this part of the unknowns, noise in the equations may be what stops it.
const NOISY_STEP: f64 = 1e-7;
/// The part of its terms that a residual may then be.
const NOISE: f64 = 1e-9;
/// The part by which the unknowns are moved to see that the residuals grow, and how many times they must.
const NUDGE: f64 = 1e-5;
const GROWTH: f64 = 30.0;

impl Search<'_> {
    /// Judges a point at or next to that of the present Jacobian, given Newton's step if there is one.
    pub(super) fn is_root(&mut self, point: &Point, step: Option<&[f64]>) -> Result<bool, Failure> {
        let mut terms = vec![0.0; point.x.len()];
        self.equations.term_sizes(&point.x, &mut terms);
        let size = |row: usize| point.residuals[row].abs();
        let is_rounding = |row: usize| terms[row].is_finite() && size(row) <= ROUNDING * terms[row];
        let scales = self.scales(point);
        let small_step = step.filter(|step| {
            step.iter().all(|step| step.is_finite())
                && largest(step.iter().zip(&scales).map(|(step, scale)| step / scale)) <= NOISY_STEP
        });
        let allowed = if small_step.is_some() { NOISE } else { ROUNDING };
        let reach = self.matrix.row_sizes(&point.x);
        let (steep, noisy): (Vec<usize>, Vec<usize>) =
            (0..point.x.len()).filter(|&row| !is_rounding(row)).partition(|&row| size(row) <= allowed * reach[row]);
        let is_noise = match small_step {
            Some(step) => self.all_change_sign(point, step, noisy)?,
            None => noisy.is_empty(),
        };
        Ok(is_noise && self.all_grow_nearby(point, steep)?)
    }

    /// Whether each of these residuals changes sign within some multiple of a step.
    fn all_change_sign(&mut self, point: &Point, step: &[f64], mut rows: Vec<usize>) -> Result<bool, Failure> {
        for multiple in [1.0, 4.0, 64.0, -64.0] {
            if rows.is_empty() {
                break;
            }
            let beyond = self.evaluate_along(point, step, multiple)?.residuals;
            let has_changed = |row: usize| beyond[row] * point.residuals[row].signum() <= 0.0;
            rows.retain(|&row| !has_changed(row));
        }
        Ok(rows.is_empty())
    }

    /// Whether each of these residuals is far larger close by. A residual can be small beside its slope without being
    /// near a root: at a pole, or in a sine of a huge angle.
    fn all_grow_nearby(&mut self, point: &Point, mut rows: Vec<usize>) -> Result<bool, Failure> {
        for (pattern, multiple) in [(0, NUDGE), (0, -NUDGE), (1, NUDGE), (2, -NUDGE)] {
            if rows.is_empty() {
                break;
            }
            let step: Vec<f64> = point.x.iter().enumerate().map(|(at, x)| x * scatter(pattern, at)).collect();
            let nearby = self.evaluate_along(point, &step, multiple)?.residuals;
            let has_grown = |row: usize| nearby[row].abs() > GROWTH * point.residuals[row].abs();
            rows.retain(|&row| !has_grown(row));
        }
        Ok(rows.is_empty())
    }
}
