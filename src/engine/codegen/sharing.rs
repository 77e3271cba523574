//! Shares the passes of a very long independent loop among threads.
//!
//! The loop becomes a function of its own, a [`Task`](crate::engine::context::Task), which does one chunk of the
//! passes. The chunks depend on the loop alone, and their totals are combined in order, so the digits are the same for
//! any number of threads. The caller fills a frame with the totals, and then the registers that the loop reads.

use super::{Passes, Place, Translator, WORD, flags, signature};
use crate::engine::context::{SharedLoop, TASK_RESULTS};
use crate::ir::Op;
use crate::ir::tape::{self, Address, Instr, Reg, Tape};
use crate::limits::deeper;
use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use relmath_runtime::functions::Function;
use relmath_runtime::memory::Buffer;
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

/// A loop is shared if it has this much [`work`], which takes some tens of microseconds. Tests share nearly all.
const LEAST_WORK: f64 = if cfg!(test) { 256.0 } else { 400_000.0 };
/// Taking a chunk costs little beside an eighth of that.
const CHUNK_WORK: f64 = LEAST_WORK / 8.0;
const MOST_CHUNKS: f64 = 256.0;
/// The chunks of an innermost loop are multiples of this, so that only the last has passes that fill no vectors.
const WHOLE_VECTORS: i64 = 16;
/// A longer body might not fit a helper's stack.
const LONGEST_BODY: usize = 20_000;

/// A guess at the time of one pass, in additions. `passes` is the count of its loop.
pub(super) fn work(tape: &Tape, body: &[Instr], passes: i64) -> f64 {
    const DIVISION: f64 = 12.0;
    const QUICK_CALL: f64 = 30.0;
    const LIBRARY_CALL: f64 = 100.0;
    /// A count that is not known is most often a part of the outer one.
    const MOST_GUESSED: i64 = 32;
    let cost = |instr: &Instr| match instr {
        Instr::Op { op: Op::Divide | Op::Call(Function::Sqrt), .. } => DIVISION,
        Instr::Op { op: Op::Call(function), .. } if function.is_quick() => QUICK_CALL,
        Instr::Op { op, .. } if !op.is_native() => LIBRARY_CALL,
        Instr::If { then, otherwise, .. } => work(tape, then, passes).max(work(tape, otherwise, passes)),
        Instr::Loop { count, body, .. } => {
            tape.constants[count.index()].unwrap_or(MOST_GUESSED.min(passes / 2) as f64) * work(tape, body, passes)
        }
        _ => 1.0,
    };
    deeper(|| body.iter().map(cost).sum())
}

/// Whether some code may leave the loop whose body it is.
fn leaves(code: &[Instr]) -> bool {
    code.iter().any(|instr| match instr {
        Instr::If { then, otherwise, .. } => deeper(|| leaves(then) || leaves(otherwise)),
        other => matches!(other, Instr::Leave),
    })
}

/// What a loop's body reads and writes.
#[derive(Default)]
struct Survey<'a> {
    registers: BTreeSet<Reg>,
    loads: Vec<&'a Address>,
    stores: Vec<&'a Address>,
    length: usize,
    has_loops: bool,
    /// It does what only the job's own thread may.
    calls_out: bool,
}

