//! The monitor's dormancy, with the real runqueue. Follows `Ground::enqueue`, `Monitor::alert`, and
//! `Rounds::run` and `go_dormant`.
//!
//! The worker is stuck, so only the monitor can find the threads a carrier.

use crate::atomic::{AcqRel, Acquire, AtomicBool, AtomicU32, Release};
use crate::futex::Futex;
use crate::ground::{End, Runqueue, Thread, ThreadList};
use crate::harness::explore;

#[derive(Default)]
struct Runtime {
    is_watching: AtomicBool,
    pokes: AtomicU32,
    futex: Futex,
    runqueue: Runqueue,
    /// Boxed, since the runqueue points at them.
    threads: Box<[Thread; 2]>,
}

impl Runtime {
    fn watched() -> Self {
        Self {
            is_watching: AtomicBool::new(true),
            ..Self::default()
        }
    }

    fn enqueue<const THREAD: usize>(&self) {
        self.runqueue
            .push(ThreadList::of(&self.threads[THREAD]), End::Front);
        if !self.is_watching.load(Acquire) {
            self.is_watching.store(true, Release);
            self.pokes.fetch_add(1, AcqRel);
            self.futex.wake();
        }
    }

    fn go_dormant(&self) -> bool {
        self.is_watching.swap(false, AcqRel);
        let is_quiet = self.runqueue.is_empty();
        if !is_quiet {
            self.is_watching.store(true, Release);
        }
        is_quiet
    }

    fn watch(&self) {
        let mut unserved = self.threads.len();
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
}

#[test]
fn no_thread_waits_under_a_dormant_monitor() {
    let threads = [Runtime::watch, Runtime::enqueue::<0>, Runtime::enqueue::<1>];
    explore(2, Runtime::watched, &threads, |runtime| {
        assert!(runtime.runqueue.is_empty())
    });
}
