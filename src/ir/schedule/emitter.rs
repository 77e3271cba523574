//! Collects the instructions of a tape, and improves each as it comes.
//!
//! It keeps a stack of open blocks, and what is known of each register. With those it folds constants, shares equal
//! operations, and puts each ahead of the loops that do not change it. Whole numbers are followed as [`Affine`] forms,
//! which prove subscripts in range and become addresses. What memory is known to hold spares loads.

use super::writes::Writes;
use crate::ir::tape::{Address, Affine, Instr, Reg, Tape};
use crate::ir::{Id, Op};
use relmath_runtime::functions::Function;
use relmath_runtime::memory::Buffer;
use rustc_hash::FxHashMap;

/// A block being filled.
struct Frame {
    id: usize,
    code: Vec<Instr>,
    /// For a loop's body.
    writes: Option<Writes>,
}

/// What is known of a register.
#[derive(Default)]
struct Register {
    /// The block that defines it.
    frame: usize,
    constant: Option<f64>,
    /// Its form as a whole number, if it is known to be one.
    affine: Option<Affine>,
    /// For a counter or an index: it is below this.
    bound: Option<i64>,
    /// The operation that sets it, for as long as later operations may look into that.
    definition: Option<(Op, [Reg; 3])>,
    /// Roughly how many cycles after the start it is ready.
    latency: u32,
    /// The block whose rest runs only if it is not zero.
    true_in: Option<u32>,
}

/// A register that holds what some place in memory does, for as long as the block that learnt it is open.
#[derive(Clone, Copy)]
struct Held {
    value: Reg,
    frame: usize,
}

/// What one buffer is known to hold, at constant offsets and at computed ones.
#[derive(Default)]
struct Contents {
    fixed: FxHashMap<i64, Held>,
    moving: FxHashMap<Affine, Held>,
}

/// A tape in the making.
pub struct Emitter {
    /// The open blocks, outermost first. A block's place here is its depth.
    frames: Vec<Frame>,
    /// For each block ever opened, its place in `frames` while it is open.
    depths: Vec<Option<usize>>,
    registers: Vec<Register>,
    constants: FxHashMap<u64, Reg>,
    operations: FxHashMap<(Op, [Reg; 3]), Reg>,
    /// The offset made of each subscript that has been checked against an extent.
    indexes: FxHashMap<(Reg, u32), Reg>,
    contents: FxHashMap<Buffer, Contents>,
    /// The buffer whose values come late in each pass of the routine's loop.
    pub ready_last: Option<Buffer>,
}

/// Whole numbers up to this size add and multiply exactly, in doubles and in offsets.
const LARGEST_WHOLE: i64 = 1 << 40;

/// Rough latencies in cycles. They only choose which product to fuse and which term to add last.
mod latency {
    pub const ARITHMETIC: u32 = 3;
    pub const DIVISION: u32 = 15;
    pub const CALL: u32 = 50;
    /// The wait for a value that the previous pass of a loop computes last.
    pub const READY_LAST: u32 = 20;
}

impl Default for Emitter {
    fn default() -> Emitter {
        let mut emitter = Emitter {
            frames: Vec::new(),
            depths: Vec::new(),
            registers: Vec::new(),
            constants: FxHashMap::default(),
            operations: FxHashMap::default(),
            indexes: FxHashMap::default(),
            contents: FxHashMap::default(),
            ready_last: None,
        };
        emitter.open(None);
        emitter.constant(0.0);
        emitter
    }
}

impl Emitter {
    /// Gives a tape its code and its constants.
    pub fn finish(mut self, tape: &mut Tape) {
        tape.code = self.close();
        tape.constants = self.registers.iter().map(|register| register.constant).collect();
    }

    /// How many registers there are.
    pub fn size(&self) -> usize {
        self.registers.len()
    }

    /// Starts a block: with `writes` the body of a loop, and without it an arm of a branch.
    pub fn open(&mut self, writes: Option<Writes>) {
        self.depths.push(Some(self.frames.len()));
        self.frames.push(Frame { id: self.depths.len() - 1, code: Vec::new(), writes });
    }

    /// Ends the innermost block, and gives its instructions.
    pub fn close(&mut self) -> Vec<Instr> {
        let frame = self.frames.pop().expect("a block is open");
        self.depths[frame.id] = None;
        frame.code
    }

    fn innermost(&self) -> usize {
        self.frames.len() - 1
    }

    /// Adds an instruction to the innermost block, as it is.
    pub fn push(&mut self, instr: Instr) {
        let innermost = self.innermost();
        self.frames[innermost].code.push(instr);
    }

