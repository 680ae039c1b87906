//! What a thread knows of where it belongs.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

use super::Bubble;
use super::meters::Meters;
use crate::policy::Holder;
use crate::runtime::Runtime;
use crate::topology::RunqueueId;

const NONE: u32 = u32::MAX;
const PRIVATE: u32 = 1 << 31;

/// A thread's entry in its innermost team's bubble. Only the thread itself uses this.
#[derive(Clone, Copy)]
pub(crate) struct Position {
    /// Null outside any team; otherwise kept alive by the team.
    pub bubble: *const Bubble,
    pub bubble_id: u64,
    pub index: u32,
    /// A copy of the entry's hint, so that repeating a hint costs nothing.
    pub hint: u64,
}

impl Default for Position {
    fn default() -> Self {
        Self {
            bubble: std::ptr::null(),
            bubble_id: 0,
            index: 0,
            hint: 0,
        }
    }
}

impl Position {
    pub fn new(bubble: &Bubble, index: usize, hint: u64) -> Self {
        Self {
            bubble,
            bubble_id: bubble.id,
            index: index as u32,
            hint,
        }
    }
}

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
    /// The id of the bubble of the team that it last worked in, or 0.
    team: AtomicU64,
    /// Its whole team is on one PU, so it goes wherever its master has gone.
    follows: AtomicBool,
    moved: AtomicBool,
    pub meters: Meters,
}

impl Default for Placement {
    fn default() -> Self {
        Self {
            at: AtomicU32::new(0),
            home: AtomicU32::new(NONE),
            share: AtomicU32::new(0),
            bound: AtomicU32::new(NONE),
            team: AtomicU64::new(0),
            follows: AtomicBool::new(false),
            moved: AtomicBool::new(false),
            meters: Meters::default(),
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
    pub fn home_runqueue(&self, runtime: &Runtime) -> usize {
        match self.home.load(Relaxed) {
            NONE => 0,
            home => (home as usize).min(runtime.aside()),
        }
    }

    pub fn share(&self) -> RunqueueId {
        RunqueueId::from_index(self.share.load(Relaxed) as usize)
    }

    pub fn set_share(&self, share: RunqueueId) {
        self.share.store(share.index() as u32, Relaxed);
    }

    /// Forgets the policy's decision, and leaves the thread on `pu`.
    pub fn unplace(&self, runtime: &Runtime, pu: usize) {
        self.home.store(NONE, Relaxed);
        self.at.store(runtime.workers[pu].leaf() as u32, Relaxed);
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

    pub fn team(&self) -> u64 {
        self.team.load(Relaxed)
    }

    #[inline]
    pub fn set_team(&self, bubble: u64) {
        self.team.store(bubble, Relaxed);
    }

    /// Records a policy's decision. Returns true if the thread's home has changed.
    pub fn assign(
        &self,
        runtime: &Runtime,
        home: Holder,
        share: RunqueueId,
        follows: bool,
    ) -> bool {
        let home = match home {
            Holder::Runqueue(runqueue) => runqueue.index() as u32,
            Holder::Private(number) => PRIVATE | number.min(NONE - PRIVATE - 1),
            Holder::Bubble(_) => unreachable!("a destination is never a bubble"),
        };
        self.share.store(share.index() as u32, Relaxed);
        self.follows.store(follows, Relaxed);
        let changed = self.home.swap(home, Relaxed) != home;
        if changed {
            self.at.store(self.home_runqueue(runtime) as u32, Relaxed);
            self.moved.store(true, Release);
        }
        changed
    }

    #[inline]
    pub fn take_move(&self) -> bool {
        self.moved.load(Relaxed) && self.moved.swap(false, Acquire)
    }

    /// Makes the thread wake on `pu` from now on, unless its home allows that already.
    #[inline]
    pub fn settle_on(&self, runtime: &Runtime, pu: usize) {
        let home = self.home_runqueue(runtime);
        let at = match self.home.load(Relaxed) {
            NONE => runtime.workers[pu].leaf(),
            _ if home == runtime.aside() => {
                self.moved.store(true, Relaxed);
                home
            }
            _ if runtime.covers(home, pu) => home,
            _ => runtime.workers[pu].leaf(),
        };
        self.at.store(at as u32, Relaxed);
    }

    /// Sends a team's thread back to its place, given its master's.
    #[inline]
    pub fn return_home(&self, runtime: &Runtime, master: &Self) -> usize {
        let at = if self.follows.load(Relaxed) {
            master.runqueue()
        } else {
            self.home_runqueue(runtime)
        };
        self.at.store(at as u32, Relaxed);
        at
    }
}
