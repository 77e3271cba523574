//! The linear systems of a run: M x = b for coupled derivatives, and (I - c J) x = v for implicit methods.
//!
//! A singular matrix leaves NaN in the vector, which makes the driver try a shorter step.

use crate::diagnostic::{Diagnostic, Result};
use crate::engine::Stop;
use crate::system::{Layout, Matrix};
use relmath_runtime::linear::{self, Failure, Solver, Work};
use relmath_runtime::memory::{Buffer, Memory};

/// The row and the column of each entry of a matrix.
pub type Places = Vec<(u32, u32)>;

/// A solution whose terms are this many times their sum has no digits left but those of rounding.
const CANCELLATION: f64 = 1e14;

/// The refusal of a matrix, or of its factors, for which there is no room.
pub fn too_large<E>(_: E) -> Diagnostic {
    Diagnostic::unplaced("there is not enough memory for the system's matrix").help(
        "allow the job more memory, couple fewer unknowns in each equation, or USE an explicit method such as TSIT5",
    )
}

/// An empty list with room for `count` items.
fn reserved<T>(count: usize) -> Result<Vec<T>> {
    let mut list = Vec::new();
    list.try_reserve_exact(count).map_err(too_large)?;
    Ok(list)
}

/// Factors a matrix, and tells whether it is singular. Any other failure ends the run.
fn factor(solver: &mut dyn Solver, values: &[f64], stop: &Stop) -> Result<bool> {
    match solver.factor(values, &|| stop.is_set()) {
        Ok(()) => Ok(false),
        Err(Failure::Singular) => Ok(true),
        Err(Failure::Stopped) => stop.check().map(|()| true),
        Err(cause @ Failure::OutOfMemory) => Err(too_large(cause)),
    }
}

/// The matrix of the highest derivatives' coefficients.
pub struct Mass {
    values: Buffer,
    solver: Box<dyn Solver>,
    /// The highest derivative that each equation is paired with, whose row it takes.
    rows: Vec<u32>,
    places: Places,
    is_untested: bool,
    /// Algebraic unknowns may differ in size by many powers of ten, so their solution is refined once. That gives the
    /// small ones their digits (Skeel, 1980).
    is_refined: bool,
    residuals: Vec<f64>,
    factored: Vec<f64>,
    is_singular: bool,
    stop: Stop,
    work: Vec<f64>,
}

impl Mass {
    /// Pairs as many equations as possible with a highest derivative of their own.
    pub fn match_rows(layout: &Layout, places: &Places) -> Result<Vec<Option<usize>>> {
        let tail = layout.tail() as u32;
        let mut shifted = reserved(places.len())?;
        shifted.extend(places.iter().map(|&(row, column)| (row - tail, column - tail)));
        let rows = shifted.iter().map(|place| place.0 as usize + 1).max().unwrap_or(0);
        linear::match_rows(rows, layout.highest, &shifted).map_err(too_large)
    }

    /// Prepares for the matrix whose entries will be in `values`, with its rows in the order `matched`.
    pub fn new(
        layout: &Layout,
        values: Buffer,
        mut places: Places,
        matched: &[Option<usize>],
        stop: &Stop,
    ) -> Result<Mass> {
        let rows: Vec<u32> = matched.iter().flatten().map(|&row| row as u32).collect();
        let tail = layout.tail() as u32;
        for place in &mut places {
            *place = (rows[(place.0 - tail) as usize], place.1 - tail);
        }
        let mut copy = reserved(places.len())?;
        copy.extend_from_slice(&places);
        Ok(Mass {
            values,
            factored: reserved(places.len())?,
            solver: linear::solver_for(layout.highest, copy).map_err(too_large)?,
            work: vec![0.0; rows.len()],
            rows,
            places,
            is_untested: true,
            is_refined: layout.unknowns.iter().any(|unknown| unknown.is_algebraic),
            residuals: Vec::new(),
            is_singular: false,
            stop: stop.clone(),
        })
    }

