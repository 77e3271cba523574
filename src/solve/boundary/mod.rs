//! Carries out a SOLVE that has BOUNDARY, whatever method the deck names.
//!
//! `code` lets the collocation solver of the runtime call the compiled system, and `start` gives it a mesh and guesses.
//! Each solution is found again on a mesh that is twice as fine, and `rows` compares the two. `refinement` goes on until
//! they agree to the digits that are wanted, and `messages` explains a shortfall or a failure.

mod code;
mod messages;
mod refinement;
mod rows;
mod start;

use super::compiled::{Compiled, built_in};
use super::kernel::Running;
use super::parameters::Parameters;
use super::problem::{Problem, Solution};
use super::recipe::Recipe;
use super::runs::{Finished, Runs};
use crate::data::Datum;
use crate::diagnostic::{Result, error, number};
use crate::limits;
use crate::lower::Value;
use crate::name::Name;
use crate::syntax::ast::{Named, Reference};
use crate::system::boundary::{Guess, guessed_table};
use crate::system::{Layout, first_row};
use crate::world::World;
use code::Code;
use relmath_runtime::boundary::Curve;
use relmath_runtime::driver::Request;
use relmath_runtime::table::Domain;
use start::Guessed;
use std::sync::Arc;
use std::time::Instant;

/// What `--stats` calls the method.
const METHOD: &str = "COLLOCATION";
/// A range shorter than this share of its distance from zero has no room for a mesh.
const SHORTEST_RANGE: f64 = 1e-11;

/// The points to save: those of the range, and its end if the increment does not lead there.
fn domain(request: &Request, end: f64) -> Domain {
    let count = request.count;
    if request.end() == end {
        request.domain(count)
    } else {
        Domain::Listed((0..count).map(|row| request.point(row)).chain([end]).collect())
    }
}

/// Refuses what cannot go with boundary conditions.
fn check(problem: &Problem, compiled: &Compiled, end: f64) -> Result<()> {
    let start = problem.request.start;
    let model = &compiled.model;
    if let Some(event) = problem.items.events.first() {
        return Err(error(event.span, "a system with BOUNDARY cannot have events")
            .also(problem.items.boundaries[0].span, "this is a boundary condition")
            .help("let a coefficient jump with IF and ELSE, as in K = 1 IF X < .5, ELSE 2"));
    }
    if let Some(delays) = &model.delays {
        return Err(error(delays.span, "a system with BOUNDARY cannot have delays")
            .help("give values at the ends only in BOUNDARY; to multiply, write Y*(...)"));
    }
    if model.system.projection.is_some() {
        return Err(error(problem.span, "a system with BOUNDARY cannot have a constraint that must be differentiated")
            .help("write the derivative of the constraint in its place, and the constraint itself as a condition"));
    }
    if (end - start).abs() <= SHORTEST_RANGE * start.abs().max(end.abs()) {
        return Err(error(problem.span, "boundary conditions need a range with two distinct ends"));
    }
    if model.layout.size > limits::BOUNDARY_UNKNOWNS {
        let limit = limits::BOUNDARY_UNKNOWNS;
        let message = format!("this system needs {} conditions, more than the limit of {limit}", model.layout.size);
        return Err(error(problem.span, message));
    }
    let values = problem.request.count as f64 * model.system.row_width() as f64;
    if values > limits::VALUES as f64 {
        let message =
            format!("the tables would hold {} values, more than the limit of {}", number(values), limits::VALUES);
        return Err(error(problem.span, message).help("save fewer points, with a larger BY"));
    }
    Ok(())
}

/// Solves a problem whose range goes on to `end`, which its last point need not reach.
pub(super) fn solve(
    compiled: &mut Compiled,
    problem: &Problem,
    end: f64,
    world: &mut World,
    started: Instant,
) -> Result<Solution> {
    check(problem, compiled, end)?;
    let layout = compiled.model.layout.clone();
    let constants = problem.items.sought_constants(problem.variable, &world.names)?;
    let start = problem.request.start;
    let initial = given_values(problem, &layout, &constants, world)?;
    let guess = Guess { items: &problem.items, layout: &layout, constants: &constants };
    let guessed = Guessed::new(&guess, [start.min(end), start.max(end)], world)?;

    let mut parameters = Parameters::borrow(&compiled.links, world);
    let (mut printed, mut progress) = (Vec::new(), |_| {});
    let mut runs = Runs::new(compiled, problem, &mut parameters, &mut printed, &mut progress);
    let solution = runs.collocate(end, &initial, &guessed, &constants).map(|(mut finished, curve)| {
        let found = constants.iter().map(|constant| value_of(constant.name, &layout, &curve)).collect();
        if let Some(mut recipe) = Recipe::new(&runs, &finished, initial) {
            recipe.has_fixed_step = false;
            recipe.curve = Some(curve);
            finished.rows.origin = Some(Box::new(recipe));
        }
        let statistics = runs.statistics(&finished, started);
        let rows = Arc::new(finished.rows);
        Solution { layout, rows, histories: Vec::new(), constants: found, unfired: Vec::new(), statistics }
    });
    world.notes.append(&mut runs.notes);
    world.tell_of_doubt(runs.doubtful);
    parameters.give_back(&mut world.names);
    solution
}

