//! One run in which each unknown has an error floor to suit its own scale, and no smooth bump is passed unseen.

use crate::solve::explicit::Explicit;
use crate::solve::problem::Failed;
use crate::solve::runs::{Finished, Runs};
use crate::system::Layout;
use relmath_runtime::driver::free::{Bumps, Floors, Sizes, Trace};
use relmath_runtime::driver::{Reason, Request};

/// A value must have its digits down to about this share of its scale. Below that, 1E-12 of the scale is the more.
const FULL_DIGITS_DOWN_TO: f64 = 1e-7;
/// The goal never needs a floor below this share of the scale, and on a grid a lower one would fight rounding.
const LOWEST_USUAL_FLOOR: f64 = 1e-14;
/// A run that gets stuck is tried again with no floor below each of these shares of the scale in turn. That is what
/// it takes where a solution ends in a cusp, or the equations have noise or jumps that cannot be located.
const RAISED_FLOORS: [f64; 3] = [1e-16, 1e-13, 1e-10];
/// Below this share of the largest scale, a component may be the rounding of terms that cancel exactly, as in a check
/// of a mass balance. No step makes that smooth, so a run that gets stuck stops controlling it.
const MAYBE_ROUNDING: f64 = 1e-12;
/// An element of an array has a scale of at least this share of the array's. A long array is most often one field on
/// a grid, where following the far tail of a front would cost many steps. At the usual depth it has a single scale.
const SHARE_IN_SHORT_ARRAY: f64 = 1e-20;
const SHARE_IN_LONG_ARRAY: f64 = 1e-4;
const LONG_ARRAY: usize = 64;

/// The shares of its scale down to which a component has its digits, in a decay and in a trough, and where it rises
/// from zero in a run of the whole depth.
const DECAY_SHARE: f64 = 1e-22;
const TROUGH_SHARE: f64 = 1e-280;
const RISE_SHARE: f64 = 1e-60;

/// How far below its scale a component is followed. Each costs more steps than the one before.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Depth {
    /// As far as the goal asks.
    Usual,
    /// Further as it decays, since the digits of small values print too.
    Decays,
    /// As it decays, nearly to underflow.
    Troughs,
    /// That, and also far down where it rises from zero.
    Whole,
}

impl Depth {
    /// The floor of a component at this precision while it rises from zero, as a share of its scale.
    fn while_rising(self, precision: f64) -> f64 {
        match self {
            Depth::Usual => (precision * FULL_DIGITS_DOWN_TO).max(LOWEST_USUAL_FLOOR),
            Depth::Decays | Depth::Troughs => precision * FULL_DIGITS_DOWN_TO,
            Depth::Whole => precision * RISE_SHARE,
        }
    }

    /// The same from then on.
    fn once_risen(self, precision: f64) -> f64 {
        match self {
            Depth::Usual => self.while_rising(precision),
            Depth::Decays => precision * DECAY_SHARE,
            Depth::Troughs | Depth::Whole => precision * TROUGH_SHARE,
        }
    }
}

/// How finely a run is to go.
#[derive(Clone, Copy)]
pub struct Care {
    pub precision: f64,
    pub depth: Depth,
    /// The error that the deck accepts in an answer of so many digits, if it gives one.
    pub absolute: Option<f64>,
    pub digits: usize,
    pub most_steps: u64,
}

impl Care {
    /// The deck's error serves as a floor, except in runs that must follow a trough to reach it.
    fn given_floor(&self) -> Option<f64> {
        self.absolute.filter(|_| self.depth < Depth::Troughs)
    }
}

/// What is known of the sizes of a system's components.
#[derive(Clone)]
pub struct Scales {
    of_components: Vec<f64>,
    /// How many of the raised floors have been needed.
    raisings: usize,
    may_raise: bool,
}

/// A run, with what it showed of the components.
pub struct CarefulRun {
    pub finished: Finished,
    pub sizes: Sizes,
    pub precision: f64,
    /// How far components were followed, which is no more than usual if the floors had to be raised.
    pub depth: Depth,
}

/// Raises the size of each element of an array to its least share of the largest. `sizes` is z, or a whole row.
pub fn lift_in_arrays(layout: &Layout, depth: Depth, sizes: &mut [f64]) {
    for columns in layout.columns() {
        let length = crate::data::length(&columns.dimensions);
        let share = match depth {
            _ if length <= LONG_ARRAY => SHARE_IN_SHORT_ARRAY,
            Depth::Usual => 1.0,
            _ => SHARE_IN_LONG_ARRAY,
        };
        for start in columns.starts {
            let Some(elements) = sizes.get_mut(start..start + length) else { continue };
            let least = share * elements.iter().copied().fold(0.0, f64::max);
            for size in elements {
                *size = size.max(least);
            }
        }
    }
}

