//! Where `spread` puts the application's own bubbles, on a described machine without stealing.

use std::sync::Arc;

use marcel::sync::Barrier;
use marcel::{Bubble, Config};

/// The package of each bubble of two threads, which must not have been split.
fn packages(loads: &[u64]) -> Vec<usize> {
    let (top, placed) = (Bubble::new(), Arc::new(Barrier::new(2 * loads.len() + 1)));
    let start = |&load: &u64| {
        let bubble = Bubble::new();
        bubble.set_load(load);
        top.insert_bubble(&bubble).unwrap();
        [placed.clone(), placed.clone()].map(|placed| {
            bubble.spawn(move || {
                placed.wait();
                // A new load is a point at which a thread follows its placement.
                marcel::set_load(1);
                placed.wait();
                marcel::set_load(2);
                let package = marcel::current_pu() / 2;
                placed.wait();
                package
            })
        })
    };
    let pairs: Vec<_> = loads.iter().map(start).collect();
    (0..3).for_each(|_| _ = placed.wait());
    let package = |pair: [marcel::JoinHandle<usize>; 2]| {
        let [first, second] = pair.map(|thread| thread.join().unwrap());
        assert_eq!(first, second, "a bubble was split");
        first
    };
    pairs.into_iter().map(package).collect()
}

fn main() {
    // SAFETY: no other thread exists yet. The alarm ends a hang.
    unsafe {
        std::env::set_var("HWLOC_SYNTHETIC", "pack:2 [numa] core:2 pu:1");
        libc::alarm(120);
    }
    let mut config = Config::from(marcel_schedulers::Spread::default());
    config.steal = false;
    marcel::init(config).unwrap();

    let at = packages(&[10, 30, 10, 10]);
    assert!([0, 2, 3].iter().all(|&light| at[light] != at[1]), "{at:?}");
    let at = packages(&[40, 30, 20, 10]);
    assert!(at[0] == at[3] && at[1] == at[2] && at[0] != at[1], "{at:?}");
}
