//! EXP in so few steps, and with no branch, that machine code does it in line.
//!
//! x is split into (n + j/128) ln 2 and a small rest. A table gives 2^(j/128), a short series gives the exponential of
//! the rest, and n goes into the exponent, as in P. T. P. Tang's method. The error is at most about one
//! unit of rounding. The code generator has the same steps, and reads the same [`TableExp`].

use crate::quick::{LN_2, ROUNDER};
use std::f64::consts::LOG2_E;
use std::sync::LazyLock;

/// The table has two to this power entries.
pub const TABLE_BITS: u32 = 7;
const ENTRIES: usize = 1 << TABLE_BITS;
/// Where the exponent of a double starts.
pub const EXPONENT_SHIFT: u32 = f64::MANTISSA_DIGITS - 1;

/// A constant twice over, as machine code loads it for two exponentials at once.
#[repr(C, align(16))]
#[derive(Clone, Copy)]
pub struct Twice(f64, f64);

/// The constants of the method.
#[repr(C)]
pub struct TableExp {
    /// Beyond these the result is zero, or infinite.
    pub limits: [Twice; 2],
    /// How many entries one unit of x spans, and minus the span of one entry as a sum.
    pub entries_per_unit: Twice,
    pub entry: [Twice; 2],
    /// Adding this rounds a number to a whole one, which is then in the lowest bits of the sum.
    pub rounder: Twice,
    /// The coefficients of e^r, from the second power on.
    pub series: [Twice; 4],
    pub one: Twice,
    pub powers: [f64; ENTRIES],
}

/// The only one.
pub static TABLE_EXP: LazyLock<TableExp> = LazyLock::new(|| {
    let twice = |value| Twice(value, value);
    TableExp {
        limits: [-750.0, 710.0].map(twice),
        entries_per_unit: twice(LOG2_E * ENTRIES as f64),
        entry: LN_2.map(|part| twice(-part / ENTRIES as f64)),
        rounder: twice(ROUNDER),
        series: [1. / 2., 1. / 6., 1. / 24., 1. / 120.].map(twice),
        one: twice(1.0),
        powers: std::array::from_fn(|j| libm::exp2(j as f64 / ENTRIES as f64)),
    }
});

impl TableExp {
    /// e^x.
    pub fn of(&self, x: f64) -> f64 {
        let x = x.clamp(self.limits[0].0, self.limits[1].0);
        let rounded = x.mul_add(self.entries_per_unit.0, self.rounder.0);
        let entries = rounded - self.rounder.0;
        let rest = entries.mul_add(self.entry[1].0, entries.mul_add(self.entry[0].0, x));
        let square = rest * rest;
        let [a, b, c, d] = self.series.map(|coefficient| coefficient.0);
        let less_one = square.mul_add(square.mul_add(rest.mul_add(d, c), rest.mul_add(b, a)), rest);
        // 2^n is applied in two halves, since it may itself be out of range.
        let twos = rounded.to_bits() >> TABLE_BITS;
        let half = twos >> 1;
        let scaled = |x: f64, twos: u64| f64::from_bits(x.to_bits().wrapping_add(twos << EXPONENT_SHIFT));
        let power = scaled(self.powers[rounded.to_bits() as usize % ENTRIES], half);
        power.mul_add(less_one, power) * scaled(self.one.0, twos - half)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_library_over_the_whole_range() {
        let edges = [0.0, 1e-300, 709.78, 709.79, 745.1, 745.2, 1e300, f64::INFINITY];
        let spread = (0..200_000).flat_map(|k| [3.8e-3, 1.7e-5].map(|step| f64::from(k) * step));
        for x in spread.chain(edges).flat_map(|x| [x, -x]) {
            assert!(TABLE_EXP.of(x).to_bits().abs_diff(x.exp().to_bits()) <= 1, "{x}");
        }
        assert_eq!(TABLE_EXP.of(0.0), 1.0);
        assert!(TABLE_EXP.of(f64::NAN).is_nan());
    }
}
