//! The jumps that events make between the rows of a table, which no curve may be drawn across.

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

    /// Whether all the jumps between this row and the next are known.
    pub(super) fn are_known_after(&self, row: usize) -> bool {
        self.first_row_unrecorded.is_none_or(|first| row + 1 < first)
    }

    /// The numbers of the jumps between this row and the next.
    pub(super) fn after_row(&self, row: usize) -> std::ops::Range<usize> {
        let first = self.instants.partition_point(|jump| jump.next_row <= row);
        first..first + self.instants[first..].partition_point(|jump| jump.next_row == row + 1)
    }

    pub(super) fn instants(&self) -> &[Jump] {
        &self.instants
    }

    /// The rows just before and just after a jump.
    pub(super) fn sides(&self, jump: usize, width: usize) -> (&[f64], &[f64]) {
        self.values[2 * jump * width..][..2 * width].split_at(width)
    }
}
