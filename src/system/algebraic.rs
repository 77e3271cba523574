//! The routines of a FIND: residuals of equations in unknowns that are plain numbers, and their Jacobian.
//!
//! The unknowns lie in z, as those of a system do, so the Jacobian is the same one that implicit methods use.

use super::clauses::{varies, within, wrap};
use super::explicit::{Equation, ExplicitForm};
use super::initial;
use super::jacobian::Matrix;
use super::layout::Layout;
use crate::data::Dimensions;
use crate::diagnostic::{Result, error};
use crate::ir::{Graph, Id, Kind, Mode, Op, Program, Reduction, Stmt, Wrt};
use crate::limits::deeper;
use crate::lower::{Context, Lowerer, Value};
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{self, Clause, Expr, Find, Named, Reference};
use relmath_runtime::driver::contract::{Routine, STATE};
use relmath_runtime::functions::Function;
use relmath_runtime::memory::Buffer;
use std::rc::Rc;

/// A FIND, lowered. Each routine reads the unknowns from z.
pub struct Algebraic {
    layout: Rc<Layout>,
    /// Where each equation is written.
    pub spans: Vec<Span>,
    /// Takes what the routines give, but for the Jacobian.
    pub results: Buffer,
    /// Gives the number of passes of each written equation. The others need those to add up to the unknowns.
    pub count: Routine,
    /// Gives each equation's left side less its right, or the value of an expression.
    pub residuals: Routine,
    /// Gives for each the sum of the sizes of its terms.
    pub term_sizes: Routine,
    /// A FIND with a range has a slope, and any other a Jacobian.
    pub slope: Option<Routine>,
    pub jacobian: Option<Matrix>,
}

/// Gives the unknowns their meaning.
struct Unknowns(Rc<Layout>);

impl Context for Unknowns {
    fn reference(&self, lowerer: &mut Lowerer, reference: &Reference, span: Span) -> Option<Result<Value>> {
        let name = reference.name.name;
        let unknown = self.0.unknown(name).filter(|_| reference.arguments.is_empty())?;
        if reference.primes > 0 {
            let fault = error(span, format!("{name} is a number to be found, so it takes no prime"));
            return Some(Err(fault.help("for where a system comes to rest, write FIND STEADY STATE OF system")));
        }
        let whole = lowerer.stored_array(unknown.dimensions.clone(), STATE, unknown.starts[0]);
        let Value::Array(dimensions, elements) = &whole else { unreachable!("it is an array") };
        match (dimensions.is_empty(), reference.subscripts.is_empty()) {
            (false, true) => return Some(Ok(whole)),
            (true, false) => {
                let fault = error(span, format!("{name} is no array, so it takes no subscript"));
                return Some(Err(fault.help(format!("before the FIND, declare {name} := ARRAY <size>"))));
            }
            _ => {}
        }
        let offset =
            lowerer.with_whole_constants(|lowerer| lowerer.offset(name, dimensions, &reference.subscripts, span));
        Some(offset.map(|offset| Value::Number(lowerer.element(*elements, offset))))
    }

    fn names(&self) -> Vec<Name> {
        self.0.unknowns.iter().map(|unknown| unknown.name.name).collect()
    }
}

/// Lowers `left - right` inside its clauses, unless those rule it out.
fn equation(
    lowerer: &mut Lowerer,
    span: Span,
    (left, right): (&Expr, Option<&Expr>),
    clauses: &[Clause],
) -> Result<Option<Equation>> {
    let mut wrappers = Vec::new();
    let value = within(lowerer, clauses, &mut wrappers, &mut |lowerer| {
        let left = lowerer.number(left)?;
        let right = right.map_or(Ok(Id::ZERO), |right| lowerer.number(right))?;
        Ok(lowerer.at(span).binary(left, Op::Subtract, right))
    })?;
    if wrappers.iter().any(|wrapper| varies(lowerer.graph(), wrapper.node())) {
        return Err(error(span, "the clauses of an equation cannot depend on the unknowns")
            .help("write X = A IF condition, ELSE B"));
    }
    Ok(value.map(|value| Equation { span, wrappers, target: None, value, divisor: None }))
}

fn equations(lowerer: &mut Lowerer, find: &Find) -> Result<Vec<Equation>> {
    let written = match find {
        Find::Solution { equations, .. } => &equations[..],
        Find::FirstRoot { equation, .. } => std::slice::from_ref(equation),
        Find::Extreme { expression, .. } => {
            return Ok(equation(lowerer, expression.span, (expression, None), &[])?.into_iter().collect());
        }
        Find::SteadyState(_) => &[],
    };
    let mut lowered = Vec::new();
    for one in written {
        lowered.extend(equation(lowerer, one.span, (&one.left, Some(&one.right)), &one.clauses)?);
    }
    Ok(lowered)
}

