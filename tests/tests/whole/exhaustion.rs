//! Asking for more than the process may have ends in a smaller team or a clear refusal.

use crate::{OrFail, on_marcel, one_line_with, program};
use marcel_tests::{Outcome, Run, built};

const MIB: u64 = 1 << 20;

/// Always under some cap, so that a fault here cannot eat the machine.
fn capped(scenario: &str, mebibytes: u64) -> Run {
    program("exhaustion.c")
        .arg(scenario)
        .env("OMP_STACKSIZE", "8M")
        .limit(libc::RLIMIT_AS, mebibytes * MIB)
        .timeout(30)
}

fn threads(outcome: &Outcome) -> u32 {
    outcome.stdout.trim().parse().or_fail()
}

fn require_refusal(outcome: &Outcome, words: &[&str]) {
    let refused = outcome.status.code().is_some_and(|code| code != 0);
    outcome
        .require(refused, "expected an exit with an error")
        .or_fail();
    one_line_with(outcome, words).or_fail();
}

#[test]
fn a_fixed_team_beyond_the_address_space_is_refused() {
    for mebibytes in [64, 200, 1000] {
        for scenario in ["flat", "nested"] {
            let outcome = capped(scenario, mebibytes)
                .env("OMP_NUM_THREADS", "500")
                .finish()
                .or_fail();
            // Inner teams that run one after another can share their stacks.
            if scenario != "nested" || !outcome.status.success() || threads(&outcome) != 24 * 24 {
                require_refusal(&outcome, &["ulimit", "OMP_"]);
            }
        }
    }
}

#[test]
fn a_fixed_team_beyond_the_data_limit_is_refused() {
    let run = capped("flat", 16_000).limit(libc::RLIMIT_DATA, 200 * MIB);
    let outcome = run.env("OMP_NUM_THREADS", "500").finish().or_fail();
    require_refusal(&outcome, &["ulimit -d", "OMP_STACKSIZE"]);
}

#[test]
fn a_fixed_team_beyond_the_thread_cap_is_refused() {
    for cap in [1, 2, 3, 5, 12] {
        for scenario in ["flat", "nested", "blocking"] {
            let run = capped(scenario, 16_000).env("THREAD_CAP", cap.to_string());
            let outcome = run.env("OMP_NUM_THREADS", "24").finish().or_fail();
            require_refusal(&outcome, &["ulimit", "OMP_"]);
        }
    }
}

/// Enough for each member's TLS, but not for a kernel thread under each as well.
#[test]
fn blocked_threads_near_the_thread_cap_never_hang() {
    for cap in [26, 30, 40, 60] {
        let run = capped("blocking", 16_000)
            .cpus(2)
            .env("THREAD_CAP", cap.to_string());
        let outcome = run.finish().or_fail();
        match outcome.status.success() {
            true => assert_eq!(threads(&outcome), 24),
            false => require_refusal(&outcome, &["ulimit"]),
        }
    }
}

#[test]
fn a_dynamic_team_shrinks() {
    for scenario in ["flat", "nested"] {
        let dynamic = |mebibytes| {
            let run = capped(scenario, mebibytes).env("OMP_NUM_THREADS", "500");
            run.env("OMP_DYNAMIC", "true")
        };
        let alone = dynamic(16_000).env("THREAD_CAP", "1").succeed().or_fail();
        assert_eq!(threads(&alone), 1);
        for run in [dynamic(16_000).env("THREAD_CAP", "6"), dynamic(200)] {
            assert!((1..500).contains(&threads(&run.succeed().or_fail())));
        }
    }
}

#[test]
fn a_full_heap_ends_the_program_with_one_line() {
    let outcome = capped("straggler", 400).cpus(2).finish().or_fail();
    require_refusal(&outcome, &["out of memory", "ulimit"]);
}

#[test]
fn bt_mz_refuses_a_class_that_does_not_fit() {
    let run = on_marcel(built("bin/bt-mz")).args(["--class", "C", "--outer", "1"]);
    let outcome = run.limit(libc::RLIMIT_AS, 100 * MIB).finish().or_fail();
    require_refusal(&outcome, &["out of memory", "--class"]);
}

#[test]
fn absurd_teams_are_refused_at_once() {
    let by_clause = capped("absurd_clause", 4000).finish().or_fail();
    require_refusal(&by_clause, &["2000000000"]);
    let by_variable = capped("flat", 4000).env("OMP_NUM_THREADS", "2000000000");
    one_line_with(&by_variable.finish().or_fail(), &["2000000000"]).or_fail();
}

#[test]
fn an_absurd_machine_is_refused_at_once() {
    let run = capped("flat", 4000).machine("pack:4096 core:4096 pu:64");
    let outcome = run.finish().or_fail();
    outcome
        .require(outcome.status.code().is_some(), "crashed")
        .or_fail();
    one_line_with(&outcome, &["HWLOC_SYNTHETIC"]).or_fail();
}

/// Levels beyond the supported number of active ones have teams of one.
#[test]
fn a_thousand_levels_nest() {
    assert_eq!(threads(&capped("deep", 16_000).succeed().or_fail()), 1000);
}
