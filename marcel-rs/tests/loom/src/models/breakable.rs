use crate::harness::{Plain, explore};
use crate::protocol::breakable::BreakableLock;

const PARENT: u32 = 1;
const CHILD: u32 = 2;

#[test]
fn a_child_breaks_its_parents_hold_once() {
    let start = || {
        let lock = BreakableLock::default();
        lock.lock(PARENT);
        (lock, Plain::default())
    };
    let hold = |(lock, holds): &(BreakableLock, Plain)| {
        lock.lock(CHILD);
        holds.increment();
        lock.unlock();
    };
    explore(4, start, &[hold, hold], |(_, holds)| {
        assert_eq!(holds.get(), 2)
    });
}
