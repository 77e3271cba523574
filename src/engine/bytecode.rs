//! A tape laid out flat, in the form that the interpreter runs fastest.
//!
//! Choosing what to do next costs more than doing it, so like instructions are gathered into runs that need no choice.
//! A sum, a difference, a product and a negation are each exactly a fused multiply-add, with 1, -1 or -0 for an
//! operand. Loads from fixed places move ahead of such a run, and stores behind it.

use crate::ir::Op;
use crate::ir::tape::{Affine, Instr, Reg, Tape};
use crate::limits::deeper;
use relmath_runtime::memory::{ALIASES, Buffer};

/// The register to set, two factors and a term.
pub type MultiplyAdd = [u32; 4];

/// A register and a fixed place in memory.
#[derive(Clone, Copy)]
pub struct Transfer {
    pub register: Reg,
    pub buffer: Buffer,
    pub offset: u32,
}

/// Consecutive entries of one of the lists of a [`Bytecode`].
#[derive(Clone, Copy)]
pub struct Run {
    start: u32,
    end: u32,
}

impl Run {
    #[inline]
    pub fn of<T>(self, list: &[T]) -> &[T] {
        &list[self.start as usize..self.end as usize]
    }
}

/// One choice of the interpreter's. A `target` is the place of the step to go on with.
#[derive(Clone, Copy)]
pub enum Step {
    MultiplyAdds(Run),
    Loads(Run),
    Stores(Run),
    Op {
        to: Reg,
        op: Op,
        operands: [Reg; 3],
    },
    Move {
        to: Reg,
        from: Reg,
    },
    /// Goes on with the next step if the value is finite, and otherwise runs the `Check` at this place in `others`.
    Check {
        value: Reg,
        other: u32,
    },
    Jump {
        target: u32,
    },
    JumpIf {
        condition: Reg,
        holds: bool,
        target: u32,
    },
    /// Sets the counter to 0, or jumps if the loop has no pass.
    FirstPass {
        counter: Reg,
        count: Reg,
        target: u32,
    },
    /// Raises the counter and jumps back, if the loop has another pass.
    NextPass {
        counter: Reg,
        count: Reg,
        target: u32,
    },
    /// Jumps back, unless the job is to stop.
    Again {
        target: u32,
    },
    Return(Reg),
    /// An instruction that holds no others, by its place in `others`.
    Other(u32),
}

/// The steps of one tape, and the lists that they point into.
#[derive(Default)]
pub struct Bytecode {
    pub steps: Vec<Step>,
    pub multiply_adds: Vec<MultiplyAdd>,
    pub transfers: Vec<Transfer>,
    pub others: Vec<Instr>,
}

/// The constants that turn plain arithmetic into multiply-adds. Their registers follow those of the tape.
const EXTRA_CONSTANTS: [f64; 3] = [1.0, -1.0, -0.0];
/// No more stores than this are held back, since each load is compared with them all.
const MOST_HELD_STORES: usize = 16;

/// The registers as a run of a tape's bytecode needs them at its start.
pub fn registers(tape: &Tape) -> Vec<f64> {
    tape.constants.iter().map(|constant| constant.unwrap_or(0.0)).chain(EXTRA_CONSTANTS).collect()
}

struct Assembler {
    code: Bytecode,
    can_fuse: bool,
    one: Reg,
    minus_one: Reg,
    minus_zero: Reg,
    /// The straight stretch in hand, which will run in this order.
    loads: Vec<Transfer>,
    arithmetic: Vec<Step>,
    stores: Vec<Transfer>,
    /// The jumps that leave the loops now open, and wait to learn where those end.
    exits: Vec<usize>,
}

impl Bytecode {
    /// `can_fuse` says that the processor has a fused multiply-add.
    pub fn new(tape: &Tape, can_fuse: bool) -> Bytecode {
        let [one, minus_one, minus_zero] = [0, 1, 2].map(|extra| Reg(tape.constants.len() as u32 + extra));
        let mut assembler = Assembler {
            code: Bytecode::default(),
            can_fuse,
            one,
            minus_one,
            minus_zero,
            loads: Vec::new(),
            arithmetic: Vec::new(),
            stores: Vec::new(),
            exits: Vec::new(),
        };
        assembler.block(&tape.code);
        assembler.push(Step::Return(Reg::ZERO));
        assembler.code
    }
    /// Whether it needs only registers and memory from its start to its end, and so has no loop.
    pub fn is_plain(&self) -> bool {
        use Step::*;
        let is_plain = |step: &Step| {
            matches!(
                step,
                MultiplyAdds(_) | Loads(_) | Stores(_) | Op { .. } | Move { .. } | Jump { .. } | JumpIf { .. }
            )
        };
        self.steps[..self.steps.len() - 1].iter().all(is_plain)
    }
}

