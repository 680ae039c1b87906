//! A policy's panic ends the process, since unwinding would free what other threads are using.

use std::ops::ControlFlow;
use std::process::Command;
use std::sync::{Arc, Barrier};

use marcel::policy::{Board, Dice, EntityId, Place, Policy, ReadyTask, TaskPolicy, Visit, Wants};
use marcel::topology::{Machine, RunqueueId};

use crate::{fail, in_time};

const HOOK: &str = "API_TEST_FAILING_HOOK";

/// Panics in the hook of this name.
#[derive(Clone)]
struct Faulty(String, std::thread::ThreadId, libc::pid_t);

impl Faulty {
    /// Only in the caller, whose stack the tasks borrow.
    fn reach(&self, hook: &'static str) {
        if self.0 == hook && self.1 == std::thread::current().id() {
            fail(hook);
        }
    }
}

impl Policy for Faulty {
    fn name(&self) -> &str {
        "faulty"
    }

    fn wants(&self) -> Wants {
        let mut wants = Wants::default();
        wants.idle = self.0 == "idle";
        wants
    }

    fn idle(&self, _: &mut Board<'_>, _: usize) {
        // Between threads, the caller's kernel thread has other thread-local variables.
        // SAFETY: the call has no precondition.
        if self.2 == unsafe { libc::gettid() } {
            fail("idle");
        }
    }

    fn submit(&self, board: &mut Board<'_>, bubble: EntityId, scope: RunqueueId) {
        self.reach("submit");
        board.move_to(bubble, scope);
    }
}

impl TaskPolicy for Faulty {
    fn name(&self) -> &str {
        "faulty"
    }

    fn push(&self, _: &Machine, task: &ReadyTask, _: &mut Dice) -> Place {
        self.reach("push");
        Place::Pu(task.pu)
    }

    fn select(&self, _: &Machine, _: usize, _: &mut Dice, visit: &mut Visit) -> ControlFlow<()> {
        self.reach("select");
        (0..2).try_for_each(|pu| visit(Place::Pu(pu)))
    }
}

/// Waits for a task that another member has taken, and that never ends.
fn run_under(hook: String) {
    // SAFETY: the call has no precondition.
    let faulty = Faulty(hook, std::thread::current().id(), unsafe { libc::gettid() });
    let mut config = marcel::Config::from(faulty.clone());
    config.task_policy = Some(Arc::new(faulty));
    marcel::init(config).unwrap();
    marcel::scope(|scope| {
        let builder = marcel::Builder::new().bubble(&marcel::Bubble::new());
        let nap = || marcel::sleep(std::time::Duration::from_millis(20));
        builder.spawn_scoped(scope, nap).unwrap();
    });
    let has_begun = Barrier::new(2);
    marcel::tasks(|tasks| {
        tasks.spawn(&[], || {
            has_begun.wait();
            marcel::sleep(std::time::Duration::MAX);
        });
        has_begun.wait();
    });
}

#[test]
fn a_panic_in_a_hook_ends_the_process_when_run_again() {
    if let Ok(hook) = std::env::var(HOOK) {
        // SAFETY: ends this process if it hangs.
        unsafe { libc::alarm(100) };
        return run_under(hook);
    }
    in_time(|| {
        for hook in ["submit", "idle", "push", "select"] {
            let mut test = Command::new(std::env::current_exe().unwrap());
            test.arg("a_panic_in_a_hook").env(HOOK, hook);
            let output = test.env("HWLOC_SYNTHETIC", "pu:2").output().unwrap();
            let errors = String::from_utf8_lossy(&output.stderr);
            assert!(errors.contains("a scheduling policy"), "{hook}: {errors}");
            assert_eq!(output.status.code(), Some(1), "{hook}");
        }
    });
}
