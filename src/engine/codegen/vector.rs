//! Runs the passes of an independent loop two at a time, in 128-bit vectors, the widest that Cranelift has.

use super::{Place, Translator, flags};
use crate::ir::Op;
use crate::ir::tape::{Address, Instr, Reg};
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64X2, I64};
use cranelift_codegen::ir::{BlockArg, Endianness, InstBuilder, MemFlagsData, Value};
use relmath_runtime::functions::Function;
use rustc_hash::FxHashMap;

/// A shorter loop does not repay setting up its vectors.
const FEWEST_PASSES: i64 = 4;
/// A vector loop is a second copy of the body, which for more instructions than this costs too much compile time.
const LONGEST_BODY: usize = 1000;
/// From this many passes on, a short body is repeated, which spreads the loop's own cost and lets folds overlap.
const REPEATED_FROM: i64 = 64;
/// The copies stay within this many instructions and this number, so that their values fit in registers.
const REPEATED_LENGTH: i64 = 80;
const MOST_COPIES: i64 = 4;

/// The vector of each register in one pair of passes, one pass to a lane. A condition is a mask of bits.
#[derive(Clone, Default)]
struct Lanes {
    numbers: FxHashMap<Reg, Value>,
    masks: FxHashMap<Reg, Value>,
    /// All bits but the signs. Cranelift would build this afresh for each absolute value.
    magnitude: Option<Value>,
}

/// How many elements an address moves from one pass to the next.
fn stride(at: &Address, counter: Reg) -> i64 {
    at.offset.terms.iter().find(|term| term.0 == counter).map_or(0, |term| term.1)
}

fn operands(instr: &Instr) -> &[Reg] {
    match instr {
        Instr::Op { op, operands, .. } => &operands[..op.arity()],
        Instr::Store { from: one, .. } | Instr::Fold { term: one, .. } => std::slice::from_ref(one),
        _ => &[],
    }
}

/// Whether every instruction of a loop's body has a vector form. The body sets the registers `made_inside`.
fn suits_vectors(body: &[Instr], counter: Reg, made_inside: &[Reg]) -> bool {
    let has_even_stride = |at: &Address| at.offset.terms.iter().all(|term| !made_inside.contains(&term.0));
    body.iter().all(|instr| match instr {
        Instr::Op { op, .. } => op.is_native(),
        Instr::Fold { .. } => true,
        Instr::Load { at, .. } => has_even_stride(at),
        Instr::Store { at, .. } => has_even_stride(at) && stride(at, counter) != 0,
        _ => false,
    })
}

