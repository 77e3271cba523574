//! The routines of an implicit system: Newton's method for u, the projection of z, and the residuals at the start.
//!
//! The projection solves with the mass matrix, as the equations do. A constraint's residual stands where its highest
//! derivative's would, and zero in the rows of the other equations. So z moves only as the forces of constraint could
//! move it: a capacitor keeps its charge, and bodies their momentum, even when an event has broken a constraint.

use super::Chain;
use crate::diagnostic::Result;
use crate::ir::{Effect, Graph, Id, Kind, Mode, Op, Program, Reduction, Stmt};
use crate::source::Span;
use crate::system::clauses::{Wrapper, wrap};
use crate::system::derivative::derivative;
use crate::system::explicit::{Equation, ExplicitForm};
use crate::system::jacobian::Matrix;
use crate::system::layout::Layout;
use crate::system::residuals::Residual;
use relmath_runtime::driver::contract::*;
use relmath_runtime::functions::Function;
use relmath_runtime::memory::{Buffer, Cell};
use rustc_hash::FxHashMap;
use std::cell::OnceCell;

/// A projection ends with a correction of at most this share of z. Newton's method leaves the square of that.
const SETTLED: f64 = 1e-8;
/// Or of this share of the absolute precision, where z is all zeros.
const NEGLIGIBLE: f64 = 1e-3;
const MOST_CORRECTIONS: f64 = 50.0;

/// What the routine of equations that are not linear in u shares with its host, which does the iteration.
#[derive(Clone, Copy)]
pub struct Newton {
    /// Like z': the u from which each iteration starts.
    pub anchor: Buffer,
    /// Like z': the residual of each equation, in order, and the sum of the sizes of its terms.
    pub residuals: Buffer,
    pub sizes: Buffer,
    /// Set by the host: whether to go on, and whether it wants the mass matrix computed again.
    pub goes_on: Cell,
    pub wants_matrix: Cell,
}

/// All the equations and constraints, as they are needed to find consistent initial values.
#[derive(Clone)]
pub struct StartCode {
    /// Fills `rows` with three numbers for each: its residual, the sizes of its terms, and its place in `sources`. The
    /// constraints come first, those on the lowest derivatives ahead.
    pub residuals: Routine,
    pub rows: Buffer,
    pub row_count: Cell,
    /// Where each is written, and how often it has been differentiated.
    pub sources: Vec<(Span, usize)>,
    /// Their slopes by z, and minus those by u. The rows are numbered from the tail of z.
    pub by_state: Matrix,
    pub by_highest: Matrix,
}

/// What a model keeps of an implicit system.
pub struct Implicit {
    pub(in crate::system) chains: Vec<Chain>,
    /// Present if the equations are not linear in u.
    pub newton: Option<Newton>,
    start: OnceCell<StartCode>,
}

/// The sum of the sizes of an expression's terms, of which its rounding is a share.
fn term_sizes(graph: &mut Graph, id: Id, known: &mut FxHashMap<Id, Id>) -> Id {
    if let Some(&size) = known.get(&id) {
        return size;
    }
    let [a, b, c] = graph.operands(id);
    let mut of = |graph: &mut Graph, id| crate::limits::deeper(|| term_sizes(graph, id, known));
    let size = match graph.kind(id) {
        Kind::Op(Op::Negate) | Kind::Identity(_) => of(graph, a),
        Kind::Op(op @ (Op::Add | Op::Subtract | Op::Multiply)) => {
            let [a, b] = [a, b].map(|operand| of(graph, operand));
            graph.binary(a, if op == Op::Multiply { op } else { Op::Add }, b)
        }
        Kind::Op(Op::Divide) => {
            let [a, b] = [of(graph, a), graph.call(Function::Abs, &[b])];
            graph.binary(a, Op::Divide, b)
        }
        Kind::If => {
            let [b, c] = [b, c].map(|arm| of(graph, arm));
            graph.choose(a, b, c)
        }
        Kind::Reduce(Reduction::Sum, counter) => {
            let term = of(graph, b);
            graph.reduce(Reduction::Sum, counter, a, term)
        }
        _ => graph.call(Function::Abs, &[id]),
    };
    known.insert(id, size);
    size
}

/// The statements that store some values for each pass of an equation, each at the offset that `next` counts.
fn store_each(graph: &mut Graph, equation: &Residual, next: Cell, values: &[(Buffer, Id)]) -> Vec<Stmt> {
    let offset = graph.cell(next);
    let mut body: Vec<Stmt> = values.iter().map(|&(buffer, value)| Stmt::Store { buffer, offset, value }).collect();
    body.push(graph.increase(next, 1.0));
    wrap(&equation.wrappers, body)
}

