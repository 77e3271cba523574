//! The points at which a SOLVE saves its rows.

use super::runner::Runner;
use crate::diagnostic::{Result, error, number};
use crate::syntax::ast::Loop;
use crate::world::Key;
use relmath_runtime::driver::Request;

/// Without an increment, the range has this many steps.
const DEFAULT_STEPS: f64 = 100.0;
/// A last point within both these shares, of t and of the increment, is meant as the end that the deck gives.
const END_ROUNDING: f64 = 4.0 * f64::EPSILON;
const END_SHARE: f64 = 1e-3;

impl Runner<'_, '_> {
    /// A request for the points of a range, with no precision yet.
    pub(super) fn saved_points(&mut self, over: &Loop) -> Result<Request> {
        let world = &mut self.state.world;
        let Some(steps) = over.steps() else { return listed_points(over, world.values_of(over)?) };
        let [start, increment, count, limit] = world.evaluate_kept(
            || Key::of(over, over.span),
            |lowerer| {
                let range = lowerer.range(over, Some(DEFAULT_STEPS))?;
                Ok([range.start, range.step, range.count, lowerer.number(&steps.end)?])
            },
        )?;
        if count == 0.0 {
            return Err(error(over.span, "this range is empty: its increment leads away from its end")
                .help("to go backwards, make the increment negative"));
        }
        let end = start + (count - 1.0) * increment;
        if count > 1.0 && increment.abs() < f64::EPSILON * start.abs().max(end.abs()) {
            return Err(error(
                over.span,
                format!("an increment of {} is below the limit of rounding at {}", number(increment), number(end)),
            ));
        }
        let miss = (limit - end).abs();
        let is_rounding = miss <= END_ROUNDING * start.abs().max(end.abs()) && miss < END_SHARE * increment.abs();
        let exact_end = is_rounding.then_some(limit);
        Ok(Request { start, increment, count: count as usize, exact_end, ..Request::default() })
    }
}

/// A request for the points of a list. One that is repeated, as the times of measurements are, is saved once.
fn listed_points(over: &Loop, mut points: Vec<f64>) -> Result<Request> {
    points.dedup_by(|next, last| (*next - *last).abs() <= END_ROUNDING * last.abs());
    let rises = |pair: &[f64]| pair[0] < pair[1];
    if let Some(turn) = points.windows(2).find(|pair| rises(pair) != rises(&points)) {
        let message = format!("these points are out of order: {} follows {}", number(turn[1]), number(turn[0]));
        return Err(error(over.span, message).help("a SOLVE starts at the first, and they must all rise or all fall"));
    }
    let [start, end] = [points[0], points[points.len() - 1]];
    if !(end - start).is_finite() {
        return Err(error(over.span, "this range is longer than the largest number"));
    }
    let even = Request { start, ..Request::default() }.up_to(end, (points.len() - 1).max(1));
    Ok(Request { count: points.len(), listed: Some(points.into()), ..even })
}
