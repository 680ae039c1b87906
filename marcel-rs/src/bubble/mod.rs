//! The runtime's bubbles, and the hosting of the policy that places them.
//!
//! Nothing here is on a fast path: a team that forks again with the same size and loads keeps its
//! placement, and reads one counter to know that.

mod host;
mod open;
mod placing;
mod position;
mod scene;
mod tree;

pub use tree::set_load;

pub(crate) use host::{idle, meet, start_daemons, tick};
pub(crate) use placing::{has_domains, is_unsettled, relocate, settle_overdue};
pub(crate) use position::{Position, Stored};
pub(crate) use tree::{Bubble, Contents, Entry, FOREST, Forest};
