//! The monitor: a kernel thread that makes sure that every ready thread gets to run.
//!
//! It looks at the workers every few milliseconds while threads wait in runqueues, and otherwise
//! sleeps. It goes dormant as a carrier leaves its seat: it says so first, and then looks at each
//! runqueue under its lock, while whoever pushes looks at the monitor's state after the lock.

use std::io;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::{Duration, Instant};

use super::pace::Metronomes;
use super::timers::Timers;
use super::watch::Watch;
use super::{Chain, End, caller};
use crate::protocol::seat::FREE;
use crate::runtime::Runtime;
use crate::{bubble, dump, os, trace};

/// The longest time between two looks.
const LEISURELY: Duration = Duration::from_millis(4);
/// How long the monitor keeps looking after the last thread was seen waiting.
const LINGER: Duration = Duration::from_millis(40);
/// How long threads may keep waking each other ahead of those that wait in their runqueue.
const TIME_SLICE: Duration = Duration::from_millis(20);
const IDLE_HOOKS_PER_LOOK: usize = 4;

#[derive(Default)]
pub(crate) struct Monitor {
    is_watching: AtomicBool,
    is_started: AtomicBool,
    /// Counts the calls for its attention; it sleeps on this.
    pokes: AtomicU32,
    pub(super) timers: Timers,
}

impl Runtime {
    /// Makes sure that the monitor is watching.
    #[inline]
    pub fn alert_monitor(&'static self) {
        if !self.monitor.is_watching.load(Acquire) {
            self.monitor.is_watching.store(true, Release);
            self.poke_monitor();
        }
    }

    /// Makes the monitor look at once. Once it has started, a signal handler may call this.
    #[cold]
    pub fn poke_monitor(&'static self) {
        self.start_monitor()
            .unwrap_or_else(|error| os::out_of_threads(&error));
        self.monitor.pokes.fetch_add(1, AcqRel);
        os::futex_wake(&self.monitor.pokes);
    }

    pub fn start_monitor(&'static self) -> io::Result<()> {
        if self.monitor.is_started.swap(true, AcqRel) {
            return Ok(());
        }
        let started = self
            .pthread(c"marcel-monitor")
            .spawn(move || Rounds::new(self).run());
        started.inspect_err(|_| self.monitor.is_started.store(false, Release))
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
    runtime: &'static Runtime,
    watches: Vec<Watch>,
    backlogs: Vec<Backlog>,
    recorder: trace::Recorder,
    metronomes: Metronomes,
    last_busy: Instant,
    next_slice: Instant,
    /// The sleeping worker that the policy's idle hook was last called for.
    last_idle: usize,
}

impl Rounds {
    fn new(runtime: &'static Runtime) -> Self {
        let now = Instant::now();
        Self {
            runtime,
            watches: vec![Watch::new(now); runtime.workers.len()],
            backlogs: vec![
                Backlog {
                    era: None,
                    since: now,
                    turn: 0
                };
                runtime.aside()
            ],
            recorder: trace::Recorder::new(),
            metronomes: Metronomes::default(),
            last_busy: now,
            last_idle: 0,
            next_slice: now + runtime.wants.slice.unwrap_or_default(),
        }
    }

    fn run(mut self) {
        os::ask_for_prompt_wakeups();
        let (runtime, monitor) = (self.runtime, &self.runtime.monitor);
        let mut was_dormant = false;
        loop {
            let pokes = monitor.pokes.load(Acquire);
            let now = Instant::now();
            dump::print_if_asked(runtime);
            let alarm = monitor.timers.fire(now).map(|deadline| deadline - now);
            let needed = self.round(now);
            if needed.is_some() || was_dormant && monitor.is_watching.load(Acquire) {
                self.last_busy = now;
            }
            was_dormant = now - self.last_busy > LINGER && self.go_dormant();
            let look = (!was_dormant).then(|| needed.map_or(LEISURELY, |soon| soon.min(LEISURELY)));
            let look = look.or_else(|| self.end_if_deserted(now));
            os::futex_wait(&monitor.pokes, pokes, look.into_iter().chain(alarm).min());
        }
    }

