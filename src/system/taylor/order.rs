//! Applies the recurrences at one order, wherever the lower orders are kept.

use super::recurrences::{Combination, Convolution, Recurrence, Recurrences};
use crate::ir::{Graph, Id, Op, Reduction};
use crate::limits::deeper;
use rustc_hash::FxHashMap;

/// What the recurrences of one order start from.
pub trait Known {
    /// The coefficient of t.
    fn time(&mut self, graph: &mut Graph) -> Id;
    /// That of the component of z at an offset.
    fn state(&mut self, graph: &mut Graph, offset: Id) -> Id;
    /// That of a highest derivative in coupled equations.
    fn slope(&mut self, graph: &mut Graph, offset: Id) -> Id;
    /// The value of a node at the current point.
    fn value(&mut self, graph: &mut Graph, id: Id) -> Id;
    /// A convolution of the lower orders.
    fn convolution(&mut self, graph: &mut Graph, convolution: Convolution) -> Id;
    /// The first coefficient of a node that is not zero, among the lower orders; or zero.
    fn leading(&mut self, graph: &mut Graph, id: Id) -> Id;
}

/// The coefficients of one order, as nodes.
pub struct Order<'a, K> {
    recurrences: &'a Recurrences,
    pub known: K,
    coefficients: FxHashMap<Id, Id>,
}

impl<'a, K: Known> Order<'a, K> {
    pub fn new(recurrences: &'a Recurrences, known: K) -> Self {
        Order { recurrences, known, coefficients: FxHashMap::default() }
    }

    /// The coefficient of a node.
    pub fn coefficient(&mut self, graph: &mut Graph, id: Id) -> Id {
        let Some(recurrence) = self.recurrences.get(&id) else { return Id::ZERO };
        if let Some(&known) = self.coefficients.get(&id) {
            return known;
        }
        let coefficient = deeper(|| self.apply(graph, recurrence));
        self.coefficients.insert(id, coefficient);
        coefficient
    }

    /// The first coefficient of a node that is not zero, up to this order; or zero.
    pub fn leading(&mut self, graph: &mut Graph, id: Id) -> Id {
        let earlier = self.known.leading(graph, id);
        let own = self.coefficient(graph, id);
        let is_found = graph.binary(earlier, Op::Unequal, Id::ZERO);
        graph.op(Op::Select, &[is_found, earlier, own])
    }

    fn apply(&mut self, graph: &mut Graph, recurrence: &Recurrence) -> Id {
        match *recurrence {
            Recurrence::Time => self.known.time(graph),
            Recurrence::State(offset) => self.known.state(graph, offset),
            Recurrence::Slope(offset) => self.known.slope(graph, offset),
            Recurrence::Combination(ref sum) => self.combine(graph, sum),
            Recurrence::Choice { condition, then, otherwise } => {
                let value = self.known.value(graph, condition);
                let holds = graph.binary(value, Op::Unequal, Id::ZERO);
                self.select(graph, holds, [then, otherwise])
            }
            Recurrence::Corner { gap, negative, positive } => {
                let leading = self.leading(graph, gap);
                let is_negative = graph.binary(leading, Op::Less, Id::ZERO);
                self.select(graph, is_negative, [negative, positive])
            }
            Recurrence::Sum { counter, count, term } => {
                let term = self.coefficient(graph, term);
                let count = self.known.value(graph, count);
                graph.reduce(Reduction::Sum, counter, count, term)
            }
        }
    }

    /// Both cases are evaluated, since a branch would hide their nodes from the later orders that share them.
    fn select(&mut self, graph: &mut Graph, condition: Id, cases: [Id; 2]) -> Id {
        let [then, otherwise] = cases.map(|case| self.coefficient(graph, case));
        if then == otherwise { then } else { graph.op(Op::Select, &[condition, then, otherwise]) }
    }

    /// The convolutions come first, since they need not wait for anything of this order.
    fn combine(&mut self, graph: &mut Graph, sum: &Combination) -> Id {
        let mut terms = Vec::new();
        for &(weight, convolution) in &sum.convolutions {
            terms.push((weight, self.known.convolution(graph, convolution)));
        }
        for &(weight, operand) in &sum.operands {
            terms.push((weight, self.coefficient(graph, operand)));
        }
        let mut total = Id::ZERO;
        for (weight, term) in terms {
            let weight = self.known.value(graph, weight);
            let term = graph.times(weight, term);
            total = graph.plus(total, term);
        }
        let Some(base) = sum.vanishes_with else { return total };
        let leading = self.leading(graph, base);
        let has_moved = graph.binary(leading, Op::Unequal, Id::ZERO);
        graph.op(Op::Select, &[has_moved, total, Id::ZERO])
    }
}
