//! Runs the passes of an independent loop several at a time, one to each lane of a vector.
//!
//! Cranelift's vectors have two lanes. A loop for `wide` is written with the same, but steps as if they had four.

use super::{Passes, Place, Translator, flags};
use crate::ir::Op;
use crate::ir::tape::{Address, Instr, Reg};
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, F64X2, I64};
use cranelift_codegen::ir::{BlockArg, Endianness, InstBuilder, MemFlagsData, Value};
use relmath_runtime::functions::Function;
use rustc_hash::{FxHashMap, FxHashSet};

/// A shorter loop does not repay setting up its vectors.
const FEWEST_PASSES: i64 = 4;
/// A vector loop is a second copy of the body, which for more instructions than this costs too much compile time.
const LONGEST_BODY: usize = 1000;
/// From this many vectors on, a short body is repeated, which spreads the loop's own cost and lets folds overlap.
const REPEATED_FROM: i64 = 32;
/// The copies stay within this many instructions and this number, so that their values fit in registers.
const REPEATED_LENGTH: usize = 48;
const MOST_COPIES: usize = 4;

/// The number of each lane, for code to load.
pub static LANE_NUMBERS: [f64; 4] = [0.0, 1.0, 2.0, 3.0];

/// How many bits a vector has when the code runs: 128 or 256.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Width {
    Narrow,
    Wide,
}

impl Width {
    pub const fn lanes(self) -> i64 {
        match self {
            Width::Narrow => 2,
            Width::Wide => 4,
        }
    }
}

/// The vector of each register in one group of passes, one pass to a lane. A condition is a mask of bits.
#[derive(Clone)]
pub(super) struct Lanes {
    width: Width,
    numbers: FxHashMap<Reg, Value>,
    masks: FxHashMap<Reg, Value>,
    /// All bits but the signs. Cranelift would build this afresh for each absolute value.
    magnitude: Option<Value>,
    /// The masks of the odd lanes and of the upper half, by which a wide vector is put together.
    halves: Option<[Value; 2]>,
}

/// A loop whose every instruction has a vector form.
#[derive(Clone)]
pub(super) struct VectorLoop<'a> {
    pub counter: Reg,
    pub body: &'a [Instr],
    /// The operands that are the same in all passes.
    pub invariants: Vec<Reg>,
    /// Each total, and how it takes in a term.
    pub folds: Vec<(Reg, Op)>,
}

fn operands(instr: &Instr) -> &[Reg] {
    match instr {
        Instr::Op { op, operands, .. } => &operands[..op.arity()],
        Instr::Store { from: one, .. } | Instr::Fold { term: one, .. } => std::slice::from_ref(one),
        _ => &[],
    }
}