impl Assembler {
    fn block(&mut self, code: &[Instr]) {
        for instr in code {
            match instr {
                &Instr::Op { to, op, operands } => self.op(to, op, operands),
                // These two set a register again, which a store that is held back may have to read first.
                &Instr::Fold { to, op, term } => {
                    self.finish_if_stored(to);
                    self.op(to, op, [to, term, Reg::ZERO]);
                }
                &Instr::Move { to, from } => {
                    self.finish_if_stored(to);
                    self.arithmetic.push(Step::Move { to, from });
                }
                Instr::Load { to, at } if let Some(offset) = fixed(&at.offset) => {
                    self.load(Transfer { register: *to, buffer: at.buffer, offset });
                }
                Instr::Store { at, from } if let Some(offset) = fixed(&at.offset) => {
                    if self.stores.len() == MOST_HELD_STORES {
                        self.finish_stretch();
                    }
                    self.stores.push(Transfer { register: *from, buffer: at.buffer, offset });
                }
                Instr::If { condition, then, otherwise } => deeper(|| self.branch(*condition, then, otherwise)),
                &Instr::Loop { counter, count, ref body, .. } => {
                    let first = self.push(Step::FirstPass { counter, count, target: 0 });
                    deeper(|| self.repeat(body, |target| Step::NextPass { counter, count, target }));
                    self.land(first);
                }
                Instr::Repeat(body) => deeper(|| self.repeat(body, |target| Step::Again { target })),
                Instr::Leave => {
                    let exit = self.push(Step::Jump { target: 0 });
                    self.exits.push(exit);
                }
                Instr::Return(value) => _ = self.push(Step::Return(*value)),
                _ => {
                    let other = self.code.others.len() as u32;
                    self.code.others.push(instr.clone());
                    self.push(match *instr {
                        Instr::Check { value, .. } => Step::Check { value, other },
                        _ => Step::Other(other),
                    });
                }
            }
        }
    }

    fn op(&mut self, to: Reg, op: Op, operands: [Reg; 3]) {
        let [a, b, _] = operands;
        let [x, y, z] = match op {
            Op::MultiplyAdd if self.can_fuse => operands,
            Op::Add if self.can_fuse => [a, self.one, b],
            Op::Subtract if self.can_fuse => [b, self.minus_one, a],
            Op::Multiply if self.can_fuse => [a, b, self.minus_zero],
            Op::Negate if self.can_fuse => [a, self.minus_one, self.minus_zero],
            _ => return self.arithmetic.push(Step::Op { to, op, operands }),
        };
        let start = self.code.multiply_adds.len() as u32;
        self.code.multiply_adds.push([to.0, x.0, y.0, z.0]);
        match self.arithmetic.last_mut() {
            Some(Step::MultiplyAdds(run)) => run.end += 1,
            _ => self.arithmetic.push(Step::MultiplyAdds(Run { start, end: start + 1 })),
        }
    }

    fn load(&mut self, load: Transfer) {
        let may_be_alias = |transfer: &Transfer| (transfer.buffer.0 as usize) < ALIASES;
        let may_feed = |store: &Transfer| {
            store.offset == load.offset && (store.buffer == load.buffer || may_be_alias(store) || may_be_alias(&load))
        };
        if self.stores.iter().any(may_feed) {
            self.finish_stretch();
        }
        self.loads.push(load);
    }

    fn finish_if_stored(&mut self, register: Reg) {
        if self.stores.iter().any(|store| store.register == register) {
            self.finish_stretch();
        }
    }

    fn finish_stretch(&mut self) {
        let Bytecode { steps, transfers, .. } = &mut self.code;
        let mut run_of = |held: &mut Vec<Transfer>| {
            let start = transfers.len() as u32;
            transfers.append(held);
            Some(Run { start, end: transfers.len() as u32 }).filter(|run| run.end > start)
        };
        steps.extend(run_of(&mut self.loads).map(Step::Loads));
        steps.append(&mut self.arithmetic);
        steps.extend(run_of(&mut self.stores).map(Step::Stores));
    }

    /// The place of the next step, which a jump may aim at.
    fn here(&mut self) -> u32 {
        self.finish_stretch();
        self.code.steps.len() as u32
    }

    /// Adds a step that nothing may be moved past, and gives its place.
    fn push(&mut self, step: Step) -> usize {
        let place = self.here();
        self.code.steps.push(step);
        place as usize
    }

    /// Makes an earlier jump come here.
    fn land(&mut self, jump: usize) {
        let here = self.here();
        if let Step::Jump { target } | Step::JumpIf { target, .. } | Step::FirstPass { target, .. } =
            &mut self.code.steps[jump]
        {
            *target = here;
        }
    }

    fn branch(&mut self, condition: Reg, then: &[Instr], otherwise: &[Instr]) {
        let holds = then.is_empty();
        let [first, second] = if holds { [otherwise, then] } else { [then, otherwise] };
        let mut skip = self.push(Step::JumpIf { condition, holds, target: 0 });
        self.block(first);
        if !second.is_empty() {
            let over = self.push(Step::Jump { target: 0 });
            self.land(std::mem::replace(&mut skip, over));
            self.block(second);
        }
        self.land(skip);
    }

    /// Adds the body of a loop, and the step that goes back to its start.
    fn repeat(&mut self, body: &[Instr], back_to: impl FnOnce(u32) -> Step) {
        let outer_exits = self.exits.len();
        let start = self.here();
        self.block(body);
        self.push(back_to(start));
        for exit in self.exits.split_off(outer_exits) {
            self.land(exit);
        }
    }
}

/// An offset, if it is a constant.
fn fixed(offset: &Affine) -> Option<u32> {
    u32::try_from(offset.constant).ok().filter(|_| offset.terms.is_empty())
}

/// Does a run of multiply-adds. `native` has this compiled for the processor's own instruction.
#[inline(always)]
pub fn multiply_add_all(registers: &mut [f64], run: &[MultiplyAdd]) {
    for &[to, x, y, z] in run {
        registers[to as usize] = registers[x as usize].mul_add(registers[y as usize], registers[z as usize]);
    }
}
