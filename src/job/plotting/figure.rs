//! FIGURE and PANEL, which gather many PLOTs into one picture, and the names that curves get there.

use crate::diagnostic::{Diagnostic, Result, error, number};
use crate::job::curves::too_many_points;
use crate::job::runner::Runner;
use crate::limits;
use crate::name::Name;
use crate::output::plot::{ColourBar, Curve, Figure, GAP, Legend, Manner, Panel, Style};
use crate::source::Span;
use crate::syntax::ast::{Expr, Scale};
use rustc_hash::FxHashMap;

/// In one figure.
const MOST_PANELS: usize = 36;
const MOST_CURVES: usize = 100_000;
/// A loop with more values than this gets a colour bar, and so do loops that make more curves than a legend can hold.
const MOST_NAMED_VALUES: usize = 10;
const MOST_NAMED_CURVES: usize = 21;
/// The expressions of several curves stand beside the axis if they take no more characters than this.
const LONGEST_CAPTION: usize = 40;

/// The variable of a loop, and its value in one pass.
type Pass = (Name, f64);

/// One curve of a PLOT.
pub(super) struct Series {
    pub curve: Curve,
    /// Its item, as it was typed, and where.
    pub text: String,
    pub place: Span,
    /// Its name comes from an AS.
    pub is_named: bool,
}

/// What one PLOT has made.
pub(super) struct Plotted {
    /// What is along its horizontal axis.
    pub across: String,
    pub series: Vec<Series>,
}

/// A panel that may yet get more.
#[derive(Default)]
struct OpenPanel {
    /// Holds what other statements than a PLOT of curves have drawn, with the settings that they chose.
    panel: Panel,
    across: Vec<String>,
    /// Each with the passes of the loops around its PLOT, outermost first.
    series: Vec<(Series, Vec<Pass>)>,
}

/// A FIGURE whose statements are running.
pub struct OpenFigure {
    /// The settings from before it, which each panel starts with.
    outer: Style,
    closed: Vec<(OpenPanel, Style)>,
    open: OpenPanel,
    /// The loops inside it that are running.
    passes: Vec<Pass>,
    curves: usize,
    points: usize,
}

/// Some texts without repeats, or nothing if they are several and long.
fn caption<'a>(texts: impl Iterator<Item = &'a String>) -> String {
    let mut distinct: Vec<&str> = Vec::new();
    for text in texts {
        if !distinct.contains(&&text[..]) {
            distinct.push(text);
            if distinct.len() > 1 && distinct.join(", ").chars().count() > LONGEST_CAPTION {
                return String::new();
            }
        }
    }
    distinct.join(", ")
}

fn pass_text(&(name, value): &Pass) -> String {
    format!("{name} = {}", number(value))
}

/// The horizontal place of all a curve's points, if they share one.
fn sole_place(curve: &Curve) -> Option<f64> {
    let mut places = curve.points.iter().map(|point| point[0]).filter(|place| !place.is_nan());
    let first = places.next()?;
    places.all(|place| place == first).then_some(first)
}

/// The bar for a loop's values, which are in order. It is logarithmic if that spreads them more evenly.
fn colour_bar(variable: Name, values: &[f64]) -> ColourBar {
    let [low, median, high] = [0, values.len() / 2, values.len() - 1].map(|at| values[at]);
    let is_geometric = low > 0.0 && high >= 30.0 * low && median < (high - low) / 4.0;
    let scale = if is_geometric { Scale::Log } else { Scale::Linear };
    ColourBar { label: variable.to_string(), range: [low, high], scale }
}

impl OpenPanel {
    fn is_empty(&self) -> bool {
        self.across.is_empty() && self.panel.curves.is_empty() && self.panel.layers.is_empty()
    }

    /// The values that each loop has had, in order and without repeats.
    fn values(&self) -> Vec<(Name, Vec<f64>)> {
        let mut loops: Vec<(Name, Vec<f64>)> = Vec::new();
        for &(name, value) in self.series.iter().flat_map(|(_, passes)| passes) {
            match loops.iter_mut().find(|(known, _)| *known == name) {
                Some((_, values)) => values.push(value),
                None => loops.push((name, vec![value])),
            }
        }
        for (_, values) in &mut loops {
            values.sort_by(f64::total_cmp);
            values.dedup();
        }
        loops
    }

    fn forget_loop(&mut self, name: Name) {
        for (_, passes) in &mut self.series {
            passes.retain(|pass| pass.0 != name);
        }
    }

    /// Forgets the loops whose value the horizontal axis already shows, as in a bifurcation diagram.
    fn forget_loops_along_axis(&mut self) {
        for (name, values) in self.values() {
            let mut places: FxHashMap<u64, f64> = FxHashMap::default();
            let mut is_along = true;
            for (series, passes) in
                self.series.iter().filter(|(series, _)| series.curve.points.iter().any(|point| !point[0].is_nan()))
            {
                if let Some((_, value)) = passes.iter().find(|pass| pass.0 == name) {
                    let place = sole_place(&series.curve);
                    is_along &= place.is_some_and(|place| *places.entry(value.to_bits()).or_insert(place) == place);
                }
            }
            let first = places.values().next();
            if is_along && values.len() > 1 && places.values().any(|place| Some(place) != first) {
                self.forget_loop(name);
            }
        }
    }

