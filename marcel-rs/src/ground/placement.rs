//! What a thread knows of where it belongs.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};

use super::Ground;
use crate::policy::Holder;
use crate::topology::RunqueueId;

const NONE: u32 = u32::MAX;
const PRIVATE: u32 = 1 << 31;

/// Any thread may read or change these. They steer where a thread runs, never whether it does.
pub(crate) struct Placement {
    /// The runqueue that it goes to when woken: its home, or where it was stolen to.
    at: AtomicU32,
    /// Where the policy put it.
    home: AtomicU32,
    /// Where a team that it opens is first spread.
    share: AtomicU32,
    /// The leaf that it is explicitly bound to.
    bound: AtomicU32,
    /// Its whole team is on one PU, so it goes wherever its master has gone.
    follows: AtomicBool,
    /// It is to run in the domain of its home, and not merely wake there.
    is_kept: AtomicBool,
    moved: AtomicBool,
}

impl Default for Placement {
    fn default() -> Self {
        Self {
            at: AtomicU32::new(0),
            home: AtomicU32::new(NONE),
            share: AtomicU32::new(0),
            bound: AtomicU32::new(NONE),
            follows: AtomicBool::new(false),
            is_kept: AtomicBool::new(false),
            moved: AtomicBool::new(false),
        }
    }
}

impl Placement {
    #[inline]
    pub fn runqueue(&self) -> usize {
        self.at.load(Relaxed) as usize
    }

    pub fn home(&self) -> Option<Holder> {
        match self.home.load(Relaxed) {
            NONE => None,
            home if home & PRIVATE != 0 => Some(Holder::Private(home & !PRIVATE)),
            home => Some(Holder::Runqueue(RunqueueId::from_index(home as usize))),
        }
    }

    /// The root, for a thread that no policy has placed.
    #[inline]
    pub fn home_runqueue(&self, ground: &Ground) -> usize {
        match self.home.load(Relaxed) {
            NONE => 0,
            home => (home as usize).min(ground.aside()),
        }
    }

    pub fn share(&self) -> RunqueueId {
        RunqueueId::from_index(self.share.load(Relaxed) as usize)
    }

    pub fn set_share(&self, share: RunqueueId) {
        self.share.store(share.index() as u32, Relaxed);
    }

    /// Forgets the policy's decision, and leaves the thread on `pu`.
    pub fn unplace(&self, ground: &Ground, pu: usize) {
        self.home.store(NONE, Relaxed);
        self.is_kept.store(false, Relaxed);
        self.at.store(ground.worker(pu).leaf() as u32, Relaxed);
    }

    #[inline]
    pub fn bound(&self) -> Option<RunqueueId> {
        let bound = self.bound.load(Relaxed);
        (bound != NONE).then(|| RunqueueId::from_index(bound as usize))
    }

    pub fn bind(&self, leaf: Option<RunqueueId>) {
        self.bound
            .store(leaf.map_or(NONE, |leaf| leaf.index() as u32), Relaxed);
    }

    /// The PU of a thread that is on none in particular. `turn` spreads those with the same home.
    pub fn nominal_pu(&self, ground: &Ground, turn: u64) -> usize {
        let pus = ground.workers_under(self.home_runqueue(ground));
        match self.home().filter(|_| !pus.is_empty()) {
            Some(_) => pus.start + turn as usize % pus.len(),
            None => 0,
        }
    }

    /// Makes the thread wake on `runqueue`, until it is next sent back to its place.
    #[inline]
    pub(super) fn move_to(&self, runqueue: usize) {
        self.at.store(runqueue as u32, Relaxed);
    }

    /// Records a policy's decision. Returns true if the thread's home has changed.
    pub fn assign(&self, ground: &Ground, home: Holder, share: RunqueueId, follows: bool) -> bool {
        let home = match home {
            Holder::Runqueue(runqueue) => runqueue.index() as u32,
            Holder::Private(number) => PRIVATE | number.min(NONE - PRIVATE - 1),
            Holder::Bubble(_) => unreachable!("a destination is never a bubble"),
        };
        self.share.store(share.index() as u32, Relaxed);
        self.follows.store(follows, Relaxed);
        let changed = self.home.swap(home, Relaxed) != home;
        if changed {
            self.at.store(self.home_runqueue(ground) as u32, Relaxed);
            self.moved.store(true, Release);
        }
        changed
    }

    #[inline]
    pub fn is_kept(&self) -> bool {
        self.is_kept.load(Relaxed)
    }

    pub fn keep(&self, is_kept: bool) {
        if self.is_kept() != is_kept {
            self.is_kept.store(is_kept, Relaxed);
            self.moved.store(true, Release);
        }
    }

    #[inline]
    pub fn take_move(&self) -> bool {
        self.moved.load(Relaxed) && self.moved.swap(false, Acquire)
    }

    /// Makes the thread wake on `worker` from now on, unless its home allows that already.
    #[inline]
    pub fn settle_on(&self, ground: &Ground, worker: usize) {
        let home = self.home_runqueue(ground);
        let at = match self.home.load(Relaxed) {
            NONE => ground.worker(worker).leaf(),
            _ if home == ground.aside() => {
                self.moved.store(true, Relaxed);
                home
            }
            _ if ground.covers(home, worker) => home,
            _ => ground.worker(worker).leaf(),
        };
        self.at.store(at as u32, Relaxed);
    }

    /// Sends a team's thread back to its place, given its master's.
    #[inline]
    pub fn return_home(&self, ground: &Ground, master: &Self) -> usize {
        let at = if self.follows.load(Relaxed) {
            master.runqueue()
        } else {
            self.home_runqueue(ground)
        };
        self.at.store(at as u32, Relaxed);
        at
    }
}
