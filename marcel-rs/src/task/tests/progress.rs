//! Random programs that are correct under every schedule must end.
//!
//! A task takes a lock and waits for descendants, while the other members block on that lock with
//! those descendants in their queues. So the holder must find each one, and be woken for it.

use std::cell::Cell;

use super::numa::Select;
use super::simulation::{Clauses, Condition, Lock, Setup, Simulation};
use super::{name, policies};
use crate::task::Access::{Read, Write};

/// Creates a child with random clauses. Tasks of different `family` never depend on each other.
fn child(team: &Simulation, family: usize, body: impl FnOnce(&Simulation)) {
    let tags = [([Read, Write][team.below(2)], 4 * family + team.below(2))];
    let clauses = Clauses {
        tags: &tags[..team.below(2)],
        priority: [0, 0, 0, 1, 2][team.below(5)],
        is_undeferred: team.below(12) == 0,
    };
    team.spawn(clauses, body);
    // These programs are too short to do so by themselves.
    if team.below(8) == 0 {
        team.tasks().breadth.widen();
    }
    team.pause(3);
}

/// Takes no lock, and nor do its descendants.
fn harmless(team: &Simulation, depth: usize) {
    team.pause(2);
    let children = if team.below(16) == 0 {
        12
    } else {
        team.below(3)
    };
    for _ in (0..children).filter(|_| depth > 0) {
        child(team, 0, move |team| harmless(team, depth - 1));
    }
    if team.below(4) == 0 {
        team.tasks().wait_for_children();
    }
}

fn holder(team: &Simulation, lock: &Lock) {
    let create = || (0..1 + team.below(4)).for_each(|_| child(team, 0, |team| harmless(team, 2)));
    lock.with(team, || match team.below(2) {
        0 => team.group(create),
        _ => {
            create();
            team.tasks().wait_for_children();
        }
    });
}

fn contender(team: &Simulation, lock: &Lock, depth: usize) {
    for _ in 0..3 + team.below(4) {
        match team.below(8) {
            0 | 1 => child(team, 1, |team| holder(team, lock)),
            2 if depth > 0 => child(team, 1, move |team| contender(team, lock, depth - 1)),
            2 | 3 => child(team, 2, |team| harmless(team, 1)),
            4 => team.tasks().wait_for_children(),
            5 | 6 => _ = team.tasks().run_one(),
            _ => lock.with(team, || team.pause(2)),
        }
        team.pause(2);
    }
    lock.with(team, || ());
}

#[test]
fn a_waiter_finds_the_tasks_that_it_needs_wherever_they_lie() {
    let mut setup = Setup::new(4);
    setup.preempts = true;
    for policy in policies(&[Select::default()]) {
        let seeds = if policy.is_none() { 3000 } else { 200 };
        setup.policy = policy;
        for seed in 0..seeds {
            // A team of 18 has a tree of marks, and looks at only some victims at a time.
            (setup.seed, setup.members) = (seed, [2, 3, 4, 2, 3, 4, 18][seed as usize % 7]);
            let lock = Lock::default();
            if let Err(error) = Simulation::run(&setup, |team| contender(team, &lock, 2)) {
                panic!("seed {seed} under {}: {error}", name(&setup.policy));
            }
        }
    }
}

/// OpenMP promises this nothing, but libgomp runs it.
#[test]
fn as_many_tasks_as_members_may_wait_for_each_other() {
    let mut setup = Setup::new(4);
    setup.preempts = true;
    for policy in policies(&[Select::default()]) {
        let seeds = if policy.is_none() { 400 } else { 20 };
        setup.policy = policy;
        for seed in 0..seeds {
            (setup.seed, setup.members) = (seed, [5, 8, 8, 11, 18][seed as usize % 5]);
            let (started, all_started) = (Cell::new(0), Condition::default());
            let meet = |team: &Simulation| {
                started.set(started.get() + 1);
                all_started.notify(team);
                all_started.wait_until(team, || started.get() == setup.members);
            };
            let create = |team: &Simulation| {
                // The creator may be one of those that meet, and make each task among sleepers.
                let is_aloof = seed % 3 == 0;
                for _ in usize::from(is_aloof)..setup.members {
                    team.spawn(Clauses::default(), meet);
                    if is_aloof {
                        team.let_others_park();
                    }
                }
                if is_aloof {
                    meet(team);
                }
                if seed % 2 == 0 {
                    team.tasks().wait_for_children();
                }
            };
            if let Err(error) = Simulation::run(&setup, create) {
                panic!("seed {seed} under {}: {error}", name(&setup.policy));
            }
        }
    }
}
