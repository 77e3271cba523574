//! What the statements of a job change.

use super::fitting::Solves;
use super::plotting::OpenFigure;
use super::settings::Settings;
use super::steady::SteadyNames;
use super::traps::Traps;
use super::written::Written;
use crate::diagnostic::Diagnostic;
use crate::engine::Stop;
use crate::find::Finder;

use crate::syntax::kinds::Kinds;
use crate::world::World;

/// All that lasts from statement to statement. A workspace keeps the public parts from run to run.
#[derive(Default)]
pub struct State {
    /// The names and their values.
    pub world: World,
    /// What the setting statements and USE have set.
    pub settings: Settings,
    /// What the parser knows of the names.
    pub kinds: Kinds,
    /// What the warnings about traps must remember.
    pub traps: Traps,
    /// How many plots have been given a number for a name.
    pub(super) plots: usize,
    /// The FIGURE that is running.
    pub(super) figure: Option<OpenFigure>,
    pub(super) written: Written,
    /// The compiled FINDs.
    pub(super) finder: Finder,
    pub(super) steady: SteadyNames,
    /// Present in the state on which the trials of a FIT run.
    pub(super) solves: Option<Solves>,
    /// The notes that have been shown, since a loop should not repeat them.
    shown_notes: Vec<NoteKey>,
}

/// Tells notes apart, though the numbers in one may differ from pass to pass.
#[derive(PartialEq)]
struct NoteKey {
    offset: usize,
    first_letter: Option<char>,
}

impl State {
    /// An empty state, whose running code polls `stop`.
    pub(super) fn stopped_by(stop: Stop) -> State {
        let mut state = State::default();
        state.world.stop = stop;
        state
    }

    /// Whether a note should be shown. One that has a place is shown only the first time.
    pub(super) fn is_news(&mut self, note: &Diagnostic) -> bool {
        let key = NoteKey { offset: note.offset(), first_letter: note.message().chars().next() };
        let is_repeat = self.shown_notes.contains(&key);
        if !is_repeat {
            self.shown_notes.push(key);
        }
        !is_repeat || note.mark_count() == 0
    }

    /// Forgets which statements have run, so that running them again does not count as a loop.
    pub(super) fn forget_places(&mut self) {
        self.shown_notes.clear();
        self.written.forget_places();
    }
}
