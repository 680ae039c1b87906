//! Follows `ready::publish` and `admit`, `apart::offer`, `wait::next_at_hand`,
//! `plain::await_children`, `Oldest::take` and `Search::steal`, on a ring of two.

use std::ptr::null_mut;

use crate::harness::{Plain, explore};
use crate::protocol::deque::Deque;

struct Member {
    deque: Deque<Plain>,
    /// One when a task is pushed, and one more each time that it is run.
    tasks: Box<[Plain]>,
}

fn task<'a>(task: *mut Plain) -> &'a Plain {
    // SAFETY: tasks outlive a model's threads.
    unsafe { task.as_ref() }.expect("an empty cell was taken")
}

impl Member {
    fn new(tasks: usize, pushed: usize) -> Self {
        let member = Self {
            deque: Deque::new(2),
            tasks: (0..tasks).map(|_| Plain::default()).collect(),
        };
        (0..pushed).for_each(|index| member.push(index));
        member
    }

    fn push(&self, index: usize) {
        self.tasks[index].increment();
        // SAFETY: in each model one thread pushes and pops.
        unsafe { self.deque.push((&raw const self.tasks[index]).cast_mut()) };
    }

    fn push_quietly(&self, index: usize) {
        self.tasks[index].increment();
        let task = (&raw const self.tasks[index]).cast_mut();
        // SAFETY: as in `push`.
        unsafe { self.deque.push_quietly(task) };
    }

    fn pop(&self) -> bool {
        // SAFETY: as in `push`.
        let popped = unsafe { self.deque.pop(0) };
        popped.map(|popped| task(popped).increment()).is_some()
    }

    fn drain(&self) {
        while self.pop() {}
    }

    fn steal<const MOST: usize>(&self) {
        let mut loot = [null_mut(); 2];
        let count = self.deque.steal(&mut loot, |tasks| {
            tasks
                .iter()
                .for_each(|&each| assert_eq!(task(each).get(), 1));
            MOST
        });
        loot[..count]
            .iter()
            .for_each(|&stolen| task(stolen).increment());
    }

    fn has_run_all(&self) {
        for task in &self.tasks {
            assert_eq!(task.get(), 2, "a task was lost, or run twice");
        }
    }
}

#[test]
fn the_last_task_goes_to_one_side() {
    let owner = |member: &Member| {
        member.push(1);
        member.drain();
    };
    explore(
        4,
        || Member::new(2, 1),
        &[owner, Member::steal::<2>],
        Member::has_run_all,
    );
}

#[test]
fn a_batch_shrinks_as_the_owner_pops_and_pushes() {
    let owner = |member: &Member| {
        member.pop();
        member.pop();
        member.push(3);
        member.drain();
    };
    explore(
        3,
        || Member::new(4, 3),
        &[owner, Member::steal::<2>],
        Member::has_run_all,
    );
}

#[test]
fn a_quiet_push_publishes_its_task() {
    let owner = |member: &Member| {
        member.push_quietly(1);
        member.pop();
        member.push_quietly(2);
        member.drain();
    };
    let thief = |member: &Member| (0..2).for_each(|_| member.steal::<2>());
    explore(
        3,
        || Member::new(3, 1),
        &[owner, thief],
        Member::has_run_all,
    );
}

#[test]
fn a_refused_task_stays_with_its_owner() {
    explore(
        4,
        || Member::new(2, 2),
        &[Member::drain, Member::steal::<0>],
        Member::has_run_all,
    );
}

#[test]
fn a_thief_takes_the_first_of_a_batch_and_leaves_the_rest() {
    explore(
        3,
        || Member::new(4, 4),
        &[Member::drain, Member::steal::<1>],
        Member::has_run_all,
    );
}

#[test]
fn nobody_takes_the_task_that_the_owner_peeks_at() {
    let owner = |member: &Member| {
        // SAFETY: as in `push`.
        unsafe {
            member
                .deque
                .peek(|newest| assert_eq!(task(newest).get(), 1))
        };
        member.drain();
    };
    explore(
        3,
        || Member::new(1, 1),
        &[owner, Member::steal::<2>],
        Member::has_run_all,
    );
}

#[test]
fn the_ring_wraps_and_grows_under_a_thief() {
    let owner = |member: &Member| {
        (1..4).for_each(|index| member.push(index));
        member.drain();
    };
    let thief = |member: &Member| (0..2).for_each(|_| member.steal::<2>());
    explore(
        3,
        || Member::new(4, 1),
        &[owner, thief],
        Member::has_run_all,
    );
}

#[test]
fn an_owner_that_gives_way_to_a_thief_loses_no_task() {
    let owner = |member: &Member| {
        // SAFETY: as in `push`.
        while let Some((popped, _)) = unsafe { member.deque.pop_unopposed(0) } {
            task(popped).increment();
        }
        member.drain();
    };
    explore(
        3,
        || Member::new(3, 3),
        &[owner, Member::steal::<1>],
        Member::has_run_all,
    );
}

#[test]
fn the_oldest_task_goes_to_its_owner_or_to_a_thief() {
    let owner = |member: &Member| {
        let are_ready = |oldest, newest| task(oldest).get() == 1 && task(newest).get() == 1;
        // SAFETY: as in `push`.
        while let Some(oldest) = unsafe { member.deque.pop_oldest(are_ready) } {
            task(oldest).increment();
        }
    };
    explore(
        3,
        || Member::new(3, 3),
        &[owner, Member::steal::<2>],
        Member::has_run_all,
    );
}