impl Scales {
    /// Before any run. A scale that is too large costs only accuracy, which the next run makes up for.
    pub fn guess(initial: &[f64]) -> Scales {
        let largest = initial.iter().fold(1.0, |largest: f64, z| largest.max(z.abs()));
        let of_components = initial.iter().map(|&z| if z == 0.0 { largest } else { z.abs() }).collect();
        Scales { of_components, raisings: 0, may_raise: true }
    }

    /// The same, for a run that is to fail rather than have its floors raised.
    pub fn without_raising(self) -> Scales {
        Scales { may_raise: false, ..self }
    }

    /// Takes the largest sizes of a run for the scales, where they are not zero.
    pub fn follow(&mut self, peaks: &[f64]) {
        for (scale, &peak) in self.of_components.iter_mut().zip(peaks) {
            if peak > 0.0 {
                *scale = peak;
            }
        }
    }

    fn floors(&self, layout: &Layout, care: Care) -> Floors {
        let mut scales = self.of_components.clone();
        lift_in_arrays(layout, care.depth, &mut scales);
        let raised = self.raisings.checked_sub(1).map_or(0.0, |raising| RAISED_FLOORS[raising]);

        // The deck's error is for the answer, and is refined along with the precision.
        let given =
            care.given_floor().map(|absolute| absolute * care.precision * 10.0_f64.powi(care.digits as i32 - 1));
        let largest = scales.iter().copied().fold(0.0, f64::max);
        let least = |scale: f64| if raised > 0.0 && scale < MAYBE_ROUNDING * largest { scale } else { raised * scale };
        let rising = |&scale: &f64| {
            (care.depth.while_rising(care.precision) * scale).max(given.unwrap_or(0.0)).max(least(scale))
        };
        let risen = |&scale: &f64| given.unwrap_or(care.depth.once_risen(care.precision) * scale).max(least(scale));
        Floors::new(scales.iter().map(rising).collect(), scales.iter().map(risen).collect())
    }

    /// Moves on to the next raised floor that makes a difference, and tells whether there is one.
    fn raise_floors(&mut self, care: Care) -> bool {
        let lowest = if care.given_floor().is_some() { 0.0 } else { care.depth.once_risen(care.precision) };
        match (self.raisings..RAISED_FLOORS.len()).find(|&raising| self.may_raise && RAISED_FLOORS[raising] > lowest) {
            Some(raising) => {
                self.raisings = raising + 1;
                true
            }
            None => false,
        }
    }
}

impl Runs<'_> {
    /// Solves over the range of `request`. If the floors have to be raised, `scales` keeps them so for later runs.
    pub(in crate::solve) fn careful_run(
        &mut self,
        request: &Request,
        initial: &[f64],
        care: Care,
        scales: &mut Scales,
    ) -> Result<CarefulRun, Failed> {
        self.traced_run(request, initial, care, scales, None)
    }

    /// The same, followed by a trace if one is given.
    pub(in crate::solve) fn traced_run(
        &mut self,
        request: &Request,
        initial: &[f64],
        mut care: Care,
        scales: &mut Scales,
        mut trace: Option<&mut Trace>,
    ) -> Result<CarefulRun, Failed> {
        let explicit = Explicit::of_high_order(&self.problem.request, !self.compiled.model.system.events.is_empty());
        let method = explicit.method(false);
        let request =
            explicit.or_stiff(Request { precision: care.precision, most_steps: care.most_steps, ..request.clone() });
        let features = self.compiled.model.features(&mut self.compiled.machine.program);
        // A projection puts rounding into components that are still at zero, so their rise cannot be followed far down.
        if self.compiled.model.system.projection.is_some() {
            care.depth = care.depth.min(Depth::Troughs);
        }
        let mut trial = scales.clone();
        loop {
            let mut floors = trial.floors(&self.compiled.model.layout, care);
            let mut probes = std::mem::take(&mut self.probes);
            probes.rewind();
            let result = self.run(
                &method,
                &request,
                initial,
                (((&mut floors, Bumps::new(features)), trace.as_deref_mut()), &mut probes),
            );
            self.probes = probes;
            match result {
                Ok(finished) => {
                    let depth = if trial.raisings == 0 { care.depth } else { Depth::Usual };
                    *scales = trial;
                    return Ok(CarefulRun { finished, sizes: floors.sizes, precision: care.precision, depth });
                }
                Err(failed) => {
                    let floors_may_be_the_cause = matches!(
                        failed.reason(),
                        Some(Reason::StepFloor | Reason::NotFinite | Reason::Stalled | Reason::OutOfSteps)
                    );
                    if floors_may_be_the_cause && care.depth == Depth::Whole {
                        // Away from T = 0 no step is short enough to follow a rise from so low.
                        care.depth = Depth::Troughs;
                    } else if !floors_may_be_the_cause || !trial.raise_floors(care) {
                        return Err(failed);
                    }
                }
            }
        }
    }
}