impl<'a> Survey<'a> {
    fn of(body: &'a [Instr]) -> Survey<'a> {
        let mut survey = Survey::default();
        tape::each(body, &mut |instr| survey.add(instr));
        survey
    }

    fn add(&mut self, instr: &'a Instr) {
        self.length += 1;
        if let Instr::Load { at, .. } | Instr::Store { at, .. } | Instr::BoundsTest { first: at, .. } = instr {
            self.registers.extend(at.offset.terms.iter().map(|term| term.0));
        }
        match instr {
            Instr::Op { operands, .. } => self.registers.extend(operands),
            Instr::Check { value, operands, .. } => self.registers.extend(operands.iter().chain([value])),
            Instr::Load { at, .. } => self.loads.push(at),
            Instr::Store { at, from } => {
                self.stores.push(at);
                self.registers.insert(*from);
            }
            Instr::Loop { count, .. } => {
                self.has_loops = true;
                self.registers.insert(*count);
            }
            Instr::Move { from: one, .. }
            | Instr::Fold { term: one, .. }
            | Instr::Index { subscript: one, .. }
            | Instr::If { condition: one, .. }
            | Instr::Fail { shown: one, .. } => _ = self.registers.insert(*one),
            Instr::BoundsTest { .. } | Instr::Leave => {}
            _ => self.calls_out = true,
        }
    }
}

/// A loop that can be shared.
struct Plan {
    shared: SharedLoop,
    totals: Vec<Reg>,
    /// The registers that are set ahead of the loop, and whether each is held as an integer.
    captured: Vec<(Reg, bool)>,
    /// The stages that each pass fills afresh, with the place of each in a thread's scratch.
    private: BTreeMap<Buffer, usize>,
}

impl Translator<'_> {
    fn plan(&self, counter: Reg, count: i64, body: &[Instr]) -> Option<Plan> {
        let work = count as f64 * work(self.tape, body, count);
        if work < LEAST_WORK || self.is_part || leaves(body) {
            return None;
        }
        let survey = Survey::of(body);
        let grain = if survey.has_loops { 1 } else { WHOLE_VECTORS };
        let chunk = (count as f64 / MOST_CHUNKS.min(work / CHUNK_WORK) / grain as f64).ceil() as i64 * grain;
        let uses_resident = survey.loads.iter().chain(&survey.stores).any(|at| self.resident(at).is_some());
        if count < 2 * chunk || survey.calls_out || survey.length > LONGEST_BODY || uses_resident {
            return None;
        }
        let mut private = BTreeMap::new();
        let mut scratch = 0;
        for &store in &survey.stores {
            let moves = store.offset.terms.iter().any(|term| term.0 == counter);
            let is_read = |load: &&Address| load.buffer == store.buffer && !(moves && *load == store);
            if !moves && self.tape.stages.contains(&store.buffer) {
                if let Entry::Vacant(place) = private.entry(store.buffer) {
                    place.insert(scratch);
                    scratch += *self.tape.extents.get(&store.buffer)? as usize;
                }
            } else if survey.loads.iter().any(is_read) {
                return None;
            }
        }
        let fold = |instr: &Instr| if let Instr::Fold { to, op, .. } = *instr { Some((to, op)) } else { None };
        let (totals, folds): (Vec<Reg>, Vec<Op>) = body.iter().filter_map(fold).unzip();
        let capture = |&register: &Reg| match self.places[register.index()] {
            Place::Unset | Place::Pool(_) => None,
            place => Some((register, matches!(place, Place::Whole(_)))),
        };
        let captured = totals.iter().chain(&survey.registers).filter_map(capture).collect();
        let shared = SharedLoop { passes: count as usize, chunk: chunk as usize, folds, scratch };
        (totals.len() <= TASK_RESULTS).then_some(Plan { shared, totals, captured, private })
    }

    /// Does a whole independent loop by threads, if that may pay. Tells whether it did.
    pub(super) fn shared_loop(&mut self, counter: Reg, count: i64, body: &[Instr]) -> bool {
        let Some(plan) = self.plan(counter, count, body) else { return false };
        let task = self.part(signature(self.links.isa, &[I64; 5], I64), |task, parameters| {
            let &[_, frame, scratch, first, end] = parameters else { unreachable!("the signature has five") };
            task.start_task(&plan, frame, scratch);
            task.known_loop(counter, Passes { count, part: Some([first, end]) }, body, true);
            task.pass(&plan.totals);
            task.finish();
        });
        let Some(task) = self.links.linker.define(task) else { return false };

        let frame = self.frame(WORD * plan.captured.len() as i32);
        for (place, &(register, is_whole)) in plan.captured.iter().enumerate() {
            let value = if is_whole { self.whole(register) } else { self.number(register) };
            self.b.ins().store(flags(), value, frame, WORD * place as i32);
        }
        let task = self.links.linker.import(task, self.b.func);
        let task = self.b.ins().func_addr(I64, task);
        let number = self.b.ins().iconst(I64, self.links.shared_loops.len() as i64);
        self.links.shared_loops.push(plan.shared);
        let address = self.b.ins().iconst(I64, self.links.share_call as *const u8 as i64);
        let status = self.call_address(address, &[self.context, number, task, frame], I64);
        self.propagate(status);
        for (place, &total) in plan.totals.iter().enumerate() {
            let value = self.b.ins().load(F64, flags(), frame, WORD * place as i32);
            self.assign(total, value);
        }
        true
    }

    /// Gives a task the registers and the arrays that its loop expects.
    fn start_task(&mut self, plan: &Plan, frame: Value, scratch: Value) {
        for (place, &(register, is_whole)) in plan.captured.iter().enumerate() {
            let value = self.b.ins().load(if is_whole { I64 } else { F64 }, flags(), frame, WORD * place as i32);
            if place < plan.totals.len() {
                self.assign(register, value);
            } else {
                self.places[register.index()] = if is_whole { Place::Whole(value) } else { Place::Value(value) };
            }
        }
        self.new_totals.clear();
        for (&buffer, &place) in &plan.private {
            let base = self.b.ins().iadd_imm_s(scratch, i64::from(WORD) * place as i64);
            self.bases.insert(buffer, base);
        }
    }
}
