//! The Jacobian, and the two linear systems that are made of it: Newton's, and that of a damped least-squares step.

use super::{Equations, Failure, is_factored};
use crate::linear::{self, Places};
use crate::memory::all_finite;

/// Bytes for each entry: its place and value, their copies in both systems, and the lists that order them.
const BYTES_PER_ENTRY: usize = 64;

fn no_room(_: linear::Failure) -> Failure {
    Failure::OutOfMemory
}

/// The Jacobian at one point. Each shared sum s adds an unknown, and the equation g x - s = 0 with its slopes g.
pub struct Matrix {
    unknowns: usize,
    /// The unknowns and the shared sums.
    order: usize,
    /// The equations' own places, and then the diagonal of the sums.
    places: Vec<(u32, u32)>,
    values: Vec<f64>,
    square: Option<Square>,
    damped: Option<Box<dyn linear::Solver>>,
    entries: Vec<f64>,
}

/// The factors of the Jacobian, with its rows scaled and reordered.
struct Square {
    /// There is none if the places alone make the matrix singular.
    solver: Option<Box<dyn linear::Solver>>,
    /// Where each row goes.
    positions: Vec<usize>,
    row_scales: Vec<f64>,
}

/// A step, and the residuals that it predicts.
type DampedStep = (Vec<f64>, Vec<f64>);

/// A scale that can be divided by.
fn usable(scale: f64) -> f64 {
    if scale.is_normal() { scale } else { 1.0 }
}

impl Matrix {
    pub fn new(unknowns: usize, sums: usize, mut places: Vec<(u32, u32)>) -> Result<Matrix, Failure> {
        linear::ensure_room(BYTES_PER_ENTRY * (places.len() + unknowns)).map_err(no_room)?;
        let order = unknowns + sums;
        places.extend((unknowns as u32..order as u32).map(|sum| (sum, sum)));
        let values = vec![-1.0; places.len()];
        Ok(Matrix { unknowns, order, places, values, square: None, damped: None, entries: Vec::new() })
    }

    /// How many entries there are.
    pub fn entries(&self) -> usize {
        self.places.len()
    }

    /// Each entry's row, column and value.
    fn listed(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        self.places.iter().zip(&self.values).map(|(&(row, column), &value)| (row as usize, column as usize, value))
    }

    /// Evaluates the Jacobian.
    pub fn update(&mut self, equations: &mut dyn Equations, x: &[f64]) {
        let own = self.values.len() - (self.order - self.unknowns);
        equations.jacobian(x, &mut self.values[..own]);
        for value in &mut self.values {
            if !value.is_finite() {
                *value = 0.0;
            }
        }
    }

    /// |J| |x|: how much each residual can change when the unknowns change by these sizes.
    pub fn row_sizes(&self, x: &[f64]) -> Vec<f64> {
        let mut sizes = vec![0.0; self.order];
        // The rows of sums are listed last, and a sum's row after those of the sums that hold it.
        for (&(row, column), value) in self.places.iter().zip(&self.values).rev() {
            let [row, column] = [row as usize, column as usize];
            match x.get(column) {
                Some(x) => sizes[row] += (value * x).abs(),
                None if row != column => sizes[row] += value.abs() * sizes[column],
                None => {}
            }
        }
        sizes
    }

    /// The largest entry in each unknown's column, where each equation is divided by its scale.
    pub fn column_sizes(&self, row_scales: &[f64]) -> Vec<f64> {
        let mut sizes = vec![0.0_f64; self.unknowns];
        for (row, column, value) in self.listed().filter(|&(_, column, _)| column < self.unknowns) {
            sizes[column] = sizes[column].max((value / row_scales[row]).abs());
        }
        sizes
    }

    /// Factors the Jacobian, for unknowns of these sizes, and tells whether it has an inverse.
    pub fn factor(&mut self, scales: &[f64], equations: &dyn Equations) -> Result<bool, Failure> {
        let mut square = match self.square.take() {
            Some(square) => square,
            None => self.arrange()?,
        };
        square.row_scales = self.row_sizes(scales).into_iter().map(usable).collect();
        self.entries.clear();
        let scaled = |(&(row, _), value): (&(u32, u32), &f64)| value / square.row_scales[row as usize];
        self.entries.extend(self.places.iter().zip(&self.values).map(scaled));
        match &mut self.square.insert(square).solver {
            Some(solver) => is_factored(solver.factor(&self.entries, &|| equations.is_stopped())),
            None => Ok(false),
        }
    }

