//! The way from running code to the world outside it.

use crate::diagnostic::{Diagnostic, Result};
use crate::ir::Effect;
use relmath_runtime::memory::Memory;

/// Whatever gives meaning to a program's effects.
pub trait Host {
    /// Carries out an effect, and gives its answer. It may change what buffers hold, but not replace or exchange them.
    fn effect(&mut self, memory: &mut Memory, effect: Effect, arguments: [f64; 2]) -> Result<f64>;
}

/// For programs that have no effects.
pub struct NoHost;

impl Host for NoHost {
    fn effect(&mut self, _: &mut Memory, effect: Effect, _: [f64; 2]) -> Result<f64> {
        Err(Diagnostic::unplaced(format!("{effect:?} is not available here")))
    }
}
