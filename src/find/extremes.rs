//! The place of the largest or the least value in a range.
//!
//! Values alone would give a smooth peak's place to half the digits of a double, so it is found as a root of the
//! slope. A cell is halved where its slopes do not account for its rise, as beside a narrow peak or across a jump.

use super::curve::{Curve, HALVINGS, Sample, between, mismatch};
use crate::diagnostic::{Result, error, number};
use crate::source::Span;
use crate::syntax::ast::Extreme;

/// A cell is smooth if its slopes foretell the rise to within this part of the change in it.
const SMOOTH: f64 = 0.05;
/// Differences within this part of the values are the noise of a table or an integral.
const NOISE: f64 = 1e-10;
/// Of peaks that are this close in height, the first is taken.
const TIE: f64 = 8.0 * f64::EPSILON;
/// At a pole, the value falls by half within this part of the place.
const POLE_WIDTH: f64 = 1e-13;
/// A curve that looks flat is searched again with this many times the cells, if they stay within the second figure.
const CLOSER: usize = 100;
const MOST_CLOSER_CELLS: usize = 100_000;

struct Search<'c, 'e, 'a> {
    curve: &'c mut Curve<'e, 'a>,
    /// Makes the extreme a maximum.
    sign: f64,
    halvings_left: usize,
    /// The highest of the peaks, edges and ends, and the highest of all samples.
    peak: Option<Sample>,
    highest: Option<Sample>,
}

/// Where the extreme lies. `span` is that of the expression.
pub fn place(curve: &mut Curve, extreme: Extreme, span: Span) -> Result<f64> {
    let sign = if extreme == Extreme::Maximum { 1.0 } else { -1.0 };
    let name = curve.over.variable.name;
    let mut search = Search { curve, sign, halvings_left: 0, peak: None, highest: None };
    let start = search.curve.edge(0);
    if search.curve.cells * CLOSER <= MOST_CLOSER_CELLS
        && (1..=search.curve.cells).all(|cell| search.curve.edge(cell).value == start.value)
    {
        search.curve.cells *= CLOSER;
    }
    let mut from = start;
    search.offer(from);
    for cell in 1..=search.curve.cells {
        let to = search.curve.edge(cell);
        search.halvings_left = HALVINGS;
        search.cell(from, to);
        from = to;
        if search.curve.is_stopped() {
            break;
        }
    }
    search.offer(from);
    let best = match (search.peak, search.highest) {
        (Some(peak), Some(highest)) if search.exceeds(highest, peak, NOISE) => highest,
        (Some(best), _) | (None, Some(best)) => best,
        (None, None) => {
            let fault = search.curve.first_fault().unwrap_or_else(|| error(span, "this has no value"));
            return Err(fault.note(format!("the expression has no value for any {name} that FIND tried")));
        }
    };
    if search.is_pole(best, [start.x, from.x]) {
        // A pole at zero is followed only until the value overflows.
        let x = if best.x.abs() < POLE_WIDTH * (from.x - start.x).abs() { 0.0 } else { best.x };
        return Err(error(span, format!("this has no extreme: it grows without bound near {name} = {}", number(x)))
            .help("keep the range clear of that point"));
    }
    Ok(best.x)
}

impl Search<'_, '_, '_> {
    fn exceeds(&self, a: Sample, b: Sample, margin: f64) -> bool {
        self.sign * (a.value - b.value) > margin * b.value.abs()
    }

    /// Notes a point that may be the extreme.
    fn offer(&mut self, sample: Sample) {
        if sample.value.is_finite() && self.peak.is_none_or(|peak| self.exceeds(sample, peak, TIE)) {
            self.peak = Some(sample);
        }
    }

    fn cell(&mut self, a: Sample, b: Sample) {
        if a.value.is_nan() && b.value.is_nan() {
            return;
        }
        if b.value.is_finite() && self.highest.is_none_or(|highest| self.exceeds(b, highest, 0.0)) {
            self.highest = Some(b);
        }
        let width = b.x - a.x;
        let change = (b.value - a.value).abs() + width.abs() * (a.slope.abs() + b.slope.abs());
        let is_smooth = mismatch(a, b) <= SMOOTH * change + NOISE * a.value.abs();
        if !is_smooth
            && self.halvings_left > 0
            && let Some(middle) = between(a.x, b.x)
        {
            self.halvings_left -= 1;
            let middle = self.curve.at(middle);
            self.cell(a, middle);
            return self.cell(middle, b);
        }
        let [leaving, arriving] = [a, b].map(|end| self.sign * width.signum() * end.slope);
        if leaving > 0.0 && arriving < 0.0 {
            let [before, after] = self.curve.narrow([a, b], |sample| sample.slope);
            self.offer(before);
            self.offer(after);
        } else if !is_smooth || arriving == 0.0 {
            if !is_smooth {
                self.offer(a);
            }
            self.offer(b);
        }
    }

    /// Whether the curve falls away at once from a sample, on a side where it is as steep as that.
    fn is_pole(&mut self, top: Sample, [start, end]: [f64; 2]) -> bool {
        let reach = POLE_WIDTH * top.x.abs().max(POLE_WIDTH.powi(3) * (end - start).abs());
        let is_steep = top.slope.is_nan() || (top.slope * reach).abs() > top.value.abs();
        let beside: Vec<Sample> = [top.x - reach, top.x + reach]
            .into_iter()
            .filter(|x| (start.min(end)..=start.max(end)).contains(x))
            .map(|x| self.curve.at(x))
            .filter(|sample| sample.value.is_finite())
            .collect();
        let is_far_lower = |sample: &Sample| self.sign * sample.value < 0.5 * self.sign * top.value;
        is_steep && self.sign * top.value > 0.0 && !beside.is_empty() && beside.iter().all(is_far_lower)
    }
}
