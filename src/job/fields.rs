//! PLOT MAP OF, CONTOURS OF and ARROWS OF: evaluates them on the mesh of their two FOR clauses.

use super::rows::{is_index, plot_range};
use super::runner::Runner;
use crate::diagnostic::{Diagnostic, Result, counted, error, number};
use crate::ir::{Effect, Field, Id, Mode};
use crate::limits;
use crate::lower::{Lowerer, Value};
use crate::output::plot::field::{Arrows, Contours, Map, Mesh, Node, Spread};
use crate::output::plot::{ColourBar, Panel};
use crate::source::Span;
use crate::syntax::ast::{Expr, FieldKind, FieldPlot, Instants, Loop, Scale, Values};
use crate::world::{Entry, Sink};
use relmath_runtime::table::Interpolation;
use std::sync::Arc;

/// The steps of a range that gives no increment. A map's are about three pixels long.
fn default_steps(kind: FieldKind) -> f64 {
    match kind {
        FieldKind::Map => 400.0,
        FieldKind::Contours => 200.0,
        FieldKind::Arrows => 20.0,
    }
}

fn too_many_points() -> Diagnostic {
    Diagnostic::unplaced(format!("this plot has more points than the limit of {}", limits::MESH_POINTS))
        .help("take fewer, with a larger BY")
}

/// Takes a line for each node: its place, and then its values unless an IF has left it out.
#[derive(Default)]
struct Nodes {
    /// One for each value of the second FOR.
    rows: Vec<Vec<Node>>,
    widest: usize,
    /// How many nodes were to have values, and how many of those are undefined.
    wanted: usize,
    undefined: usize,
}

impl Sink for Nodes {
    fn pass(&mut self) {
        if self.rows.last().is_none_or(|last| !last.is_empty()) {
            self.rows.push(Vec::new());
        }
    }

    fn line(&mut self, entries: &[Entry], _: Option<&Arc<str>>) -> Result<()> {
        let number = |at: usize| match entries.get(at) {
            Some(&Entry::Number(value)) if value.is_finite() => value,
            _ => f64::NAN,
        };
        if entries.len() > 2 {
            self.wanted += 1;
            self.undefined += usize::from((0..entries.len()).any(|at| number(at).is_nan()));
        }
        let row = self.rows.last_mut().expect("a pass comes first");
        row.push(Node { place: [number(0), number(1)], values: [number(2), number(3)] });
        self.widest = self.widest.max(row.len());
        if self.widest * self.rows.len() > limits::MESH_POINTS { Err(too_many_points()) } else { Ok(()) }
    }
}

/// An expression as it was typed, on one line.
fn heading(expr: &Expr) -> String {
    expr.span.text().split_whitespace().collect::<Vec<_>>().join(" ")
}

fn expressions(plot: &FieldPlot) -> Vec<&Expr> {
    plot.values.iter().chain(plot.versus.iter().flatten()).chain(&plot.conditions).collect()
}

/// Emits a loop over one of the plot's ranges, with its variable set.
fn each_point<'a>(
    lowerer: &mut Lowerer<'a>,
    plot: &FieldPlot,
    over: &Loop,
    pass: &mut dyn FnMut(&mut Lowerer<'a>, Id) -> Result<()>,
) -> Result<()> {
    if let Values::Rows(instants) = over.values {
        return lowerer.each_row(over.variable, instants, pass);
    }
    let range = plot_range(lowerer, over, &expressions(plot), default_steps(plot.kind))?;
    if lowerer.graph().value(range.count).is_some_and(|count| count > limits::MESH_POINTS as f64) {
        return Err(too_many_points().or_at(over.span));
    }
    lowerer.each_value(range, &mut |lowerer, value| {
        lowerer.with_local(over.variable.name, Value::Number(value), |lowerer| pass(lowerer, value))
    })
}

fn put(lowerer: &mut Lowerer, value: Id, span: Span) {
    let item = lowerer.at(span).effect(Effect::Item(Field::Number), &[value]);
    lowerer.code.push(item);
}

fn put_all(lowerer: &mut Lowerer, values: &[Expr]) -> Result<()> {
    for value in values {
        let id = lowerer.number(value)?;
        put(lowerer, id, value.span);
    }
    Ok(())
}

