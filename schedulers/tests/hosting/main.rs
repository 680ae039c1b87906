//! Policies on the real runtime, on described machines. A process has one runtime and one policy,
//! so each test runs in a process of its own.

mod hooks;
mod memory;
mod placing;
mod policies;
mod statistics;

use std::process::Command;
use std::time::{Duration, Instant};

use marcel::Config;
use marcel::policy::{Board, EntityId, Policy, Wants};
use marcel::team::{Job, Member, Request, TeamCache};
use marcel::topology::RunqueueId;
use marcel_schedulers::Spread;

const PATIENCE: Duration = Duration::from_secs(60);

/// Runs the calling test again in a child, where `body` runs under `policy`, without stealing.
fn hosted(machine: &str, policy: impl Policy + 'static, body: impl FnOnce()) {
    const IS_CHILD: &str = "MARCEL_TEST_IS_ISOLATED";
    if std::env::var_os(IS_CHILD).is_some() {
        std::thread::spawn(|| {
            std::thread::sleep(PATIENCE);
            eprintln!("still running after {PATIENCE:?}:\n{}", marcel::dump());
            std::process::exit(1);
        });
        let mut config = Config::from(policy);
        config.steal = false;
        marcel::init(config).unwrap();
        return body();
    }
    let test = std::thread::current().name().unwrap().to_owned();
    let mut child = Command::new(std::env::current_exe().unwrap());
    child.args([&test, "--exact", "--nocapture"]);
    child.env(IS_CHILD, "1").env("HWLOC_SYNTHETIC", machine);
    let output = child.output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{}: {stderr}", output.status);
}

/// Runs `body` on each member of a new team.
fn team(size: usize, body: impl Fn(&Member) + Sync) {
    type Body<'a> = &'a dyn Fn(&Member);
    fn run(member: &Member, _: &(), [body, ..]: [usize; 3]) {
        // SAFETY: `team` passes its own argument, and waits for every member.
        unsafe { (*(body as *const Body))(member) }
    }
    let (mut cache, body): (_, Body) = (TeamCache::default(), &body);
    marcel::enter(|| {
        cache.prepare(Request::new(size), |_| ());
        let words = [&raw const body as usize, 0, 0];
        // SAFETY: the team is prepared, and `body` outlives the join.
        run(unsafe { cache.fork(Job { run, words }) }, &(), words);
        cache.join();
    });
}

/// Keeps a team in rounds of `work` and barriers until its master finds it `done`.
fn until(
    member: &Member,
    is_over: &std::sync::Mutex<bool>,
    work: impl Fn(),
    done: impl Fn() -> bool,
) {
    loop {
        work();
        member.barrier();
        if member.index() == 0 {
            *is_over.lock().unwrap() = done();
        }
        member.barrier();
        if *is_over.lock().unwrap() {
            return;
        }
    }
}

/// Waits in the kernel, with no scheduling point.
fn wait_for(condition: impl Fn() -> bool) {
    while !condition() {
        std::thread::sleep(Duration::from_millis(1));
    }
}

fn compute(time: Duration) {
    let start = Instant::now();
    while start.elapsed() < time {}
}

type Hook<A> = Option<fn(&mut Board<'_>, A)>;

/// A policy made of a test's own hooks. It submits as spread does, unless told otherwise.
#[derive(Default)]
struct Scripted {
    wants: Wants,
    submit: Hook<(EntityId, RunqueueId)>,
    meet: Hook<(EntityId, usize)>,
    idle: Hook<usize>,
    tick: Hook<()>,
    daemons: usize,
    daemon: Hook<usize>,
}

impl Policy for Scripted {
    fn name(&self) -> &str {
        "scripted"
    }

    fn wants(&self) -> Wants {
        let mut wants = self.wants;
        (wants.meet, wants.idle) = (self.meet.is_some(), self.idle.is_some());
        wants.slice = self.tick.map(|_| Duration::from_millis(2));
        wants
    }

    fn submit(&self, board: &mut Board<'_>, bubble: EntityId, scope: RunqueueId) {
        match self.submit {
            Some(hook) => hook(board, (bubble, scope)),
            None => Spread::default().submit(board, bubble, scope),
        }
    }

    fn meet(&self, board: &mut Board<'_>, bubble: EntityId, pu: usize) {
        self.meet.expect("meet was not asked for")(board, (bubble, pu));
    }

    fn idle(&self, board: &mut Board<'_>, pu: usize) {
        self.idle.expect("idle was not asked for")(board, pu);
    }

    fn tick(&self, board: &mut Board<'_>) {
        self.tick.expect("tick was not asked for")(board, ());
    }

    fn daemons(&self) -> Vec<Duration> {
        vec![Duration::from_millis(2); self.daemons]
    }

    fn daemon(&self, board: &mut Board<'_>, index: usize) {
        self.daemon.expect("no daemon was asked for")(board, index);
    }
}

impl Scripted {
    /// Shows `look` the board every few milliseconds.
    fn watching(ask: fn(&mut Wants), look: fn(&mut Board<'_>, usize)) -> Self {
        let mut policy = Self {
            daemons: 1,
            daemon: Some(look),
            ..Self::default()
        };
        ask(&mut policy.wants);
        policy
    }
}

/// The threads of every tree, in order.
fn threads(board: &Board<'_>) -> Vec<EntityId> {
    let threads = board.roots().flat_map(|root| board.threads(root));
    threads.collect()
}

/// Where the members of a team last said that they were.
#[derive(Default)]
struct Whereabouts(std::sync::Mutex<std::collections::BTreeMap<usize, usize>>);

impl Whereabouts {
    fn note(&self, index: usize) {
        let pu = marcel::current_pu();
        self.0.lock().unwrap().insert(index, pu);
    }

    fn pus(&self) -> Vec<usize> {
        self.0.lock().unwrap().values().copied().collect()
    }

    /// Runs a team until its members are on PUs that `accept` allows.
    fn await_team(
        size: usize,
        work: impl Fn(usize) + Sync,
        accept: impl Fn(&[usize]) -> bool + Sync,
    ) {
        let (places, is_over) = (Self::default(), Default::default());
        team(size, |member| {
            let round = || {
                work(member.index());
                places.note(member.index());
            };
            until(member, &is_over, round, || accept(&places.pus()));
        });
    }
}
