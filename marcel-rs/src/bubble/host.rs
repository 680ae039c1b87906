//! Hosting the policy: copying bubbles onto a board, calling a hook, and carrying out its moves.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::tree::Tree;
use super::{Bubble, Entry};
use crate::ground::{Carriers, Thread};
use crate::no_unwind::no_unwind;
use crate::policy::{Board, EntityId, Holder, ThreadStats, refuse_reentry};
use crate::runtime::Runtime;
use crate::topology::{Machine, RunqueueId};
use crate::{Bind, arch, os, trace};

struct Scene {
    runtime: &'static Runtime,
    board: Board<'static>,
    bubbles: Vec<(EntityId, Arc<Bubble>)>,
    threads: Vec<Actor>,
}

struct Actor {
    entity: EntityId,
    thread: Arc<Thread>,
    /// Its innermost bubble, as an index into the scene's.
    bubble: usize,
    is_master: bool,
}

impl Scene {
    fn new(runtime: &'static Runtime) -> Self {
        Self {
            runtime,
            board: Board::new(runtime.machine),
            bubbles: Vec::new(),
            threads: Vec::new(),
        }
    }

    /// Copies a bubble with all that it holds.
    fn add(&mut self, top: &Arc<Bubble>, hint: u64) -> EntityId {
        let first = self.bubbles.len();
        let entity = self.add_bubble(None, top, hint);
        // The list of bubbles is the work list, so depth costs no stack.
        for index in first.. {
            let Some((holder, bubble)) = self.bubbles.get(index).cloned() else {
                break;
            };
            let contents = bubble.contents();
            for (
                position,
                Entry {
                    thread,
                    inner,
                    hint,
                },
            ) in contents.entries[..contents.len].iter().enumerate()
            {
                if let Some(inner) = inner {
                    self.add_bubble(Some(holder), inner, *hint);
                } else if let Some(thread) = thread {
                    let entity = self.add_thread(holder, thread, *hint);
                    self.threads.push(Actor {
                        entity,
                        thread: thread.clone(),
                        bubble: index,
                        is_master: position == 0,
                    });
                }
            }
        }
        let leader = top
            .contents()
            .entries
            .first()
            .and_then(|entry| entry.thread.clone());
        let actor = leader.and_then(|leader| {
            self.threads
                .iter()
                .rfind(|actor| actor.thread.id == leader.id)
        });
        // Only a caller is tied to a kernel thread; any other is better off beside its memory.
        let has_memory = self.runtime.settings.wants.memory && self.runtime.memory.is_used();
        if let Some(actor) = actor.filter(|actor| !has_memory || actor.thread.is_anchored()) {
            self.board
                .set_anchor(actor.entity, actor.thread.last_pu(self.runtime));
        }
        entity
    }

    fn add_bubble(
        &mut self,
        parent: Option<EntityId>,
        bubble: &Arc<Bubble>,
        hint: u64,
    ) -> EntityId {
        let entity = self.board.add_bubble(parent, bubble.id);
        if hint != 0 {
            self.board.set_hint(entity, hint);
        }
        self.board
            .set_active(entity, bubble.is_active.load(Relaxed));
        self.bubbles.push((entity, bubble.clone()));
        entity
    }

    fn add_thread(&mut self, bubble: EntityId, thread: &Thread, hint: u64) -> EntityId {
        let board = &mut self.board;
        let entity = board.add_thread(Some(bubble), thread.id);
        if hint != 0 {
            board.set_hint(entity, hint);
        }
        if let Some(home) = thread.placement.home() {
            board.set_current(entity, home);
        }
        if let Some(leaf) = thread.placement.bound() {
            board.set_bound(entity, leaf);
        }
        entity
    }

    /// Fills in the statistics that the policy wants, once every bubble has been added.
    fn measure(&mut self) {
        let (runtime, wants) = (self.runtime, self.runtime.settings.wants);
        let has_memory = wants.memory && runtime.memory.is_used();
        if !(wants.running || wants.cpu_time || wants.cache_misses || has_memory) {
            return;
        }
        let mut stats = vec![ThreadStats::default(); self.board.len()];
        if has_memory {
            let ids = (0..stats.len()).map(|index| self.board.key(EntityId::from_index(index)));
            for (stats, bytes) in stats.iter_mut().zip(runtime.memory.bytes_of(ids)) {
                stats.memory = bytes;
            }
        }
        if wants.running || wants.cpu_time || wants.cache_misses {
            // In this order, a stretch that ends meanwhile is missed for now, never counted twice.
            let ended = self
                .threads
                .iter()
                .map(|actor| actor.thread.meters.ticks.load(Relaxed));
            let ended: Vec<u64> = ended.collect();
            let (now, running) = (arch::ticks(), Carriers::running_threads());
            let rate = runtime.stopwatch.nanoseconds_per_tick();
            for (Actor { entity, thread, .. }, ended) in self.threads.iter().zip(ended) {
                let (stats, meters) = (&mut stats[entity.index()], &thread.meters);
                let since = running.get(&thread.id).map(|&(_, since)| since);
                let stretch = since.filter(|&since| since != 0);
                let ticks = ended + stretch.map_or(0, |since| now.saturating_sub(since));
                stats.running = since.is_some();
                stats.cpu_time = meters.cpu_time((ticks as f64 * rate) as u64);
                stats.cache_misses = meters.cache_misses();
            }
        }
        for (index, stats) in stats.into_iter().enumerate() {
            self.board.set_stats(EntityId::from_index(index), stats);
        }
    }

