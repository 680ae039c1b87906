//! Stopping a policy's panic before it leaves the runtime half way through a change.

use crate::os;

/// Calls `body`, and ends the process if that unwinds. Other threads may be using the frames that
/// unwinding would free, or waiting for what `body` had begun.
#[inline(always)]
pub(crate) fn no_unwind<R>(body: impl FnOnce() -> R) -> R {
    struct Trap;

    impl Drop for Trap {
        #[cold]
        fn drop(&mut self) {
            os::fatal(format_args!(
                "the runtime cannot go on after a panic in itself or in a scheduling policy"
            ));
        }
    }

    let trap = Trap;
    let result = body();
    std::mem::forget(trap);
    result
}
