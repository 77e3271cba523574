//! Pieces of a long routine that stay interpreted although machine code calls them.
//!
//! A system of thousands of written equations takes as long to compile as to interpret a few thousand times, and its
//! method may need far fewer evaluations than that. Such a piece gets a stub for its machine code, whose one effect
//! comes back here. Having no loop, it rounds alike in both engines.

use super::Host;
use super::bytecode::{self, Bytecode};
use super::interpreter::plain_steps;
use crate::diagnostic::{Diagnostic, Result};
use crate::ir::tape::{Instr, Reg, Tape};
use crate::ir::{Effect, Id};
use relmath_runtime::memory::Memory;
use relmath_runtime::quick::can_fuse;

/// By this many runs, interpreting a piece has cost about as much as compiling it would.
const HOT_RUNS: u32 = 1500;

struct Piece {
    /// The number of its unit.
    number: usize,
    code: Bytecode,
    registers: Vec<f64>,
    runs: u32,
}

/// The deferred pieces of one program.
#[derive(Default)]
pub struct Deferred {
    /// None for those that have since been compiled.
    pieces: Vec<Option<Piece>>,
    /// The places of those that have become hot.
    hot: Vec<usize>,
}

impl Deferred {
    /// Whether no piece has ever been deferred.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.pieces.is_empty()
    }

    /// Takes on a unit if its tape is plain, and gives the stub to compile in place of that.
    pub fn defer(&mut self, number: usize, tape: &Tape) -> Option<Tape> {
        let code = Some(Bytecode::new(tape, can_fuse())).filter(Bytecode::is_plain)?;
        let effect = Effect::Interpret(self.pieces.len() as u32);
        self.pieces.push(Some(Piece { number, code, registers: bytecode::registers(tape), runs: 0 }));
        let code = vec![Instr::Effect { to: Reg(1), effect, arguments: [Reg::ZERO; 2], node: Id::ZERO }];
        Some(Tape { code, constants: vec![Some(0.0), None], ..Tape::default() })
    }

    /// Gives up the pieces that are now worth compiling, and gives the numbers of their units.
    pub fn take_hot(&mut self) -> Vec<usize> {
        self.hot.drain(..).filter_map(|place| self.pieces[place].take()).map(|piece| piece.number).collect()
    }
}

/// Runs deferred pieces for machine code, and leaves its other effects to the usual host.
pub struct WithDeferred<'a> {
    pub deferred: &'a mut Deferred,
    pub host: &'a mut dyn Host,
}

impl Host for WithDeferred<'_> {
    fn effect(&mut self, memory: &mut Memory, effect: Effect, arguments: [f64; 2]) -> Result<f64> {
        let Effect::Interpret(place) = effect else { return self.host.effect(memory, effect, arguments) };
        let piece = self.deferred.pieces[place as usize].as_mut().expect("its stub goes when it does");
        piece.runs = piece.runs.saturating_add(1);
        if piece.runs == HOT_RUNS {
            self.deferred.hot.push(place as usize);
        }
        let ran = plain_steps(&piece.code, 0, &mut piece.registers, memory, &mut 0);
        ran.map(|_| 0.0)
            .map_err(|_| Diagnostic::unplaced("internal error: the code was stopped from reaching outside its storage"))
    }
}
