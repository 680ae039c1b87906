//! The `KMP_*` variables of LLVM's and Intel's runtimes, which outrank the standard ones. Those that
//! are not read here tune mechanisms that Marcel does not have.

use super::kmp_affinity::{self, AFFINITY_FORMS, Affinity, SUBSET_FORMS};
use super::reader::Reader;
use super::scheduling::{LEAST_STACK, NANOSECONDS_PER_SPIN};
use super::value::{self, Names};
use super::{Places, Settings};
use crate::icv::Bind;
use marcel::topology::{self, machine};

/// `KMP_LIBRARY`, numbered as `kmp_get_library` answers.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Library {
    Serial = 1,
    Turnaround = 2,
    #[default]
    Throughput = 3,
}

const LIBRARIES: Names<Library> = &[
    ("throughput", Library::Throughput),
    ("turnaround", Library::Turnaround),
    ("serial", Library::Serial),
];

/// Changes `settings`, which come from the other variables.
pub(super) fn apply(settings: &mut Settings, env: &mut Reader) {
    let mut switch = |name| env.get(name, "true or false", switch);
    settings.deterministic_reduction = switch("KMP_DETERMINISTIC_REDUCTION").unwrap_or(false);
    let warns = switch("KMP_WARNINGS").unwrap_or(true);
    if switch("KMP_SETTINGS") == Some(true) {
        settings.display = Some(true);
    }
    let limit = ["KMP_DEVICE_THREAD_LIMIT", "KMP_ALL_THREADS"].map(|name| {
        env.get(name, "a positive integer, or all", |text| {
            let all = || value::keyword(text, &[("all", topology::usable_processors() as i32)]);
            value::saturated(text, 1).or_else(all)
        })
    });
    if let Some(limit) = limit[0].or(limit[1]) {
        settings.icvs.thread_limit = settings.icvs.thread_limit.min(limit);
    }
    apply_placement(settings, env);
    apply_scheduling(settings, env);
    if !warns {
        env.complaints.clear();
    }
}

fn switch(text: &str) -> Option<bool> {
    const WORDS: Names<bool> = &[
        (".true.", true),
        (".false.", false),
        ("t", true),
        ("f", false),
        ("enabled", true),
        ("disabled", false),
    ];
    value::switch(text).or_else(|| value::keyword(text, WORDS))
}

fn apply_placement(settings: &mut Settings, env: &mut Reader) {
    let (source, subset) = (["KMP_HW_SUBSET", "KMP_PLACE_THREADS"].into_iter())
        .find_map(|name| {
            let cpus = env.get(name, SUBSET_FORMS, |text| {
                kmp_affinity::subset(text, machine())
            });
            Some((name, cpus?))
        })
        .unzip();
    let affinity = env
        .get("KMP_AFFINITY", AFFINITY_FORMS, Affinity::parse)
        .unwrap_or_default();
    settings.display_affinity |= affinity.is_verbose;
    settings.cpus_between_regions = affinity.resets.then(super::all_cpus);
    if let Some(bind) = affinity.bind() {
        let places = (bind != Bind::False).then(|| affinity.places(machine(), subset.as_ref()));
        settings.places = places.map(|places| ("KMP_AFFINITY", Places::Listed(places)));
        (settings.binds, settings.icvs.bind) = (vec![bind], Some(bind));
    }
    if let Some((source, cpus)) = source.zip(subset.as_ref()) {
        let size = cpus.len().min(topology::usable_processors());
        settings.icvs.threads.get_or_insert(size as u32);
        if settings.icvs.bind == Some(Bind::False) {
            // Threads that are not bound still keep to the subset, which is their one place.
            settings.places = Some((source, Places::Listed(vec![cpus.clone()])));
            (settings.binds, settings.icvs.bind) = (Vec::new(), None);
        }
    }
    settings.subset = subset;
}

fn apply_scheduling(settings: &mut Settings, env: &mut Reader) {
    let own = &mut settings.scheduling;
    settings.library = env.keyword("KMP_LIBRARY", LIBRARIES).unwrap_or_default();
    match settings.library {
        Library::Serial => (settings.icvs.threads, settings.icvs.max_active_levels) = (Some(1), 0),
        Library::Turnaround => own.active = Some(true),
        Library::Throughput => {}
    }
    let forms = "infinite, or milliseconds, such as 0, 200, 1ms or 50us";
    own.spin_count = env
        .get("KMP_BLOCKTIME", forms, block_time)
        .or(own.spin_count);
    let forms = "a size of at least 16K, such as 512K, 16M or 1G (a bare number counts bytes)";
    own.stack_size = env
        .get("KMP_STACKSIZE", forms, stack_size)
        .or(own.stack_size);
}

/// As a count of spins.
fn block_time(text: &str) -> Option<u64> {
    const MILLISECOND: u64 = 1_000_000 / NANOSECONDS_PER_SPIN;
    value::keyword(text, &[("infinite", u64::MAX), ("infinity", u64::MAX)]).or_else(|| {
        let (number, unit) =
            value::scaled(text, &[("ms", MILLISECOND), ("us", MILLISECOND / 1000)])?;
        Some(number.saturating_mul(unit.unwrap_or(MILLISECOND)))
    })
}

fn stack_size(text: &str) -> Option<usize> {
    // The unit may end in B, as in 4MB.
    let text = text.strip_suffix(['b', 'B']).unwrap_or(text);
    let size = text.trim().parse().ok().or_else(|| value::size(text));
    size.filter(|&size| size >= LEAST_STACK)
}
