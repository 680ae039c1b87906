//! Asking where pages lie, and moving them.

use std::ops::Range;

use super::kernel::{self, PAGE};
use super::{Error, lookup};
use crate::topology::{self, Machine};

/// Where Linux maps memory unless asked otherwise.
pub(super) const ADDRESSES: Range<usize> = 1 << 16..1 << 47;
/// How many pages of a large range stand for all of it.
const SAMPLES: usize = 1024;

/// The machine, if it is a real one with several nodes. On any other, no page is ever placed.
pub(super) fn numa_machine() -> Option<&'static Machine> {
    Some(topology::machine()).filter(|machine| machine.node_count() > 1 && !machine.is_described())
}

/// The machine's index for a node of the kernel's.
pub(super) fn dense(machine: &Machine, os_index: usize) -> Option<usize> {
    (0..machine.node_count()).find(|&node| machine.node_os_index(node) == os_index)
}

pub(super) fn bytes_of<T>(data: *const [T]) -> Range<usize> {
    data.addr()
        ..data
            .addr()
            .saturating_add(data.len().saturating_mul(size_of::<T>()))
}

/// The bytes of `data`. The kernel is asked whether they exist only where that will matter.
pub(super) fn checked<T>(data: *const [T]) -> Result<Range<usize>, Error> {
    let bytes = bytes_of(data);
    let is_valid = bytes.is_empty()
        || (bytes.start >= PAGE && bytes.end <= ADDRESSES.end)
            && (numa_machine().is_none() || kernel::is_mapped(around(&bytes)));
    is_valid.then_some(bytes).ok_or(Error::Unmapped)
}

/// The pages that hold any of these bytes.
pub(super) fn around(bytes: &Range<usize>) -> Range<usize> {
    bytes.start / PAGE * PAGE..bytes.end.next_multiple_of(PAGE)
}

/// The node of the PU that the calling thread is on.
pub fn current_node() -> usize {
    match topology::machine() {
        machine if machine.node_count() == 1 => 0,
        machine => machine.pu(crate::current_pu()).node(),
    }
}

/// The node of the page at `address`, which is not touched. An unmapped page has none, nor has one
/// that was never written, one on a node without a usable PU, or any on a described machine.
pub fn node_of<T: ?Sized>(address: *const T) -> Option<usize> {
    let machine = Some(topology::machine()).filter(|machine| !machine.is_described())?;
    dense(machine, kernel::node_of(address.addr())?)
}

/// Moves the pages that hold any of `data` to a node. Other threads may use them meanwhile.
/// Pages that are untouched, pinned or shared with another process stay as they are.
pub fn migrate<T>(data: *const [T], node: usize) -> Result<(), Error> {
    if node >= topology::machine().node_count() {
        return Err(Error::NoSuchNode(node));
    }
    move_to(&checked(data)?, node);
    Ok(())
}

pub(super) fn move_to(bytes: &Range<usize>, node: usize) {
    if let Some(machine) = numa_machine().filter(|_| !bytes.is_empty()) {
        let pages = around(bytes);
        // A huge page moves as one, and would take the neighbours along.
        for edge in [pages.start, pages.end] {
            if !edge.is_multiple_of(kernel::HUGE_PAGE) {
                kernel::split_huge_page(edge.min(pages.end - PAGE));
            }
        }
        kernel::move_pages(pages.step_by(PAGE), machine.node_os_index(node));
        lookup::invalidate();
    }
}

/// How many of these bytes lie on each node. Those of which the kernel says nothing count for
/// `presumed`.
pub(super) fn census(bytes: &Range<usize>, presumed: usize) -> Vec<u64> {
    let mut counts = vec![0; topology::machine().node_count()];
    if let Some(machine) = numa_machine() {
        let pages = around(bytes);
        let stride = (pages.len() / PAGE).div_ceil(SAMPLES).max(1);
        let samples = pages.len() / PAGE / stride;
        // Even steps could keep meeting the same node of a cyclic distribution.
        let jitter = |sample: usize| (sample.wrapping_mul(lookup::GOLDEN) >> 32) % stride;
        let sampled = (0..samples).map(|i| pages.start + (i * stride + jitter(i)) * PAGE);
        kernel::locate(sampled, |found| {
            if let Some(node) = found.and_then(|node| dense(machine, node)) {
                counts[node] += (bytes.len() / samples) as u64;
            }
        });
    }
    counts[presumed] += bytes.len() as u64 - counts.iter().sum::<u64>();
    counts
}
