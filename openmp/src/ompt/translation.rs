//! Turns events into the tool's callbacks, and keeps the state that it may ask about.

use super::callbacks::callback;
use super::inquiries;
use crate::affinity::Binding;
use crate::events::{
    Barrier, Cancellation, Edge, Ending, Event, Listener, Mutex, MutexKind, Region, RegionKind,
    Step, Target, Task, TaskKind, Thread, Wait, Word, WorkKind,
};
use crate::{context, settings};
use marcel::task::Access;
use std::ffi::CStr;
use std::sync::atomic::Ordering::Relaxed;

/// The one implementation of mutual exclusion.
pub(super) const MUTEX: u32 = 1;

const WORK_SERIAL: u32 = 0x000;
const WORK_PARALLEL: u32 = 0x001;
const WORK_REDUCTION: u32 = 0x002;
const IDLE: u32 = 0x100;
const OVERHEAD: u32 = 0x101;

/// Every state that a thread can be in, after the one that starts an enumeration.
pub(super) const STATES: &[(u32, &CStr)] = &[
    (0x102, c"ompt_state_undefined"),
    (WORK_SERIAL, c"ompt_state_work_serial"),
    (WORK_PARALLEL, c"ompt_state_work_parallel"),
    (WORK_REDUCTION, c"ompt_state_work_reduction"),
    (0x011, c"ompt_state_wait_barrier_implicit_parallel"),
    (0x012, c"ompt_state_wait_barrier_implicit_workshare"),
    (0x014, c"ompt_state_wait_barrier_explicit"),
    (0x015, c"ompt_state_wait_barrier_implementation"),
    (0x020, c"ompt_state_wait_taskwait"),
    (0x021, c"ompt_state_wait_taskgroup"),
    (0x041, c"ompt_state_wait_lock"),
    (0x042, c"ompt_state_wait_critical"),
    (0x043, c"ompt_state_wait_atomic"),
    (0x044, c"ompt_state_wait_ordered"),
    (IDLE, c"ompt_state_idle"),
    (OVERHEAD, c"ompt_state_overhead"),
];

/// The `ompt_sync_region_t` of a wait, and the state during it.
fn codes_of_wait(wait: Wait) -> (u32, u32) {
    match wait {
        Wait::Barrier(Barrier::Explicit) => (3, 0x014),
        Wait::Barrier(Barrier::Other) => (4, 0x015),
        Wait::Children => (5, 0x020),
        Wait::Group => (6, 0x021),
        Wait::Barrier(Barrier::AfterWork) => (8, 0x012),
        Wait::Barrier(Barrier::AfterRegion) => (9, 0x011),
    }
}

/// The `ompt_mutex_t` of a kind, and the state of a thread that asks for it.
fn codes_of_mutex(kind: MutexKind) -> (u32, u32) {
    match kind {
        MutexKind::Lock => (1, 0x041),
        MutexKind::TestLock => (2, 0),
        MutexKind::NestLock => (3, 0x041),
        MutexKind::TestNestLock => (4, 0),
        MutexKind::Critical => (5, 0x042),
        MutexKind::Atomic => (6, 0x043),
        MutexKind::Ordered => (7, 0x044),
    }
}

/// `ompt_work_t`.
fn code_of_work(kind: WorkKind) -> u32 {
    match kind {
        WorkKind::Sections => 2,
        WorkKind::Single => 3,
        WorkKind::SingleOfOther => 4,
        WorkKind::Distribute => 6,
        WorkKind::Taskloop => 7,
        WorkKind::Scope => 8,
        WorkKind::StaticLoop => 10,
        WorkKind::DynamicLoop => 11,
        WorkKind::GuidedLoop => 12,
    }
}

/// `ompt_scope_endpoint_t`.
fn endpoint(edge: Edge) -> u32 {
    match edge {
        Edge::Begin => 1,
        Edge::End => 2,
    }
}

/// `ompt_task_flag_t`.
pub(super) fn flags_of(task: &Task) -> u32 {
    let details = &task.details;
    let kind = match task.kind {
        TaskKind::Initial => 0x01,
        TaskKind::Implicit => 0x02,
        TaskKind::Explicit if details.is_target => 0x08,
        TaskKind::Explicit => 0x04,
        TaskKind::Taskwait => 0x10,
    };
    let traits = [
        details.is_undeferred,
        details.is_untied,
        details.is_final,
        details.is_mergeable,
    ];
    (27..)
        .zip(traits)
        .fold(kind, |flags, (bit, is)| flags | u32::from(is) << bit)
}

/// A thread's state, and the object that it waits for. One that is not OpenMP's works serially.
pub(super) fn state_of(thread: Option<&Thread>) -> (u32, usize) {
    let Some(task) = thread.and_then(Thread::task) else {
        let is_worker = thread.is_some_and(|thread| !thread.is_initial);
        return (if is_worker { IDLE } else { WORK_SERIAL }, 0);
    };
    match task.status.state.load(Relaxed) {
        0 if task.is_in_runtime() => (OVERHEAD, 0),
        0 if task.region().kind == RegionKind::Initial => (WORK_SERIAL, 0),
        0 => (WORK_PARALLEL, 0),
        state => (state, task.status.object.load(Relaxed)),
    }
}

