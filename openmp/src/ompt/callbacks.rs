//! The functions that the tool has registered, and what it is promised of each.

use super::objects;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};

pub(super) const THREAD_BEGIN: usize = 1;
pub(super) const THREAD_END: usize = 2;
pub(super) const PARALLEL_BEGIN: usize = 3;
pub(super) const PARALLEL_END: usize = 4;
pub(super) const TASK_CREATE: usize = 5;
pub(super) const TASK_SCHEDULE: usize = 6;
pub(super) const IMPLICIT_TASK: usize = 7;
pub(super) const CONTROL_TOOL: usize = 11;
pub(super) const SYNC_REGION_WAIT: usize = 16;
pub(super) const MUTEX_RELEASED: usize = 17;
pub(super) const DEPENDENCES: usize = 18;
pub(super) const TASK_DEPENDENCE: usize = 19;
pub(super) const WORK: usize = 20;
pub(super) const MASKED: usize = 21;
const TARGET_MAP: usize = 22;
pub(super) const SYNC_REGION: usize = 23;
pub(super) const LOCK_INIT: usize = 24;
pub(super) const LOCK_DESTROY: usize = 25;
pub(super) const MUTEX_ACQUIRE: usize = 26;
pub(super) const MUTEX_ACQUIRED: usize = 27;
pub(super) const NEST_LOCK: usize = 28;
pub(super) const FLUSH: usize = 29;
pub(super) const CANCEL: usize = 30;
pub(super) const REDUCTION: usize = 31;
pub(super) const DISPATCH: usize = 32;
const TARGET_MAP_EMI: usize = 36;
pub(super) const ERROR: usize = 37;

/// `ompt_set_result_t`.
#[repr(i32)]
pub(super) enum Promise {
    Error = 0,
    Never = 1,
    Sometimes = 3,
    SometimesPaired = 4,
    Always = 5,
}

static FUNCTIONS: [AtomicUsize; ERROR + 1] = [const { AtomicUsize::new(0) }; ERROR + 1];
static IS_OPEN: AtomicBool = AtomicBool::new(false);

/// Calls the tool's function for an event, if it has one. The arguments have the types that it takes.
macro_rules! callback {
    ($event:ident($($argument:expr),*) $(-> $result:ty)?) => {
        $crate::ompt::callbacks::function($crate::ompt::callbacks::$event).map(|function| {
            // SAFETY: the tool has registered it for this event, and has given it the event's type.
            let function = unsafe {
                std::mem::transmute::<usize, extern "C" fn($(callback!(@any $argument)),*) $(-> $result)?>(function)
            };
            function($($argument),*)
        })
    };
    (@any $argument:expr) => { _ };
}
pub(super) use callback;

pub(super) fn function(event: usize) -> Option<usize> {
    // Pairs with the store in `set`.
    Some(FUNCTIONS.get(event)?.load(Acquire)).filter(|&function| function != 0)
}

pub(super) fn open() {
    IS_OPEN.store(true, Relaxed);
}

pub(super) fn close() {
    IS_OPEN.store(false, Relaxed);
    FUNCTIONS.iter().for_each(|it| it.store(0, Relaxed));
}

/// `ompt_set_callback`. The events of devices always have their callbacks, since there is none.
pub(super) extern "C" fn set(event: i32, function: usize) -> Promise {
    let event = event as usize;
    let promise = match event {
        _ if !(THREAD_BEGIN..=ERROR).contains(&event) || !IS_OPEN.load(Relaxed) => {
            return Promise::Error;
        }
        TARGET_MAP | TARGET_MAP_EMI => return Promise::Never,
        // GCC's code makes no call for a static loop, `masked` or `flush`.
        WORK | MASKED if !objects::has_only_llvm_code() => Promise::SometimesPaired,
        FLUSH if !objects::has_only_llvm_code() => Promise::Sometimes,
        // Any compiler's code may add atomically, and steps through a static loop by itself.
        REDUCTION => Promise::SometimesPaired,
        DISPATCH => Promise::Sometimes,
        _ => Promise::Always,
    };
    FUNCTIONS[event].store(function, Release);
    promise
}

/// `ompt_get_callback`.
pub(super) extern "C" fn get(event: i32, out: Option<&mut usize>) -> i32 {
    let found = function(event as usize).zip(out);
    found
        .map(|(function, out)| *out = function)
        .is_some()
        .into()
}
