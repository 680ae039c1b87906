//! Follows `Member::barrier`, `fork`, `join` and `serve`.

use crate::ground::Thread;
use crate::harness::{Plain, explore};
use crate::protocol::barrier_tree::{Arrival, BarrierTree, Phase};

struct Team {
    barrier: BarrierTree,
    phase: Phase,
    cell_of: Vec<usize>,
    join_flag: usize,
    threads: Vec<Thread>,
    /// What each member writes before an even and before an odd phase.
    work: Vec<[Plain; 2]>,
    job: Plain,
}

impl Team {
    fn new(cells: &[u32]) -> Self {
        let members = |(cell, &size)| std::iter::repeat_n(cell, size as usize);
        let cell_of: Vec<usize> = cells.iter().enumerate().flat_map(members).collect();
        Self {
            barrier: BarrierTree::new(cells, 2),
            phase: Phase::default(),
            join_flag: cells.len(),
            threads: cell_of.iter().map(|_| Thread::default()).collect(),
            work: cell_of.iter().map(|_| Default::default()).collect(),
            job: Plain::default(),
            cell_of,
        }
    }

    fn wake_cell(&self, cell: usize, except: usize) {
        for (member, thread) in self.threads.iter().enumerate() {
            if self.cell_of[member] == cell && member != except {
                thread.unpark();
            }
        }
    }

    fn release(&self, me: usize, target: u32) {
        self.barrier.collect(target, |cell| {
            if cell != self.cell_of[me] && cell != self.join_flag {
                self.wake_cell(cell, me);
            }
        });
        self.wake_cell(self.cell_of[me], me);
    }

    /// Returns whether `flag` was raised in time.
    fn wait(&self, me: usize, target: u32, flag: Option<usize>) -> bool {
        let mut raised = false;
        while !self.phase.has_reached(target) {
            raised =
                raised || flag.is_some_and(|flag| self.barrier.raise(&self.phase, target, flag));
            if raised || flag.is_none() {
                self.threads[me].park();
            }
        }
        raised
    }

    fn await_phase(&self, me: usize, target: u32, is_leader: bool) {
        let has_delegated = self.wait(me, target, is_leader.then_some(self.cell_of[me]));
        if is_leader && !has_delegated {
            self.wake_cell(self.cell_of[me], me);
        }
    }

    fn arrive(&self, me: usize, target: u32) -> Arrival {
        self.work[me][target as usize % 2].set(target as usize);
        self.barrier.arrive(&self.phase, self.cell_of[me])
    }

    fn sees_all_work(&self, target: u32) {
        for work in &self.work {
            assert_eq!(work[target as usize % 2].get(), target as usize);
        }
    }

    fn barriers<const ME: usize, const COUNT: u32>(&self) {
        for target in 1..=COUNT {
            match self.arrive(ME, target) {
                Arrival::Last => self.release(ME, target),
                arrival => self.await_phase(ME, target, arrival == Arrival::Leader),
            }
            self.sees_all_work(target);
        }
    }

    /// The first region has begun. It ends at phase 1, and the second lasts from 2 to 3.
    fn master(&self) {
        self.join(1);
        self.job.set(2);
        self.phase.advance();
        self.release(0, 2);
        self.join(3);
    }

    fn join(&self, target: u32) {
        if self.arrive(0, target) != Arrival::Last {
            self.wait(0, target, Some(self.join_flag));
        }
        self.sees_all_work(target);
    }

    fn hand<const ME: usize>(&self) {
        let is_leader = self.end_region(ME, 1) != Arrival::Follower && self.cell_of[ME] != 0;
        self.await_phase(ME, 2, is_leader);
        assert_eq!(self.job.get(), 2);
        self.end_region(ME, 3);
    }

    fn end_region(&self, me: usize, target: u32) -> Arrival {
        let arrival = self.arrive(me, target);
        if arrival == Arrival::Last {
            self.barrier.collect(target, |_| self.threads[0].unpark());
        }
        arrival
    }

    fn ends_at<const PHASE: u32>(&self) {
        assert!(self.phase.has_reached(PHASE) && !self.phase.has_reached(PHASE + 1));
    }
}

#[test]
fn two_cells_pass_barriers_in_step() {
    explore(
        3,
        || Team::new(&[1, 1]),
        &[Team::barriers::<0, 2>, Team::barriers::<1, 2>],
        Team::ends_at::<2>,
    );
}

#[test]
fn a_cell_is_reset_for_the_next_barrier() {
    explore(
        3,
        || Team::new(&[2]),
        &[Team::barriers::<0, 2>, Team::barriers::<1, 2>],
        Team::ends_at::<2>,
    );
}

const TRIO: [fn(&Team); 3] = [
    Team::barriers::<0, 1>,
    Team::barriers::<1, 1>,
    Team::barriers::<2, 1>,
];

#[test]
fn a_leader_or_the_releaser_wakes_the_cell() {
    explore(3, || Team::new(&[2, 1]), &TRIO, Team::ends_at::<1>);
}

#[test]
fn arrivals_combine_up_a_tree() {
    explore(2, || Team::new(&[1, 1, 1]), &TRIO, Team::ends_at::<1>);
}

#[test]
fn a_slow_collector_leaves_the_flags_of_the_next_fork() {
    explore(
        2,
        || Team::new(&[1, 1, 1]),
        &[Team::master, Team::hand::<1>, Team::hand::<2>],
        Team::ends_at::<3>,
    );
}

#[test]
fn the_leader_at_a_join_wakes_its_cell_at_the_fork() {
    explore(
        2,
        || Team::new(&[1, 2]),
        &[Team::master, Team::hand::<1>, Team::hand::<2>],
        Team::ends_at::<3>,
    );
}
