//! Finding carriers for seats, and letting them sleep and retire.

use std::cell::Cell;
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};

use super::slot::{self, Start};
use super::{Carrier, Ground};
use crate::atomic::Padded;
use crate::os;
use crate::protocol::listed::Listed;
use crate::protocol::seat::RESERVED;
use crate::protocol::spin::SpinLock;

/// How long a spare that the workers can do without sleeps before it ends.
const RETIREMENT: Duration = Duration::from_millis(500);

/// A carrier's link in the list of idle spares, changed under that list's lock. Using it allocates nothing.
#[derive(Default)]
pub(super) struct Listing {
    is_listed: Listed,
    next: Cell<Option<&'static Carrier>>,
}

#[derive(Default)]
pub(crate) struct Spares {
    /// Every idle spare, and some carriers that have been woken since they were listed.
    idle: Padded<SpinLock<Option<&'static Carrier>>>,
    count: AtomicUsize,
    /// They are wanted idle, so that they can be dismissed.
    pub(super) are_leaving: AtomicBool,
}

impl Spares {
    fn list(&self, carrier: &'static Carrier) {
        if !carrier.listing.is_listed.get() {
            let mut first = self.idle.lock();
            carrier.listing.is_listed.set(true);
            carrier.listing.next.set(first.replace(carrier));
        }
    }

    fn unlist(&self) -> Option<&'static Carrier> {
        let mut first = self.idle.lock();
        let carrier = (*first)?;
        *first = carrier.listing.next.get();
        carrier.listing.is_listed.set(false);
        Some(carrier)
    }

    /// Starts a spare, which is claimed by the caller.
    fn start(&self, ground: &'static Ground) -> io::Result<&'static Carrier> {
        let carrier = slot::start(ground.pthread(c"marcel-worker"), Start::Spare(ground))?;
        self.count.fetch_add(1, Relaxed);
        Ok(carrier)
    }

    fn claim_idle(&self) -> Option<&'static Carrier> {
        loop {
            let carrier = self.unlist()?;
            if carrier.state.claim() {
                // It may have become a caller's since it was listed.
                if carrier.owner.load(Relaxed) == 0 {
                    return Some(carrier);
                }
                carrier.call(None);
            }
        }
    }

    /// A claimed spare, which the caller must call.
    pub(super) fn claim(&self, ground: &'static Ground) -> io::Result<&'static Carrier> {
        self.claim_idle().map_or_else(|| self.start(ground), Ok)
    }

    /// Makes sure that the monitor and `count` spares exist, for a caller that can do without.
    pub fn provide(&self, ground: &'static Ground, count: usize) -> io::Result<()> {
        ground.monitor.start(ground)?;
        let mut started = Vec::new();
        while self.count.load(Relaxed) < count {
            let carrier = self.start(ground)?;
            carrier.call(None);
            started.push(carrier);
        }
        // Until one is listed it cannot be found. Someone else may take it before we have seen that.
        let mut attempts = 0;
        for carrier in started {
            while !self.is_listed(carrier) && attempts < 1000 {
                crate::atomic::relax(&mut attempts);
            }
        }
        Ok(())
    }

    /// Like `provide`, for one more spare, up to one for each worker and one for a hand-off.
    pub(super) fn provide_another(&self, ground: &'static Ground) -> io::Result<()> {
        let count = self.count.load(Relaxed) + 1;
        self.provide(ground, count.clamp(2, ground.pu_count() + 1))
    }

    /// Ends every spare that goes idle soon.
    pub(super) fn dismiss(&self) {
        self.are_leaving.store(true, Relaxed);
        let (start, mut attempts) = (Instant::now(), 0);
        while self.count.load(Relaxed) > 0 && start.elapsed() < RETIREMENT {
            match self.claim_idle() {
                Some(spare) => {
                    self.count.fetch_sub(1, Relaxed);
                    spare.recall(&spare.loan.vacant);
                    spare.call(None);
                }
                None => crate::atomic::relax(&mut attempts),
            }
        }
        self.are_leaving.store(false, Relaxed);
    }

    fn is_listed(&self, carrier: &Carrier) -> bool {
        let _list = self.idle.lock();
        carrier.listing.is_listed.get()
    }

    /// Finds a carrier for a seat that the caller has reserved.
    #[cold]
    pub(super) fn staff(&self, ground: &'static Ground, worker: usize) {
        if !self.try_staff(ground, worker) {
            self.relieve(ground, worker, RESERVED);
        }
    }

    /// Like `staff`, but returns false rather than start a pthread.
    pub(super) fn try_staff(&self, ground: &Ground, worker: usize) -> bool {
        let last = Carrier::of_token(ground.worker(worker).last_holder.load(Relaxed));
        let carrier = last.filter(|last| last.state.claim());
        let carrier = carrier.or_else(|| self.claim_idle());
        (carrier.inspect(|carrier| seat(ground, worker, RESERVED, carrier))).is_some()
    }

    /// Passes a seat from `holder` to a spare.
    pub(super) fn relieve(&self, ground: &'static Ground, worker: usize, holder: usize) {
        let spare = self.claim(ground);
        let spare = spare.unwrap_or_else(|error| os::out_of_threads(&error));
        seat(ground, worker, holder, spare);
    }

    /// The sleep of a spare that has gone idle. Returns false if it retires instead of being called.
    pub(super) fn sleep(&self, ground: &Ground, spare: &'static Carrier) -> bool {
        // The program cannot reach it to block a signal that it means to wait for.
        let signals = os::block_signals();
        let is_called = self.await_call(ground, spare);
        if is_called {
            os::signal_mask(Some(&signals));
        }
        is_called
    }

    fn await_call(&self, ground: &Ground, spare: &'static Carrier) -> bool {
        self.list(spare);
        // One more than there are PUs is kept, for the next hand-off.
        let fewer = |count: usize| (count > ground.pu_count() + 1).then(|| count - 1);
        let limit = fewer(self.count.load(Relaxed)).map(|_| RETIREMENT);
        if let Some(is_called) = spare.sleep(limit) {
            return is_called;
        }
        if spare.state.claim() {
            if self.count.fetch_update(Relaxed, Relaxed, fewer).is_ok() {
                spare.quit(&spare.loan.vacant);
                return false;
            }
            spare.state.call(None);
        }
        spare.sleep(None) == Some(true)
    }
}

/// Passes a seat to a claimed carrier, which finds out for itself if that came too late.
fn seat(ground: &Ground, worker: usize, holder: usize, carrier: &Carrier) {
    ground.worker(worker).left_by.store(0, Relaxed);
    ground.worker(worker).seat.pass(holder, carrier.token());
    carrier.call(Some(worker));
}
