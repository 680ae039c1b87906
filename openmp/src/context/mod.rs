//! Where a thread stands: its team, its number, and the regions around them.
//!
//! A thread has one [`Context`] for each depth at which it has been in a team, in a chain that it
//! keeps for its life. Each context keeps the cache for the regions that are opened from it, so a
//! repeated region finds everything in place.
//!
//! ```text
//! a thread of the program:  anchor -> initial -> master of a region -> master of a nested one
//! a thread of a cache:                            member of a region -> master of a nested one
//! ```
//!
//! Only its own thread writes a context, and never while a region that it has opened is running.
//! So the members of that region may read their ancestors.

mod icv_sets;
mod team;

pub use team::{Extras, Region};

use crate::affinity::{Binding, Seat, Seating};
use crate::environment::{Environment, Opening};
use crate::events::{self, Barrier, Call, Wait};
use crate::icv::{Bind, Icvs};
use crate::nest_lock::Spares;
use crate::settings::{initial_icvs, places};
use crate::workshare::Cursor;
use icv_sets::IcvSets;
use marcel::task::Executor;
use marcel::team::{Job, Member, Request, TeamCache};
use std::cell::{Cell, UnsafeCell};
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicU32;

/// A team's place in a `teams` construct.
#[derive(Clone, Copy)]
pub struct League {
    pub number: u32,
    pub size: u32,
}

impl Default for League {
    fn default() -> Self {
        Self { number: 0, size: 1 }
    }
}

/// Aligned so that it shares no cache line with another thread's.
#[derive(Default)]
#[repr(C, align(128))]
pub struct Context {
    member: Cell<*const Member>,
    /// The member's, which every task would otherwise reach by one more load.
    tasks: Cell<*const Executor>,
    region: Cell<*const Region>,
    index: Cell<u32>,
    team_size: Cell<u32>,
    pub cursor: Cursor,
    /// The same thread's context in the regions that it opens. Declared first, to be dropped first.
    inner: UnsafeCell<Option<Box<Context>>>,
    cache: UnsafeCell<TeamCache<Box<Region>>>,
    /// How the last region was opened, and the environment inside it.
    last_opening: Cell<Option<(Opening, Environment)>>,
    /// The threads that the open region counts in `extra_threads`.
    pub(crate) reserved: Cell<u32>,
    /// Where the members of the open region are bound.
    seating: UnsafeCell<Seating>,
    /// The places of the team that this thread last opened, if `OMP_DISPLAY_AFFINITY` is on.
    pub(crate) displayed: Cell<Vec<Option<u32>>>,
    pub spare_holds: Spares,
    /// A barrier of the runtime's own has ended a cancelled construct, so the compiler's must not wait.
    pub(crate) is_past_barrier: Cell<bool>,
    icv_sets: IcvSets,

    /// It is that of an initial thread: outside any region, or at the top of a `target` region.
    /// The fields that follow are used only then.
    is_initial: Cell<bool>,
    /// The process in which it began.
    generation: Cell<u32>,
    pub league: Cell<League>,
    /// The other threads of its contention group, counted only under a thread limit.
    pub(crate) extra_threads: AtomicU32,
}

thread_local! {
    /// The head of the thread's chain. It has no destructor, which would run at `exit` too.
    static FIRST: Cell<*mut Context> = const { Cell::new(ptr::null_mut()) };
}

/// The calling thread's context, if it has used OpenMP.
#[inline]
pub fn try_current() -> Option<&'static Context> {
    // SAFETY: the word is null or points into the thread's chain, which lasts until the thread ends.
    unsafe { marcel::front_word().cast::<Context>().as_ref() }
}

/// The calling thread's context. The reference must not be kept past the thread's end.
#[inline]
pub fn current() -> &'static Context {
    try_current().unwrap_or_else(become_initial)
}

/// The calling task's ICVs. The reference must not be kept past a change of them.
#[inline]
pub fn icvs() -> &'static Icvs {
    let of_new_thread = || {
        events::greet();
        initial_icvs()
    };
    try_current().map_or_else(of_new_thread, |context| context.environment().icvs())
}

/// Changes the calling task's ICVs.
pub fn update_icvs(change: impl FnOnce(&mut Icvs)) {
    let context = current();
    let (tasks, old) = (context.tasks(), context.environment());
    let mut changed = old.icvs().clone();
    change(&mut changed);
    if changed != *old.icvs() {
        let kept = context.icv_sets.keep(tasks, changed);
        tasks.set_task_word(old.with_icvs(kept).word());
    }
}

#[cold]
fn become_initial() -> &'static Context {
    events::greet();
    // A listener may have asked for the context as it started.
    try_current()
        .unwrap_or_else(|| begin_chain().begin_initial(Environment::initial(initial_icvs())))
}

