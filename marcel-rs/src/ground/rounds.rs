//! What the monitor does each time that it wakes.
//!
//! A *sweep* looks at the runqueues that are in use, and at the workers for which threads are waiting.
//! It is the rarer the larger the machine is. In between, the monitor looks only at the workers that it
//! has found stuck, each when its time has come.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::time::{Duration, Instant};

use super::monitor::{LINGER, Monitor};
use super::pace::Metronomes;
use super::watch::Watch;
use super::{Carrier, End, Ground, ThreadList, Worker, steal};
use crate::protocol::seat::{FREE, RESERVED};
use crate::{os, trace};

/// The longest time between two sweeps.
pub(super) const LEISURELY: Duration = Duration::from_millis(4);
/// The least, for each worker.
const PAUSE_PER_WORKER: Duration = Duration::from_micros(15);
/// How long threads may keep waking each other ahead of those that wait in their runqueue.
const TIME_SLICE: Duration = Duration::from_millis(20);
const IDLE_HOOKS_PER_LOOK: usize = 4;
/// How many PUs a census covers, and how many are tried before all the idle ones are listed.
const FEW_PUS: usize = 16;

/// What the monitor remembers of one runqueue.
#[derive(Clone)]
struct Backlog {
    era: Option<u32>,
    /// When the era or the time slice began.
    since: Instant,
    turn: usize,
    /// Its last era, whether or not that has ended, and when this was first seen.
    used: (u32, Instant),
}

pub(super) struct Rounds {
    ground: &'static Ground,
    watches: Vec<Watch>,
    backlogs: Vec<Backlog>,
    /// The workers that were stuck at the last look, by the time of the next.
    troubled: BTreeSet<(Instant, usize)>,
    /// The workers that have lost their seats' holders to threads that burn CPU still.
    burning: BTreeSet<usize>,
    /// No sweep comes before the first, and the last one asked for another at the second.
    next_sweep: (Instant, Option<Instant>),
    recorder: trace::Recorder,
    metronomes: Metronomes,
    next_slice: Instant,
    /// When the next census is due, and its first PU.
    next_census: (Instant, usize),
    /// The sleeping worker that the policy's idle hook was last called for.
    last_idle: usize,
}

fn is_free(worker: &Worker) -> bool {
    worker.seat.holder() == FREE
}

fn is_idle(worker: &Worker) -> bool {
    is_free(worker) && worker.busy_caller().is_none()
}

/// The PUs that a sweep may put to work. Nothing is counted or listed before it is needed.
#[derive(Default)]
struct IdlePus {
    room: Option<usize>,
    /// The first hardware threads of their cores, and the others.
    by_rank: Option<[BTreeSet<usize>; 2]>,
}

impl IdlePus {
    /// At least as many more kernel threads as would each have a PU. Those of private workers need one too.
    fn room(&mut self, ground: &Ground) -> &mut usize {
        self.room.get_or_insert_with(|| {
            let (of_pus, private) = ground.workers().split_at(ground.pu_count());
            match private.iter().filter(|worker| !is_free(worker)).count() {
                0 => of_pus.len(),
                busy => {
                    (of_pus.iter().filter(|worker| is_idle(worker)).count()).saturating_sub(busy)
                }
            }
        })
    }

    fn note_staffed(&mut self) {
        self.room = self.room.map(|room| room.saturating_sub(1));
    }

    fn nearest(&mut self, ground: &Ground, near: usize) -> Option<usize> {
        let ranks = (0..ground.pu_count().min(FEW_PUS)).take_while(|_| self.by_rank.is_none());
        let mut few = ranks.map(|rank| ground.worker(ground.neighbour(near, rank)));
        if let Some(worker) = few.find(|it| !it.is_sibling && is_idle(it)) {
            return Some(worker.index);
        }
        let of_rank = |is_sibling| {
            let all = (0..ground.pu_count()).map(|pu| ground.worker(pu));
            let idle = all.filter(|it| it.is_sibling == is_sibling && is_idle(it));
            idle.map(|worker| worker.index).collect()
        };
        for pus in self
            .by_rank
            .get_or_insert_with(|| [false, true].map(of_rank))
        {
            for runqueue in ground.worker(near).runqueues() {
                while let Some(&pu) = pus.range(ground.workers_under(runqueue)).next() {
                    if is_idle(ground.worker(pu)) {
                        return Some(pu);
                    }
                    pus.remove(&pu);
                }
            }
        }
        None
    }
}

impl Rounds {
    pub fn new(ground: &'static Ground) -> Self {
        let now = Instant::now();
        Self {
            ground,
            watches: Vec::new(),
            backlogs: Vec::new(),
            troubled: BTreeSet::new(),
            burning: BTreeSet::new(),
            next_sweep: (now, None),
            recorder: trace::Recorder::new(),
            metronomes: Metronomes::default(),
            last_idle: 0,
            next_slice: now + ground.settings.wants.slice.unwrap_or_default(),
            next_census: (now, 0),
        }
    }

