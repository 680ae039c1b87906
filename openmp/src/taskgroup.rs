//! Taskgroups. The core's two words hold a group's reductions and its flags.
//!
//! Above the flags is the address of the nearest group around it that has reductions, so a task
//! finds its copy in the same time however many other groups it is in.

use crate::context::Context;
use crate::copies::{Copies, Variable};
use crate::events::{self, Site, Task, Wait};
use crate::reduction::{self, Copy, Descriptor};
use marcel::task::Group;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

const REDUCTIONS: usize = 0;
const FLAGS: usize = 1;

const CANCELLED: usize = 1;
/// It only carries a worksharing construct's reductions, and the program does not see it.
const HIDDEN: usize = 2;
/// Its reductions are a box of [`Copies`], and not a [`Descriptor`].
const HAS_COPIES: usize = 4;
const ALL_FLAGS: usize = 7;

const _: () = assert!(ALL_FLAGS < align_of::<Group>());

fn open(context: &Context, reductions: usize, flags: usize, site: Site) {
    events::report(site, Task::begin_group);
    let outer = reducing(context)
        .next()
        .map_or(0, |group| &raw const *group as usize);
    context.member().begin_group([reductions, outer | flags]);
}

/// The running task's groups that have reductions, innermost first.
fn reducing(context: &Context) -> impl Iterator<Item = &Group> {
    let outer = |group: &&Group| {
        let address = group.words[FLAGS].load(Relaxed) & !ALL_FLAGS;
        // SAFETY: `open` stored null or a group that outlives this one.
        unsafe { (address as *const Group).as_ref() }
    };
    std::iter::successors(enclosing(context).next(), outer)
        .filter(|group| group.words[REDUCTIONS].load(Relaxed) != 0)
}

pub fn begin(context: &Context, site: Site) {
    open(context, 0, 0, site);
}

/// Opens the group in which a thread's tasks find the reductions of a worksharing construct.
pub fn begin_hidden(context: &Context, reductions: NonNull<Descriptor>, site: Site) {
    open(context, reductions.as_ptr() as usize, HIDDEN, site);
}

pub fn end(context: &Context, site: Site) {
    let reductions = enclosing(context).next().and_then(copies_of);
    events::wait(site, Wait::Group, move || context.member().end_group());
    if let Some(reductions) = reductions {
        // SAFETY: `reduce_copies` made the box, and the group's tasks have ended.
        unsafe {
            for copies in *Box::from_raw(reductions.as_ptr()) {
                copies.finish();
            }
        }
    }
}

/// The running task's groups, innermost first.
fn enclosing(context: &Context) -> impl Iterator<Item = &Group> {
    // SAFETY: no caller ends a group while it holds the iterator.
    std::iter::successors(unsafe { context.tasks().group() }, |group| group.outer())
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
    reducing(context)
        .filter(|group| copies_of(group).is_none())
        .filter_map(|group| NonNull::new(group.words[REDUCTIONS].load(Relaxed) as *mut _))
}

/// The innermost `taskgroup`, or else a hidden group.
#[cold]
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

#[inline]
pub fn is_cancelled(context: &Context) -> bool {
    let flags = |group: &Group| group.words[FLAGS].load(Relaxed);
    // Nearly always the innermost group settles it.
    enclosing(context).next().map_or(0, flags) & (CANCELLED | HIDDEN) != 0
        && cancellable(context).map_or(0, flags) & CANCELLED != 0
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

fn copies_of(group: &Group) -> Option<NonNull<Vec<Copies>>> {
    NonNull::new(group.words[REDUCTIONS].load(Relaxed) as *mut _)
        .filter(|_| group.words[FLAGS].load(Relaxed) & HAS_COPIES != 0)
}

/// Gives `variables` to the group that the running task has just opened, or, for the `task` `modifier`
/// of another construct, to a new hidden one. [`end`] combines their copies.
///
/// # Safety
/// The variables are as the compiler describes them, and outlive the group.
pub unsafe fn reduce_copies(
    context: &Context,
    variables: impl Iterator<Item = Variable>,
    modifier: Option<Site>,
) -> *mut u8 {
    if let Some(site) = modifier {
        open(context, 0, HIDDEN, site);
    }
    let group = enclosing(context)
        .next()
        .expect("reductions belong to a taskgroup");
    let reductions = Box::into_raw(Box::new(Vec::from_iter(variables.map(Copies::new))));
    group.words[REDUCTIONS].store(reductions as usize, Relaxed);
    group.words[FLAGS].fetch_or(HAS_COPIES, Relaxed);
    reductions.cast()
}

/// Like [`find_copy`], among the variables of [`reduce_copies`].
pub fn find_own_copy(context: &Context, address: *mut u8) -> Option<*mut u8> {
    // SAFETY: a group's reductions outlive its tasks.
    let of_group = |group| copies_of(group).map(|all| unsafe { all.as_ref() });
    let all = || reducing(context).filter_map(of_group).flatten();
    // Only a task whose parent ran on another thread comes with that thread's copy.
    let copies = all()
        .find(|copies| copies.is_known_as(address, context.index()))
        .or_else(|| all().find(|copies| copies.has_copy_at(address)))?;
    // SAFETY: by the contract of `reduce_copies`.
    Some(unsafe { copies.of(context.index(), context.team_size()) })
}
