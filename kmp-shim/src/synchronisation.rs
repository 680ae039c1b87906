//! Barriers, `single`, `masked`, `critical`, `flush`, cancellation and the `error` directive.

use crate::{Id, Location, thread};
use marcel_openmp::cancel::{self, Target};
use marcel_openmp::critical::{ATOMIC, Section};
use marcel_openmp::ffi::c_string;
use marcel_openmp::{context, report, single};
use std::ffi::c_char;
use std::sync::atomic::{Ordering, fence};

/// Code that flushes this often is most likely waiting, perhaps for a thread that needs its worker.
/// A thread that has only come to publish something is seldom held up.
const FLUSHES_PER_TURN: u32 = 8;
/// The thread that it waits for may need its CPU instead. Asking the kernel costs some 40 flushes.
const FLUSHES_PER_SYSTEM_CALL: u32 = 1024;

#[unsafe(no_mangle)]
extern "C" fn __kmpc_barrier(_: Location, _: Id) {
    if let Some(context) = context::try_current() {
        cancel::plain_barrier(context);
    }
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_flush(_: Location) {
    fence(Ordering::SeqCst);
    let flushes = &thread::current().flushes;
    flushes.set(flushes.get().wrapping_add(1));
    if flushes.get().is_multiple_of(FLUSHES_PER_SYSTEM_CALL) {
        marcel::yield_now();
    } else if flushes.get().is_multiple_of(FLUSHES_PER_TURN) {
        marcel::yield_to_threads();
    }
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_single(_: Location, _: Id) -> i32 {
    single::wins(context::current()).into()
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_masked(_: Location, _: Id, filter: u32) -> i32 {
    (context::try_current().map_or(0, |context| context.index()) == filter).into()
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_master(place: Location, id: Id) -> i32 {
    __kmpc_masked(place, id, 0)
}

/// Thread 0 gets 1 when all have come. The others wait until it calls the end.
#[unsafe(no_mangle)]
extern "C" fn __kmpc_barrier_master(place: Location, id: Id) -> i32 {
    let is_master = __kmpc_barrier_master_nowait(place, id);
    if is_master == 0 {
        __kmpc_barrier(place, id);
    }
    is_master
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_end_barrier_master(place: Location, id: Id) {
    __kmpc_barrier(place, id);
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_barrier_master_nowait(place: Location, id: Id) -> i32 {
    __kmpc_barrier(place, id);
    __kmpc_master(place, id)
}

// These only mark the bounds of a construct, for tools.
export!(["__kmpc_end_single", "__kmpc_end_master", "__kmpc_end_masked", "__kmpc_scope", "__kmpc_end_scope"] {
    extern "C" fn nothing_to_do() {}
});

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_copyprivate(
    _: Location,
    _: Id,
    _size: usize,
    data: *mut u8,
    copy: unsafe extern "C" fn(*mut u8, *mut u8),
    has_won: i32,
) {
    let context = context::current();
    if has_won != 0 {
        single::publish(context, data);
    } else {
        // SAFETY: by the ABI; the barrier below keeps the winner's data alive.
        unsafe { copy(data, single::receive(context)) };
    }
    context.barrier();
}

/// Only the winner has `data`. The compiler's code copies, and then calls a barrier.
#[unsafe(no_mangle)]
extern "C" fn __kmpc_copyprivate_light(_: Location, _: Id, data: *mut u8) -> *mut u8 {
    if data.is_null() {
        return single::receive(context::current());
    }
    single::publish(context::current(), data);
    data
}

// A hint changes nothing.
export!(["__kmpc_critical", "__kmpc_critical_with_hint"] {
    extern "C" fn enter(_: Location, _: Id, name: &Section) {
        name.enter();
    }
});

#[unsafe(no_mangle)]
extern "C" fn __kmpc_end_critical(_: Location, _: Id, name: &Section) {
    name.leave();
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_atomic_start() {
    ATOMIC.enter();
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_atomic_end() {
    ATOMIC.leave();
}

fn target(kind: i32) -> Target {
    match kind {
        2 | 3 => Target::Construct,
        4 => Target::Taskgroup,
        _ => Target::Region,
    }
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_cancel(_: Location, _: Id, kind: i32) -> i32 {
    cancel::request(target(kind)).into()
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_cancellationpoint(_: Location, _: Id, kind: i32) -> i32 {
    kmp_get_cancellation_status(kind)
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_cancel_barrier(_: Location, _: Id) -> i32 {
    cancel::barrier(context::current()).into()
}

#[unsafe(no_mangle)]
extern "C" fn kmp_get_cancellation_status(kind: i32) -> i32 {
    cancel::point(target(kind)).into()
}

/// Unlike the other Fortran forms, it takes its argument by value.
#[unsafe(no_mangle)]
extern "C" fn kmp_get_cancellation_status_(kind: i32) -> i32 {
    kmp_get_cancellation_status(kind)
}

/// Reports `what` with the program's own `message`, and ends the program unless it is a warning.
pub(crate) fn complain(severity: i32, what: &str, message: &[u8]) {
    const WARNING: i32 = 1;
    let separator = if message.is_empty() { "" } else { ": " };
    report::warn(format_args!(
        "{what}{separator}{}",
        String::from_utf8_lossy(message)
    ));
    if severity != WARNING {
        report::fail();
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_error(_: Location, severity: i32, message: *const c_char) {
    // SAFETY: by the ABI.
    complain(severity, "error directive encountered", unsafe {
        c_string(message)
    });
}
