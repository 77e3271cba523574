//! Solves the collocation equations of one mesh, by Newton's method.
//!
//! A step is damped until the correction that follows it, with the same factors, is smaller than its own. This is
//! Deuflhard's natural test of monotonicity. Unlike a test of residuals, it does not depend on how stiff the equations are.

use super::chain::Chain;
use super::curve::{Curve, PER_INTERVAL};
use super::gauss::{GAUSS, STAGES, Stages, dot};
use super::stages::{Interval, SMALL_SYSTEM};
use super::{Equations, Failure, Shape};
use crate::driver::Counts;
use crate::memory::all_finite;

const MOST_ITERATIONS: usize = 80;
const LEAST_DAMPING: f64 = 1e-4;
/// While corrections shrink by this factor, the old factors serve.
const FAST: f64 = 0.05;
/// A correction that is within this many times the estimate of rounding is no more than that.
pub(super) const ROUNDING_MARGIN: f64 = 10.0;
/// Corrections of this share are small enough for rounding to be the cause.
const NEARLY_DONE: f64 = 1e-6;
/// In judging a step, no component counts as smaller than this share of the largest. It may be all rounding.
const LEAST_SCALE: f64 = 1e-10;
/// A component that has shrunk to this share is on its way to zero, which it would never quite reach.
const VANISHED: f64 = 1e-20;
/// The most numbers that the factors may hold, the most intervals, and roughly the most nanoseconds for all
/// factorisations. Work is counted and not timed, so that runs repeat exactly.
const MOST_NUMBERS: usize = 1 << 27;
const MOST_INTERVALS: usize = 100_000;
const MOST_WORK: f64 = 3e10;

/// A problem, with the room that solving it takes.
pub struct Collocation<'a, E> {
    pub(super) equations: &'a mut E,
    pub(super) shape: &'a Shape,
    /// The highest derivatives are multiplied by this. Below 1, it makes an easier problem.
    pub(super) strength: f64,
    /// The factors of each interval of the latest mesh. Those after them are spare.
    pub(super) intervals: Vec<Interval>,
    chain: Chain,
    condition_slopes: Vec<f64>,
    /// About how far rounding moves each component of the latest solution.
    pub(super) rounding: Vec<f64>,
    pub(super) counts: Counts,
    work: f64,
}

/// The length of a vector whose components are measured by `scales`.
fn norm(sizes: &[f64], scales: &[f64]) -> f64 {
    sizes.iter().zip(scales).map(|(size, scale)| (size / scale).powi(2)).sum::<f64>().sqrt()
}

/// Sizes with none so small that it could not serve as a unit.
fn as_scales(mut sizes: Vec<f64>) -> Vec<f64> {
    let largest = sizes.iter().copied().fold(0.0, f64::max);
    let largest = if largest < f64::MIN_POSITIVE.sqrt() { 1.0 } else { largest };
    for size in &mut sizes {
        *size = if *size == 0.0 { largest } else { size.max(LEAST_SCALE * largest) };
    }
    sizes
}

impl<'a, E: Equations> Collocation<'a, E> {
    /// Nothing is evaluated yet.
    pub fn new(equations: &'a mut E, shape: &'a Shape) -> Self {
        Collocation {
            equations,
            shape,
            strength: 1.0,
            intervals: Vec::new(),
            chain: Chain::default(),
            condition_slopes: vec![0.0; 2 * shape.size * shape.size],
            rounding: vec![0.0; shape.size],
            counts: Counts::default(),
            work: 0.0,
        }
    }

    /// The code of the problem.
    pub fn equations(&mut self) -> &mut E {
        self.equations
    }

    /// The work so far. Its steps are the intervals of all meshes that were solved, or were given up.
    pub fn counts(&self) -> Counts {
        self.counts
    }

    /// About how far rounding moves each component of the latest solution.
    pub fn rounding(&self) -> &[f64] {
        &self.rounding
    }

    /// f(x, z), at the present strength.
    #[inline]
    pub(super) fn slopes(&mut self, x: f64, z: &[f64], slopes: &mut [f64]) -> Result<(), Failure> {
        self.counts.evaluations += 1;
        self.equations.slopes(x, z, slopes)?;
        for slope in &mut slopes[self.shape.tail..] {
            *slope *= self.strength;
        }
        Ok(())
    }

