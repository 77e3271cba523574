//! The series of any system, by a loop over the orders. Its code is a few times as long as that of the equations.
//!
//! The two factors of every convolution are kept side by side in two tables, with a row for each order. One loop in
//! vectors then does all the convolutions of an order, and what remains is linear in that order's coefficients.

use super::Taylor;
use super::order::{Known, Order};
use super::places::{Passes, Place, Places};
use super::recurrences::{Convolution, Recurrence};
use crate::diagnostic::Result;
use crate::ir::{Effect, Graph, Id, Kind, Mode, Op, Program, Stmt};
use crate::system::clauses::{wrap, wrap_independent};
use relmath_runtime::driver::contract::{SLOPE, STATE};
use relmath_runtime::memory::{Buffer, Cell};
use rustc_hash::FxHashMap;

/// The working memory. Buffers hold what belongs to the order in hand, unless their comment says otherwise.
#[derive(Clone, Copy)]
struct Buffers {
    /// The coefficients of z and of z'.
    state: Buffer,
    rates: Buffer,
    /// The right sides of coupled equations, which the host solves in place.
    right_sides: Buffer,
    /// The values of nodes at the current point.
    values: Buffer,
    /// For each convolution: its sum, and its two factors.
    sums: Buffer,
    factors: [Buffer; 2],
    /// The factors of all the lower orders, from order 1.
    tables: [Buffer; 2],
    /// The leading coefficients before this order, and after it.
    leading: [Buffer; 2],
}

/// Finds the lower orders in memory, and notes what must be put there.
struct InMemory<'a> {
    buffers: Buffers,
    order: Id,
    unit: Id,
    value_places: Places<'a>,
    values: FxHashMap<Id, Id>,
    /// Stores the values and the first leading coefficients.
    start: Passes,
    convolutions: FxHashMap<Convolution, Place>,
    watched: FxHashMap<Id, Place>,
}

impl Known for InMemory<'_> {
    fn time(&mut self, graph: &mut Graph) -> Id {
        let is_first = graph.binary(self.order, Op::Equal, Id::ONE);
        graph.op(Op::Select, &[is_first, self.unit, Id::ZERO])
    }

    fn state(&mut self, graph: &mut Graph, offset: Id) -> Id {
        graph.load(self.buffers.state, offset)
    }

    fn slope(&mut self, graph: &mut Graph, offset: Id) -> Id {
        graph.load(self.buffers.rates, offset)
    }

    fn value(&mut self, graph: &mut Graph, id: Id) -> Id {
        if matches!(graph.kind(id), Kind::Constant(_) | Kind::Load(_)) && !graph.has_loop_or_call(id) {
            return id;
        }
        if let Some(&known) = self.values.get(&id) {
            return known;
        }
        let place = self.value_places.add(graph, &[id]);
        self.start.add(&place, Stmt::Store { buffer: self.buffers.values, offset: place.offset, value: id });
        let stored = graph.load(self.buffers.values, place.offset);
        self.values.insert(id, stored);
        stored
    }

    fn convolution(&mut self, graph: &mut Graph, convolution: Convolution) -> Id {
        let sum = graph.load(self.buffers.sums, self.convolutions[&convolution].offset);
        let share = if convolution.is_ramped { graph.over(Id::ONE, self.order) } else { Id::ONE };
        graph.times(share, sum)
    }

    fn leading(&mut self, graph: &mut Graph, id: Id) -> Id {
        graph.load(self.buffers.leading[0], self.watched[&id].offset)
    }
}

/// A loop that stores `length` values from the offset `start` on. `value` is given the number of the pass.
fn fill(graph: &mut Graph, buffer: Buffer, start: Id, length: usize, value: &dyn Fn(&mut Graph, Id) -> Id) -> Stmt {
    let (counter, pass) = graph.new_var();
    let store = Stmt::Store { buffer, offset: graph.plus(start, pass), value: value(graph, pass) };
    Stmt::independent_loop(counter, graph.count(length), vec![store])
}

/// Where a row of a table starts, for a `number` that counts from 1. The statement that is added to `code` checks that
/// number once, so that a loop over the row needs no checks.
fn row(graph: &mut Graph, code: &mut Vec<Stmt>, number: Id, rows: usize, width: usize) -> Id {
    let index = graph.node(Kind::Index(rows as u32), &[number]);
    code.push(Stmt::Evaluate(index));
    graph.with(index, Op::Multiply, width as f64)
}

