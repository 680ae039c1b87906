//! `self`: plain Marcel, without a bubble scheduler.

use marcel::policy::{Board, EntityId, Policy};
use marcel::topology::RunqueueId;

/// Leaves every thread on the machine's runqueue, for whichever worker comes first.
#[derive(Clone, Copy, Debug, Default)]
pub struct SelfScheduling;

impl Policy for SelfScheduling {
    fn name(&self) -> &str {
        "self"
    }

    fn submit(&self, board: &mut Board<'_>, bubble: EntityId, _scope: RunqueueId) {
        board.move_to(bubble, board.machine().root());
        for entity in board.subtree(bubble).collect::<Vec<_>>() {
            board.explode(entity);
        }
    }
}
