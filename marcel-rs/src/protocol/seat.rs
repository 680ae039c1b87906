//! Who serves a worker's runqueues: sleep, wake and hand-off.
//!
//! - A seat is free or held by one carrier. A carrier that is not the holder finishes the stretch
//!   that it is running and takes no other thread.
//! - No thread waits in a runqueue above only free seats. Whoever pushes takes the runqueue's lock
//!   and *then* looks at the seat. Whoever frees a seat *then* waits for each runqueue's lock to be
//!   free and looks at its length. So one of them sees the other, and calls `reserve`.
//! - Whoever reserves a seat must `pass` it to a carrier, and start that carrier unless another
//!   carrier has taken the seat meanwhile, in which case that one serves the runqueues.

use crate::atomic::{AcqRel, Acquire, AtomicUsize, Relaxed};

pub const FREE: usize = 0;
/// Held for a carrier that is yet to be found.
pub const RESERVED: usize = 1;

#[derive(Default)]
pub struct Seat(AtomicUsize);

impl Seat {
    #[inline]
    pub fn holder(&self) -> usize {
        self.0.load(Acquire)
    }

    /// Changes the holder if it is still `from`. A hand-off is a pass made by the monitor.
    #[inline]
    pub fn pass(&self, from: usize, to: usize) -> bool {
        self.0.compare_exchange(from, to, AcqRel, Relaxed).is_ok()
    }

    #[inline]
    pub fn reserve(&self) -> bool {
        self.holder() == FREE && self.pass(FREE, RESERVED)
    }

    /// Frees the seat if `carrier` holds it. `has_work` must look as the header says.
    /// Returns true if there is work, for which the seat is now reserved.
    #[inline]
    pub fn leave(&self, carrier: usize, has_work: impl FnOnce() -> bool) -> bool {
        self.pass(carrier, FREE) && has_work() && self.reserve()
    }
}