    fn submit(&mut self, bubble: EntityId, scope: RunqueueId) {
        let policy = &self.runtime.config.policy;
        policy.submit(&mut self.board, bubble, scope);
    }

    /// Gives each thread the place that the policy chose. The caller may be half way through a fork,
    /// or on a carrier's stack with a thread suspended, so nothing may unwind into it.
    fn apply(&self, scope: RunqueueId) {
        no_unwind(|| self.move_threads(scope));
    }

    fn move_threads(&self, scope: RunqueueId) {
        let (runtime, board) = (self.runtime, &self.board);
        let mut vacated = Vec::new();
        for Actor {
            entity,
            thread,
            bubble,
            is_master,
        } in &self.threads
        {
            let (holder, bubble) = &self.bubbles[*bubble];
            let home = board.destination(*entity);
            let on_leaf =
                matches!(home, Holder::Runqueue(leaf) if runtime.machine.children(leaf).is_empty());
            let follows = on_leaf
                && !is_master
                && !bubble.is_root()
                && board.is_whole(*holder)
                && thread.placement.bound().is_none();
            // Parents come before their children, so the greater of the two is the narrower.
            let share = RunqueueId::from_index(board.share(*entity).index().max(scope.index()));
            let before = thread.placement.runqueue();
            if thread.placement.assign(runtime, home, share, follows) {
                bubble.version.fetch_add(1, Release);
                if *is_master && let Some((parent, _)) = bubble.parent() {
                    parent.version.fetch_add(1, Release);
                }
                vacated.push(before);
            }
        }
        vacated.sort_unstable();
        vacated.dedup();
        vacated
            .into_iter()
            .for_each(|runqueue| runtime.sweep(runqueue));
        runtime.memory.note_placement();
        if trace::enabled() {
            self.describe();
        }
    }

    fn describe(&self) {
        let board = &self.board;
        let runqueue = |entity| match board.destination(entity) {
            Holder::Runqueue(runqueue) => runqueue.index(),
            _ => 0,
        };
        for (entity, bubble) in &self.bubbles {
            let parent = bubble.parent().map(|(parent, _)| parent.id);
            let threads = bubble.contents().len;
            trace::describe_bubble(
                bubble.id,
                parent,
                None,
                board.hint(*entity),
                threads,
                runqueue(*entity),
            );
        }
        for Actor {
            entity,
            thread,
            bubble,
            ..
        } in &self.threads
        {
            trace::describe_thread(
                thread.id,
                self.bubbles[*bubble].1.id,
                None,
                board.hint(*entity),
                runqueue(*entity),
            );
        }
    }

    /// Whether there are nested teams or hints to place.
    fn has_structure(&self) -> bool {
        let has_hint = |actor: &Actor| self.board.hint(actor.entity).is_some();
        self.bubbles.len() > 1 || self.threads.iter().any(has_hint) || self.runtime.memory.is_used()
    }

    /// Whether there is a thread on every CPU of the process's mask.
    fn covers_mask(&self) -> bool {
        let machine = self.runtime.machine;
        let mut covered = vec![false; machine.pu_count()];
        for actor in &self.threads {
            if let Holder::Runqueue(runqueue) = self.board.destination(actor.entity) {
                covered[machine.pus(runqueue).start] = true;
            }
        }
        !machine.is_described()
            && covered.len() == machine.allowed_cpus().len()
            && !covered.contains(&false)
    }
}

/// Whether it matters where on the machine a thread runs.
pub(crate) fn has_domains(machine: &Machine) -> bool {
    machine.cache_count() > 1 || machine.node_count() > 1
}

pub(super) fn place_tree(runtime: &'static Runtime, tree: &Tree, always: bool) {
    refuse_reentry();
    let _errno = os::SavedErrno::new();
    let _placing = tree.placing.lock().unwrap();
    let has_changed = tree.changes.swap(0, AcqRel) != 0;
    let Some(root) = tree.root.upgrade().filter(|_| always || has_changed) else {
        return;
    };
    let mut scene = Scene::new(runtime);
    let entity = scene.add(&root, root.hint.load(Relaxed));
    scene.measure();
    scene.submit(entity, runtime.machine.root());
    tree.size.store(scene.threads.len(), Relaxed);
    if runtime.config.bind == Bind::Auto {
        let has_reason = scene.has_structure() || tree.wants_locality.load(Relaxed);
        let binds = has_reason && has_domains(runtime.machine) && scene.covers_mask();
        runtime.binding.store(binds, Relaxed);
    }
    scene.apply(runtime.machine.root());
}

