//! The routines that read and write internal control variables.

use super::narrowed;
use marcel_openmp::context;
use marcel_openmp::icv::Schedule;
use marcel_openmp::limits::ACTIVE_LEVELS;
use marcel_openmp::settings::{self, settings};

queries! {
    omp_get_max_threads -> i32 = context::icvs().team_size();
    omp_get_thread_limit -> i32 = context::icvs().thread_limit;
    omp_get_dynamic -> i32 = context::icvs().dynamic;
    omp_get_nested -> i32 = context::icvs().max_active_levels > context::icvs().active_level.max(1);
    omp_get_max_active_levels -> i32 = context::icvs().max_active_levels;
    omp_get_supported_active_levels -> i32 = ACTIVE_LEVELS;
    omp_get_proc_bind -> i32 = settings::bind(context::icvs());
    omp_get_default_device -> i32 = context::icvs().device;
    omp_get_cancellation -> i32 = settings().cancellation;
    omp_get_max_task_priority -> i32 = settings().max_task_priority;
    omp_get_num_procs -> i32 = settings::processors();
}

int_routines! {
    fn omp_set_num_threads(count) {
        context::update_icvs(|icvs| icvs.threads = Some(count.max(1) as u32));
    }

    fn omp_set_dynamic(on) {
        context::update_icvs(|icvs| icvs.dynamic = on != 0);
    }

    fn omp_set_nested(on) {
        context::update_icvs(|icvs| icvs.max_active_levels = if on != 0 { ACTIVE_LEVELS } else { icvs.max_active_levels.min(1) });
    }

    fn omp_set_max_active_levels(levels) {
        if levels >= 0 {
            context::update_icvs(|icvs| icvs.max_active_levels = levels.try_into().unwrap_or(ACTIVE_LEVELS));
        }
    }

    fn omp_set_default_device(device) {
        context::update_icvs(|icvs| icvs.device = device);
    }

    fn omp_display_env(verbose) {
        settings::display(verbose != 0);
    }
}

#[unsafe(no_mangle)]
extern "C" fn omp_set_schedule(kind: u32, chunk: i32) {
    context::update_icvs(|icvs| {
        let chunk = match kind & !Schedule::MONOTONIC {
            Schedule::STATIC => chunk.max(0),
            Schedule::DYNAMIC | Schedule::GUIDED => chunk.max(1),
            Schedule::AUTO => icvs.schedule.unwrap_or(Schedule::ONE_BY_ONE).chunk,
            _ => return,
        };
        icvs.schedule = Some(Schedule { kind, chunk });
    });
}

#[unsafe(no_mangle)]
extern "C" fn omp_set_schedule_(kind: &u32, chunk: &i32) {
    omp_set_schedule(*kind, *chunk);
}

#[unsafe(no_mangle)]
extern "C" fn omp_set_schedule_8_(kind: &u32, chunk: &i64) {
    omp_set_schedule(*kind, narrowed(*chunk));
}

#[unsafe(no_mangle)]
extern "C" fn omp_get_schedule(kind: &mut u32, chunk: &mut i32) {
    Schedule {
        kind: *kind,
        chunk: *chunk,
    } = context::icvs().schedule.unwrap_or(Schedule::ONE_BY_ONE);
}

/// Fortran's `omp_lib` has no constant for the monotonic bit, so it is left out.
#[unsafe(no_mangle)]
extern "C" fn omp_get_schedule_(kind: &mut u32, chunk: &mut i32) {
    omp_get_schedule(kind, chunk);
    *kind &= !Schedule::MONOTONIC;
}

#[unsafe(no_mangle)]
extern "C" fn omp_get_schedule_8_(kind: &mut u32, chunk: &mut i64) {
    let mut narrow = 0;
    omp_get_schedule_(kind, &mut narrow);
    *chunk = narrow.into();
}
