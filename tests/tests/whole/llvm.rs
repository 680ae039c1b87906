//! Programs built by Clang and flang, alone and mixed with GCC's.

use crate::{OrFail, on_marcel, one_line_with};
use marcel_tests::{Compiler, FOUR_NODES, Run, Runtime, built, compile_by, fetched, root, setting};
use std::path::{Path, PathBuf};

const SMT: &str = "pack:2 core:2 pu:2";

/// Built by Clang 19, unless `COMPILER` names another version. Valgrind cannot read its DWARF 5.
fn built_by_llvm(source: &str, flags: &[&str]) -> PathBuf {
    let is_chosen = !setting("COMPILER", String::new()).or_fail().is_empty();
    let compiler = if is_chosen {
        Compiler::chosen().or_fail()
    } else {
        Compiler::CLANG
    };
    compile_by(
        compiler,
        format!("llvm/{source}"),
        &[&["-fopenmp", "-gdwarf-4"], flags].concat(),
    )
    .or_fail()
}

fn scenario(source: &str, name: &str) -> Run {
    on_marcel(built_by_llvm(source, &[])).arg(name)
}

fn on_both_machines(run: impl Fn() -> Run) {
    run().succeed_quietly().or_fail();
    run().machine(FOUR_NODES).succeed_quietly().or_fail();
}

macro_rules! constructs {
    ($($name:ident $(($variable:literal = $value:literal))?),+ $(,)?) => {$(
        #[test]
        fn $name() {
            on_both_machines(|| scenario("constructs.c", stringify!($name))$(.env($variable, $value))?);
        }
    )+};
}

constructs!(
    doacross_at_the_edge,
    empty_taskloop,
    newer_allocator_numbers,
    many_arguments("OMP_MAX_ACTIVE_LEVELS" = "2"),
    untied_tasks,
    undeferred_tasks,
    creator_fulfils_the_event,
    ordered_passes_on_at_once,
    reductions_at_every_size,
    deterministic_reductions("KMP_DETERMINISTIC_REDUCTION" = "true"),
    reductions_of_cancelled_loops("OMP_CANCELLATION" = "true"),
    task_reductions,
    locks_keep_to_eight_bytes,
    defaults_are_libomps,
    leagues_inside_a_region,
    tasks_keep_to_the_budget("MARCEL_TASK_MEMORY" = "1M"),
);

#[test]
fn reductions_stay_deterministic_while_cancellation_is_on() {
    for name in ["deterministic_reductions", "reductions_of_cancelled_loops"] {
        on_both_machines(|| {
            scenario("constructs.c", name)
                .env("KMP_DETERMINISTIC_REDUCTION", "true")
                .env("OMP_CANCELLATION", "true")
        });
    }
}

#[test]
fn the_master_leaves_a_barrier_before_those_on_its_cpu() {
    let run = scenario("constructs.c", "master_leaves_barriers_first").cpus(1);
    let run = run.env("MARCEL_THREADS", "kernel");
    run.succeed_quietly().or_fail();
}

#[test]
fn tasks_and_reductions_are_clean_under_memcheck() {
    for name in [
        "creator_fulfils_the_event",
        "task_reductions",
        "empty_taskloop",
    ] {
        let program = built_by_llvm("constructs.c", &[]);
        on_marcel("valgrind")
            .memcheck()
            .timeout(300)
            .env("OMP_WAIT_POLICY", "passive")
            .arg(program)
            .arg(name)
            .succeed_quietly()
            .or_fail();
    }
}

/// Without a turn at its flushes, each of the 3,000 regions would need several hand-offs.
#[test]
fn a_thread_that_spins_on_flush_lets_its_team_run() {
    let run = scenario("lock_step.c", "3000").cpus(1);
    let outcome = run.env("MARCEL_STATS", "1").succeed().or_fail();
    let before = outcome
        .stderr
        .split(" hand-offs")
        .next()
        .unwrap_or_default();
    let hand_offs: u32 = before
        .rsplit(' ')
        .next()
        .unwrap_or_default()
        .parse()
        .or_fail();
    outcome
        .require(hand_offs < 1000, "too many hand-offs")
        .or_fail();
}

