//! Explicit tasks while anyone listens to events. The core's task then holds only a record and the
//! address of the arguments, which are in a [`Block`] of their own.

use super::event::Promise;
use super::{Clauses, queue};
use crate::cancel::{self, Target};
use crate::context::{self, Context};
use crate::events::{self, Cancellation, Depend, Details, Event, Task, TaskKind};
use crate::scratch::Block;
use marcel::task::Spec;
use std::alloc::Layout;
use std::sync::Arc;

#[repr(C)]
struct Recorded {
    /// See [`Spec::stands_for`].
    function: usize,
    body: usize,
    arguments: Block,
    record: Arc<Task>,
    must_run: bool,
}

/// Announces a child of `creator`, which is the running task.
fn create(
    creator: &Task,
    details: Details,
    items: &[Depend],
    event: Option<&Promise>,
) -> Arc<Task> {
    let record = Task::new(TaskKind::Explicit, details);
    let create = |awaits_event| creator.create(&record, items, awaits_event);
    match event {
        Some(promise) => promise.attach(&record, create),
        None => create(false),
    }
    record
}

/// Creates the task of `spec` as a child of `creator`, which is the running one.
///
/// # Safety
/// As for [`spawn`](super::spawn).
#[cold]
pub(super) unsafe fn spawn(
    creator: &Task,
    mut spec: Spec,
    clauses: &Clauses,
    items: &[Depend],
    layout: Layout,
    fill: &mut dyn FnMut(*mut u8),
) {
    let context = context::current();
    let arguments = Block::new(layout);
    fill(arguments.start());
    let own_memory = (layout.size() > 0).then(|| (arguments.start().addr(), layout.size()));
    let details = Details {
        is_undeferred: spec.is_undeferred,
        is_final: clauses.is_final || context.environment().is_final(),
        memory: clauses.details.memory.or(own_memory),
        ..clauses.details
    };
    let body = std::mem::replace(&mut spec.run, run) as usize;
    if spec.stands_for == 0 {
        spec.stands_for = body;
    }
    let task = Recorded {
        function: spec.stands_for,
        body,
        arguments,
        record: create(creator, details, items, clauses.event),
        must_run: clauses.must_run || spec.is_detached,
    };
    let layout = Layout::new::<Recorded>();
    // SAFETY: `run` takes what is written here, and the caller vouches for the body.
    unsafe {
        queue(
            context,
            spec,
            clauses,
            items.iter().copied(),
            layout,
            |to| to.cast::<Recorded>().write(task),
        );
    }
}

/// # Safety
/// `task` holds a [`Recorded`] that is not used again, and whose body takes its arguments.
unsafe extern "C" fn run(task: *mut u8) {
    // SAFETY: by this function's contract.
    let task = unsafe { task.cast::<Recorded>().read() };
    task.record.start();
    let context = context::current();
    if task.must_run || !is_discarded(context) {
        // SAFETY: by this function's contract.
        unsafe { events::call_program(task.body, &[task.arguments.start().expose_provenance()]) };
    }
    finish(context);
}

fn is_cancelled(context: &Context) -> bool {
    context.environment().is_cancellable() && cancel::is_cancelled(context, Target::Taskgroup)
}

/// Whether the running task, which has just started, is to skip its code.
pub fn is_discarded(context: &Context) -> bool {
    let is_discarded = is_cancelled(context);
    if is_discarded && let Some(task) = events::task() {
        task.raise(Event::Cancel(Target::Taskgroup, Cancellation::Discarded));
    }
    is_discarded
}

fn finish(context: &Context) {
    Task::finish(is_cancelled(context));
}

/// Tells of an undeferred task that has begun in the core, and whose code the caller runs itself.
#[cold]
pub fn begin_in_place(context: &Context, clauses: &Clauses) {
    if let Some(creator) = events::task() {
        creator.enter(clauses.site);
        let details = Details {
            is_undeferred: true,
            is_final: context.environment().is_final(),
            ..clauses.details
        };
        let record = create(creator, details, &[], clauses.event);
        record.start().run_by_caller(clauses.site);
    }
}

/// Tells of its end.
#[cold]
pub fn end_in_place(context: &Context) {
    if let Some(creator) = events::task().and_then(Task::below) {
        finish(context);
        creator.leave();
    }
}

/// Calls `wait`, which is a `taskwait` of `task` for these items.
#[cold]
pub(super) fn wait_for(task: &Task, items: &[Depend], wait: impl FnOnce()) {
    let details = Details {
        is_undeferred: true,
        is_mergeable: true,
        ..Details::default()
    };
    let record = Task::new(TaskKind::Taskwait, details);
    task.create(&record, items, false);
    wait();
    task.unblock(&record);
}