/// The sum of the sizes of the terms of a sum. Only this many brackets are opened, since terms may be shared.
fn term_size(graph: &mut Graph, mut sum: Id, brackets: usize) -> Id {
    let mut total = Id::ZERO;
    while brackets > 0
        && let Kind::Op(Op::Add | Op::Subtract) = graph.kind(sum)
    {
        let [rest, term, _] = graph.operands(sum);
        let size = deeper(|| term_size(graph, term, brackets - 1));
        total = graph.binary(total, Op::Add, size);
        sum = rest;
    }
    let [a, b, _] = graph.operands(sum);
    let first = match graph.kind(sum) {
        Kind::Op(Op::Negate) if brackets > 0 => term_size(graph, a, brackets - 1),
        Kind::Reduce(Reduction::Sum, counter) if brackets > 0 => {
            let term = term_size(graph, b, brackets - 1);
            graph.reduce(Reduction::Sum, counter, a, term)
        }
        _ => graph.call(Function::Abs, &[sum]),
    };
    graph.binary(total, Op::Add, first)
}

/// The routine that stores what `transform` makes of each equation's value, for one pass after another.
fn each_pass(
    program: &mut Program,
    equations: &[Equation],
    results: Buffer,
    mut transform: impl FnMut(&mut Graph, Id) -> Id,
) -> Routine {
    let next = program.new_cell();
    let graph = &mut program.graph;
    let mut code = vec![graph.set(next, 0.0)];
    for equation in equations {
        let store = Stmt::Store { buffer: results, offset: graph.cell(next), value: transform(graph, equation.value) };
        code.extend(wrap(&equation.wrappers, vec![store, graph.increase(next, 1.0)]));
    }
    program.routine_in_pieces(code, Mode::Checked)
}

impl Algebraic {
    /// Lowers a FIND whose unknowns have these dimensions.
    pub fn lower(lowerer: &mut Lowerer, unknowns: &[(Named, Dimensions)], find: &Find) -> Result<Algebraic> {
        const BRACKETS: usize = 3;
        let layout = Rc::new(Layout::of_numbers(unknowns)?);
        let equations = lowerer.with_context(Rc::new(Unknowns(layout.clone())), |lowerer| equations(lowerer, find))?;
        let program = &mut *lowerer.program;
        program.memory.replace(STATE, Program::zeros(layout.size)?);
        let results = program.new_buffer(layout.size.max(equations.len()))?;
        let mut counting = Vec::new();
        for (number, equation) in equations.iter().enumerate() {
            counting.push(program.graph.set(results.cell(number), 0.0));
            counting.extend(wrap(&equation.wrappers, vec![program.graph.increase(results.cell(number), 1.0)]));
        }
        let mut code = Algebraic {
            layout: layout.clone(),
            spans: equations.iter().map(|equation| equation.span).collect(),
            results,
            count: program.routine_in_pieces(counting, Mode::Checked),
            residuals: each_pass(program, &equations, results, |_, value| value),
            term_sizes: each_pass(program, &equations, results, |graph, value| term_size(graph, value, BRACKETS)),
            slope: None,
            jacobian: None,
        };
        if matches!(find, Find::Solution { .. }) {
            let mut wrappers = equations.iter().flat_map(|equation| &equation.wrappers);
            let has_moving_parts = wrappers.any(|wrapper| program.graph.may_change(wrapper.node()));
            let form = ExplicitForm { layout, equations, is_coupled: true, is_nonlinear: false, has_moving_parts };
            code.jacobian = Some(Matrix::jacobian(program, &form)?);
        } else {
            let unknown = Wrt::Node(program.graph.cell(STATE.cell(0)));
            code.slope = Some(each_pass(program, &equations, results, |graph, value| graph.derivative(value, unknown)));
        }
        Ok(code)
    }

    /// How many numbers are to be found.
    pub fn size(&self) -> usize {
        self.layout.size
    }

    /// The routines that a search calls often.
    pub fn busy_routines(&self) -> Vec<Routine> {
        [self.residuals].into_iter().chain(self.slope).collect()
    }

    /// The name of one of those numbers, such as `U<3>`, and where the FIND lists it.
    pub fn component(&self, place: usize) -> (String, Span) {
        let component = self.layout.component(place);
        (component.name(), component.span())
    }

    /// Emits the statements that store a guess into a buffer like z.
    pub fn store_guess(&self, lowerer: &mut Lowerer, guess: &ast::Equation, buffer: Buffer) -> Result<()> {
        let is_unknown =
            |target: &Reference| target.primes == 0 && target.arguments.is_empty() && self.layout.has(target.name.name);
        if !guess.left.reference().is_some_and(is_unknown) {
            return Err(error(guess.left.span, "a GUESS is for one of the names that this FIND finds")
                .note("GUESS runs to the end of its list, so equations go before it"));
        }
        let mut wrappers = Vec::new();
        let mut store = |lowerer: &mut Lowerer| initial::store(lowerer, guess, &self.layout, buffer);
        let stores = within(lowerer, &guess.clauses, &mut wrappers, &mut store)?;
        lowerer.code.extend(wrap(&wrappers, stores.into_iter().collect()));
        Ok(())
    }
}
