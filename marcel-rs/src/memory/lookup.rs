//! The node of an address, cheap enough to ask for every task.
//!
//! An entry of the cache is one word that holds a page, its node and the stamp that was current
//! *before* the kernel was asked, so there is nothing to order. The stamp changes when we move or
//! free pages, and about once a second, for what the kernel and `free` do behind our back.

use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::kernel::{self, PAGE};
use super::pages::{ADDRESSES, dense};
use crate::arch::{self, MICROSECOND};
use crate::topology;

/// Multiplying by this mixes a number into the high bits.
pub(super) const GOLDEN: usize = 0x9e37_79b9_7f4a_7c15;
const SLOT_BITS: u32 = 16;
const NODE_BITS: u32 = 11;
const STAMP_BITS: u32 = 18;
/// A node without a usable PU.
const FOREIGN: u64 = (1 << NODE_BITS) - 1;
/// "None" is never cached, since the page may be touched at any moment. Instead a thread may ask in
/// vain only this often, which is a hundred times what the call takes, after a first burst.
pub(super) const IN_VAIN_EVERY: u64 = 50 * MICROSECOND;
pub(super) const BURST: u64 = 32;

static CACHE: [AtomicU64; 1 << SLOT_BITS] = [const { AtomicU64::new(0) }; 1 << SLOT_BITS];
static MOVES: AtomicU64 = AtomicU64::new(0);

thread_local! {
    /// When the thread will have paid for its fruitless questions, in ticks.
    static PAID_AT: Cell<u64> = const { Cell::new(0) };
}

/// Forgets every answer. Call it after moving or freeing pages.
pub(super) fn invalidate() {
    MOVES.fetch_add(1, Relaxed);
}

/// The node of the page at `address`: none for an integer tag, or an unmapped or untouched page.
/// The answer is a hint. It may be a second old, and none while the thread keeps asking in vain.
#[inline]
pub(crate) fn cached_node_of(address: usize) -> Option<usize> {
    if !ADDRESSES.contains(&address) {
        return None;
    }
    let (page, now) = ((address / PAGE) as u64, arch::ticks());
    let stamp = (now >> 31).wrapping_add(MOVES.load(Relaxed)) % (1 << STAMP_BITS);
    let key = page << STAMP_BITS | stamp;
    // Tiles lie at multiples of a large power of two, which low bits alone would not tell apart.
    let slot = &CACHE[(address / PAGE).wrapping_mul(GOLDEN) >> (64 - SLOT_BITS)];
    let mut entry = slot.load(Relaxed);
    if entry >> NODE_BITS != key {
        entry = key << NODE_BITS | ask(address, now)?;
        slot.store(entry, Relaxed);
    }
    Some((entry & FOREIGN) as usize).filter(|&node| node != FOREIGN as usize)
}

#[cold]
fn ask(address: usize, now: u64) -> Option<u64> {
    let (machine, paid_at) = (topology::machine(), PAID_AT.get().max(now));
    if machine.is_described() || paid_at - now > BURST * IN_VAIN_EVERY {
        return None;
    }
    let found = kernel::node_of(address);
    if found.is_none() {
        PAID_AT.set(paid_at + IN_VAIN_EVERY);
    }
    Some(dense(machine, found?).map_or(FOREIGN, |node| node as u64))
}
