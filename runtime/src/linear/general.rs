//! faer's dense and sparse LU, for matrices with no narrow band.

use super::{Places, Singular, Solver};
use crate::memory::all_finite;
use faer::linalg::solvers::{PartialPivLu, Solve};
use faer::sparse::linalg::solvers::{Lu, SymbolicLu};
use faer::sparse::{Argsort, Pair, SparseColMat, SymbolicSparseColMat};
use faer::{Mat, MatMut};

/// A matrix with more than one place in this many filled is treated as dense.
const SPARSITY: usize = 10;

pub fn solver(size: usize, places: &Places) -> Box<dyn Solver> {
    let sparse = (places.len() * SPARSITY < size * size).then(|| Sparse::new(size, places)).flatten();
    match sparse {
        Some(sparse) => Box::new(sparse),
        None => Box::new(Dense { size, places: places.to_vec(), factors: None }),
    }
}

fn solve_with(factors: &Option<impl Solve<f64>>, vector: &mut [f64]) {
    let rows = vector.len();
    if let Some(factors) = factors {
        factors.solve_in_place(MatMut::from_column_major_slice_mut(vector, rows, 1));
    }
}

/// faer divides by a zero pivot without complaint, so a trial solution tells whether there was one.
fn probe(solver: &mut impl Solver, size: usize) -> Result<(), Singular> {
    let mut ones = vec![1.0; size];
    solver.solve(&mut ones);
    if all_finite(&ones) { Ok(()) } else { Err(Singular) }
}

struct Dense {
    size: usize,
    places: Vec<(u32, u32)>,
    factors: Option<PartialPivLu<f64>>,
}

impl Solver for Dense {
    fn factor(&mut self, values: &[f64]) -> Result<(), Singular> {
        let mut matrix = Mat::<f64>::zeros(self.size, self.size);
        for (&(row, column), value) in self.places.iter().zip(values) {
            matrix[(row as usize, column as usize)] += value;
        }
        self.factors = Some(matrix.partial_piv_lu());
        probe(self, self.size)
    }

    fn solve(&mut self, vector: &mut [f64]) {
        solve_with(&self.factors, vector);
    }
}

struct Sparse {
    pattern: SymbolicSparseColMat<u32>,
    order: Argsort<u32>,
    symbolic: SymbolicLu<u32>,
    factors: Option<Lu<u32, f64>>,
}

impl Sparse {
    fn new(size: usize, places: &Places) -> Option<Sparse> {
        let pairs: Vec<_> = places.iter().map(|&(row, column)| Pair::new(row, column)).collect();
        let (pattern, order) = SymbolicSparseColMat::try_new_from_indices(size, size, &pairs).ok()?;
        let symbolic = SymbolicLu::try_new(pattern.as_ref()).ok()?;
        Some(Sparse { pattern, order, symbolic, factors: None })
    }
}

impl Solver for Sparse {
    fn factor(&mut self, values: &[f64]) -> Result<(), Singular> {
        // faer may panic on a pivot that is not a number.
        if !all_finite(values) || values.iter().all(|&value| value == 0.0) {
            return Err(Singular);
        }
        let matrix = SparseColMat::new_from_argsort(self.pattern.clone(), &self.order, values).map_err(|_| Singular)?;
        self.factors = Some(Lu::try_new_with_symbolic(self.symbolic.clone(), matrix.as_ref()).map_err(|_| Singular)?);
        probe(self, self.pattern.nrows())
    }

    fn solve(&mut self, vector: &mut [f64]) {
        solve_with(&self.factors, vector);
    }
}
