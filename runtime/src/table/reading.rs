//! How a table is read at a point.
//!
//! A curve between saved points goes through knots: the rows, and the two sides of each jump. It uses only the knots
//! between the jumps on either side of the point.

use super::{Hermite, Interpolation, Rows, Table};

/// A point is taken for a saved one, if rounding can explain the distance, up to this share of the interval.
pub(super) const SAME_POINT: f64 = 1e-3;
/// Knots closer than this share of the interval would only make a cubic through them wild.
const SAME_KNOT: f64 = 1e-6;

/// A table's value at a point.
pub struct Reading {
    pub value: f64,
    /// Why the value may not be the one that was meant, if there is a reason.
    pub doubt: Option<Doubt>,
}

/// What may be wrong with a reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Doubt {
    /// The argument fell between points, and the nearest stood in for it.
    Nearest,
    /// Events fired too often for their jumps to be kept, so the curve may run across one.
    UnknownJumps,
    /// The exact value was asked for, and a cubic stood in for it.
    NotExact,
}

/// A point that a curve goes through, with a whole row of values.
#[derive(Clone, Copy)]
pub struct Knot<'a> {
    pub point: f64,
    pub row: &'a [f64],
}

impl Rows {
    /// A saved row, with its point.
    pub fn knot(&self, row: usize) -> Knot<'_> {
        Knot { point: self.domain.point(row), row: self.row(row) }
    }

    /// The nearest knots on either side of a point that lies between rows, unless a jump may be missing among them.
    pub fn knots_beside(&self, x: f64) -> Option<[Knot<'_>; 2]> {
        let row = self.domain.interval(x);
        let (mut back, mut on) = self.knots_around(row, x);
        self.jumps.are_known_after(row).then_some([back.next()?, on.next()?])
    }

    /// The row just before a jump.
    pub fn knot_before(&self, jump: usize) -> Knot<'_> {
        Knot { point: self.jumps.instants()[jump].time, row: self.jumps.sides(jump, self.width).0 }
    }

    /// The row just after a jump.
    pub fn knot_after(&self, jump: usize) -> Knot<'_> {
        Knot { point: self.jumps.instants()[jump].time, row: self.jumps.sides(jump, self.width).1 }
    }

    /// The knots on the way back from `x`, and on the way on, as far as the nearest jumps. `x` lies after `row`.
    fn knots_around(&self, row: usize, x: f64) -> (impl Iterator<Item = Knot<'_>>, impl Iterator<Item = Knot<'_>>) {
        let instants = self.jumps.instants();
        let direction = (self.domain.point(row + 1) - self.domain.point(row)).signum();
        let rounding = self.domain.rounding();
        let here = self.jumps.after_row(row);
        let next_jump = here.start + instants[here].partition_point(|jump| direction * (jump.time - x) <= rounding);
        let last_jump = next_jump.checked_sub(1);
        let first_row = last_jump.map_or(0, |jump| instants[jump].next_row);
        let end_row = instants.get(next_jump).map_or(self.domain.count(), |jump| jump.next_row);
        let back = (first_row..=row).rev().map(|row| self.knot(row)).chain(last_jump.map(|jump| self.knot_after(jump)));
        let last = (next_jump < instants.len()).then(|| self.knot_before(next_jump));
        (back, (row + 1..end_row).map(|row| self.knot(row)).chain(last))
    }
}

