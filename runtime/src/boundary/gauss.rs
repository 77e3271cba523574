//! The collocation points of the unit interval, and the polynomial whose slopes are given at them.

use super::elimination::Block;
use std::array::from_fn;
use std::sync::LazyLock;

/// A high order needs few intervals, and damps what a thin layer leaves behind. With an even number, no real rate of
/// growth makes an interval's equations singular.
pub(super) const STAGES: usize = 8;

/// One number for each collocation point.
pub(super) type Stages = [f64; STAGES];

pub(super) struct Gauss {
    pub points: Stages,
    /// The share of each slope in the rise over the whole interval.
    pub weights: Stages,
    /// For each point, the share of each slope in the rise up to it; and for each slope, the reverse.
    pub rises: [Stages; STAGES],
    pub slopes: [Stages; STAGES],
    /// For each Legendre polynomial, the share of each slope in its coefficient.
    pub legendre: [Stages; STAGES],
}

pub(super) static GAUSS: LazyLock<Gauss> = LazyLock::new(Gauss::new);

/// The Legendre polynomials of the unit interval, up to the degree `STAGES`.
#[inline]
fn legendre(fraction: f64) -> [f64; STAGES + 1] {
    let t = 2.0 * fraction - 1.0;
    let mut values = [1.0; STAGES + 1];
    values[1] = t;
    for degree in 2..=STAGES {
        let inverse = 1.0 / degree as f64;
        values[degree] = (2.0 - inverse) * t * values[degree - 1] - (1.0 - inverse) * values[degree - 2];
    }
    values
}

#[inline]
pub(super) fn dot(a: &Stages, b: &Stages) -> f64 {
    let half: [f64; STAGES / 2] = from_fn(|at| a[at] * b[at] + a[at + STAGES / 2] * b[at + STAGES / 2]);
    half.iter().sum()
}

impl Gauss {
    fn new() -> Gauss {
        /// Newton's method doubles the digits of a root in each pass, and starts with two.
        const PASSES: usize = 5;
        let count = STAGES as f64;
        let value_and_slope = |t: f64| {
            let values = legendre((t + 1.0) / 2.0);
            (values[STAGES], count * (values[STAGES - 1] - t * values[STAGES]) / (1.0 - t * t))
        };
        let roots: Stages = from_fn(|root| {
            let start = -(std::f64::consts::PI * (root as f64 + 0.75) / (count + 0.5)).cos();
            (0..PASSES).fold(start, |t, _| {
                let (value, slope) = value_and_slope(t);
                t - value / slope
            })
        });
        let points = roots.map(|t| (t + 1.0) / 2.0);
        let weights = roots.map(|t| 1.0 / ((1.0 - t * t) * value_and_slope(t).1.powi(2)));
        let values = points.map(legendre);
        let legendre = from_fn(|degree| from_fn(|at| (2 * degree + 1) as f64 * weights[at] * values[at][degree]));
        let zeros = [[0.0; STAGES]; STAGES];
        let mut gauss = Gauss { points, weights, rises: zeros, slopes: zeros, legendre };
        gauss.rises = points.map(|point| gauss.rise_to(point));

        let mut transposed = Block::default();
        transposed.reset(STAGES, STAGES);
        for (at, row) in gauss.rises.iter().enumerate() {
            transposed.column(at).copy_from_slice(row);
        }
        transposed.eliminate(STAGES);
        for (at, row) in gauss.slopes.iter_mut().enumerate() {
            row[at] = 1.0;
            transposed.solve(row);
        }
        gauss
    }

    /// The shares of the slopes in a sum of Legendre coefficients with these factors.
    #[inline]
    fn shares(&self, factors: &[f64]) -> Stages {
        let mut shares = [0.0; STAGES];
        for (row, factor) in self.legendre.iter().zip(factors) {
            shares = from_fn(|at| shares[at] + factor * row[at]);
        }
        shares
    }

    /// The share of each slope in the rise up to a fraction of the interval.
    pub fn rise_to(&self, fraction: f64) -> Stages {
        let values = legendre(fraction);
        let integrals: Stages = from_fn(|degree| match degree {
            0 => fraction,
            _ => (values[degree + 1] - values[degree - 1]) * (0.5 / (2 * degree + 1) as f64),
        });
        self.shares(&integrals)
    }

    /// The share of each slope in the slope at a fraction of the interval.
    pub fn slope_at(&self, fraction: f64) -> Stages {
        self.shares(&legendre(fraction))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn polynomials_are_integrated_exactly() {
        let power = |exponent: i32| GAUSS.points.map(|point| point.powi(exponent));
        assert!((dot(&GAUSS.weights, &power(15)) - 1.0 / 16.0).abs() < 1e-15);
        assert!((dot(&GAUSS.rise_to(0.7), &power(7)) - 0.7_f64.powi(8) / 8.0).abs() < 1e-15);
        assert!((dot(&GAUSS.slope_at(1.0), &power(7)) - 1.0).abs() < 1e-14);
        assert!((dot(&GAUSS.slopes[2], &power(8)) - 8.0 * power(7)[2]).abs() < 1e-13);
    }
}
