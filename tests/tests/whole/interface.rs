//! The parts of the interface that GCC 12's own suite does not reach.

use crate::{OrFail, on_marcel, program, scenarios};
use marcel_tests::{Run, Runtime, built, root};

scenarios!("interface.c": split_regions, newer_dependences, newer_routines, detach_after_fork,
    pause_frees_threads, group_policies);

fn with_cancellation(scenario: &str) {
    let run = program("interface.c").env("OMP_CANCELLATION", "true");
    run.arg(scenario).succeed_quietly().or_fail();
}

#[test]
fn a_cancelled_region_ends_whatever_barriers_remain() {
    with_cancellation("cancelled_regions");
}

#[test]
fn only_the_low_byte_of_a_boolean_counts() {
    with_cancellation("dirty_booleans");
}

#[test]
fn fortran_hints_work_here_and_do_nothing_on_libgomp() {
    let folder = tempfile::tempdir().or_fail();
    Run::tool("gfortran")
        .args(["-fopenmp", "-Wall", "-Wextra", "-Werror", "-o", "hints"])
        .arg(built("include/marcel.f90"))
        .arg(root().join("tests/programs/hints.f90"))
        .within(folder.path())
        .succeed()
        .or_fail();
    let hints = folder.path().join("hints");
    let output = |run: Run| run.succeed_quietly().or_fail().stdout;
    assert_eq!(output(on_marcel(&hints)), format!("T 0 {}\n", libc::EINVAL));
    assert_eq!(
        output(Run::on(&Runtime::system().or_fail(), &hints)),
        "F 0 0\n"
    );
}
