//! Optimised code over numbered registers: what the interpreter runs and the code generator translates.
//!
//! Branches and loops hold their instructions, so a tape is a tree and has no jumps. Every register holds one number.
//! Constants are registers too, which no instruction sets.

use super::{Effect, FormulaId, Id, Mode, Op};
use relmath_runtime::driver::contract::Routine;
use relmath_runtime::memory::{Buffer, Cell};

/// A register. One instruction sets it, except where a `Move` or a `Fold` does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Reg(pub u32);

impl Reg {
    /// Always holds 0.
    pub const ZERO: Reg = Reg(0);

    /// Its place in a list of all registers.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A whole number: a constant plus multiples of registers that hold whole numbers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Affine {
    pub constant: i64,
    /// Each register with its multiplier, or stride.
    pub terms: Vec<(Reg, i64)>,
}

/// An element of a buffer.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Address {
    pub buffer: Buffer,
    pub offset: Affine,
}

impl Address {
    /// The place, if it is fixed.
    pub fn cell(&self) -> Option<Cell> {
        self.offset.terms.is_empty().then(|| self.buffer.cell(self.offset.constant as usize))
    }
}

/// Something that has a tape of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unit {
    Routine(Routine),
    Formula(FormulaId, Mode),
}

/// One instruction. A `node` is the one to blame if the instruction fails.
#[derive(Clone, Debug)]
pub enum Instr {
    Op {
        to: Reg,
        op: Op,
        operands: [Reg; 3],
    },
    /// Sets the result of a conditional, or starts a loop's total.
    Move {
        to: Reg,
        from: Reg,
    },
    /// Combines a term with a loop's total: `to = to op term`.
    Fold {
        to: Reg,
        op: Op,
        term: Reg,
    },
    Load {
        to: Reg,
        at: Address,
    },
    Store {
        at: Address,
        from: Reg,
    },
    /// Fails at `node` unless the value is finite.
    Check {
        value: Reg,
        node: Id,
        operands: [Reg; 3],
    },
    /// Fails unless this many places from `first` on lie inside their buffer.
    BoundsTest {
        first: Address,
        length: i64,
    },
    /// Rounds a subscript, fails unless it is from 1 to `extent`, and gives its offset from 0. `whole` says that it
    /// needs no rounding.
    Index {
        to: Reg,
        subscript: Reg,
        whole: bool,
        extent: u32,
        node: Id,
    },
    If {
        condition: Reg,
        then: Vec<Instr>,
        otherwise: Vec<Instr>,
    },
    /// When `independent`, the passes may run in any order.
    Loop {
        counter: Reg,
        count: Reg,
        body: Vec<Instr>,
        independent: bool,
    },
    Repeat(Vec<Instr>),
    /// Leaves the innermost loop of either kind.
    Leave,
    Call {
        to: Reg,
        unit: Unit,
        arguments: Vec<Reg>,
        node: Id,
    },
    /// Makes an alias stand for what `target` holds.
    Bind {
        alias: Buffer,
        target: Buffer,
    },
    Swap(Buffer, Buffer),
    Effect {
        to: Reg,
        effect: Effect,
        arguments: [Reg; 2],
        node: Id,
    },
    /// Fails with the node's message, in which `shown` stands for `{}`.
    Fail {
        node: Id,
        shown: Reg,
    },
    Return(Reg),
}

/// The code of one routine or formula.
#[derive(Debug, Default)]
pub struct Tape {
    pub code: Vec<Instr>,
    /// One entry a register: its value if it is a constant.
    pub constants: Vec<Option<f64>>,
    /// Where a formula's arguments go.
    pub parameters: Vec<Reg>,
    /// The least length of each buffer for which the addresses that have no `BoundsTest` are in range.
    pub extents: rustc_hash::FxHashMap<Buffer, i64>,
    /// Those of its buffers that are among [`Program::stages`](super::Program::stages).
    pub stages: rustc_hash::FxHashSet<Buffer>,
    /// The routine's small buffers, whose cells may stay in the processor's registers.
    pub resident: Vec<Buffer>,
    /// The resident buffer whose values are computed last in each pass of the routine's loop.
    pub ready_last: Option<Buffer>,
}

/// Visits every instruction, those inside others included.
pub fn each<'a>(code: &'a [Instr], visit: &mut dyn FnMut(&'a Instr)) {
    for instr in code {
        visit(instr);
        crate::limits::deeper(|| match instr {
            Instr::If { then, otherwise, .. } => {
                each(then, visit);
                each(otherwise, visit);
            }
            Instr::Loop { body, .. } | Instr::Repeat(body) => each(body, visit),
            _ => {}
        });
    }
}

impl Tape {
    /// A guess at how many instructions one run takes.
    pub fn work(&self) -> f64 {
        /// The passes guessed for a loop whose count is not known: at the top, at least inside another, and in a `Repeat`.
        /// They err high, since compiling in vain costs little and interpreting a long loop costs much.
        const OUTERMOST_PASSES: f64 = 1e5;
        const INNER_PASSES: f64 = 100.0;
        const REPEATS: f64 = 1e3;
        fn work(tape: &Tape, code: &[Instr], outer_count: f64) -> f64 {
            let cost = |instr: &Instr| match instr {
                Instr::If { then, otherwise, .. } => {
                    1.0 + work(tape, then, outer_count).max(work(tape, otherwise, outer_count))
                }
                Instr::Loop { count, body, .. } => {
                    // A count that is not known is most often that of an outer loop, or may be anything.
                    let count = tape.constants[count.index()].unwrap_or(outer_count);
                    count * (1.0 + work(tape, body, count.max(INNER_PASSES)))
                }
                Instr::Repeat(body) => REPEATS * work(tape, body, outer_count),
                _ => 1.0,
            };
            crate::limits::deeper(|| code.iter().map(cost).sum())
        }
        work(self, &self.code, OUTERMOST_PASSES)
    }
}
