//! The step driver: it runs a procedure's segments, keeps their history and saves the rows.
//!
//! [`solve`] takes a [`SystemCode`] and a [`Request`] (both in `problem`), and reaches their code only through the
//! `contract`. A `run` evaluates the equations and saves rows. On top of it, `grid` steps by halving and doubling as
//! in 1973, and [`free`] steps by ACCEPT and REJECT, with interpolation, events and switches.
//! Equations with delays read a `trajectory`, which free stepping records.

pub mod contract;
pub mod free;
mod grid;
mod problem;
mod run;
mod trajectory;

pub use problem::*;
pub use trajectory::{Keeping, Trajectory, Unreadable};

use contract::{Kernel, Method, Stepping};
use free::{Integration, Observer};
use grid::Grid;
use run::Run;

/// Solves from `initial`, filling [`contract::ROWS`]. With a free-stepping method, `observer` sees the steps.
///
/// `initial` may go on with z at the next few points. A method on the grid then gets those in place of its own.
pub fn solve<K: Kernel>(
    kernel: &mut K,
    system: &SystemCode,
    request: &Request,
    initial: &[f64],
    observer: impl Observer<K>,
) -> Report {
    let mut run = Run::new(kernel, system, request);
    let ending = step_to_end(&mut run, initial, observer);
    run.report(ending)
}

fn step_to_end<K: Kernel>(run: &mut Run<K>, initial: &[f64], observer: impl Observer<K>) -> Result<Ending, Reason> {
    let plan = run.kernel.plan(Method::First)?;
    let (initial, given) = initial.split_at(run.system.size);
    run.start(&plan, initial)?;
    let events = &run.system.events;
    if run.request.count == 1 && !events.iter().any(|event| event.fires_at_start) {
        if !events.is_empty() && plan.stepping == Stepping::Free {
            // This only finds the conditions that hold. None can fire, so one that has no value here is no fault.
            _ = Integration::start(run, plan, ());
        }
        return Ok(Ending::Complete);
    }
    if plan.stepping == Stepping::Free {
        let mut integration = Integration::start(run, plan, observer)?;
        loop {
            if let Some(ending) = integration.ending() {
                return Ok(ending);
            }
            integration.step()?;
        }
    }
    let mut grid = Grid::start(run, &plan, given)?;
    while !grid.has_ended() {
        grid.step()?;
    }
    Ok(Ending::Complete)
}
