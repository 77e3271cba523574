//! The series of a small system, with every order written out.
//!
//! The factors of the convolutions go into a table with a row for each order, since registers cannot hold them.

use super::Taylor;
use super::order::{Known, Order};
use super::recurrences::{Convolution, Recurrence};
use crate::diagnostic::Result;

use crate::ir::{Graph, Id, Kind, Op, Program, Stmt};
use relmath_runtime::driver::contract::{SLOPE, STATE};
use relmath_runtime::memory::{Buffer, Cell};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;

/// A long convolution is added up in this many parts, so that the processor can work on them side by side.
const PARTS: usize = 2;
const LONG: usize = 6;
/// From this many convolutions on, one loop in vectors does all those of an order.
/// One loop in vectors does all the convolutions of an order, if they are at least as much work as this many products.
const FEWEST_IN_LANES: usize = 3;
/// That loop has an even number of passes, and at least these.
const FEWEST_LANES: usize = 4;

/// The lower orders, while the next is written out.
struct Lower {
    order: usize,
    unit: Id,
    /// This order's coefficients of z.
    state: Vec<Id>,
    convolutions: Vec<Convolution>,
    /// Whether one loop in vectors does them all.
    has_lanes: bool,
    /// The length of `sums`, and of half a row of `table`. A row holds the left factors, then the right ones.
    width: usize,
    table: Buffer,
    sums: Buffer,
    /// Without lanes: whether each convolution has any term in `sums` at this order.
    has_sum: Vec<bool>,
    /// Zero, but not known to be. The scheduler shares no load from such an offset beyond the next store. It would
    /// otherwise keep the whole table in registers, whose spills cost twice the instructions that loads do.
    origin: Id,
    /// The places in the table that are known to hold zero, as most do for a polynomial in t.
    zeros: FxHashSet<usize>,
    /// Where the leading coefficient of each watched node is kept.
    leading: FxHashMap<Id, Cell>,
}

fn is_square(convolution: Convolution) -> bool {
    convolution.left == convolution.right && !convolution.is_ramped
}

/// The work of a convolution, in halves of that of a product.
fn halves(convolution: Convolution) -> usize {
    if is_square(convolution) { 1 } else { 2 }
}

/// The sum of some terms, which are in the order in which they are ready.
fn total(graph: &mut Graph, terms: &[Id]) -> Id {
    let mut parts = [Id::ZERO; PARTS];
    let used = if terms.len() < LONG { 1 } else { PARTS };
    for (position, &term) in terms.iter().enumerate() {
        parts[position % used] = graph.plus(parts[position % used], term);
    }
    parts.into_iter().fold(Id::ZERO, |total, part| graph.plus(total, part))
}

impl Lower {
    /// The offsets of the two factors of a convolution. A square that has its own code needs only one.
    fn offsets(&self, number: usize, orders: [usize; 2]) -> [usize; 2] {
        let shares_factor = !self.has_lanes && is_square(self.convolutions[number]);
        let [left, right] = orders.map(|order| 2 * self.width * (order - 1) + number);
        [left, if shares_factor { right } else { right + self.width }]
    }

    /// One term of a convolution, or of the one that lies `shift` places further on.
    fn term(&self, graph: &mut Graph, number: usize, shift: Id, order: usize) -> Id {
        let offsets = self.offsets(number, [order, self.order - order]);
        if !self.has_lanes && offsets.iter().any(|offset| self.zeros.contains(offset)) {
            return Id::ZERO;
        }
        let [left, right] = offsets.map(|offset| {
            let offset = graph.with(shift, Op::Add, offset as f64);
            graph.load(self.table, offset)
        });
        graph.times(left, right)
    }

    /// The sum of the terms at some orders. Those in the middle hold the oldest coefficients, and go first.
    fn sum(&self, graph: &mut Graph, number: usize, shift: Id, orders: impl Iterator<Item = usize>) -> Id {
        let mut orders: Vec<usize> = orders.collect();
        orders.sort_by_key(|&order| order.max(self.order - order));
        let mut terms: Vec<Id> = orders.into_iter().map(|order| self.term(graph, number, shift, order)).collect();
        terms.retain(|&term| term != Id::ZERO);
        total(graph, &terms)
    }

