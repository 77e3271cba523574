//! Follows the conditions that depend on the unknowns, and finds the first instant in a step at which one turns true.
//!
//! A condition can change only where a gap changes its sign. All the changes within rounding of each other make one
//! instant. There the conditions are judged once more with those gaps taken as exactly zero, which is how an equality
//! comes to hold although no double may lie on its root.

use super::rhythm::Rhythm;
use super::sampling::{Sample, sides_differ};
use crate::driver::contract::*;
use crate::driver::free::stepper::{Setback, Stepper};
use crate::driver::problem::{Conditions, Instance, Reason, Trigger};
use crate::memory::Memory;

/// A gap has leapt across zero, as that of an angle does, if it made this share of its change in a far shorter time.
const LEAP_SHARE: f64 = 0.1;
/// How much shorter.
const LEAP_SHARPNESS: f64 = 1e3;
/// A gap that moved by less than this share of its change across its root moved only by rounding.
const ROUNDING_SHARE: f64 = 1e-6;
/// Its slack is then this many times that move, since rounding is irregular.
const ROUNDING_SLACK: f64 = 8.0;
/// An instant with more separate changes than this is taken whole.
const MOST_CHANGES: u32 = 16;
/// A look ahead tries this many distances, each a quarter of the last, since a long one may leave the domain.
const LOOKS_AHEAD: i32 = 8;

pub(super) struct Watch {
    conditions: Conditions,
    /// The instance that each truth belongs to.
    instances: Vec<Instance>,
    rhythms: Vec<Rhythm>,
    /// At the current point, and at the point that the last search got to.
    current: Sample,
    searched: Sample,
    /// The slack of each gap at the current point.
    slack: Vec<f64>,
    /// The truths that have turned at the current point, and at the point that the last search got to.
    turned: Vec<usize>,
    found: Vec<usize>,
    /// Which instances have fired in the present instant.
    fired: Vec<bool>,
}

/// The changes of one instant.
struct Instant {
    /// Just after the last of them.
    after: Sample,
    /// Whether each condition held at any moment in it.
    held: Vec<bool>,
    /// The gaps that passed through zero, each with the slack that it needs if an event fires here.
    crossed: Vec<(usize, f64)>,
}

fn hold_also(held: &mut [bool], sample: &Sample) {
    for (held, holds) in held.iter_mut().zip(&sample.truths) {
        *held |= holds;
    }
}

/// The truths that hold now and did not before.
fn newly_true(before: &[bool], now: &[bool]) -> Vec<usize> {
    (0..now.len()).filter(|&truth| now[truth] && !before[truth]).collect()
}

impl Watch {
    /// Looks at the conditions at the start, where each WHENEVER that holds is due.
    pub fn new<K: Kernel>(stepper: &mut Stepper<K>, conditions: Conditions) -> Result<Watch, Reason> {
        let mut instances = Vec::new();
        for (event, written) in stepper.run.system.events.iter().enumerate() {
            if written.trigger == Trigger::Watched {
                instances.extend((0..written.instances).map(|number| Instance { event, number }));
            }
        }
        let memory = stepper.memory();
        memory[conditions.slack].fill(0.0);
        memory[conditions.on_edge].fill(0.0);
        // An instance that an IF clause rules out would keep its truth from an earlier run.
        memory[conditions.truths].fill(0.0);
        let slack = memory[conditions.slack].to_vec();
        let current = conditions.look_here(stepper)?;
        let mut turned = Vec::new();
        for (truth, &instance) in instances.iter().enumerate() {
            if !current.truths[truth] {
                continue;
            }
            if stepper.run.system.events[instance.event].fires_at_start {
                turned.push(truth);
            } else {
                stepper.run.unfired.insert(instance);
            }
        }
        Ok(Watch {
            conditions,
            rhythms: vec![Rhythm::default(); instances.len()],
            fired: vec![false; instances.len()],
            instances,
            slack,
            current,
            searched: Sample::default(),
            turned,
            found: Vec::new(),
        })
    }

