//! The boundary with machine code: it owns the code's memory, calls it, and is called back. All of the project's
//! `unsafe` is here.

#![allow(unsafe_code)]

use super::bytecode;
use super::codegen::{self, Linker, preserving};
use super::context::{Context, Exit, SharedLoop, TASK_RESULTS, Task};
use super::host::Host;
use super::listing::{Emit, name_addresses};
use super::stop::Stop;
use super::team;
use crate::diagnostic::Diagnostic;
use crate::ir::Fault;
use crate::ir::tape::{Tape, Unit};
use crate::limits;
use cranelift_codegen::isa::{OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::FunctionBuilderContext;
use cranelift_jit::{JITBuilder, JITModule};

use relmath_runtime::functions::Function;
use relmath_runtime::memory::Memory;
use relmath_runtime::quick::can_fuse;
use relmath_runtime::table_exp::{TABLE_EXP, TableExp};
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::LazyLock;

/// How many numbers a call or a fault can pass through the context itself.
const FEW_ARGUMENTS: usize = 4;

/// On whose behalf machine code runs.
pub struct Caller<'a, 'h> {
    pub memory: &'a mut Memory,
    pub host: &'a mut (dyn Host + 'h),
    pub stop: &'a Stop,
    /// How many interpreted calls are in progress.
    pub depth: usize,
}

/// One run of machine code. The code knows only the context, which comes first so that the two have one address.
#[repr(C)]
struct Run<'a, 'h> {
    context: Context,
    caller: Caller<'a, 'h>,
    exits: &'a [Exit],
    shared_loops: &'a [SharedLoop],
    refusal: Option<Fault>,
}

/// The machine code of one program.
#[derive(Default)]
pub struct Native {
    module: Option<JITModule>,
    /// The code of each unit, or null.
    code: Vec<*const u8>,
    preserving: Option<*const u8>,
    exits: Vec<Exit>,
    shared_loops: Vec<SharedLoop>,
    /// Code points into these, so they stay put until it is freed.
    constants: Vec<Box<[f64]>>,
    /// The most that any compiled formula takes.
    most_arguments: usize,
    /// Some code calls a formula, and so needs a large stack.
    pub may_recurse: bool,
}

/// Cranelift's back end for this processor, if it has one.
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
    for (name, value) in chosen {
        flags.set(name, value).ok()?;
    }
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

/// Does a run of the interpreter's multiply-adds, by the processor's own instruction if it has one.
#[inline]
pub fn multiply_add_all(registers: &mut [f64], run: &[bytecode::MultiplyAdd]) {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "fma")]
        fn fused(registers: &mut [f64], run: &[bytecode::MultiplyAdd]) {
            bytecode::multiply_add_all(registers, run);
        }
        if std::arch::is_x86_feature_detected!("fma") {
            // SAFETY: the processor has just been found to have this instruction.
            return unsafe { fused(registers, run) };
        }
    }
    bytecode::multiply_add_all(registers, run);
}

impl Native {
    /// Whether a unit has been compiled.
    #[inline]
    pub fn has(&self, number: usize) -> bool {
        self.code.get(number).is_some_and(|code| !code.is_null())
    }

    /// Compiles numbered tapes, or gives `None` if Cranelift cannot. If `emit` asks for it, gives the text of each.
    ///
    /// Code calls the code of other tapes through a table, so they may come in any order.
    pub fn compile(
        &mut self,
        batch: &[(usize, Rc<Tape>)],
        numbers: &FxHashMap<Unit, usize>,
        emit: Option<Emit>,
    ) -> Option<Vec<String>> {
        let isa = ISA.as_ref()?;
        let module = self.module.take().unwrap_or_else(|| {
            JITModule::new(JITBuilder::with_isa(isa.clone(), cranelift_module::default_libcall_names()))
        });
        let mut linker = Linker::new(module, emit);
        let texts = self.link(batch, numbers, &**isa, &mut linker);
        self.module = Some(linker.module);
        texts
    }