impl<'a> VectorLoop<'a> {
    fn of(counter: Reg, body: &'a [Instr]) -> Option<VectorLoop<'a>> {
        let mut this = VectorLoop { counter, body, invariants: Vec::new(), folds: Vec::new() };
        let mut made_inside = FxHashSet::default();
        for instr in body {
            for operand in operands(instr) {
                if *operand != counter && !made_inside.contains(operand) && !this.invariants.contains(operand) {
                    this.invariants.push(*operand);
                }
            }
            let has_even_stride = |at: &Address| at.offset.terms.iter().all(|term| !made_inside.contains(&term.0));
            match instr {
                Instr::Op { to, op, .. } if op.is_native() => _ = made_inside.insert(*to),
                Instr::Load { to, at } if has_even_stride(at) => _ = made_inside.insert(*to),
                Instr::Store { at, .. } if has_even_stride(at) && this.stride(at) != 0 => {}
                Instr::Fold { to, op, .. } => this.folds.push((*to, *op)),
                _ => return None,
            }
        }
        Some(this)
    }

    /// How many elements an address moves from one pass to the next.
    pub fn stride(&self, at: &Address) -> i64 {
        at.offset.terms.iter().find(|term| term.0 == self.counter).map_or(0, |term| term.1)
    }

    /// How many times the body is written out: a power of two.
    pub fn copies(&self, count: i64, width: Width) -> i64 {
        if count < REPEATED_FROM * width.lanes() {
            return 1;
        }
        1 << (REPEATED_LENGTH / self.body.len().max(1)).clamp(1, MOST_COPIES).ilog2()
    }
}

impl Translator<'_> {
    /// Does as many of a loop's passes as vectors can. If any, it gives a step: they end at a multiple of that.
    pub(super) fn vector_passes(&mut self, counter: Reg, passes: Passes, body: &[Instr]) -> Option<i64> {
        if passes.count < FEWEST_PASSES || body.len() > LONGEST_BODY {
            return None;
        }
        let this = VectorLoop::of(counter, body)?;
        if self.wide_passes(&this, passes) {
            return Some(Width::Wide.lanes());
        }
        let copies = this.copies(passes.count, Width::Narrow);
        let step = copies * Width::Narrow.lanes();
        let lanes = self.invariant_lanes(&this, Width::Narrow, usize::MAX);
        let starts = self.starting_totals(&this);
        let range = [self.first_pass(passes), self.end_of_passes(passes, step)];
        let vectors = self.vector_loop(&this, &lanes, range, copies, &starts);
        for (&(total, op), vector) in this.folds.iter().zip(vectors) {
            let halves = [0, 1].map(|lane| self.b.ins().extractlane(vector, lane));
            let whole = self.scalar(op, &halves);
            self.assign(total, whole);
        }
        Some(step)
    }

    /// Makes vectors, ahead of a loop, of at most `most` of the values that are the same in all its passes.
    pub(super) fn invariant_lanes(&mut self, this: &VectorLoop, width: Width, most: usize) -> Lanes {
        let numbers = this.invariants.iter().take(most).map(|&register| (register, self.spread(register))).collect();
        let mut lanes = Lanes { width, numbers, masks: FxHashMap::default(), magnitude: None, halves: None };
        if this.body.iter().any(|instr| matches!(instr, Instr::Op { op: Op::Call(Function::Abs), .. })) {
            lanes.magnitude = Some(self.filled(f64::from_bits(u64::MAX >> 1)));
        }
        let is_scattered = |instr: &Instr| matches!(instr, Instr::Load { at, .. } if this.stride(at) != 1);
        if width == Width::Wide && this.body.iter().any(is_scattered) {
            let numbers = self.lane_numbers();
            let [half, one] = [0.5, 1.0].map(|value| self.filled(value));
            let halved = self.b.ins().fmul(numbers, half);
            let whole = self.b.ins().floor(halved);
            let odd = self.b.ins().fcmp(FloatCC::LessThan, whole, halved);
            lanes.halves = Some([odd, self.b.ins().fcmp(FloatCC::LessThan, one, numbers)]);
        }
        lanes
    }

    /// A vector for each total, which holds the identity of its operation when its loop starts.
    pub(super) fn starting_totals(&mut self, this: &VectorLoop) -> Vec<Value> {
        this.folds.iter().map(|fold| self.spread(fold.0)).collect()
    }

