//! Multifrontal elimination down the diagonal, for the matrices of grids (Duff and Reid, 1983).
//!
//! With no exchange of rows, the factors have the pattern of a Cholesky factor, which faer orders and lays out. They
//! are several times smaller than those that allow for exchanges. Each group of columns with one pattern is eliminated
//! in a small dense matrix, its front, and what is left of that is added into the front of its parent.
//!
//! The diagonal may not serve, so each factorisation is tried out. If it fails, `sparse` takes the matrix.

use super::sparse::{Sparse, too_large};
use super::{Failure, Places, Solver, Work, dot, ensure_room, solves_trial, trial_side};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_unit_lower_triangular_in_place;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{Pair, SymbolicSparseColMat};
use faer::{Accum, MatMut, Par, Side};
use std::ops::Range;

/// Columns are eliminated this many at a time, so that most of the work is in products of matrices.
const PANEL: usize = 16;

/// A group of neighbouring columns, in the new order, that have one pattern below their own rows.
struct Front {
    pivots: Range<usize>,
    /// That pattern.
    below: Vec<u32>,
    /// The fronts whose remainders are added into this one.
    children: Vec<usize>,
    /// Where each row of `below` lies in the front of the parent.
    in_parent: Vec<u32>,
    /// For each entry of the matrix that starts here: its place in the list of values, and in the front.
    entries: Vec<(u32, usize)>,
    /// Where its factors start: the pivots' columns of the front, and then their rows right of those.
    factors: usize,
}

impl Front {
    fn height(&self) -> usize {
        self.pivots.len() + self.below.len()
    }

    fn factor_count(&self) -> usize {
        self.pivots.len() * (self.height() + self.below.len())
    }

    /// The place in the front of a row or a column of the matrix.
    fn locate(&self, unknown: usize) -> usize {
        if self.pivots.contains(&unknown) {
            return unknown - self.pivots.start;
        }
        self.pivots.len()
            + self.below.binary_search(&(unknown as u32)).expect("a front holds all that its pivots touch")
    }
}

/// The factors of a sparse matrix.
pub struct Frontal {
    places: Vec<(u32, u32)>,
    /// The new number of each unknown.
    position: Vec<usize>,
    /// Children come before their parents.
    fronts: Vec<Front>,
    factors: Vec<f64>,
    /// The solver that exchanges rows, once it has been needed, and whether it holds the present factors.
    fallback: Option<Sparse>,
    pub(super) has_fallen_back: bool,
    work: Vec<f64>,
    gathered: Vec<f64>,
}

/// An order that keeps the factors sparse, as each unknown's new number; and the fronts, with no links or entries yet.
fn analyse(size: usize, places: &Places) -> Result<(Vec<usize>, Vec<Front>), Failure> {
    ensure_room(8 * size_of_val(places))?;
    let upper = places.iter().map(|&(row, column)| Pair::new(row.min(column), row.max(column)));
    let pairs: Vec<_> = upper.chain((0..size as u32).map(|unknown| Pair::new(unknown, unknown))).collect();
    let (pattern, _) = SymbolicSparseColMat::try_new_from_indices(size, size, &pairs).map_err(too_large)?;
    let settings = CholeskySymbolicParams {
        supernodal_flop_ratio_threshold: SupernodalThreshold::FORCE_SUPERNODAL,
        ..Default::default()
    };
    let symbolic = factorize_symbolic_cholesky(pattern.as_ref(), Side::Upper, SymmetricOrdering::Amd, settings)
        .map_err(too_large)?;
    let (SymbolicCholeskyRaw::Supernodal(groups), Some(order)) = (symbolic.raw(), symbolic.perm()) else {
        unreachable!("the settings ask for groups of columns, and for an order")
    };
    let front = |number: usize| {
        let group = groups.supernode(number);
        let mut below = group.pattern().to_vec();
        below.sort_unstable();
        let pivots = group.start()..groups.supernode_end()[number] as usize;
        Front { pivots, below, children: Vec::new(), in_parent: Vec::new(), entries: Vec::new(), factors: 0 }
    };
    let position = order.arrays().1.iter().map(|&position| position as usize).collect();
    Ok((position, (0..groups.n_supernodes()).map(front).collect()))
}