    /// Adds a branch.
    pub fn branch(&mut self, condition: Reg, then: Vec<Instr>, otherwise: Vec<Instr>) {
        if let Some(Instr::Fail { .. }) = otherwise.last() {
            self.registers[condition.index()].true_in = Some(self.frames[self.innermost()].id as u32);
        }
        self.push(Instr::If { condition, then, otherwise });
    }

    /// Whether a condition holds here, if that is known.
    pub fn truth_of(&self, condition: Reg) -> Option<bool> {
        let is_guarded = self.about(condition).true_in.is_some_and(|frame| self.depths[frame as usize].is_some());
        self.constant_of(condition).map(|value| value != 0.0).or(is_guarded.then_some(true))
    }

    /// Moves the pure instructions of a closed block into the open one.
    pub fn splice(&mut self, code: impl Iterator<Item = Instr>) {
        for instr in code {
            if let Instr::Op { to, .. } | Instr::Load { to, .. } = &instr {
                self.registers[to.index()].frame = self.frames[self.innermost()].id;
            }
            if let Instr::Load { to, at } = &instr {
                self.remember(at.buffer, at.offset.clone(), *to, self.innermost());
            }
            self.push(instr);
        }
    }

    fn define(&mut self, depth: usize, register: Register) -> Reg {
        self.registers.push(Register { frame: self.frames[depth].id, ..register });
        Reg(self.registers.len() as u32 - 1)
    }

    /// A register of which nothing is known.
    pub fn fresh(&mut self) -> Reg {
        self.define(self.innermost(), Register::default())
    }

    /// A register that holds a whole number from 0 up to `bound`.
    pub fn counter(&mut self, bound: Option<f64>) -> Reg {
        let affine = Some(Affine { constant: 0, terms: vec![(Reg(self.registers.len() as u32), 1)] });
        self.define(
            self.innermost(),
            Register { affine, bound: bound.map(|bound| bound as i64), ..Register::default() },
        )
    }

    /// The register that holds a constant.
    pub fn constant(&mut self, value: f64) -> Reg {
        if let Some(&known) = self.constants.get(&value.to_bits()) {
            return known;
        }
        let whole = value.fract() == 0.0 && value.abs() < LARGEST_WHOLE as f64;
        let affine = whole.then(|| Affine { constant: value as i64, terms: Vec::new() });
        let register = self.define(0, Register { constant: Some(value), affine, ..Register::default() });
        self.constants.insert(value.to_bits(), register);
        register
    }

    fn about(&self, register: Reg) -> &Register {
        &self.registers[register.index()]
    }

    /// A register's value, if it is a constant.
    pub fn constant_of(&self, register: Reg) -> Option<f64> {
        self.about(register).constant
    }

    /// Roughly how many cycles after the start a register is ready.
    pub fn latency(&self, register: Reg) -> u32 {
        self.about(register).latency
    }

    /// Whether a register needs no check for overflow.
    pub fn is_surely_finite(&self, register: Reg) -> bool {
        let is_whole = |register: &Reg| self.about(*register).affine.is_some();
        is_whole(&register)
            || self.constant_of(register).is_some_and(f64::is_finite)
            || matches!(&self.about(register).definition, Some((Op::Multiply, factors)) if factors.iter().all(is_whole))
    }

    /// The factors of a product worth fusing. Whole numbers are left alone, to become addresses.
    pub fn factors(&self, register: Reg) -> Option<[Reg; 2]> {
        match self.about(register) {
            Register { definition: Some((Op::Multiply, [a, b, _])), affine: None, .. } => Some([*a, *b]),
            _ => None,
        }
    }

    /// Keeps a product from being fused.
    pub fn forbid_fusing(&mut self, register: Reg) -> Reg {
        self.registers[register.index()].definition = None;
        register
    }

    /// The depth of the block that defines a register, unless that block has ended.
    fn depth(&self, register: Reg) -> Option<usize> {
        self.depths[self.about(register).frame]
    }

    /// The depth at which work belongs that needs nothing from deeper than `floor`: just ahead of the outermost loop
    /// that it can leave.
    fn home(&self, floor: usize) -> usize {
        (floor + 1..self.frames.len())
            .find(|&depth| self.frames[depth].writes.is_some())
            .map_or(self.innermost(), |depth| depth - 1)
    }

    /// The depth of the deepest block that defines one of these.
    fn floor(&self, operands: impl Iterator<Item = Reg>) -> usize {
        operands.filter_map(|operand| self.depth(operand)).max().unwrap_or(0)
    }