/// Gives the calling thread its first context, which is in no team yet.
#[cold]
pub(crate) fn begin_chain() -> &'static Context {
    FIRST.set(Box::into_raw(Box::default()));
    // SAFETY: the box lives until `end_chain`.
    let first = unsafe { &*FIRST.get() };
    first.make_current();
    first
}

fn end_chain() {
    let Some(first) = NonNull::new(FIRST.replace(ptr::null_mut())) else {
        return;
    };
    // SAFETY: the thread is ending, so nothing else uses its chain.
    unsafe {
        if first.as_ref().member.get().is_null() {
            // It is an anchor, whose team of one is still open.
            first.as_ref().cache().join();
        }
        marcel::set_front_word(ptr::null_mut(), end_chain);
        drop(Box::from_raw(first.as_ptr()));
    }
}

impl Context {
    #[inline]
    pub(crate) fn make_current(&self) {
        // SAFETY: this crate is the front end.
        unsafe { marcel::set_front_word(ptr::from_ref(self).cast_mut().cast(), end_chain) };
    }

    /// Starts an implicit task.
    ///
    /// # Safety
    /// `member` is the calling thread's, in `region`. Both last for as long as the context is used.
    #[inline]
    pub unsafe fn begin(&self, member: &Member, region: &Region, environment: Environment) {
        let index = member.index() as u32;
        self.member.set(member);
        self.tasks.set(member.tasks());
        self.region.set(region);
        self.index.set(index);
        self.team_size.set(region.size);
        self.is_initial.set(false);
        // SAFETY: the master rewinds the chain only between regions.
        unsafe { self.cursor.restart(&region.chain, index, region.size) };
        member.set_task_word(environment.word());
    }

    /// Makes the thread the initial thread of a new contention group, until [`close`](Self::close).
    pub fn begin_initial(&self, environment: Environment) -> &Self {
        // SAFETY: this is the thread's innermost context, and a team of one runs no job.
        let inner = unsafe {
            let region = self.prepare(Request::new(1));
            self.fork(
                region,
                Job {
                    run: |_, _, _| {},
                    words: [0; 3],
                },
                environment,
            )
        };
        inner.is_initial.set(true);
        inner.generation.set(marcel::generation());
        inner.league.set(League::default());
        inner
    }

    /// In a forked child, gives an initial thread a team of its own, in which it can wait and be
    /// woken. The team that it has inherited serves for everything else.
    #[cold]
    pub(crate) fn renew_after_fork(&self) {
        // SAFETY: the group is not kept, and this context is current, with no task under way.
        unsafe {
            let is_idle = !self.member().is_in_task() && self.member().group().is_none();
            if self.is_initial.get() && self.generation.get() != marcel::generation() && is_idle {
                let (opener, environment, league) = (
                    self.region().opener(),
                    self.environment(),
                    self.league.get(),
                );
                opener.close();
                opener.begin_initial(environment).league.set(league);
            }
        }
    }

    /// # Safety
    /// Only the context's thread calls this, and it keeps no other such reference.
    #[inline]
    #[expect(clippy::mut_from_ref, reason = "the contract makes it unique")]
    unsafe fn cache(&self) -> &mut TeamCache<Box<Region>> {
        // SAFETY: by this function's contract.
        unsafe { &mut *self.cache.get() }
    }

    /// Gets a team ready, and returns its state, which lasts until [`close`](Self::close).
    ///
    /// # Safety
    /// This is the calling thread's current context.
    #[inline]
    pub(crate) unsafe fn prepare(&self, request: Request) -> &Region {
        // SAFETY: a current context has no open region, so nobody uses the cache or the last team.
        unsafe {
            let region = self
                .cache()
                .prepare(request, |size| Box::new(Region::new(self, size as u32)))
                .shared();
            region.rewind();
            region
        }
    }

    /// Starts `job` on the other members, and moves the caller to its context among them.
    ///
    /// # Safety
    /// `region` has just been prepared, and `job` is sound to run on its members.
    #[inline]
    pub(crate) unsafe fn fork(
        &self,
        region: &Region,
        job: Job<Box<Region>>,
        environment: Environment,
    ) -> &Self {
        // SAFETY: by this function's contract; only this thread touches `inner`.
        unsafe {
            let member = self.cache().fork(job);
            let inner = &**(*self.inner.get()).get_or_insert_with(Box::default);
            inner.begin(member, region, environment);
            inner.make_current();
            inner
        }
    }

    /// Waits for the end of the region that was opened from here, and moves the caller back.
    ///
    /// # Safety
    /// The current context is the one that [`fork`](Self::fork) returned.
    #[inline]
    pub unsafe fn close(&self) {
        // SAFETY: the tasks that run meanwhile use the inner context's cache, not this one.
        unsafe { self.cache() }.join();
        self.make_current();
    }

