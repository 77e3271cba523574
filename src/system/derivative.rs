//! The routines that fill a vector like z': the derivative itself, and df/dt.

use super::clauses::{wrap, wrap_independent};
use super::explicit::{Divisor, ExplicitForm};
use super::jacobian::Matrix;
use super::loops;
use super::model::SHORT_VECTOR;
use super::residuals::without_derivatives;
use crate::ir::{Effect, Graph, Id, Mode, NanGuard, Op, Program, Stmt, Wrt};
use relmath_runtime::driver::contract::*;
use relmath_runtime::functions::Function;
use relmath_runtime::memory::{Buffer, Cell};

/// The routine that computes z' from t and z. `mass` is the matrix of coupled derivatives, and `fixed` lists the cells
/// whose values the code may rely on.
pub(super) fn derivative(
    program: &mut Program,
    form: &ExplicitForm,
    mass: Option<Matrix>,
    mode: Mode,
    fixed: &[(Cell, f64)],
) -> Routine {
    let graph = &mut program.graph;
    let mut code = Vec::new();
    // The slope of each lower derivative is the next one, which z holds.
    for unknown in &form.layout.unknowns {
        for pair in unknown.starts.windows(2) {
            let (counter, element) = graph.new_var();
            let element = if unknown.length() == 1 { Id::ZERO } else { element };
            let [offset, from] = [pair[0], pair[1]].map(|start| graph.with(element, Op::Add, start as f64));
            let copy = Stmt::Store { buffer: SLOPE, offset, value: graph.load(STATE, from) };
            if unknown.length() == 1 {
                code.push(copy);
            } else {
                code.push(Stmt::independent_loop(counter, graph.count(unknown.length()), vec![copy]));
            }
        }
    }
    if mode == Mode::Checked {
        for equation in &form.equations {
            let Some(Divisor { coefficient, failure }) = equation.divisor else { continue };
            let vanishes = graph.binary(coefficient, Op::Equal, Id::ZERO);
            code.extend(wrap(&equation.wrappers, vec![Stmt::when(vanishes, vec![Stmt::Evaluate(failure)])]));
        }
    }
    let mut guard = NanGuard::for_equations();
    code.extend(store_highest(program, form, mass, SLOPE, &mut |graph, value| {
        let value = without_derivatives(graph, value);
        if mode == Mode::Checked { value } else { guard.propagate(graph, value) }
    }));
    // Checked code must fail in the order written, coupled equations are stored in that order, and the scheduler
    // writes out the loops of a short system.
    if mode == Mode::Fast && mass.is_none() && form.layout.size > SHORT_VECTOR {
        code = loops::rearrange(program, code, fixed);
    }
    if mode == Mode::Fast {
        loops::inline_exponentials(program, &mut code);
    }
    let routine = program.routine_in_pieces(code, mode);
    program.titled(routine, if mode == Mode::Checked { "the equations, with checks" } else { "the equations" })
}

/// The routine that stores df/dt in the results, whose other components stay zero.
pub(super) fn time_derivative(program: &mut Program, form: &ExplicitForm, mass: Option<Matrix>) -> Routine {
    let time = program.graph.cell(ARGUMENT);
    let code = store_highest(program, form, mass, RESULTS, &mut |graph, value| {
        let slope = graph.derivative(value, Wrt::Node(time));
        // At a cusp in time the method does better with no slope than with an infinite one.
        let size = graph.call(Function::Abs, &[slope]);
        let finite = graph.with(size, Op::LessOrEqual, f64::MAX);
        graph.choose(finite, slope, Id::ZERO)
    });
    let routine = program.routine_in_pieces(code, Mode::Fast);
    program.titled(routine, "the derivative of the equations by time")
}

/// Stores what `transform` makes of each equation's value where its highest derivative belongs in `buffer`.
fn store_highest(
    program: &mut Program,
    form: &ExplicitForm,
    mass: Option<Matrix>,
    buffer: Buffer,
    transform: &mut dyn FnMut(&mut Graph, Id) -> Id,
) -> Vec<Stmt> {
    let mut code = Vec::new();
    let Some(mass) = mass else {
        for equation in &form.equations {
            let value = transform(&mut program.graph, equation.value);
            let offset = equation.target.expect("an equation that is not coupled has its own derivative");
            code.extend(wrap_independent(&equation.wrappers, vec![Stmt::Store { buffer, offset, value }]));
        }
        return code;
    };
    // The right sides go in the order of the equations, and the host then solves for the derivatives in place.
    let next = program.new_cell();
    let graph = &mut program.graph;
    code.push(graph.set(next, form.layout.tail() as f64));
    for equation in &form.equations {
        let value = transform(graph, equation.value);
        let store = Stmt::Store { buffer, offset: graph.cell(next), value };
        code.extend(wrap(&equation.wrappers, vec![store, graph.increase(next, 1.0)]));
    }
    graph.site = Some(graph.new_site(form.equations[0].span, None));
    code.extend([Stmt::call(mass.fill), graph.effect(Effect::SolveMass(buffer), &[])]);
    code
}
