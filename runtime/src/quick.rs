//! EXP, LN, SIN, COS, TANH and powers in forms that have no branches, so that a loop over them can run in vectors.
//!
//! Each reduces its argument to a short range, and sums a Taylor series there. A result is the same in a vector of any
//! width as it is alone. The error is about one unit of rounding, and up to three for TANH. Arguments outside the usual
//! range go to the system's library. The forms fuse their products, so they are quick only in code that is compiled for
//! a processor which can.

use crate::functions::{Function, power};
use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, LOG2_E};

/// Adding this rounds a number to a whole one, which is then in the lowest bits of the sum.
pub(crate) const ROUNDER: f64 = (3_u64 << 51) as f64;
const FRACTION_BITS: u32 = 52;
/// ln 2 and pi/2 as sums. All parts but the last have at most 33 bits, so their multiples are exact.
pub(crate) const LN_2: [f64; 2] = [0.6931471803691238, 1.9082149292705877e-10];
const HALF_PI: [f64; 3] = [1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21];
/// Up to here EXP is a normal number.
const LARGEST_EXPONENT: f64 = 700.0;
/// Up to here the three parts of pi/2 leave all the digits of a reduced angle.
const LARGEST_ANGLE: f64 = 1e5;
/// A larger power would magnify the error of its logarithm past a unit of rounding.
const LARGEST_POWER: f64 = 32.0;
/// From here on TANH rounds to 1.
const FLAT_TANH: f64 = 20.0;
/// How many values are tested together. One unusual value slows no more than these.
const BLOCK: usize = 128;

/// The coefficients `sign^k / (first + k * step)!`.
const fn inverse_factorials<const N: usize>(first: usize, step: usize, sign: f64) -> [f64; N] {
    let mut coefficients = [0.0; N];
    let mut factorial = 1.0;
    let mut numerator = 1.0;
    let mut n = 1;
    while n <= first + (N - 1) * step {
        factorial *= n as f64;
        if n >= first && (n - first).is_multiple_of(step) {
            coefficients[(n - first) / step] = numerator / factorial;
            numerator *= sign;
        }
        n += 1;
    }
    coefficients
}

/// Each series ends where its next term is below a tenth of a unit of rounding.
const EXP_SERIES: [f64; 12] = inverse_factorials(2, 1, 1.0);
const SIN_SERIES: [f64; 8] = inverse_factorials(3, 2, -1.0);
const COS_SERIES: [f64; 8] = inverse_factorials(4, 2, -1.0);
const LN_SERIES: [f64; 10] =
    [2. / 3., 2. / 5., 2. / 7., 2. / 9., 2. / 11., 2. / 13., 2. / 15., 2. / 17., 2. / 19., 2. / 21.];

/// A polynomial with an even number of coefficients. They are taken in pairs, which halves the chain of operations.
#[inline(always)]
fn polynomial<const N: usize>(x: f64, coefficients: &[f64; N]) -> f64 {
    let mut sum = coefficients[N - 1].mul_add(x, coefficients[N - 2]);
    for pair in (0..N / 2 - 1).rev() {
        sum = sum.mul_add(x * x, coefficients[2 * pair + 1].mul_add(x, coefficients[2 * pair]));
    }
    sum
}

/// A power of two p and a small number q, with e^(x + tail) = p (1 + q).
#[inline(always)]
fn split_exp(x: f64, tail: f64) -> (f64, f64) {
    let rounded = x.mul_add(LOG2_E, ROUNDER);
    let twos = rounded - ROUNDER;
    let high = twos.mul_add(-LN_2[0], x);
    let low = twos.mul_add(-LN_2[1], tail);
    let rest = high + low;
    let power = f64::from_bits((rounded.to_bits() << FRACTION_BITS).wrapping_add(1_f64.to_bits()));
    (power, high + (rest * rest).mul_add(polynomial(rest, &EXP_SERIES), low))
}

/// The sine of x plus some right angles.
#[inline(always)]
fn turned_sine(x: f64, right_angles: u64) -> f64 {
    let rounded = x.mul_add(FRAC_2_PI, ROUNDER);
    let turns = rounded - ROUNDER;
    // The reduced angle is `angle + tail`.
    let first = turns.mul_add(-HALF_PI[0], x);
    let second = turns.mul_add(-HALF_PI[1], first);
    let lost = turns.mul_add(HALF_PI[2], turns.mul_add(HALF_PI[1], second - first));
    let angle = second - lost;
    let tail = (second - angle) - lost;
    let square = angle * angle;
    let sine = angle - (angle * square).mul_add(polynomial(square, &SIN_SERIES), -tail);
    let cosine = square.mul_add(square.mul_add(polynomial(square, &COS_SERIES), -0.5), 1.0);
    let quadrant = rounded.to_bits().wrapping_add(right_angles);
    let size = if quadrant & 1 == 0 { sine } else { cosine };
    f64::from_bits(size.to_bits() ^ ((quadrant & 2) << 62))
}

