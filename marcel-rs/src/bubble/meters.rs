//! Measuring threads for a policy that asks: CPU time and cache misses.

use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crate::arch::{self, syscall, syscall6};

/// A perf event's type and number: the processor's last-level cache misses.
#[cfg(not(test))]
const EVENT: (u64, u64) = (0, 3);
/// Page faults, which machines without hardware counters have too.
#[cfg(test)]
const EVENT: (u64, u64) = (1, 2);

/// What has been measured of one thread.
#[derive(Default)]
pub(crate) struct Meters {
    /// The most CPU time that was ever reported, in nanoseconds.
    reported: AtomicU64,
    /// One more than its cache misses, or 0 if they were never counted.
    misses: AtomicU64,
}

impl Meters {
    /// Turns an estimate of the CPU time into one that never falls.
    pub(super) fn cpu_time(&self, nanoseconds: u64) -> Duration {
        let before = self.reported.fetch_max(nanoseconds, Relaxed);
        Duration::from_nanos(before.max(nanoseconds))
    }

    pub(super) fn cache_misses(&self) -> Option<u64> {
        self.misses.load(Relaxed).checked_sub(1)
    }
}

/// Finds the rate of the time-stamp counter, ever more closely, without waiting for it.
pub(crate) struct Stopwatch(Instant, u64);

impl Stopwatch {
    pub fn start() -> Self {
        Self(Instant::now(), arch::ticks())
    }

    pub(super) fn nanoseconds_per_tick(&self) -> f64 {
        let elapsed = self.0.elapsed().as_nanos();
        elapsed as f64 / arch::ticks().wrapping_sub(self.1).max(1) as f64
    }
}

/// Counts the cache misses of a carrier's kernel thread, and charges them to the threads that it runs.
#[derive(Default)]
pub(crate) struct MissCounter {
    /// The kernel thread that it was opened for, since carriers are reused.
    kernel_thread: Cell<u32>,
    /// The file descriptor and the event's id.
    event: Cell<Option<(usize, u64)>>,
    at_start: Cell<Option<u64>>,
}

impl MissCounter {
    /// Begins a stretch on the calling kernel thread, which is `kernel_thread`.
    #[cold]
    pub fn start(&self, kernel_thread: u32) {
        if self.kernel_thread.replace(kernel_thread) != kernel_thread {
            if let Some(descriptor) = self.descriptor() {
                // SAFETY: the descriptor is ours.
                unsafe { syscall(libc::SYS_close, [descriptor, 0, 0, 0]) };
            }
            self.event.set(open());
        }
        self.at_start.set(self.read());
    }

    #[cold]
    pub fn stop(&self, thread: &Meters) {
        if let Some((start, end)) = self.at_start.take().zip(self.read()) {
            let before = thread.misses.load(Relaxed).max(1);
            thread
                .misses
                .store(before + end.saturating_sub(start), Relaxed);
        }
    }

    /// The event's descriptor, unless the program has closed it, and perhaps opened a file there.
    fn descriptor(&self) -> Option<usize> {
        let (descriptor, id) = self.event.get()?;
        (id_of(descriptor) == Some(id)).then_some(descriptor)
    }

    fn read(&self) -> Option<u64> {
        let mut count = 0u64;
        let arguments = [self.descriptor()?, &raw mut count as usize, 8, 0];
        // SAFETY: the kernel writes eight bytes at most.
        (unsafe { syscall(libc::SYS_read, arguments) } == 8).then_some(count)
    }
}

fn open() -> Option<(usize, u64)> {
    const USER_MODE_ONLY: u64 = 1 << 5 | 1 << 6;
    const CLOSE_ON_EXEC: usize = 8;
    // The first version of `perf_event_attr`, whose size follows its type.
    let attributes: [u64; 8] = [EVENT.0 | 64 << 32, EVENT.1, 0, 0, 0, USER_MODE_ONLY, 0, 0];
    let arguments = [attributes.as_ptr() as usize, 0, !0, !0, CLOSE_ON_EXEC, 0];
    // SAFETY: the kernel reads the 64 bytes.
    let descriptor = usize::try_from(unsafe { syscall6(libc::SYS_perf_event_open, arguments) });
    descriptor.ok().and_then(|open| Some((open, id_of(open)?)))
}

fn id_of(descriptor: usize) -> Option<u64> {
    const PERF_EVENT_IOC_ID: usize = 0x8008_2407;
    let mut id = 0u64;
    let arguments = [descriptor, PERF_EVENT_IOC_ID, &raw mut id as usize, 0];
    // SAFETY: the kernel writes eight bytes, and no other kind of file knows this request.
    (unsafe { syscall(libc::SYS_ioctl, arguments) } == 0).then_some(id)
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;
    use crate::policy::{Board, EntityId, Policy, Wants};
    use crate::team::{Crew, Job, Member, Request};
    use crate::topology::RunqueueId;

    static SEEN: Mutex<Vec<Option<u64>>> = Mutex::new(Vec::new());

    struct Counting;

    impl Policy for Counting {
        fn name(&self) -> &str {
            "counting"
        }

        fn wants(&self) -> Wants {
            Wants {
                cache_misses: true,
                ..Wants::default()
            }
        }

        fn submit(&self, board: &mut Board<'_>, bubble: EntityId, _: RunqueueId) {
            let misses = |entity| board.statistics(entity).cache_misses;
            *SEEN.lock().unwrap() = board.subtree(bubble).map(misses).collect();
            board.move_to(bubble, board.machine().pu(0).leaf());
        }
    }

    #[test]
    fn threads_that_share_a_worker_are_each_charged_their_own_events() {
        fn fault(member: &Member, _: &(), _: [usize; 3]) {
            let pages = crate::memory::allocate(1, 4096, crate::memory::Distribution::Node(0));
            let page = pages.unwrap().as_ptr();
            for _ in 0..1000 * member.index() {
                // SAFETY: the page is this thread's.
                unsafe {
                    libc::madvise(page.cast(), 4096, libc::MADV_DONTNEED);
                    page.write_volatile(1);
                }
            }
            crate::yield_now();
        }
        crate::isolated::run(|| {
            crate::init(Counting).unwrap();
            let (mut crew, words) = (Crew::default(), [0; 3]);
            crate::enter(|| {
                crew.prepare(Request::new(3), |_| ());
                // SAFETY: the team is prepared, and the job uses no word.
                unsafe { crew.fork(Job { run: fault, words }) };
                crew.join();
            });
            // A thread is charged when its stretch ends, which may be after the join.
            let expected = [Some(3), Some(0), Some(1), Some(2)].map(|n| open().and(n));
            let thousands = |count: &Option<u64>| count.map(|count| count / 1000);
            for size in [4, 3].into_iter().cycle() {
                crew.prepare(Request::new(size), |_| ());
                if SEEN.lock().unwrap().iter().map(thousands).eq(expected) {
                    break;
                }
            }
        });
    }
}
