//! The linear systems of a run: M x = b for coupled derivatives, and (I - c J) x = v for implicit methods.
//!
//! A singular matrix leaves NaN in the vector, which makes the driver try a shorter step.

use crate::system::unknowns::Layout;
use relmath_runtime::linear::{self, Singular, Solver};
use relmath_runtime::memory::{Buffer, Memory};

type Places = Vec<(u32, u32)>;

pub struct Mass {
    values: Buffer,
    solver: Box<dyn Solver>,
    /// The highest derivative that each equation is paired with, whose row it takes.
    rows: Vec<u32>,
    places: Places,
    is_untested: bool,
    factored: Vec<f64>,
    state: Result<(), Singular>,
    work: Vec<f64>,
}

impl Mass {
    pub fn match_rows(layout: &Layout, places: &Places) -> Vec<Option<usize>> {
        let tail = layout.tail() as u32;
        let places: Places = places.iter().map(|&(row, column)| (row - tail, column - tail)).collect();
        linear::match_rows(places.iter().map(|place| place.0 as usize + 1).max().unwrap_or(0), layout.highest, &places)
    }

    pub fn new(layout: &Layout, values: Buffer, places: Places, matched: &[Option<usize>]) -> Mass {
        let (rows, tail): (Vec<u32>, _) =
            (matched.iter().flatten().map(|&row| row as u32).collect(), layout.tail() as u32);
        let places: Places =
            places.into_iter().map(|(row, column)| (rows[(row - tail) as usize], column - tail)).collect();
        Mass {
            values,
            solver: linear::solver_for(layout.highest, &places),
            work: vec![0.0; rows.len()],
            rows,
            places,
            is_untested: true,
            factored: Vec::new(),
            state: Ok(()),
        }
    }

    /// Solves for a right side scaled like the rows, and sees whether the terms of a row then cancel to nothing.
    fn is_singular_but_for_rounding(&mut self) -> bool {
        let mut sizes = vec![0.0_f64; self.rows.len()];
        self.places.iter().zip(&self.factored).for_each(|(&(row, _), value)| sizes[row as usize] += value.abs());
        self.work = sizes.iter().enumerate().map(|(row, size)| size * (1.0 + row as f64).sin()).collect();
        self.solver.solve(&mut self.work);
        self.places
            .iter()
            .zip(&self.factored)
            .any(|(&(row, column), value)| (value * self.work[column as usize]).abs() > 1e14 * sizes[row as usize])
    }

    /// Makes the next factorisation a careful one.
    pub fn restart(&mut self) {
        self.factored.clear();
        self.is_untested = true;
    }

    pub fn solve(&mut self, memory: &mut Memory, buffer: Buffer) -> Result<(), Singular> {
        if memory[self.values] != self.factored {
            self.factored.clear();
            self.factored.extend_from_slice(&memory[self.values]);
            self.state = self.solver.factor(&self.factored);
            if std::mem::take(&mut self.is_untested) && self.state.is_ok() && self.is_singular_but_for_rounding() {
                self.state = Err(Singular);
            }
        }
        let vector = &mut memory[buffer];
        let start = vector.len() - self.rows.len();
        self.rows.iter().zip(&vector[start..]).for_each(|(&row, &value)| self.work[row as usize] = value);
        if self.state.is_ok() {
            self.solver.solve(&mut self.work)
        } else {
            self.work.fill(f64::NAN)
        }
        vector[start..].copy_from_slice(&self.work);
        self.state
    }
}

/// With a mass matrix, the system solved is (M - c M J) x = M v, whose matrix stays sparse.
pub struct Shifted {
    jacobian: Buffer,
    /// The mass matrix at the Jacobian's point.
    mass: Option<(Buffer, Places)>,
    /// How many rows have a plain 1 on the diagonal.
    ones: usize,
    solver: Box<dyn Solver>,
    entries: Vec<f64>,
    /// The c and the Jacobian that were factored.
    factored: (f64, f64),
    state: Result<(), Singular>,
    work: Vec<f64>,
}

impl Shifted {
    pub fn new(
        layout: &Layout,
        jacobian: Buffer,
        mut places: Places,
        coupling: Option<(&Mass, Buffer, Places)>,
    ) -> Shifted {
        let (tail, ones) = (layout.tail() as u32, if coupling.is_some() { layout.tail() } else { layout.size });
        let mass = coupling.map(|(mass, values, mut own)| {
            places
                .iter_mut()
                .chain(&mut own)
                .filter(|place| place.0 >= tail)
                .for_each(|place| place.0 = tail + mass.rows[(place.0 - tail) as usize]);
            (values, own)
        });
        places
            .extend((0..ones as u32).map(|row| (row, row)).chain(mass.iter().flat_map(|mass| mass.1.iter().copied())));
        let solver = linear::solver_for(layout.size, &places);
        Shifted {
            jacobian,
            mass,
            ones,
            solver,
            entries: Vec::new(),
            factored: (f64::NAN, 0.0),
            state: Ok(()),
            work: Vec::new(),
        }
    }

    fn factor(&mut self, memory: &Memory, shift: f64) {
        self.entries.clear();
        // At a cusp, a zero serves the method better than an infinite slope.
        self.entries
            .extend(memory[self.jacobian].iter().map(|&slope| if slope.is_finite() { -shift * slope } else { 0.0 }));
        self.entries.extend(std::iter::repeat_n(1.0, self.ones));
        self.mass.iter().for_each(|mass| self.entries.extend_from_slice(&memory[mass.0]));
        self.state = self.solver.factor(&self.entries);
    }

    #[inline]
    pub fn solve(&mut self, memory: &mut Memory, buffer: Buffer, shift: f64, stamp: f64) -> Result<(), Singular> {
        if self.factored != (shift, stamp) {
            self.factored = (shift, stamp);
            self.factor(memory, shift);
        }
        if let Some((values, places)) = &self.mass {
            let (values, vector) = memory.pair(*values, buffer);
            self.work.clear();
            self.work.extend_from_slice(vector);
            vector[self.ones..].fill(0.0);
            places
                .iter()
                .zip(values)
                .for_each(|(&(row, column), value)| vector[row as usize] += value * self.work[column as usize]);
        }
        if self.state.is_ok() {
            self.solver.solve(&mut memory[buffer])
        } else {
            memory[buffer].fill(f64::NAN)
        }
        self.state
    }
}
