use super::{Board, Dice, EntityId, Holder, ThreadStats};
use crate::topology::{Machine, RunqueueId};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

fn machine() -> Machine {
    Machine::synthetic("pack:2 [numa] core:2 pu:1").unwrap()
}

/// An outer bubble that holds an inner bubble of two threads, then a third thread.
fn nest<'m>(machine: &'m Machine) -> (Board<'m>, [EntityId; 2], [EntityId; 3]) {
    let mut board = Board::new(machine);
    let outer = board.add_bubble(None, 10);
    let inner = board.add_bubble(Some(outer), 11);
    let threads = [(inner, 0), (inner, 1), (outer, 2)]
        .map(|(bubble, key)| board.add_thread(Some(bubble), key));
    (board, [outer, inner], threads)
}

#[test]
fn a_refused_change_leaves_the_board_as_it_was() {
    type Change = fn(&mut Board<'_>, EntityId, EntityId);
    const FAR: RunqueueId = RunqueueId::from_index(99);
    let changes: [Change; 7] = [
        |board, _, thread| board.set_bound(thread, FAR),
        |board, _, thread| board.set_current(thread, FAR.into()),
        |board, _, thread| board.set_anchor(thread, 4),
        |board, _, thread| board.move_to(thread, FAR),
        |board, _, thread| _ = board.add_thread(Some(thread), 9),
        |board, bubble, thread| board.move_to(bubble, Holder::Bubble(thread)),
        |board, bubble, _| board.move_to(bubble, Holder::Bubble(bubble)),
    ];
    let machine = machine();
    let (mut board, [_, inner], [.., thread]) = nest(&machine);
    let before = format!("{board:?}");
    for change in changes {
        assert!(catch_unwind(AssertUnwindSafe(|| change(&mut board, inner, thread))).is_err());
        assert_eq!(format!("{board:?}"), before);
    }
}

#[test]
fn loads_add_up_whatever_is_hinted() {
    let machine = machine();
    let (mut board, [outer, inner], threads) = nest(&machine);
    let loads = |board: &Board<'_>| (board.load(outer), threads.map(|thread| board.load(thread)));
    assert_eq!(loads(&board), (3.0, [1.0, 1.0, 1.0]));
    board.set_hint(inner, 100);
    assert_eq!(loads(&board), (101.0, [50.0, 50.0, 1.0]));
    board.set_hint(threads[0], 30);
    assert_eq!(loads(&board), (101.0, [30.0, 70.0, 1.0]));
    board.set_hint(threads[1], 10);
    assert_eq!(loads(&board), (101.0, [75.0, 25.0, 1.0]));
}

#[test]
fn statistics_are_summed_and_misses_stay_absent() {
    let machine = machine();
    let (mut board, [outer, inner], threads) = nest(&machine);
    let stats = |running, seconds, memory: &[u64], cache_misses| ThreadStats {
        running,
        cpu_time: Duration::from_secs(seconds),
        memory: memory.to_vec(),
        cache_misses,
    };
    board.set_stats(threads[0], stats(true, 1, &[5], None));
    board.set_stats(threads[2], stats(true, 2, &[1, 9], Some(7)));
    let total = board.statistics(outer);
    assert_eq!(
        (total.threads, total.running, total.cpu_time.as_secs()),
        (3, 2, 3)
    );
    assert_eq!(
        (&total.memory[..], total.cache_misses),
        (&[6, 9][..], Some(7))
    );
    assert_eq!(board.statistics(inner).cache_misses, None);
    assert_eq!(
        [outer, inner, threads[1]].map(|e| board.memory_node(e)),
        [Some(1), Some(0), None]
    );
    board.set_stats(inner, stats(false, 0, &[0, 1], None));
    assert_eq!(board.memory_node(threads[1]), Some(1));
}

#[test]
fn the_latest_move_decides_and_a_binding_outranks_it() {
    let machine = machine();
    let on = |pu| Holder::Runqueue(machine.pu(pu).leaf());
    let (mut board, [outer, inner], threads) = nest(&machine);
    let places = |board: &Board<'_>| threads.map(|thread| board.destination(thread));
    board.set_current(threads[2], on(3));
    assert_eq!(
        places(&board),
        [machine.root().into(), machine.root().into(), on(3)]
    );
    assert!(!board.is_changed() && !board.is_whole(outer));

    board.move_to(inner, on(0));
    board.explode(inner);
    board.move_to(threads[1], on(1));
    assert_eq!(
        (places(&board), board.is_whole(inner)),
        ([on(0), on(1), on(3)], false)
    );

    board.move_to(outer, Holder::Private(4));
    assert_eq!(
        (places(&board), board.is_whole(inner)),
        ([Holder::Private(4); 3], true)
    );
    board.set_bound(threads[0], machine.pu(2).leaf());
    assert_eq!(
        (places(&board)[0], board.is_whole(outer), board.explosions()),
        (on(2), false, 1)
    );
}

#[test]
fn an_entity_follows_the_bubble_that_it_joins() {
    let machine = machine();
    let (mut board, [outer, inner], threads) = nest(&machine);
    let later = board.add_bubble(None, 12);
    board.move_to(threads[1], Holder::Bubble(later));
    board.move_to(inner, Holder::Bubble(later));
    board.move_to(later, Holder::Private(0));
    assert!(board.threads(later).eq([threads[1], threads[0]]));
    assert!(board.contents(outer).eq([threads[2]]));
    assert_eq!(
        (board.load(later), board.destination(threads[0])),
        (2.0, Holder::Private(0))
    );
}

#[test]
#[should_panic(expected = "cannot hold itself")]
fn a_bubble_cannot_enter_its_own_contents() {
    let machine = machine();
    let (mut board, [outer, inner], _) = nest(&machine);
    board.move_to(outer, Holder::Bubble(inner));
}

#[test]
fn a_share_is_the_highest_runqueue_that_a_thread_has_alone() {
    let machine = machine();
    let (mut board, _, threads) = nest(&machine);
    for (thread, pu) in threads.into_iter().zip([0, 0, 3]) {
        board.move_to(thread, machine.pu(pu).leaf());
    }
    assert_eq!(board.share(threads[0]), machine.pu(0).leaf());
    assert_eq!(board.share(threads[2]), machine.level(1)[1]);
}

#[test]
fn dice_are_fair() {
    let (mut dice, mut counts) = (Dice::new(0), [0; 6]);
    (0..6000).for_each(|_| counts[dice.below(6)] += 1);
    assert!(
        counts.iter().all(|count| (900..1100).contains(count)),
        "{counts:?}"
    );
}
