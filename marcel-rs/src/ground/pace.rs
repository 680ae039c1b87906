//! Making the kernel take short turns among threads that spin on each other.
//!
//! Once such threads have carriers of their own, each wait lasts for a kernel time slice. But the
//! kernel also chooses again whenever a thread wakes. So a *metronome*, which does nothing but
//! wake on their CPU, shortens the turns with no signal.
//!
//! Short turns only slow down threads that compute. The monitor therefore tries them, and keeps them
//! for as long as they make stalled stretches end several times as often.

use std::collections::BTreeMap;
use std::sync::Arc;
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

/// The metronome of each worker that has one, and when it was last needed.
#[derive(Default)]
pub(super) struct Metronomes(BTreeMap<usize, (Arc<()>, Instant)>);

impl Metronomes {
    /// Keeps a metronome going for a worker. If no kernel thread can be had, turns just stay long.
    pub fn keep(&mut self, ground: &'static Ground, worker: usize, now: Instant) {
        let start = || {
            let lease = Arc::new(());
            for beat in BEATS_US.map(Duration::from_micros) {
                let lease = Arc::downgrade(&lease);
                let _ = ground.pthread(c"marcel-pace").start(Box::new(move || {
                    os::ask_for_prompt_wakeups();
                    while lease.strong_count() > 0 {
                        std::thread::sleep(beat);
                    }
                    JOINED_BY_MONITOR
                }));
            }
            (lease, now)
        };
        if self.0.len() < MOST || self.0.contains_key(&worker) {
            self.0.entry(worker).or_insert_with(start).1 = now;
        }
    }

    /// Stops those that are not needed any more, and tells whether any is left.
    pub fn prune(&mut self, now: Instant) -> bool {
        self.0.retain(|_, (_, needed)| now - *needed < LINGER);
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
    fn short_turns_stay_only_where_they_pay() {
        assert!(paced_share(16, 1) > 0.95);
        assert!(paced_share(16, 16) < 0.04);
        assert!(paced_share(2000, 2000) < 0.04);
        assert_eq!(paced_share(u32::MAX, u32::MAX), 0.0);
    }
}
