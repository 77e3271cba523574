//! Puts each contour's value in a gap in its line, where the line is level and no other is near.

use super::{between, distance};
use crate::output::plot::frame::Frame;
use crate::output::plot::page::{self, Page, Shape, Text};
use crate::output::plot::path::{Point, Stroke};
use plotters::style::WHITE;
use rustc_hash::FxHashMap;

/// In pixels: the size of the letters, and the space around them.
const SIZE: f64 = 24.0;
const PADDING: f64 = 4.0;
/// Lines are looked at in steps of this many pixels, and the frame is cut into squares of the same size.
const STEP: f64 = 6.0;
/// The most labels that one level gets. Its longest lines have them.
const MOST_OF_A_LEVEL: usize = 6;
/// Labels would rather be this many pixels apart.
const APART: f64 = 150.0;

/// The rectangle that a label takes.
#[derive(Clone, Copy)]
struct Room {
    middle: Point,
    /// Half its width and half its height.
    reach: Point,
}

impl Room {
    fn overlaps(&self, other: &Room) -> bool {
        (0..2).all(|axis| (self.middle[axis] - other.middle[axis]).abs() < self.reach[axis] + other.reach[axis])
    }

    /// Its corners with the least and the greatest coordinates.
    fn corners(&self) -> [Point; 2] {
        [-1.0, 1.0].map(|way| [0, 1].map(|axis| self.middle[axis] + way * self.reach[axis]))
    }

    /// The shares of the way along a segment at which it enters and leaves, if it does.
    fn passage(&self, from: Point, to: Point) -> Option<[f64; 2]> {
        let [mut enters, mut leaves] = [0.0_f64, 1.0_f64];
        for axis in 0..2 {
            let [a, b] = self.corners().map(|corner| (corner[axis] - from[axis]) / (to[axis] - from[axis]));
            enters = enters.max(a.min(b));
            leaves = leaves.min(a.max(b));
        }
        (enters < leaves).then_some([enters, leaves])
    }
}

/// The labels of one plot of contours.
pub struct Labeller {
    /// The whole frame.
    bounds: Room,
    /// The level that passes through each square, or `None` if several do.
    squares: FxHashMap<[i32; 2], Option<usize>>,
    labels: Vec<(Room, String)>,
}

fn square_of(point: Point) -> [i32; 2] {
    point.map(|pixels| (pixels / STEP).floor() as i32)
}

fn length(stroke: &Stroke) -> f64 {
    stroke.array_windows().map(|&[from, to]| distance(from, to)).sum()
}

/// Points along a line, at most a step apart, each with the sine of the line's angle there.
fn stations(stroke: &Stroke) -> impl Iterator<Item = (Point, f64)> {
    stroke.array_windows().flat_map(|&[from, to]| {
        let length = distance(from, to);
        let steps = (length / STEP).ceil();
        let steepness = (to[1] - from[1]).abs() / length;
        (0..steps as usize).map(move |step| (between(from, to, step as f64 / steps), steepness))
    })
}

impl Labeller {
    /// For the lines of each level, in pixels.
    pub fn new(frame: &Frame, levels: &[Vec<Stroke>]) -> Labeller {
        let mut squares = FxHashMap::default();
        for (level, strokes) in levels.iter().enumerate() {
            for (point, _) in strokes.iter().flat_map(stations) {
                let owner = squares.entry(square_of(point)).or_insert(Some(level));
                *owner = owner.filter(|&owner| owner == level);
            }
        }
        let bounds = Room { middle: frame.place([0.5; 2]), reach: frame.size().map(|pixels| pixels / 2.0) };
        Labeller { bounds, squares, labels: Vec::new() }
    }

    /// How bad a place is for a label of this level, or `None` if it will not do. Among other lines it would be unclear
    /// which one is meant.
    fn cost(&self, room: &Room, level: usize, steepness: f64) -> Option<f64> {
        /// A label may cover a corner of another level's line, but no more squares than this.
        const MOST_COVERED: usize = 3;
        let margin = |axis: usize| {
            self.bounds.reach[axis] - room.reach[axis] - (room.middle[axis] - self.bounds.middle[axis]).abs()
        };
        let margin = margin(0).min(margin(1));
        if margin < PADDING || self.labels.iter().any(|(other, _)| other.overlaps(room)) {
            return None;
        }
        let [first, last] = room.corners().map(square_of);
        let under = (first[0]..=last[0]).flat_map(|x| (first[1]..=last[1]).map(move |y| [x, y]));
        let covered =
            under.filter(|square| self.squares.get(square).is_some_and(|&owner| owner != Some(level))).count();
        let nearest = self.labels.iter().map(|(other, _)| distance(other.middle, room.middle)).fold(APART, f64::min);
        let crowding = 0.5 * (1.0 - nearest / APART) + (1.0 - margin / SIZE).max(0.0);
        (covered <= MOST_COVERED).then_some(covered as f64 + steepness + crowding)
    }

    /// Labels those lines of a level that have room for it.
    pub fn place(&mut self, level: usize, text: &str, strokes: &[Stroke]) {
        let reach = [page::width(text, SIZE) / 2.0 + PADDING, 0.35 * SIZE + PADDING];
        // A shorter line would be lost under its label.
        let mut long: Vec<_> =
            strokes.iter().map(|stroke| (length(stroke), stroke)).filter(|line| line.0 > 5.0 * reach[0]).collect();
        long.sort_by(|a, b| b.0.total_cmp(&a.0));
        for (_, stroke) in long.into_iter().take(MOST_OF_A_LEVEL) {
            let costed = stations(stroke).filter_map(|(middle, steepness)| {
                let room = Room { middle, reach };
                Some((self.cost(&room, level, steepness)?, room))
            });
            if let Some((_, room)) = costed.min_by(|a, b| a.0.total_cmp(&b.0)) {
                self.labels.push((room, text.to_owned()));
            }
        }
    }

    /// Lines without the parts that lie under labels.
    pub fn cut(&self, strokes: &[Stroke]) -> Vec<Stroke> {
        let mut strokes = strokes.to_vec();
        for (room, _) in &self.labels {
            strokes = strokes.iter().flat_map(|stroke| outside(room, stroke)).collect();
        }
        strokes
    }

    /// Writes the labels. Over a map, each stands on a light ground.
    pub fn write(self, is_over_map: bool, page: &mut Page) {
        if is_over_map {
            let outline = |[low, high]: [Point; 2]| vec![low, [high[0], low[1]], high, [low[0], high[1]]];
            let outlines = self.labels.iter().map(|(room, _)| outline(room.corners())).collect();
            page.shapes.push(Shape::Fill { colour: WHITE, opacity: 0.8, outlines });
        }
        for (room, text) in self.labels {
            page.write(Text::new(text, room.middle, SIZE));
        }
    }
}

/// The parts of a line that lie outside a rectangle.
fn outside(room: &Room, stroke: &Stroke) -> Vec<Stroke> {
    let mut parts = Vec::new();
    let mut part = stroke[..1].to_vec();
    for &[from, to] in stroke.array_windows().filter(|[from, to]| from != to) {
        if let Some([enters, leaves]) = room.passage(from, to) {
            if enters > 0.0 {
                part.push(between(from, to, enters));
            }
            parts.push(std::mem::take(&mut part));
            if leaves < 1.0 {
                part.push(between(from, to, leaves));
            }
        }
        part.push(to);
    }
    parts.push(part);
    parts.retain(|part| part.len() > 1);
    parts
}
