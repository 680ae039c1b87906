//! When a whole tree is placed, by whom, and whether its threads are then bound.
//!
//! Placing a tree takes time in proportion to its size, and its threads change it one by one. So a
//! change places the tree at once only if it completes a picture, and a large tree only after many
//! changes. The rest waits for the next barrier or outermost fork, or for the monitor.
//!
//! A thread that finds another placing the tree goes on, and follows at a later barrier or fork;
//! protocol/changes.rs says why its change is not lost. Only a thread that cannot start without the
//! result waits. The monitor may be slow to get a CPU, so a thread can overtake it: each placement takes
//! a ticket before it copies the tree, and leaves alone the bubbles that one with a later ticket has
//! reached. A bubble's ticket is read and written under its lock.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, Weak};

use super::Bubble;
use super::scene::Scene;
use crate::ground::BoundWorkers;
use crate::policy::refuse_reentry;
use crate::protocol::changes::{Changes, Seen};
use crate::runtime::Runtime;
use crate::topology::Machine;
use crate::{Bind, os};

/// A tree may be placed again once per this many of its threads that have changed.
const THREADS_PER_CHANGE: usize = 16;
/// A tree up to this size is cheap enough to place at every change.
const SMALL_TREE: usize = 256;
/// How often in a row one thread places a small tree that others keep changing.
const ROUNDS: usize = 4;

#[derive(Default)]
pub(super) struct Tree {
    root: Weak<Bubble>,
    /// The tree that this one has become a part of, and that is placed in its stead.
    pub outer: OnceLock<Arc<Tree>>,
    /// Held by the thread that places it, and by hooks. Nothing switches threads under it.
    pub placing: Mutex<()>,
    pub changes: Changes,
    /// Its threads when it was last placed.
    size: AtomicUsize,
    /// Its tasks are placed by their data, so its threads should stay where they are placed.
    wants_locality: AtomicBool,
    /// Its threads are to run in the domains where they are placed.
    pub is_kept: AtomicBool,
    /// The ticket of the placement that decided that, and what it asked of the workers.
    keeping: Mutex<(u64, Option<BoundWorkers>)>,
}

/// Where a placement takes plain threads to be.
#[derive(Clone, Copy, PartialEq)]
enum Origin {
    Policy,
    Kernel,
}

/// Whether it matters where on the machine a thread runs.
pub(crate) fn has_domains(machine: &Machine) -> bool {
    machine.cache_count() > 1 || machine.node_count() > 1
}

impl Tree {
    pub fn new(root: &Weak<Bubble>) -> Self {
        Self {
            root: root.clone(),
            ..Self::default()
        }
    }

    fn lock(&self) -> MutexGuard<'_, ()> {
        refuse_reentry();
        self.placing.lock().unwrap()
    }

    /// For the holder of the lock. Returns what a placement is sure to see, and its ticket.
    fn begin(&self, runtime: &Runtime) -> (Seen, u64) {
        (self.changes.begin(), runtime.forest().ticket())
    }

    fn place(&self, runtime: &'static Runtime, (seen, ticket): (Seen, u64), origin: Origin) {
        let _errno = os::SavedErrno::new();
        if let Some(root) = self.root.upgrade().filter(|_| self.outer.get().is_none()) {
            let mut scene = Scene::new(runtime);
            let entity = scene.add(&root, root.hint.load(Relaxed));
            let is_kept = self.should_be_kept(runtime, &scene);
            let is_unasked = is_kept && !runtime.settings.binds_always;
            if is_unasked && (origin == Origin::Kernel || !self.is_kept.load(Relaxed)) {
                scene.start_from_kernel();
            }
            scene.measure();
            scene.submit(entity, runtime.machine.root());
            let workers = (is_unasked && scene.is_spread()).then(|| BoundWorkers::new(runtime));
            let mut keeping = self.keeping.lock().unwrap();
            if keeping.0 < ticket {
                *keeping = (ticket, workers);
                self.is_kept.store(is_kept, Relaxed);
            }
            drop(keeping);
            scene.apply(runtime.machine.root(), Some(ticket));
            self.size.store(scene.threads.len(), Release);
        }
        self.changes.finish(seen);
    }

    /// For the holder of the lock.
    fn place_locked(&self, runtime: &'static Runtime) {
        self.place(runtime, self.begin(runtime), Origin::Policy);
    }

    /// For the monitor. Returns false if a thread is placing the tree.
    fn place_aside(&self, runtime: &'static Runtime, origin: Origin) -> bool {
        let Ok(placing) = self.placing.try_lock() else {
            return false;
        };
        let turn = self.begin(runtime);
        // A hook that copied half of this placement would then undo the rest.
        let _placing = runtime.settings.is_hooked.then_some(placing);
        self.place(runtime, turn, origin);
        true
    }

    fn should_be_kept(&self, runtime: &Runtime, scene: &Scene) -> bool {
        let machine = runtime.machine;
        if !has_domains(machine) || machine.is_described() {
            return false;
        }
        let is_full = scene.threads.len() >= machine.pu_count();
        let has_reason = || scene.has_structure() || is_full && self.wants_locality.load(Relaxed);
        // Under a quota, the machine of every job is the same first few CPUs.
        let has_all_cpus = machine.pu_count() == machine.allowed_cpus().len();
        match runtime.config.bind {
            Bind::Auto => has_all_cpus && has_reason() && runtime.domains.can_be_watched(),
            bind => bind == Bind::Always,
        }
    }
}

