//! What can be recorded, and how it is packed into words.

/// Something that happened. Times come from [`super::now`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    /// A thread ran without a switch.
    Run {
        pu: usize,
        thread: u64,
        bubble: u64,
        start: u64,
        end: u64,
    },
    /// A thread ran the task whose code is at the address `function`.
    Task {
        pu: usize,
        thread: u64,
        function: usize,
        start: u64,
        end: u64,
    },
    /// The team of `bubble` ran the region whose code is at the address `function`.
    Region {
        threads: usize,
        bubble: u64,
        function: usize,
        start: u64,
        end: u64,
    },
    /// An idle worker took a thread, or the bubble around it, from the runqueue `victim`.
    Steal {
        pu: usize,
        victim: usize,
        thread: u64,
        at: u64,
    },
    /// A thread took `count` tasks from the member `victim` of its team.
    TaskSteal {
        pu: usize,
        victim: usize,
        count: usize,
        at: u64,
    },
    /// The PU's runqueues went to a spare kernel thread, because `thread` kept the worker.
    HandOff { pu: usize, thread: u64, at: u64 },
}

pub(super) const WORDS: usize = 5;

impl Event {
    pub(super) fn function(self) -> Option<usize> {
        match self {
            Self::Task { function, .. } | Self::Region { function, .. } => Some(function),
            _ => None,
        }
    }

    pub(super) fn end(self) -> u64 {
        let [.., start, end] = self.pack();
        start.max(end)
    }

    #[inline]
    pub(super) fn pack(self) -> [u64; WORDS] {
        let head = |kind: u64, pu: usize| (pu as u64) << 8 | kind;
        match self {
            Self::Run {
                pu,
                thread,
                bubble,
                start,
                end,
            } => [head(0, pu), thread, bubble, start, end],
            Self::Task {
                pu,
                thread,
                function,
                start,
                end,
            } => [head(1, pu), thread, function as u64, start, end],
            Self::Steal {
                pu,
                victim,
                thread,
                at,
            } => [head(2, pu), thread, victim as u64, at, 0],
            Self::TaskSteal {
                pu,
                victim,
                count,
                at,
            } => [head(3, pu), count as u64, victim as u64, at, 0],
            Self::HandOff { pu, thread, at } => [head(4, pu), thread, 0, at, 0],
            Self::Region {
                threads,
                bubble,
                function,
                start,
                end,
            } => [head(5, threads), bubble, function as u64, start, end],
        }
    }

    pub(super) fn unpack([head, thread, other, start, end]: [u64; WORDS]) -> Self {
        let (pu, victim, at) = ((head >> 8) as usize, other as usize, start);
        match head as u8 {
            0 => Self::Run {
                pu,
                thread,
                bubble: other,
                start,
                end,
            },
            1 => Self::Task {
                pu,
                thread,
                function: other as usize,
                start,
                end,
            },
            2 => Self::Steal {
                pu,
                victim,
                thread,
                at,
            },
            3 => Self::TaskSteal {
                pu,
                victim,
                count: thread as usize,
                at,
            },
            4 => Self::HandOff { pu, thread, at },
            _ => Self::Region {
                threads: pu,
                bubble: thread,
                function: other as usize,
                start,
                end,
            },
        }
    }
}
