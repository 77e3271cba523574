//! Loads and stores.
//!
//! A buffer is found through its view, once on each path. The cells of a routine's resident buffers are loaded in the
//! prologue, live in Cranelift's variables, and are put back in the epilogue.

use super::{Place, Translator, WORD, flags, rebinds};
use crate::engine::context::{Context, Exit};
use crate::ir::tape::{self, Address, Instr, Reg, Tape};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use cranelift_frontend::Variable;
use relmath_runtime::memory::{Buffer, View};
use rustc_hash::FxHashSet;
use std::collections::BTreeSet;
use std::mem::offset_of;

/// The cells that are worth a register for the whole of a tape, and that nothing can reach behind its back.
fn resident_cells(tape: &Tape) -> Vec<(Buffer, i64)> {
    let mut loaded = BTreeSet::new();
    let mut stored = BTreeSet::new();
    // The buffers that a computed address or the host may reach.
    let mut barred = FxHashSet::default();
    let mut calls_out = false;
    tape::each(&tape.code, &mut |instr| match instr {
        Instr::Load { at, .. } | Instr::Store { at, .. } if !at.offset.terms.is_empty() => {
            barred.insert(at.buffer);
        }
        Instr::Load { at, .. } if tape.resident.contains(&at.buffer) => {
            loaded.insert((at.buffer, at.offset.constant));
        }
        Instr::Store { at, .. } if tape.resident.contains(&at.buffer) => {
            stored.insert((at.buffer, at.offset.constant));
        }
        Instr::Effect { effect, .. } => barred.extend(effect.buffer()),
        _ => calls_out |= rebinds(instr) || matches!(instr, Instr::Call { .. }),
    });
    if calls_out {
        return Vec::new();
    }
    // A cell that is only read or only written would hold a register for nothing.
    loaded.intersection(&stored).copied().filter(|(buffer, _)| !barred.contains(buffer)).collect()
}

