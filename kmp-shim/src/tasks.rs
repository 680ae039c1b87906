//! `task`, `taskwait`, `taskyield` and `taskgroup`.

use crate::task::{
    Arguments, Entry, FINAL, HAS_AFFINITY, HAS_BLOCK, HAS_EVENT, HAS_PRIORITY, Task, run,
};
use crate::{Id, Location, thread};
use marcel::task::{Access, Dependence, Spec};
use marcel_openmp::context::{self, Context};
use marcel_openmp::events::{self, Caller, Details, Site};
use marcel_openmp::ffi::array;
use marcel_openmp::task::event::Promise;
use marcel_openmp::task::{self, Clauses, recorded};
use marcel_openmp::taskgroup;
use std::alloc::Layout;
use std::iter::{self, Empty};

/// `kmp_depend_info`.
#[repr(C)]
struct Depend {
    address: usize,
    _len: usize,
    kind: u8,
}

impl Depend {
    #[inline]
    fn item(&self) -> events::Depend {
        let access = match (self.address, self.kind) {
            (usize::MAX, _) | (_, 0x80..) => Access::Everything,
            // Nothing writes to address 0, so such an entry orders nothing.
            (0, _) | (_, 1) => Access::Read,
            (_, 8) => Access::WriteAsSet,
            _ => Access::Write,
        };
        events::Depend {
            dependence: Dependence {
                tag: self.address,
                access,
            },
            is_mutex: self.kind == 4,
        }
    }
}

/// # Safety
/// Each list has its count of entries, and lasts as long as the result.
#[inline]
unsafe fn decode(
    count: i32,
    list: *const Depend,
    more_count: i32,
    more: *const Depend,
) -> impl ExactSizeIterator<Item = events::Depend> + Clone {
    // SAFETY: by this function's contract.
    let (list, more) = unsafe {
        (
            array(list, count as usize),
            array(more, more_count as usize),
        )
    };
    (0..list.len() + more.len()).map(move |index| {
        list.get(index)
            .unwrap_or_else(|| &more[index - list.len()])
            .item()
    })
}

// A `target` task has a device number besides, and is an ordinary task on the host.
export!(["__kmpc_omp_task_alloc", "__kmpc_omp_target_task_alloc"] {
    extern "C" fn allocate(_: Location, _: Id, flags: u32, size: usize, variables: usize, entry: Option<Entry>) -> Task {
        extern "C" fn nothing(_: Id, _: Task) -> i32 {
            0
        }
        Task::new(context::current(), flags, size, variables, entry.unwrap_or(nothing))
    }
});

/// # Safety
/// The compiler's code has filled the task in, and gives it up.
#[inline(always)]
unsafe fn submit<D: ExactSizeIterator<Item = events::Depend> + Clone>(
    task: Task,
    dependences: Option<D>,
    site: Site,
) {
    let context = context::current();
    let environment = context.environment();
    // SAFETY: by this function's contract.
    unsafe {
        if !environment.is_plain()
            || task.flags() & (FINAL | HAS_PRIORITY | HAS_EVENT | HAS_AFFINITY) != 0
        {
            return match dependences {
                Some(dependences) => submit_any(context, task, dependences, false, None, site),
                None => submit_any(context, task, iter::empty(), false, None, site),
            };
        }
        let mut spec = Spec::new(run::<true>, environment.word());
        spec.stands_for = task.entry() as usize;
        let dependences = dependences.map(|items| items.map(|item| item.dependence));
        let (tasks, layout) = (context.tasks(), Layout::new::<Arguments>());
        let fill = |to: *mut u8| to.cast::<Arguments>().write(Arguments(task.entry(), task));
        if dependences.is_some() || tasks.has_surplus() || !tasks.try_defer(spec, layout, fill) {
            tasks.spawn(spec, dependences, layout, |to, _| fill(to));
        }
    }
}

