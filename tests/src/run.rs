//! The description of one run of a program.

use crate::{Outcome, Process, Result, Runtime};
use std::ffi::OsStr;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::time::Duration;
use std::{env, io, mem};

/// Settings that must not leak from the user's shell into a test.
const SETTINGS: [&str; 6] = ["OMP_", "GOMP_", "KMP_", "MARCEL_", "HWLOC_", "LD_"];

/// A command with clean settings, a scratch working folder and a time limit.
#[must_use]
pub struct Run {
    pub(crate) command: Command,
    pub(crate) runtime: Option<Runtime>,
    pub(crate) timeout: Duration,
}

impl Run {
    /// A tool that needs no OpenMP runtime. The time limit is a minute.
    pub fn tool(program: impl AsRef<OsStr>) -> Self {
        let mut command = Command::new(program);
        for (name, _) in env::vars_os() {
            let text = name.to_string_lossy();
            if SETTINGS.iter().any(|prefix| text.starts_with(prefix)) {
                command.env_remove(&name);
            }
        }
        let run = Self {
            command,
            runtime: None,
            timeout: Duration::from_secs(60),
        };
        run.limit(libc::RLIMIT_CORE, 0)
    }

    /// A program that finds `runtime` through the library path, and must be seen to load it.
    pub fn on(runtime: &Runtime, program: impl AsRef<OsStr>) -> Self {
        Self::tool(program)
            .env("LD_LIBRARY_PATH", runtime.folder())
            .expecting(runtime)
    }

    /// Requires that `runtime` be loaded, without helping the program to find it.
    pub fn expecting(mut self, runtime: &Runtime) -> Self {
        self.runtime = Some(runtime.clone());
        self.env("LD_DEBUG", "files")
    }

    pub fn arg(self, argument: impl AsRef<OsStr>) -> Self {
        self.args([argument])
    }

    pub fn args(mut self, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.command.args(arguments);
        self
    }

    pub fn env(mut self, name: impl AsRef<OsStr>, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    /// Runs in `folder` instead of a scratch one.
    pub fn within(mut self, folder: &Path) -> Self {
        self.command.current_dir(folder);
        self
    }

    pub fn timeout(mut self, seconds: u64) -> Self {
        self.timeout = Duration::from_secs(seconds);
        self
    }

    /// Runs on a described machine.
    pub fn machine(self, description: &str) -> Self {
        self.env("HWLOC_SYNTHETIC", description)
    }

    /// Gives a run of `valgrind` the options under which any error or leak fails it.
    pub fn memcheck(self) -> Self {
        self.args(["--quiet", "--error-exitcode=99", "--fair-sched=yes"])
            .args(["--leak-check=full", "--show-leak-kinds=definite"])
            .arg("--errors-for-leak-kinds=definite")
    }

    /// Caps a resource, as `ulimit` does.
    pub fn limit(mut self, resource: libc::__rlimit_resource_t, value: u64) -> Self {
        let cap = libc::rlimit {
            rlim_cur: value,
            rlim_max: value,
        };
        // SAFETY: the closure makes one system call on its own data, which is safe after fork.
        unsafe {
            self.command
                .pre_exec(move || succeeded(libc::setrlimit(resource, &cap)))
        };
        self
    }

    /// Keeps the program to at most `count` of our CPUs, starting from the one that we are on.
    pub fn cpus(mut self, count: usize) -> Self {
        const SIZE: usize = size_of::<libc::cpu_set_t>();
        const CPUS: usize = 8 * SIZE;
        // SAFETY: a zeroed set is valid, each index is within it, and the closure makes one
        // system call on its own data, which is safe after fork.
        unsafe {
            let (mut allowed, mut chosen) = (mem::zeroed(), mem::zeroed());
            succeeded(libc::sched_getaffinity(0, SIZE, &mut allowed)).expect("our own CPU mask");
            let here = libc::sched_getcpu().max(0) as usize;
            (here..here + CPUS)
                .map(|cpu| cpu % CPUS)
                .filter(|&cpu| libc::CPU_ISSET(cpu, &allowed))
                .take(count)
                .for_each(|cpu| libc::CPU_SET(cpu, &mut chosen));
            self.command
                .pre_exec(move || succeeded(libc::sched_setaffinity(0, SIZE, &chosen)));
        }
        self
    }

    /// Starts the program.
    pub fn start(self) -> Result<Process> {
        Process::start(self)
    }

    /// Runs to the end, whatever the exit status. A time-out or a wrong runtime is an error.
    pub fn finish(self) -> Result<Outcome> {
        self.start()?.finish()
    }

    /// Runs to the end and requires exit status 0.
    pub fn succeed(self) -> Result<Outcome> {
        let outcome = self.finish()?;
        outcome.require(outcome.status.success(), "expected success")?;
        Ok(outcome)
    }

    /// Also requires an empty stderr, where the runtime would say that it ignored a setting.
    pub fn succeed_quietly(self) -> Result<Outcome> {
        let outcome = self.succeed()?;
        outcome.require(outcome.stderr.is_empty(), "expected nothing on stderr")?;
        Ok(outcome)
    }
}

pub(crate) fn succeeded(status: libc::c_int) -> io::Result<()> {
    match status {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
