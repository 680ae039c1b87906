//! Choosing, for each region, between the members' own kernel threads and the workers.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::demand::{Fit, Share};
use super::{Request, Threads};
use crate::arch::{self, MICROSECOND};
use crate::ground::{self, Crowding, Group, Thread};
use crate::os::CpuMask;
use crate::runtime::Runtime;
use crate::topology;

/// How long a reading of the master's CPU mask is trusted, since each takes a system call.
const MASK_LIFE: u64 = 250 * MICROSECOND;

pub(super) struct Mode {
    pub group: Arc<Group>,
    /// The threads of the teams around this one, but for its master.
    outer_width: u32,
    /// Absent until a plain master opens a region.
    share: Option<Share>,
    /// How many threads can spin at once. A described machine has fewer CPUs than PUs.
    cpus: u32,
    mask: Mask,
    /// The tree that the master was in, while it is seated for this team.
    left_tree: Option<u64>,
}

/// What is known of a plain master's CPU mask.
#[derive(Default)]
struct Mask {
    last: Option<CpuMask>,
    trusted_until: u64,
    has_changed: bool,
    /// It lacks some of the CPUs on which the workers run.
    is_narrow: Option<bool>,
}

impl Mask {
    #[inline]
    fn refresh_if_old(&mut self, master: &Thread) {
        if arch::ticks() >= self.trusted_until {
            self.refresh(master);
        }
    }

    /// The runtime's own bindings do not count.
    #[cold]
    fn refresh(&mut self, master: &Thread) {
        self.trusted_until = arch::ticks() + MASK_LIFE;
        if master.is_bound() {
            self.is_narrow = Some(false);
            return;
        }
        let mask = Some(CpuMask::of_caller());
        if mask != self.last {
            self.has_changed |= self.last.is_some();
            (self.last, self.is_narrow) = (mask, None);
        }
    }

    #[inline]
    fn is_narrow(&mut self) -> bool {
        let all = || CpuMask::new(topology::machine().allowed_cpus().iter().copied());
        let compare = || {
            self.last
                .as_ref()
                .is_some_and(|it| it.is_narrower_than(&all()))
        };
        *self.is_narrow.get_or_insert_with(compare)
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
            mask: Mask::default(),
            left_tree: None,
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
            threads if master.carrier().is_some() => (
                threads == Threads::Kernel || self.group.keeps_blocking(),
                Crowding::Heavy,
            ),
            threads => {
                let (fit, has_cpus) = self.claim(master, request.size as u32);
                let is_plain = fit != Fit::Not
                    || threads == Threads::Kernel
                    || self.group.keeps_blocking()
                    // The workers are not confined as it is.
                    || request.bindings.is_empty() && self.mask.is_narrow()
                    || !self.sit(master, before_sitting);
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

    /// Returns how the running teams fit the processors, and whether this one fits the real CPUs.
    #[inline]
    fn claim(&mut self, master: &Thread, size: u32) -> (Fit, bool) {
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
        if fit == Fit::Not || around != 0 {
            self.mask.refresh_if_old(master);
        }
        (fit, width <= self.cpus)
    }

    #[cold]
    fn first_claim(&mut self, master: &Thread) -> &mut Share {
        master.ensure_home();
        self.mask.refresh(master);
        if topology::is_described() {
            self.cpus = topology::machine().allowed_cpus().len() as u32;
        }
        let share = Share::new(topology::usable_processors(), master.team().is_none());
        self.share.insert(share)
    }

    #[inline]
    fn sit(&mut self, master: &Thread, before: impl FnOnce(&'static Runtime)) -> bool {
        let runtime = Runtime::get();
        before(runtime);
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

    /// Whether the master's mask has changed since it was last asked.
    #[inline]
    pub fn has_new_mask(&self) -> bool {
        self.mask.has_changed
    }

    /// Like `has_new_mask`, but takes the news, after looking again if `is_growing`.
    pub fn take_new_mask(&mut self, master: &Thread, is_growing: bool) -> bool {
        if is_growing && self.share.is_some() && (master.carrier().is_none() || master.is_sitting())
        {
            self.mask.refresh(master);
        }
        std::mem::take(&mut self.mask.has_changed)
    }
}
