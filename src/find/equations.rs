//! `FIND X, Y SUCH THAT equations`.

use super::compiled::{Compiled, Evaluator};
use crate::data::{Datum, Dimensions, length};
use crate::diagnostic::{Diagnostic, Result, counted, error, number};
use crate::ir::Program;
use crate::name::Name;
use crate::source::Span;
use crate::syntax::ast::{Equation, Named};
use crate::system::Matrix;
use crate::world::World;
use relmath_runtime::driver::contract::Routine;
use relmath_runtime::nonlinear::{Equations, Failure, Reach, Solver};
use std::sync::Arc;

/// How many unknowns a message shows the values of.
const SHOWN: usize = 4;

/// The equations as the solver sees them.
struct System<'e, 'a> {
    evaluator: &'e mut Evaluator<'a>,
    matrix: Matrix,
    places: Vec<(u32, u32)>,
}

impl System<'_, '_> {
    /// Runs a routine that gives a number for each equation.
    fn evaluate(&mut self, routine: Routine, point: &[f64], numbers: &mut [f64]) {
        let results = self.evaluator.code.results;
        if self.evaluator.run_at(routine, point) {
            numbers.copy_from_slice(&self.evaluator.memory()[results][..point.len()]);
        } else {
            numbers.fill(f64::NAN);
        }
    }
}

impl Equations for System<'_, '_> {
    fn size(&self) -> usize {
        self.evaluator.code.size()
    }

    fn places(&self) -> Vec<(u32, u32)> {
        self.places.clone()
    }

    fn shared_sums(&self) -> usize {
        self.matrix.sums
    }

    fn residuals(&mut self, point: &[f64], residuals: &mut [f64]) {
        self.evaluate(self.evaluator.code.residuals, point, residuals);
    }

    fn jacobian(&mut self, point: &[f64], values: &mut [f64]) {
        if self.evaluator.run_at(self.matrix.fill, point) {
            values.copy_from_slice(&self.evaluator.memory()[self.matrix.values]);
        } else {
            values.fill(0.0);
        }
    }

    fn term_sizes(&mut self, point: &[f64], sizes: &mut [f64]) {
        self.evaluate(self.evaluator.code.term_sizes, point, sizes);
    }

    fn is_stopped(&self) -> bool {
        self.evaluator.is_stopped()
    }
}

/// The values of the unknowns, one after another.
pub fn solve(
    compiled: &mut Compiled,
    guesses: &[Arc<Equation>],
    preset: &dyn Fn(Name) -> bool,
    span: Span,
    world: &mut World,
) -> Result<Vec<f64>> {
    let mut point = start(compiled, guesses, preset, world)?;
    let unknowns = compiled.unknowns.clone();
    let mut solver = compiled.solver.take();
    let matrix = compiled.code.jacobian.expect("equations have a Jacobian");
    let outcome = compiled.with_values(world, |evaluator| {
        let counts = count_equations(evaluator, span)?;
        let mut system = System { evaluator, matrix, places: Vec::new() };
        if solver.is_none() {
            system.places = system.evaluator.places(matrix.places)?;
            check_coverage(&system, &counts, &unknowns)?;
            system.evaluator.memory().replace(matrix.values, Program::zeros(system.places.len())?);
            solver = Solver::new(&system).ok();
        }
        let outcome = match &mut solver {
            Some(solver) => solver
                .solve(&mut system, &mut point, Reach::Anywhere)
                .map(|root| root.may_be_singular && has_neighbour(solver, &mut system, &point)),
            None => Err(Failure::OutOfMemory),
        };
        outcome.map_err(|failure| explain(failure, system.evaluator, &counts, &point, span))
    });
    compiled.solver = solver.filter(|_| !matrix.moves);
    if outcome? {
        let warning = error(span, "these equations have many solutions close together, and this is only one of them")
            .help("if one equation follows from the others, replace it, as by a sum that is conserved");
        world.notes.push(warning.into_warning());
    }
    Ok(point)
}

/// Whether a search from close by ends at another root close by, as it does where the equations are not independent.
fn has_neighbour(solver: &mut Solver, system: &mut System, root: &[f64]) -> bool {
    /// How far off two searches start, as parts of each unknown's size or of 1. The blur of a multiple root may pass
    /// for a neighbour of the nearer, and a distinct root for one of the farther.
    const OFFSETS: [f64; 2] = [1e-2, 1e-4];
    OFFSETS.into_iter().all(|part| {
        let offset = |at: usize| part * root[at].abs().max(1.0) * (1.5 + (2.4 * at as f64).sin());
        let mut other: Vec<f64> = (0..root.len()).map(|at| root[at] + offset(at)).collect();
        let is_found = solver.solve(system, &mut other, Reach::Anywhere).is_ok();
        let distance = (0..root.len()).map(|at| ((other[at] - root[at]) / offset(at)).abs()).fold(0.0, f64::max);
        is_found && (0.02..5.0).contains(&distance)
    })
}

