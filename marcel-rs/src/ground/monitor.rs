//! The monitor: a kernel thread that makes sure that every ready thread gets to run.
//!
//! It looks at the workers every few milliseconds while threads wait in runqueues, and otherwise
//! sleeps. It goes dormant as a carrier leaves its seat: it says so first, and then looks at each
//! runqueue, while whoever pushes looks at the monitor's state afterwards.

use std::io;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::{Duration, Instant};

use super::pace::Metronomes;
use super::timers::Timers;
use super::watch::Watch;
use super::{Carriers, End, Ground, ThreadList, Worker, current, steal};
use crate::protocol::seat::{FREE, RESERVED};
use crate::protocol::spin::SpinLock;
use crate::{os, trace};

/// The longest time between two looks.
const LEISURELY: Duration = Duration::from_millis(4);
/// How long the monitor keeps looking after the last thread was seen waiting.
const LINGER: Duration = Duration::from_millis(40);
/// How long threads may keep waking each other ahead of those that wait in their runqueue.
const TIME_SLICE: Duration = Duration::from_millis(20);
const IDLE_HOOKS_PER_LOOK: usize = 4;

pub(super) const JOINED_BY_MONITOR: os::Ending =
    os::Ending::Unnoticed(|| _ = Ground::started().inspect(|ground| ground.monitor.nudge()));

#[derive(Clone, Copy, Default, PartialEq)]
enum Life {
    #[default]
    Absent,
    Running,
    /// It ends at its next look, unless it finds that it is needed.
    Stopping,
}

#[derive(Default)]
pub(crate) struct Monitor {
    is_watching: AtomicBool,
    life: SpinLock<Life>,
    /// A seat is reserved for a spare that does not exist.
    lacks_spares: AtomicBool,
    /// Counts the calls for its attention; it sleeps on this.
    pokes: AtomicU32,
    pub(super) timers: Timers,
}

impl Monitor {
    /// Makes sure that it is watching.
    #[inline]
    pub fn alert(&self, ground: &'static Ground) {
        if !self.is_watching.load(Acquire) {
            self.poke(ground);
        }
    }

    /// Makes it look at once, and go on looking.
    #[cold]
    pub fn poke(&self, ground: &'static Ground) {
        self.is_watching.store(true, Release);
        self.start(ground)
            .unwrap_or_else(|error| os::out_of_threads(&error));
        self.nudge();
    }

    /// Makes it look once, if it has started. A signal handler may call this.
    pub fn nudge(&self) {
        self.pokes.fetch_add(1, AcqRel);
        os::futex_wake(&self.pokes);
    }

    pub(super) fn ask_for_spares(&self) {
        self.lacks_spares.store(true, Release);
        self.nudge();
    }

    pub fn start(&self, ground: &'static Ground) -> io::Result<()> {
        if std::mem::replace(&mut *self.life.lock(), Life::Running) != Life::Absent {
            return Ok(());
        }
        let started = ground
            .pthread(c"marcel-monitor")
            .spawn(move || Rounds::new(ground).run());
        started.inspect_err(|_| *self.life.lock() = Life::Absent)
    }

    /// Ends it unless it is needed, and then waits for the runtime's other pthreads that are ending.
    pub(super) fn stop(&self) {
        let mut life = self.life.lock();
        if *life == Life::Running {
            *life = Life::Stopping;
        }
        drop(life);
        self.nudge();
        os::await_all_ended();
    }
}

/// What the monitor remembers of one runqueue.
#[derive(Clone)]
struct Backlog {
    era: Option<u32>,
    /// When the era or the time slice began.
    since: Instant,
    turn: usize,
}

struct Rounds {
    ground: &'static Ground,
    watches: Vec<Watch>,
    backlogs: Vec<Backlog>,
    recorder: trace::Recorder,
    metronomes: Metronomes,
    last_busy: Instant,
    next_slice: Instant,
    next_census: Instant,
    /// The sleeping worker that the policy's idle hook was last called for.
    last_idle: usize,
}

fn is_free(worker: &Worker) -> bool {
    worker.seat.holder() == FREE
}

