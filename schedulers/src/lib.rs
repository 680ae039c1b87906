//! Marcel's scheduling policies, one to a file, written on its public interface alone.
//!
//! | threads and bubbles | |
//! |---|---|
//! | [`Spread`] | greedy by load, down the machine tree; the default |
//! | [`SelfScheduling`] | one queue for the whole machine, blind to bubbles |
//! | [`Affinity`] | explodes as few bubbles as it can |
//! | [`Gang`] | one root bubble at a time |
//! | [`Adaptive`] | spread, with loads learned from CPU time |
//!
//! | tasks | |
//! |---|---|
//! | [`NumaStrategy`] | pushes tasks towards their data, and steals nearby first |
//! | [`Reorder`] | the threads of a cache work on neighbouring tasks |
//!
//! ```
//! use marcel::policy::{Board, Holder, Policy};
//! use marcel::topology::Machine;
//! use marcel_schedulers::Spread;
//!
//! let machine = Machine::synthetic("core:2 pu:1")?;
//! let mut board = Board::new(&machine);
//! let team = board.add_bubble(None, 0);
//! let threads = [1, 2, 3].map(|key| board.add_thread(Some(team), key));
//! board.set_hint(threads[0], 2);
//! Spread::default().submit(&mut board, team, machine.root());
//! let on = |pu| Holder::Runqueue(machine.pu(pu).leaf());
//! assert_eq!(threads.map(|thread| board.destination(thread)), [on(0), on(1), on(1)]);
//! # Ok::<(), marcel::topology::Error>(())
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod adaptive;
mod affinity;
mod gang;
mod greedy;
mod names;
mod numa;
mod reorder;
mod self_scheduling;
mod spread;

pub use adaptive::Adaptive;
pub use affinity::Affinity;
pub use gang::Gang;
pub use names::{
    NAMES, ParseError, by_name, default_task_policy, default_task_policy_for, parse_explode,
    task_policy_by_name,
};
pub use numa::{Initial, NumaStrategy, Push, Select};
pub use reorder::Reorder;
pub use self_scheduling::SelfScheduling;
pub use spread::{DEFAULT_EXPLODE, Spread};
