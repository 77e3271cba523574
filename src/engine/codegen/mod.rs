//! The one code generator: translates a tape into a Cranelift function.
//!
//! The tape is optimised already, so one [`Translator`] goes through it in order. This file dispatches on each
//! instruction. `values` has registers and arithmetic, `storage` loads and stores, `control` branches, loops and
//! exits, `calls` all kinds of call, `exponential` EXP in line, and
//! `vector` the loops that can run several passes at once.
//!
//! Two kinds of loop become functions of their own, or *parts*: `sharing` makes those that threads share, and `wide`
//! those whose vectors `widening` doubles. `preserving` builds the one function that comes from no tape. The `linker`
//! has them all compiled.

mod calls;
mod control;
mod exponential;
mod linker;
pub mod preserving;
mod sharing;
mod storage;
mod values;
mod vector;
mod wide;
mod widening;

pub use linker::Linker;
pub use vector::LANE_NUMBERS;

use super::context::{ArrayCall, Exit, HostCall, QuickCall, ShareCall, SharedLoop};
use crate::ir::tape::{Instr, Reg, Tape, Unit};
use crate::ir::{Id, Op};
use crate::limits::deeper;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{
    AbiParam, Block, Function as Clif, InstBuilder, MemFlagsData, Signature, StackSlotData, StackSlotKind, Type, Value,
};
use cranelift_codegen::isa::TargetIsa;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};
use relmath_runtime::memory::Buffer;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// The bytes of a number, and of a pointer.
const WORD: i32 = 8;
/// How many checks may share one test. Each that is put off holds its operands in registers.
const MERGED_CHECKS: usize = 3;

/// What generated code refers to outside itself.
pub struct Links<'a> {
    pub isa: &'a dyn TargetIsa,
    pub linker: &'a mut Linker,
    /// The place of each unit in the table of code.
    pub numbers: &'a FxHashMap<Unit, usize>,
    /// The ways out of all the program's code, to which the translation adds its own.
    pub exits: &'a mut Vec<Exit>,
    /// Likewise, the loops that threads share.
    pub shared_loops: &'a mut Vec<SharedLoop>,
    /// The tape's [`constant_pool`].
    pub constants: *const f64,
    pub host_call: HostCall,
    pub array_call: ArrayCall,
    pub quick_call: QuickCall,
    pub share_call: ShareCall,
    /// Set when the code calls the host by way of the [`preserving`] function.
    pub needs_preserving: &'a mut bool,
}

impl Links<'_> {
    fn reborrow(&mut self) -> Links<'_> {
        Links {
            linker: self.linker,
            exits: self.exits,
            shared_loops: self.shared_loops,
            needs_preserving: self.needs_preserving,
            ..*self
        }
    }
}

/// The constants of a tape. Loading one costs less than building it.
pub fn constant_pool(tape: &Tape) -> Box<[f64]> {
    tape.constants.iter().flatten().copied().collect()
}

/// Where a register's value is.
#[derive(Clone, Copy)]
enum Place {
    Unset,
    /// A constant, at this byte of the pool.
    Pool(i32),
    Value(Value),
    /// A loop's total, which is set more than once.
    Variable(Variable),
    /// A condition, made into a number only where one is needed.
    Truth(Value),
    /// A counter or an index.
    Whole(Value),
}

struct Translator<'a> {
    b: FunctionBuilder<'a>,
    tape: &'a Tape,
    places: Vec<Place>,
    links: Links<'a>,
    context: Value,
    pool: Value,
    /// Where buffers start, as far as that is known on every path to here.
    bases: FxHashMap<Buffer, Value>,
    /// Cells that live in variables.
    resident: BTreeMap<(Buffer, i64), Variable>,
    /// The registers of the totals of the loop that comes next.
    new_totals: Vec<Reg>,
    /// The variables of loops that have ended. Each new one costs Cranelift a table over all blocks.
    spare_variables: Vec<Variable>,
    /// The way out of the function. It takes the status, and puts resident cells back.
    exit: Block,
    /// Where code goes in place of reaching outside a buffer, once any may.
    overrun: Option<Block>,
    /// The block after each loop that is open, innermost last.
    loop_ends: Vec<Block>,
    /// The code in hand runs in only some passes of its loop.
    is_occasional: bool,
    /// The last number that was made into an offset.
    converted: Option<Conversion>,
    /// The function is one loop of the tape.
    is_part: bool,
}

/// The passes of a loop whose count is known.
#[derive(Clone, Copy)]
struct Passes {
    count: i64,
    /// The first pass and the end, if the code does only a chunk. Each is `count`, or a multiple of any vector loop's
    /// step, and they are at least that step apart.
    part: Option<[Value; 2]>,
}

/// A number made into an integer, which serves again within its block.
#[derive(Clone, Copy)]
struct Conversion {
    number: Value,
    block: Option<Block>,
    whole: Value,
}

/// A `Check` instruction whose test has been put off.
#[derive(Clone, Copy)]
struct Check {
    value: Reg,
    node: Id,
    operands: [Reg; 3],
}

/// Those of every load and store. None can trap, since `ir::bounds` has seen to the addresses.
fn flags() -> MemFlagsData {
    MemFlagsData::new().with_notrap()
}

