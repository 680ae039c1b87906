//! The entities that are on their way down through one runqueue.

use marcel::policy::{Board, EntityId};
use marcel::topology::RunqueueId;

#[derive(Clone, Copy)]
pub(crate) struct Item {
    pub load: f64,
    pub entity: EntityId,
    /// Positions among the runqueue's children: where it would like to go, and where it was dealt.
    pub(super) wish: u16,
    pub(super) dealt: u16,
}

/// No child. A machine has far fewer PUs than this.
pub(super) const NOWHERE: u16 = u16::MAX;

impl Item {
    pub(super) fn new(board: &Board<'_>, entity: EntityId) -> Self {
        Self {
            load: board.load(entity),
            entity,
            wish: NOWHERE,
            dealt: NOWHERE,
        }
    }

    /// The position of the child that it was dealt to.
    pub fn child(&self) -> Option<usize> {
        (self.dealt != NOWHERE).then_some(self.dealt.into())
    }

    /// Whether exploding it could put threads in more than one place.
    fn can_split(&self, board: &Board<'_>) -> bool {
        board.is_bubble(self.entity) && board.threads(self.entity).nth(1).is_some()
    }
}

/// Heaviest first; equal loads keep the order of the bubble tree.
pub(crate) struct Hand(pub(super) Vec<Item>);

impl Hand {
    /// The hand of one entity, without the bound threads in it, which go to `bound`.
    pub(super) fn unbound(
        board: &mut Board<'_>,
        entity: EntityId,
        mut bound: impl FnMut(RunqueueId, f64),
    ) -> Self {
        let mut hand = Self(vec![Item::new(board, entity)]);
        if board.has_bound_thread(entity) {
            hand.explode_all(board, |board, item| board.has_bound_thread(item.entity));
            hand.0.retain(|item| {
                let first = board.threads(item.entity).next();
                let runqueue = first.and_then(|thread| board.bound(thread));
                runqueue
                    .map(|runqueue| bound(runqueue, item.load))
                    .is_none()
            });
        }
        hand
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn load(&self) -> f64 {
        self.0.iter().map(|item| item.load).sum()
    }

    /// Replaces each bubble that is `chosen` by its contents, and so on inward. True if there was one.
    pub fn explode_all(
        &mut self,
        board: &mut Board<'_>,
        chosen: impl Fn(&Board<'_>, &Item) -> bool,
    ) -> bool {
        let explodes =
            |board: &Board<'_>, item: &Item| chosen(board, item) && item.can_split(board);
        let Some(first) = self.0.iter().position(|item| explodes(board, item)) else {
            return false;
        };
        // A stack, with the next item to look at on top.
        let mut pending: Vec<Item> = self.0.drain(first..).rev().collect();
        while let Some(item) = pending.pop() {
            if explodes(board, &item) {
                board.explode(item.entity);
                let below = pending.len();
                pending.extend(
                    board
                        .contents(item.entity)
                        .map(|entity| Item::new(board, entity)),
                );
                pending[below..].reverse();
            } else if item.load > 0.0 {
                self.0.push(item);
            }
        }
        self.0.sort_by(|a, b| b.load.total_cmp(&a.load));
        true
    }

    /// Explodes the first bubble with the highest score. False if none can be split.
    pub fn explode_best(
        &mut self,
        board: &mut Board<'_>,
        score: impl Fn(&Board<'_>, &Item) -> f64,
    ) -> bool {
        let candidates = self.0.iter().rev().filter(|item| item.can_split(board));
        let scored = candidates.map(|item| (score(board, item), item.entity));
        let best = scored.max_by(|a, b| a.0.total_cmp(&b.0));
        best.is_some_and(|(_, best)| self.explode_all(board, |_, item| item.entity == best))
    }

    /// Passes what was dealt to each child on: to `recurse`, or onto the child if it is a leaf.
    pub fn hand_down<'m>(
        self,
        board: &mut Board<'m>,
        runqueue: RunqueueId,
        mut recurse: impl FnMut(&mut Board<'m>, Hand, RunqueueId),
    ) {
        let machine = board.machine();
        let children = machine.children(runqueue);
        let mut hands: Vec<Vec<Item>> = Vec::new();
        for item in &self.0 {
            let position = usize::from(item.dealt);
            if machine.children(children[position]).is_empty() {
                board.move_to(item.entity, children[position]);
                continue;
            }
            if hands.is_empty() {
                let expected = self.len().div_ceil(children.len());
                hands.resize_with(children.len(), || Vec::with_capacity(expected));
            }
            hands[position].push(*item);
        }
        for (items, &child) in hands.into_iter().zip(children) {
            if !items.is_empty() {
                recurse(board, Hand(items), child);
            }
        }
    }
}
