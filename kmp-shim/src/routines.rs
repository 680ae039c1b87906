//! The `omp_*` routines that answer differently on libomp, and the compiler's forms of others.

use marcel_openmp::events::Caller;
use marcel_openmp::icv::Schedule;
use marcel_openmp::settings::{self, Offload, settings};
use marcel_openmp::{context, device, ompt, region};

/// A program may have changed its environment since it was loaded, and libomp would see that.
#[unsafe(no_mangle)]
extern "C" fn shim_libomp_get_max_threads() -> u32 {
    settings::catch_up();
    context::icvs().team_size()
}

/// Like libomp, it reports a modifier only if the program or its user has named one.
#[unsafe(no_mangle)]
extern "C" fn shim_libomp_get_schedule(kind: &mut u32, chunk: &mut i32) {
    settings::catch_up();
    let schedule = context::icvs().schedule;
    Schedule {
        kind: *kind,
        chunk: *chunk,
    } = schedule.unwrap_or(Schedule::IN_BLOCKS);
    if schedule == settings().icvs.schedule && !settings().names_modifier {
        *kind &= !Schedule::MONOTONIC;
    }
}

// Soft and hard pauses are alike. A failure is 1.
export!(["__kmpc_pause_resource", "shim_libomp_pause_resource_all"] {
    extern "C" fn pause(kind: i32) -> i32 {
        pause_host(kind)
    }
});

fn pause_host(kind: i32) -> i32 {
    (!(matches!(kind, 1 | 2) && region::pause())).into()
}

#[unsafe(no_mangle)]
extern "C" fn shim_libomp_pause_resource(kind: i32, device: i32) -> i32 {
    match device {
        device::HOST | device::INITIAL => pause_host(kind),
        _ => 1,
    }
}

#[unsafe(no_mangle)]
extern "C" fn shim_libomp_control_tool(
    command: i32,
    modifier: i32,
    argument: *mut u8,
    caller: Caller,
) -> i32 {
    ompt::control(command, modifier, argument, caller.site())
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_get_target_offload() -> i32 {
    settings::catch_up();
    match settings().offload {
        Offload::Disabled => 0,
        Offload::Default => 1,
        Offload::Mandatory => 2,
    }
}
