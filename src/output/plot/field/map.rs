//! A map, which shows a value as a colour.
//!
//! The mesh is cut into patches of four corners, and each is painted as triangles into a raster of values. So a bent
//! mesh takes the same way as a square one, and a file's size does not grow with the number of nodes.

use super::{Mesh, Spread, between, extent_of, is_finite};
use crate::output::plot::colour::ColourBar;
use crate::output::plot::frame::Frame;
use crate::output::plot::page::Page;
use crate::output::plot::path::Point;
use crate::output::plot::{Extent, Layer};
use crate::syntax::ast::Scale;

/// A mesh, and the colours of its values.
pub struct Map {
    mesh: Mesh,
    bar: ColourBar,
}

/// One side of a patch, along one direction: the node whose value it has, and how many steps beyond that it lies.
#[derive(Clone, Copy)]
struct Side {
    node: usize,
    offset: f64,
}

/// A corner of a patch, in the raster.
#[derive(Clone, Copy)]
struct Corner {
    at: Point,
    value: f64,
}

/// A value for each pixel of the frame, from its lower left corner; NaN where there is none.
struct Raster {
    size: [usize; 2],
    values: Vec<f64>,
}

/// The two sides of each patch along one direction.
fn sides(count: usize, spread: Spread) -> Vec<[Side; 2]> {
    match spread {
        Spread::Smooth => (1..count).map(|end| [end - 1, end].map(|node| Side { node, offset: 0.0 })).collect(),
        Spread::Cells => (0..count).map(|node| [-0.5, 0.5].map(|offset| Side { node, offset })).collect(),
    }
}

/// The place of a side, given those of the nodes along its direction. Where a node has no neighbour on that side, its
/// cell reaches as far as on the other.
fn place_of(side: Side, count: usize, direction: usize, place: impl Fn(usize) -> Point) -> Point {
    let own = place(side.node);
    if side.offset == 0.0 {
        return own;
    }
    let neighbour = |way: f64| {
        let node = side.node.checked_add_signed(way.signum() as isize).filter(|&node| node < count)?;
        Some(place(node)).filter(|&place| is_finite(place))
    };
    match (neighbour(side.offset), neighbour(-side.offset)) {
        (Some(next), _) => between(own, next, 0.5),
        (None, Some(opposite)) => between(own, opposite, -0.5),
        (None, None) => {
            let mut place = own;
            place[direction] += side.offset;
            place
        }
    }
}

impl Raster {
    /// Paints a patch as four triangles about its middle, or as one if a corner has no value.
    fn patch(&mut self, corners: [Corner; 4]) {
        let is_known = |corner: &Corner| is_finite(corner.at) && !corner.value.is_nan();
        match corners.iter().filter(|corner| is_known(corner)).count() {
            4 => {
                let mean = |part: fn(&Corner) -> f64| corners.iter().map(|corner| part(corner) / 4.0).sum();
                let at = [mean(|corner| corner.at[0]), mean(|corner| corner.at[1])];
                let middle = Corner { at, value: mean(|corner| corner.value) };
                for side in 0..4 {
                    self.triangle([corners[side], corners[(side + 1) % 4], middle]);
                }
            }
            3 => {
                let lacking = corners.iter().position(|corner| !is_known(corner)).expect("one of four is");
                self.triangle([1, 2, 3].map(|on| corners[(lacking + on) % 4]));
            }
            _ => {}
        }
    }

    /// The pixels along one axis whose middles lie between the corners.
    fn pixels_under(&self, corners: &[Corner; 3], axis: usize) -> std::ops::Range<usize> {
        let [a, b, c] = corners.map(|corner| corner.at[axis]);
        let first = (a.min(b).min(c) - 0.5).ceil() as usize;
        first..((a.max(b).max(c) + 0.5).floor() as usize).min(self.size[axis])
    }

