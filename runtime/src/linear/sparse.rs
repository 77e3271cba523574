//! faer's sparse LU, with exchanges of rows, for a sparse matrix whose diagonal does not serve.

use super::{Failure, Places, Solver, ensure_room, probe};
use crate::memory::all_finite;
use faer::MatMut;
use faer::linalg::solvers::Solve;
use faer::sparse::linalg::LuError;
use faer::sparse::linalg::solvers::{Lu, SymbolicLu};
use faer::sparse::{Argsort, Pair, SparseColMat, SymbolicSparseColMat};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

/// Below this size a factorisation takes a fraction of a second, even if the factors fill up.
const ALWAYS_QUICK: usize = 2000;
/// How often a long factorisation looks whether it should stop.
const GLANCE: Duration = Duration::from_millis(20);

/// The factors of a sparse matrix, and the ordering that all with its places share.
pub struct Sparse {
    pattern: SymbolicSparseColMat<u32>,
    order: Argsort<u32>,
    symbolic: SymbolicLu<u32>,
    factors: Option<Lu<u32, f64>>,
}

/// With valid places, faer's set-up fails only for lack of memory, or of indices to address it.
pub(super) fn too_large<E>(_: E) -> Failure {
    Failure::OutOfMemory
}

impl Sparse {
    /// Finds an ordering that keeps the factors sparse.
    pub fn new(size: usize, places: &Places) -> Result<Sparse, Failure> {
        ensure_room(size_of_val(places))?;
        let pairs: Vec<_> = places.iter().map(|&(row, column)| Pair::new(row, column)).collect();
        let (pattern, order) = SymbolicSparseColMat::try_new_from_indices(size, size, &pairs).map_err(too_large)?;
        let symbolic = SymbolicLu::try_new(pattern.as_ref()).map_err(too_large)?;
        Ok(Sparse { pattern, order, symbolic, factors: None })
    }
}

/// Does work that cannot be interrupted on a thread of its own. After a stop, that is left to finish unheeded.
fn abandonable<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
    is_stopped: &dyn Fn() -> bool,
) -> Result<T, Failure> {
    let (sender, receiver) = mpsc::channel();
    let thread = std::thread::Builder::new().spawn(move || _ = sender.send(work())).map_err(too_large)?;
    while !is_stopped() {
        match receiver.recv_timeout(GLANCE) {
            Ok(result) => return Ok(result),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                std::panic::resume_unwind(thread.join().expect_err("only a panic ends the thread without a result"))
            }
        }
    }
    Err(Failure::Stopped)
}

impl Solver for Sparse {
    fn factor(&mut self, values: &[f64], is_stopped: &dyn Fn() -> bool) -> Result<(), Failure> {
        // faer may panic on a pivot that is not a number.
        if !all_finite(values) || values.iter().all(|&value| value == 0.0) {
            return Err(Failure::Singular);
        }
        // The old factors make room for the new.
        self.factors = None;
        let size = self.pattern.nrows();
        let pattern = self.pattern.as_ref().to_owned().map_err(too_large)?;
        let matrix = SparseColMat::new_from_argsort(pattern, &self.order, values).map_err(too_large)?;
        let symbolic = self.symbolic.clone();
        let work = move || Lu::try_new_with_symbolic(symbolic, matrix.as_ref());
        let factors = if size < ALWAYS_QUICK { work() } else { abandonable(work, is_stopped)? };
        self.factors = Some(factors.map_err(|cause| match cause {
            LuError::SymbolicSingular { .. } => Failure::Singular,
            LuError::Generic(_) => Failure::OutOfMemory,
        })?);
        probe(self, size)
    }

    fn solve(&mut self, vector: &mut [f64]) {
        let rows = vector.len();
        if let Some(factors) = &self.factors {
            factors.solve_in_place(MatMut::from_column_major_slice_mut(vector, rows, 1));
        }
    }
}
