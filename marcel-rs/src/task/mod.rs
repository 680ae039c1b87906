//! Tasks: stackless pieces of work that a team's members run while they wait.
//!
//! A team has a [`Scheduler`], in which each member has an [`Executor`]. Tasks know their team only
//! as [`Members`].
//!
//! A task runs to its end on the thread that starts it, and a thread that waits inside a task runs
//! only that task's descendants. So tasks are tied, and stacks grow no deeper than the tree of tasks.
//!
//! A thread *has* a task from when it makes it, takes it from a queue or meets its last dependence,
//! until it runs it or queues it. A function that takes an `&Executor` is for that member's thread.
//!
//! # Why no waiter is stuck
//!
//! A waiter needs its own children, and the tasks of the group that it has open. Any other
//! descendant is some other running task's to wait for. Before it parks, a waiter looks in every
//! deque and every list that has tasks (`filled`), and none can hide one that it needs:
//!
//! - In another member's deque, its descendants come before all other tasks (`ready::admit`).
//! - A list is indexed by parent and by group, once it is too long to look through (`list`).
//! - Whoever queues a task wakes the two members that may need it (`sleep::Claimants`).

// What tasks are made of.
mod ancestry;
mod descriptor;
mod edges;
mod frame;
mod group;
mod lent;
mod pool;
mod table;

// Where ready tasks wait, and who is told.
mod cohorts;
mod filled;
mod index;
mod list;
mod places;
mod ready;
mod router;
mod rules;
mod searchers;
mod sleep;

// A task's life.
mod apart;
mod breadth;
mod budget;
mod child;
mod completion;
mod finish;
mod grain;
mod ledger;
mod locks;
mod plain;
mod run;
mod search;
mod shortcut;
mod spawn;
mod wait;

// The two ends: what a team gives, and what it gets.
mod executor;
mod members;
mod meter;
mod scheduler;

#[cfg(test)]
mod tests;

pub use completion::Completion;
pub use executor::Executor;
pub use group::Group;
pub use locks::{note_lock, note_unlock};
pub use spawn::Spec;
pub use table::{Access, Dependence};

pub(crate) use apart::{apart, offer};
pub(crate) use members::Members;
pub(crate) use scheduler::Scheduler;
