//! Follows `Claimant`, with batches of a fixed length, in groups of two.

use crate::atomic::AtomicU64;
use crate::harness::{Plain, explore};
use crate::workshare::batches::{Batches, Supply};

struct Loop {
    batches: Batches,
    counter: AtomicU64,
    runs: Box<[Plain]>,
}

impl Loop {
    fn new(threads: usize, chunks: usize) -> Self {
        Self {
            batches: Batches::new(threads),
            counter: AtomicU64::new(0),
            runs: (0..chunks).map(|_| Plain::default()).collect(),
        }
    }

    fn supply(&self) -> Supply<'_> {
        Supply {
            counter: &self.counter,
            last: self.runs.len() as u64 - 1,
        }
    }

    fn run(&self, chunk: u64) {
        self.runs[chunk as usize].increment();
    }

    /// Claims a batch, and is stuck in its first chunk for as long as the others take.
    fn stall<const ME: usize>(&self) {
        if let Some(chunks) = self.batches.claim(ME, 2, self.supply()) {
            self.run(chunks.start);
        }
    }

    fn in_batches<const ME: usize>(&self) {
        let claim = || self.batches.claim(ME, 2, self.supply());
        while let Some(chunks) = self.batches.of(ME).take(1).or_else(claim) {
            self.run(chunks.start);
        }
        self.help(ME);
    }

    fn singly<const ME: usize>(&self) {
        while let Some(chunk) = self.supply().take(1) {
            self.run(chunk.start);
        }
        self.help(ME);
    }

    fn help(&self, me: usize) {
        while let Some((chunk, _)) = self.batches.take_back(me) {
            self.run(chunk);
        }
        self.supply().take_last().inspect(|&last| self.run(last));
    }

    fn has_run_all(&self) {
        for runs in &self.runs {
            assert_eq!(runs.get(), 1, "a chunk was left, or run twice");
        }
    }
}

#[test]
fn owner_and_helper_take_each_chunk_once() {
    explore(
        3,
        || Loop::new(2, 4),
        &[Loop::in_batches::<0>, Loop::singly::<1>],
        Loop::has_run_all,
    );
}

#[test]
fn a_helper_misses_no_batch_that_is_being_filled() {
    explore(
        3,
        || Loop::new(3, 5),
        &[Loop::stall::<0>, Loop::singly::<2>],
        Loop::has_run_all,
    );
}

#[test]
fn neighbours_share_the_batch_of_their_group() {
    explore(
        2,
        || Loop::new(3, 6),
        &[Loop::stall::<0>, Loop::stall::<1>, Loop::in_batches::<2>],
        Loop::has_run_all,
    );
}