    /// The first time in the step in hand at which an event turns true. With `looks_beyond`, one instant more counts.
    pub fn search<K: Kernel>(&mut self, stepper: &mut Stepper<K>, looks_beyond: bool) -> Result<Option<f64>, Setback> {
        let conditions = self.conditions;
        let mut left = self.current.clone();
        self.found.clear();
        stepper.memory()[conditions.slack].copy_from_slice(&self.slack);
        self.release_slack(stepper.memory(), &left);
        let mut samples = conditions.sample_step(stepper, &left)?;
        if looks_beyond {
            samples.extend(conditions.sample_beyond(stepper, stepper.reached()));
        }
        let mut slack_has_changed = false;
        for mut right in samples {
            while stepper.is_before(left.time, right.time) {
                if slack_has_changed {
                    right = conditions.sample(stepper, right.time)?;
                }
                if !left.differs(&right) {
                    left = right;
                    break;
                }
                let [before, after] = conditions.narrow(stepper, [left.clone(), right.clone()])?;
                let instant = self.instant(stepper, [&left, &right], &before, after)?;
                self.found = newly_true(&before.truths, &instant.held);
                if !self.found.is_empty() {
                    // An event is found just past its root. If its action turns the motion round, the way back must
                    // not count.
                    for (gap, slack) in instant.crossed {
                        stepper.memory()[conditions.slack][gap] = slack;
                    }
                    self.searched = Sample { truths: instant.held, ..instant.after };
                    return Ok(Some(self.searched.time));
                }
                left = instant.after;
                slack_has_changed |= self.release_slack(stepper.memory(), &left);
            }
        }
        self.searched = left;
        Ok(None)
    }

    /// A gap that has left its slack needs it no more. Tells whether there was any such.
    fn release_slack(&self, memory: &mut Memory, sample: &Sample) -> bool {
        let mut has_released = false;
        for (slack, &gap) in memory[self.conditions.slack].iter_mut().zip(&sample.gaps) {
            if gap != 0.0 && *slack != 0.0 {
                *slack = 0.0;
                has_released = true;
            }
        }
        has_released
    }

    /// Gathers the instant that starts with the change between `before` and `after`, which was found in `bracket`.
    fn instant<K: Kernel>(
        &self,
        stepper: &mut Stepper<K>,
        bracket: [&Sample; 2],
        before: &Sample,
        mut after: Sample,
    ) -> Result<Instant, Setback> {
        let conditions = self.conditions;
        let mut held = after.truths.clone();
        let has_company = after.gaps.len() > 1 || after.truths.len() > 1;
        if has_company && let Some(beyond) = conditions.sample_beyond(stepper, after.time) {
            let is_pending = |after: &Sample| {
                let has_yet_to_cross = |gap: usize| {
                    !sides_differ(before.gaps[gap], after.gaps[gap]) && sides_differ(after.gaps[gap], beyond.gaps[gap])
                };
                beyond.has_turned_since(after) || (0..after.gaps.len()).any(has_yet_to_cross)
            };
            let mut changes = 1;
            while is_pending(&after) {
                changes += 1;
                after = if changes > MOST_CHANGES {
                    beyond.clone()
                } else {
                    let [_, later] = conditions.narrow(stepper, [after, beyond.clone()])?;
                    later
                };
                hold_also(&mut held, &after);
            }
        }
        let crossed = self.crossed_gaps(stepper, bracket, before, &after);
        if !crossed.is_empty() {
            let gaps = crossed.iter().map(|crossing| crossing.0);
            let on_edge = conditions.on_edges(stepper, gaps, |stepper| conditions.sample(stepper, after.time))?;
            hold_also(&mut held, &on_edge);
        }
        Ok(Instant { after, held, crossed })
    }

