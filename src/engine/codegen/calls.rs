//! Calls of built-in functions, of the host, and of other tapes.

use super::{Passes, Place, Translator, WORD, flags, preserving, signature};
use crate::engine::context::{Context, Exit};
use crate::ir::tape::{Instr, Reg, Unit};
use crate::ir::{Id, Op};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{InstBuilder, Type, Value};
use relmath_runtime::functions::Function;
use std::mem::offset_of;

impl Translator<'_> {
    /// Puts values in the context's arguments, for a formula or for the caller.
    pub(super) fn pass(&mut self, registers: &[Reg]) {
        for (position, &register) in registers.iter().enumerate() {
            let value = self.number(register);
            let arguments = self.field(offset_of!(Context, arguments));
            self.b.ins().store(flags(), value, arguments, WORD * position as i32);
        }
    }

    pub(super) fn call_address(&mut self, address: Value, arguments: &[Value], result: Type) -> Value {
        let types: Vec<Type> = arguments.iter().map(|&argument| self.b.func.dfg.value_type(argument)).collect();
        let signature = self.b.import_signature(signature(self.links.isa, &types, result));
        let call = self.b.ins().call_indirect(signature, address, arguments);
        self.b.inst_results(call)[0]
    }

    /// A function's place in `Function::ALL`.
    fn function_number(&mut self, function: Function) -> Value {
        let number = Function::ALL.iter().position(|&other| other == function).expect("all are listed");
        self.b.ins().iconst(I64, number as i64)
    }

    /// Calls a built-in function. All take three arguments, and ignore those that they do not need.
    pub(super) fn call_function(&mut self, function: Function, arguments: &[Value]) -> Value {
        if function.is_quick() {
            let number = self.function_number(function);
            let address = self.b.ins().iconst(I64, self.links.quick_call as *const u8 as i64);
            return self.call_address(address, &[number, arguments[0], arguments[arguments.len() - 1]], F64);
        }
        let address = self.b.ins().iconst(I64, function.code() as usize as i64);
        let padded: Vec<Value> = arguments.iter().cycle().take(3).copied().collect();
        self.call_address(address, &padded, F64)
    }

    /// Does a whole loop by one call, if it only applies a quick function to an array in place. Tells whether it did.
    pub(super) fn call_for_array(&mut self, counter: Reg, passes: Passes, body: &[Instr]) -> bool {
        let [
            Instr::Load { to: loaded, at },
            Instr::Op { to, op: Op::Call(function), operands },
            Instr::Store { at: target, from },
        ] = body
        else {
            return false;
        };
        let is_in_place = operands[0] == *loaded && from == to && target == at && at.offset.terms == [(counter, 1)];
        if !function.is_quick() || !is_in_place || [*loaded, counter].contains(&operands[1]) {
            return false;
        }
        let range = [self.first_pass(passes), self.end_of_passes(passes, 1)];
        self.places[counter.index()] = Place::Whole(range[0]);
        let (pointer, displacement) = self.address(at, 0);
        let first = self.b.ins().iadd_imm_s(pointer, i64::from(displacement));
        let number = self.function_number(*function);
        let second = self.number(operands[1]);
        let count = self.b.ins().isub(range[1], range[0]);
        let mut signature = signature(self.links.isa, &[I64, I64, I64, F64], I64);
        signature.returns.clear();
        let signature = self.b.import_signature(signature);
        let address = self.b.ins().iconst(I64, self.links.array_call as *const u8 as i64);
        self.b.ins().call_indirect(signature, address, &[number, first, count, second]);
        true
    }

    /// Asks the host for an effect, and leaves if it refuses.
    pub(super) fn effect(&mut self, exit: Exit, arguments: [Reg; 2]) -> Value {
        let number = self.b.ins().iconst(I64, self.links.exits.len() as i64);
        self.links.exits.push(exit);
        let [a, b] = arguments.map(|argument| self.number(argument));
        let answer = if self.is_occasional {
            *self.links.needs_preserving = true;
            let signature = self.b.import_signature(preserving::signature());
            let address = self.field(offset_of!(Context, preserving));
            self.b.ins().call_indirect(signature, address, &[self.context, number, a, b]);
            self.b.ins().load(F64, flags(), self.context, offset_of!(Context, answer) as i32)
        } else {
            let address = self.b.ins().iconst(I64, self.links.host_call as *const u8 as i64);
            self.call_address(address, &[self.context, number, a, b], F64)
        };
        let status = self.field(offset_of!(Context, refused));
        self.propagate(status);
        answer
    }

    /// Fails at `node` unless a formula may go one call deeper. Gives the count of calls left, to be put back after.
    fn count_call(&mut self, node: Id) -> Value {
        self.poll();
        let calls_left = self.field(offset_of!(Context, calls_left));
        let floor = self.field(offset_of!(Context, stack_floor));
        let stack = self.b.ins().get_stack_pointer(I64);
        let has_calls = self.b.ins().icmp_imm_s(IntCC::NotEqual, calls_left, 0);
        let has_stack = self.b.ins().icmp(IntCC::UnsignedGreaterThan, stack, floor);
        let fine = self.b.ins().band(has_calls, has_stack);
        self.unless(fine, |this| this.take_exit(Exit::Recursion(node), &[]));
        let fewer = self.b.ins().iadd_imm_s(calls_left, -1);
        self.b.ins().store(flags(), fewer, self.context, offset_of!(Context, calls_left) as i32);
        calls_left
    }

    /// Calls the code of another tape, and leaves if that fails.
    pub(super) fn call(&mut self, unit: Unit, arguments: &[Reg], node: Id) -> Place {
        let calls_left = match unit {
            Unit::Formula(..) => Some(self.count_call(node)),
            Unit::Routine(_) => None,
        };
        self.pass(arguments);
        let table = self.field(offset_of!(Context, code));
        let address = self.b.ins().load(I64, flags(), table, WORD * self.links.numbers[&unit] as i32);
        let status = self.call_address(address, &[self.context], I64);
        self.propagate(status);
        let Some(calls_left) = calls_left else { return Place::Unset };
        self.b.ins().store(flags(), calls_left, self.context, offset_of!(Context, calls_left) as i32);
        let results = self.field(offset_of!(Context, arguments));
        Place::Value(self.b.ins().load(F64, flags(), results, 0))
    }
}
