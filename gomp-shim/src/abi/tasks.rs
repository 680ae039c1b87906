//! `task`, `taskwait`, `taskyield` and `taskgroup`.

use super::{Flag, depend};
use marcel::task::{Dependence, Executor, Spec};
use marcel_openmp::cancel::{self, Target};
use marcel_openmp::context::{self, Context};
use marcel_openmp::events::{Caller, Details, Site};
use marcel_openmp::region::Body;
use marcel_openmp::scratch;
use marcel_openmp::task::event::Promise;
use marcel_openmp::task::{self, Clauses};
use marcel_openmp::taskgroup;
use std::alloc::Layout;
use std::iter::Empty;
use std::ptr;

const UNTIED: u32 = 1;
pub(super) const FINAL: u32 = 1 << 1;
const MERGEABLE: u32 = 1 << 2;
const DEPEND: u32 = 1 << 3;
const PRIORITY: u32 = 1 << 4;
const DETACH: u32 = 1 << 13;

/// Constructs a task's arguments, the first, from the creator's data.
pub(super) type Constructor = unsafe extern "C" fn(*mut u8, *mut u8);

/// The arguments of most tasks fit in this, which as a constant fixes the descriptor's size.
#[repr(C, align(16))]
struct Small([u8; 64]);

/// # Safety
/// As for a `memcpy` of at most `size_of::<Small>()` bytes.
#[inline(always)]
unsafe fn copy_small(to: *mut u8, from: *const u8, len: usize) {
    /// Copies the first and the last `T`, which may overlap.
    ///
    /// # Safety
    /// As for a `memcpy` of `len` bytes, which are at least those of a `T`.
    #[inline(always)]
    unsafe fn ends<T>(to: *mut u8, from: *const u8, len: usize) {
        for offset in [0, len - size_of::<T>()] {
            // SAFETY: `len` is at least the size of a `T`.
            unsafe {
                to.add(offset)
                    .copy_from_nonoverlapping(from.add(offset), size_of::<T>())
            };
        }
    }
    // SAFETY: each arm has from one to two of its type.
    unsafe {
        match len {
            8..=16 => ends::<u64>(to, from, len),
            17..=32 => ends::<[u8; 16]>(to, from, len),
            33.. => ends::<[u8; 32]>(to, from, len),
            4..8 => ends::<u32>(to, from, len),
            2..4 => ends::<u16>(to, from, len),
            1 => ends::<u8>(to, from, len),
            0 => {}
        }
    }
}

/// Creates a task that has no clause but `depend`, and small arguments that are plain data.
///
/// # Safety
/// `tasks` is the calling thread's, and `data` has `size` bytes that fit a `Small` and that `body` takes.
#[inline(always)]
unsafe fn spawn_small(
    tasks: &Executor,
    body: Body,
    data: *mut u8,
    size: usize,
    dependences: Option<impl Iterator<Item = Dependence> + Clone>,
) {
    let spec = Spec::new(body, tasks.task_word());
    // SAFETY: by the ABI.
    unsafe {
        tasks.spawn(
            spec,
            dependences,
            Layout::new::<Small>(),
            #[inline(always)]
            move |to, _| copy_small(to, data, size),
        )
    }
}

/// # Safety
/// As for [`spawn_small`], and `depend` is a list in the short layout.
#[inline(never)]
unsafe fn spawn_dependent(
    body: Body,
    data: *mut u8,
    tasks: &Executor,
    size: usize,
    depend: *const usize,
) {
    // SAFETY: by the ABI.
    unsafe { spawn_small(tasks, body, data, size, Some(depend::decode_short(depend))) }
}

/// # Safety
/// As for [`spawn_small`].
#[inline(never)]
unsafe fn defer_plain(body: Body, data: *mut u8, tasks: &Executor, size: usize) {
    let spec = Spec::new(body, tasks.task_word());
    // SAFETY: by the ABI.
    unsafe {
        let is_deferred = tasks.try_defer(
            spec,
            Layout::new::<Small>(),
            #[inline(always)]
            move |to| copy_small(to, data, size),
        );
        if !is_deferred {
            spawn_plain(body, data, tasks, size);
        }
    }
}

