//! The timed events, in the order of their next instants.
//!
//! Each instance is asked only when its own time has come, so a long list costs no more for each event than a short.

use crate::driver::contract::*;
use crate::driver::free::stepper::Stepper;
use crate::driver::problem::{Instance, Reason, Trigger};
use std::cmp::Ordering;
use std::collections::BinaryHeap;

/// The next time at which an instance's condition may change.
struct Entry {
    /// Multiplied by the run's direction, so that it rises as the run goes on.
    position: f64,
    instance: Instance,
}

/// The earliest is the greatest, which a heap gives first.
impl Ord for Entry {
    fn cmp(&self, other: &Entry) -> Ordering {
        other.position.total_cmp(&self.position)
    }
}

impl PartialOrd for Entry {
    fn partial_cmp(&self, other: &Entry) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Entry) -> bool {
        self.cmp(other) == Ordering::Equal
    }
}

impl Eq for Entry {}

#[derive(Default)]
pub(super) struct Agenda {
    entries: BinaryHeap<Entry>,
    /// The instances whose time is the present instant: those that have not fired in it, and those that have.
    open: Vec<Instance>,
    fired: Vec<Instance>,
    /// The instances of each WHENEVER, until they fire at the start.
    starting: Vec<Instance>,
}

/// The routines `next` and `judge` of a timed instance.
fn routines<K: Kernel>(stepper: &Stepper<K>, instance: Instance) -> (Routine, Routine) {
    match stepper.run.system.events[instance.event].trigger {
        Trigger::Timed { next, judge } => (next, judge),
        Trigger::Watched => unreachable!("only timed events enter the agenda"),
    }
}

/// Whether a timed instance's condition holds in the present instant.
fn holds<K: Kernel>(stepper: &mut Stepper<K>, instance: Instance) -> Result<bool, Reason> {
    // An instance that an IF clause rules out sets nothing.
    stepper.memory()[HOLDS_AT] = 0.0;
    instance.call(stepper, routines(stepper, instance).1)?;
    Ok(stepper.memory()[HOLDS_AT] != 0.0)
}

/// Makes the current point the present instant, and gives the position at which that ends.
fn bound_instant<K: Kernel>(stepper: &mut Stepper<K>) -> f64 {
    let position = stepper.direction * stepper.time();
    let instant = stepper.request().instant(stepper.time());
    // A watched event may have carried the run one instant past a timed one.
    stepper.memory()[INSTANT_START] = position - 2.0 * instant;
    stepper.memory()[INSTANT_END] = position + instant;
    position + instant
}

impl Agenda {
    /// Enters each timed instance at its first time, counting the instant of the start.
    pub fn new<K: Kernel>(stepper: &mut Stepper<K>) -> Result<Agenda, Reason> {
        let mut agenda = Agenda::default();
        let position = stepper.direction * stepper.time();
        let before_start = (position - stepper.request().instant(stepper.time())).next_down();
        stepper.memory()[INSTANT_START] = before_start;
        stepper.memory()[INSTANT_END] = before_start;
        let mut instances = Vec::new();
        for (event, written) in stepper.run.system.events.iter().enumerate() {
            if matches!(written.trigger, Trigger::Timed { .. }) {
                instances.extend((0..written.instances).map(|number| Instance { event, number }));
            }
        }
        for &instance in &instances {
            agenda.enter(stepper, instance)?;
        }
        bound_instant(stepper);
        for instance in instances {
            if stepper.run.system.events[instance.event].fires_at_start {
                agenda.starting.push(instance);
            } else if holds(stepper, instance) == Ok(true) {
                // A WHEN needs a value only at its own instants, so a failure here is passed over.
                stepper.run.unfired.insert(instance);
            }
        }
        Ok(agenda)
    }

    /// At the start: the instances of each WHENEVER that hold, as the unknowns are now, and have not yet fired.
    pub fn take_holding<K: Kernel>(&mut self, stepper: &mut Stepper<K>) -> Result<Vec<Instance>, Reason> {
        let mut due = Vec::new();
        for instance in std::mem::take(&mut self.starting) {
            if holds(stepper, instance)? {
                due.push(instance);
            } else {
                self.starting.push(instance);
            }
        }
        Ok(due)
    }

    fn enter<K: Kernel>(&mut self, stepper: &mut Stepper<K>, instance: Instance) -> Result<(), Reason> {
        instance.call(stepper, routines(stepper, instance).0)?;
        let position = stepper.memory()[ANSWER];
        let end = stepper.request().end();
        if position <= stepper.direction * end + stepper.request().instant(end) {
            self.entries.push(Entry { position, instance });
        }
        Ok(())
    }

    /// The first time in the agenda, or the end of the range if that is no later but for rounding.
    pub fn horizon<K: Kernel>(&self, stepper: &Stepper<K>) -> f64 {
        let end = stepper.request().end();
        match self.entries.peek() {
            Some(first) if first.position < stepper.direction * end - stepper.request().instant(end) => {
                stepper.direction * first.position
            }
            _ => end,
        }
    }

    /// Whether the run has come to the first time in the agenda.
    pub fn is_due<K: Kernel>(&self, stepper: &Stepper<K>) -> bool {
        let Some(first) = self.entries.peek() else { return false };
        let time = stepper.time();
        if time == stepper.request().start {
            return first.position <= stepper.direction * time + stepper.request().instant(time);
        }
        !stepper.is_before(time, self.horizon(stepper))
    }

    /// Takes out the instances whose time is the present instant.
    pub fn open_instant<K: Kernel>(&mut self, stepper: &mut Stepper<K>) {
        let instant_end = bound_instant(stepper);
        while self.entries.peek().is_some_and(|first| first.position <= instant_end) {
            self.open.extend(self.entries.pop().map(|entry| entry.instance));
        }
    }

    /// The instances that turn true in the present instant, as the unknowns are now, and have not yet fired in it.
    pub fn take_due<K: Kernel>(&mut self, stepper: &mut Stepper<K>) -> Result<Vec<Instance>, Reason> {
        // The range has nothing before its start, and nothing after its end.
        let is_start = stepper.time() == stepper.request().start;
        let is_end = stepper.time() == stepper.request().end();
        let mut due = Vec::new();
        for instance in std::mem::take(&mut self.open) {
            instance.call(stepper, routines(stepper, instance).1)?;
            let memory = stepper.memory();
            if memory[TURNS_AT] != 0.0 && !is_start || memory[TURNS_AFTER] != 0.0 && !is_end {
                due.push(instance);
            } else {
                self.open.push(instance);
            }
        }
        self.fired.extend(&due);
        Ok(due)
    }

    /// Enters the instances of the present instant at their next times.
    pub fn close_instant<K: Kernel>(&mut self, stepper: &mut Stepper<K>) -> Result<(), Reason> {
        while let Some(instance) = self.open.pop().or_else(|| self.fired.pop()) {
            self.enter(stepper, instance)?;
        }
        Ok(())
    }
}
