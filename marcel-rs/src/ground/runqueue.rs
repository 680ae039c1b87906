//! Runqueues: lists of ready threads, linked through the threads themselves.
//!
//! A woken thread goes to the front, so that a nested team runs to its end while its data is warm
//! and few stacks are live. Thieves take from the back, where the masters of whole bubbles are.
//! Threads that keep waking each other would starve the rest, so the monitor calls time on them.

use std::ptr::null;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};

use super::Thread;
use crate::atomic::fence_after_update;
use crate::protocol::marks::Mark;
use crate::protocol::spin::SpinLock;

/// Threads that the holder of the list has, in the sense of [`Thread`].
pub(crate) struct ThreadList {
    first: *const Thread,
    last: *const Thread,
    pub len: u32,
}

// SAFETY: whoever has a list has its threads.
unsafe impl Send for ThreadList {}

impl Default for ThreadList {
    #[inline]
    fn default() -> Self {
        Self {
            first: null(),
            last: null(),
            len: 0,
        }
    }
}

/// A ready thread stays alive until it has been run.
#[inline]
fn ready(thread: *const Thread) -> Option<&'static Thread> {
    // SAFETY: a thread holds a reference to itself until it ends.
    unsafe { thread.as_ref() }
}

impl ThreadList {
    #[inline]
    pub fn of(thread: &Thread) -> Self {
        thread.next.set(null());
        thread.previous.set(null());
        Self {
            first: thread,
            last: thread,
            len: 1,
        }
    }

    #[inline]
    pub fn append(&mut self, other: Self) {
        let Some(first) = ready(other.first) else {
            return;
        };
        match ready(self.last) {
            Some(last) => {
                last.next.set(first);
                first.previous.set(last);
            }
            None => self.first = first,
        }
        self.last = other.last;
        self.len += other.len;
    }

    #[inline]
    fn remove(&mut self, thread: &Thread) {
        let (previous, next) = (thread.previous.get(), thread.next.get());
        match ready(previous) {
            Some(previous) => previous.next.set(next),
            None => self.first = next,
        }
        match ready(next) {
            Some(next) => next.previous.set(previous),
            None => self.last = previous,
        }
        self.len -= 1;
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &'static Thread> + use<> {
        std::iter::successors(ready(self.first), |thread| ready(thread.next.get()))
    }

    fn find(&self, accept: impl Fn(&Thread) -> bool) -> Option<&'static Thread> {
        self.iter().take(256).find(|thread| accept(thread))
    }

    pub fn pop(&mut self) -> Option<&'static Thread> {
        ready(self.first).inspect(|thread| self.remove(thread))
    }
}

#[derive(Clone, Copy)]
pub(crate) enum End {
    Front,
    Back,
}

#[derive(Default)]
pub(crate) struct Runqueue {
    threads: SpinLock<ThreadList>,
    /// Copies of what the lock guards, for looking without it.
    len: AtomicU32,
    era: AtomicU32,
    /// The next threads to be woken go to the back.
    is_time_up: AtomicBool,
    /// No thread has been taken from the front since time was called.
    is_ignored: AtomicBool,
    /// Set while the monitor has it among those that it looks at.
    pub(super) mark: Mark,
}

impl Runqueue {
    #[inline]
    pub fn looks_empty(&self) -> bool {
        self.len.load(Relaxed) == 0
    }

    /// For a caller that has just changed a word which pushers read afterwards: either this sees
    /// their threads, or they see the change. It writes nothing.
    #[inline]
    pub fn is_empty(&self) -> bool {
        fence_after_update();
        self.threads.await_unlock();
        self.looks_empty()
    }

    pub fn len(&self) -> u32 {
        self.len.load(Relaxed)
    }

    /// A number that stays the same for as long as some thread has been waiting here.
    pub fn era(&self) -> Option<u32> {
        (!self.looks_empty()).then(|| self.last_era())
    }

    /// A number that changes whenever it becomes empty.
    pub(super) fn last_era(&self) -> u32 {
        self.era.load(Relaxed)
    }

    /// Ends the turn of the threads that keep waking each other. Returns false if nothing has been
    /// taken from the front since the last call.
    pub(super) fn call_time(&self) -> bool {
        self.is_time_up.store(true, Relaxed);
        !self.is_ignored.swap(true, Relaxed)
    }

    #[inline]
    fn edit<R>(&self, change: impl FnOnce(&mut ThreadList) -> R) -> R {
        let mut threads = self.threads.lock();
        let result = change(&mut threads);
        self.len.store(threads.len, Relaxed);
        if threads.len == 0 {
            self.era
                .store(self.era.load(Relaxed).wrapping_add(1), Relaxed);
        }
        result
    }

    #[inline]
    pub(super) fn push(&self, mut list: ThreadList, end: End) {
        self.edit(|threads| {
            // Pairs with the one in `is_empty`.
            fence_after_update();
            match end {
                End::Front if self.is_time_up.load(Relaxed) => {
                    self.is_time_up.store(false, Relaxed)
                }
                End::Front => std::mem::swap(threads, &mut list),
                End::Back => {}
            }
            threads.append(list);
        });
    }

    /// Takes the first thread, if `accept` allows it.
    #[inline]
    pub(super) fn pop(&self, accept: impl FnOnce(&Thread) -> bool) -> Option<&'static Thread> {
        self.edit(|threads| {
            let thread = ready(threads.first).filter(|thread| accept(thread))?;
            threads.remove(thread);
            self.is_ignored.store(false, Relaxed);
            Some(thread)
        })
    }

    /// Takes the hindmost thread that `accept` allows, among the last few.
    pub(super) fn pop_oldest(&self, accept: impl Fn(&Thread) -> bool) -> Option<&'static Thread> {
        self.edit(|threads| {
            let backward =
                std::iter::successors(ready(threads.last), |thread| ready(thread.previous.get()));
            let thread = backward.take(8).find(|thread| accept(thread))?;
            threads.remove(thread);
            Some(thread)
        })
    }

    /// Asks something about the first thread, if there is one.
    pub(super) fn peek<R>(&self, look: impl FnOnce(&Thread) -> R) -> Option<R> {
        let threads = self.threads.lock();
        ready(threads.first).map(look)
    }

    /// Asks something about the first thread near the front that `accept` allows.
    pub(super) fn find<R>(
        &self,
        accept: impl Fn(&Thread) -> bool,
        look: impl FnOnce(&Thread) -> R,
    ) -> Option<R> {
        let threads = self.threads.lock();
        threads.find(accept).map(look)
    }

    /// Brings the first such thread to the front, if there is one.
    pub(super) fn promote(&self, accept: impl Fn(&Thread) -> bool) {
        let mut threads = self.threads.lock();
        if let Some(thread) = threads.find(accept) {
            threads.remove(thread);
            let rest = std::mem::replace(&mut *threads, ThreadList::of(thread));
            threads.append(rest);
        }
    }

    /// Takes every thread that `leaves` selects.
    pub(super) fn extract(&self, leaves: impl Fn(&Thread) -> bool) -> ThreadList {
        self.edit(|threads| {
            let (mut all, mut leaving) = (std::mem::take(threads), ThreadList::default());
            while let Some(thread) = all.pop() {
                let list = if leaves(thread) {
                    &mut leaving
                } else {
                    &mut *threads
                };
                list.append(ThreadList::of(thread));
            }
            leaving
        })
    }
}
