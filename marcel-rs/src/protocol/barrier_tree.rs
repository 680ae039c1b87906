//! A team's barrier: a combining tree whose leaves are *cells*, the members that share a worker.
//!
//! - The last to arrive at a node resets it and goes up. The root's count is the low half of the
//!   phase word, and the weights of its children add up to one phase, so the last arrival is itself
//!   the release. Nobody arrives for a phase before having seen the previous one.
//! - The last to arrive in a cell is its *leader*. It waits at the first node where it is not the last,
//!   and then releases the nodes below that, its cell included. So few threads watch any one word, and
//!   none wakes more than a few at each level.
//! - A leader that parks first leaves its name and the phase at that node, and looks again; whoever
//!   releases the node then reads the names. One of the two sees the other. A name is replaced only
//!   once all below it have passed, so a slow releaser misses nobody.
//! - Any member that has seen a phase may release any node for it, until it arrives for the next.
//! - At a join only the master waits. The last of its cell wakes it, and so does the last of all if asked.
//! - A fork is a phase with no arrivals. The master, in cell 0, releases the nodes above that cell,
//!   the *spine*. The others keep the parts that they had at the join, below the spine.
//! - The members of a team that has just been gathered may be parked anywhere. So in its first fork
//!   the first cell below each node leads it, and is woken unasked.

use crate::atomic::{AcqRel, Acquire, AtomicU32, AtomicU64, Padded, Relaxed, fence_after_update};

/// The most children of a node.
pub const FAN_IN: usize = 4;
const ONE_PHASE: u64 = 1 << 32;

/// A word that waiting members watch. The root's is apart from [`BarrierTree`] so that what a fork
/// hands over can share its cache line.
#[derive(Default)]
pub struct Phase(AtomicU64);

impl Phase {
    /// Whether phase `target` has begun.
    #[inline]
    pub fn has_reached(&self, target: u32) -> bool {
        // Pairs with the updates in `add` and `set`.
        ((self.0.load(Acquire) >> 32) as u32).wrapping_sub(target) as i32 >= 0
    }

    /// Begins the next phase with no arrival, as a fork does.
    #[inline]
    pub fn advance(&self) {
        self.add(ONE_PHASE);
    }

    #[inline]
    fn add(&self, weight: u64) -> bool {
        self.0.fetch_add(weight, AcqRel).wrapping_add(weight) as u32 == 0
    }

    fn set(&self, target: u32) {
        self.0.swap(u64::from(target) << 32, AcqRel);
    }
}

#[derive(Default)]
struct Node {
    arrived: AtomicU32,
    /// Its members or its children.
    expected: u32,
    parent: u32,
    /// Which child of its parent it is.
    rank: u8,
    is_on_spine: bool,
    first_cell: u16,
    /// What a child of the root adds to the phase word.
    weight: u64,
    released: Phase,
    /// For each child, the last leader that has parked here: its phase, cell and member.
    sleepers: [AtomicU64; FAN_IN],
    children: [u32; FAN_IN],
}

pub struct BarrierTree {
    /// The cells, the inner nodes and the root.
    nodes: Box<[Padded<Node>]>,
    root: u32,
    is_deep: bool,
    /// The last join at which the master has parked.
    joiner: Padded<AtomicU32>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Arrival {
    Follower,
    /// The last to arrive at every node up to this one.
    Leader(u32),
    Last,
}

/// The beginning of a phase, on its way down the tree.
#[derive(Clone, Copy)]
pub struct Release {
    pub target: u32,
    pub is_first_fork: bool,
}

/// A cell to wake, whose leader is to release the nodes from `top` down.
#[derive(Clone, Copy)]
pub struct Sleeper {
    pub cell: usize,
    /// The leader, unless it is the cell's first member.
    pub member: Option<usize>,
    pub top: u32,
}

impl BarrierTree {
    /// `parents` are those of the cells, and then of the inner nodes. A node comes after its
    /// children, and the root after all. There are fewer than 65,536 members.
    pub fn new(cell_sizes: &[u32], parents: &[u32]) -> Self {
        let root = parents.len();
        let mut nodes: Vec<_> = (0..=root).map(|_| Padded::new(Node::default())).collect();
        for (cell, &size) in cell_sizes.iter().enumerate() {
            (nodes[cell].expected, nodes[cell].first_cell) = (size, cell as u16);
        }
        nodes[0].is_on_spine = true;
        for (index, &parent) in parents.iter().enumerate() {
            let (first_cell, is_on_spine) = (nodes[index].first_cell, nodes[index].is_on_spine);
            let above = &mut *nodes[parent as usize];
            let rank = above.expected as usize;
            above.children[rank] = index as u32;
            // When the phase wraps to 0, this is taken for a sleeper, so it must name a cell below.
            above.sleepers[rank] = AtomicU64::new(u64::from(first_cell) << 16);
            above.expected += 1;
            above.is_on_spine |= is_on_spine;
            if rank == 0 {
                above.first_cell = first_cell;
            }
            let node = &mut *nodes[index];
            (node.parent, node.rank, node.weight) = (parent, rank as u8, 1);
        }
        let (first, count) = (nodes[root].children[0], nodes[root].expected);
        nodes[first as usize].weight = ONE_PHASE - u64::from(count - 1);
        Self {
            nodes: nodes.into(),
            root: root as u32,
            is_deep: root > cell_sizes.len(),
            joiner: Padded::default(),
        }
    }