#[test]
fn the_statistics_name_the_remedy_for_a_spin_that_gcc_has_inlined() {
    let program = compile_by(Compiler::Gcc, "llvm/lock_step.c", &["-fopenmp"]).or_fail();
    for (rounds, is_costly) in [("1", false), ("100", true)] {
        let run = on_marcel(&program)
            .arg(rounds)
            .cpus(1)
            .env("MARCEL_STATS", "1");
        let outcome = run.succeed().or_fail();
        let is_right = outcome.stderr.contains("sched_yield") == is_costly;
        outcome.require(is_right, "wrong advice").or_fail();
    }
}

#[test]
fn the_entry_points_of_intels_compilers_answer_as_libomps() {
    for name in [
        "loops_over_teams",
        "team_constructs",
        "atomics",
        "collapsed_nests",
        "affinity_masks",
        "settings_by_routine",
        "settings_before_the_first_call",
    ] {
        let program = built_by_llvm("entry_points.c", &[]);
        Run::on(&Runtime::libomp().or_fail(), program)
            .arg(name)
            .succeed()
            .or_fail();
        scenario("entry_points.c", name).succeed_quietly().or_fail();
    }
}

#[test]
fn binding_can_be_set_by_routine_until_the_first_region() {
    let outcome = scenario("entry_points.c", "binding_by_routine")
        .succeed()
        .or_fail();
    one_line_with(&outcome, &["ignoring a change to places"]).or_fail();
}

#[test]
fn the_runtime_makes_and_destroys_threadprivate_copies() {
    on_both_machines(|| on_marcel(built_by_llvm("threadprivate.cpp", &["-fnoopenmp-use-tls"])));
}

#[test]
fn a_task_follows_the_middle_of_the_largest_item_of_its_affinity_clause() {
    let run = on_marcel(built_by_llvm("affinity.c", &[]));
    let run = run.env("MARCEL_TASK_SCHEDULE", "pNumaWLoc,sNumaProc,loose");
    run.succeed_quietly().or_fail();
}

#[test]
fn a_program_built_by_flang() {
    let program = compile_by(Compiler::CLANG, "llvm/flang.f90", &["-fopenmp"]).or_fail();
    on_both_machines(|| on_marcel(&program));
}

/// Each thread is shown as the first CPU of its place, and the number of those.
fn shown(settings: &str) -> Run {
    let run = scenario("entry_points.c", "show")
        .machine(SMT)
        .env("OMP_STACKSIZE", "2M");
    let settings = settings
        .split_whitespace()
        .filter_map(|item| item.split_once('='));
    settings.fold(run, |run, (name, value)| run.env(name, value))
}

#[test]
fn kmp_settings_take_effect() {
    for (settings, expected) in [
        (
            "OMP_NUM_THREADS=2",
            "blocktime 200 library 3 procs 8 stack 2M threads 0+8 0+8",
        ),
        ("KMP_BLOCKTIME=1 OMP_WAIT_POLICY=active", "blocktime 1 "),
        ("KMP_BLOCKTIME=3000us", "blocktime 3 "),
        ("KMP_LIBRARY=turnaround", "blocktime 2147483647 library 2 "),
        (
            "KMP_LIBRARY=serial OMP_NUM_THREADS=4",
            "stack 0M threads 0+8\n",
        ),
        ("KMP_STACKSIZE=5242880", "stack 5M"),
        ("KMP_STACKSIZE=6MB", "stack 6M"),
        ("KMP_ALL_THREADS=3", "threads 0+8 0+8 0+8\n"),
        (
            "KMP_AFFINITY=granularity=fine,compact,1,0 OMP_NUM_THREADS=5 OMP_PLACES=sockets",
            "threads 0+1 2+1 4+1 6+1 1+1\n",
        ),
        (
            "KMP_AFFINITY=scatter OMP_NUM_THREADS=3",
            "threads 0+2 4+2 2+2\n",
        ),
        (
            "KMP_AFFINITY=balanced,granularity=thread OMP_NUM_THREADS=4",
            "threads 0+1 2+1 4+1 6+1\n",
        ),
        (
            "KMP_AFFINITY=disabled OMP_PLACES=cores OMP_NUM_THREADS=2",
            "threads 0+8 0+8\n",
        ),
        (
            "KMP_HW_SUBSET=1s@1,1t",
            "procs 2 stack 2M threads 4+2 4+2\n",
        ),
        ("KMP_PLACE_THREADS=1s@1,1t", "threads 4+2 4+2\n"),
        (
            "KMP_PLACE_THREADS=1s@1,1t KMP_HW_SUBSET=1s,1t",
            "threads 0+2 0+2\n",
        ),
        (
            "KMP_HW_SUBSET=1c OMP_PLACES=threads",
            "threads 0+1 1+1 4+1 5+1\n",
        ),
        (
            "KMP_HW_SUBSET=1t KMP_AFFINITY=scatter",
            "threads 0+1 4+1 2+1 6+1\n",
        ),
        (
            "KMP_DUPLICATE_LIB_OK=TRUE KMP_INIT_AT_FORK=FALSE KMP_HOT_TEAMS_MODE=1",
            "blocktime 200 ",
        ),
        ("KMP_WARNINGS=off KMP_BLOCKTIME=soon", "blocktime 200 "),
    ] {
        let outcome = shown(settings).succeed_quietly().or_fail();
        let is_there = format!("{}\n", outcome.stdout).contains(expected);
        outcome
            .require(is_there, &format!("expected {expected:?}"))
            .or_fail();
    }
}

