//! Tries a procedure at a fixed step on systems of our own, for EXAMINE and PLOT STABILITY.

use crate::data::Datum;
use crate::diagnostic::Result;
use crate::engine::Stop;
use crate::name::Name;
use crate::procedure::library::Method;
use crate::solve::{Choice, Problem, Solution, Solver};
use crate::source::Span;
use crate::syntax::ast::ProcedureName;
use crate::system::items::Items;
use crate::world::World;
use relmath_runtime::driver::Request;

/// A procedure on trial, with a copy of the deck's names so that it changes none of them.
pub struct Bench {
    world: World,
    solver: Solver,
    method: Method,
    span: Span,
}

impl Bench {
    /// Finds the procedure among the deck's and the built-in ones.
    pub fn new(wanted: ProcedureName, deck: &World) -> Result<Bench> {
        let method = Method::find(wanted, true, &deck.names)?;
        let mut world = World::default();
        world.names = deck.names.clone();
        world.stop = deck.stop.clone();
        world.interpolation = deck.interpolation;
        // The test systems need the built-in functions, whatever the deck has hidden.
        world.names.retain(|name, datum| {
            !["LN", "EXP", "COS"].contains(&name.word()) || matches!(datum, Datum::Procedure(..))
        });
        Ok(Bench { world, solver: Solver::default(), method, span: wanted.name.span })
    }

    /// The name of the procedure.
    pub fn name(&self) -> String {
        self.method.name()
    }

    /// The job's flag, which tells an interrupted run from one that failed by itself.
    pub fn stop(&self) -> &Stop {
        &self.world.stop
    }

    /// Gives a meaning to a name that a test system uses.
    pub fn define(&mut self, name: &str, datum: Datum) {
        self.world.names.insert(Name::new(name), datum);
    }

    /// Reads a test system, whose independent variable is `T@`.
    pub fn parse(&self, equations: &str) -> Items {
        Items::parse(equations, &self.world.names)
    }

    /// Takes some steps from zero, and saves a row at each.
    pub fn run(&mut self, items: &Items, increment: f64, steps: usize) -> Result<Solution> {
        let request = Request { increment, count: steps + 1, ..Request::default() };
        let problem = Problem {
            goal: None,
            span: self.span,
            items: items.clone(),
            variable: Name::new("T@"),
            request,
            choice: Choice::Method(self.method.clone()),
        };
        self.solver.solve(&problem, &mut self.world, &mut Vec::new(), &mut |_| {})
    }
}
