//! Starting a thread, and its life from start to end.

use std::io;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::bubble::{self, Membership};
use super::handle::Outcome;
use super::scope::Census;
use super::{Bubble, JoinHandle, Scope, ScopedJoinHandle, Thread, Ties};
use crate::ground::{self, Slot, Tls};
use crate::runtime::Runtime;

/// Starts a thread. Never switches.
///
/// The thread has no stack until it first runs. Its thread-local variables are its own while it
/// lives but, as in a thread pool, an earlier thread may have left values in them: see
/// [`Builder::fresh_thread_locals`]. If the system has no room for its stack by then, the process
/// ends with a message; [`Builder::spawn`] returns an error instead.
///
/// ```
/// let answer = marcel::spawn(|| 6 * 7);
/// assert_eq!(answer.join().unwrap(), 42);
///
/// let failure = marcel::spawn(|| panic!("no answer")).join().unwrap_err();
/// assert_eq!(failure.downcast_ref(), Some(&"no answer"));
/// ```
///
/// The thread may outlive its creator, so it cannot borrow. [`scope`](crate::scope) allows that.
///
/// ```compile_fail,E0373
/// let local = 1;
/// marcel::spawn(|| local + 1);
/// ```
pub fn spawn<T: Send + 'static>(body: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    // SAFETY: the body and its result borrow nothing.
    unsafe { Builder::new().start_lazily(None, body) }
}

/// Hides a value's references from the compiler, which takes those in a function's arguments to be
/// valid until it returns. A scope may end just before its thread's outermost function does.
struct Veiled<T>(MaybeUninit<T>);

impl<T> Veiled<T> {
    fn into_inner(self) -> T {
        // SAFETY: it is initialised, and is not dropped here.
        unsafe { ManuallyDrop::new(self).0.assume_init_read() }
    }
}

impl<T> Drop for Veiled<T> {
    fn drop(&mut self) {
        // SAFETY: it is initialised.
        unsafe { self.0.assume_init_drop() };
    }
}

/// The settings of a thread to come.
///
/// ```
/// let bubble = marcel::Bubble::new();
/// let builder = marcel::Builder::new().bubble(&bubble).load(3).stack_size(64 << 20);
/// let thread = builder.spawn(marcel::Bubble::current)?;
/// assert_eq!(thread.join().unwrap(), Some(bubble));
/// # std::io::Result::Ok(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Builder {
    bubble: Option<Bubble>,
    load: u64,
    stack_size: Option<usize>,
    is_fresh: bool,
}

impl Builder {
    /// The settings of [`spawn`].
    pub fn new() -> Self {
        Self::default()
    }

    /// Starts the thread in a bubble.
    pub fn bubble(mut self, bubble: &Bubble) -> Self {
        self.bubble = Some(bubble.clone());
        self
    }

    /// Gives the thread a load from the start, as [`set_load`](crate::set_load) does later.
    pub fn load(mut self, load: u64) -> Self {
        self.load = load;
        self
    }

    /// Gives the thread a stack of at least this many bytes, and fresh thread-local variables.
    pub fn stack_size(mut self, bytes: usize) -> Self {
        self.stack_size = Some(bytes);
        self
    }

    /// Whether the thread's thread-local variables are initialised for it, and destroyed soon after
    /// its end. Starting it then costs as much as starting a kernel thread.
    pub fn fresh_thread_locals(mut self, is_fresh: bool) -> Self {
        self.is_fresh = is_fresh;
        self
    }

