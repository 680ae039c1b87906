//! Placements worked by hand.

use crate::{OPTERON, machine, nest, pus, team};
use marcel::policy::{Board, EntityId, Holder, Policy, ThreadStats};
use marcel_schedulers::{Affinity, SelfScheduling, Spread};

fn place(policy: &dyn Policy, board: &mut Board<'_>, root: EntityId) -> Vec<usize> {
    policy.submit(board, root, board.machine().root());
    pus(board, root)
}

fn spread(board: &mut Board<'_>, root: EntityId) -> Vec<usize> {
    place(&Spread::default(), board, root)
}

#[test]
fn equal_teams_get_a_package_each() {
    let machine = machine(OPTERON);
    let mut board = Board::new(&machine);
    let root = nest(&mut board, &[7; 8], 2);
    assert_eq!(spread(&mut board, root), Vec::from_iter(0..16));
}

const LARGE: &str = "pack:2 [numa] l3:8 core:8 pu:2";

/// The cache of each team of a nest, if none is split and no two threads share `unit`.
fn caches(board: &mut Board<'_>, root: EntityId, unit: usize) -> Vec<usize> {
    let mut units: Vec<_> = spread(board, root).iter().map(|pu| pu / unit).collect();
    units.sort_unstable();
    assert!(units.windows(2).all(|two| two[0] != two[1]), "{units:?}");
    let cache = |team| {
        let pus = pus(board, team);
        assert!(pus.iter().all(|pu| pu / 16 == pus[0] / 16), "{pus:?}");
        pus[0] / 16
    };
    board.contents(root).map(cache).collect()
}

#[test]
fn unequal_teams_stay_in_one_cache_while_there_is_room_for_all() {
    let machine = machine(LARGE);
    for (teams, inner, unit) in [(2, 8, 2), (16, 8, 2), (16, 16, 1)] {
        let mut board = Board::new(&machine);
        let root = nest(&mut board, &Vec::from_iter(100..100 + teams), inner);
        let mut caches = caches(&mut board, root, unit);
        caches.sort_unstable();
        caches.dedup();
        assert_eq!(caches.len() as u64, teams);
    }
}

#[test]
fn a_team_stays_with_its_master_unless_that_cache_is_full() {
    let machine = machine(LARGE);
    let mut board = Board::new(&machine);
    let root = nest(&mut board, &[9, 8, 7, 6], 4);
    for (team, pu) in Vec::from_iter(board.contents(root).zip([200, 80, 81, 82])) {
        let master = board.contents(team).next().unwrap();
        board.set_current(master, machine.pu(pu).leaf().into());
    }
    assert_eq!(caches(&mut board.clone(), root, 2), [12, 5, 5, 0]);
    let last = board.threads(root).last().unwrap();
    board.set_current(last, machine.pu(50).leaf().into());
    assert_eq!(caches(&mut board, root, 2), [12, 5, 5, 3]);
}

#[test]
fn the_biggest_goes_to_the_least_loaded() {
    // 8 | 7, then 6 joins 7, 5 joins 8, and at 13 each, 4 goes to the first.
    let machine = machine("core:2 pu:1");
    let mut board = Board::new(&machine);
    let root = nest(&mut board, &[4, 8, 6, 7, 5], 2);
    assert_eq!(spread(&mut board, root), [0, 0, 0, 0, 1, 1, 1, 1, 0, 0]);
    assert_eq!(board.explosions(), 1);
    assert!(board.contents(root).all(|team| board.is_whole(team)));
}

#[test]
fn the_threshold_decides_whether_a_heavy_bubble_explodes() {
    // The fair share is 8. Exploded, 12 is four threads of 3: against the 4, they go 1, 1, 0, 1.
    let machine = machine("core:2 pu:1");
    let mut board = Board::new(&machine);
    let root = nest(&mut board, &[12, 4], 4);
    assert_eq!(
        place(&Spread::new(1.4), &mut board, root),
        [0, 1, 1, 1, 0, 0, 0, 0]
    );
    assert_eq!(
        place(&Spread::new(1.5), &mut board, root),
        [0, 0, 0, 0, 1, 1, 1, 1]
    );
    assert_eq!(place(&Affinity, &mut board, root), [0, 0, 0, 0, 1, 1, 1, 1]);
}

#[test]
fn consecutive_threads_stay_together_from_the_anchor_on() {
    let machine = machine("pack:2 core:2 pu:1");
    let mut board = Board::new(&machine);
    let root = team(&mut board, None, 8);
    assert_eq!(spread(&mut board, root), [0, 0, 1, 1, 2, 2, 3, 3]);
    let master = board.contents(root).next().unwrap();
    board.set_anchor(master, 3);
    assert_eq!(spread(&mut board, root), [3, 3, 2, 2, 0, 0, 1, 1]);
}

