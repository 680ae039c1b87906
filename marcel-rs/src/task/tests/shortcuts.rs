//! When a creator runs a task itself, or waits for memory, and when it must not.

use std::cell::Cell;
use std::rc::Rc;

use super::meter;
use super::simulation::{Clauses, Condition, Lock, Setup, Simulation};
use crate::task::Access::Write;

const BACKLOG: usize = 4 * 64;

/// Its thieves spin, and are always there to take a task.
fn patient_team() -> Setup {
    Setup {
        spins: 10_000,
        ..Setup::new(1)
    }
}

/// Creates tiny tasks of one function, and returns how many ran inside a call that created one.
/// Checks that each of those had a backlog before it.
fn flood(team: &Simulation, count: usize, is_chain: bool) -> usize {
    let (is_creating, by_creator) = (&Cell::new(None), &Cell::new(0));
    for _ in 0..count {
        is_creating.set(Some(team.pending.get()));
        team.spawn(Clauses::on(&[(Write, 1)][..is_chain.into()]), |team| {
            if let Some(pending) = is_creating.get().filter(|_| team.member() == 0) {
                assert!(pending > BACKLOG, "a task was run with {pending} pending");
                by_creator.set(by_creator.get() + 1);
            }
        });
        is_creating.set(None);
        team.pause(4);
    }
    team.tasks().wait_for_children();
    by_creator.get()
}

#[test]
fn tiny_tasks_stay_with_their_creator_but_only_behind_a_backlog() {
    for is_chain in [false, true] {
        let program = |team: &Simulation| assert!(flood(team, 20_000, is_chain) > 5000);
        for setup in [patient_team(), Setup::new(1)] {
            Simulation::run(&setup, program).unwrap();
        }
    }
}

#[test]
fn a_creator_that_holds_a_lock_runs_no_task_and_gives_up_waiting_for_memory() {
    let setup = Setup {
        budget: 1,
        ..patient_team()
    };
    for is_chain in [false, true] {
        let lock = Lock::default();
        let program = |team: &Simulation| {
            flood(team, 2000, is_chain);
            lock.with(team, || {
                assert_eq!(flood(team, 5000, is_chain), 0);
                for _ in 0..5000 {
                    team.spawn(Clauses::default(), |team| lock.with(team, || ()));
                    team.pause(4);
                }
            });
        };
        Simulation::run(&setup, program).unwrap();
    }
}

/// Each task waits until all have been created, so none may be run or waited for before.
fn create_behind_latch<const BYTES: usize>(team: &Simulation, count: usize) {
    let (is_open, latch, ballast) = (&Cell::new(false), &Condition::default(), [0u8; BYTES]);
    for _ in 0..count {
        team.spawn(Clauses::default(), move |team| {
            latch.wait_until(team, || is_open.get() && ballast.len() == BYTES);
        });
    }
    is_open.set(true);
    latch.notify(team);
    team.tasks().wait_for_children();
}

#[test]
fn a_backlog_of_any_size_of_task_is_within_any_budget() {
    let setup = Setup {
        budget: 1,
        ..patient_team()
    };
    let program = |team: &Simulation| {
        flood(team, 5000, true);
        create_behind_latch::<8>(team, BACKLOG);
        create_behind_latch::<400>(team, BACKLOG);
        create_behind_latch::<4000>(team, BACKLOG);
    };
    Simulation::run(&setup, program).unwrap();
}

#[test]
fn an_unfulfilled_event_lifts_the_budget_only_while_tasks_stand_still() {
    let setup = Setup {
        budget: 128 << 10,
        ..Setup::new(1)
    };
    let peak_bytes = |event_tag| {
        let program = |team: &Simulation| {
            let event = team.spawn_detached(Clauses::on(&[(Write, event_tag)]));
            (0..20_000).for_each(|_| team.spawn(Clauses::on(&[(Write, 1)]), |team| team.pause(2)));
            event.fulfill();
        };
        Simulation::run(&setup, program).unwrap().peak_bytes
    };
    assert!(peak_bytes(1) > 10 * setup.budget);
    assert!(peak_bytes(2) < 2 * setup.budget);
}

/// A tree that never waits. Counts the tasks that ran inside the call that created them.
fn branch(team: &Simulation, depth: usize, leaf_microseconds: u64, at_once: &Cell<usize>) {
    if depth == 0 {
        meter::pass(leaf_microseconds);
        return team.pause(8);
    }
    for _ in 0..2 {
        let creating = Rc::new(Cell::new(Some(team.pending.get())));
        let pending = creating.clone();
        team.spawn(Clauses::default(), move |team| {
            if let Some(pending) = pending.get() {
                assert!(pending > BACKLOG, "a task was run with {pending} pending");
                at_once.set(at_once.get() + 1);
            }
            branch(team, depth - 1, leaf_microseconds, at_once);
        });
        creating.set(None);
    }
}

#[test]
fn a_tree_builds_a_backlog_to_run_behind_only_if_its_tasks_are_tiny() {
    const DEPTH: usize = 15;
    let at_once = |leaf_microseconds| {
        let count = Cell::new(0);
        let program = |team: &Simulation| branch(team, DEPTH, leaf_microseconds, &count);
        Simulation::run(&patient_team(), program).unwrap();
        count.get()
    };
    assert!(at_once(0) > 1 << DEPTH);
    assert_eq!(at_once(2), 0);
}
