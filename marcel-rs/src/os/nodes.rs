//! Bringing a thread's own pages to its node. Nobody has asked for that, so a refusal is silent.

use std::ops::Range;

use crate::arch::{syscall, syscall6};

/// The kernel's number for the node that the calling kernel thread is on.
pub(crate) fn current_node() -> usize {
    let mut node = 0u32;
    // SAFETY: the kernel writes one number.
    unsafe { syscall(libc::SYS_getcpu, [0, &raw mut node as usize, 0, 0]) };
    node as usize
}

/// The node of a page that is in use.
fn node_at(address: usize) -> Option<usize> {
    const NODE_OF_ADDRESS: usize = 1 | 2;
    let mut node = -1i32;
    let arguments = [&raw mut node as usize, 0, 0, address, NODE_OF_ADDRESS, 0];
    // SAFETY: the kernel writes one number.
    unsafe { syscall6(libc::SYS_get_mempolicy, arguments) };
    usize::try_from(node).ok()
}

/// Moves the touched pages of a range to where the caller would get new ones, which is its own node
/// unless the process has a memory policy. Moving disturbs every CPU, so nothing is done if the
/// `samples` are on that node.
pub(crate) fn bring_pages(pages: Range<usize>, samples: &[usize]) {
    const DEFAULT_POLICY: usize = 0;
    const MOVE: usize = 2;
    let here = current_node();
    if (samples.iter()).any(|&address| node_at(address).is_some_and(|node| node != here)) {
        let arguments = [pages.start, pages.len(), DEFAULT_POLICY, 0, 0, MOVE];
        // SAFETY: a moved page keeps its contents.
        unsafe { syscall6(libc::SYS_mbind, arguments) };
    }
}
