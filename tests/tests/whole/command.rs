//! What the `marcel` command does together with the real library.

use crate::{OrFail, marcel, one_line_with};
use marcel_tests::{Process, Run, compile};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;

#[test]
fn a_bad_value_stops_the_command_with_the_accepted_forms() {
    for (flag, words) in [
        ("-t 4x2", [r#"--threads "4x2""#, "a positive integer"]),
        ("-t -1", [r#"--threads "-1""#, "a positive integer"]),
        ("--max-levels all", ["--max-levels", "integer"]),
        ("-s foo", ["--scheduler", "spread"]),
        ("--dump USR9", ["--dump", "USR1"]),
        ("--stack-size 1", ["--stack-size", "16K"]),
    ] {
        for command in ["run", "compare"] {
            let outcome = marcel(&format!("{command} {flag} echo ran"))
                .finish()
                .or_fail();
            one_line_with(&outcome, &words).or_fail();
            assert_eq!((outcome.status.code(), &*outcome.stdout), (Some(125), ""));
        }
    }
    let inherited = marcel("run -t 4,2 -s gang true").env("OMP_DYNAMIC", "maybe");
    one_line_with(&inherited.succeed().or_fail(), &["ignoring OMP_DYNAMIC"]).or_fail();
}

/// `watched.c` under `marcel run`, once it is ready for a signal.
fn watched(flags: &str, scenario: &str, folder: &Path) -> Process {
    let run = marcel(&format!("run {flags}"))
        .arg(compile("watched.c").or_fail())
        .arg(scenario);
    let process = run.within(folder).start().or_fail();
    process.await_output("stdout", "ready");
    process
}

#[test]
fn an_interrupt_leaves_a_trace_with_the_open_region_and_has_its_usual_effect() {
    for (scenario, signal, short_calls) in [
        ("default", libc::SIGINT, 3),
        ("default", libc::SIGTERM, 3),
        ("raise", libc::SIGINT, 3),
        ("late", libc::SIGINT, 3),
        ("finish", libc::SIGTERM, 4),
    ] {
        let folder = tempfile::tempdir().or_fail();
        let process = watched("--trace trace.json", scenario, folder.path());
        process.signal(signal);
        let outcome = process.finish().or_fail();
        assert_eq!(
            outcome.status.signal(),
            (scenario != "finish").then_some(signal)
        );
        assert_eq!(outcome.stdout.contains("handled"), scenario == "late");

        marcel("report trace.json")
            .within(folder.path())
            .succeed()
            .or_fail();
        let page = std::fs::read_to_string(folder.path().join("trace.html")).or_fail();
        for (function, line, calls) in [("short", 15, short_calls), ("long", 19, 1)] {
            let row = format!(
                r#""function":"{function}_region._omp_fn.0","library":"watched","line":"watched.c:{line}","calls":{calls},"#
            );
            let (_, figures) = page.split_once(&row).unwrap_or_else(|| panic!("no {row}"));
            let figures = figures.split('}').next().unwrap_or_default();
            assert!(!figures.contains(r#""busiest":0.0"#), "{figures}");
        }
    }
}

#[test]
fn the_dump_names_the_region_and_spares_a_process_that_has_opened_none() {
    for (scenario, expected) in [
        ("idle", "no thread has started"),
        (
            "default",
            "running long_region._omp_fn.0 in watched at watched.c:19\n",
        ),
    ] {
        let process = watched("--dump USR1", scenario, Path::new("/"));
        process.signal(libc::SIGUSR1);
        process.await_output("stderr", expected);
        process.signal(libc::SIGTERM);
        let outcome = process.finish().or_fail();
        let survived = outcome.status.signal() == Some(libc::SIGTERM);
        outcome
            .require(survived && outcome.stderr.contains(expected), expected)
            .or_fail();
    }
}

#[test]
fn a_stripped_region_is_named_after_the_exported_function_that_opens_it() {
    let folder = tempfile::tempdir().or_fail();
    let strip = Run::tool("strip")
        .args(["-o", "stripped"])
        .arg(compile("watched.c").or_fail());
    strip.within(folder.path()).succeed().or_fail();
    let run = marcel("run --dump USR1 ./stripped default");
    let process = run.within(folder.path()).start().or_fail();
    process.await_output("stdout", "ready");
    process.signal(libc::SIGUSR1);
    process.await_output("stderr", "running ");
    process.signal(libc::SIGTERM);
    let outcome = process.finish().or_fail();
    let expected = "running long_region in stripped\n";
    outcome
        .require(outcome.stderr.contains(expected), expected)
        .or_fail();
}

#[test]
fn compare_and_stats_say_when_no_region_ran_in_any_process() {
    const NONE: &str = "no OpenMP region ran on Marcel";
    let bt_mz = marcel_tests::built("bin/bt-mz");
    let regions = format!(
        "{} --class S --outer 1 --inner 1 >/dev/null; true",
        bt_mz.display()
    );
    for (script, is_said) in [("true; true", true), (&regions, false)] {
        let stats = marcel("run --stats sh -c").arg(script).succeed().or_fail();
        one_line_with(&stats, &[if is_said { NONE } else { "0 tasks" }]).or_fail();
        let compare = marcel("compare --rounds 1 sh -c")
            .arg(script)
            .succeed()
            .or_fail();
        assert_eq!(compare.stdout.contains(NONE), is_said);
    }
}

#[test]
fn stats_keeps_the_programs_status_and_passes_signals_on() {
    let status = |script| {
        marcel("run --stats sh -c")
            .arg(script)
            .finish()
            .or_fail()
            .status
    };
    assert_eq!(status("exit 42").code(), Some(42));
    assert_eq!(status("kill -PIPE $$").signal(), Some(libc::SIGPIPE));
    assert_eq!(
        status("trap 'exit 7' TERM; kill $PPID; while sleep 0.01; do :; done").code(),
        Some(7)
    );
}
