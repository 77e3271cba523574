//! Runs a compiled system, as often as a SOLVE needs, from the same parameters.

use super::compiled::Compiled;
use super::implicit::Given;
use super::kernel::Running;
use super::parameters::{Assigned, Parameters};
use super::problem::{Failed, Problem, Statistics};
use crate::diagnostic::{Diagnostic, Result, number};
use crate::effects::{Effects, Sink};
use crate::ir::Program;
use crate::limits;
use crate::procedure::library::Method;
use crate::tables::{DoubtfulReading, Tables};
use relmath_runtime::driver::contract::ROWS;
use relmath_runtime::driver::free::{Observer, Probes};
use relmath_runtime::driver::{self, Counts, Reason, Report, Request, SystemCode};
use relmath_runtime::table::Rows;
use std::rc::Rc;
use std::time::Instant;

/// A compiled system with values for its parameters.
pub(super) struct Runs<'a> {
    pub compiled: &'a mut Compiled,
    pub problem: &'a Problem,
    pub parameters: &'a mut Parameters,
    /// Takes what a procedure prints.
    sink: &'a mut dyn Sink,
    /// Told the share of the range that is done.
    progress: &'a mut dyn FnMut(f64),
    /// What the driver is told of the system.
    system: Rc<SystemCode>,
    /// The work of all the runs so far, and when the first began to step.
    pub counts: Counts,
    pub first_step: Option<Instant>,
    /// The highest derivatives where the next run starts, which pick the branch if they must be iterated for.
    pub highest_at_start: Vec<f64>,
    /// Takes rows between the saved ones, in careful runs.
    pub probes: Probes,
    /// What the user should be told.
    pub notes: Vec<Diagnostic>,
    pub doubtful: Option<DoubtfulReading>,
}

/// What one run has made.
pub(super) struct Finished {
    pub rows: Rows,
    pub counts: Counts,
    /// What its events left in the names that they assign. The parameters themselves are as they were.
    pub assigned: Assigned,
    /// The instances of events that held at its start and never fired.
    pub unfired: Vec<driver::Instance>,
    /// The name to report of its method, and whether that ran as machine code.
    pub procedure: String,
    pub was_compiled: bool,
}

