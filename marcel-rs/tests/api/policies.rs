//! No mistake of a policy's corrupts the runtime. One that cannot be passed over ends the process,
//! since unwinding would free what other threads are using.

use std::ops::ControlFlow;
use std::process::{Command, Output};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Barrier};
use std::time::Duration;

use marcel::policy::{
    Board, Dice, EntityId, Holder, Place, Policy, ReadyTask, TaskPolicy, Visit, Wants,
};
use marcel::topology::{Machine, RunqueueId};

use crate::{fail, in_time};

const FAULT: &str = "API_TEST_FAULT";

/// Makes one mistake in one hook.
#[derive(Clone)]
struct Faulty {
    hook: String,
    mistake: String,
    caller: std::thread::ThreadId,
}

impl Faulty {
    /// Only in the caller, whose stack the tasks borrow.
    fn reach_for_task(&self, hook: &'static str) {
        if self.hook == hook && self.caller == std::thread::current().id() {
            fail(hook);
        }
    }

    fn reach(&self, hook: &'static str, board: &mut Board<'_>) {
        let first = board.roots().find_map(|root| board.threads(root).next());
        let Some(thread) = first.filter(|_| self.hook == hook) else {
            return;
        };
        let far = RunqueueId::from_index(99);
        match &self.mistake[..] {
            "panic" => fail(hook),
            "bind" => board.set_bound(thread, far),
            "current" => board.set_current(thread, far.into()),
            "anchor" => board.set_anchor(thread, 99),
            "move" => board.move_to(thread, far),
            "into a thread" => board.move_to(thread, Holder::Bubble(thread)),
            "stranger" => board.explode(EntityId::from_index(99)),
            "empty board" => *board = Board::new(board.machine()),
            "other machine" => {
                let larger = Box::leak(Box::new(Machine::synthetic("pu:200").unwrap()));
                let mut other = Board::new(larger);
                for key in 0..board.len() as u64 {
                    let entity = other.add_thread(None, key);
                    other.move_to(entity, far);
                }
                *board = other;
            }
            "call back" => drop(marcel::Bubble::new().spawn(|| ())),
            other => unreachable!("{other}"),
        }
    }
}

impl Policy for Faulty {
    fn name(&self) -> &str {
        "faulty"
    }

    fn wants(&self) -> Wants {
        let mut wants = Wants::default();
        wants.idle = self.hook == "idle";
        wants.slice = (self.hook == "tick").then_some(Duration::from_millis(1));
        wants
    }

    fn submit(&self, board: &mut Board<'_>, bubble: EntityId, scope: RunqueueId) {
        board.move_to(bubble, scope);
        self.reach("submit", board);
    }

    fn idle(&self, board: &mut Board<'_>, _: usize) {
        self.reach("idle", board);
    }

    fn tick(&self, board: &mut Board<'_>) {
        self.reach("tick", board);
    }

    fn daemons(&self) -> Vec<Duration> {
        Vec::from_iter((self.hook == "daemon").then_some(Duration::from_millis(1)))
    }

    fn daemon(&self, board: &mut Board<'_>, _: usize) {
        self.reach("daemon", board);
    }
}

impl TaskPolicy for Faulty {
    fn name(&self) -> &str {
        "faulty"
    }

    fn push(&self, _: &Machine, task: &ReadyTask, _: &mut Dice) -> Place {
        self.reach_for_task("push");
        Place::Pu(task.pu)
    }

    fn select(&self, _: &Machine, _: usize, _: &mut Dice, visit: &mut Visit) -> ControlFlow<()> {
        self.reach_for_task("select");
        (0..2).try_for_each(|pu| visit(Place::Pu(pu)))
    }
}

/// Waits for a scoped thread and for a task that another member has taken. Neither ever ends.
fn run_under(faulty: Faulty) {
    let mut config = marcel::Config::from(faulty.clone());
    config.task_policy = Some(Arc::new(faulty));
    marcel::init(config).unwrap();
    marcel::scope(|scope| {
        let builder = marcel::Builder::new().bubble(&marcel::Bubble::new());
        let doze = || {
            loop {
                marcel::sleep(Duration::from_millis(1));
            }
        };
        builder.spawn_scoped::<()>(scope, doze).unwrap();
        let has_begun = Barrier::new(2);
        marcel::tasks(|tasks| {
            tasks.spawn(&[], || {
                has_begun.wait();
                doze();
            });
            has_begun.wait();
        });
    });
}