    /// Solves for a right side scaled like the rows, and sees whether the terms of a row then cancel to nothing.
    fn is_singular_but_for_rounding(&mut self) -> bool {
        let mut sizes = vec![0.0_f64; self.rows.len()];
        for (&(row, _), value) in self.places.iter().zip(&self.factored) {
            sizes[row as usize] += value.abs();
        }
        self.work = sizes.iter().enumerate().map(|(row, size)| size * (1.0 + row as f64).sin()).collect();
        self.solver.solve(&mut self.work);
        self.places.iter().zip(&self.factored).any(|(&(row, column), value)| {
            (value * self.work[column as usize]).abs() > CANCELLATION * sizes[row as usize]
        })
    }

    fn solve_and_refine(&mut self) {
        self.residuals.clone_from(&self.work);
        self.solver.solve(&mut self.work);
        for (&(row, column), value) in self.places.iter().zip(&self.factored) {
            self.residuals[row as usize] -= value * self.work[column as usize];
        }
        self.solver.solve(&mut self.residuals);
        for (solution, correction) in self.work.iter_mut().zip(&self.residuals) {
            *solution += correction;
        }
    }

    /// Makes the next factorisation a careful one.
    pub fn restart(&mut self) {
        self.factored.clear();
        self.is_untested = true;
    }

    /// Solves for the highest derivatives at the end of `buffer`, and tells whether the matrix is singular.
    pub fn solve(&mut self, memory: &mut Memory, buffer: Buffer) -> Result<bool> {
        if memory[self.values] != self.factored {
            self.factored.clear();
            self.is_singular = factor(&mut *self.solver, &memory[self.values], &self.stop)?;
            self.factored.extend_from_slice(&memory[self.values]);
            if std::mem::take(&mut self.is_untested) && !self.is_singular {
                self.is_singular = self.is_singular_but_for_rounding();
            }
        }
        let vector = &mut memory[buffer];
        let start = vector.len() - self.rows.len();
        for (&row, &value) in self.rows.iter().zip(&vector[start..]) {
            self.work[row as usize] = value;
        }
        if self.is_singular {
            self.work.fill(f64::NAN)
        } else if self.is_refined {
            self.solve_and_refine()
        } else {
            self.solver.solve(&mut self.work)
        }
        vector[start..].copy_from_slice(&self.work);
        Ok(self.is_singular)
    }
}

/// With a mass matrix, the system solved is (M - c M J) x = M v, whose matrix stays sparse.
///
/// Each shared sum adds an unknown s after those of x, and the equation s - g x = 0, where g holds the sum's slopes.
pub struct Shifted {
    jacobian: Buffer,
    /// How many shared sums there are, and where their slopes begin among the Jacobian's values.
    sums: usize,
    slopes_of_sums: usize,
    /// The mass matrix at the Jacobian's point.
    mass: Option<(Buffer, Places)>,
    /// The components that are integrals of algebraic unknowns, and their parts of v while a solution is found. No slope
    /// depends on them, so they can be added afterwards; they may be far larger than the rest, and would drown it.
    integrals: Vec<usize>,
    held_out: Vec<f64>,
    /// How many rows, beside those of the sums, have a plain 1 on the diagonal.
    ones: usize,
    solver: Box<dyn Solver>,
    entries: Vec<f64>,
    /// The c and the Jacobian that were factored.
    factored: (f64, f64),
    is_singular: bool,
    stop: Stop,
    work: Vec<f64>,
}

