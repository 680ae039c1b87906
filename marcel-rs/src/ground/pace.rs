//! Making the kernel take short turns among threads that spin on each other.
//!
//! Once such threads have carriers of their own, each wait lasts for a kernel time slice. But the
//! kernel also chooses again whenever a thread wakes. So a *metronome*, which does nothing but
//! wake on their CPUs, shortens the turns with no signal. On a machine of several domains it is bound to
//! where they last ran, or it would wake far from them. Within one, the runtime binds nothing unasked.
//!
//! Short turns only slow down threads that compute. The monitor therefore tries them, and keeps them
//! for as long as they make stalled stretches end several times as often.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use super::Ground;
use super::monitor::JOINED_BY_MONITOR;
use crate::os;

/// A metronome is several kernel threads, each with its beat. One that has used its share of a crowded
/// CPU is not let in when it wakes, and would wait for the kernel's tick if no other woke.
const BEATS_US: [u64; 6] = [150, 170, 190, 210, 235, 260];
/// The most workers that have one at a time.
const MOST: usize = 8;
/// How long a metronome outlasts the need for it.
const LINGER: Duration = Duration::from_millis(10);
/// How often it asks where the threads are, and of how many.
const FOLLOW_EVERY: Duration = Duration::from_millis(20);
const MOST_FOLLOWED: usize = 8;
const ANY_CPU: usize = usize::MAX;
/// How many stalled stretches make up a measurement with the kernel's own turns.
const SAMPLE: u32 = 6;
const LEAST_GAIN: u32 = 2;
const LONGEST_TRIAL: Duration = Duration::from_millis(250);
/// A failed trial is followed by a rest, which doubles with each failure up to this many trials.
const LONGEST_REST: u32 = 64;
/// How many trials in a row may pass before the measurement is made again.
const RUN: std::ops::Range<u32> = 16..128;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Measuring,
    /// Short turns stay if `goal` stretches end within `length`, up to `left` more times.
    Trying {
        length: Duration,
        goal: u32,
        left: u32,
    },
    Resting(Duration),
}

/// The trials on one worker. Their clock runs only while some carrier is stalled there.
#[derive(Clone)]
pub(super) struct Trials {
    step: Step,
    time: Duration,
    ends: u32,
    run: u32,
    rest: u32,
}

impl Trials {
    pub fn new() -> Self {
        Self {
            step: Step::Measuring,
            time: Duration::ZERO,
            ends: 0,
            run: RUN.start,
            rest: 0,
        }
    }

    /// Accounts for `time` in which `ends` stretches ended. Returns whether to keep turns short.
    pub fn advance(&mut self, time: Duration, ends: u32) -> bool {
        (self.time, self.ends) = (self.time + time, self.ends + ends);
        let next = match self.step {
            Step::Measuring if self.ends >= SAMPLE && !self.time.is_zero() => {
                let length = self.time.min(LONGEST_TRIAL);
                let usual = f64::from(self.ends) * length.div_duration_f64(self.time);
                let goal = (LEAST_GAIN * usual.ceil() as u32).max(SAMPLE);
                Some(Step::Trying {
                    length,
                    goal,
                    left: self.run,
                })
            }
            Step::Trying { length, goal, .. } if self.time >= length && self.ends < goal => {
                let rest = self.rest;
                (self.run, self.rest) = (RUN.start, (2 * rest).clamp(2, LONGEST_REST));
                Some(Step::Resting(rest * length))
            }
            Step::Trying {
                length, left: 0, ..
            } if self.time >= length => {
                self.run = RUN.end.min(2 * self.run);
                Some(Step::Measuring)
            }
            Step::Trying { length, goal, left } if self.time >= length => {
                self.rest /= 2;
                Some(Step::Trying {
                    length,
                    goal,
                    left: left - 1,
                })
            }
            Step::Resting(length) if self.time >= length => Some(Step::Measuring),
            _ => None,
        };
        if let Some(step) = next {
            (self.step, self.time, self.ends) = (step, Duration::ZERO, 0);
        }
        matches!(self.step, Step::Trying { .. })
    }
}

/// Its kernel threads end when it is dropped.
struct Metronome {
    /// Where each of them is to beat.
    cpus: [Arc<AtomicUsize>; BEATS_US.len()],
    needed_at: Instant,
    next_move: Instant,
}

