//! What is still going on when the trace is written. An event is recorded only as it ends, so a
//! program that is interrupted in one long region would otherwise show nothing.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;

use crate::bubble::{Bubble, Forest};
use crate::ground::Carriers;
use crate::trace::{self, Event};

/// The open regions, and the stretches of the running threads, as if they ended now.
pub(crate) fn events() -> Vec<Event> {
    let (mut running, mut events) = (Carriers::running_threads(), Vec::new());
    for root in Forest::get().roots_unless_locked() {
        add(&root, &mut running, &mut events);
    }
    events
}

fn add(bubble: &Bubble, running: &mut BTreeMap<u64, (u32, u64)>, events: &mut Vec<Event>) {
    events.extend(bubble.call.so_far(bubble.id));
    for entry in bubble.entries_unless_locked() {
        // A thread keeps its inner team between regions, and is then not in it.
        if let Some(inner) = entry
            .inner
            .filter(|inner| inner.call.is_open() || inner.call.code().is_none())
        {
            add(&inner, running, events);
        }
        if let Some(thread) = entry.thread
            && let Some((_, start @ 1..)) = running.remove(&thread.id)
        {
            events.push(Event::Run {
                pu: thread.pu.load(Relaxed) as usize,
                thread: thread.id,
                bubble: bubble.id,
                start,
                end: trace::now(),
            });
        }
    }
}
