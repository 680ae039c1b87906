//! `critical`, and `atomic` on types that the processor cannot update by itself.

use crate::events::{Mutex, MutexKind, Site};
use crate::lock::Lock;
use crossbeam_utils::CachePadded;

/// The lock of a section. The compiler gives each name zeroed memory, which serves as one.
#[repr(transparent)]
pub struct Section(Lock);

/// For a compiler that gives no memory to the section without a name.
pub static UNNAMED: CachePadded<Section> = CachePadded::new(Section(Lock::new()));
pub static ATOMIC: CachePadded<Section> = CachePadded::new(Section(Lock::new()));

impl Section {
    #[inline(always)]
    pub fn enter_as(&self, kind: MutexKind, site: Site) {
        self.enter_with_hint(kind, 0, site);
    }

    /// Only a tool takes notice of the hint.
    #[inline(always)]
    pub fn enter_with_hint(&self, kind: MutexKind, hint: u32, site: Site) {
        Mutex {
            hint,
            ..Mutex::new(kind, self)
        }
        .lock(site, move || self.enter());
    }

    #[inline(always)]
    pub fn leave_as(&self, kind: MutexKind, site: Site) {
        Mutex::new(kind, self).unlock(site, move || self.leave());
    }

    #[inline]
    pub(crate) fn enter(&self) {
        self.0.lock();
    }

    #[inline]
    pub(crate) fn leave(&self) {
        self.0.unlock();
    }
}
