//! Moving entities, and reading back where they end up.
//!
//! A move only records its holder and its time. An entity's destination is then that of the latest
//! move of itself or of a bubble around it, so moving a bubble of any size takes constant time.

use super::{Board, EntityId, Holder};
use crate::topology::RunqueueId;

#[derive(Clone, Copy, Debug)]
struct Outcome {
    destination: Holder,
    /// The time of the move that decided it; zero if it stays.
    decided: u32,
    whole: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Placement {
    outcomes: Vec<Outcome>,
    /// The number of threads on or below each runqueue.
    population: Vec<u32>,
}

/// Moving, for the policy.
impl Board<'_> {
    /// Moves an entity with all that it holds: an exploded bubble is gathered again.
    ///
    /// An entity moved into another bubble belongs to it for the rest of the hook and goes where it
    /// goes; the host's teams do not change.
    ///
    /// # Panics
    /// If the holder is a thread, a bubble inside the entity, or a runqueue of another machine.
    #[inline]
    pub fn move_to(&mut self, entity: EntityId, holder: impl Into<Holder>) {
        let holder = holder.into();
        self.check(holder);
        if let Holder::Bubble(bubble) = holder
            && self.parent(entity) != Some(bubble)
        {
            self.reparent(entity, bubble);
        }
        self.entities[entity.index()].moved = Some((holder, self.next_move()));
    }

    /// Replaces a bubble by its contents, which stay where it was until they are moved.
    pub fn explode(&mut self, bubble: EntityId) {
        if self.is_bubble(bubble) {
            self.entities[bubble.index()].exploded = self.next_move();
            self.explosions += 1;
        }
    }

    #[inline]
    fn next_move(&mut self) -> u32 {
        if self.placement.get().is_some() {
            self.placement.take();
        }
        self.moves += 1;
        self.moves
    }
}

/// Reading back, for the host.
impl Board<'_> {
    /// The runqueue or private runqueue that an entity ends up under; never a bubble.
    #[inline]
    pub fn destination(&self, entity: EntityId) -> Holder {
        self.placement().outcomes[entity.index()].destination
    }

    /// The highest runqueue that a thread has to itself, else the one that it is on (the root, if it
    /// is set aside). A nested team that it opens later is first spread there.
    pub fn share(&self, thread: EntityId) -> RunqueueId {
        let Holder::Runqueue(mut share) = self.destination(thread) else {
            return self.machine().root();
        };
        let population = &self.placement().population;
        while let Some(above) = self
            .machine()
            .parent(share)
            .filter(|q| population[q.index()] == 1)
        {
            share = above;
        }
        share
    }

    /// Whether a bubble is in one piece: not exploded, with all that it holds at its destination.
    pub fn is_whole(&self, bubble: EntityId) -> bool {
        self.placement().outcomes[bubble.index()].whole
    }

    /// How many times a bubble was exploded on this board.
    pub fn explosions(&self) -> usize {
        self.explosions
    }

    /// Whether anything was moved or exploded. If not, there is nothing to read back.
    pub fn is_changed(&self) -> bool {
        self.moves > 0
    }

    #[inline]
    fn placement(&self) -> &Placement {
        self.placement.get_or_init(|| self.resolve())
    }

    fn resolve(&self) -> Placement {
        let machine = self.machine();
        let unplaced = Outcome {
            destination: machine.root().into(),
            decided: 0,
            whole: true,
        };
        let mut outcomes = vec![unplaced; self.len()];
        let mut population = vec![0; machine.runqueue_count()];
        for id in self.top_down() {
            let entity = &self.entities[id.index()];
            let around = entity
                .parent
                .map_or(unplaced, |parent| outcomes[parent.index()]);
            let (mut destination, decided) = match entity.moved {
                Some((Holder::Bubble(_), time)) if time > around.decided => {
                    (around.destination, time)
                }
                Some((holder, time)) if time > around.decided => (holder, time),
                _ if around.decided > 0 => (around.destination, around.decided),
                _ => (entity.current.unwrap_or(around.destination), 0),
            };
            if let Some(bound) = entity.bound {
                destination = bound.into();
            }
            if let (false, Holder::Runqueue(runqueue)) = (entity.is_bubble, destination) {
                population[runqueue.index()] += 1;
            }
            outcomes[id.index()] = Outcome {
                destination,
                decided,
                whole: entity.exploded <= decided,
            };
        }
        for &id in self.top_down().iter().rev() {
            if let Some(parent) = self.parent(id) {
                let (own, around) = (outcomes[id.index()], &mut outcomes[parent.index()]);
                around.whole &= own.whole && own.destination == around.destination;
            }
        }
        for index in (1..population.len()).rev() {
            if let Some(parent) = machine.parent(RunqueueId::from_index(index)) {
                population[parent.index()] += population[index];
            }
        }
        Placement {
            outcomes,
            population,
        }
    }
}
