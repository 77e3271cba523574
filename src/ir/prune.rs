//! Removes from tapes the work whose results nothing uses.

use super::tape::{Address, Instr, Reg, Tape, each};
use crate::limits::deeper;
use relmath_runtime::memory::Buffer;
use rustc_hash::FxHashSet;

impl Tape {
    pub fn prune(&mut self) {
        prune(&mut self.code, &mut vec![false; self.constants.len()], &FxHashSet::default());
    }

    /// Drops the stores into those `scratch` buffers that none of the tapes reads.
    pub fn drop_unread(tapes: &mut [Tape], scratch: &[Buffer]) {
        let mut unread: FxHashSet<Buffer> = scratch.iter().copied().collect();
        for tape in tapes.iter() {
            each(&tape.code, &mut |instr| match instr {
                Instr::Load { at: Address { buffer, .. }, .. } | Instr::Bind { target: buffer, .. } => {
                    _ = unread.remove(buffer)
                }
                Instr::Effect { effect, .. } => _ = effect.buffer().map(|buffer| unread.remove(&buffer)),
                _ => {}
            });
        }
        tapes.iter_mut().for_each(|tape| prune(&mut tape.code, &mut vec![false; tape.constants.len()], &unread));
    }
}

/// One backward pass suffices: the only values that go round a loop are a `Fold`'s own.
fn prune(code: &mut Vec<Instr>, used: &mut [bool], unread: &FxHashSet<Buffer>) {
    let mut kept = Vec::with_capacity(code.len());
    while let Some(mut instr) = code.pop() {
        let terms = |at: &Address| at.offset.terms.iter().map(|term| term.0).collect::<Vec<Reg>>();
        let needed = match &mut instr {
            Instr::Op { to, .. } | Instr::Move { to, .. } | Instr::Fold { to, .. } | Instr::Load { to, .. } => {
                used[to.index()]
            }
            Instr::Store { at, .. } => !unread.contains(&at.buffer),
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
        let mut mark = |registers: &[Reg]| registers.iter().for_each(|register| used[register.index()] = true);
        match &instr {
            Instr::Op { operands, .. } => mark(operands),
            Instr::Check { value, operands, .. } => mark(&[*value, operands[0], operands[1], operands[2]]),
            Instr::Load { at, .. } => mark(&terms(at)),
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
