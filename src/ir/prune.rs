//! Removes from tapes the work whose results nothing uses.

use super::tape::{Instr, Reg, Tape, Unit, each};
use crate::limits::deeper;
use relmath_runtime::memory::{Buffer, Cell};
use rustc_hash::FxHashSet;

/// Memory that only some routines read. The cells are read at their own fixed places, or not at all.
#[derive(Clone, Default)]
pub struct Scratch {
    pub buffers: FxHashSet<Buffer>,
    pub cells: FxHashSet<Cell>,
}

impl Tape {
    /// Drops the instructions whose results nothing in this tape uses.
    pub fn prune(&mut self) {
        self.prune_stores(&Scratch::default());
    }

    fn prune_stores(&mut self, unread: &Scratch) {
        let mut used = vec![false; self.constants.len()];
        prune(&mut self.code, &mut used, unread);
    }

    /// Drops the stores into the parts of `scratch` that none of the tapes reads.
    pub fn drop_unread(tapes: &mut [Tape], scratch: &Scratch) {
        let mut unread = scratch.clone();
        for tape in tapes.iter() {
            each(&tape.code, &mut |instr| unread.remove_what_is_read_by(instr));
        }
        for tape in tapes {
            tape.prune_stores(&unread);
        }
    }
}

impl Scratch {
    fn remove_what_is_read_by(&mut self, instr: &Instr) {
        match instr {
            Instr::Load { at, .. } => {
                self.buffers.remove(&at.buffer);
                if let Some(cell) = at.cell() {
                    self.cells.remove(&cell);
                }
            }
            // A formula has a tape of its own, and may read anything.
            Instr::Call { unit: Unit::Formula(..), .. } => *self = Scratch::default(),
            Instr::Bind { target, .. } => {
                self.buffers.remove(target);
            }
            Instr::Swap(a, b) => {
                self.buffers.remove(a);
                self.buffers.remove(b);
            }
            Instr::Effect { effect, .. } if let Some(buffer) = effect.buffer() => {
                self.buffers.remove(&buffer);
            }
            _ => {}
        }
    }
}

/// Goes backwards, keeping what has an effect or sets a register in `used`. One pass suffices: the only values that go
/// round a loop are a `Fold`'s own.
fn prune(code: &mut Vec<Instr>, used: &mut [bool], unread: &Scratch) {
    let mut kept = vec![false; code.len()];
    // The cells that are stored into again before anything can look at them.
    let mut overwritten = FxHashSet::default();
    for (instr, kept) in code.iter_mut().zip(&mut kept).rev() {
        let needed = match instr {
            Instr::Op { to, .. } | Instr::Move { to, .. } | Instr::Fold { to, .. } | Instr::Load { to, .. } => {
                used[to.index()]
            }
            Instr::Store { at, .. } => {
                !unread.buffers.contains(&at.buffer)
                    && at.cell().is_none_or(|cell| !unread.cells.contains(&cell) && overwritten.insert(cell))
            }
            Instr::If { then, otherwise, .. } => {
                deeper(|| prune(then, used, unread));
                deeper(|| prune(otherwise, used, unread));
                !then.is_empty() || !otherwise.is_empty()
            }
            Instr::Loop { body, .. } | Instr::Repeat(body) => {
                deeper(|| prune(body, used, unread));
                !body.is_empty() || matches!(instr, Instr::Repeat(_))
            }
            _ => true,
        };
        if !needed {
            continue;
        }
        match &*instr {
            Instr::Op { .. } | Instr::Move { .. } | Instr::Fold { .. } | Instr::Store { .. } => {}
            Instr::Load { at, .. } if let Some(cell) = at.cell() => _ = overwritten.remove(&cell),
            _ => overwritten = FxHashSet::default(),
        }
        let mut mark = |registers: &[Reg]| {
            for register in registers {
                used[register.index()] = true;
            }
        };
        match &*instr {
            Instr::Op { operands, .. } => mark(operands),
            Instr::Check { value, operands, .. } => mark(&[*value, operands[0], operands[1], operands[2]]),
            Instr::Load { at, .. } | Instr::BoundsTest { first: at, .. } | Instr::Store { at, .. } => {
                for &(register, _) in &at.offset.terms {
                    mark(&[register]);
                }
                if let Instr::Store { from, .. } = instr {
                    mark(&[*from]);
                }
            }
            Instr::Call { arguments, .. } => mark(arguments),
            Instr::Effect { arguments, .. } => mark(arguments),
            Instr::Move { from: one, .. }
            | Instr::Fold { term: one, .. }
            | Instr::Index { subscript: one, .. }
            | Instr::If { condition: one, .. }
            | Instr::Loop { count: one, .. }
            | Instr::Fail { shown: one, .. }
            | Instr::Return(one) => mark(&[*one]),
            Instr::Repeat(_) | Instr::Leave | Instr::Bind { .. } | Instr::Swap(..) => {}
        }
        *kept = true;
    }
    let mut kept = kept.into_iter();
    code.retain(|_| kept.next() == Some(true));
}