impl Implicit {
    /// Takes the equations of a system, after any differentiation.
    pub(in crate::system) fn new(program: &mut Program, chains: Vec<Chain>, form: &ExplicitForm) -> Result<Implicit> {
        let size = form.layout.size;
        let newton = if form.is_nonlinear {
            let flags = program.new_buffer(2)?;
            Some(Newton {
                anchor: program.new_buffer(size)?,
                residuals: program.new_buffer(size)?,
                sizes: program.new_buffer(size)?,
                goes_on: flags.cell(0),
                wants_matrix: flags.cell(1),
            })
        } else {
            None
        };
        Ok(Implicit { chains, newton, start: OnceCell::new() })
    }

    /// The residual of each equation that z itself must meet, inside its clauses.
    pub(in crate::system) fn constraints(&self, graph: &mut Graph) -> Vec<(Vec<Wrapper>, Id)> {
        let constraints = self.chains.iter().flat_map(Chain::constraints);
        constraints.map(|constraint| (constraint.wrappers.clone(), constraint.value(graph))).collect()
    }

    /// The routine that computes z', where the equations are not linear in u.
    pub(in crate::system) fn derivative(
        program: &mut Program,
        form: &ExplicitForm,
        newton: Newton,
        mass: Matrix,
        mode: Mode,
    ) -> Routine {
        let without_equations = ExplicitForm { layout: form.layout.clone(), equations: Vec::new(), ..*form };
        let mut code = vec![Stmt::call(derivative(program, &without_equations, None, mode, &[]))];
        code.extend(Implicit::iteration(program, form, newton, mass, mode));
        let routine = program.routine(code, mode);
        program.titled(routine, "the iteration for the highest derivatives")
    }

    /// The statements that find u by Newton's method. With checks, they only evaluate the equations at the anchor.
    fn iteration(program: &mut Program, form: &ExplicitForm, newton: Newton, mass: Matrix, mode: Mode) -> Vec<Stmt> {
        let next = program.new_cell();
        let graph = &mut program.graph;
        let mut code = vec![graph.set(next, form.layout.tail() as f64)];
        let mut known = FxHashMap::default();
        for &Equation { span, ref wrappers, value, .. } in &form.equations {
            let sizes = term_sizes(graph, value, &mut known);
            let equation = Residual { span, wrappers: wrappers.clone(), left: Id::ZERO, right: value };
            code.extend(store_each(graph, &equation, next, &[(newton.residuals, value), (newton.sizes, sizes)]));
        }
        let residuals = program.routine_in_pieces(code, mode);
        let residuals = Stmt::call(program.titled(residuals, "the residuals of the equations"));
        // The host stores into several buffers. In a routine of its own, an effect is taken to store anywhere.
        program.graph.site = Some(program.graph.new_site(form.equations[0].span, None));
        let [begin, improve] = [Effect::BeginIteration, Effect::Iterate].map(|effect| {
            let effect = program.graph.effect(effect, &[]);
            Stmt::call(program.routine(vec![effect], Mode::Fast))
        });
        if mode == Mode::Checked {
            return vec![begin, residuals];
        }
        let [goes_on, wants_matrix] = [newton.goes_on, newton.wants_matrix].map(|cell| program.graph.cell(cell));
        let leave = Stmt::If { condition: goes_on, then: Vec::new(), otherwise: vec![Stmt::Leave] };
        vec![
            begin,
            Stmt::Repeat(vec![residuals, Stmt::when(wants_matrix, vec![Stmt::call(mass.fill)]), improve, leave]),
        ]
    }

    /// The routine that moves `STATE` on to the constraints, and sets `ANSWER` if it has got there.
    pub(in crate::system) fn projection(
        &self,
        program: &mut Program,
        layout: &Layout,
        mass: Matrix,
    ) -> Result<Routine> {
        let corrections = program.new_buffer(layout.size)?;
        let deepest = self.chains.iter().map(|chain| chain.constraints().len()).max().unwrap_or(0);
        let mut code = vec![program.graph.set(ANSWER, 0.0)];
        // Positions come before velocities, whose constraints depend on them.
        for depth in (1..=deepest).rev() {
            let residuals = self.constraints_at_depth(program, layout, depth, corrections);
            let passes_left = program.new_cell();
            let graph = &mut program.graph;
            let mut pass =
                vec![Stmt::call(residuals), Stmt::call(mass.fill), graph.effect(Effect::SolveMass(corrections), &[])];
            let is_settled = correct(program, layout, depth, corrections, &mut pass);
            let graph = &mut program.graph;
            let may_go_on = graph.cell(passes_left);
            pass.extend([
                Stmt::when(is_settled, vec![Stmt::Leave]),
                graph.increase(passes_left, -1.0),
                Stmt::If { condition: may_go_on, then: Vec::new(), otherwise: vec![Stmt::Return] },
            ]);
            code.extend([graph.set(passes_left, MOST_CORRECTIONS), Stmt::Repeat(pass)]);
        }
        code.push(program.graph.set(ANSWER, 1.0));
        let routine = program.routine(code, Mode::Fast);
        Ok(program.titled(routine, "the projection on to the constraints"))
    }

