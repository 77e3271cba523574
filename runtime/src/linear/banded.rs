//! Gaussian elimination with row exchanges inside a band, after reordering.

use super::{Failure, Places, Solver, Work, ensure_room, order};

/// Beyond this many diagonals on a side, sparse or dense elimination is faster.
pub const WIDEST: usize = 24;
/// Up to this many, the loops are unrolled, and nothing is faster.
pub const UNROLLED: usize = 4;

/// A solver, if some order of the unknowns leaves at most `widest` diagonals on a side.
pub fn solver(size: usize, places: &Places, widest: usize) -> Result<Option<Box<dyn Solver>>, Failure> {
    if places.len() > size * 8 * WIDEST {
        return Ok(None);
    }
    ensure_room(order::bytes_needed(size, places))?;
    let position = order::narrow_band(size, places);
    let moved = || places.iter().map(|&(row, column)| (position[row as usize], position[column as usize]));
    let reach = moved().map(|(row, column)| row.abs_diff(column)).max().unwrap_or(0).max(1);
    if reach > widest.min(WIDEST) {
        return Ok(None);
    }
    // The slots, and then the rows, the multipliers, the exchanges and the work.
    ensure_room(size_of::<f64>() * (places.len() + (size + reach) * (width(reach) + reach + 2)))?;
    let slots = moved().map(|(row, column)| row * width(reach) + reach + column - row).collect();
    Ok(Some(Box::new(Banded {
        reach,
        slots,
        position,
        rows: vec![0.0; (size + reach) * width(reach)],
        multipliers: vec![0.0; size * reach],
        exchanges: vec![0; size],
        exchanged: false,
        work: vec![0.0; size + 2 * reach],
    })))
}

/// Exchanges can double the reach above the diagonal.
const fn width(reach: usize) -> usize {
    3 * reach + 1
}

struct Banded {
    /// The number of diagonals on each side of the main one.
    reach: usize,
    /// Where in `rows` each listed entry goes.
    slots: Vec<usize>,
    /// The new number of each unknown.
    position: Vec<usize>,
    /// Row r holds columns from r - reach on. Rows of zeros follow the last, so that no loop needs an end case.
    rows: Vec<f64>,
    multipliers: Vec<f64>,
    /// How far below each pivot row its replacement was.
    exchanges: Vec<u8>,
    exchanged: bool,
    work: Vec<f64>,
}

/// Calls a method with the reach as a constant where it is small, so that its inner loops unroll.
macro_rules! with_reach {
    ($self:ident.$method:ident) => {
        match $self.reach {
            1 => $self.$method(1),
            2 => $self.$method(2),
            3 => $self.$method(3),
            4 => $self.$method(4),
            reach => $self.$method(reach),
        }
    };
}

impl Banded {
    #[inline(always)]
    fn eliminate(&mut self, reach: usize) -> Result<(), Failure> {
        /// Rows are exchanged only for a pivot this much better, which keeps most factors narrow.
        const ADVANTAGE: f64 = 4.0;
        let width = width(reach);
        self.exchanged = false;
        for k in 0..self.position.len() {
            let block = &mut self.rows[k * width..][..(reach + 1) * width];
            let start = |below: usize| below * width + reach - below;
            let size = |below: usize| block[start(below)].abs() * if below == 0 { ADVANTAGE } else { 1.0 };
            let best = (1..=reach).fold(0, |best, below| if size(below) > size(best) { below } else { best });
            self.exchanges[k] = best as u8;
            if best != 0 {
                self.exchanged = true;
                for column in 0..=2 * reach {
                    block.swap(start(0) + column, start(best) + column);
                }
            }
            if block[reach] == 0.0 {
                return Err(Failure::Singular);
            }
            block[reach] = 1.0 / block[reach];
            for below in 1..=reach {
                let multiplier = block[start(below)] * block[reach];
                self.multipliers[k * reach + below - 1] = multiplier;
                for column in 1..=2 * reach {
                    block[start(below) + column] -= multiplier * block[reach + column];
                }
            }
            // With U scaled to a unit diagonal, back substitution has one step fewer to wait for.
            for column in 1..=2 * reach {
                block[reach + column] *= block[reach];
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn substitute(&mut self, reach: usize) {
        let size = self.position.len();
        // The unknowns in play are held apart from the vector, where a narrow band keeps them in registers.
        let mut window = [0.0; 2 * WIDEST + 1];
        window[..reach].copy_from_slice(&self.work[..reach]);
        for (k, multipliers) in self.multipliers.chunks_exact(reach).enumerate() {
            window[reach] = self.work[k + reach];
            let mut pivot = window[0];
            if self.exchanged {
                for (below, held) in window[..=reach].iter_mut().enumerate().skip(1) {
                    if usize::from(self.exchanges[k]) == below {
                        std::mem::swap(&mut pivot, held);
                    }
                }
            }
            self.work[k] = pivot;
            for below in 0..reach {
                window[below] = window[below + 1] - multipliers[below] * pivot;
            }
        }
        let mut window = [0.0; 2 * WIDEST];
        for (row, x) in self.rows.chunks_exact(width(reach)).zip(&mut self.work[..size]).rev() {
            *x = (0..2 * reach).rev().fold(*x * row[reach], |x, k| x - row[reach + 1 + k] * window[k]);
            for k in (1..2 * reach).rev() {
                window[k] = window[k - 1];
            }
            window[0] = *x;
        }
    }
}

impl Solver for Banded {
    fn work(&self) -> Work {
        let [size, reach] = [self.position.len(), self.reach].map(|count| count as f64);
        let solve = size * (3.0 * reach * Work::STORED_FACTOR + Work::GATHERED_ROW);
        Work { factor: solve + size * 2.0 * reach * reach * Work::STORED_FACTOR, solve }
    }
    fn factor(&mut self, values: &[f64], _: &dyn Fn() -> bool) -> Result<(), Failure> {
        self.rows.fill(0.0);
        for (&slot, value) in self.slots.iter().zip(values) {
            self.rows[slot] += value;
        }
        with_reach!(self.eliminate)
    }

    fn solve(&mut self, vector: &mut [f64]) {
        for (&position, &value) in self.position.iter().zip(&*vector) {
            self.work[position] = value;
        }
        with_reach!(self.substitute);
        for (&position, value) in self.position.iter().zip(vector) {
            *value = self.work[position];
        }
    }
}