/// Runs `test` in a process of its own, where `fault` returns the value given here.
fn apart(test: &str, fault: &str) -> Output {
    let mut child = Command::new(std::env::current_exe().unwrap());
    child.args([test, "--nocapture"]).env(FAULT, fault);
    child.env("HWLOC_SYNTHETIC", "pu:2");
    child.env("RUST_BACKTRACE", "0").output().unwrap()
}

fn fault() -> Option<String> {
    let fault = std::env::var(FAULT).ok()?;
    // SAFETY: ends this process if it hangs.
    unsafe { libc::alarm(100) };
    Some(fault)
}

#[test]
fn a_mistake_in_a_hook_ends_the_process_when_run_again() {
    if let Some(fault) = fault() {
        let (hook, mistake) = fault.split_once(':').unwrap();
        return run_under(Faulty {
            hook: hook.into(),
            mistake: mistake.into(),
            caller: std::thread::current().id(),
        });
    }
    in_time(|| {
        let mut cases = vec![("push", "panic", ""), ("select", "panic", "")];
        for hook in ["submit", "idle", "tick", "daemon"] {
            let mistakes = [
                ("panic", "after a panic"),
                ("bind", "no such runqueue: 99"),
                ("current", "no such runqueue: 99"),
                ("move", "no such runqueue: 99"),
                ("anchor", "no such PU: 99"),
                ("into a thread", "a thread cannot hold"),
                ("stranger", "index is 99"),
                ("empty board", "replaced its board"),
                ("other machine", "replaced its board"),
                ("call back", "called back"),
            ];
            cases.extend(mistakes.map(|(mistake, cause)| (hook, mistake, cause)));
        }
        for (hook, mistake, cause) in cases {
            let output = apart("a_mistake_in_a_hook", &format!("{hook}:{mistake}"));
            let errors = String::from_utf8_lossy(&output.stderr);
            let is_explained = errors.contains("scheduling policy") && errors.contains(cause);
            assert!(is_explained, "{hook}, {mistake}: {errors}");
            assert_eq!(output.status.code(), Some(1), "{hook}, {mistake}");
        }
    });
}

/// Names places that do not exist, looks on after a break, claims tasks that it has not found, and
/// asks for times that never come. It may be asked what it wants only once.
#[derive(Default)]
struct Careless(AtomicU32);

impl Policy for Careless {
    fn name(&self) -> &str {
        "careless"
    }

    fn wants(&self) -> Wants {
        assert_eq!(self.0.fetch_add(1, Relaxed) & 0xff, 0);
        let mut wants = Wants::default();
        wants.slice = Some(Duration::MAX);
        wants
    }

    fn submit(&self, board: &mut Board<'_>, bubble: EntityId, scope: RunqueueId) {
        board.add_thread(Some(bubble), 0);
        board.set_hint(bubble, u64::MAX);
        board.move_to(bubble, scope);
    }

    fn daemons(&self) -> Vec<Duration> {
        assert_eq!(self.0.fetch_add(1 << 8, Relaxed) >> 8, 0);
        vec![Duration::MAX]
    }
}

const NOWHERE: [Place; 3] = [
    Place::Pu(usize::MAX),
    Place::Cache(usize::MAX),
    Place::Node(99),
];

impl TaskPolicy for Careless {
    fn name(&self) -> &str {
        "careless"
    }

    fn push(&self, _: &Machine, _: &ReadyTask, dice: &mut Dice) -> Place {
        *NOWHERE.get(dice.below(4)).unwrap_or(&Place::Node(0))
    }

    fn select(&self, _: &Machine, _: usize, _: &mut Dice, visit: &mut Visit) -> ControlFlow<()> {
        let real = [Place::Node(0), Place::Pu(0), Place::Pu(1), Place::Node(0)];
        for place in NOWHERE.into_iter().chain(real) {
            let _ = visit(place);
        }
        ControlFlow::Break(())
    }
}

#[test]
fn harmless_mistakes_lose_no_work_when_run_again() {
    if fault().is_none() {
        let output = apart("harmless_mistakes", "careless");
        let errors = String::from_utf8_lossy(&output.stderr);
        return assert!(output.status.success() && errors.is_empty(), "{errors}");
    }
    let mut config = marcel::Config::from(Careless::default());
    config.task_policy = Some(Arc::new(Careless::default()));
    config.spin = marcel::Spin::For(Duration::MAX);
    marcel::init(config).unwrap();
    let done = AtomicU32::new(0);
    marcel::tasks(|tasks| {
        for index in 0..1000 {
            let count = || _ = done.fetch_add(1, Relaxed);
            tasks.spawn(&[marcel::Tag::InOut(index % 7)], count);
        }
    });
    marcel::Bubble::new().spawn(|| ()).join().unwrap();
    assert_eq!(done.into_inner(), 1000);
}
