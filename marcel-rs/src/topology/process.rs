//! What the system allows this process: its affinity mask and its CPU quota.

use super::{Quota, cgroup, sysfs};
use once_cell::race::OnceBox;
use std::path::Path;

static INHERITED: OnceBox<Vec<usize>> = OnceBox::new();

pub(super) struct Allowance {
    /// Sorted, and never empty.
    pub mask: Vec<usize>,
    pub quota: Option<Quota>,
}

impl Allowance {
    pub fn read() -> Self {
        Self {
            mask: process_mask(),
            quota: cgroup::quota(Path::new("/")),
        }
    }

    /// How many of `cpus` processors the quota keeps busy, rounded up.
    pub fn keeps(&self, cpus: usize) -> usize {
        let quota = self.quota.as_ref().map(|quota| quota.cpus.ceil() as usize);
        cpus.min(quota.unwrap_or(cpus))
    }
}

/// Counts the caller's CPUs as the process's for good, even if the main thread pins itself later.
/// A library calls this when it is loaded.
pub fn note_inherited_mask() {
    INHERITED.get_or_init(|| Box::new(caller_mask()));
}

/// The inherited CPUs and the main thread's, which other threads' own pinning leaves alone.
pub(super) fn process_mask() -> Vec<usize> {
    let mut mask = mask_of(std::process::id());
    mask.extend(INHERITED.get().into_iter().flatten());
    if mask.is_empty() {
        // A sandbox has refused the call.
        mask = sysfs::online_cpus(Path::new("/"));
        mask.push(mask.first().copied().unwrap_or(0));
    }
    mask.sort_unstable();
    mask.dedup();
    mask
}

/// The CPUs of the kernel thread under the caller; empty if unknown.
pub(super) fn caller_mask() -> Vec<usize> {
    mask_of(0)
}

/// Sorted, and empty if unknown.
fn mask_of(thread: u32) -> Vec<usize> {
    crate::os::CpuMask::of(thread).cpus().collect()
}