    /// Does a range of passes that is not empty, and gives the vector of each total. With several copies of the body,
    /// `totals` must be identities.
    pub(super) fn vector_loop(
        &mut self,
        this: &VectorLoop,
        outside: &Lanes,
        [first, end]: [Value; 2],
        copies: i64,
        totals: &[Value],
    ) -> Vec<Value> {
        let head = self.b.create_block();
        let after = self.b.create_block();
        let index = self.b.append_block_param(head, I64);
        let mut starts = vec![first.into()];
        // Each copy has its own part of each total. A variable would cost Cranelift a table over all blocks.
        let mut parts: Vec<Vec<Value>> = Vec::new();
        for _ in 0..copies {
            starts.extend(totals.iter().copied().map(BlockArg::from));
            parts.push(totals.iter().map(|_| self.b.append_block_param(head, F64X2)).collect());
        }
        self.b.ins().jump(head, &starts);
        self.b.switch_to_block(head);
        self.places[this.counter.index()] = Place::Whole(index);
        for (copy, parts) in (0..).zip(&mut parts) {
            self.vector_body(this, index, copy * outside.width.lanes(), outside.clone(), parts);
        }
        let next = self.b.ins().iadd_imm_s(index, copies * outside.width.lanes());
        let more = self.b.ins().icmp(IntCC::SignedLessThan, next, end);
        let mut carried = vec![next.into()];
        carried.extend(parts.iter().flatten().copied().map(BlockArg::from));
        self.b.ins().brif(more, head, &carried, after, &[]);
        self.b.seal_block(head);
        self.enter(after);
        let mut totals = parts.remove(0);
        for part in parts {
            for ((total, fold), part) in totals.iter_mut().zip(&this.folds).zip(part) {
                *total = self.vector_arithmetic(fold.1, &[*total, part]);
            }
        }
        totals
    }

    /// Does the passes that start `ahead` past the counter.
    fn vector_body(&mut self, this: &VectorLoop, index: Value, ahead: i64, mut lanes: Lanes, totals: &mut [Value]) {
        if this.body.iter().flat_map(operands).any(|&register| register == this.counter) {
            let first = self.b.ins().iadd_imm_s(index, ahead);
            let first = self.b.ins().fcvt_from_sint(F64, first);
            let terms = [self.b.ins().splat(F64X2, first), self.lane_numbers()];
            lanes.numbers.insert(this.counter, self.vector_arithmetic(Op::Add, &terms));
        }
        let mut totals = totals.iter_mut();
        // A load waits for its first use, or for a store, so that it holds a register as briefly as it can.
        let mut waiting: Vec<(Reg, &Address)> = Vec::new();
        for instr in this.body {
            let is_due = |to: Reg| matches!(instr, Instr::Store { .. }) || operands(instr).contains(&to);
            for (to, at) in waiting.extract_if(.., |load| is_due(load.0)) {
                let vector = self.vector_load(at, this.stride(at), ahead, &lanes);
                lanes.numbers.insert(to, vector);
            }
            match instr {
                Instr::Load { to, at } => waiting.push((*to, at)),
                Instr::Store { at, from } => {
                    let vector = self.vector(*from, &lanes);
                    self.vector_store(at, this.stride(at), ahead, vector);
                }
                Instr::Fold { op, term, .. } => {
                    let total = totals.next().expect("one for each fold");
                    let operands = [*total, self.vector(*term, &lanes)];
                    *total = self.vector_arithmetic(*op, &operands);
                }
                Instr::Op { to, op, .. } => {
                    let result = self.vector_operation(*op, operands(instr), &lanes);
                    if op.is_condition() { &mut lanes.masks } else { &mut lanes.numbers }.insert(*to, result);
                }
                _ => unreachable!("a `VectorLoop` has nothing else"),
            }
        }
    }

    fn lane_numbers(&mut self) -> Value {
        let address = self.b.ins().iconst(I64, LANE_NUMBERS.as_ptr() as i64);
        self.b.ins().load(F64X2, flags(), address, 0)
    }

    /// A vector with one register's value in every lane.
    fn spread(&mut self, register: Reg) -> Value {
        let number = self.number(register);
        self.b.ins().splat(F64X2, number)
    }

    fn filled(&mut self, value: f64) -> Value {
        let number = self.b.ins().f64const(value);
        self.b.ins().splat(F64X2, number)
    }

    /// A narrow vector of two numbers.
    pub(super) fn join(&mut self, [first, second]: [Value; 2]) -> Value {
        let vector = self.b.ins().scalar_to_vector(F64X2, first);
        self.b.ins().insertlane(vector, second, 1)
    }

    fn blend(&mut self, mask: Value, then: Value, otherwise: Value) -> Value {
        let mask = self.b.ins().bitcast(F64X2, MemFlagsData::new().with_endianness(Endianness::Little), mask);
        self.b.ins().bitselect(mask, then, otherwise)
    }

