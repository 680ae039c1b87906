//! The handler of SIGSEGV, which names the cause when a thread overflows its stack, and serves
//! migration on next touch.
//!
//! It stands in front of the application's, with its flags and mask, and passes on every fault but
//! a next touch. A handler that the application installs later simply replaces it.

use std::ffi::{c_int, c_void};
use std::mem::{MaybeUninit, transmute};
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crate::arch::{self, PAGE};
use crate::ground::{self, Thread};
use crate::{memory, os};

type Handler = unsafe extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

/// A later handler may pass faults on to the one of ours that it replaced. To stand in front of it
/// without making a circle takes another one.
const HANDLERS: [Handler; 4] = [on_fault::<0>, on_fault::<1>, on_fault::<2>, on_fault::<3>];
const SEGV_ACCERR: c_int = 2;

/// What one of our handlers has replaced.
struct Next {
    handler: AtomicUsize,
    /// It asked to be called only once, which must not end ours.
    is_one_shot: AtomicBool,
}

static NEXT: [Next; HANDLERS.len()] = [const {
    Next {
        handler: AtomicUsize::new(libc::SIG_DFL),
        is_one_shot: AtomicBool::new(false),
    }
}; HANDLERS.len()];
static USED: AtomicUsize = AtomicUsize::new(0);

pub(crate) fn init() {
    if USED.load(Relaxed) == 0 {
        stand_in_front();
    }
}

/// Makes a handler of ours the first to see faults. Returns false if that cannot be done.
pub(crate) fn stand_in_front() -> bool {
    // SAFETY: the call fills the structure.
    let mut action = unsafe {
        let mut action = MaybeUninit::<libc::sigaction>::zeroed().assume_init();
        libc::sigaction(libc::SIGSEGV, std::ptr::null(), &mut action);
        action
    };
    let present = action.sa_sigaction;
    if present == libc::SIG_IGN || HANDLERS.iter().any(|&ours| ours as usize == present) {
        return present != libc::SIG_IGN;
    }
    let mut used = NEXT.iter().take(USED.load(Relaxed));
    let index = used.position(|next| next.handler.load(Relaxed) == present);
    let index = index.unwrap_or_else(|| USED.fetch_add(1, AcqRel));
    let Some(next) = NEXT.get(index) else {
        return false;
    };
    next.handler.store(present, Relaxed);
    next.is_one_shot
        .store(action.sa_flags & libc::SA_RESETHAND != 0, Relaxed);
    action.sa_sigaction = HANDLERS[index] as usize;
    action.sa_flags = action.sa_flags & !libc::SA_RESETHAND | libc::SA_SIGINFO | libc::SA_ONSTACK;
    // SAFETY: the handler has the signature for its flags.
    unsafe { libc::sigaction(libc::SIGSEGV, &action, std::ptr::null_mut()) == 0 }
}

/// # Safety
/// Only the kernel, or a handler that passes its own arguments on, calls it.
unsafe extern "C" fn on_fault<const INDEX: usize>(
    signal: c_int,
    info: *mut libc::siginfo_t,
    context: *mut c_void,
) {
    // SAFETY: the kernel passes both structures.
    let (code, address, interrupted) = unsafe {
        (
            (*info).si_code,
            (*info).si_addr() as usize,
            &*context.cast(),
        )
    };
    if code == SEGV_ACCERR
        && !arch::is_instruction_fetch(interrupted)
        && memory::on_protection_fault(address)
    {
        return;
    }
    let (is_fault, stack) = (code > 0, arch::interrupted_stack_pointer(interrupted));
    if is_fault {
        explain_overflow(address, stack);
    }
    let next = &NEXT[INDEX];
    // SAFETY: in this ABI a handler of one argument may be given three.
    unsafe {
        match next.handler.load(Relaxed) {
            libc::SIG_DFL => {
                // A fault happens again when we return, now with its usual effect.
                libc::signal(signal, libc::SIG_DFL);
                if !is_fault {
                    libc::raise(signal);
                }
            }
            handler => {
                if next.is_one_shot.load(Relaxed) {
                    libc::signal(signal, libc::SIG_DFL);
                }
                transmute::<usize, Handler>(handler)(signal, info, context)
            }
        }
    }
}

/// What to tell the user, if a fault of the calling thread at `address` is a stack overflow.
fn overflow_message(thread: &Thread, address: usize, pointer: usize) -> Option<&'static str> {
    let Some(stack) = thread.stack() else {
        let is_on_stack = (pointer.wrapping_sub(PAGE)..pointer + (64 << 10)).contains(&address);
        return (is_on_stack && thread.team().is_some()).then_some(
            "marcel: stack overflow in the thread that opened the region: raise ulimit -s \
             (OMP_STACKSIZE is for the others)\n",
        );
    };
    let is_past_end =
        pointer < stack.start + PAGE && (pointer.wrapping_sub(PAGE)..stack.end).contains(&address);
    is_past_end
        .then_some("marcel: stack overflow in a thread: raise OMP_STACKSIZE, for example to 64M\n")
}

fn explain_overflow(address: usize, stack: usize) {
    static HAS_SPOKEN: AtomicBool = AtomicBool::new(false);
    if let Some(message) =
        ground::try_current().and_then(|thread| overflow_message(thread, address, stack))
        && !HAS_SPOKEN.swap(true, Relaxed)
    {
        os::write_error(message.as_bytes());
    }
}
