//! Follows `Pool::give_back` and `take_slowly`.

use crate::harness::{Plain, explore};
use crate::protocol::returns::Returns;

#[derive(Default)]
struct Block {
    /// The address of the next block, or 0.
    link: Plain,
    /// One for its use by the giver, and one for each time that the owner gets it.
    uses: Plain,
}

#[derive(Default)]
struct Pool {
    returns: Returns<Block>,
    blocks: [Block; 3],
}

impl Pool {
    fn give<const FIRST: usize, const LAST: usize>(&self) {
        let address = |index: usize| (&raw const self.blocks[index]).cast_mut();
        for index in FIRST..=LAST {
            self.blocks[index].uses.increment();
            if index < LAST {
                self.blocks[index].link.set(address(index + 1) as usize);
            }
        }
        self.returns.give(address(FIRST), |rest| {
            self.blocks[LAST].link.set(rest as usize)
        });
    }

    fn take(&self) {
        let mut next = self.returns.take();
        // SAFETY: the chain is made of this pool's blocks.
        while let Some(block) = unsafe { next.as_ref() } {
            block.uses.increment();
            next = block.link.get() as *mut Block;
        }
    }
}

#[test]
fn every_block_comes_back_once() {
    let owner = |pool: &Pool| (0..2).for_each(|_| pool.take());
    explore(
        4,
        Pool::default,
        &[Pool::give::<0, 1>, Pool::give::<2, 2>, owner],
        |pool| {
            pool.take();
            assert!(pool.blocks.iter().all(|block| block.uses.get() == 2));
        },
    );
}
