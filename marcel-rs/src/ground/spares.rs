//! Finding carriers for seats, and letting them sleep and retire.

use std::io;
use std::ptr::null_mut;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::time::Duration;

use corosensei::stack::valgrind::ValgrindStackRegistration;

use super::Carrier;
use super::slot::Span;
use crate::protocol::seat::RESERVED;
use crate::protocol::spin::SpinLock;
use crate::runtime::Runtime;
use crate::{arch, os};

/// How long a carrier that the workers can do without sleeps before it ends.
const RETIREMENT: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(crate) struct Spares {
    /// Every sleeping carrier of the runtime's, and some that have been woken since.
    asleep: SpinLock<Vec<&'static Carrier>>,
    /// Carriers that have no kernel thread.
    unused: SpinLock<Vec<&'static Carrier>>,
    all: SpinLock<Vec<&'static Carrier>>,
    /// How many kernel threads the runtime has for carriers.
    count: AtomicUsize,
}

/// A stack for signal handlers, with one for a caller's scheduling loop above it.
pub(super) struct Stacks(usize);

impl Stacks {
    const GUARD: usize = 4096;
    const EACH: usize = 256 << 10;

    fn new() -> io::Result<Self> {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE | libc::MAP_STACK;
        let (bytes, access) = (
            Self::GUARD + 2 * Self::EACH,
            libc::PROT_READ | libc::PROT_WRITE,
        );
        // SAFETY: maps new memory, and protects the first page of it.
        let stacks = unsafe {
            let start = libc::mmap(null_mut(), bytes, access, flags, -1, 0);
            if start == libc::MAP_FAILED || libc::mprotect(start, Self::GUARD, libc::PROT_NONE) != 0
            {
                return Err(io::Error::last_os_error());
            }
            Self(start as usize + Self::GUARD)
        };
        let _known = std::mem::ManuallyDrop::new(ValgrindStackRegistration::new(
            (stacks.0 + Self::EACH) as *mut u8,
            Self::EACH,
        ));
        Ok(stacks)
    }

    pub fn for_scheduling(&self) -> Span {
        Span {
            base: self.0 + 2 * Self::EACH - 64,
            size: Self::EACH - 64,
        }
    }

    /// Lends the calling kernel thread a signal stack unless it has one, or takes ours back.
    pub fn set_for_signals(&self, enabled: bool) {
        let flags = if enabled { 0 } else { libc::SS_DISABLE };
        let ours = libc::stack_t {
            ss_sp: self.0 as *mut _,
            ss_flags: flags,
            ss_size: Self::EACH,
        };
        let mut present = ours;
        // SAFETY: the stack is never unmapped, and only one kernel thread has it at a time.
        unsafe {
            libc::sigaltstack(std::ptr::null(), &mut present);
            if present.ss_flags & libc::SS_DISABLE != 0 || present.ss_sp == ours.ss_sp {
                libc::sigaltstack(&ours, null_mut());
            }
        }
    }
}

