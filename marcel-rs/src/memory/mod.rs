//! Memory on NUMA nodes.
