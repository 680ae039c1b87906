//! Explicit tasks: OpenMP's clauses, on the core's tasks.

pub mod event;
mod own_icvs;
pub mod recorded;
mod stealing;
pub mod taskloop;

pub use stealing::Stealing;

use crate::cancel::{self, Target};
use crate::context::{self, Context};
use crate::environment::Environment;
use crate::events::{self, Depend, Details, Site, Wait};
use crate::region::Body;
use crate::scratch;
use crate::settings::settings;
use event::Promise;
use marcel::task::Spec;
use std::alloc::Layout;

/// What a construct says about a task, apart from its dependences.
#[derive(Clone, Copy, Default)]
pub struct Clauses<'a> {
    pub is_undeferred: bool,
    pub is_final: bool,
    /// That of its `detach` clause.
    pub event: Option<&'a Promise>,
    /// It completes with its body, and the creator sees to the event afterwards.
    pub leaves_event: bool,
    /// Its arguments own something that only its body releases, so cancellation may not discard it.
    pub must_run: bool,
    pub priority: i32,
    /// It is deferred even outside any region. The creator then sees that it runs.
    pub may_linger: bool,
    /// See [`Spec::stands_for`]. Such a task `must_run`.
    pub stands_for: usize,
    pub site: Site,
    /// What the clauses above do not tell a listener.
    pub details: Details,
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
    dependences: impl ExactSizeIterator<Item = Depend> + Clone,
    mut layout: Layout,
    fill: &mut dyn FnMut(*mut u8),
) {
    let is_detached = clauses.event.is_some() && !clauses.leaves_event;
    if is_detached {
        context.renew_after_fork();
    }
    let environment = context.environment();
    let mut spec = Spec::new(body, environment.of_child(clauses.is_final).word());
    spec.is_undeferred = clauses.is_undeferred
        || environment.is_final()
        || environment.runs_children_at_once() && !clauses.may_linger;
    spec.stands_for = clauses.stands_for;
    spec.is_detached = is_detached;
    if clauses.priority > 0 {
        spec.priority = clauses
            .priority
            .min(settings().max_task_priority)
            .try_into()
            .unwrap_or(u16::MAX);
    }
    // The program will fulfil a detached task's event whatever happens, so there must be one.
    let is_cancellable = environment.is_cancellable() && !is_detached;
    if is_cancellable && cancel::is_cancelled(context, Target::Taskgroup) {
        return;
    }
    if environment.has_events() && events::task().is_some() {
        return events::report(clauses.site, |creator| {
            let items = Vec::from_iter(dependences);
            // SAFETY: by this function's contract.
            unsafe { recorded::spawn(creator, spec, &clauses, &items, layout, fill) }
        });
    }
    let mut guard = None;
    if is_cancellable && !clauses.must_run {
        let arguments_at = size_of::<Guard>().next_multiple_of(layout.align());
        layout = scratch::layout(
            arguments_at + layout.size(),
            layout.align().max(align_of::<Guard>()),
        );
        spec.run = run_unless_cancelled;
        guard = Some(Guard { body, arguments_at });
    }
    // SAFETY: by this function's contract; the layout has room for the guard.
    unsafe {
        queue(
            context,
            spec,
            &clauses,
            dependences,
            layout,
            |mut arguments| {
                if let Some(guard) = guard {
                    let start = arguments;
                    arguments = start.add(guard.arguments_at);
                    start.cast::<Guard>().write(guard);
                }
                fill(arguments);
            },
        );
    }
}

/// Gives a task to the core.
///
/// # Safety
/// Any thread of the team may run `spec` on what `fill` writes, which has `layout`.
#[inline(always)]
unsafe fn queue(
    context: &Context,
    mut spec: Spec,
    clauses: &Clauses,
    items: impl ExactSizeIterator<Item = Depend> + Clone,
    mut layout: Layout,
    fill: impl FnOnce(*mut u8),
) {
    // SAFETY: `spawn` has made the word.
    let is_mortal = unsafe { Environment::from_word(spec.word) }.is_mortal();
    let header = is_mortal.then(|| own_icvs::Header::wrap(&mut spec, &mut layout));
    let dependences = (items.len() > 0).then(|| items.map(|item| item.dependence));
    // SAFETY: by this function's contract.
    unsafe {
        context
            .member()
            .spawn(spec, dependences, layout, |arguments, completion| {
                fill(header.map_or(arguments, |it| it.write(context, arguments)));
                if let Some((promise, completion)) = clauses.event.zip(completion) {
                    promise.keep(completion);
                }
            });
    }
}

/// Creates a `target` task that calls `work`.
///
/// # Safety
/// Any thread of the team may call `work`, up to the team's next barrier.
pub unsafe fn spawn_closure(
    dependences: impl ExactSizeIterator<Item = Depend> + Clone,
    site: Site,
    work: impl FnOnce(),
) {
    /// # Safety
    /// `arguments` holds a `Boxed` that is not used again.
    unsafe extern "C" fn call(arguments: *mut u8) {
        // SAFETY: the closure below has written the box, and a task runs once.
        let work = unsafe { arguments.cast::<Boxed>().read() };
        if !recorded::is_discarded(context::current()) {
            work();
        }
    }
    type Boxed<'a> = Box<dyn FnOnce() + 'a>;

    let clauses = Clauses {
        must_run: true,
        site,
        details: Details {
            is_target: true,
            ..Details::default()
        },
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
            &mut |arguments| {
                arguments
                    .cast::<Boxed>()
                    .write(work.take().expect("arguments are filled once"));
            },
        );
    }
}

/// Creates a task that does nothing but order its siblings.
pub fn spawn_empty(dependences: impl ExactSizeIterator<Item = Depend> + Clone, site: Site) {
    extern "C" fn nothing(_: *mut u8) {}
    if dependences.len() > 0 {
        // SAFETY: the task does nothing.
        unsafe {
            spawn(
                context::current(),
                nothing,
                Clauses {
                    site,
                    ..Clauses::default()
                },
                dependences,
                Layout::new::<()>(),
                &mut |_| {},
            )
        };
    }
}

/// Runs the tasks that linger outside any region, as far as they are ready.
pub fn run_lingering(context: &Context) {
    while context.environment().is_sequential() && context.member().run_one() {}
}

/// `taskwait`.
#[inline(always)]
pub fn wait_for_children(site: Site) {
    events::wait(
        site,
        Wait::Children,
        #[inline(always)]
        || _ = context::try_current().map(|context| context.tasks().wait_for_children()),
    );
}

/// `taskwait` with `depend` clauses.
pub fn wait_for(items: impl ExactSizeIterator<Item = Depend> + Clone, site: Site) {
    if items.len() > 0 {
        let dependences = items.clone().map(|item| item.dependence);
        let wait = || context::current().member().wait_for(dependences);
        events::at(site, |call| match call.task() {
            Some(task) => recorded::wait_for(task, &Vec::from_iter(items), wait),
            None => wait(),
        });
    }
}

/// `taskyield`.
pub fn yield_now(site: Site) {
    events::at(site, |call| {
        call.task().inspect(|task| task.is_yielding.set(true));
        if context::try_current().is_some_and(|context| !context.member().run_one()) {
            marcel::yield_now();
        }
        call.task().inspect(|task| task.is_yielding.set(false));
    });
}

/// A number that no other running task has, and that is never 0.
pub fn identity() -> usize {
    context::current().member().task_id()
}
