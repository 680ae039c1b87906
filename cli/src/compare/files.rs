//! The files of `--output`. Each run finds them as the first one did.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};

pub struct OutputFile {
    pub path: PathBuf,
    /// A copy of what was there before, and when it was written.
    original: Option<(PathBuf, SystemTime)>,
}

fn copy_into(scratch: &Path, file: &Path) -> Result<PathBuf> {
    let (_, copy) = tempfile::NamedTempFile::new_in(scratch)?.keep()?;
    fs::copy(file, &copy).with_context(|| format!("cannot copy {}", file.display()))?;
    Ok(copy)
}

impl OutputFile {
    pub fn new(path: &Path, scratch: &Path) -> Result<Self> {
        let mut original = None;
        if path.symlink_metadata().is_ok() {
            ensure!(
                path.is_file(),
                "--output {}: expected a plain file",
                path.display()
            );
            original = Some((copy_into(scratch, path)?, path.metadata()?.modified()?));
        }
        Ok(Self {
            path: path.into(),
            original,
        })
    }

    fn is_written(&self) -> bool {
        let modified = self.path.metadata().and_then(|file| file.modified()).ok();
        modified.is_some() && modified != self.original.as_ref().map(|(_, time)| *time)
    }

    /// Undoes the last run, so that its file is neither taken for the next one's nor appended to.
    pub fn reset(&self) -> Result<()> {
        let undo = || -> io::Result<()> {
            match &self.original {
                Some((copy, time)) if self.is_written() || !self.path.exists() => {
                    fs::copy(copy, &self.path)?;
                    File::open(&self.path)?.set_modified(*time)
                }
                None if self.is_written() => fs::remove_file(&self.path),
                _ => Ok(()),
            }
        };
        undo().with_context(|| format!("cannot put {} back as it was", self.path.display()))
    }

    /// A copy of what the run wrote, if it did.
    pub fn collect(&self, scratch: &Path) -> Result<Option<PathBuf>> {
        self.is_written()
            .then(|| copy_into(scratch, &self.path))
            .transpose()
    }
}
