//! Creating a task: running it at once, or recording its dependences and making it ready.

use std::alloc::Layout;
use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::Acquire;

use super::descriptor::{DETACHED, HAS_EDGES, ROUTED, STANDS_IN, Task, UNDEFERRED};
use super::router::{self, Route};
use super::shortcut::{self, Choice};
use super::{Completion, Dependence, Executor, budget, child, meter, ready, run, wait};
use crate::stats::{Cost, Count, Stopwatch};

/// What a task runs, and how.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Spec {
    /// Called with the address of the arguments.
    pub run: unsafe extern "C" fn(*mut u8),
    /// The task's first [`task_word`](Executor::task_word).
    pub word: usize,
    /// Among ready tasks, those of a higher priority run first.
    pub priority: u16,
    /// The task completes only once its [`Completion`] is fulfilled, too.
    pub is_detached: bool,
    /// The creator waits for the task's dependences, runs it, and waits until it is complete.
    pub is_undeferred: bool,
    /// If not 0, the program's function that `run` only passes on to, by which the task is known to
    /// traces and judged for its length. The arguments must begin with it too.
    pub stands_for: usize,
}

impl Spec {
    /// An ordinary task.
    #[inline]
    pub const fn new(run: unsafe extern "C" fn(*mut u8), word: usize) -> Self {
        Self {
            run,
            word,
            priority: 0,
            is_detached: false,
            is_undeferred: false,
            stands_for: 0,
        }
    }

    /// The address by which the task is known.
    #[inline]
    pub(super) fn function(&self) -> usize {
        match self.stands_for {
            0 => self.run as usize,
            function => function,
        }
    }
}

/// Whether a new task must be created [`with_care`](Spawn::with_care). On several nodes every task
/// with dependences has a route, so for those a policy alone is no reason.
#[inline(always)]
pub(super) fn needs_care(executor: &Executor, has_dependences: bool) -> bool {
    is_placed_or_observed(executor)
        || executor.pool.is_overdrawn.get()
        || !has_dependences && executor.scheduler().rules.may_govern(false)
}

/// Whether a new task with no dependence would be more than a plain one.
#[inline(always)]
pub(super) fn is_governed_or_observed(executor: &Executor) -> bool {
    executor.scheduler().rules.may_govern(false) || is_placed_or_observed(executor)
}

#[inline(always)]
fn is_placed_or_observed(executor: &Executor) -> bool {
    executor.router.next_node.get().is_some() || executor.is_observed.get()
}

/// Holds the arguments of a task that runs at once.
#[repr(C, align(16))]
struct Room(MaybeUninit<[u8; 128]>);

/// The arguments of [`Executor::spawn`]. Each method has the contract of that one.
pub(super) struct Spawn<'a, D, F> {
    pub executor: &'a Executor,
    pub spec: Spec,
    pub dependences: Option<D>,
    pub layout: Layout,
    pub fill: F,
}

