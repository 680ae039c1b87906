//! Follows `WordLock`, with the real `Event` for its bucket.

use crate::ground::Reason;
use crate::harness::{Plain, explore};
use crate::protocol::word::LockWord;
use crate::wait::Event;

const KEY: usize = 1;

#[derive(Default)]
struct Lock {
    word: LockWord,
    bucket: Event,
    entries: Plain,
}

impl Lock {
    fn enter(&self) {
        if !self.word.try_lock() {
            self.bucket
                .park_until(KEY, Reason::Lock, None, || self.word.contend());
        }
        self.entries.increment();
        if self.word.unlock() {
            self.bucket.notify(Some(KEY), 1);
        }
    }
}

#[test]
fn a_holder_may_barge_in_before_the_waiter_that_it_woke() {
    let twice = |lock: &Lock| (0..2).for_each(|_| lock.enter());
    explore(3, Lock::default, &[twice, Lock::enter], |lock| {
        assert_eq!(lock.entries.get(), 3)
    });
}

#[test]
fn each_waiter_wakes_the_next() {
    explore(2, Lock::default, &[Lock::enter as fn(&Lock); 3], |lock| {
        assert_eq!(lock.entries.get(), 3)
    });
}
