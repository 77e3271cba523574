//! Forecasts the highest derivatives from their values at the last three points of a free run.
//!
//! An iteration that starts on the forecast ends sooner. It also carries on smoothly where two branches cross, as those
//! of a parallelogram linkage do, while one that started at the last point would turn back.

/// The straight line through the last two points is trusted while the parabola through all three differs from it by no
/// more than this share of its change.
const STRAIGHT: f64 = 0.25;
/// A constant seems to bend by this share of itself.
const ROUNDING: f64 = 1e-12;

/// The last points, the newest first: each time, with u there.
#[derive(Default)]
pub(super) struct Forecast(Vec<(f64, Vec<f64>)>);

impl Forecast {
    pub fn forget(&mut self) {
        self.0.clear();
    }

    /// Moves u from its value at the point where the step starts to that expected at `time`. Tells whether it did.
    pub fn extrapolate(&mut self, start: f64, time: f64, highest: &mut [f64]) -> bool {
        if self.0.first().is_none_or(|(latest, _)| *latest != start) {
            let mut values = if self.0.len() == 3 { self.0.remove(2).1 } else { Vec::new() };
            values.clear();
            values.extend_from_slice(highest);
            self.0.insert(0, (start, values));
        }
        let [(_, latest), (earlier_time, earlier), (oldest_time, oldest)] = &self.0[..] else { return false };
        // Between two steps the run has moved on, and has yet to say to what time.
        if latest[..] != *highest {
            return false;
        }
        let slope_and_bend = |at: usize| {
            let slope = (latest[at] - earlier[at]) / (start - earlier_time);
            let earlier_slope = (earlier[at] - oldest[at]) / (earlier_time - oldest_time);
            (slope, (slope - earlier_slope) / (start - oldest_time) * (time - earlier_time))
        };
        let is_straight = |at: usize| {
            let (slope, bend) = slope_and_bend(at);
            bend.abs() <= STRAIGHT * slope.abs() || (bend * (time - start)).abs() <= ROUNDING * latest[at].abs()
        };
        // Two branches may only come close, as at the end point of a titration. Some component then bends sharply.
        if !(0..highest.len()).all(is_straight) {
            return false;
        }
        for (at, value) in highest.iter_mut().enumerate() {
            let (slope, bend) = slope_and_bend(at);
            *value += (slope + bend) * (time - start);
        }
        true
    }
}
