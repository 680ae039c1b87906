//! The team on which a thread's parallel calls run.
//!
//! The outermost call opens a region, in which the other members do nothing but run tasks, and wake
//! only for those. Calls inside it, on any member, use the same team. The state is the thread's and not in its TLS, which
//! a later thread or a forked child would inherit.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::ptr::null;

use crate::ground::{self, Local, Thread};
use crate::no_unwind::no_unwind;
use crate::task::Executor;
use crate::team::{Job, Member, Request, TeamCache};
use crate::topology;

/// What a thread keeps for its parallel calls. For the thread itself.
#[derive(Default)]
struct Teamwork {
    /// Null outside a region. The other members run the application's code only in a region.
    member: Cell<*const Executor>,
    /// Absent during a region.
    kept: Cell<Option<Box<Kept>>>,
}

#[derive(Default)]
struct Kept {
    cache: TeamCache<()>,
    /// The id of the bubble that the thread was in, and the size of team that suits it.
    size: Option<(u64, usize)>,
}

// SAFETY: the index is this type's. The thread has emptied it by the time that another drops it.
unsafe impl Local for Teamwork {
    const INDEX: usize = 1;

    fn thread_ends(&self) {
        self.member.set(null());
        drop(self.kept.take());
    }
}

/// The calling thread's part in a region, valid for as long as the caller's frame.
#[inline(always)]
pub(super) fn member<'a>() -> Option<&'a Executor> {
    // SAFETY: a region lasts longer than any call that is made inside it.
    unsafe {
        ground::try_current()?
            .try_local::<Teamwork>()?
            .member
            .get()
            .as_ref()
    }
}

/// Calls `body` inside a region, opening one if need be.
#[inline]
pub(super) fn in_region<R>(body: impl FnOnce(&Executor) -> R) -> R {
    match member() {
        Some(member) => body(member),
        None => open(body),
    }
}

#[cold]
#[inline(never)]
pub(super) fn open<R>(body: impl FnOnce(&Executor) -> R) -> R {
    let (mut body, mut result) = (Some(body), None);
    let mut once = |member: &Executor| {
        let body = body.take().expect("a region runs once");
        result = Some(panic::catch_unwind(AssertUnwindSafe(|| body(member))));
    };
    crate::enter(|| no_unwind(|| run_region(&mut once)));
    let result = result.expect("the region has run");
    result.unwrap_or_else(|payload| panic::resume_unwind(payload))
}

/// Must be called inside `enter`.
fn run_region(body: &mut dyn FnMut(&Executor)) {
    fn stand_by(member: &Member, _: &(), _: [usize; 3]) {
        ground::current()
            .local::<Teamwork>()
            .member
            .set(member.tasks());
    }

    let master = ground::current();
    let mut kept = master.local::<Teamwork>().kept.take().unwrap_or_default();
    let request = Request {
        may_shrink: true,
        is_on_call: true,
        ..Request::new(kept.size_for(master))
    };
    kept.cache.prepare(request, |_| ());
    let job = Job {
        run: stand_by,
        words: [0; 3],
    };
    // SAFETY: the team is prepared, the job only notes its member, and we forget ours in time.
    let member = unsafe { kept.cache.fork(job) }.tasks();
    master.local::<Teamwork>().member.set(member);
    body(member);
    master.local::<Teamwork>().member.set(null());
    kept.cache.join();
    master.local::<Teamwork>().kept.set(Some(kept));
}

impl Kept {
    /// A member for each PU. The threads of a bubble, which may all open teams, have about two
    /// members for each PU between them.
    fn size_for(&mut self, master: &Thread) -> usize {
        let position = master.position();
        if let Some((_, size)) = self.size.filter(|&(id, _)| id == position.bubble_id) {
            return size;
        }
        // SAFETY: the bubble that a thread is in is kept alive.
        let around = unsafe { position.bubble.as_ref() };
        let (pus, peers) = (pus(), around.map_or(1, |bubble| bubble.contents().len));
        let size = (2 * pus / peers.max(1)).max(2).min(pus);
        self.size = Some((position.bubble_id, size));
        size
    }
}

/// The number of PUs, for which work is divided.
pub(super) fn pus() -> usize {
    topology::machine().pu_count()
}
