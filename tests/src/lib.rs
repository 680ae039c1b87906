//! What the whole-program tests share: building a program, running it on a chosen OpenMP runtime
//! under a time limit, and proving which runtime it loaded.

mod compile;
mod compiler;
mod outcome;
mod process;
mod run;
mod runtime;
mod tally;

pub use compile::{compile, compile_by, compile_with};
pub use compiler::{Compiler, fetched};
pub use outcome::Outcome;
pub use process::Process;
pub use run::Run;
pub use runtime::{Runtime, built, root};
pub use tally::{Tally, for_each_parallel, setting};

/// A failure, in words for whoever reads the test log.
pub type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Every value of `MARCEL_SCHEDULER`.
pub const POLICIES: [&str; 5] = ["self", "spread", "affinity", "gang", "adaptive"];

/// A described machine of 4 NUMA nodes and 8 PUs, for `HWLOC_SYNTHETIC`.
pub const FOUR_NODES: &str = "pack:4 [numa] core:2 pu:1";
