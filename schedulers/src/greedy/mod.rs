//! The greedy step that `spread` and `affinity` share: a [`Hand`] of entities, heaviest first, which
//! a [`Dealer`] deals to the children of one runqueue.

mod dealer;
mod hand;

pub(crate) use dealer::Dealer;
pub(crate) use hand::Hand;
