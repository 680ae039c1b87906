//! The team that a master asks for.

/// Who runs a team's threads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Threads {
    /// The workers, switching in user space. The master should be inside [`enter`](crate::enter), or
    /// else its kernel thread will only wait.
    User,
    /// Their own kernel threads while the running teams fit the processors, and otherwise the workers.
    #[default]
    Auto,
    /// Their own kernel threads.
    Kernel,
}

/// Where a member is bound, whatever the policy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Binding {
    /// The PU whose worker runs it.
    pub pu: usize,
    /// The CPUs that its own kernel thread may use, by the system's numbers; or none, to leave it.
    pub cpus: &'static [u32],
}

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Request<'a> {
    /// The number of members, the master included: from 1 to [`Request::MAX_SIZE`].
    pub size: usize,
    /// Whether to settle for fewer when threads run out. Otherwise that ends the process.
    pub may_shrink: bool,
    pub threads: Threads,
    /// One for each member, or none.
    pub bindings: &'a [Binding],
    /// The address of the region's code, which names it in the trace and the dump, or 0.
    pub code: usize,
    /// The members run the job of the first fork, and from then on only tasks. Each starts and wakes
    /// when there is a task for it, and not at a fork. Such a team has no barrier.
    pub(crate) is_on_call: bool,
}

impl Request<'_> {
    /// The largest team.
    pub const MAX_SIZE: usize = 32_768;

    /// Exactly `size` user-level threads, placed by the policy.
    #[inline]
    pub const fn new(size: usize) -> Self {
        Self {
            size,
            may_shrink: false,
            threads: Threads::User,
            bindings: &[],
            code: 0,
            is_on_call: false,
        }
    }
}
