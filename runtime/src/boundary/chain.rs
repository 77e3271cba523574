//! Solves y[i+1] = T[i] y[i] + r[i] under linear conditions on the first and the last y.
//!
//! Elimination sweeps from the first point to the last, and exchanges rows within each block. That is stable where
//! each condition is on one end. So a condition on both is split in two, by a further unknown that carries its first
//! part along the range unchanged.

use super::Failure;
use super::elimination::Block;

/// The factors of such a system.
#[derive(Default)]
pub(super) struct Chain {
    size: usize,
    /// The conditions on the first end alone, on both, and on the last alone.
    first: Vec<usize>,
    both: Vec<usize>,
    last: Vec<usize>,
    /// What each condition, and each component's equation, is multiplied by so that pivots can be compared.
    condition_weights: Vec<f64>,
    weights: Vec<f64>,
    /// One for each interval, and then the last point's. Those after them are spare.
    blocks: Vec<Block>,
    /// The rows that the sweep carries from one block to the next, by columns.
    carried: Vec<f64>,
    work: Vec<f64>,
}

impl Chain {
    /// The number of unknowns at each point.
    fn width(&self) -> usize {
        self.size + self.both.len()
    }

    fn carried_rows(&self) -> usize {
        self.first.len() + self.both.len()
    }

    /// Starts a factorisation. `conditions` has the slopes of each in turn, and `scales` the components' sizes.
    pub fn begin(&mut self, intervals: usize, conditions: &[f64], scales: &[f64]) {
        let size = scales.len();
        self.size = size;
        self.weights = scales.iter().map(|scale| 1.0 / scale).collect();
        self.condition_weights.clear();
        for list in [&mut self.first, &mut self.both, &mut self.last] {
            list.clear();
        }
        for (number, slopes) in conditions.chunks_exact(2 * size).enumerate() {
            let [at_first, at_last] = [&slopes[..size], &slopes[size..]]
                .map(|slopes| slopes.iter().zip(scales).map(|(slope, scale)| (slope * scale).abs()).sum::<f64>());
            self.condition_weights.push(1.0 / (at_first + at_last).max(f64::MIN_POSITIVE));
            match (at_first > 0.0, at_last > 0.0) {
                (true, true) => self.both.push(number),
                (true, false) => self.first.push(number),
                (false, _) => self.last.push(number),
            }
        }
        if self.blocks.len() <= intervals {
            self.blocks.resize_with(intervals + 1, Block::default);
        }
        let rows = self.carried_rows();
        self.carried = vec![0.0; rows * self.width()];
        for (row, &number) in self.first.iter().chain(&self.both).enumerate() {
            for column in 0..size {
                self.carried[column * rows + row] =
                    self.condition_weights[number] * conditions[number * 2 * size + column];
            }
        }
        for extra in 0..self.both.len() {
            self.carried[(size + extra) * rows + self.first.len() + extra] = -1.0;
        }
    }

    /// Takes in the next interval's matrix T, given by columns.
    pub fn add(&mut self, interval: usize, transfer: &[f64]) -> Result<(), Failure> {
        let (size, width, rows) = (self.size, self.width(), self.carried_rows());
        let block = &mut self.blocks[interval];
        block.reset(rows + width, 2 * width);
        for at in 0..width {
            let (carried, own) = block.column(at).split_at_mut(rows);
            carried.copy_from_slice(&self.carried[at * rows..][..rows]);
            if at < size {
                for ((entry, value), weight) in own.iter_mut().zip(&transfer[at * size..]).zip(&self.weights) {
                    *entry = -value * weight;
                }
            } else {
                own[at] = -1.0;
            }
            block.column(width + at)[rows + at] = self.weights.get(at).copied().unwrap_or(1.0);
        }
        if !block.eliminate(width) {
            return Err(Failure::Singular);
        }
        for at in 0..width {
            self.carried[at * rows..][..rows].copy_from_slice(&block.column(width + at)[width..]);
        }
        Ok(())
    }

    /// Ends the factorisation, with the same conditions.
    pub fn end(&mut self, intervals: usize, conditions: &[f64]) -> Result<(), Failure> {
        let (size, width, rows) = (self.size, self.width(), self.carried_rows());
        let block = &mut self.blocks[intervals];
        block.reset(width, width);
        for at in 0..width {
            let (carried, own) = block.column(at).split_at_mut(rows);
            carried.copy_from_slice(&self.carried[at * rows..][..rows]);
            if at >= size {
                own[at - size] = 1.0;
                continue;
            }
            for (entry, &number) in own.iter_mut().zip(self.both.iter().chain(&self.last)) {
                *entry = self.condition_weights[number] * conditions[(number * 2 + 1) * size + at];
            }
        }
        if block.eliminate(width) { Ok(()) } else { Err(Failure::Singular) }
    }

    /// Replaces each r, and then the right sides of the conditions, by each y.
    pub fn solve(&mut self, values: &mut [f64]) {
        let (size, width, rows) = (self.size, self.width(), self.carried_rows());
        let intervals = values.len() / size - 1;
        let (rises, conditions) = values.split_at(intervals * size);
        let weighted = |&number: &usize| self.condition_weights[number] * conditions[number];
        let work = &mut self.work;
        work.clear();
        work.extend(self.first.iter().map(weighted));
        work.resize(rows, 0.0);
        for (interval, rise) in rises.chunks_exact(size).enumerate() {
            work.extend(rise.iter().zip(&self.weights).map(|(rise, weight)| rise * weight));
            work.resize(rows + (interval + 1) * width, 0.0);
            self.blocks[interval].forward(&mut work[interval * width..]);
        }
        work.extend(self.both.iter().chain(&self.last).map(weighted));
        self.blocks[intervals].solve(&mut work[intervals * width..]);
        for interval in (0..intervals).rev() {
            let (own, later) = work[interval * width..].split_at_mut(width);
            self.blocks[interval].backward(own, &later[..width]);
        }
        for (y, found) in values.chunks_exact_mut(size).zip(work.chunks_exact(width)) {
            y.copy_from_slice(&found[..size]);
        }
    }
}