/// A task of a `taskloop` has a `chunk`, as in [`Details`].
///
/// # Safety
/// As for [`submit`].
#[inline(never)]
pub(crate) unsafe fn submit_any(
    context: &Context,
    task: Task,
    dependences: impl ExactSizeIterator<Item = events::Depend> + Clone,
    is_undeferred: bool,
    chunk: Option<(u64, u64)>,
    site: Site,
) {
    let (environment, flags) = (context.environment(), task.flags());
    let promise = (flags & HAS_EVENT != 0).then(|| task.promise());
    // The creator of an undeferred task waits for its body, but not for its event.
    let leaves_event = is_undeferred || environment.is_final();
    let may_linger = may_linger(promise.is_some() && !leaves_event, dependences.len() > 0);
    // Tools expect a thread that is alone to run these compilers' tasks at once, as libomp does.
    let is_alone = environment.has_events() && context.team_size() == 1 && !may_linger;
    let clauses = Clauses {
        is_undeferred: is_undeferred || is_alone,
        is_final: flags & FINAL != 0,
        event: promise.as_ref(),
        leaves_event,
        must_run: true,
        priority: task.priority(),
        may_linger,
        stands_for: task.entry() as usize,
        site,
        details: Details {
            chunk,
            ..task.details()
        },
    };
    if let Some(address) = task.affinity() {
        context.member().set_next_task_near(address);
    }
    let body = if environment.needs_care() {
        run::<false>
    } else {
        run::<true>
    };
    let mut is_created = false;
    // SAFETY: by this function's contract.
    unsafe {
        task::spawn(
            context,
            body,
            clauses,
            dependences.clone(),
            Layout::new::<Arguments>(),
            &mut |to| {
                to.cast::<Arguments>().write(Arguments(task.entry(), task));
                is_created = true;
            },
        );
        if !is_created {
            task.free(context);
        }
    }
    if let Some(promise) = promise.filter(|_| leaves_event) {
        await_event(context, promise, dependences);
    } else if may_linger {
        task::run_lingering(context);
    }
}

/// Outside any region a task runs at once. But its creator may be the one to fulfil the event that
/// the task, or one that it depends on, waits for.
fn may_linger(has_event: bool, has_dependences: bool) -> bool {
    if has_event {
        thread::current().has_detached.set(true);
    }
    has_event || has_dependences && thread::current().has_detached.get()
}

/// Creates an empty task that stands for the event of one whose body has ended.
#[cold]
fn await_event(
    context: &Context,
    promise: Promise,
    dependences: impl ExactSizeIterator<Item = events::Depend> + Clone,
) {
    thread::current().has_detached.set(true);
    promise.keep_by_empty_task(context, dependences.map(|item| item.dependence));
}

export!(["__kmpc_omp_task", "__kmpc_omp_task_parts"] {
    unsafe extern "C" fn entry(_: Location, _: Id, task: Task, caller: Caller) -> i32 {
        if !task.continues() {
            // SAFETY: by the ABI.
            unsafe { submit(task, None::<Empty<_>>, caller.site()) };
        }
        0
    }
});

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_omp_task_with_deps(
    _: Location,
    _: Id,
    task: Task,
    count: i32,
    list: *const Depend,
    more_count: i32,
    more: *const Depend,
    caller: Caller<7>,
) -> i32 {
    // SAFETY: by the ABI.
    unsafe {
        let dependences = decode(count, list, more_count, more);
        submit(
            task,
            (dependences.len() > 0).then_some(dependences),
            caller.site(),
        );
    }
    0
}