/// # Safety
/// As for [`spawn_small`].
#[inline(never)]
unsafe fn run_plain(body: Body, data: *mut u8, tasks: &Executor, size: usize) {
    // SAFETY: by the ABI, under which the data is the task's own until this call returns.
    unsafe {
        if !tasks.try_run(body, data, tasks.task_word()) {
            spawn_plain(body, data, tasks, size);
        }
    }
}

/// # Safety
/// As for [`spawn_small`].
#[inline(never)]
unsafe fn spawn_plain(body: Body, data: *mut u8, tasks: &Executor, size: usize) {
    // SAFETY: by this function's contract.
    unsafe { spawn_small(tasks, body, data, size, None::<Empty<_>>) }
}

/// # Safety
/// `context` is current and has no events, and `body` takes `data`.
#[inline(never)]
unsafe fn run_undeferred<const IS_CANCELLABLE: bool>(
    body: Body,
    data: *mut u8,
    context: &Context,
    flags: u32,
) {
    let word = context.environment().of_child(flags & FINAL != 0).word();
    if !(IS_CANCELLABLE && cancel::is_cancelled(context, Target::Taskgroup)) {
        // SAFETY: by this function's contract.
        unsafe { context.tasks().run_undeferred(body, data, word) }
    }
}

/// Reads an argument from the caller's stack only now. The compiler would load it on entry, and
/// save a register for it.
#[inline(always)]
fn late<T: Copy>(argument: &T) -> T {
    // SAFETY: it is a reference.
    unsafe { ptr::read_volatile(argument) }
}

/// Keeps the path that calls it out of the others' way.
#[cold]
#[inline(always)]
fn seldom() {}

/// Each common kind of task has a function apart, which this one jumps to, so that none saves
/// registers for another.
///
/// Programs built by older compilers pass fewer arguments, and no flag for those that they lack.
#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_task(
    body: Body,
    data: *mut u8,
    construct: Option<Constructor>,
    size: usize,
    align: usize,
    may_defer: Flag,
    flags: u32,
    depend: *const usize,
    priority: i32,
    event: *mut usize,
    caller: Caller<10>,
) {
    // SAFETY: by the ABI.
    unsafe {
        if construct.is_none()
            && let Some(context) = context::try_current()
        {
            let (tasks, environment) = (context.tasks(), context.environment());
            if may_defer.is_set() && environment.is_plain() {
                if size <= size_of::<Small>() && align <= align_of::<Small>() {
                    if flags & (FINAL | DEPEND | PRIORITY | DETACH) == 0 {
                        return match tasks.has_surplus() {
                            true => run_plain(body, data, tasks, size),
                            false => defer_plain(body, data, tasks, size),
                        };
                    }
                    if flags & (FINAL | PRIORITY | DETACH) == 0 && depend::is_short(late(&depend)) {
                        return spawn_dependent(body, data, tasks, size, late(&depend));
                    }
                }
            } else if (!may_defer.is_set() || environment.runs_children_at_once())
                && flags & (DEPEND | PRIORITY | DETACH) == 0
                && !environment.has_events()
            {
                return match environment.is_cancellable() {
                    false => run_undeferred::<false>(body, data, context, flags),
                    true => run_undeferred::<true>(body, data, context, flags),
                };
            }
        }
        seldom();
        let (depend, priority, event) = (late(&depend), late(&priority), late(&event));
        spawn_any(
            body,
            data,
            construct,
            size,
            align,
            may_defer,
            flags,
            depend,
            priority,
            event,
            caller.site(),
        );
    }
}

/// What the `flags` of a task or a `taskloop` say that only a listener heeds.
pub(super) fn details(flags: u32) -> Details {
    Details {
        is_untied: flags & UNTIED != 0,
        is_mergeable: flags & MERGEABLE != 0,
        ..Details::default()
    }
}

