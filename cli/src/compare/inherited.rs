//! A comparison may itself be started on Marcel: by `marcel run`, or from a notebook that has called
//! `activate()`. Every run would then be on Marcel, whatever its row said.

use std::env;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::runtime::{LOADER, UNIQUE_NAME, is_marcel};

/// Takes Marcel out of the dynamic loader's variables.
///
/// # Safety
/// No other thread may be using the environment.
pub unsafe fn forget_marcel() {
    let is_our_library: fn(&Path) -> bool =
        |file| file.ends_with(LOADER) || file.ends_with(UNIQUE_NAME) || is_marcel(file);
    let is_our_folder: fn(&Path) -> bool = |folder| folder.join(LOADER).exists();
    for (name, separators, is_ours) in [
        ("LD_PRELOAD", &b": "[..], is_our_library),
        ("LD_LIBRARY_PATH", b":", is_our_folder),
    ] {
        let value = env::var_os(name).unwrap_or_default();
        let entries = value.as_bytes().split(|byte| separators.contains(byte));
        let (ours, others): (Vec<_>, Vec<_>) =
            entries.partition(|entry| is_ours(Path::new(OsStr::from_bytes(entry))));
        if !ours.is_empty() {
            // SAFETY: by the contract.
            unsafe { env::set_var(name, OsStr::from_bytes(&others.join(&b':'))) };
        }
    }
}
