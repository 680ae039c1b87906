//! The monitor's dormancy, with the real runqueue. Follows `Ground::enqueue`, `Monitor::watch` and
//! `unwatch`, and `Running::run` and `go_dormant`.
//!
//! The worker is stuck, so only the monitor can find the threads a carrier.

use crate::atomic::{AcqRel, Acquire, AtomicBool, AtomicU32, Release, fence_after_update};
use crate::futex::Futex;
use crate::ground::{End, Runqueue, Thread, ThreadList};
use crate::harness::explore;
use crate::protocol::marks::Marks;

struct Runtime {
    marks: Marks,
    is_watching: AtomicBool,
    pokes: AtomicU32,
    futex: Futex,
    runqueue: Runqueue,
    /// Boxed, since the runqueue points at them.
    threads: Box<[Thread; 2]>,
}

impl Runtime {
    fn watched() -> Self {
        let runtime = Self {
            marks: Marks::new(1),
            is_watching: AtomicBool::new(true),
            pokes: AtomicU32::new(0),
            futex: Futex::default(),
            runqueue: Runqueue::default(),
            threads: Box::default(),
        };
        runtime.marks.set(0, &runtime.runqueue.mark);
        runtime
    }

    fn enqueue<const THREAD: usize>(&self) {
        self.runqueue
            .push(ThreadList::of(&self.threads[THREAD]), End::Front);
        if !self.runqueue.mark.is_clear() {
            return;
        }
        self.marks.set(0, &self.runqueue.mark);
        fence_after_update();
        if !self.is_watching.load(Acquire) {
            self.is_watching.store(true, Release);
            self.pokes.fetch_add(1, AcqRel);
            self.futex.wake();
        }
    }

    fn go_dormant(&self) -> bool {
        self.is_watching.swap(false, AcqRel);
        let unwatch =
            |index| (self.marks).clear(index, &self.runqueue.mark, || self.runqueue.is_empty());
        let is_quiet = self.marks.around(0).all(unwatch);
        if !is_quiet {
            self.is_watching.store(true, Release);
        }
        is_quiet
    }

    fn watch<const THREADS: usize>(&self) {
        let mut unserved = THREADS;
        while unserved > 0 {
            let pokes = self.pokes.load(Acquire);
            if self.go_dormant() {
                self.futex.wait(&self.pokes, pokes);
            } else {
                self.runqueue.pop(|_| true).expect("a thread was waiting");
                unserved -= 1;
            }
        }
    }

    fn is_served(&self) {
        assert!(self.runqueue.is_empty());
    }
}

#[test]
fn no_thread_waits_under_a_dormant_monitor() {
    let threads = [Runtime::watch::<1>, Runtime::enqueue::<0>];
    explore(3, Runtime::watched, &threads, Runtime::is_served);
}

#[test]
fn a_push_may_rely_on_the_mark_that_another_has_set() {
    let threads = [
        Runtime::watch::<2>,
        Runtime::enqueue::<0>,
        Runtime::enqueue::<1>,
    ];
    explore(1, Runtime::watched, &threads, Runtime::is_served);
}