    /// By how much a curve misses the equations. In the place of each start stands the gap at that interval's end,
    /// and in the place of the last z stand the conditions.
    fn residuals(&mut self, curve: &Curve, residuals: &mut Curve) -> Result<(), Failure> {
        let size = self.shape.size;
        let mut z = vec![0.0; size];
        let mut slopes = vec![0.0; size];
        let (intervals, conditions) = residuals.values.split_at_mut(curve.values.len() - size);
        for (number, own) in intervals.chunks_exact_mut(PER_INTERVAL * size).enumerate() {
            let piece = curve.piece(number);
            let (gaps, misses) = own.split_at_mut(size);
            let misses: &mut [Stages] = misses.as_chunks_mut().0;
            for (stage, shares) in GAUSS.rises.iter().enumerate() {
                piece.read(shares, &mut z);
                self.slopes(piece.point(stage), &z, &mut slopes)?;
                if !slopes.iter().all(|slope| slope.is_finite()) {
                    return Err(Failure::Undefined(piece.point(stage)));
                }
                for ((miss, slope), own) in misses.iter_mut().zip(&slopes).zip(piece.slopes) {
                    miss[stage] = piece.length * slope - own[stage];
                }
            }
            for (at, (gap, end)) in gaps.iter_mut().zip(curve.node(number + 1)).enumerate() {
                *gap = piece.start[at] - end + dot(&GAUSS.weights, &piece.slopes[at]);
            }
        }
        self.equations.conditions(&curve.ends(), conditions)?;
        for condition in conditions.iter_mut() {
            *condition = -*condition;
        }
        if all_finite(conditions) { Ok(()) } else { Err(Failure::UndefinedConditions) }
    }

    /// Refuses a mesh whose factors would take too much memory or time.
    fn afford(&mut self, intervals: usize) -> Result<(), Failure> {
        /// Evaluations and overheads, in nanoseconds for each interval.
        const FIXED_WORK: usize = 2000;
        /// The factors of a sparse matrix have a few times its entries.
        const FILL: usize = 4;
        let size = self.shape.size;
        let dense = (STAGES * size).pow(2);
        let sparse = FILL * STAGES * STAGES * (self.shape.places.len() + size);
        let factors = if size <= SMALL_SYSTEM { dense } else { sparse.min(FILL * dense) };
        self.work += (intervals * (FIXED_WORK + factors * size + size.pow(3))) as f64;
        let fits = intervals <= MOST_INTERVALS && intervals * (factors + 3 * size * size) <= MOST_NUMBERS;
        if fits && self.work <= MOST_WORK { Ok(()) } else { Err(Failure::TooCostly) }
    }

    /// Linearises the equations about a curve, and factors them.
    fn factor(&mut self, curve: &Curve, scales: &[f64]) -> Result<(), Failure> {
        let shape = self.shape;
        let count = curve.intervals();
        self.afford(count)?;
        while self.intervals.len() < count {
            self.intervals.push(Interval::new(shape)?);
        }
        self.equations.condition_slopes(&curve.ends(), &mut self.condition_slopes)?;
        if !all_finite(&self.condition_slopes) {
            return Err(Failure::UndefinedConditions);
        }
        self.chain.begin(count, &self.condition_slopes, scales);
        let mut z = vec![0.0; shape.size];
        let mut entries = vec![0.0; shape.places.len()];
        let mut work = vec![[0.0; STAGES]; shape.size];
        let mut transfer = vec![0.0; shape.size * shape.size];
        for (number, (piece, interval)) in curve.pieces().zip(&mut self.intervals).enumerate() {
            if self.equations.is_stopped() {
                return Err(Failure::Interrupted);
            }
            for (stage, shares) in GAUSS.rises.iter().enumerate() {
                piece.read(shares, &mut z);
                self.equations.jacobian(piece.point(stage), &z, &mut entries)?;
                for ((kept, entry), &(row, _)) in interval.jacobian.iter_mut().zip(&entries).zip(&shape.places) {
                    let strength = if row as usize >= shape.tail { self.strength } else { 1.0 };
                    // At a cusp, a zero serves better than an infinite slope.
                    kept[stage] = if entry.is_finite() { piece.length * strength * entry } else { 0.0 };
                }
            }
            interval.factor(shape, &|| self.equations.is_stopped())?;
            interval.transfer(shape, &mut work, &mut transfer);
            self.chain.add(number, &transfer)?;
        }
        self.chain.end(count, &self.condition_slopes)
    }