#[test]
fn a_malformed_kmp_setting_costs_one_line_and_changes_nothing() {
    let usual = shown("").succeed_quietly().or_fail().stdout;
    for setting in [
        "KMP_BLOCKTIME=-1",
        "KMP_AFFINITY=compact,tight",
        "KMP_HW_SUBSET=9c",
        "KMP_PLACE_THREADS=2c,many",
        "KMP_STACKSIZE=100",
        "KMP_LIBRARY=fast",
        "KMP_DETERMINISTIC_REDUCTION=maybe",
    ] {
        let outcome = shown(setting).succeed().or_fail();
        let (name, value) = setting.split_once('=').unwrap();
        one_line_with(&outcome, &[name, value, "expected"]).or_fail();
        assert_eq!(outcome.stdout, usual);
    }
}

/// Builds the two halves of `mixed.c`, and returns the most kernel threads that the program had.
fn mixed(folder: &Path, program: Compiler, library: Compiler, library_links: &[&str]) -> u32 {
    let build = |compiler: Compiler| {
        (compiler.run("c").or_fail().within(folder))
            .args([
                "-O1",
                "-Wall",
                "-Wextra",
                "-Werror",
                "-D_GNU_SOURCE",
                "-fopenmp",
            ])
            .arg(format!("-I{}/tests/programs/common", root().display()))
            .arg(root().join("tests/programs/llvm/mixed.c"))
    };
    build(library)
        .args([
            "-DLIBRARY",
            "-Wno-unused-command-line-argument",
            "-fPIC",
            "-c",
            "-o",
            "half.o",
        ])
        .succeed()
        .or_fail();
    let link = library.run("c").or_fail().within(folder);
    link.args(["-shared", "half.o", "-o", "half.so"])
        .args(library_links)
        .succeed()
        .or_fail();
    // The linker wants to see the runtime that the library names, which may not be installed.
    let runtime = fetched("lib").or_fail();
    build(program)
        .arg(folder.join("half.so"))
        .arg(format!("-Wl,-rpath-link,{}", runtime.display()))
        .args(library_links.iter().filter(|link| link.ends_with(".so")))
        .args(["-o", "whole"])
        .succeed()
        .or_fail();
    let outcome = on_marcel(folder.join("whole")).succeed_quietly().or_fail();
    let copies = Runtime::initialised(&outcome.loader_log).len();
    outcome
        .require(copies == 1, "expected one runtime")
        .or_fail();
    outcome.stdout.trim().parse().or_fail()
}

#[test]
fn regions_of_one_compiler_nest_in_the_others_on_one_set_of_threads() {
    let folder = tempfile::tempdir().or_fail();
    let (gcc, clang) = (Compiler::Gcc, Compiler::CLANG);
    let alone = mixed(folder.path(), gcc, gcc, &["-fopenmp"]);
    let as_libgomp = built("lib/libgomp.so").display().to_string();
    // The third library names no runtime, as MKL's does not, and so asks for no symbol versions. The
    // fourth asks for GCC's.
    for (program, library, links) in [
        (gcc, clang, &["-fopenmp"][..]),
        (clang, gcc, &["-fopenmp"]),
        (clang, clang, &[]),
        (gcc, clang, &[&as_libgomp]),
    ] {
        let threads = mixed(folder.path(), program, library, links);
        assert!(
            threads < 2 * alone,
            "{threads} threads, and {alone} with one compiler"
        );
    }
}
