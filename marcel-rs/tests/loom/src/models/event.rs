//! The real `Event`.

use crate::atomic::{AtomicU32, Relaxed};
use crate::ground::Reason;
use crate::harness::explore;
use crate::wait::Event;

#[derive(Default)]
struct Counter {
    event: Event,
    /// Relaxed, so that only the event's fences make it visible.
    value: AtomicU32,
}

impl Counter {
    fn wait<const VALUE: u32>(&self) {
        self.event.wait_until(|| self.value.load(Relaxed) >= VALUE);
    }

    fn set(&self, value: u32) {
        self.value.store(value, Relaxed);
        self.event.notify_all();
    }

    fn ends_at<const VALUE: u32>(&self) {
        assert_eq!(self.value.load(Relaxed), VALUE);
    }
}

#[test]
fn a_waiter_that_is_woken_early_waits_again() {
    let count = |counter: &Counter| (1..=2).for_each(|value| counter.set(value));
    explore(
        3,
        Counter::default,
        &[Counter::wait::<2>, count],
        Counter::ends_at::<2>,
    );
}

#[test]
fn a_condition_that_waits_does_not_use_up_the_notification() {
    // The test that fails is followed by a wait for something else, which comes later.
    let wait = |(outer, inner): &(Counter, Counter)| {
        let done = || {
            let is_set = outer.value.load(Relaxed) == 1;
            inner.wait::<1>();
            is_set
        };
        assert!(outer.event.park_until(0, Reason::Event, None, done));
    };
    let set_both = |(outer, inner): &(Counter, Counter)| {
        outer.set(1);
        inner.set(1);
    };
    explore(2, Default::default, &[wait, set_both], |(outer, _)| {
        outer.ends_at::<1>()
    });
}

#[test]
fn a_notification_for_one_key_passes_over_another() {
    fn wait<const KEY: usize>(counter: &Counter) {
        let done = || counter.value.load(Relaxed) >= KEY as u32;
        assert!(counter.event.park_until(KEY, Reason::Event, None, done));
    }
    fn signal<const KEY: usize>(counter: &Counter) {
        counter.value.store(KEY as u32, Relaxed);
        counter.event.notify(Some(KEY), 1);
    }
    let relay = |counter: &Counter| {
        wait::<1>(counter);
        signal::<2>(counter);
    };
    explore(
        2,
        Counter::default,
        &[wait::<2>, relay, signal::<1>],
        Counter::ends_at::<2>,
    );
}

/// Follows `Semaphore`, where each notification stands for one permit.
#[test]
fn a_waiter_that_needs_no_notification_passes_it_on() {
    let acquire = |counter: &Counter| {
        let take = |permits: u32| permits.checked_sub(1);
        let done = || counter.value.fetch_update(Relaxed, Relaxed, take).is_ok();
        counter.event.park_until(0, Reason::Lock, None, done);
    };
    let release_two = |counter: &Counter| {
        for _ in 0..2 {
            counter.value.fetch_add(1, Relaxed);
            counter.event.notify(Some(0), 1);
        }
    };
    explore(
        2,
        Counter::default,
        &[acquire, acquire, release_two],
        Counter::ends_at::<0>,
    );
}
