//! The layout of a task.
//!
//! ```text
//! | Task, 64 bytes | Edges, with dependences | Route, under a policy | arguments, or their address |
//! ```
//!
//! A descriptor lives until the task and all its descendants have finished, so a live task's chain
//! of parents can be walked. Its memory stays a descriptor of the same member for the team's life.

use std::alloc::Layout;
use std::cell::Cell;
use std::ptr::{null, null_mut};
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64};

use super::Group;
use super::edges::Edges;
use super::router::Route;

/// What `Task::refs` starts at. It keeps the count from reaching zero while the task runs.
pub(super) const BIAS: u64 = 1 << 62;

pub(super) const HAS_EDGES: u16 = 1;
/// The arguments are an allocation of their own.
pub(super) const BOXED: u16 = 2;
/// It counts in its group itself, and not through its parent.
pub(super) const IN_GROUP: u16 = 4;
/// It completes only when its `Completion` is fulfilled as well.
pub(super) const DETACHED: u16 = 8;
/// Its creator waits to run it.
pub(super) const UNDEFERRED: u16 = 16;
/// Its parent has finished, and `parent` is a further ancestor.
pub(super) const ADOPTED: u16 = 32;
/// A member's own code in a region.
pub(super) const IMPLICIT: u16 = 64;
/// A task policy decides where it goes.
pub(super) const ROUTED: u16 = 128;
/// It is running or has run, and its `entry` is now a jump.
pub(super) const HAS_JUMP: u16 = 256;
/// Its boxed arguments went past the budget, and count in the team's overdraft.
pub(super) const OVERDRAWN: u16 = 512;
/// Its arguments begin with the function that its body stands for.
pub(super) const STANDS_IN: u16 = 1024;

/// What a task runs. It is given the address of the arguments.
pub(super) type Body = unsafe extern "C" fn(*mut u8);

#[derive(Clone, Copy)]
pub(super) union Entry {
    pub run: Body,
    /// An ancestor, by which walks up the tree skip levels.
    pub jump: *mut Task,
}

/// The start of every block of a pool, whatever the block is used for.
#[repr(C)]
#[derive(Clone, Copy)]
pub(super) struct Stamp {
    /// Counts the uses of the block. Only its owner touches this.
    pub serial: u32,
    /// The member whose pool it belongs to, which is the one that created the task.
    pub owner: u16,
    pub class: u8,
}

#[repr(C, align(64))]
pub(super) struct Task {
    pub stamp: Cell<Stamp>,
    /// While the block is free, the next free block.
    pub parent: Cell<*mut Task>,
    pub entry: Cell<Entry>,
    pub group: *const Group,
    /// What its frame's word starts as.
    pub word: Cell<usize>,
    /// `BIAS`, less the children whose subtrees were finished out of the frame's sight. When the
    /// body ends, the frame's count takes the place of `BIAS`, and zero frees the descriptor.
    pub refs: AtomicU64,
    /// The children that were finished out of the frame's sight.
    pub finished: AtomicU32,
    pub depth: Cell<u32>,
    pub flags: Cell<u16>,
    pub priority: u16,
    /// The member that runs its parent.
    pub parents_runner: Cell<u16>,
    /// In units of 8 bytes.
    pub arguments_at: u8,
    /// For a detached task, how many of its body and its fulfilment are yet to come.
    pub holds: AtomicU8,
}

const _: () = assert!(size_of::<Task>() == 64);

/// What stands in place of arguments that do not fit.
pub(super) struct Boxed {
    pub address: *mut u8,
    pub layout: Layout,
}

pub(super) extern "C" fn do_nothing(_: *mut u8) {}

impl Task {
    pub const fn implicit(member: usize) -> Self {
        Self {
            stamp: Cell::new(Stamp {
                serial: 0,
                owner: member as u16,
                class: 0,
            }),
            parent: Cell::new(null_mut()),
            entry: Cell::new(Entry { run: do_nothing }),
            group: null(),
            word: Cell::new(0),
            refs: AtomicU64::new(BIAS),
            finished: AtomicU32::new(0),
            depth: Cell::new(0),
            flags: Cell::new(IMPLICIT),
            priority: 0,
            parents_runner: Cell::new(0),
            arguments_at: 0,
            holds: AtomicU8::new(0),
        }
    }

    #[inline]
    pub fn is(&self, flags: u16) -> bool {
        self.flags.get() & flags != 0
    }

    #[inline]
    pub fn owner(&self) -> usize {
        self.stamp.get().owner as usize
    }

    /// # Safety
    /// The task must not have started.
    #[inline]
    pub unsafe fn body(&self) -> Body {
        // SAFETY: a jump takes the body's place only once the task runs.
        unsafe { self.entry.get().run }
    }

    /// # Safety
    /// `task` must have, or have last had, `HAS_EDGES`.
    #[inline]
    pub unsafe fn edges<'a>(task: *mut Task) -> &'a Edges {
        // SAFETY: the edges follow the header, in the same block.
        unsafe { &*task.add(1).cast() }
    }

    /// The bytes before the arguments of a task with these flags.
    #[inline]
    pub fn header_size(flags: u16) -> usize {
        size_of::<Self>()
            + usize::from(flags & HAS_EDGES != 0) * size_of::<Edges>()
            + usize::from(flags & ROUTED != 0) * size_of::<Route>()
    }

    /// # Safety
    /// `task` must be live, and `ROUTED`.
    #[inline]
    pub unsafe fn route(task: *mut Task) -> *mut Route {
        // SAFETY: the route is the last part of the header.
        unsafe {
            task.byte_add(Self::header_size((*task).flags.get() & HAS_EDGES))
                .cast()
        }
    }

    /// Where the arguments, or their `Boxed`, are.
    ///
    /// # Safety
    /// `task` must be live.
    #[inline]
    pub unsafe fn payload(task: *mut Task) -> *mut u8 {
        // SAFETY: the offset lies within the block.
        unsafe { task.cast::<u8>().add(8 * (*task).arguments_at as usize) }
    }

    /// # Safety
    /// `task` must be live.
    #[inline]
    pub unsafe fn arguments(task: *mut Task) -> *mut u8 {
        // SAFETY: the flag says what the payload is.
        unsafe {
            let payload = Self::payload(task);
            if (*task).is(BOXED) {
                (*payload.cast::<Boxed>()).address
            } else {
                payload
            }
        }
    }
}
