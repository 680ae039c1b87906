//! Teams: threads that run one function together, again and again, as OpenMP's do.
//!
//! This is the layer for language front ends. A master keeps a [`TeamCache`], which keeps the other
//! threads and the [`Team`] between regions, so that a repeated fork allocates nothing and makes no
//! system call. Each thread of a team works through its [`Member`], for barriers and for tasks.

mod cache;
mod core;
mod demand;
mod layout;
mod member;
mod mode;
mod pool;
mod pooled;
mod request;
mod sizes;
mod tasks;
#[cfg(test)]
mod tests;

pub use self::core::{Job, Team};
pub use cache::{TeamCache, release_idle_threads};
pub use member::Member;
pub use request::{Binding, Request, Threads};

use self::core::Core;
