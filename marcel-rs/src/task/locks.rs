//! How many of a front end's locks the calling thread holds.
//!
//! A task that its creator ran might want one of them. So a thread that holds any defers every task
//! that it may, and past its budget waits only for as long as others are finishing them.

use std::cell::Cell;

use crate::arch;

#[inline]
pub(super) fn held() -> &'static Cell<usize> {
    // SAFETY: the word is this thread's own, and nothing else uses it.
    unsafe { &*(&raw const (*arch::thread_words())[2]).cast() }
}

/// Says that the calling thread has taken a lock that a task may want.
#[inline]
pub fn note_lock() {
    held().update(|count| count + 1);
}

/// Undoes [`note_lock`]. A program may release a lock that another of its threads has taken.
#[inline]
pub fn note_unlock() {
    held().update(|count| count.saturating_sub(1));
}

#[inline]
pub(super) fn are_held() -> bool {
    held().get() != 0
}
