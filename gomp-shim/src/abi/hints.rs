//! The hints of `marcel.h`, with their bare Fortran forms.

use super::{array, c_string};
use marcel_openmp::task::Stealing;
use marcel_openmp::{context, policies};
use std::ffi::c_char;

#[unsafe(no_mangle)]
extern "C" fn marcel_set_load(load: i32) {
    marcel::set_load(load.max(0) as u64);
}

#[unsafe(no_mangle)]
extern "C" fn marcel_set_load_(load: &i32) {
    marcel_set_load(*load);
}

/// For the Python package, and in no header. A count that is not kept is -1.
#[unsafe(no_mangle)]
extern "C" fn marcel_python_counts(counts: &mut [i64; 5]) {
    *counts = marcel::counts().map(|count| count.map_or(-1, |count| count as i64));
}

queries! {
    marcel_current_pu -> i32 = marcel::topology::machine().pu(marcel::current_pu()).logical_index();
}

fn schedule_group(name: &[u8]) -> i32 {
    let Ok(policy) = policies::task_policy(&String::from_utf8_lossy(name)) else {
        return libc::EINVAL;
    };
    let policy = policy.unwrap_or_else(|| Box::new(Stealing));
    if context::current().member().schedule_group(policy.into()) {
        0
    } else {
        libc::EINVAL
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn marcel_task_schedule(policy: *const c_char) -> i32 {
    // SAFETY: by the header.
    schedule_group(unsafe { c_string(policy) })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn marcel_task_schedule_(policy: *const u8, len: usize) -> i32 {
    // SAFETY: Fortran passes the length of a string after the arguments.
    schedule_group(unsafe { array(policy, len) })
}
