use std::cell::Cell;
use std::hint::black_box;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use marcel::Builder;
use marcel::sync::Barrier;

use crate::{everywhere, fail, failure_of, in_time};

#[test]
fn at_scale_a_million_threads_run_in_turn() {
    in_time(|| {
        let run = |n: u64| marcel::spawn(move || n).join().unwrap();
        assert_eq!((0..1_000_000).map(run).sum::<u64>(), 499_999_500_000);
    });
}

#[test]
fn at_scale_ten_thousand_threads_are_blocked_at_once() {
    in_time(|| {
        let (barrier, leaders) = (Barrier::new(10_000), AtomicUsize::new(0));
        marcel::scope(|scope| {
            for _ in 0..10_000 {
                scope.spawn(|| leaders.fetch_add(barrier.wait().is_leader().into(), Relaxed));
            }
        });
        assert_eq!(leaders.into_inner(), 1);
    });
}

#[test]
fn threads_spawn_and_join_threads() {
    fn fibonacci(n: u32) -> u32 {
        if n < 2 {
            return n;
        }
        let threads = [n - 1, n - 2].map(|n| marcel::spawn(move || fibonacci(n)));
        threads.map(|thread| thread.join().unwrap()).iter().sum()
    }
    everywhere(|| assert_eq!(fibonacci(12), 144));
}

#[test]
fn a_thread_that_nobody_joins_runs() {
    everywhere(|| {
        let (send, receive) = mpsc::channel();
        drop(marcel::spawn(move || send.send(7)));
        assert_eq!(receive.recv(), Ok(7));
    });
}

#[test]
fn a_thread_that_spins_does_not_keep_the_joiner_of_another() {
    everywhere(|| {
        let is_over = Arc::new(AtomicBool::new(false));
        let (quick, watched) = (marcel::spawn(|| 1), is_over.clone());
        let spinner = marcel::spawn(move || while !watched.load(Relaxed) {});
        assert_eq!(quick.join().unwrap(), 1);
        is_over.store(true, Relaxed);
        spinner.join().unwrap();
    });
}

#[test]
fn threads_that_yield_take_turns() {
    everywhere(|| {
        let turn = &AtomicUsize::new(0);
        marcel::scope(|scope| {
            for mine in 0..20 {
                scope.spawn(move || {
                    while turn.load(Relaxed) != mine {
                        marcel::yield_now();
                    }
                    turn.store(mine + 1, Relaxed);
                });
            }
        });
        assert_eq!(turn.load(Relaxed), 20);
    });
}

#[test]
fn no_sleep_ends_early() {
    everywhere(|| {
        marcel::scope(|scope| {
            for time in (0..20).map(|n| Duration::from_micros(n * 150)) {
                scope.spawn(move || {
                    let start = Instant::now();
                    marcel::sleep(time);
                    assert!(start.elapsed() >= time);
                });
            }
        });
    });
}

#[test]
fn a_panic_reaches_the_joiner_or_else_the_scope() {
    everywhere(|| {
        let payload = marcel::spawn(|| fail("alone")).join().unwrap_err();
        assert_eq!(payload.downcast_ref(), Some(&"alone"));
        marcel::scope(|scope| assert!(scope.spawn(|| fail("joined")).join().is_err()));
        let unjoined = || marcel::scope(|scope| _ = scope.spawn(|| fail("unjoined")));
        assert_eq!(failure_of(unjoined), "unjoined");
    });
}

#[test]
fn a_scope_that_panics_waits_for_its_threads_and_their_results() {
    struct Late<'a>(&'a AtomicBool);

    impl Drop for Late<'_> {
        fn drop(&mut self) {
            marcel::sleep(Duration::from_millis(2));
            self.0.store(true, Relaxed);
        }
    }

    everywhere(|| {
        let is_dropped = AtomicBool::new(false);
        let failure = failure_of(|| {
            marcel::scope(|scope| {
                scope.spawn(|| _ = scope.spawn(|| Late(&is_dropped)));
                fail("owner");
            })
        });
        assert_eq!((failure, is_dropped.into_inner()), ("owner", true));
    });
}

#[test]
fn thread_locals_are_private_and_fresh_on_request() {
    thread_local!(static MINE: Cell<usize> = const { Cell::new(0) });
    everywhere(|| {
        let barrier = &Barrier::new(10);
        marcel::scope(|scope| {
            for mine in 1..=10 {
                scope.spawn(move || {
                    MINE.set(mine);
                    barrier.wait();
                    assert_eq!(MINE.get(), mine);
                });
            }
        });
        let fresh = Builder::new().fresh_thread_locals(true);
        assert_eq!(fresh.spawn(|| MINE.get()).unwrap().join().unwrap(), 0);
    });
}

#[test]
fn a_stack_has_the_size_that_was_asked_for_or_is_refused() {
    in_time(|| {
        let deep = || black_box(&mut [1u8; 20 << 20])[0];
        let large = Builder::new().stack_size(64 << 20).spawn(deep);
        assert_eq!(large.unwrap().join().unwrap(), 1);

        let captured = Arc::new(());
        marcel::scope(|scope| {
            let (vast, clone) = (Builder::new().stack_size(usize::MAX), captured.clone());
            assert!(vast.spawn_scoped(scope, move || clone).is_err());
        });
        assert_eq!(Arc::strong_count(&captured), 1);
    });
}

#[test]
fn a_thread_that_cannot_start_drops_its_body_and_leaves_its_scope() {
    in_time(|| {
        let captured = Arc::new(());
        marcel::scope(|scope| {
            let (theirs, builder) = (captured.clone(), Builder::new());
            let thread = builder
                .stack_size(usize::MAX)
                .spawn_scoped(scope, || drop(theirs));
            assert!(thread.is_err());
        });
        assert_eq!(Arc::strong_count(&captured), 1);
    });
}

#[test]
fn enter_leaves_no_gap_in_which_a_guard_page_could_lie() {
    fn address_of_local() -> usize {
        let local = 0u8;
        std::ptr::from_ref(black_box(&local)).addr()
    }
    let gap = std::thread::spawn(|| address_of_local().abs_diff(marcel::enter(address_of_local)));
    let gap = gap.join().unwrap();
    assert!(gap < 1024, "{gap} bytes");
}