    /// Starts the thread, which gets its stack at once. Never switches.
    ///
    /// # Errors
    /// If the limit on threads or on address space is reached.
    pub fn spawn<T: Send + 'static>(
        self,
        body: impl FnOnce() -> T + Send + 'static,
    ) -> io::Result<JoinHandle<T>> {
        // SAFETY: the body and its result borrow nothing.
        unsafe { self.start(None, body) }
    }

    /// Like [`spawn`](Self::spawn), for a thread of a [`scope`](crate::scope).
    pub fn spawn_scoped<'scope, T: Send + 'scope>(
        self,
        scope: &'scope Scope<'scope, '_>,
        body: impl FnOnce() -> T + Send + 'scope,
    ) -> io::Result<ScopedJoinHandle<'scope, T>> {
        // SAFETY: the scope waits for its census.
        unsafe { self.start(Some(&scope.census), body) }.map(ScopedJoinHandle::new)
    }

    /// # Safety
    /// What the body and its result borrow must last until `census` has seen the thread leave.
    unsafe fn start<T: Send>(
        self,
        census: Option<&Arc<Census>>,
        body: impl FnOnce() -> T + Send,
    ) -> io::Result<JoinHandle<T>> {
        let runtime = Runtime::get();
        // A thread and the one that it blocks may need a kernel thread each.
        runtime.spares.provide(runtime, 2)?;
        // SAFETY: passed on from the caller.
        let handle = unsafe { self.make(census, body) };
        let ghost = &handle.thread.0;
        let slot = match self.stack_size {
            Some(size) => Slot::new(runtime, Some(size), Tls::Fresh),
            None => runtime.pools.take(runtime, crate::current_pu(), self.tls()),
        };
        slot.inspect_err(|_| ghost.abandon())?.give_to(ghost);
        self.launch(ghost);
        Ok(handle)
    }

    /// # Safety
    /// As for `start`.
    pub(super) unsafe fn start_lazily<T: Send>(
        self,
        census: Option<&Arc<Census>>,
        body: impl FnOnce() -> T + Send,
    ) -> JoinHandle<T> {
        // SAFETY: passed on from the caller.
        let handle = unsafe { self.make(census, body) };
        self.launch(&handle.thread.0);
        handle
    }

    /// # Safety
    /// As for `start`.
    unsafe fn make<T: Send>(
        &self,
        census: Option<&Arc<Census>>,
        body: impl FnOnce() -> T + Send,
    ) -> JoinHandle<T> {
        let outcome = Outcome::new(census);
        let (theirs, body) = (outcome.clone(), Veiled(MaybeUninit::new(body)));
        let life: Box<dyn FnOnce() + Send + '_> = Box::new(move || {
            let thread = ground::current();
            bubble::take_position(thread);
            let result = panic::catch_unwind(AssertUnwindSafe(body.into_inner()));
            // Its teams may be running on the joiner's kernel thread, so they end first.
            thread.run_exit_hooks();
            bubble::leave(thread);
            theirs.publish(result);
        });
        // SAFETY: all that the closure borrows is in `body` and in the outcome.
        let life: Box<dyn FnOnce() + Send> = unsafe { std::mem::transmute(life) };
        let tree = census.map_or(0, |census| census.tree);
        let thread = Thread(ground::Thread::ghost(self.tls(), tree, None, life));
        JoinHandle { thread, outcome }
    }

    fn tls(&self) -> Tls {
        match self.is_fresh || self.stack_size.is_some() {
            true => Tls::Fresh,
            false => Tls::Pooled,
        }
    }

    fn launch(self, ghost: &Arc<ground::Thread>) {
        let (runtime, creator) = (Runtime::get(), ground::current());
        let pu = ground::usual_pu(creator, runtime);
        ghost.pu.store(pu as u32, Relaxed);
        if self.load != 0 {
            ghost.set_first_load(self.load);
            bubble::keep_load(ghost, self.load);
        }
        if let Some(bubble) = self.bubble {
            let admitted = Membership::admit(ghost, &bubble);
            debug_assert!(admitted.is_ok());
        }
        let Ties {
            burst,
            joins_at_once,
            ..
        } = creator.local();
        burst.set(burst.get().wrapping_add(1));
        ground::launch(ghost, runtime, pu, burst.get(), joins_at_once.take());
    }
}
