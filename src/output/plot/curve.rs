//! Curves, and the pens that tell them apart.

use super::frame::Frame;
use super::page::{Image, Page, Shape};
use super::path::{self, Point, Stroke};
use super::{Extent, Panel};
use plotters::style::RGBColor;
use rustc_hash::FxHashSet;
use std::borrow::Cow;

/// So many curves can be told apart by colour and dashes.
pub const MOST_NAMES: usize = 21;
/// However many curves there are, each may keep this many points.
const LEAST_BUDGET: usize = 100;
/// The width of a line, and the least to which it thins where lines would fill the frame.
const LINE_WIDTHS: [f64; 2] = [3.5, 1.4];
/// Lines get thinner once their ink would cover this share of the frame.
const MOST_INK: f64 = 0.3;
/// A curve that is longer than this, in pixels, is too tangled for dashes to show.
const LONGEST_DASHED: f64 = 100_000.0;
/// The radius of a dot among few, and among very many.
const DOT_RADII: [f64; 2] = [7.5, 0.9];
/// Dots get smaller once there are more than this.
const FEW_DOTS: f64 = 60.0;
/// How strongly a region is filled.
const FILL_OPACITY: f64 = 0.14;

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
/// The same in an order whose first colours are not on the scale of a colour bar.
const BESIDE_SCALE: [usize; 7] = [1, 6, 3, 4, 5, 0, 2];
/// Stands in the legend for all the colours of that scale.
const GREY: RGBColor = RGBColor(90, 90, 90);
/// The lengths of dashes and gaps. After the colours run out, they return with each of these in turn.
const DASHES: [&[f64]; 4] = [&[], &[14.0, 11.0], &[1.0, 8.0], &[16.0, 9.0, 1.0, 9.0]];

/// How a curve shows its points.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Manner {
    #[default]
    Line,
    Dashes,
    /// Each value holds until the next point.
    Steps,
    Points,
    /// A line with a mark of its own at each point, as suits a few measurements, and print in black and white.
    Marks,
    /// Closed outlines, whose inside is lightly filled.
    Region,
}

/// A line through points, and its name in the legend.
#[derive(Default)]
pub struct Curve {
    pub name: String,
    pub points: Vec<[f64; 2]>,
    pub manner: Manner,
    /// Its value on the panel's colour bar, if it takes its colour from there.
    pub shade: Option<f64>,
    /// Fitted ranges follow it no further than this, as it runs off to a pole.
    pub reach: Option<Extent>,
}

impl Curve {
    /// A plain line.
    pub fn new(name: String, points: Vec<[f64; 2]>) -> Curve {
        Curve { name, points, ..Curve::default() }
    }

    /// The corners of its line.
    pub(super) fn corners(&self) -> Cow<'_, [[f64; 2]]> {
        if self.manner != Manner::Steps {
            return Cow::Borrowed(&self.points);
        }
        let steps = self.points.array_windows().flat_map(|&[from, to]| [from, [to[0], from[1]]]);
        steps.chain(self.points.last().copied()).collect()
    }
}

/// How one curve looks.
#[derive(Clone, Copy)]
pub struct Pen {
    colour: RGBColor,
    dashes: &'static [f64],
    manner: Manner,
    /// Chooses its mark.
    number: usize,
}

