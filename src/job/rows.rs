//! Lowers a PLOT or a WRITE, with the FOR and IF clauses around it, to code that gives one row for each pass.

use super::curves::too_many_points;
use crate::data::{Datum, Names};
use crate::diagnostic::Result;
use crate::ir::{Effect, Field, Id, Op};
use crate::limits;
use crate::lower::{Columns, Lowerer, Range, Value};
use crate::name::Name;
use crate::syntax::ast::{Expr, ExprKind, Listing, Loop, Operator, Reference, Statement, StatementKind};
use relmath_runtime::functions::Function;
use rustc_hash::FxHashSet;

/// Without an increment, the range of a PLOT has this many steps.
pub const PLOT_STEPS: f64 = 100.0;

/// The statement under a run of FOR and IF clauses, and how many of them are FORs.
pub fn under_clauses(mut statement: &Statement) -> (&Statement, usize) {
    let mut loops = 0;
    loop {
        statement = match &statement.kind {
            StatementKind::For(_, body) => {
                loops += 1;
                body
            }
            StatementKind::If { arms, otherwise: None } if let [(_, Some(then))] = &arms[..] => then,
            _ => return (statement, loops),
        };
    }
}

/// Whether a statement makes one plot or one file. A plot owns one FOR, and any further one repeats it.
pub fn is_one_listing(statement: &Statement) -> bool {
    let (inner, loops) = under_clauses(statement);
    !matches!(statement.kind, StatementKind::If { .. })
        && match &inner.kind {
            StatementKind::Plot { listing, .. } => loops + usize::from(listing.for_all.is_some()) <= 1,
            kind => matches!(kind, StatementKind::Write { .. }),
        }
}

/// The expressions of a plot, and of the IF clauses around it.
fn plotted(mut statement: &Statement) -> Vec<&Expr> {
    let mut all = Vec::new();
    while let [inner] = statement.inner()[..] {
        all.extend(statement.expressions());
        statement = inner;
    }
    if let StatementKind::Plot { listing, versus, .. } = &statement.kind {
        all.extend(listing.items.iter().chain(versus.as_deref()));
    }
    all
}

/// The uses of a name in an expression, other than where a generator or a function has its own.
fn uses(expr: &Expr, name: Name) -> Vec<&Reference> {
    let mut found = Vec::new();
    expr.each_free(&mut Vec::new(), &mut |reference| {
        if reference.name.name == name {
            found.push(reference);
        }
    });
    found
}

/// Whether a sum adds this very reference.
fn adds(sum: &Expr, wanted: &Reference) -> bool {
    limits::deeper(|| match &sum.kind {
        ExprKind::Reference(reference) => std::ptr::eq(&**reference, wanted),
        ExprKind::Chain(first, rest) if matches!(rest[0].0, Operator::Add | Operator::Subtract) => {
            adds(first, wanted) || rest.iter().any(|(operator, term)| *operator == Operator::Add && adds(term, wanted))
        }
        _ => false,
    })
}

/// Whether a variable is a subscript, alone or plus a constant, in an expression or a formula that it is handed to.
fn is_subscript(expr: &Expr, variable: Name, names: &Names, seen: &mut FxHashSet<(Name, usize)>) -> bool {
    let free: FxHashSet<*const Reference> = uses(expr, variable).into_iter().map(std::ptr::from_ref).collect();
    let follows = |part: &Expr| match uses(part, variable)[..] {
        [only] => free.contains(&std::ptr::from_ref(only)) && adds(part, only),
        _ => false,
    };
    let mut found = false;
    expr.each_free(&mut Vec::new(), &mut |reference| {
        found |= reference.subscripts.iter().any(follows);
        let Some(Datum::Formula(formula)) = names.get(&reference.name.name) else { return };
        for (position, (argument, parameter)) in reference.arguments.iter().zip(&formula.parameters).enumerate() {
            if follows(argument) && seen.insert((reference.name.name, position)) {
                found |= limits::deeper(|| is_subscript(&formula.body, parameter.name, names, seen));
            }
        }
    });
    found
}

/// Whether the variable of a plot's range is a subscript.
pub fn is_over_subscript(over: &Loop, plot: &Statement, names: &Names) -> bool {
    is_index(over, &plotted(plot), names)
}

