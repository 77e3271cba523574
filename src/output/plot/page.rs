//! Lays out a plot's page, in pixels.

use super::axis::{Axis, Tick};
use super::path::{self, Point, Stroke};
use super::{Legend, Plot};
use crate::diagnostic::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

/// The width and the height of a page.
pub const SIZE: (u32, u32) = (1500, 1000);
/// The embedded font, and for an SVG those that may stand in for it.
pub const FONT: &str = "DejaVu Sans, Verdana, sans-serif";
const TICK_SIZE: f64 = 26.0;
const LABEL_SIZE: f64 = 31.0;
const TITLE_SIZE: f64 = 38.0;
/// All the curves of one plot have no more points than this, which keeps its SVG under 2 MB.
const MOST_POINTS: usize = 110_000;
/// However many curves there are, each may keep this many points.
const LEAST_BUDGET: usize = 500;
/// A curve with more points is too tangled for dashes to show.
const MOST_DASHED_POINTS: usize = 3000;
/// A legend has room for this many curves, and so many can be told apart by colour and dashes.
const MOST_NAMES: usize = 21;

/// Okabe and Ito's colours, which colour-blind readers can tell apart; their yellow is too pale for lines.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];
/// After the colours run out, they return dashed and then dotted.
const DASHES: [&[f64]; 2] = [&[14.0, 9.0], &[2.0, 7.0]];

/// A line of text, centred in height on `at`. It reads upwards if it is `upright`.
pub struct Text {
    pub text: String,
    pub at: Point,
    pub size: f64,
    pub align: HPos,
    pub upright: bool,
}

/// A thin line, horizontal or vertical.
pub struct Rule {
    pub ends: [Point; 2],
    pub colour: RGBColor,
    pub width: f64,
}

/// All that is to be drawn, in either format.
pub struct Page {
    pub rules: Vec<Rule>,
    pub texts: Vec<Text>,
    pub curves: Vec<(RGBColor, Vec<Stroke>)>,
}

fn width(text: &str, size: f64) -> f64 {
    (FONT, size).into_font().box_size(text).map_or(0.0, |size| f64::from(size.0))
}

