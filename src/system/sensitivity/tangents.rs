//! Derivatives along the solution's change with one parameter.
//!
//! The differentiator does the work. This tells it how each thing that code reads changes: an unknown by its
//! sensitivity, the parameter by 1, and a table of an earlier SOLVE by its own sensitivity, if it has one.

use crate::ir::{Effect, Graph, Id, Kind, Op, Stmt, Wrt};
use crate::limits::deeper;
use crate::lower::{Lowerer, Storage};
use crate::name::Name;
use crate::system::layout::Layout;
use relmath_runtime::driver::contract::{ARGUMENT, RESULTS, SLOPE, STATE, STOPPED};
use relmath_runtime::memory::Buffer;
use std::rc::Rc;

/// How all that code reads changes with one parameter.
struct Seeds {
    /// The buffer that holds z.
    state: Buffer,
    /// Where its tail starts, and how far this parameter's copy lies from the unknowns: before the tail, and in it.
    tail: usize,
    distances: [usize; 2],
    distance_of_quantities: usize,
    parameter: Storage,
    element: usize,
    /// What events assign, each with the place in z of its sensitivity; and that place for the time of a STOP.
    held: Vec<(Storage, usize)>,
    endpoint: Option<usize>,
    /// For each of the program's tables, that of its sensitivity.
    tables: Vec<Option<u32>>,
    /// How fast t changes, which is not zero only in an event's actions.
    time: Id,
}

impl Seeds {
    /// The place of the sensitivity of a component of z.
    fn in_copy(&self, graph: &mut Graph, offset: Id) -> Id {
        let [before_tail, in_tail] = self.distances.map(|distance| graph.with(offset, Op::Add, distance as f64));
        match graph.lowest_offset(offset) {
            _ if self.tail == 0 => in_tail,
            Some(lowest) if lowest < self.tail => before_tail,
            Some(_) => in_tail,
            None => {
                let is_before = graph.with(offset, Op::Less, self.tail as f64);
                graph.choose(is_before, before_tail, in_tail)
            }
        }
    }

    /// Where the sensitivity of the number at this place is kept, if it is kept.
    fn place(&self, graph: &mut Graph, buffer: Buffer, offset: Id) -> Option<(Buffer, Id)> {
        if buffer == self.state || buffer == SLOPE {
            return Some((buffer, self.in_copy(graph, offset)));
        }
        if buffer == RESULTS {
            return Some((RESULTS, graph.with(offset, Op::Add, self.distance_of_quantities as f64)));
        }
        self.held.iter().find_map(|&(storage, start)| {
            let element = storage.element_at(graph, buffer, offset)?;
            Some((STATE, graph.with(element, Op::Add, start as f64)))
        })
    }

    /// The change of a load, or of a table's value at a fixed point.
    fn of(&self, graph: &mut Graph, id: Id) -> Id {
        let [a, b, _] = graph.operands(id);
        match graph.kind(id) {
            Kind::Load(_) if id == graph.cell(ARGUMENT) => self.time,
            Kind::Load(buffer) => match self.place(graph, buffer, a) {
                Some((buffer, offset)) => graph.load(buffer, offset),
                None => match self.parameter.element_at(graph, buffer, a) {
                    Some(element) => graph.with(element, Op::Equal, self.element as f64),
                    None => Id::ZERO,
                },
            },
            Kind::HostCall(Effect::Lookup { table, order }) => match self.tables.get(table as usize) {
                Some(&Some(table)) => graph.node(Kind::HostCall(Effect::Lookup { table, order }), &[a, b]),
                _ => Id::ZERO,
            },
            _ => Id::ZERO,
        }
    }
}

/// Differentiates by one parameter.
pub struct Tangent {
    seeds: Rc<Seeds>,
    wrt: Wrt,
}

impl Tangent {
    /// The total derivative of a node.
    pub fn of(&self, graph: &mut Graph, id: Id) -> Id {
        graph.derivative(id, self.wrt)
    }

    /// The place of the sensitivity of a component that is known to be in the tail.
    pub fn in_tail(&self, graph: &mut Graph, offset: Id) -> Id {
        graph.with(offset, Op::Add, self.seeds.distances[1] as f64)
    }

