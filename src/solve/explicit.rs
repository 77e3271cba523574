//! The explicit method that a free run starts with, when the deck names none, and when TAYLOR is worth changing to.
//!
//! That estimate counts operations and reads no clock, so that a SOLVE gives the same digits every time.

use super::compiled::{Compiled, built_in};
use crate::diagnostic::Result;
use crate::procedure::library::Method;
use relmath_runtime::driver::Request;

/// From this precision down, a method of high order is the faster.
const FINE_PRECISION: f64 = 2e-6;
/// VERN9 takes fewer steps than DOP853, but its interpolant costs three times as much. It wins up to this many points.
const FEW_POINTS: usize = 21;

/// The order that TAYLOR takes at the precisions for which it is considered.
const ORDER: usize = 20;
/// The nanoseconds that compiling takes: for the method, for each unknown, and for each operation of the series.
const COMPILING: f64 = 8e6;
const COMPILING_PER_UNKNOWN: f64 = 3e6;
const COMPILING_PER_OPERATION: f64 = 4e3;
/// The nanoseconds of an explicit pair's step: for itself, for each unknown, and for each operation of the equations.
const STEP: f64 = 60.0;
const STEP_PER_UNKNOWN: f64 = 20.0;
const STEP_PER_OPERATION: f64 = 6.0;
/// The share of that time which the series can be counted on to save. It is most often about a half.
const SAVING: f64 = 0.3;

/// One of the built-in explicit methods.
#[derive(Clone, Copy)]
pub(super) struct Explicit {
    name: &'static str,
    /// How far it is stable along the negative real axis.
    stability_limit: f64,
}

const TSIT5: Explicit = Explicit { name: "TSIT5", stability_limit: 3.5 };
const DOP853: Explicit = Explicit { name: "DOP853", stability_limit: 6.4 };
const VERN9: Explicit = Explicit { name: "VERN9", stability_limit: 4.5 };

impl Explicit {
    /// The one that suits a request's precision.
    pub fn for_precision(request: &Request, has_events: bool) -> Explicit {
        if request.precision >= FINE_PRECISION { TSIT5 } else { Explicit::of_high_order(request, has_events) }
    }

    /// The one for fine precision. Events are searched for with the interpolant, just as rows are found.
    pub fn of_high_order(request: &Request, has_events: bool) -> Explicit {
        if request.count <= FEW_POINTS && !has_events { VERN9 } else { DOP853 }
    }

    /// Its procedure, with a fixed step or not.
    pub fn method(self, fixed: bool) -> Method {
        built_in(self.name, fixed)
    }

    /// A request under which it hands stiff stretches to the stiff method.
    pub fn or_stiff(self, request: Request) -> Request {
        Request { stability_limit: Some(self.stability_limit), ..request }
    }
}

impl Compiled {
    /// How many steps of an explicit pair must lie ahead for TAYLOR to save more time than its compiling takes.
    /// Only a small smooth system gains. Its long steps would also make the search for events coarser.
    pub(super) fn steps_that_repay_series(&mut self) -> Option<f64> {
        let program = &mut self.machine.program;
        let system = &self.model.system;
        let cost = self.model.inline_cost?;
        if !system.events.is_empty() || system.time_switches.is_some() || self.model.switch_count(&program.graph) > 0 {
            return None;
        }
        let series = self.model.taylor(program).ok()?;
        if !series.is_written_out(&mut program.graph, ORDER) {
            return None;
        }
        let [unknowns, operations] = [system.size, series.operations(ORDER)].map(|count| count as f64);
        let compiling = COMPILING + COMPILING_PER_UNKNOWN * unknowns + COMPILING_PER_OPERATION * operations;
        let step = STEP + STEP_PER_UNKNOWN * unknowns + STEP_PER_OPERATION * cost as f64;
        Some(compiling / (SAVING * step))
    }

    /// The place of TAYLOR among the prepared methods. It is compiled at once, since the run has proved long.
    pub(super) fn prepare_series(&mut self) -> Result<usize> {
        let was_eager = std::mem::replace(&mut self.machine.is_eager, true);
        let prepared = self.prepare(&built_in("TAYLOR", false));
        self.machine.is_eager = was_eager;
        prepared
    }
}
