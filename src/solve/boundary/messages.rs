//! What the user is told when a boundary-value problem has no solution, or a doubtful one.

use super::code::Code;
use super::rows::Difference;
use crate::diagnostic::{Diagnostic, counted, error};
use crate::solve::problem::Problem;
use crate::system::Layout;
use relmath_runtime::boundary::{Curve, Equations, Failure};

/// The advice on where to start from.
fn advice(problem: &Problem, layout: &Layout) -> String {
    let name = layout.unknowns[0].name.name;
    if problem.items.guesses.is_empty() {
        format!(
            "if there is one, say roughly what it looks like, with GUESS {name} = an expression in {}",
            problem.variable
        )
    } else {
        format!("try another GUESS; or solve an easier case first, and start from that with GUESS {name} = {name}")
    }
}

/// The error for conditions that do not single out a solution.
pub(super) fn undetermined(problem: &Problem) -> Diagnostic {
    error(problem.span, "these conditions do not determine a solution")
        .note("there is none, or there are infinitely many, or rounding cannot tell them apart")
        .help("check that the conditions are independent; if the equations are nonlinear, try a GUESS")
}

/// The error for a search that failed. `guess` is where it started.
pub(super) fn failure(code: &mut Code, failure: Failure, guess: &Curve, problem: &Problem) -> Diagnostic {
    let layout = code.running.compiled.model.layout.clone();
    let not_found = error(problem.span, "no solution is found that meets the boundary conditions");
    let advice = advice(problem, &layout);
    match failure {
        Failure::Interrupted => code.take_fault(),
        Failure::Singular => undetermined(problem),
        Failure::Diverged => not_found.note("Newton's iteration does not converge").help(advice),
        Failure::UndefinedConditions => {
            not_found.note("the conditions, or their slopes, have no value where the search starts").help(advice)
        }
        Failure::Unresolved(point) => not_found
            .note(format!("no mesh is fine enough near {}, where it may be singular", problem.at(point)))
            .help(advice),
        Failure::TooCostly => not_found.note("a finer mesh would take too much time or memory").help(advice),
        Failure::Undefined(point) => {
            let place = format!("the equations have no value at {} for the guess", problem.at(point));
            match explain(code, guess, point) {
                Some(fault) => fault.note(place).help(advice),
                None => not_found.note(place).help(advice),
            }
        }
    }
}

/// Evaluates the equations again with checks, to find the operation that has no value.
fn explain(code: &mut Code, guess: &Curve, point: f64) -> Option<Diagnostic> {
    let mut z = vec![0.0; code.size];
    guess.read(point, &mut z);
    code.slopes(point, &z, &mut z.clone()).ok()?;
    let compiled = &mut *code.running.compiled;
    let checked = compiled.model.checked_derivative(&mut compiled.machine.program);
    code.running.execute(checked).err()
}

/// The warning that too few digits of an unknown hold.
pub(super) fn shortfall(
    problem: &Problem,
    name: &str,
    digits: usize,
    point: f64,
    obstacle: Option<Failure>,
) -> Diagnostic {
    let wanted = counted(problem.goal.map_or(0, |goal| goal.digits), "digit");
    let held = if digits == 0 { "none".to_owned() } else { format!("only {digits}") };
    let cause = match obstacle {
        None | Some(Failure::Singular) => "rounding allows no more: the solution is sensitive to it".to_owned(),
        Some(Failure::Unresolved(point)) => format!("no mesh is fine enough near {}", problem.at(point)),
        Some(Failure::TooCostly) => "a finer mesh would take too much time or memory".to_owned(),
        Some(_) => "on a finer mesh, Newton's iteration does not converge".to_owned(),
    };
    error(problem.span, format!("fewer than {wanted} of {name} are sure to hold, and {held} at {}", problem.at(point)))
        .note(cause)
        .help("ask for less with a coarser PRECISION, or give the error that you accept as ABSOLUTE PRECISION")
        .into_warning()
}

/// The note that the solution is zero throughout, which is seldom the one that is wanted.
pub(super) fn only_zero(problem: &Problem, layout: &Layout, columns: &[Difference]) -> Option<Diagnostic> {
    let note = || {
        error(problem.span, "the solution that is found is zero throughout")
            .help("for another, give a GUESS; for an eigenvalue, name it in GUESS and add a condition that sets the scale")
            .into_note()
    };
    columns[..layout.size].iter().all(|column| column.size == 0.0).then(note)
}