    /// The store that goes with another, if what that assigns has a sensitivity.
    fn store(&self, graph: &mut Graph, buffer: Buffer, offset: Id, value: Id) -> Option<Stmt> {
        if buffer == STOPPED.buffer && offset == graph.count(STOPPED.offset) {
            return Some(graph.store(STATE.cell(self.seeds.endpoint?), self.seeds.time));
        }
        let (buffer, offset) = self.seeds.place(graph, buffer, offset)?;
        Some(Stmt::Store { buffer, offset, value: self.of(graph, value) })
    }
}

/// A [`Tangent`] for each parameter. They know only the tables that had been read when they were made.
pub struct Tangents(Vec<Tangent>);

impl Tangents {
    /// For code of the system. With `shifts`, t changes too, by the number there for each parameter.
    pub(super) fn while_running(lowerer: &mut Lowerer, layout: &Layout, shifts: Option<Buffer>) -> Tangents {
        Tangents::new(lowerer, layout, STATE, shifts)
    }

    /// Adds the first sensitivities to the statements that store the initial values in `z`.
    pub fn start(lowerer: &mut Lowerer, layout: &Layout, z: Buffer, code: &[Stmt]) -> Vec<Stmt> {
        let copies = &layout.copies;
        let mut code = Tangents::new(lowerer, layout, z, None).interleave(lowerer.graph(), code);
        let held = copies.first_held(layout)..layout.size;
        let graph = lowerer.graph();
        let (counter, pass) = graph.new_var();
        let clear = Stmt::Store { buffer: z, offset: graph.with(pass, Op::Add, held.start as f64), value: Id::ZERO };
        code.push(Stmt::repeat(counter, graph.count(held.len()), vec![clear]));
        for (number, parameter) in copies.parameters.iter().enumerate() {
            let held = copies.held_places(layout, number);
            if let Some((_, start)) = held.iter().find(|(name, _)| *name == parameter.name.name) {
                code.push(lowerer.graph().set(z.cell(start + parameter.element), 1.0));
            }
        }
        code
    }

    fn new(lowerer: &mut Lowerer, layout: &Layout, state: Buffer, shifts: Option<Buffer>) -> Tangents {
        let copies = &layout.copies;
        let tables_read = lowerer.links().tables.clone();
        let mut tangents = Vec::new();
        for (number, parameter) in copies.parameters.iter().enumerate() {
            // Before the run, no event has assigned anything.
            let mut held = if state == STATE { copies.held_places(layout, number) } else { Vec::new() };
            let endpoint = held.pop_if(|(name, _)| *name == Name::endpoint()).map(|(_, place)| place);
            let seeds = Rc::new(Seeds {
                state,
                tail: layout.tail(),
                distances: [copies.lower, copies.tail].map(|length| (number + 1) * length),
                distance_of_quantities: (number + 1) * copies.quantities,
                parameter: lowerer.keep_variable(parameter.name.name),
                element: parameter.element,
                held: held.into_iter().map(|(name, place)| (lowerer.keep_variable(name), place)).collect(),
                endpoint,
                tables: tables_read.iter().map(|&table| lowerer.link_sensitivity(table, &parameter.label)).collect(),
                time: shifts.map_or(Id::ZERO, |shifts| lowerer.graph().cell(shifts.cell(number))),
            });
            let own = seeds.clone();
            let wrt = lowerer.graph().new_direction(Rc::new(move |graph: &mut Graph, id| own.of(graph, id)));
            tangents.push(Tangent { seeds, wrt });
        }
        Tangents(tangents)
    }

    /// In the order of the parameters.
    pub(super) fn each(&self) -> &[Tangent] {
        &self.0
    }

    /// The same statements, with the stores of the sensitivities before each store, while what it reads is unchanged.
    pub(super) fn interleave(&self, graph: &mut Graph, code: &[Stmt]) -> Vec<Stmt> {
        let mut all = Vec::new();
        for statement in code {
            let mut statement = statement.clone();
            match &mut statement {
                &mut Stmt::Store { buffer, offset, value } => {
                    all.extend(self.0.iter().filter_map(|tangent| tangent.store(graph, buffer, offset, value)));
                }
                Stmt::Loop { body, .. } | Stmt::If { then: body, .. } => {
                    *body = deeper(|| self.interleave(graph, body));
                }
                _ => {}
            }
            all.push(statement);
        }
        all
    }
}
