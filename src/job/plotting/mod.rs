//! PLOT and FIGURE.
//!
//! `parts` takes a PLOT apart, and this file sorts its items by the points that they are drawn at. Lines are then
//! refined by `following`, which reads tables through `courses` and keeps its points in `samples`. The curves make a
//! picture by themselves, or join the open `figure`.

mod courses;
mod figure;
mod following;
mod parts;
mod samples;

pub(in crate::job) use figure::OpenFigure;

use crate::diagnostic::{Result, error};
use crate::ir::Mode;
use crate::job::curves::Curves;
use crate::job::rows::{PLOT_STEPS, is_over_subscript, lower_rows};
use crate::job::runner::Runner;
use crate::lower::Columns;
use crate::output::plot::{Curve, Manner, Style};
use crate::solve::Solver;
use crate::syntax::ast::{Drawing, Expr, Statement};
use crate::world::World;
use figure::{Plotted, Series};
use following::{Following, curves_through, in_order, points_of};

use parts::{MOST_CURVES, Parts, Survey};
use relmath_runtime::table::{Interpolation, Rows};
use samples::Samples;
use std::sync::Arc;

/// Where the points of some items come from.
#[derive(Clone)]
enum Source {
    /// The PLOT's clauses give them all.
    Given,
    /// Lines are followed from the points of its range.
    Range,
    /// Lines are followed from these rows, which are solved.
    Solved(Arc<Rows>),
    /// A formula beside measurements is followed over the range of these rows.
    Across(Arc<Rows>),
}

impl Source {
    fn is_shared_with(&self, other: &Source) -> bool {
        match (self, other) {
            (Source::Range, Source::Range) | (Source::Across(_), Source::Across(_)) => true,
            (Source::Solved(one), Source::Solved(other)) => {
                Arc::ptr_eq(one, other) || one.domain.matches(&other.domain)
            }
            _ => false,
        }
    }
}

