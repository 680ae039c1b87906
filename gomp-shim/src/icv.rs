//! The internal control variables (ICVs) that each task has a copy of.
//!
//! A set of them is interned and never changes, so a task inherits its parent's by copying one
//! pointer, and a routine that sets one swaps that pointer.

use crate::allocator::Handle;
use crate::intern::Interner;
use crate::settings::{Place, settings};
use crate::workshare::Pace;
use crate::{affinity, context};

/// `omp_proc_bind_t`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Bind {
    False = 0,
    True = 1,
    Primary = 2,
    Close = 3,
    Spread = 4,
}

impl Bind {
    /// Places without a policy turn binding on, if any of them is usable.
    pub(crate) fn implied_by(places: &[Place]) -> Self {
        if places.is_empty() {
            Self::False
        } else {
            Self::True
        }
    }

    /// The `proc_bind` clause in the flags of a parallel region.
    pub(crate) fn of_clause(flags: u32) -> Option<Self> {
        [Self::True, Self::Primary, Self::Close, Self::Spread]
            .into_iter()
            .find(|&bind| bind as u32 == flags & 7)
    }
}

/// The schedule of `schedule(runtime)` loops.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Schedule {
    /// An `omp_sched_t`.
    pub(crate) kind: u32,
    pub(crate) chunk: i32,
}

impl Schedule {
    pub(crate) const STATIC: u32 = 1;
    pub(crate) const DYNAMIC: u32 = 2;
    pub(crate) const GUIDED: u32 = 3;
    pub(crate) const AUTO: u32 = 4;
    pub(crate) const MONOTONIC: u32 = 1 << 31;

    /// `auto` means one block for each thread.
    pub(crate) fn pace(self) -> Pace {
        Self::named_pace(self.kind, self.chunk as u64).unwrap_or_default()
    }

    /// The pace of a `kind` that names one.
    #[inline]
    pub(crate) fn named_pace(kind: u32, chunk: u64) -> Option<Pace> {
        match kind & !Self::MONOTONIC {
            Self::STATIC => Some(Pace::Static(chunk)),
            Self::DYNAMIC => Some(Pace::Dynamic(chunk)),
            Self::GUIDED => Some(Pace::Guided(chunk)),
            _ => None,
        }
    }
}

/// A value that depends on the machine is `None` until the program sets it, so that the machine
/// is not examined before it matters.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Icvs {
    pub(crate) threads: Option<u32>,
    pub(crate) bind: Option<Bind>,
    /// `i32::MAX` stands for no limit.
    pub(crate) thread_limit: i32,
    pub(crate) dynamic: bool,
    pub(crate) max_active_levels: u8,
    pub(crate) schedule: Schedule,
    pub(crate) device: i32,
    pub(crate) allocator: Handle,
    /// The regions around the task, and those of them that have several threads.
    pub(crate) level: u32,
    pub(crate) active_level: u8,
}

impl Icvs {
    /// The size of a team that no clause decides.
    #[inline]
    pub(crate) fn team_size(&self) -> u32 {
        self.threads
            .unwrap_or_else(|| marcel::topology::machine().pu_count() as u32)
    }

    #[inline]
    pub(crate) fn bind(&self) -> Bind {
        self.bind
            .unwrap_or_else(|| Bind::implied_by(affinity::places()))
    }

    pub(crate) fn with(&'static self, change: impl FnOnce(&mut Self)) -> &'static Self {
        static TABLE: Interner<Icvs> = Interner::new();
        let mut changed = self.clone();
        change(&mut changed);
        if changed == *self {
            self
        } else {
            TABLE.intern(&changed)
        }
    }

    /// What the threads of a region start with, if a task with these ICVs opens it. Like
    /// GCC's library, it hands a `proc_bind` clause down to the levels that the settings leave out.
    pub(crate) fn for_region(
        &'static self,
        is_active: bool,
        clause: Option<Bind>,
    ) -> &'static Self {
        self.with(|icvs| {
            let bind = clause
                .filter(|_| self.bind() != Bind::False)
                .unwrap_or(self.bind());
            icvs.level += 1;
            icvs.active_level += u8::from(is_active);
            let level = icvs.level as usize;
            icvs.threads = settings().team_sizes.get(level).copied().or(self.threads);
            icvs.bind = Some(settings().binds.get(level).copied().unwrap_or(bind));
        })
    }
}

/// All that a task inherits, in one word: the address of its ICVs, with flags in the low bits.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Environment(usize);

impl Environment {
    const FINAL: usize = 1;
    /// Outside any region, no barrier would come to run a deferred task.
    const SEQUENTIAL: usize = 2;
    /// A copy of the setting, so that one test tells a task that needs no special care.
    const CANCELLABLE: usize = 4;
    const FLAGS: usize = align_of::<Icvs>() - 1;

    /// That of a thread in a region.
    pub(crate) fn implicit(icvs: &'static Icvs) -> Self {
        const { assert!(Self::CANCELLABLE <= Self::FLAGS) };
        Self(
            &raw const *icvs as usize
                | if settings().cancellation {
                    Self::CANCELLABLE
                } else {
                    0
                },
        )
    }

    /// That of a thread outside any region.
    pub(crate) fn initial(icvs: &'static Icvs) -> Self {
        Self(Self::implicit(icvs).0 | Self::SEQUENTIAL)
    }

    #[inline]
    pub(crate) fn of_child(self, is_final: bool) -> Self {
        Self(self.0 | if is_final { Self::FINAL } else { 0 })
    }

    #[inline]
    pub(crate) fn word(self) -> usize {
        self.0
    }

    /// # Safety
    /// `word` comes from [`word`](Self::word).
    #[inline]
    pub(crate) unsafe fn from_word(word: usize) -> Self {
        Self(word)
    }

    #[inline]
    pub(crate) fn icvs(self) -> &'static Icvs {
        // SAFETY: without its flags, the word is a `&'static Icvs`.
        unsafe { &*((self.0 & !Self::FLAGS) as *const Icvs) }
    }

    /// Whether the task's children are ordinary deferred tasks.
    #[inline]
    pub(crate) fn is_plain(self) -> bool {
        self.0 & Self::FLAGS == 0
    }

    pub(crate) fn is_final(self) -> bool {
        self.0 & Self::FINAL != 0
    }

    pub(crate) fn runs_children_at_once(self) -> bool {
        self.0 & (Self::FINAL | Self::SEQUENTIAL) != 0
    }

    #[inline]
    pub(crate) fn is_cancellable(self) -> bool {
        self.0 & Self::CANCELLABLE != 0
    }
}

/// The calling task's ICVs.
#[inline]
pub(crate) fn current() -> &'static Icvs {
    context::try_current().map_or_else(|| &settings().icvs, |context| context.environment().icvs())
}

/// Changes the calling task's ICVs.
pub(crate) fn update(change: impl FnOnce(&mut Icvs)) {
    let context = context::current();
    let old = context.environment();
    let icvs = &raw const *old.icvs().with(change);
    context
        .member()
        .set_task_word(icvs as usize | old.0 & Environment::FLAGS);
}
