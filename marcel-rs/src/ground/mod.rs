//! The ground scheduler.
//!
//! A *thread* is a coroutine with a *slot*: a stack and TLS. Each PU has a *worker*, which serves
//! the runqueues above that PU, bottom first. A worker is only a seat: the kernel thread that holds
//! it is a *carrier*, either one of the runtime's or the application's own thread inside [`enter`].
//! The *monitor* gives the seat of a carrier that is stuck to a spare one.

mod caller;
mod carrier;
mod idle;
mod launch;
mod monitor;
mod pace;
mod runqueue;
mod slot;
mod spares;
mod stall;
mod steal;
mod thread;
mod timers;
mod watch;
mod worker;

pub use caller::{enter, front_word, set_front_word};
pub use thread::{current_pu, yield_now};

pub(crate) use caller::{current, forget_current, try_current};
pub(crate) use carrier::{Carrier, unbind_after_fork};
pub(crate) use idle::spin_until;
pub(crate) use monitor::Monitor;
pub(crate) use runqueue::{Chain, End, Runqueue};
pub(crate) use slot::{Slots, Tls};
pub(crate) use spares::Spares;
pub(crate) use thread::{Reason, Thread, new_id};
pub(crate) use worker::Worker;
