//! The tree along which a team combines the private values of a reduction: that of its barrier, with
//! the children of each node joined in pairs.
//!
//! - Two subtrees meet at each joint. The first to arrive leaves its value there and is done. The
//!   second takes that value, clears the joint, merges the two and goes up with the result.
//! - The exchange at a joint acquires all that was merged into the value that it takes.
//! - A barrier follows, which keeps the values alive and parts one use of the tree from the next.

use crossbeam_utils::CachePadded;
use std::ptr::null_mut;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};

#[derive(Clone, Copy)]
struct Edge {
    joint: u32,
    is_left: bool,
}

pub(crate) struct Tree {
    /// The way up from each thread, and then from each joint but the top one.
    edges: Box<[Option<Edge>]>,
    joints: Box<[CachePadded<AtomicPtr<u8>>]>,
}

impl Tree {
    /// `parents` are those of the threads, and then of each node but the root. A node comes after its
    /// children, and the root after all.
    pub(crate) fn new(threads: usize, parents: &[usize]) -> Self {
        let mut edges = vec![None; threads];
        let mut children = vec![Vec::new(); parents.len() + 1 - threads];
        (0..threads).for_each(|thread| children[parents[thread] - threads].push(thread));
        for node in 0..children.len() {
            let mut level = std::mem::take(&mut children[node]);
            while level.len() > 1 {
                let join = |pair: &[usize]| {
                    let &[left, right] = pair else { return pair[0] };
                    let joint = (edges.len() - threads) as u32;
                    [edges[left], edges[right]] =
                        [true, false].map(|is_left| Some(Edge { joint, is_left }));
                    edges.push(None);
                    edges.len() - 1
                };
                level = level.chunks(2).map(join).collect();
            }
            if let Some(parent) = parents.get(threads + node) {
                children[parent - threads].extend(level);
            }
        }
        Self {
            edges: edges.into(),
            joints: (1..threads).map(|_| CachePadded::default()).collect(),
        }
    }

    /// Takes thread `index` up with its `value`, not null. `merge` gets a left and a right value, and
    /// returns the one that now holds both. Returns whether this thread has made the total.
    pub(crate) fn climb(
        &self,
        index: u32,
        mut value: *mut u8,
        mut merge: impl FnMut(*mut u8, *mut u8) -> *mut u8,
    ) -> bool {
        let threads = self.joints.len() + 1;
        let mut edge = self.edges[index as usize];
        while let Some(Edge { joint, is_left }) = edge {
            let place = &self.joints[joint as usize];
            let other = place.swap(value, AcqRel);
            if other.is_null() {
                return false;
            }
            place.store(null_mut(), Relaxed);
            value = match is_left {
                true => merge(value, other),
                false => merge(other, value),
            };
            edge = self.edges[threads + joint as usize];
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::Tree;
    use std::ptr::without_provenance_mut;

    /// The expression that the threads make, as they arrive in the given order.
    fn grouping(tree: &Tree, order: &[u32]) -> String {
        let mut texts: Vec<_> = (0..order.len()).map(|index| index.to_string()).collect();
        let totals = order.iter().map(|&index| {
            let value = without_provenance_mut(index as usize + 1);
            tree.climb(index, value, |left, right| {
                let (into, from) = (left.addr() - 1, right.addr() - 1);
                texts[into] = format!("({} {})", texts[into], texts[from]);
                left
            })
        });
        assert_eq!(totals.into_iter().position(|it| it), Some(order.len() - 1));
        texts.swap_remove(0)
    }

    #[test]
    fn values_meet_within_a_node_first_whatever_the_order_of_arrival() {
        let dealt_to_three_cells = Tree::new(7, &[7, 8, 9, 7, 8, 9, 7, 10, 10, 10]);
        let flat = Tree::new(7, &[7; 7]);
        let mut order = [0, 1, 2, 3, 4, 5, 6];
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..50 {
            let by_cell = grouping(&dealt_to_three_cells, &order);
            assert_eq!(by_cell, "((((0 3) 6) (1 4)) (2 5))");
            assert_eq!(grouping(&flat, &order), "(((0 1) (2 3)) ((4 5) 6))");
            random.shuffle(&mut order);
        }
    }
}
