//! Making a task's descriptor, within the memory budget.

use std::alloc::Layout;
use std::cell::Cell;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64};

use super::Executor;
use super::Spec;
use super::descriptor::{
    ADOPTED, BIAS, BOXED, Boxed, DETACHED, HAS_EDGES, IMPLICIT, IN_GROUP, Task, do_nothing,
};
use super::edges::Edges;
use super::pool::{self, Pool};
use super::state::Frame;

/// Past this depth a task is never run at once by choice, which would deepen the stack, and lets go
/// of ancestors that have finished, so that a chain of tasks takes constant memory.
pub(super) const DEEP: u32 = 48;

impl Executor {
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
    pub(super) fn new_task(
        &self,
        spec: &Spec,
        mut flags: u16,
        layout: Layout,
        may_wait: bool,
    ) -> *mut Task {
        let (pool, frame) = (&self.pool, self.frame());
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
    pub(super) fn respect_budget(&self, class: Option<usize>) {
        let frame = self.frame();
        if !self.pool.is_spent(crate::config::get().task_memory, class) {
            return;
        }
        let goal = frame.pending_children() / 2;
        while frame.pending_children() > goal && self.run_one() {}
        self.work_until(|| {
            frame.pending_children() <= goal || self.scheduler().unfulfilled.load(Relaxed) != 0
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
                self.scheduler().drop_refs(
                    task.parent.replace(parent.parent.get()),
                    1,
                    runner,
                    Some(self),
                );
            }
        }
    }
}
