//! BT-MZ reaches NASA's verification values.

use crate::{OrFail, on_marcel, runtime};
use marcel_tests::{Compiler, FOUR_NODES, POLICIES, Run, built};

const SHAPES: [(u32, u32); 5] = [(1, 1), (2, 1), (1, 4), (4, 4), (16, 8)];

fn arguments(class: &str, (outer, inner): (u32, u32)) -> Vec<String> {
    let line = format!("--class {class} --outer {outer} --inner {inner} --json");
    line.split(' ').map(String::from).collect()
}

fn bt_mz(class: &str, shape: (u32, u32)) -> Run {
    let program = match Compiler::chosen().or_fail() {
        Compiler::Gcc => "bin/bt-mz".into(),
        // `make test-clang` puts it there.
        compiler => format!("tests/{compiler}/bt-mz"),
    };
    on_marcel(built(&program)).args(arguments(class, shape))
}

fn verify(run: Run) {
    let outcome = run.timeout(300).succeed_quietly().or_fail();
    let report: serde_json::Value = serde_json::from_str(&outcome.stdout).or_fail();
    let ours = report["runtime"]
        .as_str()
        .is_some_and(|path| runtime().is(path));
    let verified = ours && report["verified"] == true;
    outcome
        .require(verified, "not verified on Marcel")
        .or_fail();
}

#[test]
fn class_s_at_every_shape() {
    SHAPES
        .into_iter()
        .for_each(|shape| verify(bt_mz("S", shape)));
}

#[test]
fn class_w_at_every_shape() {
    SHAPES
        .into_iter()
        .for_each(|shape| verify(bt_mz("W", shape)));
}

#[test]
fn class_s_under_every_policy() {
    for policy in POLICIES {
        let run = || bt_mz("S", (4, 4)).env("MARCEL_SCHEDULER", policy);
        verify(run());
        verify(run().machine(FOUR_NODES));
        verify(
            run()
                .machine(FOUR_NODES)
                .env("MARCEL_STEAL", "0")
                .arg("--no-load-hints"),
        );
    }
}

#[test]
fn class_s_is_clean_under_memcheck() {
    let valgrind = on_marcel("valgrind").memcheck();
    verify(
        valgrind
            .arg(built("bin/bt-mz"))
            .args(arguments("S", (4, 2))),
    );
}
