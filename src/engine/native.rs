//! The boundary with machine code: it owns the code's memory, calls it, and is called back. All of the project's
//! `unsafe` is here.

#![allow(unsafe_code)]

use super::codegen::{self, preserving};
use super::{Host, Machine};
use crate::diagnostic::Diagnostic;
use crate::ir::tape::{Tape, Unit};
use crate::ir::{Effect, Fault, Id};
use crate::limits;
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::FunctionBuilderContext;
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{FuncId, Module};
use relmath_runtime::memory::View;
use rustc_hash::FxHashMap;
use std::rc::Rc;
use std::sync::LazyLock;

/// How many numbers a call or a fault can pass through the context itself.
const FEW_ARGUMENTS: usize = 4;

/// What machine code is given. It returns 0, or the number of an [`Exit`] plus one.
#[repr(C)]
pub struct Context {
    pub views: *mut View,
    /// The code of each unit.
    pub code: *const *const u8,
    pub stop: *const u8,
    /// Arguments of a call, then its result; or the operands of a failed operation.
    pub arguments: *mut f64,
    pub calls_left: usize,
    pub stack_floor: usize,
    /// The number of the exit that the host refused, plus one.
    pub refused: usize,
    /// The [`preserving`] function, and its last result.
    pub preserving: *const u8,
    pub answer: f64,
    machine: *mut Machine,
    host: *mut dyn Host,
    refusal: Option<Fault>,
}

/// A way out of machine code other than returning.
#[derive(Clone, Copy)]
pub enum Exit {
    Stopped,
    Overrun,
    Failed(Id),
    Recursion(Id),
    Effect(Id, Effect),
}

#[derive(Default)]
pub struct Native {
    module: Option<JITModule>,
    code: Vec<*const u8>,
    preserving: Option<*const u8>,
    exits: Vec<Exit>,
    /// Code points into these, so they stay put until it is freed.
    constants: Vec<Box<[f64]>>,
    most_arguments: usize,
    pub may_recurse: bool,
}

static ISA: LazyLock<Option<OwnedTargetIsa>> = LazyLock::new(|| {
    let mut flags = settings::builder();
    let verify = if cfg!(debug_assertions) { "true" } else { "false" };
    // The scheduler has done the optimising; Cranelift's own pass would only undo its choice of where loads go.
    let chosen = [
        ("opt_level", "none"),
        ("is_pic", "false"),
        ("use_colocated_libcalls", "false"),
        ("enable_verifier", verify),
        ("unwind_info", "false"),
        ("enable_probestack", "true"),
        ("probestack_strategy", "inline"),
    ];
    chosen.into_iter().try_for_each(|(name, value)| flags.set(name, value)).ok()?;
    cranelift_native::builder().ok()?.finish(settings::Flags::new(flags)).ok()
});

/// Makes all threads share one heap. glibc otherwise reserves 64 MB of address space for each, even one that only waits.
pub fn share_one_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: this only sets an option of the allocator, under the allocator's own lock.
    unsafe {
        nix::libc::mallopt(nix::libc::M_ARENA_MAX, 1);
    }
}

pub fn can_fuse() -> bool {
    #[cfg(target_arch = "x86_64")]
    return std::arch::is_x86_feature_detected!("fma") && std::arch::is_x86_feature_detected!("avx");
    #[cfg(not(target_arch = "x86_64"))]
    return cfg!(target_arch = "aarch64");
}

impl Native {
    #[inline]
    pub fn has(&self, number: usize) -> bool {
        self.code.get(number).is_some_and(|code| !code.is_null())
    }

    /// Tells whether it succeeded. Code calls other code through a table, so it needs no relocation.
    pub fn compile(&mut self, batch: &[(usize, Rc<Tape>)], numbers: &FxHashMap<Unit, usize>) -> bool {
        let Some(isa) = ISA.as_ref() else { return false };
        let module = self.module.get_or_insert_with(|| {
            JITModule::new(JITBuilder::with_isa(isa.clone(), cranelift_module::default_libcall_names()))
        });
        let (mut context, mut scratch, mut functions, mut needs_preserving) =
            (module.make_context(), FunctionBuilderContext::new(), Vec::new(), false);
        for (number, tape) in batch {
            let constants = codegen::constant_pool(tape);
            let links = codegen::Links {
                isa: &**isa,
                numbers,
                exits: &mut self.exits,
                constants: constants.as_ptr(),
                needs_preserving: &mut needs_preserving,
            };
            codegen::translate(tape, &mut context.func, &mut scratch, links);
            self.constants.push(constants);
            self.most_arguments = self.most_arguments.max(tape.parameters.len());
            let Some(function) = define(module, &mut context) else { return false };
            functions.push((*number, function));
        }
        let preserving = (needs_preserving && self.preserving.is_none()).then(|| {
            preserving::build(&mut context.func, &mut scratch, &**isa);
            define(module, &mut context)
        });
        if preserving == Some(None) || module.finalize_definitions().is_err() {
            return false;
        }
        self.preserving =
            preserving.flatten().map(|function| module.get_finalized_function(function)).or(self.preserving);
        for (number, function) in functions {
            self.code.resize(self.code.len().max(number + 1), std::ptr::null());
            self.code[number] = module.get_finalized_function(function);
        }
        true
    }
}

