//! The C and Fortran API, and its examples.

use crate::{OrFail, on_marcel, runtime};
use marcel_tests::{FOUR_NODES, Run, Runtime, built, compile_with, root};
use std::path::{Path, PathBuf};

/// Builds a program against Marcel's library, or against GCC's if it should need only hints.
pub fn build(source: impl AsRef<Path>, library: &Runtime) -> PathBuf {
    let source = root().join(source);
    let folder = format!("-L{}", library.folder().display());
    if source.extension().is_some_and(|ending| ending == "c") {
        return compile_with(source, &["-fopenmp", &folder]).or_fail();
    }
    let scratch = tempfile::tempdir().or_fail();
    let module = Run::tool("gfortran").within(scratch.path());
    let flags = [
        "-c",
        "-fopenmp",
        "-std=f2018",
        "-Wall",
        "-Wextra",
        "-Werror",
    ];
    let module = module.args(flags).arg(built("include/marcel.f90"));
    module.succeed().or_fail();
    let at = scratch.path().display();
    let (modules, object) = (format!("-I{at}"), format!("{at}/marcel.o"));
    compile_with(source, &["-fopenmp", &folder, &modules, &object]).or_fail()
}

fn prints(source: &str, answer: &str) {
    let program = build(source, &runtime());
    let (run, valgrind) = (|| on_marcel(&program), on_marcel("valgrind").memcheck());
    for run in [run(), run().machine(FOUR_NODES), valgrind.arg(&program)] {
        let outcome = run.timeout(200).succeed_quietly().or_fail();
        assert_eq!(outcome.stdout.trim(), answer);
    }
}

#[test]
fn the_c_examples_are_right_and_clean_under_memcheck() {
    prints("examples/c/bubbles.c", "sum 500500");
    prints("examples/c/wavefront.c", "paths 184756");
}

#[test]
fn the_fortran_examples_are_right_and_clean_under_memcheck() {
    prints("examples/fortran/team.f90", "sum 500500");
    prints("examples/fortran/recurrence.f90", "fibonacci 832040");
}

#[test]
fn each_c_routine_works_and_reports_misuse() {
    prints("tests/programs/c_api.c", "passed");
}

#[test]
fn each_fortran_interface_reaches_its_routine() {
    prints("tests/programs/fortran_api.f90", "passed");
}

#[test]
fn a_program_that_uses_only_hints_links_and_runs_on_either_runtime() {
    let system = Runtime::system().or_fail();
    for source in ["hints_in_c.c", "hints_in_fortran.f90"] {
        let program = build(Path::new("tests/programs").join(source), &system);
        for (runtime, has_pu) in [(&system, "F"), (&runtime(), "T")] {
            let outcome = Run::on(runtime, &program).succeed_quietly().or_fail();
            assert_eq!(outcome.stdout.trim(), has_pu);
        }
    }
}
