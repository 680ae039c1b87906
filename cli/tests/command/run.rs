use std::os::unix::process::ExitStatusExt;

use crate::{Outcome, PROBE, Prefix};

#[test]
fn the_library_is_found_in_each_layout_and_outranks_rpaths_and_renamed_copies() {
    for (name, folder) in [
        ("built", "lib"),
        ("installed", "lib/marcel"),
        ("my tools", "lib/marcel"),
    ] {
        let prefix = Prefix::with_library(name, folder);
        for bundled in ["wheel/libgomp.so.1", "wheel/libgomp-a34b3233.so.1.0.0"] {
            prefix.library(bundled, 7, "");
            let rpath = "-Wl,--disable-new-dtags,-rpath,$ORIGIN/wheel";
            prefix.compile("probe", PROBE, &[bundled, rpath]);
            assert_eq!(
                Outcome::of(&mut std::process::Command::new(prefix.path("probe"))).quiet(),
                "7\n"
            );
            assert_eq!(prefix.marcel(&["run", "--", "./probe"]).quiet(), "4242\n");
        }
    }
}

#[test]
fn a_missing_or_foreign_library_is_an_error_and_the_program_does_not_run() {
    let prefix = Prefix::without_library("prefix");
    prefix.library("lib/libgomp.so.1", 7, "");
    let outcome = prefix.marcel(&["run", "echo", "ran"]);
    outcome.says(125, "Marcel's libgomp.so.1 is not in");
    assert_eq!(outcome.stdout, "");

    let elsewhere = Prefix::new();
    let folder = elsewhere.path("lib/marcel");
    prefix.compile("probe", PROBE, &["-fopenmp"]);
    let outcome = prefix.marcel(&["run", "--library-dir", folder.to_str().unwrap(), "./probe"]);
    assert_eq!(outcome.quiet(), "4242\n");

    Prefix::with_library("a:b", "lib")
        .marcel(&["run", "true"])
        .says(125, "whose path has a ':'");
}

#[test]
fn status_and_signals_are_the_programs() {
    let prefix = Prefix::new();
    assert_eq!(
        prefix.marcel(&["run", "sh", "-c", "exit 42"]).status.code(),
        Some(42)
    );
    let outcome = prefix.marcel(&["run", "sh", "-c", "kill -PIPE $$"]);
    assert_eq!(outcome.status.signal(), Some(libc::SIGPIPE));
    prefix
        .marcel(&["run", "./absent"])
        .says(127, "cannot run ./absent");
    prefix
        .marcel(&["run", "./source.c"])
        .says(126, "Permission denied");
    prefix
        .marcel(&["run", "source.c"])
        .says(127, "write ./source.c");
}

#[test]
fn flags_become_variables_and_inherited_lists_are_kept() {
    let prefix = Prefix::new();
    let flags = "run -t 16,4 --max-levels 2 --scheduler self --no-steal --kernel-threads --trace t.json --synthetic pu:4 env";
    let mut command = prefix.command(&flags.split(' ').collect::<Vec<_>>());
    command.envs([
        ("LD_PRELOAD", "libm.so.6"),
        ("LD_LIBRARY_PATH", "/opt/x"),
        ("HWLOC_XMLFILE", "old.xml"),
        ("HWLOC_THISSYSTEM", "1"),
    ]);
    let variables = Outcome::of(&mut command).quiet();
    let folder = prefix.path("lib/marcel").canonicalize().unwrap();
    let (folder, top) = (
        folder.display(),
        folder.ancestors().nth(2).unwrap().display(),
    );
    for expected in [
        "OMP_NUM_THREADS=16,4",
        "OMP_MAX_ACTIVE_LEVELS=2",
        "MARCEL_SCHEDULER=self",
        "MARCEL_STEAL=0",
        "MARCEL_THREADS=kernel",
        "HWLOC_SYNTHETIC=pu:4",
        &format!("MARCEL_TRACE={top}/t.json"),
        &format!("LD_PRELOAD={folder}/libgomp.so.1:{folder}/libmarcel-loader.so:libm.so.6"),
        &format!("LD_LIBRARY_PATH={folder}:/opt/x"),
    ] {
        assert!(
            variables.lines().any(|line| line == expected),
            "no {expected}"
        );
    }
    assert!(!variables.contains("HWLOC_XMLFILE") && !variables.contains("MARCEL_STATS"));
    assert!(!variables.contains("HWLOC_THISSYSTEM"));
    prefix
        .marcel(&["run", "--trace", "absent/t.json", "true"])
        .says(125, "cannot write the trace");
}

