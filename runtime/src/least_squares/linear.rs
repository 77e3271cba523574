//! The singular values of a Jacobian, and the damped steps that they give.

use super::differences::Jacobian;
use super::{dot, length};
use faer::Mat;

/// A direction counts if its singular value is this many times the error of its columns.
const ABOVE_ERROR: f64 = 10.0;
/// However good the columns, a singular value below the first is rounding. However bad, one above the second counts.
const THRESHOLDS: [f64; 2] = [1e-13, 1e-4];
/// A damped step may be this many times the radius, and so many of Newton's steps are taken to bring it there.
const RADIUS_SLACK: f64 = 1.1;
const MOST_DAMPINGS: usize = 30;

/// A singular value with its two vectors.
pub struct Direction {
    pub value: f64,
    pub left: Vec<f64>,
    pub right: Vec<f64>,
}

fn directions(matrix: &Mat<f64>) -> Vec<Direction> {
    if matrix.nrows() == 0 || matrix.ncols() == 0 {
        return Vec::new();
    }
    // It fails only on numbers that are not finite, and those determine nothing.
    let Ok(factors) = matrix.thin_svd() else { return Vec::new() };
    let direction = |at: usize| Direction {
        value: factors.S()[at],
        left: factors.U().col(at).iter().copied().collect(),
        right: factors.V().col(at).iter().copied().collect(),
    };
    (0..factors.U().ncols()).map(direction).collect()
}

/// The directions in which some parameters truly move the residuals, once their columns have unit length.
pub fn determined_directions(jacobian: &Jacobian, parameters: &[usize]) -> Vec<Direction> {
    let entry = |row: usize, at: usize| jacobian.columns[parameters[at]][row] / jacobian.norms[parameters[at]];
    let mut found = directions(&Mat::from_fn(jacobian.columns[0].len(), parameters.len(), entry));
    found.retain(|direction| {
        let weighted = direction.right.iter().zip(parameters).map(|(part, &own)| part.abs() * jacobian.errors[own]);
        direction.value > (ABOVE_ERROR * weighted.sum::<f64>()).clamp(THRESHOLDS[0], THRESHOLDS[1])
    });
    found
}

/// The linear problem in some of the parameters, factored so that a step of any length is cheap.
pub struct Factored {
    pub parameters: Vec<usize>,
    determined: Vec<Direction>,
    /// Those of the determined part, in the trust region's scales.
    scaled: Vec<Direction>,
}

impl Factored {
    /// Each of the parameters has an effect.
    pub fn new(jacobian: &Jacobian, parameters: Vec<usize>, scales: &[f64]) -> Factored {
        let determined = determined_directions(jacobian, &parameters);
        let entry = |row: usize, at: usize| {
            determined[row].value
                * determined[row].right[at]
                * (jacobian.norms[parameters[at]] / scales[parameters[at]])
        };
        let mut scaled = directions(&Mat::from_fn(determined.len(), parameters.len(), entry));
        scaled.retain(|direction| direction.value > 0.0);
        Factored { parameters, determined, scaled }
    }

    /// The Gauss-Newton step of each of the parameters.
    pub fn full_step(&self, jacobian: &Jacobian, residuals: &[f64]) -> Vec<f64> {
        let mut step = vec![0.0; self.parameters.len()];
        for direction in &self.determined {
            let distance = -dot(&direction.left, residuals) / direction.value;
            for ((step, part), &own) in step.iter_mut().zip(&direction.right).zip(&self.parameters) {
                *step += distance * part / jacobian.norms[own];
            }
        }
        step
    }

    /// The step that does best within a radius. Hebden's iteration finds the damping, from below.
    pub fn damped_step(&self, residuals: &[f64], scales: &[f64], radius: f64) -> Vec<f64> {
        let reduced: Vec<f64> = self.determined.iter().map(|direction| dot(&direction.left, residuals)).collect();
        let parts: Vec<f64> = self.scaled.iter().map(|direction| dot(&direction.left, &reduced) / radius).collect();
        let distances_at = |damping: f64| -> Vec<f64> {
            let distance =
                |(direction, part): (&Direction, &f64)| -part / (direction.value + damping / direction.value);
            self.scaled.iter().zip(&parts).map(distance).collect()
        };
        // With less damping than this, one direction alone would leave the region.
        let least = |(direction, part): (&Direction, &f64)| direction.value * (part.abs() - direction.value);
        let mut damping = self.scaled.iter().zip(&parts).map(least).fold(0.0, f64::max);
        let mut distances = distances_at(damping);
        for _ in 0..MOST_DAMPINGS {
            let reach = length(&distances);
            if reach <= RADIUS_SLACK {
                break;
            }
            let shrinkage = |(direction, distance): (&Direction, &f64)| {
                (distance / reach).powi(2) / (direction.value.powi(2) + damping)
            };
            damping += (reach - 1.0) / self.scaled.iter().zip(&distances).map(shrinkage).sum::<f64>();
            distances = distances_at(damping);
        }
        let mut step = vec![0.0; self.parameters.len()];
        for (direction, distance) in self.scaled.iter().zip(distances) {
            for ((step, part), &own) in step.iter_mut().zip(&direction.right).zip(&self.parameters) {
                *step += distance * part * (radius / scales[own]);
            }
        }
        step
    }
}
