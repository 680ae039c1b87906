//! The latest description of each bubble and thread that events may name.

use std::collections::BTreeMap;

pub(super) const MAX_ENTRIES: usize = 1 << 17;
const MAX_NAME_CHARS: usize = 128;

#[derive(Default)]
pub(super) struct Catalogue {
    pub bubbles: Table<Bubble>,
    pub threads: Table<Thread>,
}

impl Catalogue {
    pub fn dropped(&self) -> u64 {
        self.bubbles.dropped + self.threads.dropped
    }
}

pub(super) struct Bubble {
    pub parent: Option<u64>,
    pub hint: Option<u64>,
    pub threads: usize,
    pub runqueue: usize,
}

pub(super) struct Thread {
    pub bubble: u64,
    pub hint: Option<u64>,
    pub runqueue: usize,
}

/// Named descriptions by id, bounded in number and in size.
pub(super) struct Table<T> {
    entries: BTreeMap<u64, (Option<String>, T)>,
    dropped: u64,
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self {
            entries: BTreeMap::new(),
            dropped: 0,
        }
    }
}

impl<T> Table<T> {
    pub fn describe(&mut self, id: u64, name: Option<&str>, description: T) {
        let name = name.map(|name| name.chars().take(MAX_NAME_CHARS).collect());
        if let Some(entry) = self.entries.get_mut(&id) {
            *entry = (name.or(entry.0.take()), description);
        } else if self.entries.len() < MAX_ENTRIES {
            self.entries.insert(id, (name, description));
        } else {
            self.dropped += 1;
        }
    }

    pub fn name(&self, id: u64) -> Option<&str> {
        self.entries.get(&id)?.0.as_deref()
    }

    pub fn iter(&self) -> impl Iterator<Item = (u64, Option<&str>, &T)> {
        let entries = self.entries.iter();
        entries.map(|(&id, (name, description))| (id, name.as_deref(), description))
    }
}