#[test]
fn programs_that_marcel_cannot_reach_get_a_warning_and_still_run() {
    let prefix = Prefix::new();
    prefix.library("llvm/libomp.so.5", 7, "");
    let parallel = "int main(void) {\n#pragma omp parallel\n{ volatile int x = 0; (void)x; } }";
    prefix.compile("static", "int main(void) {}", &["-static"]);
    prefix.compile(
        "copy",
        parallel,
        &["-Wl,--as-needed", "-fopenmp", "-l:libgomp.a"],
    );
    prefix.compile(
        "clang",
        PROBE,
        &["llvm/libomp.so.5", "-Wl,-rpath,$ORIGIN/llvm"],
    );
    prefix
        .marcel(&["run", "./static"])
        .says(0, "is statically linked");
    prefix
        .marcel(&["run", "./copy"])
        .says(0, "a copy of libgomp linked into it");
    let outcome = prefix.marcel(&["run", "./clang"]);
    outcome.says(0, "another OpenMP ABI (libomp.so.5)");
    assert_eq!(outcome.stdout, "7\n");
}

#[test]
fn a_program_with_the_address_sanitizer_runs() {
    let prefix = Prefix::new();
    prefix.compile("probe", PROBE, &["-fopenmp", "-fsanitize=address"]);
    let mut command = prefix.command(&["run", "./probe"]);
    // The leak check needs ptrace, which containers may forbid.
    command.env("ASAN_OPTIONS", "detect_leaks=0");
    assert_eq!(Outcome::of(&mut command).quiet(), "4242\n");
}

#[test]
fn a_thread_sanitizer_that_the_library_cannot_reach_is_pointed_out() {
    let prefix = Prefix::new();
    let flags = [
        "-fopenmp",
        "-fsanitize=thread",
        "-static-libtsan",
        "-rdynamic",
    ];
    prefix.compile("hidden", PROBE, &flags[..3]);
    prefix.compile("exported", PROBE, &flags);
    prefix.marcel(&["run", "./hidden"]).says(0, "-rdynamic");
    assert_eq!(prefix.marcel(&["run", "./exported"]).quiet(), "4242\n");
}

#[test]
fn a_script_that_cannot_start_is_explained_and_compare_starts_what_run_starts() {
    let prefix = Prefix::new();
    for (script, cause) in [
        ("#!/bin/sh\r\necho ran\r\n", "CRLF"),
        ("#!/usr/bin/env sh\r\necho ran\r\n", "CRLF"),
        ("#!/bin/sh\recho ran\r", "CR alone"),
        (
            "#!/usr/bin/env pithon\n",
            "its interpreter pithon is missing",
        ),
        (
            "#! /opt/gone/python -u\n",
            "its interpreter /opt/gone/python is missing",
        ),
    ] {
        prefix.script("job", script);
        prefix.marcel(&["run", "./job"]).says(126, cause);
        prefix.marcel(&["compare", "./job"]).says(1, cause);
    }
    for (script, status, cause) in [
        ("#!/bin/sh -e\r\necho ran\r\n", 2, "CRLF"),
        ("#!/usr/bin/env -S sh\r\necho ran\r\n", 0, "CRLF"),
        ("\u{feff}#!/bin/sh\necho ran\n", 0, "byte-order mark"),
    ] {
        prefix.script("job", script);
        prefix.marcel(&["run", "./job"]).says(status, cause);
    }
    prefix.script("job", "#!/usr/bin/env sh\necho ran\n");
    assert_eq!(prefix.marcel(&["run", "./job"]).quiet(), "ran\n");
    prefix.script("job", "echo ran\n");
    assert_eq!(prefix.marcel(&["run", "./job"]).quiet(), "ran\n");
    assert!(
        prefix
            .marcel(&["compare", "--check", "./job"])
            .status
            .success()
    );
}

#[test]
fn a_value_that_the_command_itself_refuses_gives_125() {
    let prefix = Prefix::new();
    prefix
        .marcel(&["run", "--wait-policy", "lazy", "true"])
        .says(125, "active, passive");
    prefix
        .marcel(&["compare", "--tolerance", "5%", "true"])
        .says(125, "a fraction from 0 to 1");
    prefix
        .marcel(&["compare", "--output", ".", "true"])
        .says(125, "expected a plain file");
    for flag in ["--rounds", "--timeout"] {
        for value in ["-1", "0", "many"] {
            let outcome = prefix.marcel(&["compare", flag, value, "true"]);
            outcome.says(125, "expected a positive");
        }
    }
}

#[test]
fn an_older_trace_is_not_left_to_pass_for_that_of_a_run_with_no_region() {
    let prefix = Prefix::new();
    let after = |arguments: &[&str]| {
        prefix.write("t.json", "older");
        prefix.marcel(arguments).quiet();
        std::fs::read_to_string(prefix.path("t.json")).unwrap()
    };
    let traced = ["run", "--trace", "t.json", "true"];
    assert_eq!(after(&traced), "");
    let while_locked = [&["run", "flock", "t.json", "bin/marcel"], &traced[..]].concat();
    assert_eq!(after(&while_locked), "older");
}
