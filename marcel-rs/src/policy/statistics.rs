//! Loads and statistics, summed over bubbles.

use super::{Board, EntityId, Holder};
use std::time::Duration;

/// What a host measured of one thread. It fills in what the policy [wants](super::Wants).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ThreadStats {
    /// Whether it is on a PU now.
    pub running: bool,
    /// The CPU time that it has used since it was created.
    pub cpu_time: Duration,
    /// The bytes attached to it on each NUMA node; missing nodes have none.
    pub memory: Vec<u64>,
    /// Its cache misses, where they can be counted.
    pub cache_misses: Option<u64>,
}

/// The sum of [`ThreadStats`] over an entity.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Statistics {
    /// The number of threads.
    pub threads: usize,
    /// The number of threads that are on a PU now.
    pub running: usize,
    /// The CPU time used.
    pub cpu_time: Duration,
    /// The bytes attached on each NUMA node; missing nodes have none.
    pub memory: Vec<u64>,
    /// The cache misses, absent if they were counted for no thread.
    pub cache_misses: Option<u64>,
}

impl Statistics {
    fn add(&mut self, other: &Self) {
        self.threads += other.threads;
        self.running += other.running;
        self.cpu_time = self.cpu_time.saturating_add(other.cpu_time);
        self.memory
            .resize(self.memory.len().max(other.memory.len()), 0);
        for (sum, bytes) in self.memory.iter_mut().zip(&other.memory) {
            *sum = sum.saturating_add(*bytes);
        }
        if let Some(misses) = other.cache_misses {
            self.cache_misses = Some(misses.saturating_add(self.cache_misses.unwrap_or(0)));
        }
    }
}

/// What every placement needs of an entity, and costs no measurement.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Summary {
    load: f64,
    /// The sums of the loads that a bubble's hinted and unhinted contents would have on their own.
    hinted: f64,
    unhinted: f64,
    current: Option<Holder>,
    anchor: Option<u32>,
    has_bound: bool,
}

/// Loads and statistics, for the policy.
impl Board<'_> {
    /// The expected load: the hint, else the sum of the contents, where a thread counts 1.
    /// A bubble without a thread has none.
    ///
    /// The loads of a bubble's contents add up to its own. What its hint leaves after the hinted
    /// contents is divided among the others; if it leaves nothing, or there are no others, the
    /// contents' hints only give proportions.
    #[inline]
    pub fn load(&self, entity: EntityId) -> f64 {
        self.summary(entity).load
    }

    /// Where an entity was before this hook; for a bubble with no place of its own, where its first
    /// placed content was.
    #[inline]
    pub fn current(&self, entity: EntityId) -> Option<Holder> {
        self.summary(entity).current
    }

    /// The PU on which a thread, or the first such thread of a bubble, is better left.
    #[inline]
    pub fn anchor(&self, entity: EntityId) -> Option<usize> {
        self.summary(entity).anchor.map(|pu| pu as usize)
    }

    /// Whether an entity is, or holds, a bound thread.
    #[inline]
    pub fn has_bound_thread(&self, entity: EntityId) -> bool {
        self.summary(entity).has_bound
    }

    /// The statistics of an entity and all that it holds.
    pub fn statistics(&self, entity: EntityId) -> &Statistics {
        &self.totals.get_or_init(|| self.sum_statistics())[entity.index()]
    }

    /// The NUMA node with most of the memory attached to an entity, else to the nearest bubble
    /// around it that has memory attached to itself.
    #[inline]
    pub fn memory_node(&self, entity: EntityId) -> Option<usize> {
        if self.stats.is_empty() {
            return None;
        }
        let fullest = |memory: &[u64]| {
            let nodes = 0..memory.len().min(self.machine().node_count());
            nodes
                .rev()
                .filter(|&node| memory[node] > 0)
                .max_by_key(|&node| memory[node])
        };
        fullest(&self.statistics(entity).memory).or_else(|| {
            let mut around = std::iter::successors(self.parent(entity), |&e| self.parent(e));
            around.find_map(|bubble| fullest(&self.stats.get(bubble.index())?.memory))
        })
    }

    #[inline]
    fn summary(&self, entity: EntityId) -> &Summary {
        &self.summaries.get_or_init(|| self.summarise())[entity.index()]
    }

    fn summarise(&self) -> Vec<Summary> {
        let mut all = vec![Summary::default(); self.len()];
        for id in self.top_down().iter().rev() {
            let (entity, own) = (&self.entities[id.index()], &mut all[id.index()]);
            own.load = match entity.hint {
                _ if entity.is_bubble && own.hinted + own.unhinted == 0.0 => 0.0,
                0 if entity.is_bubble => own.hinted + own.unhinted,
                0 => 1.0,
                hint => hint as f64,
            };
            own.current = entity.current.or(own.current);
            own.anchor = entity.anchor.or(own.anchor);
            own.has_bound |= entity.bound.is_some();
            let own = *own;
            if let Some(parent) = entity.parent {
                let parent = &mut all[parent.index()];
                match entity.hint {
                    0 => parent.unhinted += own.load,
                    _ => parent.hinted += own.load,
                }
                parent.current = own.current.or(parent.current);
                parent.anchor = own.anchor.or(parent.anchor);
                parent.has_bound |= own.has_bound;
            }
        }
        for id in self.top_down() {
            let entity = &self.entities[id.index()];
            let Some(parent) = entity.parent else {
                continue;
            };
            let Summary {
                load,
                hinted,
                unhinted,
                ..
            } = all[parent.index()];
            if load == hinted + unhinted || hinted + unhinted == 0.0 {
                continue;
            }
            if unhinted == 0.0 || load <= hinted {
                all[id.index()].load *= load / (hinted + unhinted);
            } else if entity.hint == 0 {
                all[id.index()].load *= (load - hinted) / unhinted;
            }
        }
        all
    }

    fn sum_statistics(&self) -> Vec<Statistics> {
        let mut all = vec![Statistics::default(); self.len()];
        for &id in self.top_down().iter().rev() {
            let stats = self.stats.get(id.index()).cloned().unwrap_or_default();
            let mut own = Statistics {
                memory: stats.memory,
                ..Statistics::default()
            };
            if !self.is_bubble(id) {
                own.threads = 1;
                own.running = usize::from(stats.running);
                own.cpu_time = stats.cpu_time;
                own.cache_misses = stats.cache_misses;
            }
            own.add(&all[id.index()]);
            if let Some(parent) = self.parent(id) {
                all[parent.index()].add(&own);
            }
            all[id.index()] = own;
        }
        all
    }
}
