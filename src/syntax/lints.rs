//! Warnings about text that has a meaning, but hardly the one that its author intends.

use super::ast::{Statement, StatementKind};
use crate::diagnostic::{Diagnostic, error};
use crate::source::File;

/// The warnings about a deck that has been parsed.
pub fn warnings(file: File, statements: &[Statement]) -> Vec<Diagnostic> {
    let swallowing = |mark: &std::ops::Range<usize>| {
        Diagnostic::in_typed(file, mark.clone(), "this comment reaches column 72, so the next card is a part of it")
            .help("end it by column 71")
    };
    let mut found: Vec<Diagnostic> = file.continued_comments().iter().map(swallowing).collect();
    let mut visit = |statement: &Statement| match &statement.kind {
        StatementKind::If { arms, otherwise: None } if arms.last().is_some_and(|(_, then)| then.is_none()) => {
            found.push(
                error(statement.span, "nothing follows this THEN, so the next line runs in any case")
                    .help("for a block, write THEN DO, and END after it"),
            );
        }
        StatementKind::Do { body, .. } if body.is_empty() && statement.span.text().eq_ignore_ascii_case("ELSE") => {
            found.push(
                error(statement.span, "nothing follows this ELSE, so the next line runs in any case")
                    .help("for a block, write ELSE DO, and END after it"),
            );
        }
        _ => {}
    };
    for statement in statements {
        statement.each(&mut visit);
        if let StatementKind::Procedure(procedure) = &statement.kind {
            procedure.each_statement(&mut visit);
        }
    }
    found.into_iter().take(crate::limits::ERRORS_SHOWN).map(Diagnostic::into_warning).collect()
}
