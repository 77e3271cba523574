//! Says along which switches the solution slides, and finds when it leaves them.
//!
//! A surface starts to hold when the solution is on it and both sides lead into it, which is when its weight lies
//! from 0 to 1. It lets go when the weight leaves that range. The solution then parts from it along a tangent, so the
//! equations are kept to the side that it leaves for until it is clear of rounding.

use super::stepper::{Limits, RETREAT, Setback, Stepper};
use crate::driver::contract::*;
use crate::driver::problem::{Gauge, Reason, Surfaces};
use crate::memory::{Buffer, all_finite};

/// A weight is out of range when it passes an end by this much. The search in a step asks for twice as much, so that
/// it is surely out where the search says.
const WEIGHT_ROUNDING: f64 = 1e-13;
/// The weights are sampled at the ends of this many equal parts of a step.
const PARTS: usize = 6;
/// The samples follow a weight if their second differences are within this, and a share of its distance from the ends.
const LEAST_BEND: f64 = 0.01;
const BEND_SHARE: f64 = 0.25;
/// A step of this share of the range is not halved for that, since the weight may jump.
const SHORTEST_SHARE: f64 = 1e-7;
/// Enough halvings or golden sections to reach rounding, in a time and in the height of a peak.
const BISECTIONS: u32 = 64;
const SECTIONS: u32 = 32;

/// How the equations treat one surface.
#[derive(Clone, Copy, PartialEq)]
enum Mode {
    /// Each evaluation takes the side that it is on.
    Free,
    Sliding,
    /// The solution has just left for this side, 1 or -1.
    Leaving(f64),
}

/// The gauges of all the surfaces at one point.
#[derive(Default)]
struct Gauges(Vec<f64>);

impl Gauges {
    fn of(&self, surface: usize, gauge: Gauge) -> f64 {
        self.0[gauge.place(surface)]
    }

    /// How far a weight is inside its range. It is negative outside, and where the sides lead away from the surface.
    fn margin(&self, surface: usize) -> f64 {
        let weight = self.of(surface, Gauge::Weight);
        if self.of(surface, Gauge::Pull) > 0.0 && weight.is_finite() { weight.min(1.0 - weight) } else { -1.0 }
    }

    /// The side on which the solution lies beyond doubt, or zero.
    fn clear_side(&self, surface: usize) -> f64 {
        let gap = self.of(surface, Gauge::Gap);
        if gap.abs() <= self.of(surface, Gauge::Tolerance) { 0.0 } else { gap.signum() }
    }
}

pub(super) struct Slides {
    surfaces: Surfaces,
    modes: Vec<Mode>,
    /// The gauges at the last point.
    last: Option<Gauges>,
    /// The time at which a surface has been found to let go.
    release: Option<f64>,
}

impl Slides {
    pub fn new(surfaces: Surfaces) -> Slides {
        Slides { surfaces, modes: vec![Mode::Free; surfaces.count], last: None, release: None }
    }

    fn set<K: Kernel>(&mut self, stepper: &mut Stepper<K>, surface: usize, mode: Mode) {
        self.modes[surface] = mode;
        let sides = match mode {
            Mode::Free => [0.0, 0.0],
            Mode::Sliding => [-1.0, 1.0],
            Mode::Leaving(side) => [side, side],
        };
        stepper.memory()[self.surfaces.sides][2 * surface..][..2].copy_from_slice(&sides);
    }

    /// The gauges at a point. They are NaN if a side that they need has no value there.
    fn gauges<K: Kernel>(&self, stepper: &mut Stepper<K>, time: f64, state: Buffer) -> Result<Gauges, Reason> {
        let length = Gauge::ALL.len() * self.surfaces.count;
        let time = stepper.confined(time);
        stepper.run.need_results(length);
        match stepper.run.call(self.surfaces.gauges, time, state, stepper.current().slope) {
            Ok(()) => Ok(Gauges(stepper.memory()[SPARE_RESULTS].to_vec())),
            Err(Interruption::Trial) => Ok(Gauges(vec![f64::NAN; length])),
            Err(Interruption::Fatal) => Err(Reason::Interrupted),
        }
    }

