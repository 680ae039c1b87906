//! Under `marcel run`, a process never holds a second OpenMP runtime.

use crate::{OrFail, marcel, one_line_with};
use marcel_tests::{Compiler, Run, Runtime, fetched, root};
use std::fs;

/// A folder with `libwheel.so`, which finds a copy of GCC's runtime in `bundled/`.
struct Wheel(tempfile::TempDir);

impl Wheel {
    /// The copy's `name` is as long as `libgomp.so.1`, whose place it takes in the file.
    fn new(name: &str) -> Self {
        let wheel = Self(tempfile::tempdir().or_fail());
        let mut copy = fs::read(Runtime::system().or_fail().library()).or_fail();
        let soname = copy.windows(13).position(|part| part == b"libgomp.so.1\0");
        copy[soname.expect("a soname")..][..12].copy_from_slice(name.as_bytes());
        fs::create_dir(wheel.0.path().join("bundled")).or_fail();
        fs::write(wheel.0.path().join("bundled").join(name), copy).or_fail();
        wheel.gcc("wheel.c", "-fopenmp -fPIC -c");
        wheel.link(&format!(
            "-shared wheel.o bundled/{name} -o libwheel.so -Wl,-rpath,$ORIGIN/bundled"
        ));
        wheel
    }

    fn gcc(&self, source: &str, flags: &str) {
        let source = root().join("tests/programs/loader").join(source);
        let gcc = Run::tool("gcc").args(["-Wall", "-Wextra", "-Werror", "-D_GNU_SOURCE"]);
        gcc.arg(source)
            .args(flags.split(' '))
            .within(self.0.path())
            .succeed()
            .or_fail();
    }

    fn link(&self, flags: &str) {
        let gcc = Run::tool("gcc").arg("-Wl,--disable-new-dtags,--no-as-needed");
        gcc.args(flags.split(' '))
            .within(self.0.path())
            .succeed()
            .or_fail();
    }

    /// A grandchild of the command, with the setting under which a copy would pin it.
    fn run(&self, script: &str) -> Run {
        let run = marcel("run sh -c").arg(format!("{script}; exit"));
        run.env("OMP_PROC_BIND", "true").within(self.0.path())
    }

    #[track_caller]
    fn serves(&self, script: &str) {
        let cpus = Run::tool("nproc").succeed().or_fail().stdout;
        let outcome = self.run(script).succeed_quietly().or_fail();
        assert_eq!(
            outcome.stdout,
            format!("{} CPUs, a team of 3\n", cpus.trim())
        );
    }
}

#[test]
fn a_copy_of_any_name_is_replaced_however_it_is_opened() {
    for name in [
        "libgomp-a.so",
        "libother.so1",
        "libgomp.so.1",
        "libiomp5.so0",
    ] {
        let wheel = Wheel::new(name);
        wheel.gcc("host.c", "-o host -Wl,-rpath,$ORIGIN");
        wheel.link("-shared -L. -lwheel -o outer.so -Wl,-rpath,$ORIGIN");
        wheel.serves("./host ./libwheel.so");
        wheel.serves("./host outer.so");
        wheel.serves("./host '$ORIGIN/libwheel.so'");
        wheel.serves(&format!("./host ./libwheel.so $PWD/bundled/{name}"));
        wheel.serves(&format!(
            "LD_PRELOAD=$PWD/bundled/{name}:$LD_PRELOAD ./host ./libwheel.so"
        ));
    }
}

#[test]
fn a_copy_that_the_program_starts_with_is_replaced_also_under_sanitizers() {
    let wheel = Wheel::new("libother.so1");
    for sanitizer in ["", " -fsanitize=leak", " -fsanitize=undefined"] {
        wheel.gcc(
            "host.c",
            &format!("-o host -Wl,--no-as-needed,-rpath,$ORIGIN -L. -lwheel{sanitizer}"),
        );
        // The leak check needs ptrace, which containers may forbid.
        wheel.serves("LSAN_OPTIONS=detect_leaks=0 ./host $PWD/libwheel.so");
    }
    wheel.serves("/lib64/ld-linux-x86-64.so.2 ./host $PWD/libwheel.so");
}

#[test]
fn a_runtime_that_marcel_cannot_replace_stops_the_process() {
    let wheel = Wheel::new("libnvomp.so1");
    for linked in ["", " -Wl,--no-as-needed,-rpath,$ORIGIN -L. -lwheel"] {
        wheel.gcc("host.c", &format!("-o host{linked}"));
        let outcome = wheel.run("./host ./libwheel.so").finish().or_fail();
        one_line_with(&outcome, &["libnvomp.so1"]).or_fail();
        assert_eq!(outcome.status.code(), Some(127));
    }
}

#[test]
fn llvms_runtime_is_replaced_in_spite_of_a_run_path() {
    let wheel = Wheel::new("libother.so1");
    let libomp = fetched("lib").or_fail().join("libomp.so.5");
    fs::copy(libomp, wheel.0.path().join("bundled/libomp.so.5")).or_fail();
    let clang = Compiler::CLANG
        .run("c")
        .or_fail()
        .args(["-fopenmp", "-fPIC", "-c"]);
    let source = root().join("tests/programs/loader/wheel.c");
    clang.arg(source).within(wheel.0.path()).succeed().or_fail();
    wheel.link("-shared wheel.o bundled/libomp.so.5 -o libwheel.so -Wl,-rpath,$ORIGIN/bundled");
    for linked in ["", " -Wl,--no-as-needed,-rpath,$ORIGIN -L. -lwheel"] {
        wheel.gcc("host.c", &format!("-o host{linked}"));
        wheel.serves("./host $PWD/libwheel.so");
    }
}