    /// A process ends with its last thread, and the runtime's own must not count. Returns how soon
    /// to look again, if no caller is left to say when it ends.
    fn end_if_deserted(&self, now: Instant) -> Option<Duration> {
        if caller::has_callers() {
            return None;
        }
        if os::is_deserted() {
            let mut is_idle = self
                .runtime
                .runqueues
                .iter()
                .all(|runqueue| runqueue.is_empty());
            self.runtime.slots.tenants(|_| is_idle = false);
            if is_idle && !self.runtime.monitor.is_watching.load(Acquire) {
                std::process::exit(0);
            }
        }
        Some((now - self.last_busy).clamp(LINGER, Duration::from_secs(2)))
    }

    fn go_dormant(&self) -> bool {
        let is_watching = &self.runtime.monitor.is_watching;
        is_watching.swap(false, AcqRel);
        let is_quiet = self
            .runtime
            .runqueues
            .iter()
            .all(|runqueue| runqueue.is_empty());
        if !is_quiet {
            is_watching.store(true, Release);
        }
        is_quiet
    }

    /// Looks at everything once. Returns how soon to look again, if anything needs watching.
    fn round(&mut self, now: Instant) -> Option<Duration> {
        let runtime = self.runtime;
        let is_free = |pu: &usize| runtime.workers[*pu].seat.holder() == FREE;
        let mut idle = (0..runtime.workers.len()).filter(is_free).count();
        let is_active =
            idle < runtime.workers.len() || !runtime.runqueues[runtime.aside()].looks_empty();
        for runqueue in 0..runtime.aside() {
            self.tend(runqueue, now, &mut idle);
        }
        runtime.sweep(runtime.aside());
        bubble::settle_overdue(runtime);
        if runtime.wants.idle && !runtime.runqueues.iter().all(|queue| queue.looks_empty()) {
            // A worker that sleeps cannot ask the policy itself. Each call copies every tree.
            let count = runtime.workers.len();
            let in_turn = (self.last_idle + 1..).take(count).map(|pu| pu % count);
            for pu in in_turn.filter(is_free).take(IDLE_HOOKS_PER_LOOK) {
                bubble::idle(runtime, pu);
                self.last_idle = pu;
            }
        }

        let slice = runtime.wants.slice.filter(|_| is_active).map(|slice| {
            if now >= self.next_slice {
                bubble::tick(runtime);
                self.next_slice = now + slice;
            }
            self.next_slice - now
        });
        for (pu, watch) in self.watches.iter_mut().enumerate() {
            if watch.wants_pace(pu, now) {
                self.metronomes.keep(runtime, pu, now);
            }
        }
        let is_pacing = self.metronomes.prune(now) || self.watches.iter().any(Watch::has_burners);
        let watches = self.watches.iter_mut().enumerate();
        watches
            .filter_map(|(pu, watch)| watch.look(runtime, pu, now, &self.recorder))
            .chain(slice)
            .chain(is_pacing.then_some(LEISURELY))
            .min()
    }

    /// Finds a worker for threads that have waited since the last look.
    fn tend(&mut self, index: usize, now: Instant, idle: &mut usize) {
        let (runtime, backlog) = (self.runtime, &mut self.backlogs[index]);
        let runqueue = &runtime.runqueues[index];
        let before = std::mem::replace(&mut backlog.era, runqueue.era());
        if before.is_none() || before != backlog.era {
            backlog.since = now;
            return;
        }

        let pus = runtime.pus_under(index);
        let nearest = (1..runtime.workers.len()).map(|rank| runtime.neighbour(pus.start, rank));
        let mut asleep = [pus.start]
            .into_iter()
            .chain(nearest)
            .filter(|&pu| runtime.workers[pu].seat.holder() == FREE);
        while *idle > 0 && !runqueue.looks_empty() {
            let Some(pu) = asleep.next() else { break };
            if pus.contains(&pu) {
                if runtime.workers[pu].seat.reserve() {
                    runtime.staff(pu);
                }
            } else if !runtime.config.steal || !runtime.steal(index, pu, &self.recorder, |_| true) {
                break;
            }
            *idle -= 1;
        }

        if now - backlog.since > TIME_SLICE {
            backlog.since = now;
            backlog.turn += 1;
            // Workers look bottom first, so a busy leaf can keep them from ever looking here.
            let pu = pus.start + backlog.turn % pus.len();
            let leaf = runtime.workers[pu].leaf();
            if !runqueue.call_time()
                && leaf != index
                && let Some(thread) = runqueue.pop(|_| true)
            {
                runtime.enqueue(leaf, Chain::of(thread), End::Back);
            }
        }
    }
}
