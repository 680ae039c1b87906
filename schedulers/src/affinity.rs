//! `affinity`: keeps teams together at the price of balance.

use crate::greedy::{Dealer, Hand};
use marcel::policy::{Board, EntityId, Policy, Wants};
use marcel::topology::RunqueueId;

/// Explodes as few bubbles as it can: none for being heavy, and one only when a runqueue would
/// otherwise get nothing. It then picks the bubble with the most contents, which fills the most
/// runqueues at once.
#[derive(Clone, Copy, Debug, Default)]
pub struct Affinity;

fn place(board: &mut Board<'_>, dealer: &mut Dealer, mut hand: Hand, runqueue: RunqueueId) {
    let runqueues = board.machine().children(runqueue).len();
    while hand.len() < runqueues
        && hand.explode_best(board, |board, item| {
            board.contents(item.entity).count() as f64
        })
    {}
    dealer.deal(board, &mut hand, runqueue);
    hand.hand_down(board, runqueue, |board, hand, child| {
        place(board, dealer, hand, child)
    });
}

impl Policy for Affinity {
    fn name(&self) -> &str {
        "affinity"
    }

    fn wants(&self) -> Wants {
        let mut wants = Wants::default();
        wants.memory = true;
        wants
    }

    fn submit(&self, board: &mut Board<'_>, bubble: EntityId, scope: RunqueueId) {
        if let Some((mut dealer, hand)) = Dealer::start(board, bubble, scope) {
            place(board, &mut dealer, hand, scope);
        }
    }
}