    /// The correction that the present factors give for some residuals.
    fn correct(&mut self, residuals: &Curve, correction: &mut Curve) {
        let size = self.shape.size;
        let mut work = vec![[0.0; STAGES]; size];
        let mut nodes = Vec::with_capacity(residuals.mesh.len() * size);
        for (piece, interval) in residuals.pieces().zip(&mut self.intervals) {
            work.copy_from_slice(piece.slopes);
            interval.solve(&mut work);
            nodes.extend(piece.start.iter().zip(&work).map(|(gap, slopes)| gap + dot(&GAUSS.weights, slopes)));
        }
        nodes.extend_from_slice(residuals.node(residuals.intervals()));
        self.chain.solve(&mut nodes);
        correction.values.copy_from_slice(&residuals.values);
        let parts = correction.values.chunks_mut(PER_INTERVAL * size);
        for (number, (own, node)) in parts.zip(nodes.chunks_exact(size)).enumerate() {
            let (start, slopes) = own.split_at_mut(size);
            start.copy_from_slice(node);
            if !slopes.is_empty() {
                let slopes = slopes.as_chunks_mut().0;
                self.intervals[number].add_start(self.shape, node, slopes);
                self.intervals[number].solve(slopes);
            }
        }
    }

    /// Estimates `rounding`, as the correction for residuals that are one rounding of their terms.
    fn estimate_rounding(&mut self, curve: &Curve) {
        let size = self.shape.size;
        let mut terms = Curve { values: curve.values.iter().map(|value| value.abs()).collect(), ..curve.clone() };
        let (intervals, conditions) = terms.values.split_at_mut(curve.values.len() - size);
        for (own, interval) in intervals.chunks_exact_mut(PER_INTERVAL * size).zip(&self.intervals) {
            let (start, slopes) = own.split_at_mut(size);
            for (&(row, column), entries) in self.shape.places.iter().zip(&interval.jacobian) {
                for (term, entry) in slopes[row as usize * STAGES..].iter_mut().zip(entries) {
                    *term += entry.abs() * start[column as usize];
                }
            }
        }
        let ends = curve.ends();
        for (term, slopes) in conditions.iter_mut().zip(self.condition_slopes.chunks_exact(2 * size)) {
            *term = slopes.iter().zip(&ends).map(|(slope, end)| (slope * end).abs()).sum();
        }
        // A linear congruential generator gives factors from -1 to 1 with no pattern.
        let mut state = 1_u32;
        for term in &mut terms.values {
            state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            *term *= f64::EPSILON * f64::from(state.cast_signed()) / f64::from(i32::MAX);
        }
        let mut moved = terms.clone();
        self.correct(&terms, &mut moved);
        self.rounding = moved.peaks();
    }

    /// Whether a correction of these sizes leaves each component within `precision` of its size, or within rounding.
    fn is_done(&mut self, curve: &Curve, sizes: &[f64], changes: &[f64], precision: f64) -> bool {
        let is_precise = changes.iter().zip(sizes).all(|(change, size)| *change <= precision * size);
        let largest = sizes.iter().copied().fold(0.0, f64::max);
        if !is_precise && changes.iter().any(|&change| change > NEARLY_DONE * largest) {
            return false;
        }
        self.estimate_rounding(curve);
        (0..sizes.len()).all(|at| changes[at] <= precision * sizes[at] + ROUNDING_MARGIN * self.rounding[at])
    }

    /// Solves on the mesh of a guess, until corrections are below this share of each component's size.
    pub(super) fn solve(&mut self, guess: Curve, precision: f64) -> Result<Curve, Failure> {
        let intervals = guess.intervals() as u64;
        let result = self.iterate(guess, precision);
        *(if result.is_ok() { &mut self.counts.steps } else { &mut self.counts.rejected }) += intervals;
        result
    }