impl Taylor {
    /// The statements that carry the series on from the order reached to the one wanted, which is `highest` at most.
    pub(super) fn looped(&self, program: &mut Program, highest: usize) -> Result<Vec<Stmt>> {
        let size = self.layout.size;
        let mut empty = || program.adopt(Vec::new());
        let buffers = Buffers {
            state: empty(),
            rates: empty(),
            right_sides: empty(),
            values: empty(),
            sums: empty(),
            factors: [empty(), empty()],
            tables: [empty(), empty()],
            leading: [empty(), empty()],
        };
        for buffer in [buffers.state, buffers.rates, buffers.right_sides] {
            program.memory.replace(buffer, Program::zeros(size)?);
        }
        let (known, width) = self.lay_out(program, buffers, highest)?;
        let mut order = Order::new(&self.recurrences, known);
        let mut one_order = self.store_rates(program, &mut order);
        one_order.extend(self.store_factors(&mut program.graph, &mut order));
        let one_order = program.routine_in_pieces(one_order, Mode::Fast);
        program.titled(one_order, "one order of the Taylor coefficients");

        let InMemory { value_places, start, .. } = order.known;
        program.memory.replace(buffers.values, Program::zeros(value_places.room(&program.graph, 1, self.span())?)?);
        let start = start.into_code(&mut program.graph, &self.flat.loops, self.span());
        let start = program.routine_in_pieces(start, Mode::Fast);
        program.titled(start, "the weights of the Taylor coefficients");

        let graph = &mut program.graph;
        let [reached, wanted] = [self.reached, self.wanted].map(|cell| graph.cell(cell));
        let mut first = vec![Stmt::call(start)];
        // The method may have evaluated the equations elsewhere since it took the slope.
        first.extend(self.mass.map(|mass| Stmt::call(mass.fill)));
        first.push(fill(graph, self.coefficients, Id::ZERO, size, &|graph, at| graph.load(STATE, at)));
        first.push(fill(graph, buffers.rates, Id::ZERO, size, &|graph, at| graph.load(SLOPE, at)));
        let mut later = self.convolve(graph, buffers, highest, width);
        if let Some(mass) = self.mass {
            let has_resumed = graph.cell(self.resumed);
            later.push(Stmt::when(has_resumed, vec![Stmt::call(mass.fill)]));
        }
        later.push(Stmt::call(one_order));
        let start = row(graph, &mut later, reached, highest, width);
        for (table, factors) in buffers.tables.into_iter().zip(buffers.factors) {
            later.push(fill(graph, table, start, width, &|graph, at| graph.load(factors, at)));
        }
        let is_enough = graph.binary(wanted, Op::LessOrEqual, reached);
        let mut pass = vec![Stmt::when(is_enough, vec![Stmt::Leave])];
        pass.push(Stmt::If { condition: reached, then: later, otherwise: first });
        pass.extend([graph.set(self.resumed, 0.0), graph.increase(self.reached, 1.0)]);
        pass.extend(self.integrate(graph, buffers, highest));
        Ok(vec![graph.set(self.resumed, 1.0), Stmt::Repeat(pass)])
    }

    /// Gives places to the convolutions and the watched nodes, and tells how many the convolutions take.
    fn lay_out(&self, program: &mut Program, buffers: Buffers, highest: usize) -> Result<(InMemory<'_>, usize)> {
        let graph = &mut program.graph;
        let mut known = InMemory {
            buffers,
            order: graph.cell(self.reached),
            unit: graph.cell(self.unit),
            value_places: Places::new(&self.flat.loops),
            values: FxHashMap::default(),
            start: Passes::default(),
            convolutions: FxHashMap::default(),
            watched: FxHashMap::default(),
        };
        let mut pairs = Places::new(&self.flat.loops);
        for each in self.recurrences.values().flat_map(Recurrence::convolutions) {
            known.convolutions.entry(each).or_insert_with(|| pairs.add(graph, &[each.left, each.right]));
        }
        let mut watched = Places::new(&self.flat.loops);
        for id in self.recurrences.values().filter_map(Recurrence::watches) {
            let place = known.watched.entry(id).or_insert_with(|| watched.add(graph, &[id]));
            known.start.add(place, Stmt::Store { buffer: buffers.leading[0], offset: place.offset, value: id });
        }
        let lengths = [
            (&buffers.tables[..], pairs.room(graph, highest, self.span())?),
            (&[buffers.sums, buffers.factors[0], buffers.factors[1]], pairs.length),
            (&buffers.leading, watched.room(graph, 1, self.span())?),
        ];
        for (buffers, length) in lengths {
            for &buffer in buffers {
                program.memory.replace(buffer, Program::zeros(length)?);
            }
        }
        Ok((known, pairs.length))
    }