impl Shifted {
    /// Prepares for the Jacobian with these places, and reserves the memory that its factors are known to need.
    pub fn new(
        layout: &Layout,
        jacobian: Matrix,
        mut places: Places,
        coupling: Option<(&Mass, Buffer, Places)>,
        stop: &Stop,
    ) -> Result<Shifted> {
        let tail = layout.tail() as u32;
        let size = layout.size as u32;
        let sums = jacobian.sums;
        let slopes_of_sums = places.partition_point(|&(row, _)| row < size);
        let ones = if coupling.is_some() { layout.tail() } else { layout.size };
        let mass = coupling.map(|(mass, values, mut own)| {
            for (row, _) in places.iter_mut().chain(&mut own) {
                if (tail..size).contains(row) {
                    *row = tail + mass.rows[(*row - tail) as usize];
                }
            }
            (values, own)
        });
        places.try_reserve_exact(ones + sums + mass.as_ref().map_or(0, |mass| mass.1.len())).map_err(too_large)?;
        places.extend((0..ones as u32).chain(size..size + sums as u32).map(|row| (row, row)));
        places.extend(mass.iter().flat_map(|mass| mass.1.iter().copied()));
        places.shrink_to_fit();
        let entries = reserved(places.len())?;
        let solver: Box<dyn Solver> = if !layout.copies.parameters.is_empty() && sums == 0 && mass.is_none() {
            Box::new(super::blocks::Blocks::new(layout, &places).map_err(too_large)?)
        } else {
            linear::solver_for(layout.size + sums, places).map_err(too_large)?
        };
        Ok(Shifted {
            jacobian: jacobian.values,
            sums,
            slopes_of_sums,
            mass,
            integrals: layout
                .unknowns
                .iter()
                .filter(|unknown| unknown.is_algebraic)
                .flat_map(|unknown| unknown.value_columns())
                .collect(),
            held_out: Vec::new(),
            ones,
            entries,
            solver,
            factored: (f64::NAN, 0.0),
            is_singular: false,
            stop: stop.clone(),
            work: Vec::new(),
        })
    }

    /// What factoring and solving cost.
    pub fn work(&self) -> Work {
        self.solver.work()
    }

    fn factor(&mut self, memory: &Memory, shift: f64) -> Result<()> {
        // A factorisation that is cut short leaves nothing to use again.
        self.factored = (f64::NAN, 0.0);
        self.entries.clear();
        let (of_equations, of_sums) = memory[self.jacobian].split_at(self.slopes_of_sums);
        for (slopes, scale) in [(of_equations, -shift), (of_sums, -1.0)] {
            // At a cusp, a zero serves the method better than an infinite slope.
            self.entries.extend(slopes.iter().map(|&slope| if slope.is_finite() { scale * slope } else { 0.0 }));
        }
        self.entries.extend(std::iter::repeat_n(1.0, self.ones + self.sums));
        if let Some((values, _)) = self.mass {
            self.entries.extend_from_slice(&memory[values]);
        }
        self.is_singular = factor(&mut *self.solver, &self.entries, &self.stop)?;
        Ok(())
    }

    /// Solves in place, and tells whether the matrix is singular. `stamp` changes with the Jacobian.
    #[inline]
    pub fn solve(&mut self, memory: &mut Memory, buffer: Buffer, shift: f64, stamp: f64) -> Result<bool> {
        if self.factored != (shift, stamp) {
            self.factor(memory, shift)?;
            self.factored = (shift, stamp);
        }
        self.held_out.clear();
        self.held_out.extend(self.integrals.iter().map(|&at| std::mem::take(&mut memory[buffer][at])));
        if let Some((values, places)) = &self.mass {
            let (values, vector) = memory.pair(*values, buffer);
            self.work.clear();
            self.work.extend_from_slice(vector);
            vector[self.ones..].fill(0.0);
            for (&(row, column), value) in places.iter().zip(values) {
                vector[row as usize] += value * self.work[column as usize];
            }
        }
        let vector = &mut memory[buffer];
        if self.is_singular {
            vector.fill(f64::NAN);
        } else if self.sums == 0 {
            self.solver.solve(vector);
        } else {
            let size = vector.len();
            self.work.clear();
            self.work.extend_from_slice(vector);
            self.work.resize(size + self.sums, 0.0);
            self.solver.solve(&mut self.work);
            vector.copy_from_slice(&self.work[..size]);
        }
        for (&at, part) in self.integrals.iter().zip(&self.held_out) {
            vector[at] += part;
        }
        Ok(self.is_singular)
    }
}
