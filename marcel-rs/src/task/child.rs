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
    if !is_prepared(frame) {
        prepare_bare_or_deep(executor, frame);
    }
}

#[inline(always)]
pub(super) fn is_prepared(frame: &Frame) -> bool {
    frame.task().depth.get() < DEEP || frame.task().is(HAS_JUMP)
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
    flags: u16,
    layout: Layout,
) -> *mut Task {
    let header = Task::header_size(flags);
    let inside = fit(header, layout);
    let boxed = || {
        (
            Pool::class_for(header + size_of::<Boxed>()).unwrap_or(0),
            header,
        )
    };
    let (class, offset) = inside.unwrap_or_else(boxed);
    let task = executor.pool.take(class);
    // SAFETY: the block is ours, and large enough for all that is written.
    unsafe {
        describe(executor, frame, task, spec, flags, offset);
        if inside.is_none() {
            box_arguments(executor, task, layout);
        }
    }
    task
}

/// Like `new`, if a free block holds the arguments. Returns their address too.
#[inline(always)]
pub(super) fn try_new(
    executor: &Executor,
    frame: &Frame,
    spec: &Spec,
    flags: u16,
    layout: Layout,
) -> Option<(*mut Task, *mut u8)> {
    let (class, offset) = fit(Task::header_size(flags), layout)?;
    let task = executor.pool.take_free(class)?;
    // SAFETY: the block is ours, and large enough for the header and the arguments.
    unsafe {
        describe(executor, frame, task, spec, flags, offset);
        Some((task, task.cast::<u8>().add(offset)))
    }
}

/// The class of the blocks that hold these arguments after a header, and where they go.
#[inline(always)]
fn fit(header: usize, layout: Layout) -> Option<(usize, usize)> {
    let offset = (header + layout.align() - 1) & !(layout.align() - 1);
    let class = Pool::class_for(offset + layout.size())?;
    (layout.align() <= pool::ALIGNMENT).then_some((class, offset))
}

/// Writes the header of a child whose payload is at `offset`, and counts it.
///
/// # Safety
/// `task` must be a block that the member has just taken, with room for that header.
#[inline(always)]
unsafe fn describe(
    executor: &Executor,
    frame: &Frame,
    task: *mut Task,
    spec: &Spec,
    flags: u16,
    offset: usize,
) {
    let (parent, group) = (frame.task.get(), frame.group.get());
    let (depth, is_in_group) = (frame.task().depth.get() + 1, group != frame.task().group);
    frame.refs.set(frame.refs.get() + 1);
    // SAFETY: by this function's contract. A group that is not the parent's is one that it has opened.
    unsafe {
        task.write(Task {
            stamp: Cell::new((*task).stamp.get()),
            parent: Cell::new(parent),
            entry: Cell::new(Entry { run: spec.run }),
            group,
            word: Cell::new(spec.word),
            refs: AtomicU64::new(BIAS),
            finished: AtomicU32::new(0),
            depth: Cell::new(depth),
            flags: Cell::new(flags),
            priority: spec.priority,
            parents_runner: Cell::new(executor.index as u16),
            arguments_at: (offset / 8) as u8,
            holds: AtomicU8::new(2),
        });
        if is_in_group {
            (*group).created.set((*group).created.get() + 1);
            (*task).flags.set(flags | IN_GROUP);
        }
        if flags & HAS_EDGES != 0 {
            task.add(1).cast::<Edges>().write(Edges::new());
        }
    }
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
