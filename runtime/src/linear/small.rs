//! Elimination that skips zeros, for a small matrix with few entries.
//!
//! The pivots lie on the diagonal, in an order that is chosen once to keep the factors sparse, so all the arithmetic is
//! listed in advance. Values for which that order would lose digits go to a solver that exchanges rows.

use super::{Failure, Places, Solver, pivoting_solver};
use crate::memory::all_finite;
use std::ops::RangeInclusive;

/// The sizes served: smaller matrices get unrolled code, and a row's pattern must fit in a `u64`.
const SIZES: RangeInclusive<usize> = 9..=LARGEST;
const LARGEST: usize = 64;
/// Elimination may take this many times a diagonal entry's size from it, which loses four digits of sixteen at worst.
/// Unlike a bound on the multipliers, this does not depend on the units of the unknowns.
const GROWTH: f64 = 1e4;

/// The numbers of the bits that are set.
fn members(set: u64) -> impl Iterator<Item = usize> + Clone {
    (0..LARGEST).filter(move |&at| set >> at & 1 == 1)
}

/// One pivot, with the later rows that have an entry in its column and the later columns that have one in its row.
struct Pivot {
    unknown: usize,
    rows: u64,
    columns: u64,
}

/// Takes at each step the pivot that changes the fewest entries (Markowitz's rule).
fn choose_pivots(size: usize, places: &Places) -> Vec<Pivot> {
    let mut in_row = vec![0_u64; size];
    let mut in_column = vec![0_u64; size];
    for &(row, column) in places {
        in_row[row as usize] |= 1 << column;
        in_column[column as usize] |= 1 << row;
    }
    let mut left = u64::MAX >> (LARGEST - size);
    let mut pivots = Vec::new();
    loop {
        let candidates = members(left).map(|unknown| {
            let others = left & !(1 << unknown);
            Pivot { unknown, rows: in_column[unknown] & others, columns: in_row[unknown] & others }
        });
        let Some(pivot) = candidates.min_by_key(|pivot| pivot.rows.count_ones() * pivot.columns.count_ones()) else {
            return pivots;
        };
        for row in members(pivot.rows) {
            in_row[row] |= pivot.columns;
        }
        for column in members(pivot.columns) {
            in_column[column] |= pivot.rows;
        }
        left &= !(1 << pivot.unknown);
        pivots.push(pivot);
    }
}

/// A step of substitution: `x[row] -= factor * x[column]`. Its place in the list is that of its factor.
#[derive(Clone, Copy)]
struct Step {
    row: u8,
    column: u8,
}

/// Orders steps by how soon their operands are ready, so that the processor can do neighbours side by side.
fn interleaved(steps: impl Iterator<Item = (usize, usize)>) -> Vec<Step> {
    let mut ready = [0; LARGEST];
    let mut timed = Vec::new();
    for (row, column) in steps {
        ready[row] = ready[row].max(ready[column]) + 1;
        timed.push((ready[row], Step { row: row as u8, column: column as u8 }));
    }
    timed.sort_by_key(|&(time, _)| time);
    timed.into_iter().map(|(_, step)| step).collect()
}

/// A step of elimination, by places in the factors: `target -= lower * upper / pivot`.
struct Update {
    target: u16,
    lower: u16,
    upper: u16,
}

/// The factors L D U of a small sparse matrix, where L and U have ones on their diagonals.
pub struct Small {
    size: usize,
    places: Vec<(u32, u32)>,
    /// Where in `factors` each listed entry goes.
    slots: Vec<u16>,
    /// The reciprocals of D, then the entries of L in the order of `forward`, and those of U in that of `backward`.
    factors: Vec<f64>,
    forward: Vec<Step>,
    backward: Vec<Step>,
    /// The updates, and for each pivot in turn its unknown and the number of them that it makes.
    updates: Vec<Update>,
    pivots: Vec<(usize, usize)>,
    /// The solver that exchanges rows, once one has been needed, and whether it holds the present factors.
    pivoting: Option<Box<dyn Solver>>,
    is_pivoted: bool,
    /// Any `u8` is a subscript of this, so none needs a check.
    work: [f64; 256],
}

impl Small {
    /// A solver, if the matrix is small and its factors stay at least half empty. Fuller ones are faster as dense.
    pub fn new(size: usize, places: &Places) -> Option<Small> {
        if !SIZES.contains(&size) {
            return None;
        }
        let pivots = choose_pivots(size, places);
        let forward = interleaved(pivots.iter().flat_map(|pivot| members(pivot.rows).map(|row| (row, pivot.unknown))));
        let backward = interleaved(pivots.iter().rev().flat_map(|later| {
            let above = pivots.iter().filter(|pivot| pivot.columns >> later.unknown & 1 == 1);
            above.map(|pivot| (pivot.unknown, later.unknown))
        }));
        let off_diagonal = forward.len() + backward.len();
        if 2 * off_diagonal > size * size {
            return None;
        }
        let mut slot = vec![vec![0_u16; size]; size];
        let steps = forward.iter().chain(&backward).map(|step| (usize::from(step.row), usize::from(step.column)));
        for (at, (row, column)) in (0..size).map(|unknown| (unknown, unknown)).chain(steps).enumerate() {
            slot[row][column] = at as u16;
        }
        let mut updates = Vec::new();
        for &Pivot { unknown, rows, columns } in &pivots {
            for row in members(rows) {
                updates.extend(members(columns).map(|column| Update {
                    target: slot[row][column],
                    lower: slot[row][unknown],
                    upper: slot[unknown][column],
                }));
            }
        }
        let count = |pivot: &Pivot| (pivot.rows.count_ones() * pivot.columns.count_ones()) as usize;
        Some(Small {
            size,
            places: places.to_vec(),
            slots: places.iter().map(|&(row, column)| slot[row as usize][column as usize]).collect(),
            factors: vec![0.0; size + off_diagonal],
            forward,
            backward,
            updates,
            pivots: pivots.iter().map(|pivot| (pivot.unknown, count(pivot))).collect(),
            pivoting: None,
            is_pivoted: false,
            work: [0.0; 256],
        })
    }

