//! Makes routines of a procedure's lowered segments, and the plan that tells the driver about them.

use super::library::Method;
use super::scope::{Scope, SegmentCode};
use super::stepping::History;
use super::storage::Matrices;
use crate::diagnostic::{Result, error};
use crate::ir::{Mode, Scratch, Stmt};
use crate::lower::Lowerer;
use crate::source::Span;
use crate::syntax::ast::Header;
use relmath_runtime::driver::contract::*;
use relmath_runtime::memory::Cell;
use rustc_hash::FxHashSet;
use std::rc::Rc;

/// The equations are written out at each call while that adds no more operations than this to a segment.
const INLINED_OPERATIONS: usize = 4000;

/// A procedure, lowered.
pub struct Lowered {
    /// How the driver is to run it.
    pub plan: Rc<Plan>,
    /// The routine of each segment.
    pub routines: Vec<Routine>,
    /// What only those routines read.
    pub scratch: Scratch,
    /// The matrices of its linear solver, if it uses one.
    pub linear: Option<Matrices>,
    /// Where each statement that asks for a new step size stands.
    pub requests: Vec<Span>,
    /// The flags of the vectors and scalars that have no value when a SOLVE starts.
    pub unset: Vec<Cell>,
}

/// The heading of a segment's code in a listing.
fn segment_title(header: Header, method: &Method) -> String {
    let segment = match header {
        Header::Initial => "initial",
        Header::Restart => "RESTART",
        Header::SingleStep => "SINGLE-STEP",
        Header::MultiStep => "MULTI-STEP",
        Header::Dense => "DENSE",
    };
    format!("the {segment} segment of {}", method.name())
}

/// Marks each call of one routine to be written out.
fn inline_calls(code: &mut [Stmt], callee: Routine) {
    for statement in code {
        match statement {
            Stmt::Call { routine, inline, .. } => *inline = *routine == callee,
            Stmt::If { then, otherwise, .. } => {
                inline_calls(then, callee);
                inline_calls(otherwise, callee);
            }
            Stmt::Loop { body, .. } | Stmt::Repeat(body) => inline_calls(body, callee),
            _ => {}
        }
    }
}

impl Scope<'_> {
    /// Finishes the procedure, once all its segments are lowered.
    pub(super) fn assemble(&self, lowerer: &mut Lowerer, segments: Vec<SegmentCode>) -> Result<Lowered> {
        let (points, current) = self.storage.borrow_mut().whole_points(lowerer.program)?;
        let history = History::new(&points, current, &segments);
        let has_multi_step = segments.iter().any(|segment| segment.header == Header::MultiStep);
        let usual = if has_multi_step { Header::MultiStep } else { Header::SingleStep };
        let totals: Vec<Cell> = segments.iter().flat_map(|segment| segment.totals.iter().copied()).collect();
        let mut built = Vec::new();
        for segment in segments {
            let header = segment.header;
            built.push((header, self.build_segment(lowerer, segment, header == usual, &history)?));
        }
        self.expansions.take().finish(lowerer.program)?;
        let segment =
            |wanted: Header| built.iter().find(|(header, _)| *header == wanted).map(|(_, segment)| segment.clone());
        let storage = self.storage.borrow();
        let dense = match (segment(Header::Dense), storage.interpolated()) {
            (Some(dense), Some(buffer)) => Some((dense.routine, buffer)),
            (Some(_), None) => {
                return Err(error(self.method.procedure.name.span, "the DENSE segment never sets Z<N+S>")
                    .help("declare S := STEP FRACTION"));
            }
            (None, _) => None,
        };
        let single = segment(Header::SingleStep).expect("there is always one");
        let plan = Plan {
            stepping: self.stepping,
            initial: segment(Header::Initial),
            restart: segment(Header::Restart),
            single,
            multi: segment(Header::MultiStep),
            dense,
            points,
            current,
        };

        let mut unset: Vec<Cell> = lowerer.built_in_scalars().filter_map(|variable| variable.defined).collect();
        unset.extend(storage.flags());
        let mut cells: FxHashSet<Cell> = unset.iter().copied().collect();
        unset.extend(storage.packed_flags());
        cells.extend(lowerer.built_in_scalars().map(|variable| variable.value));
        cells.extend(lowerer.vector_totals());
        cells.extend(totals);
        Ok(Lowered {
            plan: Rc::new(plan),
            routines: built.iter().map(|(_, segment)| segment.routine).collect(),
            scratch: Scratch { buffers: storage.scratch().collect(), cells },
            linear: storage.matrices(),
            requests: self.requests.take(),
            unset,
        })
    }

    /// Makes the routine of a segment. The usual one, which takes most steps, gets a loop if it can have one.
    fn build_segment(
        &self,
        lowerer: &mut Lowerer,
        mut segment: SegmentCode,
        is_usual: bool,
        history: &History,
    ) -> Result<Segment> {
        // The dense segment works on what the step has left.
        if segment.header != Header::Dense {
            let forget = self.storage.borrow().forget_trial_points(lowerer.graph(), &segment.usage.points);
            segment.code.splice(0..0, forget);
            segment.code.splice(0..0, self.expansions.borrow().forget(lowerer.graph()));
        }
        let loops = is_usual && self.can_loop(&segment, history);
        let SegmentCode { header, mut code, usage, .. } = segment;
        if loops {
            code = self.step_loop(lowerer, code, &usage, history)?;
        }
        code.push(lowerer.graph().set(OUTCOME, Outcome::Ended.code()));
        // The loop also evaluates the slope at the new point.
        let evaluations = usage.evaluations + usize::from(loops);
        if self.model.inline_cost.is_some_and(|cost| cost.saturating_mul(evaluations) <= INLINED_OPERATIONS) {
            inline_calls(&mut code, self.model.system.derivative);
        }
        let routine = lowerer.program.routine(code, Mode::Fast);
        lowerer.program.titled(routine, segment_title(header, self.method));
        if loops && self.is_short() {
            let current = history.points[history.current];
            let body = &mut lowerer.program.routines[routine.0 as usize];
            body.ready_last = Some(current.slope);
            // Older points, the driver's counters and the procedure's scalars would only be spilled.
            body.resident = vec![current.value, current.slope];
        }
        Ok(Segment { routine, values_read: usage.values_read, slopes_read: usage.slopes_read })
    }
}
