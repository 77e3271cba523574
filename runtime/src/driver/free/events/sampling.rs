//! Samples the watched conditions in a step, closely enough that no change hides between two samples.
//!
//! The step is split until parabolas describe every gap well, so that a dip between samples shows. Two samples that
//! differ can then be narrowed down to the change between them.

use crate::driver::contract::*;
use crate::driver::free::stepper::{Setback, Stepper};
use crate::driver::problem::{Conditions, Reason};
use crate::memory::Buffer;

/// Where a span is sampled. The inner points have no common measure, so that a periodic gap cannot hide between them.
const FRACTIONS: [f64; 3] = [0.267_949_192_431_122_7, 0.523_606_797_749_979, 0.778_800_783_071_404_9];
/// Bounds on the splitting, for a gap that is only noise and that no parabola fits.
const DEEPEST_SPLIT: u32 = 30;
const MOST_SAMPLES: usize = 20_000;
/// A parabola fits a gap if it misses by less than this share of the gap's spread.
const GOOD_FIT: f64 = 0.003;
/// A poor fit does not matter to a gap that stays this many misfits clear of zero.
const SAFE_MISFITS: f64 = 30.0;
/// Nor does a turning point matter to one that stays this many spreads clear.
const SAFE_SPREADS: f64 = 2.0;
/// A turning point is followed for this many parabolas, or until one moves the gap by less than this share.
const DIP_ROUNDS: u32 = 8;
const DIP_SETTLED: f64 = 0.01;
/// A change is located to this share of the step, where the doubles are finer than that, as they are near t = 0.
const RESOLUTION: f64 = f64::EPSILON / 1024.0;
/// If this many rounds of narrowing have not shrunk the bracket as many times, the next one bisects.
const PATIENCE: u32 = 4;
/// Each guess that falls on an end of the bracket is moved this many times further in than the last.
const NUDGE_GROWTH: f64 = 4.0;

/// The conditions at one time.
#[derive(Clone, Default)]
pub(super) struct Sample {
    pub time: f64,
    pub gaps: Vec<f64>,
    pub truths: Vec<bool>,
}

/// Whether two gaps differ in being negative, zero, positive or undefined.
pub(super) fn sides_differ(a: f64, b: f64) -> bool {
    a.partial_cmp(&0.0) != b.partial_cmp(&0.0)
}

impl Sample {
    /// Whether a change lies between the two.
    pub fn differs(&self, other: &Sample) -> bool {
        self.truths != other.truths || self.gaps.iter().zip(&other.gaps).any(|(&a, &b)| sides_differ(a, b))
    }

    /// Whether a condition holds here that did not hold earlier.
    pub fn has_turned_since(&self, earlier: &Sample) -> bool {
        earlier.truths.iter().zip(&self.truths).any(|(&was, &is)| is && !was)
    }
}

/// A time, and the value of one gap then.
type Reading = (f64, f64);

/// The parabola through three readings, in Newton's form.
struct Parabola {
    first: Reading,
    second_time: f64,
    slope: f64,
    bend: f64,
}

impl Parabola {
    fn through([(t0, y0), (t1, y1), (t2, y2)]: [Reading; 3]) -> Parabola {
        let slope = (y1 - y0) / (t1 - t0);
        let bend = ((y2 - y1) / (t2 - t1) - slope) / (t2 - t0);
        Parabola { first: (t0, y0), second_time: t1, slope, bend }
    }

    fn at(&self, time: f64) -> f64 {
        self.first.1 + (time - self.first.0) * (self.slope + (time - self.second_time) * self.bend)
    }

    fn vertex(&self) -> f64 {
        0.5 * (self.first.0 + self.second_time - self.slope / self.bend)
    }
}

/// What five readings across a span say of a gap between them.
enum Shape {
    /// It crosses zero only where the readings show it.
    Plain,
    /// It turns round, and may touch zero there.
    Dip,
    /// They are too few to tell.
    Unresolved,
}

fn is_between(time: f64, first: f64, last: f64) -> bool {
    (time - first) * (time - last) < 0.0
}

