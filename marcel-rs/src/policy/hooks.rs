//! The hooks of a thread scheduling policy.

use super::{Board, EntityId};
use crate::topology::RunqueueId;
use std::time::Duration;

/// The statistics and hooks that a policy uses. A host pays only for these; the default is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Wants {
    /// Measure the CPU time of each thread.
    pub cpu_time: bool,
    /// Report the memory attached to each thread.
    pub memory: bool,
    /// Count cache misses, where perf events exist.
    pub cache_misses: bool,
    /// Report which threads are running.
    pub running: bool,
    /// Call [`Policy::meet`].
    pub meet: bool,
    /// Call [`Policy::idle`].
    pub idle: bool,
    /// [`Policy::idle`] only releases what waits in private runqueues, whatever the PU. The host may
    /// then skip the call, and its copy of every tree, unless a thread waits there and something has
    /// moved, begun work or ended it since the last.
    pub idle_once: bool,
    /// Call [`Policy::tick`] each time that this slice expires.
    pub slice: Option<Duration>,
}

/// Decides where threads and bubbles go. Hooks may run on any thread, several at once, and must not
/// block, nor start threads or tasks, nor change bubbles or loads. What a hook does not move stays
/// where it was. A panic in a hook ends the process, as does a runqueue, a PU or an entity that does
/// not exist.
pub trait Policy: Send + Sync {
    /// The name that selects this policy in `MARCEL_SCHEDULER`.
    fn name(&self) -> &str;

    /// What the host must provide. It asks once.
    fn wants(&self) -> Wants {
        Wants::default()
    }

    /// Places a bubble that is new, or whose contents or loads have changed, within `scope`.
    /// The board may hold nothing but this bubble.
    fn submit(&self, board: &mut Board<'_>, bubble: EntityId, scope: RunqueueId);

    /// The worker of `pu`, looking for a thread, met a bubble left whole on a runqueue above its leaf.
    fn meet(&self, _board: &mut Board<'_>, _bubble: EntityId, _pu: usize) {}

    /// The worker of `pu` found nothing to run. The board holds every root bubble.
    fn idle(&self, _board: &mut Board<'_>, _pu: usize) {}

    /// The time slice expired. The board holds every root bubble.
    fn tick(&self, _board: &mut Board<'_>) {}

    /// The period of each daemon that the host should run, on a thread of its own. It asks once.
    fn daemons(&self) -> Vec<Duration> {
        Vec::new()
    }

    /// One round of the daemon at `index` in [`daemons`](Self::daemons). The board holds every
    /// root bubble.
    fn daemon(&self, _board: &mut Board<'_>, _index: usize) {}
}
