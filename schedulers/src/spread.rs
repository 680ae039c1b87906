//! `spread`: the bubble scheduler of Thibault et al., "An Efficient OpenMP Runtime System for
//! Hierarchical Architectures" (2007), section 3.3.

use crate::greedy::{Dealer, Filling, Hand, Size};
use marcel::policy::{Board, EntityId, Policy, Wants};
use marcel::topology::RunqueueId;

/// By default a bubble explodes when it outweighs a runqueue's fair share.
pub const DEFAULT_EXPLODE: f64 = 1.0;

/// Sorts entities by load, gives the biggest to the least loaded runqueue, explodes bubbles that are
/// too heavy, and recurses, until every thread is on a leaf. Beyond the paper, it keeps each team in
/// one node and cache while every thread can still have a PU to itself.
#[derive(Clone, Copy, Debug)]
pub struct Spread {
    explode: f64,
}

impl Spread {
    /// A bubble explodes when its load exceeds `explode` times the fair share of a runqueue, or when
    /// a runqueue would otherwise get nothing. Below 1, that holds also where there is room for all.
    pub const fn new(explode: f64) -> Self {
        // The margin keeps a rounding error from exploding a bubble that just fits.
        Self {
            explode: explode * (1.0 + 1e-9),
        }
    }

    fn spread(
        &self,
        board: &mut Board<'_>,
        dealer: &mut Dealer,
        mut hand: Hand,
        runqueue: RunqueueId,
    ) {
        if self.explode < 1.0 || !dealer.deal_whole(board, &mut hand, runqueue) {
            self.deal_by_load(board, dealer, &mut hand, runqueue);
        }
        hand.hand_down(board, runqueue, |board, hand, child| {
            self.spread(board, dealer, hand, child)
        });
    }

    fn deal_by_load(
        &self,
        board: &mut Board<'_>,
        dealer: &mut Dealer,
        hand: &mut Hand,
        runqueue: RunqueueId,
    ) {
        let machine = board.machine();
        let children = machine.children(runqueue);
        let (load, filling) = (hand.load(), Filling::if_uneven(board, hand, runqueue));
        let per_pu = load / machine.pus(runqueue).len() as f64;
        let size = |runqueue| Size::of(machine, machine.pus(runqueue));
        let fair_share = |child| match filling {
            Some(filling) => filling.load(filling.level(load, size(runqueue)), size(child)),
            None => per_pu * machine.pus(child).len() as f64,
        };
        let limit = |child| self.explode * fair_share(child);
        let highest = children
            .iter()
            .map(|&child| limit(child))
            .fold(0.0, f64::max);

        hand.explode_all(board, |_, item| item.load > highest);
        while hand.len() < children.len() && hand.explode_best(board, |_, item| item.load) {}
        dealer.deal(board, hand, runqueue);
        // Where runqueues differ in size, a bubble may be too heavy for the one that it was dealt.
        while hand.explode_all(board, |_, item| {
            item.child().is_some_and(|c| item.load > limit(children[c]))
        }) {
            dealer.deal(board, hand, runqueue);
        }
    }
}

impl Default for Spread {
    fn default() -> Self {
        Self::new(DEFAULT_EXPLODE)
    }
}

impl Policy for Spread {
    fn name(&self) -> &str {
        "spread"
    }

    fn wants(&self) -> Wants {
        let mut wants = Wants::default();
        wants.memory = true;
        wants
    }

    fn submit(&self, board: &mut Board<'_>, bubble: EntityId, scope: RunqueueId) {
        if let Some((mut dealer, hand)) = Dealer::start(board, bubble, scope) {
            self.spread(board, &mut dealer, hand, scope);
        }
    }
}
