//! Allocating memory on chosen nodes.

use std::fmt;
use std::ops::{Deref, DerefMut, Range};
use std::ptr::{NonNull, slice_from_raw_parts};

use super::kernel::{self, Mode, PAGE};
use super::{Distribution, Error, lookup, pages, touch};
use crate::os;
use crate::topology::{self, Machine};

/// The unit in which memory is placed, and the alignment of what [`allocate`] returns.
pub const PAGE_SIZE: usize = PAGE;

/// Allocates `count` zeroed elements of `size` bytes, for callers without types; see [`Array`].
pub fn allocate(
    count: usize,
    size: usize,
    distribution: Distribution,
) -> Result<NonNull<u8>, Error> {
    let _errno = os::SavedErrno::new();
    distribution.check(topology::machine().node_count())?;
    // A page in front keeps the length, and there is always one behind it to point at.
    let length = count
        .checked_mul(size)
        .and_then(|bytes| {
            bytes
                .max(1)
                .checked_next_multiple_of(PAGE)?
                .checked_add(PAGE)
        })
        .ok_or(Error::OutOfMemory)?;
    let mapping = kernel::map(length).ok_or(Error::OutOfMemory)?;
    if let Some(machine) = pages::numa_machine() {
        let data = mapping.as_ptr() as usize + PAGE..mapping.as_ptr() as usize + length;
        // SAFETY: the pages are new.
        unsafe { lay_out(machine, data, size.max(1), distribution) };
    }
    // SAFETY: the mapping is writable, and longer than a page.
    unsafe {
        mapping.cast::<usize>().write(length);
        Ok(mapping.add(PAGE))
    }
}

/// Touches each page while the kernel prefers its node. A lasting policy for each block would take
/// a mapping each, of which a process has only some 65,000.
///
/// # Safety
/// The pages must be writable, and hold nothing.
pub(super) unsafe fn lay_out(
    machine: &Machine,
    data: Range<usize>,
    size: usize,
    distribution: Distribution,
) {
    let nodes = 0..machine.node_count();
    let dealer = distribution.dealer(nodes.len());
    let fill = |node: Option<usize>| {
        let pages = data.clone().step_by(PAGE);
        for page in pages.filter(|page| dealer((page - data.start) / size) == node) {
            // SAFETY: the caller vouches for the page.
            unsafe { (page as *mut u8).write_volatile(0) };
        }
    };
    let nodes = match distribution {
        Distribution::Node(node) => node..node + 1,
        Distribution::Interleaved => {
            let all = nodes.map(|node| machine.node_os_index(node));
            if kernel::set_policy(data.clone(), Mode::Interleave, all) {
                fill(None);
            }
            return;
        }
        _ => {
            kernel::forbid_huge_pages(data.clone());
            nodes
        }
    };
    for node in nodes {
        let one = [machine.node_os_index(node)].into_iter();
        if kernel::set_policy(data.clone(), Mode::Prefer, one) {
            fill(Some(node));
        }
    }
}

/// Frees what [`allocate`] returned, ending its attachments and any wait for a next touch.
///
/// # Safety
/// `data` must come from `allocate`, and must not be used again.
pub unsafe fn free(data: NonNull<u8>) {
    let _errno = os::SavedErrno::new();
    // SAFETY: `allocate` keeps the length of the mapping at its start, one page earlier.
    unsafe {
        let mapping = data.as_ptr().sub(PAGE);
        let length = mapping.cast::<usize>().read();
        super::detach(slice_from_raw_parts(mapping, length));
        touch::cancel_next_touch(slice_from_raw_parts(mapping, length));
        libc::munmap(mapping.cast(), length);
    }
    if pages::numa_machine().is_some() {
        lookup::invalidate();
    }
}

/// A boxed slice whose pages lie on chosen nodes. It takes two pages at least.
pub struct Array<T> {
    data: NonNull<T>,
    len: usize,
}

// SAFETY: an array owns its elements, as a box does.
unsafe impl<T: Send> Send for Array<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Array<T> {}

impl<T> Array<T> {
    /// An array of `len` elements, each made by `make` from its index.
    pub fn from_fn(
        len: usize,
        distribution: Distribution,
        mut make: impl FnMut(usize) -> T,
    ) -> Result<Self, Error> {
        const {
            assert!(
                align_of::<T>() <= PAGE,
                "elements are aligned to a page at most"
            )
        };
        let data = allocate(len, size_of::<T>(), distribution)?.cast();
        let mut array = Self { data, len: 0 };
        for index in 0..len {
            // SAFETY: there is room for `len` elements.
            unsafe { data.add(index).write(make(index)) };
            array.len += 1;
        }
        Ok(array)
    }

    /// Moves each page to the node of the next thread that reads or writes it.
    ///
    /// Until then, a system call that is given the page fails with `EFAULT`: call
    /// [`cancel_next_touch`](super::cancel_next_touch) before any I/O on the array.
    pub fn migrate_on_next_touch(&mut self) {
        let bytes = size_of_val::<[T]>(self).next_multiple_of(PAGE);
        let pages = slice_from_raw_parts(self.data.as_ptr().cast::<u8>(), bytes);
        // SAFETY: the pages are the array's alone, and `free` cancels.
        unsafe { touch::migrate_on_next_touch(pages) }.expect("an array is mapped");
    }
}

impl<T> Deref for Array<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: the first `len` elements are initialised.
        unsafe { std::slice::from_raw_parts(self.data.as_ptr(), self.len) }
    }
}

impl<T> DerefMut for Array<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as in `deref`, and the array owns them.
        unsafe { std::slice::from_raw_parts_mut(self.data.as_ptr(), self.len) }
    }
}

impl<T: fmt::Debug> fmt::Debug for Array<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

impl<T> Drop for Array<T> {
    fn drop(&mut self) {
        // SAFETY: the elements are initialised, the memory comes from `allocate`, and neither is
        // used again.
        unsafe {
            std::ptr::drop_in_place::<[T]>(&mut **self);
            free(self.data.cast());
        }
    }
}