impl Table {
    /// Derivative `order` of an element at `x`, or `None` outside the domain. One order past those saved is the
    /// slope of the line between two points, and any higher one is zero.
    pub fn read(&self, order: usize, element: usize, x: f64, interpolation: Interpolation) -> Option<Reading> {
        let rows = &*self.rows;
        let domain = &rows.domain;
        if !domain.holds(x) {
            return None;
        }
        let sure = |value| Some(Reading { value, doubt: None });
        let highest = self.columns.len() - 1;
        let column = self.columns[order.min(highest)] + element;
        if rows.measured {
            return sure(rows.read_measured(order, column, x));
        }
        if order > highest + 1 || domain.count() == 1 {
            return sure(if order > highest { 0.0 } else { rows.values[column] });
        }
        let row = domain.interval(x);
        let from = rows.knot(row);
        let to = rows.knot(row + 1);
        let length = to.point - from.point;
        if order > highest {
            return sure((to.row[column] - from.row[column]) / length);
        }
        let nearest = if (x - from.point) / length < 0.5 { from } else { to };
        if (x - nearest.point).abs() <= domain.rounding().min(SAME_POINT * length.abs()) {
            return sure(nearest.row[column]);
        }
        let value = match interpolation {
            Interpolation::Nearest => return Some(Reading { value: nearest.row[column], doubt: Some(Doubt::Nearest) }),
            Interpolation::Steps => rows.knots_around(row, x).0.next().unwrap_or(from).row[column],
            Interpolation::Smooth | Interpolation::Exact if highest > 0 => self.cubic_on_slopes(row, order, element, x),
            Interpolation::Smooth | Interpolation::Exact => polynomial(rows, row, column, x, 4),
            Interpolation::Linear => polynomial(rows, row, column, x, 2),
        };
        let doubt = if !rows.jumps.are_known_after(row) {
            Some(Doubt::UnknownJumps)
        } else if interpolation == Interpolation::Exact {
            Some(Doubt::NotExact)
        } else {
            None
        };
        Some(Reading { value, doubt })
    }

    fn cubic_on_slopes(&self, row: usize, order: usize, element: usize, x: f64) -> f64 {
        let (mut back, mut on) = self.rows.knots_around(row, x);
        let ends = [back.next(), on.next()].map(|end| end.expect("a row or a jump lies on each side"));
        let length = ends[1].point - ends[0].point;
        if length == 0.0 {
            return ends[0].row[self.columns[order] + element];
        }
        // The highest derivative has no slopes of its own: it is the slope of the curve below it.
        let below = order.min(self.columns.len() - 2);
        let saved = |order: usize| ends.map(|end| end.row[self.columns[order] + element]);
        let cubic = Hermite { values: saved(below), slopes: saved(below + 1), length };
        let fraction = (x - ends[0].point) / length;
        if below == order { cubic.value(fraction) } else { cubic.slope(fraction) }
    }
}

pub(super) fn line([from, to]: [Knot; 2], column: usize, x: f64) -> f64 {
    from.row[column] + (x - from.point) / (to.point - from.point) * (to.row[column] - from.row[column])
}

/// The polynomial through up to `wanted` knots around `x`, taken from each side in turn.
fn polynomial(rows: &Rows, row: usize, column: usize, x: f64, wanted: usize) -> f64 {
    let least_distance = SAME_KNOT * (rows.domain.point(row + 1) - rows.domain.point(row)).abs();
    let (mut back, mut on) = rows.knots_around(row, x);
    let mut knots = [rows.knot(row); 4];
    let mut count = 0;
    for knot in (0..wanted).flat_map(|_| [back.next(), on.next()]).flatten() {
        // A quantity may be undefined at the very instant of an event.
        let is_useful = knot.row[column].is_finite()
            && knots[..count].iter().all(|other| (other.point - knot.point).abs() > least_distance);
        if is_useful && count < wanted {
            knots[count] = knot;
            count += 1;
        }
    }
    // A table of three rows has always been read by straight lines.
    if count == 2 || count == 3 && rows.domain.count() == 3 && rows.jumps.instants().is_empty() {
        return line([knots[0], knots[1]], column, x);
    }
    let knots = &knots[..count.max(1)];
    let weight = |own: &Knot| {
        let others = knots.iter().filter(|other| other.point != own.point);
        others.map(|other| (x - other.point) / (own.point - other.point)).product::<f64>()
    };
    knots.iter().map(|own| weight(own) * own.row[column]).sum()
}
