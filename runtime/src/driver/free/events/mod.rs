//! Finds the instants at which WHEN conditions turn true, and fires the events of each instant in written order.
//!
//! A condition on time alone has its instants worked out by formula, and waits in the `agenda`. Any other is followed
//! by the `watch`, which looks through each step by `sampling`. A `rhythm` notices an event that piles up.

mod agenda;
mod holding;
mod rhythm;
mod sampling;
mod watch;

use super::observer::{Observer, Side};
use super::stepper::{Setback, Stepper};
use crate::driver::contract::*;
use crate::driver::problem::{Instance, Reason};
use agenda::Agenda;
use watch::Watch;

/// After an event, the next step is at most this many times the part of the last that was kept, but no less than that
/// step over this. A step far longer than the time between events would be searched again and again.
const STEP_TO_EVENT_RATIO: f64 = 4.0;

/// Which of an instant's events are to fire.
#[derive(Clone, Copy, PartialEq)]
enum Occasion {
    /// Each WHENEVER that holds at the start.
    Start,
    /// Those that turn true.
    Turn,
}

impl Instance {
    /// Runs one of the event's routines for this instance, at the current point.
    fn call<K: Kernel>(self, stepper: &mut Stepper<K>, routine: Routine) -> Result<(), Reason> {
        let current = stepper.current();
        stepper.memory()[INSTANCE] = self.number as f64;
        Ok(stepper.run.call(routine, stepper.time(), current.value, current.slope)?)
    }

    /// Does the instance's actions. The equations are evaluated at `slope_time`. A system with constraints gives z as
    /// it was `before` any action.
    fn act<K: Kernel>(self, stepper: &mut Stepper<K>, slope_time: f64, before: Option<&[f64]>) -> Result<(), Reason> {
        let event = stepper.run.system.events[self.event];
        self.call(stepper, event.act)?;
        if let Some(rest) = event.act_after_mark {
            if let Some(sensitivities) = stepper.run.system.sensitivities {
                sensitivities.follow_action(stepper, slope_time)?;
            }
            self.mark(stepper, slope_time, before)?;
            self.call(stepper, rest)?;
        }
        Ok(())
    }

    /// Keeps the row of the current point as the actions so far have left it, unless the instant is marked already.
    fn mark<K: Kernel>(self, stepper: &mut Stepper<K>, slope_time: f64, before: Option<&[f64]>) -> Result<(), Reason> {
        let time = stepper.time();
        let state = stepper.current().value;
        let run = &mut stepper.run;
        if !run.request.keeps_rows || run.marks.times().last() == Some(&time) {
            return Ok(());
        }
        if !run.marks.has_room(run.system.row_width()) {
            return Err(Reason::TooManyMarks(self.event));
        }
        run.kernel.follow_event()?;
        // z is put back, so that later actions find what they would without the MARK.
        let assigned = run.memory()[state].to_vec();
        match before.map(|before| holding::hold_assigned(stepper, slope_time, before, self.event)) {
            // Later actions may yet mend a constraint.
            None | Some(Ok(()) | Err(Reason::BrokenConstraint(_))) => {}
            Some(Err(reason)) => return Err(reason),
        }
        let run = &mut stepper.run;
        run.memory().copy(state, SPARE_STATE);
        run.memory()[state].copy_from_slice(&assigned);
        if !run.project(slope_time, SPARE_STATE)? || !run.evaluate(slope_time, SPARE_STATE, SPARE_SLOPE)? {
            run.memory()[SPARE_SLOPE].fill(f64::NAN);
        }
        let mut row = Vec::new();
        run.extend_with_row(&mut row, time, SPARE_STATE, SPARE_SLOPE);
        run.marks.push(time, &row);
        Ok(())
    }
}

/// All the events of a run.
pub(super) struct Events {
    agenda: Agenda,
    watch: Option<Watch>,
    have_stopped: bool,
}

impl Events {
    pub fn new<K: Kernel>(stepper: &mut Stepper<K>) -> Result<Events, Reason> {
        let watch = stepper.run.system.conditions.map(|conditions| Watch::new(stepper, conditions)).transpose()?;
        Ok(Events { agenda: Agenda::new(stepper)?, watch, have_stopped: false })
    }

    /// Whether an event has ended the run.
    pub fn have_stopped(&self) -> bool {
        self.have_stopped
    }

    /// Whether every step must be searched.
    pub fn need_every_step(&self) -> bool {
        self.watch.is_some()
    }

    /// The time of the next timed event, or the end of the range.
    pub fn horizon<K: Kernel>(&self, stepper: &Stepper<K>) -> f64 {
        self.agenda.horizon(stepper)
    }