/// A state of 0 is whatever the task does otherwise.
fn set_state(task: &Task, edge: Edge, state: u32, object: usize) {
    if edge == Edge::Begin {
        task.status.object.store(object, Relaxed);
    }
    let state = if edge == Edge::Begin { state } else { 0 };
    task.status
        .state
        .store(state, std::sync::atomic::Ordering::Release);
}

/// `ompt_dependence_t`.
#[repr(C)]
struct Item {
    variable: u64,
    kind: u32,
}

pub(super) struct Translator;

impl Listener for Translator {
    fn hear_of_thread(&self, edge: Edge, thread: &Thread) {
        if edge == Edge::Begin {
            thread
                .last_id
                .store(inquiries::first_id_of_new_thread(), Relaxed);
            callback!(THREAD_BEGIN(
                if thread.is_initial { 1_u32 } else { 2 },
                &thread.tool
            ));
        } else {
            callback!(THREAD_END(&thread.tool));
        }
    }

    fn hear(&self, task: &Task, event: Event) {
        let (region, data, address) = (&task.region().tool, &task.tool, task.return_address());
        match event {
            Event::Region(edge, inner) => hear_of_region(task, edge, inner),
            Event::Implicit(edge) => hear_of_implicit(task, edge),
            Event::Wait(edge, wait) => hear_of_wait(task, edge, wait),
            Event::Group => {
                let kind = codes_of_wait(Wait::Group).0;
                callback!(SYNC_REGION(
                    kind,
                    endpoint(Edge::Begin),
                    region,
                    data,
                    address
                ));
            }
            Event::Create(child, items) => {
                let has_items = u32::from(!items.is_empty());
                callback!(TASK_CREATE(
                    data,
                    &task.frame,
                    &child.tool,
                    flags_of(child),
                    has_items,
                    address
                ));
                report_items(
                    child,
                    items.iter().map(|item| Item {
                        variable: item.dependence.tag as u64,
                        kind: match item.dependence.access {
                            _ if item.is_mutex => 4,
                            Access::Read => 1,
                            Access::WriteAsSet => 7,
                            Access::Everything => 34,
                            _ => 3,
                        },
                    }),
                );
            }
            Event::Doacross {
                is_source,
                iteration,
            } => {
                let kind = if is_source { 5 } else { 6 };
                report_items(
                    task,
                    iteration.iter().map(|&variable| Item { variable, kind }),
                );
            }
            Event::Blocked { child, by } => _ = callback!(TASK_DEPENDENCE(&by.tool, &child.tool)),
            Event::Unblocked(child) => schedule(Some(child), 8, None),
            Event::Start { is_by_yield } => {
                schedule(task.below(), if is_by_yield { 2 } else { 7 }, Some(task))
            }
            Event::Finish(Ending::Complete) => schedule(Some(task), 1, task.below()),
            Event::Finish(Ending::Cancelled) => schedule(Some(task), 3, task.below()),
            Event::Finish(Ending::Detached) => schedule(Some(task), 4, task.below()),
            Event::Fulfil { task, is_late } => {
                schedule(Some(task), if is_late { 6 } else { 5 }, None)
            }
            Event::Mutex(step, mutex) => hear_of_mutex(task, step, mutex),
            Event::Reduction(edge) => {
                set_state(task, edge, WORK_REDUCTION, 0);
                callback!(REDUCTION(7_u32, endpoint(edge), region, data, address));
            }
            Event::Work(edge, work) => {
                callback!(WORK(
                    code_of_work(work.kind),
                    endpoint(edge),
                    region,
                    data,
                    work.count,
                    address
                ));
            }
            Event::Chunk { of, first, count } => {
                let chunk = [first, count];
                let (kind, instance): (u32, _) = match of {
                    WorkKind::Sections => (2, address),
                    WorkKind::Taskloop => (4, chunk.as_ptr().expose_provenance()),
                    WorkKind::Distribute => (5, chunk.as_ptr().expose_provenance()),
                    _ => (3, chunk.as_ptr().expose_provenance()),
                };
                callback!(DISPATCH(region, data, kind, instance));
            }
            Event::Masked(edge) => _ = callback!(MASKED(endpoint(edge), region, data, address)),
            Event::Flush { .. } => {
                _ = callback!(FLUSH(Thread::try_current().map(|it| &it.tool), address))
            }
            Event::Cancel(target, step) => {
                _ = callback!(CANCEL(data, code_of_cancellation(target, step), address))
            }
            Event::Error { is_fatal, message } => {
                let (severity, text) = (1 + u32::from(is_fatal), [message, b"\0"].concat());
                callback!(ERROR(severity, text.as_ptr(), message.len(), address));
            }
            Event::Publish(_) | Event::Observe(_) => {}
        }
    }
}

