//! Creating and joining threads.

use std::cell::Cell;
use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::ptr::NonNull;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use libc::{EAGAIN, EDEADLK, EINVAL, ESRCH};
use marcel::{Builder, JoinHandle, Thread};

use super::registry::{RUN, Registry};
use super::{Opaque, Status, bubble, code, given};

/// `marcel_attr_t`.
#[repr(C)]
struct Attributes {
    bubble: u64,
    stack_size: usize,
    load: c_int,
    fresh_tls: c_int,
    reserved: [u64; 2],
}

impl Attributes {
    fn builder(&self) -> Status<Builder> {
        let load = u64::try_from(self.load).or(Err(EINVAL))?;
        if self.reserved != [0; 2] {
            return Err(EINVAL);
        }
        let mut builder = Builder::new().load(load);
        if self.bubble != 0 {
            builder = builder.bubble(&bubble::find(self.bubble)?);
        }
        if self.stack_size != 0 {
            builder = builder.stack_size(self.stack_size);
        }
        Ok(builder.fresh_thread_locals(self.fresh_tls != 0))
    }
}

/// Kept until the thread has been joined, or is both detached and over.
struct Record {
    thread: Thread,
    /// Absent once someone has begun to join or has detached the thread.
    handle: Option<JoinHandle<Opaque>>,
    is_detached: bool,
    is_over: bool,
}

static THREADS: Registry<Record> = Registry::new();

thread_local! {
    /// The number of the calling thread, or 0.
    static SELF: Cell<u64> = const { Cell::new(0) };
    static NEXT_NUMBER: Cell<u64> = const { Cell::new(0) };
}

fn new_number() -> u64 {
    static NEXT_RUN: AtomicU64 = AtomicU64::new(RUN);
    let number = match NEXT_NUMBER.get() {
        next if next.is_multiple_of(RUN) => NEXT_RUN.fetch_add(RUN, Relaxed),
        next => next,
    };
    NEXT_NUMBER.set(number + 1);
    number
}

pub(super) fn find(number: u64) -> Status<Thread> {
    let shard = THREADS.shard(number);
    Ok(shard.get(&number).ok_or(ESRCH)?.thread.clone())
}

/// Changes a thread's record, and forgets it if that leaves nothing to wait for.
fn update<R>(number: u64, change: impl FnOnce(&mut Record) -> Status<R>) -> Status<R> {
    let mut shard = THREADS.shard(number);
    let record = shard.get_mut(&number).ok_or(ESRCH)?;
    let result = change(record);
    if record.is_detached && record.is_over {
        shard.remove(&number);
    }
    result
}

#[unsafe(no_mangle)]
unsafe extern "C" fn marcel_create(
    thread: Option<NonNull<u64>>,
    attributes: *const Attributes,
    start: Option<extern "C" fn(Opaque) -> Opaque>,
    argument: Opaque,
) -> c_int {
    code(|| {
        let (thread, start) = (given(thread)?, given(start)?);
        // SAFETY: by the header. Neither argument is a reference, since the new thread may read its
        // handle, or free both, before this call returns.
        let builder =
            unsafe { attributes.as_ref() }.map_or(Ok(Builder::new()), Attributes::builder)?;
        let number = new_number();
        // SAFETY: as above.
        unsafe { thread.write(number) };
        let life = move || {
            SELF.set(number);
            let result = start(argument);
            SELF.set(0);
            // Only a forked child has no record of it.
            let _ = update(number, |record| {
                record.is_over = true;
                Ok(())
            });
            result
        };
        // Locked first, since the thread may look itself up at once.
        let mut shard = THREADS.shard(number);
        let handle = builder.spawn(life).or(Err(EAGAIN))?;
        let record = Record {
            thread: handle.thread().clone(),
            handle: Some(handle),
            is_detached: false,
            is_over: false,
        };
        shard.insert(number, record);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn marcel_join(thread: u64, result: Option<&mut MaybeUninit<Opaque>>) -> c_int {
    code(|| {
        let handle = update(thread, |record| match thread == SELF.get() {
            true => Err(EDEADLK),
            false => record.handle.take().ok_or(EINVAL),
        })?;
        let value = handle.join().or(Err(ESRCH))?;
        THREADS.shard(thread).remove(&thread);
        result.map(|result| result.write(value));
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn marcel_detach(thread: u64) -> c_int {
    code(|| {
        update(thread, |record| {
            record.handle.take().ok_or(EINVAL)?;
            record.is_detached = true;
            Ok(())
        })
    })
}

#[unsafe(no_mangle)]
extern "C" fn marcel_self() -> u64 {
    SELF.get()
}

#[unsafe(no_mangle)]
extern "C" fn marcel_yield() {
    marcel::yield_now();
}

#[unsafe(no_mangle)]
extern "C" fn marcel_sleep(seconds: f64) -> c_int {
    code(|| {
        marcel::sleep(Duration::try_from_secs_f64(seconds).or(Err(EINVAL))?);
        Ok(())
    })
}
