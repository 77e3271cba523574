//! Estimates how large a segment will be once its APPLYs are written out, so that one past the limit of operations is
//! refused long before it has filled the memory.

use super::library::{Applied, subprocedure};
use crate::data::{Datum, Names};
use crate::limits;
use crate::syntax::ast::{Expr, ExprKind, Procedure, Statement, StatementKind};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// Below this many operations an estimate is not trusted, since later passes may yet share the work of earlier ones.
const SAMPLE: usize = limits::OPERATIONS / 40;
/// How many APPLYs are looked ahead at. A segment with more is past the limit of statements.
const LOOK_AHEAD: usize = 100_000;

/// The passes of one subprocedure.
#[derive(Default)]
struct Passes {
    /// How many are still to be written out.
    to_come: f64,
    /// The operations that the latest pass added, those of its own APPLYs aside.
    latest: Option<usize>,
    /// What each pass to come is taken to add: the lesser of the last two, as the first also makes the constants.
    each: usize,
}

/// The passes of each subprocedure that are still to be written out.
#[derive(Default)]
pub(super) struct SizeEstimate {
    passes: FxHashMap<*const Procedure, Passes>,
    looked_at: usize,
    /// The operations of all finished passes.
    written: usize,
    /// The operations of all passes to come.
    expected: f64,
}

/// Where a pass started: how many operations of the graph then belonged to no finished pass.
pub(super) struct PassStart(usize);

/// The count of an APPLY, where that is plain without lowering it.
fn plain_count(times: &Expr, names: &Names) -> Option<f64> {
    if let ExprKind::Number(count) = times.kind {
        return Some(count);
    }
    match names.get(&times.bare_name()?.name)? {
        Datum::Scalar(count) => Some(*count),
        _ => None,
    }
}

impl SizeEstimate {
    /// Expects the APPLYs that are sure to be met in `times` passes through some statements of `caller`.
    pub fn look_ahead(&mut self, caller: &Applied, statements: &[Statement], times: f64, names: &Names) {
        for statement in statements {
            if let StatementKind::Apply { procedure, times: count, .. } = &statement.kind
                && let Some(count) = count.as_ref().map_or(Some(1.0), |count| plain_count(count, names))
                && (1.0..=limits::HISTORY).contains(&count)
                && let Ok(inner) = subprocedure(caller, *procedure, names)
            {
                limits::deeper(|| self.expect(&inner, times * count, names));
            }
        }
    }

    fn expect(&mut self, applied: &Applied, times: f64, names: &Names) {
        self.looked_at += 1;
        let passes = self.passes.entry(Arc::as_ptr(&applied.procedure)).or_default();
        passes.to_come += times;
        self.expected += times * passes.each as f64;
        if self.looked_at < LOOK_AHEAD && !applied.procedure.has_headers {
            let (_, statements) = &applied.procedure.segments[0];
            self.look_ahead(applied, statements, times, names);
        }
    }

    /// Takes in an APPLY as it is met, in case it was not expected.
    pub fn meet(&mut self, applied: &Applied, times: f64, names: &Names) {
        let expected = self.passes.get(&Arc::as_ptr(&applied.procedure)).map_or(0.0, |passes| passes.to_come);
        if times > expected {
            self.expect(applied, times - expected, names);
        }
    }

    /// Marks the start of a pass, given the size of the graph.
    pub fn start_pass(&self, graph_size: usize) -> PassStart {
        PassStart(graph_size - self.written)
    }

    /// Takes in a finished pass, given the size of the graph.
    pub fn finish_pass(&mut self, procedure: &Arc<Procedure>, PassStart(before): PassStart, graph_size: usize) {
        let operations = graph_size - self.written - before;
        let passes = self.passes.entry(Arc::as_ptr(procedure)).or_default();
        self.expected -= passes.to_come * passes.each as f64;
        passes.to_come -= 1.0;
        passes.each = passes.latest.replace(operations).map_or(0, |earlier| earlier.min(operations));
        self.expected += passes.to_come * passes.each as f64;
        self.written += operations;
    }

    /// The operations that the passes to come will add, or none while it is too early to tell.
    pub fn still_to_come(&self) -> usize {
        if self.written < SAMPLE { 0 } else { self.expected as usize }
    }
}
