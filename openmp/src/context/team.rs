//! What the members of a team share.

use super::Context;
use crate::dialect::Dialect;
use crate::reduction::Descriptor;
use crate::workshare::{Chain, Pace, Space, Tree};
use crossbeam_utils::CachePadded;
use once_cell::race::OnceBox;
use std::cell::Cell;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicPtr, AtomicU32, AtomicU64};

/// It is kept from one region to the next.
pub struct Region {
    pub size: u32,
    opener: *const Context,
    pub extras: Cell<Extras>,
    /// How each member displays its affinity as it starts, if it does.
    pub(crate) displayed_as: Cell<Option<Dialect>>,
    pub(crate) chain: Chain,
    /// The trees for reductions: the barrier's, and one that the thread numbers alone decide.
    pub(crate) tree: OnceBox<Tree>,
    pub(crate) fixed_tree: OnceBox<Tree>,
    pub(crate) cancellation: CachePadded<Cancellation>,
    pub(crate) departure: CachePadded<Departure>,
    /// What a `single` passes on with `copyprivate`.
    pub(crate) broadcast: CachePadded<AtomicPtr<u8>>,
}

// SAFETY: the master writes its cells, and its context, only between regions.
unsafe impl Sync for Region {}
// SAFETY: it owns nothing that is tied to a thread.
unsafe impl Send for Region {}

/// What a region may have besides its body.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Extras {
    /// The loop of a combined construct, which the members are in from the start.
    pub work: Option<(Space, Pace)>,
    /// That loop is over sections.
    pub is_sections: bool,
    pub reductions: Option<NonNull<Descriptor>>,
}

impl Region {
    pub(crate) fn new(opener: &Context, size: u32) -> Self {
        let (extras, chain, cancellation, broadcast) = Default::default();
        Self {
            size,
            opener,
            extras,
            displayed_as: Cell::new(None),
            chain,
            tree: OnceBox::new(),
            fixed_tree: OnceBox::new(),
            cancellation,
            departure: CachePadded::default(),
            broadcast,
        }
    }

    /// # Safety
    /// No region is running on the team.
    #[inline]
    pub(crate) unsafe fn rewind(&self) {
        // SAFETY: by this function's contract; every member restarts its cursor.
        unsafe { self.chain.rewind() };
    }

    pub(crate) fn opener(&self) -> &Context {
        // SAFETY: the opener owns the cache, and so outlives every region on it.
        unsafe { &*self.opener }
    }

    /// The task reductions of the `parallel` construct, if it has any.
    pub fn reductions(&self) -> Option<NonNull<Descriptor>> {
        self.extras.get().reductions
    }
}

/// The last barrier that the master of a crowded team has left, and where.
#[derive(Default)]
pub(crate) struct Departure {
    pub(crate) phase: AtomicU32,
    pub(crate) cpu: AtomicI32,
}

/// A team's state of cancellation. The barriers order all that needs ordering.
#[derive(Default)]
pub(crate) struct Cancellation {
    pub(crate) is_region_cancelled: AtomicBool,
    /// The last even and odd moments at which a loop or `sections` was cancelled. With two, a thread
    /// that is slow to leave a barrier can still tell what happened before it.
    pub(crate) construct: [AtomicU64; 2],
    /// The members that have reached the end of the region, and the moment at which the last did.
    pub(crate) finished: AtomicU32,
    pub(crate) all_finished: AtomicU64,
}

impl Cancellation {
    /// Called between regions. It writes nothing unless cancellation is on.
    pub(crate) fn reset(&self) {
        if self.finished.load(Relaxed) != 0 {
            self.is_region_cancelled.store(false, Relaxed);
            self.construct.iter().for_each(|it| it.store(0, Relaxed));
            self.finished.store(0, Relaxed);
            self.all_finished.store(0, Relaxed);
        }
    }
}
