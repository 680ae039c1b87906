//! The internal control variables (ICVs) that each task has a copy of.
//!
//! A set of them is shared and never changes, so a task inherits its parent's by copying one
//! pointer, and a routine that sets one swaps that pointer.

use crate::allocator::{self, Handle};
use crate::workshare::Pace;

/// `omp_initial_device`.
pub const INITIAL_DEVICE: i32 = -1;
/// `omp_invalid_device`.
pub const INVALID_DEVICE: i32 = -4;

/// `omp_proc_bind_t`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Bind {
    False = 0,
    True = 1,
    Primary = 2,
    Close = 3,
    Spread = 4,
}

impl Bind {
    /// The `proc_bind` clause with that `omp_proc_bind_t`, where 0 stands for none.
    #[inline]
    pub fn of_clause(code: u32) -> Option<Self> {
        [Self::True, Self::Primary, Self::Close, Self::Spread]
            .into_iter()
            .find(|&bind| bind as u32 == code)
    }
}

/// The schedule of `schedule(runtime)` loops.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Schedule {
    /// An `omp_sched_t`.
    pub kind: u32,
    pub chunk: i32,
}

impl Schedule {
    pub const STATIC: u32 = 1;
    pub const DYNAMIC: u32 = 2;
    pub const GUIDED: u32 = 3;
    pub const AUTO: u32 = 4;
    /// LLVM's own, with chunks that shrink as guided ones do.
    pub(crate) const TRAPEZOIDAL: u32 = 101;
    pub const MONOTONIC: u32 = 1 << 31;

    /// GCC's default.
    pub const ONE_BY_ONE: Self = Self {
        kind: Self::DYNAMIC,
        chunk: 1,
    };
    /// LLVM's default.
    pub const IN_BLOCKS: Self = Self {
        kind: Self::STATIC,
        chunk: 0,
    };

    /// `auto` means one block for each thread.
    pub fn pace(self) -> Pace {
        Self::named_pace(self.kind, self.chunk as u64).unwrap_or_default()
    }

    /// The pace of a `kind` that names one.
    #[inline]
    pub fn named_pace(kind: u32, chunk: u64) -> Option<Pace> {
        match kind & !Self::MONOTONIC {
            Self::STATIC => Some(Pace::Static(chunk)),
            Self::DYNAMIC if kind & Self::MONOTONIC != 0 => Some(Pace::Dynamic(chunk)),
            Self::DYNAMIC => Some(Pace::Nonmonotonic(chunk)),
            Self::GUIDED | Self::TRAPEZOIDAL => Some(Pace::Guided(chunk)),
            _ => None,
        }
    }
}

/// A value that depends on the machine is `None` until the program sets it, so that the machine
/// is not examined before it matters.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[repr(align(32))]
pub struct Icvs {
    pub threads: Option<u32>,
    /// The rest of a `num_threads` list, innermost level first. It replaces that of the settings.
    pub inner_sizes: Option<Vec<u32>>,
    pub bind: Option<Bind>,
    /// `i32::MAX` stands for no limit.
    pub thread_limit: i32,
    pub dynamic: bool,
    pub max_active_levels: u8,
    /// The compilers' runtimes differ on the default.
    pub schedule: Option<Schedule>,
    pub device: i32,
    pub allocator: Handle,
    /// The regions around the task, and those of them that have several threads.
    pub level: u32,
    pub active_level: u8,
    /// It will be freed, and another set may then have its address.
    pub(crate) is_mortal: bool,
}

impl Icvs {
    /// The size of a team that no clause decides.
    #[inline]
    pub fn team_size(&self) -> u32 {
        self.threads
            .unwrap_or_else(|| marcel::topology::usable_processors() as u32)
    }

    /// The allocator that a program means by `handle`.
    pub fn allocator_for(&self, handle: Handle) -> Handle {
        if handle == allocator::NULL {
            self.allocator
        } else {
            handle
        }
    }

    /// Takes on what has changed from `old` to `new`.
    pub fn follow(&mut self, old: &Self, new: &Self) {
        macro_rules! follow {
            ($($field:ident),+) => {$(
                if new.$field != old.$field {
                    self.$field = new.$field;
                }
            )+};
        }
        follow!(
            threads,
            thread_limit,
            dynamic,
            max_active_levels,
            schedule,
            device
        );
    }
}
