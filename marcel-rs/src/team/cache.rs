//! What a master keeps from one region to the next.

use std::marker::PhantomData;
use std::sync::Arc;

use super::pool::Pool;
use super::{Core, Job, Member, Request, Team};
use crate::fork::generation;
use crate::runtime::Runtime;
use crate::{ground, stats};

/// The threads and the team that one thread keeps for the regions that it opens at one depth.
///
/// Member `i` is the same thread, with the same TLS, in every region of an outermost team. A cache
/// must be used and dropped by the thread that made it; dropping it ends its threads, and may switch.
pub struct TeamCache<S> {
    /// The team that was last prepared: `alone` or that of `pool`.
    ready: *const Team<S>,
    alone: Option<Team<S>>,
    pool: Option<Pool<S>>,
    is_forked: bool,
    _stays: PhantomData<*const ()>,
}

impl<S> Default for TeamCache<S> {
    fn default() -> Self {
        Self {
            ready: std::ptr::null(),
            alone: None,
            pool: None,
            is_forked: false,
            _stays: PhantomData,
        }
    }
}

impl<S: Send + Sync + 'static> TeamCache<S> {
    /// Gets a team ready. `make` is given its size, and called only if the last one will not do.
    ///
    /// # Panics
    /// During a region, or if the request's size is out of range or differs from that of its bindings.
    #[inline]
    pub fn prepare(&mut self, request: Request<'_>, make: impl FnOnce(usize) -> S) -> &Team<S> {
        assert!(!self.is_forked, "a cache runs one region at a time");
        if request.code != 0 {
            stats::count_region(ground::current().id as usize);
        }
        let team = if request.size == 1 {
            std::mem::forget(
                self.alone
                    .take_if(|team| team.core.generation != generation()),
            );
            (self.alone).get_or_insert_with(|| Team::new(Core::alone(), make(1)))
        } else {
            if !self.pool.as_ref().is_some_and(Pool::is_in_place) {
                Self::renew(&mut self.pool, request);
            }
            let pool = self.pool.as_mut().expect("a pool was just made");
            pool.prepare(request, make);
            pool.team.as_deref().expect("a team was just made")
        };
        self.ready = team;
        team
    }

    /// How many threads it keeps, besides the master.
    pub fn kept_threads(&self) -> usize {
        let pool = self.pool.as_ref().filter(|pool| pool.is_in_place());
        pool.map_or(0, Pool::thread_count)
    }

    #[cold]
    fn renew(pool: &mut Option<Pool<S>>, request: Request<'_>) {
        assert!(request.size != 0, "the size of a team is out of range");
        pool.take().into_iter().for_each(Pool::disband);
        *pool = Some(Pool::new());
    }

    /// Starts `job` on every member of the prepared team but the master, whose handle it returns.
    ///
    /// # Safety
    /// A team must have been prepared since the last `join` or move of the cache, and `job.run` must
    /// be sound to call on each member. The handle must not be used after [`join`](Self::join).
    #[inline]
    pub unsafe fn fork<'a>(&mut self, job: Job<S>) -> &'a Member {
        // SAFETY: the prepared team lives until `join` at least.
        let core = unsafe { &*Arc::as_ptr(&(*self.ready).core) };
        let (member, [first, second, third]) = (&core.members[0], job.words);
        self.is_forked = true;
        match self.pool.as_mut().filter(|_| core.bubble.is_some()) {
            Some(pool) => {
                pool.swap_positions(true);
                member.fork([job.run as usize, first, second, third]);
                pool.master.follow_placement(core.places.first().copied());
            }
            None => member.tasks().begin_tasks(),
        }
        member
    }

    /// Waits for the other members to finish their job, and for every task. May switch. The team
    /// that `prepare` returned may be gone afterwards.
    ///
    /// # Panics
    /// If there has been no `fork`.
    #[inline]
    pub fn join(&mut self) {
        assert!(self.is_forked, "there is no region to end");
        // SAFETY: `fork` was given a prepared team, which nothing has replaced.
        let core = unsafe { &*(*self.ready).core };
        let Some(pool) = self.pool.as_mut().filter(|_| core.bubble.is_some()) else {
            core.members[0].tasks().finish_tasks();
            self.is_forked = false;
            return;
        };
        core.members[0].join();
        pool.swap_positions(false);
        self.is_forked = false;
        match pool.is_over_budget() {
            true => self.pool.take().into_iter().for_each(Pool::disband),
            false => pool.end_region(),
        }
    }
}

impl<S> Drop for TeamCache<S> {
    fn drop(&mut self) {
        // During a region this can only be the end of the process, which the members must not see.
        if self.is_forked {
            std::mem::forget((self.alone.take(), self.pool.take()));
        }
        self.pool.take().into_iter().for_each(Pool::disband);
    }
}

/// Frees the stacks and TLS that are pooled for threads to come, and the workers if nobody needs them.
pub fn release_idle_threads() {
    if let Some(runtime) = Runtime::started() {
        runtime.pools.drain();
        if !runtime.has_lasting_threads() {
            runtime.stop_if_unused();
        }
    }
}
