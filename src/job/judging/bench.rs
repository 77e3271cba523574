//! Tries a procedure on systems of our own. `@` keeps their names apart from the deck's, and their variable is `T@`.
//!
//! A state here lists the unknowns as their system names them, and then, in a second-order system, their velocities.

use super::traits::Traits;
use crate::data::Datum;
use crate::diagnostic::Result;
use crate::engine::Stop;
use crate::lower::Vocabulary;
use crate::name::Name;
use crate::procedure::library::{self, Method};
use crate::solve::{Choice, Problem, Solver};
use crate::source::Span;
use crate::syntax::ast::ProcedureName;
use crate::system::Layout;
use crate::system::items::Items;
use crate::world::World;
use relmath_runtime::driver::contract::{Kernel, SPARE_SLOPE};
use relmath_runtime::driver::free::{Limits, Observer, Setback, Stepper};
use relmath_runtime::driver::{Reason, Request};
use std::sync::Arc;

/// The state of a system at any time.
pub type Course<'a> = &'a dyn Fn(f64) -> Vec<f64>;

/// A procedure on trial, with a copy of the deck's names so that it changes none of them.
pub struct Bench {
    world: World,
    solver: Solver,
    method: Method,
    span: Span,
    pub traits: Traits,
    /// It solves only x'' = f(t, x).
    pub is_second_order: bool,
}

/// A system to try a procedure on.
pub struct TrialSystem {
    items: Items,
    /// The place in z of each number of a state.
    columns: Vec<usize>,
}

/// The steps of a run at a fixed step size.
#[derive(Clone, Copy)]
pub struct Steps {
    pub size: f64,
    /// This many come before time zero, and after each the procedure is put back on a given course.
    pub held: usize,
    /// This many follow.
    pub free: usize,
}

/// What such a run has found.
pub struct Trajectory {
    states: Vec<f64>,
    width: usize,
    pub evaluations: u64,
}

impl Trajectory {
    /// The state this many steps after time zero.
    pub fn after(&self, steps: usize) -> &[f64] {
        &self.states[steps * self.width..][..self.width]
    }
}

/// What a free step from time zero gives.
pub struct FreeStep {
    pub size: f64,
    /// Some times in it, each with its state.
    pub samples: Vec<(f64, Vec<f64>)>,
}

impl TrialSystem {
    fn to_z(&self, state: &[f64]) -> Vec<f64> {
        let mut z = vec![0.0; self.columns.len()];
        for (&column, &value) in self.columns.iter().zip(state) {
            z[column] = value;
        }
        z
    }

    fn to_state(&self, z: &[f64]) -> impl Iterator<Item = f64> {
        self.columns.iter().map(|&column| z[column])
    }
}

/// A copy of the deck's names, in which procedures can run without changing them.
pub fn copy_of(deck: &World) -> World {
    let mut world = World::default();
    world.names = deck.names.clone();
    world.stop = deck.stop.clone();
    world.interpolation = deck.interpolation;
    world
}

impl Bench {
    /// Finds the procedure among the deck's and the built-in ones.
    pub fn new(wanted: ProcedureName, deck: &World) -> Result<Bench> {
        let mut method = Method::find(wanted, true, &deck.names)?;
        // The trials take up to a million steps, which is worth machine code.
        if !method.is_compiled() {
            method.vocabulary = Vocabulary::Frozen(Arc::new(library::freeze(&method.procedure, &deck.names)?));
        }
        let traits = Traits::of(&method, &deck.names)?;
        let mut world = copy_of(deck);
        // The trial systems need the built-in functions, whatever the deck has hidden.
        world
            .names
            .retain(|name, datum| !["LN", "COS"].contains(&name.word()) || matches!(datum, Datum::Procedure(..)));
        let is_second_order = method.is_second_order(&deck.names)?;
        Ok(Bench { world, solver: Solver::default(), method, span: wanted.name.span, traits, is_second_order })
    }

    /// The name of the procedure.
    pub fn name(&self) -> String {
        self.method.name()
    }

    /// The job's flag, which tells an interrupted run from one that failed by itself.
    pub fn stop(&self) -> &Stop {
        &self.world.stop
    }

    /// Gives a meaning to a name that a trial system uses.
    pub fn define(&mut self, name: &str, datum: Datum) {
        self.world.names.insert(Name::new(name), datum);
    }

