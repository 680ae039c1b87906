//! The bubble trees, and changing them.

use std::sync::atomic::Ordering::{AcqRel, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, Weak};

use super::host;
use super::placing::Tree;
use crate::fork::{PerProcess, generation};
use crate::ground::{self, Thread};
use crate::protocol::changes::Backlog;
use crate::runtime::Runtime;
use crate::trace::Call;

/// One entity of a bubble: a thread, a bubble, or a thread and the team that it has opened, whose
/// bubble then stands in its place.
#[derive(Clone, Default)]
pub(crate) struct Entry {
    pub thread: Option<Arc<Thread>>,
    pub inner: Option<Arc<Bubble>>,
    /// The load, or 0 for none.
    pub hint: u64,
}

#[derive(Default)]
pub(crate) struct Contents {
    /// The first `len` count. Those of a team that has shrunk wait behind for it to grow.
    pub entries: Vec<Entry>,
    pub len: usize,
    pub(super) hinted: usize,
    pub(super) nested: usize,
    /// The indices of entries that have been left empty.
    pub(super) vacant: Vec<usize>,
    /// The ticket of the last placement of the tree that reached its threads.
    pub(super) ticket: u64,
}

impl Contents {
    /// Sets how many entries count.
    pub fn truncate(&mut self, len: usize) {
        self.len = len;
        self.hinted = self.entries[..len]
            .iter()
            .filter(|entry| entry.hint != 0)
            .count();
        self.nested = self.entries[..len]
            .iter()
            .filter(|entry| entry.inner.is_some())
            .count();
    }
}

pub(crate) struct Bubble {
    pub id: u64,
    this: Weak<Bubble>,
    pub(super) tree: Arc<Tree>,
    /// The bubble around it, and its index there.
    pub parent: OnceLock<(Weak<Bubble>, usize)>,
    pub contents: Mutex<Contents>,
    /// Changes whenever one of its threads gets another home.
    pub version: AtomicU32,
    /// Whether its team is in a region. It is kept only for policies with hooks.
    pub is_active: AtomicBool,
    /// Its next barrier is to have the tree placed, if that has changed.
    pub(super) is_reloaded: AtomicBool,
    /// The load of a root. That of any other bubble is in its parent's entry.
    pub hint: AtomicU64,
    /// Its team's latest region.
    pub call: Call,
}

/// Every root bubble.
#[derive(Default)]
pub(crate) struct Forest {
    pub roots: Mutex<Vec<Weak<Bubble>>>,
    /// Held while one tree becomes a part of another, so that no cycle can form.
    pub grafting: Mutex<()>,
    pub(super) backlog: Backlog,
    tickets: AtomicU64,
    /// A thread has moved, or a root has begun or ended its work, since a policy was last idle.
    pub(super) has_news: AtomicBool,
    /// How many threads the nested teams keep between regions.
    pub kept_threads: AtomicUsize,
}

pub(crate) static FOREST: PerProcess<Forest> = PerProcess::new();

impl Forest {
    pub fn get() -> &'static Self {
        FOREST.get()
    }

    /// A number that is greater than that of any placement which has begun.
    pub(super) fn ticket(&self) -> u64 {
        self.tickets.fetch_add(1, AcqRel) + 1
    }

    pub(super) fn forget(&self, root: &Arc<Bubble>) {
        let mut roots = self.roots.lock().unwrap();
        if let Some(index) = roots
            .iter()
            .rposition(|other| other.as_ptr() == Arc::as_ptr(root))
        {
            roots.remove(index);
        }
    }

    pub fn roots(&self) -> Vec<Arc<Bubble>> {
        self.roots
            .lock()
            .unwrap()
            .iter()
            .filter_map(Weak::upgrade)
            .collect()
    }

    /// For a thread that others wait for in a signal handler, perhaps with the lock held.
    pub fn roots_unless_locked(&self) -> Vec<Arc<Bubble>> {
        let roots = self.roots.try_lock();
        roots
            .iter()
            .flat_map(|roots| roots.iter())
            .filter_map(Weak::upgrade)
            .collect()
    }
}

impl Bubble {
    /// As [`Forest::roots_unless_locked`].
    pub fn entries_unless_locked(&self) -> Vec<Entry> {
        let contents = self.contents.try_lock();
        contents.map_or(Vec::new(), |contents| {
            contents.entries[..contents.len].to_vec()
        })
    }

    fn new(this: &Weak<Self>, tree: Arc<Tree>, parent: Option<(Weak<Bubble>, usize)>) -> Self {
        Self {
            id: ground::new_id(),
            this: this.clone(),
            tree,
            parent: parent.map_or_else(OnceLock::new, OnceLock::from),
            contents: Mutex::default(),
            version: AtomicU32::new(0),
            is_active: AtomicBool::new(true),
            is_reloaded: AtomicBool::new(false),
            hint: 0.into(),
            call: Call::default(),
        }
    }

