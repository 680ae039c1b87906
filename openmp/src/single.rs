//! `single`. The barriers order the accesses to what `copyprivate` passes on.

use crate::context::Context;
use crate::events::{self, Site, Work, WorkKind};
use std::sync::atomic::Ordering::Relaxed;

/// Whether this thread is the one to run the block.
#[inline]
pub fn wins(context: &Context, site: Site) -> bool {
    events::at(site, move |call| {
        let wins = context.cursor.wins_single();
        match call.task() {
            Some(task) if wins => task.begin_work(Work::new(WorkKind::Single, 1)),
            Some(task) => {
                task.begin_work(Work::new(WorkKind::SingleOfOther, 1));
                task.end_work();
            }
            None => {}
        }
        wins
    })
}

/// Passes `data` to the rest of the team. All must meet at another barrier before the next `single`.
pub fn publish(context: &Context, data: *mut u8, site: Site) {
    context.region().broadcast.store(data, Relaxed);
    events::at(site, |call| context.own_barrier(call));
}

/// Waits for what the winner publishes.
pub fn receive(context: &Context, site: Site) -> *mut u8 {
    events::at(site, |call| context.own_barrier(call));
    context.region().broadcast.load(Relaxed)
}
