//! A running program, in a process group of its own that never outlives the test.

use crate::run::succeeded;
use crate::{Outcome, Result, Run, Runtime};
use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};
use std::{mem, thread};
use tempfile::TempDir;

const LOADER_LOG: &str = "loader";

/// A started [`Run`].
pub struct Process {
    child: Child,
    command: String,
    runtime: Option<Runtime>,
    scratch: TempDir,
    started: Instant,
    timeout: Duration,
    /// Disconnects when the child ends. The child stays a zombie, so its id stays ours.
    ended: Receiver<()>,
    reaped: bool,
}

impl Process {
    pub(crate) fn start(run: Run) -> Result<Self> {
        let mut command = run.command;
        let line = shell_line(&command);
        let scratch = TempDir::with_prefix("marcel-test-")?;
        if command.get_current_dir().is_none() {
            command.current_dir(&scratch);
        }
        command
            .env("LD_DEBUG_OUTPUT", scratch.path().join(LOADER_LOG))
            .stdin(Stdio::null())
            .stdout(File::create(scratch.path().join("stdout"))?)
            .stderr(File::create(scratch.path().join("stderr"))?)
            .process_group(0);
        // SAFETY: one system call without pointers, which is safe after fork.
        unsafe {
            command.pre_exec(|| succeeded(libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL)))
        };
        let started = Instant::now();
        let child = command
            .spawn()
            .map_err(|error| format!("cannot start {line}: {error}"))?;
        let (running, ended) = mpsc::channel();
        let id = child.id();
        thread::spawn(move || {
            let flags = libc::WEXITED | libc::WNOWAIT;
            // SAFETY: a zeroed siginfo is valid, and outlives the call.
            unsafe { libc::waitid(libc::P_PID, id, &mut mem::zeroed(), flags) };
            drop(running);
        });
        Ok(Self {
            child,
            command: line,
            runtime: run.runtime,
            scratch,
            started,
            timeout: run.timeout,
            ended,
            reaped: false,
        })
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Signals the program and its descendants.
    pub fn signal(&self, signal: libc::c_int) {
        // SAFETY: no pointers; the group is that of our own child, which is not reaped yet.
        unsafe { libc::killpg(self.id() as libc::pid_t, signal) };
    }

    /// Waits at most `pause`, and says whether the program is still running within its time limit.
    pub fn runs_after(&self, pause: Duration) -> bool {
        self.ended.recv_timeout(pause) == Err(RecvTimeoutError::Timeout)
            && self.started.elapsed() < self.timeout
    }

    /// Waits until `stream` ("stdout" or "stderr") holds `text`, the program ends or time is up.
    pub fn await_output(&self, stream: &str, text: &str) {
        while !self.output(stream).contains(text) && self.runs_after(Duration::from_millis(10)) {}
    }

    /// What the program has written so far to "stdout" or "stderr".
    pub fn output(&self, stream: &str) -> String {
        let bytes = fs::read(self.scratch.path().join(stream)).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// Waits for the end. A time-out or a wrong runtime is an error.
    pub fn finish(mut self) -> Result<Outcome> {
        let left = self.timeout.saturating_sub(self.started.elapsed());
        let timed_out = self.ended.recv_timeout(left) == Err(RecvTimeoutError::Timeout);
        let elapsed = self.started.elapsed();
        self.signal(libc::SIGKILL);
        self.reaped = true;
        let outcome = Outcome {
            status: self.child.wait()?,
            stdout: self.output("stdout"),
            stderr: self.output("stderr"),
            loader_log: self.loader_log()?,
            command: mem::take(&mut self.command),
            elapsed,
        };
        outcome.require(!timed_out, &format!("timed out after {:?}", self.timeout))?;
        if let Some(runtime) = &self.runtime
            && let Err(error) = runtime.check_loaded(&outcome.loader_log)
        {
            outcome.require(false, &error.to_string())?;
        }
        Ok(outcome)
    }

    /// The loader writes one file for each program that it starts.
    fn loader_log(&self) -> Result<String> {
        let mut log = String::new();
        for entry in fs::read_dir(&self.scratch)? {
            let name = entry?.file_name().to_string_lossy().into_owned();
            if name.starts_with(LOADER_LOG) {
                log += &self.output(&name);
            }
        }
        Ok(log)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if !self.reaped {
            self.signal(libc::SIGKILL);
            let _ = self.child.wait();
        }
    }
}

/// The command as one would type it to reproduce a failure.
fn shell_line(command: &Command) -> String {
    let settings = command
        .get_envs()
        .filter(|(name, _)| *name != "LD_DEBUG")
        .filter_map(|(name, value)| Some(format!("{}={:?}", name.display(), value?)));
    let words = [command.get_program()]
        .into_iter()
        .chain(command.get_args())
        .map(|word| word.display().to_string());
    settings.chain(words).collect::<Vec<_>>().join(" ")
}
