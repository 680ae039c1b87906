//! The monitor's watch on one worker: noticing that its carrier is stuck, and handing the seat off.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::pace::Trials;
use super::stall::BRISK;
use super::{Carrier, Ground, Group, Runqueue, Thread, Worker, plain};
use crate::stats::{self, Count};
use crate::{arch, os, trace};

/// The time between looks for `SPREE` after a thread was found blocked.
const HASTY: Duration = Duration::from_micros(30);
const SPREE: Duration = Duration::from_micros(500);
/// How long a worker remembers that its threads needed each other.
const MEMORY: Duration = Duration::from_secs(10);
/// How long a hand-off may fail for want of a kernel thread.
const GIVE_UP: Duration = Duration::from_secs(10);

/// What the holder of a seat is doing.
enum Finding {
    /// It has switched threads since the last look, or is in none.
    Moving,
    Blocked,
    /// It is in the same stretch, and has used this much CPU time in it.
    Burning(Duration),
}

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
    /// The last look found it stuck, or likely to be again at once.
    pub is_troubled: bool,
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
            is_troubled: false,
            burners: Vec::new(),
            paced_at: now,
            trials: Trials::new(),
            failing_since: None,
        }
    }

    /// Whether the carriers that are stalled on the worker should take short turns.
    pub fn wants_pace(&mut self, worker: usize, now: Instant) -> bool {
        let (since, before) = (
            std::mem::replace(&mut self.paced_at, now),
            self.burners.len(),
        );
        self.burners.retain(|carrier| carrier.stall.is_on(worker));
        before > 0
            && self
                .trials
                .advance(now - since, (before - self.burners.len()) as u32)
    }

    /// The kernel threads that take turns for the worker.
    pub fn kernel_threads(&self, worker: &Worker) -> impl Iterator<Item = u32> {
        let carriers = worker
            .holder()
            .into_iter()
            .chain(self.burners.iter().copied());
        carriers.map(|carrier| carrier.kernel_thread.load(Relaxed))
    }

    pub fn has_burners(&self) -> bool {
        !self.burners.is_empty()
    }

    /// Looks at a worker. Returns how soon to look again, if threads are waiting for it.
    pub fn look(
        &mut self,
        ground: &'static Ground,
        worker: &Worker,
        now: Instant,
        recorder: &trace::Recorder,
    ) -> Option<Duration> {
        let (stalls, calm_for) = (&worker.stalls, now - self.last_hand_off);
        if calm_for > MEMORY && stalls.needed.load(Relaxed) != 0 {
            stalls.needed.store(0, Relaxed);
        }
        let carrier = worker.holder().filter(|_| worker.has_work(ground))?;
        // Threads tend to block one after another, and then a second look is not waited for.
        let is_spree = self.was_blocked && calm_for < SPREE;
        let thread = carrier.running.load(Relaxed);
        let finding = self.observe(carrier, thread != 0, is_spree, now);
        self.is_troubled = is_spree || !matches!(finding, Finding::Moving);
        let burned = match finding {
            // The longer that no hand-off was needed, the less often we take a CPU to look.
            Finding::Moving if is_spree => return Some(HASTY),
            Finding::Moving => return Some((calm_for / 16).max(BRISK)),
            Finding::Blocked => None,
            Finding::Burning(cpu) => Some(cpu),
        };

        // If it is waiting at all, it is most likely for its own team.
        let team = carrier.team.load(Relaxed);
        let is_mate = |thread: &Thread| thread.team.load(Relaxed) == team;
        let mates = worker
            .served(ground)
            .find_map(|runqueue| Some((runqueue, runqueue.find(is_mate, team_of)?)));
        let stuck_for = now - self.since;
        if let Some(cpu) = burned {
            let patience = stalls.patience(mates.is_some());
            if !stalls.is_due(patience, stuck_for, cpu) {
                let soon = (stuck_for / 2).min(patience.saturating_sub(stuck_for));
                return Some(soon.max(BRISK));
            }
            mates.inspect(|(runqueue, _)| runqueue.promote(is_mate));
        } else if let Some((_, Some(team))) = mates
            && let was_plain = team.is_plain()
            && team.note_block(arch::ticks())
        {
            match was_plain {
                true => worker.served(ground).for_each(send_home),
                false => (ground.filled_runqueues()).for_each(|it| send_home(ground.runqueue(it))),
            }
            if !worker.has_work(ground) {
                return Some(BRISK);
            }
        }

        let relieved = Relieved {
            carrier,
            thread,
            burned_for: burned.map(|_| stuck_for),
        };
        Some(self.hand_off(ground, worker, relieved, now, recorder))
    }

    /// Compares the holder of the seat with what it was at the last look that found threads waiting.
    /// They may wait only now and then, as a policy moves them, so `seen` outlasts the gaps.
    fn observe(
        &mut self,
        carrier: &Carrier,
        is_in_thread: bool,
        is_spree: bool,
        now: Instant,
    ) -> Finding {
        let seen = (carrier.token(), carrier.stretches.load(Relaxed));
        let before = self.seen.replace(seen);
        let kernel_thread = carrier.kernel_thread.load(Relaxed);
        let cpu = os::cpu_time(kernel_thread);
        let (last_look, last_cpu) = std::mem::replace(&mut self.last, (now, cpu));
        let is_same_holder = before.is_some_and(|(holder, _)| holder == seen.0);
        let is_starved = is_same_holder && cpu.saturating_sub(last_cpu) < (now - last_look) / 2;
        if before == Some(seen) && is_in_thread {
            return match is_starved && os::is_blocked(kernel_thread).unwrap_or(cpu == last_cpu) {
                true => Finding::Blocked,
                false => Finding::Burning(cpu.saturating_sub(self.first_cpu)),
            };
        }
        (self.since, self.first_cpu, self.failing_since) = (now, cpu, None);
        // Threads that each block briefly are never seen twice, but leave their carrier starved.
        let may_be_blocked = is_in_thread && (is_spree || is_starved);
        match may_be_blocked && os::is_blocked(kernel_thread) == Some(true) {
            true => Finding::Blocked,
            false => Finding::Moving,
        }
    }

    /// Gives a worker's seat to a spare. Returns how soon to look again.
    fn hand_off(
        &mut self,
        ground: &'static Ground,
        worker: &Worker,
        relieved: Relieved,
        now: Instant,
        recorder: &trace::Recorder,
    ) -> Duration {
        let Relieved {
            carrier,
            thread,
            burned_for,
        } = relieved;
        let spare = match ground.spares.claim(ground) {
            Ok(spare) => spare,
            Err(error) if now - *self.failing_since.get_or_insert(now) > GIVE_UP => {
                os::out_of_threads(&error)
            }
            Err(_) => return Duration::MAX,
        };
        if burned_for.is_some_and(|stuck_for| carrier.stall.begin(worker, stuck_for)) {
            if self.burners.is_empty() {
                self.paced_at = now;
            }
            self.burners.push(carrier);
        }
        if worker.seat.pass(carrier.token(), spare.token()) {
            stats::count(worker.index, Count::HandOffs, 1);
            recorder.record(trace::Event::HandOff {
                pu: worker.index % ground.pu_count(),
                thread,
                at: trace::now(),
            });
            let kernel_thread = carrier.kernel_thread.load(Relaxed);
            carrier.binding.release(ground, kernel_thread);
        } else {
            carrier.stall.end(ground, None);
        }
        spare.call(Some(worker.index));
        (self.last_hand_off, self.was_blocked) = (now, burned_for.is_none());
        if self.was_blocked { HASTY } else { BRISK }
    }
}

/// The innermost team of a queued thread.
fn team_of(thread: &Thread) -> Option<Arc<Group>> {
    let team = std::ptr::NonNull::new(thread.team.load(Relaxed))?.as_ptr();
    // SAFETY: every team's group lies in an `Arc`, which lasts while the thread is queued.
    unsafe {
        Arc::increment_strong_count(team);
        Some(Arc::from_raw(team))
    }
}

/// Sends the queued threads that should be plain to their homes.
fn send_home(runqueue: &Runqueue) {
    if !runqueue.looks_empty() {
        let mut leaving = runqueue.extract(Thread::belongs_at_home);
        while let Some(thread) = leaving.pop() {
            plain::send_home(thread);
        }
    }
}