    /// How far the step in hand can be kept: to the first watched event in it, or else to its end.
    #[inline]
    pub fn search<K: Kernel>(&mut self, stepper: &mut Stepper<K>) -> Result<f64, Setback> {
        let reached = stepper.reached();
        let Some(watch) = &mut self.watch else { return Ok(reached) };
        // An event that only rounding puts after a timed one belongs to the same instant.
        let looks_beyond = reached == self.agenda.horizon(stepper);
        let Some(time) = watch.search(stepper, looks_beyond)? else { return Ok(reached) };
        let kept = (time - stepper.time()).abs();
        let whole = (reached - stepper.time()).abs();
        if kept < whole {
            stepper.size = stepper.size.min((STEP_TO_EVENT_RATIO * kept).max(whole / STEP_TO_EVENT_RATIO));
        }
        Ok(time)
    }

    /// The stepper has moved to where the last search ended.
    #[inline]
    pub fn keep_search<K: Kernel>(&mut self, stepper: &mut Stepper<K>) {
        if let Some(watch) = &mut self.watch {
            watch.keep_search(stepper.memory());
        }
    }

    /// Where no step can be taken: makes due the events that moving on by up to `reach` would set off, and tells
    /// whether there are any.
    pub fn look_ahead<K: Kernel>(&mut self, stepper: &mut Stepper<K>, reach: f64) -> bool {
        self.watch.as_mut().is_some_and(|watch| watch.look_ahead(stepper, reach))
    }

    /// Fires the events of the first point, and tells whether there were any.
    ///
    /// The first row comes after each WHENEVER that holds there, but before a condition such as `T > 0` turns true.
    pub fn fire_at_start<K: Kernel>(
        &mut self,
        stepper: &mut Stepper<K>,
        observer: &mut impl Observer<K>,
    ) -> Result<bool, Reason> {
        let mut has_fired = false;
        if stepper.run.system.events.iter().any(|event| event.fires_at_start) {
            has_fired = self.fire_instant(stepper, observer, Occasion::Start)?;
        }
        if has_fired {
            let current = stepper.current();
            stepper.memory()[NEXT_ROW] = 0.0;
            stepper.run.save(stepper.time(), current.value, current.slope)?;
        }
        if !self.have_stopped && stepper.request().count > 1 {
            has_fired |= self.fire(stepper, observer)?;
        }
        Ok(has_fired)
    }

    /// Fires the events of the current point, and those that they make true, each once. Tells whether any fired.
    #[inline]
    pub fn fire<K: Kernel>(
        &mut self,
        stepper: &mut Stepper<K>,
        observer: &mut impl Observer<K>,
    ) -> Result<bool, Reason> {
        if stepper.run.system.events.is_empty() {
            return Ok(false);
        }
        let time = stepper.time();
        let request = stepper.request();
        let mut has_turned = self.watch.as_ref().is_some_and(Watch::has_turned);
        if time == request.end() && !has_turned {
            has_turned = self.look_ahead(stepper, request.instant(time));
        }
        if has_turned || self.agenda.is_due(stepper) {
            self.fire_instant(stepper, observer, Occasion::Turn)
        } else {
            Ok(false)
        }
    }

    fn fire_instant<K: Kernel>(
        &mut self,
        stepper: &mut Stepper<K>,
        observer: &mut impl Observer<K>,
        occasion: Occasion,
    ) -> Result<bool, Reason> {
        // Past a switch in time, the equations may be undefined.
        let current = stepper.current();
        let mut slope_time = stepper.time();
        if !stepper.run.evaluate(slope_time, current.value, current.slope)? {
            slope_time = stepper.confined(slope_time);
            stepper.run.evaluate(slope_time, current.value, current.slope)?;
        }
        if occasion == Occasion::Turn {
            self.agenda.open_instant(stepper);
        }
        if let Some(watch) = &mut self.watch {
            watch.open_instant(stepper)?;
        }
        let sensitivities = stepper.run.system.sensitivities;
        if let Some(sensitivities) = sensitivities {
            sensitivities.open_instant(stepper);
        }
        let mut has_fired = false;
        loop {
            let mut due = match occasion {
                Occasion::Start => self.agenda.take_holding(stepper)?,
                Occasion::Turn => self.agenda.take_due(stepper)?,
            };
            if let Some(watch) = &mut self.watch {
                watch.take_due(stepper.time(), &mut due)?;
            }
            if due.is_empty() {
                break;
            }
            if !has_fired {
                observer.jump(stepper, Side::Before);
                has_fired = true;
            }
            due.sort_unstable();
            let first_event = due[0].event;
            let before = stepper.run.system.projection.map(|_| stepper.memory()[current.value].to_vec());
            for instance in due {
                stepper.run.unfired.remove(&instance);
                instance.act(stepper, slope_time, before.as_deref())?;
                if let Some(sensitivities) = sensitivities {
                    sensitivities.follow_action(stepper, slope_time)?;
                }
            }
            stepper.run.kernel.follow_event()?;
            if let Some(before) = before {
                holding::hold_assigned(stepper, slope_time, &before, first_event)?;
            }
            stepper.restart(slope_time)?;
            if let Some(watch) = &mut self.watch {
                watch.follow_actions(stepper)?;
            }
        }
        if has_fired {
            observer.jump(stepper, Side::After);
        }
        self.agenda.close_instant(stepper)?;
        self.have_stopped = stepper.memory()[STOPPED] != 0.0;
        Ok(has_fired)
    }
}
