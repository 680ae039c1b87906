//! What a master keeps from one region to the next.

use std::marker::PhantomData;
use std::sync::Arc;

use super::company::Company;
use super::{Core, Job, Member, Team};
use crate::ground;
use crate::runtime::{Runtime, generation};

/// The team that a master asks for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Request<'a> {
    /// The number of members, the master included: from 1 to [`Request::MAX_SIZE`].
    pub size: usize,
    /// Whether to settle for fewer when threads run out. Otherwise that ends the process.
    pub may_shrink: bool,
    /// The PU that each member is bound to, whatever the policy; or empty.
    pub pus: &'a [usize],
}

impl Request<'_> {
    /// The largest team.
    pub const MAX_SIZE: usize = 32_768;

    /// Exactly `size` members, placed by the policy.
    #[inline]
    pub const fn new(size: usize) -> Self {
        Self {
            size,
            may_shrink: false,
            pus: &[],
        }
    }
}

/// The threads and the team that one thread keeps for the regions that it opens at one depth.
///
/// Member `i` is the same thread, with the same TLS, in every region of an outermost team. A crew
/// must be used and dropped by the thread that made it; dropping it ends its threads, and may switch.
pub struct Crew<S> {
    /// The team that was last prepared: `alone` or that of `company`.
    ready: *const Team<S>,
    alone: Option<Team<S>>,
    company: Option<Company<S>>,
    is_forked: bool,
    _stays: PhantomData<*const ()>,
}

impl<S> Default for Crew<S> {
    fn default() -> Self {
        Self {
            ready: std::ptr::null(),
            alone: None,
            company: None,
            is_forked: false,
            _stays: PhantomData,
        }
    }
}

impl<S: Send + Sync + 'static> Crew<S> {
    /// Gets a team ready. `make` is given its size, and called only if the last one will not do.
    /// Call it inside [`enter`](crate::enter), or else the master's kernel thread will only wait.
    ///
    /// # Panics
    /// During a region, or if the request's size is out of range or differs from that of its PUs.
    #[inline]
    pub fn prepare(&mut self, request: Request<'_>, make: impl FnOnce(usize) -> S) -> &Team<S> {
        assert!(!self.is_forked, "a crew runs one region at a time");
        let team = if request.size == 1 {
            std::mem::forget(
                self.alone
                    .take_if(|team| team.core.generation != generation()),
            );
            self.alone.get_or_insert_with(|| {
                Team::new(Core::new(vec![ground::current().share()], None), make(1))
            })
        } else {
            if !self
                .company
                .as_ref()
                .is_some_and(|company| company.is_ready_for(request))
            {
                Self::regroup(&mut self.company, request, make);
            }
            self.company
                .as_ref()
                .and_then(|company| company.team.as_deref())
                .expect("a team was just made")
        };
        self.ready = team;
        team
    }

    #[cold]
    fn regroup(
        company: &mut Option<Company<S>>,
        request: Request<'_>,
        make: impl FnOnce(usize) -> S,
    ) {
        assert!(
            (1..=Request::MAX_SIZE).contains(&request.size),
            "the size of a team is out of range"
        );
        assert!(
            request.pus.is_empty() || request.pus.len() == request.size,
            "each member needs one PU"
        );
        company
            .take_if(|company| !company.is_in_place())
            .into_iter()
            .for_each(Company::disband);
        company
            .get_or_insert_with(Company::new)
            .regroup(request, make);
    }

    /// Starts `job` on every member of the prepared team but the master, whose handle it returns.
    ///
    /// # Safety
    /// A team must have been prepared since the last `join` or move of the crew, and `job.run` must
    /// be sound to call on each member. The handle must not be used after [`join`](Self::join).
    #[inline]
    pub unsafe fn fork<'a>(&mut self, job: Job<S>) -> &'a Member {
        // SAFETY: the prepared team lives until `join` at least.
        let core = unsafe { &*Arc::as_ptr(&(*self.ready).core) };
        let (member, [first, second, third]) = (&core.members[0], job.words);
        self.is_forked = true;
        match self.company.as_mut().filter(|_| core.placed.is_some()) {
            Some(company) => {
                company.swap_positions(true);
                member.fork([job.run as usize, first, second, third]);
                company.master.follow_placement();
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
        let Some(company) = self.company.as_mut().filter(|_| core.placed.is_some()) else {
            core.members[0].tasks().finish_tasks();
            self.is_forked = false;
            return;
        };
        core.members[0].join();
        company.swap_positions(false);
        self.is_forked = false;
        if company.is_over_budget() {
            self.company.take().into_iter().for_each(Company::disband);
        }
    }
}

impl<S> Drop for Crew<S> {
    fn drop(&mut self) {
        // During a region this can only be the end of the process, which the members must not see.
        if self.is_forked {
            std::mem::forget((self.alone.take(), self.company.take()));
        }
        self.company.take().into_iter().for_each(Company::disband);
    }
}

/// Frees the stacks and TLS that are pooled for threads to come.
pub fn release_idle_threads() {
    Runtime::started().inspect(|runtime| runtime.drain_slots());
}
