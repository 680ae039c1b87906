//! Doacross loops: `ordered(n)` with `depend(sink)` and `depend(source)`. The compiler numbers the
//! iterations of each loop from 0, so the signed and unsigned forms are the same.

use super::array;
use super::loops::{Extras, RUNTIME, describe, start};
use crate::arch;
use marcel_openmp::context;
use marcel_openmp::events::{self, Caller, Site};
use marcel_openmp::icv::Schedule;
use marcel_openmp::reduction::Descriptor;
use marcel_openmp::workshare::{Order, Space};
use std::ptr::NonNull;

/// # Safety
/// `counts` has the iterations of each of `depth` loops, and the rest is as [`start`] wants it.
unsafe fn start_nest(
    depth: u32,
    counts: *const u64,
    schedule: u32,
    chunk: u64,
    first: *mut u64,
    stop: *mut u64,
    extras: Extras,
    site: Site,
) -> bool {
    // SAFETY: by this function's contract.
    unsafe {
        let counts = array(counts, depth as usize);
        start(
            describe(
                Space::indices(counts[0]),
                schedule,
                chunk,
                Order::Doacross(counts),
            ),
            first,
            stop,
            extras,
            site,
        )
    }
}

macro_rules! doacross_kinds {
    ($($kind:literal: $schedule:expr $(, $chunk:ident)?;)+) => {$(
        export!([concat!("GOMP_loop_doacross_", $kind, "_start"), concat!("GOMP_loop_ull_doacross_", $kind, "_start")] {
            unsafe extern "C" fn entry(depth: u32, counts: *const u64, $($chunk: u64,)? first: *mut u64, stop: *mut u64, caller: Caller) -> bool {
                // SAFETY: by the ABI.
                unsafe { start_nest(depth, counts, $schedule, 0 $(+ $chunk)?, first, stop, Extras::NONE, caller.site()) }
            }
        });
    )+};
}

doacross_kinds! {
    "static": Schedule::STATIC, chunk;
    "dynamic": Schedule::DYNAMIC, chunk;
    "guided": Schedule::GUIDED, chunk;
    "runtime": RUNTIME;
}

export!(["GOMP_loop_doacross_start", "GOMP_loop_ull_doacross_start"] {
    unsafe extern "C" fn entry(
        depth: u32, counts: *const u64, schedule: u64, chunk: u64,
        first: *mut u64, stop: *mut u64, reductions: Option<NonNull<Descriptor>>, scan: *mut usize, caller: Caller<8>,
    ) -> bool {
        // SAFETY: by the ABI.
        unsafe { start_nest(depth, counts, schedule as u32, chunk, first, stop, Extras { reductions, scan }, caller.site()) }
    }
});

/// Raises the event of the iteration that has this `index` at each level of the nest.
#[inline(always)]
fn report(is_source: bool, index: impl Fn(usize) -> u64, site: Site) {
    events::report(site, move |task| {
        let levels = 0..task.work().map_or(0, |work| work.depth);
        let iteration = Vec::from_iter(levels.map(index));
        context::current()
            .cursor
            .report_iteration(task, is_source, &iteration);
    });
}

// The cursor draws one inner index for each inner loop of the nest, and no more.
export!(["GOMP_doacross_post", "GOMP_doacross_ull_post"] {
    unsafe extern "C" fn post(indices: *const u64, caller: Caller) {
        // SAFETY: the ABI gives an index for each loop.
        let index = move |level| unsafe { indices.add(level).read() };
        report(true, index, caller.site());
        context::current().cursor.post(index(0), (1..).map(index));
    }
});

/// # Safety
/// The caller is in a doacross loop, and the two lists together have an index for each of its levels.
unsafe extern "C" fn wait(in_registers: &[u64; arch::ARGUMENT_REGISTERS], on_stack: *const u64) {
    let index = move |level: usize| {
        in_registers
            .get(level)
            .copied()
            // SAFETY: the ABI gives an index for each loop.
            .unwrap_or_else(|| unsafe { on_stack.add(level - in_registers.len()).read() })
    };
    context::current()
        .cursor
        .wait_for_post(index(0), (1..).map(index));
    report(false, index, Site::below(on_stack));
}

// Stable Rust cannot define a variadic function, so this one shows `wait` where its arguments are.
export!(["GOMP_doacross_wait", "GOMP_doacross_ull_wait"] {
    #[unsafe(naked)]
    unsafe extern "C" fn variadic() {
        arch::call_with_argument_lists!(wait)
    }
});
