//! The scale of colours that stands for a value, and the bar that explains it.

use super::axis::Axis;
use super::frame::{Frame, LABEL_GAP, RULE_WIDTH, TICK_LENGTHS, widest_label};
use super::page::{LABEL_SIZE, Page, Rule, TICK_SIZE, Text, fitted};
use super::ranges;
use crate::syntax::ast::Scale;
use plotters::style::text_anchor::HPos;
use plotters::style::{BLACK, RGBColor};

/// Van der Walt and Smith's viridis, which is in the public domain, at even steps. Its lightness rises evenly, so it
/// also reads in grey and to the colour-blind.
const VIRIDIS: [[u8; 3]; 17] = [
    [68, 1, 84],
    [72, 24, 106],
    [71, 45, 123],
    [66, 64, 134],
    [59, 82, 139],
    [51, 99, 141],
    [44, 114, 142],
    [38, 130, 142],
    [33, 145, 140],
    [31, 160, 136],
    [40, 174, 128],
    [63, 188, 115],
    [94, 201, 98],
    [132, 212, 75],
    [173, 220, 48],
    [216, 226, 25],
    [253, 231, 37],
];

/// From the frame to the bar, across the bar, and across its label.
const GAP: f64 = 28.0;
const WIDTH: f64 = 34.0;
const LABEL_ROOM: f64 = 50.0;
/// Each label of the bar needs this much of its height.
const ROOM_FOR_LABEL: f64 = 80.0;

/// The colour at a share of the scale, from dark violet at 0 to yellow at 1.
pub fn even(share: f64) -> RGBColor {
    let place = share.clamp(0.0, 1.0) * (VIRIDIS.len() - 1) as f64;
    let below = (place as usize).min(VIRIDIS.len() - 2);
    let [red, green, blue] = [0, 1, 2].map(|channel| {
        let [from, to] = [below, below + 1].map(|step| f64::from(VIRIDIS[step][channel]));
        (from + (to - from) * (place - below as f64) + 0.5) as u8
    });
    RGBColor(red, green, blue)
}

/// What the colours of a panel stand for.
#[derive(Clone)]
pub struct ColourBar {
    pub label: String,
    /// The lowest value and the highest, which are above zero if the scale is logarithmic.
    pub range: [f64; 2],
    pub scale: Scale,
}

impl ColourBar {
    /// The colour of a value.
    pub fn colour(&self, value: f64) -> RGBColor {
        let (low, high) = self.ends();
        let from_low = ranges::half_length(self.scale, (low, value.max(low)));
        even(from_low / ranges::half_length(self.scale, (low, high)))
    }

    fn ends(&self) -> ranges::Range {
        ranges::opened(self.scale, self.range.into())
    }

    fn axis(&self, height: f64) -> Axis {
        Axis::new(self.scale, self.ends(), height / ROOM_FOR_LABEL)
    }

    /// The width that it takes beside a frame of this height.
    pub(super) fn room(&self, height: f64) -> f64 {
        let label = if self.label.is_empty() { 0.0 } else { LABEL_ROOM };
        GAP + WIDTH + LABEL_GAP + widest_label(&self.axis(height)) + label
    }

    /// Draws it to the right of a frame.
    pub(super) fn draw(&self, beside: &Frame, page: &mut Page) {
        let [[_, top], [edge, bottom]] = beside.corners;
        let right = edge + GAP + WIDTH;
        let axes = [Axis::new(Scale::Linear, (0.0, 1.0), 0.0), self.axis(bottom - top)];
        let bar = Frame { axes, corners: [[edge + GAP, top], [right, bottom]] };
        page.shapes.push(bar.image(|[_, share]| Some(even(share))));
        page.outline(bar.corners, BLACK, RULE_WIDTH);
        for tick in &bar.axes[1].ticks {
            let [_, y] = bar.place([1.0, tick.share]);
            let length = TICK_LENGTHS[usize::from(tick.label.is_none())];
            page.rules.push(Rule { ends: [[right, y], [right + length, y]], colour: BLACK, width: RULE_WIDTH });
            let label = tick.label.clone().unwrap_or_default();
            page.write(Text { align: HPos::Left, ..Text::new(label, [right + LABEL_GAP, y], TICK_SIZE) });
        }
        let at = [edge + self.room(bottom - top) - LABEL_SIZE / 2.0, (top + bottom) / 2.0];
        page.write(Text { upright: true, ..Text::new(fitted(&self.label, LABEL_SIZE, bottom - top), at, LABEL_SIZE) });
    }
}
