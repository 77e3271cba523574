//! The linearised collocation equations of one interval, which give its slopes from the value at its start.

use super::elimination::Block;
use super::gauss::{GAUSS, STAGES, Stages, dot};
use super::{Failure, Shape};
use crate::linear::{self, Solver};

/// Larger systems go to the general solvers, which make use of zeros.
pub(super) const SMALL_SYSTEM: usize = 10;

enum Factors {
    Small(Block),
    Large { solver: Box<dyn Solver>, entries: Vec<f64> },
}

/// The factors of one interval.
pub(super) struct Interval {
    /// Each entry of df/dz at each collocation point, times the interval's length.
    pub jacobian: Vec<Stages>,
    factors: Factors,
}

impl Interval {
    pub fn new(shape: &Shape) -> Result<Interval, Failure> {
        let factors = if shape.size <= SMALL_SYSTEM {
            Factors::Small(Block::default())
        } else {
            let order = shape.size * STAGES;
            let stages = STAGES as u32;
            let block = |&(row, column): &(u32, u32)| {
                (0..stages * stages).map(move |at| (row * stages + at / stages, column * stages + at % stages))
            };
            let places = shape.places.iter().flat_map(block).chain((0..order as u32).map(|row| (row, row))).collect();
            let solver = linear::solver_for(order, places).map_err(|_| Failure::TooCostly)?;
            Factors::Large { solver, entries: Vec::new() }
        };
        Ok(Interval { jacobian: vec![[0.0; STAGES]; shape.places.len()], factors })
    }

    /// Factors the equations for the present `jacobian`.
    pub fn factor(&mut self, shape: &Shape, is_stopped: &dyn Fn() -> bool) -> Result<(), Failure> {
        let order = shape.size * STAGES;
        let rises = &GAUSS.rises;
        match &mut self.factors {
            Factors::Small(block) => {
                block.reset(order, order);
                for at in 0..order {
                    block.column(at)[at] = 1.0;
                }
                for (&(row, column), slopes) in shape.places.iter().zip(&self.jacobian) {
                    for source in 0..STAGES {
                        let column = block.column(column as usize * STAGES + source);
                        let part = &mut column[row as usize * STAGES..][..STAGES];
                        for ((entry, slope), shares) in part.iter_mut().zip(slopes).zip(rises) {
                            *entry -= slope * shares[source];
                        }
                    }
                }
                if block.eliminate(order) { Ok(()) } else { Err(Failure::Singular) }
            }
            Factors::Large { solver, entries } => {
                entries.clear();
                for slopes in &self.jacobian {
                    entries.extend(slopes.iter().zip(rises).flat_map(|(slope, shares)| shares.map(|a| -slope * a)));
                }
                entries.extend(std::iter::repeat_n(1.0, order));
                solver.factor(entries, is_stopped).map_err(|failure| match failure {
                    linear::Failure::Singular => Failure::Singular,
                    linear::Failure::OutOfMemory => Failure::TooCostly,
                    linear::Failure::Stopped => Failure::Interrupted,
                })
            }
        }
    }

    /// Turns the residuals at the collocation points into changes of the slopes, if the start stays as it is.
    pub fn solve(&mut self, slopes: &mut [Stages]) {
        match &mut self.factors {
            Factors::Small(block) => block.solve(slopes.as_flattened_mut()),
            Factors::Large { solver, .. } => solver.solve(slopes.as_flattened_mut()),
        }
    }

    /// Adds to the residuals what a change of the start does to them.
    pub fn add_start(&self, shape: &Shape, start: &[f64], residuals: &mut [Stages]) {
        for (&(row, column), slopes) in shape.places.iter().zip(&self.jacobian) {
            let change = start[column as usize];
            for (residual, slope) in residuals[row as usize].iter_mut().zip(slopes) {
                *residual += slope * change;
            }
        }
    }

    /// The matrix, by columns, that takes a change of the start to a change of the end.
    pub fn transfer(&mut self, shape: &Shape, work: &mut [Stages], matrix: &mut [f64]) {
        for (component, column) in matrix.chunks_exact_mut(shape.size).enumerate() {
            column.fill(0.0);
            column[component] = 1.0;
            work.fill([0.0; STAGES]);
            self.add_start(shape, column, work);
            self.solve(work);
            for (entry, slopes) in column.iter_mut().zip(&*work) {
                *entry += dot(&GAUSS.weights, slopes);
            }
        }
    }

    /// About the fastest rate of growth, decay or turning at a collocation point, times the interval's length.
    /// `work` has room for two vectors.
    pub fn stiffness(&self, shape: &Shape, stage: usize, work: &mut [f64]) -> f64 {
        /// The first passes of the power method forget the components' units, and the rest are averaged.
        const SETTLING: usize = 2;
        const AVERAGED: usize = 4;
        let (mut vector, mut next) = work.split_at_mut(shape.size);
        vector.fill(1.0);
        let mut growth = 1.0;
        for pass in 0..SETTLING + AVERAGED {
            next.fill(0.0);
            for (&(row, column), slopes) in shape.places.iter().zip(&self.jacobian) {
                next[row as usize] += slopes[stage].abs() * vector[column as usize];
            }
            let total: f64 = next.iter().sum();
            if total == 0.0 {
                return 0.0;
            }
            for value in next.iter_mut() {
                *value /= total;
            }
            std::mem::swap(&mut vector, &mut next);
            if pass >= SETTLING {
                growth *= total;
            }
        }
        growth.sqrt().sqrt()
    }
}
