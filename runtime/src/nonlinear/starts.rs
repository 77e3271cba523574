//! Where to begin again: first close to the given start, then ever farther off. The order is the same in every run.

/// Moves of all the unknowns together, in units of their sizes. A positive one comes first, as most quantities are.
const SHIFTS: [f64; 18] =
    [1e-6, 0.01, -0.01, 0.5, -0.5, 2.0, -0.9, -2.0, 10.0, -10.0, 1e2, -1e2, 1e3, -1e3, 1e6, -1e6, 1e12, -1e12];
/// How many starts are scattered after those.
const SCATTERED: usize = 400;
/// In a larger system, all unknowns are shifted alike, since they are most often the values of a smooth function.
const FEW_UNKNOWNS: usize = 100;

/// How many starts inside the domain to try, for a Jacobian with this many entries.
pub fn attempts_for(entries: usize) -> usize {
    /// A failure then takes about a second, until the least number of attempts takes longer.
    const ENTRIES_IN_ALL: usize = 40_000;
    (ENTRIES_IN_ALL / entries.max(1)).clamp(3, 80)
}

/// A number between 0 and 1 with no pattern, by the SplitMix64 mixing function.
pub fn scatter(round: usize, index: usize) -> f64 {
    let mut bits = (((round as u64) << 32) + index as u64 + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    (bits ^ (bits >> 31)) as f64 / u64::MAX as f64
}

/// The given start, and then the others.
pub struct Starts<'a> {
    given: &'a [f64],
    round: usize,
}

impl Starts<'_> {
    pub fn new(given: &[f64]) -> Starts<'_> {
        Starts { given, round: 0 }
    }

    fn value(&self, index: usize) -> f64 {
        let given = self.given[index];
        let size = if given == 0.0 { 1.0 } else { given.abs() };
        let chance = scatter(self.round, index);
        match self.round.checked_sub(1).map(|round| SHIFTS.get(round)) {
            None => given,
            Some(Some(shift)) if self.given.len() > FEW_UNKNOWNS => given + shift * size,
            // Unequal shifts break any symmetry that keeps the Jacobian singular.
            Some(Some(shift)) => given + shift * size * (1.0 - 0.3 * chance),
            Some(None) => match self.round % 5 {
                0 => chance,
                1 => 4.0 * chance - 2.0,
                2 => given + size * (4.0 * chance - 2.0),
                3 => size * 1e3_f64.powf(2.0 * chance - 1.0),
                _ => size * (10.0 * chance - 5.0).sinh(),
            },
        }
    }
}

impl Iterator for Starts<'_> {
    type Item = Vec<f64>;

    fn next(&mut self) -> Option<Vec<f64>> {
        if self.round > SHIFTS.len() + SCATTERED {
            return None;
        }
        let start = (0..self.given.len()).map(|index| self.value(index)).collect();
        self.round += 1;
        Some(start)
    }
}
