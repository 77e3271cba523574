//! Takes the sensitivities through an event.
//!
//! If its time τ moves with a parameter, z at the event changes by s + f dτ/dp, where s is the sensitivity at a fixed
//! time. The actions are differentiated in terms of that whole change. The driver then takes the new f dτ/dp off again.

use super::Variational;
use super::edges::Finder;
use super::tangents::Tangents;
use crate::diagnostic::{Result, error};
use crate::ir::{Graph, Id, Kind, Op, Stmt};
use crate::lower::Lowerer;
use crate::source::Span;
use crate::system::clauses::{Passes, wrap};
use relmath_runtime::driver::contract::{ARGUMENT, SLOPE, STATE};
use relmath_runtime::functions::Function::Abs;

/// A gap is at its root if it is within this share of its terms, or gets there in this share of t.
const AT_ROOT: f64 = 1e-8;

impl Variational {
    /// The statements that find how fast the time of an event moves, from the part of its condition that has just
    /// changed. If none has, another event has set it off, and it keeps the shifts of that one.
    pub fn timing(&self, lowerer: &mut Lowerer, condition: Id, span: Span) -> Result<Vec<Stmt>> {
        let tangents = Tangents::while_running(lowerer, &self.form.layout, None);
        let nearest = lowerer.program.new_cell();
        let graph = lowerer.graph();
        let condition = self.without_slopes(graph, condition).ok_or_else(|| reads_slope(span))?;
        let mut edges = Vec::new();
        Finder { graph, sides: self.shifts, places: 0, jumping_tables: &[] }.hold(condition, Passes::ONE, &mut edges);
        let mut code = vec![graph.set(nearest, f64::MAX)];
        for edge in edges {
            let rate = edge.rate(graph);
            let delay = graph.binary(edge.gap, Op::Divide, rate);
            let time = graph.cell(ARGUMENT);
            let [gap, delay, time] = [edge.gap, delay, time].map(|value| graph.call(Abs, &[value]));
            let [is_small, is_soon] = [[gap, edge.size], [delay, time]].map(|[amount, scale]| {
                let limit = graph.with(scale, Op::Multiply, AT_ROOT);
                graph.binary(amount, Op::LessOrEqual, limit)
            });
            let is_at_root = graph.choose(is_small, Id::ONE, is_soon);
            let least = graph.cell(nearest);
            let is_nearest = graph.binary(delay, Op::Less, least);
            let mut take = edge.store_shifts(graph, &tangents, self.shifts);
            take.push(graph.store(nearest, delay));
            code.extend(wrap(&edge.wrappers, vec![Stmt::when(graph.choose(is_at_root, is_nearest, Id::ZERO), take)]));
        }
        Ok(code)
    }

    /// An event's actions with their derivatives, to be done after its `timing`.
    pub fn actions(&self, lowerer: &mut Lowerer, mut actions: Vec<Stmt>, span: Span) -> Result<Vec<Stmt>> {
        let tangents = Tangents::while_running(lowerer, &self.form.layout, Some(self.shifts));
        let graph = lowerer.graph();
        let mut code = self.move_along_slope(graph, Op::Add);
        // A highest derivative is that from before the event, which its equation gives only until z is assigned.
        let mut has_assigned = false;
        let mut is_readable = true;
        for action in &mut actions {
            action.replace_nodes(&mut |node| {
                let replaced = self.without_slopes(graph, node).filter(|&new| new == node || !has_assigned);
                is_readable &= replaced.is_some();
                replaced.unwrap_or(node)
            });
            has_assigned |= matches!(action, Stmt::Store { buffer: STATE, .. } | Stmt::Loop { .. });
        }
        if !is_readable {
            return Err(reads_slope(span));
        }
        code.extend(tangents.interleave(graph, &actions));
        Ok(code)
    }

    /// The statements that add f dτ/dp to each sensitivity, or subtract it.
    pub(super) fn move_along_slope(&self, graph: &mut Graph, op: Op) -> Vec<Stmt> {
        let layout = &self.form.layout;
        let mut code = Vec::new();
        for number in 0..layout.copies.parameters.len() {
            let shift = graph.cell(self.shifts.cell(number));
            let mut loops = Vec::new();
            for (start, length) in [(0, layout.copies.lower), (layout.tail(), layout.copies.tail)] {
                let (counter, pass) = graph.new_var();
                let [own, offset] =
                    [0, number + 1].map(|copy| graph.with(pass, Op::Add, (start + copy * length) as f64));
                let slope = graph.load(SLOPE, own);
                let change = graph.times(slope, shift);
                // Fused, what is added and taken off again would leave rounding in a sensitivity that is zero.
                let change = graph.rounded(change);
                let sensitivity = graph.load(STATE, offset);
                let store = Stmt::Store { buffer: STATE, offset, value: graph.binary(sensitivity, op, change) };
                loops.extend((length > 0).then(|| Stmt::repeat(counter, graph.count(length), vec![store])));
            }
            code.push(Stmt::when(graph.binary(shift, Op::Unequal, Id::ZERO), loops));
        }
        code
    }

    /// A node with each highest derivative replaced by its equation, if each has one to itself.
    fn without_slopes(&self, graph: &mut Graph, root: Id) -> Option<Id> {
        let replaced = graph.rewrite(root, &mut |graph, id| match graph.kind(id) {
            Kind::Load(SLOPE) => {
                let place = Some(graph.operands(id)[0]);
                let own = self.form.equations.iter().find(|own| own.target == place && own.wrappers.is_empty());
                Some(own.map_or(id, |own| own.value))
            }
            _ => (!graph.reads(id, SLOPE)).then_some(id),
        });
        (!graph.reads(replaced, SLOPE)).then_some(replaced)
    }
}

fn reads_slope(span: Span) -> crate::diagnostic::Diagnostic {
    error(span, "sensitivities cannot be taken through this event, because it reads a highest derivative")
        .help("write the value that its equation gives in its place")
}
