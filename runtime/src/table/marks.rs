//! The instants that events have marked, each with the row of values that its MARK found.

use super::{Domain, Knot};

/// The marked instants of one SOLVE, in the order of the run.
#[derive(Clone, Debug, Default)]
pub struct Marks {
    times: Vec<f64>,
    /// A row for each.
    values: Vec<f64>,
}

impl Marks {
    /// The rows of one SOLVE's marks hold at most this many numbers.
    pub const MOST_VALUES: usize = 1 << 26;

    /// Whether one more row of this width can be kept.
    pub fn has_room(&self, width: usize) -> bool {
        self.values.len() + width <= Marks::MOST_VALUES
    }

    /// Adds an instant, which comes after all the others.
    pub fn push(&mut self, time: f64, row: &[f64]) {
        self.times.push(time);
        self.values.extend_from_slice(row);
    }

    /// The instants.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// Each instant with its row.
    pub fn knots(&self) -> impl Iterator<Item = Knot<'_>> {
        self.times.iter().enumerate().map(|(mark, &point)| Knot { point, row: self.row(mark) })
    }

    fn row(&self, mark: usize) -> &[f64] {
        let width = self.values.len() / self.times.len();
        &self.values[mark * width..][..width]
    }

    /// The row of the instant at exactly this time, if that is marked.
    pub fn row_at(&self, time: f64) -> Option<&[f64]> {
        let direction = if self.times.first()? <= self.times.last()? { 1.0 } else { -1.0 };
        let mark = self.times.partition_point(|&marked| direction * marked < direction * time);
        (self.times.get(mark) == Some(&time)).then(|| self.row(mark))
    }

    /// The times, and then the rows.
    pub fn to_numbers(&self) -> Vec<f64> {
        [&self.times[..], &self.values].concat()
    }

    /// The reverse of `to_numbers`, or nothing if no table of this shape could have such marks.
    pub fn from_numbers(numbers: &[f64], domain: &Domain, width: usize) -> Option<Marks> {
        let per_mark = width.checked_add(1)?;
        let (times, values) = numbers.split_at(numbers.len() / per_mark);
        let direction = (domain.last() - domain.point(0)).signum();
        let is_sound = numbers.len().is_multiple_of(per_mark)
            && times.iter().all(|time| time.is_finite())
            && times.is_sorted_by(|earlier, later| direction * earlier < direction * later);
        is_sound.then(|| Marks { times: times.to_vec(), values: values.to_vec() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_numbers_that_fit_the_table_are_taken_for_marks() {
        let falling = Domain::Even { start: 2.0, step: -1.0, count: 3 };
        let sound = [1.5, 0.5, 10.0, 11.0, 12.0, 13.0];
        let marks = Marks::from_numbers(&sound, &falling, 2).unwrap();
        assert_eq!(marks.to_numbers(), sound);
        assert_eq!((marks.row_at(0.5), marks.row_at(1.0)), (Some(&sound[4..]), None));
        assert!(Marks::from_numbers(&sound[..5], &falling, 2).is_none());
        assert!(Marks::from_numbers(&[0.5, 1.5, 10.0, 11.0], &falling, 1).is_none());
        assert!(Marks::from_numbers(&[f64::NAN, 10.0], &falling, 1).is_none());
    }
}
