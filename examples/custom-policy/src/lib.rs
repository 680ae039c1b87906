//! A `libgomp.so.1` whose default policy is `backwards`. The shipped ones remain available.

use marcel::policy::{Board, EntityId, Policy};
use marcel::topology::RunqueueId;

/// Deals a team's threads to the PUs of its scope in turn, from the last to the first.
struct Backwards;

impl Policy for Backwards {
    fn name(&self) -> &str {
        "backwards"
    }

    fn submit(&self, board: &mut Board<'_>, bubble: EntityId, scope: RunqueueId) {
        let machine = board.machine();
        let threads: Vec<_> = board.threads(bubble).collect();
        board.move_to(bubble, scope);
        board.explode(bubble);
        for (thread, pu) in threads.into_iter().zip(machine.pus(scope).rev().cycle()) {
            board.move_to(thread, machine.pu(pu).leaf());
        }
    }
}

marcel_gomp::policy!("backwards", Backwards);
