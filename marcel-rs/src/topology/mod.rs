//! The machine as an immutable tree of runqueues.
//!
//! A [`Machine`] is walked once from hwloc: the real one, cut down to the inherited affinity mask
//! and the cgroup's CPU quota, or a described one (`HWLOC_SYNTHETIC`, `HWLOC_XMLFILE`). Levels that
//! add nothing are merged, so every inner runqueue has at least two children, and every leaf is one
//! processing unit (PU).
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

mod build;
mod cgroup;
mod detect;
mod hwloc;
mod machine;
mod process;
#[cfg(test)]
mod tests;

pub use detect::{Error, Limits, MAX_PUS, Quota, machine};
pub use machine::{Kind, Machine, Pu, RunqueueId};