pub(super) fn place_near(runtime: &'static Runtime, bubble: &Arc<Bubble>, master: &Thread) {
    refuse_reentry();
    let scope = master.placement.share();
    let hint = bubble
        .parent()
        .map_or(0, |(parent, index)| parent.contents().entries[index].hint);
    let mut scene = Scene::new(runtime);
    let entity = scene.add(bubble, hint);
    scene.measure();
    // A bubble that the policy has set aside must come back as a whole.
    let _placing = runtime
        .settings
        .is_hooked
        .then(|| bubble.tree.placing.lock().unwrap());
    match master.placement.home() {
        Some(private @ Holder::Private(_)) => scene.board.move_to(entity, private),
        _ if runtime.machine.children(scope).is_empty() => scene.board.move_to(entity, scope),
        _ => scene.submit(entity, scope),
    }
    scene.apply(scope);
}

impl Bubble {
    /// Has the tree placed again at the bubble's next barrier or fork, or else by the monitor.
    pub fn reconsider(&self, runtime: &'static Runtime) {
        self.report_change(runtime, false);
        self.is_reloaded.store(true, Release);
    }
}

/// Places the trees that changed before the monitor's last look and have not since.
pub(crate) fn settle_overdue(runtime: &'static Runtime) {
    if !runtime.forest().is_unsettled.load(Acquire)
        || !runtime.forest().is_unsettled.swap(false, AcqRel)
    {
        return;
    }
    for root in runtime.forest().roots() {
        let changes = root.tree.changes.load(Acquire);
        if changes != 0 && root.tree.noticed.swap(changes, Relaxed) == changes {
            root.tree.noticed.store(0, Relaxed);
            root.settle(runtime);
        } else if changes != 0 {
            runtime.forest().is_unsettled.store(true, Release);
        }
    }
}

/// Calls a hook on a board of every tree.
fn with_forest(runtime: &'static Runtime, hook: impl FnOnce(&mut Scene)) {
    let roots = runtime.forest().roots();
    let _placing: Vec<_> = roots
        .iter()
        .map(|root| root.tree.placing.lock().unwrap())
        .collect();
    let mut scene = Scene::new(runtime);
    for root in &roots {
        scene.add(root, root.hint.load(Relaxed));
    }
    scene.measure();
    hook(&mut scene);
    if scene.board.is_changed() {
        scene.apply(runtime.machine.root());
    }
    // A thread that was set aside may have left the trees since, as when its master opened another
    // team in its team's place. No hook could ever bring it back.
    if !runtime.runqueue(runtime.aside()).looks_empty() {
        let seen: HashSet<_> = scene.threads.iter().map(|actor| actor.thread.id).collect();
        runtime.bring_back(|thread| !seen.contains(&thread.id));
    }
}

pub(crate) fn tick(runtime: &'static Runtime) {
    with_forest(runtime, |scene| {
        runtime.config.policy.tick(&mut scene.board)
    });
}

pub(crate) fn idle(runtime: &'static Runtime, pu: usize) {
    with_forest(runtime, |scene| {
        runtime.config.policy.idle(&mut scene.board, pu)
    });
}

/// Shows the policy the largest whole bubble around a thread that was found above a leaf. Returns
/// whether the worker of `pu` may still run the thread.
pub(crate) fn meet(runtime: &'static Runtime, thread: &Thread, pu: usize) -> bool {
    with_forest(runtime, |Scene { board, threads, .. }| {
        let Some(actor) = threads.iter().find(|actor| actor.thread.id == thread.id) else {
            return;
        };
        let around =
            std::iter::successors(board.parent(actor.entity), |&bubble| board.parent(bubble));
        let is_together = |bubble: &EntityId| {
            board
                .threads(*bubble)
                .all(|other| board.current(other) == board.current(actor.entity))
        };
        if let Some(bubble) = around.take_while(is_together).last() {
            runtime.config.policy.meet(board, bubble, pu);
        }
    });
    runtime.covers(thread.placement.runqueue(), pu)
}

pub(crate) fn start_daemons(runtime: &'static Runtime) {
    for (index, period) in runtime.config.policy.daemons().into_iter().enumerate() {
        let started = runtime.pthread(c"marcel-daemon").spawn(move || {
            loop {
                std::thread::sleep(period);
                with_forest(runtime, |scene| {
                    runtime.config.policy.daemon(&mut scene.board, index)
                });
            }
        });
        started.unwrap_or_else(|error| os::out_of_threads(&error));
    }
}
