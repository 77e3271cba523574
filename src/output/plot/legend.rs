//! The legend, which goes where it covers no data: in an empty part of the frame, or else beside it.

use super::curve::{self, MOST_NAMES, Pen};
use super::frame::Frame;
use super::page::{Page, Shape, TICK_SIZE, Text, fitted, width};
use super::path::{self, Point};
use super::{Legend, Manner, Panel};
use plotters::style::text_anchor::HPos;
use plotters::style::{RGBColor, WHITE};

/// In pixels: the height of an entry, the length of its sample, and the space around each part.
const ROW: f64 = 38.0;
const SAMPLE: f64 = 58.0;
const SPACE: f64 = 14.0;
/// A longer name is cut short.
const WIDEST_NAME: f64 = 460.0;
/// Data keep this far from the legend, which is more than the radius of any mark.
const CLEARANCE: f64 = 14.0;
/// Where curves are too many to tell apart, it names one of each colour, and after a gap the last.
const LINES_FOR_TOO_MANY: usize = 9;
const BORDER: RGBColor = RGBColor(200, 200, 200);
/// Where it may go, as shares of the room across and down the frame, the best first.
const PLACES: [Point; 8] =
    [[1.0, 0.0], [0.0, 0.0], [1.0, 1.0], [0.0, 1.0], [1.0, 0.5], [0.0, 0.5], [0.5, 0.0], [0.5, 1.0]];

/// One line of a legend. With no pen, it stands for those left out.
pub struct Entry {
    pub name: String,
    pen: Option<Pen>,
}

/// The lines of a panel's legend. Curves that differ only in their place on the colour bar share one.
pub fn entries(panel: &Panel) -> Vec<Entry> {
    let mut entries: Vec<Entry> = Vec::new();
    let mut shaded: Vec<&str> = Vec::new();
    for (curve, pen) in panel.curves.iter().zip(curve::pens(panel)) {
        if curve.shade.is_none() {
            entries.push(Entry { name: curve.name.clone(), pen: Some(pen) });
        } else if shaded.len() < MOST_NAMES && !shaded.contains(&&curve.name[..]) {
            shaded.push(&curve.name);
            entries.push(Entry { name: curve.name.clone(), pen: Some(pen.in_grey()) });
        }
    }
    if entries.len() == 1 && panel.legend == Legend::OfSeveral {
        entries.clear();
    }
    entries.retain(|entry| !entry.name.trim().is_empty());
    if entries.len() > MOST_NAMES {
        shorten(&mut entries, LINES_FOR_TOO_MANY);
    }
    for entry in &mut entries {
        entry.name = fitted(&entry.name, TICK_SIZE, WIDEST_NAME);
    }
    entries
}

/// Leaves out entries before the last, until there are so many lines.
fn shorten(entries: &mut Vec<Entry>, most: usize) {
    let most = most.max(3);
    if entries.len() > most {
        entries.splice(most - 2..entries.len() - 1, [Entry { name: "…".to_owned(), pen: None }]);
    }
}

/// The width and the height of a legend.
pub fn size(entries: &[Entry]) -> [f64; 2] {
    let across = entries.iter().map(|entry| width(&entry.name, TICK_SIZE) + SAMPLE + 3.0 * SPACE).fold(0.0, f64::max);
    [across.ceil(), ROW * entries.len() as f64 + SPACE]
}

/// Whether no curve comes near a rectangle.
fn is_empty(panel: &Panel, frame: &Frame, corner: Point, size: [f64; 2]) -> bool {
    let in_rectangle = |&point: &[f64; 2]| {
        let pixel = frame.pixel(point);
        [0, 1].map(|axis| (pixel[axis] - corner[axis] + CLEARANCE) / (size[axis] + 2.0 * CLEARANCE))
    };
    panel.curves.iter().all(|curve| {
        if curve.manner == Manner::Points {
            !curve.points.iter().any(|point| in_rectangle(point).iter().all(|share| (0.0..=1.0).contains(share)))
        } else {
            // In pieces that overlap, so that the search ends soon after the first line is met.
            const PIECE: usize = 1024;
            let corners = curve.corners();
            let piece = |start: usize| corners[start..].iter().take(PIECE + 1).map(in_rectangle);
            (0..corners.len()).step_by(PIECE).all(|start| path::clip(piece(start)).is_empty())
        }
    })
}

/// The top left corner of a place for the legend inside the frame, if there is one.
pub fn place_inside(panel: &Panel, entries: &[Entry], frame: &Frame) -> Option<Point> {
    let size = size(entries);
    let room = [0, 1].map(|axis| frame.size()[axis] - size[axis] - 2.0 * SPACE);
    let is_filled = !panel.layers.is_empty() || panel.curves.iter().any(|curve| curve.manner == Manner::Region);
    if is_filled || room[0] < 0.0 || room[1] < 0.0 {
        return None;
    }
    let corner = |place: Point| [0, 1].map(|axis| (frame.corners[0][axis] + SPACE + place[axis] * room[axis]).round());
    PLACES.into_iter().map(corner).find(|&corner| is_empty(panel, frame, corner, size))
}

/// Draws it in a box that hides the grid.
pub fn draw_inside(entries: Vec<Entry>, [left, top]: Point, page: &mut Page) {
    let [width, height] = size(&entries);
    let [right, bottom] = [left + width, top + height];
    let outlines = vec![vec![[left, top], [right, top], [right, bottom], [left, bottom]]];
    page.shapes.push(Shape::Fill { colour: WHITE, opacity: 1.0, outlines });
    page.outline([[left, top], [right, bottom]], BORDER, 1.0);
    draw(entries, [left, top], page);
}

/// Draws as much of it as fits in a height.
pub fn draw_outside(mut entries: Vec<Entry>, [left, top]: Point, height: f64, page: &mut Page) {
    shorten(&mut entries, (height / ROW) as usize);
    draw(entries, [left + SPACE / 2.0, top - SPACE / 2.0], page);
}

fn draw(entries: Vec<Entry>, [left, top]: Point, page: &mut Page) {
    for (row, Entry { name, pen }) in entries.into_iter().enumerate() {
        let y = top + SPACE / 2.0 + ROW * (row as f64 + 0.5);
        if let Some(pen) = pen {
            pen.draw_sample([[left + SPACE, y], [left + SPACE + SAMPLE, y]], page);
        }
        page.write(Text { align: HPos::Left, ..Text::new(name, [left + SAMPLE + 2.0 * SPACE, y], TICK_SIZE) });
    }
}
