//! Block elimination for a sparse matrix with a few full rows or columns, which would fill its factors.
//!
//! With those set apart as a border, the matrix is [A B; C D]. The inner block A is factored as suits it, and so is the
//! small Schur complement D - C W, where A W = B. No rows are exchanged between the two, and A may be singular where the
//! whole is not. So each factorisation is tried out, and is refined, or replaced by one of the whole, if need be.

use super::{Failure, Places, Solver, Work, ensure_room, pivoting_solver, solves_trial, trial_side};
use crate::memory::all_finite;

/// A row or a column is full if it has more entries than the widest band, and this many times those of a typical one.
const LEAST_ENTRIES: usize = 50;
const EXCESS: usize = 8;
/// Each unknown of the border costs a solution with the inner block, so it may hold one in this many, up to the widest.
const BORDER_SHARE: usize = 8;
const WIDEST: usize = 256;
/// A border wider than a few dozen must also leave W no more numbers than this, which take 128 MiB.
const NARROW: usize = 32;
const MOST_RESPONSES: usize = 1 << 24;
/// An unknown that is the difference of terms this many times its size has too few digits left to refine.
const CANCELLATION: f64 = 1e13;

/// The unknowns whose rows or columns are full, if there are only a few. Otherwise the fullest, or none.
pub fn border(size: usize, places: &Places) -> Result<Vec<usize>, Failure> {
    ensure_room(4 * size * size_of::<usize>())?;
    let mut counts = vec![[0_usize; 2]; size];
    for &(row, column) in places {
        counts[row as usize][0] += 1;
        counts[column as usize][1] += 1;
    }
    let entries: Vec<usize> = counts.iter().map(|&[in_row, in_column]| in_row.max(in_column)).collect();
    if entries.iter().all(|&count| count <= LEAST_ENTRIES) {
        return Ok(Vec::new());
    }
    let median = *entries.clone().select_nth_unstable(size / 2).1;
    let widest = (MOST_RESPONSES / size).clamp(NARROW, WIDEST).min(size / BORDER_SHARE);
    let mut least = LEAST_ENTRIES.max(EXCESS * median);
    loop {
        let full: Vec<usize> = (0..size).filter(|&unknown| entries[unknown] > least).collect();
        if full.len() <= widest {
            return Ok(full);
        }
        least *= 2;
    }
}

/// An entry of a block: its row and its column there, and its place in the list of the whole matrix's values.
#[derive(Clone, Copy)]
struct Entry {
    row: u32,
    column: u32,
    source: u32,
}

/// The factors of the inner block and of the Schur complement.
struct Blocks {
    /// The unknowns of the inner block, and those of the border.
    inside: Vec<usize>,
    border: Vec<usize>,
    /// Where the values of A are listed.
    sources: Vec<u32>,
    /// The entries of each column of B, of each row of C, and of D.
    right: Vec<Vec<Entry>>,
    below: Vec<Vec<Entry>>,
    corner: Vec<Entry>,
    inner: Box<dyn Solver>,
    schur: Box<dyn Solver>,
    /// W, column by column.
    responses: Vec<f64>,
    inner_values: Vec<f64>,
    inner_work: Vec<f64>,
    border_work: Vec<f64>,
}

/// A row of a block times a vector.
fn product(row: &[Entry], values: &[f64], vector: &[f64]) -> f64 {
    let term = |entry: &Entry| values[entry.source as usize] * vector[entry.column as usize];
    // Separate sums do not wait for each other.
    let (groups, rest) = row.as_chunks::<4>();
    let sums = groups.iter().fold([0.0; 4], |sums, group| std::array::from_fn(|lane| sums[lane] + term(&group[lane])));
    sums.into_iter().chain(rest.iter().map(term)).sum()
}

