//! A scalar that events set, listed plainly under FOR ALL. Every row then shows its last value.

use super::Subject;
use crate::diagnostic::error;
use crate::job::runner::Runner;
use crate::syntax::ast::{Statement, StatementKind};

impl Runner<'_, '_> {
    /// Points to the history of each such scalar in a statement, or in one inside it.
    pub(in crate::job) fn note_plain_histories(&mut self, statement: &Statement) {
        if self.state.traps.leftovers.is_empty() {
            return;
        }
        let mut listed = Vec::new();
        statement.each(&mut |inner| {
            if let StatementKind::Print { listing, .. }
            | StatementKind::Plot { listing, .. }
            | StatementKind::Write { listing, .. } = &inner.kind
                && let Some(variable) = listing.for_all
            {
                let plain = listing.items.iter().filter_map(|item| item.bare_name());
                listed.extend(plain.map(|scalar| (scalar, variable.name)));
            }
        });
        for (scalar, variable) in listed {
            let name = scalar.name;
            if self.state.traps.leftovers.contains_key(&name) && self.state.world.names.contains_key(&name.history()) {
                let note = error(scalar.span, format!("{name} is the value that the last event left, in every row"))
                    .help(format!("for its value at each point, write {name}({variable})"));
                self.tell_once(Subject::History(name), &note.into_note());
            }
        }
    }
}
