//! Functions given by saved values, and how they are read between points.

use std::sync::Arc;

/// The points at which a table has values, rising or falling.
#[derive(Clone, Debug, PartialEq)]
pub enum Domain {
    Even { start: f64, step: f64, count: usize },
    Listed(Vec<f64>),
}

impl Domain {
    pub fn count(&self) -> usize {
        match self {
            Domain::Even { count, .. } => *count,
            Domain::Listed(points) => points.len(),
        }
    }

    #[inline]
    pub fn point(&self, row: usize) -> f64 {
        match self {
            Domain::Even { start, step, .. } => start + row as f64 * step,
            Domain::Listed(points) => points[row],
        }
    }

    pub fn last(&self) -> f64 {
        self.point(self.count() - 1)
    }

    /// How far a point may be from one of ours and still be meant as it.
    fn rounding(&self) -> f64 {
        let (first, last) = (self.point(0), self.last());
        8.0 * f64::EPSILON * first.abs().max(last.abs()) + 1e-13 * (last - first).abs()
    }

    /// Whether both have the same points, but for rounding.
    pub fn matches(&self, other: &Domain) -> bool {
        let rounding = self.rounding();
        let same = |row| (self.point(row) - other.point(row)).abs() <= rounding;
        self == other || self.count() == other.count() && (0..self.count()).all(same)
    }

    /// How many points are no greater than `x`.
    pub fn passed(&self, x: f64) -> usize {
        match self {
            Domain::Listed(points) if points[0] <= self.last() => points.partition_point(|&point| point <= x),
            Domain::Listed(points) => points.len() - points.partition_point(|&point| point > x),
            Domain::Even { count, .. } => (0..*count).filter(|&row| self.point(row) <= x).count(),
        }
    }

    /// The row that starts the interval holding `x`. There are at least two rows.
    fn interval(&self, x: f64) -> usize {
        let row = match self {
            Domain::Even { start, step, .. } => ((x - start) / step) as usize,
            Domain::Listed(points) if points[0] < points[1] => points.partition_point(|&p| p <= x).saturating_sub(1),
            Domain::Listed(points) => points.partition_point(|&p| p >= x).saturating_sub(1),
        };
        row.min(self.count() - 2)
    }
}

/// The rows of one SOLVE or READ, which all of its tables share.
#[derive(Debug)]
pub struct Rows {
    pub domain: Domain,
    pub width: usize,
    pub values: Vec<f64>,
    /// Measured values are never read at the nearest point.
    pub measured: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Interpolation {
    #[default]
    Nearest,
    Linear,
    Smooth,
}

#[derive(Clone, Debug)]
pub struct Table {
    pub rows: Arc<Rows>,
    /// The column of the function's first element, then that of each saved derivative.
    pub columns: Vec<usize>,
}

pub struct Reading {
    pub value: f64,
    /// The argument fell between points, and the nearest stood in for it.
    pub approximate: bool,
}

impl Table {
    /// Derivative `order` of an element at `x`, or `None` outside the domain. One order past those saved is the
    /// slope of the interpolating curve, and any higher one is zero.
    pub fn read(&self, order: usize, element: usize, x: f64, interpolation: Interpolation) -> Option<Reading> {
        let Rows { domain, width, values, measured } = &*self.rows;
        let (first, last, rounding) = (domain.point(0), domain.last(), domain.rounding());
        if !(x >= first.min(last) - rounding && x <= first.max(last) + rounding) {
            return None;
        }
        let exact = |value| Some(Reading { value, approximate: false });
        let saved = |order: usize, row: usize| values[row * width + self.columns[order] + element];
        let highest = self.columns.len() - 1;
        if order > highest + 1 || domain.count() == 1 {
            return exact(if order > highest { 0.0 } else { saved(order, 0) });
        }
        let row = domain.interval(x);
        let (from, to) = (domain.point(row), domain.point(row + 1));
        let (length, past_highest) = (to - from, order > highest);
        let s = (x - from) / length;
        let nearest = if s < 0.5 { row } else { row + 1 };
        if !past_highest && (x - domain.point(nearest)).abs() <= rounding.min(1e-3 * length.abs()) {
            return exact(saved(order, nearest));
        }
        let order = order.min(highest);
        let (a, b) = (saved(order, row), saved(order, row + 1));
        match interpolation {
            Interpolation::Smooth if !measured && highest > 0 && !past_highest => {
                // The highest derivative has no slopes of its own: it is the slope of the curve below it.
                let below = order.min(highest - 1);
                let cubic = Hermite {
                    values: [saved(below, row), saved(below, row + 1)],
                    slopes: [saved(below + 1, row), saved(below + 1, row + 1)],
                    length,
                };
                exact(if below == order { cubic.value(s) } else { cubic.slope(s) })
            }
            Interpolation::Smooth if !measured && !past_highest && domain.count() >= 4 => {
                // No slopes are saved, so the cubic goes through four points.
                let rows = (0..4).map(|offset| row.saturating_sub(1).min(domain.count() - 4) + offset);
                let weight = |own: usize| {
                    rows.clone()
                        .filter(|&other| other != own)
                        .map(|other| (x - domain.point(other)) / (domain.point(own) - domain.point(other)))
                        .product::<f64>()
                };
                exact(rows.clone().map(|own| weight(own) * saved(order, own)).sum())
            }
            _ if past_highest => exact((b - a) / length),
            Interpolation::Nearest if !measured => Some(Reading { value: saved(order, nearest), approximate: true }),
            _ => exact(a + s * (b - a)),
        }
    }
}

/// The cubic with given values and slopes at the ends of an interval, read at a fraction of it.
pub struct Hermite {
    pub values: [f64; 2],
    pub slopes: [f64; 2],
    pub length: f64,
}

impl Hermite {
    fn coefficients(&self) -> [f64; 3] {
        let rise = self.values[1] - self.values[0];
        let [from, to] = self.slopes.map(|slope| slope * self.length);
        [from, 3.0 * rise - 2.0 * from - to, from + to - 2.0 * rise]
    }

    pub fn value(&self, s: f64) -> f64 {
        let [linear, square, cube] = self.coefficients();
        self.values[0] + s * (linear + s * (square + s * cube))
    }

    pub fn slope(&self, s: f64) -> f64 {
        let [linear, square, cube] = self.coefficients();
        (linear + s * (2.0 * square + 3.0 * s * cube)) / self.length
    }
}
