//! `OMP_DISPLAY_ENV` and `omp_display_env`.

use super::value::{BINDS, BOOLEANS, SCHEDULES, name_of};
use super::{OFFLOADS, Place, Settings, allocators, settings};
use crate::affinity_format as format;
use crate::dialect::Dialect;
use crate::icv::Schedule;
use crate::report;

/// The settings that are the same on every device.
const GLOBAL: [&str; 5] = [
    "OMP_CANCELLATION",
    "OMP_DEFAULT_DEVICE",
    "OMP_MAX_TASK_PRIORITY",
    "OMP_DISPLAY_AFFINITY",
    "OMP_TARGET_OFFLOAD",
];

fn boolean(value: bool) -> String {
    name_of(value, BOOLEANS).to_uppercase()
}

fn list<T>(items: impl IntoIterator<Item = T>, show: impl FnMut(T) -> String) -> String {
    items.into_iter().map(show).collect::<Vec<_>>().join(",")
}

/// Leaves out the modifier and the chunk size where they are the kind's defaults.
fn schedule(schedule: Schedule) -> String {
    let kind = schedule.kind & !Schedule::MONOTONIC;
    let is_static = kind == Schedule::STATIC;
    let modifier = match (schedule.kind != kind, is_static) {
        (true, false) => "MONOTONIC:",
        (false, true) => "NONMONOTONIC:",
        _ => "",
    };
    let name = name_of(kind, SCHEDULES).to_uppercase();
    if kind == Schedule::AUTO || schedule.chunk == i32::from(!is_static) {
        format!("{modifier}{name}")
    } else {
        format!("{modifier}{name},{}", schedule.chunk)
    }
}

/// Prints the initial settings.
pub fn display(verbose: bool) {
    report::write(text(settings(), super::places(), verbose).as_bytes());
}

/// The standard settings in the layout of GCC's library, each marked with the devices that it is
/// for, then those that it lacks.
pub(super) fn text(settings: &Settings, places: &[Place], verbose: bool) -> String {
    let mut text = String::from("\nOPENMP DISPLAY ENVIRONMENT BEGIN\n  _OPENMP = '201511'\n");
    for (name, value) in standard(settings, places, verbose) {
        let devices = if GLOBAL.contains(&name) {
            "all"
        } else {
            "host"
        };
        text += &format!("  [{devices}] {name} = '{value}'\n");
        for variable in settings.suffixed.iter().filter(|it| it.name == name) {
            let lines = standard(&variable.settings, &[], false);
            for (_, value) in lines.iter().filter(|line| line.0 == name) {
                text += &format!("  [{}] {name} = '{value}'\n", variable.devices);
            }
        }
    }
    for (name, value) in settings.tool.lines().into_iter().chain(own(settings)) {
        text += &format!("  {name} = '{value}'\n");
    }
    text + "OPENMP DISPLAY ENVIRONMENT END\n"
}

