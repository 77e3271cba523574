//! Special functions that neither the standard library nor `libm` has. Formulas are cited from the NIST Digital
//! Library of Mathematical Functions (DLMF).

mod incomplete;

pub use incomplete::{beta_density, gamma_density, incomplete_beta, incomplete_gamma};
use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI, PI, SQRT_2};

const MOST_TERMS: u32 = 1_000_000;

/// Exact when `x` is a whole power of `base`.
pub fn log_base(base: f64, x: f64) -> f64 {
    let quotient = if base > 0.0 { x.ln() / base.ln() } else { f64::NAN };
    if base.powf(quotient.round()) == x { quotient.round() } else { quotient }
}

/// Reduced in degrees, so that multiples of 30 and 90 come out exact.
pub fn sin_degrees(degrees: f64) -> f64 {
    let turn = degrees.abs() % 360.0;
    let half = turn % 180.0;
    let acute = if half > 90.0 { 180.0 - half } else { half };
    let size = if acute == 30.0 { 0.5 } else { acute.to_radians().sin() };
    if (turn > 180.0) != (degrees < 0.0) { 0.0 - size } else { size }
}

pub fn cos_degrees(degrees: f64) -> f64 {
    sin_degrees(90.0 - degrees.abs() % 360.0)
}

/// `radians` in degrees: a whole number when `forward` of that number is exactly `x`.
pub fn inverse_in_degrees(radians: f64, x: f64, forward: fn(f64) -> f64) -> f64 {
    let degrees = radians.to_degrees();
    if x.abs() >= 0.5 && forward(degrees.round()) == x { degrees.round() } else { degrees }
}

pub fn normal(x: f64) -> f64 {
    0.5 * libm::erfc(-x * FRAC_1_SQRT_2)
}

pub fn inverse_normal(p: f64) -> f64 {
    if (0.25..=0.75).contains(&p) {
        SQRT_2 * inverse_erf(2.0 * p - 1.0)
    } else {
        (SQRT_2 * inverse_erfc(2.0 * p.min(1.0 - p))).copysign(p - 0.5)
    }
}

pub fn inverse_erf(y: f64) -> f64 {
    if y.abs() > 0.5 {
        return inverse_erfc(1.0 - y.abs()).copysign(y);
    }
    (0..6).fold(y / FRAC_2_SQRT_PI, |x, _| x - (libm::erf(x) - y) / (FRAC_2_SQRT_PI * (-x * x).exp()))
}

/// For `q` up to a half. Newton's method on the logarithm, which is nearly a parabola.
fn inverse_erfc(q: f64) -> f64 {
    if q == 0.0 {
        return f64::INFINITY;
    }
    (0..8).fold((-q.ln()).sqrt().min(27.0), |x, _| {
        let tail = libm::erfc(x);
        x + (tail / q).ln() * tail / (FRAC_2_SQRT_PI * (-x * x).exp())
    })
}

/// Derivative `order + 1` of ln Γ: the recurrence DLMF 5.15.5 up to where the series 5.15.9 is accurate.
pub fn polygamma(order: f64, mut x: f64) -> f64 {
    const BERNOULLI: [f64; 7] = [1. / 6., -1. / 30., 1. / 42., -1. / 30., 5. / 66., -691. / 2730., 7. / 6.];
    if x < -f64::from(MOST_TERMS) {
        return if order == 0.0 { polygamma(0.0, 1.0 - x) - PI / (PI * x).tan() } else { f64::NAN };
    }
    let factorial = |n: f64| libm::tgamma(n + 1.0);
    let mut sum = 0.0;
    while x < 20.0 + order.min(200.0) {
        sum += factorial(order) / x.powf(order + 1.0);
        x += 1.0;
    }
    sum += if order == 0.0 { -x.ln() } else { factorial(order - 1.0) / x.powf(order) };
    sum += factorial(order) / (2.0 * x.powf(order + 1.0));
    for (k, bernoulli) in (1..).zip(BERNOULLI) {
        let even = f64::from(2 * k);
        sum += bernoulli * factorial(even + order - 1.0) / (factorial(even) * x.powf(even + order));
    }
    if order % 2.0 == 0.0 { -sum } else { sum }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_close(got: f64, want: f64) {
        assert!((got - want).abs() <= 1e-13 * want.abs(), "{got} is not {want}");
    }

    #[test]
    fn closed_forms() {
        assert_close(polygamma(0.0, 1.0), -0.577_215_664_901_532_9);
        assert_close(polygamma(1.0, 1.0), PI * PI / 6.0);
        assert_close(polygamma(1.0, -0.5), PI * PI / 2.0 + 4.0);
        for x in [0.1, 2.0, 30.0] {
            assert_close(incomplete_gamma(1.0, x), -(-x).exp_m1());
            assert_close(incomplete_gamma(0.5, x), libm::erf(x.sqrt()));
        }
        for x in [0.1, 0.5, 0.9] {
            assert_close(incomplete_beta(2.0, 2.0, x), x * x * (3.0 - 2.0 * x));
            assert_close(incomplete_beta(0.5, 0.5, x), 2.0 / PI * x.sqrt().asin());
        }
    }

    /// The values are mpmath's, at 60 digits.
    #[test]
    fn incomplete_functions_at_large_arguments() {
        assert_close(incomplete_gamma(150.0, 120.0), 0.004_563_441_304_151_243);
        assert_close(incomplete_gamma(1e6, 999e3), 0.158_655_213_574_303_65);
        assert_close(incomplete_gamma(1e15, 1e15 - 2e8), 1.269_810_914_372_994_5e-10);
        assert_close(incomplete_gamma(1e20, 1e20 + 1e10), 0.841_344_919_513_096_1);
        assert_close(incomplete_beta(200.0, 300.0, 0.35), 0.010_341_770_254_687_59);
        assert_close(incomplete_beta(1e15, 3e15, 0.249_999_99), 0.072_063_516_566_586_05);
        assert_close(incomplete_beta(0.5, 1e15, 2e-15), 0.954_499_736_103_641_7);
        assert_close(incomplete_beta(1e12, 3.0, 0.999_999_999_997), 0.423_180_076_132_789_46);
        assert_close(incomplete_gamma(1e300, 1e300), 0.5);
        assert_close(incomplete_beta(1e308, 1e308, 0.5), 0.5);
    }

    #[test]
    fn inverses_undo_their_functions() {
        for x in [1e-9, 0.3, -0.6, 2.0] {
            assert_close(inverse_erf(libm::erf(x)), x);
        }
        for x in [-30.0, -5.0, -0.5, 1.0] {
            assert_close(inverse_normal(normal(x)), x);
        }
    }

    #[test]
    fn familiar_angles_are_exact() {
        assert_eq!([30.0, 180.0, -90.0, 570.0].map(sin_degrees), [0.5, 0.0, -1.0, -0.5]);
        assert_eq!([60.0, 90.0, 180.0, -270.0].map(cos_degrees), [0.5, 0.0, -1.0, 0.0]);
    }
}
