//! The operations that are counted. Each runs in a process of its own, on a described machine.

use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Condvar, Mutex};
use std::time::Duration;

use marcel::team::{Job, Member, Request, TeamCache, Threads};

use crate::probe::repeat;

pub struct Operation {
    pub name: &'static str,
    /// Gets the number of PUs.
    pub run: fn(usize),
    /// The monitor's work is counted, and not that of the other threads.
    pub is_monitors: bool,
    /// It has two forks, in which the master writes to each member. Only its system calls are checked.
    pub is_resize: bool,
}

const fn of_threads(name: &'static str, run: fn(usize)) -> Operation {
    Operation {
        name,
        run,
        is_monitors: false,
        is_resize: false,
    }
}

pub const ALL: [Operation; 9] = [
    of_threads("fork", forks),
    of_threads("fork_crowded", |pus| forks(2 * pus)),
    Operation {
        is_resize: true,
        ..of_threads("resize", resizes)
    },
    of_threads("barrier", barriers),
    of_threads("barrier_crowded", |pus| barriers(2 * pus)),
    of_threads("steal", steals),
    of_threads("join", joins),
    of_threads("idle", idleness),
    Operation {
        is_monitors: true,
        ..of_threads("monitor", blocked_worker)
    },
];

/// Grows in each count by one for every PU, to show that the check can fail.
pub const LINEAR: Operation = of_threads("linear", calls_to_each);

/// Long enough for whoever is idle to fall asleep.
const PAUSE: Duration = Duration::from_millis(5);

fn region(cache: &mut TeamCache<()>, size: usize, run: fn(&Member, &(), [usize; 3])) {
    let (mut request, words) = (Request::new(size), [0; 3]);
    request.threads = Threads::Auto;
    cache.prepare(request, |_| ());
    // SAFETY: the team is prepared, and the job is a safe function.
    run(unsafe { cache.fork(Job { run, words }) }, &(), words);
    cache.join();
}

/// An empty region of a team that is asleep.
fn forks(size: usize) {
    let mut cache = TeamCache::default();
    repeat(true, || {
        region(&mut cache, size, |_, _, _| {});
        std::thread::sleep(PAUSE);
    });
}

/// Likewise, but the team shrinks to two threads, and then grows back.
fn resizes(size: usize) {
    let mut cache = TeamCache::default();
    repeat(true, || {
        for size in [2, size] {
            region(&mut cache, size, |_, _, _| {});
            std::thread::sleep(PAUSE);
        }
    });
}

fn barriers(size: usize) {
    region(&mut TeamCache::default(), size, |member, _, _| {
        repeat(member.index() == 0, || member.barrier());
        member.barrier();
    });
}

/// Waits without telling Marcel, so that another worker must take what the caller has offered.
fn keep_worker_until(flag: &AtomicBool) {
    while !flag.load(Acquire) {
        std::hint::spin_loop();
    }
}

/// A new thread, which another worker takes.
fn steals(_: usize) {
    marcel::enter(|| {
        repeat(true, || {
            let has_run = AtomicBool::new(false);
            marcel::scope(|scope| {
                scope.spawn(|| has_run.store(true, Release));
                keep_worker_until(&has_run);
            });
            std::thread::sleep(PAUSE);
        });
    });
}

/// An outermost `join`, whose second half is stolen.
fn joins(_: usize) {
    repeat(true, || {
        let has_run = AtomicBool::new(false);
        marcel::join(
            || keep_worker_until(&has_run),
            || has_run.store(true, Release),
        );
        std::thread::sleep(PAUSE);
    });
}

/// A worker finds nothing to run, sleeps, and is woken.
fn idleness(_: usize) {
    marcel::enter(|| repeat(true, || marcel::sleep(PAUSE)));
}

/// Threads block in the kernel one after another, on one worker.
fn blocked_worker(_: usize) {
    marcel::enter(|| {
        repeat(true, || {
            marcel::scope(|scope| {
                for _ in 0..3 {
                    scope.spawn(|| std::thread::sleep(PAUSE));
                }
            });
        });
    });
}

/// One pthread wakes each of the others under a lock that they use too, and all read a word of its.
fn calls_to_each(pus: usize) {
    /// Whether a call is pending, in a line of its own.
    #[derive(Default)]
    #[repr(align(64))]
    struct Mailbox(Mutex<bool>, Condvar);

    static ROUND: AtomicUsize = AtomicUsize::new(0);
    let mailboxes: Vec<_> = (0..pus).map(|_| Mailbox::default()).collect();
    let mailboxes = &*mailboxes.leak();
    for Mailbox(is_called, changed) in mailboxes {
        std::thread::spawn(move || {
            loop {
                let called = changed.wait_while(is_called.lock().unwrap(), |it| !*it);
                let mut called = called.unwrap();
                std::hint::black_box(ROUND.load(Acquire));
                *called = false;
                changed.notify_one();
            }
        });
    }
    repeat(true, || {
        ROUND.fetch_add(1, Release);
        for Mailbox(is_called, changed) in mailboxes {
            *is_called.lock().unwrap() = true;
            changed.notify_one();
            drop(changed.wait_while(is_called.lock().unwrap(), |it| *it));
        }
    });
}
