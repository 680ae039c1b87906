//! The entry points that a tool looks up.
//!
//! A sampler calls the inquiries from a signal handler, on any thread, at any moment. So they take no
//! lock, allocate nothing, and read only the calling thread's records and those around them.

use super::callbacks;
use super::translation::{self, STATES, flags_of};
use crate::events::{Frame, Region, Task, TaskKind, Thread, Word};
use crate::ffi::{c_string, store};
use crate::settings::places;
use std::ffi::{CStr, c_char};
use std::iter::successors;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// The answer of an inquiry about a level that exists.
const KNOWN: i32 = 2;

/// Any place for a result may be null.
type Out<'a, T> = Option<&'a mut T>;

fn put<T>(out: Out<T>, value: T) {
    if let Some(out) = out {
        *out = value;
    }
}

/// # Safety
/// `name` is null or a C string.
pub(super) unsafe extern "C" fn look_up(name: *const c_char) -> usize {
    // SAFETY: by this function's contract.
    let function = match unsafe { c_string(name) } {
        b"ompt_set_callback" => callbacks::set as *const (),
        b"ompt_get_callback" => callbacks::get as _,
        b"ompt_finalize_tool" => super::finalize as _,
        b"ompt_enumerate_states" => enumerate_states as _,
        b"ompt_enumerate_mutex_impls" => enumerate_mutex_impls as _,
        b"ompt_get_thread_data" => thread_data as _,
        b"ompt_get_state" => state as _,
        b"ompt_get_parallel_info" => parallel_info as _,
        b"ompt_get_task_info" => task_info as _,
        b"ompt_get_task_memory" => task_memory as _,
        b"ompt_get_unique_id" => unique_id as _,
        b"ompt_get_num_procs" => num_procs as _,
        b"ompt_get_num_places" => num_places as _,
        b"ompt_get_place_proc_ids" => place_proc_ids as _,
        b"ompt_get_place_num" => place_num as _,
        b"ompt_get_partition_place_nums" => partition_place_nums as _,
        b"ompt_get_proc_id" => proc_id as _,
        b"ompt_get_num_devices" | b"ompt_get_target_info" => no_device as _,
        _ => std::ptr::null(),
    };
    function as usize
}

/// Gives the entry that follows `current` in a list that begins with the value that starts a walk.
fn enumerate(list: &[(u32, &CStr)], current: u32, next: Out<u32>, name: Out<*const c_char>) -> i32 {
    let pair = list.windows(2).find(|pair| pair[0].0 == current);
    pair.map_or(0, |pair| {
        put(next, pair[1].0);
        put(name, pair[1].1.as_ptr());
        1
    })
}

extern "C" fn enumerate_states(current: u32, next: Out<u32>, name: Out<*const c_char>) -> i32 {
    enumerate(STATES, current, next, name)
}

extern "C" fn enumerate_mutex_impls(current: u32, next: Out<u32>, name: Out<*const c_char>) -> i32 {
    let list = [
        (0, c"ompt_mutex_impl_none"),
        (translation::MUTEX, c"marcel_mutex_impl_spin_then_park"),
    ];
    enumerate(&list, current, next, name)
}

fn running() -> Option<&'static Task> {
    Thread::try_current()?.task()
}

extern "C" fn thread_data() -> Option<&'static Word> {
    Some(&Thread::try_current()?.tool)
}

extern "C" fn state(wait_id: Out<u64>) -> u32 {
    let (state, object) = translation::state_of(Thread::try_current());
    put(wait_id, object as u64);
    state
}

extern "C" fn parallel_info(level: i32, data: Out<*const Word>, size: Out<u32>) -> i32 {
    let outer = |region: &&'static Region| Some(region.opener()?.region());
    successors(running().map(Task::region), outer)
        .nth(level as usize)
        .map_or(0, |region| {
            put(data, &region.tool);
            put(size, region.size());
            KNOWN
        })
}

