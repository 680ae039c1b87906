//! Teams: threads that run one function together, again and again, as OpenMP's do.
//!
//! This is the layer for language front ends. A master keeps a [`Crew`], which keeps the other
//! threads and the [`Team`] between regions, so that a repeated fork allocates nothing and makes no
//! system call. Each thread of a team works through its [`Member`], for barriers and for tasks.

mod company;
mod crew;
mod hand;
mod member;
mod roster;
mod tasks;

pub use crew::{Crew, Request, release_idle_threads};
pub use member::Member;
pub use roster::{Job, Team};

use roster::Core;
