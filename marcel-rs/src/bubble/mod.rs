//! The runtime's bubbles, and the hosting of the policy that places them.
//!
//! Nothing here is on a fast path: a team that forks again with the same size and loads keeps its
//! placement, and reads one counter to know that.

mod host;
mod open;
mod position;
mod tree;

pub use tree::set_load;

pub(crate) use host::{has_domains, idle, meet, settle_overdue, start_daemons, tick};
pub(crate) use position::{Position, Stored};
pub(crate) use tree::{Bubble, Contents, Entry, FOREST, Forest};
