//! The Jacobian by differences, with each step suited to its parameter's effect and to the noise of the residuals.
//!
//! The error of an adaptive solver varies smoothly with a parameter, except where the solver decides a step otherwise.
//! A short forward step seldom crosses such a place, so it serves on the way down. For the answer, central steps are
//! long enough that crossing one does no harm: each balances that noise against the curvature that it measures.

use super::{Bounds, Model, Residuals, length, norm};

/// A forward step is this share of its parameter, for residuals with rounding only and for approximate ones.
const FORWARD_SHARE: f64 = 2e-8;
const APPROXIMATE_FORWARD_SHARE: f64 = 1e-6;
/// A solver's smooth error changes by up to this many times itself while a parameter doubles.
const ERROR_SLOPE: f64 = 100.0;
/// A change is an effect if it is this many times the noise, and a forward step wants this many roundings of change.
const ABOVE_NOISE: f64 = 10.0;
const CLEAR_OF_ROUNDING: f64 = 1e5;
/// A step from zero that changes the matched values by more than this share is too long to give a slope.
const TOO_STRONG: f64 = 1e-4;
/// Two slopes that differ by this share do not differ by noise.
const OTHER_SLOPE: f64 = 0.3;
/// A step is made this many times longer or shorter at most, and that so many times.
const RESIZING: f64 = 1e3;
const MOST_TRIES: usize = 8;
/// No step is longer than this share of the parameter's size. Zero gives no size, so from there it may be this long.
const LONGEST_SHARE: f64 = 0.1;
const LONGEST_FROM_ZERO: f64 = 1e12;
/// A central step is changed if one of its two errors is this many times the other, and the best that can be hoped.
const IMBALANCE: f64 = 30.0;
/// At a corner no step is short enough, so none is shortened until noise makes up more than this share of it.
const NOISIEST: f64 = 1e-6;
/// The steps of a second opinion are this many times those of the first.
const OTHER_LENGTH: f64 = 1.7;

/// How slopes are taken.
#[derive(Clone, Copy, PartialEq)]
pub enum Scheme {
    Forward,
    Central,
    /// With other steps, so that its errors are not those of `Central`.
    CentralAgain,
}

/// The slopes of the residuals at a point.
pub struct Jacobian {
    /// One for each parameter. It is all zeros where no effect shows.
    pub columns: Vec<Vec<f64>>,
    pub norms: Vec<f64>,
    /// The estimated relative error of each column.
    pub errors: Vec<f64>,
    /// The length of the matched values, or of a parameter's part in them if terms cancel.
    pub size: f64,
}

impl Jacobian {
    /// The change of the residuals along a step.
    pub fn times(&self, step: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; self.columns[0].len()];
        for (column, &factor) in self.columns.iter().zip(step).filter(|(_, factor)| **factor != 0.0) {
            for (sum, slope) in product.iter_mut().zip(column) {
                *sum += slope * factor;
            }
        }
        product
    }
}

/// The point at which slopes are wanted.
pub struct Site<'a> {
    pub model: &'a mut dyn Model,
    pub point: &'a [f64],
    pub residuals: &'a Residuals,
    pub bounds: &'a [Bounds],
    pub precision: f64,
}

/// What moving one parameter does.
struct Change {
    /// How far it has moved, after rounding.
    offset: f64,
    residuals: Vec<f64>,
}

/// The slopes by one parameter.
struct Column {
    slopes: Vec<f64>,
    error: f64,
}

