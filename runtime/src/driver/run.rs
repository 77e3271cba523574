//! What both ways of stepping need: to call the system's routines, and to save rows.

use super::contract::*;
use super::problem::*;
use crate::memory::{Buffer, Memory, all_finite};
use crate::table::{Domain, Jumps, Marks};
use std::collections::BTreeSet;

/// One run of a system, and how far it has come.
pub struct Run<'a, K> {
    pub kernel: &'a mut K,
    pub system: &'a SystemCode,
    pub request: &'a Request,
    /// t at the current point.
    pub time: f64,
    /// The buffer that holds z there.
    pub state: Buffer,
    pub counts: Counts,
    pub jumps: Jumps,
    pub marks: Marks,
    /// The instances whose conditions held at the start, and that have not fired yet.
    pub unfired: BTreeSet<Instance>,
    /// z as it was before the latest projection.
    unprojected: Vec<f64>,
}

impl<'a, K: Kernel> Run<'a, K> {
    pub fn new(kernel: &'a mut K, system: &'a SystemCode, request: &'a Request) -> Self {
        Run {
            kernel,
            system,
            request,
            time: request.start,
            state: SPARE_STATE,
            counts: Counts::default(),
            jumps: Jumps::default(),
            marks: Marks::default(),
            unfired: BTreeSet::new(),
            unprojected: Vec::new(),
        }
    }

    /// Puts the initial values at a procedure's current point, and saves the first row.
    pub fn start(&mut self, plan: &Plan, initial: &[f64]) -> Result<(), Reason> {
        let current = &plan.points[plan.current];
        let request = self.request;
        let row_stride = if request.keeps_rows { self.system.row_width() } else { 0 };
        self.state = current.value;
        let memory = self.memory();
        memory[current.value].copy_from_slice(initial);
        if plan.stepping != Stepping::Grid {
            memory.resize(FLOORS, initial.len());
            memory[FLOORS].fill(request.absolute_precision);
        }
        memory[CONTROL].fill(0.0);
        memory[TIME] = request.start;
        memory[DIRECTION] = request.increment.signum();
        memory[ROW_STRIDE] = row_stride as f64;
        memory[PRECISION] = request.precision;
        memory[ABSOLUTE_PRECISION] = request.absolute_precision;
        if let Sliding::Followed(surfaces) = self.system.sliding {
            self.memory()[surfaces.sides].fill(0.0);
        }
        if self.system.has_delays {
            self.memory().trajectory.begin(request.start, request.increment.signum(), request.precision, initial);
        }
        self.require_slope(request.start, current)?;
        self.save(request.start, current.value, current.slope)
    }

    /// Sums up the run.
    pub fn report(self, ending: Result<Ending, Reason>) -> Report {
        let request = self.request;
        let memory = self.kernel.memory();
        let counts = Counts { evaluations: memory[EVALUATIONS] as u64, ..self.counts };
        let count = memory[NEXT_ROW] as usize / self.system.row_width();
        let domain = match ending {
            Ok(Ending::Complete) if request.keeps_rows => request.domain(count),
            Ok(Ending::Complete) => Domain::Listed(vec![request.end()]),
            Ok(Ending::Stopped(time)) => {
                let earlier = (0..count.saturating_sub(1)).map(|row| request.point(row));
                Domain::Listed(earlier.chain([time]).collect())
            }
            Err(reason) => {
                let state = memory[self.state].to_vec();
                let failure = Failure { reason, time: self.time, state, step: memory[STEP_SIZE] };
                return Report { result: Err(failure), counts };
            }
        };
        let unfired = self.unfired.into_iter().collect();
        Report { result: Ok(Saved { domain, jumps: self.jumps, marks: self.marks, unfired }), counts }
    }

    pub fn memory(&mut self) -> &mut Memory {
        self.kernel.memory()
    }

    /// Makes [`RESULTS`] a buffer of this length.
    pub fn need_results(&mut self, length: usize) {
        let memory = self.memory();
        if memory[SPARE_RESULTS].len() != length {
            memory.resize(SPARE_RESULTS, length);
        }
        memory.bind(RESULTS, SPARE_RESULTS);
    }

    /// Runs a routine of the system at a point.
    pub fn call(&mut self, routine: Routine, time: f64, state: Buffer, slope: Buffer) -> Result<(), Interruption> {
        let memory = self.memory();
        memory[ARGUMENT] = time;
        memory.bind(STATE, state);
        memory.bind(SLOPE, slope);
        self.kernel.run(routine)
    }