    /// Orders the rows so that the diagonal is filled, which the sparse solvers need, and chooses a solver.
    fn arrange(&self) -> Result<Square, Failure> {
        let Some(positions) = pair_rows(self.order, &self.places, &self.values)? else {
            return Ok(Square { solver: None, positions: Vec::new(), row_scales: Vec::new() });
        };
        let places = self.places.iter().map(|&(row, column)| (positions[row as usize] as u32, column)).collect();
        let solver = linear::solver_for(self.order, places).map_err(no_room)?;
        Ok(Square { solver: Some(solver), positions, row_scales: Vec::new() })
    }

    /// Newton's step for these residuals, by the last factors.
    pub fn step(&mut self, residuals: &[f64]) -> Vec<f64> {
        let Some(Square { solver: Some(solver), positions, row_scales }) = &mut self.square else {
            return vec![f64::NAN; self.unknowns];
        };
        let mut step = vec![0.0; self.order];
        for (row, residual) in residuals.iter().enumerate() {
            step[positions[row]] = -residual / row_scales[row];
        }
        solver.solve(&mut step);
        step.truncate(self.unknowns);
        step
    }

    /// The step p that makes |r + J p|² + damping |p|² least, and the residuals r + J p that it predicts. Residuals
    /// count in units of `row_scales`, and the unknowns in units of the reciprocals of `column_sizes`.
    ///
    /// The augmented system is solved, since the normal equations would square the condition and fill the matrix.
    pub fn damped_step(
        &mut self,
        residuals: &[f64],
        (row_scales, column_sizes): (&[f64], &[f64]),
        damping: f64,
        equations: &dyn Equations,
    ) -> Result<Option<DampedStep>, Failure> {
        let Matrix { unknowns, order, .. } = *self;
        let root = damping.sqrt();
        let column_size = |column: usize| column_sizes.get(column).map_or(1.0, |&size| usable(size));
        let mut entries = std::mem::take(&mut self.entries);
        entries.clear();
        entries
            .extend(self.listed().flat_map(|(row, column, value)| [value / row_scales[row] / column_size(column); 2]));
        entries.extend((0..unknowns).flat_map(|_| [root, -root]));
        self.entries = entries;
        let solver = match &mut self.damped {
            Some(solver) => solver,
            unmade => {
                let shift = order as u32;
                let beside =
                    self.places.iter().flat_map(|&(row, column)| [(row, shift + column), (shift + column, row)]);
                let diagonal = (0..unknowns as u32).flat_map(|row| [(row, row), (shift + row, shift + row)]);
                unmade.insert(linear::solver_for(2 * order, beside.chain(diagonal).collect()).map_err(no_room)?)
            }
        };
        if !all_finite(&self.entries) || !is_factored(solver.factor(&self.entries, &|| equations.is_stopped()))? {
            return Ok(None);
        }
        let mut vector: Vec<f64> =
            residuals.iter().zip(row_scales).map(|(residual, scale)| -residual / scale).collect();
        vector.resize(2 * order, 0.0);
        solver.solve(&mut vector);
        let step = (0..unknowns).map(|column| vector[order + column] / column_size(column)).collect();
        let predicted = (0..unknowns).map(|row| -root * vector[row] * row_scales[row]).collect();
        Ok(Some((step, predicted)))
    }
}

/// Gives each row a column of its own, if that can be done: where possible, that of its largest entry.
fn pair_rows(order: usize, places: &Places, values: &[f64]) -> Result<Option<Vec<usize>>, Failure> {
    let mut largest: Vec<Option<(usize, f64)>> = vec![None; order];
    for (&(row, column), value) in places.iter().zip(values) {
        let held = &mut largest[row as usize];
        if held.is_none_or(|(_, size)| value.abs() > size || (value.abs() == size && row == column)) {
            *held = Some((column as usize, value.abs()));
        }
    }
    // The matching takes rows in order and gives each its first free column, so pairs that are numbered first stay.
    let mut is_taken = vec![false; order];
    let mut rows = Vec::new();
    let mut columns = Vec::new();
    let mut unpaired = Vec::new();
    for (row, largest) in largest.into_iter().enumerate() {
        match largest {
            Some((column, _)) if !is_taken[column] => {
                is_taken[column] = true;
                rows.push(row);
                columns.push(column);
            }
            _ => unpaired.push(row),
        }
    }
    rows.extend(unpaired);
    columns.extend((0..order).filter(|&column| !is_taken[column]));
    let [row_numbers, column_numbers] = [&rows, &columns].map(|listed| {
        let mut numbers = vec![0; order];
        for (number, &member) in listed.iter().enumerate() {
            numbers[member] = number as u32;
        }
        numbers
    });
    let renumbered: Vec<_> =
        places.iter().map(|&(row, column)| (row_numbers[row as usize], column_numbers[column as usize])).collect();
    let matched = linear::match_rows(order, order, &renumbered).map_err(no_room)?;
    Ok(row_numbers.iter().map(|&number| matched[number as usize].map(|column| columns[column])).collect())
}