impl Site<'_> {
    /// The relative error of the matched values.
    fn noise(&self) -> f64 {
        if self.model.is_approximate() { self.precision } else { f64::EPSILON }
    }

    fn allows(&self, parameter: usize, offset: f64) -> bool {
        let moved = self.point[parameter] + offset;
        moved != self.point[parameter] && self.bounds[parameter].hold(moved) && !self.model.is_stopped()
    }

    fn change(&mut self, parameter: usize, offset: f64) -> Option<Change> {
        if !self.allows(parameter, offset) {
            return None;
        }
        let mut moved = self.point.to_vec();
        moved[parameter] += offset;
        let mut residuals = self.model.residuals(&moved, self.precision)?.values;
        for (residual, before) in residuals.iter_mut().zip(&self.residuals.values) {
            *residual -= before;
        }
        Some(Change { offset: moved[parameter] - self.point[parameter], residuals })
    }

    /// A change on each side, or two on one side where a bound or a failure lies on the other.
    fn two_changes(&mut self, parameter: usize, step: f64) -> Option<[Change; 2]> {
        for [near, far] in [[step, -step], [step, 2.0 * step], [-step, -2.0 * step]] {
            if self.allows(parameter, far)
                && let Some(near) = self.change(parameter, near)
                && let Some(far) = self.change(parameter, far)
            {
                return Some([near, far]);
            }
        }
        None
    }

    /// The length of the matched values that a change has touched, which are the only ones to bring noise into it.
    fn size_touched(&self, change: &Change, hidden_share: f64) -> f64 {
        let sizes = self.residuals.sizes.iter().zip(&change.residuals);
        hidden_share * norm(sizes.map(|(&size, &change)| if change == 0.0 { 0.0 } else { size }))
    }
}

/// What has been learnt of the steps that suit each parameter.
pub struct Differences {
    start: Vec<f64>,
    /// The distance over which each parameter has its effect, where its own size has proved no guide to that.
    reaches: Vec<Option<f64>>,
    /// How many times larger than the matched values their terms are, as in `MATCH F(X) - Y = 0`.
    cancellation: f64,
}

impl Differences {
    pub fn new(start: &[f64]) -> Differences {
        Differences { start: start.to_vec(), reaches: vec![None; start.len()], cancellation: 1.0 }
    }

    /// The Jacobian, unless the model fails on both sides of the point.
    pub fn jacobian(&mut self, site: &mut Site, scheme: Scheme) -> Option<Jacobian> {
        let mut jacobian = Jacobian { columns: Vec::new(), norms: Vec::new(), errors: Vec::new(), size: 0.0 };
        for parameter in 0..site.point.len() {
            let column = match scheme {
                Scheme::Forward => self.forward(site, parameter)?,
                Scheme::Central => self.central(site, parameter, 1.0)?,
                Scheme::CentralAgain => self.central(site, parameter, OTHER_LENGTH)?,
            };
            let norm = length(&column.slopes);
            if !norm.is_finite() {
                return None;
            }
            jacobian.size = jacobian.size.max(norm * site.point[parameter].abs());
            jacobian.norms.push(norm);
            jacobian.errors.push(column.error);
            jacobian.columns.push(column.slopes);
        }
        let matched = length(&site.residuals.sizes);
        jacobian.size = jacobian.size.max(matched);
        self.cancellation = if matched > 0.0 { jacobian.size / matched } else { 1.0 };
        Some(jacobian)
    }

    fn longest_step(&self, parameter: usize, value: f64) -> f64 {
        if value == 0.0 {
            return LONGEST_FROM_ZERO;
        }
        LONGEST_SHARE * value.abs().max(self.start[parameter].abs()).max(1.0)
    }

