//! A carrier's stack for when it runs no thread, and one for its signal handlers.
//!
//! ```text
//! low | guard | signal stack | guard | side stack | high
//! ```

use std::cell::Cell;
use std::io;
use std::ptr::null_mut;

use rustix::mm::{self, MapFlags, MprotectFlags, ProtFlags};

use crate::arch::{self, PAGE};

/// For a policy's hooks.
pub(super) const SIDE: usize = 256 << 10;
/// For the program's handlers, which would otherwise have had the rest of a thread's stack.
const SIGNAL: usize = 1 << 20;
pub(super) const ALL: usize = PAGE + SIGNAL + PAGE + SIDE;

/// It is never unmapped.
pub(super) struct SideStack {
    pub start: usize,
    is_guarded: Cell<bool>,
}

impl SideStack {
    pub fn new() -> io::Result<Self> {
        let flags = MapFlags::PRIVATE | MapFlags::NORESERVE | MapFlags::STACK;
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: maps new memory.
        let start = unsafe { mm::mmap_anonymous(null_mut(), ALL, access, flags) }?;
        let stack = Self {
            start: start as usize,
            is_guarded: Cell::new(false),
        };
        arch::valgrind::register_stack(stack.top() - SIDE..stack.top());
        Ok(stack)
    }

    pub fn top(&self) -> usize {
        self.start + ALL
    }

    /// Comes before either stack runs anything deep. A carrier that only sleeps does
    /// without, since the kernel limits the number of mappings.
    pub fn guard(&self) -> io::Result<()> {
        if !self.is_guarded.get() {
            for page in [self.start, self.start + PAGE + SIGNAL] {
                // SAFETY: the page lies below one of the stacks.
                unsafe { mm::mprotect(page as *mut _, PAGE, MprotectFlags::empty()) }?;
            }
            self.is_guarded.set(true);
        }
        Ok(())
    }

    /// Lends the calling kernel thread the signal stack, unless it has one.
    pub fn offer(&self) {
        self.set_for_signals(0);
    }

    pub fn withdraw(&self) {
        self.set_for_signals(libc::SS_DISABLE);
    }

    fn set_for_signals(&self, flags: libc::c_int) {
        let ours = libc::stack_t {
            ss_sp: (self.start + PAGE) as *mut _,
            ss_flags: flags,
            ss_size: SIGNAL,
        };
        let mut present = ours;
        // SAFETY: only one kernel thread has the stack at a time.
        unsafe {
            libc::sigaltstack(std::ptr::null(), &mut present);
            if present.ss_flags & libc::SS_DISABLE != 0 || present.ss_sp == ours.ss_sp {
                libc::sigaltstack(&ours, null_mut());
            }
        }
    }
}
