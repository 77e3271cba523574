//! Gives each panel of a figure its frame, and fills the page.
//!
//! Panels are stacked, or in a grid from four up. Frames are all of one size and line up, so the room around each is
//! the most that any panel of its row or column needs.

use super::axis::Axis;
use super::frame::{Frame, LABEL_GAP, widest_label};
use super::legend::{self, Entry};
use super::page::{LABEL_SIZE, Page, TITLE_SIZE, Text, fitted, width};
use super::path::Point;
use super::ranges::{self, Range};
use super::{Figure, Panel, curve};
use crate::diagnostic::Result;

/// All the curves of a figure have no more points than this, which keeps its SVG to about 2 MB.
const MOST_POINTS: usize = 200_000;
/// The size of a page with one, two and three panels, and that of each cell of a grid.
const STACKS: [[u32; 2]; 3] = [[1500, 1000], [1500, 1200], [1500, 1500]];
const CELL: [u32; 2] = [900, 620];
/// In pixels: the space around a panel, and that for its title, a caption, and the labels under its ticks.
const EDGE: f64 = 24.0;
const TITLE_ROOM: f64 = 50.0;
const CAPTION_ROOM: f64 = 48.0;
const TICK_ROOM: f64 = 42.0;
/// Each label needs this much of a horizontal axis, or a vertical one, and at least this gap from the next.
const ROOM_FOR_LABEL: [f64; 2] = [105.0, 62.0];
const BETWEEN_LABELS: f64 = 30.0;
/// However much room texts take, a frame has this much each way.
const LEAST_FRAME: f64 = 120.0;
/// For equal units, a frame shrinks to no less than this share of its room if its ranges can grow instead.
const LEAST_SHARE: f64 = 0.4;

/// Where the legends of a figure go.
#[derive(Clone, Copy, PartialEq)]
enum Side {
    Inside,
    Outside,
}

/// A panel, with what is settled of it before it has a place.
struct Placed<'a> {
    panel: &'a Panel,
    ranges: [Range; 2],
    entries: Vec<Entry>,
    /// Horizontal, then vertical.
    captions: [&'a str; 2],
    /// How far its frame may shrink before its ranges grow, for equal units.
    least_share: f64,
}

/// An axis with as many labels as fit its length.
fn axis(panel: &Panel, direction: usize, range: Range, length: f64) -> Axis {
    let scale = panel.style.axes[direction].scale;
    let axis = Axis::new(scale, range, length / ROOM_FOR_LABEL[direction]);
    let needed = widest_label(&axis) + BETWEEN_LABELS;
    if direction == 0 && needed > ROOM_FOR_LABEL[0] { Axis::new(scale, range, length / needed) } else { axis }
}

fn room_if_any(text: &str, room: f64) -> f64 {
    if text.trim().is_empty() { 0.0 } else { room }
}

impl Placed<'_> {
    /// Its frame in a rectangle, which it fills unless its units must be equal.
    fn frame(&self, corner: Point, room: [f64; 2]) -> Frame {
        let style = &self.panel.style;
        let mut ranges = self.ranges;
        let mut size = room;
        if style.has_equal_units {
            let units = [0, 1].map(|at| ranges::half_length(style.axes[at].scale, ranges[at]) / room[at]);
            let short = usize::from(units[1] < units[0]);
            let mut share = units[short] / units[1 - short];
            if share < self.least_share && style.axes[short].range.is_none() && self.panel.layers.is_empty() {
                let growth = (self.least_share / share).min(f64::MAX);
                ranges[short] = ranges::widened(style.axes[short].scale, ranges[short], (growth - 1.0) / 2.0);
                share = self.least_share;
            }
            size[short] = (share * room[short]).round().max(2.0);
        }
        let corner = [0, 1].map(|at| (corner[at] + (room[at] - size[at]) / 2.0).round());
        let axes = [0, 1].map(|at| axis(self.panel, at, ranges[at], size[at]));
        Frame { axes, corners: [corner, [corner[0] + size[0], corner[1] + size[1]]] }
    }

    fn bar_room(&self, frame: &Frame) -> f64 {
        self.panel.colour_bar.as_ref().map_or(0.0, |bar| bar.room(frame.size()[1]))
    }

    /// The room that it needs to the left and right of a frame, and above and below.
    fn margins(&self, frame: &Frame, side: Side) -> [[f64; 2]; 2] {
        let overhang = (widest_label(&frame.axes[0]) / 2.0 - EDGE / 2.0).max(0.0);
        let legend = if side == Side::Outside { legend::size(&self.entries)[0] } else { 0.0 };
        let left = LABEL_GAP + widest_label(&frame.axes[1]) + room_if_any(self.captions[1], CAPTION_ROOM);
        let across = [left.max(overhang), (self.bar_room(frame) + legend).max(overhang)];
        let above = room_if_any(&self.panel.style.title, TITLE_ROOM);
        let below = TICK_ROOM + room_if_any(self.captions[0], CAPTION_ROOM);
        [across.map(|room| room + EDGE), [above + EDGE, below + EDGE / 2.0]]
    }

    /// Writes its title and captions. The vertical one stands this far beyond the frame's ticks.
    fn write(&self, frame: &Frame, labels: f64, room: [f64; 2], page: &mut Page) {
        let [[left, top], [right, bottom]] = frame.corners;
        let middle = [(left + right) / 2.0, (top + bottom) / 2.0];
        // A long text is made smaller before it is cut short.
        let text = |text: &str, at: Point, size: f64, room: f64| {
            let size = (size * room / width(text, size)).floor().clamp(0.7 * size, size);
            Text::new(fitted(text, size, room), at, size)
        };
        page.write(text(&self.panel.style.title, [middle[0], top - 0.68 * TITLE_ROOM], TITLE_SIZE, room[0]));
        page.write(text(self.captions[0], [middle[0], bottom + TICK_ROOM + 0.6 * CAPTION_ROOM], LABEL_SIZE, room[0]));
        let at = [left - LABEL_GAP - labels - 0.65 * CAPTION_ROOM, middle[1]];
        page.write(Text { upright: true, ..text(self.captions[1], at, LABEL_SIZE, room[1] + TICK_ROOM) });
    }
}

