//! Where bound threads run, and what is said of it.

use crate::apis::build;
use crate::{OrFail, on_marcel, program, runtime};
use std::collections::BTreeSet;

/// Eight cores, whose second hardware threads Linux numbers after all the first ones.
const SMT: &str = "pack:2 [numa] l3:1 core:4 pu:2(indexes=0,8,1,9,2,10,3,11,4,12,5,13,6,14,7,15)";

#[test]
fn each_core_gets_a_thread_before_any_gets_two() {
    let flat = ["4,1", "8,1", "12,1", "16,1"];
    let nested = ["2,4", "4,2", "8,2"];
    let mut cases = Vec::new();
    for places in ["sockets", "numa_domains", "ll_caches", "cores", ""] {
        cases.extend(flat.map(|sizes| (places, "close", sizes)));
        cases.extend(flat.map(|sizes| (places, "spread", sizes)));
        cases.extend(nested.map(|sizes| (places, "spread,close", sizes)));
    }
    cases.push(("{0:16}", "primary", "8,1"));
    cases.extend(flat.into_iter().chain(nested).map(|sizes| ("", "", sizes)));
    for (places, policy, sizes) in cases {
        let run = program("binding.c").arg("print_pus").machine(SMT);
        let run = run.env("OMP_PLACES", places).env("OMP_PROC_BIND", policy);
        let run = run.env("OMP_NUM_THREADS", sizes).env("MARCEL_STEAL", "0");
        let outcome = run.succeed_quietly().or_fail();
        let lines = outcome.stdout.lines();
        let pus: BTreeSet<usize> = lines.clone().map(|pu| pu.parse().or_fail()).collect();
        let cores: BTreeSet<_> = pus.iter().map(|pu| pu / 2).collect();
        let is_spread = pus.len() == lines.count() && cores.len() == pus.len().min(8);
        outcome.require(is_spread, "a core is idle").or_fail();
    }
}

#[test]
fn the_whole_team_is_displayed_when_one_thread_moves() {
    let run = program("binding.c").arg("move_one_thread").machine("pu:2");
    let run = run.env("OMP_PLACES", "threads");
    let run = run.env("OMP_AFFINITY_FORMAT", "%n on %A");
    let outcome = run.env("OMP_DISPLAY_AFFINITY", "true").succeed().or_fail();
    let mut lines: Vec<_> = outcome.stderr.lines().collect();
    lines.sort_unstable();
    assert_eq!(lines, ["0 on 0", "0 on 0", "1 on 0", "1 on 1"]);
}

/// Runs a scenario on two real CPUs that are taken for two nodes.
fn on_two_nodes(scenario: &str) {
    let program = build("tests/programs/domains.c", &runtime());
    let run = on_marcel(program).arg(scenario).cpus(2);
    let run = run.machine("pack:512 [numa] pu:1");
    run.env("HWLOC_THISSYSTEM", "1").succeed_quietly().or_fail();
}

#[test]
fn nests_and_hints_are_bound_to_their_nodes_whatever_other_callers_do() {
    for scenario in [
        "flat_team",
        "hinted_team",
        "nest",
        "own_mask",
        "attached_data",
    ] {
        on_two_nodes(scenario);
    }
}

#[test]
fn a_node_is_given_up_while_other_work_wants_it() {
    on_two_nodes("contended");
}

#[test]
fn giving_up_a_node_does_not_widen_a_mask_that_was_set_from_outside() {
    on_two_nodes("narrowed_process");
}

#[test]
fn a_description_of_this_system_is_cut_down_to_the_mask_and_bound() {
    let team = |description: &str, cpus: usize| {
        let run = program("binding.c").arg("threads_are_bound_to_their_places");
        let run = run.machine(description).env("HWLOC_THISSYSTEM", "1");
        let run = run.env("OMP_PLACES", "threads").cpus(cpus);
        run.succeed_quietly().or_fail().stdout
    };
    for cpus in [1, 2] {
        assert_eq!(team("pack:8 core:64 pu:1", cpus), team("", cpus));
    }
}