impl Rounds {
    fn new(ground: &'static Ground) -> Self {
        let now = Instant::now();
        Self {
            ground,
            watches: Vec::new(),
            backlogs: Vec::new(),
            recorder: trace::Recorder::new(),
            metronomes: Metronomes::default(),
            last_busy: now,
            last_idle: 0,
            next_slice: now + ground.settings.wants.slice.unwrap_or_default(),
            next_census: now,
        }
    }

    fn run(mut self) {
        os::ask_for_prompt_wakeups();
        let monitor = &self.ground.monitor;
        let mut was_dormant = false;
        loop {
            let pokes = monitor.pokes.load(Acquire);
            if self.may_end() {
                return;
            }
            let now = Instant::now();
            let alarm = monitor.timers.fire(now).map(|deadline| deadline - now);
            let needed = self.round(now);
            let has_endings = os::join_ended();
            if needed.is_some() || was_dormant && monitor.is_watching.load(Acquire) {
                self.last_busy = now;
            }
            was_dormant = now - self.last_busy > LINGER && !has_endings && self.go_dormant();
            let look = (!was_dormant).then(|| needed.map_or(LEISURELY, |soon| soon.min(LEISURELY)));
            let look = look.or_else(|| self.end_if_deserted(now));
            os::futex_wait(&monitor.pokes, pokes, look.into_iter().chain(alarm).min());
        }
    }

    /// Whoever needs it after this finds it dormant, and so takes the lock and starts another.
    fn may_end(&self) -> bool {
        let monitor = &self.ground.monitor;
        let mut life = monitor.life.lock();
        if *life == Life::Stopping {
            let is_unused =
                current::callers() == 1 && monitor.timers.is_empty() && self.go_dormant();
            *life = if is_unused {
                Life::Absent
            } else {
                Life::Running
            };
        }
        *life == Life::Absent
    }

    fn is_quiet(&self) -> bool {
        self.ground.all_runqueues().iter().all(|it| it.is_empty())
    }

    /// A process ends with its last thread, and the runtime's own must not count. Returns how soon
    /// to look again, if no caller is left to say when it ends.
    fn end_if_deserted(&self, now: Instant) -> Option<Duration> {
        if current::callers() != 0 {
            return None;
        }
        if os::is_deserted() {
            let mut is_idle = self.is_quiet();
            Carriers::visit_threads(|_| is_idle = false);
            if is_idle && !self.ground.monitor.is_watching.load(Acquire) {
                std::process::exit(0);
            }
        }
        Some((now - self.last_busy).clamp(LINGER, Duration::from_secs(2)))
    }

    fn go_dormant(&self) -> bool {
        let is_watching = &self.ground.monitor.is_watching;
        is_watching.swap(false, AcqRel);
        let is_quiet = self.is_quiet();
        if !is_quiet {
            is_watching.store(true, Release);
        }
        is_quiet
    }

    /// Looks at everything once. Returns how soon to look again, if anything needs watching.
    fn round(&mut self, now: Instant) -> Option<Duration> {
        let (ground, workers) = (self.ground, self.ground.workers());
        if ground.monitor.lacks_spares.swap(false, AcqRel) {
            // Someone else may be staffing some of them, and then one carrier finds that it is late.
            let reserved = workers.iter().filter(|it| it.seat.holder() == RESERVED);
            reserved.for_each(|worker| ground.spares.staff(ground, worker.index));
        }
        let (fresh, runqueues) = (
            Backlog {
                era: None,
                since: now,
                turn: 0,
            },
            ground.runqueues(),
        );
        self.backlogs.resize(runqueues.len(), fresh);
        self.watches.resize_with(workers.len(), || Watch::new(now));

        let mut idle = self.count_idle_pus(now);
        for runqueue in (0..runqueues.len()).filter(|&index| index != ground.aside()) {
            self.tend(runqueue, now, &mut idle);
        }
        ground.sweep(ground.aside());
        ground.call(|hooks| hooks.round());
        let slice = self.call_policy(now);

        for (worker, watch) in self.watches.iter_mut().enumerate() {
            if watch.wants_pace(worker, now) {
                self.metronomes.keep(ground, worker, now);
            }
        }
        let is_pacing = self.metronomes.prune(now) || self.watches.iter().any(Watch::has_burners);
        (self.watches.iter_mut().zip(workers))
            .filter_map(|(watch, worker)| watch.look(ground, worker, now, &self.recorder))
            .chain(slice)
            .chain(is_pacing.then_some(LEISURELY))
            .min()
    }

