//! Follows `Wait::sleep`, `ready::publish`, `Search::steal`, and the methods of `Sleep`.

use std::ptr::{dangling_mut, null_mut};

use crate::atomic::{Acquire, AtomicU32, Relaxed, Release};
use crate::ground::Thread;
use crate::harness::explore;
use crate::protocol::deque::Deque;
use crate::protocol::sleepers::Sleepers;

struct Team {
    sleepers: Sleepers,
    threads: [Thread; 2],
    deque: Deque<u8>,
    finished: AtomicU32,
    /// Stands for the task that member 0 waits in.
    inside: AtomicU32,
}

impl Team {
    fn new() -> Self {
        Self {
            sleepers: Sleepers::new(2),
            threads: Default::default(),
            deque: Deque::new(2),
            finished: AtomicU32::new(0),
            inside: AtomicU32::new(0),
        }
    }

    fn seek(&self, member: usize, look: impl Fn() -> bool) {
        loop {
            self.sleepers.add(member);
            let found = look();
            if !found {
                self.threads[member].park();
            }
            self.sleepers.take(member);
            if found {
                return;
            }
        }
    }

    fn steal(&self, accept: bool) -> bool {
        self.deque.len() != 0 && self.deque.steal(&mut [null_mut()], |_| accept.into()) == 1
    }

    fn await_task(&self) {
        self.seek(0, || self.steal(true));
    }

    fn await_child(&self, member: usize) {
        self.seek(member, || self.finished.load(Acquire) == 1);
    }

    fn push(&self) {
        // SAFETY: in each model one thread pushes.
        unsafe { self.deque.push(dangling_mut()) };
    }

    fn wake_thief(&self) {
        if self.sleepers.may_have_any()
            && let Some(member) = self.sleepers.take_one(1)
        {
            self.threads[member].unpark();
        }
    }

    fn is_quiet(&self) {
        assert!(!self.sleepers.may_have_any());
        assert_eq!(self.deque.len(), 0);
    }
}

#[test]
fn a_new_task_wakes_a_thief() {
    let publish = |team: &Team| {
        team.push();
        team.wake_thief();
    };
    explore(4, Team::new, &[Team::await_task, publish], Team::is_quiet);
}

#[test]
fn a_refusing_thief_hides_no_task_from_a_sleeper() {
    let start = || {
        let team = Team::new();
        team.push();
        team
    };
    let refuse = |team: &Team| assert!(!team.steal(false));
    explore(4, start, &[refuse, Team::await_task], Team::is_quiet);
}

#[test]
fn a_new_task_wakes_its_claimant() {
    let wait = |team: &Team| {
        team.inside.store(1, Relaxed);
        team.await_task();
    };
    let publish = |team: &Team| {
        team.push();
        if team.sleepers.may_have_any() && team.inside.load(Relaxed) == 1 && team.sleepers.take(0) {
            team.threads[0].unpark();
        }
    };
    explore(4, Team::new, &[wait, publish], Team::is_quiet);
}

#[test]
fn a_placed_task_wakes_a_member_of_its_node() {
    let publish = |team: &Team| {
        team.push();
        if let Some(member) = team.sleepers.take_among(&[1]) {
            team.threads[member].unpark();
        }
    };
    explore(4, Team::new, &[Team::await_task, publish], Team::is_quiet);
}

#[test]
fn a_finished_child_rouses_its_parent() {
    let finish = |team: &Team| {
        team.finished.fetch_add(1, Release);
        if team.sleepers.take(0) {
            team.threads[0].unpark();
        }
    };
    explore(
        4,
        Team::new,
        &[|team| team.await_child(0), finish],
        Team::is_quiet,
    );
}

#[test]
fn news_for_all_wakes_all() {
    let announce = |team: &Team| {
        team.finished.fetch_add(1, Release);
        team.sleepers
            .take_all(|member| team.threads[member].unpark());
    };
    explore(
        2,
        Team::new,
        &[
            |team| team.await_child(0),
            |team| team.await_child(1),
            announce,
        ],
        Team::is_quiet,
    );
}
