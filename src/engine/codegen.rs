//! The one code generator: translates a tape into a Cranelift function.

use super::gentle;
use super::native::{self, Context, Exit};
use crate::ir::Op;
use crate::ir::tape::{self, Address, Instr, Reg, Tape, Unit};
use crate::limits::deeper;
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I8, I64};
use cranelift_codegen::ir::{AbiParam, Block, Function as Clif, InstBuilder, MemFlagsData, Signature, Type, Value};
use cranelift_codegen::isa::TargetIsa;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};
use relmath_runtime::functions::Function;
use relmath_runtime::memory::{Buffer, View};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;
use std::mem::offset_of;

/// What generated code refers to outside itself.
pub struct Links<'a> {
    pub isa: &'a dyn TargetIsa,
    pub numbers: &'a FxHashMap<Unit, usize>,
    pub exits: &'a mut Vec<Exit>,
    pub constants: *const f64,
    /// Set when the code calls the host by way of the [`gentle`](super::gentle) function.
    pub needs_gentle: &'a mut bool,
}

/// The constants of a tape. Loading one costs less than building it.
pub fn constant_pool(tape: &Tape) -> Box<[f64]> {
    tape.constants.iter().flatten().copied().collect()
}

/// Where a register's value is.
#[derive(Clone, Copy)]
pub(super) enum Place {
    Unset,
    Pool(i32),
    Value(Value),
    Variable(Variable),
    /// A condition, made into a number only where one is needed.
    Truth(Value),
    /// A counter or an index.
    Whole(Value),
}

pub(super) struct Translator<'a> {
    pub b: FunctionBuilder<'a>,
    pub tape: &'a Tape,
    pub places: Vec<Place>,
    links: Links<'a>,
    context: Value,
    pool: Value,
    /// Where buffers start, as far as that is known on every path to here.
    bases: FxHashMap<Buffer, Value>,
    /// Cells that live in variables.
    resident: BTreeMap<(Buffer, i64), Variable>,
    /// Takes the status, and puts resident cells back.
    exit: Block,
    loop_ends: Vec<Block>,
    /// The code in hand runs in only some passes of its loop.
    is_occasional: bool,
    /// The last number made into an offset, in which block, and the result.
    converted: Option<(Value, Option<Block>, Value)>,
}

pub(super) fn flags() -> MemFlagsData {
    MemFlagsData::new().with_notrap()
}

pub fn translate(tape: &Tape, function: &mut Clif, scratch: &mut FunctionBuilderContext, links: Links) {
    function.signature = signature(links.isa, &[I64], I64);
    let config = links.isa.frontend_config();
    let mut b = FunctionBuilder::new(function, scratch);
    let (entry, exit) = (b.create_block(), b.create_block());
    b.append_block_params_for_function_params(entry);
    b.append_block_param(exit, I64);
    b.switch_to_block(entry);
    b.seal_block(entry);
    let (context, pool) = (b.block_params(entry)[0], b.ins().iconst(I64, links.constants as i64));
    let mut pooled = 0;
    let place = |constant: &Option<f64>| {
        pooled += i32::from(constant.is_some());
        constant.map_or(Place::Unset, |_| Place::Pool(8 * (pooled - 1)))
    };
    let places = tape.constants.iter().map(place).collect();
    let (bases, resident, loop_ends) = (FxHashMap::default(), BTreeMap::new(), Vec::new());
    let mut translator = Translator {
        b,
        tape,
        places,
        links,
        context,
        pool,
        bases,
        resident,
        exit,
        loop_ends,
        is_occasional: false,
        converted: None,
    };
    translator.prologue();
    translator.block(&tape.code);
    translator.leave_with(0);
    translator.epilogue();
    translator.b.seal_all_blocks();
    translator.b.finalize(config);
}

pub(super) fn signature(isa: &dyn TargetIsa, parameters: &[Type], result: Type) -> Signature {
    let mut signature = Signature::new(isa.default_call_conv());
    signature.params.extend(parameters.iter().copied().map(AbiParam::new));
    signature.returns.push(AbiParam::new(result));
    signature
}

