//! A team whose members are coroutines of one kernel thread, and switch where a seed says.

use std::alloc::Layout;
use std::cell::{Cell, RefCell};
use std::ptr::null;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Weak};
use std::time::Instant;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult, Yielder};

use super::{Policy, meter};
use crate::ground::Reason;
use crate::policy::Dice;
use crate::task::descriptor::do_nothing;
use crate::task::{Access, Completion, Dependence, Executor, Members, Scheduler, Spec, locks};
use crate::topology::Machine;
use crate::trace::Event;

const STACK_BYTES: usize = 256 << 20;
/// What passes when every member is parked and some have a deadline.
const NAP_MICROSECONDS: u64 = 20_000;
/// So many naps with no task run between them are a hang.
const MOST_NAPS: usize = 1000;

#[derive(Clone)]
pub struct Setup {
    pub machine: &'static Machine,
    pub members: usize,
    pub policy: Policy,
    pub budget: usize,
    /// A member looks for work fewer times than this before it parks.
    pub spins: usize,
    /// A member may also pause while it moves tasks from one queue to another.
    pub preempts: bool,
    pub seed: u64,
}

impl Setup {
    /// Four members, on one node or on four, with no budget to speak of.
    pub fn new(nodes: usize) -> Self {
        let description = format!("pack:{nodes} [numa] l3:1 core:{} pu:1", 4 / nodes);
        Self {
            machine: Box::leak(Box::new(Machine::synthetic(&description).unwrap())),
            members: 4,
            policy: None,
            budget: 1 << 40,
            spins: 4,
            preempts: false,
            seed: 1,
        }
    }
}

pub struct Outcome {
    pub steps: u64,
    /// The most that any member had at once, in its pool and in the running task's table.
    pub peak_bytes: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Runnable,
    Parked,
    Napping,
    Ended,
}

struct Member {
    state: Cell<State>,
    has_token: Cell<bool>,
    yielder: Cell<*const Yielder<(), ()>>,
}

pub struct Simulation {
    setup: Setup,
    scheduler: Arc<Scheduler>,
    has_tasks: AtomicBool,
    members: Box<[Member]>,
    running: Cell<usize>,
    arrived: Cell<usize>,
    dice: RefCell<Dice>,
    /// The tasks that have been created and have not ended.
    pub pending: Cell<usize>,
    pub wake_ups: Cell<usize>,
    naps: Cell<usize>,
    peak_bytes: Cell<usize>,
}

// SAFETY: one kernel thread makes, uses and drops it.
unsafe impl Sync for Simulation {}
// SAFETY: as above.
unsafe impl Send for Simulation {}

/// How to create a task.
#[derive(Clone, Copy, Default)]
pub struct Clauses<'a> {
    pub tags: &'a [(Access, usize)],
    pub priority: u16,
    pub is_undeferred: bool,
}

impl<'a> Clauses<'a> {
    pub fn on(tags: &'a [(Access, usize)]) -> Self {
        Self {
            tags,
            ..Self::default()
        }
    }

    pub fn priority(priority: usize) -> Self {
        Self {
            priority: priority as u16,
            ..Self::default()
        }
    }

    fn dependences(self) -> Option<impl Iterator<Item = Dependence> + Clone> {
        let dependence = |&(access, tag)| Dependence { tag, access };
        (!self.tags.is_empty()).then(|| self.tags.iter().map(dependence))
    }
}

