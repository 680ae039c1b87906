//! Tasks that are ordered by tags.

use std::alloc::Layout;
use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::panic::{self, AssertUnwindSafe};

use super::region;
use crate::first_panic::FirstPanic;
use crate::no_unwind::no_unwind;
use crate::task::{self, Access, Dependence, Executor, Spec};

/// How a task uses the datum that a number stands for. The number may be an index or an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Tag {
    /// It reads: after the earlier tasks that write, and beside those that read.
    In(usize),
    /// It writes: after every earlier task with this number.
    Out(usize),
    /// It reads and writes, which orders it as `Out` does.
    InOut(usize),
}

impl Tag {
    #[inline]
    fn dependence(&self) -> Dependence {
        let (tag, access) = match *self {
            Self::In(tag) => (tag, Access::Read),
            Self::Out(tag) | Self::InOut(tag) => (tag, Access::Write),
        };
        Dependence { tag, access }
    }
}

/// Creates tasks that may borrow whatever outlives the call of [`tasks`].
///
/// It stays with the thread that made that call, whose order of spawning is what tags refer to. A
/// task that wants tasks of its own calls [`tasks`] again.
pub struct Tasks<'scope, 'env: 'scope> {
    member: &'scope Executor,
    /// The id of the task that the body runs as.
    parent: Cell<usize>,
    panic: &'scope FirstPanic,
    invariant: PhantomData<(&'scope mut &'scope (), &'env mut &'env ())>,
}

/// Calls `body`, then runs or waits for every task that it has spawned. May switch.
///
/// A task has no stack of its own, and costs far less than a thread. It may take locks, but may
/// wait for another task only through tags. Tags order tasks and do not lend data: share that as
/// threads would.
///
/// # Panics
/// With the panic of `body`, or else the first of a task, after which no other task is started.
///
/// ```
/// use marcel::Tag::{In, InOut, Out};
/// use marcel::sync::Mutex;
///
/// let [x, y] = [0, 0].map(Mutex::new);
/// marcel::tasks(|tasks| {
///     tasks.spawn(&[Out(0)], || *x.lock().unwrap() = 20);
///     tasks.spawn(&[InOut(0)], || *x.lock().unwrap() += 1);
///     tasks.spawn(&[In(0), Out(1)], || *y.lock().unwrap() = 2 * *x.lock().unwrap());
/// });
/// assert_eq!(y.into_inner().unwrap(), 42);
/// ```
///
/// A task cannot borrow what ends before the call does,
///
/// ```compile_fail,E0373
/// marcel::tasks(|tasks| {
///     let local = 1;
///     tasks.spawn(&[], || assert_eq!(local, 1));
/// });
/// ```
///
/// nor spawn a sibling.
///
/// ```compile_fail,E0277
/// marcel::tasks(|tasks| tasks.spawn(&[], || tasks.spawn(&[], || ())));
/// ```
pub fn tasks<'env, R>(body: impl for<'scope> FnOnce(&'scope Tasks<'scope, 'env>) -> R + Send) -> R {
    region::in_region(|member| {
        let panic = FirstPanic::default();
        let tasks = Tasks {
            member,
            parent: Cell::new(0),
            panic: &panic,
            invariant: PhantomData,
        };
        let body = || {
            tasks.parent.set(member.task_id());
            panic::catch_unwind(AssertUnwindSafe(|| body(&tasks)))
        };
        // SAFETY: the body's panic is caught.
        panic.resume_after(no_unwind(|| unsafe { task::apart(member, body) }))
    })
}

impl<'scope> Tasks<'scope, '_> {
    /// Creates a task, which starts once the earlier ones that its tags conflict with have ended.
    /// This call may run it, or earlier ones, so the caller must hold no lock that they take.
    /// May switch.
    #[inline]
    pub fn spawn<F: FnOnce() + Send + 'scope>(&self, tags: &[Tag], body: F) {
        /// # Safety
        /// `arguments` must be a pair that `spawn` wrote, and this must be called once for it.
        unsafe extern "C" fn run<F: FnOnce()>(arguments: *mut u8) {
            // SAFETY: `spawn` wrote this pair, and the task runs once.
            let (panic, body) = unsafe { arguments.cast::<(&FirstPanic, F)>().read() };
            panic.catch(move || {
                if !panic.has_happened() {
                    body();
                }
            });
        }

        let executor = self.executor();
        let dependences = (!tags.is_empty()).then(|| tags.iter().map(Tag::dependence));
        // SAFETY: the body may go to any thread and its panic is caught. `tasks` waits for it, and
        // the place has the pair's layout.
        no_unwind(|| unsafe {
            executor.spawn(
                Spec::new(run::<F>, 0),
                dependences,
                Layout::new::<(&FirstPanic, F)>(),
                |place, _| place.cast::<(&FirstPanic, F)>().write((self.panic, body)),
            );
        });
    }

    /// Runs or waits for the tasks that have been spawned so far. May switch.
    pub fn wait(&self) {
        let executor = self.executor();
        no_unwind(|| executor.wait_for_children());
    }

    /// The bounds of `tasks` and `join` keep `self` out of other closures, but a wrapper that checks
    /// the thread at run time can carry it into one.
    #[inline]
    fn executor(&self) -> &Executor {
        assert!(
            self.member.task_id() == self.parent.get(),
            "`Tasks` is for the body of its own call of `tasks`, and not for a task or a nested call"
        );
        self.member
    }
}

impl fmt::Debug for Tasks<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tasks").finish_non_exhaustive()
    }
}
