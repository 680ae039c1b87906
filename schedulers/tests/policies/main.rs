//! The policies, driven through a board as a host drives them.

mod greedy;
mod properties;
mod tasks;
mod timed;

use marcel::policy::{Board, EntityId, Holder};
use marcel::topology::Machine;

const OPTERON: &str = "pack:8 [numa] core:2 pu:1";

fn machine(description: &str) -> Machine {
    Machine::synthetic(description).unwrap()
}

/// Adds a bubble of `size` threads. Keys are the entities' indices.
fn team(board: &mut Board<'_>, parent: Option<EntityId>, size: usize) -> EntityId {
    let bubble = board.add_bubble(parent, board.len() as u64);
    for _ in 0..size {
        board.add_thread(Some(bubble), board.len() as u64);
    }
    bubble
}

/// Adds a root bubble with a team of `inner` threads for each hint.
fn nest(board: &mut Board<'_>, hints: &[u64], inner: usize) -> EntityId {
    let root = team(board, None, 0);
    for &hint in hints {
        let bubble = team(board, Some(root), inner);
        board.set_hint(bubble, hint);
    }
    root
}

/// The PU of each thread under `top`, all of which must be on leaves.
fn pus(board: &Board<'_>, top: EntityId) -> Vec<usize> {
    let pu = |thread| match board.destination(thread) {
        Holder::Runqueue(leaf) if board.machine().children(leaf).is_empty() => {
            board.machine().pus(leaf).start
        }
        elsewhere => panic!("{thread:?} is on {elsewhere:?}"),
    };
    board.threads(top).map(pu).collect()
}

/// The next snapshot: `fresh`, with each thread where `placed` left it.
fn after<'m>(placed: &Board<'m>, fresh: &Board<'m>) -> Board<'m> {
    let mut next = fresh.clone();
    for thread in placed.roots().flat_map(|root| placed.threads(root)) {
        next.set_current(thread, placed.destination(thread));
    }
    next
}
