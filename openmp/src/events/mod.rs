//! What the program does, told to those who listen: an OMPT tool, or a race detector.
//!
//! The listeners are found when the program first uses OpenMP. If there is none, a construct pays one
//! test of a flag, or of its copy in the task's environment, and nothing else here runs or is kept.
//!
//! Otherwise each thread, region and task has a record, in which each listener has a place of its own.
//! The records of a thread's running tasks form a stack, and an [`Event`] belongs to the one on top.
//! An event that lets another thread go on is raised before the act, and one that has waited after it.

mod dependences;
mod event;
mod mutex;
mod region;
mod start;
mod task;
mod thread;
mod unheard;

pub use crate::arch::{Caller, Site};
pub use dependences::Depend;
pub use event::{Barrier, Cancellation, Edge, Ending, Event, Target, Wait, Work, WorkKind};
pub use mutex::{Mutex, MutexKind, Step};
pub use region::{Region, RegionKind, begin_initial, end_initial};
pub use start::are_on;
pub(crate) use start::{Listener, set_search};
pub use task::{Details, Frame, Task, TaskKind};
pub use thread::Thread;
pub(crate) use unheard::Unheard;

use std::any::Any;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;

/// `ompt_data_t`, which only the tool reads and writes.
pub type Word = AtomicU64;

/// What the race detector keeps for as long as a record lasts.
pub type Slot = OnceLock<Box<dyn Any + Send + Sync>>;

/// A call of the program's to the runtime. It has the calling task, if anyone listens.
#[derive(Clone, Copy)]
pub struct Call(Option<&'static Task>);

impl Call {
    #[inline(always)]
    pub fn task(self) -> Option<&'static Task> {
        self.0
    }

    #[inline(always)]
    pub fn raise(self, event: Event) {
        if let Some(task) = self.0 {
            task.raise(event);
        }
    }

    /// Calls `act` between the two edges of an event.
    #[inline(always)]
    pub fn around<R>(self, event: impl Fn(Edge) -> Event<'static>, act: impl FnOnce() -> R) -> R {
        self.raise(event(Edge::Begin));
        let result = act();
        self.raise(event(Edge::End));
        result
    }

    /// Calls `act`, which waits for this.
    #[inline(always)]
    pub fn wait<R>(self, wait: Wait, act: impl FnOnce() -> R) -> R {
        self.0.inspect(|task| task.begin_wait(wait));
        let result = act();
        self.0.inspect(|task| task.end_wait(wait));
        result
    }
}

/// Runs the `body` of a call that the program has made at `site`. It is compiled twice, and the copy
/// that runs without listeners has no trace of its events.
#[inline(always)]
#[expect(
    clippy::redundant_closure,
    reason = "without a copy in the rare branch, the common one stores what `body` holds"
)]
pub fn at<R>(site: Site, body: impl FnOnce(Call) -> R) -> R {
    #[cold]
    #[inline(never)]
    fn with_events<R>(site: Site, body: impl FnOnce(Call) -> R) -> R {
        let task = task();
        let outer = task.map(|task| task.enter(site));
        let result = body(Call(task));
        task.zip(outer)
            .inspect(|(task, outer)| task.restore(*outer));
        result
    }
    match are_on() {
        false => body(Call(None)),
        true => with_events(site, move |call| body(call)),
    }
}

/// Does `act` only if anyone listens.
#[inline(always)]
pub fn report(site: Site, act: impl FnOnce(&'static Task)) {
    at(
        site,
        #[inline(always)]
        move |call| _ = call.task().map(act),
    );
}

/// Like [`report`], but like [`greet`] it does not wait for the listeners to start.
#[inline(always)]
pub fn mention(site: Site, act: impl FnOnce(&'static Task)) {
    #[cold]
    #[inline(never)]
    fn mention(site: Site, act: impl FnOnce(&'static Task)) {
        if start::has_listeners(false) {
            report(site, act);
        }
    }
    if are_on() {
        mention(site, act);
    }
}

/// A call that does nothing but wait.
#[inline(always)]
pub fn wait<R>(site: Site, wait: Wait, act: impl FnOnce() -> R) -> R {
    at(
        site,
        #[inline(always)]
        move |call| call.wait(wait, act),
    )
}

/// The running task, if anyone listens. A thread of the program's is announced at its first call.
#[inline]
pub fn task() -> Option<&'static Task> {
    #[cold]
    fn task() -> Option<&'static Task> {
        start::has_listeners(true).then(Thread::running_task)
    }
    are_on().then(task)?
}

/// Tells the listeners of a thread that only asks about OpenMP. It does not wait for them to start,
/// since the thread may be a helper that one of them is waiting for.
#[inline]
pub fn greet() {
    #[cold]
    fn greet() {
        if start::has_listeners(false) {
            Thread::running_task();
        }
    }
    if are_on() {
        greet();
    }
}

/// Calls a `function` of the program's as the code of the running task.
///
/// # Safety
/// It takes these `arguments`.
pub unsafe fn call_program(function: usize, arguments: &[usize]) {
    let unwatched = Frame::default();
    let frame = task().map_or(&unwatched, |task| &task.frame);
    // SAFETY: by this function's contract.
    unsafe { crate::arch::call_in_frame(function, arguments, &frame.exit) }
}
