//! Notices an event that fires ever more often, as the bounces of a ball do, so that the run would never pass it.

/// An event piles up when its intervals have shrunk steadily, over at least two firings, by this factor.
const SHRINKAGE: f64 = 1e-6;
/// It also does when this many intervals in a row are within this share of t.
const MOST_CROWDED: u32 = 50;
const CROWDED: f64 = 1e3 * f64::EPSILON;

/// The recent firings of one instance of an event.
#[derive(Clone, Copy, Default)]
pub(super) struct Rhythm {
    last_time: Option<f64>,
    last_interval: f64,
    /// How many intervals in a row have shrunk, and the one that they shrank from.
    shrinking: u32,
    longest: f64,
    crowded: u32,
}

impl Rhythm {
    pub fn note_firing(&mut self, time: f64) {
        let Some(last_time) = self.last_time.replace(time) else { return };
        let interval = (time - last_time).abs();
        if interval < self.last_interval {
            self.shrinking += 1;
        } else {
            self.shrinking = 0;
            self.longest = interval;
        }
        self.crowded = if interval <= CROWDED * time.abs() { self.crowded + 1 } else { 0 };
        self.last_interval = interval;
    }

    pub fn piles_up(&self) -> bool {
        self.crowded >= MOST_CROWDED || self.shrinking >= 2 && self.last_interval <= SHRINKAGE * self.longest
    }
}
