//! The snapshot of the bubble tree that a host builds and a policy walks.

use super::placement::Placement;
use super::statistics::{Statistics, Summary, ThreadStats};
use crate::topology::{Machine, RunqueueId};
use std::cell::OnceCell;
use std::iter::successors;
use std::num::NonZeroU32;

/// A thread or a bubble on a [`Board`]. Indices are dense, in the order of insertion.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EntityId(NonZeroU32);

impl EntityId {
    /// The position in `0..board.len()`.
    #[inline]
    pub const fn index(self) -> usize {
        self.0.get() as usize - 1
    }

    /// The inverse of [`index`](Self::index).
    #[inline]
    pub const fn from_index(index: usize) -> Self {
        Self(NonZeroU32::MIN.saturating_add(index as u32))
    }
}

/// What can hold an entity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Holder {
    /// A runqueue of the machine: any PU that it spans may run the entity.
    Runqueue(RunqueueId),
    /// A runqueue of the policy's own, under any number. No worker looks there.
    Private(u32),
    /// A bubble: the entity goes wherever that goes.
    Bubble(EntityId),
}

impl From<RunqueueId> for Holder {
    fn from(runqueue: RunqueueId) -> Self {
        Self::Runqueue(runqueue)
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Entity {
    key: u64,
    /// Zero for none.
    pub hint: u64,
    pub parent: Option<EntityId>,
    first: Option<EntityId>,
    last: Option<EntityId>,
    next: Option<EntityId>,
    pub current: Option<Holder>,
    pub anchor: Option<u32>,
    pub bound: Option<RunqueueId>,
    /// Where the policy last moved it, and when, counted in moves from 1.
    pub moved: Option<(Holder, u32)>,
    /// When it last exploded; zero for never.
    pub exploded: u32,
    pub is_bubble: bool,
    inactive: bool,
}

/// A snapshot of threads and bubbles on a machine.
///
/// What derives from the whole tree (loads, statistics, destinations) is worked out in one pass at
/// the first question after a change. So make all changes, then ask: alternating is quadratic.
/// Methods panic, before they change anything, on an entity that the board does not have and on a
/// runqueue or a PU that its machine does not.
#[derive(Clone, Debug)]
pub struct Board<'m> {
    machine: &'m Machine,
    pub(super) entities: Vec<Entity>,
    /// By entity; only as long as needed.
    pub(super) stats: Vec<ThreadStats>,
    pub(super) moves: u32,
    pub(super) explosions: usize,
    /// Whether an entity has changed bubbles, so that a parent may follow its contents.
    rearranged: bool,
    order: OnceCell<Vec<EntityId>>,
    pub(super) summaries: OnceCell<Vec<Summary>>,
    pub(super) totals: OnceCell<Vec<Statistics>>,
    pub(super) placement: OnceCell<Placement>,
}

/// Building, for the host.
impl<'m> Board<'m> {
    /// An empty board.
    pub fn new(machine: &'m Machine) -> Self {
        Self {
            machine,
            entities: Vec::with_capacity(8),
            stats: Vec::new(),
            moves: 0,
            explosions: 0,
            rearranged: false,
            order: OnceCell::new(),
            summaries: OnceCell::new(),
            totals: OnceCell::new(),
            placement: OnceCell::new(),
        }
    }

    /// Adds a bubble at the end of `parent`. `key` names it from one snapshot to the next.
    pub fn add_bubble(&mut self, parent: Option<EntityId>, key: u64) -> EntityId {
        self.add(parent, key, true)
    }

    /// Adds a thread at the end of `parent`. `key` names it from one snapshot to the next.
    pub fn add_thread(&mut self, parent: Option<EntityId>, key: u64) -> EntityId {
        self.add(parent, key, false)
    }

    /// Sets the expected load, at least 1. A policy that knows better may overrule it for one hook.
    pub fn set_hint(&mut self, entity: EntityId, hint: u64) {
        self.edit(entity).hint = hint.max(1);
    }

    /// Says where an entity is now. Without this it is in its bubble, or on the root runqueue.
    pub fn set_current(&mut self, entity: EntityId, holder: Holder) {
        self.check(holder);
        self.edit(entity).current = (!matches!(holder, Holder::Bubble(_))).then_some(holder);
    }

    /// Says that a thread is running on a PU, and is better left there.
    pub fn set_anchor(&mut self, thread: EntityId, pu: usize) {
        let pus = self.machine.pu_count();
        assert!(pu < pus, "no such PU: {pu}, on a machine of {pus}");
        self.edit(thread).anchor = Some(pu as u32);
    }

    /// Binds a thread to a runqueue, whatever the policy does.
    pub fn set_bound(&mut self, thread: EntityId, runqueue: RunqueueId) {
        self.check(runqueue.into());
        self.edit(thread).bound = Some(runqueue);
    }

    /// Sets what was measured of a thread. On a bubble, only the memory counts.
    pub fn set_stats(&mut self, entity: EntityId, stats: ThreadStats) {
        self.edit(entity);
        self.stats
            .resize_with(self.entities.len(), ThreadStats::default);
        self.stats[entity.index()] = stats;
    }

    /// Says whether a bubble has work now: false for a cached team between two regions.
    pub fn set_active(&mut self, bubble: EntityId, active: bool) {
        self.entities[bubble.index()].inactive = !active;
    }

