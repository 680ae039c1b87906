//! A binary tree along which a team combines the private values of a reduction.
//!
//! - Two subtrees meet at each node. The first to arrive leaves its value there and is done. The
//!   second takes that value, clears the node, merges the value into its own and goes up.
//! - The exchange at a node acquires all that was merged into the value that it takes.
//! - A barrier follows, which keeps the values alive and parts one use of the tree from the next.
//!
//! Who arrives second only decides the order of two operands. The grouping is fixed by the thread
//! numbers, so a floating-point sum has the same bits in every run.

use crossbeam_utils::CachePadded;
use std::ptr::null_mut;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};

/// Node `n - 1` joins the subtree that begins with thread `n` to the one before it.
pub(crate) struct Tree(Box<[CachePadded<AtomicPtr<u8>>]>);

impl Tree {
    pub(crate) fn new(threads: u32) -> Self {
        Self((1..threads).map(|_| CachePadded::default()).collect())
    }

    /// Takes thread `index` up with its `value`, not null. Returns whether that now holds the total.
    pub(crate) fn climb(&self, index: u32, value: *mut u8, mut merge: impl FnMut(*mut u8)) -> bool {
        let widths = std::iter::successors(Some(1), |width| Some(2 * width));
        for width in widths.take_while(|&width| width <= self.0.len()) {
            let second = index as usize & !(width - 1) | width;
            if let Some(node) = self.0.get(second - 1) {
                let other = node.swap(value, AcqRel);
                if other.is_null() {
                    return false;
                }
                node.store(null_mut(), Relaxed);
                merge(other);
            }
        }
        true
    }
}
