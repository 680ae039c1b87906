//! Choosing, for each region, between the members' own kernel threads and the workers.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::demand::{Fit, Share};
use super::{Request, Threads};
use crate::arch::{self, MICROSECOND};
use crate::ground::{self, Crowding, Ground, Group, Thread};
use crate::os::{CpuMask, Inheritance};
use crate::runtime::Runtime;
use crate::topology;

/// How long a reading of the master's masks is trusted, since each takes system calls.
const READING_LIFE: u64 = 250 * MICROSECOND;

pub(super) struct Mode {
    pub group: Arc<Group>,
    /// The threads of the teams around this one, but for its master.
    outer_width: u32,
    /// Absent until a plain master opens a region.
    share: Option<Share>,
    /// How many threads can spin at once. A described machine has fewer CPUs than PUs.
    cpus: u32,
    last_size: u32,
    master: MasterState,
    /// The tree that the master was in, while it is seated for this team.
    left_tree: Option<u64>,
    /// A member of an outermost team, which has what the master had when the team began.
    pub first_member: Option<Arc<Thread>>,
}

/// What threads would inherit from a plain master: its CPU mask, signal mask and priority.
#[derive(Default)]
struct MasterState {
    last: Option<Inheritance>,
    trusted_until: u64,
    has_changed: bool,
    is_like_workers: Option<bool>,
    /// It has narrowed its CPU mask while the workers ran its team. The members have not, and so they
    /// stay there: on their own pthreads they would wait for CPUs that other callers are using.
    is_confined: bool,
}

fn all_cpus() -> CpuMask {
    CpuMask::new(topology::machine().allowed_cpus().iter().copied())
}

impl MasterState {
    /// The runtime's own bindings do not count.
    #[cold]
    fn read(&mut self, master: &Thread) {
        self.trusted_until = arch::ticks() + READING_LIFE;
        let cpus = master.is_bound().then(all_cpus);
        let now = Some(Inheritance::with_cpus(
            cpus.unwrap_or_else(CpuMask::of_caller),
        ));
        if now != self.last {
            self.has_changed |= self.last.is_some();
            (self.last, self.is_like_workers) = (now, None);
        }
    }

    /// Like `read`, for a crowded team that the workers have been running, and that gains no thread.
    #[cold]
    fn read_beside(&mut self, master: &Thread, member: &Thread) {
        let was_like_workers = self.is_like_workers == Some(true);
        self.read(master);
        if was_like_workers && (self.is_like_workers.is_none() || self.is_confined) {
            let as_member = |cpus| Inheritance::with_cpus(cpus) == Runtime::get().inheritance;
            let is_narrow = self.last.as_ref().is_some_and(|it| it.cpus != all_cpus());
            self.is_confined = is_narrow && member.own_cpus().is_some_and(as_member);
            self.is_like_workers = self.is_confined.then_some(true);
        }
    }

    fn forget_confinement(&mut self) {
        if std::mem::take(&mut self.is_confined) {
            self.is_like_workers = None;
        }
    }

    /// Whether the workers can stand in for threads that the master would start. A place takes the
    /// place of its CPU mask.
    #[inline]
    fn is_like_workers(&mut self, has_place: bool) -> bool {
        let compare = || {
            let mut own = self
                .last
                .clone()
                .expect("it is read before the first region");
            if has_place || own.cpus == CpuMask::default() {
                own.cpus = all_cpus();
            }
            // Workers that are yet to start will inherit from this master.
            own.cpus == all_cpus() && Ground::started().is_none_or(|it| it.inheritance == own)
        };
        *self.is_like_workers.get_or_insert_with(compare)
    }
}

impl Mode {
    pub fn new(master: &Thread) -> Self {
        let around = master.team().map_or(0, |team| team.width.load(Relaxed));
        Self {
            group: Arc::default(),
            outer_width: around.saturating_sub(1),
            share: None,
            cpus: u32::MAX,
            last_size: 0,
            master: MasterState::default(),
            left_tree: None,
            first_member: None,
        }
    }

