//! Keeping teams whole on a machine that has room for every thread.
//!
//! Where each thread can have a PU to itself, splitting a team between nodes or last-level caches
//! balances nothing, and takes some of its threads away from its data. So loads do not count there:
//! a nested team stays where it is if it fits, and otherwise goes where there is most room.

use super::hand::{Item, NOWHERE};
use super::{Dealer, Hand};
use marcel::policy::{Board, EntityId};
use marcel::topology::{Machine, RunqueueId};
use std::cmp::Reverse;

fn has_domains(machine: &Machine, runqueue: RunqueueId) -> bool {
    let pus = machine.pus(runqueue);
    let (first, last) = (machine.pu(pus.start), machine.pu(pus.end - 1));
    (first.node(), first.cache()) != (last.node(), last.cache())
}

fn cores(machine: &Machine, runqueue: RunqueueId) -> usize {
    let pus = machine.pus(runqueue);
    machine.pu(pus.end - 1).core() - machine.pu(pus.start).core() + 1
}

/// What a hand falls into, and the bubbles that must explode for that.
struct Parts {
    hand: Hand,
    exploded: Vec<EntityId>,
}

impl Parts {
    /// Threads, and nested bubbles of at most `largest` threads.
    fn of(board: &Board<'_>, hand: &Hand, largest: usize, is_nested: bool) -> Self {
        let (mut items, mut exploded) = (Vec::new(), Vec::new());
        let mut pending: Vec<_> = hand.0.iter().rev().map(|item| item.entity).collect();
        while let Some(entity) = pending.pop() {
            let threads = board.threads(entity).take(largest + 1).count();
            if threads == 0 {
                continue;
            }
            if threads <= largest && (is_nested || board.parent(entity).is_some()) || threads == 1 {
                items.push(Item::new(board, entity));
            } else {
                exploded.push(entity);
                let below = pending.len();
                pending.extend(board.contents(entity));
                pending[below..].reverse();
            }
        }
        Self {
            hand: Hand(items),
            exploded,
        }
    }
}

impl Dealer {
    /// Deals the hand to the children of `runqueue` and splits no team that fits one. Returns false,
    /// with nothing changed, if there is no such team, or threads would share a PU or a core for it.
    pub fn deal_whole(
        &mut self,
        board: &mut Board<'_>,
        hand: &mut Hand,
        runqueue: RunqueueId,
    ) -> bool {
        let machine = board.machine();
        let (children, pus) = (machine.children(runqueue), machine.pus(runqueue).len());
        if self.has_bound_threads() || !has_domains(machine, runqueue) {
            return false;
        }
        let threads = hand.0.iter().flat_map(|item| board.threads(item.entity));
        let threads = threads.take(pus + 1).count();
        if threads > pus {
            return false;
        }
        let has_cores = threads <= cores(machine, runqueue);
        let room_in = |&child: &RunqueueId| match has_cores {
            true => cores(machine, child),
            false => machine.pus(child).len(),
        };
        let mut room: Vec<usize> = children.iter().map(room_in).collect();
        let largest = room.iter().copied().max().unwrap_or(0);
        // A bubble that is submitted to a part of the machine is on its master's share.
        let mut parts = Parts::of(board, hand, largest, runqueue != machine.root());
        if parts.hand.len() == threads {
            return false;
        }

        self.open_bins(board, runqueue);
        self.take_wishes(board, &mut parts.hand);
        let size = |item: &Item| board.threads(item.entity).count();
        let items = &mut parts.hand.0;
        items.sort_by_cached_key(|it| (board.anchor(it.entity).is_none(), Reverse(size(it))));
        let mut put =
            |item: &mut Item, mut wishes: &mut dyn Iterator<Item = usize>, may_roam: bool| {
                let emptiest = || (0..room.len()).min_by_key(|&child| Reverse(room[child]));
                let size = size(item);
                let child = Iterator::find(&mut wishes, |&child| room[child] >= size);
                let child = child.or_else(|| emptiest().filter(|_| may_roam))?;
                room[child] = room[child].checked_sub(size)?;
                item.dealt = child as u16;
                Some(())
            };
        // An anchor or memory is a better reason to have a place than being there already.
        let has_reason = |it| board.anchor(it).is_some() || board.memory_node(it).is_some();
        for reason in [true, false] {
            let is_next = |item: &Item| item.wish != NOWHERE && has_reason(item.entity) == reason;
            for item in items.iter_mut().filter(|item| is_next(item)) {
                put(item, &mut [item.wish.into()].into_iter(), false);
            }
        }
        // The kernel may have put its other threads where they are to get them away from another job.
        let fits = items
            .iter_mut()
            .filter(|it| it.dealt == NOWHERE)
            .all(|item| {
                let threads = board.threads(item.entity);
                let mut others = threads.filter_map(|thread| self.current_bin(board, thread));
                put(item, &mut others, true).is_some()
            });
        let uses_cores = |(&child, left): (&RunqueueId, &usize)| {
            has_cores || machine.pus(child).len() - left >= cores(machine, child)
        };
        if !fits || !children.iter().zip(&room).all(uses_cores) {
            return false;
        }

        (parts.exploded.into_iter()).for_each(|bubble| board.explode(bubble));
        (parts.hand.0).sort_by(|a, b| b.load.total_cmp(&a.load).then(a.entity.cmp(&b.entity)));
        *hand = parts.hand;
        true
    }
}
