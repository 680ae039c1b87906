//! The settings that are handed to Marcel itself.

use super::reader::Reader;
use super::settings;
use super::value;
use crate::icv::Bind;
use crate::{policies, sanitizer};
use marcel::team::Threads;
use marcel::{Config, Spin};
use marcel_schedulers as schedulers;
use std::sync::Arc;
use std::time::Duration;

/// The smallest stack that a pthread may have.
pub(super) const LEAST_STACK: usize = 16 << 10;

/// What one turn of `GOMP_SPINCOUNT` stands for.
pub(super) const NANOSECONDS_PER_SPIN: u64 = 10;
/// The spin of `OMP_WAIT_POLICY=active`, and the longest that a count can ask for.
pub const LONGEST_SPIN: Duration = Duration::from_secs(300);

pub(super) struct Scheduling {
    pub(super) scheduler: &'static str,
    pub(super) explode: f64,
    pub(super) steal: bool,
    pub(super) threads: Threads,
    pub(super) task_schedule: Option<String>,
    pub(super) task_memory: Option<usize>,
    pub(super) stack_size: Option<usize>,
    /// Whether waiting is active, if the user said.
    pub(super) active: Option<bool>,
    pub(super) spin_count: Option<u64>,
}

impl Scheduling {
    pub(super) fn read(env: &mut Reader) -> Self {
        let schedulers: Vec<_> = policies::thread_policy_names()
            .into_iter()
            .map(|name| (name, name))
            .collect();
        let scheduler = env
            .keyword("MARCEL_SCHEDULER", &schedulers)
            .unwrap_or(schedulers[0].1);
        let task_schedule = env.parse("MARCEL_TASK_SCHEDULE", |text| {
            policies::check_task_policy(text).map(|()| text.to_owned())
        });
        let mut stack_size = |name| {
            env.get(
                name,
                "a size of at least 16K, such as 512K, 16M or 1G (a bare number counts K)",
                |text| value::size(text).filter(|&size| size >= LEAST_STACK),
            )
        };
        let stack_size = stack_size("OMP_STACKSIZE").or_else(|| stack_size("GOMP_STACKSIZE"));
        let forms = |error: schedulers::ParseError| error.accepted().to_owned();
        Self {
            scheduler,
            explode: env
                .parse("MARCEL_EXPLODE", |text| {
                    schedulers::parse_explode(text).map_err(forms)
                })
                .unwrap_or(schedulers::DEFAULT_EXPLODE),
            steal: env
                .get(
                    "MARCEL_STEAL",
                    "1 or 0 (or true, false, on, off, yes, no)",
                    value::switch,
                )
                .unwrap_or(true),
            threads: read_threads(env),
            task_schedule: task_schedule
                .or_else(|| policies::default_task_policy_name().map(Into::into)),
            task_memory: env.get(
                "MARCEL_TASK_MEMORY",
                "a size such as 512K, 64M or 1G (a bare number counts K)",
                value::size,
            ),
            stack_size,
            active: env.keyword("OMP_WAIT_POLICY", &[("active", true), ("passive", false)]),
            spin_count: env.get(
                "GOMP_SPINCOUNT",
                "infinite, or a count with an optional K, M, G or T",
                value::spin_count,
            ),
        }
    }

    pub(super) fn spin(&self) -> Spin {
        match (self.spin_count, self.active) {
            (Some(count), _) => Spin::For(
                Duration::from_nanos(count.saturating_mul(NANOSECONDS_PER_SPIN)).min(LONGEST_SPIN),
            ),
            (None, Some(true)) => Spin::For(LONGEST_SPIN),
            (None, Some(false)) => Spin::For(Duration::ZERO),
            (None, None) => Spin::Adaptive,
        }
    }
}

fn read_threads(env: &mut Reader) -> Threads {
    let names = [("auto", Threads::Auto), ("kernel", Threads::Kernel)];
    let asked = env.keyword("MARCEL_THREADS", &names);
    // Members that had one slot in turn would be one thread to the sanitizer, and never race.
    if sanitizer::is_present() {
        return Threads::Kernel;
    }
    asked.unwrap_or_default()
}

/// Who runs the threads of a team.
#[inline]
pub(crate) fn threads() -> Threads {
    settings().scheduling.threads
}

/// The runtime's configuration, which it asks for when it starts.
pub(super) fn config() -> Config {
    let own = &settings().scheduling;
    let mut config = Config::new(policies::thread_policy(own.scheduler, own.explode));
    let task_policy = match &own.task_schedule {
        Some(name) => policies::task_policy(name).expect("the name has been checked"),
        None => policies::default_task_policy(),
    };
    config.task_policy = task_policy.map(Arc::from);
    config.task_memory = own.task_memory.unwrap_or(Config::TASK_MEMORY);
    config.stack_size = own.stack_size;
    config.spin = own.spin();
    config.steal = own.steal;
    if settings().binds.first() == Some(&Bind::False) {
        config.bind = marcel::Bind::Never;
    } else if !super::places().is_empty() {
        config.bind = marcel::Bind::Always;
    }
    config
}
