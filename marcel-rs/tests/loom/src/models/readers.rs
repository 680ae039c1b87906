//! The real `RwLock`.

use crate::harness::{Plain, explore};
use crate::sync::RwLock;
use crate::wait::Table;

type State = (Table, RwLock<Plain>);

#[test]
fn a_reader_and_two_writers_exclude_and_wake_each_other() {
    let read = |(_, lock): &State| assert!(lock.read().unwrap().get() <= 2);
    let write = |(_, lock): &State| lock.write().unwrap().increment();
    explore(2, State::default, &[read, write, write], |(_, lock)| {
        assert_eq!(lock.read().unwrap().get(), 2)
    });
}
