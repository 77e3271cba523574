//! Samples the WHEN conditions in a step, closely enough that no change hides between two samples.
//!
//! Each comparison in a condition is followed as a gap between its sides. The step is sampled until every gap is
//! described well by parabolas, so that a dip between samples shows.

use super::contract::*;
use super::free::{Free, Setback};
use super::{Events, Reason};
use crate::memory::Buffer;

/// Where a span is sampled. The inner points have no common measure, so that a periodic gap cannot hide between them.
const FRACTIONS: [f64; 3] = [0.267_949_192_431_122_7, 0.523_606_797_749_979, 0.778_800_783_071_404_9];
const DEEPEST_SPLIT: u32 = 30;
const MOST_SAMPLES: usize = 20_000;

#[derive(Clone, Default)]
pub(super) struct Sample {
    pub time: f64,
    pub gaps: Vec<f64>,
    pub truths: Vec<bool>,
}

pub(super) fn sides_differ(a: f64, b: f64) -> bool {
    a.partial_cmp(&0.0) != b.partial_cmp(&0.0)
}

impl Sample {
    pub fn differs(&self, other: &Sample) -> bool {
        self.truths != other.truths || self.gaps.iter().zip(&other.gaps).any(|(&a, &b)| sides_differ(a, b))
    }

    /// Takes on the truths of a later sample, and tells whether any is new.
    pub fn adopt(&mut self, later: &Sample) -> bool {
        let is_news = later.has_turned_since(self);
        self.truths.iter_mut().zip(&later.truths).for_each(|(own, later)| *own |= later);
        is_news
    }

    pub fn has_turned_since(&self, earlier: &Sample) -> bool {
        earlier.truths.iter().zip(&self.truths).any(|(&was, &is)| is && !was)
    }
}

/// The parabola through three points, as its value at `x`, and the place of its vertex.
fn parabola([(x0, y0), (x1, y1), (x2, y2)]: [(f64, f64); 3]) -> (impl Fn(f64) -> f64, f64) {
    let slope = (y1 - y0) / (x1 - x0);
    let bend = ((y2 - y1) / (x2 - x1) - slope) / (x2 - x0);
    (move |x| y0 + (x - x0) * (slope + (x - x1) * bend), 0.5 * (x0 + x1 - slope / bend))
}

impl Events {
    pub(super) fn look<K: Kernel>(
        &self,
        free: &mut Free<K>,
        time: f64,
        state: Buffer,
        slope: Buffer,
    ) -> Result<Sample, Interruption> {
        let length = free.run.memory()[self.previous].len();
        free.run.need_results(length);
        free.run.memory()[SPARE_RESULTS].fill(0.0);
        free.run.call(self.watch, time, state, slope)?;
        let memory = free.run.memory();
        Ok(Sample {
            time,
            gaps: memory[SPARE_RESULTS].to_vec(),
            truths: memory[self.truths].iter().map(|&truth| truth != 0.0).collect(),
        })
    }

    pub(super) fn sample<K: Kernel>(&self, free: &mut Free<K>, time: f64) -> Result<Sample, Setback> {
        let state = free.interpolate(time)?;
        if self.reads_slope && !free.run.evaluate(time, state, SPARE_SLOPE)? {
            return Err(free.not_finite_at(time));
        }
        self.look(free, time, state, SPARE_SLOPE).map_err(|interruption| match interruption {
            Interruption::Trial => free.not_finite_at(time),
            Interruption::Fatal => Reason::Interrupted.into(),
        })
    }

