//! The greedy step that `spread` and `affinity` share: a [`Hand`] of entities, heaviest first, which
//! a [`Dealer`] deals to the children of one runqueue.

mod dealer;
mod filling;
mod hand;
mod whole;

pub(crate) use dealer::Dealer;
pub(crate) use filling::{Filling, Size};
pub(crate) use hand::Hand;
