//! What a master remembers of the sizes that its team has had, so that going back to one is cheap.

use std::sync::Arc;

use super::Team;

const MOST_TEAMS: usize = 8;
/// A size that lasts this many regions is taken to have come to stay.
const SETTLING: u8 = 16;

pub(super) struct Sizes<S> {
    /// Teams that suit the threads as they are placed now, oldest first.
    earlier: Vec<Arc<Team<S>>>,
    /// How many more regions the present size needs to have settled.
    unsettled: u8,
}

impl<S> Sizes<S> {
    pub fn new() -> Self {
        Self {
            earlier: Vec::new(),
            unsettled: 0,
        }
    }

    #[inline]
    pub fn is_settled(&self) -> bool {
        self.unsettled == 0
    }

    /// Counts a region. Returns whether the size has changed of late, before this one.
    pub fn note_region(&mut self, is_resized: bool) -> bool {
        let left = self.unsettled.saturating_sub(1);
        self.unsettled = if is_resized { SETTLING } else { left };
        left != 0
    }

    /// A team that has had tasks is not kept, since it holds on to their memory.
    pub fn keep(&mut self, team: Arc<Team<S>>) {
        let core = &team.core;
        if core.is_on_call || !core.places.is_empty() || core.members[0].has_seen_tasks() {
            return;
        }
        if self.earlier.len() == MOST_TEAMS {
            self.earlier.remove(0);
        }
        self.earlier.push(team);
    }

    pub fn take(&mut self, size: usize) -> Option<Arc<Team<S>>> {
        let index = self.earlier.iter().position(|team| team.size() == size)?;
        Some(self.earlier.remove(index))
    }

    pub fn forget_teams(&mut self) {
        self.earlier.clear();
    }
}