    fn link(
        &mut self,
        batch: &[(usize, Rc<Tape>)],
        numbers: &FxHashMap<Unit, usize>,
        isa: &dyn TargetIsa,
        linker: &mut Linker,
    ) -> Option<Vec<String>> {
        let mut scratch = FunctionBuilderContext::new();
        let mut functions = Vec::new();
        let mut texts = Vec::new();
        let mut needs_preserving = false;
        for (number, tape) in batch {
            let constants = codegen::constant_pool(tape);
            let pool = constants.as_ptr();
            let links = codegen::Links {
                isa,
                linker,
                numbers,
                exits: &mut self.exits,
                shared_loops: &mut self.shared_loops,
                constants: pool,
                host_call,
                array_call,
                quick_call,
                share_call,
                needs_preserving: &mut needs_preserving,
            };
            let function = codegen::translate(tape, &mut scratch, links);
            self.constants.push(constants);
            self.most_arguments = self.most_arguments.max(tape.parameters.len());
            functions.push((*number, linker.define(function)?));
            if !linker.text.is_empty() {
                let names = [
                    (pool as usize, "constants"),
                    (codegen::LANE_NUMBERS.as_ptr() as usize, "lane_numbers"),
                    (host_call as *const u8 as usize, "host"),
                    (array_call as *const u8 as usize, "apply_to_all"),
                    (quick_call as *const u8 as usize, "apply"),
                    (std::ptr::from_ref::<TableExp>(&TABLE_EXP) as usize, "exp_table"),
                    (share_call as *const u8 as usize, "share"),
                ];
                texts.push(name_addresses(&std::mem::take(&mut linker.text), &names));
            }
        }
        let mut new_preserving = None;
        if needs_preserving && self.preserving.is_none() {
            new_preserving = Some(linker.define(preserving::build(&mut scratch, isa, host_call))?);
        }
        let module = &mut linker.module;
        module.finalize_definitions().ok()?;
        if let Some(function) = new_preserving {
            self.preserving = Some(module.get_finalized_function(function));
        }
        for (number, function) in functions {
            self.code.resize(self.code.len().max(number + 1), std::ptr::null());
            self.code[number] = module.get_finalized_function(function);
        }
        Some(texts)
    }

    /// Runs a unit that has been compiled, and gives a formula's result.
    #[inline]
    pub fn run(&self, number: usize, arguments: &[f64], caller: Caller) -> Result<f64, Fault> {
        if self.may_recurse {
            limits::with_recursion_stack(|| self.enter(number, arguments, caller))
        } else {
            self.enter(number, arguments, caller)
        }
    }

    fn enter(&self, number: usize, given: &[f64], caller: Caller) -> Result<f64, Fault> {
        /// Left below the deepest call for the host and for one more frame.
        const STACK_MARGIN: usize = 4 << 20;
        let mut few = [0.0; FEW_ARGUMENTS];
        let mut many = Vec::new();
        let arguments: &mut [f64] = if self.most_arguments <= FEW_ARGUMENTS {
            &mut few
        } else {
            many.resize(self.most_arguments, 0.0);
            &mut many
        };
        arguments[..given.len()].copy_from_slice(given);
        let stack = if self.may_recurse { stacker::remaining_stack() } else { None };
        let here = std::ptr::from_ref(&number) as usize;
        let context = Context {
            views: caller.memory.views(),
            code: self.code.as_ptr(),
            stop: caller.stop.address(),
            arguments: arguments.as_mut_ptr(),
            calls_left: limits::RECURSION - caller.depth,
            stack_floor: stack.map_or(0, |remaining| here - remaining + STACK_MARGIN),
            refused: 0,
            preserving: self.preserving.unwrap_or_default(),
            answer: 0.0,
        };
        let mut run = Run { context, caller, exits: &self.exits, shared_loops: &self.shared_loops, refusal: None };
        // SAFETY: `compile` made this code with this signature, and its module lives as long as `self`. The code stays
        // inside its buffers: it tests their lengths against the addresses that `ir::bounds` found.
        let status = unsafe {
            let code = std::mem::transmute::<*const u8, extern "C" fn(*mut Context) -> usize>(self.code[number]);
            code((&raw mut run).cast())
        };
        let Some(exit) = status.checked_sub(1) else { return Ok(arguments[0]) };
        Err(match self.exits[exit] {
            Exit::Failed(node) => Fault::Node(node, [arguments[0], arguments[1], arguments[2]]),
            Exit::Recursion(node) if run.context.calls_left > 0 => Fault::Host(
                node,
                Diagnostic::unplaced("there is not enough memory for a recursion this deep")
                    .help("check that the formula has a case that ends it, or allow the job more memory"),
            ),
            Exit::Recursion(node) => Fault::Recursion(node),
            Exit::Overrun => Fault::Overrun,
            Exit::Stopped | Exit::Effect(..) => run.refusal.unwrap_or(Fault::Stopped),
        })
    }
}

impl Drop for Native {
    fn drop(&mut self) {
        if let Some(module) = self.module.take() {
            // SAFETY: the only pointers into the module are in `code` and `preserving`, which go with it, and none is running.
            unsafe { module.free_memory() };
        }
    }
}