/// Whether the variable of a range is a subscript in any of these.
pub fn is_index(over: &Loop, plotted: &[&Expr], names: &Names) -> bool {
    let mut seen = FxHashSet::default();
    plotted.iter().any(|expr| is_subscript(expr, over.variable.name, names, &mut seen))
}

/// The range of a plot of some expressions. With no increment it has so many `parts`, but one over a subscript goes by
/// 1 between whole ends, and so misses no element.
pub fn plot_range(lowerer: &mut Lowerer, over: &Loop, plotted: &[&Expr], parts: f64) -> Result<Range> {
    let sampled = lowerer.range(over, Some(parts))?;
    let is_index = is_index(over, plotted, lowerer.names());
    let Some(steps) = over.steps().filter(|_| is_index && over.has_only_ends()) else { return Ok(sampled) };
    let start = sampled.start;
    let end = lowerer.scalar(&steps.end)?;
    let graph = lowerer.at(over.span);
    let [whole_start, whole_end] = [start, end].map(|limit| {
        let whole = graph.call(Function::Floor, &[limit]);
        graph.binary(whole, Op::Equal, limit)
    });
    let is_whole = graph.choose(whole_start, whole_end, Id::ZERO);
    let length = graph.binary(end, Op::Subtract, start);
    let step = graph.call(Function::Sign, &[length]);
    let steps = graph.call(Function::Abs, &[length]);
    let count = graph.with(steps, Op::Add, 1.0);
    let step = graph.choose(is_whole, step, sampled.step);
    Ok(Range { start, step, count: graph.choose(is_whole, count, sampled.count), list: None })
}

/// Lowers the rows of a listing. For a plot, each starts with its place along the horizontal axis.
pub fn lower_rows(
    lowerer: &mut Lowerer,
    statement: &Statement,
    point: Option<Id>,
    columns: &mut Columns,
) -> Result<()> {
    let is_plot = matches!(under_clauses(statement).0.kind, StatementKind::Plot { .. });
    let (listing, versus): (&Listing, Option<&Expr>) = match &statement.kind {
        StatementKind::For(over, body) => {
            let range = if is_plot {
                plot_range(lowerer, over, &plotted(body), PLOT_STEPS)?
            } else {
                lowerer.range(over, None)?
            };
            if is_plot && lowerer.graph().value(range.count).is_some_and(|count| count > limits::PLOT_POINTS as f64) {
                return Err(too_many_points().or_at(over.span));
            }
            return lowerer.each_value(range, &mut |lowerer, value| {
                if is_plot {
                    mark_pass(lowerer);
                }
                lowerer.with_local(over.variable.name, Value::Number(value), |lowerer| {
                    lower_rows(lowerer, body, Some(value), columns)
                })
            });
        }
        StatementKind::If { arms, .. } => {
            return lowerer.branches(arms, None, &mut |lowerer, inner| lower_rows(lowerer, inner, point, columns));
        }
        StatementKind::Plot { listing, versus, .. } => (listing, versus.as_deref()),
        StatementKind::Write { listing, .. } => (listing, None),
        _ => unreachable!("`is_one_listing` admits nothing else"),
    };
    let mut row = |lowerer: &mut Lowerer, own: Option<Id>| {
        if is_plot && let Some(point) = own.or(point) {
            let across = versus.map_or(Ok(point), |versus| lowerer.number(versus))?;
            let item = lowerer.at(statement.span).effect(Effect::Item(Field::Number), &[across]);
            lowerer.code.push(item);
        }
        for item in &listing.items {
            lowerer.item(item, Some(columns))?;
        }
        lowerer.end_line(None, statement.span);
        Ok(())
    };
    lowerer.over_all(listing, &mut |lowerer, own| {
        if is_plot && own.is_some() {
            mark_pass(lowerer);
        }
        lowerer.only_if(&listing.conditions, &mut |lowerer| row(lowerer, own))
    })
}

/// Tells a plot of each pass, so that it can see which points an IF left out.
fn mark_pass(lowerer: &mut Lowerer) {
    let mark = lowerer.graph().effect(Effect::Pass, &[]);
    lowerer.code.push(mark);
}
