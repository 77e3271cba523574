//! EXP in line, two at a time, by the steps of [`TableExp::of`]. A call would lose every floating-point register, and
//! keep several exponentials from overlapping.

use super::{Place, Translator, WORD, flags};
use crate::ir::Op;
use crate::ir::tape::{Instr, Reg};
use cranelift_codegen::ir::types::{F64, F64X2, I64, I64X2};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value};
use relmath_runtime::functions::Function;
use relmath_runtime::table_exp::{EXPONENT_SHIFT, TABLE_BITS, TABLE_EXP, TableExp};
use std::mem::offset_of;

/// The result and the argument of an instruction that calls `TableExp`.
fn exponential(instr: &Instr) -> Option<(Reg, Reg)> {
    match *instr {
        Instr::Op { to, op: Op::Call(Function::TableExp), operands } => Some((to, operands[0])),
        _ => None,
    }
}

impl Translator<'_> {
    /// Translates the first two instructions of some code, if they are independent EXPs. Tells whether it did.
    pub(super) fn two_exponentials(&mut self, code: &[Instr]) -> bool {
        let [first, second, ..] = code else { return false };
        let (Some(first), Some(second)) = (exponential(first), exponential(second)) else { return false };
        if second.1 == first.0 {
            return false;
        }
        let arguments = [first.1, second.1].map(|argument| self.number(argument));
        let arguments = self.join(arguments);
        let results = self.exponentials(arguments);
        for (lane, to) in [(0, first.0), (1, second.0)] {
            self.places[to.index()] = Place::Value(self.b.ins().extractlane(results, lane));
        }
        true
    }

    /// The EXP of one number.
    pub(super) fn one_exponential(&mut self, argument: Value) -> Value {
        let arguments = self.b.ins().splat(F64X2, argument);
        let results = self.exponentials(arguments);
        self.b.ins().extractlane(results, 0)
    }

    fn exponentials(&mut self, mut x: Value) -> Value {
        let table = self.b.ins().iconst(I64, std::ptr::from_ref::<TableExp>(&TABLE_EXP) as i64);
        let constant = |this: &mut Self, field: usize, place: i32| {
            this.b.ins().load(F64X2, flags().with_readonly(), table, field as i32 + 2 * WORD * place)
        };
        for (place, op) in [(0, Op::Max), (1, Op::Min)] {
            let limit = constant(self, offset_of!(TableExp, limits), place);
            x = self.vector_arithmetic(op, &[limit, x]);
        }
        let rounder = constant(self, offset_of!(TableExp, rounder), 0);
        let entries_per_unit = constant(self, offset_of!(TableExp, entries_per_unit), 0);
        let rounded = self.b.ins().fma(entries_per_unit, x, rounder);
        let entries = self.b.ins().fsub(rounded, rounder);
        let mut rest = x;
        for place in 0..2 {
            let entry = constant(self, offset_of!(TableExp, entry), place);
            rest = self.b.ins().fma(entry, entries, rest);
        }
        let square = self.b.ins().fmul(rest, rest);
        let [low, high] = [0, 2].map(|place| {
            let [even, odd] = [place, place + 1].map(|place| constant(self, offset_of!(TableExp, series), place));
            self.b.ins().fma(odd, rest, even)
        });
        let series = self.b.ins().fma(high, square, low);
        let less_one = self.b.ins().fma(series, square, rest);

        let bits = self.b.ins().bitcast(I64X2, MemFlagsData::new(), rounded);
        let powers = [0, 1].map(|lane| {
            let whole = self.b.ins().extractlane(bits, lane);
            let entry = self.b.ins().band_imm_s(whole, (1 << TABLE_BITS) - 1);
            let bytes = self.b.ins().ishl_imm_u(entry, i64::from(WORD.ilog2()));
            let address = self.b.ins().iadd(table, bytes);
            self.b.ins().load(F64, flags().with_readonly(), address, offset_of!(TableExp, powers) as i32)
        });
        let powers = self.join(powers);
        let twos = self.b.ins().ushr_imm_u(bits, i64::from(TABLE_BITS));
        let half = self.b.ins().ushr_imm_u(twos, 1);
        let other_half = self.b.ins().isub(twos, half);
        let power = self.scaled(powers, half);
        let one = constant(self, offset_of!(TableExp, one), 0);
        let scale = self.scaled(one, other_half);
        let result = self.b.ins().fma(less_one, power, power);
        self.b.ins().fmul(result, scale)
    }

    /// Some numbers times powers of two.
    fn scaled(&mut self, numbers: Value, twos: Value) -> Value {
        let bits = self.b.ins().bitcast(I64X2, MemFlagsData::new(), numbers);
        let exponents = self.b.ins().ishl_imm_u(twos, i64::from(EXPONENT_SHIFT));
        let sums = self.b.ins().iadd(bits, exponents);
        self.b.ins().bitcast(F64X2, MemFlagsData::new(), sums)
    }
}
