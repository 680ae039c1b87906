//! Tests of the built `marcel` command. They put a stand-in in the library's place, which shows
//! plainly which runtime a program reached; packaging/test runs the command on the real one.

mod compare;
mod report;
mod run;
mod simulate;
mod topology;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// A folder with the command in `bin/`.
struct Prefix(tempfile::TempDir);

struct Outcome {
    status: std::process::ExitStatus,
    stdout: String,
    stderr: String,
}

/// Prints 4242 on the stand-in.
const PROBE: &str = r#"
    #include <stdio.h>
    int omp_get_num_procs(void);
    int main(void) { printf("%d\n", omp_get_num_procs()); }"#;

impl Prefix {
    fn without_library(name: &str) -> Self {
        let mut builder = tempfile::Builder::new();
        let prefix = Self(
            builder
                .prefix(name)
                .tempdir_in(env!("CARGO_TARGET_TMPDIR"))
                .unwrap(),
        );
        std::fs::create_dir(prefix.path("bin")).unwrap();
        std::fs::hard_link(env!("CARGO_BIN_EXE_marcel"), prefix.path("bin/marcel")).unwrap();
        prefix
    }

    fn with_library(name: &str, folder: &str) -> Self {
        let prefix = Self::without_library(name);
        prefix.library(
            &format!("{folder}/libgomp.so.1"),
            4242,
            "int marcel_current_pu(void) { return 0; }",
        );
        prefix.compile(&format!("{folder}/libmarcel-loader.so"), "", &["-shared"]);
        let link = prefix.path(folder).join("libgomp-marcel.so.1");
        std::os::unix::fs::symlink("libgomp.so.1", link).unwrap();
        prefix
    }

    fn new() -> Self {
        Self::with_library("prefix", "lib/marcel")
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    fn script(&self, name: &str, contents: &str) {
        // Written by another process, lest a test that forks meanwhile keep the file busy.
        self.write("script", contents);
        let mut install = Command::new("install");
        assert!(
            install
                .args(["script", name])
                .current_dir(&self.0)
                .status()
                .unwrap()
                .success()
        );
    }

    fn compile(&self, output: &str, source: &str, flags: &[&str]) {
        std::fs::create_dir_all(self.path(output).parent().unwrap()).unwrap();
        self.write("source.c", source);
        let mut gcc = Command::new("gcc");
        gcc.args(["-Wall", "-Wextra", "-Werror", "source.c", "-o", output])
            .args(flags);
        assert!(gcc.current_dir(&self.0).status().unwrap().success());
    }

    /// Builds a runtime whose `omp_get_num_procs` returns `answer`.
    fn library(&self, output: &str, answer: u32, more: &str) {
        self.write("versions", "OMP_1.0 { global: *; };");
        let soname = format!(
            "-Wl,-soname,{}",
            Path::new(output).file_name().unwrap().display()
        );
        let source = format!("int omp_get_num_procs(void) {{ return {answer}; }} {more}");
        self.compile(
            output,
            &source,
            &["-shared", "-fPIC", "-Wl,--version-script=versions", &soname],
        );
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new("timeout");
        command
            .arg("120")
            .arg(self.path("bin/marcel"))
            .args(arguments);
        command.current_dir(&self.0).stdin(Stdio::null());
        command
    }

    fn marcel(&self, arguments: &[&str]) -> Outcome {
        Outcome::of(&mut self.command(arguments))
    }
}

impl Outcome {
    fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            status: output.status,
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }

    /// Its standard output, given that it succeeded without a word on standard error.
    #[track_caller]
    fn quiet(self) -> String {
        assert_eq!((self.status.code(), self.stderr.as_str()), (Some(0), ""));
        self.stdout
    }

    #[track_caller]
    fn says(&self, status: i32, message: &str) {
        assert!(
            self.stderr.contains(message),
            "no {message:?} in {:?}",
            self.stderr
        );
        assert_eq!(self.status.code(), Some(status));
    }
}

#[test]
fn completions_and_manual_pages_know_the_flags() {
    let prefix = Prefix::without_library("prefix");
    assert!(
        prefix
            .marcel(&["completions", "bash"])
            .quiet()
            .contains("--no-steal")
    );
    prefix.marcel(&["man", "man1"]).quiet();
    let page = std::fs::read_to_string(prefix.path("man1/marcel-run.1")).unwrap();
    assert!(page.contains("MARCEL_STEAL=0"));
}
