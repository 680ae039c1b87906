//! Which OpenMP runtimes a run loads, by the dynamic loader's own account.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::program::stem;

/// A folder in which the loader writes a log for each process.
pub struct Log(tempfile::TempDir);

impl Log {
    pub fn attach(command: &mut Command, scratch: &Path) -> io::Result<Self> {
        let folder = tempfile::tempdir_in(scratch)?;
        command
            .env("LD_DEBUG", "files")
            .env("LD_DEBUG_OUTPUT", folder.path().join("log"));
        Ok(Self(folder))
    }

    /// Their files, by family: `libgomp`, `libomp` or `libiomp5`.
    pub fn runtimes(self) -> io::Result<BTreeSet<(String, PathBuf)>> {
        let mut runtimes = BTreeSet::new();
        for entry in std::fs::read_dir(&self.0)? {
            let log = std::fs::read(entry?.path())?;
            for line in String::from_utf8_lossy(&log).lines() {
                if let Some((_, path)) = line.split_once("calling init: ")
                    && let family @ ("libgomp" | "libomp" | "libiomp5") = stem(path)
                {
                    let file = Path::new(path).canonicalize().unwrap_or(path.into());
                    runtimes.insert((family.into(), file));
                }
            }
        }
        Ok(runtimes)
    }
}
