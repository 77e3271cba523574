//! Warnings where a deck has a meaning, but hardly the one that its author thinks. Each comes once in a job.
//!
//! | Module | Trap |
//! |---|---|
//! | `stale` | An assignment in BEGIN whose input has changed, or will |
//! | `frozen` | An assignment in BEGIN whose input the SOLVE solves for |
//! | `cut_off` | An assignment in BEGIN whose input a FIT or a sensitivity varies |
//! | `leftovers` | A SOLVE that starts again with what an earlier one's event left |
//! | `histories` | A scalar that events set, listed plainly under FOR ALL |
//! | `unfired` | A WHEN that holds at the start and never fires |
//! | `spellings` | One name that is defined in two spellings |
//!
//! A SOLVE may stand in a tight loop, so each check first compares a few values. Only if those are suspect does it ask
//! `reads` what the system reads.

mod cut_off;
mod frozen;
mod held_fixed;
mod histories;
mod leftovers;
mod reads;
mod spellings;
mod stale;
mod unfired;

pub use leftovers::Leftover;
pub use stale::{Computed, Input};

use super::runner::Runner;
use crate::diagnostic::Diagnostic;
use crate::name::Name;
use crate::solve::{Problem, Solution};
use crate::source::Span;
use crate::syntax::ast::{Solve, Statement, StatementKind};
use rustc_hash::FxHashMap;

/// What the checks remember from statement to statement. A workspace keeps the public parts.
#[derive(Default)]
pub struct Traps {
    /// The scalars and arrays whose values come from assignments in BEGIN. An array may have several.
    pub computed: FxHashMap<Name, Vec<Computed>>,
    /// The scalars whose values come from events.
    pub leftovers: FxHashMap<Name, Leftover>,
    spellings: spellings::Spellings,
    last_run: Option<unfired::LastRun>,
    told: Vec<Subject>,
}

/// What a warning is about.
#[derive(Clone, Copy, PartialEq)]
enum Subject {
    Assignment(Span),
    Leftover(Name),
    History(Name),
    Event(Span),
}

/// The values, before a SOLVE, of the scalars that its events assign.
pub(super) struct Before(Vec<(Name, f64)>);

impl Traps {
    /// The deck has given a name a value, so it no longer has the one that a block or an event left.
    pub(super) fn note_set(&mut self, name: Name) {
        if self.remembers_values() {
            self.computed.remove(&name);
            self.leftovers.remove(&name);
        }
    }

    /// The same for all that a statement assigns, where it runs as one piece of code.
    pub(super) fn note_assignments(&mut self, statement: &Statement) {
        if self.remembers_values() {
            each_assigned(statement, &mut |name| self.note_set(name));
        }
    }

    /// Whether a statement must be run part by part, to see if it reaches its assignment of a remembered name. A loop
    /// is not, since that would be slow: it is taken to reach all of its assignments.
    pub(super) fn must_follow(&self, statement: &Statement) -> bool {
        let is_loopless =
            matches!(statement.kind, StatementKind::If { .. } | StatementKind::Do { times: None, until: None, .. });
        let mut is_remembered = false;
        if is_loopless && self.remembers_values() {
            each_assigned(statement, &mut |name| {
                is_remembered |= self.computed.contains_key(&name) || self.leftovers.contains_key(&name);
            });
        }
        is_remembered
    }

    fn remembers_values(&self) -> bool {
        !self.computed.is_empty() || !self.leftovers.is_empty()
    }

    fn has_told(&self, subject: Subject) -> bool {
        self.told.contains(&subject)
    }
}

/// Visits the scalars and arrays that a statement, or one inside it, assigns.
fn each_assigned(statement: &Statement, visit: &mut dyn FnMut(Name)) {
    statement.each(&mut |inner| match &inner.kind {
        StatementKind::Assign(target, _) => visit(target.name.name),
        StatementKind::For(over, body) if matches!(body.kind, StatementKind::Do { .. }) => visit(over.variable.name),
        _ => {}
    });
}

impl Runner<'_, '_> {
    /// Warns of the traps that show before a SOLVE runs, since they may be why it fails.
    pub(super) fn check_problem(&mut self, problem: &Problem) -> Before {
        self.warn_of_stale_assignments(problem);
        self.warn_of_leftovers(problem);
        leftovers::values_before(problem, &self.state.world.names)
    }

    /// Warns of the traps that show once it has run, and remembers what its events left.
    pub(super) fn check_solution(&mut self, solve: &Solve, problem: &Problem, solution: &Solution, before: Before) {
        self.warn_of_frozen_quantities(&solve.items, &|name| name == problem.variable || solution.layout.has(name));
        self.note_unfired_events(problem, solution);
        self.forget_what_events_set(problem);
        self.remember_leftovers(problem, before);
    }

    fn tell_once(&mut self, subject: Subject, message: &Diagnostic) {
        if !self.state.traps.has_told(subject) {
            self.state.traps.told.push(subject);
            self.console.report(message);
        }
    }
}
