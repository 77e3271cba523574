//! Doubles the width of a function that Cranelift has compiled for x86-64.
//!
//! Cranelift's vectors stop at 128 bits. But a function that treats all lanes alike is also right with four of them,
//! if it was written to step by four. So each instruction is replaced by its 256-bit twin, and each vector on the stack
//! gets twice the room. A function with any instruction that is not listed here is refused.

use iced_x86::{
    BlockEncoder, BlockEncoderOptions, Code, Decoder, DecoderOptions, Instruction, InstructionBlock, OpKind, Register,
};

/// A larger frame might reach past the stack's guard page.
const LARGEST_FRAME: u64 = 4000;
/// A frame keeps its own slots, and gains a copy of them at twice the size.
const FRAME_GROWTH: u64 = 3;
/// The operand of VPSHUFD that copies the first number to both lanes.
const FIRST_TO_BOTH: u8 = 0b0100_0100;

/// Whether this processor has the wide instructions.
pub fn is_available() -> bool {
    #[cfg(target_arch = "x86_64")]
    return std::arch::is_x86_feature_detected!("avx2");
    #[cfg(not(target_arch = "x86_64"))]
    return false;
}

/// The 256-bit form of an instruction that treats all lanes alike.
fn twin(code: Code) -> Option<Code> {
    use Code::*;
    Some(match code {
        VEX_Vmovupd_xmm_xmmm128 => VEX_Vmovupd_ymm_ymmm256,
        VEX_Vmovupd_xmmm128_xmm => VEX_Vmovupd_ymmm256_ymm,
        VEX_Vmovups_xmm_xmmm128 => VEX_Vmovups_ymm_ymmm256,
        VEX_Vmovups_xmmm128_xmm => VEX_Vmovups_ymmm256_ymm,
        // Moves between registers, and to and from the stack, come in their older encoding.
        Movdqu_xmm_xmmm128 | Movdqa_xmm_xmmm128 | VEX_Vmovdqu_xmm_xmmm128 => VEX_Vmovdqu_ymm_ymmm256,
        Movdqu_xmmm128_xmm | VEX_Vmovdqu_xmmm128_xmm => VEX_Vmovdqu_ymmm256_ymm,
        VEX_Vaddpd_xmm_xmm_xmmm128 => VEX_Vaddpd_ymm_ymm_ymmm256,
        VEX_Vsubpd_xmm_xmm_xmmm128 => VEX_Vsubpd_ymm_ymm_ymmm256,
        VEX_Vmulpd_xmm_xmm_xmmm128 => VEX_Vmulpd_ymm_ymm_ymmm256,
        VEX_Vdivpd_xmm_xmm_xmmm128 => VEX_Vdivpd_ymm_ymm_ymmm256,
        VEX_Vminpd_xmm_xmm_xmmm128 => VEX_Vminpd_ymm_ymm_ymmm256,
        VEX_Vmaxpd_xmm_xmm_xmmm128 => VEX_Vmaxpd_ymm_ymm_ymmm256,
        VEX_Vsqrtpd_xmm_xmmm128 => VEX_Vsqrtpd_ymm_ymmm256,
        VEX_Vroundpd_xmm_xmmm128_imm8 => VEX_Vroundpd_ymm_ymmm256_imm8,
        VEX_Vfmadd132pd_xmm_xmm_xmmm128 => VEX_Vfmadd132pd_ymm_ymm_ymmm256,
        VEX_Vfmadd213pd_xmm_xmm_xmmm128 => VEX_Vfmadd213pd_ymm_ymm_ymmm256,
        VEX_Vfmadd231pd_xmm_xmm_xmmm128 => VEX_Vfmadd231pd_ymm_ymm_ymmm256,
        VEX_Vfnmadd132pd_xmm_xmm_xmmm128 => VEX_Vfnmadd132pd_ymm_ymm_ymmm256,
        VEX_Vfnmadd213pd_xmm_xmm_xmmm128 => VEX_Vfnmadd213pd_ymm_ymm_ymmm256,
        VEX_Vfmsub132pd_xmm_xmm_xmmm128 => VEX_Vfmsub132pd_ymm_ymm_ymmm256,
        VEX_Vfmsub213pd_xmm_xmm_xmmm128 => VEX_Vfmsub213pd_ymm_ymm_ymmm256,
        VEX_Vfnmsub132pd_xmm_xmm_xmmm128 => VEX_Vfnmsub132pd_ymm_ymm_ymmm256,
        VEX_Vfnmsub213pd_xmm_xmm_xmmm128 => VEX_Vfnmsub213pd_ymm_ymm_ymmm256,
        VEX_Vcmppd_xmm_xmm_xmmm128_imm8 => VEX_Vcmppd_ymm_ymm_ymmm256_imm8,
        VEX_Vblendvpd_xmm_xmm_xmmm128_xmm => VEX_Vblendvpd_ymm_ymm_ymmm256_ymm,
        VEX_Vpblendvb_xmm_xmm_xmmm128_xmm => VEX_Vpblendvb_ymm_ymm_ymmm256_ymm,
        VEX_Vandpd_xmm_xmm_xmmm128 => VEX_Vandpd_ymm_ymm_ymmm256,
        VEX_Vandnpd_xmm_xmm_xmmm128 => VEX_Vandnpd_ymm_ymm_ymmm256,
        VEX_Vorpd_xmm_xmm_xmmm128 => VEX_Vorpd_ymm_ymm_ymmm256,
        VEX_Vxorpd_xmm_xmm_xmmm128 => VEX_Vxorpd_ymm_ymm_ymmm256,
        VEX_Vxorps_xmm_xmm_xmmm128 => VEX_Vxorps_ymm_ymm_ymmm256,
        VEX_Vpand_xmm_xmm_xmmm128 => VEX_Vpand_ymm_ymm_ymmm256,
        VEX_Vpandn_xmm_xmm_xmmm128 => VEX_Vpandn_ymm_ymm_ymmm256,
        VEX_Vpor_xmm_xmm_xmmm128 => VEX_Vpor_ymm_ymm_ymmm256,
        VEX_Vpxor_xmm_xmm_xmmm128 => VEX_Vpxor_ymm_ymm_ymmm256,
        VEX_Vpcmpeqd_xmm_xmm_xmmm128 => VEX_Vpcmpeqd_ymm_ymm_ymmm256,
        VEX_Vpsllq_xmm_xmm_imm8 => VEX_Vpsllq_ymm_ymm_imm8,
        VEX_Vpsrlq_xmm_xmm_imm8 => VEX_Vpsrlq_ymm_ymm_imm8,
        _ => return None,
    })
}