    /// The gaps that pass through zero between two close samples, and do not leap across it, each with its slack.
    fn crossed_gaps<K: Kernel>(
        &self,
        stepper: &mut Stepper<K>,
        [first, last]: [&Sample; 2],
        before: &Sample,
        after: &Sample,
    ) -> Vec<(usize, f64)> {
        // To tell a leap from a slope takes a far longer span than that of the change.
        let long_span = LEAP_SHARPNESS * (after.time - before.time);
        let is_bracket_short = (last.time - first.time).abs() <= long_span.abs();
        let further =
            if is_bracket_short { self.conditions.sample(stepper, after.time + long_span).ok() } else { None };
        let last = further.as_ref().unwrap_or(last);
        let can_tell = !is_bracket_short || further.is_some();
        let mut crossed = Vec::new();
        for (gap, (&from, &to)) in before.gaps.iter().zip(&after.gaps).enumerate() {
            let change = (to - from).abs();
            let long_change = first.gaps[gap].abs() + last.gaps[gap].abs();
            let has_leapt = can_tell && change > LEAP_SHARE * long_change;
            if from != 0.0 && sides_differ(from, to) && change.is_finite() && !has_leapt {
                let is_rounding = change < ROUNDING_SHARE * long_change;
                crossed.push((gap, if is_rounding { ROUNDING_SLACK * change } else { 2.0 * to.abs() }));
            }
        }
        crossed
    }

    /// The stepper has moved to where the last search ended.
    pub fn keep_search(&mut self, memory: &Memory) {
        std::mem::swap(&mut self.current, &mut self.searched);
        std::mem::swap(&mut self.turned, &mut self.found);
        self.slack.copy_from_slice(&memory[self.conditions.slack]);
    }

    /// Whether an event is due at the current point.
    pub fn has_turned(&self) -> bool {
        !self.turned.is_empty()
    }

    /// Makes due the events that moving along the tangent by up to `reach` would set off, and tells if there are any.
    pub fn look_ahead<K: Kernel>(&mut self, stepper: &mut Stepper<K>, reach: f64) -> bool {
        let conditions = self.conditions;
        let current = stepper.current();
        // A strict comparison that is exactly at its limit is no victim of rounding.
        let time_moves = !self.current.gaps.contains(&0.0);
        for shortenings in 0..LOOKS_AHEAD {
            let step = stepper.direction * reach / 4.0_f64.powi(shortenings);
            let time = if time_moves { stepper.time() + step } else { stepper.time() };
            stepper.euler_step(current, step);
            let look = |stepper: &mut Stepper<K>| conditions.look(stepper, time, SPARE_STATE, current.slope);
            let Ok(ahead) = look(stepper) else { continue };
            let crossed = (0..ahead.gaps.len()).filter(|&gap| sides_differ(self.current.gaps[gap], ahead.gaps[gap]));
            let Ok(on_edge) = conditions.on_edges(stepper, crossed, look) else { continue };
            let mut held = ahead.truths;
            hold_also(&mut held, &on_edge);
            self.turned = newly_true(&self.current.truths, &held);
            if self.has_turned() {
                hold_also(&mut held, &self.current);
                self.current.truths = held;
                return true;
            }
        }
        false
    }

    /// Events are about to fire at the current point.
    pub fn open_instant<K: Kernel>(&mut self, stepper: &mut Stepper<K>) -> Result<(), Reason> {
        self.fired.fill(false);
        // The search may have looked beyond this point, but what actions change is judged from here.
        if self.current.time != stepper.time() {
            self.current = self.conditions.look_here(stepper)?;
        }
        Ok(())
    }

    /// Adds the instances that have turned true, and have not yet fired in this instant.
    pub fn take_due(&mut self, time: f64, due: &mut Vec<Instance>) -> Result<(), Reason> {
        for truth in self.turned.drain(..) {
            if std::mem::replace(&mut self.fired[truth], true) {
                continue;
            }
            self.rhythms[truth].note_firing(time);
            if self.rhythms[truth].piles_up() {
                return Err(Reason::PileUp(self.instances[truth].event));
            }
            due.push(self.instances[truth]);
        }
        Ok(())
    }

    /// Sees which conditions the actions have made true.
    pub fn follow_actions<K: Kernel>(&mut self, stepper: &mut Stepper<K>) -> Result<(), Reason> {
        let now = self.conditions.look_here(stepper)?;
        self.turned = newly_true(&self.current.truths, &now.truths);
        self.current = now;
        Ok(())
    }
}