/// Eliminates the first `pivots` columns of a square matrix, which is stored column by column.
fn eliminate(front: &mut [f64], height: usize, pivots: usize, is_stopped: &dyn Fn() -> bool) -> Result<(), Failure> {
    for start in (0..pivots).step_by(PANEL) {
        if is_stopped() {
            return Err(Failure::Stopped);
        }
        let end = pivots.min(start + PANEL);
        for pivot in start..end {
            let (column, later) = front[pivot * height..end * height].split_at_mut(height);
            let reciprocal = 1.0 / column[pivot];
            for multiplier in &mut column[pivot + 1..] {
                *multiplier *= reciprocal;
            }
            for other in later.chunks_exact_mut(height) {
                let factor = other[pivot];
                for (entry, multiplier) in other[pivot + 1..].iter_mut().zip(&column[pivot + 1..]) {
                    *entry -= multiplier * factor;
                }
            }
        }
        let rest = MatMut::from_column_major_slice_mut(front, height, height).submatrix_mut(
            start,
            start,
            height - start,
            height - start,
        );
        let (diagonal, mut right, below, corner) = rest.split_at_mut(end - start, end - start);
        solve_unit_lower_triangular_in_place(diagonal.as_ref(), right.as_mut(), Par::Seq);
        matmul(corner, Accum::Add, below.as_ref(), right.as_ref(), -1.0, Par::Seq);
    }
    Ok(())
}

impl Frontal {
    /// Lays out the factors. Their memory is taken only when they are first needed.
    pub fn new(size: usize, places: Vec<(u32, u32)>) -> Result<Frontal, Failure> {
        let (position, mut fronts) = analyse(size, &places)?;
        let mut front_of = Vec::with_capacity(size);
        let mut factor_count = 0;
        for (number, front) in fronts.iter_mut().enumerate() {
            front_of.extend(front.pivots.clone().map(|_| number));
            front.factors = factor_count;
            factor_count += front.factor_count();
        }
        for child in 0..fronts.len() {
            if let Some(&first) = fronts[child].below.first() {
                let parent = front_of[first as usize];
                fronts[child].in_parent =
                    fronts[child].below.iter().map(|&row| fronts[parent].locate(row as usize) as u32).collect();
                fronts[parent].children.push(child);
            }
        }
        for (source, &(row, column)) in (0..).zip(&places) {
            let [row, column] = [row, column].map(|unknown| position[unknown as usize]);
            let front = &mut fronts[front_of[row.min(column)]];
            let place = front.locate(column) * front.height() + front.locate(row);
            front.entries.push((source, place));
        }
        Ok(Frontal {
            places,
            position,
            fronts,
            factors: Vec::new(),
            fallback: None,
            has_fallen_back: false,
            work: vec![0.0; size],
            gathered: Vec::new(),
        })
    }

    /// Takes the memory of the factors, and sees that there is room for the largest front with its children.
    fn reserve(&mut self) -> Result<(), Failure> {
        /// A front, the remainders that wait for it, and those of its ancestors' other children.
        const FRONTS_AT_ONCE: usize = 4;
        let count = self.fronts.iter().map(Front::factor_count).sum();
        self.factors = crate::memory::zeros(count).map_err(too_large)?;
        let tallest = self.fronts.iter().map(Front::height).max().unwrap_or(0);
        ensure_room(FRONTS_AT_ONCE * tallest * tallest * size_of::<f64>())
    }

