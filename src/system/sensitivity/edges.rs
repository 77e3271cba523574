//! The operations of an expression that jump as the run goes on, and how fast the time of each jump moves.
//!
//! Each has a gap g that is zero at the jump. If the jump comes at the time τ, then dτ/dp = -(dg/dp)/(dg/dt).

use super::tangents::Tangents;
use crate::ir::{Effect, Graph, Id, Kind, Op, Stmt, Var, Wrt};
use crate::limits::deeper;
use crate::system::clauses::{Passes, Wrapper, varies};
use relmath_runtime::functions::Function::*;
use relmath_runtime::memory::Buffer;
use rustc_hash::FxHashMap;

/// One operation that jumps, for each pass of the loops around it.
#[derive(Clone)]
pub(super) struct Edge {
    /// The generators and the fixed conditions around it in its expression, outermost first.
    pub wrappers: Vec<Wrapper>,
    pub gap: Id,
    /// The size of the terms of the gap.
    pub size: Id,
    /// What to keep of the present side, each with its place. The first is a mark that changes just at a jump.
    pub kept: Vec<[Id; 2]>,
}

impl Edge {
    /// Gives its loops counters of their own, so that the generators themselves can be evaluated inside them.
    fn rename(&mut self, graph: &mut Graph, old: Var, new: Id) {
        let conditions = self.wrappers.iter_mut().filter_map(|wrapper| match wrapper {
            Wrapper::If(condition) => Some(condition),
            Wrapper::For(..) => None,
        });
        for id in conditions.chain([&mut self.gap, &mut self.size]).chain(self.kept.iter_mut().flatten()) {
            *id = graph.substitute(*id, old, new);
        }
    }

    /// dg/dt.
    pub fn rate(&self, graph: &mut Graph) -> Id {
        graph.derivative(self.gap, Wrt::Time)
    }

    /// The statements that put dτ/dp for each parameter in `shifts`.
    pub fn store_shifts(&self, graph: &mut Graph, tangents: &Tangents, shifts: Buffer) -> Vec<Stmt> {
        let rate = self.rate(graph);
        let mut code = Vec::new();
        for (number, tangent) in tangents.each().iter().enumerate() {
            let change = tangent.of(graph, self.gap);
            let ratio = graph.over(change, rate);
            let shift = graph.negative(ratio);
            let shift = finite_or_zero(graph, shift);
            code.push(graph.store(shifts.cell(number), shift));
        }
        code
    }
}

/// A gap that only touches zero has no rate, and an equation may have no value just beyond its own side.
pub(super) fn finite_or_zero(graph: &mut Graph, value: Id) -> Id {
    let size = graph.call(Abs, &[value]);
    let is_finite = graph.with(size, Op::LessOrEqual, f64::MAX);
    graph.choose(is_finite, value, Id::ZERO)
}

/// Finds edges, and gives each places in a buffer, where its side is kept.
pub(super) struct Finder<'a> {
    pub graph: &'a mut Graph,
    pub sides: Buffer,
    pub places: usize,
    /// The first and the last point of each of the program's tables whose values jump.
    pub jumping_tables: &'a [Option<[f64; 2]>],
}

