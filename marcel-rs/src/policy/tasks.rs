//! The hooks of a task scheduling policy.

use crate::topology::Machine;
use std::ops::ControlFlow;

/// A list of ready tasks, tied to part of the machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Place {
    /// The place of one PU: its threads take the newest task, and thieves the oldest.
    Pu(usize),
    /// The place of a NUMA node, from which all take the oldest task.
    Node(usize),
    /// The place of a last-level cache, from which all its threads take at the same end.
    Cache(usize),
}

/// What is known of a task that has become ready.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReadyTask {
    /// The PU that pushes it.
    pub pu: usize,
    /// Whether it had no predecessor.
    pub initial: bool,
    /// The node with most of the data that it writes, if that is wanted and known.
    pub data_node: Option<usize>,
    /// The node that the program asked for.
    pub affinity: Option<usize>,
}

/// A thread's own counter and random source, so that a policy needs no shared state.
#[derive(Clone, Debug)]
pub struct Dice {
    turns: usize,
    state: u64,
}

impl Dice {
    /// The same seed gives the same sequence.
    pub const fn new(seed: u64) -> Self {
        Self {
            turns: 0,
            state: seed,
        }
    }

    /// 0, 1, 2 and so on, at successive calls.
    #[inline]
    pub fn turn(&mut self) -> usize {
        let turn = self.turns;
        self.turns = turn.wrapping_add(1);
        turn
    }

    /// A random number in `0..bound`, or 0 if that is empty.
    #[inline]
    pub fn below(&mut self, bound: usize) -> usize {
        // Steele, Lea and Flood's SplitMix64, scaled by a multiplication.
        self.state = self.state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mut bits = (self.state ^ (self.state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((u128::from(bits ^ (bits >> 31)) * bound as u128) >> 64) as usize
    }
}

/// What a task policy asks of its host. The default is nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TaskWants {
    /// Fill in [`ReadyTask::data_node`].
    pub data_nodes: bool,
    /// Thieves stay on their own node, so a task pushed to a node must find a thread there.
    pub strict: bool,
    /// Order ready tasks beside those that feed the same successors.
    pub reorder: bool,
    /// A task with no dependence and no affinity always goes to the pushing PU, so the host need
    /// not ask.
    pub keeps_plain_tasks: bool,
}

/// Looks in a place for a thief, and breaks once it has a task.
pub type Visit<'a> = dyn FnMut(Place) -> ControlFlow<()> + 'a;

/// Decides where ready tasks go, and where idle threads look for them.
///
/// Every place that `push` names must be visited by `select` for the PUs that belong to it. In
/// return, the host sends a task elsewhere when its team has no thread on those PUs, or when
/// the place does not exist. Hooks must not block or start tasks. A panic in one ends the process.
pub trait TaskPolicy: Send + Sync {
    /// The setting of `MARCEL_TASK_SCHEDULE` that selects this policy.
    fn name(&self) -> &str;

    /// What the host must provide. It asks once.
    fn wants(&self) -> TaskWants {
        TaskWants::default()
    }

    /// The place for a ready task.
    fn push(&self, machine: &Machine, task: &ReadyTask, dice: &mut Dice) -> Place;

    /// One round of looking for work from `pu`: visits places in order, its own included, until
    /// `visit` breaks, and passes that on.
    fn select(
        &self,
        machine: &Machine,
        pu: usize,
        dice: &mut Dice,
        visit: &mut Visit<'_>,
    ) -> ControlFlow<()>;
}