    fn triangle(&mut self, corners: [Corner; 3]) {
        /// A pixel on the edge between two triangles must not be lost to rounding by both.
        const OVERLAP: f64 = 1e-9;
        let cross = |o: Point, a: Point, b: Point| (a[0] - o[0]) * (b[1] - o[1]) - (a[1] - o[1]) * (b[0] - o[0]);
        let [a, b, c] = corners.map(|corner| corner.at);
        let area = cross(a, b, c);
        for row in self.pixels_under(&corners, 1) {
            for column in self.pixels_under(&corners, 0) {
                let middle = [column as f64 + 0.5, row as f64 + 0.5];
                let weights = [cross(middle, b, c) / area, cross(middle, c, a) / area, cross(middle, a, b) / area];
                if weights.iter().all(|weight| (-OVERLAP..=1.0 + OVERLAP).contains(weight)) {
                    let value = weights.iter().zip(&corners).map(|(weight, corner)| weight * corner.value).sum();
                    self.values[row * self.size[0] + column] = value;
                }
            }
        }
    }

    /// The value at these shares of the frame's width and height.
    fn value(&self, shares: Point) -> f64 {
        let [column, row] =
            [0, 1].map(|axis| ((shares[axis] * self.size[axis] as f64) as usize).min(self.size[axis] - 1));
        self.values[row * self.size[0] + column]
    }
}

impl Map {
    /// The mesh must have some area.
    pub fn new(mesh: Mesh, bar: ColourBar) -> Map {
        Map { mesh, bar }
    }

    /// Where two sides meet. Half-way between two nodes is half-way on the page, whatever the scales.
    fn corner(&self, across: Side, up: Side) -> Point {
        let mesh = &self.mesh;
        let on_each_log_axis = |place: Point, function: fn(f64) -> f64| {
            [0, 1].map(|axis| if mesh.scales[axis] == Scale::Log { function(place[axis]) } else { place[axis] })
        };
        let place = place_of(up, mesh.counts[1], 1, |row| {
            place_of(across, mesh.counts[0], 0, |column| on_each_log_axis(mesh.node([column, row]).place, f64::ln))
        });
        on_each_log_axis(place, f64::exp)
    }

    /// The sides of the patches along each direction.
    fn sides(&self) -> [Vec<[Side; 2]>; 2] {
        [0, 1].map(|direction| sides(self.mesh.counts[direction], self.mesh.spreads[direction]))
    }
}

impl Layer for Map {
    fn extent(&self) -> Extent {
        // The nodes, and the outer sides of the cells around the edge.
        let [columns, rows] = self.sides().map(Vec::into_flattened);
        let ends = |sides: &[Side]| [sides[0], sides[sides.len() - 1]];
        let mut edge = Vec::new();
        for &across in &columns {
            edge.extend(ends(&rows).map(|up| self.corner(across, up)));
        }
        for &up in &rows {
            edge.extend(ends(&columns).map(|across| self.corner(across, up)));
        }
        extent_of(self.mesh.nodes.iter().map(|node| node.place).chain(edge.iter().copied()))
    }

    fn draw(&self, frame: &Frame, page: &mut Page) {
        let size = frame.size().map(|pixels| (pixels.round() as usize).max(1));
        let mut raster = Raster { size, values: vec![f64::NAN; size[0] * size[1]] };
        let corner = |across: Side, up: Side| {
            let place = self.corner(across, up);
            let at = [0, 1].map(|axis| frame.axes[axis].share(place[axis]) * size[axis] as f64);
            Corner { at, value: self.mesh.node([across.node, up.node]).values[0] }
        };
        let [columns, rows] = self.sides();
        for [bottom, top] in rows {
            for &[left, right] in &columns {
                raster.patch([corner(left, bottom), corner(right, bottom), corner(right, top), corner(left, top)]);
            }
        }

        page.shapes.push(frame.image(|shares| {
            let value = raster.value(shares);
            (!value.is_nan()).then(|| self.bar.colour(value))
        }));
    }
}
