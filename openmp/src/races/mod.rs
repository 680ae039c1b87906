//! Tells ThreadSanitizer of the order that OpenMP promises, and of no other.
//!
//! The sanitizer sees nothing of the runtime's own atomics. So each event that lets a thread go on
//! releases one of some [`Points`], and the event that has waited for it acquires the same. What the
//! runtime merely happens to order, such as two users of one queue, stays unordered.
//!
//! To the sanitizer a thread is whatever has one TLS, and all that it runs is in order. The settings
//! therefore give each member a pthread of its own. Tasks take their thread's identity, as they must,
//! since they may share its `threadprivate` variables.

mod loops;
mod points;

use crate::events::{
    Edge, Event, Listener, MutexKind, Region, RegionKind, Slot, Step, Task, Wait, WorkKind,
};
use crate::locked::Locked;
use crate::sanitizer;
use loops::{Loops, Progress};
use once_cell::race::OnceBox;
use points::Points;
use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// The fork is the barrier before the first.
const FORK: usize = 1;

#[derive(Default)]
struct Team {
    /// The even barriers and the odd ones. Nobody can release one again before all have acquired it.
    barriers: Points<2>,
    loops: Loops,
}

/// What is kept for a task.
struct Order {
    team: Arc<Team>,
    /// The number of the team's barrier that the task comes before.
    barrier: AtomicUsize,
    /// Released at its creation, for its start, and at its end, for its successors.
    own: Points,
    /// What its parent acquires at a `taskwait`.
    siblings: Option<Arc<Points>>,
    /// The innermost group that it was created in. The opener of that one answers to those around.
    group: Option<Arc<Points>>,
    children: OnceBox<Arc<Points>>,
    open_groups: Locked<Vec<Arc<Points>>>,
    progress: Progress,
}

fn kept<T: Any + Send + Sync>(slot: &Slot, make: impl FnOnce() -> T) -> &T {
    let value = slot.get_or_init(|| Box::new(make()));
    value.downcast_ref().expect("a record keeps one type")
}

fn team_of(region: &Region) -> &Arc<Team> {
    kept(&region.races, Arc::default)
}

impl Order {
    fn new(team: &Arc<Team>) -> Self {
        Self {
            team: team.clone(),
            barrier: AtomicUsize::new(0),
            own: Points::default(),
            siblings: None,
            group: None,
            children: OnceBox::new(),
            open_groups: Locked::default(),
            progress: Progress::default(),
        }
    }

    /// An explicit task has had its own since it was created.
    fn of(task: &Task) -> &Self {
        kept(&task.races, || Self::new(team_of(task.region())))
    }

    fn child(&self) -> Self {
        let opened = self.open_groups.with(|groups| groups.last().cloned());
        Self {
            barrier: self.barrier.load(Relaxed).into(),
            siblings: Some(self.children.get_or_init(Box::default).clone()),
            group: opened.or_else(|| self.group.clone()),
            ..Self::new(&self.team)
        }
    }

    /// Orders the caller before all that waits for the task to complete.
    fn complete(&self) {
        self.own.release();
        for waiter in [&self.siblings, &self.group].into_iter().flatten() {
            waiter.release();
        }
        self.team.barriers.release_at(self.barrier.load(Relaxed));
    }

    fn end_wait(&self, wait: Wait) {
        match wait {
            Wait::Barrier(_) => (self.team.barriers).acquire_at(self.barrier.fetch_add(1, Relaxed)),
            Wait::Children => _ = self.children.get().inspect(|it| it.acquire()),
            Wait::Group => _ = self.open_groups.with(Vec::pop).inspect(|it| it.acquire()),
        }
    }
}

fn follow_predecessors(task: &Task) {
    for predecessor in task.predecessors().iter() {
        Order::of(predecessor).own.acquire();
    }
}

/// OpenMP puts all flushes in one order. Only its address is used.
static FLUSHES: u8 = 0;

pub(crate) struct Races;

impl Listener for Races {
    fn hear(&self, task: &Task, event: Event) {
        let order = || Order::of(task);
        let barriers = || &order().team.barriers;
        match event {
            Event::Region(Edge::Begin, region) => team_of(region).barriers.release_at(FORK),
            Event::Implicit(Edge::Begin) => barriers().acquire_at(FORK),
            // The members of a cancelled region have passed different numbers of barriers.
            Event::Implicit(Edge::End) => (0..2).for_each(|index| barriers().acquire_at(index)),
            Event::Wait(Edge::Begin, Wait::Barrier(_)) => {
                barriers().release_at(order().barrier.load(Relaxed));
            }
            Event::Wait(Edge::End, wait) => order().end_wait(wait),
            Event::Group => order().open_groups.with(|all| all.push(Arc::default())),

            Event::Create(child, _) => kept(&child.races, || order().child()).own.release(),
            Event::Start { .. } => {
                order().own.acquire();
                follow_predecessors(task);
            }
            Event::Unblocked(child) => follow_predecessors(child),
            Event::Finish(_) => order().complete(),
            Event::Fulfil { task, .. } => Order::of(task).complete(),

            Event::Work(Edge::Begin, work) => {
                use WorkKind::{DynamicLoop, GuidedLoop, StaticLoop};
                let region = task.region();
                let is_shared = region.kind == RegionKind::Team && region.size() > 1;
                if is_shared && matches!(work.kind, StaticLoop | DynamicLoop | GuidedLoop) {
                    (order().progress).enter_next(&order().team.loops, region.size());
                }
            }
            Event::Mutex(step, mutex) if mutex.kind == MutexKind::Ordered => {
                match (step, order().progress.current()) {
                    (Step::Acquired, Some(current)) => current.turn().acquire(),
                    (Step::Released, Some(current)) => current.turn().release(),
                    _ => {}
                }
            }
            Event::Mutex(Step::Acquired, mutex) => sanitizer::acquire(mutex.address),
            Event::Mutex(Step::Released, mutex) => sanitizer::release(mutex.address),
            Event::Doacross {
                is_source,
                iteration,
            } => match order().progress.current() {
                Some(current) if is_source => current.post(iteration),
                Some(current) => current.follow(iteration),
                None => {}
            },
            Event::Publish(address) => sanitizer::release(address),
            Event::Observe(address) => sanitizer::acquire(address),
            Event::Flush { acquires, releases } => {
                if releases {
                    sanitizer::release(&raw const FLUSHES as usize);
                }
                if acquires {
                    sanitizer::acquire(&raw const FLUSHES as usize);
                }
            }
            _ => {}
        }
    }
}

/// Adds only the order that Archer, a tool with the same job, does not know.
pub(crate) struct BesideArcher;

impl Listener for BesideArcher {
    fn hear(&self, task: &Task, event: Event) {
        if matches!(
            event,
            Event::Work(..) | Event::Doacross { .. } | Event::Flush { .. }
        ) {
            Races.hear(task, event);
        }
    }
}