    /// The root of a new tree.
    pub fn root() -> Arc<Self> {
        let root = Arc::new_cyclic(|root| Self::new(root, Arc::new(Tree::new(root)), None));
        let mut roots = Forest::get().roots.lock().unwrap();
        if roots.len() == roots.capacity() {
            roots.retain(|root| root.strong_count() > 0);
            let live = roots.len();
            roots.reserve(live);
        }
        roots.push(Arc::downgrade(&root));
        root
    }

    /// A bubble for the entry at `index`, which the policy sees once it is attached.
    pub fn child(&self, index: usize) -> Arc<Self> {
        let parent = Some((self.this.clone(), index));
        Arc::new_cyclic(|this| Self::new(this, self.tree.clone(), parent))
    }

    pub fn share(&self) -> Arc<Self> {
        self.this.upgrade().expect("it is borrowed, and so alive")
    }

    #[inline]
    pub(super) fn whole_tree(&self) -> &Tree {
        let mut tree = &self.tree;
        while let Some(outer) = tree.outer.get() {
            tree = outer;
        }
        tree
    }

    pub fn contents(&self) -> MutexGuard<'_, Contents> {
        self.contents.lock().unwrap()
    }

    pub fn is_root(&self) -> bool {
        self.parent.get().is_none()
    }

    pub fn parent(&self) -> Option<(Arc<Self>, usize)> {
        let (parent, index) = self.parent.get()?;
        Some((parent.upgrade()?, *index))
    }

    /// Places a nested bubble on its master's share of the machine, leaving the tree as it is.
    pub fn place_near(self: &Arc<Self>, runtime: &'static Runtime, master: &Thread) {
        host::place_near(runtime, self, master);
    }

    /// Puts a nested bubble in its master's place, or reports that it has been resized.
    pub fn attach(self: &Arc<Self>, runtime: Option<&'static Runtime>) {
        let Some((parent, index)) = self.parent() else {
            return;
        };
        let mut contents = parent.contents();
        let replaced = contents.entries[index].inner.replace(self.clone());
        contents.nested += usize::from(replaced.is_none());
        // With loads, a sibling weighs the same before and after it opens its team.
        let is_complete = contents.nested >= contents.len || contents.hinted >= contents.len;
        drop(contents);
        runtime.inspect(|runtime| self.report_change(runtime, is_complete));
    }

    pub fn detach(&self) {
        let Some((parent, index)) = self.parent() else {
            return;
        };
        let mut contents = parent.contents();
        let counts = index < contents.len;
        let entry = contents.entries.get_mut(index);
        if entry
            .and_then(|entry| entry.inner.take_if(|inner| inner.id == self.id))
            .is_some()
        {
            contents.nested -= usize::from(counts);
            self.whole_tree().changes.add();
        }
    }

    /// Hides the bubble's threads from the policy. No placement that is under way moves them after this.
    pub fn dissolve(&self) {
        let inside = |contents: &Contents| -> Vec<Arc<Self>> {
            let entries = contents.entries[..contents.len].iter();
            entries.filter_map(|entry| entry.inner.clone()).collect()
        };
        let mut contents = self.contents();
        let mut below = inside(&contents);
        contents.truncate(0);
        drop(contents);
        // A thread that has opened a team is moved as a part of that.
        while let Some(bubble) = below.pop() {
            let mut contents = bubble.contents();
            contents.ticket = Forest::get().ticket();
            below.extend(inside(&contents));
        }
        if self.is_root() {
            Forest::get().has_news.store(true, Release);
        }
    }

    /// Sets the load of the entry at `index`.
    pub fn set_hint(&self, runtime: Option<&'static Runtime>, index: usize, hint: u64) {
        let mut contents = self.contents();
        let before = std::mem::replace(&mut contents.entries[index].hint, hint);
        contents.hinted = contents.hinted + usize::from(hint != 0) - usize::from(before != 0);
        let is_complete = contents.hinted >= contents.len;
        drop(contents);
        if let Some(runtime) = runtime {
            self.report_change(runtime, is_complete);
            self.is_reloaded.store(true, Release);
        }
    }

    /// Says whether its team is in a region.
    #[inline]
    pub fn set_active(&self, is_active: bool) {
        self.is_active.store(is_active, Relaxed);
        if self.is_root() {
            Forest::get().has_news.store(true, Release);
        }
    }
}

/// Says how much work the calling thread has, in any unit that its team agrees on; 0 withdraws the
/// hint. The load passes to the teams that the thread opens, and lasts from region to region.
pub fn set_load(load: u64) {
    let thread = ground::current();
    if thread.position().bubble.is_null() {
        crate::thread::keep_load(thread, load);
    }
    crate::thread::take_position(thread);
    let position = thread.position();
    if position.hint == load {
        return;
    }
    thread.set_position(super::Position {
        hint: load,
        ..position
    });
    // SAFETY: the team that the thread is in keeps its bubble alive.
    let bubble = unsafe { position.bubble.as_ref() };
    if let Some(bubble) = bubble.filter(|_| thread.generation == generation()) {
        bubble.set_hint(Runtime::for_placement(), position.index as usize, load);
        thread.follow_placement(None);
    }
}
