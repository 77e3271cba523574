//! The way down to a minimum, at one precision.
//!
//! Steps are kept within a trust region, and must lower the sum of squares. Near the minimum that sum changes by less
//! than its noise, which would leave half of the digits unsettled. From there, full steps are taken for as long as
//! they grow shorter.

use super::differences::{Differences, Jacobian, Scheme, Site};
use super::step::{Step, Steps};
use super::{Bounds, Failure, Model, Obstacle, Residuals, dot, length, norm};

/// A step is kept if it brings this share of the fall that was predicted.
const ENOUGH: f64 = 1e-4;
/// Below the first share the region shrinks, and above the second it grows.
const POOR: f64 = 0.25;
const GOOD: f64 = 0.75;
/// After a poor step the radius is this share of its length, and after one that failed or did great harm, this.
const RETREAT: f64 = 0.5;
const FAR_RETREAT: f64 = 0.2;
/// After a good step it is this many times its length, and after one that brought within 1% of the prediction, this.
const ADVANCE: f64 = 2.0;
const FAR_ADVANCE: f64 = 8.0;
const AS_PREDICTED: f64 = 0.01;
/// The first radius is at least this share of the residuals' length.
const LEAST_FIRST_RADIUS: f64 = 0.01;
/// A region that has shrunk this often in a row holds no step that rounding would leave.
const MOST_RETREATS: usize = 100;
/// The sum of squares can judge a fall of this many times its noise.
const ABOVE_NOISE: f64 = 10.0;
/// The search ends when so many full steps below that have not been shorter than the shortest before them.
const PATIENCE: usize = 2;
/// Residuals shorter than this are zero, and their slopes would be lost to underflow.
const VANISHED: f64 = 1e-290;

/// How finely a search goes.
#[derive(Clone, Copy)]
pub struct Stage {
    /// That of the residuals.
    pub precision: f64,
    pub scheme: Scheme,
    /// It ends when no parameter has more than this share of itself to go.
    pub tolerance: f64,
}

/// What is known of the point where a search has ended.
pub struct End {
    pub jacobian: Jacobian,
    /// The Gauss-Newton step that is left.
    pub untaken: Vec<f64>,
    pub is_on_bound: Vec<bool>,
}

/// The latest full step that the sum of squares could not judge.
struct Blind {
    point: Vec<f64>,
    change: Vec<f64>,
    /// The least change in the residuals that any such step has predicted, and how many have come since.
    least_effect: f64,
    setbacks: usize,
}

/// A fit under way.
pub struct Search<'a> {
    model: &'a mut dyn Model,
    bounds: &'a [Bounds],
    differences: Differences,
    /// The best point so far, and the residuals there.
    pub point: Vec<f64>,
    pub residuals: Residuals,
    /// What a unit of each parameter counts for in the trust region: the longest that its column has been.
    scales: Vec<f64>,
    radius: Option<f64>,
    steps_left: usize,
    share_done: f64,
}

