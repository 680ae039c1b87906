//! What holds for random bubble trees on random, uneven machines.

use crate::{after, machine, pus, team};
use marcel::policy::{Board, EntityId, Policy};
use marcel::topology::{Machine, RunqueueId};
use marcel_schedulers::{
    Affinity, DEFAULT_EXPLODE, NAMES, Spread, by_name, parse_explode, task_policy_by_name,
};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use std::collections::BTreeSet;

fn machines() -> impl Strategy<Value = Machine> {
    let masks = prop_oneof![Just(u64::MAX), any::<u64>()];
    (1..5, 1..5, 1..3, masks).prop_map(|(packages, cores, pus, mask)| {
        let whole = machine(&format!("pack:{packages} [numa] core:{cores} pu:{pus}"));
        whole
            .restricted(|pu| mask >> pu.os_index() & 1 == 1)
            .unwrap_or(whole)
    })
}

/// For each nested team: its parent among the earlier ones, its size and its hint.
type Teams = Vec<(Index, usize, Option<u64>)>;

fn trees() -> impl Strategy<Value = Teams> {
    let hints = prop::option::of(prop_oneof![0..4u64, 0..100_000u64]);
    prop::collection::vec((any::<Index>(), 0..6usize, hints), 0..16)
}

fn build<'m>(machine: &'m Machine, teams: &Teams) -> (Board<'m>, EntityId) {
    let mut board = Board::new(machine);
    let mut bubbles = vec![team(&mut board, None, 1)];
    for (parent, size, hint) in teams {
        let bubble = team(&mut board, Some(*parent.get(&bubbles)), *size);
        hint.inspect(|&hint| board.set_hint(bubble, hint));
        bubbles.push(bubble);
    }
    (board, bubbles[0])
}

