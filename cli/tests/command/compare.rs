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

    let script = "case $LD_PRELOAD in */libgomp/*) sleep 100;; esac";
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
