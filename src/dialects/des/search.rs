//! Looks for the value at which an implicit equation's end equals its start.

use super::literals::UNKNOWN;

/// A search that has not converged after this many passes is given up.
const MOST_PASSES: u32 = 200;
/// One pass in this many halves the bracket, so that it shrinks even where secants do badly.
const BISECT_EVERY: u32 = 4;

/// A guess, and by how much the end exceeded it.
#[derive(Clone, Copy)]
struct Trial {
    guess: f64,
    gap: f64,
}

/// The state of one equation's search.
#[derive(Clone, Default)]
pub struct Search {
    bounds: [f64; 2],
    passes: u32,
    last: Option<Trial>,
    /// A trial whose gap has the other sign than the last one's.
    opposite: Option<Trial>,
}

impl Search {
    /// A new search, whose guesses stay between a least and a greatest value.
    pub fn between(bounds: [f64; 2]) -> Search {
        Search { bounds, ..Search::default() }
    }

    fn inside(&self, guess: f64) -> f64 {
        guess.min(self.bounds[1]).max(self.bounds[0])
    }

    /// The first guess: the earlier solution, if there is one.
    pub fn first(&self, earlier: f64) -> f64 {
        self.inside(if earlier.abs() < UNKNOWN { earlier } else { 0.0 })
    }

    /// The next guess: by secants until the gap changes sign, then by the Illinois rule. Nothing when there is no hope.
    pub fn next(&mut self, guess: f64, end: f64) -> Option<f64> {
        let gap = end - guess;
        let last = self.last;
        self.passes += 1;
        if self.passes > MOST_PASSES {
            return None;
        }
        if !gap.is_finite() {
            // With nowhere to go back to, it tries further in.
            let onward =
                if self.bounds[1] < UNKNOWN { (guess + self.bounds[1]) / 2.0 } else { guess + 1.0 + guess.abs() };
            return Some(last.map_or(onward, |last| (last.guess + guess) / 2.0));
        }
        self.last = Some(Trial { guess, gap });
        match (last, &mut self.opposite) {
            (Some(last), opposite) if (last.gap > 0.0) != (gap > 0.0) => *opposite = Some(last),
            (_, Some(opposite)) => opposite.gap /= 2.0,
            _ => {}
        }
        let secant = |other: Trial| guess - gap * (guess - other.guess) / (gap - other.gap);
        if let Some(opposite) = self.opposite {
            let next = secant(opposite);
            let is_between = (next - guess) * (next - opposite.guess) < 0.0;
            return Some(if is_between && !self.passes.is_multiple_of(BISECT_EVERY) {
                next
            } else {
                guess / 2.0 + opposite.guess / 2.0
            });
        }
        let next = self.inside(last.map(secant).filter(|next| next.is_finite()).unwrap_or(end));
        // Stuck at one bound, it tries the other.
        let far = self.bounds[usize::from(guess == self.bounds[0])];
        Some(if next != guess {
            next
        } else if far.abs() < UNKNOWN {
            far
        } else {
            guess + (1.0 + guess.abs()).copysign(far)
        })
    }
}
