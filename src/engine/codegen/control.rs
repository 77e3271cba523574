//! Branches, loops, and the ways out of a function.

use super::{Check, Passes, Place, Translator, flags};
use crate::engine::context::{Context, Exit};

use crate::ir::tape::{self, Instr, Reg};
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I8, I64};
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use std::mem::offset_of;

/// An innermost loop of at most this many passes ends so soon that it need not poll for a stop.
const UNPOLLED_PASSES: i64 = 1 << 16;

impl Translator<'_> {
    /// Leaves the function with a status.
    pub(super) fn leave_with(&mut self, status: usize) {
        let status = self.b.ins().iconst(I64, status as i64);
        self.b.ins().jump(self.exit, &[status.into()]);
    }

    /// Goes on in a block to which all jumps have been made.
    pub(super) fn enter(&mut self, block: Block) {
        self.b.switch_to_block(block);
        self.b.seal_block(block);
    }

    /// Code after a jump is never run, but needs a block to stand in.
    pub(super) fn enter_unreachable(&mut self) {
        let block = self.b.create_block();
        self.enter(block);
    }

    /// Leaves the function by a new exit, with the operands that its message needs.
    pub(super) fn take_exit(&mut self, exit: Exit, operands: &[Reg]) {
        self.pass(operands);
        self.links.exits.push(exit);
        self.leave_with(self.links.exits.len());
    }

    /// Emits code, off the usual path, for when `fine` does not hold. That code must leave the function.
    pub(super) fn unless(&mut self, fine: Value, otherwise: impl FnOnce(&mut Self)) {
        let next = self.b.create_block();
        let trouble = self.b.create_block();
        self.b.set_cold_block(trouble);
        self.b.ins().brif(fine, next, &[], trouble, &[]);
        self.enter(trouble);
        otherwise(self);
        self.enter(next);
    }

    /// Tests the last value, and if that is not finite fails at the first that is not.
    pub(super) fn check(&mut self, checks: &[Check]) {
        let Some((&Check { value, node, operands }, earlier)) = checks.split_last() else { return };
        let value = self.number(value);
        // Only a finite number minus itself is a number.
        let difference = self.b.ins().fsub(value, value);
        let finite = self.b.ins().fcmp(FloatCC::Ordered, difference, difference);
        self.unless(finite, |this| {
            for &check in earlier {
                this.check(&[check]);
            }
            this.take_exit(Exit::Failed(node), &operands);
        });
    }

    /// Leaves the function with a callee's status, unless that is 0.
    pub(super) fn propagate(&mut self, status: Value) {
        let fine = self.b.ins().icmp_imm_s(IntCC::Equal, status, 0);
        self.unless(fine, |this| _ = this.b.ins().jump(this.exit, &[status.into()]));
    }

    /// Leaves the function if the job has been told to stop.
    pub(super) fn poll(&mut self) {
        let address = self.field(offset_of!(Context, stop));
        let state = self.b.ins().load(I8, flags(), address, 0);
        let running = self.b.ins().icmp_imm_s(IntCC::Equal, state, 0);
        self.unless(running, |this| this.take_exit(Exit::Stopped, &[]));
    }

    /// Translates code that may not run, so that what it learns of buffers is forgotten.
    fn optional(&mut self, code: &[Instr]) {
        let before = self.bases.clone();
        self.block(code);
        self.bases.retain(|buffer, base| before.get(buffer) == Some(base));
    }

    /// Translates an `If`.
    pub(super) fn branches(&mut self, condition: Reg, then: &[Instr], otherwise: &[Instr]) {
        let truth = self.truth(condition);
        let join = self.b.create_block();
        let arms = [then, otherwise].map(|code| (code, self.b.create_block()));
        self.b.ins().brif(truth, arms[0].1, &[], arms[1].1, &[]);
        let was_occasional = std::mem::replace(&mut self.is_occasional, !self.loop_ends.is_empty());
        // A variable would cost Cranelift a table over all blocks, so a conditional's value is the join's parameter.
        let result = match (then.last(), otherwise.last()) {
            (Some(Instr::Move { to, .. }), Some(Instr::Move { to: other, .. })) if to == other => Some(*to),
            _ => None,
        };
        for (code, block) in arms {
            if !self.loop_ends.is_empty() && matches!(code.last(), Some(Instr::Return(_))) {
                self.b.set_cold_block(block);
            }
            self.enter(block);
            let (code, from) = match code {
                [code @ .., Instr::Move { from, .. }] if result.is_some() => (code, Some(*from)),
                _ => (code, None),
            };
            self.optional(code);
            let passed = from.map(|from| self.number(from).into());
            self.b.ins().jump(join, passed.as_slice());
        }
        if let Some(result) = result {
            self.places[result.index()] = Place::Value(self.b.append_block_param(join, F64));
        }
        self.is_occasional = was_occasional;
        self.enter(join);
    }

    fn loop_body(&mut self, body: &[Instr], end: Block, polls: bool) {
        if polls {
            self.poll();
        }
        self.loop_ends.push(end);
        self.optional(body);
        self.loop_ends.pop();
    }

    /// Translates a `Repeat`.
    pub(super) fn endless_loop(&mut self, body: &[Instr]) {
        self.prepare_loop(body);
        let head = self.b.create_block();
        let end = self.b.create_block();
        self.b.ins().jump(head, &[]);
        self.b.switch_to_block(head);
        self.loop_body(body, end, true);
        self.b.ins().jump(head, &[]);
        self.b.seal_block(head);
        self.enter(end);
    }

    /// Translates a `Loop`.
    pub(super) fn counted_loop(&mut self, counter: Reg, count: Reg, body: &[Instr], independent: bool) {
        match self.tape.constants[count.index()].map(|count| count as i64) {
            Some(count) if independent && self.shared_loop(counter, count, body) => {}
            Some(count) => self.known_loop(counter, Passes { count, part: None }, body, independent),
            None => {
                self.prepare_loop(body);
                let range = [self.b.ins().iconst(I64, 0), self.whole(count)];
                self.scalar_loop(counter, range, body, independent);
            }
        }
    }

    /// Does as many passes as possible in vectors, and the rest one by one.
    pub(super) fn known_loop(&mut self, counter: Reg, passes: Passes, body: &[Instr], independent: bool) {
        self.prepare_loop(body);
        if passes.count == 0 || self.call_for_array(counter, passes, body) {
            return;
        }
        let first = match independent.then(|| self.vector_passes(counter, passes, body)).flatten() {
            Some(step) if passes.count % step == 0 => return,
            Some(step) => self.end_of_passes(passes, step),
            None => self.first_pass(passes),
        };
        let end = self.end_of_passes(passes, 1);
        self.scalar_loop(counter, [first, end], body, independent || passes.count <= UNPOLLED_PASSES);
    }

    /// The counter's first value.
    pub(super) fn first_pass(&mut self, passes: Passes) -> Value {
        passes.part.map_or_else(|| self.b.ins().iconst(I64, 0), |[first, _]| first)
    }

    /// The counter's value after the last pass, rounded down to a multiple of `step`, which is a power of two.
    pub(super) fn end_of_passes(&mut self, passes: Passes, step: i64) -> Value {
        match passes.part {
            Some([_, end]) if step == 1 => end,
            Some([_, end]) => self.b.ins().band_imm_s(end, -step),
            None => self.b.ins().iconst(I64, passes.count & -step),
        }
    }

    /// Does a range of passes one by one. It polls for a stop unless it `is_brief` and has no loop inside.
    fn scalar_loop(&mut self, counter: Reg, [first, count]: [Value; 2], body: &[Instr], is_brief: bool) {
        let mut polls = !is_brief;
        tape::each(body, &mut |instr| polls |= matches!(instr, Instr::Loop { .. }));
        let head = self.b.create_block();
        let end = self.b.create_block();
        let index = self.b.append_block_param(head, I64);
        let any = self.b.ins().icmp(IntCC::SignedLessThan, first, count);
        self.b.ins().brif(any, head, &[first.into()], end, &[]);
        self.b.switch_to_block(head);
        self.places[counter.index()] = Place::Whole(index);
        self.loop_body(body, end, polls);
        let next = self.b.ins().iadd_imm_s(index, 1);
        let more = self.b.ins().icmp(IntCC::SignedLessThan, next, count);
        self.b.ins().brif(more, head, &[next.into()], end, &[]);
        self.b.seal_block(head);
        self.enter(end);
    }
}
