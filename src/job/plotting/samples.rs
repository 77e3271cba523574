//! The values of a plot's curves at points of its variable, and where more points are needed.
//!
//! A point that lies off the chord between its neighbours shows a bend, and the intervals beside it are halved. That
//! goes on to the pixel, and at a peak or the edge of a gap as far as it takes to tell whether there is a pole.

use crate::output::plot::AxisStyle;
use crate::syntax::ast::Scale;

/// A line may stray by this share of an axis, which is a quarter of a pixel.
const TOLERANCE: f64 = 2.5e-4;
/// An interval this narrow, as a share of the horizontal axis, looks the same whatever way it rises.
const HAIRLINE: f64 = 1e-4;
/// No interval is halved below this share of the range, or this share of its points' size.
const LEAST_OF_RANGE: f64 = 1e-10;
const LEAST_OF_POINT: f64 = 256.0 * f64::EPSILON;
/// The size of a curve is judged without this share of its values at each end, which may be on the way to a pole.
const OUTLIERS: f64 = 0.005;
/// A peak is a pole if it is this many times as high as the curve is at this many least intervals on either side.
const POLE_GROWTH: f64 = 1.2;
const POLE_DISTANCE: f64 = 1000.0;
/// The axes of a curve with poles leave out this share of its values at each end, and then add this share of the rest.
const NEAR_POLES: f64 = 0.04;
const ROOM_FOR_POLES: f64 = 0.3;

/// Rows of values at rising points. The first column is the horizontal place, and each other is a curve.
pub struct Samples {
    pub points: Vec<f64>,
    pub width: usize,
    /// Row by row. A value that is not finite is missing.
    pub values: Vec<f64>,
}

/// How one column is seen.
pub struct Gauge {
    is_logarithmic: bool,
    /// Its values in order of size, as they lie on the axis, at points that are spread over the range.
    sorted: Vec<f64>,
    middle: f64,
    /// The length of an axis that just holds it.
    pub size: f64,
}

fn on_axis(is_logarithmic: bool, value: f64) -> f64 {
    if is_logarithmic { value.log10() } else { value }
}

impl Gauge {
    /// For a column with these values, on this axis.
    pub fn new(axis: &AxisStyle, values: impl Iterator<Item = f64>) -> Gauge {
        let is_logarithmic = axis.scale == Scale::Log;
        let mut sorted: Vec<f64> =
            values.map(|value| on_axis(is_logarithmic, value)).filter(|at| at.is_finite()).collect();
        sorted.sort_unstable_by(f64::total_cmp);
        let mut gauge = Gauge { is_logarithmic, sorted, middle: 0.0, size: 0.0 };
        let [mut low, mut high] = gauge.without_ends(OUTLIERS);
        // A peak on level ground is all outliers.
        if high - low <= TOLERANCE * TOLERANCE * (gauge.without_ends(OUTLIERS / 4.0)[1] - low) || high == low {
            [low, high] = gauge.without_ends(0.0);
        }
        if let Some((start, end)) = axis.range {
            let [start, end] = [start, end].map(|limit| gauge.place(limit));
            if (end - start).abs() < high - low {
                [low, high] = [start.min(end), start.max(end)];
            }
        }
        gauge.middle = low / 2.0 + high / 2.0;
        // Rounding must not pass for a bend.
        gauge.size = (high - low).max(1e-10 * gauge.middle.abs()).max(f64::MIN_POSITIVE);
        gauge
    }

    /// Where a value lies on the axis.
    pub fn place(&self, value: f64) -> f64 {
        on_axis(self.is_logarithmic, value)
    }

    fn without_ends(&self, share: f64) -> [f64; 2] {
        let Some(last) = self.sorted.len().checked_sub(1) else { return [0.0; 2] };
        let left_out = (share * last as f64) as usize;
        [self.sorted[left_out], self.sorted[last - left_out]]
    }

    /// How far a line may stray near a place. Far out, the axis is at least that long if it shows the place at all.
    fn tolerance(&self, place: f64) -> f64 {
        TOLERANCE * self.size.max((place - self.middle).abs())
    }
}

/// The width of the narrowest interval that is worth having in a range.
pub fn least_interval([low, high]: [f64; 2]) -> f64 {
    (2.0 * LEAST_OF_RANGE * (high / 2.0 - low / 2.0)).max(LEAST_OF_POINT * low.abs().max(high.abs()))
}

/// A point near the middle of an interval. The very middle would keep in step with a wave that fits the range.
pub fn near_middle(start: f64, end: f64) -> f64 {
    let scattered = (start.to_bits() ^ end.to_bits().rotate_left(29)).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 40;
    let share = 0.4 + 0.2 * scattered as f64 / f64::from(1 << 24);
    start * (1.0 - share) + end * share
}

/// Whether a value is higher or lower than each neighbour that it has.
fn is_peak(places: &[f64], at: usize) -> bool {
    let beside = [at.wrapping_sub(1), at + 1].map(|side| places.get(side).copied().filter(|place| place.is_finite()));
    let mut beside = beside.into_iter().flatten();
    beside.clone().all(|other| other < places[at]) || beside.all(|other| other > places[at])
}

impl Samples {
    /// The values of one column.
    pub fn column(&self, column: usize) -> impl Iterator<Item = f64> + Clone {
        self.values.iter().skip(column).step_by(self.width).copied()
    }

