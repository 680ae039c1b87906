//! Follows `Core::wake_cells` and `Core::park_as_leader`.

use crate::atomic::{AcqRel, AtomicBool, Relaxed};
use crate::ground::Thread;
use crate::harness::{Plain, explore};
use crate::protocol::relay::Relay;

#[derive(Default)]
struct Cells {
    relay: Relay,
    leader: Thread,
    news: Plain,
    has_tasks: AtomicBool,
    /// How many have told the next cell.
    errands: Plain,
}

impl Cells {
    fn run_errand(&self) {
        assert_eq!(self.news.get(), 1);
        self.errands.increment();
    }
}

#[test]
fn the_waker_or_the_woken_goes_on_to_the_next() {
    let wake = |cells: &Cells| {
        cells.news.set(1);
        let is_relayed = cells.relay.ask(7);
        cells.leader.unpark();
        if !is_relayed {
            cells.run_errand();
        }
    };
    // The first park returns for no reason.
    let sleep = |cells: &Cells| {
        for parks in [false, true] {
            cells.relay.offer();
            if parks {
                cells.leader.park();
            }
            if let Some(errand) = cells.relay.withdraw() {
                assert_eq!(errand, 7);
                cells.run_errand();
            }
        }
    };
    explore(4, Cells::default, &[wake, sleep], |cells| {
        assert_eq!(cells.errands.get(), 1);
    });
}

#[test]
fn a_leader_that_is_passed_over_sees_the_news() {
    let wake = |cells: &Cells| {
        cells.has_tasks.swap(true, AcqRel);
        if !cells.relay.is_absent() {
            cells.leader.unpark();
        }
    };
    let sleep = |cells: &Cells| {
        cells.relay.offer();
        if !cells.has_tasks.load(Relaxed) {
            cells.leader.park();
        }
        cells.relay.withdraw();
    };
    explore(4, Cells::default, &[wake, sleep], |cells| {
        assert!(cells.relay.is_absent());
    });
}
