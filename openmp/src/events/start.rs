//! The flag, and the search for listeners that decides it.

use super::{Edge, Event, Task, Thread, Unheard};
use crate::report;
use once_cell::race::OnceBox;
use std::cell::Cell;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::{Duration, Instant};

pub(crate) trait Listener: Sync {
    /// Something has happened in `task`, which the calling thread is running.
    fn hear(&self, task: &Task, event: Event);

    /// The calling thread has yet to run a task, or has run its last.
    fn hear_of_thread(&self, _: Edge, _: &Thread) {}
}

type Search = fn() -> Vec<&'static dyn Listener>;

const OFF: u32 = 0;
const ON: u32 = 1;
const UNDECIDED: u32 = 2;

/// How long a thread waits for another's search. A tool may need that thread in order to start: it may
/// join it, or call the loader while the thread is in a library's constructor.
const PATIENCE: Duration = Duration::from_secs(2);

/// One of the above, or `UNDECIDED` plus the number of the process in which a thread is searching.
/// Aligned, so that no variable that is written shares its cache line.
#[repr(align(128))]
struct State(AtomicU32);

static STATE: State = State(AtomicU32::new(UNDECIDED));
static SEARCH: OnceBox<Search> = OnceBox::new();
static LISTENERS: OnceBox<Vec<&'static dyn Listener>> = OnceBox::new();

/// False once it is known that nobody listens, and then for good.
#[inline(always)]
pub fn are_on() -> bool {
    STATE.0.load(Relaxed) != OFF
}

/// The listeners lie in a higher layer, which names them when the library is loaded.
pub(crate) fn set_search(search: Search) {
    SEARCH.get_or_init(|| Box::new(search));
}

pub(super) fn listeners() -> &'static [&'static dyn Listener] {
    LISTENERS.get().map_or(&[], Vec::as_slice)
}

/// Pauses, unless some thread has waited too long for the search. `since` is when the caller began to.
fn wait_a_little(since: Instant) -> bool {
    static HAS_GIVEN_UP: AtomicBool = AtomicBool::new(false);
    if since.elapsed() > PATIENCE && !HAS_GIVEN_UP.swap(true, Relaxed) {
        report::warn(format_args!(
            "an OMPT tool has not started within {PATIENCE:?}: it will miss the constructs that other threads begin until it has"
        ));
    }
    let waits = !HAS_GIVEN_UP.load(Relaxed);
    if waits {
        std::thread::sleep(Duration::from_micros(50));
    }
    waits
}

/// Searches, the first time. It is false in the calls that a listener makes as it starts, and throughout
/// a region that was opened meanwhile.
pub(super) fn has_listeners(waits: bool) -> bool {
    thread_local!(static IS_SEARCHING: Cell<bool> = const { Cell::new(false) });
    if Unheard::is_around() {
        return false;
    }
    let mut since = None;
    loop {
        // Pairs with the store that ends the search.
        let state = STATE.0.load(Acquire);
        let Some(search) = SEARCH.get().filter(|_| state > ON) else {
            return state == ON;
        };
        let searching = UNDECIDED + std::process::id();
        if state == searching {
            if IS_SEARCHING.get()
                || !waits
                || !marcel::undisturbed(|| wait_a_little(*since.get_or_insert_with(Instant::now)))
            {
                return false;
            }
        } else if state != UNDECIDED && !IS_SEARCHING.get() {
            // The searcher was left behind by a fork, and a listener may be half started.
            STATE.0.store(OFF, Relaxed);
        } else if IS_SEARCHING.replace(true) {
            return false;
        } else {
            if (STATE.0.compare_exchange(state, searching, Relaxed, Relaxed)).is_ok() {
                let found = LISTENERS.get_or_init(|| Box::new(search()));
                if !found.is_empty() {
                    // A thread must end while a tool's own variables are still alive.
                    marcel::before_end_of_tls(Thread::end);
                }
                STATE
                    .0
                    .store(if found.is_empty() { OFF } else { ON }, Release);
            }
            IS_SEARCHING.set(false);
        }
    }
}
