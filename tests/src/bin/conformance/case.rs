//! One test of GCC's suite: its cached binary, its verdict on its compiler's runtime, and its check.

use crate::directives::Directives;
use crate::test::{self, Test};
use marcel_tests::{Compiler, Result, Run, Runtime};
use regex_lite::Regex;
use std::fs;
use std::path::{Path, PathBuf};

/// Generous, because a slow machine must not shrink the suite.
const PREPARATION_SECONDS: u64 = 1800;

pub struct Case {
    /// The path within the suite, such as `libgomp.c/task-1.c`.
    name: String,
    suite: PathBuf,
    compiler: Compiler,
    language: &'static str,
    directives: Directives,
    /// Holds the binary, Fortran modules and the baseline verdict.
    folder: PathBuf,
    is_sanitized: bool,
}

/// GCC's options for its own optimiser and dumps change nothing that a test checks at run time.
fn suits_llvm(option: &str, language: &str) -> bool {
    let unknown: &[&str] = match language {
        "fortran" => &[
            "-m", "-W", "-w", "-std=", "-fno-", "-ftree-", "-fdump-", "-fcheck", "-fcray-",
        ],
        _ => &["-fdump-", "-fno-tree-", "-fno-ipa-", "-fipa-"],
    };
    !unknown.iter().any(|start| option.starts_with(start))
}

impl Case {
    /// `None` if the file is not a run test on this platform.
    pub fn read(
        suite: &Path,
        name: &str,
        cache: &Path,
        compiler: Compiler,
    ) -> Result<Option<Self>> {
        let language = match name.rsplit('.').next() {
            // The C files among the Fortran tests are their additional sources.
            Some("c") if !name.starts_with("libgomp.fortran") => "c",
            Some("C") => "c++",
            Some("f" | "F" | "f90" | "F90" | "f95" | "f03") => "fortran",
            _ => return Ok(None),
        };
        let source = fs::read(suite.join(name))?;
        let directives = Directives::parse(&String::from_utf8_lossy(&source), language)?;
        let Some(mut directives) = directives else {
            return Ok(None);
        };
        if compiler != Compiler::Gcc {
            directives
                .options
                .retain(|option| suits_llvm(option, language));
        }
        Ok(Some(Self {
            name: name.into(),
            suite: suite.into(),
            compiler,
            language,
            directives,
            folder: cache.join(name),
            is_sanitized: false,
        }))
    }

    /// The same test under ThreadSanitizer, which must report nothing.
    pub fn sanitized(mut self, cache: &Path) -> Self {
        let options = ["-fsanitize=thread", "-g1"].map(String::from);
        self.directives.options.extend(options);
        // It only saves a second.
        let setting = ("TSAN_OPTIONS".into(), "atexit_sleep_ms=0".into());
        self.directives.environment.push(setting);
        (self.folder, self.is_sanitized) = (cache.join(&self.name), true);
        self
    }

    fn build(&self) -> Result<Run> {
        let source = self.suite.join(&self.name);
        let additional = self.directives.sources.iter();
        let own: &[&str] = match (self.compiler, self.language) {
            (Compiler::Gcc, _) => &["-w", "-pipe", "-lgomp"],
            (_, "fortran") => &["-fopenmp-version=52", "-cpp"],
            // GCC only warns of what Clang refuses by default.
            _ => &["-w", "-Wno-everything", "-fopenmp-version=51", "-latomic"],
        };
        let run = self
            .compiler
            .run(self.language)?
            .args(["-fopenmp", "-Wl,--no-as-needed"])
            .arg(format!("-I{}/..", self.suite.display()))
            .arg(format!("-I{}/../../include", self.suite.display()))
            .arg(&source)
            .args(additional.map(|name| source.with_file_name(name)))
            .args(&self.directives.options)
            .args(own)
            .args(["-lm", "-o", "test"])
            .within(&self.folder);
        Ok(run)
    }
}

impl Test for Case {
    fn name(&self) -> &str {
        &self.name
    }

    fn prepare(&self, peer: &Runtime) -> Result<Option<String>> {
        let recipe = format!("{:?}", self.directives);
        test::baseline(&self.folder, &recipe, || {
            let (built, seconds) = match self.compiler {
                Compiler::Gcc => (
                    Ok(self.build()?.timeout(PREPARATION_SECONDS).finish()?),
                    PREPARATION_SECONDS,
                ),
                // flang never ends on some tests, and libomp hangs on others.
                Compiler::Llvm(_) => (self.build()?.timeout(300).start()?.finish(), 60),
            };
            Ok(built
                .and_then(|built| built.require(built.status.success(), "does not build"))
                .and_then(|()| match self.is_sanitized {
                    // On libgomp nearly all are reported.
                    true => Ok(()),
                    false => self.check(self.run(peer).timeout(seconds)),
                }))
        })
    }

    fn run(&self, runtime: &Runtime) -> Run {
        let mut run = Run::on(runtime, self.folder.join("test"));
        if self.is_sanitized {
            // As under `marcel run`.
            run = run.env("LD_PRELOAD", runtime.library());
        }
        let settings = self.directives.environment.iter();
        settings.fold(run, |run, (name, value)| run.env(name, value))
    }

    fn check(&self, run: Run) -> Result {
        let outcome = run.finish()?;
        let mut lines = outcome.stderr.lines();
        if let Some(summary) = lines.find(|line| line.starts_with("SUMMARY: ThreadSanitizer")) {
            outcome.require(false, summary)?;
        }
        let as_expected = outcome.status.success() != self.directives.should_fail;
        outcome.require(as_expected, "wrong exit status")?;
        let pattern = Regex::new(&format!("(?s){}", self.directives.output))?;
        outcome.require(
            pattern.is_match(&format!("{}{}", outcome.stdout, outcome.stderr)),
            &format!("output lacks {:?}", self.directives.output),
        )
    }
}
