//! Switching from one stack, TLS and floating-point state to another.
//!
//! Every suspended stack ends in the same frame, so the unwind table of the switch is right at each
//! instruction, on whichever stack a profiler's signal lands:
//!
//! ```text
//! saved stack pointer -> | r15 | r14 | r13 | r12 | rbx | rbp | return address | the caller's frames
//! ```

use std::arch::{asm, naked_asm};
use std::cell::Cell;
use std::mem::{MaybeUninit, offset_of};

use super::tls::set_thread_pointer;
use super::valgrind;
use crate::layout::Layout;

/// Where some code was suspended. It belongs to whoever may resume that code.
#[derive(Default)]
pub(crate) struct Context {
    stack_pointer: Cell<usize>,
    /// The TLS to resume with, which its owner sets. 0 means that there is nothing to resume yet.
    pub thread_pointer: Cell<usize>,
    float: Cell<FloatState>,
    /// The running code has not changed its floating-point state since that was saved.
    is_float_saved: Cell<bool>,
}

impl Context {
    /// A context with no stack yet, and the calling thread's floating-point state.
    pub fn inheriting() -> Self {
        Self {
            float: Cell::new(FloatState::read()),
            ..Self::default()
        }
    }

    /// Makes this the context of a call of `entry` on the stack below `top`.
    ///
    /// # Safety
    /// That stack must be writable, have a guard below it, and be used by nothing else.
    pub unsafe fn start_at(&self, top: usize, entry: extern "C" fn(usize) -> !, argument: usize) {
        // An unwinder looks one byte before a return address.
        let after_nop = first_frame as *const () as usize + 1;
        let frame = [0, 0, 0, argument, entry as usize, 0, after_nop];
        let bottom = (top & !15) - size_of_val(&frame);
        valgrind::revive(bottom - 128..top);
        // SAFETY: by this function's contract.
        unsafe { (bottom as *mut [usize; 7]).write(frame) };
        self.stack_pointer.set(bottom);
        self.float.set(FloatState::read());
    }

    /// Tells a debugger how to read a suspended context, in gdb's names for the registers.
    pub fn describe(layout: &mut Layout) {
        layout.put("context.stack_pointer", offset_of!(Self, stack_pointer));
        layout.put("context.thread_pointer", offset_of!(Self, thread_pointer));
        layout.put("registers.saved", "r15|r14|r13|r12|rbx|rbp|rip");
        layout.put("registers.stack_pointer", "rsp");
        layout.put("registers.thread_pointer", "fs_base");
        // Where glibc's control block points to the vector of each library's TLS.
        layout.put("tls.vector", size_of::<usize>());
    }

    /// Takes over the stack and TLS of `other`, and keeps its own floating-point state.
    pub fn move_onto(&self, other: &Self) {
        self.stack_pointer.set(other.stack_pointer.get());
        self.thread_pointer.set(other.thread_pointer.get());
    }

    /// Gives the calling thread this context's floating-point state.
    #[inline]
    pub fn load_float(&self) {
        self.float.get().replace(FloatState::read());
    }

    #[inline]
    pub fn note_float_change(&self) {
        self.is_float_saved.set(false);
    }

    /// Changes the state of the running code, whose context this is. Reading the registers is slow,
    /// and is spared if a switch has done so since `note_float_change`.
    #[inline]
    pub fn set_float(&self, float: FloatState) {
        let saved = self.is_float_saved.take().then(|| self.float.get());
        float.replace(saved.unwrap_or_else(FloatState::read));
    }

    /// Suspends the calling code in `self`, and resumes `next`. Returns when `self` is resumed, on
    /// any kernel thread.
    ///
    /// # Safety
    /// `next` must be suspended, and nobody else may resume it or use its TLS. Nobody may resume
    /// `self` before the code of `next` has run.
    #[inline]
    pub unsafe fn switch_to(&self, next: &Self) {
        let float = FloatState::read();
        self.float.set(float);
        self.is_float_saved.set(true);
        next.float.get().replace(float);
        // SAFETY: by this function's contract. No TLS is used between the two steps.
        unsafe {
            set_thread_pointer(next.thread_pointer.get());
            switch_stacks(self.stack_pointer.as_ptr(), next.stack_pointer.get());
        }
    }
}

