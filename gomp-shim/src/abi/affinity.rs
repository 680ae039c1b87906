//! The routines about places, and those that display affinity.

use super::{array, c_string, narrowed};
use marcel_openmp::dialect::Dialect::Gnu;
use marcel_openmp::ffi::{store, to_c, to_fortran};
use marcel_openmp::settings::places;
use marcel_openmp::{capture, context};
use std::ffi::c_char;
use std::ops::Range;

fn cpus(place: i32) -> &'static [u32] {
    usize::try_from(place)
        .ok()
        .and_then(|place| places().get(place))
        .map_or(&[], Vec::as_slice)
}

fn partition() -> Range<u32> {
    context::current()
        .binding()
        .map_or(0..0, |binding| binding.partition())
}

queries! {
    omp_get_num_places -> i32 = places().len();
    omp_get_place_num -> i32 = context::current().binding().map_or(-1, |binding| binding.place as i32);
    omp_get_partition_num_places -> i32 = partition().len();
}

int_routines! {
    fn omp_get_place_num_procs(place) -> i32 {
        cpus(place).len() as i32
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_get_place_proc_ids(place: i32, out: *mut u32) {
    // SAFETY: by the ABI.
    unsafe { store(cpus(place).iter().copied(), out) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_get_place_proc_ids_(place: &i32, out: *mut u32) {
    // SAFETY: by the ABI.
    unsafe { omp_get_place_proc_ids(*place, out) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_get_place_proc_ids_8_(place: &i64, out: *mut i64) {
    // SAFETY: by the ABI.
    unsafe { store(cpus(narrowed(*place)).iter().copied(), out) }
}

export!(["omp_get_partition_place_nums", "omp_get_partition_place_nums_"] {
    unsafe extern "C" fn narrow(out: *mut u32) {
        // SAFETY: by the ABI.
        unsafe { store(partition(), out) }
    }
});

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_get_partition_place_nums_8_(out: *mut i64) {
    // SAFETY: by the ABI.
    unsafe { store(partition(), out) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_set_affinity_format(format: *const c_char) {
    // SAFETY: by the ABI.
    capture::set_format(unsafe { c_string(format) });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_set_affinity_format_(format: *const u8, len: usize) {
    // SAFETY: by the ABI.
    capture::set_format(unsafe { array(format, len) });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_get_affinity_format(buffer: *mut u8, size: usize) -> usize {
    // SAFETY: by the ABI.
    unsafe { to_c(&capture::current_format(Gnu), buffer, size) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_get_affinity_format_(buffer: *mut u8, size: usize) -> i32 {
    // SAFETY: by the ABI.
    unsafe { to_fortran(&capture::current_format(Gnu), buffer, size) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_display_affinity(format: *const c_char) {
    // SAFETY: by the ABI.
    capture::display(context::current(), unsafe { c_string(format) }, Gnu);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_display_affinity_(format: *const u8, len: usize) {
    // SAFETY: by the ABI.
    capture::display(context::current(), unsafe { array(format, len) }, Gnu);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_capture_affinity(
    buffer: *mut u8,
    size: usize,
    format: *const c_char,
) -> usize {
    // SAFETY: by the ABI.
    unsafe {
        to_c(
            &capture::capture(context::current(), c_string(format), Gnu),
            buffer,
            size,
        )
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_capture_affinity_(
    buffer: *mut u8,
    format: *const u8,
    size: usize,
    len: usize,
) -> i32 {
    // SAFETY: by the ABI.
    unsafe {
        to_fortran(
            &capture::capture(context::current(), array(format, len), Gnu),
            buffer,
            size,
        )
    }
}
