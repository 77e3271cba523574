//! Measured rows, which come from a file. Unlike solved ones, several may lie at one point.
//!
//! Every row is kept, so that a fit can count each. As a function, the table jumps at a repeated point: it arrives at
//! the first of those rows, and has the value of the last from that very point on.

use super::reading::{SAME_POINT, line};
use super::{Domain, Rows};

/// A point is meant as that of a jump if it falls short of it by no more than this share of the table's largest point.
/// It covers a product such as 3*0.3, and is too small for a step of a solver to fit in.
const SHORT_OF_JUMP: f64 = 2.0 * f64::EPSILON;

impl Rows {
    /// Measured rows at points that never fall, or never rise.
    pub fn of_measurements(points: Vec<f64>, width: usize, values: Vec<f64>) -> Rows {
        Rows { measured: true, ..Rows::new(Domain::Listed(points), width, values) }
    }

    /// How many rows of the file came before this one at the same point, counting those with no value for this table.
    /// A point and a rank together name one row of a file, in all the tables that were read from it.
    pub fn rank(&self, row: usize) -> usize {
        match self.ranks.get(row) {
            Some(&rank) => rank as usize,
            None => row - self.domain.rows_at(self.domain.point(row)).start.min(row),
        }
    }

    /// The row with exactly this point and this rank, if there is one.
    pub fn row_at(&self, point: f64, rank: usize) -> Option<usize> {
        let rows = self.domain.rows_at(point);
        let offset = match self.ranks.get(rows.clone()) {
            Some(ranks) => ranks.binary_search(&u32::try_from(rank).ok()?).ok()?,
            None => rank,
        };
        (offset < rows.len()).then(|| rows.start + offset)
    }

    /// How many rows have been reached at `x`, going in their own order.
    pub(super) fn rows_reached(&self, x: f64) -> usize {
        let domain = &self.domain;
        let reached = domain.rows_at(x).end;
        if reached == 0 || reached == domain.count() {
            return reached;
        }
        let next = domain.point(reached);
        let is_jump = self.as_steps || reached + 1 < domain.count() && domain.point(reached + 1) == next;
        let largest = domain.point(0).abs().max(domain.last().abs());
        let reach = (SHORT_OF_JUMP * largest).min(SAME_POINT * (next - domain.point(reached - 1)).abs());
        if is_jump && (next - x).abs() <= reach { domain.rows_at(next).end } else { reached }
    }

    /// A derivative of a column at a point of the domain. At a corner, the slope is that of the line that follows.
    pub(super) fn read_measured(&self, order: usize, column: usize, x: f64) -> f64 {
        let domain = &self.domain;
        // Rounding may have put `x` just before the first point.
        let row = match self.rows_reached(x) {
            0 => domain.rows_at(domain.point(0)).end.max(1) - 1,
            reached => reached - 1,
        };
        let is_last = row + 1 == domain.count();
        if order == 0 && (self.as_steps || is_last) {
            return self.row(row)[column];
        }
        let end = if is_last { domain.rows_at(domain.last()).start } else { row + 1 };
        if self.as_steps || order > 1 || end == 0 {
            return 0.0;
        }
        let [from, to] = [self.knot(end - 1), self.knot(end)];
        let length = to.point - from.point;
        if order == 1 {
            return (to.row[column] - from.row[column]) / length;
        }
        let nearest = if (x - from.point) / length < 0.5 { from } else { to };
        let is_saved = (x - nearest.point).abs() <= domain.rounding().min(SAME_POINT * length.abs());
        if is_saved { nearest.row[column] } else { line([from, to], column, x) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_row_of_a_repeated_point_holds_there() {
        for sign in [1.0, -1.0] {
            let points = [0.0, 0.0, 0.9, 0.9, 0.9, 2.0, 2.0].map(|point| sign * point).to_vec();
            let rows = Rows::of_measurements(points, 1, vec![9.0, 0.0, 1.8, 7.0, 5.0, 5.0, 3.0]);
            let read = |order, x: f64| rows.read_measured(order, 0, sign * x);
            assert_eq!([0.0, 0.45, 0.9, 3.0 * 0.3, 1.5, 2.0].map(|x| read(0, x)), [0.0, 0.9, 5.0, 5.0, 5.0, 3.0]);
            assert_eq!([0.0, 0.9, 2.0].map(|x| sign * read(1, x)), [2.0, 0.0, 0.0]);
            assert_ne!(rows.breaks_passed(sign * 0.89), rows.breaks_passed(sign * 0.9));
            assert_eq!(rows.breaks_passed(sign * 0.9), rows.breaks_passed(sign * 0.91));
        }
    }

    #[test]
    fn a_rank_names_a_row_of_the_file() {
        let mut rows = Rows::of_measurements(vec![0.0, 1.0, 1.0], 1, vec![0.0; 3]);
        assert_eq!([0, 1, 2].map(|row| rows.rank(row)), [0, 0, 1]);
        assert_eq!([0, 1, 2].map(|rank| rows.row_at(1.0, rank)), [Some(1), Some(2), None]);
        rows.ranks = vec![0, 0, 2];
        assert_eq!([0, 1, 2].map(|rank| rows.row_at(1.0, rank)), [Some(1), None, Some(2)]);
        assert_eq!(rows.row_at(0.5, 0), None);
    }
}