fn shape(readings: [Reading; 5]) -> Shape {
    let parabola = Parabola::through([readings[0], readings[2], readings[4]]);
    let miss = |(time, gap): Reading| (parabola.at(time) - gap).abs();
    let misfit = miss(readings[1]).max(miss(readings[3]));
    let low = readings.iter().map(|reading| reading.1).fold(f64::MAX, f64::min);
    let high = readings.iter().map(|reading| reading.1).fold(f64::MIN, f64::max);
    let clearance = low.max(-high).max(0.0);
    if misfit > GOOD_FIT * (high - low) && clearance < SAFE_MISFITS * misfit {
        Shape::Unresolved
    } else if is_between(parabola.vertex(), readings[0].0, readings[4].0) && clearance < SAFE_SPREADS * (high - low) {
        Shape::Dip
    } else {
        Shape::Plain
    }
}

impl Conditions {
    /// The conditions at a given point.
    pub(super) fn look<K: Kernel>(
        &self,
        stepper: &mut Stepper<K>,
        time: f64,
        state: Buffer,
        slope: Buffer,
    ) -> Result<Sample, Interruption> {
        let gap_count = stepper.memory()[self.slack].len();
        stepper.run.need_results(gap_count);
        stepper.memory()[SPARE_RESULTS].fill(0.0);
        stepper.run.call(self.watch, time, state, slope)?;
        let memory = stepper.memory();
        let truths = memory[self.truths].iter().map(|&truth| truth != 0.0).collect();
        Ok(Sample { time, gaps: memory[SPARE_RESULTS].to_vec(), truths })
    }

    /// The conditions at the current point.
    pub(super) fn look_here<K: Kernel>(&self, stepper: &mut Stepper<K>) -> Result<Sample, Reason> {
        let current = stepper.current();
        Ok(self.look(stepper, stepper.time(), current.value, current.slope)?)
    }

    /// Looks at the conditions while some gaps are taken as exactly zero.
    pub(super) fn on_edges<K: Kernel, T>(
        &self,
        stepper: &mut Stepper<K>,
        gaps: impl Iterator<Item = usize>,
        look: impl FnOnce(&mut Stepper<K>) -> T,
    ) -> T {
        for gap in gaps {
            stepper.memory()[self.on_edge][gap] = 1.0;
        }
        let seen = look(stepper);
        stepper.memory()[self.on_edge].fill(0.0);
        seen
    }

    /// The conditions at a time in the step in hand.
    pub(super) fn sample<K: Kernel>(&self, stepper: &mut Stepper<K>, time: f64) -> Result<Sample, Setback> {
        let state = if self.reads_slope { stepper.interpolate_with_slope(time)? } else { stepper.interpolate(time)? };
        self.look(stepper, time, state, SPARE_SLOPE).map_err(|interruption| match interruption {
            Interruption::Trial => stepper.not_finite_at(time),
            Interruption::Fatal => Reason::Interrupted.into(),
        })
    }

    /// The conditions one instant after a time, if that lies in the range and they are defined there.
    pub(super) fn sample_beyond<K: Kernel>(&self, stepper: &mut Stepper<K>, time: f64) -> Option<Sample> {
        let beyond = time + stepper.direction * stepper.request().instant(time);
        if stepper.is_before(beyond, stepper.request().end()) { self.sample(stepper, beyond).ok() } else { None }
    }

    /// The samples that the step in hand needs after `first`, in order. The last is at its end.
    pub(super) fn sample_step<K: Kernel>(
        &self,
        stepper: &mut Stepper<K>,
        first: &Sample,
    ) -> Result<Vec<Sample>, Setback> {
        let last = self.sample(stepper, stepper.reached())?;
        let mut samples = Vec::new();
        self.refine(stepper, [first, &last], 0, &mut samples)?;
        samples.push(last);
        samples.sort_by(|a, b| (stepper.direction * a.time).total_cmp(&(stepper.direction * b.time)));
        Ok(samples)
    }

