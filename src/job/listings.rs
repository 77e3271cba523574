//! PLOT and WRITE, whose FOR clauses make rows of one picture or file.

use super::runner::Runner;
use crate::data::{Datum, Names};
use crate::diagnostic::{Diagnostic, Result, counted, error};
use crate::ir::{Effect, Field, Id, Op};
use crate::limits;
use crate::lower::{Columns, Lowerer, Range, Value};
use crate::name::Name;
use crate::output::csv::CsvFile;
use crate::output::files;
use crate::output::plot::{Curve, Format, Plot};
use crate::syntax::ast::{Expr, ExprKind, Increment, Listing, Loop, Operator, Reference, Statement, StatementKind};
use crate::world::{Entry, Sink};
use relmath_runtime::functions::Function;
use rustc_hash::FxHashSet;
use std::path::Path;
use std::sync::Arc;

const MOST_CURVES: usize = 10_000;
const MOST_COLUMNS: usize = 1 << 24;
/// Without an increment, the range of a PLOT has this many steps.
const PLOT_STEPS: f64 = 100.0;

/// The statement under a run of FOR and IF clauses, and how many of them are FORs.
fn under_clauses(mut statement: &Statement) -> (&Statement, usize) {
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
    let follows = |part: &Expr| matches!(uses(part, variable)[..], [only] if free.contains(&std::ptr::from_ref(only)) && adds(part, only));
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

/// The range of a plot. With no increment, one over a subscript goes by 1 between whole ends, and so misses no element.
fn plot_range(lowerer: &mut Lowerer, over: &Loop, plot: &Statement) -> Result<Range> {
    let sampled = lowerer.range(over, Some(PLOT_STEPS))?;
    let mut seen = FxHashSet::default();
    let is_index =
        plotted(plot).into_iter().any(|expr| is_subscript(expr, over.variable.name, lowerer.names(), &mut seen));
    if !is_index || !matches!(over.increment, Increment::Default) {
        return Ok(sampled);
    }
    let start = sampled.start;
    let end = lowerer.scalar(&over.end)?;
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
    Ok(Range { start, step, count: graph.choose(is_whole, count, sampled.count) })
}

/// Lowers the rows of a listing. For a plot, each starts with its place along the horizontal axis.
fn rows(lowerer: &mut Lowerer, statement: &Statement, point: Option<Id>, columns: &mut Columns) -> Result<()> {
    let is_plot = matches!(under_clauses(statement).0.kind, StatementKind::Plot { .. });
    let (listing, versus): (&Listing, Option<&Expr>) = match &statement.kind {
        StatementKind::For(over, body) => {
            let range = if is_plot { plot_range(lowerer, over, body)? } else { lowerer.range(over, None)? };
            if is_plot && lowerer.graph().value(range.count).is_some_and(|count| count > limits::PLOT_POINTS as f64) {
                return Err(too_many_points().or_at(over.span));
            }
            return lowerer.each_value(range, &mut |lowerer, value| {
                mark_pass(lowerer, is_plot);
                lowerer.with_local(over.variable.name, Value::Number(value), |lowerer| {
                    rows(lowerer, body, Some(value), columns)
                })
            });
        }
        StatementKind::If { arms, .. } => {
            return lowerer.branches(arms, None, &mut |lowerer, inner| rows(lowerer, inner, point, columns));
        }
        StatementKind::Plot { listing, versus, .. } => (listing, versus.as_deref()),
        StatementKind::Write { listing, .. } => (listing, None),
        _ => unreachable!("`is_one_listing` admits nothing else"),
    };
    if is_plot && point.is_none() && listing.for_all.is_none() {
        return Err(error(statement.span, "this PLOT has no variable to run through")
            .help("add FOR ALL T for the points of a table, or a range such as FOR X=0 TO 1"));
    }
    let mut row = |lowerer: &mut Lowerer, own: Option<Id>| {
        if let Some(point) = own.or(point).filter(|_| is_plot) {
            let across = versus.map_or(Ok(point), |versus| lowerer.number(versus))?;
            let item = lowerer.at(statement.span).effect(Effect::Item(Field::Number), &[across]);
            lowerer.code.push(item);
        }
        listing.items.iter().try_for_each(|item| lowerer.item(item, Some(columns)))?;
        lowerer.end_line(None, statement.span);
        Ok(())
    };
    lowerer.over_all(listing, &mut |lowerer, own| {
        mark_pass(lowerer, is_plot && own.is_some());
        lowerer.only_if(&listing.conditions, &mut |lowerer| row(lowerer, own))
    })
}

/// Tells a plot of each pass, so that it can see which points an IF left out.
fn mark_pass(lowerer: &mut Lowerer, is_wanted: bool) {
    let mark = is_wanted.then(|| lowerer.graph().effect(Effect::Pass, &[]));
    lowerer.code.extend(mark);
}

fn too_many_points() -> Diagnostic {
    Diagnostic::unplaced(format!("this plot has more points than the limit of {}", limits::PLOT_POINTS))
}

/// Gathers the points of each curve.
#[derive(Default)]
struct Curves {
    points: Vec<Vec<[f64; 2]>>,
    /// How many passes have begun since the last row.
    passes: usize,
    /// Some row came straight after another.
    has_neighbours: bool,
}

impl Curves {
    /// The line breaks where an IF left points out, unless that only thinned them.
    fn finish(mut self) -> Vec<Vec<[f64; 2]>> {
        if !self.has_neighbours {
            self.points.iter_mut().for_each(|points| points.retain(|point| !point[0].is_nan()));
        }
        self.points
    }
}

impl Sink for Curves {
    fn pass(&mut self) {
        self.passes += 1;
    }

    fn line(&mut self, entries: &[Entry], _: Option<&Arc<str>>) -> Result<()> {
        let value = |entry: &Entry| match entry {
            Entry::Number(value) => Ok(*value),
            _ => Err(Diagnostic::unplaced("only numbers can be plotted").help("name a plot with TITLE IS \"text\"")),
        };
        if std::mem::take(&mut self.passes) > 1 {
            self.points.iter_mut().for_each(|points| points.push([f64::NAN; 2]));
        } else {
            self.has_neighbours |= !self.points.is_empty();
        }
        self.points.resize_with(entries.len() - 1, Vec::new);
        if self.points[0].len() * self.points.len() >= limits::PLOT_POINTS {
            return Err(too_many_points());
        }
        let across = value(&entries[0])?;
        self.points
            .iter_mut()
            .zip(&entries[1..])
            .try_for_each(|(points, entry)| value(entry).map(|up| points.push([across, up])))
    }
}

impl Runner<'_, '_> {
    pub(super) fn listing(&mut self, statement: &Statement) -> Result<()> {
        match &under_clauses(statement).0.kind {
            StatementKind::Write { file, .. } => self.write(statement, file),
            StatementKind::Plot { into, .. } => {
                let (mut curves, mut columns) =
                    (Curves::default(), Columns { headings: Vec::new(), most: MOST_CURVES });
                self.state.world.execute(&mut curves, |lowerer| rows(lowerer, statement, None, &mut columns))?;
                if curves.points.is_empty() {
                    self.state.world.notes.push(error(statement.span, "this plot has no points").into_warning());
                }
                let curves = columns
                    .headings
                    .into_iter()
                    .zip(curves.finish())
                    .map(|(name, points)| Curve { name, points })
                    .collect();
                self.save_plot(
                    &Plot { style: self.state.settings.plot.clone(), curves, always_names: false },
                    into.as_deref(),
                )
            }
            _ => unreachable!("`is_one_listing` admits nothing else"),
        }
    }

    fn write(&mut self, statement: &Statement, file: &Expr) -> Result<()> {
        let (name, world) = (self.state.world.text(file)?, &mut self.state.world);
        let path =
            files::below(&self.options.folder, &name, &self.options.tag).map_err(|fault| fault.or_at(file.span))?;
        let mut columns = Columns { headings: Vec::new(), most: MOST_COLUMNS };
        // Lowering finds the headings, and the first pass stops there.
        world.execute(&mut Vec::new(), |lowerer| {
            lowerer.block(|lowerer| rows(lowerer, statement, None, &mut columns))
        })?;
        let mut csv = CsvFile::create(&path, &world.stop)?;
        csv.header(&std::mem::take(&mut columns.headings))?;
        world.execute(&mut csv, |lowerer| rows(lowerer, statement, None, &mut columns))?;
        csv.finish()?;
        world.notes.extend(self.state.written.add(&name, path, file.span));
        Ok(())
    }

    pub(super) fn save_plot(&mut self, plot: &Plot, into: Option<&Expr>) -> Result<()> {
        let options = self.options;
        let in_each_format =
            |stem: &str| options.formats.iter().map(|format| format!("{stem}.{}", format.extension())).collect();
        let (names, tag): (Vec<String>, &str) = match into.map(|into| self.state.world.text(into)).transpose()? {
            Some(name) if Path::new(&*name).extension().is_none() && !name.is_empty() => {
                (in_each_format(&name), &options.tag)
            }
            Some(name) => (vec![name.to_string()], &options.tag),
            None => {
                self.state.plots += 1;
                (in_each_format(&format!("{}-{}", options.stem, self.state.plots)), "")
            }
        };
        for name in names {
            let path = Format::of(Path::new(&name)).and_then(|_| files::below(&options.folder, &name, tag));
            let path = path.map_err(|fault| into.into_iter().fold(fault, |fault, into| fault.or_at(into.span)))?;
            plot.save(&path, &self.state.world.stop)?;
            self.state.world.notes.extend(into.and_then(|into| self.state.written.add(&name, path, into.span)));
        }
        let hidden = plot.hidden_points();
        let note = || {
            Diagnostic::unplaced(format!("a logarithmic axis leaves out {} at or below zero", counted(hidden, "point")))
                .into_note()
        };
        self.state.world.notes.extend((hidden > 0).then(note));
        Ok(())
    }
}
