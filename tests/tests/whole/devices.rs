//! Devices, target regions and allocators as GCC 13 and later use them.

use crate::{OrFail, one_line_with, program, scenarios};

scenarios!("devices.c": firstprivate_array);

#[test]
fn a_region_runs_on_the_host_unless_that_is_forbidden() {
    // The last two columns are the output, and a word of the message that ends the program.
    for (scenario, offload, device, output, cause) in [
        ("offload", "", "", "0 1", ""),
        ("offload", "", "7", "7 1", ""),
        ("offload", "mandatory", "0", "0 1", ""),
        ("offload", "mandatory", "-1", "-1 1", ""),
        ("offload_to_initial", "mandatory", "", "-1 1", ""),
        ("offload", "mandatory", "", "-4 ", "MANDATORY"),
        ("offload", "mandatory", "7", "7 ", "MANDATORY"),
        ("offload", "", "Invalid", "-4 ", "omp_invalid_device"),
        ("offload_to_invalid", "", "", "-4 ", "omp_invalid_device"),
    ] {
        let run = program("devices.c").arg(scenario);
        let run = run.env("OMP_TARGET_OFFLOAD", offload);
        let outcome = run.env("OMP_DEFAULT_DEVICE", device).finish().or_fail();
        let is_right = outcome.stdout == output && outcome.status.success() == cause.is_empty();
        outcome.require(is_right, output).or_fail();
        if !cause.is_empty() {
            one_line_with(&outcome, &[cause]).or_fail();
        }
    }
}

#[test]
fn the_default_allocator_takes_traits() {
    let traits = " OMP_high_bw_mem_space : alignment=512, pool_size = 4000,fallback=NULL_fb\r";
    let run = program("devices.c").arg("default_allocator");
    run.env("OMP_ALLOCATOR", traits).succeed_quietly().or_fail();
}