    /// The register that holds an operation's result. An instruction is added only if none has it already.
    pub fn op(&mut self, op: Op, mut operands: [Reg; 3]) -> Reg {
        if op.is_commutative() && operands[0] > operands[1] {
            operands.swap(0, 1);
        }
        if let Some(simpler) = self.simplify(op, operands) {
            return simpler;
        }
        if let Some(&known) = self.operations.get(&(op, operands))
            && self.depth(known).is_some()
        {
            return known;
        }
        let depth = self.home(self.floor(operands.into_iter()));
        let delay = match op {
            Op::Divide | Op::Call(Function::Sqrt) => latency::DIVISION,
            _ if !op.is_native() => latency::CALL,
            _ => latency::ARITHMETIC,
        };
        let latency = operands.iter().map(|&operand| self.latency(operand)).max().unwrap_or(0).saturating_add(delay);
        let to = self.define(
            depth,
            Register {
                affine: self.affine(op, operands),
                definition: Some((op, operands)),
                latency,
                ..Register::default()
            },
        );
        self.frames[depth].code.push(Instr::Op { to, op, operands });
        self.operations.insert((op, operands), to);
        to
    }

    /// A register that has the same value at less cost, if there is one.
    fn simplify(&mut self, op: Op, operands: [Reg; 3]) -> Option<Reg> {
        let [a, b, c] = operands;
        let defined = |register: Reg, wanted: Op| {
            self.about(register).definition.filter(|made| made.0 == wanted).map(|made| made.1)
        };
        let is_condition = |register: Reg| self.about(register).definition.is_some_and(|made| made.0.is_condition());
        match (op, operands.map(|operand| self.constant_of(operand))) {
            (_, [Some(a), Some(b), Some(c)]) => Some(self.constant(op.apply([a, b, c]))),
            (Op::Add, [Some(0.0), ..]) | (Op::Multiply, [Some(1.0), ..]) => Some(b),
            (Op::Add | Op::Subtract, [_, Some(0.0), _]) | (Op::Multiply, [_, Some(1.0), _]) => Some(a),
            (Op::Select, [_, Some(1.0), Some(0.0)]) if is_condition(a) => Some(a),
            (Op::Select, [_, _, Some(0.0)]) if is_condition(a) && is_condition(b) => {
                Some(self.op(Op::And, [a, b, Reg::ZERO]))
            }
            (Op::Select, [_, Some(1.0), _]) if is_condition(a) && is_condition(c) => {
                Some(self.op(Op::Or, [a, c, Reg::ZERO]))
            }
            (Op::Negate, _) => defined(a, Op::Negate).map(|inner| inner[0]),
            // The square of a difference does not depend on its direction, which pairs of bodies can share.
            (Op::Multiply, _) if a == b => {
                let [x, y, _] = defined(a, Op::Subtract)?;
                let reverse = *self
                    .operations
                    .get(&(Op::Subtract, [y, x, Reg::ZERO]))
                    .filter(|&&reverse| reverse < a && self.depth(reverse).is_some())?;
                Some(self.op(Op::Multiply, [reverse, reverse, Reg::ZERO]))
            }
            _ => None,
        }
    }

    /// An operation's result as a whole number, if it is sure to be one.
    fn affine(&self, op: Op, [a, b, _]: [Reg; 3]) -> Option<Affine> {
        let a = self.about(a).affine.as_ref()?;
        let b = self.about(b).affine.as_ref()?;
        let scales = match op {
            Op::Add => [1, 1],
            Op::Subtract => [1, -1],
            Op::Negate => [-1, 0],
            Op::Multiply if a.terms.is_empty() => [0, a.constant],
            Op::Multiply if b.terms.is_empty() => [b.constant, 0],
            _ => return None,
        };
        let mut sum = Affine::default();
        let add = |total: &mut i64, part: i64, scale: i64| {
            *total = part.checked_mul(scale)?.checked_add(*total).filter(|total| total.abs() < LARGEST_WHOLE)?;
            Some(())
        };
        for (part, scale) in [a, b].into_iter().zip(scales) {
            add(&mut sum.constant, part.constant, scale)?;
            for &(register, stride) in &part.terms {
                let at = sum.terms.partition_point(|term| term.0 < register);
                if sum.terms.get(at).is_none_or(|term| term.0 != register) {
                    sum.terms.insert(at, (register, 0));
                }
                add(&mut sum.terms[at].1, stride, scale)?;
            }
        }
        sum.terms.retain(|term| term.1 != 0);
        Some(sum)
    }

