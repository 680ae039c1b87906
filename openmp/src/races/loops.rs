//! The order within a loop: `ordered` blocks and doacross iterations.
//!
//! Each loop has points of its own, so none orders another. All members of a team meet its loops in
//! the same order, and that is how they find the same one.

use super::points::Points;
use crate::locked::Locked;
use crate::sanitizer;
use once_cell::race::OnceBox;
use rustc_hash::FxBuildHasher;
use std::collections::HashMap;
use std::hash::BuildHasher;
use std::sync::Arc;

type Map<K, V> = HashMap<K, V, FxBuildHasher>;

/// So many iterations of a loop have a point each. The sanitizer keeps a clock for every point.
const EXACT: usize = 1 << 18;
/// Later ones share so many by a hash. Two that meet there may hide a race.
const SHARED: usize = 1 << 16;

#[derive(Default)]
pub(super) struct Loop {
    turn: OnceBox<Points>,
    iterations: Locked<Map<Box<[u64]>, Arc<Points>>>,
    overflow: OnceBox<Points<SHARED>>,
}

impl Loop {
    /// That of its `ordered` blocks.
    pub(super) fn turn(&self) -> &Points {
        self.turn.get_or_init(Box::default)
    }

    pub(super) fn post(&self, iteration: &[u64]) {
        let own = with(&self.iterations, |all| match all.len() < EXACT {
            true => Some(all.entry(iteration.into()).or_default().clone()),
            false => all.get(iteration).cloned(),
        });
        match own {
            Some(point) => point.release(),
            None => (self.overflow.get_or_init(Box::default)).release_at(hash(iteration)),
        }
    }

    pub(super) fn follow(&self, iteration: &[u64]) {
        match with(&self.iterations, |all| all.get(iteration).cloned()) {
            Some(point) => point.acquire(),
            None => _ = (self.overflow.get()).inspect(|it| it.acquire_at(hash(iteration))),
        }
    }
}

fn hash(iteration: &[u64]) -> usize {
    FxBuildHasher.hash_one(iteration) as usize
}

/// The sanitizer does not see the lock, so it must not see what the C library does under it.
fn with<T, R>(shared: &Locked<T>, access: impl FnOnce(&mut T) -> R) -> R {
    sanitizer::unchecked(|| shared.with(access))
}

/// The loops that some members of a team have entered, by number, with how many have.
#[derive(Default)]
pub(super) struct Loops(Locked<Map<usize, (Arc<Loop>, u32)>>);

/// How many loops a member has entered, and the last.
#[derive(Default)]
pub(super) struct Progress(Locked<(usize, Option<Arc<Loop>>)>);

impl Progress {
    pub(super) fn enter_next(&self, loops: &Loops, team_size: u32) {
        with(&self.0, |(number, last)| {
            *number += 1;
            loops.0.with(|open| {
                let (next, members) = open.entry(*number).or_default();
                *last = Some(next.clone());
                *members += 1;
                if *members == team_size {
                    open.remove(number);
                }
            });
        });
    }

    /// A thread that is alone has none.
    pub(super) fn current(&self) -> Option<Arc<Loop>> {
        self.0.with(|(_, last)| last.clone())
    }
}