/// `ompt_cancel_flag_t`.
fn code_of_cancellation(target: Target, step: Cancellation) -> u32 {
    let target = match target {
        Target::Region => 0x01,
        Target::Sections => 0x02,
        Target::Loop => 0x04,
        Target::Taskgroup => 0x08,
    };
    match step {
        Cancellation::Requested => target | 0x10,
        Cancellation::Noticed => target | 0x20,
        Cancellation::Discarded => target | 0x40,
    }
}

/// `status` is an `ompt_task_status_t`.
fn schedule(prior: Option<&Task>, status: u32, next: Option<&Task>) {
    callback!(TASK_SCHEDULE(
        prior.map(|it| &it.tool),
        status,
        next.map(|it| &it.tool)
    ));
}

fn report_items(task: &Task, items: impl ExactSizeIterator<Item = Item>) {
    let count = items.len() as i32;
    if count > 0 {
        callback!(DEPENDENCES(
            &task.tool,
            Vec::from_iter(items).as_ptr(),
            count
        ));
    }
}

fn hear_of_region(opener: &Task, edge: Edge, region: &Region) {
    let kind = if region.kind == RegionKind::League {
        1 << 30
    } else {
        1 << 31
    };
    let flags: u32 = kind | if region.is_run_by_program { 1 } else { 2 };
    let (task, address) = (&opener.tool, opener.return_address());
    match edge {
        Edge::Begin => callback!(PARALLEL_BEGIN(
            task,
            &opener.frame,
            &region.tool,
            region.requested,
            flags,
            address
        )),
        Edge::End => callback!(PARALLEL_END(&region.tool, task, flags, address)),
    };
}

fn hear_of_implicit(task: &Task, edge: Edge) {
    let (region, is_initial) = (task.region(), task.kind == TaskKind::Initial);
    if edge == Edge::Begin && !settings::places().is_empty() {
        let binding = context::try_current().and_then(context::Context::binding);
        let binding = binding.unwrap_or(Binding::whole(0, settings::places().len()));
        let numbers = [
            binding.place,
            binding.partition().start,
            binding.partition().end,
        ];
        (task.status.binding.iter().zip(numbers))
            .for_each(|(to, number)| to.store(number, Relaxed));
    }
    let data: Option<&Word> = (edge == Edge::Begin).then_some(&region.tool);
    let size = if is_initial && edge == Edge::End {
        0
    } else {
        region.size()
    };
    // The specification gives this number to an initial task that stands alone.
    let index = if is_initial && !task.is_of_league() {
        1
    } else {
        task.index()
    };
    callback!(IMPLICIT_TASK(
        endpoint(edge),
        data,
        &task.tool,
        size,
        index,
        flags_of(task) & 0xff
    ));
}

fn hear_of_wait(task: &Task, edge: Edge, wait: Wait) {
    let ((kind, state), at) = (codes_of_wait(wait), endpoint(edge));
    // To a tool, a region is over once its last barrier is.
    let is_over = edge == Edge::End && wait == Wait::Barrier(Barrier::AfterRegion);
    let (region, address) = (
        (!is_over).then_some(&task.region().tool),
        task.return_address(),
    );
    // That of a taskgroup began with the group.
    if edge == Edge::Begin && wait != Wait::Group {
        callback!(SYNC_REGION(kind, at, region, &task.tool, address));
    }
    set_state(task, edge, state, std::ptr::from_ref(task.region()).addr());
    callback!(SYNC_REGION_WAIT(kind, at, region, &task.tool, address));
    if edge == Edge::End {
        callback!(SYNC_REGION(kind, at, region, &task.tool, address));
    }
}

fn hear_of_mutex(task: &Task, step: Step, mutex: Mutex) {
    let ((kind, state), address) = (codes_of_mutex(mutex.kind), task.return_address());
    let id = mutex.address as u64;
    match step {
        Step::Request => set_state(task, Edge::Begin, state, mutex.address),
        Step::Acquired | Step::Deepened => set_state(task, Edge::End, state, mutex.address),
        _ => {}
    }
    match step {
        Step::Init => callback!(LOCK_INIT(kind, mutex.hint, MUTEX, id, address)),
        Step::Destroy => callback!(LOCK_DESTROY(kind, id, address)),
        Step::Request => callback!(MUTEX_ACQUIRE(kind, mutex.hint, MUTEX, id, address)),
        Step::Acquired => callback!(MUTEX_ACQUIRED(kind, id, address)),
        Step::Released => callback!(MUTEX_RELEASED(kind, id, address)),
        Step::Deepened => callback!(NEST_LOCK(endpoint(Edge::Begin), id, address)),
        Step::Lessened => callback!(NEST_LOCK(endpoint(Edge::End), id, address)),
    };
}
