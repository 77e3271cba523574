//! The blend of the two sides of each surface that keeps the solution on all those that hold.
//!
//! With f the field below all of them and d(j) its jump across surface j, the blend is f + the sum of w(j) d(j). Each
//! gap must keep still, which is a linear system for the weights w. A surface that does not hold has no jump here,
//! since the driver then gives it the same side twice.

use super::surfaces::{Field, Holding, Surface};
use crate::ir::{Graph, Id, Op};
use relmath_runtime::driver::Gauge;
use relmath_runtime::driver::contract::{FLOORS, PRECISION, STATE};
use relmath_runtime::functions::Function;
use relmath_runtime::memory::Buffer;

/// A sum that is within this share of its terms is zero. A body that sticks then stays exactly at rest.
const CANCELLATION: f64 = 8.0 * f64::EPSILON;
/// Jumps add up if they do so within this share of their sizes.
const ADDITIVITY: f64 = 1e-9;

pub struct Blend {
    surfaces: Vec<Surface>,
    /// For each surface, the lower and the upper side that the driver gives it.
    sides: Vec<[Id; 2]>,
    /// How the jump across each surface changes the rate of each gap, by gap and then by jump.
    matrix: Vec<Vec<Id>>,
    /// The rate of each gap with all weights zero.
    rates: Vec<Id>,
    weights: Vec<Id>,
}

/// A value below all the surfaces, and its jump across each.
struct Parts {
    base: Id,
    jumps: Vec<Id>,
}

fn size(graph: &mut Graph, value: Id) -> Id {
    graph.call(Function::Abs, &[value])
}

impl Blend {
    /// `sides` is the buffer in which the driver sets them.
    pub fn new(graph: &mut Graph, surfaces: Vec<Surface>, sides: Buffer, field: &Field) -> Blend {
        let sides = (0..surfaces.len()).map(|at| [0, 1].map(|side| graph.cell(sides.cell(2 * at + side)))).collect();
        let mut blend = Blend { surfaces, sides, matrix: Vec::new(), rates: Vec::new(), weights: Vec::new() };
        for at in 0..blend.surfaces.len() {
            let surface = &blend.surfaces[at];
            let rate = surface.along(graph, &mut |_, component| field.slopes[component]);
            let rate = graph.plus(rate, surface.by_time);
            let rate = blend.held(graph, rate);
            let mut row = vec![Id::ZERO; blend.surfaces.len()];
            for &(component, slope) in &surface.gradient {
                let slope = blend.held(graph, slope);
                for (entry, jump) in row.iter_mut().zip(blend.parts(graph, field.slopes[component]).jumps) {
                    let term = graph.times(slope, jump);
                    *entry = graph.plus(*entry, term);
                }
            }
            blend.matrix.push(row);
            blend.rates.push(rate);
        }
        blend.weights = blend.cancelling(graph, blend.rates.clone());
        blend
    }

    fn holds(&self, graph: &mut Graph, surface: usize) -> Id {
        let [lower, upper] = self.sides[surface];
        graph.binary(lower, Op::Less, upper)
    }

    /// A value with the surfaces that `is_upper` picks on their upper sides, and the others on their lower ones.
    fn on_sides(&self, graph: &mut Graph, value: Id, is_upper: impl Fn(usize) -> bool) -> Id {
        let sides = self.sides.iter().enumerate().map(|(at, sides)| sides[usize::from(is_upper(at))]).collect();
        Holding::new(&self.surfaces, sides).apply(graph, value)
    }

    /// A value with every surface on its lower side.
    pub fn held(&self, graph: &mut Graph, value: Id) -> Id {
        self.on_sides(graph, value, |_| false)
    }

    fn parts(&self, graph: &mut Graph, value: Id) -> Parts {
        let base = self.held(graph, value);
        let jump = |surface| {
            let upper = if base == value { base } else { self.on_sides(graph, value, |at| at == surface) };
            graph.minus(upper, base)
        };
        Parts { base, jumps: (0..self.surfaces.len()).map(jump).collect() }
    }

    /// The multiples of the jumps that cancel an amount in each gap that holds, by Gauss's elimination.
    fn cancelling(&self, graph: &mut Graph, amounts: Vec<Id>) -> Vec<Id> {
        let count = self.surfaces.len();
        let mut rows = self.matrix.clone();
        for (at, row) in rows.iter_mut().enumerate() {
            row.push(graph.negative(amounts[at]));
            // What is not held may be undefined, and must not spoil the rest.
            let holds = self.holds(graph, at);
            for (column, entry) in
                row.iter_mut().enumerate().filter(|(column, entry)| **entry != Id::ZERO || *column == at)
            {
                *entry = graph.choose(holds, *entry, if column == at { Id::ONE } else { Id::ZERO });
            }
        }
        for pivot in 0..count {
            for row in pivot + 1..count {
                let factor = graph.over(rows[row][pivot], rows[pivot][pivot]);
                let (above, below) = rows.split_at_mut(row);
                for (entry, &pivot_entry) in below[0].iter_mut().zip(&above[pivot]).skip(pivot + 1) {
                    let product = graph.times(factor, pivot_entry);
                    *entry = graph.minus(*entry, product);
                }
            }
        }
        let mut solution = vec![Id::ZERO; count];
        for row in (0..count).rev() {
            let mut rest = rows[row][count];
            for column in row + 1..count {
                let product = graph.times(rows[row][column], solution[column]);
                rest = graph.minus(rest, product);
            }
            solution[row] = graph.over(rest, rows[row][row]);
        }
        solution
    }

