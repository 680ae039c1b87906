//! Memory for a front end that builds a task's data before it knows the task's dependences.

use std::alloc::{self, Layout};
use std::ptr::NonNull;

use super::Executor;
use super::pool::{self, Pool};

impl Executor {
    /// The bytes at the start of a lent block that the borrower leaves alone.
    pub const LENT_RESERVED: usize = 16;

    /// Lends `bytes`, aligned to 64, from the member's pool if they fit there. Past the memory
    /// budget it first helps, as creating a task does. May switch.
    #[inline]
    pub fn lend(&self, bytes: usize) -> NonNull<u8> {
        let class = Pool::class_for(bytes);
        if class.is_none_or(|class| !self.pool.has_free(class)) {
            self.respect_budget(class);
        }
        let block = match class {
            Some(class) => self.pool.take(class, self.index()).cast(),
            None => self.lend_large(bytes),
        };
        // SAFETY: both sources end the process rather than return null.
        unsafe { NonNull::new_unchecked(block) }
    }

    #[inline(never)]
    fn lend_large(&self, bytes: usize) -> *mut u8 {
        let block = pool::allocate(large(bytes));
        self.pool.count_boxed(bytes as isize);
        // SAFETY: the lender's number fits in the reserved bytes.
        unsafe { block.cast::<usize>().write(self.index()) };
        block
    }

    /// Ends a loan.
    ///
    /// # Safety
    /// A member of this team has lent `block` for that many `bytes`, and it is not used again.
    #[inline]
    pub unsafe fn take_back(&self, block: NonNull<u8>, bytes: usize) {
        let (scheduler, block) = (self.scheduler(), block.as_ptr());
        // SAFETY: by this function's contract; the reserved bytes are as `lend` left them.
        unsafe {
            if Pool::class_for(bytes).is_some() {
                return scheduler.free(block.cast(), block.cast(), Some(self));
            }
            let lender = &scheduler.executors[block.cast::<usize>().read()];
            lender.pool.count_boxed(-(bytes as isize));
            alloc::dealloc(block, large(bytes));
        }
    }
}

fn large(bytes: usize) -> Layout {
    Layout::from_size_align(bytes, pool::ALIGNMENT).expect("a task fits in the address space")
}
