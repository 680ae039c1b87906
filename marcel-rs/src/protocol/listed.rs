//! Whether a spare is in the list of idle ones, which it can tell without that list's lock.
//!
//! A spare stays listed when it is claimed by name, so going idle again seldom needs the lock. It goes
//! idle and then asks; whoever takes it from the list says so and then tries to claim it. So either it
//! lists itself again, or the claim finds it idle.

use crate::atomic::{AcqRel, AtomicU32};

#[derive(Default)]
pub struct Listed(AtomicU32);

impl Listed {
    /// It writes, so that the next `set` sees what came before.
    pub fn get(&self) -> bool {
        self.0.fetch_add(0, AcqRel) != 0
    }

    /// Under the list's lock.
    pub fn set(&self, is_listed: bool) {
        self.0.swap(is_listed.into(), AcqRel);
    }
}
