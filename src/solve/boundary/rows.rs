//! The rows of a solution, and how far those of two solutions agree.

use super::code::Code;
use crate::diagnostic::Result;
use crate::ir::Program;
use crate::solve::problem::Goal;
use relmath_runtime::boundary::{Curve, Equations};
use relmath_runtime::driver::contract::*;
use relmath_runtime::table::{Domain, Estimate, Rows};

/// An error of this share of a column's largest size is always accepted.
pub(super) const SHARE_OF_LARGEST: f64 = 1e-12;
/// The error may take this share of a unit in the last digit. Rounding for print takes the rest.
const SHARE_OF_UNIT: f64 = 0.5;
/// Where the error has fallen as it does for a smooth solution, the finer is taken to have this many digits more.
const DIGITS_OF_CREDIT: f64 = 2.0;
const MOST_DIGITS: f64 = 15.0;

/// The relative error that a goal allows.
pub(super) fn allowed(goal: Goal) -> f64 {
    SHARE_OF_UNIT * 0.1_f64.powi(goal.digits as i32)
}

impl Code<'_, '_> {
    /// Fills the row at one point. `slopes` has room for two vectors.
    fn fill_row(&mut self, curve: &Curve, x: f64, goal: Goal, slopes: &mut [f64], row: &mut [f64]) -> Result<()> {
        let system = &self.running.compiled.model.system;
        let (tail, auxiliary) = (system.size - system.highest, system.auxiliary);
        let (z, rest) = row.split_at_mut(self.size);
        let (highest, quantities) = rest.split_at_mut(self.size - tail);
        let (of_curve, of_equations) = slopes.split_at_mut(self.size);
        curve.read(x, z);
        curve.read_slopes(x, of_curve);
        self.slopes(x, z, of_equations).map_err(|_| self.take_fault())?;
        // The equations are exact where conditions fix z. But they magnify its error where they are stiff, and have
        // no value where they are singular. The polynomial's own slope has neither fault.
        let tolerance = allowed(goal) / (self.range[1] - self.range[0]);
        for (at, value) in (tail..self.size).zip(highest.iter_mut()) {
            let is_near_zero = of_equations[at] == 0.0 && of_curve[at].abs() <= tolerance * self.peaks[at];
            let agrees = (of_equations[at] - of_curve[at]).abs() <= allowed(goal) * of_curve[at].abs();
            *value = if agrees || is_near_zero { of_equations[at] } else { of_curve[at] };
        }
        if let Some((routine, count)) = auxiliary {
            let memory = self.running.memory();
            memory[SPARE_SLOPE][tail..].copy_from_slice(highest);
            if memory[SPARE_RESULTS].len() != count {
                memory.resize(SPARE_RESULTS, count);
            }
            memory.bind(RESULTS, SPARE_RESULTS);
            self.running.execute(routine)?;
            quantities.copy_from_slice(&self.running.memory()[SPARE_RESULTS]);
        }
        Ok(())
    }

    /// Gives the quantities of a row at an end their limits, as `Y'/X` needs at zero. Tells whether each has one.
    fn take_limits(&mut self, curve: &Curve, x: f64, goal: Goal, row: &mut [f64]) -> bool {
        /// They are read from this share of the range inside it, and from twice and four times as far.
        const NEAR: f64 = 1e-6;
        /// Their differences must shrink by this factor, or be within this share of their size.
        const SHRINKING: f64 = 0.6;
        const SETTLED: f64 = 1e-8;
        let Some(end) = self.range.iter().position(|&end| end == x) else { return false };
        let inwards = NEAR * (self.range[1 - end] - x);
        let mut slopes = vec![0.0; 2 * self.size];
        let mut inside = [1.0, 2.0, 4.0].map(|multiple| (x + multiple * inwards, row.to_vec()));
        if !inside.iter_mut().all(|(point, row)| self.fill_row(curve, *point, goal, &mut slopes, row).is_ok()) {
            return false;
        }
        let first_quantity = self.size + self.running.compiled.model.system.highest;
        (first_quantity..row.len()).all(|column| {
            let [near, middle, far] = inside.each_ref().map(|(_, row)| row[column]);
            row[column] = 2.0 * near - middle;
            (near - middle).abs() <= SHRINKING * (middle - far).abs() + SETTLED * near.abs()
        })
    }

    /// The rows of a solution at some points.
    pub fn rows(&mut self, curve: &Curve, domain: &Domain, goal: Goal) -> Result<Rows> {
        let width = self.running.compiled.model.system.row_width();
        let mut values = Program::zeros(domain.count() * width)?;
        let mut slopes = vec![0.0; 2 * self.size];
        let [low, high] = self.range;
        let rounding = 4.0 * f64::EPSILON * low.abs().max(high.abs());
        self.peaks = curve.peaks();
        for (number, row) in values.chunks_exact_mut(width).enumerate() {
            let point = domain.point(number);
            let x = self.range.into_iter().find(|end| (end - point).abs() <= rounding).unwrap_or(point);
            if let Err(fault) = self.fill_row(curve, x, goal, &mut slopes, row)
                && !self.take_limits(curve, x, goal, row)
            {
                return Err(fault);
            }
        }
        Ok(Rows::new(domain.clone(), width, values))
    }
}

/// How far a solution is from one on a mesh that is twice as fine, in one column.
#[derive(Clone, Copy, Default)]
pub(super) struct Difference {
    /// The column's largest size, and the largest difference.
    pub size: f64,
    pub largest: f64,
    /// The largest as a share of what its value is judged against, and the row of that.
    pub relative: f64,
    pub row: usize,
}

impl Difference {
    /// Compares one column. `peak` is its size between the rows, if that is known. With `is_local`, a value is judged
    /// against itself, or near a zero against its neighbours; otherwise against the column's size.
    pub fn of([coarse, fine]: [&Rows; 2], column: usize, peak: f64, is_local: bool, goal: Goal) -> Difference {
        let count = fine.domain.count();
        let size_at = |row: usize| fine.values[row * fine.width + column].abs();
        let size = (0..count).map(size_at).fold(peak, f64::max);
        let least = goal.absolute.unwrap_or(SHARE_OF_LARGEST * size).max(f64::MIN_POSITIVE) / allowed(goal);
        let mut found = Difference { size, ..Difference::default() };
        for row in 0..count {
            let difference = (coarse.values[row * fine.width + column] - fine.values[row * fine.width + column]).abs();
            let neighbours = [row.checked_sub(1).unwrap_or(1), if row + 1 < count { row + 1 } else { row - 1 }];
            let scale =
                if is_local { size_at(row).max(size_at(neighbours[0]).min(size_at(neighbours[1]))) } else { size };
            let relative = difference / scale.max(least);
            found.largest = found.largest.max(difference);
            if relative > found.relative {
                found.relative = relative;
                found.row = row;
            }
        }
        found
    }

    /// How many digits surely hold.
    pub fn digits(&self) -> usize {
        (SHARE_OF_UNIT / self.relative).log10().min(MOST_DIGITS) as usize
    }

    /// What the table keeps of this. After a warning it keeps no count of digits.
    pub fn estimate(&self, has_warned: bool) -> Estimate {
        let digits = (self.digits() as f64 + DIGITS_OF_CREDIT).min(MOST_DIGITS) as u8;
        Estimate { error: self.largest.max(f64::EPSILON * self.size), digits: (!has_warned).then_some(digits) }
    }
}
