//! Whole programs on `build/lib/libgomp.so.1`. Run `make` first.

mod apis;
mod binding;
mod bt_mz;
mod command;
mod debugger;
mod devices;
mod exhaustion;
mod faults;
mod hosting;
mod identity;
mod interface;
mod llvm;
mod loader;
mod manners;
mod memory;
mod ompt;
mod placement;
mod processors;
mod settings;
mod symbols;
mod tasks;

use marcel_tests::{Outcome, Result, Run, Runtime, built, compile, root};
use std::ffi::OsStr;
use std::fmt::Display;

/// `?` for tests: unlike `unwrap`, it prints a report of several lines as it was written.
trait OrFail<T> {
    fn or_fail(self) -> T;
}

impl<T, E: Display> OrFail<T> for std::result::Result<T, E> {
    #[track_caller]
    fn or_fail(self) -> T {
        match self {
            Ok(value) => value,
            Err(error) => panic!("{error}"),
        }
    }
}

fn runtime() -> Runtime {
    Runtime::under_test().or_fail()
}

/// An executable on the runtime under test.
fn on_marcel(executable: impl AsRef<OsStr>) -> Run {
    Run::on(&runtime(), executable)
}

/// `marcel`, with these first arguments.
fn marcel(arguments: &str) -> Run {
    Run::tool(built("bin/marcel")).args(arguments.split(' '))
}

/// A program of `tests/programs` on the runtime under test.
fn program(source: &str) -> Run {
    on_marcel(compile(source).or_fail())
}

/// Requires that stderr be one line, with each of `words` in it.
fn one_line_with(outcome: &Outcome, words: &[&str]) -> Result {
    let stderr = &outcome.stderr;
    outcome.require(
        stderr.lines().count() == 1 && words.iter().all(|word| stderr.contains(word)),
        &format!("expected one line on stderr, with {words:?}"),
    )
}

/// One test for each named scenario of a program, which must pass on both the real machine and a
/// described one.
macro_rules! scenarios {
    ($source:literal: $($name:ident),+) => {$(
        #[test]
        fn $name() {
            let run = || crate::program($source).arg(stringify!($name));
            run().succeed_quietly().or_fail();
            run().machine(marcel_tests::FOUR_NODES).succeed_quietly().or_fail();
        }
    )+};
}
use scenarios;

#[test]
fn ordinary_programs_pass_under_every_policy() {
    let cases = root().join("tests/cases");
    let runner = Run::tool(env!("CARGO_BIN_EXE_cases")).arg(cases);
    runner.timeout(600).succeed().or_fail();
}

#[test]
fn the_harness_notices_another_runtime_and_a_hang() {
    let icvs = compile("icvs.c").or_fail();
    let on_system = Run::on(&Runtime::system().or_fail(), icvs);
    let complaint = |run: Run| run.finish().err().expect("a failure").to_string();
    assert!(complaint(on_system.expecting(&runtime())).contains("instead of"));
    assert!(complaint(Run::tool("sleep").arg("60").timeout(0)).contains("timed out"));
}
