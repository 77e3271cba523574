//! Takes whole rows at given times from the steps' own interpolants, beside those that the run saves.

use super::observer::Observer;
use super::stepper::{Limits, Setback, Stepper};
use crate::driver::contract::{Kernel, SPARE_SLOPE};
use crate::driver::problem::Reason;

/// The observer that does so. With no times it does nothing.
#[derive(Debug, Default)]
pub struct Probes {
    /// In the order in which the run meets them.
    pub times: Vec<f64>,
    /// A row for each time that has been passed. It is NaN at the end of a step, where an event may make two of it.
    pub rows: Vec<f64>,
    next: usize,
    next_before_step: usize,
}

impl Probes {
    /// For these times, in the order of the run.
    pub fn at(times: Vec<f64>) -> Probes {
        Probes { times, ..Probes::default() }
    }

    /// Gets ready for another run.
    pub fn rewind(&mut self) {
        self.rows.clear();
        self.next = 0;
    }
}

impl<K: Kernel> Observer<K> for Probes {
    #[inline]
    fn prepare(&mut self, _: &mut Stepper<K>, limits: &mut Limits) -> Result<(), Reason> {
        self.next_before_step = self.next;
        if let Some(&time) = self.times.get(self.next) {
            limits.show_step_at(time);
        }
        Ok(())
    }

    #[inline]
    fn observe(&mut self, stepper: &mut Stepper<K>, until: f64) -> Result<(), Setback> {
        while let Some(&time) = self.times.get(self.next).filter(|&&time| stepper.is_before(time, until)) {
            let instant = 2.0 * stepper.request().instant(time);
            let is_inside = stepper.is_before(stepper.time(), time)
                && [stepper.time(), until].iter().all(|end| (time - end).abs() > instant);
            if is_inside {
                let state = stepper.interpolate_with_slope(time)?;
                stepper.run.extend_with_row(&mut self.rows, time, state, SPARE_SLOPE);
            } else {
                self.rows.resize(self.rows.len() + stepper.run.system.row_width(), f64::NAN);
            }
            self.next += 1;
        }
        Ok(())
    }

    fn withdraw(&mut self, stepper: &mut Stepper<K>) {
        self.next = self.next_before_step;
        self.rows.truncate(self.next * stepper.run.system.row_width());
    }
}
