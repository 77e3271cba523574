//! Arrows, which show a pair of values at each node.
//!
//! An arrow points as a curve with those slopes would run on the page, whatever the ranges and scales of the axes.

use super::{Mesh, Node, distance, is_finite, quantile};
use crate::output::plot::frame::Frame;
use crate::output::plot::page::{Page, Shape};
use crate::output::plot::path::Point;
use crate::output::plot::{Extent, Layer};
use crate::syntax::ast::Scale;
use plotters::style::{RGBColor, WHITE};

/// More arrows than this along one direction could not be told apart.
const MOST_ALONG: usize = 50;
/// This share of the arrows are drawn in proportion. The rest are cut short, so that one pole cannot shrink them all.
const IN_PROPORTION: f64 = 0.95;
/// In pixels.
const LONGEST: f64 = 110.0;
const HEAD_LENGTH: f64 = 18.0;
/// An arrow is no shorter than this, in pixels, so that its direction shows even where the flow is slow.
const SHORTEST: f64 = 13.0;
/// As shares of a head's length.
const HEAD_HALF_WIDTH: f64 = 0.4;
const SHAFT_HALF_WIDTH: f64 = 0.1;
/// Grey, so that curves over the arrows stand out.
const INK: RGBColor = RGBColor(60, 66, 76);

/// The nodes that get an arrow.
pub struct Arrows(Mesh);

/// The outline of an arrow with this middle, this direction of unit length, and this length.
fn outline(middle: Point, [dx, dy]: Point, length: f64) -> Vec<Point> {
    let head = HEAD_LENGTH.min(length * 0.8);
    let tip = length / 2.0;
    let [shaft, barb] = [SHAFT_HALF_WIDTH * head, HEAD_HALF_WIDTH * head];
    let neck = tip - 0.85 * head;
    let corners = [
        (-tip, shaft),
        (neck, shaft),
        (tip - head, barb),
        (tip, 0.0),
        (tip - head, -barb),
        (neck, -shaft),
        (-tip, -shaft),
    ];
    corners.map(|(along, aside)| [middle[0] + along * dx - aside * dy, middle[1] + along * dy + aside * dx]).into()
}

/// A small diamond, for a point of rest.
fn dot([x, y]: Point) -> Vec<Point> {
    const RADIUS: f64 = 3.0;
    vec![[x - RADIUS, y], [x, y - RADIUS], [x + RADIUS, y], [x, y + RADIUS]]
}

/// How fast the node's values would move a point across the page.
fn velocity(node: &Node, scales: [Scale; 2], frame: &Frame) -> Point {
    let [origin, far] = [0.0, 1.0].map(|share| frame.place([share; 2]));
    [0, 1].map(|axis| {
        let [start, end] = [0.0, 1.0].map(|share| frame.axes[axis].value(share));
        let span = if scales[axis] == Scale::Log { node.place[axis] * (end.ln() - start.ln()) } else { end - start };
        node.values[axis] / span * (far[axis] - origin[axis])
    })
}

impl Arrows {
    /// A fine mesh is thinned.
    pub fn new(mesh: &Mesh) -> Arrows {
        Arrows(mesh.thinned(MOST_ALONG))
    }

    /// The length in pixels that keeps arrows from running into their neighbours.
    fn room(&self, frame: &Frame) -> f64 {
        let Mesh { nodes, counts, .. } = &self.0;
        let gap = |stride: usize| {
            let pairs = nodes.iter().zip(&nodes[stride.min(nodes.len())..]);
            let gaps = pairs.map(|(from, to)| distance(frame.pixel(from.place), frame.pixel(to.place)));
            let mut gaps: Vec<f64> = gaps.filter(|&gap| gap > 0.0).collect();
            if gaps.is_empty() { LONGEST } else { quantile(&mut gaps, 0.5) }
        };
        let [across, up] = [gap(1), gap(counts[0])];
        (0.9 * (across * up).sqrt()).min(1.1 * across.min(up)).clamp(SHORTEST, LONGEST)
    }
}

impl Layer for Arrows {
    fn extent(&self) -> Extent {
        self.0.extent()
    }

    fn has_margin(&self) -> bool {
        true
    }

    fn draw(&self, frame: &Frame, page: &mut Page) {
        /// A speed below this share of the full one is rounding, and has no direction.
        const AT_REST: f64 = 1e-12;
        let is_inside =
            |node: &&Node| (0..2).all(|axis| (0.0..=1.0).contains(&frame.axes[axis].share(node.place[axis])));
        let inside = self.0.nodes.iter().filter(is_inside);
        let mut arrows: Vec<_> =
            inside.map(|node| (frame.pixel(node.place), velocity(node, self.0.scales, frame))).collect();
        arrows.retain(|&(_, velocity)| is_finite(velocity));
        let mut speeds: Vec<f64> = arrows.iter().map(|(_, [u, v])| u.hypot(*v)).filter(|&speed| speed > 0.0).collect();
        let full_speed = if speeds.is_empty() { 1.0 } else { quantile(&mut speeds, IN_PROPORTION) };
        let room = self.room(frame);
        let shape = |(middle, [u, v]): (Point, Point)| {
            let speed = u.hypot(v);
            if speed <= AT_REST * full_speed {
                return dot(middle);
            }
            outline(middle, [u / speed, v / speed], (room * speed / full_speed).clamp(SHORTEST, room))
        };
        let colour = if super::is_over_map(frame, page) { WHITE } else { INK };
        let mut outlines: Vec<_> = arrows.into_iter().map(shape).collect();
        for corner in outlines.iter_mut().flatten() {
            *corner = [0, 1].map(|axis| corner[axis].max(frame.corners[0][axis]).min(frame.corners[1][axis]));
        }
        page.shapes.push(Shape::Fill { colour, opacity: 1.0, outlines });
    }
}
