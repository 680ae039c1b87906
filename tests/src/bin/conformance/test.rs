//! What the runner asks of a test, whichever suite it comes from.

use marcel_tests::{Result, Run, Runtime};
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::fd::AsRawFd;
use std::path::Path;

/// The time for one of LLVM's tests, some of which sleep for minutes.
pub const LLVM_SECONDS: u64 = 900;

pub trait Test: Sync {
    fn name(&self) -> &str;

    /// Builds the test and tries it on its own runtime, `peer`, unless the cache knows the answer.
    /// Returns why it does not pass there, if it does not.
    fn prepare(&self, peer: &Runtime) -> Result<Option<String>>;

    /// The test with its own environment.
    fn run(&self, runtime: &Runtime) -> Run;

    /// Finishes `run`, and judges it.
    fn check(&self, run: Run) -> Result;
}

/// The complaint of `attempt`, which is kept in `folder` for as long as the `recipe` stays the same.
pub fn baseline(
    folder: &Path,
    recipe: &str,
    attempt: impl FnOnce() -> Result<Result>,
) -> Result<Option<String>> {
    fs::create_dir_all(folder)?;
    let lock = File::open(folder)?;
    // SAFETY: the descriptor is open. Closing it lets in other runners that share the cache.
    unsafe { libc::flock(lock.as_raw_fd(), libc::LOCK_EX) };
    let mut hash = DefaultHasher::new();
    recipe.hash(&mut hash);
    let file = folder.join(format!("baseline-{:x}", hash.finish()));
    if !file.exists() {
        let complaint = attempt()?.err().map(|error| error.to_string());
        fs::write(&file, complaint.unwrap_or_default())?;
    }
    Ok(Some(fs::read_to_string(file)?).filter(|complaint| !complaint.is_empty()))
}
