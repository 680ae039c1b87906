//! What the default policy costs a large team on several nodes.

use std::cell::Cell;
use std::sync::Arc;

use super::meter;
use super::numa::NumaStrategy;
use super::simulation::{Clauses, Condition, Setup, Simulation};
use crate::task::Access::{Read, Write};
use crate::task::Members;
use crate::topology::Machine;

fn team_on_nodes(members: usize, nodes: usize, spins: usize) -> Setup {
    let description = format!("pack:{nodes} [numa] l3:1 core:{} pu:1", members / nodes);
    Setup {
        machine: Box::leak(Box::new(Machine::synthetic(&description).unwrap())),
        members,
        policy: Some(Arc::new(NumaStrategy::default())),
        spins,
        ..Setup::new(nodes)
    }
}

/// Runs a task that the policy places, and then lets each member have about so many `turns`.
fn idle(team: &Simulation, turns: usize) {
    team.spawn(Clauses::on(&[(Write, 1)]), |_| ());
    team.tasks().wait_for_children();
    (0..turns).for_each(|_| team.pause(1));
}

/// A look goes to some ten places, once in 33 spins. If every member searched, that would be 30
/// steps in 100 spins; and it would grow with the team if a look did.
#[test]
fn few_idle_members_search_and_each_looks_at_few_places() {
    const TURNS: usize = 600;
    for members in [16, 64, 256] {
        let program = |team: &Simulation| {
            idle(team, 100);
            let before = meter::STEPS.get();
            (0..TURNS).for_each(|_| team.pause(1));
            let steps = 100 * (meter::STEPS.get() - before) as usize / (members * TURNS);
            assert!((1..=8).contains(&steps), "{steps} steps among {members}");
        };
        Simulation::run(&team_on_nodes(members, 4, usize::MAX), program).unwrap();
    }
}

#[test]
fn searchers_hand_on_their_job_until_every_member_has_a_task() {
    const MEMBERS: usize = 64;
    let program = |team: &Simulation| {
        idle(team, 200);
        let (started, mut turns) = (&Cell::new(0), 0);
        for tag in 1..MEMBERS {
            team.spawn(Clauses::on(&[(Write, tag)]), move |team| {
                started.set(started.get() + 1);
                while started.get() < MEMBERS - 1 {
                    team.pause(1);
                }
            });
        }
        while started.get() < MEMBERS - 1 {
            team.pause(1);
            turns += 1;
        }
        team.tasks().wait_for_children();
        assert!(turns < 1500, "{turns} turns");
    };
    Simulation::run(&team_on_nodes(MEMBERS, 4, usize::MAX), program).unwrap();
}

#[test]
fn a_push_wakes_one_member_of_a_sleeping_team() {
    for members in [16, 64, 256] {
        let program = |team: &Simulation| {
            idle(team, 30);
            for tag in 0..8 {
                let before = team.wake_ups.get();
                team.spawn(Clauses::on(&[(Write, tag)][..tag % 2]), |_| ());
                assert_eq!(team.wake_ups.get() - before, 1, "among {members}");
            }
        };
        Simulation::run(&team_on_nodes(members, 4, 1), program).unwrap();
    }
}

#[test]
fn a_wavefront_on_two_nodes_takes_little_more_work_than_under_stealing() {
    const SIDE: usize = 100;
    let wavefront = |team: &Simulation| {
        for cell in (SIDE + 1..SIDE * SIDE).filter(|cell| cell % SIDE != 0) {
            let tags = [(Read, cell - SIDE), (Read, cell - 1), (Write, cell)];
            team.spawn(Clauses::on(&tags), |_| ());
            team.pause(4);
        }
    };
    for members in [2, 8] {
        let placed = team_on_nodes(members, 2, 10_000);
        let stolen = Setup {
            policy: None,
            ..placed.clone()
        };
        let [placed, stolen] =
            [placed, stolen].map(|setup| Simulation::run(&setup, wavefront).unwrap().steps);
        assert!(10 * placed <= 13 * stolen, "{placed} against {stolen}");
    }
}

/// Half of the members have had tasks in their queues, and are now busy in user code.
#[test]
fn a_member_that_parks_passes_over_the_queues_that_others_have_found_empty() {
    for members in [16, 64, 256] {
        let placed = team_on_nodes(members, 4, 1);
        let stolen = Setup {
            policy: None,
            ..placed.clone()
        };
        for setup in [placed, stolen] {
            let (gate, is_open) = (&Condition::default(), &Cell::new(false));
            let program = |team: &Simulation| {
                idle(team, 30);
                for tag in 0..members / 2 {
                    team.spawn(Clauses::on(&[(Write, tag)]), move |team| {
                        idle(team, 0);
                        gate.wait_until(team, || is_open.get());
                    });
                }
                team.let_others_park();
                let before = meter::STEPS.get();
                team.wake_all(0);
                team.let_others_park();
                let steps = meter::STEPS.get() - before;
                assert!(steps <= members as u64, "{steps} steps among {members}");
                is_open.set(true);
                gate.notify(team);
            };
            Simulation::run(&setup, program).unwrap();
        }
    }
}

/// Stealing in turn would take one look for every eight members.
#[test]
fn a_thief_finds_the_one_deque_that_has_tasks_at_its_first_look() {
    let setup = Setup {
        policy: None,
        ..team_on_nodes(256, 4, usize::MAX)
    };
    let program = |team: &Simulation| {
        team.tasks().announce_tasks();
        (0..100).for_each(|_| team.pause(1));
        let (has_run, before) = (&Cell::new(false), meter::STEPS.get());
        team.spawn(Clauses::default(), |_| has_run.set(true));
        while !has_run.get() {
            team.pause(1);
        }
        let steps = meter::STEPS.get() - before;
        assert!(steps < 40, "{steps} steps");
    };
    Simulation::run(&setup, program).unwrap();
}
