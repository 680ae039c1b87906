//! Each hook is called, and its moves are carried out.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use marcel::policy::Holder;

use super::*;

const FLAT: &str = "core:4 pu:1";

fn put(board: &mut Board<'_>, entity: EntityId, pu: usize) {
    board.move_to(entity, board.machine().pu(pu).leaf());
}

fn put_all(board: &mut Board<'_>, pu: usize) {
    for root in board.roots().collect::<Vec<_>>() {
        put(board, root, pu);
    }
}

#[test]
fn threads_start_where_submit_puts_them() {
    let policy = Scripted {
        submit: Some(|board, (bubble, _)| {
            for (thread, pu) in board.threads(bubble).zip([2, 3, 1, 3]).collect::<Vec<_>>() {
                put(board, thread, pu);
            }
        }),
        ..Scripted::default()
    };
    hosted(FLAT, policy, || {
        let places = Whereabouts::default();
        team(4, |member| places.note(member.index()));
        assert_eq!(places.pus(), [2, 3, 1, 3]);
    });
}

#[test]
fn a_changed_load_is_submitted_by_the_next_barrier() {
    hosted("core:2 pu:1", Scripted::default(), || {
        let places = Whereabouts::default();
        team(4, |member| {
            marcel::set_load([1, 1, 3, 1][member.index()]);
            member.barrier();
            places.note(member.index());
        });
        let pus = places.pus();
        assert_eq!(pus.iter().filter(|&&pu| pu == pus[2]).count(), 1, "{pus:?}");
    });
}

#[test]
fn a_bubble_that_is_met_can_be_sent_elsewhere() {
    let policy = Scripted {
        submit: Some(|board, (bubble, scope)| board.move_to(bubble, scope)),
        meet: Some(|board, (bubble, pu)| {
            assert_eq!((board.threads(bubble).count(), pu < 4), (6, true));
            put(board, bubble, 3);
        }),
        ..Scripted::default()
    };
    hosted(FLAT, policy, || {
        Whereabouts::await_team(6, |_| {}, |pus| pus == [3; 6]);
    });
}

#[test]
fn an_idle_worker_can_fetch_threads_from_a_private_runqueue() {
    static FETCHED: AtomicUsize = AtomicUsize::new(0);
    let policy = Scripted {
        submit: Some(|board, (bubble, _)| {
            for thread in board.threads(bubble).skip(1).collect::<Vec<_>>() {
                board.move_to(thread, Holder::Private(7));
            }
        }),
        idle: Some(|board, pu| {
            let is_held = |&thread: &EntityId| board.current(thread) == Some(Holder::Private(7));
            if let Some(thread) = threads(board).into_iter().find(is_held) {
                FETCHED.fetch_add(1, SeqCst);
                put(board, thread, pu);
            }
        }),
        ..Scripted::default()
    };
    hosted(FLAT, policy, || {
        team(9, |member| assert!(FETCHED.load(SeqCst) >= member.index()));
        assert_eq!(FETCHED.load(SeqCst), 8);
    });
}

#[test]
fn a_policy_can_feed_workers_that_have_never_run() {
    let policy = Scripted {
        submit: Some(|board, (bubble, _)| put(board, bubble, 0)),
        idle: Some(|board, pu| {
            if let Some(&thread) = threads(board).get(pu) {
                put(board, thread, pu);
            }
        }),
        ..Scripted::default()
    };
    hosted(FLAT, policy, || {
        let work = |_| compute(Duration::from_micros(200));
        Whereabouts::await_team(4, work, |pus| pus == [0, 1, 2, 3]);
    });
}

#[test]
fn ticks_move_a_running_team() {
    static TARGET: AtomicUsize = AtomicUsize::new(0);
    let policy = Scripted {
        tick: Some(|board, ()| put_all(board, TARGET.load(SeqCst))),
        ..Scripted::default()
    };
    hosted(FLAT, policy, || {
        let reached = |pus: &[usize]| pus == [TARGET.load(SeqCst); 4];
        let is_last = || TARGET.fetch_update(SeqCst, SeqCst, |pu| (pu < 3).then_some(pu + 1));
        Whereabouts::await_team(4, |_| {}, |pus| reached(pus) && is_last().is_err());
    });
}

#[test]
fn a_private_runqueue_holds_threads_until_a_daemon_frees_them() {
    static ROUNDS: [AtomicUsize; 2] = [const { AtomicUsize::new(0) }; 2];
    static IS_FREED: AtomicBool = AtomicBool::new(false);
    let policy = Scripted {
        submit: Some(|board, (bubble, _)| board.move_to(bubble, Holder::Private(0))),
        daemons: 2,
        daemon: Some(|board, index| {
            let is_held = !threads(board).is_empty();
            ROUNDS[index].fetch_add(usize::from(is_held), SeqCst);
            if ROUNDS.iter().all(|rounds| rounds.load(SeqCst) > 20) {
                IS_FREED.store(true, SeqCst);
                put_all(board, 2);
            }
        }),
        ..Scripted::default()
    };
    hosted(FLAT, policy, || {
        team(4, |_| {
            assert_eq!((IS_FREED.load(SeqCst), marcel::current_pu()), (true, 2))
        });
    });
}
