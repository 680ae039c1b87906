//! The routines about places and affinity formats, as libomp answers them.

use marcel_openmp::dialect::Dialect::Llvm;
use marcel_openmp::ffi::{array, c_string, store, to_c, to_fortran};
use marcel_openmp::settings::{self, Place, places};
use marcel_openmp::{capture, context};
use std::ffi::c_char;

// Without binding there is one place, with every CPU.

fn cpus(place: i32) -> Place {
    settings::catch_up();
    match usize::try_from(place) {
        Ok(0) if places().is_empty() => settings::all_cpus(),
        place => place
            .ok()
            .and_then(|place| places().get(place))
            .cloned()
            .unwrap_or_default(),
    }
}

fn partition() -> std::ops::Range<u32> {
    settings::catch_up();
    context::current()
        .binding()
        .map_or(0..1, |binding| binding.partition())
}

#[unsafe(no_mangle)]
extern "C" fn shim_libomp_get_num_places() -> i32 {
    settings::catch_up();
    places().len().max(1) as i32
}

#[unsafe(no_mangle)]
extern "C" fn shim_libomp_get_place_num() -> u32 {
    settings::catch_up();
    context::current()
        .binding()
        .map_or(0, |binding| binding.place)
}

#[unsafe(no_mangle)]
extern "C" fn shim_libomp_get_place_num_procs(place: i32) -> i32 {
    cpus(place).len() as i32
}

#[unsafe(no_mangle)]
unsafe extern "C" fn shim_libomp_get_place_proc_ids(place: i32, out: *mut u32) {
    // SAFETY: by the ABI.
    unsafe { store(cpus(place), out) }
}

#[unsafe(no_mangle)]
extern "C" fn shim_libomp_get_partition_num_places() -> i32 {
    partition().len() as i32
}

#[unsafe(no_mangle)]
unsafe extern "C" fn shim_libomp_get_partition_place_nums(out: *mut u32) {
    // SAFETY: by the ABI.
    unsafe { store(partition(), out) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn ompc_get_affinity_format(buffer: *mut u8, size: usize) -> usize {
    // SAFETY: by the ABI.
    unsafe { to_c(&capture::current_format(Llvm), buffer, size) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn shim_libomp_get_affinity_format(buffer: *mut u8, size: usize) -> usize {
    // SAFETY: by the ABI.
    unsafe { to_fortran(&capture::current_format(Llvm), buffer, size) as usize }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn ompc_display_affinity(format: *const c_char) {
    // SAFETY: by the ABI.
    capture::display(context::current(), unsafe { c_string(format) }, Llvm);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn shim_libomp_display_affinity(format: *const u8, len: usize) {
    // SAFETY: by the ABI.
    capture::display(context::current(), unsafe { array(format, len) }, Llvm);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn ompc_capture_affinity(
    buffer: *mut u8,
    size: usize,
    format: *const c_char,
) -> usize {
    // SAFETY: by the ABI.
    unsafe {
        to_c(
            &capture::capture(context::current(), c_string(format), Llvm),
            buffer,
            size,
        )
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn shim_libomp_capture_affinity(
    buffer: *mut u8,
    format: *const u8,
    size: usize,
    len: usize,
) -> usize {
    // SAFETY: by the ABI.
    unsafe {
        to_fortran(
            &capture::capture(context::current(), array(format, len), Llvm),
            buffer,
            size,
        ) as usize
    }
}
