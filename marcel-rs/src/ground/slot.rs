//! Slots: a stack and a thread pointer, both borrowed from a pthread that stays parked.
//!
//! The *lender* sleeps at the top of its own stack and a Marcel thread runs on the rest, so glibc
//! makes the guard, commits the pages lazily, and reports the right bounds to whoever asks.
//!
//! ```text
//! low | guard | the thread's stack          | room for a signal | lender | TLS | high
//! ```

use std::io;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, Weak};

use corosensei::stack::{Stack, StackPointer};

use super::Thread;
use crate::protocol::spin::SpinLock;
use crate::runtime::Runtime;
use crate::{arch, os};

/// Wide enough to catch a large frame that does not probe its pages.
const GUARD: usize = 1 << 20;
/// glibc signals even the lenders on `setuid`.
const LENDER_ROOM: usize = 32 << 10;
const KEPT_PER_WORKER: usize = 32;
const KEPT_IN_COMMON: usize = 1024;

/// The size of stack to make when `bytes` are asked for.
pub(super) fn usable_stack(bytes: usize) -> usize {
    bytes.clamp(64 << 10, 1 << 47).next_multiple_of(4096)
}

/// The bounds of a stack that is kept alive elsewhere.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub base: usize,
    pub size: usize,
}

// SAFETY: spans are made only of stacks with a guard below, and their base is rounded to 16 bytes.
unsafe impl Stack for Span {
    #[inline]
    fn base(&self) -> StackPointer {
        StackPointer::new(self.base & !15).unwrap_or(StackPointer::MAX)
    }

    #[inline]
    fn limit(&self) -> StackPointer {
        StackPointer::new(self.base - self.size).unwrap_or(StackPointer::MIN)
    }
}

/// Whether a thread's TLS must be new.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Tls {
    /// Initialised for this thread and destroyed after it, as a pthread's is.
    Fresh,
    /// Left by whichever thread had the slot before.
    Pooled,
}

const STARTING: u32 = 0;
const LENT: u32 = 1;
const RECALLED: u32 = 2;

#[derive(Default)]
pub(super) struct Loan {
    state: AtomicU32,
    thread_pointer: AtomicUsize,
    base: AtomicUsize,
    /// The address of the thread on this slot, or 0, for the dump.
    tenant: SpinLock<usize>,
}

/// Dropping a slot ends its lender, which runs the TLS destructors.
pub(super) struct Slot {
    loan: Arc<Loan>,
    pub thread_pointer: usize,
    pub stack: Span,
    pub tls: Tls,
}

impl Slot {
    pub fn set_tenant(&self, thread: *const Thread) {
        *self.loan.tenant.lock() = thread as usize;
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.loan.state.store(RECALLED, Ordering::Release);
        os::futex_wake(&self.loan.state);
    }
}

pub(crate) struct Slots {
    stack_size: usize,
    overhead: usize,
    /// Where glibc keeps its restartable-sequence area, if it registers one.
    rseq_offset: Option<isize>,
    common: SpinLock<Vec<Slot>>,
    loans: Mutex<Vec<Weak<Loan>>>,
}

impl Slots {
    pub fn new(stack_size: Option<usize>) -> Self {
        let (default, overhead) = os::stack_sizes();
        // SAFETY: where glibc has this symbol, it is a constant of that type.
        let rseq_offset = unsafe { os::symbol(c"__rseq_offset").cast::<isize>().as_ref() }.copied();
        let stack_size = usable_stack(stack_size.unwrap_or(default));
        Self {
            stack_size,
            overhead,
            rseq_offset,
            common: SpinLock::default(),
            loans: Mutex::default(),
        }
    }

    /// What glibc takes from any pthread's stack.
    pub fn overhead(&self) -> usize {
        self.overhead.next_multiple_of(4096)
    }

    /// Visits every thread that has a slot.
    pub fn tenants(&self, mut visit: impl FnMut(&Thread)) {
        let loans = self.loans.lock().unwrap().clone();
        for loan in loans.iter().filter_map(Weak::upgrade) {
            let tenant = loan.tenant.lock();
            // SAFETY: a thread clears this field, under its lock, before it ends.
            if let Some(thread) = unsafe { (*tenant as *const Thread).as_ref() } {
                visit(thread);
            }
        }
    }
}