fn lower_nodes(lowerer: &mut Lowerer, plot: &FieldPlot, span: Span) -> Result<()> {
    each_point(lowerer, plot, &plot.ranges[1], &mut |lowerer, up| {
        let pass = lowerer.graph().effect(Effect::Pass, &[]);
        lowerer.code.push(pass);
        each_point(lowerer, plot, &plot.ranges[0], &mut |lowerer, across| {
            if let Some(place) = &plot.versus {
                put_all(lowerer, place)?;
            } else {
                put(lowerer, across, span);
                put(lowerer, up, span);
            }
            lowerer.only_if(&plot.conditions, &mut |lowerer| put_all(lowerer, &plot.values))?;
            lowerer.end_line(None, span);
            Ok(())
        })
    })
}

impl Runner<'_, '_> {
    /// Evaluates a plot everywhere. A point with no value is left blank, unless all are, which is an error.
    fn nodes(&mut self, plot: &FieldPlot, span: Span) -> Result<Nodes> {
        let interpolation = self.state.world.interpolation.unwrap_or(Interpolation::Smooth);
        let mut evaluate = |mode: Mode| {
            let mut nodes = Nodes::default();
            self.state.world.quietly_with(interpolation, |world| {
                world.execute_in(mode, &mut nodes, |lowerer| lower_nodes(lowerer, plot, span))
            })?;
            Ok(nodes)
        };
        let nodes: Nodes = evaluate(Mode::Unfused)?;
        if nodes.undefined > 0 && nodes.undefined == nodes.wanted { evaluate(Mode::Checked) } else { Ok(nodes) }
    }

    /// Whether the values along a range are samples of something continuous, or are all that there is.
    fn spread(&self, plot: &FieldPlot, over: &Loop) -> Spread {
        let is_continuous = match over.values {
            Values::Rows(instants) => instants == Instants::Saved,
            _ => over.has_only_ends() && !is_index(over, &expressions(plot), &self.state.world.names),
        };
        if is_continuous { Spread::Smooth } else { Spread::Cells }
    }

    /// Carries out a plot of two variables.
    pub(super) fn plot_field(&mut self, plot: &FieldPlot, span: Span) -> Result<()> {
        let nodes = self.nodes(plot, span)?;
        let spreads = [0, 1].map(|direction| self.spread(plot, &plot.ranges[direction]));
        let mut panel = Panel::new(self.state.settings.plot.clone());
        let notes = &mut self.state.world.notes;
        if nodes.wanted == 0 {
            notes.push(error(span, "this plot has no points").into_warning());
        } else if nodes.undefined > 0 {
            let blank = format!("{} of its {}", nodes.undefined, counted(nodes.wanted, "point"));
            notes.push(error(span, format!("this plot has no value at {blank}, and is left blank there")).into_note());
        }
        panel.names = match &plot.versus {
            Some(place) => place.each_ref().map(heading),
            None => plot.ranges.each_ref().map(|over| over.variable.span.text().to_string()),
        };
        let mesh = Mesh::new(nodes.rows, spreads, panel.style.axes.each_ref().map(|axis| axis.scale));
        let lacks_area = mesh.lacks_area(plot.kind == FieldKind::Map);
        match (plot.kind, mesh.value_range()) {
            (_, None) => {}
            (FieldKind::Map | FieldKind::Contours, _) if lacks_area => {
                return Err(error(span, "the points of this plot cover no area")
                    .help("each FOR needs two values or more, and each must move the point in its own direction"));
            }
            (FieldKind::Map, Some(range)) => {
                let bar = ColourBar { label: heading(&plot.values[0]), range, scale: Scale::Linear };
                panel.colour_bar = Some(bar.clone());
                panel.layers.push(Box::new(Map::new(mesh, bar)));
            }
            (FieldKind::Contours, Some([low, _])) => {
                let contours = Contours::new(&mesh);
                if contours.is_empty() {
                    let flat = format!("this has no contours: it is {} throughout", number(low));
                    notes.push(error(plot.values[0].span, flat).into_warning());
                }
                panel.layers.push(Box::new(contours));
            }
            (FieldKind::Arrows, _) => panel.layers.push(Box::new(Arrows::new(&mesh))),
        }
        self.show_panel(panel, plot.into.as_ref())
    }
}