impl<D, F> Spawn<'_, D, F>
where
    D: Iterator<Item = Dependence> + Clone,
    F: FnOnce(*mut u8, Option<Completion>),
{
    /// # Safety
    /// As for [`Executor::spawn`].
    #[inline(always)]
    pub unsafe fn without_care(self) {
        let is_governed =
            self.dependences.is_some() && self.executor.scheduler().rules.may_govern(true);
        let route = is_governed.then(|| self.route()).flatten();
        // SAFETY: passed on from the caller.
        unsafe { self.create(route, false) }
    }

    #[inline(always)]
    fn route(&self) -> Option<Route> {
        let route = Route::of_child(self.executor, self.dependences.is_some());
        route.filter(|_| self.spec.priority == 0 && !self.spec.is_undeferred)
    }

    /// Keeps hints, statistics and debts off the common path.
    ///
    /// # Safety
    /// As for [`Executor::spawn`].
    #[inline(never)]
    pub unsafe fn with_care(self) {
        let route = self.route();
        if self.executor.pool.is_overdrawn.get() {
            budget::repay_late(self.executor);
        }
        let is_observed = self.executor.is_observed.get();
        // SAFETY: passed on from the caller.
        unsafe { self.create(route, is_observed) }
    }

    /// # Safety
    /// As for [`Executor::spawn`].
    #[inline(always)]
    unsafe fn create(self, route: Option<Route>, is_observed: bool) {
        let Self {
            executor,
            spec,
            dependences,
            layout,
            fill,
        } = self;
        let frame = executor.frame();
        meter::steps(meter::TASK_STEPS);
        frame.burst.set(frame.burst.get() + 1);
        let choice = shortcut::choose(executor, frame, &spec, route.as_ref(), dependences.clone());
        let mut watch = Stopwatch::start(is_observed, executor.index);
        watch.count(Count::Tasks);
        let is_now = matches!(choice, Choice::RunNow | Choice::RunTiny)
            || spec.is_undeferred && !spec.is_detached && frame.is_clear_for(dependences.clone());
        let fits = layout.size() <= size_of::<Room>() && layout.align() <= align_of::<Room>();
        if is_now && fits && !is_observed {
            let mut room = Room(MaybeUninit::uninit());
            let arguments = room.0.as_mut_ptr().cast();
            fill(arguments, None);
            // SAFETY: the caller vouches for running the task.
            return run_now(executor, choice, || unsafe {
                run::call_bare(executor, spec.run, arguments, spec.word)
            });
        }
        let dependences = dependences.filter(|_| !is_now);
        let route = route.filter(|_| choice == Choice::Defer);
        watch.lap(Cost::Dependences);

        let flags = [
            (dependences.is_some(), HAS_EDGES),
            (route.is_some(), ROUTED),
            (spec.is_detached, DETACHED),
            (spec.is_undeferred, UNDEFERRED),
            (spec.stands_for != 0, STANDS_IN),
        ];
        let flags = flags.iter().map(|&(is, flag)| u16::from(is) * flag).sum();
        child::prepare_parent(executor, frame);
        let task = child::new(executor, frame, &spec, flags, layout);
        let completion = spec
            .is_detached
            .then(|| Completion::new(executor.scheduler(), task));
        // SAFETY: the task is new and ours, and the caller vouches for running it.
        unsafe {
            fill(Task::arguments(task), completion);
            watch.lap(Cost::Allocation);
            if is_now {
                return run_now(executor, choice, || run::execute_new(executor, task));
            }
            defer(executor, task, &spec, route, dependences, watch);
        }
    }
}

/// A task that is over at once leaves no debt.
#[inline(always)]
fn run_now(executor: &Executor, choice: Choice, run: impl FnOnce()) {
    executor.pool.is_overdrawn.set(false);
    let is_by_choice = matches!(choice, Choice::RunNow | Choice::RunTiny);
    let run = || executor.nesting.above_if(is_by_choice, run);
    executor.breadth.run_behind(choice == Choice::RunTiny, run);
}

/// # Safety
/// `task` must be a new child of the running task, with the flags that the other arguments imply,
/// and the caller must give it up.
#[inline(always)]
unsafe fn defer(
    executor: &Executor,
    task: *mut Task,
    spec: &Spec,
    route: Option<Route>,
    dependences: Option<impl Iterator<Item = Dependence> + Clone>,
    mut watch: Stopwatch,
) {
    executor.announce_tasks();
    // SAFETY: by this function's contract. The frame owns its table, and no task runs while that is used.
    let is_ready = unsafe {
        if let Some(route) = route {
            route.attach(executor, task, dependences.clone());
        }
        match dependences {
            Some(all) => (*executor.tables.of(executor.frame())).register(task, all, executor),
            None => true,
        }
    };
    watch.lap(Cost::Dependences);
    // SAFETY: the task is still ours if it is ready or undeferred.
    unsafe {
        if spec.is_undeferred {
            return run_undeferred(executor, task, is_ready);
        }
        match route {
            _ if !is_ready => {}
            Some(_) => _ = router::dispatch(executor, task, true, false),
            None => ready::publish_child(executor, task, spec.priority),
        }
    }
    watch.lap(Cost::Enqueue);
    if executor.pool.is_overdrawn.get() {
        budget::repay(executor);
    }
}

/// # Safety
/// `task` must be a new undeferred child of the running task, with edges unless `is_ready`.
#[inline(never)]
unsafe fn run_undeferred(executor: &Executor, task: *mut Task, is_ready: bool) {
    executor.pool.is_overdrawn.set(false);
    // SAFETY: the task is ours to run. Its memory stays ours, and its serial tells if it is reused.
    unsafe {
        if !is_ready {
            wait::until(executor, || Task::edges(task).unmet.is_met());
        }
        let (serial, is_detached) = ((*task).stamp.get().serial, (*task).is(DETACHED));
        run::execute_new(executor, task);
        if is_detached {
            let is_reused = || (*task).stamp.get().serial != serial;
            wait::until(executor, || is_reused() || (*task).holds.load(Acquire) == 0);
        }
    }
}