    /// Whether there are nodes between the cells and the root. If not, all watch the root.
    #[inline]
    pub fn is_deep(&self) -> bool {
        self.is_deep
    }

    #[inline]
    pub fn root(&self) -> u32 {
        self.root
    }

    #[inline]
    fn node(&self, index: u32) -> &Node {
        &self.nodes[index as usize]
    }

    #[inline]
    pub fn arrive(&self, phase: &Phase, cell: usize) -> Arrival {
        let (mut index, mut arrival) = (cell as u32, Arrival::Follower);
        loop {
            let node = self.node(index);
            if node.expected > 1 {
                if node.arrived.fetch_add(1, AcqRel) + 1 < node.expected {
                    return arrival;
                }
                node.arrived.store(0, Relaxed);
            }
            arrival = Arrival::Leader(index);
            match node.parent == self.root {
                true if phase.add(node.weight) => return Arrival::Last,
                true => return arrival,
                false => index = node.parent,
            }
        }
    }

    /// The part that leads the highest node above `cell` that is off the spine and `is_led`.
    #[inline]
    fn lead(&self, cell: usize, is_led: impl Fn(u32) -> bool) -> Arrival {
        let (mut index, mut part) = (cell as u32, Arrival::Follower);
        while !self.node(index).is_on_spine && is_led(index) {
            (index, part) = (self.node(index).parent, Arrival::Leader(index));
        }
        part
    }

    /// The part in the next fork of a member that had `arrival` at the join.
    #[inline]
    pub fn part_in_fork(&self, cell: usize, arrival: Arrival) -> Arrival {
        match arrival {
            Arrival::Follower => arrival,
            Arrival::Leader(top) => self.lead(cell, |node| node <= top),
            Arrival::Last => self.lead(cell, |_| true),
        }
    }

    /// The part in the first fork of a cell's first member.
    pub fn part_in_first_fork(&self, cell: usize) -> Arrival {
        self.lead(cell, |node| usize::from(self.node(node).first_cell) == cell)
    }

    /// The word that tells a member of `cell` when it may go on.
    #[inline]
    pub fn watched<'a>(&'a self, phase: &'a Phase, cell: usize, part: Arrival) -> &'a Phase {
        let node = match part {
            _ if !self.is_deep => return phase,
            Arrival::Follower => cell as u32,
            Arrival::Leader(top) => self.node(top).parent,
            Arrival::Last => self.root,
        };
        match node == self.root {
            true => phase,
            false => &self.node(node).released,
        }
    }

    /// Asks to have a leader's cell woken for phase `target`. Returns false if it is too late to count
    /// on that.
    #[inline]
    pub fn ask(&self, watched: &Phase, target: u32, top: u32, cell: usize, member: usize) -> bool {
        let (node, name) = (self.node(top), (cell << 16 | member) as u64);
        let sleeper = &self.node(node.parent).sleepers[usize::from(node.rank)];
        sleeper.swap(u64::from(target) << 32 | name, AcqRel);
        fence_after_update();
        !watched.has_reached(target)
    }

    /// Releases the nodes from `top` down to just above `cell`, and calls `wake` for the cells that
    /// sleep at those.
    #[inline]
    pub fn release(&self, release: Release, top: u32, cell: usize, mut wake: impl FnMut(Sleeper)) {
        match top {
            _ if top == cell as u32 => {}
            _ if self.is_deep => self.descend(release, top, cell as u32, &mut wake),
            _ => self.release_node(release, top, cell as u32, wake),
        }
    }

    fn descend(&self, release: Release, top: u32, below: u32, wake: &mut dyn FnMut(Sleeper)) {
        let index = self.node(below).parent;
        if index != top {
            self.descend(release, top, index, wake);
        }
        if index != self.root {
            self.node(index).released.set(release.target);
        }
        self.release_node(release, index, below, wake);
    }

    #[inline]
    fn release_node(&self, release: Release, index: u32, own: u32, mut wake: impl FnMut(Sleeper)) {
        fence_after_update();
        let node = self.node(index);
        let children = node.children.iter().zip(&node.sleepers);
        for (&top, sleeper) in children.take(node.expected as usize) {
            let name = sleeper.load(Relaxed);
            let (cell, member) = match release.is_first_fork {
                _ if top == own => continue,
                true => (self.node(top).first_cell, None),
                false if (name >> 32) as u32 != release.target => continue,
                false => ((name >> 16) as u16, Some(usize::from(name as u16))),
            };
            let cell = usize::from(cell);
            wake(Sleeper { cell, member, top });
        }
    }

    /// Lets the followers of a cell go on. They must then be woken.
    #[inline]
    pub fn release_cell(&self, cell: usize, target: u32) {
        if self.is_deep && self.nodes[cell].expected > 1 {
            self.nodes[cell].released.set(target);
        }
    }

    /// Like `ask`, for the master at the join, where it watches the root.
    #[inline]
    pub fn ask_at_join(&self, phase: &Phase, target: u32) -> bool {
        self.joiner.swap(target, AcqRel);
        fence_after_update();
        !phase.has_reached(target)
    }

    /// For the last to arrive at a join: whether the master must be woken.
    #[inline]
    pub fn has_master_asked(&self, target: u32) -> bool {
        fence_after_update();
        self.joiner.load(Relaxed) == target
    }
}
