//! OMPT tools, on programs that GCC and Clang have built.

use crate::{OrFail, marcel, on_marcel, one_line_with};
use marcel_tests::{Compiler, FOUR_NODES, Run, compile_by, fetched};
use std::fs;
use std::path::PathBuf;

fn build(compiler: Compiler, name: &str, flags: &[&str]) -> PathBuf {
    let headers = format!("-idirafter{}", fetched("include-19").or_fail().display());
    compile_by(
        compiler,
        format!("ompt/ompt_{name}.c"),
        &[flags, &[&headers]].concat(),
    )
    .or_fail()
}

fn checker() -> PathBuf {
    build(Compiler::Gcc, "checker", &["-shared", "-fPIC"])
}

fn program(compiler: Compiler, scenario: &str) -> Run {
    on_marcel(build(compiler, "program", &["-fopenmp"])).arg(scenario)
}

/// The checker's counts, as a line of `topic/kind=count` for each process.
fn counts(run: Run) -> String {
    let file = tempfile::NamedTempFile::new().or_fail();
    let run = run
        .env("OMP_TOOL_LIBRARIES", checker())
        .env("OMPT_COUNTS", file.path());
    run.succeed_quietly().or_fail();
    fs::read_to_string(file).or_fail()
}

fn assert_has(counts: &str, expected: &str) {
    for count in expected.split_whitespace() {
        assert!(
            counts.split(' ').any(|it| it == count),
            "no {count} in {counts}"
        );
    }
}

fn count_of(counts: &str, name: &str) -> u32 {
    let mut values = counts
        .split(' ')
        .filter_map(|it| it.strip_prefix(name)?.strip_prefix('='));
    values.next().map_or(0, |value| value.parse().or_fail())
}

/// The numbers after a slash are those of `omp-tools.h`. Every thread must end.
fn expect(scenario: &str, expected: &str) {
    let configurations: [fn(Run) -> Run; 3] = [
        |run| run,
        |run| run.machine(FOUR_NODES),
        |run| run.env("MARCEL_THREADS", "kernel"),
    ];
    for compiler in [Compiler::Gcc, Compiler::CLANG] {
        for configure in configurations {
            let run = program(compiler, scenario)
                .env("OMP_CANCELLATION", (scenario == "cancellation").to_string());
            let counts = counts(configure(run));
            assert_has(&counts, expected);
            let begun = count_of(&counts, "thread/1") + count_of(&counts, "thread/2");
            assert_eq!(begun, count_of(&counts, "thread_end/0"), "{counts}");
        }
    }
}

#[test]
fn worksharing_is_reported() {
    expect(
        "loops",
        "thread/2=2 region/0=2 implicit/2=5 sync/9=5 work/2=3 work/3=2 work/4=4 work/11=11 work/12=3 \
         chunk/2=2 chunk/3=32 acquire/7=5 acquired/7=5 released/7=5 depend/5=12 depend/6=8",
    );
}

#[test]
fn locks_are_reported() {
    expect(
        "locks",
        "init/1=1 acquire/1=3 acquired/1=3 acquire/2=2 acquired/2=1 released/1=4 destroy/1=1 \
         init/3=1 acquired/3=3 acquire/4=3 nest/1=3 nest/2=3 released/3=3 destroy/3=1 acquired/5=6 released/5=6",
    );
}

#[test]
fn tasks_are_reported() {
    expect(
        "tasks",
        "create/4=7 create/68=1 create/80=1 schedule/7=8 schedule/8=1 sync/5=2 sync/6=1 work/7=1 chunk/4=7 \
         depend/1=3 depend/3=1 depend/4=1 pair/0=2",
    );
}

#[test]
fn cancellation_is_reported() {
    expect(
        "cancellation",
        "cancel/17=1 cancel/24=1 schedule/7=3 sync/9=3",
    );
}

#[test]
fn leagues_are_reported() {
    expect("leagues", "region/1=1 implicit/1=4 region/0=3 implicit/2=6");
}

#[test]
fn threads_begin_and_end_under_their_own_tls() {
    expect("nested", "thread/1=1 region/0=15 implicit/2=70");
    expect("callers", "thread/1=3 implicit/1=3 implicit/2=6");
}

#[test]
fn a_forked_child_keeps_the_tool_and_announces_its_own_threads() {
    let counts = counts(program(Compiler::Gcc, "forks"));
    let (child, parent) = counts.split_once('\n').expect("two processes");
    assert_has(
        child,
        "thread/1=1 thread/2=2 thread_end/0=2 region/0=2 implicit/2=4",
    );
    assert_has(
        parent,
        "thread/1=1 thread/2=1 thread_end/0=2 region/0=2 implicit/2=4",
    );
}

#[test]
fn an_exit_inside_a_region_finalises_the_tool() {
    assert_has(&counts(program(Compiler::Gcc, "exits")), "region/0=1");
}

#[test]
fn threadprivate_variables_outlive_the_tool() {
    for compiler in [Compiler::Gcc, Compiler::CLANG] {
        let counts = counts(program(compiler, "outlives").env("CHECK_AT_EXIT", "1"));
        assert_has(&counts, "thread/2=4 thread_end/0=5 region/0=2");
    }
}

fn plugin() -> PathBuf {
    build(Compiler::Gcc, "plugin", &["-fopenmp", "-shared", "-fPIC"])
}

