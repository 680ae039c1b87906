//! A master's threads and their team: making them, having them placed, and knowing when that still
//! holds.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use super::layout::Layout;
use super::mode::Mode;
use super::pooled::Pooled;
use super::sizes::Sizes;
use super::{Binding, Core, Request, Team};
use crate::bubble::{Bubble, Entry, Forest, Position};
use crate::config::Config;
use crate::fork::generation;
use crate::ground::{self, Crowding, Group, Slot, Thread, Tls};
use crate::runtime::{self, Runtime};
use crate::topology::{self, RunqueueId};
use crate::{dump, os, trace};

/// Nested teams keep their threads between regions up to this many per PU, and `KEPT_ANYWAY`.
/// Later ones give theirs back at each join, which bounds memory however wide the nest.
const KEPT_PER_PU: usize = 32;
const KEPT_ANYWAY: usize = 512;

pub(super) struct Pool<S> {
    pub master: &'static Thread,
    generation: u32,
    /// Absent for as long as the team has not been placed.
    runtime: Option<&'static Runtime>,
    config: &'static Config,
    mode: Mode,
    bubble: Arc<Bubble>,
    /// The master's position and group in this team outside a region, and in the one around it inside.
    other: (Position, *const Group),
    /// The id of the bubble around this one, or 0.
    around: u64,
    threads: Vec<Pooled<S>>,
    pub team: Option<Arc<Team<S>>>,
    /// What `team` was made for.
    asked: usize,
    /// The size that the policy knows of.
    shown: usize,
    sizes: Sizes<S>,
    bindings: Vec<Binding>,
    /// The tree in which the workers run the threads, or `None` if they are plain.
    tree: Option<u64>,
    version: u32,
    /// How many of the threads count among those that nested teams keep.
    kept: usize,
    /// The master's share of the machine before the team was spread on it.
    share: Option<RunqueueId>,
    /// The trace or the dump will want to know its regions.
    is_watched: bool,
}

impl<S> Pool<S> {
    pub fn new() -> Self {
        let (config, master) = (runtime::prepare_process(), ground::current());
        let around = master.position();
        // SAFETY: the team that the master is in keeps its bubble alive.
        let parent = unsafe { around.bubble.as_ref() };
        let bubble = parent.map_or_else(Bubble::root, |it| it.child(around.index as usize));
        bubble.contents().entries.push(Entry {
            thread: Some(master.share()),
            ..Entry::default()
        });
        let mode = Mode::new(master);
        Self {
            master,
            generation: generation(),
            runtime: None,
            config,
            other: (Position::new(&bubble, 0, 0), Arc::as_ptr(&mode.group)),
            mode,
            bubble,
            around: around.bubble_id,
            threads: Vec::new(),
            team: None,
            asked: 0,
            shown: 0,
            sizes: Sizes::new(),
            bindings: Vec::new(),
            tree: None,
            version: 0,
            kept: 0,
            share: None,
            is_watched: false,
        }
    }

    /// Whether the master is in the process and the team in which it was when this was made.
    #[inline]
    pub fn is_in_place(&self) -> bool {
        self.generation == generation() && self.around == self.master.position().bubble_id
    }

    pub fn thread_count(&self) -> usize {
        self.threads.len()
    }

    #[inline]
    fn is_as_asked(&self, request: Request<'_>) -> bool {
        self.asked == request.size
            && self.bindings.len() == request.bindings.len()
            && (self.bindings.is_empty() || self.bindings == request.bindings)
    }

    /// Whether the tree of an outermost team must be placed again.
    #[inline]
    fn is_displaced(&self) -> bool {
        let Some(runtime) = self.runtime.filter(|_| self.around == 0) else {
            return false;
        };
        let home = self.master.placement.home_runqueue(runtime);
        let has_strayed = |carrier: &ground::Carrier| {
            home != runtime.aside() && !runtime.covers(home, carrier.pu())
        };
        self.bubble.has_changes() || self.master.carrier().is_some_and(has_strayed)
    }

    #[inline]
    pub fn is_over_budget(&self) -> bool {
        self.around != 0 && self.kept < self.threads.len()
    }

