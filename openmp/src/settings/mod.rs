//! The `OMP_*`, `GOMP_*`, `KMP_*` and `MARCEL_*` variables.

mod allocators;
mod current;
mod devices;
mod display;
mod kmp;
mod kmp_affinity;
mod place_list;
mod places;
mod reader;
mod scheduling;
#[cfg(test)]
mod tests;
mod tool;
mod value;

pub use current::{amend, catch_up, initial_icvs, settings};
pub use display::display;
pub use kmp::Library;
pub use place_list::{all_cpus, bind, places, processors};
pub use places::Place;
pub(crate) use places::{Places, Unit};
pub use scheduling::LONGEST_SPIN;
pub(crate) use scheduling::threads;
pub(crate) use tool::Log;

use crate::affinity_format as format;
use crate::allocator;
use crate::dialect::Dialect;
use crate::icv::{Bind, INVALID_DEVICE, Icvs};
use crate::limits::ACTIVE_LEVELS;
use devices::Suffixed;
use reader::Reader;
use scheduling::Scheduling;
use value::{BOOLEANS, Names};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Offload {
    #[default]
    Default,
    Mandatory,
    Disabled,
}

const OFFLOADS: Names<Offload> = &[
    ("default", Offload::Default),
    ("mandatory", Offload::Mandatory),
    ("disabled", Offload::Disabled),
];

pub struct Settings {
    /// Those of the program's initial tasks.
    pub icvs: Icvs,
    /// By nesting level.
    pub(crate) team_sizes: Vec<u32>,
    pub(crate) binds: Vec<Bind>,
    /// With the variable that gave them. `None` if nothing may be bound.
    pub(crate) places: Option<(&'static str, Places)>,
    affinity_format: Option<Vec<u8>>,
    pub(crate) display_affinity: bool,
    pub cancellation: bool,
    pub(crate) deterministic_reduction: bool,
    pub max_task_priority: i32,
    /// 0 if unset, like `teams_thread_limit`.
    pub teams: i32,
    pub(crate) teams_thread_limit: i32,
    pub offload: Offload,
    pub(crate) tool: tool::Tool,
    /// `OMP_ALLOCATOR` as it was given, which is the only name of an allocator with traits.
    allocator: Vec<u8>,
    suffixed: Vec<Suffixed>,
    scheduling: Scheduling,
    /// Whether to be verbose, if the settings are to be displayed.
    display: Option<bool>,
    pub library: Library,
    /// Whether `OMP_SCHEDULE` spells its modifier out.
    pub names_modifier: bool,
    /// The CPUs of `KMP_HW_SUBSET`.
    subset: Option<Place>,
    /// What an initial thread goes back to after a region, under `KMP_AFFINITY=reset`.
    pub(crate) cpus_between_regions: Option<Place>,
    /// The variables that the program has set through the runtime.
    amendments: Vec<(String, String)>,
    complaints: Vec<String>,
    /// Threads may still be reading those, and a leak checker should find them.
    replaced: Option<&'static Self>,
}

impl Settings {
    /// Reads the settings from an environment that has these `variables`.
    fn read_all(variables: impl Iterator<Item = String>, env: &mut Reader) -> Self {
        let suffixed = devices::read(variables, env);
        let mut settings = Self {
            suffixed,
            ..Self::read(env)
        };
        kmp::apply(&mut settings, env);
        settings
    }

    /// The initial format.
    pub(crate) fn affinity_format(&self, dialect: Dialect) -> &[u8] {
        self.affinity_format.as_deref().unwrap_or(match dialect {
            Dialect::Gnu => b"level %L thread %i affinity %A",
            Dialect::Llvm => b"OMP: pid %P tid %i thread %n bound to OS proc set {%A}",
        })
    }

    /// How long an idle thread spins, unless the program has changed that.
    pub fn spin(&self) -> marcel::Spin {
        self.scheduling.spin()
    }

    pub fn stack_size(&self) -> Option<usize> {
        self.scheduling.stack_size
    }

