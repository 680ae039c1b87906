//! The lock-free protocols, one to a file.
//!
//! They use nothing but `crate::atomic`, so that the loom models compile these very files against
//! loom's atomics. Each file states its invariants in its header.

pub mod barrier_tree;
pub mod breakable;
pub mod carrier_state;
pub mod changes;
pub mod demand;
pub mod deque;
pub mod listed;
pub mod marks;
pub mod park;
pub mod readers;
pub mod relay;
pub mod returns;
pub mod seat;
pub mod sleepers;
pub mod spin;
pub mod successors;
pub mod word;
