//! What this interface keeps for each thread, beginning with its global number.

use crate::parallel::{Call, Pushed};
use crate::threadprivate::Copies;
use crate::{Id, Location};
use marcel_openmp::locked::Locked;
use marcel_openmp::reduce::Duty;
use marcel_openmp::thread_key::ThreadKey;
use marcel_openmp::{context, events, settings};
use std::cell::{Cell, RefCell};
use std::ffi::c_void;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI32};

#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Thread {
    /// Small, and unique among live threads.
    pub(crate) id: Id,
    /// The clauses of its next region or league.
    pub(crate) pushed: RefCell<Pushed>,
    /// Those that are not in use, with the one for the next level of nesting last.
    pub(crate) calls: RefCell<Vec<Call>>,
    /// In the reduction that is under way.
    pub(crate) duty: Cell<Duty>,
    pub(crate) flushes: Cell<u32>,
    /// It has created a task that completes by an event.
    pub(crate) has_detached: Cell<bool>,
    pub(crate) copies: RefCell<Copies>,
}

thread_local! {
    /// It has no destructor, which would run at `exit` too.
    static CURRENT: Cell<*const Thread> = const { Cell::new(ptr::null()) };
}

/// Number 0 goes to the first thread of the program's own, and is never used again.
static HAS_FIRST: AtomicBool = AtomicBool::new(false);
static NEXT_ID: AtomicI32 = AtomicI32::new(1);
/// Nobody waits for this lock, which a forked child may find held.
static FREE_IDS: Locked<Vec<Id>> = Locked::new(Vec::new());

/// The reference must not be kept past the thread's end.
#[inline]
pub(crate) fn current() -> &'static Thread {
    // SAFETY: the pointer is null or lasts until the thread ends.
    unsafe { CURRENT.get().as_ref() }.unwrap_or_else(begin)
}

#[cold]
fn begin() -> &'static Thread {
    static KEY: ThreadKey = ThreadKey::new(end);
    settings::catch_up();
    let is_own = context::try_current().is_none_or(|context| context.is_thread_of_program());
    let id = if is_own && !HAS_FIRST.swap(true, Relaxed) {
        0
    } else {
        let free = FREE_IDS.try_with(Vec::pop).flatten();
        free.unwrap_or_else(|| NEXT_ID.fetch_add(1, Relaxed))
    };
    let thread = Box::leak(Box::new(Thread {
        id,
        ..Thread::default()
    }));
    CURRENT.set(thread);
    // SAFETY: the key's values are boxes, which `end` takes back.
    unsafe { KEY.set(ptr::from_ref(thread).cast()) };
    // Clang asks for the number as a function begins, and programs count on a tool from there on.
    events::greet();
    thread
}

/// # Safety
/// `thread` is the box that `begin` made for the calling thread, which is ending.
unsafe extern "C" fn end(thread: *mut c_void) {
    // Their destructors may call the runtime.
    drop(current().copies.take());
    CURRENT.set(ptr::null());
    // SAFETY: `begin` made the box, and the thread has forgotten it.
    let id = unsafe { Box::from_raw(thread.cast::<Thread>()) }.id;
    if id != 0 {
        FREE_IDS.try_with(|free| free.push(id));
    }
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_global_thread_num(_: Location) -> Id {
    current().id
}

// It is above every thread's number.
export!(["__kmpc_global_num_threads", "kmp_get_num_known_threads", "kmp_get_num_known_threads_"] {
    extern "C" fn known() -> i32 {
        NEXT_ID.load(Relaxed)
    }
});
