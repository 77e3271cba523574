//! Contours: the lines along which a value is one of a few round numbers. They are traced by marching squares.

use super::labels::Labeller;
use super::{Mesh, Spread, between, quantile};
use crate::output::plot::frame::Frame;
use crate::output::plot::page::{Page, Shape};
use crate::output::plot::path::{self, Point};
use crate::output::plot::{Extent, GAP, Layer, axis, colour};
use plotters::style::WHITE;
use rustc_hash::FxHashMap;

/// The values' range is cut into at most this many parts.
const MOST_PARTS: f64 = 12.0;
/// A mesh is thinned to this many nodes each way, which is about one for each pixel.
const MOST_ALONG: usize = 1200;
/// In pixels.
const LINE_WIDTH: f64 = 2.5;
/// The lightest end of the colour scale is left out, since thin lines in it hardly show on white.
const DARK_SHARE: f64 = 0.85;

/// The lines of one value.
struct Level {
    label: String,
    /// With a gap after each line.
    points: Vec<Point>,
}

/// All the levels of a mesh, from the lowest.
pub struct Contours {
    levels: Vec<Level>,
    extent: Extent,
}

/// The edge of a cell, as the numbers of its two nodes, the lower first.
type Edge = [usize; 2];

/// The range that the levels should cover. Around a pole, that of all the values would leave the rest of the plot bare.
fn range_to_cover(mesh: &Mesh) -> Option<[f64; 2]> {
    /// It is taken for a pole if this share of the samples, at each end, have most of the range to themselves.
    const AT_POLE: f64 = 0.001;
    /// Then this share is left out.
    const NEAR_POLE: f64 = 0.02;
    let [low, high] = mesh.value_range()?;
    if mesh.spreads.contains(&Spread::Cells) {
        return Some([low, high]);
    }
    let mut values: Vec<f64> = mesh.nodes.iter().map(|node| node.values[0]).filter(|value| !value.is_nan()).collect();
    let mut trimmed = |share: f64| [quantile(&mut values, share), quantile(&mut values, 1.0 - share)];
    let half_width = |[low, high]: [f64; 2]| high / 2.0 - low / 2.0;
    let [most, bulk] = [trimmed(AT_POLE), trimmed(NEAR_POLE)];
    // Beside a narrow peak the values die away, as they do not beside a pole.
    let has_pole = half_width(most) < half_width([low, high]) / 3.0 && half_width(bulk) > half_width(most) * 1e-3;
    Some(if has_pole { bulk } else { [low, high] })
}

/// Round values that lie inside a range, each with its label.
fn round_values([low, high]: [f64; 2]) -> Vec<(f64, String)> {
    /// A range narrower than this share of its size is only rounding.
    const ROUNDING: f64 = 1e-12;
    /// A level as near to an end as this share of the spacing would only touch the extreme.
    const TOUCHING: f64 = 1e-6;
    let rough = high / MOST_PARTS - low / MOST_PARTS;
    let size = low.abs().max(high.abs());
    if rough * MOST_PARTS <= ROUNDING * size || !rough.is_normal() {
        return Vec::new();
    }
    let power = rough.log10().floor() as i32;
    let spacings = [(1.0, power), (2.0, power), (25.0, power - 1), (5.0, power)];
    let fitting = spacings.into_iter().find(|&(digits, power)| axis::decimal(digits, power) >= rough);
    let (digits, power) = fitting.unwrap_or((1.0, power + 1));
    let spacing = axis::decimal(digits, power);
    let decimals = (1e-3..1e6).contains(&size).then_some((-power).max(0) as usize);
    let multiples = (low / spacing + TOUCHING).ceil() as i64..=(high / spacing - TOUCHING).floor() as i64;
    let values = multiples.map(|multiple| axis::decimal(multiple as f64 * digits, power));
    values.map(|value| (value, axis::label(value, decimals))).collect()
}

/// The pieces of a level's lines, each from one edge of a cell to another.
fn segments(mesh: &Mesh, level: f64) -> Vec<[Edge; 2]> {
    let [columns, rows] = mesh.counts;
    let value = |node: usize| mesh.nodes[node].values[0];
    let mut segments = Vec::new();
    let mut ring = Vec::new();
    let mut crossed: Vec<Edge> = Vec::new();
    for corner in (0..columns * (rows - 1)).filter(|corner| corner % columns < columns - 1) {
        // A cell with one blank corner is a triangle.
        ring.clear();
        ring.extend(
            [corner, corner + 1, corner + columns + 1, corner + columns]
                .into_iter()
                .filter(|&node| !value(node).is_nan()),
        );
        crossed.clear();
        for (at, &from) in ring.iter().enumerate() {
            let to = ring[(at + 1) % ring.len()];
            if (value(from) > level) != (value(to) > level) {
                crossed.push([from.min(to), from.max(to)]);
            }
        }
        match crossed[..] {
            [from, to] if ring.len() > 2 => segments.push([from, to]),
            [a, b, c, d] => {
                // At a saddle, the middle decides which two corners are joined.
                let middle: f64 = ring.iter().map(|&node| value(node) / 4.0).sum();
                let joins_first = (middle > level) == (value(corner) > level);
                segments.extend(if joins_first { [[a, b], [c, d]] } else { [[d, a], [b, c]] });
            }
            _ => {}
        }
    }
    segments
}