/// The function that runs a tape.
pub fn translate(tape: &Tape, scratch: &mut FunctionBuilderContext, links: Links) -> Clif {
    build(tape, signature(links.isa, &[I64], I64), scratch, links, |translator, _| {
        translator.prologue();
        translator.block(&tape.code);
        translator.finish();
    })
}

/// A function that `fill` writes, given its parameters. The first of them is the context.
fn build(
    tape: &Tape,
    signature: Signature,
    scratch: &mut FunctionBuilderContext,
    mut links: Links,
    fill: impl FnOnce(&mut Translator, &[Value]),
) -> Clif {
    let mut function = Clif::with_name_signature(Default::default(), signature);
    let config = links.isa.frontend_config();

    let mut b = FunctionBuilder::new(&mut function, scratch);
    let entry = b.create_block();
    let exit = b.create_block();
    b.append_block_params_for_function_params(entry);
    b.append_block_param(exit, I64);
    b.switch_to_block(entry);
    b.seal_block(entry);
    let parameters = b.block_params(entry).to_vec();
    let pool = b.ins().iconst(I64, links.constants as i64);
    let mut places = vec![Place::Unset; tape.constants.len()];
    let mut pooled = 0;
    for (place, constant) in places.iter_mut().zip(&tape.constants) {
        if constant.is_some() {
            *place = Place::Pool(WORD * pooled);
            pooled += 1;
        }
    }
    let mut translator = Translator {
        b,
        tape,
        places,
        links: links.reborrow(),
        context: parameters[0],
        pool,
        bases: FxHashMap::default(),
        resident: BTreeMap::new(),
        exit,
        loop_ends: Vec::new(),
        overrun: None,
        is_occasional: false,
        new_totals: Vec::new(),
        spare_variables: Vec::new(),
        converted: None,
        is_part: false,
    };
    fill(&mut translator, &parameters);
    translator.b.seal_all_blocks();
    translator.b.finalize(config);
    function
}

fn signature(isa: &dyn TargetIsa, parameters: &[Type], result: Type) -> Signature {
    let mut signature = Signature::new(isa.default_call_conv());
    signature.params.extend(parameters.iter().copied().map(AbiParam::new));
    signature.returns.push(AbiParam::new(result));
    signature
}

/// Whether an instruction may change which storage a buffer names.
fn rebinds(instr: &Instr) -> bool {
    matches!(instr, Instr::Bind { .. } | Instr::Swap(..) | Instr::Call { unit: Unit::Routine(_), .. })
}

/// Whether the next check would fail too if this value were not finite.
fn is_checked_again(value: Reg, next: &[Instr]) -> bool {
    let mut next = next.iter().skip_while(|instr| matches!(instr, Instr::Load { .. }));
    matches!(
        (next.next(), next.next()),
        (Some(Instr::Op { to, op: Op::Add | Op::Subtract | Op::Multiply, operands }), Some(Instr::Check { value: checked, .. }))
            if to == checked && operands[..2].contains(&value)
    )
}

impl Translator<'_> {
    /// A function for one loop of the tape, which `fill` writes.
    fn part(&mut self, signature: Signature, fill: impl FnOnce(&mut Translator, &[Value])) -> Clif {
        build(self.tape, signature, &mut FunctionBuilderContext::new(), self.links.reborrow(), |part, parameters| {
            part.is_part = true;
            fill(part, parameters);
        })
    }

    /// The address of some bytes on the stack, through which a part gets its values.
    fn frame(&mut self, bytes: i32) -> Value {
        const VECTOR_ALIGNMENT: u8 = 4;
        let slot = StackSlotData::new(StackSlotKind::ExplicitSlot, bytes as u32, VECTOR_ALIGNMENT);
        let slot = self.b.create_sized_stack_slot(slot);
        self.b.ins().stack_addr(I64, slot, 0)
    }

    /// Ends a function that returns a status.
    fn finish(&mut self) {
        self.leave_with(0);
        self.overrun_exit();
        self.epilogue();
    }

    /// Loads the word at this offset of the context.
    fn field(&mut self, offset: usize) -> Value {
        self.b.ins().load(I64, flags(), self.context, offset as i32)
    }

    fn block(&mut self, code: &[Instr]) {
        let mut checks = Vec::new();
        let mut remaining = code.iter().enumerate();
        while let Some((position, instr)) = remaining.next() {
            if self.two_exponentials(&code[position..]) {
                remaining.next();
                continue;
            }
            let &Instr::Check { value, node, operands } = instr else {
                deeper(|| self.instruction(instr));
                continue;
            };
            checks.push(Check { value, node, operands });
            if checks.len() == MERGED_CHECKS || !is_checked_again(value, &code[position + 1..]) {
                self.check(&std::mem::take(&mut checks));
            }
        }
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
            Instr::BoundsTest { first, length } => self.test_within(first, *length),
            Instr::Check { .. } => unreachable!("`block` gathers these"),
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
                let totals = std::mem::take(&mut self.new_totals);
                self.counted_loop(*counter, *count, body, *independent);
                for total in totals {
                    self.release(total);
                }
            }
            Instr::Repeat(body) => self.endless_loop(body),
            Instr::Leave => {
                self.b.ins().jump(self.loop_ends[self.loop_ends.len() - 1], &[]);
                self.enter_unreachable();
            }
            Instr::Return(result) => {
                // Only a routine has resident buffers, and it has no result.
                if self.tape.resident.is_empty() {
                    self.pass(&[*result]);
                }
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
}
