//! A free-stepping run, one kept step at a time.
//!
//! Each step is tried, searched for events, shown to the observers, and only then made the past. Then the events at
//! its end fire, and if they or a switch in time have changed anything, the stepper restarts.

use super::crossings::Crossings;
use super::events::Events;
use super::observer::Observer;
use super::pace::Pace;
use super::rows::Rows;
use super::stepper::{Limits, Setback, Stepper};
use super::stiffness::Stiffness;
use super::stretches::Stretches;
use crate::driver::contract::{Kernel, Plan};
use crate::driver::problem::{Ending, Reason};
use crate::driver::run::Run;
use std::rc::Rc;

/// A procedure that rejects this many steps from one point, without shrinking them to nothing, is going in a circle.
const MOST_REJECTIONS_IN_A_ROW: u32 = 5000;
/// An event on the edge of a domain is sought this many shortest steps beyond the last point that a step can reach.
const EDGE_REACH: f64 = 1e5;
/// The step after such an event, in shortest steps. The one before it had shrunk to nothing.
const STEP_AFTER_EDGE: f64 = 1e3;

/// A run that is under way.
pub struct Integration<'r, 'a, K, O> {
    stepper: Stepper<'r, 'a, K>,
    /// Stiffness comes first, since a change of method changes what the rows need.
    observers: ((Stiffness, Pace), (Rows, O)),
    events: Events,
    crossings: Option<Crossings>,
    stretches: Stretches,
    /// The next switch in time, timed event, or end of the range. No step passes it.
    barrier: f64,
}

impl<'r, 'a, K: Kernel, O: Observer<K>> Integration<'r, 'a, K, O> {
    /// Gets ready to step from the run's first point, whose row has been saved.
    pub(in crate::driver) fn start(run: &'r mut Run<'a, K>, plan: Rc<Plan>, observer: O) -> Result<Self, Reason> {
        let mut stepper = Stepper::new(run, plan);
        let mut integration = Integration {
            observers: ((Stiffness::default(), Pace::new(stepper.time())), (Rows::default(), observer)),
            events: Events::new(&mut stepper)?,
            crossings: stepper.run.system.state_switches.map(Crossings::new),
            stretches: Stretches::default(),
            barrier: stepper.time(),
            stepper,
        };
        let has_fired = integration.events.fire_at_start(&mut integration.stepper, &mut integration.observers)?;
        integration.observers.arrive(&mut integration.stepper)?;
        if integration.ending().is_none() {
            let stretch_start = integration.begin_stretch()?;
            if has_fired {
                integration.stepper.restart(stretch_start)?;
            } else {
                // The slope at the first point was taken at that very time.
                integration.stretches.include_start(&mut integration.stepper);
            }
            integration.stepper.start(integration.barrier)?;
        }
        Ok(integration)
    }

    /// How the run has ended, if it has.
    pub fn ending(&self) -> Option<Ending> {
        let time = self.stepper.time();
        if self.events.have_stopped() {
            Some(Ending::Stopped(time))
        } else if self.stepper.is_before(time, self.stepper.request().end()) {
            None
        } else {
            Some(Ending::Complete)
        }
    }

    /// Moves on by one step that observers see, and fires the events at its end.
    pub fn step(&mut self) -> Result<(), Reason> {
        self.take_step()?;
        let has_fired = self.events.fire(&mut self.stepper, &mut self.observers)?;
        self.observers.arrive(&mut self.stepper)?;
        let is_at_barrier = !self.stepper.is_before(self.stepper.time(), self.barrier);
        if (has_fired || is_at_barrier) && self.ending().is_none() {
            let stretch_start = self.begin_stretch()?;
            self.stepper.restart(stretch_start)?;
        }
        Ok(())
    }

    /// Finds the next barrier, and gives the first time at which the equations are to be evaluated on the way.
    fn begin_stretch(&mut self) -> Result<f64, Reason> {
        let horizon = self.events.horizon(&self.stepper);
        let stretch = self.stretches.begin(&mut self.stepper, horizon)?;
        self.barrier = stretch.barrier;
        Ok(stretch.first)
    }

    /// Tries steps until one is kept, or an event turns out to lie where none can reach.
    fn take_step(&mut self) -> Result<(), Reason> {
        self.stepper.mend_past(self.barrier)?;
        let mut rejections = 0;
        loop {
            let mut limits = self.stepper.limits(self.barrier);
            self.observers.prepare(&mut self.stepper, &mut limits)?;
            let start = self.stepper.time();
            let Err(setback) = self.attempt(limits) else { return Ok(()) };
            self.observers.withdraw(&mut self.stepper);
            let shortest = self.stepper.shortest();
            if self.stepper.is_stuck(&setback) && self.events.look_ahead(&mut self.stepper, EDGE_REACH * shortest) {
                self.stepper.size = STEP_AFTER_EDGE * shortest;
                return Ok(());
            }
            let (size, reason) = match setback {
                Setback::Retry { size, reason } => (size, reason),
                Setback::Fail(reason) => return Err(reason),
            };
            self.stepper.size = size;
            self.stepper.run.counts.rejected += 1;
            rejections = if self.stepper.time() == start { rejections + 1 } else { 0 };
            if size < shortest {
                return Err(reason);
            }
            if rejections > MOST_REJECTIONS_IN_A_ROW {
                return Err(Reason::Stalled);
            }
        }
    }

    fn attempt(&mut self, mut limits: Limits) -> Result<(), Setback> {
        let stepper = &mut self.stepper;
        if self.events.need_every_step() {
            limits.show_step_after(0);
        }
        match &mut self.crossings {
            Some(crossings) => crossings.step(stepper, limits)?,
            None => stepper.step(&limits)?,
        }
        if stepper.run.system.projection.is_some() {
            let new = stepper.new_point();
            let time = stepper.confined(stepper.reached());
            if !stepper.run.project(time, new.value)? || !stepper.run.evaluate(time, new.value, new.slope)? {
                return Err(stepper.not_finite_at(stepper.reached()));
            }
        }
        let until = self.events.search(stepper)?;
        self.observers.observe(stepper, until)?;
        stepper.advance(until)?;
        stepper.run.anchor_at(&stepper.current());
        self.events.keep_search(stepper);
        Ok(())
    }
}
