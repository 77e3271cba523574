//! The variables that are drawn afresh at each step.

use relmath_runtime::functions::Function;
use std::hash::{BuildHasher, RandomState};

/// The distribution of a noisy variable.
pub enum Noise {
    Uniform { low: f64, high: f64 },
    Normal { mean: f64, deviation: f64 },
}

/// The generator SplitMix64, whose constants these are.
pub struct Random(u64);

impl Random {
    /// A generator that gives the same numbers in every run, unless the model asks to scramble them.
    pub fn new(scrambles: bool) -> Random {
        Random(if scrambles { RandomState::new().hash_one(0) } else { 1973 })
    }

    /// A number strictly between 0 and 1.
    fn uniform(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = [(30, 0xbf58_476d_1ce4_e5b9_u64), (27, 0x94d0_49bb_1331_11eb), (31, 1)]
            .into_iter()
            .fold(self.0, |bits, (shift, factor)| (bits ^ bits >> shift).wrapping_mul(factor));
        ((mixed >> 12) as f64 + 0.5) / (1_u64 << 52) as f64
    }

    /// Gives each noisy variable's slot a new value.
    pub fn draw(&mut self, noises: &[(usize, Noise)], values: &mut [f64]) {
        for (slot, noise) in noises {
            let share = self.uniform();
            values[*slot] = match *noise {
                Noise::Uniform { low, high } => low + share * (high - low),
                Noise::Normal { mean, deviation } => {
                    mean + deviation * Function::InverseNormal.apply([share, 0.0, 0.0])
                }
            };
        }
    }
}
