//! A copy of bubbles on a policy's board, and carrying out the moves that are made there.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};

use super::{Bubble, Entry};
use crate::ground::{Carriers, Thread};
use crate::no_unwind::no_unwind;
use crate::policy::{Board, EntityId, Holder, ThreadStats};
use crate::runtime::Runtime;
use crate::topology::RunqueueId;
use crate::{arch, trace};

pub(super) struct Scene {
    runtime: &'static Runtime,
    pub board: Board<'static>,
    bubbles: Vec<(EntityId, Arc<Bubble>)>,
    /// Those of one bubble are together.
    pub threads: Vec<Actor>,
}

pub(super) struct Actor {
    pub entity: EntityId,
    pub thread: Arc<Thread>,
    /// Its innermost bubble, as an index into the scene's, and its entry there.
    bubble: usize,
    position: usize,
}

impl Scene {
    pub fn new(runtime: &'static Runtime) -> Self {
        Self {
            runtime,
            board: Board::new(runtime.machine),
            bubbles: Vec::new(),
            threads: Vec::new(),
        }
    }

    /// Copies a bubble with all that it holds.
    pub fn add(&mut self, top: &Arc<Bubble>, hint: u64) -> EntityId {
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
                        position,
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
                .set_anchor(actor.entity, actor.thread.anchor(self.runtime));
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
    pub fn measure(&mut self) {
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

    pub fn submit(&mut self, bubble: EntityId, scope: RunqueueId) {
        let policy = &self.runtime.config.policy;
        policy.submit(&mut self.board, bubble, scope);
    }

    /// Tells the policy that plain threads are where the kernel has put them: beside the pages that
    /// they have touched, and away from other jobs.
    pub fn start_from_kernel(&mut self) {
        for Actor { entity, thread, .. } in &self.threads {
            let is_aside = matches!(thread.placement.home(), Some(Holder::Private(_)));
            if let Some(pu) = thread.kernel_pu(self.runtime).filter(|_| !is_aside) {
                let leaf = self.runtime.machine.pu(pu).leaf();
                self.board.set_current(*entity, leaf.into());
                if thread.is_caller {
                    self.board.set_anchor(*entity, pu);
                }
            }
        }
    }

    /// Gives each thread the place that the policy chose, but for those that have left their bubble
    /// since, or that a placement with a later `ticket` has reached. The caller may be half way through
    /// a fork, or on a carrier's stack with a thread suspended, so nothing may unwind into it.
    pub fn apply(&self, scope: RunqueueId, ticket: Option<u64>) {
        no_unwind(|| self.move_threads(scope, ticket));
    }

    /// Returns whether the thread has another home.
    fn assign(&self, actor: &Actor, scope: RunqueueId) -> bool {
        let (runtime, board, placement) = (self.runtime, &self.board, &actor.thread.placement);
        let (holder, bubble) = &self.bubbles[actor.bubble];
        let home = board.destination(actor.entity);
        let on_leaf =
            matches!(home, Holder::Runqueue(leaf) if runtime.machine.children(leaf).is_empty());
        let follows = on_leaf
            && actor.position != 0
            && !bubble.is_root()
            && board.is_whole(*holder)
            && placement.bound().is_none();
        // Parents come before their children, so the greater of the two is the narrower.
        let share = RunqueueId::from_index(board.share(actor.entity).index().max(scope.index()));
        let has_moved = placement.assign(runtime, home, share, follows);
        placement.keep(bubble.whole_tree().is_kept.load(Relaxed));
        if has_moved {
            bubble.version.fetch_add(1, Release);
            if actor.position == 0
                && let Some((parent, _)) = bubble.parent()
            {
                parent.version.fetch_add(1, Release);
            }
        }
        has_moved
    }

    fn move_threads(&self, scope: RunqueueId, ticket: Option<u64>) {
        let (runtime, mut vacated) = (self.runtime, Vec::new());
        if let Some(ticket) = ticket {
            // Also a bubble that holds only bubbles now, since an earlier copy may show threads in it.
            for (_, bubble) in &self.bubbles {
                let mut contents = bubble.contents();
                contents.ticket = contents.ticket.max(ticket);
            }
        }
        for actors in self.threads.chunk_by(|a, b| a.bubble == b.bubble) {
            let contents = self.bubbles[actors[0].bubble].1.contents();
            if ticket.is_some_and(|ticket| ticket < contents.ticket) {
                continue;
            }
            for actor in actors {
                let entry = contents.entries[..contents.len].get(actor.position);
                let held = entry.and_then(|entry| entry.thread.as_ref());
                let before = actor.thread.placement.runqueue();
                if held.is_some_and(|it| it.id == actor.thread.id) && self.assign(actor, scope) {
                    vacated.push(before);
                }
            }
        }
        if runtime.settings.wants.idle_once {
            runtime.forest().has_news.store(true, Release);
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

    /// Whether there are nested teams, hints or attached data to place.
    pub fn has_structure(&self) -> bool {
        let has_hint = |actor: &Actor| self.board.hint(actor.entity).is_some();
        let has_memory = || {
            let ids = (0..self.board.len()).map(|it| self.board.key(EntityId::from_index(it)));
            let memory = &self.runtime.memory;
            memory.is_used() && memory.bytes_of(ids).iter().any(|bytes| !bytes.is_empty())
        };
        self.bubbles.len() > 1 || self.threads.iter().any(has_hint) || has_memory()
    }

    /// Whether the policy has told any thread where on the machine to run.
    pub fn is_spread(&self) -> bool {
        let root = self.runtime.machine.root().into();
        (self.threads.iter()).any(|actor| self.board.destination(actor.entity) != root)
    }
}
