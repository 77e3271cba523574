//! The first root in a range.
//!
//! Cells are taken in order. One is halved until the cubic through its ends is a fair picture of the curve, and shows
//! either no root or just one. A curve that turns back near zero is followed to its turn, which may be a double root.

use super::curve::{Curve, HALVINGS, Sample, between, mismatch};
use crate::diagnostic::{Result, error, number};
use crate::source::Span;

/// A cubic is trusted where the slopes foretell the rise to within this part of the values.
const SMOOTH: f64 = 0.02;
/// A value within this part of its terms is rounding, and a step this small is the noise of a table or an integral.
const ROUNDING: f64 = 8.0 * f64::EPSILON;
const NOISE: f64 = 1e-9;
/// A root this small a part beyond an end of the range, or of the domain, is taken to be at it.
const BEYOND: f64 = 1e-13;
/// A zero next to a value below this has underflowed, and is no root.
const UNDERFLOW: f64 = 1e-300;

struct Search<'c, 'e, 'a> {
    curve: &'c mut Curve<'e, 'a>,
    halvings_left: usize,
    /// The first place where the sign changes with no root.
    leap: Option<f64>,
}

/// The root that is nearest to the start of the range. `span` is that of the equation.
pub fn first(curve: &mut Curve, span: Span) -> Result<f64> {
    let mut search = Search { curve, halvings_left: 0, leap: None };
    let mut from = search.curve.edge(0);
    let mut nearest = from;
    for cell in 1..=search.curve.cells {
        let to = search.curve.edge(cell);
        if cell == 1 && search.is_root_at_end(from, to) && !search.starts_in_underflow(from) {
            return Ok(from.x);
        }
        search.halvings_left = HALVINGS;
        if let Some(root) = search.cell(from, to) {
            return Ok(root);
        }
        if cell == search.curve.cells && to.value != 0.0 && search.is_root_at_end(to, from) {
            return Ok(to.x);
        }
        if nearest.value.is_nan() || to.value.abs() < nearest.value.abs() {
            nearest = to;
        }
        if search.curve.is_stopped() {
            break;
        }
        from = to;
    }
    let name = search.curve.over.variable.name;
    if nearest.value.is_nan()
        && let Some(fault) = search.curve.first_fault()
    {
        return Err(fault.note(format!("the equation has no value for any {name} that FIND tried")));
    }
    let closest =
        format!("the least residual seen is {}, at {name} = {}", number(nearest.value.abs()), number(nearest.x));
    let fault = error(span, "this equation has no root in the range").also(search.curve.over.span, "").note(closest);
    Err(match search.leap {
        Some(x) => fault.note(format!("its sides change order at {name} = {}, by a pole or a jump", number(x))),
        None => fault.help("widen the range; if the root may lie in a narrow dip, give a small BY"),
    })
}

