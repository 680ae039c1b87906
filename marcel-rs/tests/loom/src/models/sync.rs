//! The real `Condvar`, with `Mutex` and `WordLock`, and the real `Barrier` and `Semaphore`.

use crate::harness::{Plain, explore};
use crate::sync::{Barrier, Condvar, Mutex, Semaphore};
use crate::wait::Table;

#[derive(Default)]
struct Shelf {
    _table: Table,
    items: Mutex<Plain>,
    stocked: Condvar,
}

impl Shelf {
    fn take(&self) {
        let items = self.items.lock().unwrap();
        let items = self.stocked.wait_while(items, |items| items.get() == 0);
        let items = items.unwrap();
        items.set(items.get() - 1);
    }

    fn is_bare(&self) {
        assert_eq!(self.items.lock().unwrap().get(), 0);
    }
}

#[test]
fn a_condition_loses_no_notification() {
    let stock = |shelf: &Shelf| {
        shelf.items.lock().unwrap().set(1);
        shelf.stocked.notify_one();
    };
    explore(3, Shelf::default, &[Shelf::take, stock], Shelf::is_bare);
}

#[test]
fn a_broadcast_wakes_every_waiter() {
    let stock = |shelf: &Shelf| {
        shelf.items.lock().unwrap().set(2);
        shelf.stocked.notify_all();
    };
    let threads = [Shelf::take, Shelf::take, stock];
    explore(1, Shelf::default, &threads, Shelf::is_bare);
}

struct Meeting {
    _table: Table,
    barrier: Barrier,
    /// Each thread's, by round.
    notes: [[Plain; 3]; 2],
    leaders: [Plain; 2],
}

impl Meeting {
    fn of<const SIZE: usize>() -> Self {
        Self {
            _table: Table::default(),
            barrier: Barrier::new(SIZE),
            notes: Default::default(),
            leaders: Default::default(),
        }
    }

    fn attend(&self, thread: usize, size: usize, rounds: usize) {
        for (notes, leaders) in self.notes.iter().zip(&self.leaders).take(rounds) {
            notes[thread].set(1);
            if self.barrier.wait().is_leader() {
                leaders.increment();
            }
            assert!(notes[..size].iter().all(|note| note.get() == 1));
        }
    }

    fn was_led<const ROUNDS: usize>(&self) {
        assert!(self.leaders[..ROUNDS].iter().all(|led| led.get() == 1));
    }
}

#[test]
fn a_barrier_keeps_its_rounds_apart() {
    explore(
        3,
        Meeting::of::<2>,
        &[|it| it.attend(0, 2, 2), |it| it.attend(1, 2, 2)],
        Meeting::was_led::<2>,
    );
}

#[test]
fn the_last_at_a_barrier_wakes_all() {
    explore(
        2,
        Meeting::of::<3>,
        &[
            |it| it.attend(0, 3, 1),
            |it| it.attend(1, 3, 1),
            |it| it.attend(2, 3, 1),
        ],
        Meeting::was_led::<1>,
    );
}

#[test]
fn a_permit_goes_to_one_thread_at_a_time() {
    type State = (Table, Semaphore, Plain);
    let hold = |(_, semaphore, holds): &State| {
        semaphore.acquire();
        holds.increment();
        semaphore.release();
    };
    let open = |(_, semaphore, _): &State| semaphore.release();
    explore(2, State::default, &[hold, hold, open], |state| {
        assert_eq!((state.1.available_permits(), state.2.get()), (1, 2))
    });
}