impl Simulation {
    /// Runs a region in which member 0 calls `program`. An error says that it hung.
    pub fn run(setup: &Setup, program: impl Fn(&Self)) -> Result<Outcome, &'static str> {
        let this = Arc::new_cyclic(|this: &Weak<Self>| Self {
            // SAFETY: the simulation keeps the scheduler, and gives each executor to one coroutine.
            scheduler: unsafe { Scheduler::new(this.clone(), setup.members, setup.policy.clone()) },
            setup: setup.clone(),
            has_tasks: AtomicBool::new(false),
            members: (0..setup.members)
                .map(|_| Member {
                    state: Cell::new(State::Runnable),
                    has_token: Cell::new(false),
                    yielder: Cell::new(null()),
                })
                .collect(),
            running: Cell::new(0),
            arrived: Cell::new(0),
            dice: RefCell::new(Dice::new(setup.seed)),
            pending: Cell::new(0),
            wake_ups: Cell::new(0),
            naps: Cell::new(0),
            peak_bytes: Cell::new(0),
        });
        meter::STEPS.set(0);
        meter::IDLE_TICKS.set(Some(1));
        if setup.preempts {
            meter::PREEMPTOR.set(&*this);
        }
        let result = this.drive(&program);
        meter::PREEMPTOR.set(null());
        meter::IDLE_TICKS.set(None);
        result?;
        assert_eq!(this.pending.get(), 0, "the region ended before its tasks");
        Ok(Outcome {
            steps: meter::STEPS.get(),
            peak_bytes: this.peak_bytes.get(),
        })
    }

    fn drive(&self, program: &dyn Fn(&Self)) -> Result<(), &'static str> {
        let start = |index: usize| {
            let body = move |yielder: &Yielder<(), ()>, ()| {
                self.members[index].yielder.set(yielder);
                self.serve(index, program);
            };
            // SAFETY: a coroutine that has not ended when this function returns is never dropped.
            let coroutine = unsafe {
                Coroutine::with_stack_unchecked(DefaultStack::new(STACK_BYTES).unwrap(), body)
            };
            (std::mem::ManuallyDrop::new(coroutine), 0)
        };
        let mut coroutines: Vec<_> = (0..self.members.len()).map(start).collect();
        while self
            .members
            .iter()
            .any(|member| member.state.get() != State::Ended)
        {
            let index = self.pick().ok_or("every member is parked")?;
            let (coroutine, locks_held) = &mut coroutines[index];
            self.running.set(index);
            locks::held().set(*locks_held);
            if let CoroutineResult::Return(()) = coroutine.resume(()) {
                self.members[index].state.set(State::Ended);
            }
            *locks_held = locks::held().replace(0);
        }
        for (coroutine, _) in coroutines {
            drop(std::mem::ManuallyDrop::into_inner(coroutine));
        }
        Ok(())
    }

    /// A runnable member, or else one whose nap is over.
    fn pick(&self) -> Option<usize> {
        let (count, first) = (self.members.len(), self.below(self.members.len()));
        let find = |state| {
            (first..count)
                .chain(0..first)
                .find(|&index| self.members[index].state.get() == state)
        };
        find(State::Runnable).or_else(|| {
            meter::pass(NAP_MICROSECONDS);
            self.naps.set(self.naps.get() + 1);
            find(State::Napping).filter(|_| self.naps.get() < MOST_NAPS)
        })
    }

    fn serve(&self, index: usize, program: &dyn Fn(&Self)) {
        let executor = self.tasks();
        executor.pool.budget.set(self.setup.budget).unwrap();
        executor.begin_tasks();
        if index == 0 {
            program(self);
        }
        executor.finish_tasks();
        self.arrived.set(self.arrived.get() + 1);
        let is_over = || self.arrived.get() == self.members.len();
        if is_over() {
            self.wake_all(index);
        }
        executor.help_until(&is_over, &|| true, Reason::Join);
    }

    fn switch(&self, state: State) {
        let member = &self.members[self.running.get()];
        member.state.set(state);
        // SAFETY: the yielder is that of the running coroutine.
        unsafe { (*member.yielder.get()).suspend(()) };
        member.state.set(State::Runnable);
    }

    /// The running member's executor.
    pub fn tasks(&self) -> &Executor {
        self.scheduler.executor(self.running.get())
    }

    pub fn member(&self) -> usize {
        self.running.get()
    }

    pub fn below(&self, bound: usize) -> usize {
        self.dice.borrow_mut().below(bound)
    }

    /// Lets another member run, one time in `odds`.
    pub fn pause(&self, odds: usize) {
        if self.below(odds) == 0 {
            self.switch(State::Runnable);
        }
    }

    /// Lets the other members run until none can.
    pub fn let_others_park(&self) {
        let is_runnable = |member: &&Member| member.state.get() == State::Runnable;
        while self.members.iter().filter(is_runnable).count() > 1 {
            self.switch(State::Runnable);
        }
    }

    /// The caller must see that `body` is run before what it borrows goes.
    pub fn spawn<F: FnOnce(&Self)>(&self, clauses: Clauses<'_>, body: F) {
        /// # Safety
        /// `arguments` must be a pair that `spawn` wrote, and this must be called once for it.
        unsafe extern "C" fn run<F: FnOnce(&Simulation)>(arguments: *mut u8) {
            // SAFETY: `spawn` wrote this pair, and the task runs once.
            let (simulation, body) = unsafe { arguments.cast::<(&Simulation, F)>().read() };
            simulation.naps.set(0);
            body(simulation);
            simulation.pending.set(simulation.pending.get() - 1);
        }
        self.pending.set(self.pending.get() + 1);
        let mut spec = Spec::new(run::<F>, 0);
        (spec.priority, spec.is_undeferred) = (clauses.priority, clauses.is_undeferred);
        let mut pair = std::mem::ManuallyDrop::new((self, body));
        // SAFETY: the place has the pair's layout, and the pair is moved once.
        unsafe {
            if clauses.is_undeferred && clauses.tags.is_empty() {
                return self
                    .tasks()
                    .run_undeferred(run::<F>, (&raw mut pair).cast(), 0);
            }
            let (tasks, layout) = (self.tasks(), Layout::new::<(&Self, F)>());
            let source = (&raw mut pair).cast::<(&Self, F)>();
            let fill = |place: *mut u8| place.cast::<(&Self, F)>().copy_from(source, 1);
            // As the front ends do.
            let is_done = clauses.tags.is_empty()
                && clauses.priority == 0
                && match tasks.has_surplus() {
                    true => tasks.try_run(spec.run, source.cast(), 0),
                    false => tasks.try_defer(spec, layout, fill),
                };
            if !is_done {
                tasks.spawn(spec, clauses.dependences(), layout, |place, _| fill(place));
            }
        }
        // SAFETY: the frame owns its table.
        let table = unsafe { self.tasks().frame().table.get().as_ref() };
        let bytes = self.tasks().pool.bytes() + table.map_or(0, |table| table.bytes());
        self.peak_bytes.set(self.peak_bytes.get().max(bytes));
    }

    /// An empty task that completes when the result is fulfilled.
    pub fn spawn_detached(&self, clauses: Clauses<'_>) -> Completion {
        let (mut spec, mut event) = (Spec::new(do_nothing, 0), None);
        spec.is_detached = true;
        let fill = |_, completion| event = completion;
        // SAFETY: the task does nothing.
        unsafe {
            self.tasks()
                .spawn(spec, clauses.dependences(), Layout::new::<()>(), fill)
        };
        event.expect("the task is detached")
    }

    pub fn group(&self, body: impl FnOnce()) {
        self.tasks().begin_group([0; 2]);
        body();
        self.tasks().end_group();
    }
}

