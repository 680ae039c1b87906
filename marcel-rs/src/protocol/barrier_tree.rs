//! A team's barrier: a combining tree whose leaves are *cells*, the members that share a worker.
//!
//! - The last to arrive at a node resets it and goes up. The root's count is the low half of the
//!   phase word, and the weights of its children add up to one phase, so the last arrival is itself
//!   the release. Nobody arrives for a phase before having seen the previous one.
//! - The last to arrive in a cell is its *leader*, and wakes the others when the phase comes, so
//!   that they are woken through local cache lines only.
//! - A leader that parks first raises its cell's flag and looks at the phase again; whoever
//!   advances the phase then collects the flags. One of the two sees the other. Flags are kept by
//!   phase modulo 4, so that a slow collector cannot take those of a later phase: at most two
//!   phases pass without it.

use crate::atomic::{AcqRel, Acquire, AtomicU32, AtomicU64, Padded, Relaxed, fence_after_update};

const ONE_PHASE: u64 = 1 << 32;
const ROOT: u32 = u32::MAX;

/// The word that waiting members watch. It is apart from [`BarrierTree`] so that what a fork hands over
/// can share its cache line.
#[derive(Default)]
pub struct Phase(AtomicU64);

impl Phase {
    /// Whether phase `target` has begun.
    #[inline]
    pub fn has_reached(&self, target: u32) -> bool {
        // Pairs with the addition in `add`.
        ((self.0.load(Acquire) >> 32) as u32).wrapping_sub(target) as i32 >= 0
    }

    /// The number of the phase that is under way.
    pub fn number(&self) -> u32 {
        (self.0.load(Acquire) >> 32) as u32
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
}

struct Node {
    arrived: AtomicU32,
    expected: u32,
    parent: u32,
    /// What a child of the root adds to the phase word.
    weight: u64,
}

pub struct BarrierTree {
    /// The cells, then the inner nodes.
    nodes: Box<[Padded<Node>]>,
    /// For each group of 64 flags, one word per phase modulo 4.
    flags: Box<[Padded<[AtomicU64; 4]>]>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Arrival {
    Follower,
    Leader,
    /// The last of all, and so a leader too.
    Last,
}

impl BarrierTree {
    /// A tree for cells of the given sizes, with one more flag than there are cells.
    pub fn new(cells: &[u32], fan_in: usize) -> Self {
        let node = |expected| {
            Padded::new(Node {
                arrived: AtomicU32::new(0),
                expected,
                parent: ROOT,
                weight: 1,
            })
        };
        let mut nodes: Vec<_> = cells.iter().copied().map(node).collect();
        let mut level = 0..nodes.len();
        while level.len() > fan_in {
            for first in level.clone().step_by(fan_in) {
                let children = first..level.end.min(first + fan_in);
                let parent = nodes.len() as u32;
                nodes.push(node(children.len() as u32));
                nodes[children]
                    .iter_mut()
                    .for_each(|child| child.parent = parent);
            }
            level = level.end..nodes.len();
        }
        nodes[level.start].weight = ONE_PHASE - (level.len() as u64 - 1);
        let flags = (0..=cells.len() / 64).map(|_| Padded::default()).collect();
        Self {
            nodes: nodes.into(),
            flags,
        }
    }

    /// The parent of each cell and then of each inner node. The root's number follows all of those.
    pub fn parents(&self) -> impl Iterator<Item = usize> {
        let parents = self.nodes.iter().map(|node| node.parent as usize);
        parents.map(|parent| parent.min(self.nodes.len()))
    }

    #[inline]
    pub fn arrive(&self, phase: &Phase, cell: usize) -> Arrival {
        let mut node = &self.nodes[cell];
        let mut arrival = Arrival::Follower;
        loop {
            if node.expected > 1 {
                if node.arrived.fetch_add(1, AcqRel) + 1 < node.expected {
                    return arrival;
                }
                node.arrived.store(0, Relaxed);
            }
            arrival = Arrival::Leader;
            match node.parent {
                ROOT if phase.add(node.weight) => return Arrival::Last,
                ROOT => return arrival,
                parent => node = &self.nodes[parent as usize],
            }
        }
    }

    /// Asks whoever begins phase `target` to act on `flag`. Returns false if it is too late to
    /// count on that.
    #[inline]
    pub fn raise(&self, phase: &Phase, target: u32, flag: usize) -> bool {
        self.flags[flag / 64][target as usize % 4].fetch_or(1 << (flag % 64), AcqRel);
        fence_after_update();
        !phase.has_reached(target)
    }

    /// Lowers and visits the flags raised for `target`, which the caller has just begun.
    #[inline]
    pub fn collect(&self, target: u32, mut visit: impl FnMut(usize)) {
        fence_after_update();
        for (group, words) in self.flags.iter().enumerate() {
            let word = &words[target as usize % 4];
            if word.load(Relaxed) != 0 {
                let mut flags = word.swap(0, AcqRel);
                while flags != 0 {
                    visit(group * 64 + flags.trailing_zeros() as usize);
                    flags &= flags - 1;
                }
            }
        }
    }
}
