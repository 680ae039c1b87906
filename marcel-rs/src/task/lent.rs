//! Memory from a member's pool, for what a task needs besides its descriptor. It counts in the budget.

use std::alloc::{self, Layout};
use std::ptr::NonNull;

use super::finish::Finisher;
use super::pool::{self, Pool};
use super::{Executor, budget};

/// The bytes at the start of a lent block that the borrower leaves alone.
pub(super) const RESERVED: usize = 16;

/// What those bytes hold in a block that is too large for the pool.
struct Receipt {
    lender: usize,
    flags: u16,
}

const _: () = assert!(size_of::<Receipt>() <= RESERVED);

#[inline]
pub(super) fn lend(executor: &Executor, bytes: usize) -> NonNull<u8> {
    let block = match Pool::class_for(bytes) {
        Some(class) => executor.pool.take(class).cast(),
        None => lend_large(executor, bytes),
    };
    // SAFETY: both sources end the process rather than return null.
    unsafe { NonNull::new_unchecked(block) }
}

#[inline(never)]
fn lend_large(executor: &Executor, bytes: usize) -> *mut u8 {
    let block = pool::allocate(large(bytes));
    let (lender, flags) = (executor.index, budget::charge_boxed(executor, bytes));
    // SAFETY: the receipt fits in the reserved bytes.
    unsafe { block.cast::<Receipt>().write(Receipt { lender, flags }) };
    block
}

/// # Safety
/// A member of this team must have lent `block` for that many `bytes`, and it must not be used again.
#[inline]
pub(super) unsafe fn take_back(executor: &Executor, block: NonNull<u8>, bytes: usize) {
    let block = block.as_ptr();
    // SAFETY: by this function's contract; the reserved bytes are as `lend` left them.
    unsafe {
        if Pool::class_for(bytes).is_some() {
            return Finisher::member(executor).free(block.cast(), block.cast());
        }
        let Receipt { lender, flags } = block.cast::<Receipt>().read();
        alloc::dealloc(block, large(bytes));
        budget::refund_boxed(executor.scheduler(), lender, bytes, flags);
    }
}

fn large(bytes: usize) -> Layout {
    Layout::from_size_align(bytes, pool::ALIGNMENT).expect("a task fits in the address space")
}
