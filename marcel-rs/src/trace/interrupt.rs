//! Saves the trace when the process is interrupted, before the signal has its usual effect.
//!
//! A handler may not write it, so it has a thread of ours do that, and waits. The program's own
//! handler is wrapped too: Python's ends the process by the signal, without running exit handlers.
//!
//! A program may set a handler at any time, as asyncio does, so that thread keeps wrapping what it
//! finds. Each handler gets a wrapper of its own, so that a program may keep the one that it replaced,
//! to call it or to put it back.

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

/// How long a new handler may go unwrapped.
const LOOK_AGAIN: Duration = Duration::from_millis(50);

type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

static WRAPPERS: [Handler; 8] = [
    wrapper::<0>,
    wrapper::<1>,
    wrapper::<2>,
    wrapper::<3>,
    wrapper::<4>,
    wrapper::<5>,
    wrapper::<6>,
    wrapper::<7>,
];
/// The handler, or `SIG_DFL`, that each of them stands for.
static WRAPPED: [OnceLock<libc::sighandler_t>; 8] = [const { OnceLock::new() }; 8];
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
    wrap_handlers();
    writer.spawn(|| {
        for saved in 0.. {
            while WANTED.load(Acquire) == saved {
                os::futex_wait(&WANTED, saved, Some(LOOK_AGAIN));
                wrap_handlers();
            }
            super::save(false);
            SAVED.store(saved + 1, Release);
        }
    })?;
    Ok(())
}

fn action_of(signal: c_int) -> libc::sigaction {
    // SAFETY: zeroes are a valid action, and the call only fills it.
    unsafe {
        let mut action = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut action);
        action
    }
}

fn wrap_handlers() {
    for signal in SIGNALS {
        let mut action = action_of(signal);
        let handler = action.sa_sigaction;
        let Some(wrapper) = wrapper_for(handler) else {
            continue;
        };
        let mut replaced = action;
        action.sa_sigaction = wrapper as usize;
        action.sa_flags |= libc::SA_SIGINFO;
        // SAFETY: a wrapper has the form that SA_SIGINFO calls for; the other action is the program's.
        unsafe {
            libc::sigaction(signal, &action, &mut replaced);
            // The program has set another since the look.
            if replaced.sa_sigaction != handler {
                libc::sigaction(signal, &replaced, ptr::null_mut());
            }
        }
    }
}

/// `None` if it needs none, or all are taken.
fn wrapper_for(handler: libc::sighandler_t) -> Option<Handler> {
    if handler == libc::SIG_IGN || WRAPPERS.iter().any(|&ours| ours as usize == handler) {
        return None;
    }
    let mut wrapped = WRAPPED.iter();
    let index = wrapped.position(|slot| *slot.get_or_init(|| handler) == handler)?;
    Some(WRAPPERS[index])
}

extern "C" fn wrapper<const INDEX: usize>(
    signal: c_int,
    info: *mut libc::siginfo_t,
    context: *mut c_void,
) {
    let handler = WRAPPED[INDEX].get().copied().unwrap_or(libc::SIG_DFL);
    // A later handler calls the one that it replaced, which it would not do if it saw the default.
    let installed = action_of(signal).sa_sigaction;
    if handler == libc::SIG_DFL && ![WRAPPERS[INDEX] as usize, libc::SIG_DFL].contains(&installed) {
        return;
    }
    await_save();
    // SAFETY: the kernel would have called the handler so; one of the short form ignores the rest.
    unsafe {
        if handler == libc::SIG_DFL {
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        } else {
            mem::transmute::<usize, Handler>(handler)(signal, info, context);
        }
    }
}

fn await_save() {
    if super::own_recording().is_some() {
        let _errno = os::SavedErrno::new();
        let (saved, start) = (SAVED.load(Acquire), Instant::now());
        WANTED.fetch_max(saved + 1, Release);
        os::futex_wake(&WANTED);
        while SAVED.load(Acquire) == saved && start.elapsed() < PATIENCE {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}