impl Translator<'_> {
    /// Makes vectors, ahead of a loop, of the values that are the same in all its passes.
    fn invariant_lanes(&mut self, body: &[Instr], counter: Reg, made_inside: &[Reg]) -> Lanes {
        let mut lanes = Lanes::default();
        for &register in body.iter().flat_map(operands) {
            if register != counter && !made_inside.contains(&register) {
                let number = self.number(register);
                lanes.numbers.insert(register, self.b.ins().splat(F64X2, number));
            }
        }
        if body.iter().any(|instr| matches!(instr, Instr::Op { op: Op::Call(Function::Abs), .. })) {
            lanes.magnitude = Some(self.filled(f64::from_bits(u64::MAX >> 1)));
        }
        lanes
    }

    /// Does as many of a loop's passes as vectors can, and tells how many that is.
    pub(super) fn vector_passes(&mut self, counter: Reg, count: i64, body: &[Instr]) -> i64 {
        let mut made_inside = Vec::new();
        let mut folds = Vec::new();
        for instr in body {
            match *instr {
                Instr::Op { to, .. } | Instr::Load { to, .. } => made_inside.push(to),
                Instr::Fold { to, op, .. } => folds.push((to, op)),
                _ => {}
            }
        }
        if count < FEWEST_PASSES || body.len() > LONGEST_BODY || !suits_vectors(body, counter, &made_inside) {
            return 0;
        }
        let pairs =
            if count < REPEATED_FROM { 1 } else { (REPEATED_LENGTH / body.len().max(1) as i64).clamp(1, MOST_COPIES) };
        let done = count - count % (2 * pairs);
        let outside = self.invariant_lanes(body, counter, &made_inside);
        let head = self.b.create_block();
        let end = self.b.create_block();
        let index = self.b.append_block_param(head, I64);
        let mut starts = vec![self.b.ins().iconst(I64, 0).into()];
        // Each pair has its own part of each total. A variable would cost Cranelift a table over all blocks.
        let mut totals = Vec::new();
        for (total, op) in (0..pairs).flat_map(|_| folds.iter().copied()) {
            // A total holds the identity of its operation when its loop starts.
            let start = self.number(total);
            starts.push(self.b.ins().splat(F64X2, start).into());
            totals.push((total, op, self.b.append_block_param(head, F64X2)));
        }
        self.b.ins().jump(head, &starts);
        self.b.switch_to_block(head);
        self.places[counter.index()] = Place::Whole(index);
        let mut next_total = totals.iter_mut();
        for pair in 0..pairs {
            let mut lanes = outside.clone();
            if body.iter().flat_map(operands).any(|&register| register == counter) {
                let counts = [0, 1]
                    .map(|lane| self.b.ins().iadd_imm_s(index, 2 * pair + lane))
                    .map(|whole| self.b.ins().fcvt_from_sint(F64X2.lane_type(), whole));
                lanes.numbers.insert(counter, self.join(counts));
            }
            for instr in body {
                if let Instr::Fold { op, term, .. } = instr {
                    let (_, _, part) = next_total.next().expect("one for each fold of each pair");
                    let operands = [*part, self.vector(*term, &lanes)];
                    *part = self.vector_arithmetic(*op, &operands);
                } else {
                    self.vector_instruction(instr, counter, 2 * pair, &mut lanes);
                }
            }
        }
        let next = self.b.ins().iadd_imm_s(index, 2 * pairs);
        let more = self.b.ins().icmp_imm_s(IntCC::SignedLessThan, next, done);
        let mut carried = vec![next.into()];
        carried.extend(totals.iter().map(|&(_, _, part)| BlockArg::from(part)));
        self.b.ins().brif(more, head, &carried, end, &[]);
        self.b.seal_block(head);
        self.enter(end);
        for (total, op, vector) in totals {
            for lane in 0..2 {
                let operands = [self.number(total), self.b.ins().extractlane(vector, lane)];
                let sum = self.scalar(op, &operands);
                self.assign(total, sum);
            }
        }
        done
    }

    fn join(&mut self, [first, second]: [Value; 2]) -> Value {
        let vector = self.b.ins().scalar_to_vector(F64X2, first);
        self.b.ins().insertlane(vector, second, 1)
    }

    fn filled(&mut self, value: f64) -> Value {
        let number = self.b.ins().f64const(value);
        self.b.ins().splat(F64X2, number)
    }

    fn blend(&mut self, mask: Value, then: Value, otherwise: Value) -> Value {
        let mask = self.b.ins().bitcast(F64X2, MemFlagsData::new().with_endianness(Endianness::Little), mask);
        self.b.ins().bitselect(mask, then, otherwise)
    }

    fn vector(&mut self, register: Reg, lanes: &Lanes) -> Value {
        lanes.numbers.get(&register).copied().unwrap_or_else(|| {
            let one = self.filled(1.0);
            let zero = self.filled(0.0);
            self.blend(lanes.masks[&register], one, zero)
        })
    }

    fn mask(&mut self, register: Reg, lanes: &Lanes) -> Value {
        lanes.masks.get(&register).copied().unwrap_or_else(|| {
            let zero = self.filled(0.0);
            self.b.ins().fcmp(FloatCC::NotEqual, lanes.numbers[&register], zero)
        })
    }

    fn vector_arithmetic(&mut self, op: Op, operands: &[Value]) -> Value {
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

    /// Does one instruction for the passes `ahead` and `ahead + 1` past the counter.
    fn vector_instruction(&mut self, instr: &Instr, counter: Reg, ahead: i64, lanes: &mut Lanes) {
        match instr {
            &Instr::Op { to, op, operands: [a, b, c] } => {
                let result = match op {
                    Op::Not => {
                        let mask = self.mask(a, lanes);
                        self.b.ins().bnot(mask)
                    }
                    Op::And | Op::Or => {
                        let a = self.mask(a, lanes);
                        let b = self.mask(b, lanes);
                        if op == Op::And { self.b.ins().band(a, b) } else { self.b.ins().bor(a, b) }
                    }
                    Op::Call(Function::Abs) if let Some(magnitude) = lanes.magnitude => {
                        let vector = self.vector(a, lanes);
                        self.b.ins().band(vector, magnitude)
                    }
                    Op::Select => {
                        let mask = self.mask(a, lanes);
                        let then = self.vector(b, lanes);
                        let otherwise = self.vector(c, lanes);
                        self.blend(mask, then, otherwise)
                    }
                    _ => {
                        let vectors: Vec<Value> =
                            operands(instr).iter().map(|&operand| self.vector(operand, lanes)).collect();
                        self.vector_arithmetic(op, &vectors)
                    }
                };
                if op.is_condition() {
                    lanes.masks.insert(to, result);
                } else {
                    lanes.numbers.insert(to, result);
                }
            }
            Instr::Load { to, at } => {
                let vector = match stride(at, counter) {
                    1 => {
                        let (pointer, displacement) = self.address(at, ahead);
                        self.b.ins().load(F64X2, flags(), pointer, displacement)
                    }
                    stride => {
                        let numbers = [0, 1].map(|lane| self.load(at, (ahead + lane) * stride));
                        self.join(numbers)
                    }
                };
                lanes.numbers.insert(*to, vector);
            }
            Instr::Store { at, from } => match (self.vector(*from, lanes), stride(at, counter)) {
                (vector, 1) => {
                    let (pointer, displacement) = self.address(at, ahead);
                    self.b.ins().store(flags(), vector, pointer, displacement);
                }
                (vector, stride) => {
                    for lane in 0..2 {
                        let number = self.b.ins().extractlane(vector, lane);
                        self.store(at, (ahead + i64::from(lane)) * stride, number);
                    }
                }
            },
            _ => unreachable!("`vector_passes` admits nothing else"),
        }
    }
}
