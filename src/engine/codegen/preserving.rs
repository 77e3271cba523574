//! A way to call the host that leaves all registers as they were.
//!
//! An ordinary call loses every floating-point register, so one in a branch that a loop seldom takes would keep the
//! whole loop's values on the stack.

use super::flags;
use crate::engine::context::{Context, HostCall};
use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{AbiParam, Function, InstBuilder, Signature, Type};
use cranelift_codegen::isa::{CallConv, TargetIsa};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use std::mem::offset_of;

/// Those of a [`HostCall`].
const PARAMETERS: [Type; 4] = [I64, I64, F64, F64];

/// How the function is called. This convention has no results, so the answer comes back in the context.
pub fn signature() -> Signature {
    Signature { params: PARAMETERS.map(AbiParam::new).into(), ..Signature::new(CallConv::PreserveAll) }
}

/// The function, which passes its arguments on to `host_call`.
pub fn build(scratch: &mut FunctionBuilderContext, isa: &dyn TargetIsa, host_call: HostCall) -> Function {
    let mut function = Function::with_name_signature(Default::default(), signature());
    let mut b = FunctionBuilder::new(&mut function, scratch);
    let entry = b.create_block();
    b.append_block_params_for_function_params(entry);
    b.switch_to_block(entry);
    b.seal_block(entry);
    let arguments = b.block_params(entry).to_vec();
    let host = b.import_signature(super::signature(isa, &PARAMETERS, F64));
    let address = b.ins().iconst(I64, host_call as *const u8 as i64);
    let call = b.ins().call_indirect(host, address, &arguments);
    let answer = b.inst_results(call)[0];
    b.ins().store(flags(), answer, arguments[0], offset_of!(Context, answer) as i32);
    b.ins().return_(&[]);
    b.finalize(isa.frontend_config());
    function
}