/// An expression as it was typed, on one line.
fn text_of(expr: &Expr) -> String {
    expr.span.text().split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Whether an item is drawn as a line, rather than from its points alone.
fn is_line(parts: &Parts, item: usize) -> bool {
    !matches!(parts.looks[item].drawing, Some(Drawing::Points | Drawing::Steps))
}

/// The ends of a range, and the points that part it evenly.
fn even_points(start: f64, end: f64) -> Vec<f64> {
    let point = |step: usize| start + step as f64 * ((end - start) / PLOT_STEPS);
    (0..PLOT_STEPS as usize).map(point).chain([end]).collect()
}

impl Runner<'_, '_> {
    /// Runs a PLOT for which `is_one_listing` holds.
    pub(super) fn plot(&mut self, statement: &Statement) -> Result<()> {
        let parts = Parts::of(statement);
        parts.check_variable(self.state.figure.is_some())?;
        let items = &parts.listing.items;
        let surveys =
            (0..items.len()).map(|item| parts.survey(&mut self.state.world, item)).collect::<Result<Vec<_>>>()?;
        if surveys.iter().map(|survey| survey.headings.len()).sum::<usize>() > MOST_CURVES {
            return Err(error(statement.span, format!("this makes more columns than the limit of {MOST_CURVES}")));
        }
        let mut curves: Vec<Vec<Curve>> = items.iter().map(|_| Vec::new()).collect();
        for (source, group) in self.groups(&parts, &surveys) {
            let together = Group {
                parts: &parts,
                surveys: &surveys,
                items: &group,
                style: &self.state.settings.plot,
                solver: self.solver,
            };
            let mut made = together.curves(&mut self.state.world, &source)?.into_iter();
            for item in group {
                curves[item] = made.by_ref().take(surveys[item].headings.len()).collect();
            }
        }
        if curves.iter().flatten().all(|curve| curve.points.iter().all(|point| point[0].is_nan()))
            && self.state.figure.is_none()
        {
            self.state.world.notes.push(error(statement.span, "this plot has no points").into_warning());
        }
        let mut series = Vec::new();
        for (item, curves) in curves.into_iter().enumerate() {
            let look = &parts.looks[item];
            let name = look.name.as_ref().map(|name| self.state.world.text(name)).transpose()?;
            let survey = &surveys[item];
            let holds_steps = !survey.tables.is_empty() && survey.tables.iter().all(|rows| rows.as_steps);
            let manner = match look.drawing {
                None if holds_steps && parts.over.is_none() && parts.versus.is_none() => Manner::Steps,
                None | Some(Drawing::Lines) => Manner::Line,
                Some(Drawing::Points) => Manner::Points,
                Some(Drawing::Dashes) => Manner::Dashes,
                Some(Drawing::Steps) => Manner::Steps,
            };
            for (element, (curve, heading)) in curves.into_iter().zip(&survey.headings).enumerate() {
                let own_name = match &name {
                    Some(name) if survey.headings.len() > 1 => format!("{name} {}", element + 1),
                    Some(name) => name.to_string(),
                    None => heading.clone(),
                };
                let curve = Curve { name: own_name, manner, ..curve };
                series.push(Series {
                    curve,
                    text: text_of(&items[item]),
                    is_named: name.is_some(),
                    place: items[item].span,
                });
            }
        }
        let across = parts.versus.map(text_of).or(parts.variable.map(|variable| variable.name.to_string()));
        self.show_plotted(Plotted { across: across.unwrap_or_default(), series }, parts.into)
    }

    /// The items that are computed together, by their numbers.
    fn groups(&self, parts: &Parts, surveys: &[Survey]) -> Vec<(Source, Vec<usize>)> {
        let all = || (0..surveys.len()).collect();

        let is_free = match parts.over {
            Some(over) => over.has_only_ends() && !is_over_subscript(over, parts.statement, &self.state.world.names),
            None => parts.listing.is_over_rows(),
        };
        let tables = || surveys.iter().flat_map(|survey| &survey.tables);
        if !is_free || parts.over.is_none() && tables().next().is_none() {
            return vec![(Source::Given, all())];
        }
        let is_solved = |survey: &&Survey| survey.tables.iter().all(|rows| !rows.measured);
        let leading = surveys.iter().filter(is_solved).flat_map(|survey| &survey.tables).next();
        let mut groups: Vec<(Source, Vec<usize>)> = Vec::new();
        for (item, survey) in surveys.iter().enumerate() {
            let source = match (survey.tables.first().or(leading), tables().next()) {
                _ if parts.over.is_some() && is_line(parts, item) => Source::Range,
                _ if parts.over.is_some() || !is_solved(&survey) => Source::Given,
                (Some(rows), _) => Source::Solved(rows.clone()),
                (None, Some(rows)) => Source::Across(rows.clone()),
                (None, None) => Source::Given,
            };
            match groups.iter_mut().find(|(other, _)| other.is_shared_with(&source)) {
                Some((_, group)) => group.push(item),
                None => groups.push((source, vec![item])),
            }
        }
        groups
    }
}

/// Items that are computed together.
struct Group<'a> {
    parts: &'a Parts<'a>,
    surveys: &'a [Survey],
    items: &'a [usize],
    style: &'a Style,
    solver: &'a Solver,
}

fn unnamed(rows: Curves) -> Vec<Curve> {
    rows.finish().into_iter().map(|points| Curve::new(String::new(), points)).collect()
}

