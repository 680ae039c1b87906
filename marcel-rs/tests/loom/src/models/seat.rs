//! One worker with the real runqueue. Follows `Ground::enqueue`, `steal::take`, `search` and `rest`,
//! `sit` and `stand`, and `Watch::hand_off`.
//!
//! Whoever reserves the seat goes on as the carrier that it would have started.

use super::carrier_state::Sleeper;
use crate::ground::{End, Runqueue, Thread, ThreadList};
use crate::harness::{Plain, explore};
use crate::protocol::seat::{FREE, RESERVED, Seat};

const HOLDER: usize = 2;
const STARTED: usize = 3;
const SPARE: usize = 4;
const CALLER: usize = 5;

#[derive(Default)]
struct Worker {
    seat: Seat,
    runqueue: Runqueue,
    /// Boxed, since the runqueue points at them.
    threads: Box<[Thread; 2]>,
    /// One when a thread is made ready, and one more each time that it is run.
    steps: [Plain; 2],
    spare: Sleeper,
}

impl Worker {
    fn held() -> Self {
        let worker = Self::default();
        assert!(worker.seat.pass(FREE, HOLDER));
        worker
    }

    fn held_with_a_thread() -> Self {
        let worker = Self::held();
        worker.enqueue(0);
        worker
    }

    fn enqueue(&self, thread: usize) {
        self.steps[thread].increment();
        self.runqueue
            .push(ThreadList::of(&self.threads[thread]), End::Front);
        if self.seat.reserve() {
            self.seat.pass(RESERVED, STARTED);
            self.serve(STARTED);
        }
    }

    fn run(&self, thread: &Thread) {
        self.steps[usize::from(std::ptr::eq(thread, &self.threads[1]))].increment();
    }

    fn serve(&self, carrier: usize) {
        while self.seat.holder() == carrier {
            if !self.runqueue.looks_empty()
                && let Some(thread) = self.runqueue.pop(|_| true)
            {
                self.run(thread);
            } else if self.seat.leave(carrier, || !self.runqueue.is_empty()) {
                self.seat.pass(RESERVED, carrier);
            }
        }
    }

    fn hand_off(&self) {
        assert!(self.spare.state.claim());
        self.seat.pass(HOLDER, SPARE);
        self.spare.call(1);
    }

    fn stand_in(&self) {
        self.spare.sleep();
        self.serve(SPARE);
    }

    fn with_spare(self) -> Self {
        self.spare.state.sit();
        self.spare.state.go_idle();
        self
    }

    fn has_run<const THREADS: usize>(&self) {
        for steps in &self.steps[..THREADS] {
            assert_eq!(steps.get(), 2, "a thread was stranded, or run twice");
        }
        assert_eq!(self.seat.holder(), FREE);
    }
}

#[test]
fn no_thread_is_left_above_a_free_seat() {
    explore(
        4,
        Worker::held,
        &[|worker| worker.serve(HOLDER), |worker| worker.enqueue(0)],
        Worker::has_run::<1>,
    );
}

#[test]
fn a_spare_takes_over_from_a_stuck_carrier() {
    let start = || Worker::held_with_a_thread().with_spare();
    explore(
        2,
        start,
        &[Worker::stand_in, Worker::hand_off, |worker| {
            worker.enqueue(1)
        }],
        Worker::has_run::<2>,
    );
}

#[test]
fn a_hand_off_races_with_the_holder_coming_back() {
    let start = || Worker::held_with_a_thread().with_spare();
    let monitor_then_spare = |worker: &Worker| {
        worker.hand_off();
        worker.stand_in();
    };
    let holder = |worker: &Worker| {
        worker.serve(HOLDER);
        worker.enqueue(1);
    };
    explore(
        3,
        start,
        &[holder, monitor_then_spare],
        Worker::has_run::<2>,
    );
}

#[test]
fn a_caller_that_takes_the_seat_answers_for_its_threads() {
    let visit = |worker: &Worker| {
        while !worker.seat.pass(worker.seat.holder(), CALLER) {}
        if worker.seat.leave(CALLER, || !worker.runqueue.is_empty()) {
            worker.seat.pass(RESERVED, SPARE);
            worker.serve(SPARE);
        }
    };
    explore(
        4,
        Worker::default,
        &[|worker| worker.enqueue(0), visit],
        Worker::has_run::<1>,
    );
}

#[test]
fn a_thief_and_the_holder_take_each_thread_once() {
    let holder = |worker: &Worker| {
        worker.enqueue(1);
        worker.serve(HOLDER);
    };
    let thief = |worker: &Worker| {
        worker
            .runqueue
            .pop_oldest(|_| true)
            .inspect(|thread| worker.run(thread));
    };
    explore(
        4,
        Worker::held_with_a_thread,
        &[holder, thief],
        Worker::has_run::<2>,
    );
}
