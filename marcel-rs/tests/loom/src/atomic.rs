//! Loom's atomics, in the place of the library's `atomic` module.
//!
//! In the library `fence_after_update` only restrains the compiler, and counts on the locked
//! instruction before it. So here it is a fence only if the thread has made no plain store since
//! its last read-modify-write. A store to a flag is exempt: a lock's release may come between the two.

use std::cell::Cell;

pub use crossbeam_utils::CachePadded as Padded;
pub use loom::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};
pub use loom::sync::atomic::{AtomicPtr, fence};

pub use crate::flag::{AtomicBool, UNSET, relax};

loom::thread_local!(static HAS_BUFFERED_STORE: Cell<bool> = Cell::new(false));

pub fn fence_after_update() {
    if !HAS_BUFFERED_STORE.with(Cell::get) {
        fence(SeqCst);
    }
}

pub fn set_buffered(is_buffered: bool) {
    HAS_BUFFERED_STORE.with(|flag| flag.set(is_buffered));
}

macro_rules! integer {
    ($name:ident, $int:ty) => {
        integer!($name, $int, swap, fetch_add, fetch_sub, fetch_or, fetch_and, fetch_max);
    };
    ($name:ident, $int:ty, $($update:ident),*) => {
        #[derive(Debug, Default)]
        pub struct $name(loom::sync::atomic::$name);

        #[allow(dead_code, reason = "not every width needs every operation")]
        impl $name {
            pub fn new(value: $int) -> Self {
                Self(loom::sync::atomic::$name::new(value))
            }

            pub fn load(&self, order: Ordering) -> $int {
                self.0.load(order)
            }

            pub fn store(&self, value: $int, order: Ordering) {
                set_buffered(true);
                self.0.store(value, order);
            }

            pub fn compare_exchange(&self, from: $int, to: $int, success: Ordering, failure: Ordering) -> Result<$int, $int> {
                set_buffered(false);
                self.0.compare_exchange(from, to, success, failure)
            }

            pub fn fetch_update(&self, set: Ordering, fetch: Ordering, change: impl FnMut($int) -> Option<$int>) -> Result<$int, $int> {
                self.0.fetch_update(set, fetch, change).inspect(|_| set_buffered(false))
            }

            $(pub fn $update(&self, value: $int, order: Ordering) -> $int {
                set_buffered(false);
                self.0.$update(value, order)
            })*
        }
    };
}

integer!(AtomicU8, u8);
integer!(AtomicU32, u32);
integer!(AtomicU64, u64);
integer!(AtomicUsize, usize);
