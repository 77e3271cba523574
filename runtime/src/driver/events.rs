//! Finds the first instant in a step at which a WHEN condition turns true, and fires the events of that instant.
//!
//! Each comparison in a condition is followed as a gap between its sides. The step is sampled until every gap is
//! described well by parabolas, so that a dip between samples shows; each change of sign is then found by bisection.

use super::contract::*;
use super::free::{Free, Setback};
use super::{Events, Reason};

/// Where a span is sampled. The inner points have no common measure, so that a periodic gap cannot hide between them.
const FRACTIONS: [f64; 3] = [0.267_949_192_431_122_7, 0.523_606_797_749_979, 0.778_800_783_071_404_9];
const DEEPEST_SPLIT: u32 = 30;
const MOST_SAMPLES: usize = 20_000;
/// An event piles up when its intervals have shrunk steadily by this factor.
const SHRINKAGE: f64 = 1e-6;
const MOST_CROWDED: u32 = 50;

#[derive(Clone, Default)]
struct Sample {
    time: f64,
    gaps: Vec<f64>,
    truths: Vec<bool>,
}

impl Sample {
    fn differs(&self, other: &Sample) -> bool {
        self.truths != other.truths
            || self.gaps.iter().zip(&other.gaps).any(|(a, b)| a.partial_cmp(&0.0) != b.partial_cmp(&0.0))
    }
}

/// The recent firings of one event.
#[derive(Clone, Copy, Default)]
struct Rhythm {
    last: Option<f64>,
    interval: f64,
    /// The interval with which the present run of shrinking ones began, and the length of that run.
    longest: f64,
    shrinking: u32,
    crowded: u32,
}

pub(super) struct Watch {
    events: Events,
    /// At the current point, and at the point that the last search got to.
    current: Sample,
    searched: Sample,
    /// The truths just before that point.
    before: Vec<bool>,
    rhythms: Vec<Rhythm>,
}

/// The parabola through three points, as its value at `x`, and the place of its vertex.
fn parabola([(x0, y0), (x1, y1), (x2, y2)]: [(f64, f64); 3]) -> (impl Fn(f64) -> f64, f64) {
    let slope = (y1 - y0) / (x1 - x0);
    let bend = ((y2 - y1) / (x2 - x1) - slope) / (x2 - x0);
    (move |x| y0 + (x - x0) * (slope + (x - x1) * bend), 0.5 * (x0 + x1 - slope / bend))
}

impl Watch {
    pub fn new<K: Kernel>(free: &mut Free<K>, events: Events) -> Result<Watch, Reason> {
        let rhythms = vec![Rhythm::default(); free.run.memory()[events.truths].len()];
        let mut watch =
            Watch { events, current: Sample::default(), searched: Sample::default(), before: Vec::new(), rhythms };
        watch.current = watch.look_here(free)?;
        Ok(watch)
    }

    fn look<K: Kernel>(
        &self,
        free: &mut Free<K>,
        time: f64,
        state: crate::memory::Buffer,
        slope: crate::memory::Buffer,
    ) -> Result<Sample, Interruption> {
        let length = free.run.memory()[self.events.previous].len();
        free.run.need_results(length);
        free.run.memory()[SPARE_RESULTS].fill(0.0);
        free.run.call(self.events.watch, time, state, slope)?;
        let memory = free.run.memory();
        Ok(Sample {
            time,
            gaps: memory[SPARE_RESULTS].to_vec(),
            truths: memory[self.events.truths].iter().map(|&truth| truth != 0.0).collect(),
        })
    }

    fn look_here<K: Kernel>(&self, free: &mut Free<K>) -> Result<Sample, Reason> {
        free.run.memory()[self.events.previous].fill(0.0);
        Ok(self.look(free, free.run.time, free.current().value, free.current().slope)?)
    }

