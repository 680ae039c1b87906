//! Which of many queues may hold something, so that a look at all of them passes over the rest.
//!
//! Each queue has a [`Mark`] in a line of its own, and a bit in a tree. Whoever adds to a queue reads
//! the mark afterwards, and goes to the tree only if it is clear. Taking from a queue changes neither:
//! the mark stays until an onlooker clears it, so a queue in steady use costs no shared write.
//!
//! - While a mark is set, so is every bit from its queue's up to the root.
//! - A mark and the bits of a node change under that node's lock. A node that gains its first bit or
//!   loses its last takes its parent's lock before it lets go of its own.
//! - A producer publishes with a read-modify-write and *then* reads the mark. An onlooker clears the
//!   mark and *then* looks at the queue. So the onlooker puts the mark back with no bit cleared, or
//!   the producer sets it again. Once the producer is past that, the bits stay while the item does.

use super::spin::SpinLock;
use crate::atomic::{AcqRel, Acquire, AtomicU32, AtomicUsize, Padded, Relaxed, fence_after_update};

const SET: usize = 0;
const CLEAR: usize = 1;

/// A whole word, so that a producer can test it together with a count.
pub struct Mark(AtomicUsize);

impl Default for Mark {
    fn default() -> Self {
        Self(AtomicUsize::new(CLEAR))
    }
}

impl Mark {
    /// For a producer that has just published an item. If so, it must call [`Marks::set`].
    #[inline(always)]
    pub fn is_clear(&self) -> bool {
        fence_after_update();
        // Pairs with the swap in `set`, which another producer may have made.
        self.0.load(Acquire) != SET
    }
}

#[derive(Default)]
struct Node {
    lock: SpinLock<()>,
    bits: AtomicU32,
}

/// The children of node `n` are numbered from `n * FAN_OUT + 1`, and the queues follow the last level.
pub struct Marks<const FAN_OUT: usize = 16> {
    nodes: Box<[Padded<Node>]>,
    first_queue: usize,
    /// The number of queues under each child of the root.
    span: usize,
}

impl<const FAN_OUT: usize> Marks<FAN_OUT> {
    pub fn new(queues: usize) -> Self {
        let (mut first_queue, mut span) = (1, 1);
        while span * FAN_OUT < queues {
            (first_queue, span) = (first_queue * FAN_OUT + 1, span * FAN_OUT);
        }
        let nodes = 0..=(first_queue + queues.max(1) - 2) / FAN_OUT;
        Self {
            nodes: nodes.map(|_| Padded::default()).collect(),
            first_queue,
            span,
        }
    }

    fn parent(&self, child: usize) -> &Node {
        &self.nodes[(child - 1) / FAN_OUT]
    }

    /// The caller holds the lock of the parent of `child`.
    fn change(&self, child: usize, is_set: bool) {
        let (parent, bit) = ((child - 1) / FAN_OUT, 1 << ((child - 1) % FAN_OUT));
        let before = match is_set {
            true => self.nodes[parent].bits.fetch_or(bit, Relaxed),
            false => self.nodes[parent].bits.fetch_and(!bit, Relaxed),
        };
        if parent != 0 && before & !bit == 0 {
            let _lock = self.parent(parent).lock.lock();
            self.change(parent, is_set);
        }
    }

    /// Ends with a read-modify-write, so that the producer may go on to look for sleepers.
    #[cold]
    pub fn set(&self, queue: usize, mark: &Mark) {
        let _lock = self.parent(self.first_queue + queue).lock.lock();
        self.change(self.first_queue + queue, true);
        mark.0.swap(SET, AcqRel);
    }

    /// Clears the mark of a queue if that `is_empty`, which it returns.
    pub fn clear(&self, queue: usize, mark: &Mark, is_empty: impl FnOnce() -> bool) -> bool {
        let _lock = self.parent(self.first_queue + queue).lock.lock();
        let before = mark.0.swap(CLEAR, AcqRel);
        fence_after_update();
        let is_empty = is_empty();
        match is_empty {
            true => self.change(self.first_queue + queue, false),
            false => _ = mark.0.swap(before, AcqRel),
        }
        is_empty
    }

    /// The first marked queue from `start` on, under a node whose first queue is `base`.
    fn first_under(&self, node: usize, base: usize, span: usize, start: usize) -> Option<usize> {
        let passed = (start.saturating_sub(base) / span).min(FAN_OUT);
        let mut bits = self.nodes[node].bits.load(Relaxed) >> passed << passed;
        while bits != 0 {
            let child = bits.trailing_zeros() as usize;
            let (below, base) = (node * FAN_OUT + 1 + child, base + child * span);
            if span == 1 {
                return Some(base);
            }
            if let Some(queue) = self.first_under(below, base, span / FAN_OUT, start) {
                return Some(queue);
            }
            bits &= bits - 1;
        }
        None
    }

    /// The marked queues from `start` on, and then those before it. The tree is read afresh for
    /// each, so onlookers that start apart share the work of clearing.
    pub fn around(&self, start: usize) -> impl Iterator<Item = usize> {
        fence_after_update();
        let between = move |mut next: usize, end: usize| {
            std::iter::from_fn(move || {
                let queue = (next < end).then(|| self.first_under(0, 0, self.span, next))??;
                next = queue + 1;
                (queue < end).then_some(queue)
            })
        };
        between(start, usize::MAX).chain(between(0, start))
    }
}
