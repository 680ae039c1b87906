//! The record of a task.
//!
//! Its cells belong to its creator until it is queued, and then to the thread that runs it. Others
//! read where a task stands only while it waits for their region, and the rest is atomic or locked.

use super::dependences::Table;
use super::start::{Listener, listeners};
use super::{
    Depend, Edge, Ending, Event, Region, RegionKind, Site, Slot, Thread, Wait, Word, Work, WorkKind,
};
use crate::locked::Locked;
use std::cell::{Cell, Ref, RefCell};
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicUsize};

#[derive(Clone, Copy, Default, PartialEq)]
pub enum TaskKind {
    Initial,
    Implicit,
    #[default]
    Explicit,
    /// It stands for a `taskwait` with dependences, and never starts.
    Taskwait,
}

/// What only listeners need to know of a task.
#[derive(Clone, Copy, Default)]
pub struct Details {
    pub is_undeferred: bool,
    pub is_final: bool,
    pub is_untied: bool,
    pub is_mergeable: bool,
    pub is_target: bool,
    /// The address and the size of its private data.
    pub memory: Option<(usize, usize)>,
    /// Its first value and its number of iterations, in a `taskloop`.
    pub chunk: Option<(u64, u64)>,
}

/// `ompt_frame_t`: the stretch of the stack that has a task's own code. Either end may be 0.
#[repr(C)]
pub struct Frame {
    /// Where the runtime has called that code.
    pub(super) exit: AtomicUsize,
    /// Where that has called the runtime.
    enter: AtomicUsize,
    exit_flags: AtomicU32,
    enter_flags: AtomicU32,
}

impl Frame {
    const OF_PROGRAM: u32 = 0x01;
    const FRAME_POINTER: u32 = 0x20;
    const STACK_ADDRESS: u32 = 0x30;
}

impl Default for Frame {
    fn default() -> Self {
        Self {
            exit: AtomicUsize::new(0),
            enter: AtomicUsize::new(0),
            exit_flags: AtomicU32::new(Self::FRAME_POINTER),
            enter_flags: AtomicU32::new(Self::STACK_ADDRESS),
        }
    }
}

/// What a tool may ask about a task from a signal handler. The tool's listener keeps it.
#[derive(Default)]
pub(crate) struct Status {
    pub(crate) state: AtomicU32,
    /// What it waits for.
    pub(crate) object: AtomicUsize,
    /// Of an implicit task: its thread's place, and the bounds of its partition.
    pub(crate) binding: [AtomicU32; 3],
}

#[derive(Default)]
struct Progress {
    has_finished: bool,
    awaits_event: bool,
}

#[derive(Default)]
pub struct Task {
    pub tool: Word,
    pub races: Slot,
    pub kind: TaskKind,
    pub details: Details,
    pub frame: Frame,
    pub(crate) status: Status,
    return_address: Cell<usize>,

    /// These are set when it starts.
    region: Cell<Option<&'static Region>>,
    index: Cell<u32>,
    below: Cell<Option<&'static Task>>,

    /// The worksharing construct that it is in, and the number of its taskgroups around that.
    work: Cell<Option<(Work, u32)>>,
    groups: Cell<u32>,
    pub(crate) is_yielding: Cell<bool>,

    children: RefCell<Table>,
    predecessors: RefCell<Vec<Arc<Task>>>,
    /// Events that depend on it are raised under its lock, so that none follows the task's last.
    progress: Locked<Progress>,
}

// SAFETY: the header says who uses which field.
unsafe impl Sync for Task {}

impl Task {
    pub(crate) fn new(kind: TaskKind, details: Details) -> Arc<Self> {
        Arc::new(Self {
            kind,
            details,
            ..Self::default()
        })
    }

    /// The last listener is the nearest to the act: it hears last before one, and first after a wait.
    pub fn raise(&self, event: Event) {
        let tell = |listener: &&dyn Listener| listener.hear(self, event);
        match event.has_waited() {
            true => listeners().iter().rev().for_each(tell),
            false => listeners().iter().for_each(tell),
        }
    }

    /// It must be running, as for [`index`](Self::index) and [`below`](Self::below).
    pub fn region(&self) -> &'static Region {
        self.region.get().expect("the task has started")
    }

    /// The number of its thread in its team, or for an initial task that of the team in its league.
    pub fn index(&self) -> u32 {
        self.index.get()
    }

    pub fn thread_number(&self) -> u32 {
        if self.region().kind == RegionKind::Team {
            self.index()
        } else {
            0
        }
    }

    /// The task that its thread was running when it started.
    pub fn below(&self) -> Option<&'static Self> {
        self.below.get()
    }

    /// The earlier siblings on which it depends directly, complete or not. They are known from its
    /// creation to its start.
    pub fn predecessors(&self) -> Ref<'_, Vec<Arc<Self>>> {
        self.predecessors.borrow()
    }

    pub(super) fn push(
        self: Arc<Self>,
        thread: &Thread,
        region: &'static Region,
        index: u32,
    ) -> &'static Self {
        self.region.set(Some(region));
        self.index.set(index);
        self.below.set(thread.task());
        let task = Arc::into_raw(self);
        thread.task.store(task.cast_mut(), Release);
        // SAFETY: the stack keeps the reference until `pop`.
        unsafe { &*task }
    }

    /// Takes the running task off its thread's stack.
    pub(super) fn pop() {
        let (thread, task) = (Thread::current(true), Thread::running_task());
        task.children.take();
        let below = task.below().map_or(ptr::null(), ptr::from_ref);
        // SAFETY: `push` gave the stack this reference.
        drop(unsafe { Arc::from_raw(thread.task.swap(below.cast_mut(), Release)) });
    }
}