fn standard(settings: &Settings, places: &[Place], verbose: bool) -> Vec<(&'static str, String)> {
    let (icvs, own) = (&settings.icvs, &settings.scheduling);
    let team_sizes = [icvs.team_size()]
        .into_iter()
        .chain(settings.team_sizes.iter().skip(1).copied());
    let binds = [icvs
        .bind
        .unwrap_or_else(|| super::place_list::implied_bind(places))]
    .into_iter()
    .chain(settings.binds.iter().skip(1).copied());
    let interval = |first, last| format!("{first}:{}", last - first + 1);
    let stack_size = own.stack_size.unwrap_or(0).to_string();
    let mut lines = vec![
        ("OMP_DYNAMIC", boolean(icvs.dynamic)),
        ("OMP_NESTED", boolean(icvs.max_active_levels > 1)),
        ("OMP_NUM_THREADS", list(team_sizes, |size| size.to_string())),
        (
            "OMP_SCHEDULE",
            schedule(icvs.schedule.unwrap_or(Schedule::ONE_BY_ONE)),
        ),
        (
            "OMP_PROC_BIND",
            list(binds, |bind| name_of(bind, BINDS).to_uppercase()),
        ),
        (
            "OMP_PLACES",
            list(places, |place| {
                format!("{{{}}}", format::cpu_list(place, interval))
            }),
        ),
        ("OMP_STACKSIZE", stack_size.clone()),
        (
            "OMP_WAIT_POLICY",
            if own.active == Some(true) {
                "ACTIVE"
            } else {
                "PASSIVE"
            }
            .into(),
        ),
        (
            "OMP_THREAD_LIMIT",
            if icvs.thread_limit == i32::MAX {
                u32::MAX
            } else {
                icvs.thread_limit as u32
            }
            .to_string(),
        ),
        ("OMP_MAX_ACTIVE_LEVELS", icvs.max_active_levels.to_string()),
        ("OMP_NUM_TEAMS", settings.teams.to_string()),
        (
            "OMP_TEAMS_THREAD_LIMIT",
            settings.teams_thread_limit.to_string(),
        ),
        ("OMP_CANCELLATION", boolean(settings.cancellation)),
        ("OMP_DEFAULT_DEVICE", icvs.device.to_string()),
        (
            "OMP_MAX_TASK_PRIORITY",
            settings.max_task_priority.to_string(),
        ),
        ("OMP_DISPLAY_AFFINITY", boolean(settings.display_affinity)),
        (
            "OMP_AFFINITY_FORMAT",
            String::from_utf8_lossy(settings.affinity_format(Dialect::Gnu)).into_owned(),
        ),
        (
            "OMP_ALLOCATOR",
            match name_of(icvs.allocator, allocators::PREDEFINED) {
                "" => String::from_utf8_lossy(&settings.allocator).into_owned(),
                name => name.into(),
            },
        ),
        (
            "OMP_TARGET_OFFLOAD",
            name_of(settings.offload, OFFLOADS).to_uppercase(),
        ),
    ];
    if verbose {
        // The wait policies as libgomp counts them.
        let spins = match own.active {
            Some(true) => 30_000_000_000,
            Some(false) => 0,
            None => 300_000,
        };
        let from_affinity = matches!(settings.places, Some(("GOMP_CPU_AFFINITY", _)));
        lines.extend([
            (
                "GOMP_CPU_AFFINITY",
                list(
                    places.iter().flatten().filter(|_| from_affinity),
                    u32::to_string,
                ),
            ),
            ("GOMP_STACKSIZE", stack_size),
            (
                "GOMP_SPINCOUNT",
                own.spin_count.unwrap_or(spins).to_string(),
            ),
        ]);
    }
    lines
}

fn own(settings: &Settings) -> Vec<(&'static str, String)> {
    let own = &settings.scheduling;
    let default_task_schedule = || {
        let policy = crate::policies::default_task_policy();
        policy.map_or("steal".into(), |policy| policy.name().to_owned())
    };
    let mut lines = Vec::from([
        ("MARCEL_SCHEDULER", own.scheduler.into()),
        ("MARCEL_EXPLODE", own.explode.to_string()),
        (
            "MARCEL_THREADS",
            format!("{:?}", own.threads).to_lowercase(),
        ),
        ("MARCEL_STEAL", u8::from(own.steal).to_string()),
        (
            "MARCEL_TASK_SCHEDULE",
            own.task_schedule
                .clone()
                .unwrap_or_else(default_task_schedule),
        ),
        (
            "MARCEL_TASK_MEMORY",
            format!(
                "{}B",
                own.task_memory.unwrap_or(marcel::Config::TASK_MEMORY)
            ),
        ),
    ]);
    lines.extend(
        ["MARCEL_STATS", "MARCEL_TRACE", "MARCEL_DUMP"]
            .map(|name| (name, std::env::var(name).unwrap_or_default())),
    );
    lines
}
