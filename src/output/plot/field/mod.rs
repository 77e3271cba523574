//! The layers that show something of two variables.
//!
//! Each starts from a [`Mesh`] of nodes, which VS may have bent into any shape. `map` colours the area between them,
//! `arrows` stands an arrow on each, and `contours` traces lines of equal value, for which `labels` finds places.

mod arrows;
mod contours;
mod labels;
mod map;

pub use arrows::Arrows;
pub use contours::Contours;
pub use map::Map;

use super::Extent;
use super::frame::Frame;
use super::page::{Page, Shape};
use super::path::Point;
use crate::syntax::ast::Scale;

/// One point of a mesh. Whatever it lacks is NaN.
#[derive(Clone, Copy)]
pub struct Node {
    pub place: Point,
    /// Only an arrow has the second.
    pub values: [f64; 2],
}

/// What lies between the nodes along one direction of a mesh.
#[derive(Clone, Copy, PartialEq)]
pub enum Spread {
    /// They are samples of something continuous.
    Smooth,
    /// Each stands for itself, as the elements of an array do, and fills a cell around it.
    Cells,
}

/// Nodes in rows, each beside its neighbours in the plane.
pub struct Mesh {
    /// The first FOR changes fastest.
    nodes: Vec<Node>,
    /// How many nodes lie along each direction.
    counts: [usize; 2],
    spreads: [Spread; 2],
    /// Those of the axes.
    scales: [Scale; 2],
}

fn is_finite(point: Point) -> bool {
    point[0].is_finite() && point[1].is_finite()
}

/// The point that lies this share of the way from one to another.
fn between(from: Point, to: Point, share: f64) -> Point {
    [0, 1].map(|axis| from[axis] * (1.0 - share) + to[axis] * share)
}

fn distance(from: Point, to: Point) -> f64 {
    (to[0] - from[0]).hypot(to[1] - from[1])
}

/// The least and the greatest of some values, leaving out NaN.
fn range_of(values: impl Iterator<Item = f64>) -> Option<[f64; 2]> {
    let widen = |[low, high]: [f64; 2], value: f64| [low.min(value), high.max(value)];
    let range = values.fold([f64::INFINITY, f64::NEG_INFINITY], widen);
    (range[0] <= range[1]).then_some(range)
}

/// The least and the greatest along each axis.
fn extent_of(places: impl Iterator<Item = Point> + Clone) -> Extent {
    [0, 1].map(|axis| range_of(places.clone().map(|place| place[axis])).unwrap_or([f64::NAN; 2]))
}

/// The value that this share of some others lie below. There must be some.
fn quantile(values: &mut [f64], share: f64) -> f64 {
    let place = (share * (values.len() - 1) as f64).round() as usize;
    *values.select_nth_unstable_by(place, f64::total_cmp).1
}

/// Whether a map has been drawn in this frame, on which only light lines show.
fn is_over_map(frame: &Frame, page: &Page) -> bool {
    let corner = frame.corners[0].map(|pixel| pixel as u32);
    page.shapes.iter().any(|shape| matches!(shape, Shape::Image(image) if image.corner == corner))
}

impl Mesh {
    /// Short rows are filled with blanks, and a node that a logarithmic axis cannot show becomes one.
    pub fn new(mut rows: Vec<Vec<Node>>, spreads: [Spread; 2], scales: [Scale; 2]) -> Mesh {
        const BLANK: Node = Node { place: [f64::NAN; 2], values: [f64::NAN; 2] };
        rows.retain(|row| !row.is_empty());
        let counts = [rows.iter().map(Vec::len).max().unwrap_or(0), rows.len()];
        let is_shown = |node: &Node| {
            is_finite(node.place) && (0..2).all(|axis| scales[axis] != Scale::Log || node.place[axis] > 0.0)
        };
        let mut nodes = Vec::with_capacity(counts[0] * counts[1]);
        for row in rows {
            let end = nodes.len() + counts[0];
            nodes.extend(row.into_iter().map(|node| if is_shown(&node) { node } else { BLANK }));
            nodes.resize(end, BLANK);
        }
        Mesh { nodes, counts, spreads, scales }
    }

    /// The least and the greatest value, if there is any.
    pub fn value_range(&self) -> Option<[f64; 2]> {
        range_of(self.nodes.iter().map(|node| node.values[0]))
    }

    /// Whether it is only a line. With `fills_cells`, a single row of cells is more than that.
    pub fn lacks_area(&self, fills_cells: bool) -> bool {
        if self.counts.contains(&1) {
            return !fills_cells || (0..2).any(|way| self.counts[way] == 1 && self.spreads[way] == Spread::Smooth);
        }
        self.extent().iter().any(|[low, high]| low == high)
    }

    fn node(&self, [column, row]: [usize; 2]) -> Node {
        self.nodes[row * self.counts[0] + column]
    }

    fn extent(&self) -> Extent {
        extent_of(self.nodes.iter().map(|node| node.place))
    }

    /// Every so many nodes, so that about `most` lie along each direction, or fewer.
    fn thinned(&self, most: usize) -> Mesh {
        let [columns, rows] = self.counts.map(|count| (0..count).step_by(count.div_ceil(most).max(1)));
        let counts = [columns.len(), rows.len()];
        let nodes = rows.flat_map(|row| columns.clone().map(move |column| self.node([column, row]))).collect();
        Mesh { nodes, counts, ..*self }
    }
}
