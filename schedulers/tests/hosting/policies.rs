//! The shipped policies do what they say.

use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use marcel_schedulers::{Adaptive, Affinity, DEFAULT_EXPLODE, Gang, SelfScheduling};

use super::*;

/// The packages that each of three teams of four ends up on, given two packages and these loads.
fn packages_of_teams(loads: [u64; 3]) -> [usize; 3] {
    let places: [Whereabouts; 3] = Default::default();
    let opened = AtomicUsize::new(0);
    team(3, |outer| {
        marcel::set_load(loads[outer.index()]);
        outer.barrier();
        let (is_over, places) = (Mutex::default(), &places[outer.index()]);
        team(4, |inner| {
            opened.fetch_add(1, SeqCst);
            until(inner, &is_over, marcel::yield_now, || {
                opened.load(SeqCst) == 12
            });
            inner.barrier();
            places.note(inner.index());
        });
    });
    places.map(|places| {
        let pus = places.pus();
        1 + usize::from(pus.iter().any(|pu| pu / 2 != pus[0] / 2))
    })
}

#[test]
fn affinity_keeps_even_a_heavy_team_in_one_package() {
    hosted("pack:2 core:2 pu:1", Affinity, || {
        assert_eq!(packages_of_teams([1, 100, 1]), [1, 1, 1]);
    });
}

#[test]
fn spread_explodes_that_team() {
    hosted("pack:2 core:2 pu:1", Spread::default(), || {
        assert_eq!(packages_of_teams([1, 100, 1]), [1, 2, 1]);
    });
}

#[test]
fn self_scheduling_brings_a_thread_to_every_pu() {
    hosted("pack:2 core:2 pu:1", SelfScheduling, || {
        let work = |_| compute(Duration::from_millis(1));
        Whereabouts::await_team(8, work, |pus| (0..4).all(|pu| pus.contains(&pu)));
    });
}

#[test]
fn adaptive_gives_the_busy_thread_a_pu_of_its_own_without_a_hint() {
    hosted("core:2 pu:1", Adaptive::default(), || {
        let work = |index| compute(Duration::from_micros(if index == 4 { 5000 } else { 200 }));
        let is_alone = |pus: &[usize]| pus.iter().filter(|&&pu| pu == pus[4]).count() == 1;
        Whereabouts::await_team(6, work, is_alone);
    });
}

#[test]
fn gang_runs_one_caller_at_a_time_and_each_in_turn() {
    static GANG: Gang = Gang::new(Spread::new(DEFAULT_EXPLODE), Gang::DEFAULT_SLICE);
    // The test says when a slice is over, so that nothing depends on the machine's speed.
    static HAS_EXPIRED: AtomicBool = AtomicBool::new(false);
    static TICKS: AtomicUsize = AtomicUsize::new(0);
    let policy = Scripted {
        idle: Some(|board, pu| GANG.idle(board, pu)),
        tick: Some(|board, ()| {
            if HAS_EXPIRED.swap(false, SeqCst) {
                GANG.tick(board);
            } else {
                TICKS.fetch_add(1, SeqCst);
            }
        }),
        ..Scripted::default()
    };
    hosted("core:2 pu:1", policy, || {
        let (steps, is_enough): ([AtomicUsize; 2], AtomicBool) = Default::default();
        let counts = || steps.each_ref().map(|steps| steps.load(SeqCst));
        let call = |caller: usize| {
            let (is_over, step) = (Mutex::default(), || _ = steps[caller].fetch_add(1, SeqCst));
            team(2, |member| {
                until(member, &is_over, step, || is_enough.load(SeqCst))
            });
        };
        let turn = || {
            HAS_EXPIRED.store(true, SeqCst);
            wait_for(|| !HAS_EXPIRED.load(SeqCst));
            // By the next tick, this one has been carried out.
            let ticks = TICKS.load(SeqCst);
            wait_for(|| TICKS.load(SeqCst) > ticks + 1);
            let (before, ticks) = (counts(), TICKS.load(SeqCst));
            let gains = || [0, 1].map(|caller| counts()[caller] - before[caller]);
            wait_for(|| gains().iter().any(|&gain| gain > 100) && TICKS.load(SeqCst) > ticks + 25);
            // Each member of the other team may finish the step that it had begun.
            gains().map(|gain| gain > 2)
        };
        let turns = std::thread::scope(|scope| {
            scope.spawn(|| call(0));
            scope.spawn(|| call(1));
            wait_for(|| !counts().contains(&0));
            let turns = [(); 4].map(|()| turn());
            is_enough.store(true, SeqCst);
            turns
        });
        let first = turns[0][0];
        assert_eq!(turns[..], [[first, !first], [!first, first]].repeat(2));
    });
}

#[test]
fn gang_finishes_the_nested_teams_of_callers_that_come_and_go() {
    let gang = Gang::new(Spread::default(), Duration::from_millis(1));
    hosted("pack:2 core:2 pu:1", gang, || {
        let ran = AtomicUsize::new(0);
        let inner = |member: &Member| {
            compute(Duration::from_micros(50));
            member.barrier();
            ran.fetch_add(1, SeqCst);
        };
        std::thread::scope(|scope| {
            for _ in 0..3 {
                scope.spawn(|| (0..20).for_each(|_| team(3, |_| team(3, inner))));
            }
        });
        assert_eq!(ran.into_inner(), 3 * 20 * 9);
    });
}