    /// Decides for the region that is about to begin, and seats the master if the workers are to
    /// run it, after calling `before_sitting`. Returns whether the members are plain.
    #[inline]
    pub fn begin(
        &mut self,
        master: &Thread,
        request: Request<'_>,
        before_sitting: impl FnOnce(&'static Runtime),
    ) -> bool {
        self.end(master);
        let (is_plain, crowding) = match request.threads {
            Threads::User => (false, Crowding::Heavy),
            // Its team shares the workers that it is on.
            threads if master.carrier().is_some() => {
                if self.master.last.is_none() {
                    self.master.last = Some(Runtime::get().inheritance.clone());
                }
                // The threads that it starts must stay within its mask.
                let is_confined = master.is_sitting()
                    && (master.team()).is_some_and(|team| team.is_master_confined.load(Relaxed));
                if is_confined || self.group.is_master_confined.load(Relaxed) {
                    self.master.read(master);
                }
                self.note_confinement(is_confined);
                (
                    is_confined || threads == Threads::Kernel || self.group.keeps_blocking(),
                    Crowding::Heavy,
                )
            }
            threads => {
                let (fit, has_cpus) = self.claim(master, request);
                self.note_confinement(self.master.is_confined);
                let is_plain = fit != Fit::Not
                    || threads == Threads::Kernel
                    || self.group.keeps_blocking()
                    || !self.master.is_like_workers(!request.bindings.is_empty())
                    || !self.sit(master, request, before_sitting);
                let crowding = match fit {
                    Fit::Easily if has_cpus => Crowding::None,
                    Fit::ByTurns if has_cpus => Crowding::Light,
                    _ => Crowding::Heavy,
                };
                (is_plain, crowding)
            }
        };
        self.group.set(is_plain, crowding);
        is_plain
    }

    #[inline]
    fn note_confinement(&self, is_confined: bool) {
        if self.group.is_master_confined.load(Relaxed) != is_confined {
            self.group.is_master_confined.store(is_confined, Relaxed);
        }
    }

    /// Returns how the running teams fit the processors, and whether this one fits the real CPUs.
    #[inline]
    fn claim(&mut self, master: &Thread, request: Request<'_>) -> (Fit, bool) {
        let size = request.size as u32;
        let around = master.team().map_or(0, |team| team.width.load(Relaxed));
        self.outer_width = around.saturating_sub(1);
        let share = match &mut self.share {
            Some(share) => share,
            None => self.first_claim(master),
        };
        // A nested team's master is counted by the team around it.
        let (threads, width) = (
            size - u32::from(around != 0),
            size + around.saturating_sub(1),
        );
        let fit = share.begin(threads, width);
        if around == 0 {
            master.note_cpu();
        }
        // libgomp starts threads for a team that grows, and for every nested one.
        let has_grown = size > std::mem::replace(&mut self.last_size, size);
        let is_still_crowded = !has_grown && fit == Fit::Not;
        if !is_still_crowded {
            self.master.forget_confinement();
        }
        if has_grown
            || around != 0 && request.threads == Threads::Kernel
            || (around != 0 || fit == Fit::Not) && arch::ticks() >= self.master.trusted_until
        {
            let is_shared = is_still_crowded && (self.master.is_confined || !self.group.is_plain());
            match self.first_member.as_ref().filter(|_| is_shared) {
                Some(member) => self.master.read_beside(master, member),
                None => self.master.read(master),
            }
        }
        (fit, width <= self.cpus)
    }

    #[cold]
    fn first_claim(&mut self, master: &Thread) -> &mut Share {
        master.ensure_home();
        if topology::is_described() {
            self.cpus = topology::machine().allowed_cpus().len() as u32;
        }
        // The program may have widened its mask since the processors were counted.
        let processors = topology::usable_processors().max(topology::caller_processors());
        let share = Share::new(processors, master.team().is_none());
        let _ = self.group.claim.set(share.claim());
        self.share.insert(share)
    }

    #[inline]
    fn sit(
        &mut self,
        master: &Thread,
        request: Request<'_>,
        before: impl FnOnce(&'static Runtime),
    ) -> bool {
        let runtime = Runtime::get();
        before(runtime);
        if let Some(binding) = request.bindings.first().filter(|_| master.team().is_none()) {
            master
                .placement
                .bind(Some(runtime.machine.pu(binding.pu).leaf()));
        }
        self.left_tree = ground::sit(master, runtime);
        self.left_tree.is_some()
    }

    /// Undoes `begin`, if there has been one.
    #[inline]
    pub fn end(&mut self, master: &Thread) {
        if let Some(tree) = self.left_tree.take() {
            ground::stand(master, tree);
        }
        self.share.as_ref().inspect(|share| share.end());
    }

    pub fn resize(&self, request: Request<'_>) {
        let width = request.size as u32 + self.outer_width;
        self.group.width.store(width, Relaxed);
        self.group
            .allow_going_home(request.threads != Threads::User);
    }

    /// Whether what a new thread would inherit has changed, since the news was last taken.
    #[inline]
    pub fn has_master_changed(&self) -> bool {
        self.master.has_changed
    }

    pub fn take_master_change(&mut self) -> bool {
        std::mem::take(&mut self.master.has_changed)
    }
}
