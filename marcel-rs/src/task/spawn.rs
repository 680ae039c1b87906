//! Creating tasks.

use std::alloc::Layout;
use std::cell::Cell;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64};

use super::descriptor::{
    ADOPTED, BIAS, BOXED, Boxed, DETACHED, HAS_EDGES, IMPLICIT, IN_GROUP, ROUTED, Task, UNDEFERRED,
    do_nothing,
};
use super::edges::Edges;
use super::pool::{self, Pool};
use super::routing::Route;
use super::state::Frame;
use super::table::Table;
use super::{Completion, Dependence};
use crate::stats::{self, Cost, Count};
use crate::team::Member;

/// Tasks are deferred until their parent has created this many per member, without waiting.
const BURST_PER_MEMBER: usize = 64;
/// Ready tasks without dependences that are enough to feed any team, besides that many per member.
const PLENTY: usize = 1024;
/// Past this depth a task is never run at once by choice, which would deepen the stack, and lets go
/// of ancestors that have finished, so that a chain of tasks takes constant memory.
const DEEP: u32 = 48;

/// What a task runs, and how.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Spec {
    /// Called with the address of the arguments.
    pub run: unsafe extern "C" fn(*mut u8),
    /// The task's first [`task_word`](Member::task_word).
    pub word: usize,
    /// Among ready tasks, those of a higher priority run first.
    pub priority: u16,
    /// The task completes only once its [`Completion`] is fulfilled, too.
    pub is_detached: bool,
    /// The creator waits for the task's dependences, runs it, and waits until it is complete.
    pub is_undeferred: bool,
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
        }
    }
}

impl Member {
    /// Creates a child of the running task, which may run before this returns. May switch.
    ///
    /// `fill` writes the arguments, which have `layout`; for a detached task it is also given the
    /// completion. `dependences` is `None` for a task that has none.
    ///
    /// # Safety
    /// It must be sound for any member to call `spec.run` on the arguments, once. Neither function
    /// may unwind.
    #[inline(always)]
    pub unsafe fn spawn(
        &self,
        spec: Spec,
        dependences: Option<impl Iterator<Item = Dependence> + Clone>,
        layout: Layout,
        fill: impl FnOnce(*mut u8, Option<Completion>),
    ) {
        let is_governed = self.core().tasks.routing.may_govern(dependences.is_some());
        // SAFETY: passed on from the caller.
        unsafe {
            if is_governed || self.tasks.next_node.get().is_some() || self.tasks.is_observed.get() {
                self.spawn_with_care(spec, dependences, layout, fill);
            } else {
                self.spawn_by(None, false, spec, dependences, layout, fill);
            }
        }
    }

    /// Keeps policies and statistics off the common path.
    #[inline(never)]
    unsafe fn spawn_with_care(
        &self,
        spec: Spec,
        dependences: Option<impl Iterator<Item = Dependence> + Clone>,
        layout: Layout,
        fill: impl FnOnce(*mut u8, Option<Completion>),
    ) {
        let route = self.route_for(dependences.clone());
        let route = route.filter(|_| spec.priority == 0 && !spec.is_undeferred);
        // SAFETY: passed on from the caller.
        unsafe {
            self.spawn_by(
                route,
                self.tasks.is_observed.get(),
                spec,
                dependences,
                layout,
                fill,
            )
        }
    }

