//! Follows `Carrier::rest`, `await_ring`, `ring` and `bury`.

use crate::futex::Futex;
use crate::harness::{Plain, explore};
use crate::protocol::bell::Bell;

#[derive(Default)]
pub struct Sleeper {
    pub bell: Bell,
    futex: Futex,
}

impl Sleeper {
    pub fn ring(&self, message: u32) {
        self.bell.ring(message);
        self.futex.wake();
    }

    pub fn await_ring(&self) -> u32 {
        loop {
            match self.bell.listen() {
                Ok(message) => {
                    self.bell.rise();
                    return message;
                }
                Err(word) => self.futex.wait(&self.bell.word, word),
            }
        }
    }
}

#[derive(Default)]
struct World {
    carrier: Sleeper,
    /// What the carrier and the one who has claimed it take turns at.
    belongings: Plain,
    /// What the caller's last stretch wrote on another carrier.
    result: Plain,
    claims: [Plain; 3],
}

impl World {
    fn claim(&self, claimant: usize) {
        if self.carrier.bell.claim() {
            self.claims[claimant].increment();
            self.belongings.set(claimant);
            self.carrier.ring(claimant as u32);
        }
    }

    /// A spare whose time to retire comes at once.
    fn retire(&self) {
        self.belongings.set(0);
        assert!(self.carrier.bell.lie_down());
        if self.carrier.bell.claim() {
            self.claims[0].increment();
            self.carrier.bell.rise();
        } else {
            let message = self.carrier.await_ring();
            assert_eq!(self.belongings.get(), message as usize);
        }
    }

    fn wait_for_caller(&self) {
        while !self.carrier.bell.is_recalled() {
            if self.carrier.bell.lie_down() {
                self.carrier.await_ring();
            }
        }
        self.carrier.bell.acknowledge();
        self.result.increment();
    }

    fn end_caller(&self) {
        self.result.increment();
        if self.carrier.bell.recall() {
            self.carrier.ring(0);
        }
    }
}

#[test]
fn exactly_one_claims_a_sleeper() {
    explore(
        4,
        World::default,
        &[
            World::retire,
            |world| world.claim(1),
            |world| world.claim(2),
        ],
        |world| {
            assert_eq!(world.claims.iter().map(Plain::get).sum::<usize>(), 1);
        },
    );
}

#[test]
fn a_recall_is_never_slept_through() {
    explore(
        3,
        World::default,
        &[World::wait_for_caller, World::end_caller, |world| {
            world.claim(1)
        }],
        |world| {
            assert_eq!(world.result.get(), 2);
            assert!(world.carrier.bell.is_awake());
        },
    );
}