fn placed<'m>(policy: &dyn Policy, board: &Board<'m>, root: EntityId) -> Board<'m> {
    let mut board = board.clone();
    let scope = board.machine().root();
    policy.submit(&mut board, root, scope);
    board
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 400, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn every_thread_gets_one_leaf_and_the_same_one_again(machine in machines(), teams in trees()) {
        let (board, root) = build(&machine, &teams);
        for name in NAMES.iter().filter(|&&name| name != "self") {
            let policy = by_name(name, DEFAULT_EXPLODE).unwrap();
            let first = pus(&placed(&*policy, &board, root), root);
            prop_assert_eq!(first.len(), 1 + teams.iter().map(|team| team.1).sum::<usize>());
            prop_assert_eq!(first, pus(&placed(&*policy, &board, root), root));
        }
    }

    #[test]
    fn a_bubble_that_fits_on_a_pu_of_a_flat_machine_stays_whole(count in 2..9usize, teams in trees()) {
        let machine = machine(&format!("core:{count} pu:1"));
        let (board, root) = build(&machine, &teams);
        let board = placed(&Spread::default(), &board, root);
        // With enough threads and none too heavy, exploding the heavy bubbles fills every PU.
        let share = board.load(root) / count as f64;
        let unsplittable = |entity| board.threads(entity).nth(1).is_none();
        if board.subtree(root).all(|entity| !unsplittable(entity) || board.load(entity) <= share) {
            for bubble in board.subtree(root).filter(|&entity| !unsplittable(entity)) {
                prop_assert_eq!(board.is_whole(bubble), board.load(bubble) <= share * (1.0 + 1e-9));
            }
        }
    }

    #[test]
    fn a_bubble_explodes_only_if_heavy_or_to_fill_a_runqueue(machine in machines(), teams in trees()) {
        let (board, root) = build(&machine, &teams);
        let board = placed(&Spread::default(), &board, root);
        let within = |entity, runqueue| pus(&board, entity).iter().all(|pu| machine.pus(runqueue).contains(pu));
        for bubble in board.subtree(root).filter(|&entity| !board.is_whole(entity)) {
            let inner = (0..machine.runqueue_count()).map(RunqueueId::from_index);
            let mut passed = inner.filter(|&runqueue| machine.pus(runqueue).len() > 1 && within(bubble, runqueue));
            let needed = passed.any(|runqueue| {
                let threads = board.threads(root).filter(|&thread| within(thread, runqueue));
                let loads: Vec<f64> = threads.map(|thread| board.load(thread)).collect();
                let cores = |of| machine.pus(of).map(|pu| machine.pu(pu).core()).collect::<BTreeSet<_>>().len() as f64;
                let part = |&child: &RunqueueId| {
                    let of_pus = machine.pus(child).len() as f64 / machine.pus(runqueue).len() as f64;
                    of_pus.min(cores(child) / cores(runqueue))
                };
                let share = loads.iter().sum::<f64>() * machine.children(runqueue).iter().map(part).fold(1.0, f64::min);
                // Entities are too few for the runqueues only if one outweighs a share, and if that
                // one is a thread, a lighter bubble must explode in its place.
                let is_heavy = board.load(bubble) > share || loads.iter().any(|&load| load > share);
                // Where each thread can have a PU, it is their number that weighs.
                let is_wide = |child: &RunqueueId| board.threads(bubble).count() as f64 > cores(*child);
                is_heavy || loads.len() <= machine.pus(runqueue).len() && machine.children(runqueue).iter().all(is_wide)
            });
            prop_assert!(needed && board.threads(bubble).count() > 1);
        }
    }

    #[test]
    fn affinity_explodes_nothing_more_once_every_pu_has_work(count in 2..9usize, teams in trees()) {
        let machine = machine(&format!("core:{count} pu:1"));
        let (board, root) = build(&machine, &teams);
        let board = placed(&Affinity, &board, root);
        if board.contents(root).filter(|&entity| board.load(entity) > 0.0).count() >= count {
            prop_assert!(board.contents(root).all(|entity| board.is_whole(entity)));
        }
    }

    #[test]
    fn a_flat_team_is_even_and_in_order(machine in machines(), size in 1..100usize) {
        let mut board = Board::new(&machine);
        let root = team(&mut board, None, size);
        let places = pus(&placed(&Spread::default(), &board, root), root);
        prop_assert!(places.is_sorted());
        let most = places.chunk_by(|a, b| a == b).map(<[usize]>::len).max();
        prop_assert_eq!(most, Some(size.div_ceil(machine.pu_count())));
    }

    #[test]
    fn a_team_uses_each_core_before_any_sibling(mask in 1..1u32 << 24, size in 1..24usize, anchor in any::<Index>()) {
        let whole = machine("pack:2 l2:2 core:3 pu:2");
        let machine = whole.restricted(|pu| mask >> pu.os_index() & 1 == 1).unwrap();
        let cores = |pus: Vec<usize>| pus.into_iter().map(|pu| machine.pu(pu).core()).collect::<BTreeSet<_>>().len();
        let mut board = Board::new(&machine);
        let root = team(&mut board, None, size);
        let master = board.threads(root).next().unwrap();
        board.set_anchor(master, anchor.index(machine.pu_count()));
        for name in NAMES.iter().filter(|&&name| name != "self") {
            let policy = by_name(name, DEFAULT_EXPLODE).unwrap();
            let used = cores(pus(&placed(&*policy, &board, root), root));
            prop_assert_eq!(used, size.min(cores((0..machine.pu_count()).collect())), "{}", name);
        }
    }

    #[test]
    fn unchanged_loads_keep_their_placement_on_an_even_machine(packages in 1..5, cores in 1..5, teams in trees()) {
        let machine = machine(&format!("pack:{packages} core:{cores} pu:2"));
        let (board, root) = build(&machine, &teams);
        let first = placed(&Spread::default(), &board, root);
        let second = placed(&Spread::default(), &after(&first, &board), root);
        prop_assert_eq!(pus(&first, root), pus(&second, root));
    }

    #[test]
    fn the_master_stays_on_its_anchor(teams in trees(), anchor in 0..12usize) {
        let machine = machine("pack:3 core:2 pu:2");
        let (mut board, root) = build(&machine, &teams);
        let master = board.threads(root).next().unwrap();
        board.set_anchor(master, anchor);
        prop_assert_eq!(pus(&placed(&Spread::default(), &board, root), master), [anchor]);
    }

    #[test]
    fn a_setting_is_understood_or_explained(text in "(ploc|sRand|strict|self|nan|inf|-|1|\\.|,| |é){0,4}") {
        prop_assert!(parse_explode(&text).map_or_else(|e| e.accepted().contains("1.5"), |value| value >= 0.0));
        prop_assert_eq!(by_name(&text, 1.0).is_ok(), text.trim() == "self");
        match task_policy_by_name(&text) {
            Ok(policy) => prop_assert!(task_policy_by_name(policy.unwrap().name()).is_ok()),
            Err(error) => prop_assert!(error.to_string().contains("sNumaProc")),
        }
    }
}
