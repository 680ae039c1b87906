//! Follows `Carrier::sleep`, `call` and `recall`, `search::rest`, `Spares::sleep`, and a thread's way
//! from its home and back in `plain`.

use crate::futex::Futex;
use crate::harness::{Plain, explore};
use crate::protocol::carrier_state::{CarrierState, Next};
use crate::protocol::park::{ParkState, Wake};

#[derive(Default)]
pub struct Sleeper {
    pub state: CarrierState,
    futex: Futex,
}

impl Sleeper {
    pub fn serving() -> Self {
        let carrier = Self::default();
        carrier.state.sit();
        carrier
    }

    pub fn call(&self, worker: usize) {
        self.state.call(Some(worker));
        self.futex.wake();
    }

    fn recall(&self) {
        if self.state.recall() {
            self.futex.wake();
        }
    }

    /// The worker that it is called to, or `None` if it is recalled.
    pub fn sleep(&self) -> Option<usize> {
        loop {
            match self.state.poll() {
                Next::Sleep(word) => self.futex.wait(&self.state.0, word),
                Next::Serve(worker) => return Some(worker.expect("every call here names one")),
                Next::RunOwn => return None,
            }
        }
    }
}

#[derive(Default)]
struct World {
    carrier: Sleeper,
    /// What the carrier and the one who has claimed it take turns at.
    belongings: Plain,
    /// The stack and TLS of the carrier's own thread.
    stack: Plain,
    own_thread: ParkState,
    claims: [Plain; 3],
    calls_heard: Plain,
}

impl World {
    fn serving() -> Self {
        Self {
            carrier: Sleeper::serving(),
            ..Self::default()
        }
    }

    fn claim<const CLAIMANT: usize>(&self) {
        if self.carrier.state.claim() {
            self.claims[CLAIMANT].increment();
            self.belongings.set(CLAIMANT);
            self.carrier.call(CLAIMANT);
        }
    }

    /// A spare whose time to retire comes at once.
    fn retire(&self) {
        self.belongings.set(0);
        self.carrier.state.go_idle();
        if self.carrier.state.claim() {
            self.claims[0].increment();
            self.carrier.state.quit();
        } else {
            let worker = self.carrier.sleep();
            assert_eq!(Some(self.belongings.get()), worker);
        }
    }

    /// The home of a seated thread, which another carrier is running.
    fn serve_until_recalled(&self) {
        self.carrier.state.go_idle();
        while self.carrier.sleep().is_some() {
            self.calls_heard.increment();
            self.carrier.state.go_idle();
        }
        self.stack.increment();
    }

    fn stand_elsewhere(&self) {
        self.stack.increment();
        self.carrier.recall();
    }

    /// A plain thread that leaves its home, and is parked away from it.
    fn lend_until_recalled(&self) {
        self.stack.increment();
        self.carrier.state.lend();
        if !self.own_thread.park() {
            self.stand_elsewhere();
        }
        assert_eq!(self.carrier.sleep(), None);
        self.stack.increment();
    }

    fn wake_at_home(&self) {
        if self.own_thread.unpark() == Wake::Enqueue {
            self.stand_elsewhere();
        }
    }
}

#[test]
fn exactly_one_claims_a_sleeper() {
    let threads = [World::retire, World::claim::<1>, World::claim::<2>];
    explore(4, World::serving, &threads, |world| {
        assert_eq!(world.claims.iter().map(Plain::get).sum::<usize>(), 1);
    });
}

#[test]
fn neither_a_recall_nor_a_call_is_slept_through() {
    let threads = [
        World::serve_until_recalled,
        World::stand_elsewhere,
        World::claim::<1>,
    ];
    explore(3, World::serving, &threads, |world| {
        assert_eq!(world.stack.get(), 2);
        assert_eq!(world.calls_heard.get(), world.claims[1].get());
        assert!(world.carrier.state.is_own());
    });
}

#[test]
fn a_lent_carrier_gets_its_thread_back_and_is_never_claimed() {
    let threads = [
        World::lend_until_recalled,
        World::wake_at_home,
        World::claim::<1>,
    ];
    explore(3, World::default, &threads, |world| {
        assert_eq!((world.stack.get(), world.claims[1].get()), (3, 0));
        assert!(world.carrier.state.is_own());
    });
}
