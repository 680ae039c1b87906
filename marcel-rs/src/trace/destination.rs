//! The file that a process's trace goes to.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, IntoRawFd};
use std::path::{Path, PathBuf};

/// An absolute path, so that the program may change its directory.
pub(super) struct Destination(PathBuf);

impl Destination {
    /// Empties the file and locks it for the life of the process. MPI ranks and subprocesses
    /// inherit `MARCEL_TRACE`: one that finds the file locked adds its process id to the name.
    pub fn claim(path: &Path) -> io::Result<Self> {
        let mut path = std::path::absolute(path)?;
        let mut file = File::options().append(true).create(true).open(&path)?;
        if file.metadata()?.is_file() {
            if locked_by_another(&file) {
                let taken = path.clone();
                let mut extension = std::ffi::OsString::from(std::process::id().to_string());
                if let Some(original) = taken.extension() {
                    extension.push(".");
                    extension.push(original);
                }
                path.set_extension(extension);
                file = File::create(&path)?;
                super::notice(format_args!(
                    "another process is tracing to {}; this one traces to {}",
                    taken.display(),
                    path.display()
                ));
            }
            file.set_len(0)?;
        }
        // The descriptor only holds the lock. The program may close it and reuse its number.
        let _ = file.into_raw_fd();
        Ok(Self(path))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Has `write` fill the file. A trace that is there already stays whole until the new one is,
    /// since a process that has been interrupted once may be killed at any time.
    pub fn replace(&self, write: impl FnOnce(File) -> io::Result<()>) -> io::Result<()> {
        if !self
            .0
            .metadata()
            .is_ok_and(|file| file.is_file() && file.len() > 0)
        {
            // Truncating again would make ext4 flush the whole trace to disk on close.
            return write(File::options().append(true).create(true).open(&self.0)?);
        }
        let path = self.0.canonicalize()?;
        let mut partial = path.clone().into_os_string();
        partial.push(".partial");
        write(File::create(&partial)?)?;
        std::fs::rename(partial, path)
    }
}

/// A file system that has no locks counts as unlocked.
fn locked_by_another(file: &File) -> bool {
    // SAFETY: the descriptor is open, and flock touches no memory.
    let status = unsafe { libc::flock(file.as_raw_fd(), libc::LOCK_EX | libc::LOCK_NB) };
    status != 0 && io::Error::last_os_error().kind() == io::ErrorKind::WouldBlock
}