    /// Adds the samples that are needed between two others.
    fn refine<K: Kernel>(
        &self,
        stepper: &mut Stepper<K>,
        [first, last]: [&Sample; 2],
        depth: u32,
        samples: &mut Vec<Sample>,
    ) -> Result<(), Setback> {
        let times = FRACTIONS.map(|fraction| first.time + fraction * (last.time - first.time));
        if times[0] == first.time || times[0] == times[1] || times[1] == times[2] || times[2] == last.time {
            return Ok(());
        }
        let inner = [self.sample(stepper, times[0])?, self.sample(stepper, times[1])?, self.sample(stepper, times[2])?];
        let mut is_unresolved = false;
        let mut dips = Vec::new();
        for gap in 0..first.gaps.len() {
            let readings = [first, &inner[0], &inner[1], &inner[2], last].map(|sample| (sample.time, sample.gaps[gap]));
            match shape(readings) {
                Shape::Plain => {}
                Shape::Dip => dips.push((gap, readings)),
                Shape::Unresolved => is_unresolved = true,
            }
        }
        if is_unresolved && depth < DEEPEST_SPLIT && samples.len() < MOST_SAMPLES {
            self.refine(stepper, [first, &inner[1]], depth + 1, samples)?;
            self.refine(stepper, [&inner[1], last], depth + 1, samples)?;
        } else {
            for (gap, readings) in dips {
                samples.extend(self.follow_dip(stepper, gap, readings)?);
            }
        }
        samples.extend(inner);
        Ok(())
    }

    /// Closes in on the turning point of one gap, and gives a sample there if its sign differs from that of an end.
    fn follow_dip<K: Kernel>(
        &self,
        stepper: &mut Stepper<K>,
        gap: usize,
        readings: [Reading; 5],
    ) -> Result<Option<Sample>, Setback> {
        let [first, _, middle, _, last] = readings;
        let mut readings = readings.to_vec();
        let mut vertex = Parabola::through([first, middle, last]).vertex();
        for _ in 0..DIP_ROUNDS {
            if !is_between(vertex, first.0, last.0) || readings.iter().any(|reading| reading.0 == vertex) {
                break;
            }
            let sample = self.sample(stepper, vertex)?;
            let value = sample.gaps[gap];
            if sides_differ(first.1, value) || sides_differ(last.1, value) {
                return Ok(Some(sample));
            }
            readings.push((vertex, value));
            readings.sort_by(|a, b| (a.0 - vertex).abs().total_cmp(&(b.0 - vertex).abs()));
            let parabola = Parabola::through([readings[0], readings[1], readings[2]]);
            vertex = parabola.vertex();
            if (parabola.at(vertex) - value).abs() < DIP_SETTLED * value.abs() {
                break;
            }
        }
        Ok(None)
    }

    /// Narrows two samples that differ to the two sides of a change, by the Illinois method with safeguards.
    pub(super) fn narrow<K: Kernel>(
        &self,
        stepper: &mut Stepper<K>,
        mut ends: [Sample; 2],
    ) -> Result<[Sample; 2], Setback> {
        let resolution = RESOLUTION * (stepper.reached() - stepper.time()).abs();
        // The Illinois method halves the weight of an end each time that the other has moved twice in a row.
        let mut weights = [1.0; 2];
        let mut last_moved = None;
        let mut nudge = 1.0;
        let mut earlier_width = f64::INFINITY;
        for round in 1_u32.. {
            let [left, right] = &ends;
            let width = right.time - left.time;
            let middle = left.time + width / 2.0;
            if middle == left.time || middle == right.time || width.abs() < resolution {
                break;
            }
            let mut is_slow = false;
            if round % PATIENCE == 0 {
                is_slow = f64::from(PATIENCE) * width.abs() > earlier_width;
                earlier_width = width.abs();
            }
            let changed = left.gaps.iter().zip(&right.gaps).filter(|&(&a, &b)| sides_differ(a, b));
            let roots = changed.map(|(a, b)| a * weights[0] / (a * weights[0] - b * weights[1]));
            let first_root = roots.filter(|share| share.is_finite()).reduce(f64::min);
            let wanted = if is_slow { 0.5 } else { first_root.unwrap_or(0.5) };
            let margin = (nudge * resolution.max(f64::EPSILON * middle.abs()) / width.abs()).min(0.5);
            let share = wanted.clamp(margin, 1.0 - margin);
            if share != wanted {
                nudge *= NUDGE_GROWTH;
            }
            let guess = left.time + share * width;
            let sample =
                self.sample(stepper, if guess == left.time || guess == right.time { middle } else { guess })?;
            let moved = usize::from(left.differs(&sample));
            ends[moved] = sample;
            weights[moved] = 1.0;
            if last_moved.replace(moved) == Some(moved) {
                weights[1 - moved] /= 2.0;
            }
        }
        Ok(ends)
    }
}