/// Whether an instruction may change which storage a buffer names.
fn rebinds(instr: &Instr) -> bool {
    matches!(instr, Instr::Bind { .. } | Instr::Swap(..) | Instr::Call { unit: Unit::Routine(_), .. })
}

impl Translator<'_> {
    fn field(&mut self, offset: usize) -> Value {
        self.b.ins().load(I64, flags(), self.context, offset as i32)
    }

    fn prologue(&mut self) {
        let arguments = self.field(offset_of!(Context, arguments));
        for (position, parameter) in self.tape.parameters.iter().enumerate() {
            self.places[parameter.index()] =
                Place::Value(self.b.ins().load(F64, flags(), arguments, 8 * position as i32));
        }
        let (mut cells, mut barred, mut calls_out) = (BTreeMap::new(), FxHashSet::default(), false);
        tape::each(&self.tape.code, &mut |instr| match instr {
            Instr::Load { at, .. } | Instr::Store { at, .. } if !at.offset.terms.is_empty() => {
                _ = barred.insert(at.buffer)
            }
            Instr::Load { at, .. } | Instr::Store { at, .. } if self.tape.resident.contains(&at.buffer) => {
                let uses: &mut [bool; 2] = cells.entry((at.buffer, at.offset.constant)).or_default();
                uses[usize::from(matches!(instr, Instr::Store { .. }))] = true;
            }
            Instr::Effect { effect, .. } => barred.extend(effect.buffer()),
            _ => calls_out |= rebinds(instr) || matches!(instr, Instr::Call { .. }),
        });
        // A cell that is only read or only written would hold a register for nothing.
        for ((buffer, offset), _) in
            cells.into_iter().filter(|cell| cell.1 == [true; 2] && !calls_out && !barred.contains(&cell.0.0))
        {
            let (variable, base) = (self.b.declare_var(F64), self.base(buffer));
            let value = self.b.ins().load(F64, flags(), base, 8 * offset as i32);
            self.b.def_var(variable, value);
            self.resident.insert((buffer, offset), variable);
        }
        self.bases.clear();
    }

    fn epilogue(&mut self) {
        self.b.switch_to_block(self.exit);
        self.bases.clear();
        let late = self.tape.late;
        for ((buffer, offset), variable) in
            std::mem::take(&mut self.resident).into_iter().filter(|cell| Some(cell.0.0) != late)
        {
            let (value, base) = (self.b.use_var(variable), self.base(buffer));
            self.b.ins().store(flags(), value, base, 8 * offset as i32);
        }
        let status = self.b.block_params(self.exit)[0];
        self.b.ins().return_(&[status]);
    }

    fn leave_with(&mut self, status: usize) {
        let status = self.b.ins().iconst(I64, status as i64);
        self.b.ins().jump(self.exit, &[status.into()]);
    }

    pub fn enter(&mut self, block: Block) {
        self.b.switch_to_block(block);
        self.b.seal_block(block);
    }

    /// Code after a jump is never run, but needs a block to stand in.
    fn enter_unreachable(&mut self) {
        let block = self.b.create_block();
        self.enter(block);
    }

    fn take_exit(&mut self, exit: Exit, operands: &[Reg]) {
        self.pass(operands);
        self.links.exits.push(exit);
        self.leave_with(self.links.exits.len());
    }

    fn unless(&mut self, fine: Value, otherwise: impl FnOnce(&mut Self)) {
        let (next, trouble) = (self.b.create_block(), self.b.create_block());
        self.b.set_cold_block(trouble);
        self.b.ins().brif(fine, next, &[], trouble, &[]);
        self.enter(trouble);
        otherwise(self);
        self.enter(next);
    }

    fn propagate(&mut self, status: Value) {
        let fine = self.b.ins().icmp_imm_s(IntCC::Equal, status, 0);
        self.unless(fine, |this| _ = this.b.ins().jump(this.exit, &[status.into()]));
    }

    fn poll(&mut self) {
        let address = self.field(offset_of!(Context, stop));
        let state = self.b.ins().load(I8, flags(), address, 0);
        let running = self.b.ins().icmp_imm_s(IntCC::Equal, state, 0);
        self.unless(running, |this| this.take_exit(Exit::Stopped, &[]));
    }

    fn pass(&mut self, registers: &[Reg]) {
        for (position, &register) in registers.iter().enumerate() {
            let (value, arguments) = (self.number(register), self.field(offset_of!(Context, arguments)));
            self.b.ins().store(flags(), value, arguments, 8 * position as i32);
        }
    }

    fn pooled(&mut self, offset: i32) -> Value {
        self.b.ins().load(F64, flags().with_readonly(), self.pool, offset)
    }

    pub fn number(&mut self, register: Reg) -> Value {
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

    fn truth(&mut self, register: Reg) -> Value {
        if let Place::Truth(truth) = self.places[register.index()] {
            return truth;
        }
        let (value, zero) = (self.number(register), self.b.ins().f64const(0.0));
        self.b.ins().fcmp(FloatCC::NotEqual, value, zero)
    }

    pub fn whole(&mut self, register: Reg) -> Value {
        match (self.places[register.index()], self.tape.constants[register.index()]) {
            (Place::Whole(whole), _) => whole,
            (_, Some(constant)) => self.b.ins().iconst(I64, constant as i64),
            _ => {
                let (value, block) = (self.number(register), self.b.current_block());
                let known = self.converted.filter(|known| (known.0, known.1) == (value, block));
                let whole = known.map_or_else(|| self.b.ins().fcvt_to_sint_sat(I64, value), |known| known.2);
                self.converted = Some((value, block, whole));
                whole
            }
        }
    }

    pub fn assign(&mut self, register: Reg, value: Value) {
        let variable = match self.places[register.index()] {
            Place::Variable(variable) => variable,
            _ => self.b.declare_var(F64),
        };
        self.places[register.index()] = Place::Variable(variable);
        self.b.def_var(variable, value);
    }

    fn view(&mut self, buffer: Buffer) -> (Value, i32) {
        (self.field(offset_of!(Context, views)), (buffer.0 as usize * size_of::<View>()) as i32)
    }

    pub fn base(&mut self, buffer: Buffer) -> Value {
        if let Some(&base) = self.bases.get(&buffer) {
            return base;
        }
        let (views, at) = self.view(buffer);
        let base = self.b.ins().load(I64, flags(), views, at);
        self.bases.insert(buffer, base);
        base
    }

    /// A pointer and a displacement, for `shift` elements past an address.
    pub fn address(&mut self, at: &Address, shift: i64) -> (Value, i32) {
        let mut pointer = self.base(at.buffer);
        for &(register, stride) in &at.offset.terms {
            let whole = self.whole(register);
            let elements = if stride == 1 { whole } else { self.b.ins().imul_imm_s(whole, stride) };
            let bytes = self.b.ins().ishl_imm_u(elements, 3);
            pointer = self.b.ins().iadd(pointer, bytes);
        }
        let bytes = 8 * (at.offset.constant + shift);
        i32::try_from(bytes).map_or_else(|_| (self.b.ins().iadd_imm_s(pointer, bytes), 0), |bytes| (pointer, bytes))
    }

    pub fn resident(&self, at: &Address) -> Option<Variable> {
        self.resident.get(&(at.buffer, at.offset.constant)).copied()
    }

    /// Whether stores reach memory at once. The late cells do, so that their registers are not held for the exits.
    fn is_stored(&self, at: &Address) -> bool {
        self.resident(at).is_none() || self.tape.late == Some(at.buffer)
    }

    fn call_address(&mut self, address: Value, arguments: &[Value], result: Type) -> Value {
        let types: Vec<Type> = arguments.iter().map(|&argument| self.b.func.dfg.value_type(argument)).collect();
        let signature = self.b.import_signature(signature(self.links.isa, &types, result));
        let call = self.b.ins().call_indirect(signature, address, arguments);
        self.b.inst_results(call)[0]
    }

    pub fn call_function(&mut self, function: Function, arguments: &[Value]) -> Value {
        let address = self.b.ins().iconst(I64, function.code() as usize as i64);
        let padded: Vec<Value> = arguments.iter().cycle().take(3).copied().collect();
        self.call_address(address, &padded, F64)
    }

    /// An operation that one instruction does, on numbers and on vectors alike.
    pub fn arithmetic(&mut self, op: Op, operands: &[Value]) -> Option<Value> {
        let (rounds, ins) = (self.links.isa.has_round(), self.b.ins());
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

    pub fn scalar(&mut self, op: Op, operands: &[Value]) -> Value {
        match (self.arithmetic(op, operands), op, operands) {
            (Some(value), ..) => value,
            (_, Op::Call(function), _) => self.call_function(function, operands),
            // Cranelift turns exactly these two shapes into the processor's own minimum and maximum.
            (_, _, &[a, b]) => {
                let first = if op == Op::Min {
                    self.b.ins().fcmp(FloatCC::LessThan, a, b)
                } else {
                    self.b.ins().fcmp(FloatCC::LessThan, b, a)
                };
                self.b.ins().select(first, a, b)
            }
            _ => unreachable!("`operation` does logic and selection"),
        }
    }

    fn operation(&mut self, op: Op, [a, b, c]: [Reg; 3]) -> Place {
        match op {
            Op::Not => {
                let truth = self.truth(a);
                Place::Truth(self.b.ins().icmp_imm_s(IntCC::Equal, truth, 0))
            }
            Op::And | Op::Or => {
                let (a, b) = (self.truth(a), self.truth(b));
                Place::Truth(if op == Op::And { self.b.ins().band(a, b) } else { self.b.ins().bor(a, b) })
            }
            Op::Select => {
                let (condition, then, otherwise) = (self.truth(a), self.number(b), self.number(c));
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

    pub fn block(&mut self, code: &[Instr]) {
        deeper(|| code.iter().for_each(|instr| self.instruction(instr)));
    }

    /// Translates code that may not run, so that what it learns of buffers is forgotten.
    fn optional(&mut self, code: &[Instr]) {
        let before = self.bases.clone();
        self.block(code);
        self.bases.retain(|buffer, base| before.get(buffer) == Some(base));
    }

    fn instruction(&mut self, instr: &Instr) {
        match instr {
            Instr::Op { to, op, operands } => self.places[to.index()] = self.operation(*op, *operands),
            Instr::Move { to, from } => {
                let value = self.number(*from);
                self.assign(*to, value);
            }
            Instr::Fold { to, op, term } => {
                let operands = [self.number(*to), self.number(*term)];
                let total = self.scalar(*op, &operands);
                self.assign(*to, total);
            }
            Instr::Load { to, at } => {
                let value = self.load(at, 0);
                self.places[to.index()] = Place::Value(value);
            }
            Instr::Store { at, from } => {
                let value = self.number(*from);
                self.store(at, 0, value);
            }
            Instr::Check { value, node, operands } => {
                let value = self.number(*value);
                // Only a finite number minus itself is a number.
                let difference = self.b.ins().fsub(value, value);
                let finite = self.b.ins().fcmp(FloatCC::Ordered, difference, difference);
                self.unless(finite, |this| this.take_exit(Exit::Failed(*node), operands));
            }
            &Instr::Index { to, subscript, whole, extent, node } => {
                let mut value = self.number(subscript);
                if !whole {
                    let half = self.b.ins().f64const(0.5);
                    value = self.b.ins().fadd(value, half);
                }
                let rounded = self.b.ins().fcvt_to_sint_sat(I64, value);
                let index = self.b.ins().iadd_imm_s(rounded, -1);
                let inside = self.b.ins().icmp_imm_s(IntCC::UnsignedLessThan, index, i64::from(extent));
                self.unless(inside, |this| this.take_exit(Exit::Failed(node), &[subscript]));
                self.places[to.index()] = Place::Whole(index);
            }
            Instr::If { condition, then, otherwise } => self.branches(*condition, then, otherwise),
            Instr::Loop { counter, count, body, independent } => {
                self.counted_loop(*counter, *count, body, *independent)
            }
            Instr::Repeat(body) => {
                self.prepare_loop(body);
                let (head, end) = (self.b.create_block(), self.b.create_block());
                self.b.ins().jump(head, &[]);
                self.b.switch_to_block(head);
                self.loop_body(body, end, true);
                self.b.ins().jump(head, &[]);
                self.b.seal_block(head);
                self.enter(end);
            }
            Instr::Leave => {
                self.b.ins().jump(self.loop_ends[self.loop_ends.len() - 1], &[]);
                self.enter_unreachable();
            }
            Instr::Return(result) => {
                self.pass(&[*result][..usize::from(self.tape.resident.is_empty())]);
                self.leave_with(0);
                self.enter_unreachable();
            }
            Instr::Fail { node, shown } => {
                let current = self.b.current_block().expect("a block is open");
                if self.b.func.layout.entry_block().is_some_and(|entry| entry != current) {
                    self.b.set_cold_block(current);
                }
                self.take_exit(Exit::Failed(*node), &[*shown]);
                self.enter_unreachable();
            }
            Instr::Call { to, unit, arguments, node } => self.places[to.index()] = self.call(*unit, arguments, *node),
            Instr::Bind { alias, target } => self.move_views(&[(*alias, *target)]),
            Instr::Swap(a, b) => self.move_views(&[(*a, *b), (*b, *a)]),
            Instr::Effect { to, effect, arguments, node } => {
                self.places[to.index()] = Place::Value(self.effect(Exit::Effect(*node, *effect), *arguments))
            }
        }
        if rebinds(instr) {
            self.bases.clear();
        }
    }

    fn effect(&mut self, exit: Exit, arguments: [Reg; 2]) -> Value {
        let number = self.b.ins().iconst(I64, self.links.exits.len() as i64);
        self.links.exits.push(exit);
        let [a, b] = arguments.map(|argument| self.number(argument));
        let answer = if self.is_occasional {
            *self.links.needs_gentle = true;
            let (signature, address) =
                (self.b.import_signature(gentle::signature()), self.field(offset_of!(Context, gentle)));
            self.b.ins().call_indirect(signature, address, &[self.context, number, a, b]);
            self.b.ins().load(F64, flags(), self.context, offset_of!(Context, answer) as i32)
        } else {
            let address = self.b.ins().iconst(I64, native::effect as *const u8 as i64);
            self.call_address(address, &[self.context, number, a, b], F64)
        };
        let status = self.field(offset_of!(Context, refused));
        self.propagate(status);
        answer
    }

    pub fn load(&mut self, at: &Address, shift: i64) -> Value {
        if let Some(variable) = self.resident(at) {
            return self.b.use_var(variable);
        }
        let (pointer, displacement) = self.address(at, shift);
        self.b.ins().load(F64, flags(), pointer, displacement)
    }

    pub fn store(&mut self, at: &Address, shift: i64, value: Value) {
        if let Some(variable) = self.resident(at) {
            self.b.def_var(variable, value);
        }
        if !self.is_stored(at) {
            return;
        }
        let (pointer, displacement) = self.address(at, shift);
        self.b.ins().store(flags(), value, pointer, displacement);
    }

    /// Gives each first buffer the view that its second had.
    fn move_views(&mut self, moves: &[(Buffer, Buffer)]) {
        let mut words = Vec::new();
        for &(to, from) in moves {
            let ((views, from), to) = (self.view(from), self.view(to).1);
            words.extend(
                (0..size_of::<View>() as i32)
                    .step_by(8)
                    .map(|word| (self.b.ins().load(I64, flags(), views, from + word), views, to + word)),
            );
        }
        words.into_iter().for_each(|(word, views, to)| _ = self.b.ins().store(flags(), word, views, to));
    }

    fn branches(&mut self, condition: Reg, then: &[Instr], otherwise: &[Instr]) {
        let (truth, join) = (self.truth(condition), self.b.create_block());
        let arms = [then, otherwise].map(|code| (code, self.b.create_block()));
        self.b.ins().brif(truth, arms[0].1, &[], arms[1].1, &[]);
        let was_occasional = std::mem::replace(&mut self.is_occasional, !self.loop_ends.is_empty());
        for (code, block) in arms {
            if !self.loop_ends.is_empty() && matches!(code.last(), Some(Instr::Return(_))) {
                self.b.set_cold_block(block);
            }
            self.enter(block);
            self.optional(code);
            self.b.ins().jump(join, &[]);
        }
        self.is_occasional = was_occasional;
        self.enter(join);
    }

    /// Finds the buffers of a loop ahead of it, unless it changes them.
    fn prepare_loop(&mut self, body: &[Instr]) {
        let (mut buffers, mut changes) = (Vec::new(), false);
        tape::each(body, &mut |instr| changes |= rebinds(instr));
        for instr in body {
            if let Instr::Load { at, .. } | Instr::Store { at, .. } = instr {
                buffers.extend(self.is_stored(at).then_some(at.buffer));
            }
        }
        if changes { self.bases.clear() } else { buffers.into_iter().for_each(|buffer| _ = self.base(buffer)) }
    }

    fn loop_body(&mut self, body: &[Instr], end: Block, polls: bool) {
        if polls {
            self.poll();
        }
        self.loop_ends.push(end);
        self.optional(body);
        self.loop_ends.pop();
    }

    fn counted_loop(&mut self, counter: Reg, count: Reg, body: &[Instr], independent: bool) {
        self.prepare_loop(body);
        let known = self.tape.constants[count.index()].map(|count| count as i64);
        let done = known.filter(|_| independent).map_or(0, |count| self.vector_passes(counter, count, body));
        if known == Some(done) {
            return;
        }
        let mut is_flat = true;
        tape::each(body, &mut |instr| is_flat &= !matches!(instr, Instr::Loop { .. }));
        let polls = !(is_flat && (independent || known.is_some_and(|count| count <= 1 << 16)));
        let (head, end) = (self.b.create_block(), self.b.create_block());
        let (first, count) = (self.b.ins().iconst(I64, done), self.whole(count));
        let index = self.b.append_block_param(head, I64);
        let any = self.b.ins().icmp(IntCC::SignedLessThan, first, count);
        self.b.ins().brif(any, head, &[first.into()], end, &[]);
        self.b.switch_to_block(head);
        self.places[counter.index()] = Place::Whole(index);
        self.loop_body(body, end, polls);
        let next = self.b.ins().iadd_imm_s(index, 1);
        let more = self.b.ins().icmp(IntCC::SignedLessThan, next, count);
        self.b.ins().brif(more, head, &[next.into()], end, &[]);
        self.b.seal_block(head);
        self.enter(end);
    }

    fn call(&mut self, unit: Unit, arguments: &[Reg], node: crate::ir::Id) -> Place {
        let calls_left = matches!(unit, Unit::Formula(..)).then(|| {
            self.poll();
            let (calls_left, floor) =
                (self.field(offset_of!(Context, calls_left)), self.field(offset_of!(Context, stack_floor)));
            let stack = self.b.ins().get_stack_pointer(I64);
            let (has_calls, has_stack) = (
                self.b.ins().icmp_imm_s(IntCC::NotEqual, calls_left, 0),
                self.b.ins().icmp(IntCC::UnsignedGreaterThan, stack, floor),
            );
            let fine = self.b.ins().band(has_calls, has_stack);
            self.unless(fine, |this| this.take_exit(Exit::Recursion(node), &[]));
            let fewer = self.b.ins().iadd_imm_s(calls_left, -1);
            self.b.ins().store(flags(), fewer, self.context, offset_of!(Context, calls_left) as i32);
            calls_left
        });
        self.pass(arguments);
        let table = self.field(offset_of!(Context, code));
        let address = self.b.ins().load(I64, flags(), table, 8 * self.links.numbers[&unit] as i32);
        let status = self.call_address(address, &[self.context], I64);
        self.propagate(status);
        let Some(calls_left) = calls_left else { return Place::Unset };
        self.b.ins().store(flags(), calls_left, self.context, offset_of!(Context, calls_left) as i32);
        let results = self.field(offset_of!(Context, arguments));
        Place::Value(self.b.ins().load(F64, flags(), results, 0))
    }
}
