//! The events of `detach` clauses, each of which is the address of a [`Promise`].

use crate::context::Context;
use crate::events::{self, Site, Task};
use crate::locked::Locked;
use crate::report;
use marcel::task::{Completion, Dependence, Spec};
use std::alloc::Layout;
use std::sync::Arc;

#[derive(Default)]
struct State {
    is_fulfilled: bool,
    completion: Option<Completion>,
    /// The task's record, if it has one.
    record: Option<Arc<Task>>,
}

/// The completion of a task that may not exist yet. Its event may be fulfilled at any time.
#[derive(Clone, Default)]
pub struct Promise(Arc<Locked<State>>);

impl Promise {
    pub fn into_event(self) -> usize {
        Arc::into_raw(self.0) as usize
    }

    /// Calls `create`, which announces the task of `record`, with whether the event is yet to come.
    pub(super) fn attach(&self, record: &Arc<Task>, create: impl FnOnce(bool)) {
        self.0.with(|state| {
            create(!state.is_fulfilled);
            state.record = Some(record.clone());
        });
    }

    pub(super) fn keep(&self, completion: Completion) {
        self.advance(|state| state.completion = Some(completion));
    }

    /// Creates an empty task that completes with the event, in place of one whose body has ended.
    /// Even a final task defers it.
    pub fn keep_by_empty_task(
        self,
        context: &Context,
        dependences: impl ExactSizeIterator<Item = Dependence> + Clone,
    ) {
        extern "C" fn nothing(_: *mut u8) {}
        context.renew_after_fork();
        let mut spec = Spec::new(nothing, context.environment().word());
        spec.is_detached = true;
        let dependences = (dependences.len() > 0).then_some(dependences);
        // SAFETY: the task does nothing.
        unsafe {
            context
                .member()
                .spawn(spec, dependences, Layout::new::<()>(), |_, completion| {
                    self.keep(completion.expect("the task is detached"));
                });
        }
        super::run_lingering(context);
    }

    pub fn fulfill(self, site: Site) {
        events::at(site, |call| {
            self.advance(|state| {
                state.is_fulfilled = true;
                if let Some((task, record)) = call.task().zip(state.record.take()) {
                    task.fulfil(&record);
                }
            });
        });
    }

    /// The second of the two steps lets the task complete.
    fn advance(&self, step: impl FnOnce(&mut State)) {
        let due = self.0.with(|state| {
            step(state);
            let is_fulfilled = state.is_fulfilled;
            state.completion.take_if(|_| is_fulfilled)
        });
        if let Some(completion) = due {
            completion.fulfill();
        }
    }
}

/// `omp_fulfill_event`.
///
/// # Safety
/// `event` is 0, or comes from a `detach` clause and is fulfilled once.
pub unsafe fn fulfill(event: usize, site: Site) {
    if event == 0 {
        report::fatal("omp_fulfill_event was given an event that no detach clause has set");
    }
    // SAFETY: by this function's contract.
    Promise(unsafe { Arc::from_raw(event as *const _) }).fulfill(site);
}