/// # Safety
/// The arguments are those that the compiler gives to `GOMP_task`.
#[inline(never)]
unsafe fn spawn_any(
    body: Body,
    data: *mut u8,
    construct: Option<Constructor>,
    size: usize,
    align: usize,
    may_defer: Flag,
    flags: u32,
    depend: *const usize,
    priority: i32,
    event: *mut usize,
    site: Site,
) {
    let promise = (flags & DETACH != 0).then(Promise::default);
    let clauses = Clauses {
        is_undeferred: !may_defer.is_set(),
        is_final: flags & FINAL != 0,
        event: promise.as_ref(),
        must_run: construct.is_some(),
        priority: if flags & PRIORITY != 0 { priority } else { 0 },
        site,
        details: details(flags),
        ..Clauses::default()
    };
    // SAFETY: by the ABI, which puts a detached task's own copy of its event first in the data.
    unsafe {
        let dependences = depend::decode(if flags & DEPEND != 0 {
            depend
        } else {
            ptr::null()
        });
        task::spawn(
            context::current(),
            body,
            clauses,
            dependences,
            scratch::layout(size, align),
            &mut |arguments| {
                if let Some(promise) = promise.clone() {
                    *event = promise.into_event();
                    if !data.is_null() {
                        data.cast::<usize>().write(*event);
                    }
                }
                copy_arguments(arguments, data, construct, size);
            },
        );
    }
}

/// # Safety
/// `arguments` has room for `size` bytes, and the rest is as the ABI has it.
pub(super) unsafe fn copy_arguments(
    arguments: *mut u8,
    data: *mut u8,
    construct: Option<Constructor>,
    size: usize,
) {
    // SAFETY: by this function's contract.
    unsafe {
        match construct {
            Some(construct) => construct(arguments, data),
            None if size <= size_of::<Small>() => copy_small(arguments, data, size),
            None => arguments.copy_from_nonoverlapping(data, size),
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_taskwait(caller: Caller) {
    task::wait_for_children(caller.site());
}

/// Carries out a construct that has nothing but its dependences, and `waits` for them or not.
///
/// # Safety
/// `depend` is null or a list of dependences.
pub(super) unsafe fn order(depend: *const usize, waits: bool, site: Site) {
    // SAFETY: by this function's contract.
    let items = unsafe { depend::decode(depend) };
    if waits {
        task::wait_for(items, site);
    } else {
        task::spawn_empty(items, site);
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_taskwait_depend(depend: *const usize, caller: Caller) {
    // SAFETY: by the ABI.
    unsafe { order(depend, true, caller.site()) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_taskwait_depend_nowait(depend: *const usize, caller: Caller) {
    // SAFETY: by the ABI.
    unsafe { order(depend, false, caller.site()) }
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_taskyield(caller: Caller) {
    task::yield_now(caller.site());
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_taskgroup_start(caller: Caller) {
    taskgroup::begin(context::current(), caller.site());
}

#[unsafe(no_mangle)]
extern "C" fn GOMP_taskgroup_end(caller: Caller) {
    taskgroup::end(context::current(), caller.site());
}

// Fortran passes the event by value too.
export!(["omp_fulfill_event", "omp_fulfill_event_"] {
    unsafe extern "C" fn fulfill(event: usize, caller: Caller) {
        // SAFETY: by the ABI, an event is fulfilled once.
        unsafe { task::event::fulfill(event, caller.site()) }
    }
});

queries! {
    omp_in_final -> i32 = context::current().environment().is_final();
    omp_in_explicit_task -> i32 = context::current().member().is_in_task();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_arguments_are_copied_exactly() {
        let from: Vec<u8> = (1..=64).collect();
        for len in 0..=size_of::<Small>() {
            let mut to = [0; 65];
            // SAFETY: both arrays have `len` bytes.
            unsafe { copy_small(to.as_mut_ptr(), from.as_ptr(), len) };
            assert_eq!(to[..len], from[..len]);
            assert!(to[len..].iter().all(|&byte| byte == 0));
        }
    }
}
