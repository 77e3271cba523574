//! The series of a small system, with every order written out. Only the coefficients of z reach memory.

use super::Taylor;
use super::order::{Known, Order};
use super::recurrences::{Convolution, Recurrence};
use crate::ir::{Graph, Id, Op, Stmt};
use relmath_runtime::driver::contract::{SLOPE, STATE};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// A convolution is added up in this many parts, so that the processor can work on them side by side.
const PARTS: usize = 2;

/// The orders that have been written out, while the next is made.
struct Lower {
    order: usize,
    unit: Id,
    /// This order's coefficients of z.
    state: Vec<Id>,
    /// Those of each factor of a convolution, from order 1.
    factors: FxHashMap<Id, Vec<Id>>,
    leading: FxHashMap<Id, Id>,
}

impl Lower {
    fn factor(&self, id: Id, order: usize) -> Id {
        self.factors[&id][order - 1]
    }

    fn term(&self, graph: &mut Graph, convolution: Convolution, order: usize) -> Id {
        let ramp = graph.count(if convolution.is_ramped { order } else { 1 });
        let left = graph.times(ramp, self.factor(convolution.left, order));
        graph.times(left, self.factor(convolution.right, self.order - order))
    }

    fn sum(&self, graph: &mut Graph, convolution: Convolution, orders: &[usize]) -> Id {
        let mut parts = [Id::ZERO; PARTS];
        let used = if orders.len() < 3 * PARTS { 1 } else { PARTS };
        for (position, &order) in orders.iter().enumerate() {
            let term = self.term(graph, convolution, order);
            parts[position % used] = graph.plus(parts[position % used], term);
        }
        parts.into_iter().fold(Id::ZERO, |total, part| graph.plus(total, part))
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
        // The terms in the middle hold the oldest coefficients, and go first.
        let mut orders: Vec<usize> = (1..self.order).collect();
        orders.sort_by_key(|&order| order.max(self.order - order));
        if convolution.is_ramped {
            let total = self.sum(graph, convolution, &orders);
            let share = graph.constant(1.0 / self.order as f64);
            return graph.times(share, total);
        }
        if convolution.left != convolution.right {
            return self.sum(graph, convolution, &orders);
        }
        // A square has each term twice, but for the middle one.
        orders.retain(|&order| 2 * order < self.order);
        let half = self.sum(graph, convolution, &orders);
        let two = graph.constant(2.0);
        let doubled = graph.times(two, half);
        let middle =
            if self.order.is_multiple_of(2) { self.term(graph, convolution, self.order / 2) } else { Id::ZERO };
        graph.plus(middle, doubled)
    }

    fn leading(&mut self, _: &mut Graph, id: Id) -> Id {
        self.leading.get(&id).copied().unwrap_or(id)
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
        let halves = |each: Convolution| if each.left == each.right && !each.is_ramped { 1 } else { 2 };
        let halves: usize = self.recurrences.values().flat_map(Recurrence::convolutions).map(halves).sum();
        halves * order * order / 4 + order * (self.recurrences.len() + 2 * self.layout.size)
    }

    /// Whether the series can be written out, whatever its size.
    pub(super) fn can_be_written_out(&self, graph: &mut Graph) -> bool {
        self.plain_slopes(graph).is_some()
    }

    /// The statements that compute the series, and end at the first of these orders that is high enough.
    pub(super) fn written_out(&self, graph: &mut Graph, stops: &BTreeSet<usize>) -> Option<Vec<Stmt>> {
        let slopes = self.plain_slopes(graph)?;
        let unit = graph.cell(self.unit);
        let wanted = graph.cell(self.wanted);
        let mut lower =
            Lower { order: 0, unit, state: Vec::new(), factors: FxHashMap::default(), leading: FxHashMap::default() };
        let mut rates = slopes.clone();
        let mut code = Vec::new();
        for order in 1..=*stops.last()? {
            let share = graph.with(unit, Op::Multiply, 1.0 / order as f64);
            lower.order = order;
            lower.state = rates.iter().map(|&rate| graph.times(share, rate)).collect();
            for (component, &value) in lower.state.iter().enumerate() {
                code.push(graph.store(self.coefficients.cell(order * slopes.len() + component), value));
            }
            if stops.contains(&order) {
                let is_enough = graph.with(wanted, Op::LessOrEqual, order as f64);
                code.push(Stmt::when(is_enough, vec![graph.set(self.reached, order as f64), Stmt::Return]));
            }
            (rates, lower) = self.next_rates(graph, &slopes, lower);
        }
        Some(code)
    }

    /// The coefficients of the slopes at one order, and all that the next order needs of this one.
    fn next_rates(&self, graph: &mut Graph, slopes: &[Id], lower: Lower) -> (Vec<Id>, Lower) {
        let mut order = Order::new(&self.recurrences, lower);
        let rates = slopes.iter().map(|&slope| order.coefficient(graph, slope)).collect();
        let convolutions = self.recurrences.values().flat_map(Recurrence::convolutions);
        let factors: BTreeSet<Id> = convolutions.flat_map(|each| [each.left, each.right]).collect();
        let factors: Vec<(Id, Id)> = factors.into_iter().map(|id| (id, order.coefficient(graph, id))).collect();
        let watched = self.recurrences.values().filter_map(Recurrence::watches);
        let leading = watched.map(|id| (id, order.leading(graph, id))).collect();
        let mut lower = Lower { leading, ..order.known };
        for (id, coefficient) in factors {
            lower.factors.entry(id).or_default().push(coefficient);
        }
        (rates, lower)
    }
}
