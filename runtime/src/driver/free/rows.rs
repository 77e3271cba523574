//! Saves the rows that lie in each step, and the two sides of each jump that events make between them.

use super::observer::{Observer, Side};
use super::stepper::{Limits, Setback, Stepper};
use crate::driver::contract::*;
use crate::driver::problem::Reason;

pub(super) struct Rows {
    /// The next row to save.
    next: usize,
    /// What `next` was before the step in hand.
    next_before_step: usize,
    /// The row just before a jump, while its events fire, and then the row after it too.
    sides: Vec<f64>,
}

impl Default for Rows {
    fn default() -> Rows {
        // The run itself saves the first row.
        Rows { next: 1, next_before_step: 1, sides: Vec::new() }
    }
}

impl Rows {
    /// Whether the next row belongs to the instant of this time, and so waits for any event of that instant.
    fn waits_at<K: Kernel>(&self, stepper: &Stepper<K>, time: f64) -> bool {
        let request = stepper.request();
        !stepper.run.system.events.is_empty()
            && self.next < request.count
            && (request.point(self.next) - time).abs() <= 2.0 * request.instant(time)
    }

    fn go_back_to<K: Kernel>(&mut self, stepper: &mut Stepper<K>, row: usize) {
        let memory = stepper.memory();
        self.next = row;
        memory[NEXT_ROW] = row as f64 * memory[ROW_STRIDE];
    }
}

impl<K: Kernel> Observer<K> for Rows {
    #[inline]
    fn prepare(&mut self, stepper: &mut Stepper<K>, limits: &mut Limits) -> Result<(), Reason> {
        let request = stepper.request();
        self.next_before_step = self.next;
        limits.show_step_at(request.point(self.next));
        if !stepper.has_dense_segment() {
            let ahead = request.point(self.next + usize::from(self.waits_at(stepper, stepper.time())));
            if stepper.is_before(stepper.time(), ahead) {
                limits.land_on(ahead);
            }
        }
        Ok(())
    }

    #[inline]
    fn observe(&mut self, stepper: &mut Stepper<K>, until: f64) -> Result<(), Setback> {
        loop {
            let time = stepper.request().point(self.next);
            if !stepper.is_before(time, until) || self.waits_at(stepper, until) {
                return Ok(());
            }
            if stepper.is_before(stepper.time(), time) {
                let state = stepper.interpolate_with_slope(time)?;
                stepper.run.save(time, state, SPARE_SLOPE)?;
            } else {
                // This row has waited at the current point.
                let current = stepper.current();
                stepper.run.save(time, current.value, current.slope)?;
            }
            self.next += 1;
        }
    }

    fn withdraw(&mut self, stepper: &mut Stepper<K>) {
        self.go_back_to(stepper, self.next_before_step);
    }

    fn jump(&mut self, stepper: &mut Stepper<K>, side: Side) {
        let request = stepper.request();
        let width = stepper.run.system.row_width();
        if !request.keeps_rows || !stepper.run.jumps.has_room(self.next, request.count, width) {
            return;
        }
        let time = stepper.time();
        let current = stepper.current();
        stepper.run.extend_with_row(&mut self.sides, time, current.value, current.slope);
        if side == Side::After {
            stepper.run.jumps.push(time, self.next, &self.sides);
            self.sides.clear();
        }
    }

    #[inline]
    fn arrive(&mut self, stepper: &mut Stepper<K>) -> Result<(), Reason> {
        let request = stepper.request();
        let time = stepper.time();
        let has_stopped = stepper.memory()[STOPPED] != 0.0;
        let is_due = if stepper.run.system.events.is_empty() {
            request.point(self.next) == time
        } else {
            self.next + 1 == request.count && time == request.end()
        };
        if !is_due && !has_stopped {
            return Ok(());
        }
        if time == request.start {
            self.go_back_to(stepper, 0);
        }
        // At a switch in time, the row has the slope that the equations give at that very time.
        let current = stepper.current();
        let is_at_switch = stepper.confined(time) != time && stepper.run.evaluate(time, current.value, SPARE_SLOPE)?;
        stepper.run.save(time, current.value, if is_at_switch { SPARE_SLOPE } else { current.slope })?;
        self.next += 1;
        Ok(())
    }
}
