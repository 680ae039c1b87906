//! Addresses through which threads are ordered.

use crate::{report, sanitizer};

/// `N` points, each of which orders whoever acquires it after all who have released it.
///
/// They come from `malloc`, because the sanitizer forgets an address's releases only when it sees
/// that freed. The runtime's own heap would pass them on to the next user, and hide its races.
pub(super) struct Points<const N: usize = 1>(usize);

/// The sanitizer keeps one list for the points in this many bytes.
const SPACING: usize = 8;

impl<const N: usize> Default for Points<N> {
    fn default() -> Self {
        // SAFETY: the call has no precondition.
        let block = unsafe { libc::malloc(N * SPACING) };
        if block.is_null() {
            report::fatal(
                "out of memory for what ThreadSanitizer must know of the program's order",
            );
        }
        Self(block as usize)
    }
}

impl<const N: usize> Points<N> {
    /// The point is chosen modulo `N`.
    pub(super) fn acquire_at(&self, index: usize) {
        sanitizer::acquire(self.0 + index % N * SPACING);
    }

    pub(super) fn release_at(&self, index: usize) {
        sanitizer::release(self.0 + index % N * SPACING);
    }
}

impl Points {
    pub(super) fn acquire(&self) {
        self.acquire_at(0);
    }

    pub(super) fn release(&self) {
        self.release_at(0);
    }
}

impl<const N: usize> Drop for Points<N> {
    fn drop(&mut self) {
        // SAFETY: `default` allocated the block.
        sanitizer::unchecked(|| unsafe { libc::free(self.0 as *mut _) });
    }
}
