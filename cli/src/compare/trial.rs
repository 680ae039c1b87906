//! One timed run of the program.
//!
//! It gets a process group of its own, so that a time-out also ends the processes that it
//! started, which would disturb the later runs. Signals from the terminal then no longer reach
//! it, so they are passed on.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::program::Program;

/// The process group that is running, or 0.
static GROUP: AtomicI32 = AtomicI32::new(0);
/// The signal that interrupted this command, or 0.
static INTERRUPTED: AtomicI32 = AtomicI32::new(0);

pub struct Trial {
    pub seconds: f64,
    /// In user and kernel mode, with the processes that it waited for.
    pub cpu_seconds: f64,
    /// The resident size of the largest of those processes.
    pub peak_bytes: f64,
    pub failure: Option<String>,
    /// The files that hold its standard output, and then each file of `--output`.
    pub outputs: Vec<PathBuf>,
    /// The end of its standard error.
    pub errors: String,
}

/// Call once before the first run.
pub fn prepare() {
    extern "C" fn pass_on(signal: libc::c_int) {
        // A program that outlives the first signal does not outlive the second.
        let repeated = INTERRUPTED.swap(signal, SeqCst) != 0;
        signal_group(if repeated { libc::SIGKILL } else { signal });
    }
    for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP, libc::SIGQUIT] {
        // SAFETY: the handler uses only atomics and kill, which are async-signal-safe.
        unsafe {
            // A signal that was ignored, as by nohup, stays so.
            if libc::signal(signal, pass_on as *const () as libc::sighandler_t) == libc::SIG_IGN {
                libc::signal(signal, libc::SIG_IGN);
            }
        }
    }
    if our_input().is_some_and(|(_, kind)| kind.is_fifo()) {
        crate::notice("a pipe cannot be replayed, so the program gets no input; use `< FILE`");
    }
}

fn signal_group(signal: libc::c_int) {
    let group = GROUP.load(SeqCst);
    if group != 0 {
        // SAFETY: kill touches no memory.
        unsafe { libc::kill(-group, signal) };
    }
}

fn our_input() -> Option<(File, std::fs::FileType)> {
    let file = File::from(io::stdin().as_fd().try_clone_to_owned().ok()?);
    let kind = file.metadata().ok()?.file_type();
    Some((file, kind))
}

fn replayed_input() -> io::Result<Stdio> {
    match our_input() {
        Some((mut file, kind)) if kind.is_file() => file.rewind().map(|()| file.into()),
        _ => Ok(Stdio::null()),
    }
}

impl Trial {
    pub fn run(
        mut command: Command,
        program: &Program,
        timeout: Option<Duration>,
        scratch: &Path,
    ) -> Result<Self> {
        let (stdout, output) = tempfile::NamedTempFile::new_in(scratch)?.keep()?;
        let stderr = tempfile::tempfile_in(scratch)?;
        command
            .stdin(replayed_input()?)
            .stdout(stdout)
            .stderr(stderr.try_clone()?);

        let started = Instant::now();
        let spawned = command.process_group(0).spawn();
        let child = spawned.map_err(|error| program.failure(&error))?;
        GROUP.store(child.id() as i32, SeqCst);
        if INTERRUPTED.load(SeqCst) != 0 {
            signal_group(libc::SIGKILL);
        }
        let (finished, watch) = mpsc::channel::<()>();
        let watchdog = std::thread::spawn(move || {
            let late = timeout
                .filter(|&limit| watch.recv_timeout(limit) == Err(RecvTimeoutError::Timeout));
            late.inspect(|_| signal_group(libc::SIGKILL))
        });
        let (status, usage) = wait(child)?;
        let seconds = started.elapsed().as_secs_f64();
        GROUP.store(0, SeqCst);
        drop(finished);
        ensure!(INTERRUPTED.load(SeqCst) == 0, "interrupted");

        let failure = match (watchdog.join().ok().flatten(), status.code()) {
            (_, Some(0)) => None,
            (_, Some(code)) => Some(format!("exit status {code}")),
            (Some(limit), None) => Some(format!("timed out after {} s", limit.as_secs_f64())),
            (None, None) => status
                .signal()
                .map(|signal| format!("killed by signal {signal}")),
        };
        Ok(Self {
            seconds,
            cpu_seconds: [usage.ru_utime, usage.ru_stime]
                .iter()
                .map(|time| time.tv_sec as f64 + time.tv_usec as f64 / 1e6)
                .sum(),
            peak_bytes: 1024.0 * usage.ru_maxrss as f64,
            failure,
            outputs: vec![output],
            errors: tail(stderr)?,
        })
    }
}

fn wait(child: Child) -> io::Result<(ExitStatus, libc::rusage)> {
    // SAFETY: zeroes are a valid `rusage`.
    let (mut status, mut usage) = (0, unsafe { std::mem::zeroed() });
    // SAFETY: both pointers outlive the call.
    while unsafe { libc::wait4(child.id() as i32, &mut status, 0, &mut usage) } < 0 {
        let error = io::Error::last_os_error();
        if error.kind() != io::ErrorKind::Interrupted {
            return Err(error);
        }
    }
    Ok((ExitStatus::from_raw(status), usage))
}

fn tail(mut file: File) -> io::Result<String> {
    const BYTES: u64 = 2000;
    file.seek(SeekFrom::Start(
        file.metadata()?.len().saturating_sub(BYTES),
    ))?;
    let mut bytes = Vec::new();
    file.take(BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
