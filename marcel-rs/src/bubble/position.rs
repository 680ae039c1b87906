//! A thread's entry in the bubble that holds it.

use std::cell::Cell;

use super::Bubble;
use crate::ground::{Local, Thread};

/// A thread's entry in its innermost team's bubble. Only the thread itself uses this.
#[derive(Clone, Copy)]
pub(crate) struct Position {
    /// Null outside any team; otherwise kept alive by the team.
    pub bubble: *const Bubble,
    pub bubble_id: u64,
    pub index: u32,
    /// A copy of the entry's hint, so that repeating a hint costs nothing.
    pub hint: u64,
}

impl Default for Position {
    fn default() -> Self {
        Self {
            bubble: std::ptr::null(),
            bubble_id: 0,
            index: 0,
            hint: 0,
        }
    }
}

impl Position {
    pub fn new(bubble: &Bubble, index: usize, hint: u64) -> Self {
        Self {
            bubble,
            bubble_id: bubble.id,
            index: index as u32,
            hint,
        }
    }
}

#[derive(Default)]
pub(crate) struct Stored(Cell<Position>);

// SAFETY: the index is this type's. Only the thread uses the value, or its creator before it starts.
unsafe impl Local for Stored {
    const INDEX: usize = 0;
}

impl Thread {
    #[inline]
    pub fn position(&self) -> Position {
        let stored = self.try_local::<Stored>();
        stored.map_or_else(Position::default, |stored| stored.0.get())
    }

    /// For the creator of a ghost.
    pub fn set_first_load(&self, hint: u64) {
        let position = Position {
            hint,
            ..Position::default()
        };
        self.local::<Stored>().0.set(position);
    }

    /// For the thread itself.
    #[inline]
    pub fn set_position(&self, mut position: Position) {
        self.swap_position(&mut position);
    }

    /// For the thread itself.
    #[inline]
    pub fn swap_position(&self, other: &mut Position) {
        self.charge_to(other.bubble_id);
        let own = &self.local::<Stored>().0;
        *other = own.replace(*other);
    }
}
