//! The machine as an immutable tree of runqueues.
//!
//! A [`Machine`] is the real one as Linux reports it, cut down to the inherited affinity mask and
//! the cgroup's CPU quota, or one described in either of hwloc's notations (`HWLOC_SYNTHETIC`,
//! `HWLOC_XMLFILE`). Levels that add nothing are merged, so every inner runqueue has at least two
//! children, and every leaf is one processing unit (PU).
//!
//! ```
//! use marcel::topology::Machine;
//!
//! let machine = Machine::synthetic("pack:8 [numa] core:2 pu:1")?;
//! assert_eq!((machine.pu_count(), machine.node_count()), (16, 8));
//! let last_package = machine.children(machine.root())[7];
//! assert_eq!(machine.pus(last_package), 14..16);
//! # Ok::<(), marcel::topology::Error>(())
//! ```

// The hwloc library is not used: it loads plugins under a lock of its own, which deadlocks a first
// region with another thread's `dlopen`. Everything here only reads files, and takes no lock.

mod build;
mod cgroup;
mod detect;
mod error;
mod hardware;
mod machine;
mod process;
mod synthetic;
mod sysfs;
#[cfg(test)]
mod tests;
mod xml;

pub(crate) use detect::is_described;
pub use detect::{Limits, MAX_PUS, Quota, machine};
pub use error::Error;
pub use machine::{Kind, Machine, Pu, RunqueueId};
#[doc(hidden)]
pub use {
    detect::{caller_processors, usable_nodes, usable_processors},
    process::note_inherited_mask,
};
