//! Filling runqueues whose cores have different numbers of PUs, as on a hybrid processor or under
//! a mask. Load per PU would then give a core its second thread while another core has none.

use super::Hand;
use marcel::policy::Board;
use marcel::topology::{Machine, RunqueueId};
use std::ops::Range;

/// What lies under a runqueue.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Size {
    cores: f64,
    pus: f64,
}

impl Size {
    pub fn of(machine: &Machine, pus: Range<usize>) -> Self {
        let cores = machine.pu(pus.end - 1).core() - machine.pu(pus.start).core() + 1;
        Self {
            cores: cores as f64,
            pus: pus.len() as f64,
        }
    }
}

/// Measures how full a runqueue is as a level: 1 with a thread on each core, 2 with one on each
/// PU, 3 with two on each PU, and so on.
#[derive(Clone, Copy)]
pub(crate) struct Filling {
    /// The load of an average thread.
    thread: f64,
}

impl Filling {
    /// `None` if the children of `runqueue` all have as many PUs to a core.
    pub fn if_uneven(board: &Board<'_>, hand: &Hand, runqueue: RunqueueId) -> Option<Self> {
        let machine = board.machine();
        let size = |runqueue| Size::of(machine, machine.pus(runqueue));
        let whole = size(runqueue);
        let mut children = machine.children(runqueue).iter().map(|&child| size(child));
        let has_siblings = 1.0 < whole.cores && whole.cores < whole.pus;
        if !has_siblings || children.all(|it| it.pus * whole.cores == whole.pus * it.cores) {
            return None;
        }
        let items = hand.0.iter();
        let threads: usize = items.map(|it| board.statistics(it.entity).threads).sum();
        // The margin makes a runqueue that is just full count as full, despite rounding.
        let thread = hand.load() / threads as f64 * (1.0 - 1e-12);
        (thread > 0.0).then_some(Self { thread })
    }

    pub fn level(self, load: f64, Size { cores, pus }: Size) -> f64 {
        match load / self.thread {
            threads if threads < cores => threads / cores,
            threads if threads < pus => 1.0 + (threads - cores) / (pus - cores),
            threads => 1.0 + threads / pus,
        }
    }

    /// The inverse of [`level`](Self::level).
    pub fn load(self, level: f64, Size { cores, pus }: Size) -> f64 {
        let threads = match level {
            ..1.0 => level * cores,
            ..2.0 => cores + (level - 1.0) * (pus - cores),
            _ => (level - 1.0) * pus,
        };
        threads * self.thread
    }
}