/// The pen of each of a panel's curves.
pub fn pens(panel: &Panel) -> Vec<Pen> {
    let plain = panel.curves.iter().filter(|curve| curve.shade.is_none()).count();
    // Curves that take their colours from the bar are told apart by dashes, if their names differ.
    let mut shaded_names: Vec<&str> = Vec::new();
    let mut next_number = 0;
    let mut pens = Vec::new();
    for curve in &panel.curves {
        let (colour, number, pattern) = if let (Some(value), Some(bar)) = (curve.shade, &panel.colour_bar) {
            if !shaded_names.contains(&&curve.name[..]) && shaded_names.len() < DASHES.len() {
                shaded_names.push(&curve.name);
            }
            let number = shaded_names.iter().position(|name| *name == curve.name).unwrap_or(0);
            (bar.colour(value), number, number)
        } else {
            let number = next_number;
            next_number += 1;
            let turn = number % COLOURS.len();
            let colour = COLOURS[if panel.colour_bar.is_some() { BESIDE_SCALE[turn] } else { turn }];
            (colour, number, if plain <= MOST_NAMES { number / COLOURS.len() } else { 0 })
        };
        let dashes = DASHES[if curve.manner == Manner::Dashes { pattern.max(1) } else { pattern }];
        pens.push(Pen { colour, dashes, manner: curve.manner, number });
    }
    pens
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

fn length(strokes: &[Stroke]) -> f64 {
    let segments = strokes.iter().flat_map(|stroke| stroke.array_windows());
    segments.map(|[from, to]| ((to[0] - from[0]).powi(2) + (to[1] - from[1]).powi(2)).sqrt()).sum()
}

impl Pen {
    /// The same, standing for all the colours of the bar.
    pub fn in_grey(self) -> Pen {
        Pen { colour: GREY, ..self }
    }

    fn lines(&self, mut strokes: Vec<Stroke>, width: f64) -> Shape {
        if !self.dashes.is_empty() && length(&strokes) < LONGEST_DASHED {
            strokes = strokes.iter().flat_map(|stroke| path::dashed(stroke, self.dashes)).collect();
        }
        Shape::Lines { colour: self.colour, width, strokes }
    }

    fn marks(&self, centres: &[Point]) -> Shape {
        let strokes = centres.iter().map(|&centre| mark(self.number, centre)).collect();
        Shape::Lines { colour: self.colour, width: 3.0, strokes }
    }

    fn fill(&self, outlines: Vec<Stroke>) -> Shape {
        Shape::Fill { colour: self.colour, opacity: FILL_OPACITY, outlines }
    }

    /// Draws its sample for the legend, between two points on a level.
    pub fn draw_sample(&self, [[left, y], [right, _]]: [Point; 2], page: &mut Page) {
        let middle = [(left + right) / 2.0, y];
        let line = self.lines(vec![vec![[left, y], [right, y]]], LINE_WIDTHS[0]);
        match self.manner {
            Manner::Line | Manner::Dashes | Manner::Steps => page.shapes.push(line),
            Manner::Points => {
                page.shapes.push(Shape::Dots { colour: self.colour, radius: DOT_RADII[0], centres: vec![middle] })
            }
            Manner::Marks => page.shapes.extend([line, self.marks(&[middle])]),
            Manner::Region => {
                let [top, bottom] = [y - 10.0, y + 10.0];
                let patch = vec![vec![[left, top], [right, top], [right, bottom], [left, bottom], [left, top]]];
                page.shapes.extend([self.fill(patch.clone()), self.lines(patch, LINE_WIDTHS[0])]);
            }
        }
    }
}

/// The pixels of those of a curve's points that lie in the frame.
fn centres(curve: &Curve, frame: &Frame) -> Vec<Point> {
    let shares = curve.points.iter().map(|&point| frame.shares(point));
    let inside = shares.filter(|point| point.iter().all(|share| (-1e-9..=1.0 + 1e-9).contains(share)));
    inside.map(|point| frame.place(point)).collect()
}

/// The outlines of a region, pressed against the frame where they leave it.
fn outlines(curve: &Curve, frame: &Frame) -> Vec<Stroke> {
    let place = |&point: &[f64; 2]| frame.place(frame.shares(point).map(|share| share.clamp(0.0, 1.0)));
    let loops = curve.points.split(|point| point[0].is_nan()).filter(|outline| !outline.is_empty());
    loops.map(|outline| outline.iter().map(place).collect()).collect()
}

/// Paints a dot with a smooth edge over an image.
fn stamp(image: &mut Image, centre: Point, radius: f64, RGBColor(red, green, blue): RGBColor) {
    let [x, y] = [0, 1].map(|direction| centre[direction] - f64::from(image.corner[direction]));
    let [width, height] = image.size.map(|length| length as usize);
    for row in (y - radius) as usize..((y + radius) as usize + 1).min(height) {
        for column in (x - radius) as usize..((x + radius) as usize + 1).min(width) {
            let distance = ((column as f64 + 0.5 - x).powi(2) + (row as f64 + 0.5 - y).powi(2)).sqrt();
            let cover = (radius + 0.5 - distance).min(1.0);
            if cover > 0.0 {
                let pixel = &mut image.pixels[row * width + column];
                let opacity = f64::from(pixel[3]) + cover * f64::from(u8::MAX - pixel[3]);
                if cover * 2.0 * f64::from(u8::MAX) >= opacity {
                    *pixel = [red, green, blue, 0];
                }
                // Sixteen levels are as good to the eye, and compress to half the size.
                pixel[3] = (opacity / 17.0 + 0.5) as u8 * 17;
            }
        }
    }
}

/// Draws the curves that are shown as points. More than `budget` dots become one image.
fn draw_dots(dotted: Vec<(Pen, Vec<Point>)>, frame: &Frame, budget: usize, page: &mut Page) {
    let count: usize = dotted.iter().map(|(_, centres)| centres.len()).sum();
    let radius = (DOT_RADII[0] * (FEW_DOTS / count as f64).powf(0.27)).clamp(DOT_RADII[1], DOT_RADII[0]);
    if count > budget {
        let mut image = frame.clear_image();
        for (pen, centres) in dotted {
            for centre in centres {
                stamp(&mut image, centre, radius, pen.colour);
            }
        }
        return page.shapes.push(Shape::Image(image));
    }
    for (pen, mut centres) in dotted {
        let mut seen = FxHashSet::default();
        centres.retain(|centre| seen.insert(centre.map(|pixels| (2.0 * pixels) as i32)));
        page.shapes.push(Shape::Dots { colour: pen.colour, radius, centres });
    }
}

/// Draws a panel's curves, with about `budget` points at most. Fills go under all lines, and dots over them.
pub fn draw(panel: &Panel, frame: &Frame, budget: usize, page: &mut Page) {
    let mut dotted = Vec::new();
    let mut lines = Vec::new();
    let mut ink = 0.0;
    for (curve, pen) in panel.curves.iter().zip(pens(panel)) {
        if curve.manner == Manner::Points {
            dotted.push((pen, centres(curve, frame)));
            continue;
        }
        if curve.manner == Manner::Region {
            page.shapes.push(pen.fill(outlines(curve, frame)));
        }
        let own_budget = (budget / panel.curves.len()).max(LEAST_BUDGET);
        let thinned = path::thin(frame.strokes(&curve.corners()), frame.corners, own_budget);
        ink += length(&thinned.strokes);
        lines.push((curve, pen, thinned));
    }
    let [width, height] = frame.size();
    let line_width = (MOST_INK * width * height / ink).clamp(LINE_WIDTHS[1], LINE_WIDTHS[0]);
    for (curve, pen, thinned) in lines {
        page.shapes.push(pen.lines(thinned.strokes, line_width.max(thinned.cell.min(LINE_WIDTHS[0]))));
        if curve.manner == Manner::Marks {
            page.shapes.push(pen.marks(&centres(curve, frame)));
        }
    }
    // A dot takes several times as long to draw as a corner of a line.
    draw_dots(dotted, frame, budget / 4, page);
}
