//! The task policies, against their descriptions in the papers.

use crate::machine;
use marcel::policy::Place::{self, Cache, Node, Pu};
use marcel::policy::{Dice, ReadyTask, TaskPolicy};
use marcel::topology::Machine;
use marcel_schedulers::{
    Initial, NumaStrategy, Push, Reorder, Select, default_task_policy, task_policy_by_name,
};
use std::collections::HashSet;
use std::ops::ControlFlow;

const TWO_NODES: &str = "pack:2 [numa] core:2 pu:1";

fn policy(name: &str) -> Box<dyn TaskPolicy> {
    task_policy_by_name(name).unwrap().unwrap()
}

fn round(policy: &dyn TaskPolicy, machine: &Machine, pu: usize, dice: &mut Dice) -> Vec<Place> {
    let mut places = Vec::new();
    let _ = policy.select(machine, pu, dice, &mut |place| {
        places.push(place);
        ControlFlow::Continue(())
    });
    places
}

fn task(pu: usize, initial: bool, data_node: Option<usize>, affinity: Option<usize>) -> ReadyTask {
    let mut task = ReadyTask::default();
    (task.pu, task.initial, task.data_node, task.affinity) = (pu, initial, data_node, affinity);
    task
}

#[test]
fn pushes_follow_the_paper() {
    let machine = machine(TWO_NODES);
    for (name, local, remote) in [
        ("pLoc", Pu(1), Pu(1)),
        ("pLocNum", Node(0), Node(0)),
        ("pNumaW", Node(0), Node(1)),
        ("pNumaWLoc", Pu(1), Node(1)),
    ] {
        let push = |task| policy(name).push(&machine, &task, &mut Dice::new(0));
        let places = [Some(0), None, Some(1)].map(|node| push(task(1, false, node, None)));
        assert_eq!(places, [local, local, remote], "{name}");
        assert_eq!(
            push(task(1, true, Some(0), Some(1))),
            Node(1),
            "{name} ignores an affinity"
        );
    }
}

#[test]
fn initial_tasks_are_distributed() {
    let machine = machine("pack:3 [numa] pu:1");
    let deal = |name, count| {
        let (policy, mut dice) = (policy(name), Dice::new(0));
        Vec::from_iter(
            (0..count).map(|_| policy.push(&machine, &task(0, true, None, None), &mut dice)),
        )
    };
    assert_eq!(deal("cyclicnuma", 4), [Node(0), Node(1), Node(2), Node(0)]);
    assert_ne!(deal("randnuma", 30), deal("cyclicnuma", 30));
    assert_eq!(HashSet::<Place>::from_iter(deal("randnuma", 30)).len(), 3);
}

#[test]
fn thieves_follow_the_paper() {
    // The second node has one PU, so that no order is left to chance.
    let machine = machine(TWO_NODES)
        .restricted(|pu| pu.os_index() < 3)
        .unwrap();
    for (name, places) in [
        ("sProcNuma", &[Pu(0), Pu(1), Node(0), Pu(2), Node(1)][..]),
        ("sNumaProc", &[Pu(0), Node(0), Pu(1), Node(1), Pu(2)]),
        ("sProc", &[Pu(0), Pu(1), Node(0), Pu(2)]),
        ("sNuma", &[Pu(0), Node(0), Pu(1), Node(1)]),
        ("sRandNuma", &[Pu(0), Node(0), Node(1)]),
        ("sNumaProc,strict", &[Pu(0), Node(0), Pu(1)]),
        (
            "reorder",
            &[Pu(0), Cache(0), Node(0), Cache(1), Node(1), Pu(1), Pu(2)],
        ),
    ] {
        assert_eq!(
            round(&*policy(name), &machine, 0, &mut Dice::new(0)),
            places,
            "{name}"
        );
    }
}

#[test]
fn a_random_thief_sees_every_pu_and_starts_anywhere() {
    let (machine, policy, mut dice) = (
        machine("pack:3 [numa] core:4 pu:1"),
        policy("sRand"),
        Dice::new(0),
    );
    let rounds = Vec::from_iter((0..200).map(|_| round(&*policy, &machine, 5, &mut dice)));
    assert!(
        rounds
            .iter()
            .all(|places| (0..12).all(|pu| places.contains(&Pu(pu))))
    );
    assert_eq!(
        HashSet::<Place>::from_iter(rounds.iter().map(|places| places[2])).len(),
        11
    );
}

#[test]
fn no_strategy_strands_a_task_repeats_a_visit_or_searches_on() {
    let machine = machine("pack:3 [numa] l3:2 core:2 pu:1");
    let mut policies: Vec<Box<dyn TaskPolicy>> = vec![Box::new(Reorder)];
    for (&select, strict) in Select::ALL
        .iter()
        .flat_map(|select| [(select, false), (select, true)])
    {
        policies.push(Box::new(NumaStrategy::new(
            Initial::Cyclic,
            Push::NumaW,
            select,
            strict,
        )));
    }
    let mut dice = Dice::new(0);
    for (policy, pu) in policies
        .iter()
        .flat_map(|policy| (0..12).map(move |pu| (policy, pu)))
    {
        let (places, node) = (
            round(&**policy, &machine, pu, &mut dice),
            machine.pu(pu).node(),
        );
        assert!(places.contains(&Pu(pu)) && places.contains(&Node(node)));
        assert_eq!(HashSet::<&Place>::from_iter(&places).len(), places.len());
        let is_local = |place: &Place| {
            matches!(*place, Pu(p) if machine.pu(p).node() == node) || *place == Node(node)
        };
        assert_eq!(
            places.iter().all(is_local),
            policy.wants().strict,
            "{}",
            policy.name()
        );
        for enough in 1..=places.len() {
            let mut visits = 0;
            let flow = policy.select(&machine, pu, &mut dice, &mut |_| {
                visits += 1;
                if visits >= enough {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            });
            assert_eq!((flow, visits), (ControlFlow::Break(()), enough));
        }
    }
}

#[test]
fn names_are_read_as_people_type_them() {
    let winner = "cyclicnuma,pNumaWLoc,sNumaProc,loose";
    assert_eq!(policy(" SNUMAPROC + pnumawloc\r").name(), winner);
    assert_eq!(
        policy("strict, sRand, randnuma, pLoc,").name(),
        "randnuma,pLoc,sRand,strict"
    );
    assert_eq!(
        default_task_policy(&machine(TWO_NODES)).unwrap().name(),
        winner
    );
    assert!(default_task_policy(&machine("core:4 pu:1")).is_none());
    assert!(task_policy_by_name("Steal").unwrap().is_none());
    for bad in [
        "",
        ",",
        "pLoc,pNumaW",
        "strict,loose",
        "reorder,strict",
        "fast",
    ] {
        assert!(task_policy_by_name(bad).is_err(), "{bad:?}");
    }
}
