//! The incomplete gamma and beta functions. Formulas are cited from the NIST Digital Library of Mathematical
//! Functions (DLMF).
//!
//! Each is found from the tail of its distribution on the side away from the peak, as the density at the tail's edge
//! times a factor. For small parameters a series or a continued fraction gives the factor. Those need ever more terms
//! as the parameters grow, so for large ones the tail is integrated, at a cost that does not grow.

use std::f64::consts::TAU;

/// From this parameter on, the tail is integrated. The fractions lose about this many units in the last place.
const LARGE: f64 = 100.0;
/// Far more terms than any parameter below `LARGE` needs.
const MOST_TERMS: u32 = 10_000;

/// The regularised lower function P(a, x).
pub fn incomplete_gamma(a: f64, x: f64) -> f64 {
    if !(a > 0.0 && x >= 0.0) {
        return f64::NAN;
    }
    if x == f64::INFINITY {
        return 1.0;
    }
    let excess = x - a;
    let is_upper = excess >= 1.0;
    let density = log_density(a, x, excess).exp();
    let tail = if density == 0.0 {
        0.0
    } else if a >= LARGE {
        // The variable of integration is s, where t = x exp(±s).
        let side = if is_upper { 1.0 } else { -1.0 };
        let width = 1.0 / (excess.abs() + x.sqrt());
        density * integrate_tail(width, |s| x * exp_remainder(side * s) + excess * side * s)
    } else if is_upper {
        // Legendre's fraction.
        density / continued_fraction(excess + 1.0, |k| (k * (a - k), excess + 2.0 * k + 1.0))
    } else {
        density / a * gamma_series(a, x)
    };
    if is_upper { 1.0 - tail } else { tail.clamp(0.0, 1.0) }
}

/// The regularised function I_x(a, b).
pub fn incomplete_beta(a: f64, b: f64, x: f64) -> f64 {
    if !(a > 0.0 && b > 0.0 && a.is_finite() && b.is_finite() && (0.0..=1.0).contains(&x)) {
        return f64::NAN;
    }
    let total = a + b;
    if total == f64::INFINITY {
        // The function is a step by now, and halving both leaves that where it is.
        return incomplete_beta(a / 2.0, b / 2.0, x);
    }
    let excess = beta_excess(a, b, x);
    let y = 1.0 - x;
    if excess < y - x { beta_tail(a, b, x, y, excess) } else { 1.0 - beta_tail(b, a, y, x, -excess) }
}

/// The derivative of P(a, x) by x.
pub fn gamma_density(a: f64, x: f64) -> f64 {
    if !(a > 0.0 && x >= 0.0) {
        return f64::NAN;
    }
    match x {
        0.0 => x.powf(a - 1.0),
        f64::INFINITY => 0.0,
        _ => (log_density(a, x, x - a) - x.ln()).exp(),
    }
}

/// The derivative of I_x(a, b) by x.
pub fn beta_density(a: f64, b: f64, x: f64) -> f64 {
    if !(a > 0.0 && b > 0.0 && (0.0..=1.0).contains(&x)) {
        return f64::NAN;
    }
    let y = 1.0 - x;
    match x {
        0.0 => b * x.powf(a - 1.0),
        1.0 => a * y.powf(b - 1.0),
        _ => (log_beta_density(a, b, x, y, beta_excess(a, b, x)) - (x * y).ln()).exp(),
    }
}

/// (a + b) x - a. Near the peak the two agree in most digits, so neither the sum nor the product may be rounded.
fn beta_excess(a: f64, b: f64, x: f64) -> f64 {
    let total = a + b;
    let lost_from_total = a.min(b) - (total - a.max(b));
    total.mul_add(x, -a) + lost_from_total * x
}

/// The logarithm of x^a y^b / B(a, b), from three factors of which none is huge.
fn log_beta_density(a: f64, b: f64, x: f64, y: f64, excess: f64) -> f64 {
    let total = a + b;
    log_density(a, total * x, excess) + log_density(b, total * y, -excess) - log_density(total, total, 0.0)
}

