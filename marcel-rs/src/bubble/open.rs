//! Bubbles whose entities come and go one by one, unlike a team's.

use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::{Arc, MutexGuard};

use super::{Bubble, Entry};
use crate::runtime::Runtime;

impl Bubble {
    /// Adds an entity and returns its index. The caller must report the change.
    pub fn admit(&self, entry: Entry) -> usize {
        let mut contents = self.contents();
        contents.hinted += usize::from(entry.hint != 0);
        contents.nested += usize::from(entry.inner.is_some());
        let index = contents.vacant.pop().unwrap_or(contents.len);
        if index == contents.len {
            contents.entries.push(Entry::default());
            contents.len += 1;
        }
        contents.entries[index] = entry;
        index
    }

    /// Removes an entity. No placement that is under way moves it after this.
    pub fn vacate(&self, runtime: &'static Runtime, index: usize) {
        let mut contents = self.contents();
        let entry = std::mem::take(&mut contents.entries[index]);
        contents.hinted -= usize::from(entry.hint != 0);
        contents.nested -= usize::from(entry.inner.is_some());
        contents.vacant.push(index);
        drop(contents);
        if let Some(team) = entry.inner.filter(|_| entry.thread.is_some()) {
            // A thread that has opened a team is moved as a part of that.
            team.contents().ticket = runtime.forest().ticket();
        }
        if runtime.settings.wants.idle_once {
            // The tree may be gone before it is placed again.
            runtime.forest().has_news.store(true, Release);
        }
        self.report_change(runtime, false);
    }

    /// Makes the tree of `root` a part of this one, given the forest's lock for that.
    pub fn graft(
        self: &Arc<Self>,
        runtime: &'static Runtime,
        root: &Arc<Self>,
        grafting: MutexGuard<'_, ()>,
    ) {
        runtime.forest().forget(root);
        // Until the old tree has been placed for the last time, the new one must not see it.
        let _ = root.tree.outer.set(self.tree.clone());
        drop(root.tree.placing.lock());
        let index = self.admit(Entry {
            thread: None,
            inner: Some(root.clone()),
            hint: root.hint.load(Relaxed),
        });
        let _ = root.parent.set((Arc::downgrade(self), index));
        drop(grafting);
        self.report_change(runtime, true);
    }

    /// Sets the load of the bubble itself.
    pub fn set_own_hint(&self, runtime: &'static Runtime, hint: u64) {
        let grafting = self.is_root().then(|| runtime.forest().grafting.lock());
        self.hint.store(hint, Relaxed);
        let parent = self.parent();
        drop(grafting);
        match parent {
            Some((parent, index)) => parent.set_hint(Some(runtime), index, hint),
            None => self.report_change(runtime, true),
        }
    }
}