    /// How many more kernel threads would each have a PU.
    fn count_idle_pus(&mut self, now: Instant) -> usize {
        let (of_pus, private) = self.ground.workers().split_at(self.ground.pu_count());
        let free = || of_pus.iter().filter(|worker| is_free(worker));
        if now >= self.next_census {
            self.next_census = now + LEISURELY;
            for worker in free() {
                let is_asleep = |caller: &&super::Carrier| {
                    os::is_blocked(caller.kernel_thread.load(Relaxed)) != Some(false)
                };
                if worker.busy_caller().filter(is_asleep).is_some() {
                    worker.left_by.store(0, Relaxed);
                }
            }
        }
        let idle = free()
            .filter(|worker| worker.busy_caller().is_none())
            .count();
        idle.saturating_sub(private.iter().filter(|worker| !is_free(worker)).count())
    }

    /// Calls the hooks that are due. Returns the time until the next slice, if that matters.
    fn call_policy(&mut self, now: Instant) -> Option<Duration> {
        let (ground, wants) = (self.ground, self.ground.settings.wants);
        let (count, is_asleep) = (ground.pu_count(), |pu: &usize| is_free(ground.worker(*pu)));
        if wants.idle && !ground.runqueues().iter().all(|queue| queue.looks_empty()) {
            // A worker that sleeps cannot ask the policy itself. Each call copies every tree.
            let in_turn = (self.last_idle + 1..).take(count).map(|pu| pu % count);
            for pu in in_turn.filter(is_asleep).take(IDLE_HOOKS_PER_LOOK) {
                ground.call(|hooks| hooks.idle(pu));
                self.last_idle = pu;
            }
        }
        let slice = wants.slice?;
        if (0..count).all(|pu| is_asleep(&pu)) && ground.runqueue(ground.aside()).looks_empty() {
            return None;
        }
        if now >= self.next_slice {
            ground.call(|hooks| hooks.tick());
            self.next_slice = now + slice;
        }
        Some(self.next_slice - now)
    }

    /// Finds a worker for threads that have waited since the last look.
    fn tend(&mut self, index: usize, now: Instant, idle: &mut usize) {
        let (ground, backlog) = (self.ground, &mut self.backlogs[index]);
        let runqueue = ground.runqueue(index);
        let before = std::mem::replace(&mut backlog.era, runqueue.era());
        if before.is_none() || before != backlog.era {
            backlog.since = now;
            return;
        }

        let servers = ground.workers_under(index);
        for worker in ground.reserve_seats(index).take(runqueue.len() as usize) {
            ground.spares.staff(ground, worker);
            *idle = idle.saturating_sub(1);
        }
        let (pus, near) = (ground.pu_count(), servers.start % ground.pu_count());
        let is_idle = |worker: &Worker| is_free(worker) && worker.busy_caller().is_none();
        let nearest = (0..pus).map(|rank| ground.next_to_fill(near, rank));
        let mut thieves = nearest.filter(|&pu| is_idle(ground.worker(pu)));
        while *idle > 0
            && ground.settings.steals
            && let Some(pu) = thieves.next()
            && steal::take(ground, index, pu, &self.recorder, |_| true)
        {
            *idle -= 1;
        }

        if now - backlog.since > TIME_SLICE {
            backlog.since = now;
            backlog.turn += 1;
            // Workers look bottom first, so a busy leaf can keep them from ever looking here.
            let worker = servers.start + backlog.turn % servers.len();
            let leaf = ground.worker(worker).leaf();
            if !runqueue.call_time()
                && leaf != index
                && let Some(thread) = runqueue.pop(|_| true)
            {
                ground.enqueue(leaf, ThreadList::of(thread), End::Back);
            }
        }
    }
}
