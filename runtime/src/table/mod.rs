//! Functions given by saved values.
//!
//! The [`Table`]s of one SOLVE or READ share their [`Rows`], which lie at the points of a [`Domain`]. `jumps` keeps
//! what events did between the rows, `reading` gives a value at any point, and `measured` does that for the
//! rows of a file. `marks` keeps the rows of the instants that events marked.

mod jumps;
mod marks;
mod measured;
mod reading;

pub use jumps::{Jump, Jumps};
pub use marks::Marks;
pub use reading::{Doubt, Knot, Reading};

use std::ops::Range;
use std::sync::Arc;

/// The points at which a table has values, rising or falling. Those of measured rows may repeat.
#[derive(Clone, Debug, PartialEq)]
pub enum Domain {
    Even { start: f64, step: f64, count: usize },
    Listed(Vec<f64>),
}

impl Domain {
    /// How many points there are, at least one.
    pub fn count(&self) -> usize {
        match self {
            Domain::Even { count, .. } => *count,
            Domain::Listed(points) => points.len(),
        }
    }

    /// The point of a row.
    #[inline]
    pub fn point(&self, row: usize) -> f64 {
        match self {
            Domain::Even { start, step, .. } => start + row as f64 * step,
            Domain::Listed(points) => points[row],
        }
    }

    /// The point of the last row.
    pub fn last(&self) -> f64 {
        self.point(self.count() - 1)
    }

    /// How far a point may be from one of ours and still be meant as it.
    fn rounding(&self) -> f64 {
        /// The rounding of a point itself, and what adding up a range's increments can gather.
        const OF_POINT: f64 = 8.0 * f64::EPSILON;
        const OF_RANGE: f64 = 1e-13;
        let first = self.point(0);
        let last = self.last();
        OF_POINT * first.abs().max(last.abs()) + OF_RANGE * (last - first).abs()
    }

    /// Whether a point lies from the first to the last, but for rounding.
    pub fn holds(&self, x: f64) -> bool {
        let ends = [self.point(0), self.last()];
        x >= ends[0].min(ends[1]) - self.rounding() && x <= ends[0].max(ends[1]) + self.rounding()
    }

    /// Whether both have the same points, but for rounding.
    pub fn matches(&self, other: &Domain) -> bool {
        let rounding = self.rounding();
        let same = |row| (self.point(row) - other.point(row)).abs() <= rounding;
        self == other || self.count() == other.count() && (0..self.count()).all(same)
    }

    /// The rows whose point is exactly `x`. With none, the range is empty, and lies where such a row would.
    pub fn rows_at(&self, x: f64) -> Range<usize> {
        let direction = if self.point(0) <= self.last() { 1.0 } else { -1.0 };
        let is_before = |point: f64| direction * point < direction * x;
        match self {
            Domain::Listed(points) => {
                let start = points.partition_point(|&point| is_before(point));
                let is_there = points.get(start) == Some(&x);
                start..start + if is_there { points[start..].partition_point(|&point| point == x) } else { 0 }
            }
            Domain::Even { count, .. } => {
                let start = (0..*count).take_while(|&row| is_before(self.point(row))).count();
                start..start + usize::from(start < *count && self.point(start) == x)
            }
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
    /// Each measured value holds until the next, rather than running to it in a straight line.
    pub as_steps: bool,
    /// The [`Rows::rank`] of each measured row. It is empty unless rows were left out at a repeated point.
    pub ranks: Vec<u32>,
    /// Where events made the values jump between rows.
    pub jumps: Jumps,
    /// The instants that events marked.
    pub marks: Marks,
    /// How far each column can be trusted, if the SOLVE has checked that.
    pub estimates: Vec<Estimate>,
    /// What it takes to solve for them again, if they come from a SOLVE of this job.
    pub origin: Option<Box<dyn Origin>>,
}

impl Rows {
    /// Solved rows of which nothing more is known.
    pub fn new(domain: Domain, width: usize, values: Vec<f64>) -> Rows {
        Rows {
            domain,
            width,
            values,
            measured: false,
            as_steps: false,
            ranks: Vec::new(),
            jumps: Jumps::default(),
            marks: Marks::default(),
            estimates: Vec::new(),
            origin: None,
        }
    }

    /// The largest size in each column.
    pub fn largest_sizes(&self) -> Vec<f64> {
        let mut sizes = vec![0.0; self.width];
        for row in self.values.chunks(self.width) {
            for (size, value) in sizes.iter_mut().zip(row) {
                *size = if value.abs() > *size { value.abs() } else { *size };
            }
        }
        sizes
    }

    /// Whether the values have corners or jumps, which are at the points of measured rows, and at the events of others.
    pub fn has_breaks(&self) -> bool {
        self.measured || !self.jumps.instants().is_empty()
    }

    /// How many of those lie at or below `x`.
    pub fn breaks_passed(&self, x: f64) -> usize {
        let jumps = self.jumps.instants();
        let is_rising = self.domain.point(0) <= self.domain.last();
        if self.measured {
            if is_rising { self.rows_reached(x) } else { self.domain.count() - self.rows_reached(x) }
        } else if is_rising {
            jumps.partition_point(|jump| jump.time <= x)
        } else {
            jumps.len() - jumps.partition_point(|jump| jump.time >= x)
        }
    }

    /// The values of one row.
    pub fn row(&self, row: usize) -> &[f64] {
        &self.values[row * self.width..][..self.width]
    }
}

/// The error of one column.
#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    /// The largest, over all rows.
    pub error: f64,
    /// How many digits hold in every row, unless the user has already been warned of too few.
    pub digits: Option<u8>,
}

/// The system and the values that some rows were solved from. Only the solver knows what is in it.
pub trait Origin:
    std::any::Any + std::fmt::Debug + Send + Sync + std::panic::RefUnwindSafe + std::panic::UnwindSafe
{
}

/// How a solved table is read between its points.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Interpolation {
    #[default]
    Nearest,
    Linear,
    Smooth,
    /// By solving again. Here, where that cannot be done, it is as `Smooth`.
    Exact,
    /// Each value holds until the next jump, as that of a scalar which events set does.
    Steps,
}

/// One function, or array function, among some rows.
#[derive(Clone, Debug)]
pub struct Table {
    pub rows: Arc<Rows>,
    /// The column of the function's first element, then that of each saved derivative.
    pub columns: Vec<usize>,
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

    /// Its value at the fraction `s`.
    pub fn value(&self, s: f64) -> f64 {
        let [linear, square, cube] = self.coefficients();
        self.values[0] + s * (linear + s * (square + s * cube))
    }

    /// Its slope there.
    pub fn slope(&self, s: f64) -> f64 {
        let [linear, square, cube] = self.coefficients();
        (linear + s * (2.0 * square + 3.0 * s * cube)) / self.length
    }
}
