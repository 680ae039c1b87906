use crate::harness::{Plain, explore};
use crate::protocol::spin::SpinLock;

#[test]
fn holders_take_turns_and_see_each_other() {
    let twice = |lock: &SpinLock<Plain>| (0..2).for_each(|_| lock.lock().increment());
    explore(4, SpinLock::default, &[twice, twice], |lock| {
        assert_eq!(lock.lock().get(), 4)
    });
}
