//! Keeps code inside its buffers, whatever slip the lowering or the scheduler may have made.
//!
//! This pass reads only the finished tape. An address made of constants, counters and checked subscripts has a known
//! reach, and the code tests once that its buffer is that long. Any other address gets a test of its own.

use super::Program;
use super::tape::{Address, Instr, Reg, Tape};
use crate::limits::deeper;
use relmath_runtime::memory::Buffer;
use rustc_hash::FxHashMap;

struct Prover<'a> {
    program: &'a Program,
    constants: &'a [Option<f64>],
    /// The registers that are known to hold a whole number from 0 up to some bound.
    bounds: FxHashMap<Reg, i64>,
    extents: FxHashMap<Buffer, i64>,
}

impl Tape {
    /// Works out [`Tape::extents`], and puts a test before each load and store that those do not cover.
    pub fn guard_memory(&mut self, program: &Program) {
        let mut prover =
            Prover { program, constants: &self.constants, bounds: FxHashMap::default(), extents: FxHashMap::default() };
        prover.guard(&mut self.code);
        self.extents = prover.extents;
        self.stages = self.extents.keys().copied().filter(|buffer| program.stages.contains(buffer)).collect();
    }
}

impl Prover<'_> {
    /// How long the buffer must be to hold an address, if that is known.
    fn extent(&self, at: &Address) -> Option<i64> {
        let mut lowest = at.offset.constant;
        let mut highest = at.offset.constant;
        for (register, stride) in &at.offset.terms {
            let reach = (self.bounds.get(register)? - 1).checked_mul(*stride)?;
            lowest = lowest.checked_add(reach.min(0))?;
            highest = highest.checked_add(reach.max(0))?;
        }
        (lowest >= 0 && !self.program.is_list(at.buffer)).then_some(highest + 1)
    }

    fn guard(&mut self, code: &mut Vec<Instr>) {
        // The place of the last test, while nothing since could have left the block or rebound a buffer.
        let mut last_test = None;
        for mut instr in std::mem::replace(code, Vec::with_capacity(code.len())) {
            match &mut instr {
                Instr::Load { at, .. } | Instr::Store { at, .. } => match self.extent(at) {
                    Some(extent) => {
                        let known = self.extents.entry(at.buffer).or_default();
                        *known = extent.max(*known);
                    }
                    None => last_test = Some(test(at, code, last_test)),
                },
                Instr::Op { .. } | Instr::Check { .. } => {}
                other => {
                    last_test = None;
                    deeper(|| self.enter(other));
                }
            }
            code.push(instr);
        }
    }

    fn enter(&mut self, instr: &mut Instr) {
        match instr {
            Instr::Index { to, extent, .. } => _ = self.bounds.insert(*to, i64::from(*extent)),
            Instr::Loop { counter, count, body, .. } => {
                if let Some(count) = self.constants[count.index()].filter(|&count| count >= 1.0) {
                    self.bounds.insert(*counter, count as i64);
                }
                self.guard(body);
            }
            Instr::Repeat(body) => self.guard(body),
            Instr::If { then, otherwise, .. } => {
                self.guard(then);
                self.guard(otherwise);
            }
            _ => {}
        }
    }
}

/// Makes a test cover an address, and gives its place. A run of stores from one cursor shares one test.
fn test(at: &Address, code: &mut Vec<Instr>, last_test: Option<usize>) -> usize {
    if let Some(place) = last_test
        && let Instr::BoundsTest { first, length } = &mut code[place]
        && first.buffer == at.buffer
        && first.offset.terms == at.offset.terms
        && first.offset.constant <= at.offset.constant
    {
        *length = (*length).max(at.offset.constant - first.offset.constant + 1);
        return place;
    }
    code.push(Instr::BoundsTest { first: at.clone(), length: 1 });
    code.len() - 1
}