impl<'a> Runs<'a> {
    pub fn new(
        compiled: &'a mut Compiled,
        problem: &'a Problem,
        parameters: &'a mut Parameters,
        sink: &'a mut dyn Sink,
        progress: &'a mut dyn FnMut(f64),
    ) -> Runs<'a> {
        let counts = Counts::default();
        Runs {
            system: compiled.model.system.clone(),
            compiled,
            problem,
            parameters,
            sink,
            progress,
            counts,
            first_step: None,
            highest_at_start: Vec::new(),
            probes: Probes::default(),
            notes: Vec::new(),
            doubtful: None,
        }
    }

    /// From now on no event fires, as suits a span that is known to hold none.
    pub fn leave_out_events(&mut self) {
        if self.has_events() {
            self.system = Rc::new(SystemCode { events: Vec::new(), conditions: None, ..*self.system });
        }
    }

    /// From now on a run ends as soon as it seems to slide along a switch, if the system can be compiled to do so.
    pub fn report_sliding(&mut self) {
        if self.compiled.model.may_slide {
            self.system = Rc::new(SystemCode { sliding: driver::Sliding::Reported, ..(*self.system).clone() });
        }
    }

    /// Whether any event may fire.
    pub fn has_events(&self) -> bool {
        !self.system.events.is_empty()
    }

    /// Checks that the equations pair off with the unknowns, as every run does, without running.
    pub fn check_pairing(&mut self, method: &Method) -> Result<()> {
        let method = self.compiled.prepare(method)?;
        self.with_kernel(method, &Request::default(), |running| running.pair_equations())
    }

    /// Makes the next runs start on the branch of a row.
    pub fn start_on_branch_of(&mut self, row: &[f64]) {
        if self.system.anchor.is_some() {
            self.highest_at_start = row[self.system.size..][..self.system.highest].to_vec();
        }
    }

    /// Gives the delays a past, for work on the first point that comes before the driver's.
    fn begin_past(&mut self, request: &Request, initial: &[f64]) {
        if self.system.has_delays {
            let trajectory = &mut self.compiled.machine.program.memory.trajectory;
            trajectory.begin(request.start, request.increment.signum(), request.precision, initial);
        }
    }

    /// z at the start of an implicit system's range, from the values that the deck gives.
    pub fn consistent_start(&mut self, given: &Given) -> Result<Vec<f64>> {
        let problem = self.problem;
        let mut notes = Vec::new();
        self.begin_past(&problem.request, &given.initial);
        // No method runs yet, so any that has been prepared will do.
        let mut row = self.with_kernel(0, &problem.request, |running| {
            running.pair_equations()?;
            running.consistent_start(given, problem, &mut notes)
        })?;
        self.notes.append(&mut notes);
        self.start_on_branch_of(&row);
        row.truncate(self.system.size);
        Ok(row)
    }

    /// Solves once, from these initial values.
    pub fn run(
        &mut self,
        method: &Method,
        request: &Request,
        initial: &[f64],
        observer: impl for<'k> Observer<Running<'k>>,
    ) -> std::result::Result<Finished, Failed> {
        let prepared = self.compiled.prepare(method)?;
        let system = self.system.clone();
        let problem = self.problem;
        let width = system.row_width();
        let request =
            &Request { steps_in_code: request.steps_in_code && !system.needs_every_step(), ..request.clone() };
        if let Some(anchor) = system.anchor {
            let anchor = &mut self.compiled.machine.program.memory[anchor];
            anchor[system.size - self.highest_at_start.len()..].copy_from_slice(&self.highest_at_start);
        }
        self.compiled.machine.program.memory.replace(ROWS, room_for_rows(request, width)?);
        self.begin_past(request, initial);
        let untouched = self.parameters.copy_of(&self.compiled.model.event_targets);
        let mut counts = Counts::default();
        let mut first_step = self.first_step;
        let saved = self.with_kernel(prepared, request, |running| {
            running.reset()?;
            if let Some(limit) = running.compiled.model.limit {
                running.take_limit(limit, &system, request, &initial[..system.size]);
            }
            first_step.get_or_insert_with(Instant::now);
            let report: Report = driver::solve(running, &system, request, initial, observer);
            counts = report.counts;
            report.result.map_err(|failure| {
                let mut failed = running.explain(failure, problem);
                let slides = matches!(failed.reason(), Some(Reason::Slides | Reason::Chatter));
                running.compiled.has_slid |= slides && matches!(system.sliding, driver::Sliding::Reported);
                if running.compiled.has_slid || running.compiled.past.was_short {
                    // The SOLVE starts again, so no other run is worth trying.
                    failed.halt = None;
                }
                failed
            })
        });
        self.counts += counts;
        self.first_step = first_step;
        let assigned = self.parameters.exchange(untouched);
        let mut values = self.compiled.machine.program.memory.take(ROWS);
        let driver::Saved { domain, jumps, marks, unfired } = saved?;
        values.truncate(domain.count() * width);
        let step = self.compiled.prepared[prepared].lowered.plan.single.routine;
        Ok(Finished {
            rows: Rows { jumps, marks, ..Rows::new(domain, width, values) },
            counts,
            assigned,
            unfired,
            procedure: method.name(),
            was_compiled: self.compiled.machine.is_compiled(step),
        })
    }

    /// Puts the parameters in the program's memory for some work. If it succeeds, what it assigned to them stays.
    pub fn with_kernel<T, E>(
        &mut self,
        method: usize,
        request: &Request,
        work: impl FnOnce(&mut Running) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        let Compiled { links, machine, .. } = &mut *self.compiled;
        let tables = links.bind(&mut self.parameters.names, &mut machine.program.memory);
        let tables = Tables::new(tables, self.parameters.interpolation, self.parameters.resolver.clone());
        let effects = Effects::new(tables, links.texts.clone(), self.sink);
        let mut progress = |time: f64| (self.progress)((time - request.start) / (request.end() - request.start));
        let mut running = Running::new(self.compiled, effects, &mut progress, method);
        let result = work(&mut running);
        self.doubtful = self.doubtful.or(running.effects.tables.doubtful);
        let Compiled { links, machine, .. } = &mut *self.compiled;
        links.release(&mut self.parameters.names, &mut machine.program.memory, result.is_ok());
        result
    }

    /// Sums up the runs of a SOLVE that began at `started`, and of which this one is kept.
    pub fn statistics(&self, kept: &Finished, started: Instant) -> Statistics {
        let first_step = self.first_step.unwrap_or(started);
        Statistics {
            procedure: kept.procedure.clone(),
            compiled: kept.was_compiled,
            counts: self.counts,
            preparing: first_step - started,
            stepping: first_step.elapsed(),
        }
    }
}

fn room_for_rows(request: &Request, width: usize) -> Result<Vec<f64>> {
    let rows = if request.keeps_rows { request.count } else { 1 };
    let values = rows as f64 * width as f64;
    if values > limits::VALUES as f64 {
        let message =
            format!("the tables would hold {} values, more than the limit of {}", number(values), limits::VALUES);
        return Err(Diagnostic::unplaced(message).help("save fewer points, with a larger BY"));
    }
    Program::zeros(rows * width)
}
