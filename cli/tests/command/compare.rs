use serde_json::Value;

use crate::{Outcome, PROBE, Prefix};

/// The rows of libgomp and of Marcel; libomp's lies between them where it is installed.
fn rows(outcome: &Outcome) -> (Value, Value) {
    let summary: Value = serde_json::from_str(&outcome.stdout).unwrap();
    let rows = summary["runtimes"].as_array().unwrap();
    (rows[0].clone(), rows[rows.len() - 1].clone())
}

#[test]
fn each_runtime_is_really_used_even_by_a_program_linked_to_marcel() {
    let prefix = Prefix::new();
    prefix.compile(
        "probe",
        PROBE,
        &["lib/marcel/libgomp.so.1", "-Wl,-rpath,$ORIGIN/lib/marcel"],
    );
    let (libgomp, marcel) = rows(&prefix.marcel(&["compare", "--json", "./probe"]));
    assert_eq!(
        (&libgomp["name"], &marcel["name"]),
        (&"libgomp".into(), &"Marcel".into())
    );
    assert_eq!(marcel["seconds"].as_array().unwrap().len(), 3);
    assert_eq!(marcel["output"]["found"], "4242");
    let ratio = libgomp["median"].as_f64().unwrap() / marcel["median"].as_f64().unwrap();
    assert!((libgomp["ratio"].as_f64().unwrap() / ratio - 1.0).abs() < 1e-9);

    let table = prefix.marcel(&["compare", "./probe"]).stdout;
    assert!(
        table.contains("DIFFERS") && table.contains("  Marcel   4242\n"),
        "{table}"
    );
}

#[test]
fn input_is_replayed_to_every_run() {
    let prefix = Prefix::new();
    prefix.write("input", "hello\n");
    let mut command = prefix.command(&["compare", "--json", "grep", "hello"]);
    let outcome = Outcome::of(command.stdin(std::fs::File::open(prefix.path("input")).unwrap()));
    assert_eq!(rows(&outcome).1["output"]["verdict"], "same");
    assert!(outcome.status.success());
}

#[test]
fn failures_and_time_outs_are_shown_and_only_marcels_fail_the_command() {
    let prefix = Prefix::new();
    let on_marcel = "case $LD_PRELOAD in */lib/marcel/*)";
    let script = format!("{on_marcel} echo broken >&2; exit 3;; esac");
    let outcome = prefix.marcel(&["compare", "sh", "-c", &script]);
    outcome.says(1, "sh failed on Marcel");
    assert!(outcome.stdout.contains("Marcel   FAILED: exit status 3"));
    assert!(outcome.stdout.ends_with("on Marcel:\nbroken\n"));

    let script = r#"test -n "$LD_PRELOAD" || sleep 100"#;
    let outcome = prefix.marcel(&["compare", "--json", "--timeout", "2", "sh", "-c", script]);
    let (libgomp, marcel) = rows(&outcome);
    assert_eq!(libgomp["failure"], "timed out after 2 s");
    assert!(marcel["failure"].is_null() && outcome.status.success());
}

#[test]
fn an_interrupt_reaches_the_program_and_ends_the_comparison() {
    let script = "kill -TERM $PPID; exec sleep 1000";
    Prefix::new()
        .marcel(&["compare", "sh", "-c", script])
        .says(1, "interrupted");
}

/// A script in which `$marcel` is 1 on Marcel, and 0 elsewhere.
fn compare(prefix: &Prefix, flags: &[&str], script: &str) -> Outcome {
    let script =
        format!("case $LD_PRELOAD in */lib/marcel/*) marcel=1;; *) marcel=0;; esac; {script}");
    prefix.marcel(&[&["compare"], flags, &["sh", "-c", &script]].concat())
}

#[test]
fn a_difference_beside_a_varying_field_fails_only_the_check() {
    let (prefix, wrong) = (Prefix::new(), "echo energy $((41 + marcel)) time 0.$$");
    let outcome = compare(&prefix, &[], wrong);
    assert!(outcome.status.success() && outcome.stdout.contains("DIFFERS"));
    compare(&prefix, &["--check"], wrong).says(1, "differs on Marcel");
    let tolerant = compare(
        &prefix,
        &["--check", "--tolerance", "0.03"],
        "echo $((41 + marcel))",
    );
    assert!(tolerant.status.success() && tolerant.stdout.contains("within the tolerance"));

    let right = compare(&prefix, &["--check"], "echo energy 41 process $$");
    assert!(right.status.success() && right.stdout.contains("line 1   energy 41 process <*>\n"));
    assert!(
        compare(&prefix, &[], "")
            .stdout
            .contains("nothing to compare")
    );
    compare(&prefix, &["--check"], "test $marcel = 1").says(1, "nothing was checked");
}