    fn gauges_here<K: Kernel>(&self, stepper: &mut Stepper<K>) -> Result<Gauges, Reason> {
        self.gauges(stepper, stepper.time(), stepper.current().value)
    }

    fn gauges_in_step<K: Kernel>(&self, stepper: &mut Stepper<K>, time: f64) -> Result<Gauges, Setback> {
        let state = stepper.interpolate(time)?;
        Ok(self.gauges(stepper, time, state)?)
    }

    /// The sliding surface whose weight has the least margin, and that margin.
    fn weakest(&self, gauges: &Gauges) -> Option<(usize, f64)> {
        let sliding = (0..self.modes.len()).filter(|&surface| self.modes[surface] == Mode::Sliding);
        sliding.map(|surface| (surface, gauges.margin(surface))).min_by(|a, b| a.1.total_cmp(&b.1))
    }

    fn least_margin(&self, gauges: &Gauges) -> f64 {
        self.weakest(gauges).map_or(1.0, |(_, margin)| margin)
    }

    /// A step is about to be tried.
    pub fn prepare<K: Kernel>(&mut self, stepper: &Stepper<K>, limits: &mut Limits) {
        limits.show_step_after(0);
        self.release = self.release.filter(|&time| stepper.is_before(stepper.time(), time));
        if let Some(time) = self.release {
            limits.land_on(time);
        }
    }

    /// Sends back the step in hand if a mode has ceased to be right inside it.
    pub fn observe<K: Kernel>(&mut self, stepper: &mut Stepper<K>) -> Result<(), Setback> {
        if self.modes.iter().all(|&mode| mode == Mode::Free) {
            return Ok(());
        }
        let start = stepper.time();
        let step = stepper.reached() - start;
        let time_of = |part: usize| start + step * part as f64 / PARTS as f64;
        let mut samples = vec![self.gauges_here(stepper)?];
        for part in 1..PARTS {
            samples.push(self.gauges_in_step(stepper, time_of(part))?);
        }
        samples.push(self.gauges_in_step(stepper, stepper.reached())?);
        let range = (stepper.request().end() - stepper.request().start).abs();
        let can_shrink = RETREAT * RETREAT * step.abs() > stepper.shortest();
        if can_shrink && (self.turns_back(&samples) || step.abs() > SHORTEST_SHARE * range && self.bends(&samples)) {
            return Err(Setback::Retry { size: RETREAT * step.abs(), reason: Reason::StepFloor });
        }
        if self.release == Some(stepper.reached()) {
            return Ok(());
        }
        let margins: Vec<f64> = samples.iter().map(|gauges| self.least_margin(gauges)).collect();
        for part in 0..=PARTS {
            let [before, after] = [part.saturating_sub(1), (part + 1).min(PARTS)];
            let is_trough = margins[part] <= margins[before].min(margins[after]);
            let may_dip = is_trough && margins[part] < margins[before].max(margins[after]) - margins[part];
            let outside = if part > 0 && margins[part] < -2.0 * WEIGHT_ROUNDING {
                Some(if part == PARTS { stepper.reached() } else { time_of(part) })
            } else if may_dip {
                self.dip(stepper, [time_of(before), time_of(after)])?
            } else {
                None
            };
            if let Some(outside) = outside {
                let release = self.first_outside(stepper, [time_of(before), outside])?;
                if !stepper.is_before(release, stepper.reached()) {
                    return Ok(());
                }
                self.release = Some(release);
                return Err(Setback::Retry { size: step.abs().max(stepper.shortest()), reason: Reason::StepFloor });
            }
        }
        Ok(())
    }

    /// Whether the solution has come back through a surface that it was leaving.
    fn turns_back(&self, samples: &[Gauges]) -> bool {
        self.modes.iter().enumerate().any(|(surface, &mode)| {
            let is_across = |gauges: &Gauges| mode == Mode::Leaving(-gauges.clear_side(surface));
            samples[1..].iter().any(is_across)
        })
    }

