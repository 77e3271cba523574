//! Steps that stay within the bounds. A parameter that would cross one is pinned there, and the others solved for again.

use super::differences::Jacobian;
use super::linear::Factored;
use super::{Bound, Bounds, dot, length, norm};

/// A step leaves between these shares of the way to a strict bound: the less of it, the less that way matters.
const SHARES_LEFT: [f64; 2] = [1e-4, 0.1];
/// Nor does it come closer than this, where a reciprocal would soon overflow.
const CLOSEST: f64 = 1e-100;

/// A move of all the parameters.
pub struct Step {
    /// Where it ends.
    pub point: Vec<f64>,
    pub change: Vec<f64>,
    /// Which parameters a bound has held back.
    pub is_pinned: Vec<bool>,
}

/// The steps that can be taken from one point.
pub struct Steps<'a> {
    jacobian: &'a Jacobian,
    point: &'a [f64],
    residuals: &'a [f64],
    scales: &'a [f64],
    /// The least and the greatest value that each parameter may step to.
    limits: Vec<[f64; 2]>,
    /// Which parameters lie at a limit and are drawn beyond it.
    is_held: Vec<bool>,
    /// The problem in all the others, and the last that had more of them pinned.
    whole: Factored,
    narrowed: Option<Factored>,
}

/// How near a step from `value` may go to a bound. `weight` is the share of the matched values that a unit makes up.
fn limit(bound: Bound, value: f64, weight: f64) -> f64 {
    let way = value - bound.value;
    if !bound.is_strict || way.is_infinite() {
        return bound.value;
    }
    let share = way.abs() * weight;
    let nearer = bound.value + way * share.clamp(SHARES_LEFT[0], SHARES_LEFT[1]);
    if share > f64::EPSILON && (nearer - bound.value).abs() > CLOSEST { nearer } else { value }
}

impl<'a> Steps<'a> {
    pub fn new(
        jacobian: &'a Jacobian,
        point: &'a [f64],
        residuals: &'a [f64],
        bounds: &[Bounds],
        scales: &'a [f64],
    ) -> Steps<'a> {
        let mut limits = Vec::new();
        let mut is_held = Vec::new();
        for (at, &value) in point.iter().enumerate() {
            let weight = jacobian.norms[at] / jacobian.size.max(f64::MIN_POSITIVE);
            let [lower, upper] = [bounds[at].lower, bounds[at].upper].map(|bound| limit(bound, value, weight));
            let rise = dot(&jacobian.columns[at], residuals);
            is_held.push(value == lower && rise > 0.0 || value == upper && rise < 0.0);
            limits.push([lower, upper]);
        }
        let free = (0..point.len()).filter(|&at| !is_held[at] && jacobian.norms[at] > 0.0).collect();
        let whole = Factored::new(jacobian, free, scales);
        Steps { jacobian, point, residuals, scales, limits, is_held, whole, narrowed: None }
    }

    /// The length of a change, in the trust region's scales.
    pub fn reach(&self, change: &[f64]) -> f64 {
        norm(change.iter().zip(self.scales).map(|(change, scale)| change * scale))
    }

    /// By what share the sum of squares would fall over a change, if the residuals were linear.
    pub fn predicted_fall(&self, change: &[f64]) -> f64 {
        let size = length(self.residuals);
        let moved = self.jacobian.times(change);
        let fall = |(moved, residual): (&f64, &f64)| -(moved / size) * ((2.0 * residual + moved) / size);
        moved.iter().zip(self.residuals).map(fall).sum()
    }

    /// The point that a change leads to, as far as the limits allow.
    pub fn confined(&self, change: &[f64]) -> Vec<f64> {
        let moved = self.point.iter().zip(change).zip(&self.limits);
        moved.map(|((value, change), limits)| (value + change).clamp(limits[0], limits[1])).collect()
    }

    /// The best step within a radius, or with none the Gauss-Newton step.
    pub fn within(&mut self, radius: Option<f64>) -> Step {
        let mut step =
            Step { point: self.point.to_vec(), change: vec![0.0; self.point.len()], is_pinned: self.is_held.clone() };
        let mut factored = &self.whole;
        let mut residuals = self.residuals.to_vec();
        loop {
            let changes = match radius {
                Some(radius) => factored.damped_step(&residuals, self.scales, radius),
                None => factored.full_step(self.jacobian, &residuals),
            };
            // The share of its change that takes each parameter to its limit.
            let room = |at: usize, change: f64| (self.limits[at][usize::from(change > 0.0)] - self.point[at]) / change;
            let moves = || factored.parameters.iter().copied().zip(changes.iter().copied());
            let least_room = moves().filter(|own| own.1 != 0.0).map(|own| room(own.0, own.1)).fold(1.0, f64::min);
            if least_room >= 1.0 {
                for (at, change) in moves() {
                    step.point[at] = (self.point[at] + change).clamp(self.limits[at][0], self.limits[at][1]);
                    step.change[at] = step.point[at] - self.point[at];
                }
                return step;
            }
            // Only those that meet their limits first, since the others may turn back once these are pinned.
            let mut free = Vec::new();
            for (at, change) in moves() {
                if change != 0.0 && room(at, change) <= (2.0 * least_room).min(1.0) {
                    step.point[at] = self.limits[at][usize::from(change > 0.0)];
                    step.change[at] = step.point[at] - self.point[at];
                    step.is_pinned[at] = true;
                } else {
                    free.push(at);
                }
            }
            residuals = self.jacobian.times(&step.change);
            for (sum, residual) in residuals.iter_mut().zip(self.residuals) {
                *sum += residual;
            }
            let known = self.narrowed.take().filter(|known| known.parameters == free);
            factored = self.narrowed.insert(known.unwrap_or_else(|| Factored::new(self.jacobian, free, self.scales)));
        }
    }
}
