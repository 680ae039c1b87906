//! One file per protocol. Each uses the protocol as the runtime does, and names the code it follows.

mod barrier_tree;
mod batches;
mod breakable;
mod carrier_state;
mod changes;
mod demand;
mod deque;
mod event;
mod listed;
mod marks;
mod monitor;
mod park;
mod readers;
mod relay;
mod returns;
mod seat;
mod sleepers;
mod spin;
mod successors;
mod sync;
mod word;
mod workshare;