    fn forward(&mut self, site: &mut Site, parameter: usize) -> Option<Column> {
        let value = site.point[parameter];
        let is_approximate = site.model.is_approximate();
        let share = if is_approximate { APPROXIMATE_FORWARD_SHARE } else { FORWARD_SHARE };
        let own_reach = if value == 0.0 { 1.0 } else { value.abs() };
        let longest = self.longest_step(parameter, value);
        let mut step = (share * self.reaches[parameter].unwrap_or(own_reach).max(value.abs())).min(longest);
        let mut found = None;
        let mut has_grown = false;
        let mut last_slope = None;
        for _ in 0..MOST_TRIES {
            let Some(change) = site.change(parameter, step).or_else(|| site.change(parameter, -step)) else {
                if found.is_some() {
                    break;
                }
                // Only a value near underflow has a share that cannot move it.
                step = if value + step == value { share } else { step / RESIZING };
                continue;
            };
            let effect = length(&change.residuals);
            let size = site.size_touched(&change, self.cancellation);
            let rounding = f64::EPSILON * size;
            let drift = site.noise() * size * (ERROR_SLOPE * step / own_reach).min(1.0);
            let is_effect = effect > ABOVE_NOISE * rounding.max(drift);
            let slope = effect / change.offset.abs();
            // A step that was lengthened for its digits has gone too far if it gives quite another slope.
            if has_grown && last_slope.is_some_and(|last: f64| (slope - last).abs() > OTHER_SLOPE * last) {
                break;
            }
            last_slope = is_effect.then_some(slope);
            let factor = if is_effect { 1.0 / change.offset } else { 0.0 };
            let error = share + rounding.max(drift) / effect.max(f64::MIN_POSITIVE);
            found = Some(Column { slopes: change.residuals.iter().map(|change| change * factor).collect(), error });
            self.reaches[parameter] = (is_effect && step > 2.0 * share * value.abs()).then_some(step / share);
            if !is_effect || effect < CLEAR_OF_ROUNDING * rounding {
                if step >= longest {
                    break;
                }
                has_grown = true;
                step = (step * RESIZING).min(longest);
            } else if !has_grown && size > 0.0 && effect > TOO_STRONG * size && step > 2.0 * share * value.abs() {
                step = (step / RESIZING).max(share * value.abs());
            } else {
                break;
            }
        }
        found
    }

    fn central(&mut self, site: &mut Site, parameter: usize, stretch: f64) -> Option<Column> {
        let value = site.point[parameter];
        let share = stretch * site.noise().cbrt();
        let best_error = site.noise() / share;
        let longest = self.longest_step(parameter, value);
        let reach = self.reaches[parameter].unwrap_or(if value.is_normal() { value.abs() } else { 1.0 });
        let mut step = (share * reach).min(longest);
        let mut found = None;
        let mut has_shrunk = false;
        for _ in 0..MOST_TRIES {
            let Some([near, far]) = site.two_changes(parameter, step) else {
                if found.is_some() {
                    break;
                }
                has_shrunk = true;
                step /= IMBALANCE;
                continue;
            };
            // The parabola through the three points.
            let mut slopes = Vec::with_capacity(near.residuals.len());
            let mut bends = Vec::with_capacity(near.residuals.len());
            for (near_change, far_change) in near.residuals.iter().zip(&far.residuals) {
                let near_slope = near_change / near.offset;
                let bend = (far_change / far.offset - near_slope) * (near.offset / (far.offset - near.offset));
                slopes.push(near_slope - bend);
                bends.push(bend);
            }
            let slope = length(&slopes);
            let size = site.size_touched(&near, self.cancellation).max(site.size_touched(&far, self.cancellation));
            let noise = if slope > 0.0 { site.noise() * size / (slope * step) } else { f64::INFINITY };
            let bend = length(&bends) / slope;
            let truncation = if bend > ABOVE_NOISE * noise { bend * bend } else { 0.0 };
            let is_effect = ABOVE_NOISE * noise < 1.0;
            if !is_effect {
                slopes.fill(0.0);
            }
            found = Some(Column { slopes, error: noise + truncation });
            self.reaches[parameter] = is_effect.then_some(step / share);

            let to_balance = (noise / (2.0 * truncation)).cbrt();
            if truncation > IMBALANCE * noise.max(best_error) && IMBALANCE * noise < NOISIEST.max(site.noise().sqrt()) {
                has_shrunk = true;
                step *= to_balance.max(noise / NOISIEST.max(site.noise().sqrt())).max(1.0 / RESIZING);
            } else if noise > IMBALANCE * truncation.max(best_error) && step < longest && !has_shrunk {
                step = (step * to_balance.min(noise / best_error).min(RESIZING)).min(longest);
            } else {
                break;
            }
        }
        found
    }
}
