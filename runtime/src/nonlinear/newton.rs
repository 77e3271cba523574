//! Newton's method, damped by Deuflhard's test: a step is taken if the next one, by the same Jacobian, would be
//! shorter. Unlike a test on the residuals, that does not depend on how the equations are scaled.

use super::{Failure, Outcome, Point, Root, Search, length};

/// Steps that do not halve the largest residual. A run with more of them is lost.
const SLOW_STEPS: usize = 60;
/// Steps of any kind. From the edge of overflow, an exponential takes 700.
const STEPS: usize = 2000;
/// Damping gives up when the step is below this part both of Newton's, and of the unknowns.
const LEAST_DAMPING: f64 = 1e-4;
/// Residuals below this are about to underflow, which would pass for a root where a function only tends to zero.
pub const UNDERFLOW: f64 = 1e-290;
/// Towards a multiple root, each step is at least half of the one before. A step below this part is quick.
const QUICK: f64 = 0.1;
/// Only after a step of this part of the unknowns is a slow one sure not to be noise.
const ABOVE_NOISE: f64 = 1e-6;
/// A step that is this small a part of the unknowns is near enough to rounding for its length to say nothing.
const NEAR_ROUNDING: f64 = 1e-12;

impl Search<'_> {
    /// Iterates until the steps are lost in rounding, or can no longer be taken.
    pub(super) fn newton(&mut self, mut point: Point) -> Outcome {
        let mut peaks = vec![0.0_f64; point.x.len()];
        let mut root = Root { may_be_singular: true };
        let mut slow_steps = 0;
        for _ in 0..STEPS {
            if point.worst == 0.0 {
                return Ok(Some((point, root)));
            }
            let scales = self.scales(&point);
            self.matrix.update(self.equations, &point.x);
            if !self.matrix.factor(&scales, self.equations)? {
                let is_root = self.is_root(&point, None)?;
                return Ok(is_root.then_some((point, Root { may_be_singular: true })));
            }
            let step = self.matrix.step(&point.residuals);
            let size = length(&step, &scales);
            let is_last = step.iter().zip(&point.x).all(|(step, x)| step.abs() <= 2.0 * f64::EPSILON * x.abs());
            if point.worst < UNDERFLOW && size > NEAR_ROUNDING {
                return Ok(None);
            }
            let next = if slow_steps < SLOW_STEPS { self.damp(&point, &step, &scales)? } else { None };
            let Some((next, contraction)) = next else {
                return Ok(self.is_root(&point, Some(&step))?.then_some((point, root)));
            };
            if size > ABOVE_NOISE || contraction <= QUICK {
                root.may_be_singular = contraction > QUICK;
            }
            let is_slow = next.worst > 0.5 * point.worst;
            if (is_last || is_slow && size <= NEAR_ROUNDING) && self.is_root(&next, Some(&step))? {
                return Ok(Some((next, root)));
            }
            slow_steps += usize::from(is_slow);
            for (peak, x) in peaks.iter_mut().zip(&point.x) {
                *peak = peak.max(x.abs());
            }
            point = next;
            if let Some(exact) = self.with_zeros(&point, &peaks)? {
                point = exact;
            }
        }
        Ok(None)
    }

    /// Takes as much of a step as passes the test. Gives the new point, and the next step's length over this one's.
    fn damp(&mut self, point: &Point, step: &[f64], scales: &[f64]) -> Result<Option<(Point, f64)>, Failure> {
        let size = length(step, scales);
        let mut damping = 1.0;
        while size.is_finite() && size > 0.0 && damping * size.max(1.0) >= LEAST_DAMPING {
            let trial = self.evaluate_along(point, step, damping)?;
            let contraction = match trial.worst.is_finite() {
                true => length(&self.matrix.step(&trial.residuals), scales) / size,
                false => f64::INFINITY,
            };
            if contraction < 1.0 - damping / 4.0 {
                return Ok(Some((trial, contraction)));
            }
            if size <= NEAR_ROUNDING && trial.worst.is_finite() {
                // Rounding in some unknowns may hide the progress of others that are far smaller.
                return Ok((trial.worst < 0.5 * point.worst).then_some((trial, contraction)));
            }
            damping *= if damping < LEAST_DAMPING { 0.25 } else { 0.5 };
        }
        Ok(None)
    }

    /// The point with zeros for the unknowns that have all but vanished, if no residual is worse for it. Iteration
    /// alone would never reach a multiple root at zero.
    fn with_zeros(&mut self, point: &Point, peaks: &[f64]) -> Result<Option<Point>, Failure> {
        const VANISHED: f64 = 1e-9;
        let cleared = |(&x, peak): (&f64, &f64)| if x.abs() < VANISHED * peak { 0.0 } else { x };
        let x: Vec<f64> = point.x.iter().zip(peaks).map(cleared).collect();
        if x == point.x {
            return Ok(None);
        }
        let trial = self.evaluate(x)?;
        let is_better = |(new, old): (&f64, &f64)| *new == 0.0 || new == old;
        Ok(trial.residuals.iter().zip(&point.residuals).all(is_better).then_some(trial))
    }
}