/// I_x(a, b) for x below (a + 1)/(a + b + 2), given y = 1 - x and `excess` = (a + b) x - a.
fn beta_tail(a: f64, b: f64, x: f64, y: f64, excess: f64) -> f64 {
    let total = a + b;
    let density = log_beta_density(a, b, x, y, excess).exp();
    if density == 0.0 {
        return 0.0;
    }
    if a >= LARGE {
        // The variable of integration is s, where t/(1 - t) = exp(-s) x/y.
        let width = 1.0 / (excess.abs() + (total * x * y).sqrt());
        let fall = |s: f64| total * (y * exp_remainder(x * s) + x * exp_remainder(-y * s)).ln_1p() - excess * s;
        return density * integrate_tail(width, fall);
    }
    // DLMF 8.17.22.
    let fraction = continued_fraction(1.0, |k| {
        let m = (k / 2.0).floor();
        let numerator = if k % 2.0 == 0.0 { m * ((b - m) * x) } else { -(a + m) * ((total + m) * x) };
        (numerator / ((a + (k - 1.0)) * (a + k)), 1.0)
    });
    (density / (a * fraction)).clamp(0.0, 1.0)
}

/// The logarithm of x^a exp(-x) / Γ(a). The caller gives `excess` = x - a, which it may know better than x.
fn log_density(a: f64, x: f64, excess: f64) -> f64 {
    /// The coefficients of Stirling's series, DLMF 5.11.1.
    const STIRLING: [f64; 6] = [1. / 12., -1. / 360., 1. / 1260., -1. / 1680., 1. / 1188., -691. / 360_360.];
    /// From here on, those terms give every digit.
    const STIRLING_FROM: f64 = 15.0;
    if a < STIRLING_FROM {
        return a * x.ln() - x - libm::lgamma(a);
    }
    // The large terms of the plain formula cancel; here they have been cancelled by hand.
    let log_ratio = if excess.abs() < a / 2.0 { (excess / a).ln_1p() } else { (x / a).ln() };
    let correction = STIRLING.iter().rfold(0.0, |sum, coefficient| sum / (a * a) + coefficient) / a;
    0.5 * (a / TAU).ln() - correction - a * exp_remainder(log_ratio)
}

/// exp(x) - 1 - x, without the cancellation near zero.
fn exp_remainder(x: f64) -> f64 {
    /// Below this size the Taylor series is used, and its terms up to `LAST_POWER` give every digit.
    const SMALL: f64 = 0.5;
    const LAST_POWER: u32 = 16;
    if x.abs() >= SMALL {
        return x.exp_m1() - x;
    }
    0.5 * x * x * (3..=LAST_POWER).rfold(1.0, |sum, power| 1.0 + sum * (x / f64::from(power)))
}

/// The integral of exp(-fall(s)) from 0 to infinity, where `fall` is convex, starts at 0, and nears 1 at `width`.
///
/// After the substitution s = width exp(t - exp(-t)), the integrand dies so fast at both ends that the trapezoidal
/// rule gives every digit.
fn integrate_tail(width: f64, fall: impl Fn(f64) -> f64) -> f64 {
    const SPACING: f64 = 1.0 / 16.0;
    /// Beyond t = ±4.5, in units of the spacing, the integrand is below 1E-18.
    const REACH: i32 = 72;
    let mut sum = 0.0;
    for node in -REACH..=REACH {
        let t = f64::from(node) * SPACING;
        let shrink = (-t).exp();
        let stretch = (t - shrink).exp();
        sum += (-fall(width * stretch)).exp() * stretch * (1.0 + shrink);
    }
    sum * SPACING * width
}

/// 1 + x/(a + 1) + x²/((a + 1)(a + 2)) + ..., from DLMF 8.7.1.
fn gamma_series(a: f64, x: f64) -> f64 {
    let mut sum = 1.0;
    let mut term = 1.0;
    for k in 1..MOST_TERMS {
        term *= x / (a + f64::from(k));
        sum += term;
        if term <= sum * f64::EPSILON {
            return sum;
        }
    }
    f64::NAN
}

/// `first + a1/(b1 + a2/(b2 + ...))` by Lentz's method, where `term(k)` is `(ak, bk)`.
fn continued_fraction(first: f64, term: impl Fn(f64) -> (f64, f64)) -> f64 {
    let nonzero = |x: f64| if x == 0.0 { 1e-300 } else { x };
    let mut value = nonzero(first);
    let mut upper = value;
    let mut lower = 0.0;
    for k in 1..MOST_TERMS {
        let (a, b) = term(f64::from(k));
        lower = 1.0 / nonzero(b + a * lower);
        upper = nonzero(b + a / upper);
        value *= upper * lower;
        if (upper * lower - 1.0).abs() <= f64::EPSILON || value.is_nan() {
            return value;
        }
    }
    f64::NAN
}