    /// `base` plus these multiples of the jumps.
    fn combined(&self, graph: &mut Graph, base: Id, jumps: &[Id], multiples: &[Id]) -> Id {
        let mut sum = base;
        let mut terms = size(graph, base);
        let mut some_hold = Id::ZERO;
        for (at, (&jump, &multiple)) in jumps.iter().zip(multiples).enumerate().filter(|(_, pair)| *pair.0 != Id::ZERO)
        {
            let term = graph.times(multiple, jump);
            sum = graph.plus(sum, term);
            // A weight is itself a difference, so its rounding is that of the whole jump.
            let scale = if multiples == self.weights { jump } else { term };
            let scale = size(graph, scale);
            terms = graph.plus(terms, scale);
            let holds = self.holds(graph, at);
            some_hold = if some_hold == Id::ZERO { holds } else { graph.binary(some_hold, Op::Or, holds) };
        }
        let rounding = graph.with(terms, Op::Multiply, CANCELLATION);
        let left = size(graph, sum);
        let cancels = graph.binary(left, Op::LessOrEqual, rounding);
        let sum = graph.choose(cancels, Id::ZERO, sum);
        graph.choose(some_hold, sum, base)
    }

    /// A value as it is while sliding.
    pub fn blended(&self, graph: &mut Graph, value: Id) -> Id {
        let Parts { base, jumps } = self.parts(graph, value);
        self.combined(graph, base, &jumps, &self.weights)
    }

    /// Each component of z, moved along the jumps to where the gaps that hold are zero.
    pub fn projection(&self, graph: &mut Graph, field: &Field) -> Vec<(usize, Id)> {
        let gaps = self.surfaces.iter().map(|surface| self.held(graph, surface.gap)).collect();
        let multiples = self.cancelling(graph, gaps);
        let moved = |(component, &slope): (usize, &Id)| {
            let jumps = self.parts(graph, slope).jumps;
            let value = graph.cell(STATE.cell(component));
            (component, self.combined(graph, value, &jumps, &multiples))
        };
        field.slopes.iter().enumerate().map(moved).collect()
    }

    /// One of the numbers by which the driver judges a surface.
    pub fn gauge(&self, graph: &mut Graph, field: &Field, at: usize, gauge: Gauge) -> Id {
        let surface = &self.surfaces[at];
        match gauge {
            Gauge::Gap => self.held(graph, surface.gap),
            Gauge::Tolerance => {
                let mut sum = Id::ZERO;
                for &(component, slope) in &surface.gradient {
                    let [value, floor, precision] =
                        [STATE.cell(component), FLOORS.cell(component), PRECISION].map(|cell| graph.cell(cell));
                    let value = size(graph, value);
                    let relative = graph.times(precision, value);
                    let allowed = graph.binary(floor, Op::Max, relative);
                    let slope = size(graph, slope);
                    let term = graph.times(slope, allowed);
                    sum = graph.plus(sum, term);
                }
                self.held(graph, sum)
            }
            Gauge::Weight => self.weights[at],
            Gauge::Pull => graph.negative(self.matrix[at][at]),
            Gauge::OwnLaw if surface.has_own_law => {
                let rate = self.combined(graph, self.rates[at], &self.matrix[at], &self.weights);
                graph.binary(rate, Op::Equal, Id::ZERO)
            }
            Gauge::OwnLaw => Id::ZERO,
            Gauge::Ambiguity => {
                let mut is_ambiguous = Id::ZERO;
                // The first surface speaks for all.
                for &slope in field.slopes.iter().filter(|_| at == 0) {
                    let fails = self.fails_to_add_up(graph, slope);
                    is_ambiguous = graph.plus(is_ambiguous, fails);
                }
                is_ambiguous
            }
        }
    }

    /// Whether the jump across all the surfaces that hold differs from the sum of those across each.
    fn fails_to_add_up(&self, graph: &mut Graph, value: Id) -> Id {
        let Parts { base, jumps } = self.parts(graph, value);
        if jumps.iter().filter(|&&jump| jump != Id::ZERO).count() < 2 {
            return Id::ZERO;
        }
        let upper = self.on_sides(graph, value, |_| true);
        let mut rest = graph.minus(upper, base);
        let mut terms = size(graph, base);
        for jump in jumps {
            rest = graph.minus(rest, jump);
            let jump = size(graph, jump);
            terms = graph.plus(terms, jump);
        }
        let allowed = graph.with(terms, Op::Multiply, ADDITIVITY);
        let rest = size(graph, rest);
        graph.binary(allowed, Op::Less, rest)
    }
}
