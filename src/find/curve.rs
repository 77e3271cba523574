//! An expression in one unknown, with its slope, over a range that is cut into cells.

use super::compiled::{Compiled, Evaluator};
use crate::diagnostic::{Diagnostic, Result, error};
use crate::syntax::ast::Loop;
use crate::world::World;

/// The cells of a range with no increment. There are more, up to the second figure, if a table has more rows.
const CELLS: usize = 1000;
const MOST_CELLS_FOR_ROWS: usize = 100_000;
/// The most cells that an increment may give.
const MOST_CELLS: f64 = 1e8;
/// How often the parts of one cell may be halved. One jump or pole takes up to 64 halvings.
pub const HALVINGS: usize = 1000;

/// The curve at one point. Outside its domain the value is NaN, and so is a slope that does not exist.
#[derive(Clone, Copy)]
pub struct Sample {
    pub x: f64,
    pub value: f64,
    pub slope: f64,
}

/// How far the rise between two samples is from what their slopes foretell. It is small where the curve is smooth.
pub fn mismatch(a: Sample, b: Sample) -> f64 {
    (b.value - a.value - 0.5 * (b.x - a.x) * (a.slope + b.slope)).abs()
}

/// A point between two others, if there is one. Where their sizes differ greatly, it halves the doubles between them.
pub fn between(a: f64, b: f64) -> Option<f64> {
    let middle = match (a.abs().min(b.abs()), a.abs().max(b.abs())) {
        _ if a.min(b) < 0.0 && a.max(b) > 0.0 => 0.0,
        (small, large) if small < 1e-3 * large => {
            f64::from_bits(small.to_bits().midpoint(large.to_bits())).copysign(a + b)
        }
        _ => a.midpoint(b),
    };
    (middle != a && middle != b).then_some(middle)
}

/// The expression of a FIND with a range.
pub struct Curve<'e, 'a> {
    evaluator: &'e mut Evaluator<'a>,
    pub over: &'e Loop,
    range: [f64; 2],
    pub cells: usize,
}

impl Curve<'_, '_> {
    /// The one value that `work` finds in the range.
    pub fn search(
        compiled: &mut Compiled,
        over: &Loop,
        world: &mut World,
        work: impl FnOnce(&mut Curve) -> Result<f64>,
    ) -> Result<Vec<f64>> {
        let Some(steps) = over.steps() else {
            let name = over.variable.name;
            let advice =
                format!("write FIND {name}=0 TO 1; to pick from a list, write FIRST {name} IN ... SUCH THAT (...)");
            return Err(
                error(over.span, "FIND searches all the values between two ends, so it takes no list").help(advice)
            );
        };
        let has_increment = !over.has_only_ends();
        let [start, end, step] = world.evaluate(|lowerer| {
            let range = lowerer.range(over, None)?;
            Ok([range.start, lowerer.number(&steps.end)?, range.step])
        })?;
        let asked = ((end - start) / step).abs().ceil();
        if has_increment && (asked > MOST_CELLS || step == 0.0) {
            return Err(error(over.span, "this increment gives more parts than the limit of 1E8"));
        }
        compiled.with_values(world, |evaluator| {
            let cells =
                if has_increment { asked as usize } else { evaluator.most_rows.clamp(CELLS, MOST_CELLS_FOR_ROWS) };
            work(&mut Curve { evaluator, over, range: [start, end], cells: cells.max(1) }).map(|x| vec![x])
        })
    }

    /// The curve at the edge that has this many cells before it.
    pub fn edge(&mut self, cells: usize) -> Sample {
        let [start, end] = self.range;
        let share = cells as f64 / self.cells as f64;
        self.at(if cells == self.cells { end } else { start + (share * end - share * start) })
    }

    /// The curve at a point.
    pub fn at(&mut self, x: f64) -> Sample {
        let code = self.evaluator.code;
        let [value, slope] = [code.residuals, code.slope.expect("a curve has a slope")].map(|routine| {
            if self.evaluator.run_at(routine, &[x]) { self.evaluator.memory()[code.results][0] } else { f64::NAN }
        });
        Sample { x, value, slope }
    }

    /// The sum of the sizes of the expression's terms, from which its rounding follows.
    pub fn term_size(&mut self, x: f64) -> f64 {
        let code = self.evaluator.code;
        if self.evaluator.run_at(code.term_sizes, &[x]) { self.evaluator.memory()[code.results][0] } else { 0.0 }
    }

    /// Whether the search should end.
    pub fn is_stopped(&self) -> bool {
        self.evaluator.is_stopped()
    }

    /// Why the curve had no value or no slope, at the first point where that happened.
    pub fn first_fault(&mut self) -> Option<Diagnostic> {
        self.evaluator.first_fault()
    }

    /// Narrows two samples, between which `part` changes sign, until no double lies between them or `part` is zero.
    /// A sample where `part` is undefined ends the search too, and takes the place of the second.
    ///
    /// Steps are those of the Illinois method, with a halving whenever two in a row have not done as well.
    pub fn narrow(&mut self, mut ends: [Sample; 2], part: fn(Sample) -> f64) -> [Sample; 2] {
        let mut heights = ends.map(part);
        let mut last_side = None;
        let mut marked_width = f64::INFINITY;
        for step in 0.. {
            let [a, b] = ends.map(|end| end.x);
            let Some(middle) = between(a, b) else { break };
            let mut x = a + (b - a) * (heights[0] / (heights[0] - heights[1]));
            if step % 3 == 2 {
                if (b - a).abs() > 0.25 * marked_width {
                    x = middle;
                }
                marked_width = (b - a).abs();
            }
            let sample = self.at(if a.min(b) < x && x < a.max(b) { x } else { middle });
            match part(sample) {
                0.0 => return [sample; 2],
                height if height.is_nan() => return [ends[0], sample],
                height => {
                    let side = usize::from((height > 0.0) != (part(ends[0]) > 0.0));
                    ends[side] = sample;
                    heights[side] = height;
                    if last_side.replace(side) == Some(side) {
                        heights[1 - side] *= 0.5;
                    }
                }
            }
        }
        ends
    }
}
