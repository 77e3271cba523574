//! LU with row exchanges for a full matrix, in place. faer does the arithmetic, a block at a time, so that the work
//! can be stopped between blocks.

use super::{Failure, Solver, Work, ensure_room, probe};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::partial_pivoting::factor::{lu_in_place, lu_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{solve_unit_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Accum, Mat, MatMut, Par};

/// Columns in a block: enough for faer's full speed, and a fraction of a second's work on the largest matrix.
const BLOCK: usize = 256;
/// Room for the buffers of faer's products, which it allocates without a check. They follow the size of the caches.
const BUFFER_BYTES: usize = 32 << 20;

/// The factors of a full matrix.
pub struct Dense {
    places: Vec<(u32, u32)>,
    /// L below the diagonal, and U from it on.
    factors: Mat<f64>,
    /// Which row of the matrix each row of the factors came from.
    rows: Vec<usize>,
    work: Vec<f64>,
}

impl Dense {
    /// Reserves all the memory that the factors need.
    pub fn new(size: usize, places: Vec<(u32, u32)>) -> Result<Dense, Failure> {
        let mut factors = Mat::new();
        factors.try_reserve(size, size).map_err(|_| Failure::OutOfMemory)?;
        if size > BLOCK {
            ensure_room(BUFFER_BYTES)?;
        }
        Ok(Dense { places, factors, rows: vec![0; size], work: vec![0.0; size] })
    }

    /// Factors the block of columns from `start` on, and makes its row exchanges in all the other columns.
    fn factor_block(&mut self, start: usize, width: usize) {
        let size = self.rows.len();
        let height = size - start;
        let mut sources = vec![0_usize; height];
        let mut targets = vec![0_usize; height];
        let mut scratch =
            MemBuffer::new(lu_in_place_scratch::<usize, f64>(height, width, Par::Seq, Default::default()));
        let block = self.factors.as_mut().submatrix_mut(start, start, height, width);
        lu_in_place(block, &mut sources, &mut targets, Par::Seq, MemStack::new(&mut scratch), Default::default());
        let moved: Vec<usize> = (0..height).filter(|&row| sources[row] != row).collect();
        for column in (0..start).chain(start + width..size) {
            let column = &mut self.factors.col_as_slice_mut(column)[start..];
            for &row in &moved {
                self.work[row] = column[sources[row]];
            }
            for &row in &moved {
                column[row] = self.work[row];
            }
        }
        let rows: Vec<usize> = sources.iter().map(|&source| self.rows[start + source]).collect();
        self.rows[start..].copy_from_slice(&rows);
    }

    /// Eliminates the factored block at `start` from the later block at `later`.
    fn eliminate(&mut self, start: usize, later: usize) {
        let size = self.rows.len();
        let (left, right) = self.factors.as_mut().subrows_mut(start, size - start).split_at_col_mut(later);
        let (diagonal, below) = left.as_ref().subcols(start, BLOCK).split_at_row(BLOCK);
        let (mut top, rest) = right.subcols_mut(0, BLOCK.min(size - later)).split_at_row_mut(BLOCK);
        solve_unit_lower_triangular_in_place(diagonal, top.as_mut(), Par::Seq);
        matmul(rest, Accum::Add, below, top.as_ref(), -1.0, Par::Seq);
    }
}

impl Solver for Dense {
    fn work(&self) -> Work {
        let size = self.rows.len() as f64;
        let factor = size.powi(3) * Work::DENSE_ELIMINATION + size * size * Work::FRONT_ENTRY;
        Work { factor, solve: size * size * Work::STORED_FACTOR }
    }
    fn factor(&mut self, values: &[f64], is_stopped: &dyn Fn() -> bool) -> Result<(), Failure> {
        let size = self.rows.len();
        self.factors.resize_with(size, size, |_, _| 0.0);
        self.factors.as_mut().fill(0.0);
        for (places, values) in self.places.chunks(BLOCK * size).zip(values.chunks(BLOCK * size)) {
            if is_stopped() {
                return Err(Failure::Stopped);
            }
            for (&(row, column), value) in places.iter().zip(values) {
                self.factors[(row as usize, column as usize)] += value;
            }
        }
        self.rows = (0..size).collect();
        for start in (0..size).step_by(BLOCK) {
            self.factor_block(start, BLOCK.min(size - start));
            for later in (start + BLOCK..size).step_by(BLOCK) {
                if is_stopped() {
                    return Err(Failure::Stopped);
                }
                self.eliminate(start, later);
            }
        }
        probe(self, size)
    }

    fn solve(&mut self, vector: &mut [f64]) {
        self.work.copy_from_slice(vector);
        for (value, &row) in vector.iter_mut().zip(&self.rows) {
            *value = self.work[row];
        }
        let mut column = MatMut::from_column_major_slice_mut(vector, self.rows.len(), 1);
        solve_unit_lower_triangular_in_place(self.factors.as_ref(), column.as_mut(), Par::Seq);
        solve_upper_triangular_in_place(self.factors.as_ref(), column, Par::Seq);
    }
}
