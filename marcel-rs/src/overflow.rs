//! Naming the cause when a thread overflows its stack.
//!
//! The handler stands in front of the application's, with its flags and mask, and passes every
//! fault on. A handler that the application installs later simply replaces it.

use std::ffi::{c_int, c_void};
use std::mem::{MaybeUninit, transmute};
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crate::{arch, ground, os};

static NEXT_HANDLER: AtomicUsize = AtomicUsize::new(libc::SIG_DFL);

pub(crate) fn init() {
    static IS_INSTALLED: AtomicBool = AtomicBool::new(false);
    if IS_INSTALLED.swap(true, AcqRel) {
        return;
    }
    // SAFETY: the first call fills the structure, and the handler has the signature for its flags.
    unsafe {
        let mut action = MaybeUninit::<libc::sigaction>::zeroed().assume_init();
        libc::sigaction(libc::SIGSEGV, std::ptr::null(), &mut action);
        if action.sa_sigaction != libc::SIG_IGN {
            NEXT_HANDLER.store(action.sa_sigaction, Relaxed);
            action.sa_sigaction = on_fault as *const () as usize;
            action.sa_flags |= libc::SA_SIGINFO | libc::SA_ONSTACK;
            libc::sigaction(libc::SIGSEGV, &action, std::ptr::null_mut());
        }
    }
}

unsafe extern "C" fn on_fault(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel passes both structures.
    let (is_fault, address, stack) = unsafe {
        (
            (*info).si_code > 0,
            (*info).si_addr() as usize,
            arch::interrupted_stack_pointer(&*context.cast()),
        )
    };
    static HAS_SPOKEN: AtomicBool = AtomicBool::new(false);
    if let Some(message) = ground::try_current()
        .filter(|_| is_fault)
        .and_then(|thread| thread.overflow_message(address, stack))
        && !HAS_SPOKEN.swap(true, Relaxed)
    {
        os::write_error(message.as_bytes());
    }
    // SAFETY: in this ABI a handler of one argument may be given three.
    unsafe {
        match NEXT_HANDLER.load(Relaxed) {
            libc::SIG_DFL => {
                // A fault happens again when we return, now with its usual effect.
                libc::signal(signal, libc::SIG_DFL);
                if !is_fault {
                    libc::raise(signal);
                }
            }
            next => transmute::<
                usize,
                unsafe extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void),
            >(next)(signal, info, context),
        }
    }
}
