//! The slots that are kept for threads to come: a few with each PU, and more with each node.
//!
//! A slot goes back to the node that has its pages. All pools are stacks, so the warmest comes first.

use std::io;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::{Ground, Slot, Tls};
use crate::atomic::Padded;
use crate::os;
use crate::protocol::spin::SpinLock;
use crate::topology::Machine;

/// The PUs divide this many slots, and so do the nodes the next, within the bounds for each.
const KEPT_BY_PUS: usize = 512;
const KEPT_BY_NODES: usize = 1024;
const KEPT_PER_PU: (usize, usize) = (4, 32);
const KEPT_PER_NODE: (usize, usize) = (128, KEPT_BY_NODES);
/// How many other PUs of its node a miss tries.
const NEIGHBOURS: usize = 2;

type Pool<T> = SpinLock<Vec<T>>;

struct OfPu<T> {
    pool: Pool<T>,
    /// Counts its misses, so that each tries other pools than the last.
    misses: AtomicUsize,
}

pub(crate) struct Pools<T = Slot> {
    machine: &'static Machine,
    of_pus: Box<[Padded<OfPu<T>>]>,
    of_nodes: Box<[Padded<Pool<T>>]>,
    room_per_pu: usize,
    room_per_node: usize,
}

impl<T> Pools<T> {
    pub(super) fn new(machine: &'static Machine) -> Self {
        let (pus, nodes) = (machine.pu_count(), machine.node_count());
        let of_pu = |_| {
            Padded::new(OfPu {
                pool: Pool::default(),
                misses: AtomicUsize::new(0),
            })
        };
        Self {
            machine,
            of_pus: (0..pus).map(of_pu).collect(),
            of_nodes: (0..nodes).map(|_| Padded::default()).collect(),
            room_per_pu: (KEPT_BY_PUS / pus).clamp(KEPT_PER_PU.0, KEPT_PER_PU.1),
            room_per_node: (KEPT_BY_NODES / nodes).clamp(KEPT_PER_NODE.0, KEPT_PER_NODE.1),
        }
    }

    /// Where `pu` looks when its own pool is empty: in its node's, in a few of its neighbours', and in
    /// one other node's, lest slots gather where threads end and be made where they start.
    fn after_miss(&self, pu: usize) -> impl Iterator<Item = &Pool<T>> {
        let turn = self.of_pus[pu].misses.fetch_add(1, Relaxed);
        let node = self.machine.pu(pu).node();
        let near = self.machine.node_pus(node);
        let rank = near.partition_point(|&other| other < pu);
        let neighbours = others(rank, near.len(), turn, NEIGHBOURS);
        let far = others(node, self.of_nodes.len(), turn, 1);
        [&*self.of_nodes[node]]
            .into_iter()
            .chain(neighbours.map(|rank| &self.of_pus[near[rank]].pool))
            .chain(far.map(|node| &*self.of_nodes[node]))
    }

    #[inline]
    fn pop(&self, pu: usize) -> Option<T> {
        let own = self.of_pus[pu].pool.lock().pop();
        own.or_else(|| self.after_miss(pu).find_map(|pool| pool.lock().pop()))
    }

    /// Keeps an item of `node` that has been freed on `pu`, or returns it if there is no room.
    #[inline]
    pub(super) fn push(&self, pu: usize, node: usize, item: T) -> Option<T> {
        let is_local = self.machine.pu(pu).node() == node;
        let own = is_local.then(|| (&self.of_pus[pu].pool, self.room_per_pu));
        let common = (&*self.of_nodes[node], self.room_per_node);
        for (pool, room) in own.into_iter().chain([common]) {
            let mut pool = pool.lock();
            if pool.len() < room {
                pool.push(item);
                return None;
            }
        }
        Some(item)
    }

    fn all(&self) -> impl Iterator<Item = &Pool<T>> {
        let of_pus = self.of_pus.iter().map(|it| &it.pool);
        of_pus.chain(self.of_nodes.iter().map(|it| &**it))
    }

    fn take_all(&self) -> impl Iterator<Item = T> {
        self.all()
            .flat_map(|pool| std::mem::take(&mut *pool.lock()))
    }
}

/// Up to `most` numbers below `count` other than `own`. Successive turns go round them all.
fn others(own: usize, count: usize, turn: usize, most: usize) -> impl Iterator<Item = usize> {
    let steps = 0..most.min(count - 1);
    steps.map(move |step| (own + 1 + (turn % (count - 1) * most + step) % (count - 1)) % count)
}

impl Pools {
    /// A slot for a thread that starts on `pu`.
    pub fn take(&self, ground: &Ground, pu: usize, tls: Tls) -> io::Result<Slot> {
        if let Some(kept) = (tls == Tls::Pooled).then(|| self.pop(pu)).flatten() {
            return Ok(kept);
        }
        let new = Slot::new(ground, None, tls);
        let new = new.inspect(|slot| slot.set_node(self.machine.pu(pu).node()));
        // When the system has no more threads, any slot will do.
        let any = || self.all().find_map(|pool| pool.lock().pop());
        new.or_else(|error| (tls == Tls::Pooled).then(any).flatten().ok_or(error))
    }

    /// Ends them all, and waits until they are gone.
    pub fn drain(&self) {
        let ending: Vec<_> = self.take_all().map(Slot::end).collect();
        ending.into_iter().for_each(os::Joinable::join);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each item is the number of its node.
    fn pools(description: &str) -> Pools<usize> {
        Pools::new(Box::leak(Box::new(
            Machine::synthetic(description).unwrap(),
        )))
    }

    #[test]
    fn a_miss_locks_a_few_pools_and_in_time_reaches_its_whole_node_and_every_other() {
        let pools = pools("pack:4 [numa] core:32 pu:2");
        assert_eq!(pools.after_miss(70).count(), 2 + NEIGHBOURS);
        (0..256).for_each(|pu| assert_eq!(pools.push(pu, pu / 64, pu / 64), None));
        for node in [0, 2, 3] {
            assert_eq!(pools.push(70, node, node), None);
        }
        let mut found = [0; 4];
        (0..200).for_each(|_| _ = pools.pop(70).map(|node| found[node] += 1));
        assert_eq!(found, [1, 64, 1, 1]);
        assert_eq!(self::pools("pu:1").after_miss(0).count(), 1);
    }

    #[test]
    fn a_slot_goes_back_to_its_own_node() {
        let pools = pools("pack:2 [numa] core:2 pu:1");
        assert_eq!((pools.push(0, 0, 0), pools.push(0, 1, 1)), (None, None));
        assert_eq!((pools.pop(0), pools.pop(3)), (Some(0), Some(1)));
    }

    #[test]
    fn a_large_machine_hoards_few_slots() {
        let pools = pools("pack:4 [numa] core:24 pu:2");
        for pu in 0..192 {
            while pools.push(pu, pu / 48, pu / 48).is_none() {}
        }
        assert_eq!(pools.take_all().count(), 4 * 192 + 1024);
    }
}