macro_rules! push {
    ($register:literal) => {
        concat!(
            "push ",
            $register,
            "; .cfi_adjust_cfa_offset 8; .cfi_rel_offset ",
            $register,
            ", 0"
        )
    };
}

macro_rules! pop {
    ($register:literal) => {
        concat!(
            "pop ",
            $register,
            "; .cfi_adjust_cfa_offset -8; .cfi_restore ",
            $register
        )
    };
}

/// # Safety
/// `to` must point at a frame like the one that this leaves, and `save` must be writable.
#[unsafe(naked)]
unsafe extern "C" fn switch_stacks(save: *mut usize, to: usize) {
    naked_asm!(
        ".cfi_startproc",
        push!("rbp"),
        push!("rbx"),
        push!("r12"),
        push!("r13"),
        push!("r14"),
        push!("r15"),
        "mov [rdi], rsp",
        "mov rsp, rsi",
        pop!("r15"),
        pop!("r14"),
        pop!("r13"),
        pop!("r12"),
        pop!("rbx"),
        pop!("rbp"),
        "ret",
        ".cfi_endproc",
    )
}

/// The outermost frame of a new stack.
///
/// # Safety
/// It is never called: a switch returns into it.
#[unsafe(naked)]
unsafe extern "C" fn first_frame() {
    naked_asm!(
        ".cfi_startproc",
        ".cfi_undefined rip",
        "nop",
        "mov rdi, r12",
        "call rbx",
        "ud2",
        ".cfi_endproc",
    )
}

/// Rounding modes, exception masks and exception flags.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(crate) struct FloatState {
    sse: u32,
    x87_control: u16,
    x87_status: u16,
}

impl FloatState {
    /// The exception flags in the x87 status word.
    const X87_FLAGS: u16 = 0xff;

    #[inline]
    pub fn to_bits(self) -> u64 {
        u64::from(self.sse) | u64::from(self.x87_control) << 32 | u64::from(self.x87_status) << 48
    }

    /// The bits must come from `to_bits`.
    #[inline]
    pub fn from_bits(bits: u64) -> Self {
        Self {
            sse: bits as u32,
            x87_control: (bits >> 32) as u16,
            x87_status: (bits >> 48) as u16,
        }
    }

    #[inline]
    pub fn read() -> Self {
        let mut scratch = MaybeUninit::<Self>::uninit();
        let (sse, control, status): (u32, u32, u32);
        // Each field is loaded as wide as it was stored. One load of all would wait for the stores.
        // SAFETY: stores three registers into the scratch space, and reads them back.
        unsafe {
            asm!(
                "stmxcsr [{0}]", "fnstcw [{0} + 4]", "fnstsw [{0} + 6]",
                "mov {1:e}, [{0}]", "movzx {2:e}, word ptr [{0} + 4]", "movzx {3:e}, word ptr [{0} + 6]",
                in(reg) scratch.as_mut_ptr(), out(reg) sse, out(reg) control, out(reg) status,
                options(nostack, preserves_flags),
            );
        }
        Self {
            sse,
            x87_control: control as u16,
            x87_status: status as u16,
        }
    }

    /// Loads whichever registers differ from `current`.
    #[inline]
    fn replace(self, current: Self) {
        if self.sse != current.sse {
            // SAFETY: the value comes from `read`, and the scheduler computes nothing that it affects.
            unsafe { asm!("ldmxcsr [{}]", in(reg) &self.sse, options(nostack, readonly)) };
        }
        if self.x87_control != current.x87_control
            || (self.x87_status ^ current.x87_status) & Self::X87_FLAGS != 0
        {
            self.load_x87();
        }
    }

    /// The flags can be written only as a part of the whole environment.
    #[cold]
    fn load_x87(self) {
        let mut environment = [0u16; 14];
        // SAFETY: the buffer has the environment's 28 bytes.
        unsafe { asm!("fnstenv [{}]", in(reg) &raw mut environment, options(nostack)) };
        environment[0] = self.x87_control;
        environment[2] = environment[2] & !Self::X87_FLAGS | self.x87_status & Self::X87_FLAGS;
        // SAFETY: the register stack is described as it was. Storing the environment has masked every
        // exception, so none of the last thread's can trap here.
        unsafe { asm!("fldenv [{}]", in(reg) &raw const environment, options(nostack, readonly)) };
    }
}