/// The caller runs the entry, and then calls the end.
#[unsafe(no_mangle)]
extern "C" fn __kmpc_omp_task_begin_if0(_: Location, _: Id, task: Task, caller: Caller) {
    #[cold]
    fn report(context: &Context, task: Task, site: Site) {
        let promise = (task.flags() & HAS_EVENT != 0).then(|| task.promise());
        let (event, details) = (promise.as_ref(), task.details());
        recorded::begin_in_place(
            context,
            &Clauses {
                event,
                site,
                details,
                ..Clauses::default()
            },
        );
    }
    let context = context::current();
    let environment = context.environment().of_child(task.flags() & FINAL != 0);
    context.member().begin_in_place(environment.word());
    task.begin();
    if environment.has_events() {
        report(context, task, caller.site());
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_omp_task_complete_if0(_: Location, _: Id, task: Task) {
    let context = context::current();
    // SAFETY: by the ABI.
    unsafe {
        if task.flags() & (HAS_EVENT | HAS_BLOCK) != 0 {
            return complete_rare(context, task);
        }
        task.run_parts::<true>();
        task.free(context);
        context.member().end_in_place();
    }
}

/// Ends an undeferred task that is detached, or that has listeners.
///
/// # Safety
/// It is the running task, and the compiler's code has called its entry.
#[cold]
unsafe fn complete_rare(context: &Context, task: Task) {
    let promise = (task.flags() & HAS_EVENT != 0).then(|| task.promise());
    // SAFETY: by this function's contract.
    unsafe {
        task.run_parts::<true>();
        task.free(context);
        recorded::end_in_place(context);
        context.member().end_in_place();
    }
    if let Some(promise) = promise {
        await_event(context, promise, iter::empty());
    }
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_task_allow_completion_event(_: Location, _: Id, task: Task) -> usize {
    task.promise().into_event()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_proxy_task_completed_ooo(task: Task, caller: Caller) {
    // SAFETY: by the ABI.
    unsafe { complete_proxy(task, caller.site()) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_proxy_task_completed(_: Id, task: Task, caller: Caller) {
    // SAFETY: by the ABI.
    unsafe { complete_proxy(task, caller.site()) }
}

/// # Safety
/// The task is a proxy that has not been completed.
unsafe fn complete_proxy(task: Task, site: Site) {
    let promise = task.promise();
    // SAFETY: by this function's contract.
    unsafe { task.release_proxy() };
    promise.fulfill(site);
}

/// `kmp_task_affinity_info`.
#[repr(C)]
struct Affinity {
    address: usize,
    len: usize,
    _flags: i32,
}

/// The task goes where the middle of its largest item lies.
#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_omp_reg_task_with_affinity(
    _: Location,
    _: Id,
    task: Task,
    count: i32,
    items: *const Affinity,
) -> i32 {
    // SAFETY: by the ABI.
    let items = unsafe { array(items, count as usize) };
    if let Some(item) = items.iter().rev().max_by_key(|item| item.len) {
        task.set_affinity(item.address.wrapping_add(item.len / 2));
    }
    0
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_omp_wait_deps(
    _: Location,
    _: Id,
    count: i32,
    list: *const Depend,
    more_count: i32,
    more: *const Depend,
    caller: Caller,
) {
    // SAFETY: by the ABI.
    task::wait_for(
        unsafe { decode(count, list, more_count, more) },
        caller.site(),
    );
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __kmpc_omp_taskwait_deps_51(
    _: Location,
    _: Id,
    count: i32,
    list: *const Depend,
    more_count: i32,
    more: *const Depend,
    nowait: i32,
    caller: Caller<7>,
) {
    // SAFETY: by the ABI.
    let dependences = unsafe { decode(count, list, more_count, more) };
    if nowait != 0 {
        task::spawn_empty(dependences, caller.site());
    } else {
        task::wait_for(dependences, caller.site());
    }
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_omp_taskwait(_: Location, _: Id, caller: Caller) -> i32 {
    task::wait_for_children(caller.site());
    0
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_omp_taskyield(_: Location, _: Id, _ends_part: i32, caller: Caller) -> i32 {
    task::yield_now(caller.site());
    0
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_taskgroup(_: Location, _: Id, caller: Caller) {
    taskgroup::begin(context::current(), caller.site());
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_end_taskgroup(_: Location, _: Id, caller: Caller) {
    taskgroup::end(context::current(), caller.site());
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_get_taskid() -> usize {
    task::identity()
}

#[unsafe(no_mangle)]
extern "C" fn __kmpc_get_parent_taskid() -> usize {
    context::current().member().parent_task_id()
}

// libomptarget asks these before it suspends a `target` task. Told that there is no place for its
// handle, it waits for the device instead.
export!(["__kmpc_omp_has_task_team", "__kmpc_omp_get_target_async_handle_ptr"] {
    extern "C" fn none(_: Id) -> usize {
        0
    }
});
