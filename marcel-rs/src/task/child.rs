//! Making the descriptor of a new child, and counting it in its parent.

use std::alloc::Layout;
use std::cell::Cell;
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64};

use super::ancestry::{self, DEEP};
use super::descriptor::{
    BIAS, BOXED, Boxed, Entry, HAS_EDGES, HAS_JUMP, IN_GROUP, Task, do_nothing,
};
use super::edges::Edges;
use super::frame::Frame;
use super::pool::{self, Pool};
use super::{Executor, Spec, budget};

const NOTHING: Spec = Spec::new(do_nothing, 0);

/// Gets the task of one of the executor's frames ready to have children.
#[inline(always)]
pub(super) fn prepare_parent(executor: &Executor, frame: &Frame) {
    if frame.task().depth.get() >= DEEP && !frame.task().is(HAS_JUMP) {
        prepare_bare_or_deep(executor, frame);
    }
}

#[inline(never)]
fn prepare_bare_or_deep(executor: &Executor, frame: &Frame) {
    if frame.is_bare() {
        let below = frame.below().expect("an implicit task is never bare");
        prepare_parent(executor, below);
        let was_overdrawn = executor.pool.is_overdrawn.get();
        let task = new(executor, below, &NOTHING, 0, Layout::new::<()>());
        executor.pool.is_overdrawn.set(was_overdrawn);
        frame.task.set(task);
    }
    if frame.task().depth.get() >= DEEP {
        // SAFETY: the task is running here. It has no jump, so it has had no child.
        unsafe { ancestry::shorten(executor, frame.task()) };
    }
}

/// A child of the running task, which is prepared, that has edges and does nothing.
pub(super) fn empty(executor: &Executor) -> *mut Task {
    new(
        executor,
        executor.frame(),
        &NOTHING,
        HAS_EDGES,
        Layout::new::<()>(),
    )
}

/// Allocates a child of a prepared parent, and counts it. Its arguments and route are left unset.
#[inline(always)]
pub(super) fn new(
    executor: &Executor,
    frame: &Frame,
    spec: &Spec,
    mut flags: u16,
    layout: Layout,
) -> *mut Task {
    let header = Task::header_size(flags);
    let offset = (header + layout.align() - 1) & !(layout.align() - 1);
    let class =
        Pool::class_for(offset + layout.size()).filter(|_| layout.align() <= pool::ALIGNMENT);
    let boxed_header = header + size_of::<Boxed>();
    let task = executor
        .pool
        .take(class.or(Pool::class_for(boxed_header)).unwrap_or(0));

    let (parent, group) = (frame.task(), frame.group.get());
    frame.children.set(frame.children.get().wrapping_add(1));
    frame.refs.set(frame.refs.get() + 1);
    if group != parent.group {
        // SAFETY: the parent opened this group.
        let created = unsafe { &(*group).created };
        created.set(created.get() + 1);
        flags |= IN_GROUP;
    }
    // SAFETY: the block is ours, and large enough for all that is written.
    unsafe {
        task.write(Task {
            stamp: Cell::new((*task).stamp.get()),
            parent: Cell::new(frame.task.get()),
            entry: Cell::new(Entry { run: spec.run }),
            group,
            word: Cell::new(spec.word),
            refs: AtomicU64::new(BIAS),
            finished: AtomicU32::new(0),
            depth: Cell::new(parent.depth.get() + 1),
            flags: Cell::new(flags),
            priority: spec.priority,
            parents_runner: Cell::new(executor.index as u16),
            arguments_at: (if class.is_some() { offset } else { header } / 8) as u8,
            holds: AtomicU8::new(2),
        });
        if flags & HAS_EDGES != 0 {
            task.add(1).cast::<Edges>().write(Edges::new());
        }
        if class.is_none() {
            box_arguments(executor, task, layout);
        }
    }
    task
}

/// # Safety
/// `task` must be new, with room for a `Boxed` as its payload.
unsafe fn box_arguments(executor: &Executor, task: *mut Task, layout: Layout) {
    let layout = Layout::from_size_align(layout.size().max(1), layout.align())
        .expect("a task's arguments fit in the address space");
    let flags = BOXED | budget::charge_boxed(executor, layout.size());
    let address = pool::allocate(layout);
    // SAFETY: by this function's contract.
    unsafe {
        (*task).flags.set((*task).flags.get() | flags);
        Task::payload(task)
            .cast::<Boxed>()
            .write(Boxed { address, layout });
    }
}
