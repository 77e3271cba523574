//! The integral next to a singular end, by Wynn's epsilon algorithm.
//!
//! Each halving towards the end gives a new estimate. At a power or a logarithm their errors fall as a sum of
//! geometric series, whose limit can be found long before the panels reach the rounding of the end itself.

use super::panel::Panel;

/// How many estimates one extrapolation takes. The number must be odd.
const WINDOW: usize = 7;
/// Changes that shrink by no more than this at each halving add up to infinity, as far as can be told.
const SLOWEST_DECAY: f64 = 0.998;

/// The halvings of the panel at one end of the range.
#[derive(Default)]
pub struct End {
    /// The panel at the end after each, and the integral over its other half.
    levels: Vec<(Panel, f64)>,
}

impl End {
    /// Notes a halving.
    pub fn note(&mut self, at_end: &Panel, other: &Panel) {
        self.levels.push((*at_end, other.value));
    }

    /// The integral over the panel of one level, from the levels after it, if those converge.
    fn limit(&self, level: usize) -> Option<f64> {
        let later = self.levels.get(level + 1..level + WINDOW)?;
        let mut passed = 0.0;
        let mut estimates = vec![self.levels[level].0.value];
        for (at_end, other) in later {
            passed += other;
            estimates.push(passed + at_end.value);
        }
        let [(_, first), .., (_, last)] = later else { return None };
        (last.abs() < SLOWEST_DECAY.powi(WINDOW as i32 - 2) * first.abs()).then(|| epsilon(estimates))
    }

    /// A panel at the end that is more accurate than the `last` one and those that lead to it, if there is one.
    pub fn extrapolated(&self, last: &Panel) -> Option<Panel> {
        // The estimates must converge to the very end, and not only at some distance from it.
        self.limit(self.levels.len().checked_sub(WINDOW)?)?;
        let candidate = |level: usize| {
            let value = self.limit(level)?;
            let mut error = 0.0;
            let mut passed = 0.0;
            for later in level + 1..level + 3 {
                passed += self.levels[later].1;
                error += (passed + self.limit(later)? - value).abs();
            }
            // A feature that lies deeper than the window would be lost.
            let plain = last.value + self.levels[level + 1..].iter().map(|(_, other)| other).sum::<f64>();
            let deepest = self.levels.len() - WINDOW;
            let rest =
                self.limit(deepest)? + self.levels[level + 1..=deepest].iter().map(|(_, other)| other).sum::<f64>();
            let is_borne_out = (value - rest).abs() <= 0.1 * (value - plain).abs() + last.error;
            is_borne_out.then(|| Panel { value, error, size: value.abs(), ..self.levels[level].0 })
        };
        (0..self.levels.len().saturating_sub(WINDOW + 1)).filter_map(candidate).min().filter(|best| best < last)
    }
}

/// The limit of a sequence whose error is a sum of geometric series.
fn epsilon(mut column: Vec<f64>) -> f64 {
    let mut before = vec![0.0; column.len()];
    let mut limit = column[column.len() - 1];
    let mut is_estimate = true;
    while column.len() > 1 {
        let next: Vec<f64> =
            column.windows(2).zip(&before[1..]).map(|(pair, before)| before + 1.0 / (pair[1] - pair[0])).collect();
        if !next.iter().all(|entry| entry.is_finite()) {
            break;
        }
        before = std::mem::replace(&mut column, next);
        is_estimate = !is_estimate;
        if is_estimate {
            limit = column[column.len() - 1];
        }
    }
    limit
}
