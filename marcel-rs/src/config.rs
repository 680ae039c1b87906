//! The settings that a runtime starts with.

use std::fmt;
use std::ptr::null_mut;
use std::sync::Arc;
use std::sync::atomic::{AtomicPtr, Ordering};
use std::time::Duration;

use crate::policy::{Board, EntityId, Guarded, Policy, TaskPolicy};
use crate::topology::RunqueueId;

/// How the runtime is set up. Start from [`Config::new`], change fields, and pass it to [`init`].
#[non_exhaustive]
pub struct Config {
    /// Places threads and bubbles.
    pub policy: Box<dyn Policy>,
    /// Places ready tasks. `None` is plain work stealing.
    pub task_policy: Option<Arc<dyn TaskPolicy>>,
    /// The bytes of stack that each thread has. `None` is a pthread's default.
    pub stack_size: Option<usize>,
    /// How long an idle worker spins.
    pub spin: Spin,
    /// Whether an idle worker takes threads that were placed on another.
    pub steal: bool,
    /// When workers are bound to their PUs.
    pub bind: Bind,
    /// The bytes of pending tasks at which the thread that creates them starts to help or wait.
    pub task_memory: usize,
}

/// How long an idle worker spins before it sleeps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Spin {
    /// Some milliseconds, up to 30 if that bridges the gaps in the work, and far less while other work wants the CPU.
    #[default]
    Adaptive,
    /// About this long, and far less while other work wants the CPU.
    For(Duration),
}

/// When workers are bound to their PUs. They never are on a described machine.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Bind {
    /// To their node or last-level cache, while there are nested bubbles or hints to place, and other
    /// work does not want those CPUs.
    #[default]
    Auto,
    /// From the start.
    Always,
    /// Not at all.
    Never,
}

impl Config {
    /// The default of [`task_memory`](Self::task_memory).
    pub const TASK_MEMORY: usize = 128 << 20;

    /// The default settings, with `policy`.
    pub fn new(policy: Box<dyn Policy>) -> Self {
        Self {
            policy,
            task_policy: None,
            stack_size: None,
            spin: Spin::Adaptive,
            steal: true,
            bind: Bind::Auto,
            task_memory: Self::TASK_MEMORY,
        }
    }
}

impl<P: Policy + 'static> From<P> for Config {
    fn from(policy: P) -> Self {
        Self::new(Box::new(policy))
    }
}

/// The runtime has its settings already.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AlreadyConfigured;

impl fmt::Display for AlreadyConfigured {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Marcel is already configured: call `init` once, before any other use")
    }
}

impl std::error::Error for AlreadyConfigured {}

// Atomic pointers, unlike a `Once`, cannot be found half set by a forked child.
static CONFIG: AtomicPtr<Config> = AtomicPtr::new(null_mut());
static FALLBACK: AtomicPtr<()> = AtomicPtr::new(null_mut());

/// Chooses the policy, or all the settings, of the process's runtime. No thread starts yet.
///
/// Without this call, every bubble stays whole where it is submitted, for any worker to run.
pub fn init(config: impl Into<Config>) -> Result<(), AlreadyConfigured> {
    let mut config = config.into();
    config.policy = Box::new(Guarded::new(config.policy));
    let config = Box::into_raw(Box::new(config));
    if CONFIG
        .compare_exchange(null_mut(), config, Ordering::AcqRel, Ordering::Acquire)
        .is_ok()
    {
        return Ok(());
    }
    // SAFETY: the box was not published.
    drop(unsafe { Box::from_raw(config) });
    Err(AlreadyConfigured)
}

/// Names the function that makes the settings at first use, if [`init`] has not been called.
pub fn init_lazily(make: fn() -> Config) {
    FALLBACK.store(make as *mut (), Ordering::Release);
}

pub(crate) fn get() -> &'static Config {
    loop {
        // SAFETY: a published configuration is never changed or freed.
        if let Some(config) = unsafe { CONFIG.load(Ordering::Acquire).as_ref() } {
            return config;
        }
        // SAFETY: the pointer is null or comes from `init_lazily`.
        let make: Option<fn() -> Config> =
            unsafe { std::mem::transmute(FALLBACK.load(Ordering::Acquire)) };
        let _ = init(make.map_or_else(|| Ground.into(), |make| make()));
    }
}

/// The ground scheduler on its own.
struct Ground;

impl Policy for Ground {
    fn name(&self) -> &str {
        "ground"
    }

    fn submit(&self, board: &mut Board<'_>, bubble: EntityId, scope: RunqueueId) {
        board.move_to(bubble, scope);
    }
}