impl Group<'_> {
    fn count(&self, items: &[usize]) -> usize {
        items.iter().map(|&item| self.surveys[item].headings.len()).sum()
    }

    fn sample(&self, world: &mut World, points: Vec<f64>, mode: Mode) -> Result<Samples> {
        self.parts.sample(world, self.items, self.count(self.items), points, mode)
    }

    /// The rows that the PLOT's own clauses give.
    fn given_rows(&self, world: &mut World) -> Result<Curves> {
        let statement = self.parts.with_items(self.items);
        let mut rows = Curves::default();
        let mut columns = Columns { headings: Vec::new(), most: MOST_CURVES };
        world.execute(&mut rows, |lowerer| lower_rows(lowerer, &statement, None, &mut columns))?;
        Ok(rows)
    }

    /// Each of its curves, if that is a line which can be followed from these rising points.
    fn followed(&self, world: &mut World, points: &[f64]) -> Result<Vec<Option<Curve>>> {
        let lines: Vec<usize> = self.items.iter().copied().filter(|&item| is_line(self.parts, item)).collect();
        let mut tables: Vec<Arc<Rows>> = Vec::new();
        for rows in lines.iter().flat_map(|&item| &self.surveys[item].tables) {
            if !tables.iter().any(|known| Arc::ptr_eq(known, rows)) {
                tables.push(rows.clone());
            }
        }
        let following = Following {
            parts: self.parts,
            items: &lines,
            curves: self.count(&lines),
            tables: &tables,
            style: self.style,
            solver: self.solver,
        };
        let mut followed =
            if lines.is_empty() || points.len() < 2 { Vec::new() } else { following.follow(world, points)? }
                .into_iter();
        let of_curves = self.items.iter().flat_map(|&item| std::iter::repeat_n(item, self.count(&[item])));
        Ok(of_curves.map(|item| if is_line(self.parts, item) { followed.next().flatten() } else { None }).collect())
    }

    /// Its curves between the ends of a range.
    fn over_range(&self, world: &mut World, start: f64, end: f64) -> Result<Vec<Curve>> {
        let points = in_order(even_points(start, end));
        if points.len() < 2 || points.iter().any(|point| !point.is_finite()) {
            return self.given_rows(world).map(unnamed);
        }
        let chosen = world.interpolation;
        let plain = |world: &mut World, usual: Interpolation| {
            world.quietly_with(chosen.unwrap_or(usual), |world| self.sample(world, points.clone(), Mode::Unfused))
        };
        if self.parts.has_conditions() {
            let is_kept: Vec<bool> = plain(world, Interpolation::Smooth)?.column(0).map(f64::is_finite).collect();
            if is_kept.contains(&true) && !is_kept.array_windows().any(|&[one, next]| one && next) {
                return self.given_rows(world).map(unnamed);
            }
        }
        let followed = self.followed(world, &points)?;
        if followed.iter().all(Option::is_some) {
            return Ok(followed.into_iter().flatten().collect());
        }
        Ok(or_plain(followed, curves_through(&plain(world, Interpolation::Exact)?)))
    }

    /// Its curves, as yet without names.
    fn curves(&self, world: &mut World, source: &Source) -> Result<Vec<Curve>> {
        match (source, self.parts.over.and_then(|over| over.steps())) {
            _ if self.parts.variable.is_none() => Ok(curves_through(&self.sample(world, vec![0.0], Mode::Checked)?)),
            (Source::Solved(rows), _) => {
                let given = self.given_rows(world)?;
                if given.is_thinned() {
                    return Ok(unnamed(given));
                }
                Ok(or_plain(self.followed(world, &in_order(points_of(rows).collect()))?, unnamed(given)))
            }
            (Source::Across(rows), _) => {
                let points = in_order(points_of(rows).collect());
                let followed = self.followed(world, &points)?;
                Ok(or_plain(followed, curves_through(&self.sample(world, points, Mode::Unfused)?)))
            }
            (Source::Range, Some(steps)) => {
                let start = world.number(&steps.start)?;
                let end = world.number(&steps.end)?;
                self.over_range(world, start, end)
            }
            _ => self.given_rows(world).map(unnamed),
        }
    }
}

/// Each curve that was followed, and otherwise its plain form.
fn or_plain(followed: Vec<Option<Curve>>, plain: Vec<Curve>) -> Vec<Curve> {
    followed.into_iter().zip(plain).map(|(followed, plain)| followed.unwrap_or(plain)).collect()
}
