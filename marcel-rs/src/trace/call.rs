//! The region that a team is in, or was last in.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use super::Event;

/// Only the team's master writes it. A reader that comes between two regions may mix them up, which
/// at worst misnames one.
#[derive(Default)]
pub(crate) struct Call {
    code: AtomicUsize,
    threads: AtomicUsize,
    /// 0 between regions.
    start: AtomicU64,
}

impl Call {
    #[cold]
    pub fn begin(&self, code: usize, threads: usize) {
        self.code.store(code, Relaxed);
        self.threads.store(threads, Relaxed);
        self.start.store(super::now(), Relaxed);
    }

    #[cold]
    pub fn end(&self, bubble: u64) -> Option<Event> {
        self.so_far(bubble)
            .inspect(|_| self.start.store(0, Relaxed))
    }

    pub fn code(&self) -> Option<usize> {
        Some(self.code.load(Relaxed)).filter(|&code| code != 0)
    }

    pub fn is_open(&self) -> bool {
        self.code().is_some() && self.start.load(Relaxed) != 0
    }

    /// The open region, as if it ended now.
    pub fn so_far(&self, bubble: u64) -> Option<Event> {
        Some(Event::Region {
            start: Some(self.start.load(Relaxed)).filter(|&start| start != 0)?,
            function: self.code()?,
            threads: self.threads.load(Relaxed),
            bubble,
            end: super::now(),
        })
    }
}