impl Search<'_, '_, '_> {
    /// Whether an end of the range is a root but for rounding, as PI is of the sine.
    fn is_root_at_end(&mut self, end: Sample, inside: Sample) -> bool {
        let size = end.value.abs();
        size <= ROUNDING * self.curve.term_size(end.x)
            || (size <= BEYOND * (end.x * end.slope).abs() && size < inside.value.abs())
    }

    /// Whether the curve is zero from the start on only because it is too small to hold.
    fn starts_in_underflow(&mut self, start: Sample) -> bool {
        if start.value != 0.0 || start.slope != 0.0 || self.curve.edge(1).value != 0.0 {
            return false;
        }
        let Some(cell) = (2..=self.curve.cells).find(|&cell| self.curve.edge(cell).value != 0.0) else { return false };
        let ends = [self.curve.edge(cell), self.curve.edge(cell - 1)];
        self.edge_of_zeros(ends)[0].value.abs() < UNDERFLOW
    }

    /// Narrows a sample that is not zero, and one that is, until they are neighbours.
    fn edge_of_zeros(&mut self, mut ends: [Sample; 2]) -> [Sample; 2] {
        while let Some(middle) = between(ends[0].x, ends[1].x) {
            let sample = self.curve.at(middle);
            ends[usize::from(sample.value == 0.0)] = sample;
        }
        ends
    }

    /// The first root after `a`, and up to `b`.
    fn cell(&mut self, a: Sample, b: Sample) -> Option<f64> {
        if a.value.is_nan() && b.value.is_nan() {
            return None;
        }
        // The cubic lies within the hull of these, its Bézier points.
        let third = (b.x - a.x) / 3.0;
        let hull = [a.value, a.value + third * a.slope, b.value - third * b.slope, b.value];
        let size = a.value.abs() + b.value.abs();
        let is_smooth = mismatch(a, b) <= SMOOTH * size;
        let sign = a.value.signum();
        if is_smooth && hull.iter().all(|point| sign * point > 2.0 * SMOOTH * size) {
            return None;
        }
        let falls = hull.windows(2).all(|pair| sign * pair[1] <= sign * pair[0]);
        let rises = hull.windows(2).all(|pair| sign * pair[1] >= sign * pair[0]);
        let middle = between(a.x, b.x).filter(|_| self.halvings_left > 0 && !(is_smooth && (falls || rises)));
        let Some(middle) = middle else { return self.crossing(a, b) };
        self.halvings_left -= 1;
        let turns = sign * b.value > 0.0 && sign * third * a.slope < 0.0 && sign * third * b.slope > 0.0;
        if turns {
            let [before, after] = self.curve.narrow([a, b], |sample| sample.slope);
            let turn = if after.value.abs() < before.value.abs() { after } else { before };
            if self.touches(turn, size) {
                return self.root_well_before(a, turn).or(Some(turn.x));
            }
            if turn.x != a.x && turn.x != b.x {
                let turn = Sample { slope: 0.0, ..turn };
                return self.cell(a, turn).or_else(|| self.cell(turn, b));
            }
        }
        let middle = self.curve.at(middle);
        self.cell(a, middle).or_else(|| self.cell(middle, b))
    }

    /// Whether the curve is zero at a turn, but for rounding. `size` is that of its values on either side.
    fn touches(&mut self, turn: Sample, size: f64) -> bool {
        let height = turn.value.abs();
        let by_place = ROUNDING * (turn.x * turn.slope).abs();
        size >= UNDERFLOW
            && (height <= ROUNDING * self.curve.term_size(turn.x) || (height <= by_place && height < SMOOTH * size))
    }

    /// Any root between `a` and a double root, short of where rounding blurs that.
    fn root_well_before(&mut self, a: Sample, turn: Sample) -> Option<f64> {
        let short = self.curve.at(turn.x + SMOOTH * (a.x - turn.x));
        let is_clear = short.value.abs() > ROUNDING * self.curve.term_size(short.x);
        if is_clear { self.cell(a, short) } else { None }
    }

    /// The root between two samples that have no more than one between them.
    fn crossing(&mut self, a: Sample, b: Sample) -> Option<f64> {
        if a.value == 0.0 {
            return None;
        }
        if b.value == 0.0 {
            // The curve may have come to rest at zero before, or have underflowed.
            let [last, first] = self.edge_of_zeros([a, b]);
            let stays_zero = self.curve.at(b.x + SMOOTH * (b.x - a.x)).value == 0.0;
            return match (last.value.abs() < UNDERFLOW, stays_zero) {
                (false, true) => Some(first.x),
                (true, true) => (first.x.abs() < UNDERFLOW.sqrt()).then_some(0.0),
                (_, false) => Some(if b.slope == 0.0 && last.value.abs() >= UNDERFLOW { first.x } else { b.x }),
            };
        }
        if a.value.is_nan() || b.value.is_nan() {
            let edge = if a.value.is_nan() { b } else { a };
            return (edge.value.abs() <= ROUNDING * self.curve.term_size(edge.x)).then_some(edge.x);
        }
        if (a.value > 0.0) == (b.value > 0.0) {
            return None;
        }
        let [before, after] = self.curve.narrow([a, b], |sample| sample.value);
        let nearer = if after.value.abs() < before.value.abs() { after } else { before };
        let rise = after.value - before.value;
        // Across a root the slope accounts for the rise. Across a pole it points the other way.
        let is_explained = [before, after].iter().any(|end| end.slope * (after.x - before.x) / rise > SMOOTH);
        let is_noise = nearer.value.abs() <= NOISE * self.curve.term_size(nearer.x);
        let is_tiny =
            nearer.value.abs() <= (BEYOND * (nearer.x * nearer.slope)).abs() && nearer.slope * (b.x - a.x) * rise > 0.0;
        if is_explained || is_noise || is_tiny {
            return Some(nearer.x);
        }
        self.leap.get_or_insert(nearer.x);
        None
    }
}
