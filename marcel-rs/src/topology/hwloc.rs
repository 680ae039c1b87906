//! Loads an hwloc topology and copies out where each PU sits.
//!
//! The hwloc2 crate supplies the object layout and the link to the library. It cannot choose a
//! description or a backend, so the topology itself is handled through the C calls below.

use super::Kind;
use super::build::Site;
use super::process::{NoForks, with_quiet_hwloc};
use hwloc2::TopologyObject;
use std::collections::BTreeMap;
use std::ffi::{CStr, c_char, c_int, c_uint, c_ulong, c_void};
use std::ptr;

unsafe extern "C" {
    fn hwloc_topology_init(topology: *mut *mut c_void) -> c_int;
    fn hwloc_topology_set_synthetic(topology: *mut c_void, text: *const c_char) -> c_int;
    fn hwloc_topology_set_xmlbuffer(
        topology: *mut c_void,
        text: *const c_char,
        bytes: c_int,
    ) -> c_int;
    fn hwloc_topology_set_components(
        topology: *mut c_void,
        flags: c_ulong,
        name: *const c_char,
    ) -> c_int;
    fn hwloc_topology_set_flags(topology: *mut c_void, flags: c_ulong) -> c_int;
    fn hwloc_topology_load(topology: *mut c_void) -> c_int;
    fn hwloc_topology_destroy(topology: *mut c_void);
    fn hwloc_get_obj_by_depth(topology: *mut c_void, depth: c_int, index: c_uint) -> *const c_void;
}

const BLACKLIST: c_ulong = 1;
const NO_MEMATTRS_OR_CPUKINDS: c_ulong = 1 << 8 | 1 << 9;
const NUMA_NODE_DEPTH: c_int = -3;

#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    Real,
    Synthetic(&'a CStr),
    Xml(&'a CStr),
}

/// Every PU of the source in tree order, or `None` if hwloc refuses it.
pub(super) fn sites(source: Source<'_>) -> Option<Vec<Site>> {
    let _no_forks = NoForks::new();
    let topology = with_quiet_hwloc(|| Topology::load(source))?;
    let mut walk = Walk::default();
    for node in (0..).map_while(|index| topology.object(NUMA_NODE_DEPTH, index)) {
        // Memory-side caches, whose depths are negative too, may lie between a node and its owner.
        let mut above = std::iter::successors(node.parent(), |object| object.parent());
        if let Some(owner) = above.find(|object| object.depth() as c_int >= 0) {
            let first = walk.nodes.entry(ptr::from_ref(owner));
            first.or_insert(node.os_index() as usize);
        }
    }
    walk.visit(topology.object(0, 0)?, 0);
    (!walk.sites.is_empty()).then_some(walk.sites)
}

struct Topology(*mut c_void);

impl Topology {
    fn load(source: Source<'_>) -> Option<Self> {
        let mut raw = ptr::null_mut();
        // SAFETY: `raw` is a valid place for the new handle.
        if unsafe { hwloc_topology_init(&mut raw) } != 0 {
            return None;
        }
        let topology = Self(raw);
        // SAFETY: the handle is initialised and not yet loaded, and the strings end in NUL.
        let loaded = unsafe {
            // Only a saving: hwloc before 2.8 refuses these flags and carries on.
            hwloc_topology_set_flags(raw, NO_MEMATTRS_OR_CPUKINDS);
            let chosen = match source {
                Source::Synthetic(text) => hwloc_topology_set_synthetic(raw, text.as_ptr()),
                Source::Xml(text) => hwloc_topology_set_xmlbuffer(
                    raw,
                    text.as_ptr(),
                    c_int::try_from(text.count_bytes() + 1).ok()?,
                ),
                Source::Real => {
                    // This backend would move the caller to every CPU in turn, to learn nothing
                    // that the tree needs.
                    hwloc_topology_set_components(raw, BLACKLIST, c"x86".as_ptr());
                    0
                }
            };
            chosen == 0 && hwloc_topology_load(raw) == 0
        };
        loaded.then_some(topology)
    }

    fn object(&self, depth: c_int, index: c_uint) -> Option<&TopologyObject> {
        // SAFETY: the topology is loaded; the result is null or an object that lives as long as it.
        unsafe {
            hwloc_get_obj_by_depth(self.0, depth, index)
                .cast::<TopologyObject>()
                .as_ref()
        }
    }
}

impl Drop for Topology {
    fn drop(&mut self) {
        // SAFETY: the handle is initialised, and no object outlives the borrow of `self`.
        unsafe { hwloc_topology_destroy(self.0) }
    }
}

#[derive(Default)]
struct Walk {
    /// The kernel's number for the first NUMA node attached to each object.
    nodes: BTreeMap<*const TopologyObject, usize>,
    path: Vec<(Kind, usize)>,
    visited: usize,
    sites: Vec<Site>,
}

impl Walk {
    fn visit(&mut self, object: &TopologyObject, mut node_os_index: usize) {
        let above = self.path.len();
        let kind = kind(object);
        self.path.push((kind, self.visited));
        if let Some(&node) = self.nodes.get(&ptr::from_ref(object)) {
            node_os_index = node;
            self.path.push((Kind::Node, self.visited));
        }
        self.visited += 1;
        if kind == Kind::Pu {
            self.sites.push(Site {
                os_index: object.os_index() as usize,
                logical_index: object.logical_index() as usize,
                node_os_index,
                path: self.path.clone(),
            });
        }
        for child in object.children() {
            self.visit(child, node_os_index);
        }
        self.path.truncate(above);
    }
}

/// Reads the type as a number, since hwloc has types that hwloc2's enum lacks.
fn kind(object: &TopologyObject) -> Kind {
    // SAFETY: the type is the first field of the C structure.
    match unsafe { ptr::from_ref(object).cast::<c_uint>().read() } {
        0 => Kind::Machine,
        1 => Kind::Package,
        2 => Kind::Core,
        3 => Kind::Pu,
        cache @ 4..=8 => Kind::Cache(cache as u8 - 3),
        19 => Kind::Die,
        _ => Kind::Group,
    }
}
