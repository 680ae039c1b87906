//! The interface between Marcel and its scheduling policies.
//!
//! A policy is a set of hooks over plain data. A *host*, which is the runtime or the simulator,
//! copies its threads and bubbles onto a [`Board`], calls a hook of the [`Policy`], and reads back
//! where each thread should go. A [`TaskPolicy`] likewise names the [`Place`]s where ready tasks go
//! and where thieves look. Neither touches a stack or a clock.
//!
//! ```
//! use marcel::policy::{Board, EntityId, Holder, Policy};
//! use marcel::topology::{Machine, RunqueueId};
//!
//! /// Deals a bubble's contents to the runqueues just below its scope.
//! struct RoundRobin;
//!
//! impl Policy for RoundRobin {
//!     fn name(&self) -> &str {
//!         "round-robin"
//!     }
//!
//!     fn submit(&self, board: &mut Board<'_>, bubble: EntityId, scope: RunqueueId) {
//!         board.move_to(bubble, scope);
//!         board.explode(bubble);
//!         let contents: Vec<_> = board.contents(bubble).collect();
//!         let below = board.machine().children(scope).iter().cycle();
//!         for (entity, &runqueue) in contents.into_iter().zip(below) {
//!             board.move_to(entity, runqueue);
//!         }
//!     }
//! }
//!
//! let machine = Machine::synthetic("core:2 pu:1")?;
//! let mut board = Board::new(&machine);
//! let team = board.add_bubble(None, 0);
//! let threads = [1, 2].map(|key| board.add_thread(Some(team), key));
//! RoundRobin.submit(&mut board, team, machine.root());
//! assert_eq!(board.destination(threads[1]), Holder::Runqueue(machine.pu(1).leaf()));
//! # Ok::<(), marcel::topology::Error>(())
//! ```

mod board;
mod guarded;
mod hooks;
mod placement;
mod statistics;
mod tasks;
#[cfg(test)]
mod tests;

pub use board::{Board, EntityId, Holder};
pub(crate) use guarded::{Guarded, refuse_reentry};
pub use hooks::{Policy, Wants};
pub use statistics::{Statistics, ThreadStats};
pub use tasks::{Dice, Place, ReadyTask, TaskPolicy, TaskWants, Visit};
