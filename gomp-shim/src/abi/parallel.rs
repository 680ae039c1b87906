//! `parallel`, alone or combined with a loop or `sections`, and the routines that ask about teams.

use super::loops::{MONOTONIC_DYNAMIC, MONOTONIC_RUNTIME, RUNTIME, chunk_size, describe};
use super::sections;
use marcel_openmp::context::{self, Context, Extras};
use marcel_openmp::device;
use marcel_openmp::dialect::Dialect;
use marcel_openmp::events::{self, Caller, Site};
use marcel_openmp::icv::{Bind, Schedule};
use marcel_openmp::reduction::Descriptor;
use marcel_openmp::region::{self, Body, Parallel};
use marcel_openmp::workshare::{Loop, Order, Space};
use std::ptr::NonNull;

/// The bits of a region's flags that hold that clause.
const PROC_BIND: u32 = 7;

#[inline(always)]
fn construct(body: Body, data: *mut u8, threads: u32, flags: u32, site: Site) -> Parallel {
    Parallel {
        body,
        code: body as usize,
        data,
        threads,
        bind: Bind::of_clause(flags & PROC_BIND),
        dialect: Dialect::Gnu,
        extras: None,
        site,
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_parallel(
    body: Body,
    data: *mut u8,
    threads: u32,
    flags: u32,
    caller: Caller,
) {
    // SAFETY: by the ABI.
    unsafe { construct(body, data, threads, flags, caller.site()).run() };
}

/// # Safety
/// As for [`Parallel::run`].
#[inline(never)]
unsafe fn run_with(parallel: Parallel, extras: Extras) -> u32 {
    let extras = Some(extras);
    // SAFETY: by the ABI.
    unsafe { Parallel { extras, ..parallel }.run() }
}

/// The form that GCC emitted before version 4.9.
///
/// # Safety
/// As for [`Parallel::start`].
unsafe fn start_with(body: Body, data: *mut u8, threads: u32, extras: Option<Extras>, site: Site) {
    let parallel = construct(body, data, threads, 0, site);
    // SAFETY: by the ABI.
    unsafe { Parallel { extras, ..parallel }.start() }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_parallel_start(body: Body, data: *mut u8, threads: u32, caller: Caller) {
    // SAFETY: by the ABI.
    unsafe { start_with(body, data, threads, None, caller.site()) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_parallel_end() {
    // SAFETY: by the ABI.
    unsafe { region::end() }
}

/// The data begins with the address of the reductions. Returns the size of the team.
#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_parallel_reductions(
    body: Body,
    data: *mut u8,
    threads: u32,
    flags: u32,
    caller: Caller,
) -> u32 {
    // SAFETY: by the ABI.
    unsafe {
        let extras = Extras {
            reductions: NonNull::new(data.cast::<*mut Descriptor>().read()),
            ..Extras::default()
        };
        run_with(construct(body, data, threads, flags, caller.site()), extras)
    }
}

fn combined(work: Loop, is_sections: bool) -> Extras {
    Extras {
        work: Some((work.space, work.pace)),
        is_sections,
        reductions: None,
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_parallel_sections(
    body: Body,
    data: *mut u8,
    threads: u32,
    count: u32,
    flags: u32,
    caller: Caller,
) {
    let extras = combined(sections::describe(count), true);
    // SAFETY: by the ABI.
    unsafe { run_with(construct(body, data, threads, flags, caller.site()), extras) };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_parallel_sections_start(
    body: Body,
    data: *mut u8,
    threads: u32,
    count: u32,
    caller: Caller,
) {
    let extras = combined(sections::describe(count), true);
    // SAFETY: by the ABI.
    unsafe { start_with(body, data, threads, Some(extras), caller.site()) }
}

fn combined_loop(from: i64, to: i64, step: i64, schedule: u32, chunk: i64) -> Extras {
    let space = Space::signed(from, to, step);
    combined(
        describe(space, schedule, chunk_size(chunk), Order::Free),
        false,
    )
}

/// Defines today's form of the combined loops of each schedule.
macro_rules! combined_loops {
    ($($($kind:literal),+: $schedule:expr $(, $chunk:ident)?;)+) => {$(
        export!([$(concat!("GOMP_parallel_loop_", $kind)),+] {
            unsafe extern "C" fn whole(
                body: Body, data: *mut u8, threads: u32, from: i64, to: i64, step: i64, $($chunk: i64,)? flags: u32,
                caller: Caller<{ words!(7 $($chunk)?) }>,
            ) {
                let extras = combined_loop(from, to, step, $schedule, 0 $(+ $chunk)?);
                // SAFETY: by the ABI.
                unsafe { run_with(construct(body, data, threads, flags, caller.site()), extras) };
            }
        });
    )+};
}

combined_loops! {
    "static": Schedule::STATIC, chunk;
    "dynamic": MONOTONIC_DYNAMIC, chunk;
    "nonmonotonic_dynamic": Schedule::DYNAMIC, chunk;
    "guided", "nonmonotonic_guided": Schedule::GUIDED, chunk;
    "runtime": MONOTONIC_RUNTIME;
    "nonmonotonic_runtime", "maybe_nonmonotonic_runtime": RUNTIME;
}

/// Defines the form that GCC emitted before version 4.9.
macro_rules! old_combined_loops {
    ($($kind:literal: $schedule:expr $(, $chunk:ident)?;)+) => {$(
        export!([concat!("GOMP_parallel_loop_", $kind, "_start")] {
            unsafe extern "C" fn start(
                body: Body, data: *mut u8, threads: u32, from: i64, to: i64, step: i64, $($chunk: i64,)?
                caller: Caller<{ words!(6 $($chunk)?) }>,
            ) {
                let extras = combined_loop(from, to, step, $schedule, 0 $(+ $chunk)?);
                // SAFETY: by the ABI.
                unsafe { start_with(body, data, threads, Some(extras), caller.site()) }
            }
        });
    )+};
}

old_combined_loops! {
    "static": Schedule::STATIC, chunk;
    "dynamic": MONOTONIC_DYNAMIC, chunk;
    "guided": Schedule::GUIDED, chunk;
    "runtime": MONOTONIC_RUNTIME;
}

/// The size of the team of a thread that has used no construct. Programs ask this to start a tool.
fn alone() -> u32 {
    events::greet();
    1
}

queries! {
    omp_get_thread_num -> i32 = context::try_current().map_or(0, Context::index);
    omp_get_num_threads -> i32 = context::try_current().map_or_else(alone, Context::team_size);
    omp_in_parallel -> i32 = context::icvs().active_level > 0;
    omp_get_level -> i32 = context::icvs().level;
    omp_get_active_level -> i32 = context::icvs().active_level;
}

/// Asks about the caller's ancestor at `level`; -1 if there is none.
fn of_ancestor(level: i32, ask: fn(&Context) -> u32) -> i32 {
    let ancestor = u32::try_from(level)
        .ok()
        .and_then(|level| context::current().ancestor(level));
    ancestor.map_or(-1, |ancestor| ask(ancestor) as i32)
}

int_routines! {
    fn omp_get_ancestor_thread_num(level) -> i32 {
        of_ancestor(level, Context::index)
    }

    fn omp_get_team_size(level) -> i32 {
        of_ancestor(level, Context::team_size)
    }
}

/// Soft and hard pauses are alike.
#[unsafe(no_mangle)]
extern "C" fn omp_pause_resource_all(_kind: i32) -> i32 {
    if region::pause() { 0 } else { -1 }
}

#[unsafe(no_mangle)]
extern "C" fn omp_pause_resource(kind: i32, device: i32) -> i32 {
    if matches!(device, device::HOST | device::INITIAL) {
        omp_pause_resource_all(kind)
    } else {
        -1
    }
}

#[unsafe(no_mangle)]
extern "C" fn omp_pause_resource_all_(kind: &i32) -> i32 {
    omp_pause_resource_all(*kind)
}

#[unsafe(no_mangle)]
extern "C" fn omp_pause_resource_(kind: &i32, device: &i32) -> i32 {
    omp_pause_resource(*kind, *device)
}
