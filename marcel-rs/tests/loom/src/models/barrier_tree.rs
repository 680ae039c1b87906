//! Follows `Member::barrier`, `fork`, `join` and `serve`, and `Core::wake_sleeper`.

use crate::ground::Thread;
use crate::harness::{Plain, explore};
use crate::protocol::barrier_tree::{Arrival, BarrierTree, Phase, Release};

struct Team {
    barrier: BarrierTree,
    phase: Phase,
    cell_of: Vec<usize>,
    /// Whoever wakes a leader also does its part.
    helps: bool,
    threads: Vec<Thread>,
    /// What each member writes before an even and before an odd phase.
    work: Vec<[Plain; 2]>,
    job: Plain,
}

const FIRST_FORK: Release = Release {
    target: 1,
    is_first_fork: true,
};

fn later(target: u32) -> Release {
    Release {
        target,
        is_first_fork: false,
    }
}

impl Team {
    fn new(cells: &[u32], parents: &[u32]) -> Self {
        let members = |(cell, &size)| std::iter::repeat_n(cell, size as usize);
        let cell_of: Vec<usize> = cells.iter().enumerate().flat_map(members).collect();
        Self {
            barrier: BarrierTree::new(cells, parents),
            phase: Phase::default(),
            helps: false,
            threads: cell_of.iter().map(|_| Thread::default()).collect(),
            work: cell_of.iter().map(|_| Default::default()).collect(),
            job: Plain::default(),
            cell_of,
        }
    }

    fn wake_cell(&self, cell: usize, by: usize, target: u32) {
        self.barrier.release_cell(cell, target);
        for (member, thread) in self.threads.iter().enumerate() {
            if self.cell_of[member] == cell && member != by {
                thread.unpark();
            }
        }
    }

    fn release(&self, release: Release, top: u32, cell: usize, by: usize) {
        self.barrier.release(release, top, cell, |sleeper| {
            self.wake_cell(sleeper.cell, by, release.target);
            if self.helps {
                self.release(release, sleeper.top, sleeper.cell, by);
            }
        });
    }

    fn pass_on(&self, me: usize, release: Release, part: Arrival, has_asked: bool) {
        let top = match part {
            Arrival::Follower => return,
            Arrival::Leader(top) => top,
            Arrival::Last => self.barrier.root(),
        };
        self.release(release, top, self.cell_of[me], me);
        if !has_asked {
            self.wake_cell(self.cell_of[me], me, release.target);
        }
    }

    /// Returns whether it has asked in time.
    fn wait(&self, me: usize, release: Release, part: Arrival) -> bool {
        let (cell, target) = (self.cell_of[me], release.target);
        let watched = self.barrier.watched(&self.phase, cell, part);
        let mut has_asked = release.is_first_fork;
        while !watched.has_reached(target) {
            has_asked = has_asked
                || match part {
                    Arrival::Follower => true,
                    Arrival::Leader(top) => self.barrier.ask(watched, target, top, cell, me),
                    Arrival::Last => self.barrier.ask_at_join(watched, target),
                };
            if has_asked {
                self.threads[me].park();
            }
        }
        has_asked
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
            let part = self.arrive(ME, target);
            let has_asked = part != Arrival::Last && self.wait(ME, later(target), part);
            self.pass_on(ME, later(target), part, has_asked);
            self.sees_all_work(target);
        }
    }

    /// The first region has begun. It ends at phase 1, and the second lasts from 2 to 3.
    fn master(&self) {
        self.join(1);
        self.fork(later(2));
        self.join(3);
    }

    fn fork(&self, release: Release) {
        self.job.set(release.target as usize);
        self.phase.advance();
        self.pass_on(0, release, Arrival::Last, false);
    }

    fn join(&self, target: u32) {
        let arrival = self.arrive(0, target);
        if arrival == Arrival::Follower {
            self.threads[0].park();
        }
        if arrival != Arrival::Last {
            self.wait(0, later(target), Arrival::Last);
        }
        self.sees_all_work(target);
    }

    fn member<const ME: usize>(&self) {
        let part = self
            .barrier
            .part_in_fork(self.cell_of[ME], self.end_region(ME, 1));
        self.region(ME, later(2), part);
    }

    fn region(&self, me: usize, release: Release, part: Arrival) {
        let has_asked = self.wait(me, release, part);
        self.pass_on(me, release, part, has_asked);
        assert_eq!(self.job.get(), release.target as usize);
        self.end_region(me, release.target + 1);
    }

    fn end_region(&self, me: usize, target: u32) -> Arrival {
        let arrival = self.arrive(me, target);
        if arrival != Arrival::Follower && self.cell_of[me] == 0
            || arrival == Arrival::Last && self.barrier.has_master_asked(target)
        {
            self.threads[0].unpark();
        }
        arrival
    }

    fn first_region<const ME: usize>(&self) {
        let cell = self.cell_of[ME];
        match ME {
            0 => (self.fork(FIRST_FORK), self.join(2)).1,
            _ if self.cell_of[ME - 1] == cell => self.region(ME, FIRST_FORK, Arrival::Follower),
            _ => self.region(ME, FIRST_FORK, self.barrier.part_in_first_fork(cell)),
        }
    }

    fn ends_at<const PHASE: u32>(&self) {
        assert!(self.phase.has_reached(PHASE) && !self.phase.has_reached(PHASE + 1));
    }
}