    fn read(env: &mut Reader) -> Self {
        let team_sizes = env
            .get(
                "OMP_NUM_THREADS",
                "a positive integer, or a comma-separated list of them",
                value::team_sizes,
            )
            .unwrap_or_default();
        let binds = env
            .get(
                "OMP_PROC_BIND",
                "true, false, or a comma-separated list of primary, master, close and spread",
                value::binds,
            )
            .unwrap_or_default();
        let places = Self::read_places(env).filter(|_| binds.first() != Some(&Bind::False));
        let nested = env
            .keyword("OMP_NESTED", BOOLEANS)
            .unwrap_or(team_sizes.len() > 1 || binds.len() > 1);
        let max_active_levels = env.get("OMP_MAX_ACTIVE_LEVELS", "an integer from 0 up", |text| {
            value::saturated(text, 0)
        });
        let schedule = env.get(
            "OMP_SCHEDULE",
            "[monotonic:|nonmonotonic:]static|dynamic|guided|auto[,CHUNK]",
            value::schedule,
        );
        let offload = env
            .keyword("OMP_TARGET_OFFLOAD", OFFLOADS)
            .unwrap_or_default();
        let device = env.get(
            "OMP_DEFAULT_DEVICE",
            "an integer from 0 up, initial (-1) or invalid (-4)",
            value::device,
        );
        let icvs = Icvs {
            threads: team_sizes.first().copied(),
            inner_sizes: None,
            bind: binds
                .first()
                .copied()
                .or(places.is_none().then_some(Bind::False)),
            thread_limit: env
                .get("OMP_THREAD_LIMIT", "a positive integer", |text| {
                    value::saturated(text, 1)
                })
                .unwrap_or(i32::MAX),
            dynamic: env.keyword("OMP_DYNAMIC", BOOLEANS).unwrap_or(false),
            max_active_levels: match max_active_levels {
                Some(levels) => levels.try_into().unwrap_or(ACTIVE_LEVELS),
                None if nested => ACTIVE_LEVELS,
                None => 1,
            },
            schedule,
            // Mandatory offloading must not end up on the host unless the program says so.
            device: device.unwrap_or(match offload {
                Offload::Mandatory => INVALID_DEVICE,
                _ => 0,
            }),
            allocator: env
                .parse("OMP_ALLOCATOR", allocators::parse)
                .unwrap_or(allocator::DEFAULT),
            level: 0,
            active_level: 0,
            is_mortal: false,
        };
        let affinity_format = env.verbatim("OMP_AFFINITY_FORMAT", format::FORMS, |text| {
            format::expand(text, Dialect::Gnu, |_| String::new()).map(|_| text.to_vec())
        });
        Self {
            icvs,
            team_sizes,
            binds,
            places,
            affinity_format,
            display_affinity: env
                .keyword("OMP_DISPLAY_AFFINITY", BOOLEANS)
                .unwrap_or(false),
            cancellation: env.keyword("OMP_CANCELLATION", BOOLEANS).unwrap_or(false),
            deterministic_reduction: false,
            library: Library::default(),
            names_modifier: env
                .raw("OMP_SCHEDULE")
                .is_some_and(|text| text.contains(&b':')),
            subset: None,
            cpus_between_regions: None,
            amendments: Vec::new(),
            complaints: Vec::new(),
            replaced: None,
            max_task_priority: env.integer("OMP_MAX_TASK_PRIORITY", 0).unwrap_or(0),
            teams: env.integer("OMP_NUM_TEAMS", 1).unwrap_or(0),
            teams_thread_limit: env.integer("OMP_TEAMS_THREAD_LIMIT", 1).unwrap_or(0),
            offload,
            tool: tool::Tool::read(env),
            allocator: env.raw("OMP_ALLOCATOR").unwrap_or_default(),
            suffixed: Vec::new(),
            scheduling: Scheduling::read(env),
            display: env
                .keyword(
                    "OMP_DISPLAY_ENV",
                    &[
                        ("true", Some(false)),
                        ("false", None),
                        ("verbose", Some(true)),
                    ],
                )
                .flatten(),
        }
    }

    fn read_places(env: &mut Reader) -> Option<(&'static str, Places)> {
        const PLACES: &str = "threads, cores, ll_caches, sockets or numa_domains, with an optional (COUNT), \
                              or a list such as {0,1},{2:2} or {0:4}:2:4";
        let mut read = |name, forms, parse: fn(&str) -> _| {
            env.get(name, forms, parse).map(|places| (name, places))
        };
        let standard = read("OMP_PLACES", PLACES, places::places);
        standard.or(read(
            "GOMP_CPU_AFFINITY",
            "a list of CPUs and ranges such as 0 3 4-15:2",
            places::cpu_affinity,
        ))
    }
}
