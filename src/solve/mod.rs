//! Carries out a SOLVE.
//!
//! The parts, each of which uses only those before it:
//!
//! - `problem` says what is asked, and what comes back.
//! - A `compiled` system is its model, its machine code, and the methods that have been used on it.
//! - The `kernel` lets the driver call that code, with the linear algebra of `matrices`. `failure` explains why a run
//!   did not get through.
//! - `runs` runs a compiled system as often as wanted, from `parameters` and initial values. It needs no `World`.
//! - `accurate` repeats runs until their digits hold, starting with a method that `explicit` picks.
//! - Within a FIT, a `trial` makes just one of those runs.
//! - `strategy` decides which runs a SOLVE takes. It and `accurate` add their methods to `runs::Runs`.
//! - The `cache` keeps compiled systems, and each table keeps a `recipe`. With those, `exact` reads between rows.
//! - `boundary` takes the place of the driver, `accurate` and `strategy` for a system with boundary conditions.
//! - The [`Solver`] goes between all this and the deck's names.

mod accurate;
mod blocks;
mod boundary;
mod cache;
mod compiled;
mod exact;
mod explicit;
mod failure;
mod implicit;
mod kernel;
mod matrices;
mod parameters;
mod past;
mod problem;
mod recipe;
mod runs;
mod solver;
mod stiff;
mod strategy;
mod tracing;
mod trial;

pub use compiled::try_out;
pub use problem::{Choice, Goal, Problem, Solution, Statistics};
pub use recipe::problem_of;
pub use solver::Solver;
pub use tracing::Course;
pub use trial::Trial;
