//! Parallel regions: how large a team is, and how its members start and end.
//!
//! A repeated plain region writes nothing that the members read, apart from the core's own signal.

use crate::context::{self, Context, Extras, Region};
use crate::dialect::Dialect;
use crate::environment::{Environment, Opening};
use crate::events::{self, RegionKind, Site, Task, Unheard, Work, WorkKind};
use crate::icv::{Bind, Icvs};
use crate::settings::{self, settings};
use crate::workshare::Loop;
use crate::{cancel, capture, limits, report, sanitizer};
use marcel::team::{Job, Member, Request};
use std::sync::atomic::Ordering::Relaxed;

/// The code of a region or of a task, as the compiler outlines it.
pub type Body = unsafe extern "C" fn(*mut u8);

/// A `parallel` construct.
#[derive(Clone, Copy)]
pub struct Parallel {
    pub body: Body,
    pub data: *mut u8,
    /// The address of the program's function, by which the region is named. `body` may only lead to it.
    pub code: usize,
    /// The `num_threads` clause, or 0.
    pub threads: u32,
    /// The `proc_bind` clause.
    pub bind: Option<Bind>,
    pub extras: Option<Extras>,
    pub dialect: Dialect,
    pub site: Site,
}

impl Parallel {
    /// Runs the region, and returns the size of its team.
    ///
    /// # Safety
    /// The fields are as the compiler makes them.
    #[inline(always)]
    pub unsafe fn run(self) -> u32 {
        let opener = context::current();
        let environment = opener.environment();
        // SAFETY: by this function's contract.
        unsafe {
            if environment.has_events() {
                // The closure is a copy, so that the common case keeps the fields in registers.
                return rarely(move || self.run_with_events());
            }
            self.run_from(opener, environment)
        }
    }

    /// # Safety
    /// As for [`run`](Self::run).
    unsafe fn run_with_events(self) -> u32 {
        let (opener, (parallel, record)) = (context::current(), self.announce(false));
        // SAFETY: by this function's contract, and the members have ended when the region has.
        unsafe {
            let size = parallel.run_from(opener, opener.environment());
            match record {
                Some(record) => events::Region::end(record),
                None if Unheard::is_around() => Unheard::end(),
                None => {}
            }
            size
        }
    }

    /// If anyone listens, opens a record, and returns it with a region whose members raise events.
    /// If that is not known yet, the region is [`Unheard`].
    fn announce(self, is_run_by_program: bool) -> (Self, Option<&'static events::Region>) {
        let requested = match self.threads {
            0 => context::icvs().team_size(),
            clause => clause,
        };
        let mut record = events::Region::new(RegionKind::Team, requested, is_run_by_program);
        let job = [self.body as usize, self.data.expose_provenance()];
        record.job = job;
        let Some(record) = record.begin(self.site) else {
            if !events::are_on() && !Unheard::is_around() {
                return (self, None);
            }
            let (body, data) = (run_unheard as Body, Unheard::begin(job).cast_mut().cast());
            return (Self { body, data, ..self }, None);
        };
        let (body, data) = (
            run_member as Body,
            std::ptr::from_ref(record).cast_mut().cast(),
        );
        (Self { body, data, ..self }, Some(record))
    }

    /// # Safety
    /// As for [`open`](Self::open).
    #[inline(always)]
    unsafe fn run_from(self, opener: &Context, environment: Environment) -> u32 {
        let size = team_size(opener, environment.icvs(), self.threads);
        // SAFETY: by this function's contract.
        unsafe {
            let inner = self.open(opener, environment, size);
            let size = inner.team_size();
            (self.body)(self.data);
            close(opener, inner, environment);
            size
        }
    }

    /// Starts the region on the other members. The caller runs the body, and then calls [`end`].
    ///
    /// # Safety
    /// As for [`run`](Self::run).
    pub unsafe fn start(self) {
        let opener = context::current();
        let environment = opener.environment();
        let (parallel, record) = match environment.has_events() {
            true => self.announce(true),
            false => (self, None),
        };
        let size = team_size(opener, environment.icvs(), self.threads);
        // SAFETY: by this function's contract.
        let inner = unsafe { parallel.open(opener, environment, size) };
        if let Some(record) = record {
            begin_member(inner, record).run_by_caller(self.site);
        }
    }