    /// Factors without exchanges, and tells whether the factors can be trusted.
    fn eliminate(&mut self, values: &[f64]) -> bool {
        let factors = &mut self.factors[..];
        factors.fill(0.0);
        for (&slot, value) in self.slots.iter().zip(values) {
            factors[usize::from(slot)] += value;
        }
        // How much more may be taken from each diagonal entry.
        let allowance = &mut self.work[..self.size];
        for (allowed, entry) in allowance.iter_mut().zip(&*factors) {
            *allowed = GROWTH * entry.abs();
        }
        let mut updates = &self.updates[..];
        for &(unknown, count) in &self.pivots {
            let reciprocal = 1.0 / factors[unknown];
            factors[unknown] = reciprocal;
            let (own, later) = updates.split_at(count);
            for update in own {
                let change = factors[usize::from(update.lower)] * factors[usize::from(update.upper)] * reciprocal;
                factors[usize::from(update.target)] -= change;
                if let Some(allowed) = allowance.get_mut(usize::from(update.target)) {
                    *allowed -= change.abs();
                }
            }
            updates = later;
        }
        let (reciprocals, rest) = factors.split_at_mut(self.size);
        let (lower, upper) = rest.split_at_mut(self.forward.len());
        for (factor, step) in lower.iter_mut().zip(&self.forward) {
            *factor *= reciprocals[usize::from(step.column)];
        }
        for (factor, step) in upper.iter_mut().zip(&self.backward) {
            *factor *= reciprocals[usize::from(step.row)];
        }
        allowance.iter().all(|&allowed| allowed > 0.0) && all_finite(factors)
    }
}

fn substitute(work: &mut [f64; 256], steps: &[Step], factors: &[f64]) {
    for (step, factor) in steps.iter().zip(factors) {
        work[usize::from(step.row)] -= factor * work[usize::from(step.column)];
    }
}

impl Solver for Small {
    fn factor(&mut self, values: &[f64], is_stopped: &dyn Fn() -> bool) -> Result<(), Failure> {
        self.is_pivoted = !self.eliminate(values);
        if !self.is_pivoted {
            return Ok(());
        }
        let pivoting = match &mut self.pivoting {
            Some(pivoting) => pivoting,
            none => none.insert(pivoting_solver(self.size, self.places.clone())?),
        };
        pivoting.factor(values, is_stopped)
    }

    fn solve(&mut self, vector: &mut [f64]) {
        if self.is_pivoted
            && let Some(pivoting) = &mut self.pivoting
        {
            return pivoting.solve(vector);
        }
        let (reciprocals, rest) = self.factors.split_at(self.size);
        let (lower, upper) = rest.split_at(self.forward.len());
        self.work[..self.size].copy_from_slice(vector);
        substitute(&mut self.work, &self.forward, lower);
        for (value, reciprocal) in self.work.iter_mut().zip(reciprocals) {
            *value *= reciprocal;
        }
        substitute(&mut self.work, &self.backward, upper);
        vector.copy_from_slice(&self.work[..self.size]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Solves for a known x in units that span `decades`, and tells whether rows had to be exchanged.
    fn is_pivoted(size: u32, first: f64, decades: f64) -> bool {
        let unit = |unknown: u32| 10_f64.powf(decades * f64::from(unknown * 5 % size) / f64::from(size));
        let mut entries = vec![((0, 0), first), ((0, 1), 2.0), ((1, 0), 3.0)];
        for at in 1..size {
            entries.extend([((at, at), 6.0), ((at, 1 + at * 7 % (size - 1)), -1.0), ((1 + at / 3, at), 0.5)]);
        }
        let mut vector = vec![0.0; size as usize];
        for ((row, column), value) in &mut entries {
            vector[*row as usize] += *value * unit(*row) * f64::from(*column).cos();
            *value *= unit(*row) / unit(*column);
        }
        let (places, values): (Vec<_>, Vec<_>) = entries.into_iter().unzip();
        let mut solver = Small::new(size as usize, &places).unwrap();
        solver.factor(&values, &|| false).unwrap();
        solver.solve(&mut vector);
        for (unknown, x) in (0..).zip(vector) {
            let error = x / unit(unknown) - f64::from(unknown).cos();
            assert!(error.abs() < 1e-11, "size {size}, {first}: x[{unknown}] is off by {error}");
        }
        solver.is_pivoted
    }

    #[test]
    fn rows_are_exchanged_for_a_small_pivot_but_not_for_units() {
        for size in 9..=64 {
            assert!(!is_pivoted(size, 5.0, 0.0));
            assert!(!is_pivoted(size, 5.0, 30.0));
            for first in [0.0, 1e-300, 1e-9] {
                assert!(is_pivoted(size, first, 0.0));
            }
        }
    }
}
