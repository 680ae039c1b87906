//! The safe API, from every kind of caller, on several machines and policies.

mod bubbles;
mod parallel;
mod policies;
mod sync;
mod threads;

use std::panic::{self, AssertUnwindSafe};
use std::process::Command;
use std::sync::mpsc;
use std::time::Duration;

use marcel_schedulers::{Gang, Spread};

const GANG: &str = "API_TEST_GANG";

/// Runs `test` on a plain pthread, and fails if it takes too long.
fn in_time(test: impl FnOnce() + Send + 'static) {
    let _ = match std::env::var_os(GANG) {
        Some(_) => marcel::init(Gang::new(Spread::default(), Duration::from_millis(1))),
        None => marcel::init(Spread::default()),
    };
    let (done, finished) = mpsc::channel();
    let thread = std::thread::spawn(move || {
        test();
        done.send(())
    });
    let limit = Duration::from_secs(150);
    finished
        .recv_timeout(limit)
        .expect("the test hung or failed");
    thread.join().unwrap().unwrap();
}

/// Runs `test` in a plain pthread, a Marcel thread, a task and a bubble, then in several at once.
fn everywhere(test: fn()) {
    in_time(move || {
        test();
        marcel::spawn(test).join().unwrap();
        marcel::tasks(|tasks| tasks.spawn(&[], test));
        marcel::Bubble::new().spawn(test).join().unwrap();
        std::thread::scope(|scope| {
            scope.spawn(test);
            scope.spawn(|| marcel::join(test, test));
        });
    });
}

/// Panics without the message that the hook would print.
fn fail(with: &'static str) {
    panic::resume_unwind(Box::new(with))
}

fn failure_of<R>(body: impl FnOnce() -> R) -> &'static str {
    let payload = panic::catch_unwind(AssertUnwindSafe(body)).err();
    *payload.expect("a panic").downcast().expect("ours")
}

fn rerun(variables: &[(&str, &str)]) {
    let mut tests = Command::new(std::env::current_exe().unwrap());
    tests.args(["--skip", "again", "--skip", "at_scale"]);
    let output = tests.envs(variables.iter().copied()).output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{report}{errors}");
}

#[test]
fn again_on_one_pu() {
    rerun(&[("HWLOC_SYNTHETIC", "pu:1")]);
}

#[test]
fn again_on_four_nodes() {
    rerun(&[("HWLOC_SYNTHETIC", "pack:4 [numa] core:2 pu:1")]);
}

#[test]
fn again_under_a_policy_that_sets_bubbles_aside() {
    rerun(&[(GANG, "1")]);
}

#[test]
fn a_forked_child_starts_afresh() {
    in_time(|| {
        let sum = || marcel::parallel_reduce(0..1000, || 0, |n| n, |a, b| a + b);
        let (bubble, (go, wait)) = (marcel::Bubble::new(), mpsc::channel());
        let left_behind = bubble.spawn(move || wait.recv().map(|()| sum()));
        assert_eq!(sum(), 499_500);
        // SAFETY: the child takes no lock but Marcel's and glibc's, which are made for this.
        let child = unsafe { libc::fork() };
        if child == 0 {
            // SAFETY: ends the child if it hangs.
            unsafe { libc::alarm(100) };
            let is_right = left_behind.join().is_err()
                && sum() == 499_500
                && bubble.spawn(sum).join().ok() == Some(499_500);
            // SAFETY: the child must not return to the test harness.
            unsafe { libc::_exit(i32::from(!is_right)) };
        }
        let mut status = -1;
        // SAFETY: `status` is writable.
        unsafe { libc::waitpid(child, &mut status, 0) };
        assert_eq!(status, 0);
        go.send(()).unwrap();
        assert_eq!(left_behind.join().unwrap(), Ok(499_500));
    });
}
