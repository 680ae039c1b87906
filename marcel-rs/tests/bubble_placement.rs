//! Where `spread` puts the application's own bubbles, on a described machine without stealing.

use std::sync::{Arc, Mutex};

use marcel::policy::{Board, EntityId, Policy};
use marcel::sync::Barrier;
use marcel::topology::RunqueueId;
use marcel::{Bubble, Builder, Config};
use marcel_schedulers::Spread;

/// Every hint of a thread that the policy has been shown.
static HINTS: Mutex<Vec<u64>> = Mutex::new(Vec::new());

struct Watched(Spread);

impl Policy for Watched {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn submit(&self, board: &mut Board<'_>, bubble: EntityId, scope: RunqueueId) {
        let hints = board
            .threads(bubble)
            .filter_map(|thread| board.hint(thread));
        HINTS.lock().unwrap().extend(hints);
        self.0.submit(board, bubble, scope);
    }
}

fn a_thread_brings_its_load_to_a_bubble() {
    let (bubble, steps) = (Bubble::new(), Barrier::new(3));
    let pause = || (0..2).for_each(|_| _ = steps.wait());
    marcel::scope(|scope| {
        let given = Builder::new().load(71).spawn_scoped(scope, pause).unwrap();
        let declared = scope.spawn(|| (marcel::set_load(72), pause()));
        steps.wait();
        bubble.insert_thread(given.thread()).unwrap();
        bubble.insert_thread(declared.thread()).unwrap();
        steps.wait();
    });
    let hints = HINTS.lock().unwrap();
    assert!(hints.contains(&71) && hints.contains(&72), "{hints:?}");
}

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
    let mut config = Config::from(Watched(Spread::default()));
    config.steal = false;
    marcel::init(config).unwrap();

    a_thread_brings_its_load_to_a_bubble();
    let at = packages(&[10, 30, 10, 10]);
    assert!([0, 2, 3].iter().all(|&light| at[light] != at[1]), "{at:?}");
    let at = packages(&[40, 30, 20, 10]);
    assert!(at[0] == at[3] && at[1] == at[2] && at[0] != at[1], "{at:?}");
}
