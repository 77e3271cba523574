//! A PLOT taken apart, so that some of its items can be computed at points of our choosing.

use super::samples::Samples;
use crate::data::Datum;
use crate::diagnostic::{Result, error};
use crate::ir::{Effect, Field, Id, Mode, Stmt};
use crate::job::curves::plotted_value;
use crate::lower::{Columns, Lowerer, Value};
use crate::syntax::ast::{Expr, Listing, Look, Loop, Named, Statement, StatementKind};
use crate::world::{Entry, Sink, World};
use relmath_runtime::table::Rows;
use std::sync::Arc;

/// In one plot. Each element of an array is a curve.
pub const MOST_CURVES: usize = 10_000;

/// The parts of a statement for which `is_one_listing` holds.
pub struct Parts<'a> {
    pub statement: &'a Statement,
    /// That of its FOR or its FOR ALL.
    pub variable: Option<Named>,
    pub over: Option<&'a Loop>,
    /// Those of its IF clauses, innermost first.
    conditions: Vec<Expr>,
    pub listing: &'a Listing,
    pub looks: &'a [Look],
    pub versus: Option<&'a Expr>,
    pub into: Option<&'a Expr>,
}

/// What lowering shows of one item.
pub struct Survey {
    /// The name of each of its curves.
    pub headings: Vec<String>,
    /// The rows of the tables that it reads, with the VS and the conditions.
    pub tables: Vec<Arc<Rows>>,
}

/// Fills in samples, whose rows stay missing where a condition fails.
struct Filler {
    samples: Samples,
    passes: usize,
}

impl Sink for Filler {
    fn pass(&mut self) {
        self.passes += 1;
    }

    fn line(&mut self, entries: &[Entry], _: Option<&Arc<str>>) -> Result<()> {
        let row = &mut self.samples.values[(self.passes - 1) * self.samples.width..];
        for (value, entry) in row.iter_mut().zip(entries) {
            *value = plotted_value(entry)?;
        }
        Ok(())
    }
}

impl<'a> Parts<'a> {
    pub fn of(statement: &'a Statement) -> Parts<'a> {
        let mut over = None;
        let mut conditions = Vec::new();
        let mut inner = statement;
        loop {
            match &inner.kind {
                StatementKind::For(range, _) => over = Some(&**range),
                StatementKind::If { arms, .. } => conditions.insert(0, arms[0].0.clone()),
                StatementKind::Plot { listing, looks, versus, into } => {
                    conditions.splice(..0, listing.conditions.iter().cloned());
                    let variable = over.map(|over| over.variable).or(listing.for_all);
                    let [versus, into] = [versus, into].map(Option::as_deref);
                    return Parts { statement, variable, over, conditions, listing, looks, versus, into };
                }
                _ => unreachable!("`is_one_listing` admits nothing else"),
            }
            inner = inner.inner()[0];
        }
    }

    pub fn has_conditions(&self) -> bool {
        !self.conditions.is_empty()
    }

    /// The statement with only some of its items.
    pub fn with_items(&self, items: &[usize]) -> Statement {
        let mut statement = self.statement.clone();
        let mut inner = &mut statement;
        loop {
            inner = match &mut inner.kind {
                StatementKind::For(_, body) => body,
                StatementKind::If { arms, .. } => arms[0].1.as_mut().expect("a clause governs a statement"),
                StatementKind::Plot { listing, .. } => {
                    listing.items = items.iter().map(|&item| self.listing.items[item].clone()).collect();
                    return statement;
                }
                _ => unreachable!("`is_one_listing` admits nothing else"),
            };
        }
    }

    /// Lowers the row of some items at a point, and gives the names of their curves.
    fn lower_row(&self, lowerer: &mut Lowerer, items: &[usize], point: Id) -> Result<Vec<String>> {
        let span = self.statement.span;
        let mut columns = Columns { headings: Vec::new(), most: MOST_CURVES };
        let mut row = |lowerer: &mut Lowerer| {
            lowerer.only_if(&self.conditions, &mut |lowerer| {
                let across = self.versus.map_or(Ok(point), |versus| lowerer.number(versus))?;
                let across = lowerer.at(span).effect(Effect::Item(Field::Number), &[across]);
                lowerer.code.push(across);
                for &item in items {
                    lowerer.item(&self.listing.items[item], Some(&mut columns))?;
                }
                lowerer.end_line(None, span);
                Ok(())
            })
        };
        match self.variable {
            Some(variable) => lowerer.with_local(variable.name, Value::Number(point), row)?,
            None => row(lowerer)?,
        }
        Ok(columns.headings)
    }

    /// Lowers an item without running it.
    pub fn survey(&self, world: &mut World, item: usize) -> Result<Survey> {
        let mut headings = Vec::new();
        let (names, _) = world.execute(&mut Vec::new(), |lowerer| {
            let cell = lowerer.program.new_buffer(1)?.cell(0);
            let point = lowerer.graph().cell(cell);
            lowerer.block(|lowerer| self.lower_row(lowerer, &[item], point).map(|names| headings = names))?;
            Ok(lowerer.links().tables.clone())
        })?;
        let rows = |name| match world.names.get(name) {
            Some(Datum::Function(_, Some(table))) => Some(table.rows.clone()),
            _ => None,
        };
        Ok(Survey { headings, tables: names.iter().filter_map(rows).collect() })
    }

    /// The values of some items, which make so many curves, at these points. Unless the mode is checked, arithmetic
    /// that fails leaves a value missing.
    pub fn sample(
        &self,
        world: &mut World,
        items: &[usize],
        curves: usize,
        points: Vec<f64>,
        mode: Mode,
    ) -> Result<Samples> {
        let width = curves + 1;
        let samples = Samples { values: vec![f64::NAN; points.len() * width], points: points.clone(), width };
        let mut filler = Filler { samples, passes: 0 };
        world.execute_in(mode, &mut filler, |lowerer| {
            let count = lowerer.graph().count(points.len());
            let points = lowerer.program.adopt(points);
            let (counter, pass) = lowerer.graph().new_var();
            let point = lowerer.graph().load(points, pass);
            let body = lowerer.block(|lowerer| {
                let mark = lowerer.graph().effect(Effect::Pass, &[]);
                lowerer.code.push(mark);
                self.lower_row(lowerer, items, point).map(drop)
            })?;
            lowerer.code.push(Stmt::repeat(counter, count, body));
            Ok(())
        })?;
        Ok(filler.samples)
    }

    /// Refuses a plot that has nothing to run through. One in a FIGURE may add a single point.
    pub fn check_variable(&self, is_in_figure: bool) -> Result<()> {
        if self.variable.is_some() || is_in_figure && self.versus.is_some() {
            return Ok(());
        }
        Err(error(self.statement.span, "this PLOT has no variable to run through")
            .help("add FOR ALL T for the points of a table, or a range such as FOR X=0 TO 1"))
    }
}
