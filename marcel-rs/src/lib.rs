//! Hierarchical user-level threads with bubble scheduling.

mod arch;
mod atomic;
mod bubble;
mod config;
mod dump;
mod ground;
#[cfg(test)]
mod isolated;
mod os;
mod overflow;
mod protocol;
mod runtime;
mod stats;
mod trace;

pub mod memory;
pub mod policy;
pub mod task;
pub mod team;
pub mod topology;
pub mod wait;

pub use bubble::set_load;
pub use config::{AlreadyConfigured, Bind, Config, Spin, init, init_lazily};
pub use dump::dump;
pub use ground::{current_pu, enter, front_word, set_front_word, yield_now};
pub use runtime::generation;
