//! How well the residuals at a minimum determine the parameters: the covariance s² (JᵀJ)⁻¹, where that exists.

use super::differences::Jacobian;
use super::linear::determined_directions;
use super::{dot, length};

/// A parameter is confounded if more than this of its unit vector's square lies outside the determined directions.
const UNDETERMINED_PART: f64 = 1e-6;

/// What the residuals say of one parameter.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    /// It has a value of its own.
    Determined,
    /// A change in it can be made up for by others.
    Confounded,
    /// No residual changes with it.
    WithoutEffect,
}

/// The uncertainty of the parameters.
#[derive(Debug)]
pub struct Spread {
    /// That of each parameter.
    pub standings: Vec<Standing>,
    /// The standard error of each that is determined, unless no degree of freedom is left to estimate it from.
    pub errors: Vec<Option<f64>>,
    /// How many more residuals there are than determined directions.
    pub degrees_of_freedom: usize,
    /// For each determined parameter, its row of a square root of the correlation matrix.
    roots: Vec<Vec<f64>>,
}

impl Spread {
    pub(super) fn new(jacobian: &Jacobian, residuals: &[f64]) -> Spread {
        let count = jacobian.columns.len();
        let effective: Vec<usize> = (0..count).filter(|&at| jacobian.norms[at] > 0.0).collect();
        let directions = determined_directions(jacobian, &effective);
        let degrees_of_freedom = residuals.len() - directions.len();
        let deviation = (degrees_of_freedom > 0).then(|| length(residuals) / (degrees_of_freedom as f64).sqrt());
        let mut spread = Spread {
            standings: vec![Standing::WithoutEffect; count],
            errors: vec![None; count],
            degrees_of_freedom,
            roots: vec![Vec::new(); count],
        };
        for (place, &parameter) in effective.iter().enumerate() {
            let covered: f64 = directions.iter().map(|direction| direction.right[place].powi(2)).sum();
            if 1.0 - covered > UNDETERMINED_PART {
                spread.standings[parameter] = Standing::Confounded;
                continue;
            }
            let root: Vec<f64> = directions.iter().map(|direction| direction.right[place] / direction.value).collect();
            let size = length(&root);
            spread.standings[parameter] = Standing::Determined;
            spread.errors[parameter] = deviation.map(|deviation| deviation * size / jacobian.norms[parameter]);
            spread.roots[parameter] = root.iter().map(|part| part / size).collect();
        }
        spread
    }

    /// The correlation of two parameters; zero unless both are determined.
    pub fn correlation(&self, first: usize, second: usize) -> f64 {
        dot(&self.roots[first], &self.roots[second])
    }
}
