//! The one rule for how many values a range has.

/// A range has at most this many values, so that its counter is exact.
pub const MOST_VALUES: f64 = 9e15;

/// The number of values `start + k * step` that do not pass `end`, counting an end missed only by rounding.
/// Not finite when the range never ends.
pub fn count(start: f64, end: f64, step: f64) -> f64 {
    if start == end {
        return 1.0;
    }
    let steps = (end - start) / step;
    // `start` and `end` carry the rounding of their own size, which may be far above that of their difference.
    let rounding = 4.0 * f64::EPSILON * (start.abs().max(end.abs()) / step.abs() + steps.abs());
    let count = (steps + rounding.min(0.01)).floor() + 1.0;
    if step == 0.0 || count > MOST_VALUES { f64::INFINITY } else { count.max(0.0) }
}

/// As [`count`], for `start, next, ..., end`, whose increment is a rounded difference.
pub fn count_from_next(start: f64, end: f64, next: f64) -> f64 {
    let step = next - start;
    let drift = f64::EPSILON * start.abs().max(next.abs()) * ((end - start) / step).abs();
    let slack = if drift.is_finite() { drift.min(0.01 * step.abs()) } else { 0.0 };
    count(start, end + slack.copysign(step), step)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_end_missed_by_rounding_counts() {
        assert_eq!(count(0.0, 0.3, 0.1), 4.0);
        assert_eq!(count(0.0, 0.299, 0.1), 3.0);
        assert_eq!(count(1e9, 1e9 + 0.3, 0.1), 4.0);
        assert_eq!(count_from_next(100.0, 200.0, 100.01), 10001.0);
    }

    #[test]
    fn empty_single_and_endless_ranges() {
        assert_eq!(count(1.0, 0.0, 1.0), 0.0);
        assert_eq!(count(2.0, 2.0, 0.0), 1.0);
        assert_eq!(count(3.0, 1.0, -1.0), 3.0);
        assert_eq!(count(2.0, 1.0, 0.0), f64::INFINITY);
    }
}
