//! One run in which each unknown has an error floor to suit its own scale, and no smooth bump is passed unseen.

use crate::solve::explicit::Explicit;
use crate::solve::problem::Failed;
use crate::solve::runs::{Finished, Runs};
use crate::system::Layout;
use relmath_runtime::driver::free::{Bumps, Floors, Sizes};
use relmath_runtime::driver::{Reason, Request};

/// A value must have its digits down to about this share of its scale. Below that, 1E-12 of the scale is the more.
const FULL_DIGITS_DOWN_TO: f64 = 1e-7;
/// A run that gets stuck is tried again with no floor below each of these shares of the scale in turn. That is what
/// it takes where a solution ends in a cusp, or the equations have noise or jumps that cannot be located.
const RAISED_FLOORS: [f64; 3] = [1e-16, 1e-13, 1e-10];
/// Below this share of the largest scale, a component may be the rounding of terms that cancel exactly, as in a check
/// of a mass balance. No step makes that smooth, so a run that gets stuck stops controlling it.
const MAYBE_ROUNDING: f64 = 1e-12;
/// An element of an array has a scale of at least this share of the array's. A long array is most often one field on
/// a grid, where following the far tail of a front would cost many steps.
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
    fn while_rising(self) -> f64 {
        if self == Depth::Whole { RISE_SHARE } else { FULL_DIGITS_DOWN_TO }
    }

    fn once_risen(self) -> f64 {
        match self {
            Depth::Usual => FULL_DIGITS_DOWN_TO,
            Depth::Decays => DECAY_SHARE,
            Depth::Troughs | Depth::Whole => TROUGH_SHARE,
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
}

/// A run, with what it showed of the components.
pub struct CarefulRun {
    pub finished: Finished,
    pub sizes: Sizes,
    pub precision: f64,
    /// Whether components were followed far below their scales.
    pub follows_decays: bool,
}

/// Raises the size of each element of an array to its least share of the largest. `sizes` is z, or a whole row.
pub fn lift_in_arrays(layout: &Layout, sizes: &mut [f64]) {
    for columns in layout.columns() {
        let length = crate::data::length(&columns.dimensions);
        let share = if length > LONG_ARRAY { SHARE_IN_LONG_ARRAY } else { SHARE_IN_SHORT_ARRAY };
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
    pub fn guess(layout: &Layout, initial: &[f64]) -> Scales {
        let largest = initial.iter().fold(1.0, |largest: f64, z| largest.max(z.abs()));
        let mut of_components: Vec<f64> = initial.iter().map(|&z| if z == 0.0 { largest } else { z.abs() }).collect();
        lift_in_arrays(layout, &mut of_components);
        Scales { of_components, raisings: 0 }
    }

    /// Takes the largest sizes of a run for the scales, where they are not zero.
    pub fn follow(&mut self, layout: &Layout, peaks: &[f64]) {
        let mut peaks = peaks.to_vec();
        lift_in_arrays(layout, &mut peaks);
        for (scale, peak) in self.of_components.iter_mut().zip(peaks) {
            if peak > 0.0 {
                *scale = peak;
            }
        }
    }

    fn floors(&self, care: Care) -> Floors {
        let raised = self.raisings.checked_sub(1).map_or(0.0, |raising| RAISED_FLOORS[raising]);

        // The deck's error is for the answer, and is refined along with the precision.
        let given =
            care.given_floor().map(|absolute| absolute * care.precision * 10.0_f64.powi(care.digits as i32 - 1));
        let largest = self.of_components.iter().copied().fold(0.0, f64::max);
        let least = |scale: f64| if raised > 0.0 && scale < MAYBE_ROUNDING * largest { scale } else { raised * scale };
        let rising = |&scale: &f64| {
            (care.precision * care.depth.while_rising() * scale).max(given.unwrap_or(0.0)).max(least(scale))
        };
        let risen = |&scale: &f64| given.unwrap_or(care.precision * care.depth.once_risen() * scale).max(least(scale));
        Floors::new(self.of_components.iter().map(rising).collect(), self.of_components.iter().map(risen).collect())
    }

    /// Moves on to the next raised floor that makes a difference, and tells whether there is one.
    fn raise_floors(&mut self, care: Care) -> bool {
        let lowest = if care.given_floor().is_some() { 0.0 } else { care.precision * care.depth.once_risen() };
        match (self.raisings..RAISED_FLOORS.len()).find(|&raising| RAISED_FLOORS[raising] > lowest) {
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
        mut care: Care,
        scales: &mut Scales,
    ) -> Result<CarefulRun, Failed> {
        let explicit = Explicit::of_high_order(&self.problem.request, !self.compiled.model.system.events.is_empty());
        let method = explicit.method(false);
        let request = explicit.or_stiff(Request { precision: care.precision, most_steps: care.most_steps, ..*request });
        let features = self.compiled.model.features(&mut self.compiled.machine.program);
        let mut trial = scales.clone();
        loop {
            let mut floors = trial.floors(care);
            match self.run(&method, &request, initial, (&mut floors, Bumps::new(features))) {
                Ok(finished) => {
                    let follows_decays = care.depth > Depth::Usual && trial.raisings == 0;
                    *scales = trial;
                    return Ok(CarefulRun { finished, sizes: floors.sizes, precision: care.precision, follows_decays });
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
