//! Gaussian elimination with row exchanges, for blocks so small that a general solver would cost more to set up.

/// A matrix, stored by columns, whose first columns can be eliminated from the rows below them.
#[derive(Clone, Default)]
pub(super) struct Block {
    height: usize,
    values: Vec<f64>,
    /// For each eliminated column, the row that was exchanged with its own.
    pivots: Vec<usize>,
}

/// `target -= factor * source`.
#[inline]
fn subtract(target: &mut [f64], factor: f64, source: &[f64]) {
    if factor != 0.0 {
        for (target, source) in target.iter_mut().zip(source) {
            *target -= factor * source;
        }
    }
}

impl Block {
    /// Makes it all zeros, of this shape.
    pub fn reset(&mut self, height: usize, width: usize) {
        self.height = height;
        self.values.clear();
        self.values.resize(height * width, 0.0);
    }

    #[inline]
    pub fn column(&mut self, column: usize) -> &mut [f64] {
        &mut self.values[column * self.height..][..self.height]
    }

    /// Eliminates the first `count` columns, and tells whether each had a pivot. The diagonal is left inverted.
    pub fn eliminate(&mut self, count: usize) -> bool {
        let height = self.height;
        self.pivots.clear();
        for at in 0..count {
            let (done, rest) = self.values.split_at_mut((at + 1) * height);
            let column = &mut done[at * height..];
            let mut pivot = at;
            for row in at + 1..height {
                if column[row].abs() > column[pivot].abs() {
                    pivot = row;
                }
            }
            column.swap(at, pivot);
            let inverse = 1.0 / column[at];
            if !inverse.is_finite() || inverse == 0.0 {
                return false;
            }
            self.pivots.push(pivot);
            column[at] = inverse;
            let multipliers = &mut column[at + 1..];
            for multiplier in multipliers.iter_mut() {
                *multiplier *= inverse;
            }
            for later in rest.chunks_exact_mut(height) {
                later.swap(at, pivot);
                let factor = later[at];
                subtract(&mut later[at + 1..], factor, multipliers);
            }
        }
        true
    }

    /// Does to a right side what `eliminate` did to the rows.
    pub fn forward(&self, side: &mut [f64]) {
        for (at, (&pivot, column)) in self.pivots.iter().zip(self.values.chunks_exact(self.height)).enumerate() {
            side.swap(at, pivot);
            let factor = side[at];
            subtract(&mut side[at + 1..], factor, &column[at + 1..]);
        }
    }

    /// Turns the pivot rows' right side into the eliminated unknowns, given the values of the `others`.
    pub fn backward(&self, side: &mut [f64], others: &[f64]) {
        let count = self.pivots.len();
        let (own, later) = self.values.split_at(count * self.height);
        for (column, &value) in later.chunks_exact(self.height).zip(others) {
            subtract(&mut side[..count], value, column);
        }
        for at in (0..count).rev() {
            let column = &own[at * self.height..][..=at];
            let value = side[at] * column[at];
            side[at] = value;
            subtract(&mut side[..at], value, column);
        }
    }

    /// Solves with a square block that has been eliminated.
    pub fn solve(&self, side: &mut [f64]) {
        self.forward(side);
        self.backward(side, &[]);
    }
}
