//! The events of `detach` clauses. An event is a [`Completion`], which is an even address, or, with
//! its low bit set, a [`Promise`] of one.

use crate::context::Context;
use crate::locked::Locked;
use crate::report;
use marcel::task::{Completion, Dependence, Spec};
use std::alloc::Layout;
use std::sync::Arc;

const PROMISED: usize = 1;

#[derive(Default)]
enum State {
    #[default]
    Open,
    Kept(Completion),
    Fulfilled,
}

/// The completion of a task that does not exist yet. Its event may be fulfilled at any time.
#[derive(Clone, Default)]
pub struct Promise(Arc<Locked<State>>);

impl Promise {
    pub fn into_event(self) -> usize {
        Arc::into_raw(self.0) as usize | PROMISED
    }

    pub fn keep(self, completion: Completion) {
        self.advance(State::Kept(completion));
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

    pub fn fulfill(self) {
        self.advance(State::Fulfilled);
    }

    /// The second of the two steps lets the task complete.
    fn advance(self, step: State) {
        let due = self.0.with(|state| match (std::mem::take(state), step) {
            (State::Kept(completion), _) | (State::Fulfilled, State::Kept(completion)) => {
                Some(completion)
            }
            (_, step) => {
                *state = step;
                None
            }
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
pub unsafe fn fulfill(event: usize) {
    if event == 0 {
        report::fatal("omp_fulfill_event was given an event that no detach clause has set");
    }
    // SAFETY: by this function's contract.
    unsafe {
        if event & PROMISED == 0 {
            Completion::from_raw(event).fulfill();
        } else {
            Promise(Arc::from_raw((event - PROMISED) as *const _)).fulfill();
        }
    }
}
