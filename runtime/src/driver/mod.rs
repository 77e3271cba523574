//! The step driver: it runs a procedure's segments, keeps their history and saves the rows.
//!
//! `grid` steps by halving and doubling, and `free` by ACCEPT and REJECT, with help from `events`, `sampling`,
//! `switches`, `crossings` and `probes`. All work on a [`Run`], and reach code only through the `contract`.

pub mod contract;
mod crossings;
mod events;
mod free;
mod grid;
mod probes;
mod sampling;
mod switches;

use crate::memory::{Buffer, Memory, all_finite};
use crate::table::Domain;
use contract::*;

/// The system, as the driver sees it.
#[derive(Clone, Debug)]
pub struct System {
    /// The length of z.
    pub size: usize,
    /// The last this many components of z' are highest derivatives, which z does not hold.
    pub highest: usize,
    /// Computes [`SLOPE`] from [`ARGUMENT`] and [`STATE`].
    pub derivative: Routine,
    /// Computes this many auxiliary quantities into [`RESULTS`].
    pub auxiliary: Option<(Routine, usize)>,
    pub events: Option<Events>,
    /// Sets [`ANSWER`] if the equations may jump between [`ARGUMENT`] and [`UNTIL`].
    pub time_switches: Option<Routine>,
    /// Sets [`ANSWER`] to a number that changes when z crosses a jump in the equations.
    pub state_switches: Option<Routine>,
}

#[derive(Clone, Copy, Debug)]
pub struct Events {
    /// Fills `truths`, and [`RESULTS`] with the gap between the two sides of each comparison.
    pub watch: Routine,
    /// Does the actions of the events marked in `firing`.
    pub act: Routine,
    /// The gaps at the last point examined.
    pub previous: Buffer,
    /// The gap of an equality counts as zero up to this size.
    pub slack: Buffer,
    pub truths: Buffer,
    pub firing: Buffer,
    pub reads_slope: bool,
}

impl System {
    pub fn new(size: usize, highest: usize, derivative: Routine) -> System {
        System { size, highest, derivative, auxiliary: None, events: None, time_switches: None, state_switches: None }
    }

    pub fn row_width(&self) -> usize {
        self.size + self.highest + self.auxiliary.map_or(0, |(_, count)| count)
    }
}

/// What a SOLVE asks for.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    pub start: f64,
    pub increment: f64,
    pub count: usize,
    /// The end as the deck gives it, where the last point differs from that only by rounding.
    pub exact_end: Option<f64>,
    pub precision: f64,
    pub absolute_precision: f64,
    pub maximum_step: f64,
    /// With this, a stiff stretch is handed to [`Method::Stiff`]. It is how far the first method is stable along the
    /// negative real axis.
    pub stability_limit: Option<f64>,
    /// Without this, each row takes the place of the one before.
    pub keeps_rows: bool,
}

impl Default for Request {
    fn default() -> Request {
        let (precision, absolute_precision, maximum_step) = (1e-12, 1e-15, f64::INFINITY);
        Request {
            start: 0.0,
            increment: 1.0,
            count: 1,
            exact_end: None,
            precision,
            absolute_precision,
            maximum_step,
            stability_limit: None,
            keeps_rows: true,
        }
    }
}

impl Request {
    pub fn point(&self, row: usize) -> f64 {
        self.exact_end.filter(|_| row + 1 == self.count).unwrap_or(self.start + row as f64 * self.increment)
    }