    /// Whether a weight changes too fast for the samples to show all that it does. While a body sticks, nothing else
    /// keeps the steps short.
    fn bends(&self, samples: &[Gauges]) -> bool {
        let bends_at = |surface: usize, near: &[Gauges]| {
            let [first, middle, last] = [0, 1, 2].map(|at| near[at].of(surface, Gauge::Weight));
            (first - 2.0 * middle + last).abs() > LEAST_BEND + BEND_SHARE * near[1].margin(surface).max(0.0)
        };
        let mut sliding = (0..self.modes.len()).filter(|&surface| self.modes[surface] == Mode::Sliding);
        sliding.any(|surface| samples.windows(3).any(|near| bends_at(surface, near)))
    }

    fn margin_at<K: Kernel>(&self, stepper: &mut Stepper<K>, time: f64) -> Result<f64, Setback> {
        let gauges = self.gauges_in_step(stepper, time)?;
        Ok(self.least_margin(&gauges) + 2.0 * WEIGHT_ROUNDING)
    }

    /// A time in a span at which a weight is out of range, sought by golden sections.
    fn dip<K: Kernel>(&self, stepper: &mut Stepper<K>, [mut near, mut far]: [f64; 2]) -> Result<Option<f64>, Setback> {
        const GOLDEN: f64 = 0.381_966_011_250_105;
        let mut best = near + GOLDEN * (far - near);
        let mut least = self.margin_at(stepper, best)?;
        for _ in 0..SECTIONS {
            if least < 0.0 {
                break;
            }
            let trial = best + GOLDEN * (far - best);
            let margin = self.margin_at(stepper, trial)?;
            if margin < least {
                near = best;
                best = trial;
                least = margin;
            } else {
                far = near;
                near = trial;
            }
        }
        Ok((least < 0.0 && stepper.is_before(stepper.time(), best)).then_some(best))
    }

    /// The first time at which a weight is out of range, between one at which none is and one at which one is.
    fn first_outside<K: Kernel>(
        &self,
        stepper: &mut Stepper<K>,
        [mut inside, mut outside]: [f64; 2],
    ) -> Result<f64, Setback> {
        for _ in 0..BISECTIONS {
            let middle = inside + (outside - inside) / 2.0;
            if middle == inside || middle == outside {
                break;
            }
            if self.margin_at(stepper, middle)? < 0.0 {
                outside = middle;
            } else {
                inside = middle;
            }
        }
        Ok(outside)
    }

    /// Sets the modes for the current point, and moves z onto the surfaces that hold. Tells whether z' has changed.
    /// After `has_jumped`, z may be anywhere.
    pub fn settle<K: Kernel>(&mut self, stepper: &mut Stepper<K>, has_jumped: bool) -> Result<bool, Reason> {
        let before = self.modes.clone();
        let gauges = self.gauges_here(stepper)?;
        let last = self.last.take().filter(|_| !has_jumped);
        let mut touched = Vec::new();
        for surface in 0..self.modes.len() {
            let is_clear = gauges.clear_side(surface) != 0.0;
            let gap = gauges.of(surface, Gauge::Gap);
            let has_crossed = last.as_ref().is_some_and(|last| last.of(surface, Gauge::Gap).signum() != gap.signum());
            let is_on = match self.modes[surface] {
                Mode::Sliding => !(is_clear && has_jumped),
                Mode::Leaving(side) => !is_clear || side * gap < 0.0 && !has_jumped,
                Mode::Free => !is_clear || has_crossed,
            };
            if is_on {
                touched.push(surface);
            } else {
                self.set(stepper, surface, Mode::Free);
            }
        }
        if touched.is_empty() {
            self.last = Some(gauges);
            return Ok(before != self.modes);
        }
        // Each change may call for another, but a surface seldom changes more than twice.
        for _ in 0..=2 * touched.len() {
            self.let_go(stepper)?;
            if !self.take_hold(stepper, &touched)? {
                break;
            }
        }
        self.let_go(stepper)?;
        let has_slid = self.modes.contains(&Mode::Sliding);
        if has_slid {
            self.project(stepper)?;
        }
        let mut has_arrived = false;
        for surface in touched {
            match self.modes[surface] {
                Mode::Sliding if before[surface] != Mode::Sliding => {
                    has_arrived |= gauges.of(surface, Gauge::Gap) != 0.0;
                    self.prefer_own_law(stepper, surface)?;
                }
                Mode::Leaving(side) if gauges.clear_side(surface) == -side => self.set(stepper, surface, Mode::Free),
                _ => {}
            }
        }
        self.last = Some(self.gauges_here(stepper)?);
        Ok(has_arrived || before != self.modes)
    }