    /// Makes one curve of those that nothing tells apart. Single points are joined, and lines are not.
    fn merge_alike(&mut self) {
        let mut merged: Vec<(Series, Vec<Pass>)> = Vec::new();
        let mut known = FxHashMap::default();
        for (series, passes) in std::mem::take(&mut self.series) {
            let values: Vec<u64> = passes.iter().map(|pass| pass.1.to_bits()).collect();
            let key = (series.place.start, series.text.clone(), series.curve.name.clone(), values);
            let at = *known.entry(key).or_insert(merged.len());
            let Some((earlier, _)) = merged.get_mut(at) else {
                merged.push((series, passes));
                continue;
            };
            if series.curve.points.len() > 1 && series.curve.manner != Manner::Points {
                earlier.curve.points.push(GAP);
            }
            earlier.curve.points.extend(series.curve.points);
            earlier.curve.reach = earlier.curve.reach.zip(series.curve.reach).map(|(one, other)| {
                [0, 1].map(|axis| [one[axis][0].min(other[axis][0]), one[axis][1].max(other[axis][1])])
            });
        }
        self.series = merged;
    }

    /// Takes the settings, and keeps what its statements chose wherever those say nothing.
    fn adopt(&mut self, settings: Style) {
        let own = std::mem::replace(&mut self.panel.style, settings);
        let style = &mut self.panel.style;
        style.has_equal_units |= own.has_equal_units;
        if style.title.is_empty() {
            style.title = own.title;
        }
        for (axis, own) in style.axes.iter_mut().zip(own.axes) {
            axis.range = axis.range.or(own.range);
            if axis.label.is_empty() {
                axis.label = own.label;
            }
            if own.scale == Scale::Log {
                axis.scale = own.scale;
            }
        }
    }

    /// Makes a title of the loops that had one value throughout, as they do around a PANEL.
    fn title_from_loops(&mut self) {
        let is_everywhere = |name: Name| self.series.iter().all(|(_, passes)| passes.iter().any(|pass| pass.0 == name));
        let fixed = self.values().into_iter().filter(|(name, values)| values.len() == 1 && is_everywhere(*name));
        let fixed: Vec<Pass> = fixed.map(|(name, values)| (name, values[0])).collect();
        self.panel.style.title = fixed.iter().map(pass_text).collect::<Vec<_>>().join(", ");
        for (name, _) in fixed {
            self.forget_loop(name);
        }
    }

    /// The finished panel, in which each curve has its name in the legend or its place on the colour bar.
    fn close(mut self, settings: Style, is_alone: bool) -> Panel {
        self.adopt(settings);
        self.forget_loops_along_axis();
        self.merge_alike();
        if !is_alone && self.panel.style.title.is_empty() {
            self.title_from_loops();
        }
        let longest = self.values().into_iter().max_by_key(|(_, values)| values.len());
        let is_crowded = self.series.len() > MOST_NAMED_CURVES;
        let shaded = longest.filter(|(_, values)| values.len() > MOST_NAMED_VALUES || is_crowded && values.len() > 1);
        let shaded = shaded.filter(|_| self.panel.colour_bar.is_none());
        let mut panel = self.panel;
        let names = [caption(self.across.iter()), caption(self.series.iter().map(|(series, _)| &series.text))];
        for (own, name) in panel.names.iter_mut().zip(names).filter(|(own, _)| own.is_empty()) {
            *own = name;
        }
        if let Some((variable, values)) = &shaded {
            panel.colour_bar = Some(colour_bar(*variable, values));
        }
        // A loop's values are all that tell its curves apart, if they have one name that the deck did not choose.
        let mut looped = self.series.iter().filter(|(_, passes)| !passes.is_empty()).map(|(series, _)| series);
        let first_name = looped.clone().next().map(|series| series.curve.name.clone());
        let has_one_name = looped.all(|series| !series.is_named && Some(&series.curve.name) == first_name.as_ref());
        for (Series { mut curve, is_named, .. }, mut passes) in self.series {
            if let Some(at) = passes.iter().position(|pass| shaded.as_ref().is_some_and(|(name, _)| *name == pass.0)) {
                curve.shade = Some(passes.remove(at).1);
            }
            if is_named || !passes.is_empty() {
                panel.legend = Legend::Always;
            }
            let own = (passes.is_empty() || !has_one_name).then_some(curve.name);
            curve.name = own.into_iter().chain(passes.iter().map(pass_text)).collect::<Vec<_>>().join(", ");
            panel.curves.push(curve);
        }
        panel
    }
}

