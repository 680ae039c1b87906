//! A crew's hands and their team: hiring them, having them placed, and knowing when that still holds.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use super::hand::Hand;
use super::roster::cells_of;
use super::{Core, Request, Team};
use crate::bubble::{Bubble, Entry, Position};
use crate::ground::{self, Thread, Tls};
use crate::runtime::{Runtime, generation};
use crate::topology::RunqueueId;

/// Nested teams keep their threads between regions up to this many per worker, and `KEPT_ANYWAY`.
/// Later ones give theirs back at each join, which bounds memory however wide the nest.
const KEPT_PER_WORKER: usize = 32;
const KEPT_ANYWAY: usize = 512;

pub(super) struct Company<S> {
    pub runtime: &'static Runtime,
    pub master: &'static Thread,
    generation: u32,
    bubble: Arc<Bubble>,
    /// The master's position in this team outside a region, and in the one around it inside.
    other_position: Position,
    /// The id of the bubble around this one, or 0.
    around: u64,
    hands: Vec<Hand<S>>,
    pub team: Option<Arc<Team<S>>>,
    /// What `team` was made for.
    asked: usize,
    pus: Vec<usize>,
    version: u32,
    /// How many of the hands count among the threads that nested teams keep.
    kept: usize,
    /// The master's share of the machine before the team was spread on it.
    share: RunqueueId,
}

impl<S> Company<S> {
    pub fn new() -> Self {
        let (runtime, master) = (Runtime::get(), ground::current());
        let around = master.position.get();
        // SAFETY: the team that the master is in keeps its bubble alive.
        let parent = unsafe { around.bubble.as_ref() };
        let bubble = parent.map_or_else(
            || Bubble::root(runtime),
            |parent| parent.child(around.index as usize),
        );
        bubble.contents().entries.push(Entry {
            thread: Some(master.share()),
            ..Entry::default()
        });
        Self {
            runtime,
            master,
            generation: generation(),
            other_position: Position::new(&bubble, 0, 0),
            bubble,
            around: around.bubble_id,
            hands: Vec::new(),
            team: None,
            asked: 0,
            pus: Vec::new(),
            version: 0,
            kept: 0,
            share: master.placement.share(),
        }
    }

    /// Whether the master is in the process and the team in which it was when this was made.
    #[inline]
    pub fn is_in_place(&self) -> bool {
        self.generation == generation() && self.around == self.master.position.get().bubble_id
    }

    #[inline]
    fn is_as_asked(&self, request: Request<'_>) -> bool {
        self.asked == request.size
            && self.pus.len() == request.pus.len()
            && (self.pus.is_empty() || self.pus == request.pus)
    }

    /// Whether the tree of an outermost team must be placed again.
    #[inline]
    fn is_displaced(&self) -> bool {
        let home = self.master.placement.home_runqueue(self.runtime);
        let has_strayed = |carrier: &ground::Carrier| {
            home != self.runtime.aside() && !self.runtime.covers(home, carrier.pu())
        };
        self.around == 0
            && (self.bubble.has_changes() || self.master.carrier().is_some_and(has_strayed))
    }

    #[inline]
    pub fn is_ready_for(&self, request: Request<'_>) -> bool {
        self.is_as_asked(request)
            && self.is_in_place()
            && self.version == self.bubble.version.load(Acquire)
            && !self.is_displaced()
    }

    #[inline]
    pub fn is_over_budget(&self) -> bool {
        self.around != 0 && self.kept < self.hands.len()
    }

    #[inline]
    pub fn swap_positions(&mut self, is_starting: bool) {
        let team = self.other_position.bubble_id;
        self.master.placement.set_team(team);
        self.master
            .carrier()
            .inspect(|carrier| carrier.team.store(team, Relaxed));
        self.other_position = self.master.position.replace(self.other_position);
        if self.runtime.is_hooked {
            self.bubble.is_active.store(is_starting, Relaxed);
            self.runtime.alert_monitor();
        }
        if self.runtime.is_timed
            && let Some(carrier) = self.master.carrier()
        {
            carrier.stop_clock_in(self.master, self.other_position.bubble_id);
            carrier.start_clock();
        }
    }

