//! Hierarchical user-level threads with bubble scheduling.

#[allow(dead_code, reason = "the runtime does not call it yet")]
mod trace;

pub mod policy;
pub mod topology;
