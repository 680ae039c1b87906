//! Replays workloads through Marcel's policies on machines that are only described.
//!
//! The simulator is a host like the runtime: it calls the very same [`Policy`] and [`TaskPolicy`]
//! code, and replaces threads and clocks by a deterministic model of cost. docs/experiments.md
//! gives each parameter with its origin.
//!
//! ```
//! use marcel_simulator::{Settings, simulate};
//!
//! let mut settings = Settings::default();
//! settings.outer = Some(16);
//! settings.inner = Some(1);
//! let outcome = simulate(&"opteron16".parse()?, &"bt-mz:A".parse()?, &settings)?;
//! // The largest zone holds over a fifth of the work.
//! assert!(outcome.speedup < 5.0);
//! # Ok::<(), marcel_simulator::Error>(())
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod clock;
mod error;
mod platform;
mod tasks;
mod threads;
mod workload;

pub use error::Error;
pub use platform::Platform;
pub use workload::Workload;

use marcel::policy::{Policy, TaskPolicy};
use marcel_schedulers::{DEFAULT_EXPLODE, Initial, NumaStrategy, Push, Select, SelfScheduling};
use workload::Shape;

/// How a workload is run. All but `scheduler` concern BT-MZ alone.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The number of outer threads; by default one per zone, up to 16.
    pub outer: Option<usize>,
    /// The size of each inner team; by default 4.
    pub inner: Option<usize>,
    /// For BT-MZ, a value of `MARCEL_SCHEDULER`, or `kernel` for kernel threads; for a task graph, a
    /// value of `MARCEL_TASK_SCHEDULE`. By default, what the runtime would choose.
    pub scheduler: Option<String>,
    /// As `MARCEL_EXPLODE`.
    pub explode: f64,
    /// As `MARCEL_STEAL`; on by default.
    pub steal: bool,
    /// Whether the outer threads give their loads; on by default.
    pub load_hints: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            outer: None,
            inner: None,
            scheduler: None,
            explode: DEFAULT_EXPLODE,
            steal: true,
            load_hints: true,
        }
    }
}

impl Settings {
    fn concern_teams(&self) -> bool {
        self.outer.or(self.inner).is_some()
            || self.explode != DEFAULT_EXPLODE
            || !(self.steal && self.load_hints)
    }
}

/// The simulated figures of a run, without its initialisation.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// The name of the policy that ran.
    pub scheduler: String,
    /// For BT-MZ, the numbers of outer and inner threads.
    pub threads: Option<(usize, usize)>,
    /// The length of the run.
    pub seconds: f64,
    /// The time on one PU with local memory and no overhead, over `seconds`.
    pub speedup: f64,
    /// The busy time of the busiest PU over the mean of all: 1 is even.
    pub imbalance: f64,
    /// The fraction of the bytes that came from memory slower than the local one.
    pub remote_fraction: f64,
    /// The number of times that the policy exploded a bubble.
    pub explosions: usize,
}

/// Runs a workload under the shipped policy that the settings name.
pub fn simulate(
    platform: &Platform,
    workload: &Workload,
    settings: &Settings,
) -> Result<Outcome, Error> {
    let name = settings.scheduler.as_deref();
    let unknown = |accepted: String| Error::invalid("scheduler", name.unwrap_or(""), accepted);
    if let Shape::BtMz(class) = workload.shape {
        let name = name.unwrap_or(marcel_schedulers::NAMES[0]);
        if name.trim().eq_ignore_ascii_case("kernel") {
            let outcome = threads::run(
                platform,
                class,
                settings,
                &SelfScheduling,
                threads::KERNEL_FORK,
            )?;
            return Ok(Outcome {
                scheduler: "kernel".into(),
                explosions: 0,
                ..outcome
            });
        }
        let policy = marcel_schedulers::by_name(name, settings.explode);
        let policy = policy.map_err(|error| unknown(format!("{}, kernel", error.accepted())))?;
        return simulate_threads(platform, workload, settings, &*policy);
    }
    if settings.concern_teams() {
        let accepted = "bt-mz:CLASS, since a setting of teams or bubbles is given; \
                        a task graph has one thread per PU";
        return Err(Error::invalid("workload", workload, accepted));
    }
    let policy = match name {
        Some(name) => marcel_schedulers::task_policy_by_name(name)
            .map_err(|error| unknown(error.accepted().into()))?,
        None => marcel_schedulers::default_task_policy(platform.machine()),
    };
    match policy {
        Some(policy) => simulate_tasks(platform, workload, &*policy),
        None => {
            // The runtime's own work stealing is no policy, so its nearest relative stands in.
            let relative = NumaStrategy::new(Initial::Random, Push::Loc, Select::ProcNuma, false);
            Ok(Outcome {
                scheduler: "steal".into(),
                ..simulate_tasks(platform, workload, &relative)?
            })
        }
    }
}

/// Runs BT-MZ under any policy, in place of the one that the settings name.
pub fn simulate_threads(
    platform: &Platform,
    workload: &Workload,
    settings: &Settings,
    policy: &dyn Policy,
) -> Result<Outcome, Error> {
    match workload.shape {
        Shape::BtMz(class) => threads::run(platform, class, settings, policy, threads::USER_FORK),
        Shape::Tiled(_) => Err(Error::invalid(
            "workload",
            workload,
            "bt-mz:CLASS, for a thread policy",
        )),
    }
}

/// Runs a task graph under any task policy, with one thread per PU.
pub fn simulate_tasks(
    platform: &Platform,
    workload: &Workload,
    policy: &dyn TaskPolicy,
) -> Result<Outcome, Error> {
    match workload.shape {
        Shape::Tiled(matrix) => tasks::run(platform, matrix, policy),
        Shape::BtMz(_) => Err(Error::invalid(
            "workload",
            workload,
            "cholesky or qr, for a task policy",
        )),
    }
}
