//! Follows `Thread::park`, `Thread::unpark` and `switch::finish_switch`.

use crate::atomic::{AtomicUsize, Relaxed};
use crate::ground::Thread;
use crate::harness::{Plain, explore};
use crate::protocol::park::{ParkState, Wake};

/// A thread that waits for two wakers. Whoever is told to enqueue it runs it.
#[derive(Default)]
struct Coroutine {
    state: ParkState,
    stack: Plain,
    /// Relaxed, so that only the protocol makes it visible.
    news: AtomicUsize,
    endings: Plain,
}

impl Coroutine {
    fn resume(&self) {
        loop {
            self.stack.increment();
            if self.news.load(Relaxed) == 2 {
                return self.endings.increment();
            }
            if !self.state.take_token() && self.state.park() {
                return;
            }
        }
    }

    fn wake(&self) {
        self.news.fetch_add(1, Relaxed);
        if self.state.unpark() == Wake::Enqueue {
            self.resume();
        }
    }
}

#[test]
fn one_waker_gets_the_thread_and_no_wake_up_is_lost() {
    explore(
        3,
        Coroutine::default,
        &[Coroutine::resume, Coroutine::wake, Coroutine::wake],
        |thread| {
            assert_eq!(thread.endings.get(), 1);
        },
    );
}

#[derive(Default)]
struct Pthread {
    thread: Thread,
    news: AtomicUsize,
}

impl Pthread {
    fn wait(&self) {
        while self.news.load(Relaxed) < 2 {
            self.thread.park();
        }
    }

    fn wake(&self) {
        self.news.fetch_add(1, Relaxed);
        self.thread.unpark();
    }
}

#[test]
fn a_plain_thread_is_woken_from_the_kernel() {
    explore(
        3,
        Pthread::default,
        &[Pthread::wait, Pthread::wake, Pthread::wake],
        |plain| {
            assert_eq!(plain.news.load(Relaxed), 2);
        },
    );
}