    fn sample<K: Kernel>(&self, free: &mut Free<K>, time: f64) -> Result<Sample, Setback> {
        let state = free.interpolate(time)?;
        if self.events.reads_slope && !free.run.evaluate(time, state, SPARE_SLOPE)? {
            return Err(free.not_finite_at(time));
        }
        self.look(free, time, state, SPARE_SLOPE).map_err(|interruption| match interruption {
            Interruption::Trial => free.not_finite_at(time),
            Interruption::Fatal => Reason::Interrupted.into(),
        })
    }

    /// Adds the samples that are needed between two others.
    fn refine<K: Kernel>(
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
            if [first, last].iter().any(|end| end.1.partial_cmp(&0.0) != value.partial_cmp(&0.0)) {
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

    /// The first time in the step in hand at which an event turns true.
    pub fn search<K: Kernel>(&mut self, free: &mut Free<K>) -> Result<Option<f64>, Setback> {
        let mut left = self.current.clone();
        free.run.memory()[self.events.previous].copy_from_slice(&left.gaps);
        let (last, mut samples) = (self.sample(free, free.reached)?, Vec::new());
        self.refine(free, [&left, &last], 0, &mut samples)?;
        samples.push(last);
        samples.sort_by(|a, b| (free.direction * a.time).total_cmp(&(free.direction * b.time)));
        for mut sample in samples {
            while left.differs(&sample) {
                let mut right = sample.clone();
                let resolution = f64::EPSILON * (free.reached - free.run.time).abs() / 1024.0;
                loop {
                    let middle = left.time + (right.time - left.time) / 2.0;
                    if middle == left.time || middle == right.time || (right.time - left.time).abs() < resolution {
                        break;
                    }
                    let middle = self.sample(free, middle)?;
                    if left.differs(&middle) { right = middle } else { left = middle }
                }
                if left.truths.iter().zip(&right.truths).any(|(&was, &is)| is && !was) {
                    (self.before, self.searched) = (left.truths, right);
                    return Ok(Some(self.searched.time));
                }
                // An equality is judged by the gaps at the last change.
                free.run.memory()[self.events.previous].copy_from_slice(&right.gaps);
                (left, sample) = (self.sample(free, right.time)?, self.sample(free, sample.time)?);
            }
            left = sample;
        }
        self.searched = left;
        Ok(None)
    }

    pub fn commit(&mut self) {
        std::mem::swap(&mut self.current, &mut self.searched);
    }

    /// Fires each event that has turned true, and each that those make true, once.
    pub fn fire<K: Kernel>(&mut self, free: &mut Free<K>) -> Result<(), Reason> {
        let (mut fired, point, time) = (vec![false; self.before.len()], free.current(), free.run.time);
        free.run.evaluate(time, point.value, point.slope)?;
        loop {
            let due: Vec<usize> = (0..fired.len())
                .filter(|&event| self.current.truths[event] && !self.before[event] && !fired[event])
                .collect();
            if due.is_empty() {
                return Ok(());
            }
            free.run.memory()[self.events.firing].fill(0.0);
            for event in due {
                (fired[event], free.run.memory()[self.events.firing][event]) = (true, 1.0);
                self.rhythms[event].beat(time).ok_or(Reason::PileUp(event))?;
            }
            free.run.call(self.events.act, time, point.value, point.slope)?;
            free.run.require_slope(time, &point)?;
            let after = self.look_here(free)?;
            self.before = std::mem::replace(&mut self.current, after).truths;
        }
    }
}

impl Rhythm {
    /// Notes a firing, unless the event is piling up.
    fn beat(&mut self, time: f64) -> Option<()> {
        let Some(last) = self.last.replace(time) else { return Some(()) };
        let interval = (time - last).abs();
        (self.longest, self.shrinking) =
            if interval < self.interval { (self.longest, self.shrinking + 1) } else { (interval, 0) };
        self.crowded = if interval <= 1e3 * f64::EPSILON * time.abs() { self.crowded + 1 } else { 0 };
        self.interval = interval;
        (self.crowded < MOST_CROWDED && (self.shrinking < 2 || interval > SHRINKAGE * self.longest)).then_some(())
    }
}
