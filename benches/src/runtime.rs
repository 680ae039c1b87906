//! The OpenMP runtimes, each offered to programs under the names `libgomp.so.1` and `libomp.so.5`.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::Result;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Runtime {
    Marcel,
    /// Another build of Marcel.
    Baseline,
    Libgomp,
    Libomp,
}

impl Runtime {
    pub const ALL: [Self; 3] = [Self::Marcel, Self::Libgomp, Self::Libomp];

    pub fn name(self) -> &'static str {
        match self {
            Self::Marcel => "Marcel",
            Self::Baseline => "baseline",
            Self::Libgomp => "libgomp",
            Self::Libomp => "libomp",
        }
    }
}

/// A scratch directory with one folder per runtime, for `LD_LIBRARY_PATH`.
pub struct Stage {
    scratch: TempDir,
    pub runtimes: Vec<Runtime>,
}

impl Stage {
    /// A stage with Marcel alone.
    pub fn new(marcel: &Path) -> Result<Self> {
        let stage = Self {
            scratch: TempDir::new()?,
            runtimes: Vec::new(),
        };
        stage.with(Runtime::Marcel, marcel, "run make")
    }

    pub fn with_peers(self) -> Result<Self> {
        self.with(
            Runtime::Libgomp,
            &installed("libgomp.so.1")?,
            "install libgomp1",
        )?
        .with(
            Runtime::Libomp,
            &installed("libomp.so.5")?,
            "install libomp5-19",
        )
    }

    pub fn with_baseline(self, build: &Path) -> Result<Self> {
        let remedy = "the baseline is the folder build/ of another checkout, after make";
        self.with(Runtime::Baseline, &build.join("lib/libgomp.so.1"), remedy)
    }

    fn with(mut self, runtime: Runtime, library: &Path, remedy: &str) -> Result<Self> {
        let library = library
            .canonicalize()
            .map_err(|error| format!("cannot find {} ({error}): {remedy}", library.display()))?;
        fs::create_dir(self.folder(runtime))?;
        for name in ["libgomp.so.1", "libomp.so.5"] {
            symlink(&library, self.folder(runtime).join(name))?;
        }
        self.runtimes.push(runtime);
        Ok(self)
    }

    pub fn folder(&self, runtime: Runtime) -> PathBuf {
        self.scratch.path().join(runtime.name())
    }

    /// The file that a program on this runtime must report having loaded.
    pub fn library(&self, runtime: Runtime) -> Result<PathBuf> {
        Ok(fs::read_link(self.folder(runtime).join("libgomp.so.1"))?)
    }

    pub fn trace_file(&self) -> PathBuf {
        self.scratch.path().join("trace.json")
    }
}

fn installed(library: &str) -> Result<PathBuf> {
    let output = Command::new("gcc")
        .arg(format!("-print-file-name={library}"))
        .output()
        .map_err(|error| format!("cannot run gcc: {error}"))?;
    Ok(String::from_utf8(output.stdout)?.trim_end().into())
}
