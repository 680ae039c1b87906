//! One file per protocol. Each uses the protocol as the runtime does, and names the code it follows.

mod bell;
mod deque;
mod event;
mod gate;
mod park;
mod readers;
mod returns;
mod seat;
mod sleepers;
mod spin;
mod successors;
mod word;
mod workshare;
