//! Removes from tapes the work whose results nothing uses.

use super::tape::{Address, Instr, Reg, Tape, Unit, each};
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
    pub fn prune(&mut self) {
        prune(&mut self.code, &mut vec![false; self.constants.len()], &Scratch::default());
    }

    /// Drops the stores into what none of the tapes reads of their `scratch`.
    pub fn drop_unread(tapes: &mut [Tape], scratch: &Scratch) {
        let mut unread = scratch.clone();
        for tape in tapes.iter() {
            each(&tape.code, &mut |instr| match instr {
                Instr::Load { at, .. } => {
                    unread.buffers.remove(&at.buffer);
                    at.cell().inspect(|cell| _ = unread.cells.remove(cell));
                }
                // A formula has a tape of its own, and may read anything.
                Instr::Call { unit: Unit::Formula(..), .. } => unread = Scratch::default(),
                Instr::Bind { target, .. } => _ = unread.buffers.remove(target),
                Instr::Swap(a, b) => [a, b].into_iter().for_each(|buffer| _ = unread.buffers.remove(buffer)),
                Instr::Effect { effect, .. } => _ = effect.buffer().map(|buffer| unread.buffers.remove(&buffer)),
                _ => {}
            });
        }
        tapes.iter_mut().for_each(|tape| prune(&mut tape.code, &mut vec![false; tape.constants.len()], &unread));
    }
}

/// One backward pass suffices: the only values that go round a loop are a `Fold`'s own.
fn prune(code: &mut Vec<Instr>, used: &mut [bool], unread: &Scratch) {
    let mut kept = Vec::with_capacity(code.len());
    // The cells that are stored into again before anything can look at them.
    let mut overwritten = FxHashSet::default();
    while let Some(mut instr) = code.pop() {
        let terms = |at: &Address| at.offset.terms.iter().map(|term| term.0).collect::<Vec<Reg>>();
        let needed = match &mut instr {
            Instr::Op { to, .. } | Instr::Move { to, .. } | Instr::Fold { to, .. } | Instr::Load { to, .. } => {
                used[to.index()]
            }
            Instr::Store { at, .. } => {
                !unread.buffers.contains(&at.buffer)
                    && at.cell().is_none_or(|cell| !unread.cells.contains(&cell) && overwritten.insert(cell))
            }
            Instr::If { then, otherwise, .. } => {
                deeper(|| [&mut *then, &mut *otherwise].into_iter().for_each(|arm| prune(arm, used, unread)));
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
        match &instr {
            Instr::Op { .. } | Instr::Move { .. } | Instr::Fold { .. } | Instr::Store { .. } => {}
            Instr::Load { at, .. } if let Some(cell) = at.cell() => _ = overwritten.remove(&cell),
            _ => overwritten = FxHashSet::default(),
        }
        let mut mark = |registers: &[Reg]| registers.iter().for_each(|register| used[register.index()] = true);
        match &instr {
            Instr::Op { operands, .. } => mark(operands),
            Instr::Check { value, operands, .. } => mark(&[*value, operands[0], operands[1], operands[2]]),
            Instr::Load { at, .. } | Instr::BoundsTest { first: at, .. } => mark(&terms(at)),
            Instr::Store { at, from } => mark(&[terms(at), vec![*from]].concat()),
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
        kept.push(instr);
    }
    kept.reverse();
    *code = kept;
}