    /// Releases the surfaces whose weights are out of range, the worst first.
    fn let_go<K: Kernel>(&mut self, stepper: &mut Stepper<K>) -> Result<(), Reason> {
        while self.modes.contains(&Mode::Sliding) {
            let gauges = self.gauges_here(stepper)?;
            let Some((surface, _)) = self.weakest(&gauges).filter(|&(_, margin)| margin < -WEIGHT_ROUNDING) else {
                break;
            };
            let weight = gauges.of(surface, Gauge::Weight);
            let has_side = gauges.of(surface, Gauge::Pull) > 0.0 && weight.is_finite();
            self.set(stepper, surface, if has_side { Mode::Leaving((weight - 0.5).signum()) } else { Mode::Free });
        }
        Ok(())
    }

    /// Makes the first of these surfaces hold that can, and tells whether there is one.
    fn take_hold<K: Kernel>(&mut self, stepper: &mut Stepper<K>, touched: &[usize]) -> Result<bool, Reason> {
        for &surface in touched {
            let mode = self.modes[surface];
            if mode == Mode::Sliding {
                continue;
            }
            self.set(stepper, surface, Mode::Sliding);
            let gauges = self.gauges_here(stepper)?;
            let is_sound = |other: usize| gauges.of(other, Gauge::Weight).is_finite();
            if gauges.margin(surface) >= 0.0
                && gauges.of(0, Gauge::Ambiguity) == 0.0
                && (0..self.modes.len()).all(is_sound)
            {
                return Ok(true);
            }
            self.set(stepper, surface, mode);
        }
        Ok(false)
    }

    /// Frees a surface if the equations have a case for it that keeps the solution there, as static friction does.
    fn prefer_own_law<K: Kernel>(&mut self, stepper: &mut Stepper<K>, surface: usize) -> Result<(), Reason> {
        self.set(stepper, surface, Mode::Free);
        let gauges = self.gauges_here(stepper)?;
        if gauges.of(surface, Gauge::Gap) != 0.0 || gauges.of(surface, Gauge::OwnLaw) != 1.0 {
            self.set(stepper, surface, Mode::Sliding);
        }
        Ok(())
    }

    /// Moves z onto the surfaces that hold. It is off them by no more than the error of a step.
    fn project<K: Kernel>(&self, stepper: &mut Stepper<K>) -> Result<(), Reason> {
        let current = stepper.current();
        let time = stepper.confined(stepper.time());
        stepper.run.need_results(stepper.run.system.size);
        stepper.run.call(self.surfaces.projection, time, current.value, current.slope)?;
        if all_finite(&stepper.memory()[SPARE_RESULTS]) {
            stepper.memory().copy(SPARE_RESULTS, current.value);
        }
        Ok(())
    }
}

/// Whether the step in hand, which has crossed a switch, ends where the equations lead straight back across it.
pub(super) fn is_pushed_back<K: Kernel>(stepper: &mut Stepper<K>) -> bool {
    /// The way back may be slower than the way there, so the tangent is followed for this many steps.
    const STEPS_BACK: f64 = 4.0;
    let new = stepper.new_point();
    let step = STEPS_BACK * (stepper.reached() - stepper.time());
    let came_from = stepper.side(stepper.time(), stepper.current().value);
    let here = stepper.side(stepper.reached(), new.value);
    stepper.euler_step(new, step);
    came_from != here && came_from == stepper.side(stepper.reached() + step, SPARE_STATE)
}
