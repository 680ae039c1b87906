//! The record of a region, and the life of its implicit tasks.

use super::{Barrier, Details, Edge, Event, Site, Slot, Task, TaskKind, Thread, Wait, Word, Work};
use std::ptr;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

#[derive(Clone, Copy, PartialEq)]
pub enum RegionKind {
    Team,
    League,
    /// What surrounds an initial task: a thread's first, a `target` region's, or a team's of a league.
    Initial,
}

pub struct Region {
    pub tool: Word,
    pub races: Slot,
    pub kind: RegionKind,
    /// The threads or teams that the program has asked for.
    pub requested: u32,
    /// The program calls the master's code itself.
    pub is_run_by_program: bool,
    size: AtomicU32,
    opener: Option<&'static Task>,
    return_address: usize,
    /// That of which an initial region is a team.
    league: Option<&'static Region>,
    /// The function that the members call, and its argument.
    pub(crate) job: [usize; 2],
}

impl Region {
    pub(crate) fn new(kind: RegionKind, requested: u32, is_run_by_program: bool) -> Self {
        Self {
            tool: Word::new(0),
            races: Slot::new(),
            kind,
            requested,
            is_run_by_program,
            size: AtomicU32::new(requested),
            opener: None,
            return_address: 0,
            league: None,
            job: [0; 2],
        }
    }

    /// Its threads, or the teams of its league.
    pub fn size(&self) -> u32 {
        self.size.load(Relaxed)
    }

    /// The task that waits for it to end.
    pub fn opener(&self) -> Option<&'static Task> {
        self.opener
    }

    /// Opens the region, if anyone listens. The running task is in the runtime until [`end`](Self::end).
    pub(crate) fn begin(self, site: Site) -> Option<&'static Self> {
        let opener = super::task()?;
        opener.enter(site);
        let region = Box::leak(Box::new(Self {
            opener: Some(opener),
            return_address: site.return_address(),
            ..self
        }));
        opener.raise(Event::Region(Edge::Begin, region));
        Some(region)
    }

    /// # Safety
    /// The caller began the region, all of whose tasks have ended, and does not use it again.
    pub(crate) unsafe fn end(region: *const Self) {
        // SAFETY: by this function's contract; `begin` made the box.
        let region = unsafe { Box::from_raw(region.cast_mut()) };
        if let Some(opener) = region.opener {
            opener.raise(Event::Region(Edge::End, &region));
            opener.leave();
        }
    }

    /// Starts the implicit task of the calling thread, which is `index` of `size`.
    pub(crate) fn begin_implicit(&'static self, index: u32, size: u32) -> &'static Task {
        if self.size() != size {
            self.size.store(size, Relaxed);
        }
        let details = Details {
            is_undeferred: size == 1,
            ..Details::default()
        };
        let task = Task::new(TaskKind::Implicit, details).push(Thread::current(false), self, index);
        task.raise(Event::Implicit(Edge::Begin));
        task
    }

    /// Ends that task, once it has passed the `barrier`.
    pub(crate) fn end_implicit(&self, task: &Task, barrier: impl FnOnce()) {
        task.frame.exit.store(0, Relaxed);
        task.set_return_address(if task.index() == 0 {
            self.return_address
        } else {
            0
        });
        task.begin_wait(Wait::Barrier(Barrier::AfterRegion));
        barrier();
        task.end_wait(Wait::Barrier(Barrier::AfterRegion));
        task.raise(Event::Implicit(Edge::End));
        Task::pop();
    }
}

/// Starts an initial task on the calling thread: that of a team of a league, with its number, or one
/// that stands alone. Someone must be listening.
pub fn begin_initial(team: Option<(&'static Region, u32)>) -> &'static Task {
    let (thread, league) = (Thread::current(true), team.map(|(league, _)| league));
    // Some tools look for the league's word here, and others replace it with one for the team.
    let region = Box::leak(Box::new(Region {
        tool: Word::new(league.map_or(0, |league| league.tool.load(Relaxed))),
        opener: thread.task(),
        league,
        ..Region::new(RegionKind::Initial, league.map_or(1, Region::size), false)
    }));
    let index = team.map_or(0, |(_, index)| index);
    let task = Task::new(TaskKind::Initial, Details::default()).push(thread, region, index);
    task.raise(Event::Implicit(Edge::Begin));
    task
}

/// Ends the running task, which [`begin_initial`] has started, and returns its league.
pub fn end_initial() -> Option<&'static Region> {
    let task = Thread::running_task();
    assert!(
        task.kind == TaskKind::Initial,
        "the running task is an initial one"
    );
    task.end_work();
    task.raise(Event::Implicit(Edge::End));
    let region = ptr::from_ref(task.region());
    Task::pop();
    // SAFETY: `begin_initial` made the box, and the region's only thread has left it.
    unsafe { Box::from_raw(region.cast_mut()) }.league
}

impl Task {
    /// Enters the loop or `sections` that is combined with its region.
    pub(crate) fn begin_combined(&self, work: Work) {
        self.set_return_address(self.region().return_address);
        self.begin_work(work);
        self.set_return_address(0);
    }

    /// Whether it is the initial task of a team of a league.
    pub fn is_of_league(&self) -> bool {
        self.kind == TaskKind::Initial && self.region().league.is_some()
    }
}
