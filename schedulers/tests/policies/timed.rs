//! The policies that act as time passes.

use crate::{after, machine, nest, pus, team};
use marcel::policy::{Board, EntityId, Holder, Policy, ThreadStats};
use marcel_schedulers::{Adaptive, Gang, Spread};
use std::time::Duration;

fn gang() -> Gang {
    Gang::new(Spread::default(), Gang::DEFAULT_SLICE)
}

/// The positions of the root bubbles that are not set aside.
fn on_machine(board: &Board<'_>) -> Vec<usize> {
    let runs = |root| {
        board
            .threads(root)
            .all(|thread| matches!(board.destination(thread), Holder::Runqueue(_)))
    };
    board
        .roots()
        .enumerate()
        .filter(|&(_, root)| runs(root))
        .map(|(position, _)| position)
        .collect()
}

#[test]
fn gangs_take_turns() {
    let (machine, gang) = (machine("core:2 pu:1"), gang());
    let mut fresh = Board::new(&machine);
    let roots = [(); 3].map(|()| team(&mut fresh, None, 2));
    let mut board = fresh.clone();
    roots
        .iter()
        .for_each(|&root| gang.submit(&mut board, root, machine.root()));
    for turn in [0, 1, 2, 0, 1] {
        board = after(&board, &fresh);
        gang.tick(&mut board);
        assert_eq!(
            (on_machine(&board), pus(&board, roots[turn])),
            (vec![turn], vec![0, 1])
        );
    }

    let mut busy = after(&board, &fresh);
    gang.idle(&mut busy, 0);
    assert!(
        !busy.is_changed(),
        "an idle PU ended the turn of a bubble that has work"
    );
    fresh.set_active(roots[0], false);
    fresh.set_active(roots[1], false);
    board = after(&board, &fresh);
    gang.idle(&mut board, 0);
    assert_eq!(
        on_machine(&board),
        [0, 1, 2],
        "a bubble is held though nothing competes with it"
    );
}

#[test]
fn a_lone_gang_is_released_and_then_left_alone() {
    let (machine, gang) = (machine("core:2 pu:1"), gang());
    let mut fresh = Board::new(&machine);
    let root = team(&mut fresh, None, 2);
    let mut board = fresh.clone();
    board.set_current(root, Holder::Private(0));
    gang.tick(&mut board);
    assert_eq!(pus(&board, root), [0, 1]);
    board = after(&board, &fresh);
    gang.tick(&mut board);
    assert!(!board.is_changed());
}

fn charge(board: &mut Board<'_>, root: EntityId, milliseconds: [u64; 4]) {
    for (thread, used) in board
        .threads(root)
        .collect::<Vec<_>>()
        .into_iter()
        .zip(milliseconds)
    {
        let mut stats = ThreadStats::default();
        stats.cpu_time = Duration::from_millis(used);
        board.set_stats(thread, stats);
    }
}

#[test]
fn adaptive_learns_loads_and_then_settles() {
    let (machine, adaptive) = (machine("core:2 pu:1"), Adaptive::default());
    let mut fresh = Board::new(&machine);
    let root = nest(&mut fresh, &[1; 4], 1);
    let mut board = fresh.clone();
    adaptive.submit(&mut board, root, machine.root());
    assert_eq!(pus(&board, root), [0, 0, 1, 1]);

    let mut round = |used| {
        board = after(&board, &fresh);
        charge(&mut board, root, used);
        adaptive.daemon(&mut board, 0);
        (pus(&board, root), board.is_changed())
    };
    assert_eq!(round([0; 4]), (vec![0, 0, 1, 1], false));
    assert_eq!(round([40, 30, 20, 10]), (vec![0, 1, 1, 0], true));
    assert_eq!(round([79, 61, 41, 19]), (vec![0, 1, 1, 0], false));

    adaptive.submit(&mut fresh, root, machine.root());
    assert_eq!(
        pus(&fresh, root),
        [0, 1, 1, 0],
        "a later submission forgot what was learned"
    );
}