impl OpenFigure {
    /// Counts more curves against the limits.
    fn admit<'a>(&mut self, curves: impl Iterator<Item = &'a Curve>, into: Option<&Expr>) -> Result<()> {
        if let Some(into) = into {
            return Err(error(into.span, "a plot inside a FIGURE has no file of its own")
                .help("name the picture with FIGURE INTO \"name.svg\" DO"));
        }
        if self.closed.len() == MOST_PANELS {
            return Err(Diagnostic::unplaced(format!("this figure has more panels than the limit of {MOST_PANELS}")));
        }
        for curve in curves {
            self.curves += 1;
            self.points += curve.points.len();
        }
        if self.curves > MOST_CURVES {
            return Err(Diagnostic::unplaced(format!("this figure has more curves than the limit of {MOST_CURVES}")));
        }
        if self.points > limits::PLOT_POINTS { Err(too_many_points()) } else { Ok(()) }
    }
}

impl Runner<'_, '_> {
    /// Runs a FIGURE, whose statements `run` carries out. Settings inside it last until its END.
    pub(in crate::job) fn figure(
        &mut self,
        into: Option<&Expr>,
        span: Span,
        run: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        if self.state.figure.is_some() {
            return Err(error(span, "a FIGURE cannot hold another").help("for a further set of axes, write PANEL"));
        }
        if let Some(into) = into {
            self.check_picture_name(into)?;
        }
        let outer = self.state.settings.plot.clone();
        let open = OpenPanel::default();
        self.state.figure =
            Some(OpenFigure { outer, closed: Vec::new(), open, passes: Vec::new(), curves: 0, points: 0 });
        let result = run(self);
        let OpenFigure { outer, mut closed, open, .. } = self.state.figure.take().expect("it was opened above");
        let settings = std::mem::replace(&mut self.state.settings.plot, outer);
        result?;
        if closed.is_empty() || !open.is_empty() {
            closed.push((open, settings));
        }
        let is_alone = closed.len() == 1;
        let panels: Vec<Panel> = closed.into_iter().map(|(panel, settings)| panel.close(settings, is_alone)).collect();
        let is_blank =
            |panel: &Panel| panel.layers.is_empty() && panel.curves.iter().all(|curve| curve.points.is_empty());
        if panels.iter().all(is_blank) {
            self.state.world.notes.push(error(span, "this figure has no points").into_warning());
        }
        self.save_figure(&Figure { panels }, into)
    }

    /// Runs one pass of a loop, whose value then names the curves that it adds to the open figure.
    pub(in crate::job) fn in_pass(&mut self, pass: Pass, run: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let Some(figure) = &mut self.state.figure else { return run(self) };
        figure.passes.push(pass);
        let result = run(self);
        if let Some(figure) = &mut self.state.figure {
            figure.passes.pop();
        }
        result
    }

    /// Runs a PANEL. Before anything is drawn on the present axes it does nothing, so it may open each pass of a loop.
    pub(in crate::job) fn next_panel(&mut self) -> Result<()> {
        let Some(figure) = &mut self.state.figure else {
            return Err(Diagnostic::unplaced("PANEL belongs inside a FIGURE").help("put it between FIGURE DO and END"));
        };
        if !figure.open.is_empty() {
            // A title from before the FIGURE stands over its first panel only.
            let fresh = Style { title: String::new(), ..figure.outer.clone() };
            let settings = std::mem::replace(&mut self.state.settings.plot, fresh);
            figure.closed.push((std::mem::take(&mut figure.open), settings));
        }
        Ok(())
    }

    /// Adds the curves of a PLOT to the open figure, or else saves a picture of them.
    pub(super) fn show_plotted(&mut self, Plotted { across, series }: Plotted, into: Option<&Expr>) -> Result<()> {
        let Some(figure) = &mut self.state.figure else {
            let series = series.into_iter().map(|series| (series, Vec::new())).collect();
            let alone = OpenPanel { panel: Panel::default(), across: vec![across], series };
            return self.save_figure(&alone.close(self.state.settings.plot.clone(), true).into(), into);
        };
        figure.admit(series.iter().map(|series| &series.curve), into)?;
        if !figure.open.across.contains(&across) {
            figure.open.across.push(across);
        }
        figure.open.series.extend(series.into_iter().map(|series| (series, figure.passes.clone())));
        Ok(())
    }

    /// Adds all that a panel holds to the open figure, or else saves a picture of it.
    pub(in crate::job) fn show_panel(&mut self, panel: Panel, into: Option<&Expr>) -> Result<()> {
        let Some(figure) = &mut self.state.figure else { return self.save_figure(&panel.into(), into) };
        figure.admit(panel.curves.iter(), into)?;
        let open = &mut figure.open.panel;
        if open.colour_bar.is_some() && panel.colour_bar.is_some() {
            return Err(Diagnostic::unplaced("these axes hold a map already").help("start new ones with PANEL"));
        }
        if open.curves.is_empty() && open.layers.is_empty() {
            *open = panel;
        } else {
            open.layers.extend(panel.layers);
            open.curves.extend(panel.curves);
            open.colour_bar = open.colour_bar.take().or(panel.colour_bar);
        }
        Ok(())
    }
}
