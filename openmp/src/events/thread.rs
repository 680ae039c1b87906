//! The record of a thread.
//!
//! Tools keep their state in TLS, so a thread is here whatever has one TLS: a pooled slot is one thread
//! that serves many teams. The record hangs on a pthread key, which a signal handler may read.

use super::start::listeners;
use super::{Edge, Task, TaskKind, Word};
use crate::thread_key::ThreadKey;
use std::ffi::c_void;
use std::ptr;
use std::sync::atomic::Ordering::Acquire;
use std::sync::atomic::{AtomicPtr, AtomicU64};

static KEY: ThreadKey = ThreadKey::new(on_thread_exit);

pub struct Thread {
    pub tool: Word,
    /// The last number that the tool has drawn on this thread.
    pub(crate) last_id: AtomicU64,
    /// It is one of the program's own.
    pub is_initial: bool,
    /// The top of its stack of tasks, or null. A record is whole before it is here, and until after.
    pub(super) task: AtomicPtr<Task>,
}

impl Thread {
    /// The calling thread, if it has been announced. The reference must not be kept past its end.
    pub fn try_current() -> Option<&'static Self> {
        // SAFETY: the key's value is null or a box that lasts until the thread ends.
        unsafe { KEY.get().cast::<Self>().as_ref() }
    }

    /// What it is running. The reference must not be kept past that task's end.
    pub fn task(&self) -> Option<&'static Task> {
        // SAFETY: the stack owns its records.
        unsafe { self.task.load(Acquire).as_ref() }
    }

    /// The calling thread, which is announced if it is new.
    pub(super) fn current(is_initial: bool) -> &'static Self {
        Self::try_current().unwrap_or_else(|| {
            let thread = Box::leak(Box::new(Self {
                tool: Word::new(0),
                last_id: AtomicU64::new(0),
                is_initial,
                task: AtomicPtr::default(),
            }));
            set(thread);
            thread.raise(Edge::Begin);
            thread
        })
    }

    /// The task of the calling thread, which becomes an initial thread if it has none.
    pub(super) fn running_task() -> &'static Task {
        let thread = Self::current(true);
        thread.task().unwrap_or_else(|| super::begin_initial(None))
    }

    fn raise(&self, edge: Edge) {
        (listeners().iter()).for_each(|listener| listener.hear_of_thread(edge, self));
    }

    /// Whether it is outside every construct.
    pub(crate) fn is_at_rest(&self) -> bool {
        self.task().is_none_or(|task| {
            task.kind == TaskKind::Initial && task.below().is_none() && !task.is_in_runtime()
        })
    }

    /// Ends the calling thread for the listeners, unless it is inside a construct: other threads may
    /// then still need its records.
    pub(crate) fn end() {
        let Some(thread) = Self::try_current().filter(|thread| thread.is_at_rest()) else {
            return;
        };
        if thread.task().is_some() {
            super::end_initial();
        }
        thread.raise(Edge::End);
        set(ptr::null());
        // SAFETY: `current` made the box, and the key has forgotten it.
        drop(unsafe { Box::from_raw(ptr::from_ref(thread).cast_mut()) });
    }
}

fn set(thread: *const Thread) {
    // SAFETY: the key's values are records of threads.
    unsafe { KEY.set(thread.cast()) }
}

/// The key's value has been cleared by now, but the listeners will ask for it.
extern "C" fn on_thread_exit(thread: *mut c_void) {
    set(thread.cast());
    Thread::end();
    set(ptr::null());
}