fn define(module: &mut JITModule, context: &mut cranelift_codegen::Context) -> Option<FuncId> {
    let function = module.declare_anonymous_function(&context.func.signature).ok()?;
    let defined = module.define_function(function, context);
    debug_assert!(defined.is_ok(), "{defined:?}");
    module.clear_context(context);
    defined.ok().map(|()| function)
}

impl Drop for Native {
    fn drop(&mut self) {
        if let Some(module) = self.module.take() {
            // SAFETY: the only pointers into the module are in `code` and `preserving`, which go with it, and none is running.
            unsafe { module.free_memory() };
        }
    }
}

pub extern "C" fn effect(context: *mut Context, exit: usize, a: f64, b: f64) -> f64 {
    // SAFETY: machine code passes back the context that `run` gave it, whose machine and host `run` does not touch
    // until the code returns.
    let (context, machine, host) = unsafe { (&mut *context, &mut *(*context).machine, &mut *(*context).host) };
    let Exit::Effect(node, effect) = machine.native.exits[exit] else {
        unreachable!("the code generator numbers its effects")
    };
    host.effect(&mut machine.program.memory, effect, [a, b]).unwrap_or_else(|refusal| {
        (context.refusal, context.refused) = (Some(Fault::Host(node, refusal)), exit + 1);
        0.0
    })
}

pub fn run(machine: &mut Machine, number: usize, arguments: &[f64], host: &mut dyn Host) -> Result<f64, Fault> {
    if machine.native.may_recurse {
        limits::with_recursion_stack(|| enter(machine, number, arguments, host))
    } else {
        enter(machine, number, arguments, host)
    }
}

fn enter(machine: &mut Machine, number: usize, given: &[f64], host: &mut dyn Host) -> Result<f64, Fault> {
    /// Left below the deepest call for the host and for one more frame.
    const STACK_MARGIN: usize = 4 << 20;
    let (mut few, mut many) = ([0.0; FEW_ARGUMENTS], Vec::new());
    let arguments: &mut [f64] = if machine.native.most_arguments <= FEW_ARGUMENTS {
        &mut few
    } else {
        many.resize(machine.native.most_arguments, 0.0);
        &mut many
    };
    arguments[..given.len()].copy_from_slice(given);
    let stack = if machine.native.may_recurse { stacker::remaining_stack() } else { None };
    let here = std::ptr::from_ref(&number) as usize;
    let code = machine.native.code[number];
    let mut context = Context {
        views: machine.program.memory.views(),
        code: machine.native.code.as_ptr(),
        stop: machine.stop.address(),
        arguments: arguments.as_mut_ptr(),
        calls_left: limits::RECURSION - machine.depth,
        stack_floor: stack.map_or(0, |remaining| here - remaining + STACK_MARGIN),
        refused: 0,
        preserving: machine.native.preserving.unwrap_or_default(),
        answer: 0.0,
        machine,
        // SAFETY: this only erases the borrow's lifetime; the context does not outlive the call.
        host: unsafe { std::mem::transmute::<&mut dyn Host, *mut (dyn Host + 'static)>(host) },
        refusal: None,
    };
    // SAFETY: `compile` made this code with this signature, and its module lives as long as the machine. The code
    // stays inside its buffers: it tests their lengths against the addresses that `ir::bounds` found.
    let status = unsafe { std::mem::transmute::<*const u8, extern "C" fn(*mut Context) -> usize>(code)(&mut context) };
    let Some(exit) = status.checked_sub(1) else { return Ok(arguments[0]) };
    Err(match machine.native.exits[exit] {
        Exit::Failed(node) => Fault::Node(node, [arguments[0], arguments[1], arguments[2]]),
        Exit::Recursion(node) if context.calls_left > 0 => Fault::Host(
            node,
            Diagnostic::unplaced("there is not enough memory for a recursion this deep")
                .help("check that the formula has a case that ends it, or allow the job more memory"),
        ),
        Exit::Recursion(node) => Fault::Recursion(node),
        Exit::Overrun => Fault::Overrun,
        Exit::Stopped | Exit::Effect(..) => context.refusal.unwrap_or(Fault::Stopped),
    })
}
