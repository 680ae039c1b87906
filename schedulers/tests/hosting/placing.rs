//! Nobody waits for a slow placement, and a late one does no harm.

use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use marcel::policy::Holder;
use marcel_schedulers::Gang;

use super::*;

const FLAT: &str = "core:4 pu:1";
/// The hint at which a policy stops until it is told to go on.
const SLOW: u64 = 77;

static HAS_STOPPED: AtomicBool = AtomicBool::new(false);
static MAY_GO_ON: AtomicBool = AtomicBool::new(false);

fn hints(board: &Board<'_>) -> Vec<Option<u64>> {
    let threads = threads(board).into_iter();
    threads.map(|thread| board.hint(thread)).collect()
}

/// Returns whether it stopped, which it does once.
fn stop_if_slow(board: &Board<'_>) -> bool {
    let stops = hints(board).contains(&Some(SLOW)) && !HAS_STOPPED.swap(true, SeqCst);
    wait_for(|| !stops || MAY_GO_ON.load(SeqCst));
    stops
}

#[test]
fn members_change_the_tree_while_one_places_it_and_follow_later() {
    let policy = Scripted {
        submit: Some(|board, (bubble, scope)| {
            stop_if_slow(board);
            Spread::default().submit(board, bubble, scope);
        }),
        ..Scripted::default()
    };
    hosted("core:2 pu:1", policy, || {
        let (done, places) = (AtomicUsize::new(0), Whereabouts::default());
        team(4, |member| {
            if member.index() != 0 {
                marcel::set_load(1);
            }
            member.barrier();
            if member.index() == 0 {
                marcel::set_load(SLOW);
            } else {
                wait_for(|| HAS_STOPPED.load(SeqCst));
                team(2, |inner| {
                    marcel::set_load(3);
                    inner.barrier();
                });
                marcel::set_load(if member.index() == 2 { 1000 } else { 2 });
                if done.fetch_add(1, SeqCst) == 2 {
                    MAY_GO_ON.store(true, SeqCst);
                }
            }
            member.barrier();
            member.barrier();
            places.note(member.index());
        });
        let pus = places.pus();
        assert_eq!(pus.iter().filter(|&&pu| pu == pus[2]).count(), 1, "{pus:?}");
    });
}

#[test]
fn a_member_overtakes_the_monitor_whose_late_result_is_dropped() {
    static LAST_SEEN: Mutex<Vec<Option<Holder>>> = Mutex::new(Vec::new());
    let policy = Scripted {
        submit: Some(|board, (bubble, _)| {
            let (is_late, hints) = (stop_if_slow(board), hints(board));
            if hints[0] == Some(SLOW) && hints[1].is_none() && !is_late {
                let places = threads(board).into_iter().map(|it| board.current(it));
                *LAST_SEEN.lock().unwrap() = places.collect();
            }
            let pus = match hints[1] {
                _ if is_late => [3, 3],
                Some(_) => [0, 2],
                None => [0, 1],
            };
            for (thread, pu) in Vec::from_iter(board.threads(bubble).zip(pus)) {
                board.move_to(thread, board.machine().pu(pu).leaf());
            }
        }),
        ..Scripted::default()
    };
    hosted(FLAT, policy, || {
        let running = AtomicUsize::new(0);
        team(2, |member| {
            // A barrier would let the slower member place the tree in the monitor's stead.
            running.fetch_add(1, SeqCst);
            wait_for(|| running.load(SeqCst) == 2);
            if member.index() == 0 {
                marcel::set_load(SLOW);
                return wait_for(|| !LAST_SEEN.lock().unwrap().is_empty());
            }
            wait_for(|| HAS_STOPPED.load(SeqCst));
            marcel::set_load(1);
            assert_eq!(marcel::current_pu(), 2);
            // This completes no picture, so the monitor's next placement shows what its last one left.
            marcel::set_load(0);
            // By now the monitor has had nothing else to do for long enough to go dormant.
            std::thread::sleep(Duration::from_millis(60));
            MAY_GO_ON.store(true, SeqCst);
        });
        let leaf = |pu| Some(marcel::topology::machine().pu(pu).leaf().into());
        assert_eq!(*LAST_SEEN.lock().unwrap(), [leaf(0), leaf(2)]);
    });
}

#[test]
fn a_late_result_leaves_alone_the_threads_that_have_opened_teams_since() {
    static LAST_SEEN: Mutex<Vec<Option<Holder>>> = Mutex::new(Vec::new());
    let policy = Scripted {
        submit: Some(|board, (bubble, _)| {
            let is_late = stop_if_slow(board);
            if !is_late && MAY_GO_ON.load(SeqCst) {
                let places = threads(board).into_iter().map(|it| board.current(it));
                LAST_SEEN.lock().unwrap().extend(places);
            }
            let pus = if is_late { [3, 3] } else { [0, 1] };
            for (entity, pu) in Vec::from_iter(board.contents(bubble).zip(pus)) {
                board.move_to(entity, board.machine().pu(pu).leaf());
            }
        }),
        ..Scripted::default()
    };
    hosted(FLAT, policy, || {
        let (running, opened) = (AtomicUsize::new(0), AtomicUsize::new(0));
        team(2, |member| {
            running.fetch_add(1, SeqCst);
            wait_for(|| running.load(SeqCst) == 2);
            if member.index() == 0 {
                marcel::set_load(SLOW);
            }
            wait_for(|| HAS_STOPPED.load(SeqCst));
            team(2, |inner| {
                // The monitor cannot relieve a worker meanwhile, so only the masters may block.
                if inner.index() != 0 {
                    return;
                }
                // The second team has completed a picture, whose outer bubble holds no thread.
                if opened.fetch_add(1, SeqCst) == 1 {
                    // This completes none, so the monitor's next placement shows what its last one left.
                    marcel::set_load(1);
                    MAY_GO_ON.store(true, SeqCst);
                }
                wait_for(|| !LAST_SEEN.lock().unwrap().is_empty());
            });
        });
        let leaf = |pu| Some(marcel::topology::machine().pu(pu).leaf().into());
        assert_eq!(LAST_SEEN.lock().unwrap()[..4], [0, 0, 1, 1].map(leaf));
    });
}

#[test]
fn idle_workers_show_a_gang_the_trees_only_after_a_change() {
    static CALLS: AtomicUsize = AtomicUsize::new(0);
    let policy = Scripted {
        wants: Gang::new(Spread::default(), Gang::DEFAULT_SLICE).wants(),
        submit: Some(|board, (bubble, scope)| {
            Spread::default().submit(board, bubble, scope);
            if board.threads(bubble).count() == 1 {
                board.move_to(bubble, Holder::Private(0));
            }
        }),
        idle: Some(|board, _| {
            CALLS.fetch_add(1, SeqCst);
            if MAY_GO_ON.load(SeqCst) {
                for root in Vec::from_iter(board.roots()) {
                    board.move_to(root, board.machine().root());
                }
            }
        }),
        ..Scripted::default()
    };
    hosted("core:16 pu:1", policy, || {
        let rounds = || team(16, |member| (0..50).for_each(|_| member.barrier()));
        rounds();
        assert_eq!(CALLS.load(SeqCst), 0);

        let held = marcel::Bubble::new().spawn(|| {});
        wait_for(|| CALLS.load(SeqCst) > 0);
        rounds();
        // The held thread's placement, and the team's placement, start, end and dissolution.
        assert!(CALLS.load(SeqCst) <= 5, "{CALLS:?}");
        MAY_GO_ON.store(true, SeqCst);
        rounds();
        held.join().unwrap();
    });
}