fn with_plugin(scenario: &str, action: &str) -> Run {
    let run = program(Compiler::Gcc, scenario).timeout(20);
    run.env("PLUGIN_FILE", plugin()).env("PLUGIN", action)
}

#[test]
fn threads_end_while_a_constructor_has_the_loaders_lock() {
    for action in ["join", "pause", "exit"] {
        assert_has(&counts(with_plugin("loads", action)), "thread/2=2");
    }
}

#[test]
fn a_constructor_opens_a_region_while_another_thread_seeks_a_tool() {
    let folder = tempfile::tempdir().or_fail();
    let run = |log| {
        with_plugin("loads_during_search", "overtake")
            .env("OMP_TOOL_VERBOSE_INIT", folder.path().join(log))
    };
    // This tool needs nothing of the loader.
    let source = folder.path().join("declines.c");
    fs::write(&source, "void *ompt_start_tool() { return 0; }").or_fail();
    let declines = compile_by(Compiler::Gcc, source, &["-shared", "-fPIC"]).or_fail();
    let preloaded = run("first").env("LD_PRELOAD", declines);
    preloaded.succeed_quietly().or_fail();

    let file = folder.path().join("counts");
    let listed = run("second").env("OMP_TOOL_LIBRARIES", checker());
    let outcome = listed.env("OMPT_COUNTS", &file).succeed().or_fail();
    one_line_with(&outcome, &["tool has not started"]).or_fail();
    assert_has(
        &fs::read_to_string(file).or_fail(),
        "region/0=1 implicit/2=2",
    );
}

#[test]
fn a_tool_may_use_openmp_as_it_starts() {
    for action in ["region", "helper"] {
        let run = with_plugin("locks", action).env("OMP_TOOL_LIBRARIES", plugin());
        assert_eq!(run.succeed_quietly().or_fail().stdout, "finalised\n");
    }
}

#[test]
fn less_is_promised_where_the_code_is_gccs() {
    let common = "promise/3=5 promise/18=5 promise/23=5 promise/27=5 promise/31=4 promise/32=3";
    for (compiler, own) in [
        (Compiler::Gcc, "promise/20=4 promise/21=4 promise/29=3"),
        (Compiler::CLANG, "promise/20=5 promise/21=5 promise/29=5"),
    ] {
        assert_has(
            &counts(program(compiler, "control")),
            &format!("{common} {own}"),
        );
    }
}

#[test]
fn a_tool_is_found_wherever_the_user_puts_it() {
    const FOUND: &str = "12\n";
    const NONE: &str = "-2\n";
    let (run, tool) = (|| program(Compiler::Gcc, "control"), checker());
    let says = |run: Run| run.succeed_quietly().or_fail().stdout;
    let listed = || run().env("OMP_TOOL_LIBRARIES", &tool);
    assert_eq!(says(run()), NONE);
    assert_eq!(says(listed()), FOUND);
    assert_eq!(says(listed().env("OMP_TOOL", "disabled")), NONE);
    assert_eq!(says(run().env("LD_PRELOAD", &tool)), FOUND);
    let command = marcel("run --").arg(build(Compiler::Gcc, "program", &["-fopenmp"]));
    assert_eq!(says(command.arg("control").env("LD_PRELOAD", &tool)), FOUND);

    let outcome = listed().env("OMP_TOOL", "maybe").succeed().or_fail();
    one_line_with(&outcome, &["OMP_TOOL", "enabled"]).or_fail();
    assert_eq!(outcome.stdout, FOUND);

    let several = || {
        run().env(
            "OMP_TOOL_LIBRARIES",
            format!("absent.so::{}", tool.display()),
        )
    };
    let outcome = several().succeed().or_fail();
    one_line_with(&outcome, &["OMP_TOOL_LIBRARIES", "absent.so"]).or_fail();
    assert_eq!(outcome.stdout, FOUND);

    let log = several()
        .env("OMP_TOOL_VERBOSE_INIT", "stderr")
        .succeed()
        .or_fail()
        .stderr;
    assert!(
        log.contains("absent.so: cannot open") && log.ends_with("ompt_checker accepts\n"),
        "{log}"
    );
    assert_eq!(
        says(several().env("OMP_TOOL_VERBOSE_INIT", "stdout")),
        format!("{log}{FOUND}")
    );
    let file = tempfile::NamedTempFile::new().or_fail();
    assert_eq!(
        says(several().env("OMP_TOOL_VERBOSE_INIT", file.path())),
        FOUND
    );
    assert_eq!(fs::read_to_string(file).or_fail(), log);
}

fn sampler() -> PathBuf {
    build(
        Compiler::Gcc,
        "sampler",
        &["-fopenmp", "-Wl,--no-export-dynamic"],
    )
}

#[test]
fn every_inquiry_may_come_from_a_signal_handler() {
    let run = || on_marcel(sampler()).arg("process");
    run().succeed_quietly().or_fail();
    let bound = run()
        .machine(FOUR_NODES)
        .env("OMP_PROC_BIND", "spread,close");
    bound.succeed_quietly().or_fail();
}

#[test]
fn a_timer_for_each_thread_fires_on_kernel_threads() {
    let run = marcel("run --kernel-threads --")
        .arg(sampler())
        .arg("threads");
    run.succeed_quietly().or_fail();
}
