//! Doacross loops: `ordered(n)` with `depend(sink)` and `depend(source)`. The compiler numbers the
//! iterations of each loop from 0, so the signed and unsigned forms are the same.

use super::array;
use super::loops::{Extras, RUNTIME, describe, start};
use crate::arch;
use marcel_openmp::context;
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
        )
    }
}

macro_rules! doacross_kinds {
    ($($kind:literal: $schedule:expr $(, $chunk:ident)?;)+) => {$(
        export!([concat!("GOMP_loop_doacross_", $kind, "_start"), concat!("GOMP_loop_ull_doacross_", $kind, "_start")] {
            unsafe extern "C" fn entry(depth: u32, counts: *const u64, $($chunk: u64,)? first: *mut u64, stop: *mut u64) -> bool {
                // SAFETY: by the ABI.
                unsafe { start_nest(depth, counts, $schedule, 0 $(+ $chunk)?, first, stop, Extras::NONE) }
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
        first: *mut u64, stop: *mut u64, reductions: Option<NonNull<Descriptor>>, scan: *mut usize,
    ) -> bool {
        // SAFETY: by the ABI.
        unsafe { start_nest(depth, counts, schedule as u32, chunk, first, stop, Extras { reductions, scan }) }
    }
});

// The cursor draws one inner index for each inner loop of the nest, and no more.
export!(["GOMP_doacross_post", "GOMP_doacross_ull_post"] {
    unsafe extern "C" fn post(indices: *const u64) {
        // SAFETY: the ABI gives an index for each loop.
        let index = |level| unsafe { indices.add(level).read() };
        context::current().cursor.post(index(0), (1..).map(index));
    }
});

/// # Safety
/// The caller is in a doacross loop, and the two lists together have an index for each of its levels.
unsafe extern "C" fn wait(in_registers: &[u64; arch::ARGUMENT_REGISTERS], on_stack: *const u64) {
    let index = |level: usize| {
        in_registers
            .get(level)
            .copied()
            // SAFETY: the ABI gives an index for each loop.
            .unwrap_or_else(|| unsafe { on_stack.add(level - in_registers.len()).read() })
    };
    context::current()
        .cursor
        .wait_for_post(index(0), (1..).map(index));
}

// Stable Rust cannot define a variadic function, so this one shows `wait` where its arguments are.
export!(["GOMP_doacross_wait", "GOMP_doacross_ull_wait"] {
    #[unsafe(naked)]
    unsafe extern "C" fn variadic() {
        arch::call_with_argument_lists!(wait)
    }
});
