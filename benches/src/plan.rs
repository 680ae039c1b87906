//! What is compared with what, and the targets.

use std::ops::Range;
use std::process::Command;

use crate::Result;
use crate::job::{Job, Reading};
use crate::runtime::Runtime::{self, Baseline, Libgomp, Libomp, Marcel};

/// How the first column is set against its baseline.
#[derive(Clone, Copy, Debug)]
pub enum Score {
    TimesFaster,
    TimeRatio,
    ExtraMilliseconds,
}

pub struct Table {
    pub section: &'static str,
    pub title: &'static str,
    pub columns: Vec<String>,
    /// The fastest of these columns is the baseline.
    pub baseline: Range<usize>,
    pub score: Score,
    pub rows: Vec<Row>,
}

pub struct Row {
    pub name: String,
    /// One for each column.
    pub jobs: Vec<Job>,
    /// The score to reach, and a further one to aim at.
    pub target: Option<f64>,
    pub aim: Option<f64>,
}

const BETTER_PEER: Range<usize> = 1..3;
const SECOND_COLUMN: Range<usize> = 1..2;

pub fn tables(cores: usize) -> Result<Vec<Table>> {
    let apps = cases_of("apps")?;
    Ok(vec![
        kernels(),
        spin_pipeline(),
        addresses(),
        applications(&apps),
        reorder(&apps),
        bt_mz(cores),
        tracing(),
        drop_in(),
        start_up(),
        by_clang(&apps),
        flush_pipeline(),
    ])
}

/// The first column of `table`, which is always Marcel's, beside the same runs on another build.
pub fn against_baseline(table: Table) -> Table {
    const KEPT_SPEED: f64 = 0.9;
    let rows = table.rows.iter().map(|old| {
        let jobs = [Marcel, Baseline].map(|runtime| Job {
            runtime,
            ..old.jobs[0].clone()
        });
        row(&old.name, jobs, Some(KEPT_SPEED))
    });
    Table {
        columns: labels([Marcel, Baseline].map(Runtime::name)),
        baseline: SECOND_COLUMN,
        ..self::table(table.section, "Against the baseline", rows)
    }
}

fn cases_of(program: &str) -> Result<Vec<String>> {
    let path = format!("build/bench/{program}");
    let output = Command::new(&path).arg("--list").output();
    let output = output.map_err(|error| format!("cannot run {path} ({error}): use make bench"))?;
    if !output.status.success() {
        return Err(format!("{path}: {}", String::from_utf8_lossy(&output.stderr).trim()).into());
    }
    Ok(String::from_utf8(output.stdout)?
        .lines()
        .map(str::to_owned)
        .collect())
}

fn case(runtime: Runtime, program: &str, arguments: &str) -> Job {
    Job::new(
        runtime,
        format!("build/bench/{program} {arguments}"),
        Reading::Harness,
    )
}

fn row(name: &str, jobs: impl Into<Vec<Job>>, target: Option<f64>) -> Row {
    Row {
        name: name.to_owned(),
        jobs: jobs.into(),
        target,
        aim: None,
    }
}

fn on_each_runtime(program: &str, name: &str, target: Option<f64>) -> Row {
    row(
        name,
        Runtime::ALL.map(|runtime| case(runtime, program, name)),
        target,
    )
}

/// A table of times faster than the better peer, which the other kinds of table amend.
fn table(section: &'static str, title: &'static str, rows: impl IntoIterator<Item = Row>) -> Table {
    Table {
        section,
        title,
        columns: labels(Runtime::ALL.map(Runtime::name)),
        baseline: BETTER_PEER,
        score: Score::TimesFaster,
        rows: rows.into_iter().collect(),
    }
}

fn labels<const N: usize>(names: [&str; N]) -> Vec<String> {
    names.map(str::to_owned).into()
}

