//! What must hold of any simulation, whatever the parameters of its cost model.

use marcel::policy::{
    Board, Dice, EntityId, Holder, Place, Policy, ReadyTask, TaskPolicy, Visit, Wants,
};
use marcel::topology::{Machine, RunqueueId};
use marcel_schedulers::{NAMES, Push, Select, Spread};
use marcel_simulator::{
    Error, Outcome, Platform, Settings, Workload, simulate, simulate_tasks, simulate_threads,
};
use std::ops::ControlFlow;
use std::time::Duration;

fn platform(name: &str) -> Platform {
    name.parse().unwrap()
}

fn settings(scheduler: &str, threads: Option<(usize, usize)>) -> Settings {
    let mut settings = Settings::default();
    settings.scheduler = Some(scheduler.into());
    (settings.outer, settings.inner) = threads.unzip();
    settings
}

fn run(platform: &Platform, workload: &str, settings: &Settings) -> Outcome {
    simulate(platform, &workload.parse().unwrap(), settings).unwrap()
}

/// Every shipped policy, with a small workload for it.
fn everything() -> Vec<(&'static str, Settings)> {
    let threads = NAMES
        .iter()
        .chain(&["kernel"])
        .map(|name| ("bt-mz:S", settings(name, Some((4, 3)))));
    let mut all: Vec<_> = threads.collect();
    all.extend(["steal", "reorder"].map(|name| ("qr:3072", settings(name, None))));
    for (push, select) in Push::ALL
        .iter()
        .flat_map(|push| Select::ALL.iter().map(move |select| (push, select)))
    {
        let name = |reach| format!("{},{},{reach}", push.name(), select.name());
        all.extend(
            ["strict", "loose"].map(|reach| ("cholesky:4096", settings(&name(reach), None))),
        );
    }
    all
}

#[test]
fn the_largest_zone_bounds_outer_parallelism() {
    let opteron = platform("opteron16");
    for name in NAMES {
        let speedup = run(&opteron, "bt-mz:A", &settings(name, Some((16, 1)))).speedup;
        assert!((4.0..=4.87).contains(&speedup), "{name}: {speedup}");
    }
}

#[test]
fn no_speedup_exceeds_the_pus_and_every_run_repeats() {
    for machine in ["pu:1", "core:2 pu:1", "pack:3 [numa] core:2 pu:1"].map(platform) {
        let pus = machine.machine().pu_count() as f64;
        for (workload, settings) in everything() {
            let outcome = run(&machine, workload, &settings);
            assert!(
                outcome.speedup > 0.0 && outcome.speedup * outcome.imbalance <= pus + 1e-9,
                "{outcome:?}"
            );
            assert_eq!(outcome, run(&machine, workload, &settings));
        }
    }
}

#[test]
fn a_numa_factor_of_one_costs_nothing() {
    let uniform = platform("opteron16").with_numa_factor(1.0).unwrap();
    for (workload, settings) in everything() {
        assert_eq!(run(&uniform, workload, &settings).remote_fraction, 0.0);
    }
    // One thread that wanders over the machine loses only what remote memory costs.
    let wanderer = settings("self", Some((1, 1)));
    assert_eq!(run(&uniform, "bt-mz:S", &wanderer).speedup, 1.0);
    let real = run(&platform("opteron16"), "bt-mz:S", &wanderer);
    assert!(real.speedup < 1.0 && real.remote_fraction > 0.5, "{real:?}");
}

#[test]
fn one_tile_takes_its_operations_and_its_bytes() {
    let seconds = run(&platform("uv192"), "cholesky:512", &Settings::default()).seconds;
    let by_hand = 512f64.powi(3) / 3.0 / 19.2e9 + 2.0 * 512.0 * 512.0 * 8.0 / 6.4e9;
    assert!((seconds - by_hand).abs() < 2e-9, "{seconds} {by_hand}");
}

#[test]
fn hints_or_measurements_improve_a_fixed_placement() {
    let speedup = |name, load_hints| {
        let mut settings = settings(name, Some((16, 1)));
        (settings.steal, settings.load_hints) = (false, load_hints);
        run(&platform("core:2 pu:1"), "bt-mz:A", &settings).speedup
    };
    assert!(speedup("spread", false) < 1.4 && speedup("spread", true) > 1.95);
    assert!(speedup("adaptive", false) > 1.9);
}

