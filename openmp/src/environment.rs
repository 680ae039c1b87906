//! What a task inherits from its creator, and the threads of a region from the task that opens it.

use crate::icv::{Bind, Icvs};
use crate::settings::{self, settings};
use crate::{events, limits, report};

/// All that a task inherits, in one word: the address of its ICVs, with flags in the low bits.
#[derive(Clone, Copy, PartialEq)]
pub struct Environment(usize);

impl Environment {
    const FINAL: usize = 1;
    /// Outside any region, no barrier would come to run a deferred task.
    const SEQUENTIAL: usize = 2;
    /// A copy of the setting, so that one test tells a task that needs no special care.
    const CANCELLABLE: usize = 4;
    /// Likewise, of [`events::are_on`].
    const HAS_EVENTS: usize = 8;
    /// Likewise, of [`Icvs::is_mortal`].
    const MORTAL: usize = 16;
    const FLAGS: usize = align_of::<Icvs>() - 1;

    /// That of a thread in a region.
    pub(crate) fn implicit(icvs: &'static Icvs) -> Self {
        const { assert!(Self::MORTAL <= Self::FLAGS) };
        Self(
            (usize::from(settings().cancellation) * Self::CANCELLABLE)
                | (usize::from(events::are_on()) * Self::HAS_EVENTS),
        )
        .with_icvs(icvs)
    }

    /// That of a thread outside any region.
    pub fn initial(icvs: &'static Icvs) -> Self {
        Self(Self::implicit(icvs).0 | Self::SEQUENTIAL)
    }

    #[inline]
    pub fn of_child(self, is_final: bool) -> Self {
        Self(self.0 | if is_final { Self::FINAL } else { 0 })
    }

    pub(crate) fn with_icvs(self, icvs: &'static Icvs) -> Self {
        let mortal = usize::from(icvs.is_mortal) * Self::MORTAL;
        Self(&raw const *icvs as usize | self.0 & Self::FLAGS & !Self::MORTAL | mortal)
    }

    #[inline]
    pub fn word(self) -> usize {
        self.0
    }

    /// # Safety
    /// `word` comes from [`word`](Self::word).
    #[inline]
    pub(crate) unsafe fn from_word(word: usize) -> Self {
        Self(word)
    }

    #[inline]
    pub fn icvs(self) -> &'static Icvs {
        // SAFETY: without its flags, the word is a `&'static Icvs`.
        unsafe { &*self.address() }
    }

    /// That of its ICVs.
    #[inline]
    pub(crate) fn address(self) -> *const Icvs {
        (self.0 & !Self::FLAGS) as *const Icvs
    }

    /// Whether a deferred child needs a copy of its ICVs.
    #[inline]
    pub(crate) fn is_mortal(self) -> bool {
        self.0 & Self::MORTAL != 0
    }

    /// Whether the task's children are ordinary deferred tasks.
    #[inline]
    pub fn is_plain(self) -> bool {
        self.0 & Self::FLAGS == 0
    }

    pub(crate) fn is_sequential(self) -> bool {
        self.0 & Self::SEQUENTIAL != 0
    }

    pub fn is_final(self) -> bool {
        self.0 & Self::FINAL != 0
    }

    pub fn runs_children_at_once(self) -> bool {
        self.0 & (Self::FINAL | Self::SEQUENTIAL) != 0
    }

    #[inline]
    pub fn is_cancellable(self) -> bool {
        self.0 & Self::CANCELLABLE != 0
    }

    /// False if nobody listens to events.
    #[inline]
    pub fn has_events(self) -> bool {
        self.0 & Self::HAS_EVENTS != 0
    }

    /// Whether it is cancellable or has events, in one test.
    #[inline]
    pub fn needs_care(self) -> bool {
        self.0 & (Self::CANCELLABLE | Self::HAS_EVENTS) != 0
    }
}

/// All that decides the environment inside a region.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Opening {
    pub(crate) outer: Environment,
    /// The `proc_bind` clause.
    pub bind: Option<Bind>,
    pub(crate) is_active: bool,
}

impl Opening {
    /// What the threads of the region start with. Like GCC's library, it hands a `proc_bind`
    /// clause down to the levels that the settings leave out.
    #[cold]
    pub(crate) fn inner(self) -> Icvs {
        let outer = self.outer.icvs();
        if outer.level == limits::LEVELS {
            report::fatal(format_args!(
                "parallel regions are nested more than {} deep, which is the limit",
                limits::LEVELS
            ));
        }
        let inherited = settings::bind(outer);
        let bind = self
            .bind
            .filter(|_| inherited != Bind::False)
            .unwrap_or(inherited);
        let mut icvs = outer.clone();
        icvs.level += 1;
        icvs.active_level += u8::from(self.is_active);
        let level = icvs.level as usize;
        icvs.threads = settings().team_sizes.get(level).copied().or(outer.threads);
        if let Some(sizes) = &mut icvs.inner_sizes {
            icvs.threads = sizes.pop().or(outer.threads);
        }
        icvs.bind = Some(settings().binds.get(level).copied().unwrap_or(bind));
        icvs
    }
}
