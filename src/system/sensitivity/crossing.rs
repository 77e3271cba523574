//! Takes the sensitivities across the switches of the equations.
//!
//! Where a slope jumps from f₁ to f₂ at a time τ, its sensitivity jumps by (f₁ - f₂) dτ/dp. The side of each switch is
//! kept in memory, and after a step those that have changed are turned over one at a time. So each part of the jump
//! gets its own τ, even if several switches are crossed at once.

use super::Variational;
use super::edges::{Edge, Finder, finite_or_zero};
use super::tangents::Tangents;
use crate::diagnostic::{Result, error};
use crate::ir::{Graph, Id, Mode, Op, Program, Stmt};
use crate::lower::Lowerer;
use crate::system::clauses::{Passes, Wrapper, wrap};
use crate::system::explicit::Equation;
use relmath_runtime::driver::MovingSwitches;
use relmath_runtime::driver::contract::{ANSWER, STATE};
use relmath_runtime::memory::{Buffer, Cell};

/// What the statements for all the switches work on.
struct Turner {
    tangents: Tangents,
    shifts: Buffer,
    sides: Buffer,
    /// The jump of each component of z, which is added only when all have been found.
    jumps: Buffer,
    earlier_slope: Cell,
}

impl Turner {
    fn keep_side(&self, edge: &Edge) -> Vec<Stmt> {
        edge.kept.iter().map(|&[value, offset]| Stmt::Store { buffer: self.sides, offset, value }).collect()
    }

    /// Turns a switch over if it has changed, after the statements of `timing`. `slope` reads the sides that are kept.
    fn turn(&self, graph: &mut Graph, edge: &Edge, target: Id, slope: Id, timing: Vec<Stmt>) -> Vec<Stmt> {
        let mut code = timing;
        code.push(graph.store(self.earlier_slope, slope));
        code.extend(self.keep_side(edge));
        let earlier = graph.cell(self.earlier_slope);
        let fall = graph.minus(earlier, slope);
        let fall = finite_or_zero(graph, fall);
        code.push(graph.store(self.earlier_slope, fall));
        for (number, tangent) in self.tangents.each().iter().enumerate() {
            let offset = tangent.in_tail(graph, target);
            let [fall, shift] = [self.earlier_slope, self.shifts.cell(number)].map(|cell| graph.cell(cell));
            let jump = graph.times(fall, shift);
            let so_far = graph.load(self.jumps, offset);
            let add = vec![
                Stmt::Store { buffer: self.jumps, offset, value: graph.plus(so_far, jump) },
                graph.set(ANSWER, 1.0),
            ];
            code.push(Stmt::when(graph.binary(jump, Op::Unequal, Id::ZERO), add));
        }
        let [mark, place] = edge.kept[0];
        let kept = graph.load(self.sides, place);
        wrap(&edge.wrappers, vec![Stmt::when(graph.binary(mark, Op::Unequal, kept), code)])
    }

    /// Turns over all the switches of one equation.
    fn turn_all(&self, graph: &mut Graph, edges: &[Edge], target: Id, slope: Id) -> Vec<Stmt> {
        let mut code = Vec::new();
        // Outer ones go first, while those inside them are held, to see which have passed their own edges.
        for edge in edges.iter().rev() {
            let timing = edge.store_shifts(graph, &self.tangents, self.shifts);
            code.extend(self.turn(graph, edge, target, slope, timing));
        }
        // The rest follow an inner one, as `T MOD 24 < 1` follows its MOD, and share its time.
        for edge in edges.iter().filter(|edge| graph.reads(edge.kept[0][0], self.sides)).collect::<Vec<_>>() {
            code.extend(self.turn(graph, edge, target, slope, Vec::new()));
        }
        code
    }

    fn add_jumps(&self, graph: &mut Graph, size: usize) -> Stmt {
        let (counter, offset) = graph.new_var();
        let [value, jump] = [STATE, self.jumps].map(|buffer| graph.load(buffer, offset));
        let add = Stmt::Store { buffer: STATE, offset, value: graph.plus(value, jump) };
        let clear = Stmt::Store { buffer: self.jumps, offset, value: Id::ZERO };
        let all = Stmt::repeat(counter, graph.count(size), vec![add, clear]);
        Stmt::when(graph.cell(ANSWER), vec![all])
    }
}

/// The passes of an equation's clauses, if their number is known.
fn passes_of(graph: &mut Graph, equation: &Equation) -> Option<Passes> {
    let mut loops = equation.wrappers.iter().filter_map(Wrapper::as_loop);
    loops.try_fold(Passes::ONE, |passes, (counter, count)| Some(passes.with_loop(graph, counter, graph.value(count)?)))
}

impl Variational {
    /// The routines for the switches, if the time of any can move with a parameter.
    pub(super) fn crossing(&self, lowerer: &mut Lowerer) -> Result<Option<MovingSwitches>> {
        let layout = &self.form.layout;
        let turner = Turner {
            tangents: Tangents::while_running(lowerer, layout, None),
            shifts: self.shifts,
            sides: lowerer.program.adopt(Vec::new()),
            jumps: lowerer.program.new_buffer(layout.size)?,
            earlier_slope: lowerer.program.new_cell(),
        };
        let jumping_tables = lowerer.jumping_tables();
        let mut places = 0;
        let mut note = Vec::new();
        let mut cross = vec![lowerer.graph().set(ANSWER, 0.0)];
        for equation in &self.form.equations {
            let graph = lowerer.graph();
            let passes = passes_of(graph, equation);
            let mut edges = Vec::new();
            let mut finder = Finder { graph, sides: turner.sides, places, jumping_tables: &jumping_tables };
            let slope = finder.hold(equation.value, passes.unwrap_or(Passes::ONE), &mut edges);
            places = finder.places;
            let moves =
                |edge: &Edge| turner.tangents.each().iter().any(|tangent| tangent.of(graph, edge.gap) != Id::ZERO);
            if !edges.iter().any(moves) {
                continue;
            }
            let Some(target) = equation.target.filter(|_| passes.is_some()) else {
                return Err(error(equation.span, "sensitivities cannot be taken across the switch in this equation")
                    .note("that needs one highest derivative in each equation, and FOR clauses of a known length")
                    .help("let an event set a scalar at the switch, and write the equation with that"));
            };
            let keep = edges.iter().flat_map(|edge| wrap(&edge.wrappers, turner.keep_side(edge))).collect();
            note.extend(wrap(&equation.wrappers, keep));
            cross.extend(wrap(&equation.wrappers, turner.turn_all(graph, &edges, target, slope)));
            lowerer.check_size(equation.span)?;
        }
        if note.is_empty() {
            return Ok(None);
        }
        cross.extend(note.iter().cloned());
        cross.push(turner.add_jumps(lowerer.graph(), layout.size));
        let program = &mut *lowerer.program;
        program.memory.replace(turner.sides, Program::zeros(places)?);
        let [note, cross] = [note, cross].map(|code| program.routine(code, Mode::Unfused));
        Ok(Some(MovingSwitches {
            note: program.titled(note, "the sides of the switches"),
            cross: program.titled(cross, "the jumps of the sensitivities at switches"),
            earlier_slope: program.new_buffer(layout.size)?,
        }))
    }
}
