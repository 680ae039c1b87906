//! Threads that may borrow, because their creator waits for them.

use std::fmt;
use std::marker::PhantomData;
use std::panic::{self, AssertUnwindSafe, RefUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::{Builder, JoinHandle, Thread};
use crate::first_panic::FirstPanic;
use crate::fork::generation;
use crate::ground::{self, Reason};
use crate::no_unwind::no_unwind;
use crate::os;
use crate::wait::Event;

/// Counts the threads of a scope whose results have not been dropped.
pub(super) struct Census {
    present: AtomicUsize,
    emptied: Event,
    /// That of a thread which nobody joined.
    pub panic: FirstPanic,
    /// The tree of the thread that waits.
    pub tree: u64,
}

impl Census {
    pub fn enrol(self: &Arc<Self>) -> Arc<Self> {
        self.present.fetch_add(1, Relaxed);
        self.clone()
    }

    pub fn leave(&self) {
        if self.present.fetch_sub(1, Release) == 1 {
            self.emptied.notify_all();
        }
    }

    fn is_empty(&self) -> bool {
        self.present.load(Acquire) == 0
    }
}

/// Starts threads that may borrow whatever outlives the call of [`scope`].
pub struct Scope<'scope, 'env: 'scope> {
    pub(super) census: Arc<Census>,
    invariant: PhantomData<(&'scope mut &'scope (), &'env mut &'env ())>,
}

impl RefUnwindSafe for Scope<'_, '_> {}

/// Calls `body`, then waits for every thread that was spawned in the scope. May switch.
///
/// # Panics
/// With the panic of `body`, or else with that of a thread which was not joined.
///
/// ```
/// let mut halves = [vec![3, 1], vec![4, 2]];
/// marcel::scope(|scope| {
///     for half in &mut halves {
///         scope.spawn(|| half.sort());
///     }
/// });
/// assert_eq!(halves, [[1, 3], [2, 4]]);
/// ```
///
/// A thread cannot borrow what ends before the scope does,
///
/// ```compile_fail,E0373
/// marcel::scope(|scope| {
///     let local = 1;
///     scope.spawn(|| local + 1);
/// });
/// ```
///
/// and its handle cannot leave the scope.
///
/// ```compile_fail,E0521
/// let mut kept = None;
/// marcel::scope(|scope| kept = Some(scope.spawn(|| ())));
/// ```
pub fn scope<'env, R>(body: impl for<'scope> FnOnce(&'scope Scope<'scope, 'env>) -> R) -> R {
    // With the whole body in `enter`, this kernel thread may run the scope's threads.
    crate::enter(|| {
        let owner = ground::current();
        let scope = Scope {
            census: Arc::new(Census {
                present: AtomicUsize::new(0),
                emptied: Event::new(),
                panic: FirstPanic::default(),
                tree: owner.tree.load(Relaxed),
            }),
            invariant: PhantomData,
        };
        let result = panic::catch_unwind(AssertUnwindSafe(|| body(&scope)));
        let census = &*scope.census;
        if owner.generation != generation() && !census.is_empty() {
            os::fatal(format_args!(
                "a process forked inside a scope cannot wait for its threads"
            ));
        }
        owner.local::<super::Ties>().burst.set(0);
        let is_empty = || census.is_empty();
        // Unwinding from here would free what the threads borrow.
        no_unwind(|| census.emptied.wait_keyed(0, Reason::Thread, None, is_empty));
        census.panic.resume_after(result)
    })
}

impl<'scope> Scope<'scope, '_> {
    /// Starts a thread, as [`spawn`](crate::spawn) does. Never switches.
    pub fn spawn<T: Send + 'scope>(
        &'scope self,
        body: impl FnOnce() -> T + Send + 'scope,
    ) -> ScopedJoinHandle<'scope, T> {
        // SAFETY: the scope waits for its census.
        ScopedJoinHandle::new(unsafe { Builder::new().start_lazily(Some(&self.census), body) })
    }
}

impl fmt::Debug for Scope<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope").finish_non_exhaustive()
    }
}

/// The [`JoinHandle`] of a thread in a [`scope`].
pub struct ScopedJoinHandle<'scope, T>(JoinHandle<T>, PhantomData<&'scope ()>);

impl<T> ScopedJoinHandle<'_, T> {
    pub(super) fn new(handle: JoinHandle<T>) -> Self {
        Self(handle, PhantomData)
    }

    /// See [`JoinHandle::join`]. A panic that this returns does not reach the scope.
    pub fn join(self) -> std::thread::Result<T> {
        self.0.join()
    }

    /// See [`JoinHandle::is_finished`].
    pub fn is_finished(&self) -> bool {
        self.0.is_finished()
    }

    /// The thread's identity.
    pub fn thread(&self) -> &Thread {
        self.0.thread()
    }
}

impl<T> fmt::Debug for ScopedJoinHandle<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
