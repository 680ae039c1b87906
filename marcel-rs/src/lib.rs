//! Hierarchical user-level threads with bubble scheduling.
//!
//! ```
//! marcel::init(marcel_schedulers::Spread::default())?;
//!
//! let sum = marcel::spawn(|| marcel::parallel_reduce(0..1000, || 0, |n| n, |a, b| a + b));
//! assert_eq!(sum.join().unwrap(), 499_500);
//! # Ok::<(), marcel::AlreadyConfigured>(())
//! ```
//!
//! - Threads: [`spawn`], [`scope`], [`Builder`], [`yield_now`], [`sleep`] and [`sync`].
//! - What belongs together, and how much work it has: [`Bubble`] and [`set_load`].
//! - Work without threads: [`join`], [`tasks`], [`parallel_for`], [`parallel_reduce`],
//!   [`parallel_scan`], [`parallel_sort`] and [`pipeline`].
//! - Where data lies: [`memory`].
//! - For writers of schedulers: [`policy`] and [`topology`].
//!
//! Every call works in any thread, inside any other call, and in the child of a fork.

// The tests of tasks compile the policies' sources, which name this crate.
#[cfg(test)]
extern crate self as marcel;

mod arch;
mod atomic;
mod bubble;
mod config;
mod debugger;
mod dump;
mod first_panic;
mod fork;
mod ground;
#[cfg(test)]
mod isolated;
mod layout;
mod no_unwind;
mod os;
mod overflow;
mod parallel;
mod protocol;
mod runtime;
mod source;
mod stats;
mod thread;
mod trace;
mod unfinished;

pub mod memory;
pub mod policy;
pub mod sync;
pub mod topology;

// What is hidden is for `marcel-gomp`, which asks for this very version. It is no part of the API.
#[doc(hidden)]
pub mod task;
#[doc(hidden)]
pub mod team;
#[doc(hidden)]
pub mod wait;
#[doc(hidden)]
pub use {
    arch::{MICROSECOND, ticks},
    config::init_lazily,
    dump::listen_for_dump,
    fork::generation,
    ground::{before_end_of_tls, front_word, set_front_word, yield_to_threads},
    os::undisturbed,
    protocol::breakable::BreakableLock,
    runtime::{bind_caller, is_bound, set_spin},
    stats::counts,
};

pub use bubble::set_load;
pub use config::{AlreadyConfigured, Bind, Config, Spin, init};
pub use dump::dump;
pub use ground::yield_now;
pub use parallel::{
    Divisible, Pipeline, Tag, Tasks, join, parallel_for, parallel_reduce, parallel_scan,
    parallel_sort, parallel_sort_by, pipeline, tasks,
};
pub use runtime::{current_pu, enter};
pub use thread::{
    Bubble, Builder, InsertError, JoinHandle, Scope, ScopedJoinHandle, Thread, scope, sleep, spawn,
};
