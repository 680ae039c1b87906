//! The wall clock, in seconds.

fn seconds(read: unsafe extern "C" fn(libc::clockid_t, *mut libc::timespec) -> i32) -> f64 {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: both readers only write `time`.
    unsafe { read(libc::CLOCK_MONOTONIC, &mut time) };
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

pub fn now() -> f64 {
    seconds(libc::clock_gettime)
}

pub fn tick() -> f64 {
    seconds(libc::clock_getres)
}
