//! Running a model.

use std::rc::Rc;

/// Ordinary memory. Loom fails the model if two accesses, one a write, are not ordered.
#[derive(Default)]
pub struct Plain(loom::cell::Cell<usize>);

impl Plain {
    pub fn get(&self) -> usize {
        self.0.get()
    }

    pub fn set(&self, value: usize) {
        self.0.set(value);
    }

    pub fn increment(&self) {
        self.set(self.get() + 1);
    }
}

/// Explores the runs of `threads` on the state from `start`, and gives each outcome to `check`.
///
/// A run has at most `preemptions` forced switches, unless `LOOM_MAX_PREEMPTIONS` says otherwise.
pub fn explore<S: 'static>(
    preemptions: usize,
    start: fn() -> S,
    threads: &[fn(&S)],
    check: fn(&S),
) {
    // Loom remembers only the last access to an atomic. A thread that loads before it writes
    // thereby hides its race with an earlier load, which shows when the other thread goes first.
    for first in 0..threads.len() {
        let mut order = threads.to_vec();
        order.rotate_left(first);
        let mut builder = loom::model::Builder::new();
        builder.preemption_bound.get_or_insert(preemptions);
        builder.max_branches = 10_000;
        builder.check(move || check(&run(start, &order)));
    }
}

fn run<S: 'static>(start: fn() -> S, threads: &[fn(&S)]) -> Rc<S> {
    // Loom's own `Arc` would add steps, and order the threads' ends.
    let state = Rc::new(start());
    let spawn = |&body: &fn(&S)| {
        let state = state.clone();
        loom::thread::spawn(move || body(&state))
    };
    let others: Vec<_> = threads[1..].iter().map(spawn).collect();
    threads[0](&state);
    others.into_iter().for_each(|other| other.join().unwrap());
    state
}
