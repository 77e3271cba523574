//! Solves the linear systems of equations with sensitivities by the factors of the equations alone.
//!
//! Their matrix is block triangular: each copy of the unknowns has the system's own matrix on the diagonal, and besides
//! depends only on the unknowns themselves and on the held sensitivities. So the system's block is factored once, and the
//! copies are solved one after another. That is exact, as a Rosenbrock method needs.

use super::matrices::Places;
use crate::system::Layout;
use relmath_runtime::linear::{self, Failure, Solver, Work};

/// An entry of a copy's row that lies outside its diagonal block.
struct Coupling {
    /// Its number among all the entries.
    entry: usize,
    row: usize,
    column: usize,
    value: f64,
}

/// The solver for such a matrix.
pub(super) struct Blocks {
    own: Box<dyn Solver>,
    /// The numbers of the entries of the system's own block, and their values.
    own_entries: Vec<usize>,
    own_values: Vec<f64>,
    couplings: Vec<Coupling>,
    /// The lengths of a copy before the tail of z and in it, and where the tail starts.
    lower: usize,
    highest: usize,
    tail: usize,
    copies: usize,
    work: Vec<f64>,
}

impl Blocks {
    /// For a matrix with entries in these places.
    pub fn new(layout: &Layout, places: &Places) -> Result<Blocks, Failure> {
        let [lower, highest, tail] = [layout.copies.lower, layout.copies.tail, layout.tail()];
        let first_held = layout.copies.first_held(layout);
        // The copy that a component belongs to, and its place there. A held sensitivity has none: its row is a plain 1.
        let locate = |place: usize| match place {
            _ if place < tail => Some((place / lower, place % lower)),
            _ if place < first_held => Some(((place - tail) / highest, lower + (place - tail) % highest)),
            _ => None,
        };
        let mut own_places = Vec::new();
        let mut own_entries = Vec::new();
        let mut couplings = Vec::new();
        for (entry, &(row, column)) in places.iter().enumerate() {
            let [row, column] = [row as usize, column as usize];
            match (locate(row), locate(column)) {
                (Some((0, row)), Some((0, column))) => {
                    own_places.push((row as u32, column as u32));
                    own_entries.push(entry);
                }
                (None | Some((0, _)), _) => {}
                (Some((copy, _)), Some((other, _))) if other != 0 || copy == other => {}
                _ => couplings.push(Coupling { entry, row, column, value: 0.0 }),
            }
        }
        Ok(Blocks {
            own: linear::solver_for(lower + highest, own_places)?,
            own_entries,
            own_values: Vec::new(),
            couplings,
            lower,
            highest,
            tail,
            copies: layout.copies.parameters.len(),
            work: vec![0.0; lower + highest],
        })
    }

    fn solve_block(&mut self, vector: &mut [f64], copy: usize) {
        let (before, after) = vector.split_at_mut(self.tail);
        let lower = &mut before[copy * self.lower..][..self.lower];
        let highest = &mut after[copy * self.highest..][..self.highest];
        self.work[..self.lower].copy_from_slice(lower);
        self.work[self.lower..].copy_from_slice(highest);
        self.own.solve(&mut self.work);
        lower.copy_from_slice(&self.work[..self.lower]);
        highest.copy_from_slice(&self.work[self.lower..]);
    }
}

impl Solver for Blocks {
    fn factor(&mut self, values: &[f64], is_stopped: &dyn Fn() -> bool) -> Result<(), Failure> {
        for coupling in &mut self.couplings {
            coupling.value = values[coupling.entry];
        }
        self.own_values.clear();
        self.own_values.extend(self.own_entries.iter().map(|&entry| values[entry]));
        self.own.factor(&self.own_values, is_stopped)
    }

    fn solve(&mut self, vector: &mut [f64]) {
        self.solve_block(vector, 0);
        for &Coupling { row, column, value, .. } in &self.couplings {
            vector[row] -= value * vector[column];
        }
        for copy in 1..=self.copies {
            self.solve_block(vector, copy);
        }
    }

    fn work(&self) -> Work {
        let own = self.own.work();
        Work { solve: own.solve * (self.copies + 1) as f64 + self.couplings.len() as f64, ..own }
    }
}