    fn iterate(&mut self, mut curve: Curve, precision: f64) -> Result<Curve, Failure> {
        let [mut residuals, mut step, mut trial, mut next_step] = std::array::from_fn(|_| curve.clone());
        self.residuals(&curve, &mut residuals)?;
        let mut sizes = curve.peaks();
        let mut first_sizes = sizes.clone();
        let mut damping = 1.0_f64;
        let mut has_factors = false;
        for _ in 0..MOST_ITERATIONS {
            if !has_factors {
                self.factor(&curve, &as_scales(sizes.clone()))?;
                self.correct(&residuals, &mut step);
                if !all_finite(&step.values) {
                    return Err(Failure::Singular);
                }
            }
            let step_sizes = step.peaks();
            let scales = as_scales(sizes.iter().zip(&step_sizes).map(|(size, step)| size.max(*step)).collect());
            let length = norm(&step_sizes, &scales);
            let (next_sizes, contraction) = loop {
                trial.set_sum(&curve, damping, &step);
                let mut shorter = damping / 4.0;
                match self.residuals(&trial, &mut residuals) {
                    Err(Failure::Undefined(_) | Failure::UndefinedConditions) => {}
                    Err(failure) => return Err(failure),
                    Ok(()) => {
                        self.correct(&residuals, &mut next_step);
                        let next_sizes = next_step.peaks();
                        let contraction = norm(&next_sizes, &scales) / length;
                        let is_better = contraction <= 1.0 - damping / 4.0 || length <= NEARLY_DONE || has_factors;
                        if is_better && all_finite(&next_step.values) {
                            break (next_sizes, contraction);
                        }
                        // What the correction has beyond its linear part tells how far the linearisation holds.
                        let holds = 0.5 * damping * damping / (contraction - 1.0 + damping);
                        shorter = holds.max(damping / 10.0).min(damping / 2.0);
                    }
                }
                if self.is_done(&curve, &sizes, &step_sizes, precision) {
                    return Ok(curve);
                }
                damping = shorter;
                if damping < LEAST_DAMPING {
                    return Err(self.cause_of_stall(&step));
                }
            };
            std::mem::swap(&mut curve, &mut trial);
            std::mem::swap(&mut step, &mut next_step);
            sizes = curve.peaks();
            if self.is_done(&curve, &sizes, &next_sizes, precision) {
                trial.set_sum(&curve, 1.0, &step);
                return Ok(trial);
            }
            has_factors = damping == 1.0 && contraction <= FAST;
            damping = (damping * if contraction <= 1.0 - damping / 2.0 { 4.0 } else { 1.5 }).min(1.0);
            if clear_vanished(&mut curve, &mut sizes, &mut first_sizes) {
                self.residuals(&curve, &mut residuals).map_err(|_| Failure::Diverged)?;
                has_factors = false;
            }
        }
        Err(self.cause_of_stall(&step))
    }

    /// Why the iteration gets nowhere, given its last step. With equations that are singular but for rounding, that
    /// step is mostly rounding too.
    fn cause_of_stall(&mut self, step: &Curve) -> Failure {
        const MOSTLY_ROUNDING: f64 = 1e-2;
        self.estimate_rounding(step);
        let is_noise =
            step.peaks().iter().zip(&self.rounding).all(|(size, rounding)| MOSTLY_ROUNDING * size <= *rounding);
        if is_noise { Failure::Singular } else { Failure::Diverged }
    }

    /// Takes some full steps in which the `held` components stay as they are, if each has a finite result. Where one
    /// of those is an eigenvalue this is inverse iteration, and leads to the mode whose eigenvalue is nearest.
    pub fn settle(&mut self, guess: &Curve, held: &[usize]) -> Result<Curve, Failure> {
        const STEPS: usize = 8;
        let mut curve = guess.halved().halved();
        let [mut residuals, mut step, mut next] = std::array::from_fn(|_| curve.clone());
        for _ in 0..STEPS {
            self.residuals(&curve, &mut residuals)?;
            self.factor(&curve, &as_scales(curve.peaks()))?;
            self.correct(&residuals, &mut step);
            for &component in held {
                step.clear(component);
            }
            next.set_sum(&curve, 1.0, &step);
            std::mem::swap(&mut curve, &mut next);
        }
        self.residuals(&curve, &mut residuals).map(|()| curve)
    }
}

/// Makes exactly zero, once, each component that is on its way there. Tells whether there was one.
fn clear_vanished(curve: &mut Curve, sizes: &mut [f64], first_sizes: &mut [f64]) -> bool {
    let mut has_cleared = false;
    for (component, (size, first)) in sizes.iter_mut().zip(first_sizes).enumerate() {
        if *size > 0.0 && *size < VANISHED * *first {
            curve.clear(component);
            *size = 0.0;
            *first = 0.0;
            has_cleared = true;
        }
    }
    has_cleared
}
