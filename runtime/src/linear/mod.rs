//! Solves A x = b for a matrix given as a list of entries, by the method that suits its structure.
//!
//! A tiny matrix gets unrolled code. A larger one is reordered, and is `banded` if that leaves a narrow band;
//! the rest are `frontal`, or failing that `sparse`; or `dense`.
//! A few full rows and columns are first set apart, by `bordered`.
//! A `small` matrix with few entries has its arithmetic listed in advance.

mod banded;
mod bordered;
mod dense;
mod frontal;

mod order;
mod small;
mod sparse;
mod tiny;

use crate::memory::{all_finite, zeros};
pub use order::match_rows;

/// A matrix with more than one place in this many filled is treated as dense.
const SPARSITY: usize = 10;

/// Where the entries of a square matrix lie. A place may be listed more than once, and its values then add up.
pub type Places = [(u32, u32)];

/// Why a matrix has no factors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// It has no inverse.
    Singular,
    /// The factors do not fit in memory.
    OutOfMemory,
    /// The caller asked for a stop.
    Stopped,
}

/// A factorisation for matrices whose entries lie in the same places.
pub trait Solver {
    /// Factors the matrix that has these values in the solver's places. Long work asks `is_stopped` now and then.
    fn factor(&mut self, values: &[f64], is_stopped: &dyn Fn() -> bool) -> Result<(), Failure>;
    /// Replaces b by x.
    fn solve(&mut self, vector: &mut [f64]);
    /// What those two cost. For a small matrix it is too little to weigh.
    fn work(&self) -> Work {
        Work::default()
    }
}

/// Roughly what a factorisation and a solution take, in nanoseconds. The figures are fixed, so that a choice made from
/// them is the same in every run.
#[derive(Clone, Copy, Debug, Default)]
pub struct Work {
    pub factor: f64,
    pub solve: f64,
}

impl Work {
    /// For the cube of the size of a full matrix.
    const DENSE_ELIMINATION: f64 = 0.03;
    /// For each entry that is cleared, summed and copied on its way through a front.
    const FRONT_ENTRY: f64 = 2.0;
    /// For each number of the factors that a solution reads, and for each row whose place it must look up.
    const STORED_FACTOR: f64 = 0.5;
    const GATHERED_ROW: f64 = 4.0;
}