fn kernels() -> Table {
    let rows = [
        ("region", Some(1.0), Some(1.5)),
        ("barrier", Some(1.0), Some(1.5)),
        ("dynamic", Some(3.0), None),
        ("dynamic_skewed", Some(0.95), None),
        ("critical", Some(0.95), None),
        ("region_x8", Some(15.0), Some(20.0)),
        ("barrier_x8", Some(30.0), Some(35.0)),
        ("nested_px4", Some(15.0), Some(20.0)),
        ("nested_16x4", Some(100.0), Some(150.0)),
        ("resized", Some(50.0), None),
        ("fib", Some(25.0), None),
        ("tree", Some(1.0), None),
        ("spawn_and_wait", Some(1.0), None),
        ("producer", Some(1.0), Some(2.0)),
        ("wavefront", Some(3.0), Some(5.0)),
        ("wavefront_gated", None, None),
        ("undeferred", Some(1.0), None),
    ]
    .map(|(name, target, aim)| Row {
        aim,
        ..on_each_runtime("kernels", name, target)
    });
    let cancellable = Runtime::ALL.map(|runtime| Job {
        setting: Some(("OMP_CANCELLATION", "true")),
        ..case(runtime, "kernels", "undeferred")
    });
    let cancellable = row("undeferred_cancellable", cancellable, Some(1.0));
    table(
        "kernels",
        "Kernels, per operation, against the better peer",
        rows.into_iter().chain([cancellable]),
    )
}

fn spin_pipeline() -> Table {
    let row = Row {
        aim: Some(5.0),
        ..on_each_runtime("kernels", "spin_pipeline", None)
    };
    let title = "Four teams of four that spin on flags, per plane, against libgomp";
    Table {
        baseline: SECOND_COLUMN,
        ..table("kernels", title, [row])
    }
}

fn addresses() -> Table {
    let rows = ["addresses", "addresses_gated"].map(|name| {
        // Two million gated tasks are past the default budget, which would time the gate's patience.
        let jobs = ["2m", "200k"].map(|size| Job {
            setting: Some(("MARCEL_TASK_MEMORY", "1G")),
            ..case(Marcel, "kernels", &format!("{name}_{size}"))
        });
        row(name, jobs, Some(2.0))
    });
    Table {
        columns: labels(["2,000,000", "200,000"]),
        baseline: SECOND_COLUMN,
        score: Score::TimeRatio,
        ..table(
            "kernels",
            "Marcel's cost per task, by the number of distinct addresses, with 1 GB for tasks",
            rows,
        )
    }
}

fn applications(apps: &[String]) -> Table {
    let rows = apps
        .iter()
        .map(|name| on_each_runtime("apps", name, Some(0.97)));
    table(
        "apps",
        "Task applications, from coarse to fine grain, against the better peer",
        rows,
    )
}

fn reorder(apps: &[String]) -> Table {
    const POLICIES: [&str; 2] = ["reorder", "steal"];
    let rows = apps
        .iter()
        .filter(|name| name.starts_with("planes/"))
        .map(|name| {
            let job = case(Marcel, "apps", &format!("--seconds 0.3 {name}"));
            let with = |policy| Job {
                setting: Some(("MARCEL_TASK_SCHEDULE", policy)),
                ..job.clone()
            };
            row(name, POLICIES.map(with), None)
        });
    Table {
        columns: labels(POLICIES),
        baseline: SECOND_COLUMN,
        ..table(
            "reorder",
            "Marcel's task policies on the plane pipeline, over 192 MB",
            rows,
        )
    }
}

fn class_w(runtime: Runtime, outer: usize, inner: usize) -> Job {
    let command = format!("build/bin/bt-mz --class W --outer {outer} --inner {inner} --json");
    Job::new(runtime, command, Reading::BtMz)
}

