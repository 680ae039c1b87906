//! Barriers, `single`, `masked`, `critical`, `flush`, cancellation and the `error` directive.

use crate::{Id, Location, is_marked, thread};
use marcel_openmp::cancel::{self, Target};
use marcel_openmp::critical::{ATOMIC, Section};
use marcel_openmp::events::{
    self, Barrier, Caller, Edge, Event, MutexKind, Site, Task, Wait, Work, WorkKind,
};
use marcel_openmp::ffi::c_string;
use marcel_openmp::{context, precedence, report, single};
use std::ffi::c_char;
use std::sync::atomic::{Ordering, fence};

/// Code that flushes this often is most likely waiting, perhaps for a thread that needs its worker.
/// A thread that has only come to publish something is seldom held up.
const FLUSHES_PER_TURN: u32 = 8;
/// The thread that it waits for may need its CPU instead. Asking the kernel costs some 40 flushes.
const FLUSHES_PER_SYSTEM_CALL: u32 = 1024;

/// Why the compiler has put a barrier at `place`.
#[inline(always)]
fn barrier_kind(place: Location) -> Barrier {
    const EXPLICIT: u32 = 0x20;
    const IMPLICIT: u32 = 0x40;
    match () {
        () if is_marked(place, EXPLICIT) => Barrier::Explicit,
        () if is_marked(place, IMPLICIT) => Barrier::AfterWork,
        () => Barrier::Other,
    }
}

#[inline(always)]
fn barrier(place: Location, site: Site) {
    events::at(
        site,
        #[inline(always)]
        move |call| {
            if let Some(context) = context::try_current() {
                cancel::plain_barrier(context, barrier_kind(place), call);
                precedence::give_master_precedence(context);
            } else {
                call.wait(Wait::Barrier(barrier_kind(place)), || {});
            }
        },
    );
}

export!(["__kmpc_barrier", "__kmpc_end_barrier_master"] {
    extern "C" fn entry(place: Location, _: Id, caller: Caller) {
        barrier(place, caller.site());
    }
});

#[unsafe(no_mangle)]
extern "C" fn __kmpc_flush(_: Location, caller: Caller) {
    // Clang does not pass the clause on.
    events::report(caller.site(), |task| {
        task.raise(Event::Flush {
            acquires: true,
            releases: true,
        })
    });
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
extern "C" fn __kmpc_single(_: Location, _: Id, caller: Caller) -> i32 {
    single::wins(context::current(), caller.site()).into()
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_end_single(_: Location, _: Id, caller: Caller) {
    events::report(caller.site(), Task::end_work);
}

#[inline]
fn is_thread(number: u32) -> bool {
    context::try_current().map_or(0, |context| context.index()) == number
}

#[inline]
fn masked(filter: u32, site: Site) -> i32 {
    if is_thread(filter) {
        events::report(site, |task| task.raise(Event::Masked(Edge::Begin)));
        return 1;
    }
    0
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_masked(_: Location, _: Id, filter: u32, caller: Caller) -> i32 {
    masked(filter, caller.site())
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_master(_: Location, _: Id, caller: Caller) -> i32 {
    masked(0, caller.site())
}

export!(["__kmpc_end_master", "__kmpc_end_masked"] {
    extern "C" fn end(caller: Caller) {
        events::report(caller.site(), |task| task.raise(Event::Masked(Edge::End)));
    }
});

/// Thread 0 gets 1 when all have come. The others wait until it calls the end.
#[unsafe(no_mangle)]
extern "C" fn __kmpc_barrier_master(place: Location, _: Id, caller: Caller) -> i32 {
    barrier(place, caller.site());
    if !is_thread(0) {
        barrier(place, caller.site());
    }
    is_thread(0).into()
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_barrier_master_nowait(place: Location, _: Id, caller: Caller) -> i32 {
    barrier(place, caller.site());
    is_thread(0).into()
}

fn scope(edge: Edge, site: Site) {
    events::report(site, move |task| {
        task.raise(Event::Work(edge, Work::new(WorkKind::Scope, 1)))
    });
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_scope(caller: Caller) {
    scope(Edge::Begin, caller.site());
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_end_scope(caller: Caller) {
    scope(Edge::End, caller.site());
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_copyprivate(
    _: Location,
    _: Id,
    _size: usize,
    data: *mut u8,
    copy: unsafe extern "C" fn(*mut u8, *mut u8),
    has_won: i32,
    caller: Caller,
) {
    let context = context::current();
    if has_won != 0 {
        single::publish(context, data, caller.site());
    } else {
        // SAFETY: by the ABI; the barrier below keeps the winner's data alive.
        unsafe { copy(data, single::receive(context, caller.site())) };
    }
    events::wait(caller.site(), Wait::Barrier(Barrier::AfterWork), || {
        context.barrier()
    });
}

/// Only the winner has `data`. The compiler's code copies, and then calls a barrier.
#[unsafe(no_mangle)]
extern "C" fn __kmpc_copyprivate_light(
    _: Location,
    _: Id,
    data: *mut u8,
    caller: Caller,
) -> *mut u8 {
    if data.is_null() {
        return single::receive(context::current(), caller.site());
    }
    single::publish(context::current(), data, caller.site());
    data
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_critical(_: Location, _: Id, name: &Section, caller: Caller) {
    name.enter_as(MutexKind::Critical, caller.site());
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_critical_with_hint(
    _: Location,
    _: Id,
    name: &Section,
    hint: u32,
    caller: Caller,
) {
    name.enter_with_hint(MutexKind::Critical, hint, caller.site());
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_end_critical(_: Location, _: Id, name: &Section, caller: Caller) {
    name.leave_as(MutexKind::Critical, caller.site());
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_atomic_start(caller: Caller) {
    ATOMIC.enter_as(MutexKind::Atomic, caller.site());
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_atomic_end(caller: Caller) {
    ATOMIC.leave_as(MutexKind::Atomic, caller.site());
}

fn target(kind: i32) -> Target {
    match kind {
        2 => Target::Loop,
        3 => Target::Sections,
        4 => Target::Taskgroup,
        _ => Target::Region,
    }
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_cancel(_: Location, _: Id, kind: i32, caller: Caller) -> i32 {
    cancel::request(target(kind), caller.site()).into()
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_cancellationpoint(_: Location, _: Id, kind: i32, caller: Caller) -> i32 {
    cancel::point(target(kind), caller.site()).into()
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_cancel_barrier(place: Location, _: Id, caller: Caller) -> i32 {
    cancel::barrier(context::current(), barrier_kind(place), caller.site()).into()
}

// Unlike the other Fortran forms, this one takes its argument by value.
export!(["kmp_get_cancellation_status", "kmp_get_cancellation_status_"] {
    extern "C" fn status(kind: i32, caller: Caller) -> i32 {
        cancel::point(target(kind), caller.site()).into()
    }
});

/// The severity of an error after which the program goes on.
const WARNING: i32 = 1;

/// Reports `what` with the program's own `message`, and ends the program unless it is a warning.
pub(crate) fn complain(severity: i32, what: &str, message: &[u8]) {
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
unsafe extern "C" fn __kmpc_error(
    _: Location,
    severity: i32,
    message: *const c_char,
    caller: Caller,
) {
    // SAFETY: by the ABI.
    let (message, is_fatal) = (unsafe { c_string(message) }, severity != WARNING);
    events::report(caller.site(), |task| {
        task.raise(Event::Error { is_fatal, message })
    });
    complain(severity, "error directive encountered", message);
}
