//! Fork and join, tasks, and the algorithms that are built on them.

mod divisible;
mod join;
mod loops;
mod pipeline;
mod region;
mod sort;
mod tasks;

pub use divisible::Divisible;
pub use join::join;
pub use loops::{parallel_for, parallel_reduce, parallel_scan};
pub use pipeline::{Pipeline, pipeline};
pub use sort::{parallel_sort, parallel_sort_by};
pub use tasks::{Tag, Tasks, tasks};
