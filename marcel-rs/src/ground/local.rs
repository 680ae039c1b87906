//! What the layers above keep for each thread.
//!
//! TLS will not do for them: a later thread may inherit it, and other threads cannot reach it.

use std::ptr::null_mut;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

const LAYERS: usize = 3;

/// A value that each thread has, made at first use and dropped with the thread.
///
/// # Safety
/// No two types may have the same `INDEX`. Other threads may make, reach and drop the value, so the
/// type must say which of its fields are for the thread itself.
pub(crate) unsafe trait Local: Default + 'static {
    const INDEX: usize;

    /// Called on the thread when its own work is over, perhaps more than once. May switch.
    fn thread_ends(&self) {}
}

/// The start of every entry, whatever its type.
struct Functions {
    end: unsafe fn(*const Functions),
    free: unsafe fn(*mut Functions),
}

#[repr(C)]
pub(super) struct Entry<T>(Functions, pub T);

#[derive(Default)]
pub(super) struct Locals([AtomicPtr<Functions>; LAYERS]);

impl Locals {
    #[inline(always)]
    pub fn try_get<T: Local>(&self) -> Option<&T> {
        // SAFETY: only `make` stores at this index, and with this type.
        let entry = unsafe { self.0[T::INDEX].load(Acquire).cast::<Entry<T>>().as_ref() };
        entry.map(|entry| &entry.1)
    }

    #[inline(always)]
    pub fn get<T: Local>(&self) -> &T {
        self.try_get().unwrap_or_else(|| self.make())
    }

    #[cold]
    fn make<T: Local>(&self) -> &T {
        let functions = Functions {
            // SAFETY: each is called with the entry that holds it, and `free` last.
            end: |entry| unsafe { &*entry.cast::<Entry<T>>() }.1.thread_ends(),
            // SAFETY: as above.
            free: |entry| drop(unsafe { Box::from_raw(entry.cast::<Entry<T>>()) }),
        };
        let new = Box::into_raw(Box::new(Entry(functions, T::default())));
        let published = self.0[T::INDEX].compare_exchange(null_mut(), new.cast(), AcqRel, Acquire);
        if published.is_err() {
            // SAFETY: the box was not published.
            drop(unsafe { Box::from_raw(new) });
        }
        self.get()
    }

    fn entries(&self) -> impl Iterator<Item = *mut Functions> {
        let all = self.0.iter().map(|entry| entry.load(Acquire));
        all.filter(|entry| !entry.is_null())
    }

    pub fn thread_ends(&self) {
        // SAFETY: an entry lives as long as `self`.
        self.entries()
            .for_each(|entry| unsafe { ((*entry).end)(entry) });
    }
}

impl Drop for Locals {
    fn drop(&mut self) {
        // SAFETY: nothing uses the entries afterwards.
        self.entries()
            .for_each(|entry| unsafe { ((*entry).free)(entry) });
    }
}
