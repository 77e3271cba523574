//! A panel's axes in their place on the page.

use super::axis::{Axis, Tick};
use super::page::{Image, Page, Rule, Shape, TICK_SIZE, Text, width};
use super::path::{self, Point, Stroke};
use plotters::style::text_anchor::HPos;
use plotters::style::{BLACK, RGBColor};

/// The lengths of a tick with a label, and of one without.
pub const TICK_LENGTHS: [f64; 2] = [9.0, 5.0];
/// The greys of their lines in the grid.
const GRID_SHADES: [u8; 2] = [226, 243];
/// The width of the frame and its ticks.
pub const RULE_WIDTH: f64 = 2.0;
/// From an upright side of the frame to the labels of its ticks.
pub const LABEL_GAP: f64 = 16.0;

/// Maps values to pixels. A point between the two is in shares of the axes, from 0 to 1 and from the bottom left.
pub struct Frame {
    /// Horizontal, then vertical.
    pub axes: [Axis; 2],
    /// The top left one and the bottom right one, on whole pixels.
    pub corners: [Point; 2],
}

/// The width of an axis's widest label.
pub fn widest_label(axis: &Axis) -> f64 {
    axis.labels().map(|label| width(label, TICK_SIZE)).fold(0.0, f64::max)
}

impl Frame {
    /// Its width and height.
    pub fn size(&self) -> [f64; 2] {
        [0, 1].map(|direction| self.corners[1][direction] - self.corners[0][direction])
    }

    /// The shares of the axes at which a pair of values lies.
    pub fn shares(&self, [x, y]: [f64; 2]) -> Point {
        [self.axes[0].share(x), self.axes[1].share(y)]
    }

    /// The pixel at some shares of the axes.
    pub fn place(&self, [x, y]: Point) -> Point {
        let [[left, top], [right, bottom]] = self.corners;
        [left + x * (right - left), bottom + y * (top - bottom)]
    }

    /// The pixel of a pair of values.
    pub fn pixel(&self, values: [f64; 2]) -> Point {
        self.place(self.shares(values))
    }

    /// The parts of a line through pairs of values that lie inside it.
    pub fn strokes(&self, points: &[[f64; 2]]) -> Vec<Stroke> {
        let strokes = path::clip(points.iter().map(|&point| self.shares(point)));
        strokes.into_iter().map(|stroke| stroke.into_iter().map(|point| self.place(point)).collect()).collect()
    }

    /// An image that fills it, and is clear throughout.
    pub fn clear_image(&self) -> Image {
        let size = self.size().map(|length| length as u32);
        let pixels = vec![[0; 4]; (size[0] * size[1]) as usize];
        Image { corner: self.corners[0].map(|pixel| pixel as u32), size, pixels }
    }

    /// An image that fills it, from the colour at the shares of each pixel's middle. With none, the pixel is clear.
    pub fn image(&self, mut colour_at: impl FnMut(Point) -> Option<RGBColor>) -> Shape {
        let mut image = self.clear_image();
        let [width, height] = self.size();
        for (row, pixels) in image.pixels.chunks_mut(width as usize).enumerate() {
            for (column, pixel) in pixels.iter_mut().enumerate() {
                let shares = [(column as f64 + 0.5) / width, 1.0 - (row as f64 + 0.5) / height];
                if let Some(RGBColor(red, green, blue)) = colour_at(shares) {
                    *pixel = [red, green, blue, u8::MAX];
                }
            }
        }
        Shape::Image(image)
    }

    /// Adds the grid, the ticks with their labels, and the frame itself.
    pub fn draw(&self, page: &mut Page) {
        let least_distance = widest_label(&self.axes[0]) + 12.0;
        let mut last_label = f64::NAN;
        for (direction, axis) in self.axes.iter().enumerate() {
            for Tick { share, label } in &axis.ticks {
                let [start, end] =
                    [0.0, 1.0].map(|side| self.place(if direction == 0 { [*share, side] } else { [side, *share] }));
                let outside = |distance: f64| {
                    if direction == 0 { [start[0], start[1] + distance] } else { [start[0] - distance, start[1]] }
                };
                let rank = usize::from(label.is_none());
                let shade = GRID_SHADES[rank];
                page.grid.push(Rule { ends: [start, end], colour: RGBColor(shade, shade, shade), width: 1.0 });
                page.rules.push(Rule { ends: [start, outside(TICK_LENGTHS[rank])], colour: BLACK, width: RULE_WIDTH });
                match label {
                    Some(label) if direction == 1 => page
                        .write(Text { align: HPos::Right, ..Text::new(label.clone(), outside(LABEL_GAP), TICK_SIZE) }),
                    // This label would run into the last.
                    Some(_) if (start[0] - last_label).abs() < least_distance => {}
                    Some(label) => {
                        last_label = start[0];
                        page.write(Text::new(label.clone(), outside(30.0), TICK_SIZE));
                    }
                    None => {}
                }
            }
        }
        page.outline(self.corners, BLACK, RULE_WIDTH);
    }
}