impl<'a> Search<'a> {
    pub fn new(
        model: &'a mut dyn Model,
        start: &[f64],
        residuals: Residuals,
        bounds: &'a [Bounds],
        differences: Differences,
        steps_left: usize,
    ) -> Search<'a> {
        let point = start.to_vec();
        let scales = vec![0.0; point.len()];
        Search { model, bounds, differences, point, residuals, scales, radius: None, steps_left, share_done: 0.0 }
    }

    pub fn is_approximate(&self) -> bool {
        self.model.is_approximate()
    }

    /// The end of a fit that has met an obstacle.
    pub fn failure(&self, obstacle: Obstacle) -> Failure {
        Failure {
            obstacle: if self.model.is_stopped() { Obstacle::Stopped } else { obstacle },
            point: self.point.clone(),
            sum_of_squares: length(&self.residuals.values).powi(2),
        }
    }

    /// Goes on from the best point to a minimum.
    pub fn run(&mut self, stage: Stage) -> Result<End, Obstacle> {
        if self.is_approximate() && stage.scheme != Scheme::Forward {
            self.residuals = self.model.residuals(&self.point, stage.precision).ok_or(Obstacle::Wall)?;
        }
        self.radius = None;
        self.scales.fill(0.0);
        let mut blind = None;
        loop {
            self.steps_left = self.steps_left.checked_sub(1).ok_or(Obstacle::OutOfSteps)?;
            let jacobian = self.jacobian(stage)?;
            let point = self.point.clone();
            let residuals = self.residuals.values.clone();
            let scales = self.scales.clone();
            let mut steps = Steps::new(&jacobian, &point, &residuals, self.bounds, &scales);
            let full = steps.within(None);

            let size = length(&residuals);
            let noise = jacobian.size * if self.is_approximate() { stage.precision } else { f64::EPSILON };
            let effect = length(&jacobian.times(&full.change));
            self.tell_progress(effect / jacobian.size);
            let is_hidden = (effect / size).powi(2) <= ABOVE_NOISE * noise / size;
            let mut untaken = full.change.clone();
            let has_moved = if size < VANISHED || is_negligible(&full, &jacobian, stage.tolerance) {
                if self.move_unless_worse(full.point, stage, noise) {
                    untaken.fill(0.0);
                }
                false
            } else if is_hidden {
                extrapolated(&mut blind, &point, &full, &jacobian, effect)
                    .is_some_and(|change| self.move_unless_worse(steps.confined(&change), stage, noise))
            } else {
                self.descend(&mut steps, &full, &jacobian, stage)?
            };
            if self.model.is_stopped() {
                return Err(Obstacle::Stopped);
            }
            if !has_moved {
                return Ok(End { jacobian, untaken, is_on_bound: full.is_pinned });
            }
        }
    }

    fn jacobian(&mut self, stage: Stage) -> Result<Jacobian, Obstacle> {
        let mut site = Site {
            model: self.model,
            point: &self.point,
            residuals: &self.residuals,
            bounds: self.bounds,
            precision: stage.precision,
        };
        let jacobian = self.differences.jacobian(&mut site, stage.scheme).ok_or(Obstacle::Wall)?;
        for (scale, &norm) in self.scales.iter_mut().zip(&jacobian.norms) {
            *scale = scale.max(norm);
        }
        Ok(jacobian)
    }

    /// Progress is counted in the digits of the matched values that steps no longer change.
    fn tell_progress(&mut self, relative_effect: f64) {
        const DIGITS_AT_THE_END: f64 = 8.0;
        self.share_done = self.share_done.max(-relative_effect.log10() / DIGITS_AT_THE_END).min(1.0);
        self.model.progress(self.share_done);
    }

    fn move_unless_worse(&mut self, point: Vec<f64>, stage: Stage, noise: f64) -> bool {
        if point == self.point {
            return false;
        }
        let Some(residuals) = self.model.residuals(&point, stage.precision) else { return false };
        let is_no_worse = length(&residuals.values) <= length(&self.residuals.values) + ABOVE_NOISE * noise;
        if is_no_worse {
            self.point = point;
            self.residuals = residuals;
        }
        is_no_worse
    }

    /// Takes a step that lowers the sum of squares, and tells whether there is one.
    fn descend(&mut self, steps: &mut Steps, full: &Step, jacobian: &Jacobian, stage: Stage) -> Result<bool, Obstacle> {
        let size = length(&self.residuals.values);
        // At first no parameter may much more than double, unless all are too near zero for that to matter.
        let mut radius = self.radius.unwrap_or_else(|| steps.reach(&self.point).max(size * LEAST_FIRST_RADIUS));
        let mut has_failed = false;
        for retreats in 0..MOST_RETREATS {
            let damped = (steps.reach(&full.change) > radius).then(|| steps.within(Some(radius)));
            let step = damped.as_ref().unwrap_or(full);
            let reach = steps.reach(&step.change).min(radius);
            if retreats > 0 && is_negligible(step, jacobian, stage.tolerance) || self.model.is_stopped() {
                break;
            }
            let predicted = steps.predicted_fall(&step.change);
            let residuals = if predicted > 0.0 {
                let residuals = self.model.residuals(&step.point, stage.precision);
                has_failed = residuals.is_none();
                residuals
            } else {
                None
            };
            let Some(residuals) = residuals else {
                radius = FAR_RETREAT * reach;
                continue;
            };
            let fall = 1.0 - (length(&residuals.values) / size).powi(2);
            let merit = fall / predicted;
            if merit < POOR {
                radius = reach * if fall < -1.0 { FAR_RETREAT } else { RETREAT };
            } else if merit > GOOD {
                radius = radius.max(reach * if (merit - 1.0).abs() < AS_PREDICTED { FAR_ADVANCE } else { ADVANCE });
            }
            if merit > ENOUGH {
                self.radius = Some(radius);
                self.point.clone_from(&step.point);
                self.residuals = residuals;
                return Ok(true);
            }
        }
        if has_failed && stage.scheme != Scheme::Forward { Err(Obstacle::Wall) } else { Ok(false) }
    }
}

/// Whether a step changes each parameter by less than a share of itself, or the residuals by less than rounding.
fn is_negligible(step: &Step, jacobian: &Jacobian, tolerance: f64) -> bool {
    step.change.iter().zip(&step.point).zip(&jacobian.norms).all(|((change, value), norm)| {
        change.abs() <= tolerance * value.abs() || change.abs() * norm <= f64::EPSILON * jacobian.size
    })
}

/// The next of the steps that cannot be judged, unless they have stopped getting shorter. Where residuals are large,
/// full steps overshoot or fall short by a steady share, which a secant through the last two takes out.
fn extrapolated(
    blind: &mut Option<Blind>,
    point: &[f64],
    full: &Step,
    jacobian: &Jacobian,
    effect: f64,
) -> Option<Vec<f64>> {
    let mut change = full.change.clone();
    let mut next = Blind { point: point.to_vec(), change: change.clone(), least_effect: effect, setbacks: 0 };
    if let Some(last) = blind {
        if effect >= last.least_effect {
            next.least_effect = last.least_effect;
            next.setbacks = last.setbacks + 1;
        }
        let turn: Vec<f64> = change.iter().zip(&last.change).map(|(now, before)| now - before).collect();
        let turn_effect = jacobian.times(&turn);
        let weight = dot(&jacobian.times(&change), &turn_effect) / norm(turn_effect.iter().copied()).powi(2);
        for at in (0..change.len()).filter(|&at| weight.is_finite() && !full.is_pinned[at]) {
            change[at] -= weight * (point[at] - last.point[at] + turn[at]);
        }
    }
    (blind.insert(next).setbacks < PATIENCE).then_some(change)
}
