//! A thread's result, and waiting for it.

use std::cell::UnsafeCell;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::thread::Result;

use super::Bubble;
use super::scope::Census;
use crate::fork::generation;
use crate::ground::{self, Reason};
use crate::memory;
use crate::protocol::spin::SpinLock;

/// The identity of a thread that was spawned.
#[derive(Clone)]
pub struct Thread(pub(super) Arc<ground::Thread>);

impl Thread {
    /// The number by which traces and dumps know the thread. No other has it.
    pub fn id(&self) -> u64 {
        self.0.id
    }

    /// The bubble that holds the thread, until it ends.
    pub fn holder(&self) -> Option<Bubble> {
        Bubble::holding(&self.0)
    }

    /// Says that the thread works on `data`, as [`memory::attach`] does for the calling one.
    ///
    /// # Errors
    /// If `data` is found not to be mapped.
    pub fn attach_memory<T>(&self, data: *const [T]) -> std::result::Result<(), memory::Error> {
        let holder = self.holder();
        let around = holder.as_ref().and_then(Bubble::placed);
        memory::attach_to_thread(data, &self.0, around.map(Arc::as_ref))
    }
}

impl fmt::Debug for Thread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Thread").field(&self.id()).finish()
    }
}

/// Shared by a thread and its handle. `result` is the thread's until `is_done`, then the handle's.
pub(super) struct Outcome<T> {
    result: UnsafeCell<Option<Result<T>>>,
    is_done: AtomicBool,
    /// Whom to wake. The thread looks here after it has set `is_done`.
    joiner: SpinLock<Option<Arc<ground::Thread>>>,
    /// A scope waits for this to be dropped, since the result may borrow from it.
    census: Option<Arc<Census>>,
}

// SAFETY: the result passes from one thread to another, and is never shared.
unsafe impl<T: Send> Sync for Outcome<T> {}

impl<T> Outcome<T> {
    pub fn new(census: Option<&Arc<Census>>) -> Arc<Self> {
        Arc::new(Self {
            result: UnsafeCell::new(None),
            is_done: AtomicBool::new(false),
            joiner: SpinLock::default(),
            census: census.map(Census::enrol),
        })
    }

    /// For the thread, once.
    pub fn publish(&self, result: Result<T>) {
        // SAFETY: the handle does not look before `is_done`.
        unsafe { *self.result.get() = Some(result) };
        self.is_done.store(true, Release);
        let joiner = self.joiner.lock().take();
        joiner.inspect(|joiner| joiner.unpark());
    }

    /// `joiner` must be the calling thread.
    fn wait(&self, joiner: &ground::Thread) {
        if !ground::spin_until(joiner, || self.is_done()) {
            *self.joiner.lock() = Some(joiner.share());
            while !self.is_done() {
                joiner.park(Reason::Thread);
            }
        }
    }

    fn is_done(&self) -> bool {
        self.is_done.load(Acquire)
    }
}

impl<T> Drop for Outcome<T> {
    fn drop(&mut self) {
        /// Tells the scope even if the result's destructor panics.
        struct Leaving<'a>(&'a Census);

        impl Drop for Leaving<'_> {
            fn drop(&mut self) {
                self.0.leave();
            }
        }

        let leaving = self.census.as_deref().map(Leaving);
        if let (Some(Err(panic)), Some(Leaving(census))) = (self.result.get_mut().take(), &leaving)
        {
            census.panic.record(panic);
        }
    }
}

/// The right to wait for a thread and take its result. Dropping it lets the thread run on.
pub struct JoinHandle<T> {
    pub(super) thread: Thread,
    pub(super) outcome: Arc<Outcome<T>>,
}

impl<T> UnwindSafe for JoinHandle<T> {}
impl<T> RefUnwindSafe for JoinHandle<T> {}

impl<T> JoinHandle<T> {
    /// Waits for the thread to end, running it right here if no worker has yet. May switch.
    ///
    /// # Errors
    /// What the thread panicked with; or a message, in a process that was forked while it ran.
    ///
    /// # Panics
    /// If a thread joins itself.
    pub fn join(self) -> Result<T> {
        let (joiner, awaited, outcome) = (ground::current(), &*self.thread.0, &*self.outcome);
        let (is_done, burst) = (
            outcome.is_done(),
            joiner.local::<super::Ties>().burst.take(),
        );
        joiner
            .local::<super::Ties>()
            .joins_at_once
            .set(!is_done && burst == 1);
        if !is_done {
            if awaited.generation != generation() {
                return Err(Box::new("the thread was left behind by a fork"));
            }
            assert!(joiner.id != awaited.id, "a thread cannot join itself");
            crate::enter(|| {
                ground::beckon(joiner, awaited);
                outcome.wait(joiner);
            });
        }
        // SAFETY: the thread is done with the result, and this is the only handle.
        unsafe { (*outcome.result.get()).take() }.expect("a thread that is done has a result")
    }

    /// Whether [`join`](Self::join) would return at once with the thread's result.
    pub fn is_finished(&self) -> bool {
        self.outcome.is_done.load(Relaxed)
    }

    /// The thread's identity.
    pub fn thread(&self) -> &Thread {
        &self.thread
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("JoinHandle").field(&self.thread).finish()
    }
}
