//! Simulated time, and the one rule of cost: operations over the rate, plus bytes over the
//! bandwidth times the NUMA factor.

use crate::{Outcome, Platform};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Whole nanoseconds, so that equal work ends at the same moment.
pub(crate) type Time = u64;

/// Knows when each busy PU finishes, and keeps the accounts.
pub(crate) struct Clock<'p> {
    platform: &'p Platform,
    now: Time,
    ends: BinaryHeap<Reverse<(Time, usize)>>,
    accounts: Accounts,
}

#[derive(Default)]
struct Accounts {
    since: Time,
    busy: Vec<Time>,
    /// The useful work, as time with local memory.
    serial: Time,
    bytes: f64,
    remote_bytes: f64,
}

fn nanoseconds(seconds: f64) -> Time {
    (seconds * 1e9).ceil() as Time
}

impl<'p> Clock<'p> {
    pub fn new(platform: &'p Platform) -> Self {
        let mut clock = Self {
            platform,
            now: 0,
            ends: BinaryHeap::new(),
            accounts: Accounts::default(),
        };
        clock.restart_accounts();
        clock
    }

    pub fn now(&self) -> Time {
        self.now
    }

    /// Forgets what has run so far.
    pub fn restart_accounts(&mut self) {
        let busy = vec![0; self.platform.machine().pu_count()];
        self.accounts = Accounts {
            since: self.now,
            busy,
            ..Accounts::default()
        };
    }

    /// Starts useful work on a PU. Each access is a node and a number of bytes.
    pub fn start_work(
        &mut self,
        pu: usize,
        operations: f64,
        accesses: impl IntoIterator<Item = (usize, f64)>,
    ) {
        let here = self.platform.machine().pu(pu).node();
        let mut local = operations / self.platform.rate;
        let mut penalty = 0.0;
        for (node, bytes) in accesses {
            let factor = self.platform.factor(here, node);
            local += bytes / self.platform.bandwidth;
            penalty += bytes / self.platform.bandwidth * (factor - 1.0);
            self.accounts.bytes += bytes;
            if factor > 1.0 {
                self.accounts.remote_bytes += bytes;
            }
        }
        self.accounts.serial += nanoseconds(local);
        self.occupy(pu, nanoseconds(local + penalty));
    }

    /// Keeps a PU busy for a time.
    pub fn occupy(&mut self, pu: usize, length: Time) {
        self.accounts.busy[pu] += length;
        self.ends.push(Reverse((self.now + length, pu)));
    }

    /// When the next PU finishes.
    pub fn next_end(&self) -> Option<Time> {
        self.ends.peek().map(|Reverse((time, _))| *time)
    }

    /// Moves on to `time`, which is no later than the next end.
    pub fn advance(&mut self, time: Time) {
        self.now = time;
    }

    /// A PU that finishes now.
    pub fn finished(&mut self) -> Option<usize> {
        (self.next_end()? == self.now)
            .then(|| self.ends.pop())
            .flatten()
            .map(|Reverse((_, pu))| pu)
    }

    pub fn outcome(&self, scheduler: &str) -> Outcome {
        let Accounts {
            since,
            busy,
            serial,
            bytes,
            remote_bytes,
        } = &self.accounts;
        let elapsed = (self.now - since) as f64;
        let mean = busy.iter().sum::<Time>() as f64 / busy.len() as f64;
        Outcome {
            scheduler: scheduler.into(),
            threads: None,
            seconds: elapsed / 1e9,
            speedup: *serial as f64 / elapsed,
            imbalance: busy
                .iter()
                .map(|&time| time as f64 / mean)
                .fold(1.0, f64::max),
            remote_fraction: remote_bytes / bytes,
            explosions: 0,
        }
    }
}
