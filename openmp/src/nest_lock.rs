//! Nestable locks.
//!
//! GCC's header gives one 16 bytes, but Clang's and every Fortran compiler give it 8, and an object
//! may be linked against either runtime's symbols. So a lock keeps to 8 bytes, and while it is held
//! it names a [`Hold`], which has the rest. A lock that is free owns no memory.
//!
//! Only the holder writes a hold, or its number in the lock. Anyone may follow that number and look
//! for their own identity, since holds are never freed. A hold changes threads only through a lock,
//! after its number was cleared, so nobody finds a hold of their own under a stale number.

use crate::lock::Lock;
use crate::locked::Locked;
use once_cell::race::OnceBox;
use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI32, AtomicU32, AtomicUsize};

/// A thread that releases what others have locked would otherwise gather holds without end.
const MOST_SPARES: u32 = 1024;

/// `omp_nest_lock_t`. Zero is unlocked.
#[derive(Default)]
#[repr(C)]
pub struct NestLock {
    lock: Lock,
    hold: AtomicU32,
}

const _: () = assert!(size_of::<NestLock>() == 8 && align_of::<NestLock>() == 4);

#[derive(Default)]
#[repr(align(64))]
struct Hold {
    /// Never 0 while the hold is in use.
    owner: AtomicUsize,
    depth: AtomicI32,
    /// The next of the [`Spares`].
    next: AtomicU32,
}

/// Block `n` has the holds whose numbers lie between 2ⁿ and 2ⁿ⁺¹.
static BLOCKS: [OnceBox<Box<[Hold]>>; 32] = [const { OnceBox::new() }; 32];
static NEXT_NUMBER: AtomicU32 = AtomicU32::new(1);
/// Nobody waits for this lock, which a forked child may find held.
static UNUSED: Locked<Vec<u32>> = Locked::new(Vec::new());

/// There is none with the number 0.
#[inline]
fn hold(number: u32) -> Option<&'static Hold> {
    let block = number.checked_ilog2()?;
    let holds = BLOCKS[block as usize].get()?;
    holds.get((number ^ 1 << block) as usize)
}

#[cold]
fn unused_hold() -> (u32, &'static Hold) {
    let number = UNUSED.try_with(Vec::pop).flatten();
    let number = number.unwrap_or_else(|| NEXT_NUMBER.fetch_add(1, Relaxed));
    let block = number.ilog2();
    let holds = BLOCKS[block as usize]
        .get_or_init(|| Box::new((0..1u32 << block).map(|_| Hold::default()).collect()));
    (number, &holds[(number ^ 1 << block) as usize])
}

/// A thread's list of the holds that it is not using.
#[derive(Default)]
pub struct Spares {
    first: Cell<u32>,
    count: Cell<u32>,
}

impl Spares {
    #[inline]
    fn pop(&self) -> Option<(u32, &'static Hold)> {
        let number = self.first.get();
        let hold = hold(number)?;
        self.first.set(hold.next.load(Relaxed));
        self.count.set(self.count.get() - 1);
        Some((number, hold))
    }

    #[inline]
    fn push(&self, number: u32, hold: &Hold) {
        if self.count.get() >= MOST_SPARES {
            self.give_away();
        }
        hold.next.store(self.first.replace(number), Relaxed);
        self.count.set(self.count.get() + 1);
    }

    #[cold]
    fn give_away(&self) {
        let numbers = std::iter::from_fn(|| Some(self.pop()?.0));
        UNUSED.try_with(|unused| unused.extend(numbers));
    }
}

impl Drop for Spares {
    fn drop(&mut self) {
        if self.count.get() != 0 {
            self.give_away();
        }
    }
}

impl NestLock {
    /// Returns the new depth.
    #[inline]
    pub fn lock(&self, owner: usize, spares: &Spares) -> i32 {
        self.deepen(owner).unwrap_or_else(|| {
            self.lock.lock();
            self.begin(owner, spares)
        })
    }

    /// How often the holder has set it. Only the holder may rely on that.
    pub fn depth(&self) -> i32 {
        hold(self.hold.load(Relaxed)).map_or(0, |hold| hold.depth.load(Relaxed))
    }

    /// Returns the new depth, or 0 if another owner has the lock.
    #[inline]
    pub fn try_lock(&self, owner: usize, spares: &Spares) -> i32 {
        let take = || self.lock.try_lock().then(|| self.begin(owner, spares));
        self.deepen(owner).or_else(take).unwrap_or(0)
    }

    /// Returns the new depth, if `owner` has the lock.
    #[inline]
    fn deepen(&self, owner: usize) -> Option<i32> {
        let hold = hold(self.hold.load(Relaxed)).filter(|it| it.owner.load(Relaxed) == owner)?;
        let depth = hold.depth.load(Relaxed) + 1;
        hold.depth.store(depth, Relaxed);
        Some(depth)
    }

    /// Returns the depth.
    #[inline]
    fn begin(&self, owner: usize, spares: &Spares) -> i32 {
        let (number, hold) = spares.pop().unwrap_or_else(unused_hold);
        hold.owner.store(owner, Relaxed);
        hold.depth.store(1, Relaxed);
        self.hold.store(number, Relaxed);
        1
    }

    /// Any thread may do this for the holder. Returns whether it has freed the lock.
    #[inline]
    pub fn unlock(&self, spares: &Spares) -> bool {
        let number = self.hold.load(Relaxed);
        let Some(hold) = hold(number) else {
            return false;
        };
        let depth = hold.depth.load(Relaxed) - 1;
        hold.depth.store(depth, Relaxed);
        if depth == 0 {
            hold.owner.store(0, Relaxed);
            self.hold.store(0, Relaxed);
            spares.push(number, hold);
            self.lock.unlock();
        }
        depth == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holds_are_used_again_whoever_releases_them() {
        let locks: Vec<_> = (0..3 * MOST_SPARES).map(|_| NestLock::default()).collect();
        for owner in 1..10 {
            let (taker, releaser) = (Spares::default(), Spares::default());
            locks.iter().for_each(|lock| _ = lock.lock(owner, &taker));
            for lock in &locks {
                assert_eq!(lock.try_lock(owner + 1, &releaser), 0);
                assert_eq!(lock.try_lock(owner, &taker), 2);
                let freed = [(); 3].map(|()| lock.unlock(&releaser));
                assert_eq!(freed, [false, true, false]);
            }
        }
        assert_eq!(NEXT_NUMBER.load(Relaxed) as usize, locks.len() + 1);
    }
}
