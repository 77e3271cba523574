//! The method of Levenberg and Marquardt, with Moré's scaling of the unknowns and Nielsen's rule for the damping.
//! It needs no inverse of the Jacobian, and ends at a root or at a local minimum of the sum of squares.

use super::newton::UNDERFLOW;
use super::{Failure, Point, Search, length};

const STEPS: usize = 300;
/// The damping at first, and its bounds, for a Jacobian whose columns are of size 1.
const FIRST_DAMPING: f64 = 1e-2;
const LEAST_DAMPING: f64 = 1e-24;
const MOST_DAMPING: f64 = 1e30;
/// The descent ends when this many steps in a row have not lowered the residuals to `PROGRESS` of what they were.
const PATIENCE: usize = 12;
const PROGRESS: f64 = 0.98;

/// How the equations count in the sum of squares. Each way has local minima of its own.
#[derive(Clone, Copy)]
pub enum Weighting {
    /// Each is divided by its size at the start.
    Balanced,
    AsWritten,
}

impl Search<'_> {
    /// The lowest point that can be reached downhill.
    pub(super) fn descend(&mut self, mut point: Point, weighting: Weighting) -> Result<Point, Failure> {
        self.matrix.update(self.equations, &point.x);
        let mut row_scales = self.matrix.row_sizes(&self.scales(&point));
        for (row, scale) in row_scales.iter_mut().enumerate() {
            let size = scale.max(point.residuals.get(row).map_or(0.0, |residual| residual.abs()));
            *scale = if matches!(weighting, Weighting::Balanced) && size.is_normal() { size } else { 1.0 };
        }
        let mut column_sizes = self.matrix.column_sizes(&row_scales);
        let mut height = length(&point.residuals, &row_scales);
        let mut damping = FIRST_DAMPING;
        let mut growth = 2.0;
        let mut milestone = height;
        let mut idle_steps = 0;
        for _ in 0..STEPS {
            if height == 0.0 || damping > MOST_DAMPING || idle_steps == PATIENCE {
                break;
            }
            let scaling = (&row_scales[..], &column_sizes[..]);
            let Some((step, predicted)) =
                self.matrix.damped_step(&point.residuals, scaling, damping, self.equations)?
            else {
                break;
            };
            let trial = self.evaluate_along(&point, &step, 1.0)?;
            let new_height = length(&trial.residuals, &row_scales);
            if trial.worst < UNDERFLOW && point.worst < UNDERFLOW.sqrt() {
                break;
            }
            if new_height >= height {
                damping *= growth;
                growth *= 2.0;
                continue;
            }
            let fall = |to: f64| 1.0 - (to / height).powi(2);
            let gain = (fall(new_height) / fall(length(&predicted, &row_scales))).abs().min(1.0);
            damping = (damping * (1.0 - (2.0 * gain - 1.0).powi(3)).max(0.1)).max(LEAST_DAMPING);
            growth = 2.0;
            point = trial;
            height = new_height;
            idle_steps += 1;
            if height < PROGRESS * milestone {
                milestone = height;
                idle_steps = 0;
            }
            self.matrix.update(self.equations, &point.x);
            for (size, new) in column_sizes.iter_mut().zip(self.matrix.column_sizes(&row_scales)) {
                *size = size.max(new);
            }
        }
        Ok(point)
    }
}