    pub fn end(&self) -> f64 {
        self.point(self.count - 1)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    pub steps: u64,
    pub rejected: u64,
    pub evaluations: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reason {
    /// A routine failed, and the kernel knows why.
    Interrupted,
    /// The equations have no finite value at this very point.
    Undefined,
    /// No step gives finite values.
    NotFinite,
    /// The error test asks for a step below the smallest.
    StepFloor,
    /// A segment neither advanced nor changed h.
    Stalled,
    /// h was changed by this factor, which is no power of two.
    Factor(f64),
    /// A point to save, this many steps ahead, was passed over.
    Skipped(usize),
    /// The solution keeps crossing a jump in the equations.
    Chatter,
    /// At the present pace, this many more steps would be needed.
    Crawling(f64),
    /// This event fires ever more often.
    PileUp(usize),
}

#[derive(Debug)]
pub struct Failure {
    pub reason: Reason,
    /// The last good point, and the step that was tried from it.
    pub time: f64,
    pub state: Vec<f64>,
    pub step: f64,
}

impl From<Interruption> for Reason {
    fn from(_: Interruption) -> Reason {
        Reason::Interrupted
    }
}

/// Solves from `initial`, filling [`ROWS`], and returns the points saved.
pub fn solve<K: Kernel>(
    kernel: &mut K,
    system: &System,
    request: &Request,
    initial: Vec<f64>,
) -> (Result<Domain, Failure>, Counts) {
    let mut run = Run { kernel, system, request, time: request.start, state: SPARE_STATE, counts: Counts::default() };
    let result = run.solve(initial);
    let (time, state, counts) = (run.time, run.state, run.counts);
    let memory = kernel.memory();
    let counts = Counts { evaluations: memory[EVALUATIONS] as u64, ..counts };
    (result.map_err(|reason| Failure { reason, time, state: memory[state].to_vec(), step: memory[STEP_SIZE] }), counts)
}

struct Run<'a, K> {
    kernel: &'a mut K,
    system: &'a System,
    request: &'a Request,
    /// The current point.
    time: f64,
    state: Buffer,
    counts: Counts,
}

impl<K: Kernel> Run<'_, K> {
    fn solve(&mut self, initial: Vec<f64>) -> Result<Domain, Reason> {
        let plan = self.kernel.plan(Method::First)?;
        let (request, current) = (*self.request, plan.points[plan.current]);
        self.state = current.value;
        let width = self.system.row_width();
        let memory = self.memory();
        memory.replace(current.value, initial);
        memory[CONTROL].fill(0.0);
        memory[TIME] = request.start;
        memory[ROW_STRIDE] = if request.keeps_rows { width as f64 } else { 0.0 };
        memory[PRECISION] = request.precision;
        memory[ABSOLUTE_PRECISION] = request.absolute_precision;
        self.require_slope(request.start, &current)?;
        self.save(request.start, current.value, current.slope)?;
        let stopped = match plan.stepping {
            _ if request.count == 1 => None,
            Stepping::Free => free::step(self, plan)?,
            Stepping::Grid | Stepping::Fixed => grid::step(self, &plan).map(|()| None)?,
        };
        let count = self.memory()[NEXT_ROW] as usize / width;
        Ok(match stopped {
            _ if !request.keeps_rows => Domain::Listed(vec![stopped.unwrap_or(request.end())]),
            Some(time) => Domain::Listed((0..count - 1).map(|row| request.point(row)).chain([time]).collect()),
            None => Domain::Even { start: request.start, step: request.increment, count },
        })
    }

    fn memory(&mut self) -> &mut Memory {
        self.kernel.memory()
    }

    /// Gives the driver's own state and slope their length.
    fn need_spares(&mut self) {
        let (size, memory) = (self.system.size, self.kernel.memory());
        if memory[SPARE_SLOPE].len() != size {
            [SPARE_STATE, SPARE_SLOPE].into_iter().for_each(|buffer| memory.resize(buffer, size));
        }
    }

    /// Makes [`RESULTS`] a buffer of this length.
    fn need_results(&mut self, length: usize) {
        let memory = self.memory();
        if memory[SPARE_RESULTS].len() != length {
            memory.resize(SPARE_RESULTS, length);
        }
        memory.bind(RESULTS, SPARE_RESULTS);
    }

    /// Runs a routine of the system at a point.
    fn call(&mut self, routine: Routine, time: f64, state: Buffer, slope: Buffer) -> Result<(), Interruption> {
        let memory = self.memory();
        memory[ARGUMENT] = time;
        memory.bind(STATE, state);
        memory.bind(SLOPE, slope);
        self.kernel.run(routine)
    }

    /// Computes z' and tells whether it is finite.
    fn evaluate(&mut self, time: f64, state: Buffer, slope: Buffer) -> Result<bool, Reason> {
        self.memory()[EVALUATIONS] += 1.0;
        match self.call(self.system.derivative, time, state, slope) {
            Ok(()) => Ok(all_finite(&self.memory()[slope])),
            Err(Interruption::Trial) => Ok(false),
            Err(Interruption::Fatal) => Err(Reason::Interrupted),
        }
    }

    /// Computes z' at a point that no shorter step could avoid.
    fn require_slope(&mut self, time: f64, point: &Point) -> Result<(), Reason> {
        if self.evaluate(time, point.value, point.slope)? { Ok(()) } else { Err(Reason::Undefined) }
    }

    fn run_segment(&mut self, routine: Routine) -> Result<Outcome, Reason> {
        match self.kernel.run(routine) {
            Ok(()) => Ok(Outcome::from_code(self.memory()[OUTCOME])),
            Err(Interruption::Trial) => Ok(Outcome::NotFinite),
            Err(Interruption::Fatal) => Err(Reason::Interrupted),
        }
    }

    fn save(&mut self, time: f64, state: Buffer, slope: Buffer) -> Result<(), Reason> {
        let system = self.system;
        let mut at = self.memory()[NEXT_ROW] as usize;
        let mut append = |memory: &mut Memory, buffer: Buffer, from: usize| {
            let (values, rows) = memory.pair(buffer, ROWS);
            rows[at..][..values.len() - from].copy_from_slice(&values[from..]);
            at += values.len() - from;
        };
        append(self.memory(), state, 0);
        append(self.memory(), slope, system.size - system.highest);
        if let Some((routine, count)) = system.auxiliary {
            self.need_results(count);
            // A grid's last point may pass the end by rounding.
            let end = self.request.end();
            self.call(routine, if (time - end) * self.request.increment > 0.0 { end } else { time }, state, slope)?;
            append(self.memory(), SPARE_RESULTS, 0);
        }
        self.memory()[NEXT_ROW] += self.memory()[ROW_STRIDE];
        Ok(())
    }
}
