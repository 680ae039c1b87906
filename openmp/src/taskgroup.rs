//! Taskgroups. The core's two words hold a group's reductions and its flags.

use crate::context::Context;
use crate::reduction::{self, Copy, Descriptor};
use marcel::task::Group;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

const REDUCTIONS: usize = 0;
const FLAGS: usize = 1;

const CANCELLED: usize = 1;
/// It only carries a worksharing construct's reductions, and the program does not see it.
const HIDDEN: usize = 2;

pub fn begin(context: &Context) {
    context.member().begin_group([0, 0]);
}

/// Opens the group in which a thread's tasks find the reductions of a worksharing construct.
pub fn begin_hidden(context: &Context, reductions: NonNull<Descriptor>) {
    context
        .member()
        .begin_group([reductions.as_ptr() as usize, HIDDEN]);
}

pub fn end(context: &Context) {
    context.member().end_group();
}

/// The running task's groups, innermost first.
fn enclosing(context: &Context) -> impl Iterator<Item = &Group> {
    // SAFETY: no caller ends a group while it holds the iterator.
    std::iter::successors(unsafe { context.member().group() }, |group| group.outer())
}

/// Gives reductions to the group that the running task has just opened.
///
/// # Safety
/// The descriptor is as the compiler makes it, and outlives the group.
pub unsafe fn reduce(context: &Context, mut reductions: NonNull<Descriptor>) {
    // SAFETY: by this function's contract.
    unsafe { reductions.as_mut() }.allocate(context.team_size());
    let group = enclosing(context)
        .next()
        .expect("reductions belong to a taskgroup");
    group.words[REDUCTIONS].store(reductions.as_ptr() as usize, Relaxed);
}

/// The reductions of the running task's groups, innermost first.
fn reductions(context: &Context) -> impl Iterator<Item = NonNull<Descriptor>> {
    enclosing(context)
        .filter_map(|group| NonNull::new(group.words[REDUCTIONS].load(Relaxed) as *mut _))
}

/// The innermost `taskgroup`, or else a hidden group.
fn cancellable(context: &Context) -> Option<&Group> {
    let is_visible = |group: &&Group| group.words[FLAGS].load(Relaxed) & HIDDEN == 0;
    enclosing(context)
        .find(is_visible)
        .or_else(|| enclosing(context).next())
}

pub fn cancel(context: &Context) {
    if let Some(group) = cancellable(context) {
        group.words[FLAGS].fetch_or(CANCELLED, Relaxed);
    }
}

pub fn is_cancelled(context: &Context) -> bool {
    cancellable(context).is_some_and(|group| group.words[FLAGS].load(Relaxed) & CANCELLED != 0)
}

/// The calling thread's copy of the variable at `address`, which is the original or any thread's
/// copy, in the innermost construct that reduces it.
pub fn find_copy(context: &Context, address: usize) -> Option<Copy> {
    let mut descriptors =
        reductions(context).chain(std::iter::once_with(|| context.region().reductions()).flatten());
    // SAFETY: a construct's descriptor outlives its tasks.
    descriptors
        .find_map(|descriptor| unsafe { reduction::copy_in(descriptor, address, context.index()) })
}
