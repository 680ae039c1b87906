//! Learns whether a region ran on Marcel, in the program or in any process that it started.

use std::io;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitCode, ExitStatus};
use std::{mem, ptr};

use tempfile::NamedTempFile;

pub const NO_REGION: &str = "no OpenMP region ran on Marcel";

/// A file to which the library adds a byte at a process's first region.
pub struct Witness(NamedTempFile);

impl Witness {
    pub fn new() -> io::Result<Self> {
        NamedTempFile::with_prefix("marcel-witness").map(Self)
    }

    pub fn attach(&self, command: &mut Command) {
        command.env("MARCEL_WITNESS", self.0.path());
    }

    pub fn saw_a_region(&self) -> bool {
        self.0.as_file().metadata().is_ok_and(|file| file.len() > 0)
    }
}

/// Runs `command` as a child, which gets the signals that are sent to this process.
pub fn stand_by(mut command: Command) -> io::Result<ExitStatus> {
    // SAFETY: zeroes are valid sets, and the hook makes only calls that are safe after a fork.
    let watched = unsafe {
        let (mut watched, mut before) = (mem::zeroed(), mem::zeroed());
        libc::sigfillset(&mut watched);
        // The terminal stops and continues both processes.
        for signal in [libc::SIGTSTP, libc::SIGTTIN, libc::SIGTTOU] {
            libc::sigdelset(&mut watched, signal);
        }
        libc::sigprocmask(libc::SIG_BLOCK, &watched, &mut before);
        let on_child_exit = libc::signal(libc::SIGCHLD, libc::SIG_DFL);
        command.pre_exec(move || {
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
            libc::signal(libc::SIGCHLD, on_child_exit);
            libc::sigprocmask(libc::SIG_SETMASK, &before, ptr::null_mut());
            Ok(())
        });
        watched
    };
    let mut child = command.spawn()?;
    loop {
        match child.try_wait()? {
            Some(status) => return Ok(status),
            None => pass_on_next(&watched, &child),
        }
    }
}

fn pass_on_next(signals: &libc::sigset_t, child: &Child) {
    // SAFETY: zeroes are a valid `siginfo_t`, and the child has not been reaped.
    unsafe {
        let mut info = mem::zeroed();
        let signal = libc::sigwaitinfo(signals, &mut info);
        // One from the kernel is either SIGCHLD, or has gone from the terminal to the child as well.
        if signal > 0 && info.si_code <= libc::SI_USER {
            libc::kill(child.id() as libc::pid_t, signal);
        }
    }
}

/// Ends this process as the child ended.
pub fn imitate(status: ExitStatus) -> ExitCode {
    if let Some(signal) = status.signal() {
        // SAFETY: zeroes are a valid set and a valid limit. A core would replace the child's.
        unsafe {
            libc::setrlimit(libc::RLIMIT_CORE, &mem::zeroed());
            libc::signal(signal, libc::SIG_DFL);
            let mut set = mem::zeroed();
            libc::sigaddset(&mut set, signal);
            libc::sigprocmask(libc::SIG_UNBLOCK, &set, ptr::null_mut());
            libc::raise(signal);
        }
    }
    ExitCode::from(status.code().unwrap_or(1) as u8)
}
