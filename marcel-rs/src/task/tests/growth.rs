//! Work grows in proportion to the tasks, and memory does not grow with them.

use super::numa::Select;
use super::shapes::{DEEP, Shape, WIDE};
use super::simulation::{Outcome, Setup, Simulation};
use super::{name, policies};

const SIZE: usize = 400;
const BUDGET: usize = 128 << 10;
/// A member that has one kind of memory up to the budget may have a backlog's worth of the others.
const MOST_BYTES: usize = 3 * BUDGET;

fn run(setup: &Setup, (shape, program): (&str, Shape), size: usize) -> Outcome {
    Simulation::run(setup, |team| program(team, size))
        .unwrap_or_else(|error| panic!("{shape} under {}: {error}", name(&setup.policy)))
}

fn check_work(nodes: usize) {
    let mut setup = Setup::new(nodes);
    for policy in policies(Select::ALL) {
        (setup.policy, setup.seed) = (policy, setup.seed + 1);
        for &shape in WIDE.iter().chain(DEEP) {
            let [small, large] = [SIZE, 10 * SIZE].map(|size| run(&setup, shape, size).steps);
            assert!(
                small >= SIZE as u64 && large <= 15 * small,
                "{} under {}: {small} steps, and {large} for ten times the tasks",
                shape.0,
                name(&setup.policy),
            );
        }
    }
}

fn check_memory(nodes: usize) {
    let mut setup = Setup {
        budget: BUDGET,
        ..Setup::new(nodes)
    };
    for policy in policies(&[Select::default()]) {
        (setup.policy, setup.seed) = (policy, setup.seed + 1);
        for &shape in WIDE {
            let bytes = run(&setup, shape, 10_000).peak_bytes;
            let policy = name(&setup.policy);
            assert!(
                bytes <= MOST_BYTES,
                "{} under {policy}: {bytes} bytes",
                shape.0
            );
        }
    }
}

#[test]
fn ten_times_the_tasks_take_at_most_fifteen_times_the_work_on_one_node() {
    check_work(1);
}

#[test]
fn ten_times_the_tasks_take_at_most_fifteen_times_the_work_on_four_nodes() {
    check_work(4);
}

#[test]
fn memory_stays_within_the_budget_on_one_node() {
    check_memory(1);
}

#[test]
fn memory_stays_within_the_budget_on_four_nodes() {
    check_memory(4);
}
