//! Gives each component an error floor of its own, and measures how large each gets.
//!
//! A method allows an error of PRECISION times a component, or the floor if that is more. The lower the floor, the
//! deeper a component is followed as it decays, but two things stand in the way. A component that starts from zero may
//! have the same relative error at any step, so it keeps a higher floor until it has grown. And one whose slope is a
//! difference of large terms carries their rounding, so its floor is kept above that.

use super::observer::Observer;
use super::stepper::{Limits, Stepper};
use crate::driver::contract::*;
use crate::driver::problem::Reason;

/// The rounding is measured after this many steps, in which a decay loses a digit or two. It costs two evaluations.
const STEPS_BETWEEN_MEASUREMENTS: u64 = 12;
/// To measure it, z and t are moved by up to this share of themselves: far above rounding, and far below any feature.
const NUDGE: f64 = 1e-11;
/// The rounding in a method's error estimate, as a share of the terms of z' times the step.
const ESTIMATE_ROUNDING: f64 = 4e-15;
/// Under constraints it is this many times more, since each slope comes out of a matrix with the forces of constraint.
const ROUNDING_UNDER_CONSTRAINTS: f64 = 30.0;
/// In a stiff system rounding does not gather through a whole step, but only for this many of the shortest time scale.
const STIFF_MEMORY: f64 = 3.0;
/// A component that passes that level on its way up has not sunk. It must first have been this many times above it.
const RISEN: f64 = 100.0;
/// No floor is lower, so that its reciprocal is far from overflow.
const LOWEST_FLOOR: f64 = 1e-300;

/// What a run has shown of each component of z.
#[derive(Clone, Debug)]
pub struct Sizes {
    /// The largest size at the steps that were seen.
    pub peaks: Vec<f64>,
    /// A bound on what rounding alone may have added up to.
    pub rounding: Vec<f64>,
    /// Whether the stiff method took any of the steps.
    pub was_stiff: bool,
    /// Whether some component has started at, or come down to, a size where its floor and not the precision bounds its error.
    pub has_sunk: bool,
}

/// The observer that sets [`FLOORS`].
pub struct Floors {
    /// The floor of each component while it rises from zero, and the floor that it gets then.
    rising: Vec<f64>,
    risen: Vec<f64>,
    /// The number of attempts at the last measurement.
    measured_at: Option<u64>,
    /// For each component, about the sum of the sizes of the terms in its slope.
    terms: Vec<f64>,
    /// What the run has shown so far.
    pub sizes: Sizes,
}

impl Floors {
    /// With each component's floor while it rises from zero, and afterwards.
    pub fn new(rising: Vec<f64>, risen: Vec<f64>) -> Floors {
        let zeros = vec![0.0; rising.len()];
        let sizes = Sizes { peaks: zeros.clone(), rounding: zeros.clone(), was_stiff: false, has_sunk: false };
        Floors { rising, risen, measured_at: None, terms: zeros, sizes }
    }

    /// Sees how far each slope moves when z and t are nudged. Of the two directions the smaller counts, since the other
    /// may cross a switch.
    fn measure_terms<K: Kernel>(&mut self, stepper: &mut Stepper<K>) -> Result<(), Reason> {
        /// Multiples of this number have fractions that follow no pattern, and so nudges that do not cancel.
        const GOLDEN: f64 = 0.618_033_988_749_895;
        let current = stepper.current();
        let first_share = (stepper.attempts % 1000) as f64 * GOLDEN;
        self.terms.fill(f64::INFINITY);
        for nudge in [NUDGE, -NUDGE] {
            let time = stepper.confined(stepper.time() * (1.0 + nudge));
            let (state, nudged) = stepper.memory().pair(current.value, SPARE_STATE);
            for (at, (nudged, z)) in nudged.iter_mut().zip(state).enumerate() {
                let turns = first_share + at as f64 * GOLDEN;
                let share = 2.0 * (turns - turns as i64 as f64) - 1.0;
                *nudged = z * (1.0 + nudge * share);
            }
            if stepper.run.evaluate(time, SPARE_STATE, SPARE_SLOPE)? {
                let memory = stepper.memory();
                for ((terms, moved), slope) in
                    self.terms.iter_mut().zip(&memory[SPARE_SLOPE]).zip(&memory[current.slope])
                {
                    *terms = terms.min((moved - slope).abs() / NUDGE);
                }
            }
        }
        if self.terms[0].is_infinite() {
            self.terms.fill(0.0);
        }
        Ok(())
    }

    fn set_floors<K: Kernel>(&mut self, stepper: &mut Stepper<K>, steps_since: u64) {
        let precision = stepper.request().precision;
        let gathering_time = stepper.size.min(STIFF_MEMORY / stepper.fastest_rate);
        let magnification = if stepper.run.system.projection.is_some() { ROUNDING_UNDER_CONSTRAINTS } else { 1.0 };
        for (at, floor) in stepper.memory()[FLOORS].iter_mut().enumerate() {
            if self.sizes.peaks[at] * precision > self.rising[at] {
                self.rising[at] = self.risen[at];
            }
            let rounding = magnification * ESTIMATE_ROUNDING * self.terms[at] * gathering_time;
            self.sizes.rounding[at] += rounding * steps_since as f64;
            *floor = self.rising[at].max(rounding).max(LOWEST_FLOOR);
        }
    }
}

impl<K: Kernel> Observer<K> for Floors {
    #[inline]
    fn prepare(&mut self, stepper: &mut Stepper<K>, limits: &mut Limits) -> Result<(), Reason> {
        let mut steps_since = stepper.attempts - self.measured_at.unwrap_or(0);
        if steps_since >= STEPS_BETWEEN_MEASUREMENTS {
            self.measure_terms(stepper)?;
            self.set_floors(stepper, steps_since);
            self.sizes.was_stiff |= stepper.method() == Method::Stiff;
            self.measured_at = Some(stepper.attempts);
            steps_since = 0;
        }
        limits.show_step_after(STEPS_BETWEEN_MEASUREMENTS - steps_since - 1);
        Ok(())
    }

    #[inline]
    fn arrive(&mut self, stepper: &mut Stepper<K>) -> Result<(), Reason> {
        let state = stepper.current().value;
        let precision = stepper.request().precision;
        for ((peak, z), floor) in self.sizes.peaks.iter_mut().zip(&stepper.memory()[state]).zip(&self.risen) {
            *peak = if z.abs() > *peak { z.abs() } else { *peak };
            self.sizes.has_sunk |= (z.abs() * precision < *floor) & (*peak * precision > RISEN * floor);
        }
        if self.measured_at.is_none() {
            // This is the start, and the size of the first step depends on the floors.
            for at in (0..self.rising.len()).filter(|&at| self.sizes.peaks[at] > 0.0) {
                self.rising[at] = self.risen[at];
                self.sizes.has_sunk |= self.sizes.peaks[at] * precision < self.risen[at];
            }
            self.set_floors(stepper, 0);
            self.measured_at = Some(0);
        }
        Ok(())
    }
}
