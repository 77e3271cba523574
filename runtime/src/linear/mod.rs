//! Solves A x = b for a matrix given as a list of entries, by the method that suits its structure.
//!
//! A tiny matrix gets unrolled code. A larger one is reordered, and is `banded` if that leaves a narrow band;
//! `general` has faer's dense and sparse factorisations for the rest.

mod banded;
mod general;
mod order;
mod tiny;

pub use order::match_rows;

/// Where the entries of a square matrix lie. A place may be listed more than once, and its values then add up.
pub type Places = [(u32, u32)];

/// The matrix has no inverse.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Singular;

/// A factorisation for matrices whose entries lie in the same places.
pub trait Solver {
    /// Factors the matrix that has these values in the solver's places.
    fn factor(&mut self, values: &[f64]) -> Result<(), Singular>;
    /// Replaces b by x.
    fn solve(&mut self, vector: &mut [f64]);
}

pub fn solver_for(size: usize, places: &Places) -> Box<dyn Solver> {
    tiny::solver(size, places).or_else(|| banded::solver(size, places)).unwrap_or_else(|| general::solver(size, places))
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
        let mut solver = solver_for(size, &places);
        assert_eq!(solver.factor(&vec![0.0; places.len()]), Err(Singular), "size {size}");
        solver.factor(&values).unwrap();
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
        check(90, |_, _| true);
        check(200, |row, column| row.abs_diff(column) == 100 || row.abs_diff(column) == 1);
        check(200, |row, column| row == column + 3 || row + 1 == column);
        check(400, |row, column| row == 399 || column == 399);
    }
}