    /// Moves the master into the team, or out of it.
    #[inline]
    pub fn swap_positions(&mut self, is_starting: bool) {
        // SAFETY: `mode` keeps the group, and a pool is leaked rather than dropped during a region.
        self.other.1 = unsafe { self.master.swap_team(self.other.1) };
        self.master.swap_position(&mut self.other.0);
        if let Some(runtime) = self.runtime.filter(|runtime| runtime.settings.is_hooked) {
            self.bubble.set_active(is_starting);
            runtime.monitor.alert(runtime);
        }
    }

    #[inline]
    pub fn end_region(&mut self) {
        if self.generation == generation() {
            if self.is_watched
                && let Some(call) = self.bubble.call.end(self.bubble.id)
            {
                self.master.record(|_| call);
            }
            self.mode.end(self.master);
        }
    }

    pub fn disband(mut self) {
        if self.generation != generation() {
            return std::mem::forget(self);
        }
        self.bubble.detach();
        self.bubble.dissolve();
        if let Some(runtime) = self
            .runtime
            .filter(|it| it.settings.is_hooked && self.around != 0)
        {
            // A hook that is under way knows the master only as a part of this team, and misses it.
            self.bubble.report_change(runtime, false);
        }
        (self.share).inspect(|&share| self.master.placement.set_share(share));
        if self.around == 0 {
            // Their pthreads end with them, so no worker need be woken for that.
            self.mode.group.set(true, Crowding::Heavy);
            if let Some(runtime) = Runtime::started() {
                let pu = self.master.current_pu(runtime);
                self.master.placement.unplace(runtime, pu);
                self.master.placement.set_share(runtime.machine.root());
            }
        }
        self.dismiss_from(0);
        self.end_region();
    }

    /// Ends the team, and all threads but the first `count`.
    fn dismiss_from(&mut self, count: usize) {
        self.team = None;
        self.sizes.forget_teams();
        Pooled::rest(&self.threads[..count]);
        let released = self.kept.saturating_sub(count);
        self.kept -= released;
        Forest::get().kept_threads.fetch_sub(released, Relaxed);
        Pooled::dismiss(self.threads.split_off(count));
    }
}