    /// Returns how soon to come again, if anything needs watching.
    pub fn make(&mut self, now: Instant) -> Option<Duration> {
        let ground = self.ground;
        if ground.monitor.lacks_spares.swap(false, AcqRel) {
            // Someone else may be staffing some of them, and then one carrier finds that it is late.
            let workers = ground.workers().iter();
            let reserved = workers.filter(|it| it.seat.holder() == RESERVED);
            reserved.for_each(|worker| ground.spares.staff(ground, worker.index));
        }
        ground.call(|hooks| hooks.round());
        let (earliest, wanted) = self.next_sweep;
        if now >= earliest || wanted.is_some_and(|wanted| now >= wanted) {
            self.sweep(now);
        }
        while let Some(&(_, worker)) = self.troubled.first().filter(|&&(due, _)| due <= now) {
            self.troubled.pop_first();
            self.look(worker, now);
        }
        let troubled = self.troubled.first().map(|&(due, _)| due);
        let next = troubled.into_iter().chain(self.next_sweep.1).min();
        next.map(|next| next - now)
    }

    fn sweep(&mut self, now: Instant) {
        let (ground, workers) = (self.ground, self.ground.workers().len());
        let fresh = Backlog {
            era: None,
            since: now,
            turn: 0,
            used: (0, now),
        };
        // A private worker that is newer than this waits for the next sweep.
        let runqueues = ground.runqueues().len();
        self.backlogs.resize(runqueues, fresh);
        self.watches.resize_with(workers, || Watch::new(now));

        self.take_census(now);
        let mut idle = IdlePus::default();
        for runqueue in ground.marks.around(0).filter(|&index| index < runqueues) {
            if runqueue != ground.aside() {
                self.tend(runqueue, now, &mut idle);
            }
            self.forget_if_unused(runqueue, now);
        }
        ground.sweep(ground.aside());
        let slice = self.call_policy(now);

        self.burning.retain(|&worker| {
            if self.watches[worker].wants_pace(worker, now) {
                let in_turn = self.watches[worker].kernel_threads(ground.worker(worker));
                self.metronomes.keep(ground, worker, in_turn, now);
            }
            self.watches[worker].has_burners()
        });
        let is_pacing = self.metronomes.prune(now) || !self.burning.is_empty();
        self.troubled.clear();
        let pause = (PAUSE_PER_WORKER * workers as u32).min(LEISURELY);
        let awaited = ground
            .filled_runqueues()
            .flat_map(|it| ground.workers_under(it));
        let awaited: BTreeSet<_> = awaited.filter(|&worker| worker < workers).collect();
        let soon = (awaited.into_iter())
            .filter_map(|worker| Some(self.look(worker, now)?.max(pause)))
            .chain(slice)
            .chain(is_pacing.then_some(LEISURELY))
            .min();
        self.next_sweep = (now + pause, soon.map(|soon| now + soon));
    }

    /// Returns how soon to look again, if threads are waiting for the worker.
    fn look(&mut self, worker: usize, now: Instant) -> Option<Duration> {
        let (ground, watch) = (self.ground, &mut self.watches[worker]);
        let soon = watch.look(ground, ground.worker(worker), now, &self.recorder)?;
        if watch.has_burners() {
            self.burning.insert(worker);
        }
        if watch.is_troubled && soon < LEISURELY {
            self.troubled.insert((now + soon, worker));
        }
        Some(soon.min(LEISURELY))
    }

    /// Clearing a mark takes a lock, and so does setting it again. A runqueue in steady use keeps its own.
    fn forget_if_unused(&mut self, index: usize, now: Instant) {
        let (era, used) = (
            self.ground.runqueue(index).last_era(),
            &mut self.backlogs[index].used,
        );
        if era != used.0 {
            *used = (era, now);
        } else if now - used.1 > LINGER {
            Monitor::unwatch(self.ground, index);
        }
    }

    /// Frees the next few PUs of callers that have gone to sleep in the kernel.
    fn take_census(&mut self, now: Instant) {
        let ((due, first), count) = (self.next_census, self.ground.pu_count());
        if now < due {
            return;
        }
        let end = count.min(first + FEW_PUS);
        self.next_census = (now + LEISURELY, end % count);
        let is_asleep =
            |caller: &&Carrier| os::is_blocked(caller.kernel_thread.load(Relaxed)) != Some(false);
        for worker in (first..end).map(|pu| self.ground.worker(pu)) {
            if is_free(worker) && worker.busy_caller().filter(is_asleep).is_some() {
                worker.left_by.store(0, Relaxed);
            }
        }
    }

    /// Calls the hooks that are due. Returns the time until the next slice, if that matters.
    fn call_policy(&mut self, now: Instant) -> Option<Duration> {
        let (ground, wants) = (self.ground, self.ground.settings.wants);
        let (count, is_asleep) = (ground.pu_count(), |pu: &usize| is_free(ground.worker(*pu)));
        if wants.idle && ground.filled_runqueues().next().is_some() {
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

    /// Finds a worker for threads that have waited since the last sweep.
    fn tend(&mut self, index: usize, now: Instant, idle: &mut IdlePus) {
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
            idle.note_staffed();
        }
        while ground.settings.steals
            && *idle.room(ground) > 0
            && let Some(pu) = idle.nearest(ground, servers.start % ground.pu_count())
            && steal::take(ground, index, pu, &self.recorder, |_| true)
        {
            idle.note_staffed();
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
