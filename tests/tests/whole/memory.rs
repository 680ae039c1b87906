//! The NUMA routines from C and Fortran. `make test-numa` checks where the pages really go.

use crate::{OrFail, on_marcel, program};
use marcel_tests::{FOUR_NODES, Run, Runtime, built, compile, root};

fn strictly(run: Run) -> Run {
    run.env("MARCEL_TASK_SCHEDULE", "strict")
        .env("MARCEL_STEAL", "0")
}

#[test]
fn c_keeps_its_data_and_sends_tasks_to_nodes() {
    strictly(program("memory.c")).arg("0").succeed().or_fail();
    let described = strictly(program("memory.c")).machine(FOUR_NODES);
    described.arg("4").succeed_quietly().or_fail();
    let system = Run::on(&Runtime::system().or_fail(), compile("memory.c").or_fail());
    system.succeed_quietly().or_fail();
}

#[test]
fn fortran_does_too() {
    let folder = tempfile::tempdir().or_fail();
    Run::tool("gfortran")
        .args(["-fopenmp", "-std=f2018", "-Wall", "-Wextra", "-Werror"])
        .arg(built("include/marcel.f90"))
        .arg(root().join("tests/programs/memory_fortran.f90"))
        .within(folder.path())
        .succeed()
        .or_fail();
    let executable = folder.path().join("a.out");
    let described = strictly(on_marcel(&executable)).machine(FOUR_NODES);
    assert_eq!(described.succeed_quietly().or_fail().stdout, "4 T\n");
    let system = Run::on(&Runtime::system().or_fail(), executable);
    assert_eq!(system.succeed_quietly().or_fail().stdout, "1 F\n");
}