    /// The size of a team that has all the threads which are kept for the regions opened from here.
    ///
    /// # Safety
    /// This is the calling thread's current context.
    pub(crate) unsafe fn kept_team_size(&self) -> usize {
        // SAFETY: a current context has no open region.
        unsafe { self.cache() }.kept_threads() + 1
    }

    /// Ends the threads that are kept for the regions opened from here.
    ///
    /// # Safety
    /// This is the calling thread's current context.
    pub(crate) unsafe fn release_threads(&self) {
        // SAFETY: a current context has no open region.
        unsafe {
            *self.inner.get() = None;
            *self.cache() = TeamCache::default();
        }
    }

    #[inline]
    pub fn member(&self) -> &Member {
        // SAFETY: by the contract of `begin`, which comes before any use.
        unsafe { &*self.member.get() }
    }

    #[inline]
    pub fn tasks(&self) -> &Executor {
        // SAFETY: as in `member`.
        unsafe { &*self.tasks.get() }
    }

    #[inline]
    pub fn region(&self) -> &Region {
        // SAFETY: as in `member`.
        unsafe { &*self.region.get() }
    }

    #[inline]
    pub fn index(&self) -> u32 {
        self.index.get()
    }

    #[inline]
    pub fn team_size(&self) -> u32 {
        self.team_size.get()
    }

    /// That of the running task.
    #[inline]
    pub fn environment(&self) -> Environment {
        // SAFETY: every task word is made by `Environment::word`.
        unsafe { Environment::from_word(self.tasks().task_word()) }
    }

    /// That inside a region which is opened from here.
    #[inline]
    pub(crate) fn inner_environment(&self, opening: Opening) -> Environment {
        match self.last_opening.get() {
            Some((last, inner)) if last == opening => inner,
            _ => self.new_inner_environment(opening),
        }
    }

    #[cold]
    fn new_inner_environment(&self, opening: Opening) -> Environment {
        let inner = Environment::implicit(self.icv_sets.keep(self.tasks(), opening.inner()));
        if !opening.outer.is_mortal() && !inner.is_mortal() {
            self.last_opening.set(Some((opening, inner)));
        }
        inner
    }

    /// Waits for the team and its tasks. The caller raises the events.
    #[inline]
    pub fn barrier(&self) {
        // A routine with orphaned worksharing may be called from a task of a sequential program.
        if self.team_size() > 1 || !self.member().is_in_task() {
            self.member().barrier();
        }
    }

    /// A barrier that the runtime needs during `call`, and that the program has not asked for.
    #[inline(always)]
    pub fn own_barrier(&self, call: Call) {
        call.wait(Wait::Barrier(Barrier::Other), || self.barrier());
    }

    /// The context that opened this one's region.
    pub(crate) fn parent(&self) -> Option<&Self> {
        (!self.is_initial.get()).then(|| self.region().opener())
    }

    /// This context and those around it, up to the initial one.
    pub(crate) fn lineage(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |context| context.parent())
    }

    /// The context around this one at a nesting `level`, if there is one.
    pub fn ancestor(&self, level: u32) -> Option<&Self> {
        let steps = self.environment().icvs().level.checked_sub(level)?;
        self.lineage().nth(steps as usize)
    }

    /// Whether its thread is one of the program's own, and not one that the runtime has started.
    pub fn is_thread_of_program(&self) -> bool {
        self.lineage().all(|context| context.index() == 0)
    }

    pub fn initial(&self) -> &Self {
        self.lineage().last().unwrap_or(self)
    }

    /// The thread's place and partition, if binding is on.
    pub fn binding(&self) -> Option<Binding> {
        (!places().is_empty()).then(|| self.seat().binding)
    }

    /// Binding must be on.
    fn seat(&self) -> Seat {
        let opener = self.region().opener();
        if !self.is_initial.get() {
            // SAFETY: the opener changes its seating only between regions.
            unsafe { &*opener.seating.get() }.seat(self.index())
        } else if opener.member.get().is_null() {
            Seat::first()
        } else {
            opener.seat().with_every_place()
        }
    }

    /// Binds the members of the next region, and returns where. Binding must be on.
    ///
    /// # Safety
    /// This is the calling thread's current context, and the result is dropped before the next call.
    pub(crate) unsafe fn seat_team(&self, policy: Bind, size: u32) -> &[marcel::team::Binding] {
        // SAFETY: a current context has no open region, whose members would read this.
        unsafe { &mut *self.seating.get() }.arrange(self.seat(), policy, size)
    }
}
