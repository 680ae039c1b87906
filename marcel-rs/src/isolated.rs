//! Running a unit test in a process of its own, for what a process has only one of.

use std::process::{Command, Output};

const VARIABLE: &str = "MARCEL_TEST_IS_ISOLATED";

/// Runs the calling test again in a child, where this calls `body` and exits.
pub(crate) fn outcome(body: impl FnOnce()) -> Output {
    if std::env::var_os(VARIABLE).is_some() {
        // SAFETY: the alarm only ends a child that hangs.
        unsafe { libc::alarm(120) };
        body();
        std::process::exit(0);
    }
    let test = std::thread::current().name().unwrap().to_owned();
    let mut child = Command::new(std::env::current_exe().unwrap());
    child.args([&test, "--exact", "--nocapture"]);
    child.env(VARIABLE, "1").output().unwrap()
}

/// Like [`outcome`], for a body that must succeed. Returns its standard error.
pub(crate) fn run(body: impl FnOnce()) -> String {
    let Output { status, stderr, .. } = outcome(body);
    let stderr = String::from_utf8_lossy(&stderr).into_owned();
    assert!(status.success(), "{status}: {stderr}");
    stderr
}