/// z at the start as far as INITIAL gives it outright, and then the guesses for the highest derivatives and algebraic
/// unknowns. The rest is NaN.
fn given_values(problem: &Problem, layout: &Layout, constants: &[Named], world: &mut World) -> Result<Vec<f64>> {
    let mut items = problem.items.clone();
    items.take_sought_initials(constants, &world.names);
    items.guesses.retain(|guess| {
        let is_highest =
            |left: &Reference| layout.unknown(left.name.name).is_some_and(|own| left.primes >= own.order());
        guess.left.reference().is_some_and(is_highest) && guessed_table(guess, problem.variable, &world.names).is_none()
    });
    let mut values = vec![f64::NAN; layout.size + layout.highest];
    if !items.initials.is_empty() || !items.guesses.is_empty() {
        let (buffers, mut memory) = world.execute(&mut Vec::new(), |lowerer| {
            let buffers = [values[..layout.size].to_vec(), values].map(|values| lowerer.program.adopt(values));
            let start = Value::Number(lowerer.graph().constant(problem.request.start));
            lowerer.with_local(problem.variable, start, |lowerer| first_row(lowerer, &items, layout, buffers))?;
            Ok(buffers)
        })?;
        values = memory.take(buffers[1]);
        values[..layout.size].copy_from_slice(&memory[buffers[0]]);
    }
    // z holds the integral of an algebraic unknown, which may start anywhere.
    for unknown in layout.unknowns.iter().filter(|unknown| unknown.is_algebraic) {
        values[unknown.starts[0]..][..unknown.length()].fill(0.0);
    }
    Ok(values)
}

/// A constant that has been found, as the deck is to have it.
fn value_of(name: Name, layout: &Layout, curve: &Curve) -> (Name, Datum) {
    let unknown = layout.unknown(name).expect("it was made an unknown");
    let values = curve.ends()[unknown.value_columns()].to_vec();
    let is_scalar = unknown.dimensions.is_empty();
    (name, if is_scalar { Datum::Scalar(values[0]) } else { Datum::Array(unknown.dimensions.clone(), values) })
}

impl Runs<'_> {
    /// Finds a solution and its rows.
    fn collocate(
        &mut self,
        end: f64,
        initial: &[f64],
        guessed: &Guessed,
        constants: &[Named],
    ) -> Result<(Finished, Curve)> {
        let problem = self.problem;
        let layout = self.compiled.model.layout.clone();
        let sought = constants.iter().filter_map(|constant| layout.unknown(constant.name));
        let sought = sought.map(|unknown| unknown.length()).sum();
        let mut first_step = None;
        let mut counts = Default::default();
        let found = self.without_method(|running| {
            let mut code = Code::new(running, [problem.request.start, end], initial)?;
            code.check_count(problem, sought)?;
            first_step = Some(Instant::now());
            refinement::solve(&mut code, problem, guessed, &domain(&problem.request, end), &mut counts)
        });
        self.counts = counts;
        self.first_step = first_step;
        let refinement::Found { rows, curve, note } = found?;
        self.notes.extend(note);
        let was_compiled = self.compiled.machine.is_compiled(self.compiled.model.system.derivative);
        let procedure = METHOD.to_owned();
        Ok((Finished { rows, counts, assigned: Vec::new(), unfired: Vec::new(), procedure, was_compiled }, curve))
    }

    /// Does some work with the system's routines. The kernel needs a method, though none is run.
    fn without_method<T>(&mut self, work: impl FnOnce(&mut Running) -> Result<T>) -> Result<T> {
        let method = self.compiled.prepare(&built_in("EULER", false))?;
        self.with_kernel(method, &Request::default(), |running| running.reset().and_then(|()| work(running)))
    }

    /// The row of a solution at any point of its range.
    pub(super) fn row_of_curve(&mut self, curve: &Curve, point: f64, recipe: &Recipe) -> Result<Vec<f64>> {
        let range = [curve.mesh()[0], curve.mesh()[curve.intervals()]];
        self.without_method(|running| {
            let rows =
                Code::new(running, range, &recipe.initial)?.rows(curve, &Domain::Listed(vec![point]), recipe.goal)?;
            Ok(rows.values)
        })
    }
}
