//! `gang`: the whole machine for one root bubble at a time.

use crate::Spread;
use marcel::policy::{Board, EntityId, Holder, Policy, Wants};
use marcel::topology::RunqueueId;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

const ASIDE: Holder = Holder::Private(0);

/// Gives each root bubble that has work a time slice in turn, spread over the machine, while the
/// others wait on a private runqueue. Their threads stop at their next scheduling point.
///
/// Turns go round in the order of the bubbles' keys, so each comes back within one round. A bubble
/// that is alone, has no work, or has just been submitted is never held. It sets
/// [`Wants::idle_once`], which a policy that wraps it and has its own `idle` hook should clear.
#[derive(Debug)]
pub struct Gang {
    spread: Spread,
    slice: Duration,
    /// The key of the bubble that had the last turn.
    last: AtomicU64,
}

impl Gang {
    /// Long enough to refill the caches, short enough not to be seen.
    pub const DEFAULT_SLICE: Duration = Duration::from_millis(20);

    /// Gives turns of `slice`, and places each bubble with `spread`.
    pub const fn new(spread: Spread, slice: Duration) -> Self {
        Self {
            spread,
            slice,
            last: AtomicU64::new(u64::MAX),
        }
    }
}

fn is_aside(board: &Board<'_>, bubble: EntityId) -> bool {
    board
        .subtree(bubble)
        .any(|entity| board.current(entity) == Some(ASIDE))
}

fn has_work(board: &Board<'_>, entity: EntityId) -> bool {
    board.is_bubble(entity) && board.is_active(entity)
}

impl Policy for Gang {
    fn name(&self) -> &str {
        "gang"
    }

    fn wants(&self) -> Wants {
        let mut wants = self.spread.wants();
        wants.slice = Some(self.slice);
        (wants.idle, wants.idle_once) = (true, true);
        wants
    }

    fn submit(&self, board: &mut Board<'_>, bubble: EntityId, scope: RunqueueId) {
        self.spread.submit(board, bubble, scope);
    }

    /// A bubble that runs out of work gives up the rest of its slice.
    fn idle(&self, board: &mut Board<'_>, _pu: usize) {
        if !board
            .roots()
            .any(|root| has_work(board, root) && !is_aside(board, root))
        {
            self.tick(board);
        }
    }

    fn tick(&self, board: &mut Board<'_>) {
        let last = self.last.load(Ordering::Relaxed);
        let candidates = board.roots().filter(|&root| has_work(board, root));
        let next = candidates.min_by_key(|&root| (board.key(root) <= last, board.key(root)));
        if let Some(next) = next {
            self.last.store(board.key(next), Ordering::Relaxed);
        }
        for root in board.roots().collect::<Vec<_>>() {
            if has_work(board, root) && Some(root) != next {
                board.move_to(root, ASIDE);
            } else if is_aside(board, root) {
                self.spread.submit(board, root, board.machine().root());
            }
        }
    }
}
