//! The grammar's action for PLOT MAP OF, CONTOURS OF and ARROWS OF, which own two FOR clauses.

use super::ast::{Clause, Expr, FieldKind, FieldPlot, Loop, Statement, StatementKind, Values};
use super::build;
use crate::diagnostic::{Result, error};
use crate::limits;
use crate::source::Span;

/// What stands before the clauses: the kind, the values, and what follows VS and INTO.
pub type Head = (FieldKind, Vec<Expr>, Option<Vec<Expr>>, Option<Expr>);

fn extent(list: &[Expr]) -> Span {
    list[0].span.to(list[list.len() - 1].span)
}

fn check_values(kind: FieldKind, values: &[Expr]) -> Result<()> {
    match (kind, values.len()) {
        (FieldKind::Arrows, 2) | (FieldKind::Map | FieldKind::Contours, 1) => Ok(()),
        (FieldKind::Arrows, _) => Err(error(extent(values), "an arrow needs two values, the horizontal one first")
            .help("for a phase plane, write the two slopes; for the slope field of Y' = F, write 1, F")),
        _ => Err(error(extent(values), "this kind of plot shows one value")
            .help("for several, put a PLOT for each inside FIGURE DO ... END")),
    }
}

/// The statement. An IF before its second FOR leaves points out, and any later clause governs the whole plot.
pub fn statement((span, (kind, values, versus, into)): (Span, Head), clauses: Vec<Clause>) -> Result<Statement> {
    check_values(kind, &values)?;
    let pair = |list: Vec<Expr>| {
        <[Expr; 2]>::try_from(list).map_err(|list| {
            error(extent(&list), "here VS needs two values, the horizontal one first").help("write VS I*DX, J*DY")
        })
    };
    let versus = versus.map(pair).transpose()?;
    if clauses.len() > limits::NESTING {
        return Err(build::too_deep(span));
    }
    let mut ranges = Vec::new();
    let mut conditions = Vec::new();
    let mut outer = Vec::new();
    for clause in clauses {
        match clause {
            Clause::For(over) if ranges.len() < 2 => ranges.push(over),
            Clause::If(condition) if ranges.len() < 2 => conditions.push(condition),
            Clause::For(Loop { span, values: Values::Rows(_), .. }) => {
                return Err(error(span, "only the first two FOR clauses of this plot can go through a table")
                    .help("give a range, as in FOR T=0 TO 10 BY 2"));
            }
            clause => outer.push(clause),
        }
    }
    let Ok(ranges) = <[Loop; 2]>::try_from(ranges) else {
        return Err(error(span, "this plot needs two FOR clauses after it, the horizontal one first")
            .help("write FOR X=0 TO 1 FOR Y=0 TO 1, or for an array function FOR I=1 TO N FOR ALL T"));
    };
    let [first, second] = [ranges[0].variable, ranges[1].variable];
    if first.name == second.name {
        return Err(error(second.span, format!("both FOR clauses run through {}", first.name))
            .help("give each direction a variable of its own"));
    }
    let plot = FieldPlot { kind, values, versus, into, ranges, conditions };
    build::with_clauses(Statement { span, kind: StatementKind::Field(Box::new(plot)) }, outer)
}