    #[inline(always)]
    unsafe fn spawn_by(
        &self,
        route: Option<Route>,
        is_observed: bool,
        spec: Spec,
        dependences: Option<impl Iterator<Item = Dependence> + Clone>,
        layout: Layout,
        fill: impl FnOnce(*mut u8, Option<Completion>),
    ) {
        let (local, frame) = (&self.tasks, self.tasks.frame());
        let mut watch = stats::Stopwatch::start(is_observed, self.index());
        watch.count(Count::Tasks);
        frame.burst.set(frame.burst.get() + 1);
        let in_burst = route.is_none()
            && !spec.is_undeferred
            && frame.burst.get() > BURST_PER_MEMBER
            && self.is_free_to_run(&spec, frame);
        let is_tiny = in_burst && local.grain.is_tiny(spec.run as usize);
        let is_clear = || match (&dependences, self.table_of(frame)) {
            (Some(dependences), Some(table)) => table.is_clear_for(dependences.clone()),
            _ => true,
        };
        // A task that is over before its next sibling exists need not be recorded.
        let at_once = (is_tiny || spec.is_undeferred) && !spec.is_detached && is_clear()
            || in_burst
                && dependences.is_none()
                && local.deque.len() > PLENTY + BURST_PER_MEMBER * self.team_size();
        let dependences = dependences.filter(|_| !at_once);
        watch.lap(Cost::Dependences);

        let flags = [
            (dependences.is_some(), HAS_EDGES),
            (route.is_some(), ROUTED),
            (spec.is_detached, DETACHED),
            (spec.is_undeferred, UNDEFERRED),
        ];
        let task = self.new_task(
            &spec,
            flags.iter().map(|&(is, flag)| u16::from(is) * flag).sum(),
            layout,
            true,
        );
        // SAFETY: the task is new, and the caller vouches for running it.
        unsafe {
            fill(
                Task::arguments(task),
                spec.is_detached.then(|| Completion::new(self, task)),
            );
            watch.lap(Cost::Allocation);
            if at_once && is_tiny {
                return local.grain.try_out(|| self.run_here(task));
            } else if at_once {
                return self.run_here(task);
            }
            local.grain.interrupt();
            self.announce_tasks();
            if let Some(route) = route {
                Task::route(task).write(route);
                if let Some((table, dependences)) = self.table_of(frame).zip(dependences.clone()) {
                    self.gather(task, &route, || table.predecessors(dependences));
                }
            }
            let is_ready =
                dependences.is_none_or(|dependences| self.register(frame, task, dependences));
            watch.lap(Cost::Dependences);
            if spec.is_undeferred {
                self.run_undeferred(task, is_ready);
            } else if is_ready {
                match route {
                    Some(_) => _ = self.dispatch(task, true, false),
                    None => self.publish(task),
                }
                watch.lap(Cost::Enqueue);
            }
        }
    }

    /// Waits for the earlier children of the running task that these dependences conflict with.
    pub fn wait_for(&self, dependences: impl Iterator<Item = Dependence> + Clone) {
        let spec = Spec {
            is_undeferred: true,
            ..Spec::new(do_nothing, 0)
        };
        // SAFETY: the task does nothing.
        unsafe { self.spawn(spec, Some(dependences), Layout::new::<()>(), |_, _| {}) }
    }

    #[inline]
    fn is_free_to_run(&self, spec: &Spec, frame: &Frame) -> bool {
        frame.burst.get() > BURST_PER_MEMBER * self.team_size()
            && !spec.is_detached
            && spec.priority == 0
            && frame.task().depth.get() < DEEP
    }