/// The columns and the rows that so many panels take.
fn grid(panels: usize) -> [usize; 2] {
    let columns =
        if panels <= STACKS.len() { 1 } else { (2..).find(|across| across * (across + 1) >= panels).unwrap_or(1) };
    [columns, panels.div_ceil(columns)]
}

/// The frame of each panel, and the room that each had.
fn frames(panels: &[Placed], page: [u32; 2], side: Side) -> (Vec<Frame>, [f64; 2]) {
    let counts = grid(panels.len());
    let cell = |number: usize| [number % counts[0], number / counts[0]];
    let mut room = [0, 1].map(|at| 0.8 * f64::from(page[at]) / counts[at] as f64);
    let mut frames: Vec<Frame> = panels.iter().map(|panel| panel.frame([0.0; 2], room)).collect();
    // Margins depend on labels, and those on the size of the frame. A second round settles them.
    for _ in 0..2 {
        let needs: Vec<_> = panels.iter().zip(&frames).map(|(panel, frame)| panel.margins(frame, side)).collect();
        let starts = [0, 1].map(|at| {
            let mut margins = vec![[0.0_f64; 2]; counts[at]];
            for (number, need) in needs.iter().enumerate() {
                let shared = &mut margins[cell(number)[at]];
                *shared = [0, 1].map(|end| shared[end].max(need[at][end]).ceil());
            }
            let free = f64::from(page[at]) - margins.as_flattened().iter().sum::<f64>();
            room[at] = (free / counts[at] as f64).floor().max(LEAST_FRAME);
            let mut reached = 0.0;
            let start = |[before, after]: [f64; 2]| {
                let start = reached + before;
                reached = start + room[at] + after;
                start
            };
            margins.into_iter().map(start).collect::<Vec<f64>>()
        });
        let corner = |number: usize| [0, 1].map(|at| starts[at][cell(number)[at]]);
        frames = panels.iter().enumerate().map(|(number, panel)| panel.frame(corner(number), room)).collect();
    }
    (frames, room)
}

fn placed(panels: &[Panel]) -> Result<Vec<Placed<'_>>> {
    let mut ranges = panels.iter().map(ranges::of).collect::<Result<Vec<_>>>()?;
    ranges::align(panels, &mut ranges);
    let [columns, _] = grid(panels.len());
    let mut placed = Vec::new();
    for (number, panel) in panels.iter().enumerate() {
        let mut captions = [panel.caption(0), panel.caption(1)];
        // A caption that the panel below repeats is written only there.
        let below = number + columns;
        if panels.get(below).is_some_and(|next| next.caption(0) == captions[0] && ranges[below][0] == ranges[number][0])
        {
            captions[0] = "";
        }
        let least_share = if panels.len() == 1 { LEAST_SHARE } else { 1.0 };
        placed.push(Placed { panel, ranges: ranges[number], entries: legend::entries(panel), captions, least_share });
    }
    Ok(placed)
}

/// Lays out a figure of at least one panel. It fails if an axis cannot have the range that was set.
pub fn page(figure: &Figure) -> Result<Page> {
    let panels = placed(&figure.panels)?;
    let counts = grid(panels.len());
    let size = STACKS.get(panels.len() - 1).copied().unwrap_or([0, 1].map(|at| CELL[at] * counts[at] as u32));
    let mut page = Page { size, ..Page::default() };
    let (mut frames, mut room) = self::frames(&panels, size, Side::Inside);
    let inside = |(placed, frame): (&Placed, &Frame)| match placed.entries[..] {
        [] => Some([0.0; 2]),
        _ => legend::place_inside(placed.panel, &placed.entries, frame),
    };
    let places: Option<Vec<Point>> = panels.iter().zip(&frames).map(inside).collect();
    if places.is_none() {
        (frames, room) = self::frames(&panels, size, Side::Outside);
    }
    let budget = MOST_POINTS / panels.len();
    for (number, (placed, frame)) in panels.into_iter().zip(&frames).enumerate() {
        frame.draw(&mut page);
        let in_line = frames.iter().filter(|other| other.corners[0][0] == frame.corners[0][0]);
        let labels = in_line.map(|other| widest_label(&other.axes[1])).fold(0.0, f64::max);
        placed.write(frame, labels, room, &mut page);
        for layer in &placed.panel.layers {
            layer.draw(frame, &mut page);
        }
        curve::draw(placed.panel, frame, budget, &mut page);
        if let Some(bar) = &placed.panel.colour_bar {
            bar.draw(frame, &mut page);
        }
        let beside = [frame.corners[1][0] + placed.bar_room(frame), frame.corners[0][1]];
        match &places {
            _ if placed.entries.is_empty() => {}
            Some(places) => legend::draw_inside(placed.entries, places[number], &mut page),
            None => {
                legend::draw_outside(placed.entries, beside, frame.size()[1].max(room[1] / 2.0) + TICK_ROOM, &mut page)
            }
        }
    }
    Ok(page)
}
