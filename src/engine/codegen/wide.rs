//! Runs the passes of a long independent loop four at a time, where the processor has 256-bit vectors.
//!
//! The loop becomes a function of its own, a *kernel*, for `widening` to work on. Its caller fills a frame with a word
//! for each pointer and each number that the loop needs. The kernel leaves a vector there for each total.

use super::vector::{Lanes, VectorLoop, Width};
use super::{Passes, Place, Translator, WORD, flags, sharing, widening};
use crate::ir::tape::{Address, Affine, Instr, Reg};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, F64X2, I64};
use cranelift_codegen::ir::{AbiParam, InstBuilder, Signature, Value};
use cranelift_codegen::isa::CallConv;
use relmath_runtime::memory::Buffer;

const LANES: i64 = Width::Wide.lanes();
/// A loop repays the call if it has this many passes, and this much work in all.
const FEWEST_PASSES: i64 = 16;
const LEAST_WORK: f64 = 400.0;
/// This many of a kernel's numbers stay in registers. The rest are loaded at each use, which costs less than a spill.
const HELD_NUMBERS: usize = 8;

/// What a kernel is given, in the order of its frame, after the totals.
struct Inputs {
    /// Where each run of elements would be in pass 0.
    pointers: Vec<Address>,
    numbers: Vec<Reg>,
    /// The bytes that the totals take.
    start: i32,
}

impl Inputs {
    fn pointer_at(&self, place: usize) -> i32 {
        self.start + WORD * place as i32
    }

    fn number_at(&self, place: usize) -> i32 {
        self.pointer_at(self.pointers.len() + place)
    }

    /// An address as the kernel sees it, for which each pointer is a buffer.
    fn localise(&mut self, at: &mut Address, counter: Reg) {
        let (moving, terms) = at.offset.terms.iter().partition(|term| term.0 == counter);
        let pointer = Address { buffer: at.buffer, offset: Affine { constant: 0, terms } };
        let place = self.pointers.iter().position(|known| *known == pointer).unwrap_or_else(|| {
            self.pointers.push(pointer);
            self.pointers.len() - 1
        });
        at.buffer = Buffer(place as u32);
        at.offset.terms = moving;
    }
}

/// A kernel takes its frame, its first pass and the end of its passes. This convention saves no vector register.
fn kernel_signature() -> Signature {
    Signature { params: vec![AbiParam::new(I64); 3], ..Signature::new(CallConv::SystemV) }
}

impl Translator<'_> {
    /// Does as many passes as wide vectors can, and tells whether it did. Fewer than [`LANES`] are left.
    pub(super) fn wide_passes(&mut self, original: &VectorLoop, passes: Passes) -> bool {
        let work = passes.count as f64 * sharing::work(self.tape, original.body, passes.count);
        if passes.count < FEWEST_PASSES || work < LEAST_WORK || !widening::is_available() {
            return false;
        }
        let start = WORD * LANES as i32 * original.folds.len() as i32;
        let mut inputs = Inputs { pointers: Vec::new(), numbers: original.invariants.clone(), start };
        inputs.numbers.extend(original.folds.iter().map(|fold| fold.0));
        let mut body = original.body.to_vec();
        for instr in &mut body {
            match instr {
                Instr::Store { at, .. } if original.stride(at) != 1 => return false,
                Instr::Load { at, .. } if self.resident(at).is_some() => return false,
                Instr::Load { at, .. } | Instr::Store { at, .. } => inputs.localise(at, original.counter),
                _ => {}
            }
        }
        let local = VectorLoop { body: &body, ..original.clone() };
        let kernel = self.part(kernel_signature(), |kernel, parameters| {
            kernel.kernel(&local, &inputs, Passes { part: Some([parameters[1], parameters[2]]), ..passes })
        });
        let Some(kernel) = self.links.linker.define_wide(kernel) else { return false };

        let frame = self.frame(inputs.number_at(inputs.numbers.len()));
        for (place, at) in inputs.pointers.iter().enumerate() {
            let (pointer, _) = self.address(at, 0);
            self.b.ins().store(flags(), pointer, frame, inputs.pointer_at(place));
        }
        for (place, &register) in inputs.numbers.iter().enumerate() {
            let number = self.number(register);
            self.b.ins().store(flags(), number, frame, inputs.number_at(place));
        }
        let arguments = [frame, self.first_pass(passes), self.end_of_passes(passes, LANES)];
        let kernel = self.links.linker.import(kernel, self.b.func);
        self.b.ins().call(kernel, &arguments);
        for (place, &(total, op)) in original.folds.iter().enumerate() {
            let [a, b, c, d] = [0, 1, 2, 3]
                .map(|lane| self.b.ins().load(F64, flags(), frame, WORD * (LANES as i32 * place as i32 + lane)));
            let halves = [self.scalar(op, &[a, b]), self.scalar(op, &[c, d])];
            let whole = self.scalar(op, &halves);
            self.assign(total, whole);
        }
        true
    }

    /// Fills a kernel. Its frame serves as its pool of constants.
    fn kernel(&mut self, local: &VectorLoop, inputs: &Inputs, passes: Passes) {
        let frame = self.context;
        self.pool = frame;
        for place in 0..inputs.pointers.len() {
            let pointer = self.b.ins().load(I64, flags(), frame, inputs.pointer_at(place));
            self.bases.insert(Buffer(place as u32), pointer);
        }
        for (place, register) in inputs.numbers.iter().enumerate() {
            self.places[register.index()] = Place::Pool(inputs.number_at(place));
        }
        let lanes = self.invariant_lanes(local, Width::Wide, HELD_NUMBERS);
        let copies = local.copies(passes.count, Width::Wide);
        let starts = self.starting_totals(local);
        let range = [self.first_pass(passes), self.end_of_passes(passes, LANES * copies)];
        let mut totals = self.vector_loop(local, &lanes, range, copies, &starts);
        if passes.count % (LANES * copies) >= LANES {
            let rest = [range[1], self.end_of_passes(passes, 1)];
            totals = self.last_vectors(local, &lanes, rest, &totals);
        }
        for (place, total) in totals.into_iter().enumerate() {
            self.b.ins().store(flags(), total, frame, WORD * LANES as i32 * place as i32);
        }
        self.b.ins().return_(&[]);
    }

    /// Does the passes that the copies of the body have left, if any, one vector at a time.
    fn last_vectors(&mut self, local: &VectorLoop, lanes: &Lanes, range: [Value; 2], totals: &[Value]) -> Vec<Value> {
        let rest = self.b.create_block();
        let end = self.b.create_block();
        let arguments = |totals: &[Value]| totals.iter().map(|&total| total.into()).collect::<Vec<_>>();
        let any = self.b.ins().icmp(IntCC::SignedLessThan, range[0], range[1]);
        self.b.ins().brif(any, rest, &[], end, &arguments(totals));
        self.enter(rest);
        let totals = self.vector_loop(local, lanes, range, 1, totals);
        self.b.ins().jump(end, &arguments(&totals));
        let totals = totals.iter().map(|_| self.b.append_block_param(end, F64X2)).collect();
        self.enter(end);
        totals
    }
}