    /// Computes z' and tells whether it is finite.
    pub fn evaluate(&mut self, time: f64, state: Buffer, slope: Buffer) -> Result<bool, Reason> {
        self.memory()[EVALUATIONS] += 1.0;
        match self.call(self.system.derivative, time, state, slope) {
            Ok(()) => Ok(all_finite(&self.memory()[slope])),
            Err(Interruption::Trial) => Ok(false),
            Err(Interruption::Fatal) => Err(Reason::Interrupted),
        }
    }

    /// Computes z' at a point that no shorter step could avoid, once that meets any constraints.
    pub fn require_slope(&mut self, time: f64, point: &Point) -> Result<(), Reason> {
        if !self.project(time, point.value)? || !self.evaluate(time, point.value, point.slope)? {
            return Err(Reason::Undefined);
        }
        self.anchor_at(point);
        Ok(())
    }

    /// Moves z on to the constraints, if there are any, and tells whether it could. If not, z stays as it was.
    pub fn project(&mut self, time: f64, state: Buffer) -> Result<bool, Reason> {
        let Some(projection) = self.system.projection else { return Ok(true) };
        self.unprojected.clear();
        self.unprojected.extend_from_slice(&self.kernel.memory()[state]);
        let has_arrived = match self.call(projection, time, state, self.system.anchor.unwrap_or(SPARE_SLOPE)) {
            Ok(()) => self.memory()[ANSWER] != 0.0,
            Err(Interruption::Trial) => false,
            Err(Interruption::Fatal) => return Err(Reason::Interrupted),
        };
        if !has_arrived {
            self.kernel.memory()[state].copy_from_slice(&self.unprojected);
        }
        Ok(has_arrived)
    }

    /// Makes the iterations of later evaluations start from a point's slope.
    pub fn anchor_at(&mut self, point: &Point) {
        if let Some(anchor) = self.system.anchor {
            self.memory().copy(point.slope, anchor);
        }
    }

    /// Runs a segment of the procedure.
    pub fn run_segment(&mut self, routine: Routine) -> Result<Outcome, Reason> {
        match self.kernel.run(routine) {
            Ok(()) => Ok(Outcome::from_code(self.memory()[OUTCOME])),
            Err(Interruption::Trial) => Ok(Outcome::NotFinite),
            Err(Interruption::Fatal) => Err(Reason::Interrupted),
        }
    }

    /// Leaves the auxiliary quantities of a point in [`SPARE_RESULTS`].
    fn compute_quantities(&mut self, time: f64, state: Buffer, slope: Buffer) -> Result<(), Interruption> {
        let Some((routine, count)) = self.system.auxiliary else { return Ok(()) };
        self.need_results(count);
        // A grid's last point may pass the end by rounding.
        let end = self.request.end();
        let is_past_end = (time - end) * self.request.increment > 0.0;
        self.call(routine, if is_past_end { end } else { time }, state, slope)
    }

    /// The buffers that make up a row, each with the place from which the row takes it.
    fn row_parts(&self, state: Buffer, slope: Buffer) -> impl Iterator<Item = (Buffer, usize)> + use<K> {
        let quantities = self.system.auxiliary.map(|_| (SPARE_RESULTS, 0));
        [(state, 0), (slope, self.system.size - self.system.highest)].into_iter().chain(quantities)
    }

    /// Saves a point as the next row.
    pub fn save(&mut self, time: f64, state: Buffer, slope: Buffer) -> Result<(), Reason> {
        // An interpolant leaves the constraints by as much as its error.
        if self.system.projection.is_some() && self.project(time, state)? && !self.evaluate(time, state, slope)? {
            return Err(Reason::Undefined);
        }
        self.compute_quantities(time, state, slope)?;
        let parts = self.row_parts(state, slope);
        let memory = self.memory();
        let mut at = memory[NEXT_ROW] as usize;
        for (buffer, from) in parts {
            let (values, rows) = memory.pair(buffer, ROWS);
            let values = &values[from..];
            rows[at..][..values.len()].copy_from_slice(values);
            at += values.len();
        }
        memory[NEXT_ROW] += memory[ROW_STRIDE];
        Ok(())
    }

    /// Adds a point's row to `row`. The deck did not ask for this point, so a quantity that fails here is left NaN.
    pub fn extend_with_row(&mut self, row: &mut Vec<f64>, time: f64, state: Buffer, slope: Buffer) {
        if self.compute_quantities(time, state, slope).is_err() {
            self.memory()[SPARE_RESULTS].fill(f64::NAN);
        }
        for (buffer, from) in self.row_parts(state, slope) {
            row.extend_from_slice(&self.memory()[buffer][from..]);
        }
    }
}
