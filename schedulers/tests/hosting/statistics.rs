//! Each statistic says what the threads did.

use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use marcel::policy::Statistics;

use super::*;

/// The root bubble's statistics and load at the last look, then those of all that it holds.
static SEEN: Mutex<Vec<(Statistics, f64)>> = Mutex::new(Vec::new());

pub fn record(board: &mut Board<'_>, _: usize) {
    let all = board.roots().flat_map(|root| board.subtree(root));
    let all = all.map(|entity| (board.statistics(entity).clone(), board.load(entity)));
    *SEEN.lock().unwrap() = all.collect();
}

pub fn seen<T>(field: impl Fn(&Statistics, f64) -> T) -> Vec<T> {
    let seen = SEEN.lock().unwrap();
    seen.iter().map(|(all, load)| field(all, *load)).collect()
}

/// Waits, without a scheduling point, for the daemon to have seen something.
pub fn expect<T: PartialEq>(expected: &[T], field: impl Fn(&Statistics, f64) -> T) {
    wait_for(|| seen(&field) == expected);
}

#[test]
fn threads_and_loads_add_up_and_nothing_else_is_measured_unasked() {
    hosted("core:4 pu:1", Scripted::watching(|_| {}, record), || {
        let data = [0u8; 100];
        team(2, |outer| {
            marcel::set_load(10 + 20 * outer.index() as u64);
            marcel::memory::attach(&data).unwrap();
            if outer.index() == 1 {
                team(3, |_| {
                    let sums = [(4, 40.), (1, 10.), (3, 30.), (1, 10.), (1, 10.), (1, 10.)];
                    expect(&sums, |all, load| (all.threads, load));
                    let mut bare = Statistics::default();
                    bare.threads = 4;
                    assert_eq!(seen(|all, _| all.clone())[0], bare);
                });
            }
        });
    });
}

#[test]
fn running_threads_are_counted_even_after_a_hand_off() {
    let policy = Scripted::watching(|wants| wants.running = true, record);
    hosted("core:1 pu:1", policy, || {
        let is_seen = AtomicBool::new(false);
        team(4, |member| match member.index() {
            0 => {
                expect(&[2, 1, 0, 1, 0], |all, _| all.running);
                is_seen.store(true, SeqCst);
            }
            2 => {
                while !is_seen.load(SeqCst) {
                    std::hint::spin_loop()
                }
            }
            _ => {}
        });
    });
}

#[test]
fn cpu_time_grows_during_a_stretch_and_not_during_a_wait() {
    const WORK: Duration = Duration::from_millis(100);
    let policy = Scripted::watching(|wants| wants.cpu_time = true, record);
    hosted("core:2 pu:1", policy, || {
        let start = Instant::now();
        team(2, |member| {
            if member.index() == 1 {
                compute(WORK);
                expect(&[true, false, true], |all, _| all.cpu_time >= WORK);
                let times = seen(|all, _| all.cpu_time);
                assert_eq!(times[0], times[1] + times[2]);
                assert!(times[2] <= start.elapsed().mul_f64(1.02), "{times:?}");
            }
        });
    });
}

#[test]
fn cache_misses_are_absent_or_counted_but_never_zero() {
    let policy = Scripted::watching(|wants| wants.cache_misses = true, record);
    hosted("core:2 pu:1", policy, || {
        let (is_over, start) = (Default::default(), Instant::now());
        team(2, |member| {
            let work = || drop(std::hint::black_box(vec![1u8; 64 << 20]));
            let is_done = || start.elapsed().as_millis() > 100 && seen(|_, _| ()).len() == 3;
            until(member, &is_over, work, is_done);
            assert_ne!(seen(|all, _| all.cache_misses)[0], Some(0));
        });
    });
}
