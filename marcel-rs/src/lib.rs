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
//! - For writers of schedulers, [`policy`]; for language front ends, [`team`], [`task`] and [`wait`].
//!
//! Every call works in any thread, inside any other call, and in the child of a fork.

mod arch;
mod atomic;
mod bubble;
mod config;
mod dump;
mod first_panic;
mod ground;
#[cfg(test)]
mod isolated;
mod no_unwind;
mod os;
mod overflow;
mod parallel;
mod protocol;
mod runtime;
mod stats;
mod thread;
mod trace;

pub mod memory;
pub mod policy;
pub mod sync;
pub mod task;
pub mod team;
pub mod topology;
pub mod wait;

pub use bubble::set_load;
pub use config::{AlreadyConfigured, Bind, Config, Spin, init, init_lazily};
pub use dump::dump;
pub use ground::{current_pu, enter, front_word, set_front_word, yield_now};
pub use parallel::{
    Divisible, Pipeline, Tag, Tasks, join, parallel_for, parallel_reduce, parallel_scan,
    parallel_sort, parallel_sort_by, pipeline, tasks,
};
pub use runtime::generation;
pub use thread::{
    Bubble, Builder, InsertError, JoinHandle, Scope, ScopedJoinHandle, Thread, scope, sleep, spawn,
};
