//! The jumps that events make between the rows of a table, which no curve may be drawn across.

use super::Domain;

/// The jumps of one SOLVE may hold as many numbers as its rows, or this many if that is more.
const LEAST_ROOM: usize = 1 << 22;

/// The instant of one jump.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Jump {
    pub time: f64,
    /// The first row that comes after it. That row may have the same time, but for rounding.
    pub next_row: usize,
}

/// The jumps of a table, in the order of its rows.
#[derive(Clone, Debug, Default)]
pub struct Jumps {
    instants: Vec<Jump>,
    /// For each jump, the row just before it and then the row just after it.
    values: Vec<f64>,
    /// There was no room for the jumps before this row, or for any later ones.
    first_row_unrecorded: Option<usize>,
}

impl Jumps {
    /// Whether a jump before `next_row` can be kept, in a table of this shape. If not, that is remembered.
    pub fn has_room(&mut self, next_row: usize, rows: usize, width: usize) -> bool {
        if self.values.len() >= LEAST_ROOM.max(rows * width) {
            self.first_row_unrecorded.get_or_insert(next_row);
        }
        self.first_row_unrecorded.is_none()
    }

    /// Adds a jump, with the rows on its two sides one after the other.
    pub fn push(&mut self, time: f64, next_row: usize, sides: &[f64]) {
        self.instants.push(Jump { time, next_row });
        self.values.extend_from_slice(sides);
    }

    /// All of it as a list of numbers: the first row whose jumps were not kept, or zero; the time and the next row of
    /// each jump; and then their sides.
    pub fn to_numbers(&self) -> Vec<f64> {
        let mut numbers = vec![self.first_row_unrecorded.unwrap_or(0) as f64];
        for jump in &self.instants {
            numbers.extend([jump.time, jump.next_row as f64]);
        }
        numbers.extend(&self.values);
        numbers
    }

    /// The reverse of `to_numbers`, or nothing if no table of this shape could have such jumps.
    pub fn from_numbers(numbers: &[f64], domain: &Domain, width: usize) -> Option<Jumps> {
        let as_row = |number: f64| {
            let is_row = number.fract() == 0.0 && (0.0..=domain.count() as f64).contains(&number);
            is_row.then_some(number as usize)
        };
        let (&unrecorded, rest) = numbers.split_first()?;
        let per_jump = width.checked_add(1)?.checked_mul(2)?;
        if rest.len() % per_jump != 0 {
            return None;
        }
        let (pairs, values) = rest.split_at(2 * (rest.len() / per_jump));
        let mut instants = Vec::new();
        // No jump comes before the first row.
        let mut least_row = 1;
        for &[time, next_row] in pairs.as_chunks().0 {
            let next_row = as_row(next_row)?;
            if next_row < least_row || !time.is_finite() {
                return None;
            }
            least_row = next_row;
            instants.push(Jump { time, next_row });
        }
        let first_row_unrecorded = Some(as_row(unrecorded)?).filter(|&row| row > 0);
        Some(Jumps { instants, values: values.to_vec(), first_row_unrecorded })
    }

    /// Whether no event has made a jump.
    pub fn is_empty(&self) -> bool {
        self.instants.is_empty() && self.first_row_unrecorded.is_none()
    }

    /// Whether there was room for them all.
    pub fn are_all_known(&self) -> bool {
        self.first_row_unrecorded.is_none()
    }

    /// Whether all the jumps between this row and the next are known.
    pub(super) fn are_known_after(&self, row: usize) -> bool {
        self.first_row_unrecorded.is_none_or(|first| row + 1 < first)
    }

    /// The numbers of the jumps between this row and the next.
    pub(super) fn after_row(&self, row: usize) -> std::ops::Range<usize> {
        let first = self.instants.partition_point(|jump| jump.next_row <= row);
        first..first + self.instants[first..].partition_point(|jump| jump.next_row == row + 1)
    }

    /// When each jump came.
    pub fn instants(&self) -> &[Jump] {
        &self.instants
    }

    /// The rows just before and just after a jump.
    pub(super) fn sides(&self, jump: usize, width: usize) -> (&[f64], &[f64]) {
        self.values[2 * jump * width..][..2 * width].split_at(width)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_numbers_that_fit_the_table_are_taken_for_jumps() {
        let domain = Domain::Even { start: 0.0, step: 1.0, count: 3 };
        let sound = [0.0, 0.5, 1.0, 1.5, 2.0, 10.0, 11.0, 12.0, 13.0];
        assert_eq!(Jumps::from_numbers(&sound, &domain, 1).unwrap().to_numbers(), sound);
        for (at, wrong) in [(0, -1.0), (0, 4.0), (1, f64::NAN), (2, 0.0), (2, 3.0), (2, 1.5), (4, 4.0), (4, f64::NAN)] {
            let mut damaged = sound;
            damaged[at] = wrong;
            assert!(Jumps::from_numbers(&damaged, &domain, 1).is_none(), "{wrong} at {at}");
        }
        assert!(Jumps::from_numbers(&sound[..8], &domain, 1).is_none());
        assert!(Jumps::from_numbers(&[], &domain, 1).is_none());
        assert!(Jumps::from_numbers(&sound, &domain, usize::MAX).is_none());
    }
}