    /// The least and the greatest value of a whole number, if they are known.
    fn span(&self, affine: &Affine) -> Option<(i64, i64)> {
        affine.terms.iter().try_fold((affine.constant, affine.constant), |(low, high), &(register, stride)| {
            let reach = (self.about(register).bound? - 1).checked_mul(stride)?;
            Some((low.checked_add(reach.min(0))?, high.checked_add(reach.max(0))?))
        })
    }

    /// The offset that a subscript names. It is checked when the code runs, unless it is proved in range here.
    pub fn index(&mut self, subscript: Reg, extent: u32, node: Id) -> Reg {
        let affine = self.about(subscript).affine.as_ref();
        let whole = affine.is_some();
        if let Some((low, high)) = affine.and_then(|affine| self.span(affine))
            && low >= 1
            && high <= i64::from(extent)
        {
            let one = self.constant(1.0);
            return self.op(Op::Subtract, [subscript, one, Reg::ZERO]);
        }
        if let Some(&known) = self.indexes.get(&(subscript, extent))
            && self.depth(known).is_some()
        {
            return known;
        }
        let to = self.counter(Some(f64::from(extent)));
        self.push(Instr::Index { to, subscript, whole, extent, node });
        self.indexes.insert((subscript, extent), to);
        to
    }

    /// The address that an offset makes, in terms of counters where possible.
    fn offset(&self, register: Reg) -> Affine {
        let plus = |base: Reg, constant: Reg| {
            self.constant_of(constant).map(|constant| Affine { constant: constant as i64, terms: vec![(base, 1)] })
        };
        match self.about(register) {
            Register { affine: Some(affine), .. } => Some(affine.clone()),
            // Neighbouring stores from a cursor then share one conversion.
            Register { definition: Some((Op::Add, [a, b, _])), .. } => plus(*a, *b).or_else(|| plus(*b, *a)),
            _ => None,
        }
        .unwrap_or_else(|| Affine { constant: 0, terms: vec![(register, 1)] })
    }

    fn remember(&mut self, buffer: Buffer, offset: Affine, value: Reg, depth: usize) {
        let contents = self.contents.entry(buffer).or_default();
        let held = Held { value, frame: self.frames[depth].id };
        if offset.terms.is_empty() {
            contents.fixed.insert(offset.constant, held);
        } else {
            contents.moving.insert(offset, held);
        }
    }

    /// The register that holds an element of a buffer. It is loaded unless its value is known.
    pub fn load(&mut self, buffer: Buffer, offset: Reg) -> Reg {
        let offset = self.offset(offset);
        let known = self.contents.get(&buffer).and_then(|contents| {
            if offset.terms.is_empty() { contents.fixed.get(&offset.constant) } else { contents.moving.get(&offset) }
        });
        if let Some(held) = known
            && self.depths[held.frame].is_some()
        {
            return held.value;
        }
        // The load stays inside the innermost loop that may store there.
        let written = self
            .frames
            .iter()
            .rposition(|frame| frame.writes.as_ref().is_some_and(|writes| writes.touches(buffer, &offset)));
        // An offset that is no counter or checked subscript may be valid only where it stands.
        let is_proven = offset.terms.iter().all(|term| self.about(term.0).affine.is_some());
        let floor = self.floor(offset.terms.iter().map(|term| term.0)).max(written.unwrap_or(0));
        let depth = if is_proven { self.home(floor) } else { self.innermost() };
        let latency = if self.ready_last == Some(buffer) { latency::READY_LAST } else { 0 };
        let to = self.define(depth, Register { latency, ..Register::default() });
        self.frames[depth].code.push(Instr::Load { to, at: Address { buffer, offset: offset.clone() } });
        self.remember(buffer, offset, to, depth);
        to
    }

    /// Stores a value, and forgets the elements that may be the same one.
    pub fn store(&mut self, buffer: Buffer, offset: Reg, value: Reg) {
        let offset = self.offset(offset);
        let contents = self.contents.entry(buffer).or_default();
        contents.moving.clear();
        if !offset.terms.is_empty() {
            contents.fixed.clear();
        }
        self.push(Instr::Store { at: Address { buffer, offset: offset.clone() }, from: value });
        self.remember(buffer, offset, value, self.innermost());
    }

    /// Forgets what memory holds at the places that may have been stored into.
    pub fn forget(&mut self, writes: &Writes) {
        if writes.everything {
            return self.contents.clear();
        }
        for &(buffer, offset) in &writes.places {
            match (self.contents.get_mut(&buffer), offset) {
                (Some(contents), Some(offset)) => {
                    contents.fixed.remove(&offset);
                    contents.moving.clear();
                }
                _ => _ = self.contents.remove(&buffer),
            }
        }
    }
}
