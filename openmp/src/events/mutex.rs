//! The events of locks, `critical`, `ordered`, and `atomic` where that takes a lock.

use super::{Event, Site};

#[derive(Clone, Copy, PartialEq)]
pub enum MutexKind {
    Lock,
    TestLock,
    NestLock,
    TestNestLock,
    Critical,
    Atomic,
    Ordered,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Step {
    Init,
    Destroy,
    Request,
    Acquired,
    /// Raised just before the release.
    Released,
    /// The holder of a nestable lock sets it again, or unsets it and still holds it.
    Deepened,
    Lessened,
}

#[derive(Clone, Copy)]
pub struct Mutex {
    pub kind: MutexKind,
    pub address: usize,
    pub hint: u32,
}

impl Mutex {
    #[inline(always)]
    pub fn new<T>(kind: MutexKind, lock: *const T) -> Self {
        Self {
            kind,
            address: lock.addr(),
            hint: 0,
        }
    }

    /// Tells of a step that orders nothing.
    #[inline(always)]
    pub fn report(self, site: Site, step: Step) {
        super::mention(site, move |task| task.raise(Event::Mutex(step, self)));
    }

    /// Calls `take`, and passes on its result: the depth to which the caller then holds the lock.
    #[inline(always)]
    pub fn acquire(self, site: Site, take: impl FnOnce() -> i32) -> i32 {
        super::at(
            site,
            #[inline(always)]
            move |call| {
                call.raise(Event::Mutex(Step::Request, self));
                let depth = take();
                match depth {
                    0 => {}
                    1 => call.raise(Event::Mutex(Step::Acquired, self)),
                    _ => call.raise(Event::Mutex(Step::Deepened, self)),
                }
                depth
            },
        )
    }

    /// Calls `take`, which returns with a lock that does not nest.
    #[inline(always)]
    pub fn lock(self, site: Site, take: impl FnOnce()) {
        self.acquire(site, move || {
            take();
            1
        });
    }

    /// Calls `give`, before which the caller holds the lock to that `depth`.
    #[inline(always)]
    pub fn release(self, site: Site, depth: impl FnOnce() -> i32, give: impl FnOnce()) {
        super::at(
            site,
            #[inline(always)]
            move |call| {
                match call.task().map_or(0, |_| depth()) {
                    0 => {}
                    1 => call.raise(Event::Mutex(Step::Released, self)),
                    _ => call.raise(Event::Mutex(Step::Lessened, self)),
                }
                give();
            },
        );
    }

    /// Calls `give`, which releases a lock that does not nest.
    #[inline(always)]
    pub fn unlock(self, site: Site, give: impl FnOnce()) {
        self.release(site, || 1, give);
    }
}
