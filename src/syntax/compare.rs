//! The grammar's action for COMPARE, whose system, range and options are those of a SOLVE.

use super::ast::{Clause, Compare, Contender, Expr, SolveOption, Statement, StatementKind};
use super::build::{self, Entry};
use crate::diagnostic::{Result, error};
use crate::source::Span;

/// A COMPARE. Its range is the last FOR, before or after the INTO.
pub fn statement(
    (span, (contenders, mut entries)): (Span, (Vec<Contender>, Vec<Entry>)),
    into: Option<(Expr, Vec<Clause>)>,
    (options, outer): (Vec<SolveOption>, Vec<Clause>),
) -> Result<Statement> {
    let (into, later) = into.unzip();
    let clauses = &mut entries.last_mut().expect("the grammar gives one").clauses;
    clauses.extend(later.unwrap_or_default());
    if !clauses.iter().any(|clause| matches!(clause, Clause::For(_))) {
        let end = into.as_ref().map_or(span, |into| into.span);
        return Err(error(end.after(), "this COMPARE has no range").help("end it with a range such as FOR T=0 TO 10"));
    }
    let mut statement = build::solve((span, entries), options, outer)?;
    let mut inner = &mut statement.kind;
    while let StatementKind::If { arms, .. } = inner {
        inner = &mut arms[0].1.as_mut().expect("a clause governs a statement").kind;
    }
    if let StatementKind::Solve(problem) = inner {
        *inner = StatementKind::Compare(Box::new(Compare { contenders, problem: (**problem).clone(), into }));
    }
    Ok(statement)
}
