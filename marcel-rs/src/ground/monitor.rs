//! The monitor: a kernel thread that makes sure that every ready thread gets to run.
//!
//! It looks at the marked runqueues every few milliseconds while threads wait in them, and otherwise
//! sleeps. Whoever pushes to a runqueue whose mark is clear sets it, and then looks at the monitor's
//! state. The monitor says that it is going dormant, and then does so only if it can clear every mark.

use std::io;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::{Duration, Instant};

use super::rounds::{LEISURELY, Rounds};
use super::timers::Timers;
use super::{Carriers, Ground, current};
use crate::atomic::{Padded, fence_after_update};
use crate::os;
use crate::protocol::spin::SpinLock;

/// How long the monitor keeps looking after the last thread was seen waiting, and at a runqueue
/// that is not being used.
pub(super) const LINGER: Duration = Duration::from_millis(40);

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
    /// Whoever marks a runqueue reads it.
    is_watching: Padded<AtomicBool>,
    life: SpinLock<Life>,
    /// A seat is reserved for a spare that does not exist.
    pub(super) lacks_spares: AtomicBool,
    /// Counts the calls for its attention; it sleeps on this.
    pokes: AtomicU32,
    pub(super) timers: Timers,
}

impl Monitor {
    /// Makes sure that it is watching a runqueue, to which the caller has just pushed.
    #[inline]
    pub(super) fn watch(ground: &'static Ground, index: usize) {
        let mark = &ground.runqueue(index).mark;
        if mark.is_clear() {
            ground.marks.set(index, mark);
            ground.monitor.alert(ground);
        }
    }

    /// Stops watching a runqueue if it is empty, and tells whether it is.
    pub(super) fn unwatch(ground: &Ground, index: usize) -> bool {
        let runqueue = ground.runqueue(index);
        runqueue.looks_empty()
            && (ground.marks).clear(index, &runqueue.mark, || runqueue.is_empty())
    }

    /// Makes sure that it is watching.
    #[inline]
    pub fn alert(&self, ground: &'static Ground) {
        fence_after_update();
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
            .spawn(move || Running::new(ground).run());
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

/// The monitor's own kernel thread.
struct Running {
    ground: &'static Ground,
    rounds: Rounds,
    last_busy: Instant,
}

impl Running {
    fn new(ground: &'static Ground) -> Self {
        Self {
            ground,
            rounds: Rounds::new(ground),
            last_busy: Instant::now(),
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
            let alarm = monitor
                .timers
                .fire(self.ground, now)
                .map(|deadline| deadline - now);
            let needed = self.rounds.make(now);
            let has_endings = os::join_ended();
            if needed.is_some() || was_dormant && monitor.is_watching.load(Acquire) {
                self.last_busy = now;
            }
            was_dormant = now - self.last_busy > LINGER && !has_endings && self.go_dormant();
            let look = (!was_dormant).then(|| needed.map_or(LEISURELY, |soon| soon.min(LEISURELY)));
            let look = look.or_else(|| self.end_if_deserted(now));
            let look = (look.into_iter()).chain(self.ground.domains.review(self.ground, now));
            os::futex_wait(&monitor.pokes, pokes, look.chain(alarm).min());
        }
    }

    /// Whoever needs it after this finds it dormant, and so takes the lock and starts another.
    fn may_end(&self) -> bool {
        let monitor = &self.ground.monitor;
        let mut life = monitor.life.lock();
        if *life == Life::Stopping {
            let is_unused = current::callers() == 1
                && monitor.timers.are_unused(self.ground)
                && self.go_dormant();
            *life = if is_unused {
                Life::Absent
            } else {
                Life::Running
            };
        }
        *life == Life::Absent
    }

    fn is_quiet(&self) -> bool {
        (self.ground.marks.around(0)).all(|index| Monitor::unwatch(self.ground, index))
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
        let is_quiet = self.is_quiet() && !self.ground.call(|hooks| hooks.needs_round());
        if !is_quiet {
            is_watching.store(true, Release);
        }
        is_quiet
    }
}