/// Three cells, of which the last two have a node off the spine.
fn with_branch() -> Team {
    Team::new(&[1, 1, 1], &[4, 3, 3, 4])
}

/// Three cells, of which the first two have a node on the spine.
fn with_spine() -> Team {
    Team::new(&[1, 1, 1], &[3, 3, 4, 4])
}

/// A cell of two, below a node.
fn with_deep_cell() -> Team {
    Team::new(&[1, 2], &[3, 2, 3])
}

fn with_helpers() -> Team {
    Team {
        helps: true,
        ..with_branch()
    }
}

const DEEP: [fn() -> Team; 4] = [with_branch, with_spine, with_deep_cell, with_helpers];
const PAIR: [fn(&Team); 2] = [Team::barriers::<0, 2>, Team::barriers::<1, 2>];
const TRIO: [fn(&Team); 3] = [
    Team::barriers::<0, 1>,
    Team::barriers::<1, 1>,
    Team::barriers::<2, 1>,
];
const REGIONS: [fn(&Team); 3] = [Team::master, Team::member::<1>, Team::member::<2>];

#[test]
fn two_cells_pass_barriers_in_step() {
    explore(3, || Team::new(&[1, 1], &[2, 2]), &PAIR, Team::ends_at::<2>);
}

#[test]
fn a_cell_is_reset_for_the_next_barrier() {
    explore(3, || Team::new(&[2], &[1]), &PAIR, Team::ends_at::<2>);
}

#[test]
fn a_leader_or_the_releaser_wakes_the_cell() {
    explore(3, || Team::new(&[2, 1], &[2, 2]), &TRIO, Team::ends_at::<1>);
}

#[test]
fn arrivals_go_up_a_tree_and_releases_down() {
    for team in DEEP {
        explore(2, team, &TRIO, Team::ends_at::<1>);
    }
}

#[test]
fn the_leaders_at_a_join_pass_on_the_next_fork() {
    for team in DEEP {
        explore(2, team, &REGIONS, Team::ends_at::<3>);
    }
}

#[test]
fn the_leader_at_a_join_wakes_its_cell_at_the_fork() {
    explore(
        2,
        || Team::new(&[1, 2], &[2, 2]),
        &REGIONS,
        Team::ends_at::<3>,
    );
}

#[test]
fn the_last_of_the_masters_cell_wakes_it_at_a_join() {
    explore(
        2,
        || Team::new(&[2, 1], &[2, 2]),
        &REGIONS,
        Team::ends_at::<3>,
    );
}

#[test]
fn the_first_fork_wakes_those_that_have_not_asked() {
    let all = [
        Team::first_region::<0>,
        Team::first_region::<1>,
        Team::first_region::<2>,
    ];
    for team in DEEP {
        explore(2, team, &all, Team::ends_at::<2>);
    }
}
