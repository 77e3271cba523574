//! Hands finished functions to Cranelift, and lets other functions refer to them.

use super::widening;
use crate::engine::listing::Emit;
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{FuncRef, Function};
use cranelift_jit::JITModule;
use cranelift_module::{FuncId, Module};

/// A short loop runs fastest from one cache line.
const CACHE_LINE: u64 = 64;

/// Compiles one batch of functions into a module. The module is lent to it, and is `module` again afterwards.
pub struct Linker {
    pub module: JITModule,
    context: Context,
    emit: Option<Emit>,
    /// What `emit` asks for, of the functions since it was last taken.
    pub text: String,
}

impl Linker {
    /// A linker that has compiled nothing yet.
    pub fn new(module: JITModule, emit: Option<Emit>) -> Linker {
        Linker { context: module.make_context(), module, emit, text: String::new() }
    }

    /// Compiles a function.
    pub fn define(&mut self, function: Function) -> Option<FuncId> {
        let clif = self.start(function);
        let id = self.module.declare_anonymous_function(&self.context.func.signature).ok()?;
        let defined = self.module.define_function(id, &mut self.context);
        debug_assert!(defined.is_ok(), "{defined:?}");
        defined.ok()?;
        self.show(clif, "");
        Some(id)
    }

    /// Compiles a function that was written for [`widening`], unless that refuses it.
    pub(super) fn define_wide(&mut self, function: Function) -> Option<FuncId> {
        let clif = self.start(function);
        let narrow = self.context.compile(self.module.isa(), &mut ControlPlane::default()).ok()?;
        let wide = widening::widen(narrow.code_buffer())?;
        let bytes = widening::encode(&wide);
        debug_assert!(bytes.is_some(), "{wide:?}");
        let bytes = bytes?;
        let id = self.module.declare_anonymous_function(&self.context.func.signature).ok()?;
        self.module.define_function_bytes(id, CACHE_LINE, &bytes, &[]).ok()?;
        self.show(clif, "; a loop, whose vectors are then widened to 256 bits\n");
        Some(id)
    }

    /// Lets `caller` refer to a function, however far apart the two are put.
    pub(super) fn import(&mut self, id: FuncId, caller: &mut Function) -> FuncRef {
        let imported = self.module.declare_func_in_func(id, caller);
        caller.dfg.ext_funcs[imported].colocated = false;
        imported
    }

    /// Makes a function the one in hand, and gives its text if that is to be shown.
    fn start(&mut self, function: Function) -> Option<String> {
        self.context.clear();
        self.context.func = function;
        self.context.set_disasm(self.emit == Some(Emit::Asm));
        (self.emit == Some(Emit::Clif)).then(|| self.context.func.to_string())
    }

    /// Shows the function in hand ahead of its parts, which were compiled first.
    fn show(&mut self, clif: Option<String>, heading: &str) {
        if let Some(text) = clif.or_else(|| self.context.compiled_code()?.vcode.clone()) {
            self.text = format!("{heading}{}\n\n{}", text.trim_end(), self.text);
        }
    }
}