    /// Adds the samples that are needed between two others.
    pub(super) fn refine<K: Kernel>(
        &self,
        free: &mut Free<K>,
        ends: [&Sample; 2],
        depth: u32,
        samples: &mut Vec<Sample>,
    ) -> Result<(), Setback> {
        let times = FRACTIONS.map(|fraction| ends[0].time + fraction * (ends[1].time - ends[0].time));
        if times[0] == ends[0].time || times[2] == ends[1].time || times[0] == times[1] || times[1] == times[2] {
            return Ok(());
        }
        let inner = [self.sample(free, times[0])?, self.sample(free, times[1])?, self.sample(free, times[2])?];
        let (mut unresolved, mut dips) = (false, Vec::new());
        for gap in 0..ends[0].gaps.len() {
            let points =
                [ends[0], &inner[0], &inner[1], &inner[2], ends[1]].map(|sample| (sample.time, sample.gaps[gap]));
            let (curve, vertex) = parabola([points[0], points[2], points[4]]);
            let misfit =
                [points[1], points[3]].into_iter().map(|(time, gap)| (curve(time) - gap).abs()).fold(0.0, f64::max);
            let (low, high) =
                points.iter().fold((f64::MAX, f64::MIN), |(low, high), point| (low.min(point.1), high.max(point.1)));
            let clearance = low.max(-high).max(0.0);
            if misfit > 0.003 * (high - low) && clearance < 30.0 * misfit {
                unresolved = true;
            } else if (vertex - points[0].0) * (vertex - points[4].0) < 0.0 && clearance < 2.0 * (high - low) {
                dips.push((gap, points));
            }
        }
        if unresolved && depth < DEEPEST_SPLIT && samples.len() < MOST_SAMPLES {
            self.refine(free, [ends[0], &inner[1]], depth + 1, samples)?;
            self.refine(free, [&inner[1], ends[1]], depth + 1, samples)?;
        } else {
            dips.into_iter().try_for_each(|(gap, points)| self.follow_dip(free, gap, points.to_vec(), samples))?;
        }
        samples.extend(inner);
        Ok(())
    }

    /// Closes in on the turning point of one gap, and keeps a sample there if its sign differs from that of an end.
    fn follow_dip<K: Kernel>(
        &self,
        free: &mut Free<K>,
        gap: usize,
        mut points: Vec<(f64, f64)>,
        samples: &mut Vec<Sample>,
    ) -> Result<(), Setback> {
        let (first, last) = (points[0], points[4]);
        let mut vertex = parabola([first, points[2], last]).1;
        for _ in 0..8 {
            let is_inside = (vertex - first.0) * (vertex - last.0) < 0.0;
            if !is_inside || points.iter().any(|point| point.0 == vertex) {
                break;
            }
            let sample = self.sample(free, vertex)?;
            let value = sample.gaps[gap];
            if [first, last].iter().any(|end| sides_differ(end.1, value)) {
                samples.push(sample);
                break;
            }
            points.push((vertex, value));
            points.sort_by(|a, b| (a.0 - vertex).abs().total_cmp(&(b.0 - vertex).abs()));
            let (curve, next) = parabola([points[0], points[1], points[2]]);
            if (curve(next) - value).abs() < 0.01 * value.abs() {
                break;
            }
            vertex = next;
        }
        Ok(())
    }

    /// Narrows two samples that differ to the two sides of a change, by the Illinois method with safeguards.
    pub(super) fn narrow<K: Kernel>(&self, free: &mut Free<K>, mut ends: [Sample; 2]) -> Result<[Sample; 2], Setback> {
        let resolution = f64::EPSILON * (free.reached - free.run.time).abs() / 1024.0;
        let (mut weights, mut last_moved, mut nudge, mut earlier_width) = ([1.0; 2], None, 1.0, f64::INFINITY);
        for round in 0_u32.. {
            let [left, right] = &ends;
            let width = right.time - left.time;
            let middle = left.time + width / 2.0;
            if middle == left.time || middle == right.time || width.abs() < resolution {
                break;
            }
            let changed = left.gaps.iter().zip(&right.gaps).filter(|&(&a, &b)| sides_differ(a, b));
            let zeros = changed.map(|(a, b)| a * weights[0] / (a * weights[0] - b * weights[1]));
            let is_slow = round % 4 == 3 && 4.0 * width.abs() > std::mem::replace(&mut earlier_width, width.abs());
            let wanted = zeros.filter(|share| share.is_finite() && !is_slow).reduce(f64::min).unwrap_or(0.5);
            // A guess at an end moves inwards, ever further.
            let margin = (nudge * resolution.max(f64::EPSILON * middle.abs()) / width.abs()).min(0.5);
            let share = wanted.clamp(margin, 1.0 - margin);
            nudge *= if share == wanted { 1.0 } else { 4.0 };
            let time = Some(left.time + share * width).filter(|&time| time != left.time && time != right.time);
            let sample = self.sample(free, time.unwrap_or(middle))?;
            let moved = usize::from(left.differs(&sample));
            (ends[moved], weights[moved]) = (sample, 1.0);
            weights[1 - moved] *= if last_moved.replace(moved) == Some(moved) { 0.5 } else { 1.0 };
        }
        Ok(ends)
    }
}
