//! Bubbles, whose handles are their ids.

use std::ffi::c_int;
use std::mem::MaybeUninit;

use libc::{EBUSY, EINVAL, ELOOP};
use marcel::{Bubble, InsertError};

use super::registry::Registry;
use super::{Status, code, given, thread};

static BUBBLES: Registry<Bubble> = Registry::new();

type Place<'a> = Option<&'a mut MaybeUninit<u64>>;

pub(super) fn find(bubble: u64) -> Status<Bubble> {
    given(BUBBLES.shard(bubble).get(&bubble).cloned())
}

fn tell(place: Place<'_>, holder: Option<Bubble>) -> Status {
    given(place)?.write(holder.map_or(0, |holder| holder.id()));
    Ok(())
}

fn refusal(error: InsertError) -> c_int {
    match error {
        InsertError::Held => EBUSY,
        InsertError::Cycle => ELOOP,
        _ => EINVAL,
    }
}

#[unsafe(no_mangle)]
extern "C" fn marcel_bubble_create(place: Place<'_>) -> c_int {
    code(|| {
        let (place, bubble) = (given(place)?, Bubble::new());
        let id = *place.write(bubble.id());
        BUBBLES.shard(id).insert(id, bubble);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn marcel_bubble_destroy(bubble: u64) -> c_int {
    let removed = BUBBLES.shard(bubble).remove(&bubble);
    code(|| given(removed).map(drop))
}

#[unsafe(no_mangle)]
extern "C" fn marcel_bubble_set_load(bubble: u64, load: c_int) -> c_int {
    code(|| {
        find(bubble)?.set_load(load.try_into().or(Err(EINVAL))?);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn marcel_bubble_insert_thread(bubble: u64, thread: u64) -> c_int {
    code(|| {
        let (bubble, thread) = (find(bubble)?, thread::find(thread)?);
        bubble.insert_thread(&thread).map_err(refusal)
    })
}

#[unsafe(no_mangle)]
extern "C" fn marcel_bubble_insert_bubble(bubble: u64, inner: u64) -> c_int {
    code(|| find(bubble)?.insert_bubble(&find(inner)?).map_err(refusal))
}

#[unsafe(no_mangle)]
extern "C" fn marcel_bubble_holder(bubble: u64, holder: Place<'_>) -> c_int {
    code(|| tell(holder, find(bubble)?.holder()))
}

#[unsafe(no_mangle)]
extern "C" fn marcel_thread_holder(thread: u64, holder: Place<'_>) -> c_int {
    code(|| tell(holder, thread::find(thread)?.holder()))
}
