//! The monitor's watch on one worker: noticing that its carrier is stuck, and handing the seat off.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::pace::Trials;
use super::stall::BRISK;
use super::{Carrier, Thread};
use crate::arch::{self, MICROSECOND};
use crate::runtime::Runtime;
use crate::stats::{self, Count};
use crate::{Bind, os, trace};

/// The time between looks for `SPREE` after a thread was found blocked.
const HASTY: Duration = Duration::from_micros(30);
const SPREE: Duration = Duration::from_micros(500);
/// How long a worker remembers that its threads needed each other.
const MEMORY: Duration = Duration::from_secs(10);
/// How long a hand-off may fail for want of a kernel thread.
const GIVE_UP: Duration = Duration::from_secs(10);

struct Relieved {
    carrier: &'static Carrier,
    /// The id of the thread that it is stuck in.
    thread: u64,
    /// `None` if it is blocked.
    burned_for: Option<Duration>,
}

/// What the monitor remembers of one worker.
#[derive(Clone)]
pub(super) struct Watch {
    /// The holder and the count of stretches at the last look that found threads waiting.
    seen: Option<(usize, u32)>,
    since: Instant,
    /// The time and the holder's CPU time at the first look at this stretch, and at the last.
    first_cpu: Duration,
    last: (Instant, Duration),
    last_hand_off: Instant,
    was_blocked: bool,
    /// The carriers that were relieved here as they burned CPU, and were still at it at `paced_at`.
    burners: Vec<&'static Carrier>,
    paced_at: Instant,
    trials: Trials,
    failing_since: Option<Instant>,
}

impl Watch {
    pub fn new(now: Instant) -> Self {
        let zero = Duration::ZERO;
        Self {
            seen: None,
            since: now,
            first_cpu: zero,
            last: (now, zero),
            last_hand_off: now,
            was_blocked: false,
            burners: Vec::new(),
            paced_at: now,
            trials: Trials::new(),
            failing_since: None,
        }
    }

    /// Whether the carriers that are stalled on the worker should take short turns.
    pub fn wants_pace(&mut self, pu: usize, now: Instant) -> bool {
        let (since, before) = (
            std::mem::replace(&mut self.paced_at, now),
            self.burners.len(),
        );
        self.burners
            .retain(|carrier| carrier.stalled_on.load(Relaxed) == pu as u32 + 1);
        before > 0
            && self
                .trials
                .advance(now - since, (before - self.burners.len()) as u32)
    }

    pub fn has_burners(&self) -> bool {
        !self.burners.is_empty()
    }

    /// Looks at a worker. Returns how soon to look again, if threads are waiting for it.
    pub fn look(
        &mut self,
        runtime: &'static Runtime,
        pu: usize,
        now: Instant,
        recorder: &trace::Recorder,
    ) -> Option<Duration> {
        let worker = &runtime.workers[pu];
        let stalls = &worker.stalls;
        let calm_for = now - self.last_hand_off;
        if calm_for > MEMORY && stalls.needed.load(Relaxed) != 0 {
            stalls.needed.store(0, Relaxed);
        }
        // Threads may wait here only now and then, as a policy moves them, so `seen` outlasts the gaps.
        let before = self.seen;
        let carrier = Carrier::holding(worker).filter(|_| runtime.has_work(worker))?;
        let holder = carrier.token();
        self.seen = Some((holder, carrier.stretches.load(Relaxed)));
        let kernel_thread = carrier.kernel_thread.load(Relaxed);
        let cpu = os::cpu_time(kernel_thread);
        let (last_look, last_cpu) = std::mem::replace(&mut self.last, (now, cpu));
        let thread = carrier.running.load(Relaxed);
        // Threads tend to block one after another, and then a second look is not waited for.
        let is_spree = self.was_blocked && calm_for < SPREE;
        let is_new = before != self.seen || thread == 0;
        if is_new {
            (self.since, self.first_cpu, self.failing_since) = (now, cpu, None);
        }
        let starved = cpu.saturating_sub(last_cpu) < (now - last_look) / 2;
        let blocked = match is_new {
            true => is_spree && thread != 0 && os::is_blocked(kernel_thread) == Some(true),
            false => starved && os::is_blocked(kernel_thread).unwrap_or(cpu == last_cpu),
        };
        if is_new && !blocked {
            // The longer that no hand-off was needed, the less often we take a CPU to look.
            return Some(if is_spree {
                HASTY
            } else {
                (calm_for / 16).max(BRISK)
            });
        }

        // If it is waiting at all, it is most likely for its own team.
        let team = carrier.team.load(Relaxed);
        let is_mate = |thread: &Thread| thread.placement.team() == team;
        let mates = runtime
            .served_by(worker)
            .find(|runqueue| runqueue.holds(is_mate));
        let (stuck_for, patience) = (now - self.since, stalls.patience(mates.is_some()));
        // Time that the kernel gave to others says nothing about this thread.
        let share = patience / (2 * (stalls.burning.load(Relaxed) + 1));
        let has_burned = cpu.saturating_sub(self.first_cpu) >= share;
        if !blocked && (stuck_for < patience || !has_burned) {
            return Some(
                (stuck_for / 2)
                    .min(patience.saturating_sub(stuck_for))
                    .max(BRISK),
            );
        }
        mates
            .filter(|_| !blocked)
            .inspect(|runqueue| runqueue.promote(is_mate));

        let relieved = Relieved {
            carrier,
            thread,
            burned_for: (!blocked).then_some(stuck_for),
        };
        Some(self.hand_off(runtime, pu, relieved, now, recorder))
    }

    /// Gives a worker's seat to a spare. Returns how soon to look again.
    fn hand_off(
        &mut self,
        runtime: &'static Runtime,
        pu: usize,
        relieved: Relieved,
        now: Instant,
        recorder: &trace::Recorder,
    ) -> Duration {
        let Relieved {
            carrier,
            thread,
            burned_for,
        } = relieved;
        let (worker, stalls) = (&runtime.workers[pu], &runtime.workers[pu].stalls);
        let spare = match runtime.claim_spare() {
            Ok(spare) => spare,
            Err(error) if now - *self.failing_since.get_or_insert(now) > GIVE_UP => {
                os::out_of_threads(&error)
            }
            Err(_) => return Duration::MAX,
        };
        if let Some(stuck_for) = burned_for.filter(|_| carrier.stalled_on.load(Relaxed) == 0) {
            stalls.burning.fetch_add(1, Relaxed);
            stalls
                .honest_us
                .store(stalls.honest_us.load(Relaxed) / 2, Relaxed);
            carrier.stalled_at.store(
                arch::ticks().wrapping_sub(stuck_for.as_micros() as u64 * MICROSECOND),
                Relaxed,
            );
            carrier.stalled_on.store(pu as u32 + 1, Relaxed);
            self.burners.push(carrier);
        }
        if worker.seat.pass(carrier.token(), spare.token()) {
            stats::count(pu, Count::HandOffs, 1);
            recorder.record(trace::Event::HandOff {
                pu,
                thread,
                at: trace::now(),
            });
            // The kernel can balance the extra kernel threads only if they are free to move.
            if runtime.config.bind != Bind::Always && carrier.bound_to.load(Relaxed) != 0 {
                runtime.cpus.apply(carrier.kernel_thread.load(Relaxed));
                carrier.bound_to.store(0, Relaxed);
            }
        } else {
            carrier.end_stall(None);
        }
        spare.ring(Some(pu));
        (self.last_hand_off, self.was_blocked) = (now, burned_for.is_none());
        if self.was_blocked { HASTY } else { BRISK }
    }
}