#[test]
fn each_run_writes_its_files_afresh() {
    let (prefix, flags) = (Prefix::new(), ["--check", "--json", "--output", "result"]);
    let appended = compare(&prefix, &flags, "echo new >>result");
    assert_eq!(rows(&appended).1["files"][0]["verdict"], "same");
    compare(&prefix, &flags, "echo more >>result");
    assert_eq!(
        std::fs::read(prefix.path("result")).unwrap(),
        b"new\nmore\n"
    );

    compare(&prefix, &flags, "echo $marcel >result").says(1, "differs on Marcel");
    let stale = compare(&prefix, &flags, "test $marcel = 1 || echo 1 >result");
    assert_eq!(rows(&stale).1["failure"], "it did not write result");
}

#[test]
fn one_round_gives_no_ratio_but_cpu_time_and_memory() {
    let prefix = Prefix::new();
    let table = compare(&prefix, &["--rounds", "1"], "").stdout;
    assert!(
        table.contains("cannot tell") && !table.contains("x faster") && !table.contains("x slower")
    );

    let script = "test $marcel = 0 || dd if=/dev/zero of=/dev/null bs=100M count=1";
    let (libgomp, marcel) = rows(&compare(&prefix, &["--json", "--rounds", "1"], script));
    assert!(
        marcel["peak_bytes"].as_u64() > Some(100 << 20)
            && libgomp["peak_bytes"].as_u64() < Some(100 << 20)
    );
    assert!(marcel["cpu_seconds"].as_f64() > Some(0.0));
}

#[test]
fn the_reference_is_the_runtime_that_the_program_loads_by_itself() {
    let prefix = Prefix::new();
    prefix.library("intel/libiomp5.so", 7, "");
    prefix.compile(
        "probe",
        PROBE,
        &["intel/libiomp5.so", "-Wl,-rpath,$ORIGIN/intel"],
    );
    let outcome = compare(&prefix, &["--json"], "./probe");
    let (own, marcel) = rows(&outcome);
    assert_eq!(
        (&own["name"], &marcel["output"]["expected"]),
        (&"libiomp5".into(), &"7".into())
    );
    assert!(
        own["library"]
            .as_str()
            .unwrap()
            .ends_with("intel/libiomp5.so")
    );
    assert!(!outcome.stdout.contains("\"libomp\""));
}

#[test]
fn an_order_that_only_marcel_has_fails_the_check_unless_any_will_do() {
    let prefix = Prefix::new();
    let swapped = "echo time 0.$$; echo $marcel; echo $((1 - marcel))";
    let outcome = compare(&prefix, &["--check"], swapped);
    outcome.says(1, "add --any-order");
    assert!(outcome.stdout.contains("another order from line 2"));
    for flags in [&["--check", "--any-order"][..], &[]] {
        assert!(compare(&prefix, flags, swapped).status.success());
    }
}

#[test]
fn marcel_never_runs_under_the_name_of_another_runtime() {
    let prefix = Prefix::new();
    prefix.compile("probe", PROBE, &["-fopenmp"]);
    let script = "case $LD_PRELOAD in *loader*) echo served;; *) ./probe;; esac";
    let inside = ["run", "bin/marcel", "compare", "--json", "sh", "-c", script];
    let output = rows(&prefix.marcel(&inside)).1["output"].clone();
    assert!(
        output["found"] == "served" && output["expected"] != "4242",
        "{output}"
    );

    prefix
        .marcel(&["compare", "bin/marcel", "run", "./probe"])
        .says(1, "puts itself on Marcel");

    // What the library does at its first region.
    let region = r#"echo >>"${MARCEL_WITNESS:-/dev/null}""#;
    let (libgomp, marcel) = rows(&compare(&prefix, &["--json"], region));
    assert_eq!(libgomp["failure"], "its regions ran on Marcel all the same");
    assert!(marcel["failure"].is_null());
}