/// Whether the processor has a fused multiply-add.
pub fn can_fuse() -> bool {
    #[cfg(target_arch = "x86_64")]
    return std::arch::is_x86_feature_detected!("fma") && std::arch::is_x86_feature_detected!("avx");
    #[cfg(not(target_arch = "x86_64"))]
    return cfg!(target_arch = "aarch64");
}

/// A function with a quick form. Only a power uses the second argument, y.
pub(crate) trait Quick {
    /// Whether the quick form holds for these arguments.
    fn is_usual(x: f64, y: f64) -> bool;
    fn usual(x: f64, y: f64) -> f64;
    fn unusual(x: f64, y: f64) -> f64;

    #[inline(always)]
    fn of(x: f64, y: f64) -> f64 {
        if Self::is_usual(x, y) { Self::usual(x, y) } else { Self::unusual(x, y) }
    }

    #[inline(always)]
    fn of_all(values: &mut [f64], y: f64) {
        for block in values.chunks_mut(BLOCK) {
            // A search that could end early would not run in vectors.
            let mut all_usual = true;
            for &value in &*block {
                all_usual &= Self::is_usual(value, y);
            }
            if all_usual {
                for value in block {
                    *value = Self::usual(*value, y);
                }
            } else {
                for value in block {
                    *value = Self::of(*value, y);
                }
            }
        }
    }
}

macro_rules! quick {
    ($($name:ident($x:ident, $y:pat) if $is_usual:expr => $usual:expr, else $unusual:expr;)*) => {$(
        pub(crate) struct $name;

        impl Quick for $name {
            #[inline(always)]
            fn is_usual($x: f64, $y: f64) -> bool {
                $is_usual
            }

            #[inline(always)]
            fn usual($x: f64, $y: f64) -> f64 {
                $usual
            }

            fn unusual($x: f64, $y: f64) -> f64 {
                $unusual
            }
        }
    )*};
}

quick! {
    Exp(x, _) if x.abs() <= LARGEST_EXPONENT => exp(x, -0.0), else x.exp();
    Ln(x, _) if is_positive_and_normal(x) => ln(x), else x.ln();
    Sin(x, _) if x.abs() <= LARGEST_ANGLE => turned_sine(x, 0), else x.sin();
    Cos(x, _) if x.abs() <= LARGEST_ANGLE => turned_sine(x, 1), else x.cos();
    Tanh(x, _) if !x.is_nan() => tanh(x), else x;
    Power(x, y) if is_usual_power(x, y) => usual_power(x, y), else power(x, y);
}

#[inline(always)]
fn is_positive_and_normal(x: f64) -> bool {
    (f64::MIN_POSITIVE..=f64::MAX).contains(&x)
}

#[inline(always)]
fn exp(x: f64, tail: f64) -> f64 {
    let (power, rest) = split_exp(x, tail);
    power * (1.0 + rest)
}

#[inline(always)]
fn tanh(x: f64) -> f64 {
    let size = if x.abs() < FLAT_TANH { x.abs() } else { FLAT_TANH };
    let (power, rest) = split_exp(2.0 * size, -0.0);
    let less_one = power.mul_add(rest, power - 1.0);
    (less_one / (less_one + 2.0)).copysign(x)
}

/// A whole number n and an f with x = 2^n (1 + f), such that 1 + f lies between the roots of a half and of two.
#[inline(always)]
fn split_ln(x: f64) -> (f64, f64) {
    let one = 1_f64.to_bits();
    let exponent = x.to_bits().wrapping_add(one - FRAC_1_SQRT_2.to_bits()) >> FRACTION_BITS;
    let f = f64::from_bits(x.to_bits().wrapping_add(one).wrapping_sub(exponent << FRACTION_BITS)) - 1.0;
    (f64::from_bits(ROUNDER.to_bits() + exponent - (one >> FRACTION_BITS)) - ROUNDER, f)
}

#[inline(always)]
fn ln(x: f64) -> f64 {
    let (twos, f) = split_ln(x);
    // ln(1 + f) is 2 atanh(s), arranged so that its largest terms are exact.
    let s = f / (2.0 + f);
    let half = 0.5 * f * f;
    let series = (s * s).mul_add(polynomial(s * s, &LN_SERIES), half);
    twos.mul_add(LN_2[0], f - (half - s.mul_add(series, twos * LN_2[1])))
}

#[inline(always)]
fn is_usual_power(x: f64, y: f64) -> bool {
    let is_normal_result = (split_ln(x).0.abs() + 1.0) * y.abs() <= LARGEST_EXPONENT * LOG2_E;
    is_positive_and_normal(x) & (y.abs() <= LARGEST_POWER) & is_normal_result
}

