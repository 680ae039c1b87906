//! Deadlines of parked threads. Each worker keeps its own, and the monitor knows when to look at each.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::{Ground, Thread, Worker};

type Key = (Instant, u64);

/// One worker's. Its lock comes before that of the [`Timers`].
#[derive(Default)]
pub(super) struct Alarms {
    threads: BTreeMap<Key, Arc<Thread>>,
    /// When the monitor will look, which is no later than any deadline. Cancelling leaves it, so
    /// waits that end before their time seldom take the shared lock.
    look_at: Option<Instant>,
}

/// Each worker's `look_at`, with its index.
#[derive(Default)]
pub(super) struct Timers(Mutex<BTreeSet<(Instant, usize)>>);

/// Cancels its alarm when dropped.
pub(super) struct Alarm<'a>(&'a Worker, Key);

impl Drop for Alarm<'_> {
    fn drop(&mut self) {
        self.0.alarms.lock().unwrap().threads.remove(&self.1);
    }
}

impl Timers {
    pub fn set<'a>(
        &self,
        ground: &'static Ground,
        worker: &'a Worker,
        deadline: Instant,
        thread: &Thread,
    ) -> Alarm<'a> {
        let (key, mut alarms) = ((deadline, thread.id), worker.alarms.lock().unwrap());
        alarms.threads.insert(key, thread.share());
        let is_next = alarms.look_at.is_none_or(|at| deadline < at)
            && self.plan_look(worker.index, &mut alarms);
        drop(alarms);
        if is_next {
            ground.monitor.poke(ground);
        }
        Alarm(worker, key)
    }

    /// Sets a worker's `look_at` to its first deadline. Returns whether that is the first of all.
    fn plan_look(&self, worker: usize, alarms: &mut Alarms) -> bool {
        let first = alarms.threads.keys().next().map(|&(deadline, _)| deadline);
        let mut looks = self.0.lock().unwrap();
        if let Some(at) = std::mem::replace(&mut alarms.look_at, first) {
            looks.remove(&(at, worker));
        }
        looks.extend(first.map(|at| (at, worker)));
        looks.first().is_some_and(|&(_, next)| next == worker)
    }

    /// Forgets the looks that no alarm needs any more, and tells whether that was all of them.
    pub fn are_unused(&self, ground: &Ground) -> bool {
        let looks = self.0.lock().unwrap().clone();
        for (_, worker) in looks {
            self.plan_look(worker, &mut ground.worker(worker).alarms.lock().unwrap());
        }
        self.0.lock().unwrap().is_empty()
    }

    /// Wakes the threads whose time has come, and returns when to look again.
    pub fn fire(&self, ground: &Ground, now: Instant) -> Option<Instant> {
        loop {
            let (at, worker) = *self.0.lock().unwrap().first()?;
            if at > now {
                return Some(at);
            }
            let mut alarms = ground.worker(worker).alarms.lock().unwrap();
            let later = alarms.threads.split_off(&(now, u64::MAX));
            let due = std::mem::replace(&mut alarms.threads, later);
            self.plan_look(worker, &mut alarms);
            drop(alarms);
            due.values().for_each(|thread| thread.unpark());
        }
    }
}