    fn problem(&self, items: &Items, request: Request, fixed: bool) -> Problem {
        let choice = Choice::Method(Method { fixed, ..self.method.clone() });
        Problem { goal: None, span: self.span, items: items.clone(), variable: Name::new("T@"), request, choice }
    }

    /// Reads a system whose unknowns all have the same order, and lowers the procedure for it.
    pub fn system(&mut self, equations: &str, unknowns: &[impl AsRef<str>]) -> Result<TrialSystem> {
        let items = Items::parse(equations, &self.world.names);
        let problem = self.problem(&items, Request::default(), true);
        let ones = |layout: &Layout| vec![1.0; layout.size];
        let layout = self.solver.try_method(&problem, &mut self.world, ones, ())?.layout;
        let mut columns = Vec::new();
        for order in 0..layout.unknowns[0].order() {
            for name in unknowns {
                let unknown = layout.unknown(Name::new(name.as_ref())).expect("the system has it");
                columns.extend((unknown.starts[order]..).take(unknown.length()));
            }
        }
        Ok(TrialSystem { items, columns })
    }

    /// Takes fixed steps, which start on a course.
    pub fn run(&mut self, system: &TrialSystem, steps: Steps, course: Course) -> Result<Trajectory> {
        let start = -(steps.held as f64) * steps.size;
        let request =
            Request { start, increment: steps.size, count: steps.held + steps.free + 1, ..Request::default() };
        let given = |_: &Layout| (0..=steps.held).flat_map(|row| system.to_z(&course(request.point(row)))).collect();
        let problem = self.problem(&system.items, request.clone(), true);
        let solution = self.solver.try_method(&problem, &mut self.world, given, ())?;
        let rows = solution.rows.values.chunks(solution.rows.width).skip(steps.held);
        Ok(Trajectory {
            states: rows.flat_map(|row| system.to_state(row)).collect(),
            width: system.columns.len(),
            evaluations: solution.statistics.counts.evaluations,
        })
    }

    /// Lets the procedure step freely along a course up to time zero, and samples its next step at some fractions.
    pub fn step_freely(&mut self, system: &TrialSystem, course: Course, fractions: &[f64]) -> Result<FreeStep> {
        /// Enough steps for a method to settle on their size and its order. One of low order gets a shorter way to go.
        const MOST_STEPS: u64 = 5000;
        const RUN_UPS: [f64; 4] = [1.0, 1e-2, 1e-4, 1e-8];
        let mut last_run = Ok(());
        for run_up in RUN_UPS {
            let request = Request {
                start: -run_up,
                increment: 2.0 * run_up,
                count: 2,
                most_steps: MOST_STEPS,
                ..Request::default()
            };
            let problem = self.problem(&system.items, request, false);
            let mut guide = Guide { system, course, fractions, found: None };
            let start = |_: &Layout| system.to_z(&course(-run_up));
            last_run = self.solver.try_method(&problem, &mut self.world, start, &mut guide).map(drop);
            if let Some(found) = guide.found {
                return Ok(found);
            }
        }
        Err(last_run.expect_err("the guide ends every run that passes zero"))
    }
}

/// Puts a free run back on its course after each step, until time zero. It samples the next step, and ends the run.
struct Guide<'a> {
    system: &'a TrialSystem,
    course: Course<'a>,
    fractions: &'a [f64],
    found: Option<FreeStep>,
}

impl<K: Kernel> Observer<K> for Guide<'_> {
    fn prepare(&mut self, stepper: &mut Stepper<K>, limits: &mut Limits) -> std::result::Result<(), Reason> {
        limits.show_step_after(0);
        if stepper.time() < 0.0 {
            limits.land_on(0.0);
        }
        Ok(())
    }

    fn observe(&mut self, stepper: &mut Stepper<K>, until: f64) -> std::result::Result<(), Setback> {
        if until <= 0.0 {
            let end = stepper.new_point();
            stepper.memory()[end.value].copy_from_slice(&self.system.to_z(&(self.course)(until)));
            stepper.interpolate_with_slope(until)?;
            stepper.memory().copy(SPARE_SLOPE, end.slope);
            return Ok(());
        }
        let mut samples = Vec::new();
        for time in self.fractions.iter().map(|fraction| fraction * until) {
            let z = stepper.interpolate(time)?;
            samples.push((time, self.system.to_state(&stepper.memory()[z]).collect()));
        }
        self.found = Some(FreeStep { size: until, samples });
        Err(Reason::OutOfSteps.into())
    }
}