impl Bubble {
    /// Has the tree placed again: soon if the change completes a picture, and otherwise in time.
    pub fn report_change(&self, runtime: &'static Runtime, is_complete: bool) {
        let tree = self.whole_tree();
        tree.changes.add();
        let size = tree.size.load(Relaxed);
        if is_complete
            && (size <= SMALL_TREE || tree.changes.pending() * THREADS_PER_CHANGE >= size)
        {
            self.settle(runtime);
        } else {
            leave_to_monitor(runtime);
        }
    }

    /// Has the tree placed again at the bubble's next barrier or fork, or else by the monitor.
    pub fn reconsider(&self, runtime: &'static Runtime) {
        self.report_change(runtime, false);
        self.is_reloaded.store(true, Release);
    }

    #[inline]
    pub fn has_changes(&self) -> bool {
        self.whole_tree().changes.pending() != 0
    }

    /// Places the tree if it has changed, unless another is doing so.
    #[cold]
    fn settle(&self, runtime: &'static Runtime) {
        refuse_reentry();
        let tree = self.whole_tree();
        let is_small = tree.size.load(Relaxed) <= SMALL_TREE;
        let rounds = if is_small { ROUNDS } else { 1 };
        let try_place = || {
            let placing = tree.placing.try_lock();
            placing.map(|_placing| tree.place_locked(runtime)).is_ok()
        };
        if !tree.changes.settle(rounds, try_place) {
            self.is_reloaded.store(true, Release);
            leave_to_monitor(runtime);
        }
    }

    /// Places the whole tree, for an outermost master that is about to start its team.
    pub fn place(&self, runtime: &'static Runtime) {
        let tree = self.whole_tree();
        let _placing = tree.lock();
        tree.place_locked(runtime);
    }

    /// Sees that the tree has been placed at least once. Flat teams of plain threads have not.
    pub fn place_once(&self, runtime: &'static Runtime) {
        let tree = self.whole_tree();
        // Pairs with the store in `Tree::place`.
        let is_new = || tree.size.load(Acquire) == 0;
        if is_new()
            && let _placing = tree.lock()
            && is_new()
        {
            tree.place_locked(runtime);
        }
    }

    /// Has the tree placed, and its threads kept in their places. Returns false if it already is.
    pub fn ask_for_locality(&self, runtime: &'static Runtime) -> bool {
        let is_first = !self.whole_tree().wants_locality.swap(true, Relaxed);
        if is_first {
            self.place(runtime);
        }
        is_first
    }

    /// Called after a barrier, by when the team has said all that it will about its loads.
    #[inline]
    pub fn settle_loads(&self) {
        if self.is_reloaded.load(Relaxed) && self.is_reloaded.swap(false, AcqRel) {
            self.settle(Runtime::get());
        }
    }
}

fn leave_to_monitor(runtime: &'static Runtime) {
    runtime.forest().backlog.raise();
    runtime.monitor.alert(runtime);
}

/// Whether some tree may be waiting for the monitor, which has just said that it is dormant.
pub(crate) fn is_unsettled(runtime: &Runtime) -> bool {
    runtime.forest().backlog.is_raised()
}

/// Places the trees that changed before the monitor's last look and have not since.
pub(crate) fn settle_overdue(runtime: &'static Runtime) {
    runtime.forest().backlog.serve(|| {
        let mut is_settled = true;
        for root in runtime.forest().roots() {
            let try_place = || root.tree.place_aside(runtime, Origin::Policy);
            is_settled &= root.tree.changes.settle_overdue(try_place);
        }
        is_settled
    });
}

/// Places each tree whose threads are bound again, from where the kernel has put them.
pub(crate) fn relocate(runtime: &'static Runtime) {
    for root in runtime.forest().roots() {
        if root.tree.is_kept.load(Relaxed) {
            root.tree.place_aside(runtime, Origin::Kernel);
        }
    }
}