    fn factor_fronts(&mut self, values: &[f64], is_stopped: &dyn Fn() -> bool) -> Result<(), Failure> {
        let mut remainders: Vec<Vec<f64>> = vec![Vec::new(); self.fronts.len()];
        let mut dense = Vec::new();
        for (number, front) in self.fronts.iter().enumerate() {
            let height = front.height();
            let width = front.pivots.len();
            dense.clear();
            dense.resize(height * height, 0.0);
            for &(source, place) in &front.entries {
                dense[place] += values[source as usize];
            }
            for &child in &front.children {
                let places = &self.fronts[child].in_parent;
                let remainder = std::mem::take(&mut remainders[child]);
                for (&column, values) in places.iter().zip(remainder.chunks_exact(places.len())) {
                    let column = &mut dense[column as usize * height..][..height];
                    for (&row, value) in places.iter().zip(values) {
                        column[row as usize] += value;
                    }
                }
            }
            eliminate(&mut dense, height, width, is_stopped)?;

            let (columns, rest) = dense.split_at(width * height);
            let (kept_columns, kept_rows) =
                self.factors[front.factors..][..front.factor_count()].split_at_mut(columns.len());
            kept_columns.copy_from_slice(columns);
            let remainder = &mut remainders[number];
            remainder.reserve_exact(front.below.len().pow(2));
            for (at, column) in rest.chunks_exact(height).enumerate() {
                for (pivot, &entry) in column[..width].iter().enumerate() {
                    kept_rows[pivot * front.below.len() + at] = entry;
                }
                remainder.extend_from_slice(&column[width..]);
            }
        }
        Ok(())
    }

    /// Solves with L, in the new order.
    fn forward(&mut self) {
        for front in &self.fronts {
            let width = front.pivots.len();
            let local = &mut self.gathered;
            local.clear();
            local.extend_from_slice(&self.work[front.pivots.clone()]);
            local.resize(front.height(), 0.0);
            for (pivot, column) in self.factors[front.factors..].chunks_exact(front.height()).take(width).enumerate() {
                let known = local[pivot];
                for (value, multiplier) in local[pivot + 1..].iter_mut().zip(&column[pivot + 1..]) {
                    *value -= multiplier * known;
                }
            }
            self.work[front.pivots.clone()].copy_from_slice(&local[..width]);
            for (&row, change) in front.below.iter().zip(&local[width..]) {
                self.work[row as usize] += change;
            }
        }
    }

    /// Solves with U, in the new order.
    fn backward(&mut self) {
        for front in self.fronts.iter().rev() {
            let (height, width) = (front.height(), front.pivots.len());
            self.gathered.clear();
            self.gathered.extend(front.below.iter().map(|&column| self.work[column as usize]));
            let (columns, rows) = self.factors[front.factors..].split_at(width * height);
            let unknowns = &mut self.work[front.pivots.clone()];
            for pivot in (0..width).rev() {
                let row = &rows[pivot * front.below.len()..][..front.below.len()];
                let column = &columns[pivot * height..][..=pivot];
                let solved = (unknowns[pivot] - dot(row, &self.gathered)) / column[pivot];
                for (unknown, entry) in unknowns[..pivot].iter_mut().zip(column) {
                    *unknown -= entry * solved;
                }
                unknowns[pivot] = solved;
            }
        }
    }
}

impl Solver for Frontal {
    fn factor(&mut self, values: &[f64], is_stopped: &dyn Fn() -> bool) -> Result<(), Failure> {
        if self.factors.is_empty() {
            self.reserve()?;
        }
        self.has_fallen_back = false;
        self.factor_fronts(values, is_stopped)?;
        let side = trial_side(self.work.len());
        let mut solution = side.clone();
        self.solve(&mut solution);
        if solves_trial(&self.places, values, &side, &solution) {
            return Ok(());
        }
        self.has_fallen_back = true;
        let fallback = match &mut self.fallback {
            Some(fallback) => fallback,
            absent => absent.insert(Sparse::new(self.work.len(), &self.places)?),
        };
        fallback.factor(values, is_stopped)
    }

    fn solve(&mut self, vector: &mut [f64]) {
        if let Some(fallback) = self.fallback.as_mut().filter(|_| self.has_fallen_back) {
            return fallback.solve(vector);
        }
        for (&position, &value) in self.position.iter().zip(&*vector) {
            self.work[position] = value;
        }
        self.forward();
        self.backward();
        for (&position, value) in self.position.iter().zip(vector) {
            *value = self.work[position];
        }
    }

    fn work(&self) -> Work {
        let mut work = Work::default();
        for front in &self.fronts {
            let [height, below] = [front.height(), front.below.len()].map(|count| count as f64);
            work.factor +=
                (height.powi(3) - below.powi(3)) * Work::DENSE_ELIMINATION + height * height * Work::FRONT_ENTRY;
            work.solve += front.factor_count() as f64 * Work::STORED_FACTOR + height * Work::GATHERED_ROW;
        }
        work
    }
}
