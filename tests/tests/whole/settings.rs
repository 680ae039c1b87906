//! The environment, as a program sees it.

use crate::{OrFail, one_line_with, program, scenarios};
use marcel_tests::{Run, Runtime, compile};

scenarios!("changing_icvs.c": outside_regions, before_regions, beside_tasks, around_teams,
    inside_one_region, inside_one_task, before_one_barrier, affinity_formats);

#[test]
fn a_malformed_setting_gets_one_line_and_the_default() {
    let defaults = program("icvs.c").succeed_quietly().or_fail().stdout;
    // The last column is one of the accepted forms, which the line must list.
    for (name, value, accepted) in [
        ("OMP_NUM_THREADS", "four", ""),
        ("OMP_NUM_THREADS", "4,,2", ""),
        ("OMP_NUM_THREADS", "-3", ""),
        ("OMP_SCHEDULE", "fastest", "guided"),
        ("OMP_SCHEDULE", "dynamic,x", "guided"),
        ("OMP_DYNAMIC", "maybe", "true"),
        ("OMP_NESTED", "2", "true"),
        ("OMP_CANCELLATION", "please", "true"),
        ("OMP_MAX_ACTIVE_LEVELS", "many", ""),
        ("OMP_THREAD_LIMIT", "0", ""),
        ("OMP_STACKSIZE", "12Q", "K"),
        ("OMP_STACKSIZE", "99999999999999999999G", "K"),
        ("OMP_PLACES", "{0,1", "cores"),
        ("OMP_PROC_BIND", "tight", "close"),
        ("OMP_WAIT_POLICY", "lazy", "passive"),
        ("OMP_ALLOCATOR", "malloc", "omp_default_mem_alloc"),
        (
            "OMP_ALLOCATOR",
            "omp_const_mem_alloc:pinned=true",
            "omp_const_mem_space",
        ),
        ("OMP_ALLOCATOR", "omp_const_mem_space:", "pool_size"),
        ("OMP_ALLOCATOR", "omp_const_mem_space:access=none", "pteam"),
        (
            "OMP_ALLOCATOR",
            "omp_const_mem_space:alignment=3",
            "power of two",
        ),
        ("OMP_DEFAULT_DEVICE", "-2", "initial"),
        ("OMP_NUM_THREADS_ALL", "four", "integer"),
        ("OMP_SCHEDULE_DEV", "fastest", "guided"),
        ("OMP_NUM_TEAMS_DEV_01", "4", "_DEV_0"),
        ("GOMP_CPU_AFFINITY", "0-", ""),
        ("GOMP_SPINCOUNT", "lots", "infinite"),
        ("MARCEL_SCHEDULER", "fair", "spread"),
        ("MARCEL_EXPLODE", "boom", ""),
        ("MARCEL_STEAL", "sometimes", ""),
        ("MARCEL_TASK_SCHEDULE", "random", "reorder"),
        ("MARCEL_TASK_MEMORY", "plenty", "M"),
        ("MARCEL_STATS", "all", ""),
        ("MARCEL_DUMP", "USR9", "USR1"),
        ("HWLOC_SYNTHETIC", "pack:two", ""),
        ("HWLOC_XMLFILE", "absent.xml", ""),
    ] {
        let outcome = program("icvs.c").env(name, value).succeed().or_fail();
        one_line_with(&outcome, &[name, value, accepted]).or_fail();
        assert_eq!(outcome.stdout, defaults, "{name}={value}");
    }
}

/// Each variable with values that GCC's library accepts.
const VALID: [(&str, &[&str]); 14] = [
    ("OMP_NUM_THREADS", &["1", "7", "3,2", "5 , 4 ,3", "+2"]),
    (
        "OMP_SCHEDULE",
        &["static", "static,4", "dynamic", "guided , 9", "auto"],
    ),
    (
        "OMP_SCHEDULE",
        &["monotonic:dynamic,2", "nonmonotonic : guided", "static,0"],
    ),
    ("OMP_NESTED", &["true", "false"]),
    ("OMP_CANCELLATION", &["true", "false"]),
    ("OMP_MAX_ACTIVE_LEVELS", &["0", "1", "3", "1000"]),
    ("OMP_THREAD_LIMIT", &["1", "9", "3000000000"]),
    ("OMP_MAX_TASK_PRIORITY", &["0", "12"]),
    ("OMP_DEFAULT_DEVICE", &["0", "2"]),
    ("OMP_NUM_TEAMS", &["1", "6"]),
    ("OMP_TEAMS_THREAD_LIMIT", &["4"]),
    (
        "OMP_ALLOCATOR",
        &["omp_high_bw_mem_alloc", "omp_thread_mem_alloc"],
    ),
    (
        "OMP_PROC_BIND",
        &["true", "false", "close", "spread,primary", "master , close"],
    ),
    (
        "OMP_PLACES",
        &["threads", "cores", "sockets", "threads(1)", "cores ( 2 )"],
    ),
];

#[test]
fn seeded_settings_give_the_same_icvs_as_libgomp() {
    let (system, icvs) = (Runtime::system().or_fail(), compile("icvs.c").or_fail());
    let smt = std::fs::read_to_string("/sys/devices/system/cpu/smt/active");
    let has_siblings = smt.is_ok_and(|state| state.trim() == "1");
    for seed in 0..150 {
        let configure = |mut run: Run| {
            let mut random = fastrand::Rng::with_seed(seed);
            // Without places, binding is to hardware threads on libgomp and to cores here.
            if has_siblings {
                run = run.env("OMP_PLACES", "threads");
            }
            for (name, values) in VALID {
                let mut value = values[random.usize(..values.len())].to_owned();
                if random.bool() {
                    value.make_ascii_uppercase();
                }
                let [before, after] = [2, 4].map(|n| ["", " ", "\r", "\t "][random.usize(..n)]);
                if random.u8(..4) == 0 {
                    run = run.env(name, format!("{before}{value}{after}"));
                }
            }
            run.succeed_quietly().or_fail()
        };
        let (theirs, ours) = (
            configure(Run::on(&system, &icvs)),
            configure(program("icvs.c")),
        );
        assert_eq!(ours.stdout, theirs.stdout, "{}", ours.command);
    }
}
