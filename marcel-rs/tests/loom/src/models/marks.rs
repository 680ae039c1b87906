//! Marks, with real deques. Follows `ready::must_tell`, `ready::wake_for_deque` and `Filled`.

use std::ptr::{dangling_mut, null_mut};

use crate::ground::Thread;
use crate::harness::explore;
use crate::protocol::deque::Deque;
use crate::protocol::marks::{Mark, Marks};
use crate::protocol::sleepers::Sleepers;

/// Queues 0 and 1 share a node, which is not the root.
struct Team {
    marks: Marks<2>,
    queues: [(Deque<u8>, Mark); 3],
    sleepers: Sleepers,
    sleeper: Thread,
}

impl Team {
    /// Queue 0 is marked, and empty.
    fn new() -> Self {
        let team = Self {
            marks: Marks::new(3),
            queues: std::array::from_fn(|_| (Deque::new(2), Mark::default())),
            sleepers: Sleepers::new(1),
            sleeper: Thread::default(),
        };
        team.marks.set(0, &team.queues[0].1);
        team
    }

    fn push<const QUEUE: usize>(&self) {
        let (deque, mark) = &self.queues[QUEUE];
        // SAFETY: in each model one thread pushes to a deque.
        unsafe { deque.push(dangling_mut()) };
        if mark.is_clear() {
            self.marks.set(QUEUE, mark);
        }
    }

    fn publish(&self) {
        self.push::<0>();
        if self.sleepers.take(0) {
            self.sleeper.unpark();
        }
    }

    fn clear(&self) {
        let (deque, mark) = &self.queues[0];
        self.marks.clear(0, mark, || deque.len() == 0);
    }

    fn await_task(&self) {
        let steal = |queue: usize| self.queues[queue].0.steal(&mut [null_mut()], |_| 1) == 1;
        loop {
            self.sleepers.add(0);
            if self.marks.around(0).any(steal) {
                return;
            }
            self.sleeper.park();
            self.sleepers.take(0);
        }
    }

    fn has_only<const QUEUE: usize>(&self) {
        assert!(self.marks.around(0).eq([QUEUE]));
        assert!(!self.queues[QUEUE].1.is_clear());
    }
}

#[test]
fn a_queue_that_is_filled_as_it_is_cleared_stays_marked() {
    explore(
        4,
        Team::new,
        &[Team::clear, Team::push::<0>],
        Team::has_only::<0>,
    );
}

#[test]
fn a_node_that_loses_one_queue_and_gains_another_stays_marked() {
    explore(
        4,
        Team::new,
        &[Team::clear, Team::push::<1>],
        Team::has_only::<1>,
    );
}

#[test]
fn an_onlooker_hides_no_task_from_a_sleeper() {
    let threads = [Team::clear, Team::publish, Team::await_task];
    explore(2, Team::new, &threads, |team| {
        assert_eq!(team.queues[0].0.len(), 0)
    });
}

#[test]
fn a_walk_meets_each_marked_queue_once_in_a_tree_of_any_size() {
    for queues in 1..=10 {
        loom::model(move || {
            let (marks, mark) = (Marks::<3>::new(queues), Mark::default());
            (0..queues).for_each(|queue| marks.set(queue, &mark));
            let is_kept = |queue: &usize| [0, 7, 9].contains(queue);
            (0..queues).for_each(|queue| _ = marks.clear(queue, &mark, || !is_kept(&queue)));
            for start in 0..queues {
                assert!(
                    marks
                        .around(start)
                        .eq((start..queues).chain(0..start).filter(is_kept))
                );
            }
        });
    }
}