    /// Stores the coefficients of z'.
    fn store_rates(&self, program: &mut Program, order: &mut Order<InMemory>) -> Vec<Stmt> {
        let Buffers { state, rates, .. } = order.known.buffers;
        let mut code = Vec::new();
        for (lower, higher) in self.lower_derivatives() {
            let start = program.graph.count(lower.start);
            code.push(fill(&mut program.graph, rates, start, lower.len(), &|graph, at| {
                let offset = graph.with(at, Op::Add, higher as f64);
                graph.load(state, offset)
            }));
        }
        if self.mass.is_some() {
            let next = program.new_cell();
            code.extend(self.solve_for_rates(&mut program.graph, order, next));
            return code;
        }
        for equation in &self.flat.equations {
            let value = order.coefficient(&mut program.graph, equation.value);
            let offset = equation.target.expect("an equation that is not coupled has its own derivative");
            code.extend(wrap_independent(&equation.wrappers, vec![Stmt::Store { buffer: rates, offset, value }]));
        }
        code
    }

    /// At each order the residuals are linear in the highest derivatives, with the mass matrix of the current point.
    /// So the right sides are the residuals with those derivatives left out.
    fn solve_for_rates(&self, graph: &mut Graph, order: &mut Order<InMemory>, next: Cell) -> Vec<Stmt> {
        let Buffers { rates, right_sides, .. } = order.known.buffers;
        let tail = graph.count(self.layout.tail());
        let mut code = vec![fill(graph, rates, tail, self.layout.highest, &|_, _| Id::ZERO), graph.store(next, tail)];
        for equation in &self.flat.equations {
            let value = order.coefficient(graph, equation.value);
            let store = Stmt::Store { buffer: right_sides, offset: graph.cell(next), value };
            code.extend(wrap(&equation.wrappers, vec![store, graph.increase(next, 1.0)]));
        }
        graph.site = Some(graph.new_site(self.span(), None));
        code.push(graph.effect(Effect::SolveMass(right_sides), &[]));
        code.push(fill(graph, rates, tail, self.layout.highest, &|graph, at| {
            let offset = graph.plus(tail, at);
            graph.load(right_sides, offset)
        }));
        code
    }

    /// Stores what the higher orders need of this one.
    fn store_factors(&self, graph: &mut Graph, order: &mut Order<InMemory>) -> Vec<Stmt> {
        let Buffers { factors, leading, .. } = order.known.buffers;
        let mut passes = Passes::default();
        for each in self.recurrences.values().flat_map(Recurrence::convolutions) {
            let [left, right] = [each.left, each.right].map(|factor| order.coefficient(graph, factor));
            let left = if each.is_ramped { graph.times(order.known.order, left) } else { left };
            let place = &order.known.convolutions[&each];
            for (buffer, value) in factors.into_iter().zip([left, right]) {
                passes.add(place, Stmt::Store { buffer, offset: place.offset, value });
            }
        }
        for id in self.recurrences.values().filter_map(Recurrence::watches) {
            let value = order.leading(graph, id);
            let place = &order.known.watched[&id];
            passes.add(place, Stmt::Store { buffer: leading[1], offset: place.offset, value });
        }
        let mut code = passes.into_code(graph, &self.flat.loops, self.span());
        code.push(Stmt::Swap(leading[0], leading[1]));
        code
    }

    /// Adds up all the convolutions of the order reached.
    fn convolve(&self, graph: &mut Graph, buffers: Buffers, highest: usize, width: usize) -> Vec<Stmt> {
        let order = graph.cell(self.reached);
        let (counter, pass) = graph.new_var();
        let left_order = graph.plus(pass, Id::ONE);
        let right_order = graph.minus(order, left_order);
        let mut body = Vec::new();
        let starts = [left_order, right_order].map(|number| row(graph, &mut body, number, highest, width));
        body.push(fill(graph, buffers.sums, Id::ZERO, width, &|graph, at| {
            let [left, right] = [0, 1].map(|side| {
                let offset = graph.plus(starts[side], at);
                graph.load(buffers.tables[side], offset)
            });
            let product = graph.times(left, right);
            let sum = graph.load(buffers.sums, at);
            graph.plus(sum, product)
        }));
        let clear = fill(graph, buffers.sums, Id::ZERO, width, &|_, _| Id::ZERO);
        vec![clear, Stmt::repeat(counter, graph.minus(order, Id::ONE), body)]
    }

    /// Makes the coefficients of z at the order reached from those of z' at the one before.
    fn integrate(&self, graph: &mut Graph, buffers: Buffers, highest: usize) -> Vec<Stmt> {
        let size = self.layout.size;
        let [unit, order] = [self.unit, self.reached].map(|cell| graph.cell(cell));
        let share = graph.over(unit, order);
        let mut code = vec![fill(graph, buffers.state, Id::ZERO, size, &|graph, at| {
            let rate = graph.load(buffers.rates, at);
            graph.times(share, rate)
        })];
        let number = graph.plus(order, Id::ONE);
        let start = row(graph, &mut code, number, highest + 1, size);
        code.push(fill(graph, self.coefficients, start, size, &|graph, at| graph.load(buffers.state, at)));
        code
    }
}