fn wide_register(register: Register) -> Register {
    if register.is_xmm() { Register::YMM0 + (register as u32 - Register::XMM0 as u32) } else { register }
}

/// The wide form of an instruction that has a vector register. `frame` is the size that Cranelift gave the frame.
fn wide_vector_instruction(mut instruction: Instruction, frame: u64) -> Option<Instruction> {
    let is_on_stack = instruction.memory_base() == Register::RSP;
    let target = wide_register(instruction.op0_register());
    match instruction.code() {
        // These make one number, which is then copied to all lanes.
        Code::VEX_Vmovsd_xmm_m64 | Code::VEX_Vmovq_xmm_rm64 if !is_on_stack => return Some(instruction),
        Code::VEX_Vcvtsi2sd_xmm_xmm_rm64 => return Some(instruction),
        Code::VEX_Vmovddup_xmm_xmmm64 if instruction.op1_kind() == OpKind::Memory => {
            instruction.set_code(Code::VEX_Vbroadcastsd_ymm_m64);
            instruction.set_op0_register(target);
        }
        Code::VEX_Vpshufd_xmm_xmmm128_imm8 if instruction.immediate8() == FIRST_TO_BOTH => {
            instruction.set_code(Code::VEX_Vpbroadcastq_ymm_xmmm64);
            instruction.set_op0_register(target);
        }
        code => {
            let twin = twin(code);
            debug_assert!(twin.is_some(), "{code:?} is not listed");
            instruction.set_code(twin?);
            for operand in 0..instruction.op_count() {
                if instruction.op_kind(operand) == OpKind::Register {
                    instruction.set_op_register(operand, wide_register(instruction.op_register(operand)));
                }
            }
        }
    }
    if is_on_stack {
        instruction.set_memory_displacement64(frame + 2 * instruction.memory_displacement64());
        instruction.set_memory_displ_size(1);
    }
    Some(instruction)
}

/// The instructions of a function with four lanes in place of two. It may call nothing, and take nothing on the stack.
pub fn widen(narrow: &[u8]) -> Option<Vec<Instruction>> {
    let mut wide = Vec::new();
    let mut frame = 0;
    for mut instruction in Decoder::with_ip(64, narrow, 1, DecoderOptions::NONE) {
        if instruction.is_invalid() || instruction.is_ip_rel_memory_operand() {
            return None;
        }
        let moves_stack = instruction.op0_register() == Register::RSP;
        match instruction.code() {
            _ if (0..instruction.op_count()).any(|operand| instruction.op_register(operand).is_xmm()) => {
                instruction = wide_vector_instruction(instruction, frame)?;
            }
            Code::Sub_rm64_imm8 | Code::Sub_rm64_imm32 if moves_stack => {
                frame = instruction.immediate(1);
                instruction = moving_stack(Code::Sub_rm64_imm32, frame, instruction.ip())?;
            }
            Code::Add_rm64_imm8 | Code::Add_rm64_imm32 if moves_stack => {
                instruction = moving_stack(Code::Add_rm64_imm32, frame, instruction.ip())?;
            }
            // Narrow code is slow while the upper halves of the registers hold anything.
            Code::Retnq => wide.push(Instruction::with(Code::VEX_Vzeroupper)),
            _ => {}
        }
        wide.push(instruction);
    }
    Some(wide)
}

/// The instruction at `place` that makes or drops the grown frame.
fn moving_stack(code: Code, frame: u64, place: u64) -> Option<Instruction> {
    let grown = Some(FRAME_GROWTH * frame).filter(|&grown| grown <= LARGEST_FRAME)?;
    let mut instruction = Instruction::with2(code, Register::RSP, grown as i32).ok()?;
    instruction.set_ip(place);
    Some(instruction)
}

/// The bytes of some instructions, with their jumps put right.
pub fn encode(instructions: &[Instruction]) -> Option<Vec<u8>> {
    let block = InstructionBlock::new(instructions, 0);
    Some(BlockEncoder::encode(64, block, BlockEncoderOptions::NONE).ok()?.code_buffer)
}