/// The levels follow the stack, which is what a sampler has to account for: an explicit task has
/// above it the one that its thread has set aside, and an implicit task the opener of its region.
extern "C" fn task_info(
    level: i32,
    flags: Out<u32>,
    data: Out<*const Word>,
    frame: Out<*const Frame>,
    region: Out<*const Word>,
    thread: Out<u32>,
) -> i32 {
    let outer = |task: &&'static Task| match task.kind {
        TaskKind::Explicit => task.below(),
        _ => task.region().opener(),
    };
    let Some(task) = successors(running(), outer).nth(level as usize) else {
        // Some tools test this, and not the result.
        put(frame, std::ptr::null());
        return 0;
    };
    put(flags, flags_of(task));
    put(data, &task.tool);
    put(frame, &task.frame);
    put(region, &task.region().tool);
    put(thread, task.thread_number());
    KNOWN
}

/// A task has one block at most. The result says whether more follow, and the size is 0 if there is none.
extern "C" fn task_memory(address: Out<usize>, size: Out<usize>, block: i32) -> i32 {
    let memory = running()
        .and_then(|task| task.details.memory)
        .filter(|_| block == 0);
    put(address, memory.unwrap_or_default().0);
    put(size, memory.unwrap_or_default().1);
    0
}

/// Each thread counts in a range of its own, and those that are not OpenMP's share the first.
pub(super) fn first_id_of_new_thread() -> u64 {
    static THREADS: AtomicU64 = AtomicU64::new(1);
    THREADS.fetch_add(1, Relaxed) << 38
}

extern "C" fn unique_id() -> u64 {
    static OF_OTHERS: AtomicU64 = AtomicU64::new(0);
    let own = Thread::try_current().map(|thread| &thread.last_id);
    own.filter(|id| id.load(Relaxed) != 0)
        .unwrap_or(&OF_OTHERS)
        .fetch_add(1, Relaxed)
        + 1
}

extern "C" fn num_procs() -> u32 {
    marcel::topology::usable_processors() as u32
}

extern "C" fn num_places() -> u32 {
    places().len() as u32
}

/// Writes as many of the `numbers` as `out` has `room` for, and returns how many there are.
///
/// # Safety
/// `out` has that room.
unsafe fn list(numbers: impl ExactSizeIterator<Item = u32>, room: i32, out: *mut u32) -> u32 {
    let (len, room) = (numbers.len(), if out.is_null() { 0 } else { room.max(0) });
    // SAFETY: by this function's contract.
    unsafe { store(numbers.take(room as usize), out) };
    len as u32
}

/// # Safety
/// As for [`list`].
unsafe extern "C" fn place_proc_ids(place: i32, room: i32, out: *mut u32) -> u32 {
    let cpus = places().get(place as usize).map_or(&[][..], |place| place);
    // SAFETY: by this function's contract.
    unsafe { list(cpus.iter().copied(), room, out) }
}

/// The calling thread's place, and the bounds of its partition, which is empty if it is not bound.
fn binding() -> [u32; 3] {
    let mut stack = successors(running(), |task| task.below());
    let implicit = stack.find(|task| task.kind != TaskKind::Explicit);
    implicit.map_or([0; 3], |task| {
        task.status.binding.each_ref().map(|it| it.load(Relaxed))
    })
}

extern "C" fn place_num() -> i32 {
    let [place, first, end] = binding();
    if first < end { place as i32 } else { -1 }
}

/// # Safety
/// As for [`list`].
unsafe extern "C" fn partition_place_nums(room: i32, out: *mut u32) -> u32 {
    let [_, first, end] = binding();
    // SAFETY: by this function's contract.
    unsafe { list(first..end, room, out) }
}

extern "C" fn proc_id() -> i32 {
    // SAFETY: the call has no precondition.
    Thread::try_current().map_or(-1, |_| unsafe { libc::sched_getcpu() })
}

extern "C" fn no_device() -> i32 {
    0
}
