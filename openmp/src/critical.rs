//! `critical`, and `atomic` on types that the processor cannot update by itself.

use crate::lock::Lock;
use crossbeam_utils::CachePadded;

/// The lock of a section. The compiler gives each name zeroed memory, which serves as one.
#[repr(transparent)]
pub struct Section(Lock);

/// For a compiler that gives no memory to the section without a name.
pub static UNNAMED: CachePadded<Section> = CachePadded::new(Section(Lock::new()));
pub static ATOMIC: CachePadded<Section> = CachePadded::new(Section(Lock::new()));

impl Section {
    #[inline]
    pub fn enter(&self) {
        self.0.lock();
    }

    #[inline]
    pub fn leave(&self) {
        self.0.unlock();
    }
}
