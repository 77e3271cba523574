//! Records some columns of a solution throughout each step, closely enough to draw them.
//!
//! A step becomes one or more pieces, each a quartic through five evenly spaced nodes. Values alone are used, so
//! quantities, which have no slopes and no part in choosing the steps, are followed as well as unknowns are.

use super::observer::Observer;
use super::stepper::{Limits, Setback, Stepper};
use crate::driver::contract::*;
use crate::driver::problem::Reason;

/// The nodes of a piece, counting both ends.
const NODES: usize = 5;
/// A piece is halved if its fourth difference is more than this share of how much the column varies. The quartic is
/// then good to about [`Trace::ACCURACY`].
const ROUGHNESS: f64 = 2e-4;
/// A step is halved no more often than this. What is still rough then is a jump.
const MOST_HALVINGS: u32 = 16;

/// A part of a step.
struct Piece {
    ends: [f64; 2],
    /// A polynomial would overshoot in it, so its nodes are joined by straight lines.
    is_rough: bool,
}

/// Some columns of a solution, over the runs that it has followed. Those go one way, each from where the last ended.
pub struct Trace {
    columns: Vec<usize>,
    /// The least and the greatest value of each, so far as is known.
    bounds: Vec<[f64; 2]>,
    /// 1 if time rises, and otherwise -1.
    direction: f64,
    pieces: Vec<Piece>,
    /// For each piece and each of its nodes, the value of each column.
    values: Vec<f64>,
    most_pieces: usize,
    /// Holds the whole row of one node.
    row: Vec<f64>,
}

impl Trace {
    /// About how far a reading may be from the run, as a share of how much its column varies.
    pub const ACCURACY: f64 = 1e-6;
    /// A column that varies by less than this share of its size is taken to vary by that much.
    pub const LEAST_VARIATION: f64 = 1e-3;

    /// For these columns, in rising order, with bounds that they are known to reach. It has room for so many nodes.
    pub fn new(columns: Vec<usize>, bounds: Vec<[f64; 2]>, direction: f64, most_nodes: usize) -> Trace {
        let most_pieces = most_nodes / NODES;
        Trace { columns, bounds, direction, pieces: Vec::new(), values: Vec::new(), most_pieces, row: Vec::new() }
    }

    /// Whether it ran out of room, and so stopped a run.
    pub fn is_full(&self) -> bool {
        self.pieces.len() > self.most_pieces
    }

    /// The times of its nodes, in order.
    pub fn times(&self) -> impl Iterator<Item = f64> {
        self.pieces.iter().flat_map(|piece| (0..NODES - 1).map(|node| time_of(piece.ends, node)))
    }

    /// How much a column varies, if it is one of those followed.
    pub fn variation(&self, column: usize) -> Option<f64> {
        self.columns.binary_search(&column).ok().map(|place| variation(self.bounds[place]))
    }

    /// The value of a column, if it was followed through this time. At a jump, it is the value after it.
    pub fn value(&self, column: usize, time: f64) -> Option<f64> {
        let place = self.columns.binary_search(&column).ok()?;
        let number =
            self.pieces.partition_point(|piece| self.direction * (piece.ends[0] - time) <= 0.0).checked_sub(1)?;
        let Piece { ends: [start, end], is_rough } = self.pieces[number];
        if self.direction * (time - end) > 0.0 {
            return None;
        }
        let nodes = self.nodes(number, place);
        let along = (time - start) / (end - start) * (NODES - 1) as f64;
        if is_rough {
            let below = (along as usize).min(NODES - 2);
            return Some(nodes[below] + (along - below as f64) * (nodes[below + 1] - nodes[below]));
        }
        // Newton's form, on forward differences.
        let terms = differences(nodes).into_iter().enumerate().rev();
        Some(terms.fold(0.0, |sum, (order, term)| term + sum * (along - order as f64) / (order + 1) as f64))
    }

    fn nodes(&self, piece: usize, place: usize) -> [f64; NODES] {
        std::array::from_fn(|node| self.values[(piece * NODES + node) * self.columns.len() + place])
    }

    fn keep_first(&mut self, pieces: usize) {
        self.pieces.truncate(pieces);
        self.values.truncate(pieces * NODES * self.columns.len());
    }

    fn add_node<K: Kernel>(&mut self, stepper: &mut Stepper<K>, time: f64) -> Result<(), Setback> {
        let state = if time == stepper.time() { stepper.current().value } else { stepper.interpolate(time)? };
        // At a switch in time, the equations are those of this step's side.
        let inside = stepper.confined(time);
        if !stepper.run.evaluate(inside, state, SPARE_SLOPE)? {
            return Err(stepper.not_finite_at(time));
        }
        self.row.clear();
        stepper.run.extend_with_row(&mut self.row, inside, state, SPARE_SLOPE);
        self.values.extend(self.columns.iter().map(|&column| self.row[column]));
        Ok(())
    }

    /// Adds pieces for a part of the step in hand.
    fn cover<K: Kernel>(&mut self, stepper: &mut Stepper<K>, ends: [f64; 2], halvings: u32) -> Result<(), Setback> {
        let number = self.pieces.len();
        for node in 0..NODES {
            self.add_node(stepper, time_of(ends, node))?;
        }
        let mut is_rough = false;
        for place in 0..self.columns.len() {
            let nodes = self.nodes(number, place);
            self.bounds[place] = nodes.iter().fold(self.bounds[place], |[low, high], &at| [low.min(at), high.max(at)]);
            is_rough |= differences(nodes)[NODES - 1].abs() > ROUGHNESS * variation(self.bounds[place]);
        }
        let middle = time_of(ends, NODES / 2);
        if is_rough && halvings < MOST_HALVINGS && !ends.contains(&middle) {
            self.keep_first(number);
            self.cover(stepper, [ends[0], middle], halvings + 1)?;
            return self.cover(stepper, [middle, ends[1]], halvings + 1);
        }
        self.pieces.push(Piece { ends, is_rough });
        if self.is_full() { Err(Reason::OutOfSteps.into()) } else { Ok(()) }
    }
}

fn time_of([start, end]: [f64; 2], node: usize) -> f64 {
    if node == NODES - 1 { end } else { start + (end - start) * node as f64 / (NODES - 1) as f64 }
}

fn variation([low, high]: [f64; 2]) -> f64 {
    (high - low).max(Trace::LEAST_VARIATION * low.abs().max(high.abs()))
}

/// The first value, and its forward differences of each order.
fn differences(mut values: [f64; NODES]) -> [f64; NODES] {
    for order in 1..NODES {
        for at in (order..NODES).rev() {
            values[at] -= values[at - 1];
        }
    }
    values
}

impl<K: Kernel> Observer<K> for Trace {
    fn prepare(&mut self, stepper: &mut Stepper<K>, limits: &mut Limits) -> Result<(), Reason> {
        if self.is_full() {
            return Err(Reason::OutOfSteps);
        }
        // What lies ahead is from a step that was withdrawn, or from a run that has started again.
        let behind = self.pieces.iter().rposition(|piece| stepper.is_before(piece.ends[0], stepper.time()));
        self.keep_first(behind.map_or(0, |last| last + 1));
        limits.show_step_after(0);
        Ok(())
    }

    fn observe(&mut self, stepper: &mut Stepper<K>, until: f64) -> Result<(), Setback> {
        if until == stepper.time() { Ok(()) } else { self.cover(stepper, [stepper.time(), until], 0) }
    }
}
