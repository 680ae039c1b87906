//! Measuring threads, for a trace or for a policy that asks: CPU time and cache misses.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use super::{Carrier, Ground, Thread};
use crate::arch::{self, syscall, syscall6};
use crate::trace;

/// A perf event's type and number: the processor's last-level cache misses.
#[cfg(not(test))]
const EVENT: (u64, u64) = (0, 3);
/// Page faults, which machines without hardware counters have too.
#[cfg(test)]
const EVENT: (u64, u64) = (1, 2);

static IS_TIMED: AtomicBool = AtomicBool::new(false);
static COUNTS_MISSES: AtomicBool = AtomicBool::new(false);

pub(super) fn enable(times: bool, counts_misses: bool) {
    COUNTS_MISSES.store(counts_misses, Relaxed);
    IS_TIMED.store(times || counts_misses, Relaxed);
}

/// Begins to charge time to the calling thread. A caller is charged only inside a team or a seat.
#[inline]
pub(super) fn start(thread: &Thread) {
    if IS_TIMED.load(Relaxed)
        && let Some(under) = thread.under()
        && (thread.carrier().is_some() || thread.team().is_some())
    {
        under.clock.start(under);
    }
}

/// Charges the calling thread for the time since `start`.
#[inline]
pub(super) fn stop(thread: &Thread) {
    if IS_TIMED.load(Relaxed)
        && let Some(under) = thread.under()
    {
        under.clock.stop(thread);
    }
}

impl Thread {
    /// Charges the time of the calling thread, which must be `self`, to another bubble from now on.
    #[inline]
    pub fn charge_to(&self, bubble: u64) {
        stop(self);
        self.bubble.set(bubble);
        start(self);
    }
}

/// Times a carrier's stretches.
pub(super) struct Clock {
    /// When the present one began, or 0.
    since: AtomicU64,
    misses: MissCounter,
    pub recorder: trace::Recorder,
}

impl Default for Clock {
    fn default() -> Self {
        Self {
            since: AtomicU64::new(0),
            misses: MissCounter::default(),
            recorder: trace::Recorder::new(),
        }
    }
}

impl Clock {
    pub fn since(&self) -> u64 {
        self.since.load(Relaxed)
    }

    #[cold]
    fn start(&self, carrier: &Carrier) {
        if COUNTS_MISSES.load(Relaxed) {
            self.misses.start(carrier.kernel_thread.load(Relaxed));
        }
        self.since.store(arch::ticks(), Relaxed);
    }

    #[cold]
    fn stop(&self, thread: &Thread) {
        let (start, end) = (self.since(), arch::ticks());
        self.since.store(0, Relaxed);
        self.misses.stop(&thread.meters);
        // What is left of a stretch that ends in a wait is not worth an event.
        let is_worthy = start != 0 && end > start + arch::MICROSECOND / 4;
        if let Some(ground) = Ground::started().filter(|_| is_worthy) {
            let ticks = &thread.meters.ticks;
            ticks.store(ticks.load(Relaxed) + (end - start), Relaxed);
            self.recorder.record(trace::Event::Run {
                pu: thread.current_pu(ground),
                thread: thread.id,
                bubble: thread.bubble.get(),
                start,
                end,
            });
        }
    }
}

/// What has been measured of one thread.
#[derive(Default)]
pub(crate) struct Meters {
    /// The length of its stretches that have ended.
    pub ticks: AtomicU64,
    /// The most CPU time that was ever reported, in nanoseconds.
    reported: AtomicU64,
    /// One more than its cache misses, or 0 if they were never counted.
    misses: AtomicU64,
}

impl Meters {
    /// Turns an estimate of the CPU time into one that never falls.
    pub fn cpu_time(&self, nanoseconds: u64) -> Duration {
        let before = self.reported.fetch_max(nanoseconds, Relaxed);
        Duration::from_nanos(before.max(nanoseconds))
    }

    pub fn cache_misses(&self) -> Option<u64> {
        self.misses.load(Relaxed).checked_sub(1)
    }
}

/// Finds the rate of the time-stamp counter, ever more closely, without waiting for it.
pub(crate) struct Stopwatch(Instant, u64);

impl Stopwatch {
    pub fn start() -> Self {
        Self(Instant::now(), arch::ticks())
    }

    pub fn nanoseconds_per_tick(&self) -> f64 {
        let elapsed = self.0.elapsed().as_nanos();
        elapsed as f64 / arch::ticks().wrapping_sub(self.1).max(1) as f64
    }
}

/// Counts the cache misses of a carrier's kernel thread, and charges them to the threads that it runs.
#[derive(Default)]
struct MissCounter {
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
        if let Some(start) = self.at_start.take()
            && let Some(end) = self.read()
        {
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

#[cfg(test)]
pub(crate) fn can_count_misses() -> bool {
    open().is_some()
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
