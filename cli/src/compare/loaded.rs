//! Which OpenMP runtimes a run loads, by the dynamic loader's own account.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::program::stem;
use crate::runtime::LOADER;

#[derive(Default)]
pub struct Loaded {
    /// Their files, by family: `libgomp`, `libomp` or `libiomp5`.
    pub runtimes: BTreeSet<(String, PathBuf)>,
    /// A process had Marcel take the place of the others.
    pub has_loader: bool,
}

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

    pub fn read(self) -> io::Result<Loaded> {
        let mut loaded = Loaded::default();
        for entry in std::fs::read_dir(&self.0)? {
            let log = std::fs::read(entry?.path())?;
            for line in String::from_utf8_lossy(&log).lines() {
                let Some((_, path)) = line.split_once("calling init: ") else {
                    continue;
                };
                loaded.has_loader |= path.ends_with(LOADER);
                if let family @ ("libgomp" | "libomp" | "libiomp5") = stem(path) {
                    let file = Path::new(path).canonicalize().unwrap_or(path.into());
                    loaded.runtimes.insert((family.into(), file));
                }
            }
        }
        Ok(loaded)
    }
}
