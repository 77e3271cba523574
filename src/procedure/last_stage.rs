//! First same as last: when the new value is the very argument of the latest evaluation, its slope is known already.
//!
//! Equal expressions are one node, so the test is that of two ids. It holds only while nothing that the argument reads
//! has been assigned, and every assignment therefore reports here.

use super::names::Index;
use super::scope::Scope;
use super::step_size::multiple_of_step;
use crate::ir::{Graph, Id, Kind, Op, Stmt};
use crate::lower::{Lowerer, Place};
use relmath_runtime::driver::contract::*;
use relmath_runtime::memory::Buffer;

/// A node of a tableau that is given as a sum of fractions may miss 1 by this much.
const NODE_ROUNDING: f64 = 1e-14;

/// An evaluation of the equations at the end of the step.
pub(super) struct Stage {
    /// The z, or the position, at which it was made.
    argument: Id,
    /// The buffers that hold that and the result.
    state: Buffer,
    slope: Buffer,
    place: Place,
}

/// Whether a node reads a buffer that passes a test. Unlike [`Graph::reads`], this never errs towards yes.
fn reads_buffer(graph: &Graph, root: Id, test: &dyn Fn(Buffer) -> bool) -> bool {
    graph.reaches(root, &|id| matches!(graph.kind(id), Kind::Load(buffer) if test(buffer)))
}

impl Scope<'_> {
    /// Whether evaluating the equations at this time is the same as doing so at `T<N+1>`.
    pub(super) fn is_end_of_step(&self, lowerer: &mut Lowerer, time: Id) -> bool {
        if time == self.time(lowerer, Index::Steps(1.0)) {
            return true;
        }
        let start = self.time(lowerer, Index::Steps(0.0));
        let graph = lowerer.graph();
        let distance = match graph.operands(time) {
            _ if graph.kind(time) != Kind::Op(Op::Add) => None,
            [first, distance, _] | [distance, first, _] if first == start => Some(distance),
            _ => None,
        };
        let steps = distance.and_then(|distance| multiple_of_step(graph, distance));
        // A splitting method adds up its times as it goes, or never troubles with them.
        steps.is_some_and(|steps| (steps - 1.0).abs() <= NODE_ROUNDING)
            || self.is_second_order && self.model.is_autonomous
    }

    /// Takes in an evaluation. Keeping its buffers costs a copy, so only the methods that have no other way to say
    /// "first same as last" pay for that.
    pub(super) fn note_stage(&self, lowerer: &mut Lowerer, time: Id, argument: Id, state: Buffer, slope: Buffer) {
        let may_serve = (self.has_vector_arrays || self.is_second_order) && !self.assigns_slopes;
        if !may_serve || lowerer.graph().has_loop_or_call(argument) || !self.is_end_of_step(lowerer, time) {
            return;
        }
        self.forget_last_stage();
        let mut storage = self.storage.borrow_mut();
        // An argument that is itself the result of a call lies in a temporary, which the next statement may overwrite.
        if reads_buffer(lowerer.graph(), argument, &|buffer| storage.is_temporary(buffer)) {
            return;
        }
        storage.pinned = vec![state, slope];
        self.usage.borrow_mut().last_stage = Some(Stage { argument, state, slope, place: lowerer.code.place() });
    }

    pub(super) fn forget_last_stage(&self) {
        self.usage.borrow_mut().last_stage = None;
        self.storage.borrow_mut().pinned.clear();
    }

    fn forget_last_stage_if(&self, lowerer: &mut Lowerer, reads: &dyn Fn(Buffer) -> bool) {
        let argument = self.usage.borrow().last_stage.as_ref().map(|stage| stage.argument);
        if argument.is_some_and(|argument| reads_buffer(lowerer.graph(), argument, reads)) {
            self.forget_last_stage();
        }
    }

    /// Takes in an assignment to the vectors of a buffer.
    pub(super) fn note_vector_assigned(&self, lowerer: &mut Lowerer, assigned: Buffer) {
        self.forget_last_stage_if(lowerer, &|buffer| buffer == assigned);
    }

    /// Takes in an assignment to a scalar or to an array of numbers.
    pub(super) fn note_number_assigned(&self, lowerer: &mut Lowerer) {
        let storage = self.storage.borrow();
        let mut vectors: Vec<Buffer> = storage.scratch().collect();
        vectors.extend(storage.known_point(0.0).into_iter().flat_map(|point| [point.value, point.slope]));
        drop(storage);
        self.forget_last_stage_if(lowerer, &|buffer| buffer != CONTROL && !vectors.contains(&buffer));
    }

    /// Makes the last stage the new point, if `value` is its argument, and tells whether it did.
    pub(super) fn take_last_stage(&self, lowerer: &mut Lowerer, value: Id, new: Point) -> bool {
        let serves = |stage: &mut Stage| stage.argument == value && lowerer.code.follows(&stage.place);
        let Some(Stage { state, slope, .. }) = self.usage.borrow_mut().last_stage.take_if(serves) else { return false };
        self.storage.borrow_mut().pinned.clear();
        let may_swap = !self.is_short() && !self.is_second_order;
        if may_swap && self.storage.borrow().is_temporary(state) {
            lowerer.code.push(Stmt::Swap(new.value, state));
        } else {
            let value = lowerer.load_vector(state);
            lowerer.store_vector(new.value, value);
        }
        if may_swap {
            lowerer.code.push(Stmt::Swap(new.slope, slope));
        } else {
            let start = self.slope_start(lowerer);
            let value = lowerer.load_vector_at(slope, start);
            lowerer.store_vector_at(new.slope, start, value);
        }
        self.set_flag(lowerer, new.has_value, flag::ASSIGNED);
        self.set_flag(lowerer, new.has_slope, flag::STORED);
        true
    }
}