impl<S: Send + Sync + 'static> Pool<S> {
    /// Gets `team` ready for a region, which `end_region` ends.
    #[inline]
    pub fn prepare(&mut self, request: Request<'_>, make: impl FnOnce(usize) -> S) {
        let (bubble, is_new) = (&self.bubble, self.around != 0 && self.runtime.is_none());
        // The seat that a nested master takes is the one that the policy has given it.
        let place_tree = |runtime| _ = is_new.then(|| bubble.place_once(runtime));
        let is_plain = self.mode.begin(self.master, request, place_tree);
        let tree = (!is_plain).then(|| self.master.tree.load(Relaxed));
        let is_in_place = self.tree == tree
            && self.version == self.bubble.version.load(Acquire)
            && !self.mode.has_master_changed()
            && !self.is_displaced();
        if !(is_in_place && self.is_as_asked(request) && self.sizes.is_settled()) {
            self.adapt(request, tree, is_in_place, make);
        }
        if self.is_watched {
            let threads = self.team.as_ref().map_or(1, |team| team.size());
            self.bubble.call.begin(request.code, threads);
        }
    }

    /// A nested team that keeps changing size is placed for its largest, if its first members are then
    /// as well off as they would be alone.
    #[inline(never)]
    fn adapt(
        &mut self,
        request: Request<'_>,
        tree: Option<u64>,
        is_in_place: bool,
        make: impl FnOnce(usize) -> S,
    ) {
        let is_resized = self.asked != request.size && self.asked != 0;
        let is_changing = self.sizes.note_region(is_resized);
        let is_in_place = is_in_place && self.bindings == request.bindings;
        let may_keep_place = is_changing
            && self.around != 0
            && (2..=self.shown).contains(&request.size)
            && self.bindings.is_empty()
            && (self.team.as_ref()).is_some_and(|team| tree.is_none() || team.core.is_one_cell());
        if is_in_place && self.asked == request.size && (may_keep_place || self.shown == self.asked)
        {
            return;
        }
        if is_in_place && may_keep_place {
            self.mode.resize(request);
            self.asked = request.size;
            return self.change_team(request, true, make);
        }
        self.regroup(request, tree, may_keep_place, make);
    }

    #[cold]
    fn regroup(
        &mut self,
        request: Request<'_>,
        tree: Option<u64>,
        may_keep_place: bool,
        make: impl FnOnce(usize) -> S,
    ) {
        assert!(
            request.size <= Request::MAX_SIZE,
            "the size of a team is out of range"
        );
        assert!(
            request.bindings.is_empty() || request.bindings.len() == request.size,
            "each member needs one binding"
        );
        let was_placed = self.runtime.is_some();
        self.runtime = match tree {
            Some(_) => Some(Runtime::get()),
            None if self.around == 0 => Runtime::for_flat_team(),
            None => Runtime::for_placement(),
        };
        self.is_watched = trace::enabled() || dump::is_listening();
        if let Some(runtime) = self.runtime {
            let pu = self.master.current_pu(runtime);
            self.master.pu.store(pu as u32, Relaxed);
        }
        self.follow_master();
        let has_moved = std::mem::replace(&mut self.tree, tree) != tree;
        if let Some(tree) = tree.filter(|_| has_moved) {
            let threads = self.threads.iter().map(|pooled| &pooled.thread);
            threads.for_each(|thread| thread.tree.store(tree, Relaxed));
        }

        let (is_resized, was_bound) = (!self.is_as_asked(request), !self.bindings.is_empty());
        let keeps_place = may_keep_place && self.asked != 0 && request.bindings.is_empty();
        let must_show = !keeps_place && (is_resized || self.shown != request.size);
        self.mode.resize(request);
        self.asked = request.size;
        if must_show {
            self.resize(request);
        }
        if must_show || was_placed != self.runtime.is_some() {
            self.place();
        } else if let Some(runtime) = self.runtime.filter(|_| self.is_displaced()) {
            self.bubble.place(runtime);
        }
        let version = self.bubble.version.load(Acquire);
        let still_suits = std::mem::replace(&mut self.version, version) == version
            && !has_moved
            && !was_bound
            && self.bindings.is_empty();
        if !still_suits {
            self.sizes.forget_teams();
        }
        // A member on call sees only as it enters a team whether its carrier may still run it.
        if is_resized || has_moved && request.is_on_call || !self.has_fitting_layout() {
            self.change_team(request, still_suits && is_resized, make);
        }
    }

    /// A thread that libgomp would start now would inherit the master's present masks. It starts all
    /// those of a nested team, and those that an outermost team adds.
    fn follow_master(&mut self) {
        let staying = match self.around {
            0 => self.asked.saturating_sub(1),
            _ => 0,
        };
        if self.mode.take_master_change() && staying < self.threads.len() {
            let mut contents = self.bubble.contents();
            contents.entries.truncate(staying + 1);
            contents.truncate(staying + 1);
            drop(contents);
            self.dismiss_from(staying);
            self.asked = 0;
        }
    }

    fn layout(&self, threads: &[Arc<Thread>]) -> Layout {
        Layout::new(self.runtime, self.tree.is_some(), threads)
    }

    fn has_fitting_layout(&self) -> bool {
        self.team.as_ref().is_some_and(|team| {
            let core = &team.core;
            core.layout == self.layout(&core.threads) && !core.tasks.has_stale_places()
        })
    }

    /// Moves the threads to a team of the size that was asked for: an earlier one, or else a new one.
    /// The last one is kept if it `still_suits` them.
    fn change_team(
        &mut self,
        request: Request<'_>,
        still_suits: bool,
        make: impl FnOnce(usize) -> S,
    ) {
        let size = self.asked.min(self.threads.len() + 1);
        let team = self.sizes.take(size).unwrap_or_else(|| {
            let others = self.threads[..size - 1].iter().map(|it| it.thread.clone());
            let threads: Vec<_> = [self.master.share()].into_iter().chain(others).collect();
            let has_cpus = self.bindings.iter().any(|it| !it.cpus.is_empty());
            let is_real = has_cpus && !topology::is_described();
            let places = self.bindings.iter().filter(|_| is_real).map(|it| it.cpus);
            let (layout, bubble) = (self.layout(&threads), (self.bubble.clone(), self.config));
            let core = Core::new(
                threads,
                layout,
                places.collect(),
                Some(bubble),
                request.is_on_call,
            );
            Arc::new(Team::new(core, make(size)))
        });
        let before = self.team.as_ref().map_or(0, |last| last.size());
        Pooled::gather(&self.threads, before, &team);
        if let Some(last) = self.team.replace(team).filter(|_| still_suits) {
            self.sizes.keep(last);
        }
    }

    /// Makes the missing threads, and binds the members.
    fn resize(&mut self, request: Request<'_>) {
        if let Some(runtime) = self
            .runtime
            .filter(|_| self.around == 0 && self.tree.is_some() && !request.is_on_call)
        {
            // Starting a pthread takes a malloc arena, which the master has and the monitor need not.
            let _ = (runtime.spares).provide(runtime, request.size.min(runtime.pu_count()));
        }
        while self.threads.len() + 1 < request.size {
            match self.make_thread(request) {
                Ok(pooled) => self.threads.push(pooled),
                Err(_) if request.may_shrink => break,
                Err(error) => os::out_of_threads(&error),
            }
        }
        let first = self.threads.first().filter(|_| self.around == 0);
        self.mode.first_member = first.map(|pooled| pooled.thread.clone());
        let mut contents = self.bubble.contents();
        let new = self.threads[contents.entries.len() - 1..].iter();
        contents.entries.extend(new.map(|pooled| Entry {
            thread: Some(pooled.thread.clone()),
            ..Entry::default()
        }));
        contents.truncate(request.size.min(self.threads.len() + 1));
        // A nested master keeps the binding that it has in the team around it.
        let own = contents.entries.iter().enumerate();
        for (index, entry) in own.skip(usize::from(self.around != 0)) {
            let binding = request.bindings.get(index);
            let leaf = binding.map(|binding| topology::machine().pu(binding.pu).leaf());
            (entry.thread.as_ref()).inspect(|thread| thread.placement.bind(leaf));
        }
        drop(contents);
        self.shown = request.size;
        self.bindings = request.bindings.to_vec();

        let (kept, more) = (&Forest::get().kept_threads, self.threads.len() - self.kept);
        let most = KEPT_ANYWAY + KEPT_PER_PU * topology::usable_processors();
        if self.around != 0 && kept.load(Relaxed) + more <= most {
            kept.fetch_add(more, Relaxed);
            self.kept += more;
        }
    }

    /// The threads of an outermost team have pthreads of their own from the start. Those of a nested
    /// one that the workers run take a pooled slot, as late as they can.
    fn make_thread(&self, request: Request<'_>) -> io::Result<Pooled<S>> {
        let shared_on = self.runtime.filter(|_| self.tree.is_some());
        let tls = match shared_on.is_some() && self.around != 0 {
            true => Tls::Pooled,
            false => Tls::Fresh,
        };
        if request.is_on_call {
            return Ok(Pooled::new(self.master, &self.mode.group, tls));
        }
        if let Some(runtime) = shared_on.filter(|_| request.may_shrink) {
            // A spare for each thread, up to one for each worker and one for a hand-off.
            let spares = (self.threads.len() + 2).min(runtime.pu_count() + 1);
            runtime.spares.provide(runtime, spares)?;
        }
        let pooled = Pooled::new(self.master, &self.mode.group, tls);
        let (ghost, stack_size) = (&pooled.thread, self.config.stack_size);
        let started = match shared_on {
            None => ground::start_plain(ghost, stack_size),
            Some(_) if tls == Tls::Fresh => {
                Slot::inheriting(stack_size).map(|it| it.give_to(ghost))
            }
            Some(runtime) if request.may_shrink => {
                let slot = runtime
                    .pools
                    .take(runtime, self.master.current_pu(runtime), tls);
                slot.map(|slot| slot.give_to(ghost))
            }
            Some(_) => Ok(()),
        };
        started.inspect_err(|_| ghost.abandon()).map(|()| pooled)
    }

    fn place(&mut self) {
        if self.around == 0 {
            let hint = self.master.position().hint;
            self.bubble.hint.store(hint, Relaxed);
            self.runtime.inspect(|runtime| self.bubble.place(runtime));
            return;
        }
        if let Some(runtime) = self.runtime {
            self.bubble.place_once(runtime);
            let share = *self.share.get_or_insert(self.master.placement.share());
            self.master.placement.set_share(share);
            self.bubble.place_near(runtime, self.master);
        }
        // A policy with hooks may set any bubble aside, so it must know of every one.
        let is_hooked = self.runtime.is_some_and(|it| it.settings.is_hooked);
        if !self.is_over_budget() || is_hooked {
            self.bubble.attach(self.runtime);
        }
    }
}
