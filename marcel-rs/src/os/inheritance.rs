//! What a new pthread takes from the kernel thread that starts it.

use super::{CpuMask, signal_mask};
use crate::arch::syscall;

#[derive(Clone, PartialEq)]
pub(crate) struct Inheritance {
    pub cpus: CpuMask,
    /// The kernel's part of the signal mask.
    signals: u64,
    priority: isize,
}

impl Inheritance {
    /// That of the kernel thread under the caller, but for the CPUs. It takes two system calls.
    pub fn with_cpus(cpus: CpuMask) -> Self {
        // SAFETY: a set begins with the kernel's word, and the call only reads a number.
        unsafe {
            Self {
                cpus,
                signals: std::mem::transmute_copy(&signal_mask(None)),
                priority: syscall(
                    libc::SYS_getpriority,
                    [libc::PRIO_PROCESS as usize, 0, 0, 0],
                ),
            }
        }
    }
}
