//! A job: the names, settings, source text and compiled code that statements build up, and that go when it does.
//!
//! The command, the prompt, batches and the library all make a [`Job`], hand it text to `parse`, and statements to
//! `execute`. For that it lends its parts to a `runner::Runner`, which does control flow and definitions itself.
//! `systems`, `solving`, `finding` with `steady`, `fitting`, `listings`, `reading` and `judging` each add one family of statements to the
//! runner. `state` holds what statements change, and `options` what they cannot. `traps` warns where a deck does not
//! mean what its author thinks.
//!
//! The rest serve those: `settings` are part of the state; `rows` lowers a PLOT or WRITE, whose values `curves`
//! gathers; and `written` keeps track of the job's files.

mod curves;
mod fields;
mod finding;
mod fitting;
mod judging;
mod listings;
mod options;
mod plotting;
mod points;
mod reading;
mod rows;
mod runner;
pub mod sensitivities;
mod settings;
mod solving;

mod state;
mod steady;
mod systems;
pub mod traps;

mod written;

pub use options::{Options, PRECISION};
pub use state::State;

use crate::data::Datum;
use crate::diagnostic::Result;
use crate::engine::Stop;
use crate::name::Name;
use crate::output::console::Console;
use crate::solve::Solver;
use crate::source::File;
use crate::store::Store;
use crate::syntax::ast::{Accuracy, Statement, StatementKind};
use crate::syntax::kinds::Kind;
use crate::syntax::{self, Errors, Translator};
use crate::text::Text;
use runner::Runner;
use rustc_hash::FxHashMap;

/// A session of Relmath: it runs one text after another, and keeps their names, settings and compiled systems.
///
/// Dropping it frees all of that. A job stays on the thread that made it, and any number of threads may each have
/// their own.
pub struct Job {
    state: State,
    options: Options,
    /// Keeps compiled systems for later SOLVEs.
    solver: Solver,
    /// The file of each text that the library has run, so that running it again costs no memory.
    texts: FxHashMap<Text, File>,
    /// Owns the files and long names that everything above refers to.
    store: Store,
}

impl Job {
    /// A job with no names, which `stop` can interrupt.
    pub(crate) fn with(options: Options, stop: Stop) -> Job {
        let state = State::stopped_by(stop);
        Job { state, options, solver: Solver::default(), texts: FxHashMap::default(), store: Store::default() }
    }

    /// Forgets all names and settings, for the next job of a batch, but keeps the compiled systems.
    pub(crate) fn restart(&mut self, options: Options) {
        self.state = State::stopped_by(self.stop().clone());
        self.options = options;
    }

    /// Replaces the names and settings with those that `load` makes, as from a workspace.
    pub(crate) fn restore(&mut self, load: impl FnOnce() -> Result<State>) -> Result<()> {
        let mut state = self.store.enter(load)?;
        state.world.stop = self.stop().clone();
        self.state = state;
        Ok(())
    }

    /// Its names and settings.
    pub(crate) fn state(&self) -> &State {
        &self.state
    }

    /// Ends the job, but keeps its names and settings, with the store that they need.
    pub(crate) fn into_state(self) -> (State, Store) {
        (self.state, self.store)
    }

    /// The flag that interrupts it.
    pub(crate) fn stop(&self) -> &Stop {
        &self.state.world.stop
    }

    /// Tells the parser that the presets are scalars.
    pub(crate) fn declare_presets(&mut self) {
        for &(name, _) in &self.options.presets {
            self.state.kinds.set(name, Kind::Number);
        }
    }

    /// Gives the presets their values, and puts the options' USE in force.
    pub(crate) fn apply_options(&mut self) -> Result<()> {
        if self.options.procedure.is_some() {
            self.state.settings.procedure = self.options.procedure;
        }
        for &(name, value) in &self.options.presets {
            if name.text() == PRECISION {
                self.state.settings.precision = settings::checked(Accuracy::Precision, value)?;
            } else {
                self.state.traps.note_set(name);
                self.state.world.names.insert(name, Datum::Scalar(value));
            }
        }
        Ok(())
    }

    /// Lets later statements assign to the presets.
    pub(crate) fn release_presets(&mut self) {
        self.options.presets.clear();
    }

    /// Gives a meaning to a name, from outside any deck.
    pub(crate) fn define(&mut self, name: &str, datum: Datum) {
        let name = self.store.enter(|| Name::upper(name));
        self.state.kinds.set(name, datum.kind());
        self.state.traps.note_set(name);
        self.state.world.names.insert(name, datum);
    }

    /// Makes a free-form file, which lasts as long as the job.
    pub(crate) fn add_file(&self, name: &str, text: &str) -> File {
        self.store.enter(|| File::free(name, text))
    }

    /// Gives the file of a text that the library is about to run as a deck of its own, whose notes are all news.
    pub(crate) fn begin_deck(&mut self, text: &str) -> File {
        self.state.forget_places();
        if let Some(&known) = self.texts.get(text) {
            return known;
        }
        let file = self.add_file("<deck>", text);
        self.texts.insert(file.text(), file);
        file
    }

    /// Parses a file, knowing the job's names. A file with errors changes nothing.
    pub(crate) fn parse(&mut self, file: File, translate: Translator) -> std::result::Result<Vec<Statement>, Errors> {
        let mut kinds = self.state.kinds.clone();
        let statements = self.store.enter(|| syntax::parse(file, &mut kinds, translate))?;
        self.state.kinds = kinds;
        Ok(statements)
    }

    /// Runs statements until one fails. Others may have parsed them, if their store outlasts this job's use of them.
    pub(crate) fn execute(&mut self, statements: &[Statement], console: &mut Console) -> Result<()> {
        self.with_runner(console, |runner| {
            runner.check_spellings(statements);
            runner.run(statements)
        })
    }

    /// Checks, at the end of a deck, that its last USE names a procedure.
    pub(crate) fn check_use(&mut self, console: &mut Console) -> Result<()> {
        self.with_runner(console, |runner| runner.check_use())
    }

    fn with_runner<T>(&mut self, console: &mut Console, work: impl FnOnce(&mut Runner) -> T) -> T {
        let mut runner = Runner { state: &mut self.state, options: &self.options, solver: &mut self.solver, console };
        self.store.enter(|| work(&mut runner))
    }

    /// Tells the parser what each name has become, before more text is parsed. It may have expected otherwise of a
    /// statement that failed or was skipped.
    pub(crate) fn update_kinds(&mut self) {
        for (&name, datum) in &self.state.world.names {
            self.state.kinds.set(name, datum.kind());
        }
    }

    /// Whether an ELSE after this statement would run, if the statement is an IF that has none yet.
    pub(crate) fn leaves_to_else(&mut self, statement: &Statement) -> Option<bool> {
        let StatementKind::If { arms, otherwise: None } = &statement.kind else { return None };
        // An ELSE belongs to the innermost IF, and none to an IF clause.
        let last = arms.last()?.1.as_ref()?;
        if last.span.start == statement.span.start || matches!(last.kind, StatementKind::If { .. }) {
            return None;
        }
        for (condition, _) in arms {
            if self.store.enter(|| self.state.world.holds(condition)).ok()? {
                return Some(false);
            }
        }
        Some(true)
    }
}