impl Runtime {
    #[cold]
    pub(super) fn new_slot(&self, stack_size: Option<usize>, tls: Tls) -> io::Result<Slot> {
        let _errno = os::SavedErrno::new();
        let size = stack_size.unwrap_or(self.slots.stack_size);
        let loan = Arc::new(Loan::default());
        let (lent, rseq_offset) = (loan.clone(), self.slots.rseq_offset);
        let stack = self.slots.overhead() + LENDER_ROOM + size;
        let guard = GUARD.min(size);
        os::Pthread {
            stack,
            guard,
            ..self.pthread(c"marcel-slot")
        }
        .spawn(move || lend(&lent, rseq_offset))?;
        while loan.state.load(Ordering::Acquire) == STARTING {
            os::futex_wait(&loan.state, STARTING, None);
        }

        let mut loans = self.slots.loans.lock().unwrap();
        if loans.len() == loans.capacity() {
            loans.retain(|loan| loan.strong_count() > 0);
            let live = loans.len();
            loans.reserve(live);
        }
        loans.push(Arc::downgrade(&loan));
        // Stacks are aligned alike, so their tops would compete for the same few cache sets.
        let colour = loans.len() % 11 * 320;
        Ok(Slot {
            thread_pointer: loan.thread_pointer.load(Ordering::Relaxed),
            stack: Span {
                base: loan.base.load(Ordering::Relaxed) - colour,
                size,
            },
            loan,
            tls,
        })
    }

    pub(super) fn take_slot(&self, pu: usize, tls: Tls) -> io::Result<Slot> {
        if tls == Tls::Pooled {
            // Looking in every pool is cheaper than a new pthread, and keeps them from all filling up.
            let others = self.workers[pu + 1..].iter().chain(&self.workers[..pu]);
            let mut pools = [&self.workers[pu].slots, &self.slots.common]
                .into_iter()
                .chain(others.map(|worker| &worker.slots));
            if let Some(slot) = pools.find_map(|pool| pool.lock().pop()) {
                return Ok(slot);
            }
        }
        self.new_slot(None, tls)
    }

    pub(super) fn pool_slot(&self, pu: usize, slot: Slot) {
        for (pool, room) in [
            (&self.workers[pu].slots, KEPT_PER_WORKER),
            (&self.slots.common, KEPT_IN_COMMON),
        ] {
            let mut pool = pool.lock();
            if pool.len() < room {
                return pool.push(slot);
            }
        }
    }

    /// Ends the lenders of all slots that no thread is using.
    pub fn drain_slots(&self) {
        for pool in self
            .workers
            .iter()
            .map(|worker| &worker.slots)
            .chain([&self.slots.common])
        {
            let slots = std::mem::take(&mut *pool.lock());
            drop(slots);
        }
    }
}

/// The life of a lender. While the loan lasts it touches no TLS.
fn lend(loan: &Loan, rseq_offset: Option<isize>) {
    const RSEQ_BYTES: usize = 32;
    const RSEQ_UNREGISTER: usize = 1;
    let thread_pointer = arch::thread_pointer();
    if let Some(offset) = rseq_offset {
        // Otherwise `sched_getcpu` would report the CPU that the lender last ran on.
        let area = thread_pointer.wrapping_add_signed(offset);
        // SAFETY: unregistering only stops the kernel from writing to the area.
        unsafe {
            arch::syscall(
                libc::SYS_rseq,
                [area, RSEQ_BYTES, RSEQ_UNREGISTER, arch::RSEQ_SIGNATURE],
            )
        };
    }
    let base = (arch::stack_pointer() - LENDER_ROOM / 2) & !4095;
    loan.thread_pointer.store(thread_pointer, Ordering::Relaxed);
    loan.base.store(base, Ordering::Relaxed);
    loan.state.store(LENT, Ordering::Release);
    os::futex_wake(&loan.state);
    while loan.state.load(Ordering::Acquire) == LENT {
        os::futex_wait(&loan.state, LENT, None);
    }
}
