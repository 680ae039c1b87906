//! Threads that are kernel threads cannot be told from libgomp's.

use crate::{OrFail, program};
use marcel_tests::Run;

/// Runs a scenario with a team that fits, with one that has been crowded before, and with a large
/// one that asks for kernel threads.
fn in_each_way(scenario: &str, adjust: fn(Run) -> Run) {
    let run = || adjust(program("identity.c").arg(scenario));
    let kernel = run().env("MARCEL_THREADS", "kernel");
    let kernel = kernel.env("OMP_NUM_THREADS", "8").env("PAST", "1");
    for run in [run(), run().env("PAST", "1"), kernel] {
        run.succeed_quietly().or_fail();
    }
}

#[test]
fn each_member_keeps_its_own_kernel_thread() {
    in_each_way("kernel_ids", |run| run);
    in_each_way("callers_in_turn", |run| run);
}

#[test]
fn nested_teams_that_fit_have_kernel_threads() {
    let run = program("identity.c").arg("nested_kernel_ids");
    let run = run.machine("pack:2 core:4 pu:1");
    run.succeed_quietly().or_fail();
}

#[test]
fn a_signal_is_handled_by_the_member_that_it_is_sent_to() {
    in_each_way("directed_signals", |run| run);
    in_each_way("large_handler", |run| run);
}

#[test]
fn signal_masks_are_each_members_own() {
    in_each_way("signal_masks", |run| run);
}

#[test]
fn a_member_stays_where_it_pins_itself() {
    in_each_way("pinning", |run| run);
}

#[test]
fn a_bound_member_has_the_mask_of_its_place() {
    in_each_way("masks_of_places", |run| run.env("OMP_PLACES", "threads"));
    in_each_way("masks_of_places", |run| run.env("OMP_PLACES", "sockets"));
    in_each_way("masks_of_places", |run| {
        run.env("OMP_PLACES", "threads").env("OMP_NUM_THREADS", "6")
    });
}

#[test]
fn members_may_change_user_and_inherit_priorities() {
    in_each_way("kernel_ownership", |run| run);
}

#[test]
fn gdb_steps_over_a_barrier_in_the_same_member() {
    let outcome = crate::on_marcel("gdb")
        .args(["-nx", "-batch", "-iex", "set debuginfod enabled off"])
        .args(["-ex", "break before_barrier", "-ex", "run", "-ex", "finish"])
        .args(["-ex", "next", "-ex", "next", "-ex", "print kept", "--args"])
        .arg(marcel_tests::compile("identity.c").or_fail())
        .arg("barrier_to_step_over")
        .env("MARCEL_THREADS", "kernel")
        .timeout(120)
        .succeed()
        .or_fail();
    let is_same = outcome.stdout.trim_end().ends_with("= 1");
    outcome.require(is_same, "gdb lost the member").or_fail();
}