/// What machine code calls to apply a function to an array, in the widest vectors that the processor has.
extern "C" fn array_call(function: usize, first: *mut f64, length: usize, second: f64) {
    let function = Function::ALL[function];
    // SAFETY: the call stands for a loop that loads and stores just these elements, which `ir::bounds` has proved to
    // lie in one buffer. Nothing else refers to that while machine code runs.
    let values = unsafe { std::slice::from_raw_parts_mut(first, length) };
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx512f")]
        fn by_eights(function: Function, values: &mut [f64], second: f64) {
            function.apply_to_all(values, second);
        }
        #[target_feature(enable = "avx2,fma")]
        fn by_fours(function: Function, values: &mut [f64], second: f64) {
            function.apply_to_all(values, second);
        }
        if std::arch::is_x86_feature_detected!("avx512f") {
            // SAFETY: the processor has just been found to have these instructions.
            return unsafe { by_eights(function, values, second) };
        }
        if std::arch::is_x86_feature_detected!("avx2") && can_fuse() {
            // SAFETY: likewise.
            return unsafe { by_fours(function, values, second) };
        }
    }
    function.apply_to_all(values, second);
}

/// What machine code calls for a quick function of one number.
extern "C" fn quick_call(function: usize, first: f64, second: f64) -> f64 {
    let function = Function::ALL[function];
    #[cfg(target_arch = "x86_64")]
    if can_fuse() {
        #[target_feature(enable = "fma")]
        fn fused(function: Function, first: f64, second: f64) -> f64 {
            let mut values = [first];
            function.apply_to_all(&mut values, second);
            values[0]
        }
        // SAFETY: the processor has just been found to have these instructions.
        return unsafe { fused(function, first, second) };
    }
    function.apply([first, second, 0.0])
}

/// What the threads of one shared loop are given.
#[derive(Clone, Copy)]
struct Chunks {
    context: Context,
    task: Task,
    frame: *const f64,
    scratch: usize,
}

// SAFETY: a task only reads the context and the frame, and calls no host. It stores only into its scratch, and into
// elements that no other pass of its loop stores or reads. `share_call` returns only when all tasks have.
unsafe impl Send for Chunks {}
unsafe impl Sync for Chunks {}

impl Chunks {
    /// Does some passes. Gives their status, and their totals or the operands of their failure.
    fn run(self, first: usize, end: usize) -> (usize, [f64; TASK_RESULTS]) {
        thread_local!(static SCRATCH: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) });
        let mut results = [0.0; TASK_RESULTS];
        let mut context = Context { arguments: results.as_mut_ptr(), ..self.context };
        let status = SCRATCH.with_borrow_mut(|scratch| {
            scratch.resize(self.scratch.max(scratch.len()), 0.0);
            (self.task)(&raw mut context, self.frame, scratch.as_mut_ptr(), first, end)
        });
        (status, results)
    }
}

/// What machine code calls to share a loop among threads. A failure is that of the first pass to fail.
extern "C" fn share_call(context: *mut Context, number: usize, task: Task, frame: *mut f64) -> usize {
    // SAFETY: as in `host_call`.
    let run = unsafe { &*context.cast::<Run>() };
    let SharedLoop { passes, chunk, ref folds, scratch } = run.shared_loops[number];
    let chunks = Chunks { context: run.context, task, frame, scratch };
    let count = passes / chunk;
    let ends =
        team::map(count, move |at| chunks.run(at * chunk, if at + 1 < count { (at + 1) * chunk } else { passes }));
    if let Some((status, operands)) = ends.iter().find(|end| end.0 != 0) {
        // SAFETY: `enter` leaves room for at least this many arguments.
        unsafe { run.context.arguments.copy_from(operands.as_ptr(), FEW_ARGUMENTS) };
        return *status;
    }
    for (place, op) in folds.iter().enumerate() {
        let total = ends[1..].iter().fold(ends[0].1[place], |total, end| op.apply([total, end.1[place], 0.0]));
        // SAFETY: the frame starts with a word for each total.
        unsafe { frame.add(place).write(total) };
    }
    0
}

/// What machine code calls for an effect.
extern "C" fn host_call(context: *mut Context, exit: usize, a: f64, b: f64) -> f64 {
    // SAFETY: machine code passes back the pointer that `enter` gave it, which is to a whole `Run`. `enter` does not
    // touch that until the code returns.
    let run = unsafe { &mut *context.cast::<Run>() };
    let Exit::Effect(node, effect) = run.exits[exit] else { unreachable!("the code generator numbers its effects") };
    match run.caller.host.effect(run.caller.memory, effect, [a, b]) {
        Ok(answer) => answer,
        Err(refusal) => {
            run.refusal = Some(Fault::Host(node, refusal));
            run.context.refused = exit + 1;
            0.0
        }
    }
}