fn bt_mz(cores: usize) -> Table {
    let flat = cores.min(16);
    let mut jobs = Vec::from(Runtime::ALL.map(|runtime| class_w(runtime, 16, 4)));
    jobs.push(class_w(Libgomp, flat, 1));
    let title = "BT-MZ class W at 16×4, against a flat run on libgomp";
    let mut table = table("bt-mz", title, [row("nested", jobs, Some(1.10))]);
    table.columns.push(format!("libgomp {flat}×1"));
    Table {
        baseline: 3..4,
        score: Score::TimeRatio,
        ..table
    }
}

fn tracing() -> Table {
    let jobs = [true, false].map(|traced| Job {
        traced,
        ..class_w(Marcel, 16, 4)
    });
    let title = "BT-MZ class W at 16×4 on Marcel, with and without a trace";
    Table {
        columns: labels(["traced", "untraced"]),
        baseline: SECOND_COLUMN,
        score: Score::TimeRatio,
        ..table("bt-mz", title, [row("tracing", jobs, Some(1.05))])
    }
}

fn drop_in() -> Table {
    let phases = |runtime| case(runtime, "sharing", "--seconds 0.4 barrier_phases");
    let two_copies = Runtime::ALL.map(|runtime| Job {
        copies: 2,
        ..phases(runtime)
    });
    let rows = [
        on_each_runtime("dgemm", "dgemm", Some(1.05)),
        on_each_runtime("dgemm", "dgemm_x4", Some(1.5)),
        row("two_copies", two_copies, Some(1.0)),
        on_each_runtime("sharing", "alternating_pools", Some(1.0)),
        on_each_runtime("sharing", "spin_barrier", Some(3.0)),
        on_each_runtime("sharing", "blocking_pipes", Some(1.1)),
        on_each_runtime("sharing", "sleepers", Some(1.1)),
    ];
    let title = "Programs that spin, block or share the cores, against libgomp";
    Table {
        baseline: SECOND_COLUMN,
        score: Score::TimeRatio,
        ..table("drop-in", title, rows)
    }
}

fn start_up() -> Table {
    let job = |runtime| {
        Job::new(
            runtime,
            "build/bench/one_region".into(),
            Reading::StartToExit,
        )
    };
    let rows = [row("one_region", Runtime::ALL.map(job), Some(6.0))];
    let title = "A program of one region, from start to exit, against libgomp";
    Table {
        baseline: SECOND_COLUMN,
        score: Score::ExtraMilliseconds,
        ..table("drop-in", title, rows)
    }
}

fn by_clang(apps: &[String]) -> Table {
    let kernels = [
        ("region", Some(1.5)),
        ("barrier", Some(1.5)),
        ("dynamic", None),
        ("critical", None),
        ("nested_16x4", Some(100.0)),
        ("fib", Some(5.0)),
        ("producer", None),
        ("wavefront", Some(5.0)),
        ("undeferred", None),
    ];
    let kernels = kernels.map(|(name, target)| ("kernels", name, target));
    let apps = apps.iter().map(|name| ("apps", name.as_str(), Some(0.97)));
    let rows = kernels
        .into_iter()
        .chain(apps)
        .map(|(program, name, target)| {
            let job = |runtime| case(runtime, &format!("clang/{program}"), name);
            row(
                &format!("{program}/{name}"),
                [Marcel, Libomp].map(job),
                target,
            )
        });
    Table {
        columns: labels([Marcel, Libomp].map(Runtime::name)),
        baseline: SECOND_COLUMN,
        ..table(
            "clang",
            "Kernels and applications built by Clang, against libomp",
            rows,
        )
    }
}

fn flush_pipeline() -> Table {
    let jobs = ["spin_pipeline", "flat_pipeline"].map(|name| case(Marcel, "clang/kernels", name));
    let title =
        "Four teams of four that spin on flush, built by Clang, against the same work in one team";
    Table {
        columns: labels(["4×4", "flat"]),
        baseline: SECOND_COLUMN,
        score: Score::TimeRatio,
        ..table("clang", title, [row("flush_pipeline", jobs, Some(2.0))])
    }
}
