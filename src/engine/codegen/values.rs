//! Registers, and the operations on them.
//!
//! On the tape every register is a number. Here each stays in the form in which it was made, a float, an integer or a
//! truth value, and is converted only where another form is needed.

use super::{Conversion, Place, Translator, flags};
use crate::ir::Op;
use crate::ir::tape::Reg;
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use relmath_runtime::functions::Function;

impl Translator<'_> {
    fn pooled(&mut self, offset: i32) -> Value {
        self.b.ins().load(F64, flags().with_readonly(), self.pool, offset)
    }

    /// A register as a float.
    pub(super) fn number(&mut self, register: Reg) -> Value {
        match self.places[register.index()] {
            Place::Pool(offset) => self.pooled(offset),
            Place::Value(value) => value,
            Place::Variable(variable) => self.b.use_var(variable),
            Place::Whole(whole) => self.b.ins().fcvt_from_sint(F64, whole),
            Place::Truth(truth) => {
                let whole = self.b.ins().uextend(I64, truth);
                self.b.ins().fcvt_from_sint(F64, whole)
            }
            // Set only on a path that has failed already.
            Place::Unset => self.b.ins().f64const(0.0),
        }
    }

    /// A register as a truth value.
    pub(super) fn truth(&mut self, register: Reg) -> Value {
        if let Place::Truth(truth) = self.places[register.index()] {
            return truth;
        }
        let value = self.number(register);
        let zero = self.b.ins().f64const(0.0);
        self.b.ins().fcmp(FloatCC::NotEqual, value, zero)
    }

    /// A register as an integer.
    pub(super) fn whole(&mut self, register: Reg) -> Value {
        match (self.places[register.index()], self.tape.constants[register.index()]) {
            (Place::Whole(whole), _) => whole,
            (_, Some(constant)) => self.b.ins().iconst(I64, constant as i64),
            _ => {
                let number = self.number(register);
                let block = self.b.current_block();
                if let Some(known) = self.converted
                    && known.number == number
                    && known.block == block
                {
                    return known.whole;
                }
                let whole = self.b.ins().fcvt_to_sint_sat(I64, number);
                self.converted = Some(Conversion { number, block, whole });
                whole
            }
        }
    }

    /// Sets a register that is set more than once.
    pub(super) fn assign(&mut self, register: Reg, value: Value) {
        let variable = match self.places[register.index()] {
            Place::Variable(variable) => variable,
            _ => {
                self.new_totals.push(register);
                self.spare_variables.pop().unwrap_or_else(|| self.b.declare_var(F64))
            }
        };
        self.places[register.index()] = Place::Variable(variable);
        self.b.def_var(variable, value);
    }

    /// Frees the variable of a register that will not change again.
    pub(super) fn release(&mut self, register: Reg) {
        if let Place::Variable(variable) = self.places[register.index()] {
            self.places[register.index()] = Place::Value(self.b.use_var(variable));
            self.spare_variables.push(variable);
        }
    }

    /// An operation that one instruction does, on numbers and on vectors alike.
    pub(super) fn arithmetic(&mut self, op: Op, operands: &[Value]) -> Option<Value> {
        let rounds = self.links.isa.has_round();
        let ins = self.b.ins();
        Some(match (op, operands) {
            (Op::Add, &[a, b]) => ins.fadd(a, b),
            (Op::Subtract, &[a, b]) => ins.fsub(a, b),
            (Op::Multiply, &[a, b]) => ins.fmul(a, b),
            (Op::Divide, &[a, b]) => ins.fdiv(a, b),
            (Op::Negate, &[a]) => ins.fneg(a),
            (Op::MultiplyAdd, &[a, b, c]) => ins.fma(a, b, c),
            (Op::Call(Function::Abs), &[a]) => ins.fabs(a),
            (Op::Call(Function::Sqrt), &[a]) => ins.sqrt(a),
            (Op::Call(Function::Floor), &[a]) if rounds => ins.floor(a),
            (Op::Call(Function::Ceil), &[a]) if rounds => ins.ceil(a),
            (Op::Call(Function::Trunc), &[a]) if rounds => ins.trunc(a),
            (Op::Less, &[a, b]) => ins.fcmp(FloatCC::LessThan, a, b),
            (Op::LessOrEqual, &[a, b]) => ins.fcmp(FloatCC::LessThanOrEqual, a, b),
            (Op::Equal, &[a, b]) => ins.fcmp(FloatCC::Equal, a, b),
            (Op::Unequal, &[a, b]) => ins.fcmp(FloatCC::NotEqual, a, b),
            _ => return None,
        })
    }

    /// Whether a minimum or a maximum is its first operand, for numbers and vectors alike.
    pub(super) fn picks_first(&mut self, op: Op, a: Value, b: Value) -> Value {
        if op == Op::Min {
            self.b.ins().fcmp(FloatCC::LessThan, a, b)
        } else {
            self.b.ins().fcmp(FloatCC::LessThan, b, a)
        }
    }

    /// An operation on floats, other than logic and selection.
    pub(super) fn scalar(&mut self, op: Op, operands: &[Value]) -> Value {
        match (self.arithmetic(op, operands), op, operands) {
            (Some(value), ..) => value,
            (_, Op::Call(Function::TableExp), &[x]) => self.one_exponential(x),
            (_, Op::Call(function), _) => self.call_function(function, operands),
            // Cranelift turns exactly these two shapes into the processor's own minimum and maximum.
            (_, _, &[a, b]) => {
                let first = self.picks_first(op, a, b);
                self.b.ins().select(first, a, b)
            }
            _ => unreachable!("`operation` does logic and selection"),
        }
    }

    /// Translates an `Op` instruction.
    pub(super) fn operation(&mut self, op: Op, [a, b, c]: [Reg; 3]) -> Place {
        match op {
            Op::Not => {
                let truth = self.truth(a);
                Place::Truth(self.b.ins().icmp_imm_s(IntCC::Equal, truth, 0))
            }
            Op::And | Op::Or => {
                let a = self.truth(a);
                let b = self.truth(b);
                Place::Truth(if op == Op::And { self.b.ins().band(a, b) } else { self.b.ins().bor(a, b) })
            }
            Op::Select => {
                let condition = self.truth(a);
                let then = self.number(b);
                let otherwise = self.number(c);
                Place::Value(self.b.ins().select(condition, then, otherwise))
            }
            _ => {
                let operands: Vec<Value> =
                    [a, b, c].into_iter().take(op.arity()).map(|operand| self.number(operand)).collect();
                let value = self.scalar(op, &operands);
                if op.is_comparison() { Place::Truth(value) } else { Place::Value(value) }
            }
        }
    }
}
