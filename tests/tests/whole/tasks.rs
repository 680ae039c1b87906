//! Tasks and dependences.

use crate::{OrFail, program, scenarios};
use marcel_tests::{FOUR_NODES, Run};

scenarios!("task_order.c": figure_one, tied_tasks, waiting_under_lock, undeferred_parents);

scenarios!("task_progress.c": pair_with_idle_team, pair_after_flood, large_tasks_behind_flag);

#[test]
fn a_waiter_finds_a_descendant_behind_an_older_task() {
    for scenario in ["buried_in_group", "buried_child"] {
        for threads in [2, 3] {
            let run = program("task_progress.c").arg(scenario);
            let run = run.env("OMP_NUM_THREADS", threads.to_string());
            run.env("OMP_MAX_TASK_PRIORITY", "1")
                .succeed_quietly()
                .or_fail();
        }
    }
}

/// These policies' thieves look at no other node's deques, and an active one never stops to sleep.
#[test]
fn a_spinning_waiter_also_looks_where_its_policy_does_not() {
    for strategy in ["sRandNuma,loose", "sRandNuma,strict"] {
        let run = program("task_progress.c").arg("left_to_the_other_thread");
        run.machine("pack:2 [numa] core:1 pu:1")
            .env("OMP_WAIT_POLICY", "active")
            .env("MARCEL_TASK_SCHEDULE", strategy)
            .succeed_quietly()
            .or_fail();
    }
}

#[test]
fn a_creator_that_holds_a_lock_defers_every_task() {
    for scenario in [
        "under_lock",
        "under_nest_lock",
        "under_outer_lock",
        "under_critical",
    ] {
        for budget in ["64K", "128M"] {
            let run = program("task_progress.c").arg(scenario);
            run.env("MARCEL_TASK_MEMORY", budget)
                .succeed_quietly()
                .or_fail();
        }
    }
}

#[test]
fn random_graphs_give_the_sequential_result() {
    let sizes = (1..=16).map(|threads| threads.to_string());
    program("graphs.c")
        .arg("12")
        .args(sizes)
        .succeed_quietly()
        .or_fail();
}

/// Every value of `MARCEL_TASK_SCHEDULE`.
fn strategies() -> Vec<String> {
    let mut all = vec!["steal".to_owned(), "reorder".to_owned()];
    let mut initial = ["cyclicnuma", "randnuma"].into_iter().cycle();
    for push in ["pLoc", "pLocNum", "pNumaW", "pNumaWLoc"] {
        for select in [
            "sRand",
            "sRandNuma",
            "sProcNuma",
            "sNumaProc",
            "sProc",
            "sNuma",
        ] {
            let initial = initial.next().expect("a cycle");
            all.extend(["strict", "loose"].map(|mode| format!("{initial},{push},{select},{mode}")));
        }
    }
    all
}

/// The team of three leaves at least one of the four nodes without a thread.
#[test]
fn random_graphs_pass_under_every_strategy() {
    for strategy in strategies() {
        let run = program("graphs.c")
            .args(["2", "3", "8", "13"])
            .machine(FOUR_NODES);
        run.env("MARCEL_TASK_SCHEDULE", strategy)
            .succeed_quietly()
            .or_fail();
    }
}

#[test]
fn random_graphs_pass_within_a_small_budget() {
    let run = program("graphs.c").args(["4", "1", "2", "7"]);
    run.env("MARCEL_TASK_MEMORY", "16K")
        .succeed_quietly()
        .or_fail();
}

fn volume(scenario: &str, threads: u32) -> Run {
    let run = program("task_volume.c").arg(scenario);
    run.env("OMP_NUM_THREADS", threads.to_string())
}

#[test]
fn a_chain_of_children_needs_bounded_stack_and_memory() {
    for threads in [1, 2, 5] {
        volume("child_chain", threads).succeed_quietly().or_fail();
    }
}

#[test]
fn a_producer_runs_a_hundred_thousand_tasks_ahead() {
    for threads in [2, 5] {
        volume("far_ahead", threads).succeed_quietly().or_fail();
    }
}

#[test]
fn a_flood_of_tasks_stays_within_the_default_budget() {
    volume("flood", 2).succeed_quietly().or_fail();
}

#[test]
fn the_budget_binds_a_creator_that_holds_a_lock() {
    let run = volume("flood_in_critical", 2).env("MARCEL_TASK_MEMORY", "1M");
    run.succeed_quietly().or_fail();
}

#[test]
fn new_tasks_do_not_keep_strict_thieves_from_an_old_one() {
    let run = volume("trickle", 4).machine("pack:4 [numa] core:1 pu:1");
    let run = run.env("MARCEL_TASK_SCHEDULE", "strict").timeout(20);
    run.succeed_quietly().or_fail();
}

#[test]
fn finished_tags_are_forgotten() {
    volume("distinct_tags", 2).succeed_quietly().or_fail();
}

#[test]
fn a_small_budget_holds_the_producer_back_but_never_deadlocks() {
    for scenario in ["small_budget", "detached_head", "all_detached"] {
        for threads in [1, 2, 5] {
            let run = volume(scenario, threads).env("MARCEL_TASK_MEMORY", "1M");
            run.succeed_quietly().or_fail();
        }
    }
}

#[test]
fn trees_and_lists_that_never_wait_stay_within_a_small_budget() {
    for scenario in ["priority_tree", "widest_first_tree", "list_walk"] {
        for threads in [1, 2, 5] {
            let run = volume(scenario, threads).env("MARCEL_TASK_MEMORY", "1M");
            run.env("OMP_MAX_TASK_PRIORITY", "20")
                .succeed_quietly()
                .or_fail();
        }
    }
}

#[test]
fn a_tree_with_priorities_needs_no_budget() {
    let run = volume("priority_tree", 2).env("OMP_MAX_TASK_PRIORITY", "1");
    run.succeed_quietly().or_fail();
}

#[test]
fn statistics_count_every_task() {
    let outcome = volume("far_ahead", 2)
        .env("MARCEL_STATS", "1")
        .succeed()
        .or_fail();
    let report = outcome.stderr.replace(',', "");
    for word in [
        "100001",
        "tasks",
        "steals",
        "hand-offs",
        "allocation",
        "dependence",
        "enqueue",
        "release",
    ] {
        outcome
            .require(
                report.contains(word),
                &format!("no {word} in the statistics"),
            )
            .or_fail();
    }
}