    /// # Safety
    /// As for [`run`](Self::run). `opener` is the current context, and `outer` its environment.
    #[inline(always)]
    unsafe fn open<'a>(&self, opener: &'a Context, outer: Environment, size: u32) -> &'a Context {
        let icvs = outer.icvs();
        let mut request = Request::new(size as usize);
        request.may_shrink = icvs.dynamic;
        request.code = self.code;
        request.threads = settings::threads();
        // SAFETY: the opener is current, and the job's words are those that `serve` reads.
        unsafe {
            if settings::bind(icvs) != Bind::False {
                request.bindings =
                    opener.seat_team(self.bind.unwrap_or(settings::bind(icvs)), size);
            }
            let region = opener.prepare(request);
            let environment = opener.inner_environment(Opening {
                outer,
                bind: self.bind,
                is_active: region.size > 1,
            });
            let words = [self.body as usize, self.data as usize, environment.word()];
            if self.extras.is_none() && !environment.needs_care() && !settings().display_affinity {
                return opener.fork(
                    region,
                    Job {
                        run: serve::<false>,
                        words,
                    },
                    environment,
                );
            }
            set_extras(region, self.extras.unwrap_or_default());
            if settings().display_affinity {
                capture::plan_display(
                    opener,
                    region,
                    self.bind.unwrap_or(settings::bind(icvs)),
                    self.dialect,
                );
            }
            let inner = opener.fork(
                region,
                Job {
                    run: serve::<true>,
                    words,
                },
                environment,
            );
            begin_extras(inner);
            inner
        }
    }
}

#[cold]
#[inline(never)]
fn rarely<R>(act: impl FnOnce() -> R) -> R {
    act()
}

/// Ends the region that [`Parallel::start`] began.
///
/// # Safety
/// The caller is the master of such a region.
pub unsafe fn end() {
    let inner = context::current();
    let opener = inner.region().opener();
    let environment = opener.environment();
    let is_unheard = environment.has_events() && Unheard::is_around();
    if is_unheard {
        last_barrier(inner);
    }
    let record = events::task().map(|task| {
        let record = task.region();
        end_member(inner, task);
        record
    });
    // SAFETY: by this function's contract, and the members have ended when the region has.
    unsafe {
        close(opener, inner, environment);
        record.inspect(|&record| events::Region::end(record));
        if is_unheard {
            Unheard::end();
        }
    }
}

/// The body of a region that is [`Unheard`].
///
/// # Safety
/// `region` is that of the caller, whose job it may run.
unsafe extern "C" fn run_unheard(region: *mut u8) {
    // SAFETY: by this function's contract; the master ends it after the members.
    unsafe {
        let region = &*region.cast::<Unheard>();
        region.include(|| {
            events::call_program(region.job[0], &region.job[1..]);
            last_barrier(context::current());
        });
    }
}

/// The body of a region that has a record.
///
/// # Safety
/// `record` is that of the caller's region, whose job it may run.
unsafe extern "C" fn run_member(record: *mut u8) {
    let context = context::current();
    // SAFETY: by this function's contract; the record outlives the members' tasks.
    unsafe {
        let record = &*record.cast::<events::Region>();
        let (task, [body, data]) = (begin_member(context, record), record.job);
        events::call_program(body, &[data]);
        end_member(context, task);
    }
}