impl Members for Simulation {
    fn has_tasks(&self) -> &AtomicBool {
        &self.has_tasks
    }

    fn spin_until(&self, _: usize, done: &mut dyn FnMut() -> bool) -> bool {
        (0..self.below(self.setup.spins)).any(|_| {
            done() || {
                self.switch(State::Runnable);
                false
            }
        })
    }

    fn park(&self, member: usize, _: Reason, deadline: Option<Instant>) {
        if !self.members[member].has_token.get() {
            self.switch(deadline.map_or(State::Parked, |_| State::Napping));
        }
        self.members[member].has_token.set(false);
    }

    fn unpark(&self, member: usize) {
        let member = &self.members[member];
        self.wake_ups.set(self.wake_ups.get() + 1);
        member.has_token.set(true);
        if member.state.get() != State::Ended {
            member.state.set(State::Runnable);
        }
    }

    fn wake_all(&self, except: usize) {
        let others = (0..self.members.len()).filter(|&member| member != except);
        others.for_each(|member| self.unpark(member));
    }

    fn is_left_behind(&self) -> bool {
        false
    }

    fn layout(&self) -> (&'static Machine, Box<[u32]>) {
        let machine = self.setup.machine;
        let pus = (0..self.members.len()).map(|member| (member % machine.pu_count()) as u32);
        (machine, pus.collect())
    }

    fn record(&self, _: usize, _: &dyn Fn(usize, u64) -> Event) {}
}

/// Something that members block on in user code.
#[derive(Default)]
pub struct Condition(RefCell<Vec<usize>>);

impl Condition {
    pub fn wait_until(&self, simulation: &Simulation, done: impl Fn() -> bool) {
        while !done() {
            self.0.borrow_mut().push(simulation.member());
            simulation.park(simulation.member(), Reason::Lock, None);
        }
    }

    /// Wakes only those members, so as not to make up for a wake-up that the tasks have lost.
    pub fn notify(&self, simulation: &Simulation) {
        self.0
            .take()
            .into_iter()
            .for_each(|member| simulation.unpark(member));
    }
}

/// An OpenMP lock.
#[derive(Default)]
pub struct Lock {
    is_held: Cell<bool>,
    freed: Condition,
}

impl Lock {
    pub fn with(&self, simulation: &Simulation, body: impl FnOnce()) {
        self.freed.wait_until(simulation, || !self.is_held.get());
        self.is_held.set(true);
        locks::note_lock();
        body();
        locks::note_unlock();
        self.is_held.set(false);
        self.freed.notify(simulation);
    }
}