/// Wakes on the CPU that `wanted` names, for as long as that exists.
fn beat(period: Duration, wanted: &Weak<AtomicUsize>) {
    os::ask_for_prompt_wakeups();
    let mut bound = ANY_CPU;
    while let Some(cpu) = wanted.upgrade().map(|cpu| cpu.load(Relaxed)) {
        if cpu != bound {
            os::CpuMask::new([cpu]).apply(0);
            bound = cpu;
        }
        std::thread::sleep(period);
    }
}

impl Metronome {
    /// If no kernel thread can be had, turns just stay long.
    fn start(ground: &'static Ground, now: Instant) -> Self {
        let cpus = BEATS_US.map(|period| {
            let cpu = Arc::new(AtomicUsize::new(ANY_CPU));
            let wanted = Arc::downgrade(&cpu);
            let _ = ground.pthread(c"marcel-pace").start(Box::new(move || {
                beat(Duration::from_micros(period), &wanted);
                JOINED_BY_MONITOR
            }));
            cpu
        });
        Self {
            cpus,
            needed_at: now,
            next_move: now,
        }
    }

    /// Shares its beats among the CPUs of some kernel threads.
    fn follow(&self, kernel_threads: impl Iterator<Item = u32>) {
        let found = kernel_threads.take(MOST_FOLLOWED).filter_map(os::last_cpu);
        let found: BTreeSet<_> = found.collect();
        for (wanted, &cpu) in self.cpus.iter().zip(found.iter().cycle()) {
            wanted.store(cpu, Relaxed);
        }
    }
}

/// By worker.
#[derive(Default)]
pub(super) struct Metronomes(BTreeMap<usize, Metronome>);

impl Metronomes {
    /// Keeps a metronome going for a worker, beside the kernel threads that take turns for it.
    pub fn keep(
        &mut self,
        ground: &'static Ground,
        worker: usize,
        kernel_threads: impl Iterator<Item = u32>,
        now: Instant,
    ) {
        if self.0.len() >= MOST && !self.0.contains_key(&worker) {
            return;
        }
        let metronome = (self.0.entry(worker)).or_insert_with(|| Metronome::start(ground, now));
        metronome.needed_at = now;
        let has_domains = ground.machine.cache_count() > 1 || ground.machine.node_count() > 1;
        if has_domains && now >= metronome.next_move {
            metronome.next_move = now + FOLLOW_EVERY;
            metronome.follow(kernel_threads);
        }
    }

    /// Stops those that are not needed any more, and tells whether any is left.
    pub fn prune(&mut self, now: Instant) -> bool {
        self.0.retain(|_, it| now - it.needed_at < LINGER);
        !self.0.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The share of a minute with short turns, if a stretch ends every so many milliseconds.
    fn paced_share(usual: u32, paced: u32) -> f64 {
        let (mut trials, mut is_paced, mut count) = (Trials::new(), false, 0);
        for millisecond in 1..=60_000u32 {
            let ends = millisecond.is_multiple_of(if is_paced { paced } else { usual });
            is_paced = trials.advance(Duration::from_millis(1), ends.into());
            count += u32::from(is_paced);
        }
        f64::from(count) / 60_000.0
    }

    #[test]
    fn a_metronome_goes_to_the_cpu_of_the_threads_that_it_follows() {
        let now = Instant::now();
        let metronome = Metronome {
            cpus: BEATS_US.map(|_| Arc::new(AtomicUsize::new(ANY_CPU))),
            needed_at: now,
            next_move: now,
        };
        let (wanted, (sender, id)) = (
            Arc::downgrade(&metronome.cpus[5]),
            std::sync::mpsc::channel(),
        );
        let beating = std::thread::spawn(move || {
            sender.send(os::kernel_thread_id()).unwrap();
            beat(Duration::from_micros(BEATS_US[5]), &wanted);
        });
        let (id, all) = (id.recv().unwrap(), os::CpuMask::of_caller());
        for cpu in all.cpus().take(2) {
            os::CpuMask::new([cpu]).apply(0);
            metronome.follow([os::kernel_thread_id()].into_iter());
            while !os::CpuMask::of(id).cpus().eq([cpu]) {
                assert!(
                    now.elapsed() < Duration::from_secs(60),
                    "it is not on {cpu}"
                );
                std::thread::yield_now();
            }
        }
        all.apply(0);
        drop(metronome);
        beating.join().unwrap();
    }

    #[test]
    fn short_turns_stay_only_where_they_pay() {
        assert!(paced_share(16, 1) > 0.95);
        assert!(paced_share(16, 16) < 0.04);
        assert!(paced_share(2000, 2000) < 0.04);
        assert_eq!(paced_share(u32::MAX, u32::MAX), 0.0);
    }
}
