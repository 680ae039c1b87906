//! Deadlines of parked threads, which the monitor keeps.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::{Ground, Thread};

type Key = (Instant, u64);

#[derive(Default)]
pub(super) struct Timers(Mutex<BTreeMap<Key, Arc<Thread>>>);

/// Cancels its alarm when dropped.
pub(super) struct Alarm<'a>(&'a Timers, Key);

impl Drop for Alarm<'_> {
    fn drop(&mut self) {
        self.0.0.lock().unwrap().remove(&self.1);
    }
}

impl Timers {
    pub fn set(&self, ground: &'static Ground, deadline: Instant, thread: &Thread) -> Alarm<'_> {
        let (key, mut alarms) = ((deadline, thread.id), self.0.lock().unwrap());
        let is_next = alarms
            .first_key_value()
            .is_none_or(|(first, _)| key < *first);
        alarms.insert(key, thread.share());
        drop(alarms);
        if is_next {
            ground.monitor.poke(ground);
        }
        Alarm(self, key)
    }

    pub fn is_empty(&self) -> bool {
        self.0.lock().unwrap().is_empty()
    }

    /// Wakes the threads whose time has come, and returns the next deadline.
    pub fn fire(&self, now: Instant) -> Option<Instant> {
        loop {
            let mut alarms = self.0.lock().unwrap();
            let first = alarms.first_entry()?;
            if first.key().0 > now {
                return Some(first.key().0);
            }
            let thread = first.remove();
            drop(alarms);
            thread.unpark();
        }
    }
}
