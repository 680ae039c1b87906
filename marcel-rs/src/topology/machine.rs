//! The machine tree and the questions that it answers.

use super::Limits;
use super::build::Site;
use std::fmt;
use std::ops::Range;

/// A runqueue of a [`Machine`]. Indices are dense, the root is 0, and parents precede children.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RunqueueId(u32);

impl RunqueueId {
    /// The position in `0..machine.runqueue_count()`.
    #[inline]
    pub const fn index(self) -> usize {
        self.0 as usize
    }

    /// The inverse of [`index`](Self::index).
    #[inline]
    pub const fn from_index(index: usize) -> Self {
        Self(index as u32)
    }
}

/// A kind of hardware component that a runqueue stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// The whole machine.
    Machine,
    /// Any other grouping, such as a board or a cluster of cores.
    Group,
    /// A NUMA node.
    Node,
    /// What goes into a socket.
    Package,
    /// A die of a package.
    Die,
    /// A data or unified cache of the given level.
    Cache(u8),
    /// A core.
    Core,
    /// A hardware thread.
    Pu,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Machine => "machine",
            Self::Group => "group",
            Self::Node => "node",
            Self::Package => "package",
            Self::Die => "die",
            Self::Cache(level) => return write!(f, "L{level}"),
            Self::Core => "core",
            Self::Pu => "PU",
        })
    }
}

/// A usable processing unit. Its node, cache, core and package indices are dense, in tree order.
#[derive(Clone, Debug)]
pub struct Pu {
    pub(super) site: Site,
    pub(super) leaf: RunqueueId,
    pub(super) node: usize,
    pub(super) cache: usize,
    pub(super) core: usize,
    pub(super) package: usize,
}

impl Pu {
    /// The kernel's CPU number.
    pub fn os_index(&self) -> usize {
        self.site.os_index
    }

    /// hwloc's logical index, which the affinity mask does not change.
    pub fn logical_index(&self) -> usize {
        self.site.logical_index
    }

    /// The runqueue of this PU alone.
    #[inline]
    pub fn leaf(&self) -> RunqueueId {
        self.leaf
    }

    /// Its nearest NUMA node.
    #[inline]
    pub fn node(&self) -> usize {
        self.node
    }

    /// Its last-level cache. Where no cache is known, a package counts as one.
    #[inline]
    pub fn cache(&self) -> usize {
        self.cache
    }

    /// Its core.
    pub fn core(&self) -> usize {
        self.core
    }

    /// Its package.
    pub fn package(&self) -> usize {
        self.package
    }
}

#[derive(Clone, Debug)]
pub(super) struct Runqueue {
    pub parent: Option<RunqueueId>,
    pub children: Vec<RunqueueId>,
    pub pus: Range<usize>,
    pub depth: usize,
    pub kinds: Vec<Kind>,
}

/// A tree of runqueues over at least one PU. PUs are numbered `0..pu_count()` in tree order.
///
/// Methods panic on an index or a runqueue that this machine does not have.
#[derive(Clone, Debug)]
pub struct Machine {
    pub(super) pus: Vec<Pu>,
    pub(super) runqueues: Vec<Runqueue>,
    pub(super) levels: Vec<Vec<RunqueueId>>,
    /// The PUs of each node, and of each cache.
    pub(super) nodes: Vec<Vec<usize>>,
    pub(super) caches: Vec<Vec<usize>>,
    /// Pairs of CPU number and PU, sorted.
    pub(super) cpus: Vec<(usize, usize)>,
    pub(super) limits: Limits,
}

impl Machine {
    /// The number of usable PUs.
    #[inline]
    pub fn pu_count(&self) -> usize {
        self.pus.len()
    }

    /// The PU of this index.
    #[inline]
    pub fn pu(&self, index: usize) -> &Pu {
        &self.pus[index]
    }

    /// The PU with this kernel CPU number, unless it is absent or cut off by the mask or quota.
    pub fn pu_of_cpu(&self, cpu: usize) -> Option<usize> {
        let found = self.cpus.binary_search_by_key(&cpu, |pair| pair.0).ok()?;
        Some(self.cpus[found].1)
    }

    /// The runqueue that spans every PU.
    #[inline]
    pub fn root(&self) -> RunqueueId {
        RunqueueId(0)
    }

    /// The number of runqueues.
    pub fn runqueue_count(&self) -> usize {
        self.runqueues.len()
    }

    /// The runqueue just above this one.
    #[inline]
    pub fn parent(&self, runqueue: RunqueueId) -> Option<RunqueueId> {
        self.runqueues[runqueue.index()].parent
    }

    /// The runqueues just below this one, in PU order: none for a leaf, else two or more.
    #[inline]
    pub fn children(&self, runqueue: RunqueueId) -> &[RunqueueId] {
        &self.runqueues[runqueue.index()].children
    }

    /// The PUs that a runqueue spans.
    #[inline]
    pub fn pus(&self, runqueue: RunqueueId) -> Range<usize> {
        self.runqueues[runqueue.index()].pus.clone()
    }

    /// The distance from the root. The leaves of an uneven tree lie at different depths.
    pub fn depth(&self, runqueue: RunqueueId) -> usize {
        self.runqueues[runqueue.index()].depth
    }

    /// The runqueues at a depth, in PU order; none past the deepest leaf.
    pub fn level(&self, depth: usize) -> &[RunqueueId] {
        self.levels.get(depth).map_or(&[], Vec::as_slice)
    }

    /// The components merged into a runqueue, outermost first.
    pub fn kinds(&self, runqueue: RunqueueId) -> &[Kind] {
        &self.runqueues[runqueue.index()].kinds
    }

    /// The number of NUMA nodes that have a usable PU.
    #[inline]
    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    /// The PUs of a node, in order.
    #[inline]
    pub fn node_pus(&self, node: usize) -> &[usize] {
        &self.nodes[node]
    }

    /// The kernel's number for a node.
    pub fn node_os_index(&self, node: usize) -> usize {
        self.pus[self.nodes[node][0]].site.node_os_index
    }

    /// The number of last-level caches.
    #[inline]
    pub fn cache_count(&self) -> usize {
        self.caches.len()
    }

    /// The PUs that share a last-level cache, in order.
    #[inline]
    pub fn cache_pus(&self, cache: usize) -> &[usize] {
        &self.caches[cache]
    }

    /// Whether this machine comes from a description, so that nothing may be bound to its PUs.
    #[inline]
    pub fn is_described(&self) -> bool {
        self.limits.description.is_some()
    }

    /// The real CPUs in the process's affinity mask, sorted, also on a described machine.
    pub fn allowed_cpus(&self) -> &[usize] {
        &self.limits.mask
    }

    /// What decided the number of PUs.
    pub fn limits(&self) -> &Limits {
        &self.limits
    }
}
