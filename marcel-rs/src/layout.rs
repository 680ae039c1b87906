//! A description of where things lie in memory, for a reader outside the process.
//!
//! It is text, with a `name=value` on each line. Numbers come from the compiler. The types of other
//! crates have private fields, so a sample of each is measured.

use std::fmt::{Display, Write};
use std::sync::Arc;

#[derive(Default)]
pub(crate) struct Layout(pub String);

impl Layout {
    pub fn put(&mut self, name: &str, value: impl Display) {
        let _ = writeln!(self.0, "{name}={value}");
    }

    /// Where a `Vec<T>` at `offset` has the address of its items and their number.
    pub fn put_vec<T>(&mut self, name: &str, offset: usize) {
        let sample = Vec::<T>::with_capacity(1);
        // SAFETY: a vector is three words, with no padding.
        let words: [usize; 3] = unsafe { std::mem::transmute_copy(&sample) };
        for (part, value) in [("start", sample.as_ptr().addr()), ("len", 0)] {
            if let Some(index) = words.iter().position(|&word| word == value) {
                let at = offset + index * size_of::<usize>();
                let _ = writeln!(self.0, "{name}.{part}={at}");
            }
        }
        let _ = writeln!(self.0, "{name}.stride={}", size_of::<T>());
    }

    /// How far a `T` lies from where its `Arc` or `Weak` points, which is at the strong count.
    pub fn put_arc<T>(&mut self, name: &str) {
        let sample = Arc::<T>::new_uninit();
        // SAFETY: an `Arc` of a sized type is one pointer.
        let counts: usize = unsafe { std::mem::transmute_copy(&sample) };
        self.put(name, Arc::as_ptr(&sample).addr() - counts);
    }
}

/// Where a lock has what it guards, given the way to reach that.
pub(crate) fn guarded<L: Default, T>(address: impl FnOnce(&L) -> *const T) -> usize {
    let sample = L::default();
    address(&sample).addr() - (&raw const sample).addr()
}