/// Its calls to the runtime.
impl Task {
    /// That of the call that it is in, or 0.
    pub fn return_address(&self) -> usize {
        self.return_address.get()
    }

    pub fn is_in_runtime(&self) -> bool {
        self.frame.enter.load(Relaxed) != 0
    }

    pub(super) fn set_return_address(&self, address: usize) {
        self.return_address.set(address);
    }

    /// Returns what [`restore`](Self::restore) takes. A call from within another keeps the frame of
    /// that one, since a tool cannot tell the code between the two from the runtime's.
    pub fn enter(&self, site: Site) -> [usize; 2] {
        let outer = [self.frame.enter.load(Relaxed), self.return_address()];
        if outer[0] == 0 {
            self.frame.enter.store(site.callee_frame(), Relaxed);
        }
        self.set_return_address(site.return_address());
        outer
    }

    pub(super) fn restore(&self, [frame, return_address]: [usize; 2]) {
        self.set_return_address(return_address);
        self.frame.enter.store(frame, Relaxed);
    }

    pub fn leave(&self) {
        self.restore([0; 2]);
    }

    /// Notes that the function which has made a call goes on to run this task's code itself.
    pub fn run_by_caller(&self, site: Site) {
        (self.frame.exit_flags).store(Frame::OF_PROGRAM | Frame::STACK_ADDRESS, Relaxed);
        self.frame.exit.store(site.caller_frame(), Release);
    }
}

/// Its constructs.
impl Task {
    /// Enters a construct in which no other can be nested. GCC's code does not tell when it leaves a
    /// `single`, nor anyone's a cancelled loop, so it ends at the latest where none can go on.
    pub fn begin_work(&self, work: Work) {
        self.end_work();
        self.work.set(Some((work, self.groups.get())));
        self.raise(Event::Work(Edge::Begin, work));
    }

    pub fn work(&self) -> Option<Work> {
        self.work.get().map(|(work, _)| work)
    }

    pub fn end_work(&self) {
        if let Some((work, _)) = self.work.take() {
            self.raise(Event::Work(Edge::End, work));
        }
    }

    pub(crate) fn begin_group(&self) {
        self.groups.set(self.groups.get() + 1);
        self.raise(Event::Group);
    }

    pub(super) fn begin_wait(&self, wait: Wait) {
        let is_in_group = |(_, groups)| groups == self.groups.get();
        match wait {
            Wait::Barrier(_) => self.end_work(),
            Wait::Group if self.work.get().is_some_and(is_in_group) => self.end_work(),
            _ => {}
        }
        self.raise(Event::Wait(Edge::Begin, wait));
    }

    pub(super) fn end_wait(&self, wait: Wait) {
        match wait {
            Wait::Group => self.groups.set(self.groups.get().saturating_sub(1)),
            _ => drop(self.children.take()),
        }
        self.raise(Event::Wait(Edge::End, wait));
    }
}

/// The life of an explicit task.
impl Task {
    /// Announces a child of this task, which is running. With `awaits_event` it is detached.
    pub(crate) fn create(&self, child: &Arc<Self>, items: &[Depend], awaits_event: bool) {
        child
            .progress
            .with(|progress| progress.awaits_event = awaits_event);
        let predecessors = self.children.borrow_mut().add(child, items);
        child.predecessors.replace(predecessors);
        self.raise(Event::Create(child, items));
        for by in child.predecessors().iter() {
            by.progress.with(|progress| {
                if !progress.has_finished || progress.awaits_event {
                    self.raise(Event::Blocked { child, by });
                }
            });
        }
    }

    /// Ends a child that stands for a `taskwait`.
    pub(crate) fn unblock(&self, child: &Self) {
        child.progress.with(|progress| progress.has_finished = true);
        self.raise(Event::Unblocked(child));
        child.predecessors.take();
    }

    /// Makes it the running task.
    pub(crate) fn start(self: Arc<Self>) -> &'static Self {
        let below = Thread::running_task();
        let task = self.push(Thread::current(true), below.region(), below.index());
        task.raise(Event::Start {
            is_by_yield: below.is_yielding.get(),
        });
        task.predecessors.take();
        if let Some((first, count)) = task.details.chunk {
            task.raise(Event::Chunk {
                of: WorkKind::Taskloop,
                first,
                count,
            });
        }
        task
    }

    /// Ends the body of the running task.
    pub(crate) fn finish(is_cancelled: bool) {
        let task = Thread::running_task();
        task.end_work();
        task.frame.exit.store(0, Relaxed);
        task.progress.with(|progress| {
            progress.has_finished = true;
            task.raise(Event::Finish(match (progress.awaits_event, is_cancelled) {
                (true, _) => Ending::Detached,
                (_, true) => Ending::Cancelled,
                _ => Ending::Complete,
            }));
        });
        Self::pop();
    }

    /// This task, which is running, fulfils the event of `task`.
    pub(crate) fn fulfil(&self, task: &Self) {
        task.progress.with(|progress| {
            progress.awaits_event = false;
            self.raise(Event::Fulfil {
                task,
                is_late: progress.has_finished,
            });
        });
    }
}
