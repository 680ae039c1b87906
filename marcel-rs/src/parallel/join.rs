//! Two calls that may run side by side.

use std::mem::{ManuallyDrop, MaybeUninit};
use std::panic::{self, AssertUnwindSafe};
use std::thread::Result;

use super::region;
use crate::no_unwind::no_unwind;
use crate::task::{self, Executor};

/// Calls `first` and `second`, side by side if a worker is idle, and returns both results.
///
/// If no worker takes `second`, it costs a few nanoseconds more than two calls, so recursion needs
/// no cut-off. Neither call may wait for the other: use [`scope`](crate::scope) for that. While it
/// waits, the calling thread runs only parts of `second`, so it may hold a lock that they do not
/// want. May switch.
///
/// # Panics
/// With the panic of `first`, or else of `second`, once both have ended.
///
/// ```
/// fn fibonacci(n: u32) -> u32 {
///     if n < 2 {
///         return n;
///     }
///     let (a, b) = marcel::join(|| fibonacci(n - 1), || fibonacci(n - 2));
///     a + b
/// }
/// assert_eq!(fibonacci(20), 6765);
/// ```
///
/// The two cannot both change one variable,
///
/// ```compile_fail,E0499
/// let mut count = 0;
/// marcel::join(|| count += 1, || count += 2);
/// ```
///
/// nor share what is for one thread.
///
/// ```compile_fail,E0277
/// let count = std::cell::Cell::new(0);
/// marcel::join(|| count.set(1), || count.set(2));
/// ```
#[inline]
pub fn join<A: Send, B: Send>(
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    match region::member() {
        Some(member) => join_as(member, first, second),
        None => region::open(|member| join_as(member, first, second)),
    }
}

/// The second call, on the stack of the thread that offers it.
struct Half<F, R> {
    body: ManuallyDrop<F>,
    /// Written only if it is run as a task.
    result: MaybeUninit<Result<R>>,
}

impl<F: FnOnce() -> R, R> Half<F, R> {
    /// # Safety
    /// `word` must point at the address of a half that still has its body, which nothing else uses meanwhile.
    unsafe extern "C" fn run(word: *mut u8) {
        // SAFETY: the word is the address of a half, which is ours until the task has ended.
        let (half, body) = unsafe {
            let half = &mut **word.cast::<*mut Self>();
            (&mut half.result, ManuallyDrop::take(&mut half.body))
        };
        half.write(panic::catch_unwind(AssertUnwindSafe(body)));
    }
}

#[inline(always)]
fn join_as<A, B: Send, F: FnOnce() -> B + Send>(
    member: &Executor,
    first: impl FnOnce() -> A,
    second: F,
) -> (A, B) {
    let mut half = Half {
        body: ManuallyDrop::new(second),
        result: MaybeUninit::uninit(),
    };
    let first = || panic::catch_unwind(AssertUnwindSafe(first));
    // SAFETY: the half may go to any thread, and is ours again afterwards: with its result if it
    // has been run, and with its body otherwise. Both calls catch their panics.
    unsafe {
        let word = &raw mut half as usize;
        let (first, has_run) = no_unwind(|| task::offer(member, Half::<F, B>::run, word, first));
        let second = match has_run {
            true => half.result.assume_init(),
            false => panic::catch_unwind(AssertUnwindSafe(ManuallyDrop::into_inner(half.body))),
        };
        match (first, second) {
            (Ok(first), Ok(second)) => (first, second),
            (Err(payload), _) | (_, Err(payload)) => panic::resume_unwind(payload),
        }
    }
}