/// Text without control characters, and cut short to fit.
fn fitted(text: &str, size: f64, room: f64) -> String {
    let mut text: String = text
        .chars()
        .take(400)
        .map(|c| if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') { ' ' } else { c })
        .collect();
    while width(&text, size) > room {
        text = text.chars().take(text.chars().count().saturating_sub(2)).chain(['…']).collect();
    }
    text
}

/// A curve in the colour and the dashes that its number gives it.
fn styled(number: usize, strokes: Vec<Stroke>, can_dash: bool) -> (RGBColor, Vec<Stroke>) {
    let colour = COLOURS[number % COLOURS.len()];
    let round = number / COLOURS.len();
    if can_dash
        && round > 0
        && let Some(pattern) = DASHES.get(round - 1)
    {
        return (colour, strokes.iter().flat_map(|stroke| path::dashed(stroke, pattern)).collect());
    }
    (colour, strokes)
}

/// The outline of the mark that a curve's number gives it: a circle, a square, a triangle and so on.
fn mark(number: usize, [x, y]: Point) -> Stroke {
    /// Each is a regular polygon or a star: its corners, their turn from straight up, and their two radii in turn.
    const SHAPES: [(u32, f64, [f64; 2]); 7] = [
        (20, 0.0, [9.0, 9.0]),
        (4, 45.0, [11.0, 11.0]),
        (3, 0.0, [12.0, 12.0]),
        (4, 0.0, [12.0, 12.0]),
        (3, 180.0, [12.0, 12.0]),
        (8, 45.0, [12.0, 0.0]),
        (10, 0.0, [13.0, 5.5]),
    ];
    let (corners, turn, radii) = SHAPES[number % SHAPES.len()];
    let corner = |corner: u32| {
        let (sin, cos) = (turn + 360.0 * f64::from(corner) / f64::from(corners)).to_radians().sin_cos();
        let radius = radii[corner as usize % 2];
        [x + radius * sin, y - radius * cos]
    };
    (0..=corners).map(corner).collect()
}

impl Page {
    /// Lays out a plot. It fails if an axis cannot have the range that was set.
    pub fn new(plot: &Plot) -> Result<Page> {
        static FONT_KNOWN: std::sync::Once = std::sync::Once::new();
        FONT_KNOWN.call_once(|| _ = plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular()));
        let axis = |direction: usize| {
            let values = plot.curves.iter().flat_map(|curve| &curve.points).map(|point| point[direction]);
            Axis::new(&plot.style.axes[direction], values)
        };
        let across = axis(0)?;
        let up = axis(1)?;
        let [x_style, y_style] = &plot.style.axes;
        let mut page = Page { rules: Vec::new(), texts: Vec::new(), curves: Vec::new() };
        let names =
            if plot.curves.len() > 1 || plot.legend != Legend::OfSeveral { legend_names(plot) } else { Vec::new() };
        let widest = |axis: &Axis| {
            axis.ticks.iter().flat_map(|tick| &tick.label).map(|label| width(label, TICK_SIZE)).fold(0.0, f64::max)
        };
        let margin = |text: &str, room: f64| if text.is_empty() { 0.0 } else { room };
        let legend = names.iter().map(|name| width(&name.1, TICK_SIZE) + 115.0).fold(0.0, f64::max);
        let left = (40.0 + widest(&up) + margin(&y_style.label, 50.0)).max(widest(&across) / 2.0 + 15.0).round();
        let right = (f64::from(SIZE.0) - legend.max(widest(&across) / 2.0 + 25.0)).round();
        let top = 40.0 + margin(&plot.style.title, 50.0);
        let bottom = f64::from(SIZE.1) - 65.0 - margin(&x_style.label, 45.0);
        let place = |[x, y]: Point| [left + x * (right - left), bottom + y * (top - bottom)];
        page.frame([&across, &up], &place, widest(&across));
        page.write(
            fitted(&plot.style.title, TITLE_SIZE, right - left),
            [(left + right) / 2.0, 48.0],
            TITLE_SIZE,
            HPos::Center,
            false,
        );
        page.write(
            fitted(&x_style.label, LABEL_SIZE, right - left),
            [(left + right) / 2.0, bottom + 75.0],
            LABEL_SIZE,
            HPos::Center,
            false,
        );
        page.write(
            fitted(&y_style.label, LABEL_SIZE, bottom - top),
            [38.0, (top + bottom) / 2.0],
            LABEL_SIZE,
            HPos::Center,
            true,
        );
        let can_dash = plot.curves.len() <= MOST_NAMES;
        for (number, curve) in plot.curves.iter().enumerate() {
            let strokes = path::clip(curve.points.iter().map(|&[x, y]| [across.share(x), up.share(y)]));
            let strokes = strokes.into_iter().map(|stroke| stroke.into_iter().map(place).collect()).collect();
            let strokes = path::thin(strokes, (MOST_POINTS / plot.curves.len()).max(LEAST_BUDGET));
            let is_sparse = strokes.iter().map(Vec::len).sum::<usize>() < MOST_DASHED_POINTS;
            page.curves.push(styled(number, strokes, can_dash && is_sparse));
            if plot.legend == Legend::WithMarks {
                let shares = curve.points.iter().map(|&[x, y]| [across.share(x), up.share(y)]);
                let inside = shares.filter(|point| point.iter().all(|share| (0.0..=1.0).contains(share)));
                page.curves.push(styled(number, inside.map(|point| mark(number, place(point))).collect(), false));
            }
        }
        for (row, (number, name)) in names.into_iter().enumerate() {
            let y = top + 18.0 + 38.0 * row as f64;
            if let Some(number) = number {
                let sample = vec![[right + 25.0, y], [right + 80.0, y]];
                page.curves.push(styled(number, vec![sample], can_dash));
                if plot.legend == Legend::WithMarks {
                    page.curves.push(styled(number, vec![mark(number, [right + 52.0, y])], false));
                }
            }
            page.write(name, [right + 92.0, y], TICK_SIZE, HPos::Left, false);
        }
        Ok(page)
    }

    fn write(&mut self, text: String, at: Point, size: f64, align: HPos, upright: bool) {
        if !text.is_empty() {
            self.texts.push(Text { text, at, size, align, upright });
        }
    }

    /// Adds the grid, the ticks with their labels, and the frame.
    fn frame(&mut self, axes: [&Axis; 2], place: &dyn Fn(Point) -> Point, widest_label: f64) {
        let mut last_label = f64::NAN;
        for (direction, axis) in axes.into_iter().enumerate() {
            for Tick { share, label } in &axis.ticks {
                let [start, end] =
                    [0.0, 1.0].map(|side| place(if direction == 0 { [*share, side] } else { [side, *share] }));
                let outside = |distance: f64| {
                    if direction == 0 { [start[0], start[1] + distance] } else { [start[0] - distance, start[1]] }
                };
                let shade = if label.is_some() { 222 } else { 240 };
                let length = if label.is_some() { 9.0 } else { 5.0 };
                self.rules.push(Rule { ends: [start, end], colour: RGBColor(shade, shade, shade), width: 1.0 });
                self.rules.push(Rule { ends: [start, outside(length)], colour: BLACK, width: 2.0 });
                match label {
                    Some(label) if direction == 1 => {
                        self.write(label.clone(), outside(16.0), TICK_SIZE, HPos::Right, false)
                    }
                    // This label would run into the last.
                    Some(_) if (start[0] - last_label).abs() < widest_label + 12.0 => {}
                    Some(label) => {
                        last_label = start[0];
                        self.write(label.clone(), outside(30.0), TICK_SIZE, HPos::Center, false);
                    }
                    None => {}
                }
            }
        }
        let corners = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0], [0.0, 0.0]].map(place);
        self.rules.extend(corners.windows(2).map(|side| Rule { ends: [side[0], side[1]], colour: BLACK, width: 2.0 }));
    }
}

/// The curves that the legend names, by number; an entry without one stands for those left out.
fn legend_names(plot: &Plot) -> Vec<(Option<usize>, String)> {
    let entry = |number: usize| (Some(number), fitted(&plot.curves[number].name, TICK_SIZE, 330.0));
    match plot.curves.len() {
        count @ ..=MOST_NAMES => (0..count).map(entry).collect(),
        count => (0..COLOURS.len()).map(entry).chain([(None, "…".to_owned()), entry(count - 1)]).collect(),
    }
}