impl Translator<'_> {
    /// Loads a formula's arguments, and a routine's resident cells.
    pub(super) fn prologue(&mut self) {
        let arguments = self.field(offset_of!(Context, arguments));
        for (position, parameter) in self.tape.parameters.iter().enumerate() {
            self.places[parameter.index()] =
                Place::Value(self.b.ins().load(F64, flags(), arguments, WORD * position as i32));
        }
        for (buffer, offset) in resident_cells(self.tape) {
            let variable = self.b.declare_var(F64);
            let base = self.base(buffer);
            let value = self.b.ins().load(F64, flags(), base, WORD * offset as i32);
            self.b.def_var(variable, value);
            self.resident.insert((buffer, offset), variable);
        }
        self.bases.clear();
    }

    /// Fills the exit block, which puts the resident cells back and returns.
    pub(super) fn epilogue(&mut self) {
        self.b.switch_to_block(self.exit);
        self.bases.clear();
        for ((buffer, offset), variable) in std::mem::take(&mut self.resident) {
            if self.tape.ready_last == Some(buffer) {
                continue;
            }
            // The prologue tested this buffer, and nothing has rebound it since.
            let base = self.view_field(buffer, offset_of!(View, start));
            let value = self.b.use_var(variable);
            self.b.ins().store(flags(), value, base, WORD * offset as i32);
        }
        let status = self.b.block_params(self.exit)[0];
        self.b.ins().return_(&[status]);
    }

    /// The table of views, and the byte of it at which a buffer's view starts.
    fn view(&mut self, buffer: Buffer) -> (Value, i32) {
        (self.field(offset_of!(Context, views)), (buffer.0 as usize * size_of::<View>()) as i32)
    }

    fn view_field(&mut self, buffer: Buffer, field: usize) -> Value {
        let (views, at) = self.view(buffer);
        self.b.ins().load(I64, flags(), views, at + field as i32)
    }

    /// Where a buffer starts. No code gets that without testing that the buffer is as long as the tape needs.
    fn base(&mut self, buffer: Buffer) -> Value {
        if let Some(&base) = self.bases.get(&buffer) {
            return base;
        }
        if let Some(&extent) = self.tape.extents.get(&buffer) {
            let length = self.view_field(buffer, offset_of!(View, length));
            let is_long_enough = self.b.ins().icmp_imm_s(IntCC::SignedGreaterThanOrEqual, length, extent);
            self.overrun_unless(is_long_enough);
        }
        let base = self.view_field(buffer, offset_of!(View, start));
        self.bases.insert(buffer, base);
        base
    }

    /// Tests that `count` places from `first` on lie inside their buffer.
    pub(super) fn test_within(&mut self, first: &Address, count: i64) {
        let mut offset = self.b.ins().iconst(I64, first.offset.constant);
        for &(register, stride) in &first.offset.terms {
            let term = self.elements(register, stride);
            offset = self.b.ins().iadd(offset, term);
        }
        let length = self.view_field(first.buffer, offset_of!(View, length));
        let last = self.b.ins().iadd_imm_s(offset, count - 1);
        let furthest = if count > 1 { self.b.ins().umax(offset, last) } else { offset };
        let is_inside = self.b.ins().icmp(IntCC::UnsignedLessThan, furthest, length);
        self.overrun_unless(is_inside);
    }

    fn overrun_unless(&mut self, fine: Value) {
        let overrun = *self.overrun.get_or_insert_with(|| self.b.create_block());
        let next = self.b.create_block();
        self.b.ins().brif(fine, next, &[], overrun, &[]);
        self.enter(next);
    }

    /// Fills the one way out for all failed tests of an address. It puts no resident cell back, since the run is lost
    /// anyway.
    pub(super) fn overrun_exit(&mut self) {
        let Some(overrun) = self.overrun else { return };
        self.b.set_cold_block(overrun);
        self.enter(overrun);
        self.links.exits.push(Exit::Overrun);
        let status = self.b.ins().iconst(I64, self.links.exits.len() as i64);
        self.b.ins().return_(&[status]);
    }

    fn elements(&mut self, register: Reg, stride: i64) -> Value {
        let whole = self.whole(register);
        if stride == 1 { whole } else { self.b.ins().imul_imm_s(whole, stride) }
    }

    /// A pointer and a displacement, for `shift` elements past an address.
    pub(super) fn address(&mut self, at: &Address, shift: i64) -> (Value, i32) {
        let mut pointer = self.base(at.buffer);
        for &(register, stride) in &at.offset.terms {
            let elements = self.elements(register, stride);
            let bytes = self.b.ins().ishl_imm_u(elements, i64::from(WORD.ilog2()));
            pointer = self.b.ins().iadd(pointer, bytes);
        }
        let bytes = i64::from(WORD) * (at.offset.constant + shift);
        match i32::try_from(bytes) {
            Ok(displacement) => (pointer, displacement),
            Err(_) => (self.b.ins().iadd_imm_s(pointer, bytes), 0),
        }
    }

    /// The variable of a resident cell.
    pub(super) fn resident(&self, at: &Address) -> Option<Variable> {
        self.resident.get(&(at.buffer, at.offset.constant)).copied()
    }

    /// Whether stores reach memory at once. Those of the resident buffer that is ready last do, so that its registers
    /// are not held for the exits.
    fn is_stored(&self, at: &Address) -> bool {
        self.resident(at).is_none() || self.tape.ready_last == Some(at.buffer)
    }

    /// Loads the element `shift` places past an address.
    pub(super) fn load(&mut self, at: &Address, shift: i64) -> Value {
        if let Some(variable) = self.resident(at) {
            return self.b.use_var(variable);
        }
        let (pointer, displacement) = self.address(at, shift);
        self.b.ins().load(F64, flags(), pointer, displacement)
    }

    /// Stores into the element `shift` places past an address.
    pub(super) fn store(&mut self, at: &Address, shift: i64, value: Value) {
        if let Some(variable) = self.resident(at) {
            self.b.def_var(variable, value);
        }
        if !self.is_stored(at) {
            return;
        }
        let (pointer, displacement) = self.address(at, shift);
        self.b.ins().store(flags(), value, pointer, displacement);
    }

    /// Gives each first buffer the view that its second had.
    pub(super) fn move_views(&mut self, moves: &[(Buffer, Buffer)]) {
        let mut words = Vec::new();
        for &(to, from) in moves {
            let (views, from) = self.view(from);
            let (_, to) = self.view(to);
            for byte in (0..size_of::<View>() as i32).step_by(WORD as usize) {
                let word = self.b.ins().load(I64, flags(), views, from + byte);
                words.push((word, views, to + byte));
            }
        }
        // All are read before any is written, so that two can be exchanged.
        for (word, views, to) in words {
            self.b.ins().store(flags(), word, views, to);
        }
    }

    /// Finds the buffers of a loop ahead of it, unless it changes them.
    pub(super) fn prepare_loop(&mut self, body: &[Instr]) {
        let mut changes = false;
        tape::each(body, &mut |instr| changes |= rebinds(instr));
        if changes {
            return self.bases.clear();
        }
        for instr in body {
            if let Instr::Load { at, .. } | Instr::Store { at, .. } = instr
                && self.is_stored(at)
            {
                self.base(at.buffer);
            }
        }
    }
}
