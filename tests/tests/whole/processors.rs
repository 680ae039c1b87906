//! The count of usable processors, behind the default team size and `omp_get_num_procs`.

use crate::{OrFail, program};
use marcel_tests::Run;

fn scenario(name: &str) -> Run {
    program("processors.c").arg(name)
}

#[test]
fn defaults_need_no_topology() {
    scenario("defaults_need_no_topology").succeed().or_fail();
}

#[test]
fn pinning_narrows_the_count_but_not_the_default_team() {
    let size = |name| scenario(name).succeed_quietly().or_fail().stdout;
    assert_eq!(size("pinned_at_once"), size("unpinned"));
}

#[test]
fn binding_hides_no_processor() {
    for places in ["", "threads"] {
        let run = scenario("binding_hides_no_processor").env("OMP_PLACES", places);
        run.succeed_quietly().or_fail();
    }
}
