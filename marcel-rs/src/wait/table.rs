//! The events that serve waits by address.

use super::Event;
use crate::atomic::Padded;
use crate::fork::Handlers;

const BUCKET_BITS: u32 = 9;
static mut BUCKETS: [Padded<Event>; 1 << BUCKET_BITS] =
    [const { Padded::new(Event::new()) }; 1 << BUCKET_BITS];

/// The event that serves waits on `address`, among others. It outlives whatever is at the address.
pub(crate) fn bucket(address: usize) -> &'static Event {
    static AT_FORK: Handlers = Handlers::in_child(after_fork);
    AT_FORK.install();
    let index = address.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (usize::BITS - BUCKET_BITS);
    // SAFETY: the table is only written by `after_fork`, when nothing else runs.
    unsafe { &*(&raw const BUCKETS).cast::<Padded<Event>>().add(index) }
}

/// Forgets the waiters of the parent process.
extern "C" fn after_fork() {
    // SAFETY: the child has one thread, which is not waiting; zeroes are new events.
    unsafe { (&raw mut BUCKETS).write_bytes(0, 1) };
}
