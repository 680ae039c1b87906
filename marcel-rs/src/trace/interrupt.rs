//! Saves the trace when the process is interrupted, before the signal has its usual effect.
//!
//! A handler may not write it, so it has a thread of ours do that, and waits. The program's own
//! handler is wrapped too: Python's ends the process by the signal, without running exit handlers.

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::{Duration, Instant};
use std::{io, mem, ptr};

use crate::os;

const SIGNALS: [c_int; 3] = [libc::SIGINT, libc::SIGTERM, libc::SIGHUP];
/// The writer might need a lock of the C library's that the interrupted code holds.
const PATIENCE: Duration = Duration::from_secs(20);

static PREVIOUS: [OnceLock<libc::sigaction>; 3] = [const { OnceLock::new() }; 3];
/// A handler raises it to one more than `SAVED`, so signals that come together share one save.
static WANTED: AtomicU32 = AtomicU32::new(0);
static SAVED: AtomicU32 = AtomicU32::new(0);

pub(super) fn watch() -> io::Result<()> {
    let writer = os::Pthread {
        name: Some(c"marcel-trace"),
        stack: os::stack_sizes().1 + (2 << 20),
        guard: crate::arch::PAGE,
        cpus: None,
        takes_signals: false,
    };
    writer.spawn(|| {
        for saved in 0.. {
            while WANTED.load(Acquire) == saved {
                os::futex_wait(&WANTED, saved, None);
            }
            super::save(false);
            SAVED.store(saved + 1, Release);
        }
    })?;
    for (signal, previous) in SIGNALS.into_iter().zip(&PREVIOUS) {
        // SAFETY: zeroes are a valid action, and the handler has the form that SA_SIGINFO calls for.
        unsafe {
            let mut action: libc::sigaction = mem::zeroed();
            libc::sigaction(signal, ptr::null(), &mut action);
            if action.sa_sigaction != libc::SIG_IGN && previous.set(action).is_ok() {
                action.sa_sigaction = on_signal as *const () as usize;
                action.sa_flags |= libc::SA_SIGINFO;
                libc::sigaction(signal, &action, ptr::null_mut());
            }
        }
    }
    Ok(())
}

extern "C" fn on_signal(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    if super::own_recording().is_some() {
        let _errno = os::SavedErrno::new();
        let (saved, start) = (SAVED.load(Acquire), Instant::now());
        WANTED.fetch_max(saved + 1, Release);
        os::futex_wake(&WANTED);
        while SAVED.load(Acquire) == saved && start.elapsed() < PATIENCE {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
    let index = SIGNALS.iter().position(|&known| known == signal);
    let Some(previous) = index.and_then(|index| PREVIOUS[index].get()) else {
        return;
    };
    type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);
    // SAFETY: the kernel would have called the handler so; one of the short form ignores the rest.
    unsafe {
        if previous.sa_sigaction == libc::SIG_DFL {
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        } else {
            mem::transmute::<usize, Handler>(previous.sa_sigaction)(signal, info, context);
        }
    }
}
