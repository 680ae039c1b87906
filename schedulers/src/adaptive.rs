//! `adaptive`: spread, with loads that are measured instead of hinted.

use crate::Spread;
use marcel::policy::{Board, EntityId, Holder, Policy, Wants};
use marcel::topology::RunqueueId;
use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

const PERIOD: Duration = Duration::from_millis(50);
/// What is left of a measurement after a period. A second or so counts, which spans several time
/// steps of most programs.
const DECAY: f64 = 0.95;
/// Moving threads cools their data, so the busiest PU must be relieved by more than this factor.
const WORTHWHILE: f64 = 1.05;

#[derive(Clone, Copy, Debug, Default)]
struct History {
    /// The thread's CPU time when last seen.
    seen: Duration,
    /// Its recent CPU time, in nanoseconds.
    recent: f64,
}

/// Learns each thread's load from its recent CPU time, and spreads again when that clearly improves
/// the balance. Hints count only until there are measurements.
#[derive(Debug, Default)]
pub struct Adaptive {
    spread: Spread,
    /// By thread key. It is only ever tried: a hook must not block, least of all in a forked child.
    history: Mutex<BTreeMap<u64, History>>,
}

impl Adaptive {
    /// Places bubbles with `spread`.
    pub const fn new(spread: Spread) -> Self {
        Self {
            spread,
            history: Mutex::new(BTreeMap::new()),
        }
    }
}

/// Overrules the hints of a tree. A thread not yet measured counts as an average one.
fn apply(history: &BTreeMap<u64, History>, board: &mut Board<'_>, top: EntityId) {
    let measured = |board: &Board<'_>, thread| Some(history.get(&board.key(thread))?.recent);
    let known = board
        .threads(top)
        .filter_map(|thread| measured(board, thread));
    let (count, total) = known.fold((0.0, 0.0), |(count, total), load| {
        (count + 1.0, total + load)
    });
    if total == 0.0 {
        return;
    }
    for entity in board.subtree(top).collect::<Vec<_>>().into_iter().rev() {
        let load = if board.is_bubble(entity) {
            board
                .contents(entity)
                .filter_map(|content| board.hint(content))
                .sum()
        } else {
            measured(board, entity).unwrap_or(total / count) as u64
        };
        board.set_hint(entity, load);
    }
}

/// The load of the busiest runqueue.
fn peak(board: &Board<'_>, top: EntityId) -> f64 {
    let mut loads = vec![0.0; board.machine().runqueue_count()];
    for thread in board.threads(top) {
        if let Holder::Runqueue(runqueue) = board.destination(thread) {
            loads[runqueue.index()] +=
                board.load(thread) / board.machine().pus(runqueue).len() as f64;
        }
    }
    loads.into_iter().fold(0.0, f64::max)
}

impl Policy for Adaptive {
    fn name(&self) -> &str {
        "adaptive"
    }

    fn wants(&self) -> Wants {
        let mut wants = self.spread.wants();
        wants.cpu_time = true;
        wants
    }

    fn submit(&self, board: &mut Board<'_>, bubble: EntityId, scope: RunqueueId) {
        if let Ok(history) = self.history.try_lock() {
            apply(&history, board, bubble);
        }
        self.spread.submit(board, bubble, scope);
    }

    fn daemons(&self) -> Vec<Duration> {
        vec![PERIOD]
    }

    fn daemon(&self, board: &mut Board<'_>, _index: usize) {
        let Ok(mut history) = self.history.try_lock() else {
            return;
        };
        let roots: Vec<EntityId> = board.roots().collect();
        let threads = roots.iter().flat_map(|&root| board.threads(root));
        let updated = threads.map(|thread| {
            let seen = board.statistics(thread).cpu_time;
            let before = history.get(&board.key(thread)).copied().unwrap_or_default();
            // A smaller total belongs to a new thread under an old key.
            let used = seen.checked_sub(before.seen).unwrap_or(seen);
            (
                board.key(thread),
                History {
                    seen,
                    recent: before.recent * DECAY + used.as_nanos() as f64,
                },
            )
        });
        *history = updated.collect();

        roots.iter().for_each(|&root| apply(&history, board, root));
        let machine = board.machine().root();
        let mut trial = board.clone();
        roots
            .iter()
            .for_each(|&root| self.spread.submit(&mut trial, root, machine));
        let improved = |&root: &EntityId| peak(&trial, root) * WORTHWHILE < peak(board, root);
        for root in roots.into_iter().filter(improved).collect::<Vec<_>>() {
            self.spread.submit(board, root, machine);
        }
    }
}