    /// The routine that stores the residuals of the constraints which lie `depth` differentiations below their top.
    fn constraints_at_depth(&self, program: &mut Program, layout: &Layout, depth: usize, into: Buffer) -> Routine {
        let next = program.new_cell();
        let graph = &mut program.graph;
        let mut code = vec![graph.set(next, layout.tail() as f64)];
        for chain in &self.chains {
            let constraints = chain.constraints();
            let value = constraints.len().checked_sub(depth).map_or(Id::ZERO, |at| constraints[at].value(graph));
            code.extend(store_each(graph, chain.top(), next, &[(into, value)]));
        }
        let routine = program.routine_in_pieces(code, Mode::Fast);
        program.titled(routine, "the residuals of constraints")
    }

    /// The code for finding initial values, which is made when it is first needed.
    pub(in crate::system) fn start_code(&self, program: &mut Program, form: &ExplicitForm) -> Result<StartCode> {
        if let Some(known) = self.start.get() {
            return Ok(known.clone());
        }
        let mut listed: Vec<(usize, usize, &Residual)> = Vec::new();
        for chain in &self.chains {
            let top = chain.constraints().len();
            listed.extend(chain.derivatives.iter().enumerate().map(|(times, residual)| (top - times, times, residual)));
        }
        listed.sort_by_key(|&(depth, ..)| std::cmp::Reverse(depth));
        let rows = program.new_list();
        let row_count = program.adopt(vec![0.0]).cell(0);
        let graph = &mut program.graph;
        let mut code = vec![graph.set(row_count, 0.0)];
        let mut known = FxHashMap::default();
        let mut equations = Vec::new();
        for (source, &(_, _, residual)) in listed.iter().enumerate() {
            let value = residual.value(graph);
            let numbers = [value, term_sizes(graph, value, &mut known), graph.count(source)];
            let row = graph.cell(row_count);
            let first = graph.with(row, Op::Multiply, numbers.len() as f64);
            let store =
                |(at, value)| Stmt::Store { buffer: rows, offset: graph.with(first, Op::Add, at as f64), value };
            let mut body: Vec<Stmt> = numbers.into_iter().enumerate().map(store).collect();
            body.push(graph.increase(row_count, 1.0));
            code.extend(wrap(&residual.wrappers, body));
            equations.push(Equation {
                span: residual.span,
                wrappers: residual.wrappers.clone(),
                target: None,
                value,
                divisor: None,
            });
        }
        let residuals = program.routine_in_pieces(code, Mode::Fast);
        let all = ExplicitForm { layout: form.layout.clone(), equations, is_coupled: true, ..*form };
        let code = StartCode {
            residuals: program.titled(residuals, "the residuals at the start"),
            rows,
            row_count,
            sources: listed.iter().map(|&(_, times, residual)| (residual.span, times)).collect(),
            by_state: Matrix::plain_slopes(program, &all)?,
            by_highest: Matrix::mass(program, &all)?,
        };
        Ok(self.start.get_or_init(|| code).clone())
    }
}

/// Adds the statements that correct the derivatives `depth` below the highest, and gives the test that this was little.
fn correct(program: &mut Program, layout: &Layout, depth: usize, corrections: Buffer, code: &mut Vec<Stmt>) -> Id {
    let [change, size] = [(); 2].map(|()| program.new_cell());
    let graph = &mut program.graph;
    let mut moves = vec![graph.set(change, 0.0), graph.set(size, 0.0)];
    for unknown in layout.unknowns.iter().filter(|unknown| unknown.order() >= depth) {
        let (counter, element) = graph.new_var();
        let element = if unknown.length() == 1 { Id::ZERO } else { element };
        let [offset, from] = [unknown.order() - depth, unknown.order()]
            .map(|order| graph.with(element, Op::Add, unknown.place(order).1 as f64));
        let [old, correction] = [graph.load(STATE, offset), graph.load(corrections, from)];
        // Sums, unlike maxima, keep a NaN.
        let mut body: Vec<Stmt> = [(change, correction), (size, old)]
            .map(|(total, term)| {
                let [so_far, term] = [graph.cell(total), graph.call(Function::Abs, &[term])];
                let sum = graph.binary(so_far, Op::Add, term);
                graph.store(total, sum)
            })
            .into();
        body.push(Stmt::Store { buffer: STATE, offset, value: graph.binary(old, Op::Add, correction) });
        if unknown.length() == 1 {
            moves.extend(body);
        } else {
            moves.push(Stmt::repeat(counter, graph.count(unknown.length()), body));
        }
    }
    let [change, size, floor] = [change, size, ABSOLUTE_PRECISION].map(|cell| graph.cell(cell));
    let [share, floor] = [graph.with(size, Op::Multiply, SETTLED), graph.with(floor, Op::Multiply, NEGLIGIBLE)];
    let allowed = graph.binary(share, Op::Add, floor);
    let is_settled = graph.binary(change, Op::LessOrEqual, allowed);
    code.push(Stmt::call(program.routine_in_pieces(moves, Mode::Fast)));
    is_settled
}