    /// The statements that add up this order's convolutions: in lanes, or else one by one without their end terms.
    fn convolve(&mut self, graph: &mut Graph) -> Vec<Stmt> {
        if self.has_lanes {
            let (counter, lane) = graph.new_var();
            let value = self.sum(graph, 0, lane, 1..self.order);
            let store = Stmt::Store { buffer: self.sums, offset: lane, value };
            return vec![Stmt::vector_loop(counter, graph.count(self.width), vec![store])];
        }
        let mut code = Vec::new();
        self.has_sum.clear();
        for (number, &convolution) in self.convolutions.iter().enumerate() {
            // A square has each term twice, but for the middle one.
            let end = if is_square(convolution) { self.order.div_ceil(2) } else { self.order - 1 };
            let value = self.sum(graph, number, self.origin, 2..end);
            code.extend((value != Id::ZERO).then(|| graph.store(self.sums.cell(number), value)));
            self.has_sum.push(value != Id::ZERO);
        }
        code
    }

    /// The sum that `convolve` has stored. It is loaded afresh, since Cranelift folds loads into the arithmetic only if
    /// the result has a single use.
    fn stored_sum(&self, graph: &mut Graph, number: usize) -> Id {
        if self.order == 1 || !(self.has_lanes || self.has_sum[number]) {
            return Id::ZERO;
        }
        let offset = graph.with(self.origin, Op::Add, number as f64);
        graph.load(self.sums, offset)
    }

    /// That sum with the terms that it lacks. The end terms hold the newest coefficients, which are still in registers.
    fn whole_sum(&self, graph: &mut Graph, number: usize) -> Id {
        let mut sum = self.stored_sum(graph, number);
        if self.has_lanes || self.order == 1 {
            return sum;
        }
        if self.order > 2 {
            let first = self.term(graph, number, Id::ZERO, 1);
            sum = graph.plus(sum, first);
        }
        if !is_square(self.convolutions[number]) {
            let last = self.term(graph, number, Id::ZERO, self.order - 1);
            return graph.plus(sum, last);
        }
        let two = graph.constant(2.0);
        let doubled = graph.times(two, sum);
        let has_middle = self.order.is_multiple_of(2);
        let middle = if has_middle { self.term(graph, number, Id::ZERO, self.order / 2) } else { Id::ZERO };
        graph.plus(middle, doubled)
    }
}

impl Known for Lower {
    fn time(&mut self, _: &mut Graph) -> Id {
        if self.order == 1 { self.unit } else { Id::ZERO }
    }

    fn state(&mut self, graph: &mut Graph, offset: Id) -> Id {
        self.state[graph.value(offset).expect("the subscripts of a written-out system are constant") as usize]
    }

    fn slope(&mut self, _: &mut Graph, _: Id) -> Id {
        unreachable!("coupled equations are not written out")
    }

    fn value(&mut self, _: &mut Graph, id: Id) -> Id {
        id
    }

    fn convolution(&mut self, graph: &mut Graph, convolution: Convolution) -> Id {
        let number = self.convolutions.iter().position(|&each| each == convolution).expect("all are listed");
        let sum = self.whole_sum(graph, number);
        let share = graph.constant(if convolution.is_ramped { 1.0 / self.order as f64 } else { 1.0 });
        graph.times(share, sum)
    }

    fn leading(&mut self, graph: &mut Graph, id: Id) -> Id {
        if self.order == 1 { id } else { graph.cell(self.leading[&id]) }
    }
}

impl Taylor {
    /// The node of each component's slope, if the equations have neither loops nor coupling left.
    fn plain_slopes(&self, graph: &mut Graph) -> Option<Vec<Id>> {
        let is_plain = |recurrence: &Recurrence| match *recurrence {
            Recurrence::State(offset) => graph.value(offset).is_some(),
            Recurrence::Slope(_) | Recurrence::Sum { .. } => false,
            _ => true,
        };
        if !self.recurrences.values().all(is_plain) || self.flat.equations.iter().any(|each| !each.wrappers.is_empty())
        {
            return None;
        }
        // A component that no equation is for stays as the equations' routine leaves it. SOLVE refuses such a system.
        let mut slopes: Vec<Id> = (0..self.layout.size).map(|component| graph.cell(SLOPE.cell(component))).collect();
        for (lower, higher) in self.lower_derivatives().flat_map(|(lower, higher)| lower.zip(higher..)) {
            slopes[lower] = graph.cell(STATE.cell(higher));
        }
        for equation in &self.flat.equations {
            slopes[graph.value(equation.target?)? as usize] = equation.value;
        }
        Some(slopes)
    }

    /// About how many operations the series takes up to an order, when it is written out.
    pub fn operations(&self, order: usize) -> usize {
        let halves: usize = self.recurrences.values().flat_map(Recurrence::convolutions).map(halves).sum();
        halves * order * order / 4 + order * (self.recurrences.len() + 2 * self.layout.size)
    }

