//! Starting afresh in the child of a `fork`, which has none of the parent's other threads.

use std::mem::offset_of;
use std::ptr::null_mut;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32};

use crate::layout::Layout;

static GENERATION: AtomicU32 = AtomicU32::new(0);

/// A number that differs in each process of a line of forks. What was made in another generation
/// refers to threads that do not exist, and to locks that they may hold: it must be left alone.
#[inline]
pub fn generation() -> u32 {
    GENERATION.load(Relaxed)
}

/// Makes sure that [`generation`] changes at the next fork.
#[inline]
pub(crate) fn count_generations() {
    extern "C" fn advance() {
        GENERATION.fetch_add(1, Relaxed);
    }
    static HANDLERS: Handlers = Handlers::in_child(advance);
    HANDLERS.install();
}

type Handler = unsafe extern "C" fn();

/// Functions to call around a fork, once they are installed.
pub(crate) struct Handlers {
    functions: [Option<Handler>; 3],
    is_installed: AtomicBool,
}

impl Handlers {
    pub const fn in_child(function: extern "C" fn()) -> Self {
        Self {
            functions: [None, None, Some(function)],
            is_installed: AtomicBool::new(false),
        }
    }

    pub const fn in_parent(before: extern "C" fn(), after: extern "C" fn()) -> Self {
        Self {
            functions: [Some(before), Some(after), None],
            is_installed: AtomicBool::new(false),
        }
    }

    /// Racing threads may each install them, so they must bear being called twice. A lock here
    /// could itself be inherited, held.
    #[inline]
    pub fn install(&self) {
        if !self.is_installed.load(Acquire) {
            let [before, parent, child] = self.functions;
            // SAFETY: the functions are safe ones, and the library is never unloaded.
            unsafe { libc::pthread_atfork(before, parent, child) };
            self.is_installed.store(true, Release);
        }
    }
}

/// A value that each process makes for itself at first use, and never frees.
pub(crate) struct PerProcess<T>(AtomicPtr<(u32, T)>);

impl<T: Default + Sync + 'static> PerProcess<T> {
    pub const fn new() -> Self {
        Self(AtomicPtr::new(null_mut()))
    }

    #[inline]
    pub fn get(&self) -> &'static T {
        let present = self.0.load(Acquire);
        // SAFETY: a published value is never freed.
        match unsafe { present.as_ref() } {
            Some((made_in, value)) if *made_in == generation() => value,
            _ => self.renew(present),
        }
    }

    /// Tells a debugger how to do as `get` does.
    pub fn describe(&'static self, layout: &mut Layout, name: &str) {
        for (part, value) in [
            ("pointer", self.0.as_ptr().addr()),
            ("generation", GENERATION.as_ptr().addr()),
            ("made_in", offset_of!((u32, T), 0)),
            ("value", offset_of!((u32, T), 1)),
        ] {
            layout.put(&format!("{name}.{part}"), value);
        }
    }

    #[cold]
    fn renew(&self, stale: *mut (u32, T)) -> &'static T {
        count_generations();
        let new = Box::into_raw(Box::new((generation(), T::default())));
        let published = self.0.compare_exchange(stale, new, AcqRel, Acquire);
        if published.is_err() {
            // SAFETY: the box was not published.
            drop(unsafe { Box::from_raw(new) });
        }
        self.get()
    }
}