    #[inline]
    fn table_of<'a>(&self, frame: &'a Frame) -> Option<&'a Table> {
        // SAFETY: the frame owns its table, which is changed only by `register`.
        unsafe { frame.table.get().as_ref() }
    }

    #[inline]
    unsafe fn register(
        &self,
        frame: &Frame,
        task: *mut Task,
        dependences: impl Iterator<Item = Dependence>,
    ) -> bool {
        if frame.table.get().is_null() {
            frame.table.set(Box::into_raw(
                self.tasks
                    .tables
                    .borrow_mut()
                    .pop()
                    .unwrap_or_else(|| Box::new(Table::new())),
            ));
        }
        // SAFETY: the frame owns its table, and no task runs during this call.
        unsafe { (*frame.table.get()).register(task, dependences, self) }
    }

    /// From now on, members that wait for a phase also look for tasks.
    #[inline]
    pub(crate) fn announce_tasks(&self) {
        let has_tasks = &self.core().signal.has_tasks;
        if !has_tasks.load(Relaxed) && !has_tasks.swap(true, AcqRel) {
            self.core().wake_all(self.index());
        }
    }

    #[inline(never)]
    unsafe fn run_undeferred(&self, task: *mut Task, is_ready: bool) {
        // SAFETY: the task is ours to run. Its memory stays ours, and its serial tells if it is reused.
        unsafe {
            if !is_ready {
                self.work_until(|| Task::edges(task).unmet.is_met());
            }
            let (serial, is_detached) = ((*task).stamp.get().serial, (*task).is(DETACHED));
            self.run_here(task);
            if is_detached {
                self.work_until(|| {
                    (*task).stamp.get().serial != serial || (*task).holds.load(Acquire) == 0
                });
            }
        }
    }

    /// A child that has edges and does nothing.
    pub(super) fn new_empty_task(&self) -> *mut Task {
        self.new_task(
            &Spec::new(do_nothing, 0),
            HAS_EDGES,
            Layout::new::<()>(),
            false,
        )
    }

    /// Allocates a child of the running task, and counts it.
    #[inline(always)]
    fn new_task(&self, spec: &Spec, mut flags: u16, layout: Layout, may_wait: bool) -> *mut Task {
        let (pool, frame) = (&self.tasks.pool, self.tasks.frame());
        let header = Task::header_size(flags);
        let offset = (header + layout.align() - 1) & !(layout.align() - 1);
        let class =
            Pool::class_for(offset + layout.size()).filter(|_| layout.align() <= pool::ALIGNMENT);
        if may_wait && class.is_none_or(|class| !pool.has_free(class)) {
            self.respect_budget(class);
        }
        if frame.task().depth.get() >= DEEP && frame.burst.get() == 1 {
            self.skip_finished_ancestors(frame);
        }

        let (parent, group) = (frame.task(), frame.group.get());
        frame.children.set(frame.children.get().wrapping_add(1));
        frame.refs.set(frame.refs.get() + 1);
        if group != parent.group {
            // SAFETY: the running task opened this group.
            let created = unsafe { &(*group).created };
            created.set(created.get() + 1);
            flags |= IN_GROUP;
        }
        let task = pool.take(class.unwrap_or(0), self.index());
        // SAFETY: the block is ours, and large enough for all that is written.
        unsafe {
            task.write(Task {
                stamp: Cell::new((*task).stamp.get()),
                parent: Cell::new(frame.task.get()),
                run: spec.run,
                group,
                word: Cell::new(spec.word),
                refs: AtomicU64::new(BIAS),
                finished: AtomicU32::new(0),
                depth: Cell::new(parent.depth.get() + 1),
                flags: Cell::new(if class.is_some() {
                    flags
                } else {
                    flags | BOXED
                }),
                priority: spec.priority,
                parents_runner: Cell::new(self.index() as u16),
                arguments_at: (if class.is_some() { offset } else { header } / 8) as u8,
                holds: AtomicU8::new(2),
            });
            if flags & HAS_EDGES != 0 {
                task.add(1).cast::<Edges>().write(Edges::new());
            }
            if class.is_none() {
                let layout =
                    Layout::from_size_align_unchecked(layout.size().max(1), layout.align());
                pool.count_boxed(layout.size() as isize);
                Task::payload(task).cast::<Boxed>().write(Boxed {
                    address: pool::allocate(layout),
                    layout,
                });
            }
        }
        task
    }

    /// Past the memory budget, helps until half of the running task's children have finished. It
    /// goes on regardless if they may be waiting for an event that only this thread would fulfil.
    #[cold]
    fn respect_budget(&self, class: Option<usize>) {
        let frame = self.tasks.frame();
        if !self
            .tasks
            .pool
            .is_spent(crate::config::get().task_memory, class)
        {
            return;
        }
        let goal = frame.pending_children() / 2;
        while frame.pending_children() > goal && self.run_one() {}
        self.work_until(|| {
            frame.pending_children() <= goal || self.core().tasks.unfulfilled.load(Relaxed) != 0
        });
    }

    /// Makes the running task's parent its nearest ancestor that is still running.
    #[cold]
    fn skip_finished_ancestors(&self, frame: &Frame) {
        let task = frame.task();
        // Thieves walk up from descendants, so there must be none.
        if !frame.is_settled() || task.is(DETACHED) {
            return;
        }
        // SAFETY: we hold the parent, which holds its own, and which changes no more once its body
        // has ended. The count on the further one is taken before that on the nearer is dropped.
        unsafe {
            while !(*task.parent.get()).is(IMPLICIT)
                && (*task.parent.get()).refs.load(Acquire) < BIAS / 2
            {
                let parent = &*task.parent.get();
                let runner = task
                    .parents_runner
                    .replace(parent.parents_runner.get())
                    .into();
                (*parent.parent.get()).refs.fetch_add(1, Relaxed);
                if parent.is(IN_GROUP) {
                    (*parent.group).finished.fetch_sub(1, Relaxed);
                }
                task.flags
                    .set(task.flags.get() | ADOPTED | parent.flags.get() & IN_GROUP);
                task.depth.set(parent.depth.get());
                self.core().drop_refs(
                    task.parent.replace(parent.parent.get()),
                    1,
                    runner,
                    Some(self),
                );
            }
        }
    }
}