/// Joins segments into lines, so that each can be thinned and labelled as a whole.
fn chains(segments: &[[Edge; 2]]) -> Vec<Vec<Edge>> {
    let mut at_edge: FxHashMap<Edge, Vec<usize>> = FxHashMap::default();
    for (number, segment) in segments.iter().enumerate() {
        for &edge in segment {
            at_edge.entry(edge).or_default().push(number);
        }
    }
    let mut is_used = vec![false; segments.len()];
    let mut chains = Vec::new();
    for (first, segment) in segments.iter().enumerate() {
        if std::mem::replace(&mut is_used[first], true) {
            continue;
        }
        let mut chain = segment.to_vec();
        for _each_end in 0..2 {
            while let Some(&end) = chain.last()
                && let Some(&next) = at_edge[&end].iter().find(|&&number| !is_used[number])
            {
                is_used[next] = true;
                chain.push(segments[next][usize::from(segments[next][0] == end)]);
            }
            chain.reverse();
        }
        chains.push(chain);
    }
    chains
}

fn trace(mesh: &Mesh, level: f64) -> Vec<Point> {
    let crossing = |edge: Edge| {
        let [from, to] = edge.map(|node| mesh.nodes[node]);
        let [start, end] = [from, to].map(|node| node.values[0] / 2.0 - level / 2.0);
        between(from.place, to.place, start / (start - end))
    };
    chains(&segments(mesh, level)).into_iter().flat_map(|chain| chain.into_iter().map(crossing).chain([GAP])).collect()
}

impl Contours {
    /// Chooses the levels, and traces them.
    pub fn new(mesh: &Mesh) -> Contours {
        let extent = mesh.extent();
        let mesh = mesh.thinned(MOST_ALONG);
        let values = range_to_cover(&mesh).map_or(Vec::new(), round_values);
        let levels = values.into_iter().map(|(value, label)| Level { label, points: trace(&mesh, value) }).collect();
        Contours { levels, extent }
    }

    /// Whether the value is the same throughout.
    pub fn is_empty(&self) -> bool {
        self.levels.is_empty()
    }
}

impl Layer for Contours {
    fn extent(&self) -> Extent {
        self.extent
    }

    fn draw(&self, frame: &Frame, page: &mut Page) {
        let is_over_map = super::is_over_map(frame, page);
        let strokes =
            |level: &Level| frame.strokes(&level.points).iter().map(|stroke| path::straighten(stroke)).collect();
        let lines: Vec<Vec<_>> = self.levels.iter().map(strokes).collect();
        let colour = |level: usize| {
            let share = DARK_SHARE * level as f64 / (lines.len() - 1).max(1) as f64;
            if is_over_map { WHITE } else { colour::even(share) }
        };
        let mut labeller = Labeller::new(frame, &lines);
        for (number, level) in self.levels.iter().enumerate() {
            labeller.place(number, &level.label, &lines[number]);
        }
        for (number, strokes) in lines.iter().enumerate() {
            page.shapes.push(Shape::Lines {
                colour: colour(number),
                width: LINE_WIDTH,
                strokes: labeller.cut(strokes),
            });
        }
        labeller.write(is_over_map, page);
    }
}

#[cfg(test)]
mod tests {
    use super::super::Node;
    use super::*;
    use crate::syntax::ast::Scale;

    fn mesh_of(value: fn(f64, f64) -> f64) -> Mesh {
        let along = || (0..=200).map(|step| f64::from(step) / 100.0 - 1.0);
        let rows = along().map(|y| along().map(|x| Node { place: [x, y], values: [value(x, y), 0.0] }).collect());
        Mesh::new(rows.collect(), [Spread::Smooth; 2], [Scale::Linear; 2])
    }

    #[test]
    fn a_circle_is_one_closed_line() {
        let points = trace(&mesh_of(|x, y| x * x + y * y), 0.3);
        let (gap, line) = points.split_last().unwrap();
        assert!(gap[0].is_nan() && line[0] == line[line.len() - 1]);
        assert!(line.iter().all(|[x, y]| (x.hypot(*y) - 0.3_f64.sqrt()).abs() < 1e-4));
    }

    #[test]
    fn a_pole_does_not_take_all_the_levels_but_a_narrow_peak_does() {
        let top = |value| range_to_cover(&mesh_of(value)).unwrap()[1];
        assert!(top(|x, y| 1.0 / (x - 0.003).hypot(y)) < 10.0);
        assert_eq!(top(|x, y| (-2000.0 * (x * x + y * y)).exp()), 1.0);
    }

    #[test]
    fn levels_are_round_and_lie_inside_the_range() {
        let labels = |range| round_values(range).into_iter().map(|(_, label)| label).collect::<Vec<_>>().join(" ");
        assert_eq!(labels([0.0, 5.0]), "0.5 1.0 1.5 2.0 2.5 3.0 3.5 4.0 4.5");
        assert_eq!(labels([1.0, 1.0 + 1e-15]), "");
        assert_eq!(round_values([f64::MIN, f64::MAX]).len(), 7);
    }
}
