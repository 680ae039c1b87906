//! A team as its tasks see it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use super::Core;
use crate::fork::generation;
use crate::ground::{self, Reason, Thread};
use crate::runtime::Runtime;
use crate::task::Members;
use crate::topology::Machine;
use crate::trace::Event;

impl Members for Core {
    fn has_tasks(&self) -> &AtomicBool {
        &self.signal.has_tasks
    }

    fn spin_until(&self, member: usize, done: &mut dyn FnMut() -> bool) -> bool {
        ground::spin_until(&self.threads[member], done)
    }

    fn park(&self, member: usize, reason: Reason, deadline: Option<Instant>) {
        self.threads[member].park_until(reason, 0, deadline);
    }

    fn unpark(&self, member: usize) {
        let thread = &self.threads[member];
        if self.is_on_call && member != 0 && !self.is_left_behind() {
            let runtime = Runtime::get();
            if !thread.has_home() && !ground::house_if_possible(thread, runtime) {
                // The task is left to the threads that have started.
                return self.tasks.wake_another();
            }
            // No fork takes it back from where it was stolen to.
            (thread.placement).return_home(runtime, &self.threads[0].placement);
        }
        thread.unpark();
    }

    fn wake_all(&self, except: usize) {
        Core::wake_all(self, except);
    }

    fn is_left_behind(&self) -> bool {
        self.generation != generation()
    }

    /// Threads that share a runqueue above the leaves take its PUs in turn.
    fn layout(&self) -> (&'static Machine, Box<[u32]>) {
        let runtime = Runtime::get();
        if (self.bubble.as_ref()).is_some_and(|bubble| bubble.ask_for_locality(runtime)) {
            self.threads
                .iter()
                .for_each(|thread| thread.bind_now(runtime));
        }
        let pu_of = |(index, thread): (usize, &Arc<Thread>)| {
            let pus = runtime.workers_under(thread.placement.home_runqueue(runtime));
            let pus = Some(pus).filter(|pus| !pus.is_empty());
            let pus = pus.unwrap_or(0..runtime.pu_count());
            (pus.start + index % pus.len()) as u32
        };
        let pus = self.threads.iter().enumerate().map(pu_of);
        (runtime.machine, pus.collect())
    }

    fn record(&self, member: usize, make: &dyn Fn(usize, u64) -> Event) {
        let thread = &self.threads[member];
        thread.record(|pu| make(pu, thread.id));
    }
}
