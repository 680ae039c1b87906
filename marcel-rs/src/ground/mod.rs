//! The ground scheduler: threads, and the kernel threads that run them.
//!
//! | word | meaning |
//! |---|---|
//! | thread | what runs the program's code. Once started, it has the stack and TLS of a pthread |
//! | ghost | a thread that has not started |
//! | carrier | a kernel thread, the program's or ours; [its states](crate::protocol::carrier_state) |
//! | home | the carrier whose stack and TLS a thread has |
//! | plain | running on its home and nothing else, and waiting in the kernel, as any pthread does |
//! | slot | a carrier that sleeps and lends its stack and TLS |
//! | worker | a PU's share of the scheduler: the runqueues above that PU, and a seat |
//! | seat | the right to serve a worker's runqueues, which one carrier holds at a time |
//! | spare | a carrier with no thread of its own, which takes a seat when one is needed |
//! | domain | the highest runqueue whose PUs share a node and a last-level cache |
//! | stretch | the time that a thread runs between two switches |
//!
//! Plain threads need none of the scheduler, so [`Ground`] is made only when some thread is to be
//! switched in user space. This layer names none above it: it calls upward through [`Hooks`], and
//! keeps their data for a thread as [`Local`]s.

mod binding;
mod carrier;
mod current;
mod describe;
mod domains;
mod group;
mod launch;
mod local;
mod meters;
mod monitor;
mod pace;
mod patience;
mod placement;
mod plain;
mod pools;
mod rounds;
mod runqueue;
mod search;
mod side_stack;
mod sitting;
mod slot;
mod spares;
mod stall;
mod state;
mod steal;
mod switch;
mod thread;
mod timers;
mod watch;
mod worker;

pub use current::{front_word, set_front_word};
pub use slot::before_end_of_tls;
pub use switch::{yield_now, yield_to_threads};

pub(crate) use carrier::{Carrier, Carriers};
pub(crate) use current::{current, try_current};
pub(crate) use describe::{describe, describe_local};
pub(crate) use domains::BoundWorkers;
pub(crate) use group::Group;
pub(crate) use launch::{beckon, house_if_possible, launch, usual_pu};
pub(crate) use local::Local;
pub(crate) use meters::Stopwatch;
#[cfg(test)]
pub(crate) use meters::can_count_misses;
pub(crate) use patience::{Crowding, set_spin};
pub(crate) use plain::{settle, start_plain};
pub(crate) use runqueue::{End, Runqueue, ThreadList};
pub(crate) use search::spin_until;
pub(crate) use sitting::{sit, stand};
pub(crate) use slot::{Slot, Tls};
pub(crate) use state::{Ground, Hooks, Settings};
pub(crate) use thread::{Reason, Thread, new_id};
pub(crate) use worker::{Waker, Worker};