    fn vector(&mut self, register: Reg, lanes: &Lanes) -> Value {
        match (lanes.numbers.get(&register), lanes.masks.get(&register)) {
            (Some(&vector), _) => vector,
            (_, Some(&mask)) => {
                let [one, zero] = [1.0, 0.0].map(|value| self.filled(value));
                self.blend(mask, one, zero)
            }
            _ => self.spread(register),
        }
    }

    fn mask(&mut self, register: Reg, lanes: &Lanes) -> Value {
        lanes.masks.get(&register).copied().unwrap_or_else(|| {
            let operands = [self.vector(register, lanes), self.filled(0.0)];
            self.vector_arithmetic(Op::Unequal, &operands)
        })
    }

    /// An operation on vectors, other than logic and selection.
    pub(super) fn vector_arithmetic(&mut self, op: Op, operands: &[Value]) -> Value {
        match (self.arithmetic(op, operands), op, operands) {
            (Some(vector), ..) => vector,
            (_, Op::Min | Op::Max, &[a, b]) => {
                let first = self.picks_first(op, a, b);
                self.blend(first, a, b)
            }
            _ => {
                let results = [0, 1].map(|lane| {
                    let numbers: Vec<Value> =
                        operands.iter().map(|&operand| self.b.ins().extractlane(operand, lane)).collect();
                    self.scalar(op, &numbers)
                });
                self.join(results)
            }
        }
    }

    fn vector_operation(&mut self, op: Op, operands: &[Reg], lanes: &Lanes) -> Value {
        match (op, operands) {
            (Op::Not, &[a]) => {
                let mask = self.mask(a, lanes);
                self.b.ins().bnot(mask)
            }
            (Op::And | Op::Or, &[a, b]) => {
                let [a, b] = [a, b].map(|operand| self.mask(operand, lanes));
                if op == Op::And { self.b.ins().band(a, b) } else { self.b.ins().bor(a, b) }
            }
            (Op::Call(Function::Abs), &[a]) if let Some(magnitude) = lanes.magnitude => {
                let vector = self.vector(a, lanes);
                self.b.ins().band(vector, magnitude)
            }
            (Op::Select, &[condition, then, otherwise]) => {
                let mask = self.mask(condition, lanes);
                let [then, otherwise] = [then, otherwise].map(|arm| self.vector(arm, lanes));
                self.blend(mask, then, otherwise)
            }
            _ => {
                let vectors: Vec<Value> = operands.iter().map(|&operand| self.vector(operand, lanes)).collect();
                self.vector_arithmetic(op, &vectors)
            }
        }
    }

    fn vector_load(&mut self, at: &Address, stride: i64, ahead: i64, lanes: &Lanes) -> Value {
        if stride == 1 {
            let (pointer, displacement) = self.address(at, ahead);
            return self.b.ins().load(F64X2, flags(), pointer, displacement);
        }
        let Some([odd, upper]) = lanes.halves else {
            let numbers = [0, 1].map(|lane| self.load(at, (ahead + lane) * stride));
            return self.join(numbers);
        };
        let [a, b, c, d] = [0, 1, 2, 3].map(|lane| {
            let number = self.load(at, (ahead + lane) * stride);
            self.b.ins().splat(F64X2, number)
        });
        let [low, high] = [self.blend(odd, b, a), self.blend(odd, d, c)];
        self.blend(upper, high, low)
    }

    /// Only a narrow vector may have a stride other than 1.
    fn vector_store(&mut self, at: &Address, stride: i64, ahead: i64, vector: Value) {
        if stride == 1 {
            let (pointer, displacement) = self.address(at, ahead);
            self.b.ins().store(flags(), vector, pointer, displacement);
            return;
        }
        for lane in 0..2 {
            let number = self.b.ins().extractlane(vector, lane);
            self.store(at, (ahead + i64::from(lane)) * stride, number);
        }
    }
}