impl Blocks {
    fn new(size: usize, places: &Places, border: Vec<usize>) -> Result<Blocks, Failure> {
        let mut is_border = vec![false; size];
        for &unknown in &border {
            is_border[unknown] = true;
        }
        let inside: Vec<usize> = (0..size).filter(|&unknown| !is_border[unknown]).collect();
        let mut position = vec![0; size];
        for (at, &unknown) in inside.iter().enumerate().chain(border.iter().enumerate()) {
            position[unknown] = at as u32;
        }
        let width = border.len();
        let mut inner_places = Vec::new();
        let mut sources = Vec::new();
        let mut right = vec![Vec::new(); width];
        let mut below = vec![Vec::new(); width];
        let mut corner = Vec::new();
        for (source, &(row, column)) in (0..).zip(places) {
            let entry = Entry { row: position[row as usize], column: position[column as usize], source };
            match (is_border[row as usize], is_border[column as usize]) {
                (false, false) => {
                    inner_places.push((entry.row, entry.column));
                    sources.push(source);
                }
                (false, true) => right[entry.column as usize].push(entry),
                (true, false) => below[entry.row as usize].push(entry),
                (true, true) => corner.push(entry),
            }
        }
        let by_columns = (0..width as u32).flat_map(|column| (0..width as u32).map(move |row| (row, column)));
        Ok(Blocks {
            responses: vec![0.0; inside.len() * width],
            inner_values: vec![0.0; sources.len()],
            inner_work: vec![0.0; inside.len()],
            border_work: vec![0.0; width],
            inner: pivoting_solver(inside.len(), inner_places)?,
            schur: pivoting_solver(width, by_columns.collect())?,
            inside,
            border,
            sources,
            right,
            below,
            corner,
        })
    }

    fn factor(&mut self, values: &[f64], is_stopped: &dyn Fn() -> bool) -> Result<(), Failure> {
        for (value, &source) in self.inner_values.iter_mut().zip(&self.sources) {
            *value = values[source as usize];
        }
        self.inner.factor(&self.inner_values, is_stopped)?;
        let width = self.border.len();
        let mut complement = Vec::with_capacity(width * width);
        for (column, response) in self.right.iter().zip(self.responses.chunks_exact_mut(self.inside.len())) {
            if is_stopped() {
                return Err(Failure::Stopped);
            }
            response.fill(0.0);
            for entry in column {
                response[entry.row as usize] += values[entry.source as usize];
            }
            if !column.is_empty() {
                self.inner.solve(response);
            }
            complement.extend(self.below.iter().map(|row| -product(row, values, response)));
        }
        for entry in &self.corner {
            complement[entry.column as usize * width + entry.row as usize] += values[entry.source as usize];
        }
        if !all_finite(&complement) {
            return Err(Failure::Singular);
        }
        self.schur.factor(&complement, is_stopped)
    }

    /// Whether a solution is all but lost among the terms that the border adds to it.
    fn cancels(&self, solution: &[f64]) -> bool {
        self.border.iter().zip(self.responses.chunks_exact(self.inside.len())).any(|(&outer, response)| {
            let mut terms = self.inside.iter().zip(response);
            terms.any(|(&unknown, unit)| (unit * solution[outer]).abs() > CANCELLATION * solution[unknown].abs())
        })
    }

    fn solve(&mut self, values: &[f64], vector: &mut [f64]) {
        for (value, &unknown) in self.inner_work.iter_mut().zip(&self.inside) {
            *value = vector[unknown];
        }
        self.inner.solve(&mut self.inner_work);
        for ((value, &unknown), row) in self.border_work.iter_mut().zip(&self.border).zip(&self.below) {
            *value = vector[unknown] - product(row, values, &self.inner_work);
        }
        self.schur.solve(&mut self.border_work);
        for (amount, response) in self.border_work.iter().zip(self.responses.chunks_exact(self.inside.len())) {
            for (value, unit) in self.inner_work.iter_mut().zip(response) {
                *value -= amount * unit;
            }
        }
        for (&unknown, &value) in self.inside.iter().zip(&self.inner_work) {
            vector[unknown] = value;
        }
        for (&unknown, &value) in self.border.iter().zip(&self.border_work) {
            vector[unknown] = value;
        }
    }
}

/// How the matrix in hand is solved.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Route {
    Blocks,
    /// By blocks, and again for the residual, which restores the digits that a nearly singular inner block loses.
    Refined,
    Whole,
}

/// The factors of a matrix with a border.
pub struct Bordered {
    places: Vec<(u32, u32)>,
    values: Vec<f64>,
    blocks: Blocks,
    /// The solver of the whole matrix, once one has been needed.
    whole: Option<Box<dyn Solver>>,
    route: Route,
    /// A right side with no pattern, on which each factorisation is tried.
    trial: Vec<f64>,
    residual: Vec<f64>,
}

impl Bordered {
    /// Prepares for a matrix whose `border` leaves some unknowns inside.
    pub fn new(size: usize, places: Vec<(u32, u32)>, border: Vec<usize>) -> Result<Bordered, Failure> {
        /// Numbers for each entry, in lists that grow by doubling, and for each unknown beside its row of W.
        const PER_PLACE: usize = 5;
        const PER_ROW: usize = 8;
        ensure_room(size_of::<f64>() * (places.len() * PER_PLACE + size * (PER_ROW + border.len())))?;
        Ok(Bordered {
            values: vec![0.0; places.len()],
            trial: trial_side(size),
            residual: vec![0.0; size],
            blocks: Blocks::new(size, &places, border)?,
            whole: None,
            route: Route::Blocks,
            places,
        })
    }