#[test]
fn a_light_master_keeps_its_pu() {
    let machine = machine("core:2 pu:1");
    for anchor in 0..2 {
        let mut board = Board::new(&machine);
        let root = nest(&mut board, &[1, 5, 4], 1);
        let master = board.threads(root).next().unwrap();
        board.set_anchor(master, anchor);
        assert_eq!(spread(&mut board, root), [anchor, 1 - anchor, anchor]);
    }
}

#[test]
fn ties_go_to_memory_then_to_the_current_place() {
    let machine = machine("pack:4 [numa] pu:1");
    let mut board = Board::new(&machine);
    let root = team(&mut board, None, 4);
    let threads: Vec<_> = board.contents(root).collect();
    board.set_current(threads[0], machine.pu(2).leaf().into());
    assert_eq!(spread(&mut board, root), [2, 0, 1, 3]);
    let mut stats = ThreadStats::default();
    stats.memory = vec![1, 0, 0, 9];
    board.set_stats(threads[0], stats);
    assert_eq!(spread(&mut board, root), [3, 0, 1, 2]);
}

#[test]
fn memory_wins_a_node_from_what_is_merely_there() {
    for (description, inner) in [("pack:2 [numa] pu:1", 1), ("pack:2 [numa] core:2 pu:1", 2)] {
        let machine = machine(description);
        let mut board = Board::new(&machine);
        let root = nest(&mut board, &[1, 1], inner);
        let threads: Vec<_> = board.threads(root).collect();
        for (pu, &thread) in threads.iter().enumerate() {
            board.set_current(thread, machine.pu(pu).leaf().into());
        }
        let mut stats = ThreadStats::default();
        stats.memory = vec![9, 0];
        board.set_stats(threads[inner], stats);
        let pus = spread(&mut board, root);
        assert_eq!(
            [pus[0] / inner, pus[inner] / inner],
            [1, 0],
            "{description}"
        );
    }
}

#[test]
fn runqueues_weigh_as_many_pus_as_they_have() {
    let machine = machine("pack:2 core:3 pu:1")
        .restricted(|pu| pu.os_index() < 4)
        .unwrap();
    let mut board = Board::new(&machine);
    let flat = team(&mut board, None, 8);
    assert_eq!(spread(&mut board, flat), [0, 0, 1, 1, 2, 2, 3, 3]);
    let pairs = nest(&mut board, &[2, 2], 2);
    assert_eq!(spread(&mut board, pairs), [0, 1, 2, 3]);
}

#[test]
fn bound_threads_stay_and_count() {
    let machine = machine("core:2 pu:1");
    let mut board = Board::new(&machine);
    let root = team(&mut board, None, 4);
    for thread in board.contents(root).skip(2).collect::<Vec<_>>() {
        board.set_bound(thread, machine.pu(0).leaf());
    }
    assert_eq!(spread(&mut board, root), [1, 1, 0, 0]);
}

#[test]
fn a_scope_confines_a_team() {
    let machine = machine(OPTERON);
    let mut board = Board::new(&machine);
    let root = team(&mut board, None, 4);
    Spread::default().submit(&mut board, root, machine.level(1)[3]);
    assert_eq!(pus(&board, root), [6, 6, 7, 7]);
    Spread::default().submit(&mut board, root, machine.pu(5).leaf());
    assert_eq!(
        (pus(&board, root), board.is_whole(root)),
        (vec![5; 4], true)
    );
}

#[test]
fn affinity_explodes_the_bubble_that_fills_most_runqueues() {
    let machine = machine("core:4 pu:1");
    let mut board = Board::new(&machine);
    let root = nest(&mut board, &[100], 2);
    team(&mut board, Some(root), 3);
    assert_eq!(place(&Affinity, &mut board, root), [0, 0, 1, 2, 3]);
    assert_eq!(board.explosions(), 2);
}

#[test]
fn self_scheduling_leaves_everything_to_the_workers() {
    let machine = machine(OPTERON);
    let mut board = Board::new(&machine);
    let root = nest(&mut board, &[1, 2], 2);
    SelfScheduling.submit(&mut board, root, machine.pu(0).leaf());
    assert!(
        board
            .threads(root)
            .all(|thread| board.destination(thread) == Holder::Runqueue(machine.root()))
    );
    assert!(board.contents(root).all(|team| !board.is_whole(team)));
}

#[test]
fn a_team_leaves_two_hyperthreaded_cores_for_idle_plain_ones() {
    // Both packages have four PUs: the first on two cores, the second on four.
    let hybrid = machine("pack:2 core:4 pu:2")
        .restricted(|pu| [0, 1, 2, 3, 8, 10, 12, 14].contains(&pu.os_index()))
        .unwrap();
    let mut board = Board::new(&hybrid);
    let root = nest(&mut board, &[1, 1], 3);
    Spread::default().submit(&mut board, root, hybrid.root());
    let mut used = pus(&board, root);
    used.sort_unstable();
    assert_eq!(used, [0, 2, 4, 5, 6, 7]);
}
