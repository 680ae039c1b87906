//! Explicit tasks: OpenMP's clauses, on the core's tasks.

pub mod event;
mod stealing;
pub mod taskloop;

pub use stealing::Stealing;

use crate::cancel::{self, Target};
use crate::context::{self, Context};
use crate::region::Body;
use crate::scratch;
use crate::settings::settings;
use marcel::task::{Completion, Dependence, Spec};
use std::alloc::Layout;

/// What a construct says about a task, apart from its dependences.
#[derive(Clone, Copy, Default)]
pub struct Clauses {
    pub is_undeferred: bool,
    pub is_final: bool,
    pub is_detached: bool,
    /// Its arguments own something that only its body releases, so cancellation may not discard it.
    pub must_run: bool,
    pub priority: i32,
    /// It is deferred even outside any region. The creator then sees that it runs.
    pub may_linger: bool,
    /// See [`Spec::stands_for`]. Such a task `must_run`.
    pub stands_for: usize,
}

/// Precedes the arguments of a task that cancellation may discard.
struct Guard {
    body: Body,
    arguments_at: usize,
}

/// # Safety
/// `guard` points at a [`Guard`], with the arguments of its body where it says.
unsafe extern "C" fn run_unless_cancelled(guard: *mut u8) {
    if !cancel::is_cancelled(context::current(), Target::Taskgroup) {
        // SAFETY: `spawn` has laid the guard and the arguments out.
        unsafe {
            let Guard { body, arguments_at } = guard.cast::<Guard>().read();
            body(guard.add(arguments_at));
        }
    }
}

/// Creates any task. `fill` writes its arguments, unless the task is cancelled from the start.
///
/// # Safety
/// Any thread of the team may call `body` on what `fill` writes, which has `layout`.
pub unsafe fn spawn(
    context: &Context,
    body: Body,
    clauses: Clauses,
    dependences: impl ExactSizeIterator<Item = Dependence> + Clone,
    mut layout: Layout,
    fill: &mut dyn FnMut(*mut u8, Option<Completion>),
) {
    if clauses.is_detached {
        context.renew_after_fork();
    }
    let environment = context.environment();
    let mut spec = Spec::new(body, environment.of_child(clauses.is_final).word());
    spec.is_undeferred = clauses.is_undeferred
        || environment.is_final()
        || environment.runs_children_at_once() && !clauses.may_linger;
    spec.stands_for = clauses.stands_for;
    spec.is_detached = clauses.is_detached;
    if clauses.priority > 0 {
        spec.priority = clauses
            .priority
            .min(settings().max_task_priority)
            .try_into()
            .unwrap_or(u16::MAX);
    }
    let mut guard = None;
    // The program will fulfil a detached task's event whatever happens, so there must be one.
    if environment.is_cancellable() && !clauses.is_detached {
        if cancel::is_cancelled(context, Target::Taskgroup) {
            return;
        }
        if !clauses.must_run {
            let arguments_at = size_of::<Guard>().next_multiple_of(layout.align());
            layout = scratch::layout(
                arguments_at + layout.size(),
                layout.align().max(align_of::<Guard>()),
            );
            spec.run = run_unless_cancelled;
            guard = Some(Guard { body, arguments_at });
        }
    }
    let dependences = (dependences.len() > 0).then_some(dependences);
    // SAFETY: by this function's contract; the layout has room for the guard.
    unsafe {
        context
            .member()
            .spawn(spec, dependences, layout, |mut arguments, completion| {
                if let Some(guard) = guard {
                    let start = arguments;
                    arguments = start.add(guard.arguments_at);
                    start.cast::<Guard>().write(guard);
                }
                fill(arguments, completion);
            });
    }
}

/// Calls `body` as an undeferred task that has no dependence, unless it is cancelled from the start.
///
/// # Safety
/// The calling thread may call `body` on `arguments`.
#[inline(always)]
pub unsafe fn run_undeferred(context: &Context, body: Body, arguments: *mut u8, is_final: bool) {
    let environment = context.environment();
    if !(environment.is_cancellable() && cancel::is_cancelled(context, Target::Taskgroup)) {
        let word = environment.of_child(is_final).word();
        // SAFETY: by this function's contract.
        unsafe { context.member().run_undeferred(body, arguments, word) }
    }
}

/// Creates a task that calls `work`.
///
/// # Safety
/// Any thread of the team may call `work`, up to the team's next barrier.
pub unsafe fn spawn_closure(
    dependences: impl ExactSizeIterator<Item = Dependence> + Clone,
    work: impl FnOnce(),
) {
    /// # Safety
    /// `arguments` holds a `Boxed` that is not used again.
    unsafe extern "C" fn call(arguments: *mut u8) {
        // SAFETY: the closure below has written the box, and a task runs once.
        let work = unsafe { arguments.cast::<Boxed>().read() };
        if !cancel::is_cancelled(context::current(), Target::Taskgroup) {
            work();
        }
    }
    type Boxed<'a> = Box<dyn FnOnce() + 'a>;

    let clauses = Clauses {
        must_run: true,
        ..Clauses::default()
    };
    let mut work = Some(Box::new(work) as Boxed);
    // SAFETY: by this function's contract; the arguments have room for the box.
    unsafe {
        spawn(
            context::current(),
            call,
            clauses,
            dependences,
            Layout::new::<Boxed>(),
            &mut |arguments, _| {
                arguments
                    .cast::<Boxed>()
                    .write(work.take().expect("arguments are filled once"));
            },
        );
    }
}

/// Creates a task that does nothing but order its siblings.
pub fn spawn_empty(dependences: impl ExactSizeIterator<Item = Dependence> + Clone) {
    extern "C" fn nothing(_: *mut u8) {}
    if dependences.len() > 0 {
        // SAFETY: the task does nothing.
        unsafe {
            spawn(
                context::current(),
                nothing,
                Clauses::default(),
                dependences,
                Layout::new::<()>(),
                &mut |_, _| {},
            )
        };
    }
}

/// Runs the tasks that linger outside any region, as far as they are ready.
pub fn run_lingering(context: &Context) {
    while context.environment().is_sequential() && context.member().run_one() {}
}

/// `taskwait`.
#[inline]
pub fn wait_for_children() {
    if let Some(context) = context::try_current() {
        context.member().wait_for_children();
    }
}

/// `taskwait` with `depend` clauses.
pub fn wait_for(dependences: impl ExactSizeIterator<Item = Dependence> + Clone) {
    if dependences.len() > 0 {
        context::current().member().wait_for(dependences);
    }
}

/// `taskyield`.
pub fn yield_now() {
    if context::try_current().is_some_and(|context| !context.member().run_one()) {
        marcel::yield_now();
    }
}

/// A number that no other running task has, and that is never 0.
pub fn identity() -> usize {
    context::current().member().task_id()
}