    fn least_interval(&self) -> f64 {
        least_interval([self.points[0], self.points[self.points.len() - 1]])
    }

    fn places(&self, column: usize, gauge: &Gauge) -> Vec<f64> {
        self.column(column).map(|value| gauge.place(value)).collect()
    }

    /// Takes in the rows of other samples, at other points.
    pub fn merge(&mut self, other: &Samples) {
        let mut points = Vec::with_capacity(self.points.len() + other.points.len());
        let mut values = Vec::with_capacity(self.values.len() + other.values.len());
        let mut taken = 0;
        for (&point, row) in other.points.iter().zip(other.values.chunks(self.width)) {
            let before = taken + self.points[taken..].iter().take_while(|&&own| own < point).count();
            points.extend(&self.points[taken..before]);
            values.extend(&self.values[taken * self.width..before * self.width]);
            points.push(point);
            values.extend(row);
            taken = before;
        }
        points.extend(&self.points[taken..]);
        values.extend(&self.values[taken * self.width..]);
        self.points = points;
        self.values = values;
    }

    /// A point in each interval that is too coarse for some column with a gauge.
    pub fn wanted(&self, gauges: &[Option<Gauge>]) -> Vec<f64> {
        let least = 2.0 * self.least_interval();
        let widths: Vec<f64> = self.points.array_windows().map(|[start, end]| end - start).collect();
        let mut is_coarse = vec![false; widths.len()];
        let Some(across) = &gauges[0] else { return Vec::new() };
        let horizontal = self.places(0, across);
        let is_hairline = |at: usize| {
            let is_graph = horizontal[at] == across.place(self.points[at]);
            is_graph && (horizontal[at + 1] - horizontal[at]).abs() < HAIRLINE * across.size
        };
        for (column, gauge) in gauges.iter().enumerate() {
            let Some(gauge) = gauge else { continue };
            let places = self.places(column, gauge);
            for (at, [start, end]) in places.array_windows().enumerate() {
                is_coarse[at] |= start.is_finite() != end.is_finite();
            }
            for (at, &[before, place, after]) in places.array_windows().enumerate() {
                let [left, right] = [widths[at], widths[at + 1]];
                // An interval that cannot be halved holds a jump, which is no bend of its neighbours.
                if left.min(right) <= least {
                    continue;
                }
                let bend = (place - (before * right + after * left) / (left + right)).abs();
                for (side, ratio) in [(at, left / right), (at + 1, right / left)] {
                    // A parabola strays from the chord of one interval by this much.
                    let strays = bend.is_finite() && bend * (ratio / 4.0).min(2.0) > gauge.tolerance(place);
                    is_coarse[side] |=
                        strays && (!is_hairline(side) || is_peak(&places, side) || is_peak(&places, side + 1));
                }
            }
        }
        let coarse = (0..widths.len()).filter(|&at| is_coarse[at] && widths[at] > least);
        coarse.map(|at| near_middle(self.points[at], self.points[at + 1])).collect()
    }

    /// Whether a column grows without bound at one of its peaks.
    fn is_pole(&self, places: &[f64], at: usize, gauge: &Gauge) -> bool {
        let height = |row: usize| (places[row] - gauge.middle).abs();
        let distance = POLE_DISTANCE * self.least_interval();
        let here = self.points[at];
        let before = self.points.partition_point(|&point| point < here - distance);
        let after = self.points.partition_point(|&point| point <= here + distance);
        // Only a peak that has drawn points to itself can be one.
        let is_sharp = after - before > 3 && height(at) > gauge.size;
        let mut sides = [before.wrapping_sub(1), after].into_iter().filter(|&row| row < places.len());
        is_sharp && sides.all(|row| !places[row].is_finite() || height(at) > POLE_GROWTH * height(row))
    }

    /// Breaks a column at its poles. If it has any, gives the values that its axis should hold. No pole is at a jump.
    pub fn break_at_poles(&mut self, column: usize, gauge: &Gauge, jumps: &[f64]) -> Option<[f64; 2]> {
        let places = self.places(column, gauge);
        let least = self.least_interval();
        let is_near = |sorted: &[f64], point: f64, distance: f64| {
            sorted
                .get(sorted.partition_point(|&other| other < point - distance))
                .is_some_and(|&at| at <= point + distance)
        };
        let (poles, peaks): (Vec<usize>, Vec<usize>) = (0..places.len())
            .filter(|&at| places[at].is_finite() && is_peak(&places, at))
            .partition(|&at| self.is_pole(&places, at, gauge) && !is_near(jumps, self.points[at], 4.0 * least));
        if poles.is_empty() {
            return None;
        }
        let [low, high] = gauge.without_ends(NEAR_POLES);
        let room = ROOM_FOR_POLES * (high - low);
        let mut reach = [low - room, high + room];
        let at_poles: Vec<f64> = poles.iter().map(|&at| self.points[at]).collect();
        let apart = HAIRLINE / LEAST_OF_RANGE * least;
        for at in peaks.into_iter().filter(|&at| at > 0 && at + 1 < places.len()) {
            if !is_near(&at_poles, self.points[at], apart) {
                reach = [reach[0].min(places[at]), reach[1].max(places[at])];
            }
        }
        for at in poles {
            self.values[at * self.width + column] = f64::NAN;
        }
        Some(reach.map(|place| if gauge.is_logarithmic { 10.0_f64.powf(place) } else { place }))
    }
}
