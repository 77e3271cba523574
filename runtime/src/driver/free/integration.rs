//! A free-stepping run, one kept step at a time.
//!
//! Each step is tried, searched for events, shown to the observers, and only then made the past. Then the events at
//! its end fire, and if they or a switch in time have changed anything, the stepper restarts.

use super::crossings::{Crossings, Passage};
use super::delays::{Delays, Disturbance};
use super::events::Events;
use super::observer::Observer;
use super::pace::Pace;
use super::rows::Rows;
use super::sliding::{Slides, is_pushed_back};
use super::stepper::{Limits, Setback, Stepper};
use super::stiffness::Stiffness;
use super::stretches::{Stretches, clear_of};
use crate::driver::contract::{Kernel, NEXT_ROW, Plan};
use crate::driver::problem::{Ending, Reason, Sliding};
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
    slides: Option<Slides>,
    delays: Option<Delays>,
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
            slides: match stepper.run.system.sliding {
                Sliding::Followed(surfaces) => Some(Slides::new(surfaces)),
                Sliding::Ignored | Sliding::Reported => None,
            },
            delays: Delays::new(&mut stepper),
            stretches: Stretches::default(),
            barrier: stepper.time(),
            stepper,
        };
        let has_fired = integration.events.fire_at_start(&mut integration.stepper, &mut integration.observers)?;
        if let Some(switches) = integration.stepper.run.system.moving_switches() {
            let start = integration.stepper.time();
            switches.note_sides(&mut integration.stepper, start)?;
        }
        integration.observers.arrive(&mut integration.stepper)?;
        if integration.ending().is_none() {
            if integration.settle(true)? && !has_fired {
                integration.save_first_row_again()?;
            }
            integration.note_break(Disturbance::Jump)?;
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
        let switches = self.stepper.run.system.moving_switches();
        if let Some(switches) = switches {
            switches.before_step(&mut self.stepper);
        }
        let passage = self.take_step()?;
        if let Some(switches) = switches {
            let time = self.time_beyond_switches();
            switches.follow(&mut self.stepper, time)?;
        }
        let has_fired = self.events.fire(&mut self.stepper, &mut self.observers)?;
        if has_fired && let Some(switches) = switches {
            let time = self.time_beyond_switches();
            switches.note_sides(&mut self.stepper, time)?;
        }
        let has_new_mode = self.settle(has_fired)?;
        self.observers.arrive(&mut self.stepper)?;
        let is_at_barrier = !self.stepper.is_before(self.stepper.time(), self.barrier);
        if self.ending().is_some() {
            return Ok(());
        }
        let has_break = if has_fired {
            self.note_break(Disturbance::Jump)?
        } else if passage == Passage::Hopped || has_new_mode {
            self.note_break(Disturbance::Switch)?
        } else {
            is_at_barrier && self.note_break(Disturbance::Barrier)?
        };
        // A new break brings new switches in time.
        if has_fired || is_at_barrier || has_break {
            let stretch_start = self.begin_stretch()?;
            self.stepper.restart(stretch_start)?;
        }
        Ok(())
    }

    /// The present time, or just beyond it if the equations jump here.
    fn time_beyond_switches(&mut self) -> f64 {
        let time = self.stepper.time();
        let is_at_switch = self.stepper.confined(time) != time && time == self.barrier;
        if is_at_switch { clear_of(time, self.stepper.direction) } else { time }
    }

    /// Starts or ends sliding at the current point, and tells whether it has.
    fn settle(&mut self, has_jumped: bool) -> Result<bool, Reason> {
        let Some(slides) = &mut self.slides else { return Ok(false) };
        let has_new_mode = slides.settle(&mut self.stepper, has_jumped)?;
        if has_new_mode {
            let time = self.stepper.confined(self.stepper.time());
            self.stepper.restart(time)?;
        }
        Ok(has_new_mode)
    }

    /// A solution that slides from the start has other slopes there than the run first saved.
    fn save_first_row_again(&mut self) -> Result<(), Reason> {
        let current = self.stepper.current();
        self.stepper.memory()[NEXT_ROW] = 0.0;
        self.stepper.run.save(self.stepper.time(), current.value, current.slope)
    }

    /// Tells the delays that the solution is not smooth here, and whether they will follow that.
    fn note_break(&mut self, cause: Disturbance) -> Result<bool, Reason> {
        match &mut self.delays {
            Some(delays) => delays.note_break(&mut self.stepper, cause),
            None => Ok(false),
        }
    }

    /// Finds the next barrier, and gives the first time at which the equations are to be evaluated on the way.
    fn begin_stretch(&mut self) -> Result<f64, Reason> {
        let horizon = self.events.horizon(&self.stepper);
        let stretch = self.stretches.begin(&mut self.stepper, horizon)?;
        self.barrier = stretch.barrier;
        Ok(stretch.first)
    }

    /// Tries steps until one is kept, or an event turns out to lie where none can reach.
    fn take_step(&mut self) -> Result<Passage, Reason> {
        self.stepper.mend_past(self.barrier)?;
        let mut rejections = 0;
        loop {
            let mut limits = self.stepper.limits(self.barrier);
            self.observers.prepare(&mut self.stepper, &mut limits)?;
            let start = self.stepper.time();
            let setback = match self.attempt(limits) {
                Ok(passage) => return Ok(passage),
                Err(setback) => setback,
            };
            self.observers.withdraw(&mut self.stepper);
            let shortest = self.stepper.shortest();
            if self.stepper.is_stuck(&setback) && self.events.look_ahead(&mut self.stepper, EDGE_REACH * shortest) {
                self.stepper.size = STEP_AFTER_EDGE * shortest;
                return Ok(Passage::Clear);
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

    fn attempt(&mut self, mut limits: Limits) -> Result<Passage, Setback> {
        let stepper = &mut self.stepper;
        if self.events.need_every_step() || stepper.run.system.moving_switches().is_some() {
            limits.show_step_after(0);
        }
        if let Some(slides) = &mut self.slides {
            slides.prepare(stepper, &mut limits);
        }
        if let Some(delays) = &mut self.delays {
            delays.prepare(stepper, &mut limits);
        }
        let passage = match &mut self.crossings {
            Some(crossings) => crossings.step(stepper, limits)?,
            None => stepper.step(&limits).map(|()| Passage::Clear)?,
        };
        if passage != Passage::Clear
            && matches!(stepper.run.system.sliding, Sliding::Reported)
            && is_pushed_back(stepper)
        {
            return Err(Reason::Slides.into());
        }
        if stepper.run.system.projection.is_some() {
            let new = stepper.new_point();
            let time = stepper.confined(stepper.reached());
            if !stepper.run.project(time, new.value)? || !stepper.run.evaluate(time, new.value, new.slope)? {
                return Err(stepper.not_finite_at(stepper.reached()));
            }
        }
        if let Some(delays) = &mut self.delays {
            delays.observe(stepper, passage == Passage::Hopped)?;
        }
        if let Some(slides) = &mut self.slides
            && passage != Passage::Hopped
        {
            slides.observe(stepper)?;
        }
        let until = self.events.search(stepper)?;
        self.observers.observe(stepper, until)?;
        stepper.advance(until)?;
        stepper.run.anchor_at(&stepper.current());
        self.events.keep_search(stepper);
        if let Some(delays) = &mut self.delays {
            delays.keep_step(stepper)?;
        }
        Ok(passage)
    }
}