    /// Whether the present route solves the trial system to within rounding, in every row.
    fn passes_trial(&mut self) -> bool {
        let mut solution = self.trial.clone();
        self.solve(&mut solution);
        // Refinement can then succeed for one right side by a lucky rounding, and fail for the next.
        if self.route == Route::Refined && self.blocks.cancels(&solution) {
            return false;
        }
        solves_trial(&self.places, &self.values, &self.trial, &solution)
    }
}

impl Solver for Bordered {
    fn work(&self) -> Work {
        let inner = self.blocks.inner.work();
        let width = self.blocks.border.len() as f64;
        let solve = inner.solve + self.blocks.responses.len() as f64 * Work::STORED_FACTOR;
        Work { factor: inner.factor + (width + 1.0) * solve, solve }
    }
    fn factor(&mut self, values: &[f64], is_stopped: &dyn Fn() -> bool) -> Result<(), Failure> {
        if !all_finite(values) {
            return Err(Failure::Singular);
        }
        self.values.copy_from_slice(values);
        match self.blocks.factor(values, is_stopped) {
            Ok(()) => {
                for route in [Route::Blocks, Route::Refined] {
                    self.route = route;
                    if self.passes_trial() {
                        return Ok(());
                    }
                }
            }
            Err(Failure::Singular) => {}
            Err(other) => return Err(other),
        }
        self.route = Route::Whole;
        let whole = match &mut self.whole {
            Some(whole) => whole,
            none => {
                ensure_room(size_of_val(&self.places[..]))?;
                none.insert(pivoting_solver(self.trial.len(), self.places.clone())?)
            }
        };
        whole.factor(values, is_stopped)
    }

    fn solve(&mut self, vector: &mut [f64]) {
        match (self.route, &mut self.whole) {
            (Route::Whole, Some(whole)) => whole.solve(vector),
            (Route::Refined, _) => {
                self.residual.copy_from_slice(vector);
                self.blocks.solve(&self.values, vector);
                for (&(row, column), value) in self.places.iter().zip(&self.values) {
                    self.residual[row as usize] -= value * vector[column as usize];
                }
                self.blocks.solve(&self.values, &mut self.residual);
                for (value, correction) in vector.iter_mut().zip(&self.residual) {
                    *value += correction;
                }
            }
            _ => self.blocks.solve(&self.values, vector),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Solves for a known x, with a full last row and column, and `first` as the only inner entry of the first row.
    fn route_with(first: f64, strides: &[u32]) -> Route {
        const LAST: u32 = 1600;
        let mut entries = vec![((0, 0), first), ((LAST, LAST), 1.0)];
        for at in 0..LAST {
            entries.extend([((at, LAST), 1.0 + f64::from(at % 3)), ((LAST, at), 1.0 / f64::from(at + 1))]);
            if at > 0 {
                entries.push(((at, at), 7.0));
                entries.extend(strides.iter().map(|stride| ((at, 1 + (at + stride) % (LAST - 1)), -1.0)));
            }
        }
        let known = |unknown: u32| f64::from(unknown).cos();
        let size = LAST as usize + 1;
        let mut vector = vec![0.0; size];
        for &((row, column), value) in &entries {
            vector[row as usize] += value * known(column);
        }
        let (places, values): (Vec<_>, Vec<_>) = entries.into_iter().unzip();
        let full = border(size, &places).unwrap();
        assert_eq!(full, [size - 1]);
        let mut solver = Bordered::new(size, places, full).unwrap();
        solver.factor(&values, &|| false).unwrap();
        solver.solve(&mut vector);
        for (unknown, x) in (0..).zip(vector) {
            assert!((x - known(unknown)).abs() < 1e-11, "{first}: x[{unknown}] is {x}");
        }
        solver.route
    }

    #[test]
    fn a_singular_inner_block_costs_no_digits() {
        for strides in [&[0][..], &[0, 40]] {
            assert_eq!(route_with(1.0, strides), Route::Blocks);
            assert_eq!(route_with(1e-10, strides), Route::Refined);
            assert_eq!(route_with(0.0, strides), Route::Whole);
            for decades in (1..45).chain([300, 308]) {
                route_with(0.7 * 0.1_f64.powi(decades), strides);
            }
        }
    }
}