/// Where the search starts: the guesses, else the present values, else zero.
fn start(
    compiled: &Compiled,
    guesses: &[Arc<Equation>],
    preset: &dyn Fn(Name) -> bool,
    world: &mut World,
) -> Result<Vec<f64>> {
    let mut point = Program::zeros(compiled.code.size())?;
    let mut rest = &mut point[..];
    for (named, dimensions) in &compiled.unknowns {
        let (own, later) = rest.split_at_mut(length(dimensions));
        match world.names.get(&named.name) {
            Some(Datum::Scalar(value)) => own.fill(*value),
            Some(Datum::Array(_, values)) => own.copy_from_slice(values),
            _ => {}
        }
        rest = later;
    }
    if guesses.is_empty() {
        return Ok(point);
    }
    let (buffer, mut memory) = world.execute(&mut Vec::new(), |lowerer| {
        let buffer = lowerer.program.adopt(point);
        for guess in guesses {
            if !guess.left.bare_name().is_some_and(|target| preset(target.name)) {
                compiled.code.store_guess(lowerer, guess, buffer)?;
            }
        }
        Ok(buffer)
    })?;
    Ok(memory.take(buffer))
}

/// How many equations each written one stands for. They must be as many as the unknowns.
fn count_equations(evaluator: &mut Evaluator, span: Span) -> Result<Vec<usize>> {
    let code = evaluator.code;
    evaluator.execute(code.count)?;
    let counts: Vec<usize> =
        evaluator.memory()[code.results][..code.spans.len()].iter().map(|&count| count as usize).collect();
    let total = counts.iter().sum();
    if total == code.size() {
        return Ok(counts);
    }
    let message = format!("this FIND has {} for {}", counted(total, "equation"), counted(code.size(), "unknown"));
    let mut fault = error(span, message).help("give one equation for each name, and for each element of an array");
    for (&span, &count) in code.spans.iter().zip(&counts).filter(|(_, count)| **count != 1).take(SHOWN) {
        fault = fault.also(span, format!("this is {}", counted(count, "equation")));
    }
    Err(fault)
}

/// Where the equation of a row is written.
fn span_of_row(evaluator: &Evaluator, counts: &[usize], row: usize) -> Span {
    let mut passed = 0;
    let reaches_row = |count: &usize| {
        passed += count;
        passed > row
    };
    evaluator.code.spans[counts.iter().position(reaches_row).unwrap_or(0)]
}

/// Refuses an unknown that no equation changes with, and an equation that changes with no unknown.
fn check_coverage(system: &System, counts: &[usize], unknowns: &[(Named, Dimensions)]) -> Result<()> {
    let first_missing = |side: fn(&(u32, u32)) -> u32| {
        let mut is_used = vec![false; system.size() + system.matrix.sums];
        for place in &system.places {
            is_used[side(place) as usize] = true;
        }
        is_used[..system.size()].iter().position(|&is_used| !is_used)
    };
    if let Some(column) = first_missing(|place| place.1) {
        let component = system.evaluator.code.component(column);
        let fault = error(component.1, format!("no equation changes smoothly with {}, so none gives it", component.0));
        return Err(if unknowns.len() == 1 { fault.help("to search among steps, use FIRST") } else { fault });
    }
    match first_missing(|place| place.0) {
        Some(row) => Err(error(span_of_row(system.evaluator, counts, row), "this equation holds none of the unknowns")),
        None => Ok(()),
    }
}

fn explain(failure: Failure, evaluator: &mut Evaluator, counts: &[usize], best: &[f64], span: Span) -> Diagnostic {
    match failure {
        Failure::NoRoot { equation, residual } => {
            let value = |at: usize| format!("{} = {}", evaluator.code.component(at).0, number(best[at]));
            let mut values: Vec<String> = (0..best.len().min(SHOWN)).map(value).collect();
            values.extend((best.len() > SHOWN).then(|| "...".to_owned()));
            let label = format!("the worst residual is here: the sides differ by {}", number(residual.abs()));
            error(span, "FIND finds no solution")
                .also(span_of_row(evaluator, counts, equation), label)
                .note(format!("the best point was {}", values.join(", ")))
                .help("if there is a solution, start nearer to it with GUESS")
        }
        Failure::Undefined { .. } => evaluator
            .first_fault()
            .unwrap_or_else(|| error(span, "these equations have no value"))
            .note("that is at the start, and FIND met no point where all the equations have values")
            .help("start inside their domain with GUESS"),
        Failure::OutOfMemory => error(span, "there is not enough memory for the equations' matrix"),
        Failure::Stopped => error(span, "the job was stopped"),
    }
}
