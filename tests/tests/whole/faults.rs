//! Crashes, exits and hangs inside regions.

use crate::{OrFail, one_line_with, program, scenarios};
use marcel_tests::Outcome;
use std::os::unix::process::ExitStatusExt;
use std::time::Duration;

scenarios!("faults.c": repaired_faults);

fn end_of(scenario: &str) -> Outcome {
    let run = program("faults.c").arg(scenario);
    run.env("OMP_STACKSIZE", "512K").finish().or_fail()
}

fn dies_of(scenario: &str, signal: i32) -> Outcome {
    let outcome = end_of(scenario);
    let died = outcome.status.signal() == Some(signal);
    outcome
        .require(died, &format!("expected signal {signal}"))
        .or_fail();
    outcome
}

#[test]
fn a_stack_overflow_names_the_setting() {
    one_line_with(&dies_of("overflow", libc::SIGSEGV), &["OMP_STACKSIZE"]).or_fail();
}

#[test]
fn other_crashes_are_left_alone() {
    assert_eq!(dies_of("wild_write", libc::SIGSEGV).stderr, "");
    assert_eq!(dies_of("abort_in_member", libc::SIGABRT).stderr, "");
}

#[test]
fn the_applications_handler_still_runs() {
    for scenario in [
        "handled_overflow",
        "handled_wild_write",
        "lately_handled_wild_write",
    ] {
        let outcome = end_of(scenario);
        let handled = outcome.status.code() == Some(100 + libc::SIGSEGV);
        outcome
            .require(handled, "the handler did not run")
            .or_fail();
        let blamed = outcome.stderr.contains("OMP_STACKSIZE");
        outcome
            .require(blamed == scenario.contains("overflow"), "wrong diagnosis")
            .or_fail();
    }
}

#[test]
fn any_thread_can_exit() {
    for scenario in ["exit_in_member", "exit_in_task", "exit_in_caller"] {
        let outcome = end_of(scenario);
        let clean = outcome.status.code() == Some(7) && outcome.stdout == "buffered atexit";
        outcome
            .require(clean, "expected a clean exit with 7")
            .or_fail();
    }
}

#[test]
fn a_signal_dumps_a_deadlocked_program() {
    let run = program("faults.c")
        .arg("deadlock")
        .env("MARCEL_DUMP", "USR1");
    let process = run.timeout(20).start().or_fail();
    process.await_output("stdout", "stuck");
    // The thread says so just before it waits, and until then a dump rightly shows it running.
    while !process.output("stderr").contains("lock")
        && process.runs_after(Duration::from_millis(20))
    {
        process.signal(libc::SIGUSR1);
    }
    let wanted = ["bubble", "thread", "lock", "barrier"];
    process.signal(libc::SIGTERM);
    let outcome = process.finish().or_fail();
    let survived = outcome.status.signal() == Some(libc::SIGTERM);
    outcome
        .require(survived, "the dump ended the program")
        .or_fail();
    let complete = wanted.iter().all(|word| outcome.stderr.contains(word));
    outcome
        .require(complete, &format!("the dump lacks one of {wanted:?}"))
        .or_fail();
}