impl Runtime {
    pub(super) fn unused_carrier(&'static self) -> io::Result<&'static Carrier> {
        let _errno = os::SavedErrno::new();
        if let Some(unused) = self.spares.unused.lock().pop() {
            return Ok(unused);
        }
        let carrier = Box::leak(Box::new(Carrier::new(self, Stacks::new()?)));
        self.spares.all.lock().push(carrier);
        Ok(carrier)
    }

    /// The id of each thread that is running, and the tick at which its timed stretch began, or 0.
    pub fn running_threads(&self) -> std::collections::BTreeMap<u64, u64> {
        let running = |carrier: &&Carrier| {
            let id = carrier.running.load(Relaxed);
            (id != 0).then(|| (id, carrier.since.load(Relaxed)))
        };
        self.spares.all.lock().iter().filter_map(running).collect()
    }

    /// The id of the kernel thread that is running a thread.
    pub fn kernel_thread_of(&self, thread: &super::Thread) -> Option<u32> {
        let all = self.spares.all.lock();
        all.iter()
            .find(|carrier| carrier.running.load(Relaxed) == thread.id)
            .map(|carrier| carrier.kernel_thread.load(Relaxed))
    }

    /// Starts a kernel thread for a carrier, which is claimed as if it had been asleep.
    fn new_spare(&'static self) -> io::Result<&'static Carrier> {
        let carrier = self.unused_carrier()?;
        carrier.bell.reset_claimed();
        let started = self.pthread(c"marcel-worker").spawn(move || {
            carrier.move_in(0, arch::thread_pointer());
            os::signal_mask(Some(&self.signals));
            // It may have inherited the monitor's.
            os::set_time_slice(None);
            carrier.await_ring(None);
            carrier.update_binding(self.is_crowded);
            carrier.serve(None);
            carrier.move_out();
        });
        match started {
            Ok(()) => self.spares.count.fetch_add(1, Relaxed),
            Err(error) => {
                self.spares.unused.lock().push(carrier);
                return Err(error);
            }
        };
        Ok(carrier)
    }

    /// A claimed carrier of the runtime's, which the caller must ring.
    pub(super) fn claim_spare(&'static self) -> io::Result<&'static Carrier> {
        loop {
            let Some(carrier) = self.spares.asleep.lock().pop() else {
                return self.new_spare();
            };
            carrier.is_listed.swap(false, AcqRel);
            if carrier.bell.claim() {
                // It may have become a caller's since it was listed.
                if carrier.owner.load(Relaxed) == 0 {
                    return Ok(carrier);
                }
                carrier.ring(None);
            }
        }
    }

    /// Makes sure that `count` carriers exist, ahead of a team that could shrink instead.
    pub fn provide_carriers(&'static self, count: usize) -> io::Result<()> {
        self.start_monitor()?;
        while self.spares.count.load(Relaxed) < count {
            let carrier = self.new_spare()?;
            carrier.ring(None);
            let mut attempts = 0;
            // Until it sleeps it cannot be found. Someone else may wake it before we have seen that.
            while !carrier.is_listed.load(Acquire) && carrier.bell.is_awake() && attempts < 1000 {
                crate::atomic::relax(&mut attempts);
            }
        }
        Ok(())
    }

    /// Finds a carrier for a seat that the caller has reserved.
    #[cold]
    pub(super) fn staff(&'static self, pu: usize) {
        // SAFETY: carriers are never freed.
        let napper = unsafe { self.workers[pu].napper.load(Acquire).as_ref() };
        match napper.filter(|napper| napper.bell.claim()) {
            Some(napper) => self.seat(pu, RESERVED, napper),
            None => self.relieve(pu, RESERVED),
        }
    }

    /// Passes a seat from `holder` to one of the runtime's carriers.
    pub(super) fn relieve(&'static self, pu: usize, holder: usize) {
        self.seat(
            pu,
            holder,
            self.claim_spare()
                .unwrap_or_else(|error| os::out_of_threads(&error)),
        );
    }

    /// Passes a seat to a claimed carrier, which finds out for itself if that came too late.
    pub(super) fn seat(&self, pu: usize, holder: usize, carrier: &Carrier) {
        self.workers[pu].seat.pass(holder, carrier.token());
        carrier.ring(Some(pu));
    }
}

impl Carrier {
    /// Makes this the carrier of the calling kernel thread.
    pub(super) fn move_in(&self, owner: u64, idle_pointer: usize) {
        self.owner.store(owner, Relaxed);
        self.idle_pointer.set(idle_pointer);
        self.bound_to.store(0, Relaxed);
        self.kernel_thread.store(os::kernel_thread_id(), Relaxed);
        self.stacks.set_for_signals(true);
    }

    pub(super) fn move_out(&'static self) {
        self.stacks.set_for_signals(false);
        self.runtime.spares.unused.lock().push(self);
    }

    /// Wakes a claimed carrier, to serve `pu` if one is given.
    pub(super) fn ring(&self, pu: Option<usize>) {
        self.bell.ring(pu.map_or(0, |pu| pu as u32 + 1));
        os::futex_wake(&self.bell.word);
    }

    /// Returns false if `limit` passed first.
    fn await_ring(&self, limit: Option<Duration>) -> bool {
        loop {
            match self.bell.listen() {
                Ok(message) => {
                    self.bell.rise();
                    if let Some(pu) = message.checked_sub(1) {
                        self.turn_to(pu as usize);
                    }
                    return true;
                }
                Err(word) if os::futex_wait(&self.bell.word, word, limit) => {}
                Err(_) => return false,
            }
        }
    }

    /// Leaves the seat and sleeps until there is something to do. Returns false to retire.
    pub(super) fn rest(&'static self) -> bool {
        let (runtime, worker, spares) = (self.runtime, self.worker.get(), &self.runtime.spares);
        if self.holds_seat() {
            worker.napper.store((&raw const *self).cast_mut(), Release);
            if worker
                .seat
                .leave(self.token(), || runtime.surely_has_work(worker))
            {
                worker.seat.pass(RESERVED, self.token());
                return true;
            }
        }
        self.end_stall(None);
        if !self.bell.lie_down() {
            return true;
        }
        if self.owner.load(Relaxed) != 0 {
            return self.await_ring(None);
        }
        if !self.is_listed.swap(true, AcqRel) {
            spares.asleep.lock().push(self);
        }
        // One more than there are workers is kept, for the next hand-off.
        let surplus = |count: usize| (count > runtime.workers.len() + 1).then(|| count - 1);
        if self.await_ring(surplus(spares.count.load(Relaxed)).map(|_| RETIREMENT)) {
            return true;
        }
        if !self.bell.claim() {
            return self.await_ring(None);
        }
        self.bell.rise();
        spares
            .count
            .fetch_update(Relaxed, Relaxed, surplus)
            .is_err()
    }
}