/// e^(y ln x). The power magnifies the error of the logarithm, so that is carried as a sum of two numbers.
#[inline(always)]
fn usual_power(x: f64, y: f64) -> f64 {
    let (twos, f) = split_ln(x);
    let reciprocal = 1.0 / (2.0 + f);
    let s = f * reciprocal;
    let s_tail = s.mul_add(-f, s.mul_add(-2.0, f)) * reciprocal;
    let square = s * s;
    let series = (s * square).mul_add(polynomial(square, &LN_SERIES), s_tail * square.mul_add(2.0, 2.0));
    let (high, lost) = exact_sum(twos * LN_2[0], 2.0 * s);
    let (logarithm, tail) = exact_sum(high, series + twos.mul_add(LN_2[1], lost));
    let product = y * logarithm;
    exp(product, y.mul_add(tail, y.mul_add(logarithm, -product)))
}

/// A sum, and what its rounding lost. The first term must be the larger, or zero.
#[inline(always)]
fn exact_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    (sum, b - (sum - a))
}

impl Function {
    /// Its form for long loops, if it has one.
    pub fn quick(self) -> Option<Function> {
        match self {
            Function::Exp => Some(Function::QuickExp),
            Function::Ln => Some(Function::QuickLn),
            Function::Sin => Some(Function::QuickSin),
            Function::Cos => Some(Function::QuickCos),
            Function::Tanh => Some(Function::QuickTanh),
            Function::Power => Some(Function::QuickPower),
            _ => None,
        }
    }

    /// Whether it is such a form.
    pub fn is_quick(self) -> bool {
        use Function::*;
        matches!(self, QuickExp | QuickLn | QuickSin | QuickCos | QuickTanh | QuickPower)
    }

    /// Replaces each value by this function of it and `second`. It is always inlined, so that it has its caller's
    /// instructions and width of vector.
    #[inline(always)]
    pub fn apply_to_all(self, values: &mut [f64], second: f64) {
        match self {
            Function::QuickExp => Exp::of_all(values, second),
            Function::QuickLn => Ln::of_all(values, second),
            Function::QuickSin => Sin::of_all(values, second),
            Function::QuickCos => Cos::of_all(values, second),
            Function::QuickTanh => Tanh::of_all(values, second),
            Function::QuickPower => Power::of_all(values, second),
            _ => {
                for value in values {
                    *value = self.apply([*value, second, 0.0]);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Numbers of every size and both signs, many of moderate size, and the edges of each reduction.
    fn arguments() -> Vec<f64> {
        let mut all = vec![0.0, 1.0, f64::NAN, f64::INFINITY, f64::MAX, f64::MIN_POSITIVE, 5e-324, 709.7, 745.0];
        for k in 1..60_000 {
            let k = f64::from(k);
            all.extend([k * 3.7e-4, k * 0.0123, k * std::f64::consts::FRAC_PI_2, (k / 42.0 - 720.0).exp()]);
        }
        all.extend((1..2000).map(|k| 1.0 + f64::from(k - 1000) * 1e-9));
        all.extend(all.clone().iter().map(|x| -x));
        all
    }

    fn check(function: Function, second: f64, units: u64) {
        let arguments = arguments();
        let quick = function.quick().unwrap();
        let mut results = arguments.clone();
        quick.apply_to_all(&mut results, second);
        for (&x, in_bulk) in arguments.iter().zip(results) {
            let [alone, expected] = [quick, function].map(|form| form.apply([x, second, 0.0]));
            if expected.is_nan() {
                assert!(alone.is_nan() && in_bulk.is_nan(), "{function:?}({x:e})");
                continue;
            }
            assert_eq!(alone.to_bits(), in_bulk.to_bits(), "{function:?}({x:e})");
            let is_near = alone == expected || alone.to_bits().abs_diff(expected.to_bits()) <= units;
            assert!(is_near, "{function:?}({x:e}, {second}) is {alone:e}, not {expected:e}");
        }
    }

    #[test]
    fn quick_forms_agree_with_the_library_alone_and_in_bulk() {
        for function in [Function::Exp, Function::Ln, Function::Sin, Function::Cos] {
            check(function, 0.0, 1);
        }
        // The library's own TANH is out by up to two units.
        check(Function::Tanh, 0.0, 4);
    }

    #[test]
    fn quick_powers_agree_with_the_library() {
        for exponent in [0.0, 1e-9, -0.7, 1.0 / 3.0, 2.3, 7.0, -13.0, 31.9, 300.5, f64::INFINITY, f64::NAN] {
            check(Function::Power, exponent, 1);
        }
    }
}