impl Finder<'_> {
    /// Adds the edges under a node to `found`, inner ones first. Gives the node with each on the side that is kept.
    pub fn hold(&mut self, root: Id, passes: Passes, found: &mut Vec<Edge>) -> Id {
        self.held(root, passes, found, &mut FxHashMap::default())
    }

    fn held(&mut self, id: Id, passes: Passes, found: &mut Vec<Edge>, done: &mut FxHashMap<Id, Id>) -> Id {
        if !varies(self.graph, id) || self.graph.is_plain(id) {
            return id;
        }
        if let Some(&known) = done.get(&id) {
            return known;
        }
        let [a, b, c] = self.graph.operands(id);
        let held = deeper(|| match self.graph.kind(id) {
            Kind::If if self.graph.is_integral(id) => id,
            Kind::Reduce(reduction, counter) => {
                let Some(terms) = self.graph.value(a) else { return id };
                let inner = passes.with_loop(self.graph, counter, terms);
                let (fresh, pass) = self.graph.new_var();
                let first = found.len();
                let body = self.hold_inside(Wrapper::For(fresh, a), b, inner, found);
                for edge in &mut found[first..] {
                    edge.rename(self.graph, counter, pass);
                }
                self.graph.reduce(reduction, counter, a, body)
            }
            // What a fixed condition rules out may not be safe to evaluate.
            Kind::If if !varies(self.graph, a) => {
                let fails = self.graph.op(Op::Not, &[a]);
                let then = self.hold_inside(Wrapper::If(a), b, passes, found);
                let otherwise = self.hold_inside(Wrapper::If(fails), c, passes, found);
                self.graph.choose(a, then, otherwise)
            }
            kind => {
                let children = self.graph.children(id);
                let operands: Vec<Id> = children.map(|child| self.held(child, passes, found, done)).collect();
                let node = self.graph.node(kind, &operands);
                self.hold_operation(id, node, passes, found).unwrap_or(node)
            }
        });
        done.insert(id, held);
        held
    }

    fn hold_inside(&mut self, wrapper: Wrapper, root: Id, passes: Passes, found: &mut Vec<Edge>) -> Id {
        let first = found.len();
        let held = self.hold(root, passes, found);
        for edge in &mut found[first..] {
            edge.wrappers.insert(0, wrapper);
        }
        held
    }

    /// If an operation jumps: its value on the side that is kept. `node` is the operation with its operands so held.
    fn hold_operation(&mut self, written: Id, node: Id, passes: Passes, found: &mut Vec<Edge>) -> Option<Id> {
        let (gap, size) = self.gap(written)?;
        let mut kept = Vec::new();
        let mut keep = |graph: &mut Graph, value: Id| {
            let place = graph.with(passes.number, Op::Add, self.places as f64);
            self.places += passes.count;
            kept.push([value, place]);
            graph.load(self.sides, place)
        };
        let graph = &mut *self.graph;
        let [a, b, _] = graph.operands(node);
        let held = match graph.kind(node) {
            Kind::Op(Op::Call(function @ (Mod | Remainder))) => {
                let period = if function == Mod { graph.call(Abs, &[b]) } else { b };
                let quotient = graph.binary(a, Op::Divide, period);
                let turns = graph.call(if function == Mod { Floor } else { Trunc }, &[quotient]);
                let turns = keep(graph, turns);
                let whole = graph.times(turns, period);
                graph.minus(a, whole)
            }
            Kind::Index(extent) => {
                let subscript = graph.call(Round, &[a]);
                let subscript = keep(graph, subscript);
                graph.node(Kind::Index(extent), &[subscript])
            }
            Kind::HostCall(Effect::Lookup { table, order }) => {
                // A side of a table is the tangent there. It is taken even where the equation does not read the table.
                let [first, last] = self.jumping_tables[table as usize]?;
                let point = graph.with(b, Op::Max, first.min(last));
                let point = graph.with(point, Op::Min, first.max(last));
                let interval = graph.node(Kind::HostCall(Effect::Interval { table }), &[b]);
                let [value, slope] = [order, order + 1]
                    .map(|order| graph.node(Kind::HostCall(Effect::Lookup { table, order }), &[a, point]));
                let [_, point, value, slope] = [interval, point, value, slope].map(|part| keep(graph, part));
                let distance = graph.minus(b, point);
                let rise = graph.times(slope, distance);
                graph.plus(value, rise)
            }
            _ => keep(graph, node),
        };
        found.push(Edge { wrappers: Vec::new(), gap, size, kept });
        Some(held)
    }

    /// The gap of an operation that jumps, and the size of its terms.
    fn gap(&mut self, id: Id) -> Option<(Id, Id)> {
        let graph = &mut *self.graph;
        let [a, b, _] = graph.operands(id);
        let [value, level] = match graph.kind(id) {
            Kind::Op(op) if op.is_comparison() => [a, b],
            Kind::Op(Op::Call(Sign)) => [a, Id::ZERO],
            Kind::Op(Op::Call(Floor | Ceil | Trunc)) => [a, graph.call(Round, &[a])],
            Kind::Op(Op::Call(Round)) | Kind::Index(_) => {
                let below = graph.call(Floor, &[a]);
                [a, graph.with(below, Op::Add, 0.5)]
            }
            Kind::Op(Op::Call(Mod | Remainder)) => {
                let quotient = graph.binary(a, Op::Divide, b);
                [quotient, graph.call(Round, &[quotient])]
            }
            Kind::HostCall(Effect::Lookup { table, .. }) => {
                self.jumping_tables.get(table as usize)?.as_ref()?;
                [b, Id::ZERO]
            }
            _ => return None,
        };
        Some((graph.minus(value, level), graph.call(Abs, &[level])))
    }
}
