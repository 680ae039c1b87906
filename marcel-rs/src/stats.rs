//! The counts and costs of a process, which `MARCEL_STATS=1` prints at exit.

use std::io::Write;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use crate::atomic::Padded;
use crate::{arch, os};

#[derive(Clone, Copy)]
pub(crate) enum Count {
    Tasks,
    TaskSteals,
    ThreadSteals,
    HandOffs,
    Regions,
    /// Stretches that burned CPU until a team-mate had run, and their microseconds.
    Spins,
    SpinTime,
}

#[derive(Clone, Copy)]
pub(crate) enum Cost {
    Allocation,
    Dependences,
    Enqueue,
    Release,
}

/// A few long stretches may just as well be computation.
const MANY_SPINS: u64 = 50;
const MUCH_SPINNING: Duration = Duration::from_millis(100);

struct Shard {
    counts: [AtomicU64; 7],
    ticks: [AtomicU64; 4],
    /// How many readings make up each of `ticks`.
    laps: [AtomicU64; 4],
}

static ENABLED: AtomicBool = AtomicBool::new(false);
static SHARDS: [Padded<Shard>; 256] = [const {
    const fn zeroes<const N: usize>() -> [AtomicU64; N] {
        [const { AtomicU64::new(0) }; N]
    }
    Padded::new(Shard {
        counts: zeroes(),
        ticks: zeroes(),
        laps: zeroes(),
    })
}; 256];

/// Reads the variable, the first time.
pub(crate) fn init() {
    static IS_READ: AtomicBool = AtomicBool::new(false);
    if IS_READ.load(Relaxed) || IS_READ.swap(true, AcqRel) {
        return;
    }
    let Some(value) = std::env::var_os("MARCEL_STATS") else {
        return;
    };
    let value = value.to_string_lossy();
    match value.trim().to_ascii_lowercase().as_str() {
        "" | "0" | "false" | "no" | "off" => {}
        "1" | "true" | "yes" | "on" => {
            ENABLED.store(true, Relaxed);
            // SAFETY: the handler takes no argument and never unwinds.
            unsafe { libc::atexit(print) };
        }
        _ => os::write_error(
            format!("marcel: ignoring MARCEL_STATS={value:?}: expected 1, 0, true or false\n")
                .as_bytes(),
        ),
    }
}

#[inline]
pub(crate) fn enabled() -> bool {
    ENABLED.load(Relaxed)
}

/// A forked child reports its own work only.
pub(crate) fn after_fork() {
    for shard in &SHARDS {
        shard
            .counts
            .iter()
            .chain(&shard.ticks)
            .chain(&shard.laps)
            .filter(|word| word.load(Relaxed) != 0)
            .for_each(|word| word.store(0, Relaxed));
    }
}

/// `who` is any number that threads running at the same time seldom share.
pub(crate) fn count(who: usize, count: Count, times: u64) {
    SHARDS[who % SHARDS.len()].counts[count as usize].fetch_add(times, Relaxed);
}

#[inline]
pub(crate) fn count_region(who: usize) {
    if SHARDS[who % SHARDS.len()].counts[Count::Regions as usize].fetch_add(1, Relaxed) == 0 {
        note_first_region();
    }
}

/// Tells the `marcel` command that a region has run, if it has named a file for that.
#[cold]
fn note_first_region() {
    static IS_NOTED: AtomicBool = AtomicBool::new(false);
    if !IS_NOTED.swap(true, Relaxed) {
        os::undisturbed(|| {
            init();
            if let Some(path) = std::env::var_os("MARCEL_WITNESS") {
                let file = std::fs::File::options().append(true).open(path);
                let _ = file.and_then(|mut file| file.write_all(b"."));
            }
        });
    }
}

fn total(pick: &dyn Fn(&Shard) -> &AtomicU64) -> u64 {
    SHARDS.iter().map(|shard| pick(shard).load(Relaxed)).sum()
}

/// The process's tasks, task steals, thread steals, hand-offs and regions so far. Tasks are counted
/// only under `MARCEL_STATS`, since it would slow them.
pub fn counts() -> [Option<u64>; 5] {
    let is_counted = |index| index != Count::Tasks as usize || enabled();
    std::array::from_fn(|index| is_counted(index).then(|| total(&|shard| &shard.counts[index])))
}

/// Times the steps of one operation, and does nothing unless statistics are on.
pub(crate) struct Stopwatch(Option<(&'static Shard, u64)>);

impl Stopwatch {
    #[inline(always)]
    pub fn start(is_observed: bool, who: usize) -> Self {
        Self((is_observed && enabled()).then(|| (&*SHARDS[who % SHARDS.len()], arch::ticks())))
    }

    #[inline(always)]
    pub fn count(&mut self, count: Count) {
        if let Some((shard, since)) = &mut self.0 {
            shard.counts[count as usize].fetch_add(1, Relaxed);
            *since = arch::ticks();
        }
    }

    /// Charges the time since the last reading to `cost`.
    #[inline(always)]
    pub fn lap(&mut self, cost: Cost) {
        #[cold]
        fn charge(shard: &Shard, since: u64, cost: Cost) -> u64 {
            shard.ticks[cost as usize].fetch_add(arch::ticks().saturating_sub(since), Relaxed);
            shard.laps[cost as usize].fetch_add(1, Relaxed);
            arch::ticks()
        }
        if let Some((shard, since)) = &mut self.0 {
            *since = charge(shard, *since, cost);
        }
    }
}

/// The nanoseconds in a tick, and the ticks that reading the clock takes.
fn calibrate() -> (f64, u64) {
    let (start, first) = (Instant::now(), arch::ticks());
    let mut reading = u64::MAX;
    while start.elapsed() < Duration::from_micros(500) {
        let before = arch::ticks();
        reading = reading.min(arch::ticks().wrapping_sub(before));
    }
    (
        start.elapsed().as_nanos() as f64 / (arch::ticks() - first) as f64,
        reading,
    )
}

extern "C" fn print() {
    let [tasks, task_steals, thread_steals, hand_offs, _] = counts().map(Option::unwrap_or_default);
    let [spins, spin_time] =
        [Count::Spins, Count::SpinTime].map(|count| total(&|shard| &shard.counts[count as usize]));
    let mut text = format!(
        "marcel: {tasks} tasks, {task_steals} task steals, {thread_steals} thread steals, {hand_offs} hand-offs\n"
    );
    if tasks > 0 {
        let (nanos_per_tick, reading) = calibrate();
        let [allocation, dependences, enqueue, release] = [0, 1, 2, 3].map(|index| {
            let ticks = total(&|shard| &shard.ticks[index])
                .saturating_sub(reading * total(&|shard| &shard.laps[index]));
            ticks as f64 * nanos_per_tick / tasks as f64
        });
        text += &format!(
            "marcel: ns per task: allocation {allocation:.1}, dependence check {dependences:.1}, enqueue {enqueue:.1}, release {release:.1}\n"
        );
    }
    let spin_time = Duration::from_micros(spin_time);
    if spins >= MANY_SPINS && spin_time >= MUCH_SPINNING {
        text += &format!(
            "marcel: {spins} times, for {spin_time:.1?} in all, a thread seemed to spin on a team-mate that had no processor: \
             a call to sched_yield() in such a loop makes the wait short\n"
        );
    }
    os::write_error(text.as_bytes());
}