    fn add(&mut self, parent: Option<EntityId>, key: u64, is_bubble: bool) -> EntityId {
        parent.inspect(|&parent| self.check(Holder::Bubble(parent)));
        let entity = EntityId::from_index(self.entities.len());
        self.entities.push(Entity {
            key,
            is_bubble,
            ..Entity::default()
        });
        self.edit(entity);
        if let Some(parent) = parent {
            self.append(parent, entity);
        }
        entity
    }

    #[inline]
    pub(super) fn check(&self, holder: Holder) {
        match holder {
            Holder::Runqueue(runqueue) => {
                let (index, count) = (runqueue.index(), self.machine.runqueue_count());
                assert!(
                    index < count,
                    "no such runqueue: {index}, on a machine of {count}"
                );
            }
            Holder::Bubble(bubble) => {
                assert!(self.is_bubble(bubble), "a thread cannot hold an entity");
            }
            Holder::Private(_) => {}
        }
    }

    #[inline]
    fn edit(&mut self, entity: EntityId) -> &mut Entity {
        // Every derived table starts from the order.
        if self.order.get().is_some() {
            self.order.take();
            self.summaries.take();
            self.totals.take();
            self.placement.take();
        }
        &mut self.entities[entity.index()]
    }

    fn append(&mut self, bubble: EntityId, entity: EntityId) {
        match self.entities[bubble.index()].last.replace(entity) {
            Some(last) => self.entities[last.index()].next = Some(entity),
            None => self.entities[bubble.index()].first = Some(entity),
        }
        self.entities[entity.index()].parent = Some(bubble);
    }

    pub(super) fn reparent(&mut self, entity: EntityId, bubble: EntityId) {
        let circular = successors(Some(bubble), |&e| self.parent(e)).any(|e| e == entity);
        assert!(!circular, "a bubble cannot hold itself");
        let next = self.edit(entity).next.take();
        if let Some(parent) = self.parent(entity) {
            let before = self.contents(parent).take_while(|&e| e != entity).last();
            match before {
                Some(before) => self.entities[before.index()].next = next,
                None => self.entities[parent.index()].first = next,
            }
            if next.is_none() {
                self.entities[parent.index()].last = before;
            }
        }
        self.append(bubble, entity);
        self.rearranged = true;
    }

    /// Every entity, each bubble before its contents.
    pub(super) fn top_down(&self) -> &[EntityId] {
        self.order.get_or_init(|| {
            if self.rearranged {
                self.roots().flat_map(|root| self.subtree(root)).collect()
            } else {
                (0..self.len()).map(EntityId::from_index).collect()
            }
        })
    }
}

/// Walking, for the policy.
impl<'m> Board<'m> {
    /// The machine, whose runqueues can be walked by level, parent and child.
    #[inline]
    pub fn machine(&self) -> &'m Machine {
        self.machine
    }

    /// The number of entities.
    pub fn len(&self) -> usize {
        self.entities.len()
    }

    /// Whether there is no entity.
    pub fn is_empty(&self) -> bool {
        self.entities.is_empty()
    }

    /// The entities that are in no bubble.
    pub fn roots(&self) -> impl Iterator<Item = EntityId> {
        let all = (0..self.len()).map(EntityId::from_index);
        all.filter(|&entity| self.parent(entity).is_none())
    }

    /// What a bubble holds directly, in order; nothing for a thread.
    #[inline]
    pub fn contents(&self, bubble: EntityId) -> impl Iterator<Item = EntityId> {
        successors(self.entities[bubble.index()].first, |e| {
            self.entities[e.index()].next
        })
    }

    /// An entity and all that it holds at any depth, each bubble before its contents.
    pub fn subtree(&self, top: EntityId) -> impl Iterator<Item = EntityId> {
        successors(Some(top), move |&entity| {
            self.entities[entity.index()].first.or_else(|| {
                let upward = successors(Some(entity), |&e| self.parent(e));
                upward
                    .take_while(|&e| e != top)
                    .find_map(|e| self.entities[e.index()].next)
            })
        })
    }

    /// The threads of [`subtree`](Self::subtree).
    pub fn threads(&self, top: EntityId) -> impl Iterator<Item = EntityId> {
        self.subtree(top).filter(|&entity| !self.is_bubble(entity))
    }

    /// The bubble that an entity belongs to, exploded or not.
    #[inline]
    pub fn parent(&self, entity: EntityId) -> Option<EntityId> {
        self.entities[entity.index()].parent
    }

    /// Whether an entity is a bubble rather than a thread.
    #[inline]
    pub fn is_bubble(&self, entity: EntityId) -> bool {
        self.entities[entity.index()].is_bubble
    }

    /// The name that an entity keeps from one snapshot to the next.
    pub fn key(&self, entity: EntityId) -> u64 {
        self.entities[entity.index()].key
    }

    /// The load that was given for this very entity.
    pub fn hint(&self, entity: EntityId) -> Option<u64> {
        Some(self.entities[entity.index()].hint).filter(|&hint| hint > 0)
    }

    /// The runqueue that a thread is bound to.
    #[inline]
    pub fn bound(&self, thread: EntityId) -> Option<RunqueueId> {
        self.entities[thread.index()].bound
    }

    /// Whether a bubble has work now.
    pub fn is_active(&self, bubble: EntityId) -> bool {
        !self.entities[bubble.index()].inactive
    }
}
