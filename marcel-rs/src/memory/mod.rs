//! Memory on NUMA nodes: allocating it there, moving it, and tying it to threads and bubbles.
//!
//! Nodes are those of [`topology::machine`](crate::topology::machine). Where pages lie never changes
//! what a program computes, so all of this also works, and moves nothing, on one node, on a
//! described machine, and where the kernel refuses to place pages, which costs one line on stderr.
//!
//! ```
//! use marcel::memory::{self, Array, Distribution};
//!
//! let mut field = Array::from_fn(1 << 16, Distribution::Interleaved, |index| index as f64)?;
//! field[3] += 0.5;
//! memory::migrate(&field[..], memory::current_node())?;
//! memory::attach(&field[..])?;
//! assert_eq!(field[3], 3.5);
//! # Ok::<(), memory::Error>(())
//! ```

mod array;
mod attachments;
mod distribution;
mod follow;
mod kernel;
mod lookup;
mod pages;
#[cfg(test)]
mod tests;
mod touch;

use std::fmt;

pub use array::{Array, PAGE_SIZE, allocate, free};
pub use attachments::{attach, attach_to_team, detach};
pub use distribution::Distribution;
pub use pages::{current_node, migrate, node_of};
pub use touch::{cancel_next_touch, migrate_on_next_touch};

pub(crate) use attachments::{Attachments, attach_to_bubble, attach_to_thread};
pub(crate) use lookup::cached_node_of;
pub(crate) use touch::on_protection_fault;

/// Why a request about memory was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The machine has no node of this index.
    NoSuchNode(usize),
    /// A row or a block of a distribution has no element.
    EmptyBlock,
    /// The range is not all mapped memory.
    Unmapped,
    /// The kernel has not that much memory to give.
    OutOfMemory,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoSuchNode(node) => {
                let last = crate::topology::machine().node_count() - 1;
                write!(f, "there is no node {node}: expected 0 to {last}")
            }
            Self::EmptyBlock => f.write_str("rows and blocks need at least one element"),
            Self::Unmapped => f.write_str("the range is not all mapped memory"),
            Self::OutOfMemory => f.write_str("out of memory or address space"),
        }
    }
}

impl std::error::Error for Error {}
