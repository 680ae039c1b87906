use std::sync::Arc;

use marcel::sync::Semaphore;
use marcel::{Bubble, InsertError};

use crate::everywhere;

#[test]
fn an_entity_has_one_holder_and_no_bubble_holds_itself() {
    everywhere(|| {
        let [outer, inner, other] = [(); 3].map(|()| Bubble::new());
        assert_eq!(outer.insert_bubble(&inner), Ok(()));
        assert_eq!(other.insert_bubble(&inner), Err(InsertError::Held));
        assert_eq!(inner.insert_bubble(&outer), Err(InsertError::Cycle));
        assert_eq!(other.insert_bubble(&other), Err(InsertError::Cycle));
        assert_eq!((inner.holder(), outer.holder()), (Some(outer), None));

        let go = Arc::new(Semaphore::new(0));
        let gate = go.clone();
        let handle = marcel::spawn(move || {
            gate.acquire();
            marcel::set_load(5);
            Bubble::current()
        });
        let thread = handle.thread().clone();
        assert_eq!(inner.insert_thread(&thread), Ok(()));
        assert_eq!(other.insert_thread(&thread), Err(InsertError::Held));
        go.release();
        assert_eq!(handle.join().unwrap(), Some(inner));
        assert_eq!(thread.holder(), None);
    });
}

#[test]
fn threads_and_their_teams_run_while_the_tree_changes() {
    everywhere(|| {
        let (top, mut threads) = (Bubble::new(), Vec::new());
        for load in 1..=4 {
            let bubble = Bubble::new();
            let sum = move || marcel::parallel_reduce(0..100, || 0, |_| load, |a, b| a + b);
            threads.extend([bubble.spawn(sum), bubble.spawn(sum)]);
            top.insert_bubble(&bubble).unwrap();
            bubble.set_load(load);
        }
        let sums = threads.into_iter().map(|thread| thread.join().unwrap());
        assert_eq!(sums.sum::<u64>(), 2000);
    });
}