/// Places nothing until the hook that it wants is called.
struct Late(Wants);

impl Late {
    fn spread(board: &mut Board<'_>) {
        Spread::default().submit(board, EntityId::from_index(0), board.machine().root());
    }
}

impl Policy for Late {
    fn name(&self) -> &str {
        "late"
    }
    fn wants(&self) -> Wants {
        self.0
    }
    fn submit(&self, board: &mut Board<'_>, bubble: EntityId, scope: RunqueueId) {
        board.move_to(
            bubble,
            if self.0.meet {
                scope.into()
            } else {
                Holder::Private(0)
            },
        );
    }
    fn meet(&self, board: &mut Board<'_>, _: EntityId, _: usize) {
        Self::spread(board);
    }
    fn idle(&self, board: &mut Board<'_>, _: usize) {
        Self::spread(board);
    }
    fn tick(&self, board: &mut Board<'_>) {
        Self::spread(board);
    }
}

impl TaskPolicy for Late {
    fn name(&self) -> &str {
        "late"
    }
    fn push(&self, _: &Machine, _: &ReadyTask, _: &mut Dice) -> Place {
        Place::Node(0)
    }
    fn select(
        &self,
        _: &Machine,
        pu: usize,
        _: &mut Dice,
        visit: &mut Visit<'_>,
    ) -> ControlFlow<()> {
        visit(Place::Pu(pu))
    }
}

#[test]
fn every_hook_is_driven_and_lost_work_is_an_error() {
    let machine = platform("core:2 pu:1");
    let run = |wants| {
        simulate_threads(
            &machine,
            &"bt-mz:S".parse().unwrap(),
            &Settings::default(),
            &Late(wants),
        )
    };
    let mut wants = [Wants::default(); 3];
    (wants[0].meet, wants[1].idle, wants[2].slice) = (true, true, Some(Duration::from_millis(1)));
    assert!(
        wants
            .into_iter()
            .all(|wants| run(wants).unwrap().explosions > 0)
    );
    let stalled = Err(Error::Stalled("late".into()));
    assert_eq!(run(Wants::default()), stalled);
    assert_eq!(
        simulate_tasks(
            &machine,
            &"qr:1024".parse().unwrap(),
            &Late(Wants::default())
        ),
        stalled
    );
}

#[test]
fn bad_input_is_named_with_what_would_do() {
    assert_eq!(
        " BT-MZ : w\r".parse::<Workload>().unwrap().to_string(),
        "bt-mz:W"
    );
    assert_eq!(
        "QR".parse::<Workload>().unwrap().to_string(),
        "qr:32768:512"
    );
    for text in [
        "",
        "bt-mz:Z",
        "bt-mz:A:1",
        "qr:0",
        "qr:512:0",
        "qr:1000:300",
        "cholesky:65536:1",
        "lu",
    ] {
        assert!(
            text.parse::<Workload>()
                .unwrap_err()
                .to_string()
                .contains("bt-mz:CLASS"),
            "{text:?}"
        );
    }
    for text in ["", "opteron", "absent.xml", "pack:99999 pu:99999"] {
        assert!(
            text.parse::<Platform>()
                .unwrap_err()
                .to_string()
                .contains("opteron16, uv192"),
            "{text:?}"
        );
    }
    assert!(platform("pu:2").with_numa_factor(f64::NAN).is_err());
    for (workload, scheduler, threads, remedy) in [
        ("bt-mz:S", "spread", Some((5, 1)), "1 to 4"),
        ("bt-mz:S", "spread", Some((1, 0)), "1 to 256"),
        ("bt-mz:S", "pLoc", None, "affinity"),
        ("qr", "spread", None, "pNumaWLoc"),
        ("qr", "steal", Some((2, 2)), "one thread per PU"),
    ] {
        let error = simulate(
            &platform("pu:2"),
            &workload.parse().unwrap(),
            &settings(scheduler, threads),
        )
        .unwrap_err();
        assert!(error.to_string().contains(remedy), "{error}");
    }
}
