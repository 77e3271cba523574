//! What a table keeps of its SOLVE, so that it can be solved for again after the deck has moved on.

use super::problem::{Choice, Goal, Problem};
use super::runs::{Finished, Runs};
use super::trial::Readings;
use crate::data::{Datum, Names};
use crate::name::Name;
use crate::source::Span;
use crate::system::items::Items;
use relmath_runtime::boundary::Curve;
use relmath_runtime::driver::Request;
use relmath_runtime::table::{Interpolation, Origin, Rows};
use std::sync::Arc;

/// Arrays of up to this many numbers are always copied. Larger ones are if the SOLVE itself took longer than that does.
const SMALL_ARRAYS: usize = 4096;
/// A recipe keeps the tables that its equations read, and they theirs. A loop that reads its own last solution would
/// keep them all, so the chain is broken at this length.
const LONGEST_CHAIN: usize = 8;

/// A system, with the values that it was solved from.
pub(super) struct Recipe {
    span: Span,
    items: Items,
    variable: Name,
    pub request: Request,
    pub goal: Goal,
    pub names: Names,
    pub interpolation: Interpolation,
    pub initial: Vec<f64>,
    /// How many steps the rows took, and whether those were of a fixed size.
    pub steps: u64,
    pub has_fixed_step: bool,
    /// The rows between the saved ones, which a trial of a FIT takes as it goes.
    pub readings: Option<Arc<Readings>>,
    /// The solution itself, if it was found by collocation.
    pub curve: Option<Curve>,
    /// How many recipes it keeps alive, one behind another, counting itself.
    chain: usize,
}

impl Origin for Recipe {}

impl std::fmt::Debug for Recipe {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "the SOLVE at {:?}", self.span)
    }
}

impl Recipe {
    /// That of some finished runs, before what their events assigned is put in the parameters.
    pub fn new(runs: &Runs, finished: &Finished, initial: Vec<f64>) -> Option<Recipe> {
        let problem = runs.problem;
        let goal = problem.goal?;
        let parameters = &*runs.parameters;
        let mut array_values = 0;
        let mut chain = 1;
        for datum in parameters.names.values() {
            match datum {
                Datum::Array(_, values) => array_values += values.len(),
                Datum::Function(_, Some(table)) => {
                    chain = chain.max(1 + Recipe::of(&table.rows).map_or(0, |recipe| recipe.chain))
                }
                _ => {}
            }
        }
        let work = runs.counts.evaluations as usize * initial.len() + finished.rows.values.len();
        let is_worth_copying =
            array_values <= SMALL_ARRAYS.max(work) || parameters.interpolation == Interpolation::Exact;
        if !is_worth_copying || chain > LONGEST_CHAIN {
            return None;
        }
        Some(Recipe {
            span: problem.span,
            items: problem.items.clone(),
            variable: problem.variable,
            request: problem.request.clone(),
            goal,
            names: parameters.names.clone(),
            interpolation: parameters.interpolation,
            initial,
            steps: finished.counts.steps,
            has_fixed_step: problem.choice.has_fixed_step(),
            readings: if let Choice::Trial(trial) = &problem.choice { trial.borrow().readings.clone() } else { None },
            curve: None,
            chain,
        })
    }

    /// The recipe of some rows, if they have one.
    pub fn of(rows: &Rows) -> Option<&Recipe> {
        let origin: &dyn std::any::Any = rows.origin.as_deref()?;
        origin.downcast_ref()
    }

    /// The same SOLVE, by ACCURATE.
    pub fn problem(&self) -> Problem {
        Problem {
            span: self.span,
            items: self.items.clone(),
            variable: self.variable,
            request: self.request.clone(),
            choice: Choice::Accurate,
            goal: Some(self.goal),
        }
    }
}

/// The SOLVE that made some rows, if that is known.
pub fn problem_of(rows: &Rows) -> Option<Problem> {
    Recipe::of(rows).map(Recipe::problem)
}