    pub fn disband(self) {
        if self.generation != generation() {
            return std::mem::forget(self);
        }
        self.bubble.detach();
        self.bubble.dissolve();
        self.runtime
            .forest
            .kept_threads
            .fetch_sub(self.kept, Relaxed);
        self.master.placement.set_share(self.share);
        if self.around == 0 {
            self.master
                .placement
                .unplace(self.runtime, self.master.current_pu(self.runtime));
        }
        self.team.inspect(|team| team.core.retire());
        Hand::dismiss(self.hands, self.runtime);
    }
}

impl<S: Send + Sync + 'static> Company<S> {
    pub fn regroup(&mut self, request: Request<'_>, make: impl FnOnce(usize) -> S) {
        let runtime = self.runtime;
        self.master
            .pu
            .store(self.master.current_pu(runtime) as u32, Relaxed);
        let is_resized = !self.is_as_asked(request);
        if is_resized {
            self.resize(request);
        } else if self.is_displaced() {
            self.bubble.place(runtime);
        }
        self.version = self.bubble.version.load(Acquire);
        if let Some(core) = self.team.as_ref().map(|team| &team.core) {
            if !is_resized
                && !core.tasks.has_stale_places()
                && core
                    .members
                    .iter()
                    .map(|member| member.cell() as u32)
                    .eq(cells_of(runtime, &core.threads))
            {
                return;
            }
            core.retire();
        }

        let hands = &self.hands[..self.hands.len().min(request.size - 1)];
        let threads = [self.master.share()]
            .into_iter()
            .chain(hands.iter().map(|hand| hand.thread.clone()));
        let core = Core::new(threads.collect(), Some((runtime, self.bubble.clone())));
        let team = Arc::new(Team::new(core, make(hands.len() + 1)));
        hands
            .iter()
            .zip(1..)
            .for_each(|(hand, index)| hand.enlist(&team, index));
        self.team = Some(team);
    }

    /// Hires the missing hands, binds the members, and has them placed.
    fn resize(&mut self, request: Request<'_>) {
        let runtime = self.runtime;
        self.hire(request);
        let mut contents = self.bubble.contents();
        let hired = self.hands[contents.entries.len() - 1..].iter();
        contents.entries.extend(hired.map(|hand| Entry {
            thread: Some(hand.thread.clone()),
            ..Entry::default()
        }));
        contents.truncate(request.size.min(self.hands.len() + 1));
        // A nested master keeps the binding that it has in the team around it.
        for (index, entry) in contents
            .entries
            .iter()
            .enumerate()
            .skip(usize::from(self.around != 0))
        {
            let leaf = request
                .pus
                .get(index)
                .map(|&pu| runtime.machine.pu(pu).leaf());
            entry
                .thread
                .iter()
                .for_each(|thread| thread.placement.bind(leaf));
        }
        drop(contents);
        (self.asked, self.pus) = (request.size, request.pus.to_vec());

        if self.around == 0 {
            self.bubble
                .hint
                .store(self.master.position.get().hint, Relaxed);
            return self.bubble.place(runtime);
        }
        let (kept, more) = (&runtime.forest.kept_threads, self.hands.len() - self.kept);
        if kept.load(Relaxed) + more <= KEPT_ANYWAY + KEPT_PER_WORKER * runtime.workers.len() {
            kept.fetch_add(more, Relaxed);
            self.kept += more;
        }
        self.master.placement.set_share(self.share);
        self.bubble.place_near(runtime, self.master);
        // A policy with hooks may set any bubble aside, so it must know of every one.
        if !self.is_over_budget() || runtime.is_hooked {
            self.bubble.attach(runtime);
        }
    }

    fn hire(&mut self, request: Request<'_>) {
        let tls = if self.around == 0 {
            Tls::Fresh
        } else {
            Tls::Pooled
        };
        while self.hands.len() + 1 < request.size {
            // One carrier per hand up to one per worker, and a spare for a hand-off.
            let carriers = (self.hands.len() + 2).min(self.runtime.workers.len() + 1);
            if request.may_shrink && self.runtime.provide_carriers(carriers).is_err() {
                return;
            }
            let hand = Hand::new(self.master, tls);
            if request.may_shrink && hand.thread.reserve_slot(self.runtime).is_err() {
                return;
            }
            self.hands.push(hand);
        }
    }
}