    /// Whether the series can be written out, whatever its size.
    pub(super) fn can_be_written_out(&self, graph: &mut Graph) -> bool {
        self.plain_slopes(graph).is_some()
    }

    /// The statements that compute the series, and end at the first of these orders that is high enough.
    pub(super) fn written_out(&self, program: &mut Program, stops: &BTreeSet<usize>) -> Result<Vec<Stmt>> {
        let highest = stops.last().copied().unwrap_or(1);
        let mut lower = self.before_first_order(program, highest)?;

        let graph = &mut program.graph;
        let slopes = self.plain_slopes(graph).expect("the series can be written out");
        let wanted = graph.cell(self.wanted);
        let mut rates = slopes.clone();
        let mut code = Vec::new();
        for order in 1..=highest {
            let share = graph.with(lower.unit, Op::Multiply, 1.0 / order as f64);
            lower.order = order;
            lower.state.clear();
            for (component, &rate) in rates.iter().enumerate() {
                // The sign of a rate goes into its factor, since a negation takes three instructions.
                let value = match graph.kind(rate) {
                    Kind::Op(Op::Negate) => {
                        let negated = graph.with(lower.unit, Op::Multiply, -1.0 / order as f64);
                        graph.times(negated, graph.operands(rate)[0])
                    }
                    _ => graph.times(share, rate),
                };
                let cell = self.coefficients.cell(order * slopes.len() + component);
                code.push(graph.store(cell, value));
                lower.state.push(graph.cell(cell));
            }
            if stops.contains(&order) {
                let is_enough = graph.with(wanted, Op::LessOrEqual, order as f64);
                code.push(Stmt::when(is_enough, vec![graph.set(self.reached, order as f64), Stmt::Return]));
            }
            if order == highest {
                break;
            }
            code.extend(if order > 1 { lower.convolve(graph) } else { Vec::new() });
            let mut order = Order::new(&self.recurrences, lower);
            rates = slopes.iter().map(|&slope| order.coefficient(graph, slope)).collect();
            code.extend(store_factors_and_leading(graph, &mut order));
            lower = order.known;
        }
        Ok(code)
    }

    fn before_first_order(&self, program: &mut Program, highest: usize) -> Result<Lower> {
        let mut seen = FxHashSet::default();
        let mut convolutions: Vec<_> = self.recurrences.values().flat_map(Recurrence::convolutions).collect();
        convolutions.retain(|&each| seen.insert(each));
        // Most terms vanish where a factor depends on t alone.
        let is_full = |each: &&Convolution| [each.left, each.right].iter().all(|&id| program.graph.reads(id, STATE));
        let has_lanes = convolutions.iter().filter(is_full).copied().map(halves).sum::<usize>() >= 2 * FEWEST_IN_LANES;
        let width = convolutions.len().next_multiple_of(2).max(FEWEST_LANES);
        let watched = self.recurrences.values().filter_map(Recurrence::watches);
        let one = program.new_cell();
        program.memory[one] = 1.0;
        let one = program.graph.cell(one);
        Ok(Lower {
            order: 0,
            unit: program.graph.cell(self.unit),
            state: Vec::new(),
            convolutions,
            has_lanes,
            width,
            table: program.new_buffer(2 * width * highest)?,
            sums: program.new_buffer(width)?,
            origin: program.graph.node(Kind::Index(1), &[one]),
            has_sum: Vec::new(),
            zeros: FxHashSet::default(),
            leading: watched.map(|id| Ok((id, program.new_buffer(1)?.cell(0)))).collect::<Result<_>>()?,
        })
    }
}

/// Stores what the higher orders need of this one.
fn store_factors_and_leading(graph: &mut Graph, order: &mut Order<Lower>) -> Vec<Stmt> {
    let mut code = Vec::new();
    for (number, convolution) in order.known.convolutions.clone().into_iter().enumerate() {
        let [left, right] = [convolution.left, convolution.right].map(|factor| order.coefficient(graph, factor));
        let lower = &mut order.known;
        let ramp = graph.count(if convolution.is_ramped { lower.order } else { 1 });
        let left = graph.times(ramp, left);
        for (offset, value) in lower.offsets(number, [lower.order; 2]).into_iter().zip([left, right]) {
            if value == Id::ZERO {
                lower.zeros.insert(offset);
            } else {
                code.push(graph.store(lower.table.cell(offset), value));
            }
        }
    }
    // Storing one leaves the others as they were, since a leading coefficient that has been found stays.
    for (id, cell) in order.known.leading.clone() {
        let leading = order.leading(graph, id);
        code.push(graph.store(cell, leading));
    }
    code
}