/// The sum of the products of two rows of numbers.
fn dot(a: &[f64], b: &[f64]) -> f64 {
    // Separate sums do not wait for each other.
    let ((a_groups, a_rest), (b_groups, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let add =
        |sums: [f64; 4], (a, b): (&[f64; 4], &[f64; 4])| std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    let sums = a_groups.iter().zip(b_groups).fold([0.0; 4], add);
    sums.into_iter().chain(a_rest.iter().zip(b_rest).map(|(a, b)| a * b)).sum()
}

/// A right side with no pattern, on which to try a factorisation that may be unsound.
fn trial_side(size: usize) -> Vec<f64> {
    (0..size).map(|row| 1.5 + (1.0 + row as f64 * 2.4).sin()).collect()
}

/// Whether a solution meets its right side to within rounding, in every row.
fn solves_trial(places: &Places, values: &[f64], side: &[f64], solution: &[f64]) -> bool {
    /// A sound solution leaves a residual of a few roundings of each row's terms. This allows it a few thousand.
    const RESIDUAL: f64 = 1e-12;
    let mut residuals = side.to_vec();
    let mut sizes = side.to_vec();
    for (&(row, column), value) in places.iter().zip(values) {
        let term = value * solution[column as usize];
        residuals[row as usize] -= term;
        sizes[row as usize] += term.abs();
    }
    all_finite(&sizes) && residuals.iter().zip(sizes).all(|(residual, size)| residual.abs() <= RESIDUAL * size)
}

/// The solver that suits a matrix with entries in these places.
pub fn solver_for(size: usize, places: Vec<(u32, u32)>) -> Result<Box<dyn Solver>, Failure> {
    if let Some(small) = small::Small::new(size, &places) {
        return Ok(banded::solver(size, &places, banded::UNROLLED)?.unwrap_or_else(|| Box::new(small)));
    }
    let border = bordered::border(size, &places)?;
    if !border.is_empty() {
        return Ok(Box::new(bordered::Bordered::new(size, places, border)?));
    }
    pivoting_solver(size, places)
}

/// A solver that may exchange any rows, and so serves for every matrix that has an inverse.
fn pivoting_solver(size: usize, places: Vec<(u32, u32)>) -> Result<Box<dyn Solver>, Failure> {
    if let Some(solver) = tiny::solver(size, &places) {
        return Ok(solver);
    }
    if let Some(solver) = banded::solver(size, &places, banded::WIDEST)? {
        return Ok(solver);
    }
    if places.len() * SPARSITY < size * size {
        Ok(Box::new(frontal::Frontal::new(size, places)?))
    } else {
        Ok(Box::new(dense::Dense::new(size, places)?))
    }
}

/// Checks that this much memory can be had, ahead of allocations that would abort if it cannot.
pub fn ensure_room(bytes: usize) -> Result<(), Failure> {
    let trial = zeros(bytes.div_ceil(size_of::<f64>())).map_err(|_| Failure::OutOfMemory)?;
    // The compiler may otherwise drop an allocation that nothing uses.
    std::hint::black_box(trial);
    Ok(())
}

/// faer divides by a zero pivot without complaint, so a trial solution tells whether there was one.
fn probe(solver: &mut impl Solver, size: usize) -> Result<(), Failure> {
    let mut ones = vec![1.0; size];
    solver.solve(&mut ones);
    if all_finite(&ones) { Ok(()) } else { Err(Failure::Singular) }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Solves for a known x, with a zero on the diagonal so that rows must be exchanged.
    fn check(size: usize, coupled: impl Fn(usize, usize) -> bool) {
        let pairs = (0..size).flat_map(|row| (0..size).map(move |column| (row, column)));
        let places: Vec<_> =
            pairs.filter(|&(r, c)| r == c || r + c == 1 || coupled(r, c)).map(|(r, c)| (r as u32, c as u32)).collect();
        let entry = |&(row, column): &(u32, u32)| match (row, column) {
            (0, 0) if size > 1 => 0.0,
            _ if row == column => 9.0,
            _ => f64::from(row * row * 7 + column * column * 3 + row * column + 1).sin(),
        };
        let values: Vec<f64> = places.iter().map(entry).collect();
        let mut vector = vec![0.0; size];
        for (&(row, column), value) in places.iter().zip(&values) {
            vector[row as usize] += value * f64::from(column + 1);
        }
        let mut solver = solver_for(size, places.clone()).unwrap();
        assert_eq!(solver.factor(&vec![0.0; places.len()], &|| false), Err(Failure::Singular), "size {size}");
        if size > 500 {
            assert_eq!(solver.factor(&values, &|| true), Err(Failure::Stopped), "size {size}");
        }
        solver.factor(&values, &|| false).unwrap();
        solver.solve(&mut vector);
        for (index, x) in vector.iter().enumerate() {
            assert!((x - (index + 1) as f64).abs() < 1e-7, "size {size}: x[{index}] is {x}");
        }
    }

    #[test]
    fn every_structure_gives_the_known_solution() {
        for size in 1..=12 {
            check(size, |_, _| true);
        }
        for size in 9..=65 {
            check(size, |row, column| row == 5 || column == row * 7 % size);
        }
        check(90, |_, _| true);
        check(1600, |row, column| row.abs_diff(column) == 40 || row == column + 1);
        check(200, |row, column| row.abs_diff(column) == 100 || row.abs_diff(column) == 1);
        check(200, |row, column| row == column + 3 || row + 1 == column);
        check(400, |row, column| row == 399 || column == 399);
    }

    #[test]
    fn a_grid_is_solved_down_its_diagonal() {
        let side = 40;
        let size = side * side;
        let neighbours = |cell: u32| [cell, (cell + 1) % size, (cell + side) % size, (cell + size - side) % size];
        let places: Vec<_> = (0..size).flat_map(|row| neighbours(row).map(|column| (row, column))).collect();
        let values: Vec<f64> = (0..size).flat_map(|row| [4.5, -1.0, -f64::from(row).sin(), -1.5]).collect();
        let mut vector = vec![0.0; size as usize];
        for (&(row, column), value) in places.iter().zip(&values) {
            vector[row as usize] += value * f64::from(column);
        }
        let mut solver = frontal::Frontal::new(size as usize, places).unwrap();
        solver.factor(&values, &|| false).unwrap();
        assert!(!solver.has_fallen_back);
        solver.solve(&mut vector);
        assert!(vector.iter().enumerate().all(|(index, x)| (x - index as f64).abs() < 1e-9));
    }

    #[test]
    fn a_large_factorisation_can_be_stopped_and_begun_again() {
        check(513, |_, _| true);
        check(600, |_, _| true);
        check(2100, |row, column| row == 2099 || column == 2099);
        check(2100, |row, column| row.abs_diff(column) == 45 || row.abs_diff(column) == 1);
    }
}
