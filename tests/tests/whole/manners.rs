//! What the runtime takes from the machine, and what it leaves as it was.

use crate::{OrFail, on_marcel, program, scenarios};
use marcel_tests::compile_with;

scenarios!("manners.c": no_region, wide_nest, idle, user_ids, flat_team, callers_mask,
    narrowed_between_regions, blocking_team, float_flags, pause_joins, ended_in_region,
    inner_threads_inherit, callers_attributes, child_of_member, pinned_between_regions,
    all_narrowed_between_regions);

#[test]
fn honest_computation_summons_no_crowd() {
    let run = program("manners.c").arg("honest_computation").cpus(2);
    run.succeed_quietly().or_fail();
}

#[test]
fn nobody_is_bound_or_rescheduled_unasked_within_one_cache() {
    for scenario in ["no_scheduling_calls", "nothing_is_bound"] {
        let run = program("manners.c").arg(scenario).cpus(2);
        run.succeed_quietly().or_fail();
    }
}

#[test]
fn the_runtime_takes_no_malloc_arena() {
    let run = program("manners.c").arg("no_arenas");
    run.succeed_quietly().or_fail();
}

#[test]
fn forked_children_satisfy_the_sanitizers() {
    for (source, sanitizer) in [
        ("sanitized_forks.c", "-fsanitize=leak"),
        ("sanitized_forks_address.c", "-fsanitize=address"),
    ] {
        let program = compile_with(source, &["-fopenmp", sanitizer]);
        on_marcel(program.or_fail()).succeed_quietly().or_fail();
    }
}
