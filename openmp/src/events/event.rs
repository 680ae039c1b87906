//! The events.

use super::{Depend, Mutex, Region, Step, Task};

/// Something that has happened in the running task.
#[derive(Clone, Copy)]
pub enum Event<'a> {
    /// It opens a region or a league: before any member starts, and after the last has ended.
    Region(Edge, &'a Region),
    /// It is an implicit or an initial task, and begins or ends.
    Implicit(Edge),
    Wait(Edge, Wait),
    /// It opens a taskgroup, which [`Wait::Group`] closes.
    Group,

    /// It has written the arguments of a child, which nobody can run yet.
    Create(&'a Task, &'a [Depend]),
    /// That child must wait for this sibling, which cannot complete during the event.
    Blocked {
        child: &'a Task,
        by: &'a Task,
    },
    /// The predecessors of a child that stands for a `taskwait` with dependences are complete.
    Unblocked(&'a Task),
    /// It is an explicit task, and starts on top of [`Task::below`].
    Start {
        is_by_yield: bool,
    },
    /// Its code and its destructors have run. No successor has been let go.
    Finish(Ending),
    /// It fulfils the event of a detached task, which that completes if it `is_late`.
    Fulfil {
        task: &'a Task,
        is_late: bool,
    },

    Mutex(Step, Mutex),
    /// It posts an iteration of a doacross nest, or has waited for one.
    Doacross {
        is_source: bool,
        iteration: &'a [u64],
    },
    /// It merges private values of a reduction, which may be another thread's.
    Reduction(Edge),
    /// The runtime is about to pass on to other threads what this one has written, under an address.
    Publish(usize),
    /// The runtime has given this thread what others published under that address.
    Observe(usize),

    Work(Edge, Work),
    /// It is given `count` iterations of a construct, from the value `first` on.
    Chunk {
        of: WorkKind,
        first: u64,
        count: u64,
    },
    Masked(Edge),
    Flush {
        acquires: bool,
        releases: bool,
    },
    Cancel(Target, Cancellation),
    /// The `error` directive.
    Error {
        is_fatal: bool,
        message: &'a [u8],
    },
}

impl Event<'_> {
    /// Whether it comes after something that another thread has done.
    pub(super) fn has_waited(self) -> bool {
        matches!(
            self,
            Self::Region(Edge::End, _)
                | Self::Implicit(Edge::Begin)
                | Self::Wait(Edge::End, _)
                | Self::Unblocked(_)
                | Self::Start { .. }
                | Self::Mutex(Step::Acquired, _)
                | Self::Doacross {
                    is_source: false,
                    ..
                }
                | Self::Observe(_)
        )
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Edge {
    Begin,
    End,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Wait {
    Barrier(Barrier),
    /// `taskwait`.
    Children,
    /// The end of a taskgroup, before its reductions are combined.
    Group,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Barrier {
    Explicit,
    AfterWork,
    /// The last of a region. With cancellation on, a member that is in it stands in at the other
    /// barriers that its team has yet to pass.
    AfterRegion,
    /// The runtime's own, or one of which the compiler does not say why it is there.
    Other,
}

/// How the body of an explicit task has ended.
#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    Complete,
    /// It is complete, in a taskgroup that is cancelled.
    Cancelled,
    /// Its event has yet to be fulfilled.
    Detached,
}

#[derive(Clone, Copy)]
pub struct Work {
    pub kind: WorkKind,
    /// Its iterations or sections.
    pub count: u64,
    /// The loops of its doacross nest, if the compiler says so only at the start.
    pub depth: usize,
}

impl Work {
    pub fn new(kind: WorkKind, count: u64) -> Self {
        Self {
            kind,
            count,
            depth: 0,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum WorkKind {
    StaticLoop,
    DynamicLoop,
    GuidedLoop,
    Sections,
    /// A `single` whose block this thread runs.
    Single,
    /// One that it skips.
    SingleOfOther,
    Distribute,
    Taskloop,
    Scope,
}

/// What can be cancelled.
#[derive(Clone, Copy)]
pub enum Target {
    Region,
    Loop,
    Sections,
    Taskgroup,
}

#[derive(Clone, Copy)]
pub enum Cancellation {
    Requested,
    Noticed,
    /// The running task ends without running its code.
    Discarded,
}
