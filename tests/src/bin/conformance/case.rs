//! One test of the suite: its cached binary, its verdict on GCC's library, and its check.

use crate::directives::Directives;
use marcel_tests::{Result, Run, Runtime};
use regex_lite::Regex;
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

/// Generous, because a slow machine must not shrink the suite.
const PREPARATION_SECONDS: u64 = 1800;

pub struct Case {
    /// The path within the suite, such as `libgomp.c/task-1.c`.
    pub name: String,
    suite: PathBuf,
    compiler: &'static str,
    directives: Directives,
    /// Holds the binary, Fortran modules and the baseline verdict.
    folder: PathBuf,
}

impl Case {
    /// `None` if the file is not a run test on this platform.
    pub fn read(suite: &Path, name: &str, cache: &Path) -> Result<Option<Self>> {
        let (language, compiler) = match name.rsplit('.').next() {
            // The C files among the Fortran tests are their additional sources.
            Some("c") if !name.starts_with("libgomp.fortran") => ("c", "gcc"),
            Some("C") => ("c++", "g++"),
            Some("f" | "F" | "f90" | "F90" | "f95" | "f03") => ("fortran", "gfortran"),
            _ => return Ok(None),
        };
        let source = fs::read(suite.join(name))?;
        let directives = Directives::parse(&String::from_utf8_lossy(&source), language)?;
        Ok(directives.map(|directives| Self {
            name: name.into(),
            suite: suite.into(),
            compiler,
            directives,
            folder: cache.join(name),
        }))
    }

    /// Builds the test and tries it on `system`, unless the cache knows the answer. Returns why
    /// it does not pass there, if it does not.
    pub fn prepare(&self, system: &Runtime) -> Result<Option<String>> {
        fs::create_dir_all(&self.folder)?;
        let lock = File::open(&self.folder)?;
        // SAFETY: the descriptor is open. Closing it lets in other runners that share the cache.
        unsafe { libc::flock(lock.as_raw_fd(), libc::LOCK_EX) };
        let mut recipe = DefaultHasher::new();
        format!("{:?}", self.directives).hash(&mut recipe);
        let baseline = self.folder.join(format!("baseline-{:x}", recipe.finish()));
        if !baseline.exists() {
            let built = self.build().finish()?;
            let verdict = built
                .require(built.status.success(), "does not build")
                .and_then(|()| self.check(self.run(system).timeout(PREPARATION_SECONDS)));
            let complaint = verdict.err().map(|error| error.to_string());
            fs::write(&baseline, complaint.unwrap_or_default())?;
        }
        Ok(Some(fs::read_to_string(baseline)?).filter(|complaint| !complaint.is_empty()))
    }

    fn build(&self) -> Run {
        let source = self.suite.join(&self.name);
        let additional = self.directives.sources.iter();
        Run::tool(self.compiler)
            .args(["-fopenmp", "-w", "-pipe", "-Wl,--no-as-needed"])
            .arg(format!("-I{}/..", self.suite.display()))
            .arg(format!("-I{}/../../include", self.suite.display()))
            .arg(&source)
            .args(additional.map(|name| source.with_file_name(name)))
            .args(&self.directives.options)
            .args(["-lgomp", "-lm", "-o", "test"])
            .within(&self.folder)
            .timeout(PREPARATION_SECONDS)
    }

    /// The test with its own environment.
    pub fn run(&self, runtime: &Runtime) -> Run {
        let run = Run::on(runtime, self.folder.join("test"));
        let settings = self.directives.environment.iter();
        settings.fold(run, |run, (name, value)| run.env(name, value))
    }

    /// Finishes `run`, and checks its status and output against the directives.
    pub fn check(&self, run: Run) -> Result {
        let outcome = run.finish()?;
        let as_expected = outcome.status.success() != self.directives.should_fail;
        outcome.require(as_expected, "wrong exit status")?;
        let pattern = Regex::new(&format!("(?s){}", self.directives.output))?;
        outcome.require(
            pattern.is_match(&format!("{}{}", outcome.stdout, outcome.stderr)),
            &format!("output lacks {:?}", self.directives.output),
        )
    }
}