fn begin_member(context: &Context, record: &'static events::Region) -> &'static Task {
    let task = record.begin_implicit(context.index(), context.team_size());
    let extras = context.region().extras.get();
    if let Some((space, pace)) = extras.work {
        task.begin_combined(match extras.is_sections {
            true => Work::new(WorkKind::Sections, space.count),
            false => pace.describe(space, context.team_size()),
        });
    }
    task
}

fn end_member(context: &Context, task: &Task) {
    task.region().end_implicit(task, || last_barrier(context));
}

/// Only the master waits at the core's end of a region. This barrier comes before it, so that every
/// member runs the team's tasks within its own implicit one, and ends that before the region ends.
fn last_barrier(context: &Context) {
    match settings().cancellation {
        true => cancel::finish_region(context),
        false => context.barrier(),
    }
}

/// Ends the caller's threads for the listeners. Those of its outermost team live on, since the program
/// may count on their `threadprivate` variables: they take their leave in one more region, of which
/// nobody hears. Those of nested teams end for real. It does nothing inside a region.
pub(crate) fn retire_threads() {
    /// Only its address is used.
    static ORDER: u8 = 0;
    extern "C" fn retire(_: *mut u8) {
        let context = context::current();
        sanitizer::acquire(&raw const ORDER as usize);
        // SAFETY: the context is the current one.
        unsafe { context.release_threads() };
        if context.index() != 0 {
            events::Thread::end();
        }
        sanitizer::release(&raw const ORDER as usize);
    }
    let opener = context::current();
    let (outer, icvs) = (opener.environment(), context::icvs());
    if icvs.level > 0 {
        return;
    }
    sanitizer::release(&raw const ORDER as usize);
    // SAFETY: the opener is current, and the job's words are those that `serve` reads.
    unsafe {
        let size = opener.kept_team_size();
        let mut request = Request::new(size);
        request.threads = settings::threads();
        if settings::bind(icvs) != Bind::False {
            request.bindings = opener.seat_team(settings::bind(icvs), size as u32);
        }
        let environment = opener.inner_environment(Opening {
            outer,
            bind: None,
            is_active: size > 1,
        });
        let job = Job {
            run: serve::<false>,
            words: [retire as Body as usize, 0, environment.word()],
        };
        opener.fork(opener.prepare(request), job, environment);
        retire(std::ptr::null_mut());
        opener.close();
    }
    sanitizer::acquire(&raw const ORDER as usize);
    if let Some(cpus) = &settings().cpus_between_regions {
        marcel::bind_caller(cpus);
    }
    marcel::team::release_idle_threads();
}

/// Ends the caller's threads and frees their stacks. It refuses inside a region.
pub fn pause() -> bool {
    if context::icvs().level > 0 {
        return false;
    }
    // SAFETY: the context is the current one.
    unsafe { context::current().release_threads() };
    marcel::team::release_idle_threads();
    true
}

/// # Safety
/// `inner` is the current context, that of the master of the region that `opener` has open.
#[inline(always)]
unsafe fn close(opener: &Context, inner: &Context, outer: Environment) {
    if outer.is_cancellable() {
        cancel::finish_region(inner);
    }
    // SAFETY: `inner` is current.
    unsafe { opener.close() };
    if let Some(cpus) = &settings().cpus_between_regions
        && outer.icvs().level == 0
    {
        marcel::bind_caller(cpus);
    }
    if opener.reserved.get() != 0 {
        opener
            .initial()
            .extra_threads
            .fetch_sub(opener.reserved.take(), Relaxed);
    }
}

/// What every member but the master runs.
///
/// # Safety
/// The caller is `member`, and `open` made the words for `region`.
#[expect(clippy::borrowed_box, reason = "the cache's state is a box")]
unsafe fn serve<const HAS_EXTRAS: bool>(
    member: &Member,
    region: &Box<Region>,
    [body, data, environment]: [usize; 3],
) {
    let context = context::try_current().unwrap_or_else(context::begin_chain);
    // SAFETY: `open` made the words. The thread runs nothing of the program's between two teams.
    unsafe {
        let environment = Environment::from_word(environment);
        context.begin(member, region, environment);
        if HAS_EXTRAS {
            begin_extras(context);
        }
        std::mem::transmute::<usize, Body>(body)(data as *mut u8);
        if HAS_EXTRAS && environment.is_cancellable() {
            cancel::finish_region(context);
        }
    }
}

/// # Safety
/// No region is running on the team, and the `extras` are as the compiler makes them.
unsafe fn set_extras(region: &Region, extras: Extras) {
    if region.extras.get() != extras {
        region.extras.set(extras);
    }
    if let Some(mut reductions) = extras.reductions {
        // SAFETY: by this function's contract.
        unsafe { reductions.as_mut() }.allocate(region.size);
    }
    region.cancellation.reset();
}

fn begin_extras(context: &Context) {
    if let Some((space, pace)) = context.region().extras.get().work {
        context.cursor.start(&Loop {
            space,
            pace,
            ..Loop::default()
        });
    }
    if let Some(dialect) = context.region().displayed_as.get() {
        capture::display(context, b"", dialect);
    }
}

#[inline]
fn team_size(opener: &Context, icvs: &Icvs, clause: u32) -> u32 {
    if clause == 1 || icvs.active_level >= icvs.max_active_levels {
        return 1;
    }
    let wanted = if clause == 0 {
        icvs.team_size()
    } else {
        clause
    };
    if icvs.dynamic || icvs.thread_limit != i32::MAX || wanted > limits::TEAM_SIZE {
        return bounded_team_size(opener, icvs, wanted);
    }
    wanted
}

fn bounded_team_size(opener: &Context, icvs: &Icvs, mut size: u32) -> u32 {
    if icvs.dynamic {
        size = size.min(marcel::topology::usable_processors() as u32);
    }
    if icvs.thread_limit != i32::MAX {
        let (wanted, room) = (size - 1, icvs.thread_limit as u32 - 1);
        let grant = |busy: u32| wanted.min(room.saturating_sub(busy));
        let extra_threads = &opener.initial().extra_threads;
        let (Ok(busy) | Err(busy)) =
            extra_threads.fetch_update(Relaxed, Relaxed, |busy| Some(busy + grant(busy)));
        opener.reserved.set(grant(busy));
        size = grant(busy) + 1;
    }
    if size > limits::TEAM_SIZE {
        report::fatal(format_args!(
            "a team of {size} threads is beyond the limit of {}: lower OMP_NUM_THREADS or the num_threads clause, or set OMP_DYNAMIC=true",
            limits::TEAM_SIZE
        ));
    }
    size
}
