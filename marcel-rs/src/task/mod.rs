//! Tasks: stackless pieces of work that a team's members run while they wait.
//!
//! The calls are methods of [`Executor`]. A task runs to its end on the thread
//! that starts it, and a thread that waits inside a task runs only that task's descendants. So
//! tasks are tied, and stacks grow no deeper than the tree of tasks.

mod apart;
mod birth;
mod cohorts;
mod completion;
mod descriptor;
mod edges;
mod finish;
mod grain;
mod group;
mod in_place;
mod lent;
mod list;
mod members;
mod places;
mod pool;
mod routing;
mod spawn;
mod state;
mod table;
mod theft;
mod waking;
mod work;

pub use completion::Completion;
pub use group::Group;
pub use spawn::Spec;
pub use table::{Access, Dependence};

pub use state::Executor;

pub(crate) use members::Members;
pub(crate) use state::Scheduler;
