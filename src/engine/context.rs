//! All that machine code and its caller know of each other.
//!
//! Every compiled function takes a pointer to a [`Context`], and returns a status: 0 if it ran to its end, or else
//! the number of an [`Exit`] plus one.

use crate::ir::{Effect, Id, Op};
use relmath_runtime::memory::View;

/// What machine code is given. The code generator takes the offsets of these fields.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Context {
    /// Where each buffer starts, and its length.
    pub views: *mut View,
    /// The code of each unit.
    pub code: *const *const u8,
    /// A byte that is zero until the job is told to stop.
    pub stop: *const u8,
    /// Arguments of a call, then its result; or the operands of a failed operation.
    pub arguments: *mut f64,
    /// How much deeper formulas may call each other.
    pub calls_left: usize,
    /// No formula is called once the stack has grown down to this address.
    pub stack_floor: usize,
    /// The status to return because the host refused an effect, or 0.
    pub refused: usize,
    /// The function that calls the host and preserves all registers.
    pub preserving: *const u8,
    /// Where that function leaves the host's answer.
    pub answer: f64,
}

/// The function by which code asks for an effect. It takes the number of an [`Exit::Effect`], and two arguments.
pub type HostCall = extern "C" fn(*mut Context, usize, f64, f64) -> f64;

/// The function by which code applies a function to an array. It takes a place in `Function::ALL`, the array's first
/// element, its length, and the function's second argument.
pub type ArrayCall = extern "C" fn(usize, *mut f64, usize, f64);

/// The same for one number, and a function that [is quick](relmath_runtime::functions::Function::is_quick).
pub type QuickCall = extern "C" fn(usize, f64, f64) -> f64;

/// Code for one chunk of a [`SharedLoop`]. It takes a context of its own, the loop's frame, its thread's scratch, its
/// first pass and the end of its passes. It gives a status, and leaves its totals in the context's arguments.
pub type Task = extern "C" fn(*mut Context, *const f64, *mut f64, usize, usize) -> usize;

/// The most totals that a task can leave.
pub const TASK_RESULTS: usize = 6;

/// The function by which code runs a [`SharedLoop`]. It takes that loop's number, its task and its frame. It gives a
/// status, and leaves the totals at the start of the frame.
pub type ShareCall = extern "C" fn(*mut Context, usize, Task, *mut f64) -> usize;

/// A loop whose passes threads may share.
pub struct SharedLoop {
    pub passes: usize,
    /// The passes of each chunk. The last also has those that are left over.
    pub chunk: usize,
    /// How each total is combined.
    pub folds: Vec<Op>,
    /// How many numbers each thread needs to itself.
    pub scratch: usize,
}

/// A way out of machine code other than returning.
#[derive(Clone, Copy)]
pub enum Exit {
    /// The job was told to stop.
    Stopped,
    /// An address lay outside its buffer.
    Overrun,
    /// This node failed.
    Failed(Id),
    /// This call of a formula went too deep.
    Recursion(Id),
    /// This node asks the host for an effect. The code goes on unless the host refuses.
    Effect(Id, Effect),
}
