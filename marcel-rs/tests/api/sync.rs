use std::collections::VecDeque;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use marcel::sync::{Barrier, Condvar, Mutex, RwLock, Semaphore};

use crate::{everywhere, fail, failure_of};

/// Runs `body` on this many threads, one of which is a plain pthread.
fn crowd(threads: usize, body: impl Fn(usize) + Sync) {
    let body = &body;
    std::thread::scope(|plain| {
        plain.spawn(|| body(0));
        marcel::scope(|scope| (1..threads).for_each(|n| _ = scope.spawn(move || body(n))));
    });
}

/// Lets other threads in, without giving the CPU away as a yield may.
fn pause() {
    marcel::spawn(|| ()).join().unwrap();
}

#[test]
fn a_mutex_excludes_even_across_a_switch() {
    everywhere(|| {
        let count = Mutex::new(0);
        crowd(8, |_| {
            for _ in 0..20 {
                let mut count = count.lock().unwrap();
                let seen = *count;
                pause();
                *count = seen + 1;
            }
        });
        assert_eq!(count.into_inner().unwrap(), 160);
    });
}

#[test]
fn readers_share_and_never_see_half_a_write() {
    everywhere(|| {
        let (pair, together) = (RwLock::new((0, 0)), Barrier::new(6));
        crowd(6, |thread| {
            let guard = pair.read().unwrap();
            assert!(pair.try_write().is_err());
            together.wait();
            drop(guard);
            for round in 0..30 {
                if (thread + round) % 3 == 0 {
                    let mut pair = pair.write().unwrap();
                    pair.0 += 1;
                    pause();
                    pair.1 += 1;
                } else {
                    let pair = pair.read().unwrap();
                    assert_eq!(pair.0, pair.1);
                }
            }
        });
        assert_eq!(*pair.try_read().unwrap(), (60, 60));
    });
}

#[test]
fn a_panic_under_a_lock_poisons_it() {
    everywhere(|| {
        let (mutex, rwlock) = (Mutex::new(1), RwLock::new(2));
        failure_of(|| (rwlock.read(), fail("reading")));
        assert!(!rwlock.is_poisoned());
        failure_of(|| (mutex.lock(), rwlock.write(), fail("writing")));
        assert_eq!(*mutex.lock().unwrap_err().into_inner(), 1);
        assert_eq!(*rwlock.read().unwrap_err().into_inner(), 2);
        mutex.clear_poison();
        assert!(mutex.try_lock().is_ok());
    });
}

#[test]
fn no_single_notification_is_lost() {
    everywhere(|| {
        let (queue, sum) = (Mutex::new(VecDeque::new()), AtomicUsize::new(0));
        let (filled, emptied) = (Condvar::new(), Condvar::new());
        crowd(8, |thread| {
            for item in 0..100 {
                let queue = queue.lock().unwrap();
                if thread % 2 == 0 {
                    let room = emptied.wait_while(queue, |queue| queue.len() == 2);
                    room.unwrap().push_back(item);
                    filled.notify_one();
                } else {
                    let mut queue = filled.wait_while(queue, |queue| queue.is_empty()).unwrap();
                    sum.fetch_add(queue.pop_front().unwrap(), Relaxed);
                    emptied.notify_one();
                }
            }
        });
        assert_eq!(sum.into_inner(), 4 * 4950);
    });
}

#[test]
fn waits_end_at_their_time_limits() {
    everywhere(|| {
        let (mutex, limit, start) = (Mutex::new(()), Duration::from_millis(2), Instant::now());
        let waited = Condvar::new().wait_timeout_while(mutex.lock().unwrap(), limit, |()| true);
        assert!(waited.unwrap().1.timed_out());
        assert!(!Semaphore::new(0).acquire_timeout(limit));
        assert!(start.elapsed() >= 2 * limit);
        assert!(Semaphore::new(1).acquire_timeout(Duration::MAX));
    });
}

#[test]
fn a_semaphore_admits_no_more_than_its_permits() {
    everywhere(|| {
        let (semaphore, inside) = (Semaphore::new(3), AtomicUsize::new(0));
        crowd(10, |_| {
            for _ in 0..20 {
                semaphore.acquire();
                assert!(inside.fetch_add(1, Relaxed) < 3);
                pause();
                inside.fetch_sub(1, Relaxed);
                semaphore.release();
            }
        });
        assert_eq!(semaphore.available_permits(), 3);
    });
}

#[test]
fn nobody_passes_a_barrier_early() {
    everywhere(|| {
        let (barrier, arrived) = (Barrier::new(7), AtomicUsize::new(0));
        crowd(7, |_| {
            for round in 1..20 {
                arrived.fetch_add(1, Relaxed);
                barrier.wait();
                assert_eq!(arrived.load(Relaxed), 7 * round);
                barrier.wait();
            }
        });
    });
}
