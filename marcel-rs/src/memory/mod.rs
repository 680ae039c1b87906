//! Memory on NUMA nodes.

#[expect(dead_code)]
mod kernel;
#[allow(dead_code)]
mod lookup;

#[allow(unused_imports)]
pub(crate) use lookup::cached_node_of;
